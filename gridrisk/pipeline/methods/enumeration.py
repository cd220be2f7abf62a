"""Every state up to given orders of outage, with certain bounds from the probability left out."""

from dataclasses import dataclass, replace

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints
from gridrisk.pipeline.errors import Fault, InputError
from gridrisk.pipeline.methods.base import Findings, Method, Progress, Round
from gridrisk.pipeline.methods.indices import risk_progress, state_figures, state_periods
from gridrisk.pipeline.networks import Network, Outages
from gridrisk.pipeline.networks.sweep import Knots, runs_of, sweep
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.sampling.low_orders import LowOrders
from gridrisk.pipeline.sampling.states import added, batch_size, grid_size, tier_counts
from gridrisk.pipeline.statistics.estimates import Estimate
from gridrisk.pipeline.statistics.state_accumulator import StateAccumulator

_MOST_WORK = 1e14
"""In buses and branches evaluated: at least a week of one core."""
_LONGER_FOR_ONE_STATE = 16


@dataclass(frozen=True)
class EnumeratedSums:
    """Sums over some of the states."""

    states: int
    total: Floats
    tiers: dict[str, int]

    def merged(self, other: "EnumeratedSums") -> "EnumeratedSums":
        return EnumeratedSums(self.states + other.states, self.total + other.total, added(self.tiers, other.tiers))


class Enumerator:
    """What the two methods that solve given states share. Each state is solved over every run of load levels."""

    def __init__(self, problem: Problem) -> None:
        self.accumulator = StateAccumulator(Network(problem))
        self.runs = runs_of(self.accumulator.network.levels)
        self.empty = EnumeratedSums(0, np.zeros(self.accumulator.size), {})

    def remaining(self, done: EnumeratedSums, count: int) -> Round[tuple[int, int]] | None:
        """The first and the end of each slice that is left of `count` pairs of a state and a run."""
        size = batch_size(self.accumulator.problem.case, self.runs.cost)
        # A state's runs come together, and the network settles many levels of one state far quicker than a few.
        size = max(size, min(len(self.runs), _LONGER_FOR_ONE_STATE * size))
        slices = ((first, min(first + size, count)) for first in range(done.states, count, size))
        return Round("states", slices) if done.states < count else None

    def solve(self, outages: Outages, run: Ints, probability: Floats) -> tuple[EnumeratedSums, Knots, Floats]:
        """The sums over these states, the knots of those that shed load, and the EDNS of each of those."""
        sums, knots = self.accumulator.open(), sweep(self.accumulator.network, outages, self.runs, run)
        edns_mw = self.accumulator.add(sums, outages, knots, probability[knots.state])["edns"]
        return EnumeratedSums(len(run), sums["total"].copy(), knots.tiers), knots, edns_mw

    def progress(self, done: EnumeratedSums, count: int) -> Progress:
        return risk_progress(self.accumulator.problem, done.states / count, done.states, Estimate.of(done.total[0]))

    def findings(self, done: EnumeratedSums, left_out: float, advice: str) -> Findings:
        """The figures, with bounds from the probability `left_out`, and `advice` if those are far apart."""
        estimate = self.accumulator.bounded(done.total, left_out)
        warning = f"The states left out have probability {left_out:.2g}, so the true figures may be much higher"
        return Findings(
            state_figures(self.accumulator, estimate),
            {"periods": state_periods(self.accumulator, estimate)},
            target_met=True,
            counts={"states": done.states, **tier_counts(done.tiers)},
            details={"probability_left_out": left_out},
            warnings=[f"{warning}; {advice}."] if estimate.upper[0] > 1.1 * estimate.lower[0] else [],
        )


class Enumeration(Method[EnumeratedSums, tuple[int, int], EnumeratedSums]):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._enumerator = Enumerator(problem)
        self._orders = LowOrders(problem, problem.study.enumeration.generators, problem.study.enumeration.branches)
        count = self._orders.count * len(self._enumerator.runs)
        if count * grid_size(problem.case) > _MOST_WORK:
            cause = f'these orders make at least {count:.1e} states to solve; lower them, or use method = "monte-carlo"'
            raise InputError([Fault(cause, key="enumeration")])
        self._count = int(count)

    def start(self) -> EnumeratedSums:
        return self._enumerator.empty

    def plan(self, state: EnumeratedSums) -> Round[tuple[int, int]] | None:
        return self._enumerator.remaining(state, self._count)

    def evaluate(self, unit: tuple[int, int]) -> EnumeratedSums:
        states, probability = self._orders.states(*unit, len(self._enumerator.runs))
        return self._enumerator.solve(states.outages(self.problem.case), states.run, probability)[0]

    def merge(self, state: EnumeratedSums, unit: tuple[int, int], partial: EnumeratedSums) -> EnumeratedSums:
        return state.merged(partial)

    def progress(self, state: EnumeratedSums) -> Progress:
        return self._enumerator.progress(state, self._count)

    def report(self, state: EnumeratedSums) -> Findings:
        total, while_out = state.total.copy(), self._enumerator.accumulator.at.while_out
        total[while_out] = self._orders.evened(total[while_out])
        advice = 'raise the orders, or use method = "monte-carlo"'
        return self._enumerator.findings(replace(state, total=total), self._orders.left_out, advice)
