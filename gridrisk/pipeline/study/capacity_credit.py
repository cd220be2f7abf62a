"""Settings of a study of capacity credit."""

from typing import Literal

from pydantic import Field

from gridrisk.pipeline.study.section import Section

Metric = Literal["eens", "neue", "lolh", "lolp", "lole", "lolf"]
Measure = Literal["elcc", "efc"]


class CapacityCreditSettings(Section):
    """The `[capacity_credit]` section."""

    resources: tuple[str, ...] = ()
    """Generators, stores or branches of the case, valued together. * and ? match any text and any character."""
    classes: tuple[str, ...] = ()
    """Classes whose generators and stores all belong to the resources."""
    measures: tuple[Measure, ...] = ("elcc", "efc")
    """elcc: the load that the resources let the system add. efc: the firm capacity that could replace them."""
    metric: Metric = "eens"
    """The index that is held equal."""
    target: float | None = Field(None, gt=0)
    """Find the peak load that can be carried at this value of the metric, and value the resources at that load."""
    area: str | None = None
    """Hold this area's index equal, and change only its load. By default, the system's."""
