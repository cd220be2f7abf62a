"""Settings of the probabilistic-flow method."""

from typing import Annotated, Literal

from pydantic import Field

from gridrisk.pipeline.study.section import Section


class ProbabilisticFlowSettings(Section):
    """The `[probabilistic_flow]` section."""

    monitored: list[str] | None = Field(None, min_length=1)
    """The branches whose flows and ratings count. By default all."""
    outage_depth: int = Field(0, ge=0)
    """Most branches out at once. With 0, branches do not fail."""
    outage_branches: list[str] | None = Field(None, min_length=1)
    """The branches whose outages are enumerated. By default all that can fail."""
    shed_by: Literal["bus", "area"] = "bus"
    """Whether load is shed at single buses, or across a whole area in proportion."""
    load_levels: list[Annotated[float, Field(gt=0, le=10)]] = Field(
        default=[0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 1.0, 1.05, 1.1, 1.15, 1.2], min_length=1, max_length=200
    )
    """The levels at which risk is tabulated, per unit of the study's peak load."""
    least_probability: float = Field(1e-12, ge=1e-20, le=1e-3)
    """A branch that overloads less often than this is screened out."""
    convolution: Literal["auto", "piecewise-quadratic"] = "auto"
    """auto: exact as far as that is affordable. piecewise-quadratic: on the grid throughout."""
    grid_steps: int = Field(1440, ge=120, le=20_000)
    """Steps of a piecewise-quadratic distribution; the joint distribution's cells are in proportion."""
