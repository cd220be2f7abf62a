"""From a pilot run to the design of the main one. No pilot sample enters a result, so the choice cannot bias it."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from gridrisk.pipeline.arrays import Bools, Floats, Ints, owners
from gridrisk.pipeline.methods.composite.low_orders import LowOrders
from gridrisk.pipeline.methods.composite.states import States
from gridrisk.pipeline.methods.monte_carlo.importance import Importance, Mixture
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.study.model import DEFAULT_RELATIVE_ERROR

ENOUGH_SHORTFALLS = 100
"""A run has not converged until its sampled part rests on this many shortfalls of equal weight, or the like."""

_TRUSTED = 30
# With a control variate the system's figure needs no generation shortfalls at all, but the buses' figures do.
_CONTROLLED_PART = 0.25
_MOST_ENUMERATED = 1e6


@dataclass(frozen=True)
class Design:
    mixture: Mixture | None = None  # None draws at the true probabilities
    beta: Floats | None = None  # of the control variate, as Ledger.open takes it
    orders: Ints | None = None  # states with no more generators and branches out are enumerated, not sampled
    cost: float = 1.0  # of a sample, in certificates


@dataclass(frozen=True)
class Pilot:
    """The pilot's shortfalls. Their figures are means over each one's run."""

    draws: int
    work: int
    states: States
    edns: Floats
    control_edns: Floats
    split: Floats  # of generation shortfalls: weighted sums of each scope's EDNS, then of its LOLP

    def merged(self, other: "Pilot") -> "Pilot":
        figures = np.r_[self.edns, other.edns], np.r_[self.control_edns, other.control_edns], self.split + other.split
        return Pilot(
            self.draws + other.draws, self.work + other.work, States.joined([self.states, other.states]), *figures
        )


def within(problem: Problem, states: States, orders: Ints) -> Bools:
    """Which states have no more generators and branches out than `orders`."""
    is_branch = problem.case.states.component[states.outage] >= len(problem.case.generators.name)
    branches = np.bincount(owners(states.start), is_branch, len(states))
    return (np.diff(states.start) - branches <= orders[0]) & (branches <= orders[1])


class Chooser:
    """Weighs designs by the work that each would need for a 1% error, going by the pilot's shortfalls."""

    def __init__(self, problem: Problem, importance: Importance, runs: int, pilot: Pilot, tried: list[Mixture]) -> None:
        self._problem, self._importance, self._runs, self._pilot, self._last = (
            problem,
            importance,
            runs,
            pilot,
            tried[-1],
        )
        self._features = importance.features(pilot.states)
        # The rounds count as one draw from the mean of their mixtures (Veach and Guibas 1995).
        self._probability = 1 / np.mean([importance.density(m, self._features) for m in tried], axis=0) / pilot.draws
        self._shortfall_cost = max(pilot.work - pilot.draws, 0) / len(pilot.edns)

    def _sampled(self, design: Design) -> tuple[Floats, Bools]:
        """The figure that the design would sample in each pilot state, and which of those states it samples."""
        pilot = self._pilot
        edns = pilot.edns if design.beta is None else pilot.edns - pilot.control_edns
        kept = (
            np.ones(len(edns), bool) if design.orders is None else ~within(self._problem, pilot.states, design.orders)
        )
        return edns * kept * (edns > 1e-9 * pilot.edns), kept

    def _is_trusted(self, design: Design) -> bool:
        return np.count_nonzero(self._sampled(design)[0]) >= _TRUSTED

    def _fitted(self, design: Design) -> Design:
        edns, kept = self._sampled(design)
        if design.beta is not None:
            edns = np.hypot(edns, _CONTROLLED_PART * self._pilot.control_edns * kept)
        return replace(design, mixture=self._importance.fit(self._last, self._features, edns * self._probability))

    def _density(self, design: Design) -> Floats:
        return (
            np.ones(len(self._probability))
            if design.mixture is None
            else self._importance.density(design.mixture, self._features)
        )

    def _work(self, design: Design, density: Floats, enumerated: float = 0.0) -> tuple[float, float]:
        """Samples needed, and the cost of each; the enumeration's cost is spread over them."""
        (edns, kept), p = self._sampled(design), self._probability
        mean, square = p @ edns, p @ (edns**2 / density)
        samples = max(
            (square - mean**2) / (DEFAULT_RELATIVE_ERROR * p @ self._pilot.edns) ** 2,
            ENOUGH_SHORTFALLS * square / mean**2,
            2000,
        )
        cost = 1 + self._shortfall_cost * min(p @ (density * kept), 1.0)
        return samples, cost + enumerated * self._runs * (1 + self._shortfall_cost / 2) / samples

    def choose(self, last_round: bool) -> tuple[Design, float]:
        """The design, and the samples that it would need. Before the last round only its mixture is worth having."""
        pilot, design = self._pilot, Design()
        if self._probability @ pilot.control_edns > 0.2 * self._probability @ pilot.edns:
            halves = np.split(pilot.split, 2)
            controlled = Design(beta=np.concatenate([half / max(half[0], 1e-300) for half in halves]))
            design = controlled if self._is_trusted(controlled) and halves[1][0] > 0 else design
        design = self._fitted(design)
        density = self._density(design)
        samples, cost = self._work(design, density)
        if not last_round:
            return replace(design, cost=cost), samples
        options = [(design, samples, cost)]
        # Weights cost time and spread the errors of small figures, so they must clearly pay.
        for plain in (replace(design, mixture=None), Design()):
            needed, each = self._work(plain, self._density(plain))
            options.append((plain, needed, each / 1.5))
        for orders in product(range(5), range(3)):
            option = replace(design, orders=np.array(orders))
            if self._is_trusted(option) and _roughly_many(self._problem, orders) * self._runs <= _MOST_ENUMERATED:
                needed, each = self._work(option, density, LowOrders(self._problem, *orders).count)
                options.append((option, needed, each * 1.2))
        design = min(options, key=lambda option: option[1] * option[2])[0]
        design = design if design.orders is None else self._fitted(design)
        samples, cost = self._work(design, self._density(design))
        return replace(design, cost=cost), samples


def _roughly_many(problem: Problem, orders: tuple[int, ...]) -> float:
    """States of these orders, from above; far quicker than numbering them."""
    states, count = problem.case.states, 1.0
    for outages, order in zip(
        np.split(np.diff(states.start) - 1, [len(problem.case.generators.name)]), orders, strict=True
    ):
        count *= 1 + np.cumprod(outages.sum() / np.arange(1, order + 1)).sum()
    return count
