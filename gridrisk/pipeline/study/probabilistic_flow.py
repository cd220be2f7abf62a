"""Settings of the probabilistic-flow method."""

from gridrisk.pipeline.study.section import Section


class ProbabilisticFlowSettings(Section):
    """The `[probabilistic_flow]` section."""
