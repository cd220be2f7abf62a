"""From a pilot run to the design of the main one. No pilot sample enters a result, so the choice cannot bias it."""

import math
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from gridrisk.pipeline.arrays import Bools, Floats, Ints, owners
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.sampling.importance import TRUE, Importance, Mixture
from gridrisk.pipeline.sampling.low_orders import LowOrders
from gridrisk.pipeline.sampling.states import States
from gridrisk.pipeline.sampling.tilting import TiltBasis
from gridrisk.pipeline.statistics.errors import FEW_SHORTFALLS
from gridrisk.pipeline.statistics.stopping import ENOUGH_SHORTFALLS
from gridrisk.pipeline.study.model import DEFAULT_RELATIVE_ERROR

LEAST_WEIGHTED_SAMPLES = 3000
"""Fewer could miss the rare large weights on which an honest error depends."""

# With a control variate the system's figure needs no generation shortfalls at all, but the buses' figures do.
_CONTROLLED_PART = 0.25
# The mixture also serves each place alike, or one with little of the risk would rest on a few large weights.
_PLACES_PART = 0.5
_MOST_ENUMERATED = 1e6


@dataclass(frozen=True)
class Design:
    mixture: Mixture | None = None  # None draws at the true probabilities
    beta: Floats | None = None  # of the control variate, as StateAccumulator.open takes it
    orders: Ints | None = None  # states with no more generators and branches out are enumerated, not sampled
    cost: float = 1.0  # of a sample, in certificates
    basis: TiltBasis | None = None  # of a mixture that was fitted to another problem

    @property
    def unweighted_share(self) -> float:
        """The part of the draws that is made at the true probabilities."""
        return 1.0 if self.mixture is None else float(self.mixture.share[TRUE])


@dataclass(frozen=True)
class Pilot:
    """The pilot's shortfalls. Their figures are means over each one's run."""

    draws: int
    work: int
    states: States
    edns: Floats
    control_edns: Floats
    where: Floats  # states × places, which are buses or areas: each one's part of the shortfall at the highest load
    split: Floats  # of generation shortfalls: weighted sums of each scope's EDNS, then of its LOLP

    def merged(self, other: "Pilot") -> "Pilot":
        counts, states = (self.draws + other.draws, self.work + other.work), States.joined([self.states, other.states])
        figures = np.r_[self.edns, other.edns], np.r_[self.control_edns, other.control_edns]
        return Pilot(*counts, states, *figures, np.r_[self.where, other.where], self.split + other.split)


def orders_of(problem: Problem, states: States) -> Ints:
    """States × 2: how many generators and how many branches each has out."""
    is_branch = problem.case.states.component[states.outage] >= len(problem.case.generators.name)
    branches = np.bincount(owners(states.start)[is_branch], minlength=len(states))
    return np.column_stack([np.diff(states.start) - branches, branches])


@dataclass(frozen=True)
class PilotRound:
    mixture: Mixture
    draws: int


