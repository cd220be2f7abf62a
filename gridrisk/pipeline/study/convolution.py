"""Settings of the convolution method."""

from typing import Annotated

from pydantic import Field

from gridrisk.pipeline.study.section import Section


class ConvolutionSettings(Section):
    """The `[convolution]` section."""

    step_mw: float | None = Field(None, ge=0.001)
    """Round capacity outage tables to this step. Indices then come with the bounds that rounding leaves."""
    tie_mw: tuple[Annotated[float, Field(ge=0, le=1e12)], ...] = ()
    """Capacities of a tie at which to tabulate the risk. Also finds the capacity past which nothing is gained."""
    tie: str | None = None
    """The branch that tie_mw is for. Needed only where the case has more than one."""
    target_lolh: float | None = Field(None, ge=1e-12)
    """Find the peak load that can be carried at this many hours of loss of load over the study."""
    target_lole: float | None = Field(None, ge=1e-12)
    """The same in days, for a study of daily peaks."""
    effort: float = Field(1.0, gt=0, le=1000)
    """Multiplies the work spent on narrowing the bounds of area EENS in a chain or star of three or more."""
