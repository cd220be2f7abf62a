"""Reinforcements: those that a study builds, and those that it ranks."""

from typing import Any, Self

from pydantic import Field, model_validator

from gridrisk.pipeline.spelling import choices, quoted
from gridrisk.pipeline.study.section import Section

DEFAULT_FROM_DUALS = 10


class _NestedSection(Section):
    """A section in an optional or named table, where the study file's reader cannot suggest keys, so it does."""

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, values: Any) -> Any:
        for key in values if isinstance(values, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {quoted(str(key))}{choices(str(key), cls.model_fields)}")
        return values


class Reinforcement(_NestedSection):
    """A new unit if it has a bus, a new line if it has two, and otherwise more of an existing component."""

    mw: float | None = Field(None, gt=0, le=1e6)
    """The capacity that is added. A fuzzy ranking finds it if it is left out."""
    component: str | None = None
    """The generator or branch to enlarge. By default, the one that has this reinforcement's name."""
    bus: str | None = None
    """Where a new unit stands."""
    from_bus: str | None = None
    """One end of a new line."""
    to_bus: str | None = None
    """The other end."""
    reactance_pu: float | None = Field(None, gt=0)
    """A new line's reactance, on 100 MVA. The DC network needs it."""
    forced_outage_rate: float | None = Field(None, ge=0, lt=1)
    """A new unit's or line's probability of being out. By default it never fails."""
    mttr_h: float | None = Field(None, gt=0)
    """Its mean time to repair, for the methods that need one."""
    cost_per_mwh: float | None = None
    """A new unit's running cost, for the dispatch of one fuzzy state."""


class Candidate(Reinforcement):
    """A reinforcement with its price."""

    cost: float | None = Field(None, ge=0)
    """What it costs whatever its size."""
    cost_per_mw: float | None = Field(None, ge=0)
    """What each MW costs on top of that."""


class RankingSettings(_NestedSection):
    """The `[ranking]` section. A study that has one ranks reinforcements."""

    candidates: dict[str, Candidate] = Field(default_factory=dict)
    """The reinforcements to rank, by name."""
    plans: dict[str, list[str]] = Field(default_factory=dict)
    """Combinations to rank as well: a name to a list of candidates."""
    from_duals: int | None = Field(None, ge=0, le=1000)
    """Also rank this many generators and branches whose limits cost most. By default 10 if there are no candidates."""
    mw: float | None = Field(None, gt=0, le=1e6)
    """The size of a candidate that has none. By default a fuzzy ranking finds it, and others add a quarter."""
    generator_cost_per_mw: float | None = Field(None, ge=0)
    """The cost of generation, for candidates that have none of their own."""
    branch_cost_per_mw: float | None = Field(None, ge=0)
    """The same for branches."""
    target_exposure: float = Field(0.0, ge=0, lt=1)
    """Fuzzy studies: the exposure to which a reinforcement should bring each state."""

    @model_validator(mode="after")
    def _default_from_duals(self) -> Self:
        if self.from_duals is None and not self.candidates:
            object.__setattr__(self, "from_duals", DEFAULT_FROM_DUALS)
        return self