class DesignSelector:
    """Weighs designs by the work that each would need for a 1% error, going by the pilot's shortfalls."""

    def __init__(
        self, problem: Problem, importance: Importance, runs: int, pilot: Pilot, trials: list[PilotRound]
    ) -> None:
        self._problem, self._importance, self._runs, self._pilot = problem, importance, runs, pilot
        self._features, self._latest = importance.features(pilot.states), trials[-1].mixture
        self._orders = orders_of(problem, pilot.states)
        # The rounds count as one draw from the mean of their mixtures (Veach and Guibas 1995).
        densities = [trial.draws * importance.density(trial.mixture, self._features) for trial in trials]
        self._probability: Floats = 1 / np.sum(densities, axis=0)
        self._shortfall_cost = max(pilot.work - pilot.draws, 0) / len(pilot.edns)

    def _sampled(self, design: Design) -> tuple[Floats, Bools]:
        """The figure that the design would sample in each pilot state, and which of those states it samples."""
        pilot = self._pilot
        edns = pilot.edns if design.beta is None else pilot.edns - pilot.control_edns
        kept = np.asarray((self._orders > (-1 if design.orders is None else design.orders)).any(axis=1))
        return edns * kept * (edns > 1e-9 * pilot.edns), kept

    def _has_enough_events(self, design: Design) -> bool:
        return int(np.count_nonzero(self._sampled(design)[0])) >= FEW_SHORTFALLS

    def _fitted(self, design: Design) -> Design:
        (edns, kept), p = self._sampled(design), self._probability
        if design.beta is not None:
            control = self._pilot.control_edns * kept
            edns = edns + control * min(_CONTROLLED_PART, float(p @ edns) / max(float(p @ control), 1e-300))
        where = self._pilot.where * kept[:, None]
        by_place = np.hstack([where * self._pilot.edns[:, None], where > 0])
        if (seen := p @ by_place > 0).any():
            edns = edns + _PLACES_PART * (p @ edns) * (by_place[:, seen] / (p @ by_place)[seen]).mean(axis=1)
        return replace(design, mixture=self._importance.fit(self._latest, self._features, p, edns))

    def _density(self, mixture: Mixture | None) -> Floats:
        if mixture is None:
            return np.ones(len(self._probability))
        return self._importance.density(mixture, self._features)

    def _needs(self, design: Design, density: Floats, scale: float = 1.0) -> tuple[float, float]:
        """Samples needed, and the cost of each. `scale` is the square of 1% over the target."""
        (edns, kept), p = self._sampled(design), self._probability
        mean, square = float(p @ edns), float(p @ (edns**2 / density))
        for_error = (square - mean**2) / (DEFAULT_RELATIVE_ERROR * float(p @ self._pilot.edns)) ** 2
        samples = max(scale * for_error, ENOUGH_SHORTFALLS * square / mean**2, LEAST_WEIGHTED_SAMPLES)
        return samples, 1 + self._shortfall_cost * min(float(p @ (density * kept)), 1.0)

    def _with_control(self) -> Design:
        """A design with a control variate, unless generation explains little, or leaves too few events to judge by."""
        pilot, halves = self._pilot, np.split(self._pilot.split, 2)
        if self._probability @ pilot.control_edns > 0.2 * self._probability @ pilot.edns and halves[1][0] > 0:
            design = Design(beta=np.concatenate([half / half[0] for half in halves]))
            if self._has_enough_events(design):
                return design
        return Design()

    def needed_so_far(self) -> float:
        """Samples that the latest round's mixture would need. That round's own draws have put it to the test."""
        return self._needs(self._with_control(), self._density(self._latest))[0]

    def refitted(self) -> Design:
        """The design for another round of the pilot."""
        design = self._fitted(self._with_control())
        return Design(design.mixture, cost=self._needs(design, self._density(design.mixture))[1])

    def work(self, design: Design, scale: float) -> float:
        return math.prod(self._needs(design, self._density(design.mixture), scale))

    def adopted(self, other: Design, slack: float) -> Design | None:
        """Another problem's design with this one's control variate. None if it needs `slack` times the samples."""
        if not len(self._pilot.edns):
            return None
        own = replace(self._with_control(), orders=other.orders)
        design = replace(other, beta=own.beta)
        if not self._has_enough_events(design):
            return None
        needed, best = (self._needs(one, self._density(one.mixture))[0] for one in (design, self._fitted(own)))
        return design if needed <= slack * best else None

    def means(self) -> tuple[float, float]:
        """The EDNS, and the probability of a shortfall in a run, as the pilot has them."""
        return float(self._probability @ self._pilot.edns), float(self._probability.sum())

    def choose(self, can_enumerate: bool) -> Design:
        """The design of least work. It always has a mixture, which finds rare losses and costs little otherwise."""
        best = self._fitted(self._with_control())
        density = self._density(best.mixture)
        options = [(math.prod(self._needs(design, density)), design) for design in (best, replace(best, beta=None))]
        for orders in product(range(5), range(3)) if can_enumerate else ():
            design = replace(best, orders=np.array(orders))
            if _roughly_many(self._problem, orders) * self._runs <= _MOST_ENUMERATED and self._has_enough_events(
                design
            ):
                work = 1.2 * math.prod(self._needs(design, density))
                if work < options[0][0]:
                    count = LowOrders(self._problem, *orders).count * self._runs
                    options.append((work + count * (1 + self._shortfall_cost / 2), design))
        best = min(options, key=lambda option: option[0])[1]
        best = best if best.orders is None else self._fitted(best)
        return replace(best, cost=self._needs(best, self._density(best.mixture))[1])


def _roughly_many(problem: Problem, orders: tuple[int, ...]) -> float:
    """An upper bound on the states of these orders; far quicker than numbering them."""
    states, count = problem.case.states, 1.0
    by_kind = np.split(np.diff(states.start) - 1, [len(problem.case.generators.name)])
    for outages, order in zip(by_kind, orders, strict=True):
        count *= 1 + np.cumprod(outages.sum() / np.arange(1, order + 1)).sum()
    return count
