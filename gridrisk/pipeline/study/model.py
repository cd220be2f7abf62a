"""What a study asks for. These fields are the keys of the study file."""

import os
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from gridrisk.pipeline.study import methods
from gridrisk.pipeline.study.ranking import RankingSettings, Reinforcement
from gridrisk.pipeline.study.section import Section

MethodName = Literal[
    "monte-carlo",
    "enumeration",
    "contingency-list",
    "convolution",
    "decomposition",
    "probabilistic-flow",
    "fuzzy",
    "sequential",
    "capacity-credit",
]
NetworkName = Literal["dc", "transport", "copperplate", "ac"]
Sharing = Literal["share", "local-first", "isolated"]
PathText = Annotated[str, BeforeValidator(lambda path: os.fspath(path) if isinstance(path, os.PathLike) else path)]

DEFAULT_RELATIVE_ERROR = 0.01


class LoadSettings(Section):
    periods: Literal["all", "daily-peak", "base"] = "all"
    """Every period of the load table, each day's peak net of profiles, or the bus table's loads for 8760 h."""
    scale: float = Field(1.0, gt=0)
    """Multiplies every load."""
    add_mw: float = 0.0
    """MW added, after scaling, to each area that has load, in every period."""
    uncertainty: float = Field(0.0, ge=0, lt=1 / 3)
    """Standard deviation of the load forecast, per unit, taken as seven normal steps."""
    time_zone: str | None = None
    """The zone whose clock the load and the profiles go by, such as America/Chicago."""


class BranchSettings(Section):
    rating_scale: float = Field(1.0, gt=0)
    """Multiplies every branch rating and interface limit."""
    rating_mw: dict[str, Annotated[float, Field(ge=0)]] = Field(default_factory=dict)
    """Ratings that replace the case's, before rating_scale: branch name to MW."""
    outages: bool = True
    """Whether branches can fail."""
    ratings: Literal["normal", "emergency"] = "normal"
    """emergency: each branch's emergency_rating_mw, where it has one, in every state."""


class StoreSettings(Section):
    include: bool = True
    """false leaves out the case's storage, reservoirs and demand response, with their inflow."""


class StopSettings(Section):
    """Sampling stops at whichever is met first; with neither, at a relative error of 0.01."""

    relative_error: float | None = Field(None, gt=0, lt=1)
    """Standard error over estimate, for the system's EENS."""
    samples: int | None = Field(None, ge=2, le=10**15)
    """Number of sampled states."""

    @property
    def target_error(self) -> float | None:
        return DEFAULT_RELATIVE_ERROR if self.relative_error is None and self.samples is None else self.relative_error


class Study(Section):
    """A case, a method, and the settings to run it with."""

    case: PathText = Field(min_length=1)
    """Path or URL of the case."""
    method: MethodName = "monte-carlo"
    """How the states are covered."""
    network: NetworkName | None = None
    """The network model. By default dc where branches have reactances, else transport."""
    resolution: Literal["bus", "area"] = "bus"
    """area: merge each area's buses into one, and keep only the branches between areas."""
    sharing: Sharing = "share"
    """How a shortfall is split between buses and areas."""
    seed: int = Field(1, ge=0)
    """The same seed gives the same figures on any number of workers."""
    tables: dict[str, PathText] = Field(default_factory=dict)
    """Tables to add to the case, or to replace its own: table name to path."""
    columns: dict[str, dict[str, str]] = Field(default_factory=dict)
    """For a table with headings of its own: table name, then our column to the file's heading."""
    build: dict[str, Reinforcement] = Field(default_factory=dict)
    """Reinforcements to add to the case, by name."""
    load: LoadSettings = LoadSettings()
    branches: BranchSettings = BranchSettings()
    stores: StoreSettings = StoreSettings()
    stop: StopSettings = StopSettings()
    monte_carlo: methods.MonteCarloSettings = methods.MonteCarloSettings()
    enumeration: methods.EnumerationSettings = methods.EnumerationSettings()
    convolution: methods.ConvolutionSettings = methods.ConvolutionSettings()
    decomposition: methods.DecompositionSettings = methods.DecompositionSettings()
    probabilistic_flow: methods.ProbabilisticFlowSettings = methods.ProbabilisticFlowSettings()
    sequential: methods.SequentialSettings = methods.SequentialSettings()
    capacity_credit: methods.CapacityCreditSettings = methods.CapacityCreditSettings()
    fuzzy: methods.FuzzySettings = methods.FuzzySettings()
    ranking: RankingSettings | None = None
    """Rank reinforcements too."""
