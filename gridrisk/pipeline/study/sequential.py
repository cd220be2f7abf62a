"""Settings of the sequential method."""

from pydantic import Field

from gridrisk.pipeline.study.section import Section


class SequentialSettings(Section):
    """The `[sequential]` section."""

    most_events: int = Field(200_000, ge=0)
    """events.parquet holds the earliest whole years that have no more shortfalls than this. Indices count them all."""
