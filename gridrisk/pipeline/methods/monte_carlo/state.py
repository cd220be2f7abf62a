"""What passes between the driver and the workers in a Monte Carlo run, and what a checkpoint keeps of it."""

from dataclasses import dataclass, field

from gridrisk.pipeline.arrays import Floats, Ints
from gridrisk.pipeline.sampling.tilting import TiltBasis
from gridrisk.pipeline.statistics.estimates import Sampled
from .pilot import Design, Pilot, PilotRound

SCOUT, SCREEN, PILOT, ENUMERATE, SAMPLE = "scout", "screen", "pilot", "enumerate", "sample"


@dataclass(frozen=True)
class MonteCarloUnit:
    stage: str
    number: int  # in the whole study; it picks the random stream
    first: int  # within the stage
    count: int
    design: Design
    is_grouped: bool = False

    @property
    def cut_sets(self) -> Ints | None:
        """In screening, the cut set to force out in each draw."""
        mixture = self.design.mixture
        return mixture.cut_set[self.first : self.first + self.count] if mixture and self.stage == SCREEN else None


@dataclass(frozen=True)
class MonteCarloPartial:
    found: Pilot | Floats | Sampled
    tiers: dict[str, int]
    groups: Floats | None = None  # as in Pairing


@dataclass(frozen=True)
class Pairing:
    """What lets the points of a sweep draw the same states, and gives the errors of their differences."""

    groups: Floats  # groups of samples × (EDNS by scope, then LOLP): their weighted sums
    basis: TiltBasis | None = None  # of the first point's tilts
    first_unit: int = 0  # the number of the first point's first unit of samples
    least_samples: int = 0  # as many as the first point has
    borrowed: Design | None = None  # the first point's, unless it proves poor for this one


@dataclass(frozen=True)
class MonteCarloState:
    stage: str
    design: Design
    known: Floats  # the control variate's mean, and the enumerated part
    sampled: Sampled
    pilot: Pilot | None = None  # kept only while the pilot lasts
    trials: list[PilotRound] = field(default_factory=list)
    units: int = 0
    piloted: int = 0
    enumerated: int = 0
    to_enumerate: int = 0
    tiers: dict[str, int] = field(default_factory=dict)
    discarded: int = 0  # states that were drawn before the present pilot began
    crude_work: float = 0.0  # in certificates, that crude sampling would need for the target; 0 if not known
    pairing: Pairing | None = None  # in a sweep

    @property
    def samples(self) -> int:
        return self.sampled.moments.count
