"""Settings of the decomposition method."""

from pydantic import Field

from gridrisk.pipeline.study.section import Section


class DecompositionSettings(Section):
    """The `[decomposition]` section."""

    threshold: float | None = Field(None, ge=0, le=1)
    """Subsets less likely than this are sampled, not decomposed; 0 is exact. By default the optimal mix chooses it."""
    lolp_std_error: float | None = Field(None, gt=0, lt=1)
    """Stop when no LOLP or transfer index has a larger standard error than this."""
    step_mw: float | None = Field(None, ge=0.001)
    """Round capacity outage tables to this step. Indices then have no bounds."""
