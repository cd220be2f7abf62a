"""Settings of the convolution method."""

from gridrisk.pipeline.study.section import Section


class ConvolutionSettings(Section):
    """The `[convolution]` section."""
