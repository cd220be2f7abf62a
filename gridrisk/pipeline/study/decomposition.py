"""Settings of the decomposition method."""

from gridrisk.pipeline.study.section import Section


class DecompositionSettings(Section):
    """The `[decomposition]` section."""
