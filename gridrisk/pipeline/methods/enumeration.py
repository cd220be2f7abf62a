"""Every state up to given orders of outage, with certain bounds from the probability left out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridrisk.pipeline.arrays import Floats
from gridrisk.pipeline.errors import Fault, InputError
from gridrisk.pipeline.methods.base import Findings, Method, Progress, Round
from gridrisk.pipeline.methods.indices import risk_progress, state_figures, state_periods
from gridrisk.pipeline.networks import Network
from gridrisk.pipeline.networks.sweep import Runs, runs_of, sweep
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.sampling.low_orders import LowOrders
from gridrisk.pipeline.sampling.states import added, batch_size, grid_size, tier_counts
from gridrisk.pipeline.statistics.estimates import Estimate
from gridrisk.pipeline.statistics.state_accumulator import StateAccumulator

_MOST_WORK = 1e14
"""In buses and branches evaluated: at least a week of one core."""


@dataclass(frozen=True)
class EnumeratedSums:
    """Sums over some of the states."""

    states: int
    total: Floats
    tiers: dict[str, int]

    def merged(self, other: "EnumeratedSums") -> "EnumeratedSums":
        return EnumeratedSums(self.states + other.states, self.total + other.total, added(self.tiers, other.tiers))


def slices(first: int, stop: int, size: int) -> "Round[tuple[int, int]]":
    return Round("states", ((at, min(at + size, stop)) for at in range(first, stop, size)))


def swept_batch_size(accumulator: StateAccumulator, runs: Runs) -> int:
    return batch_size(accumulator.problem.case, runs.cost)


def bounds_warnings(edns: Estimate, left_out: float, advice: str) -> list[str]:
    if float(edns.upper) <= 1.1 * float(edns.lower):
        return []
    return [f"The states left out have probability {left_out:.2g}, so the true figures may be much higher; {advice}."]


class Enumeration(Method[EnumeratedSums, tuple[int, int], EnumeratedSums]):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._accumulator = StateAccumulator(Network(problem))
        self._orders = LowOrders(problem, problem.study.enumeration.generators, problem.study.enumeration.branches)
        count = self._orders.count * len(self._runs)
        if count * grid_size(problem.case) > _MOST_WORK:
            cause = f'these orders make at least {count:.1e} states to solve; lower them, or use method = "monte-carlo"'
            raise InputError([Fault(cause, key="enumeration")])
        self._count = int(count)

    @cached_property
    def _runs(self) -> Runs:
        return runs_of(self._accumulator.network.levels)

    def start(self) -> EnumeratedSums:
        return EnumeratedSums(0, np.zeros(self._accumulator.size), {})

    def plan(self, state: EnumeratedSums) -> Round[tuple[int, int]] | None:
        size = swept_batch_size(self._accumulator, self._runs)
        return slices(state.states, self._count, size) if state.states < self._count else None

    def evaluate(self, unit: tuple[int, int]) -> EnumeratedSums:
        states, probability = self._orders.states(*unit, len(self._runs))
        outages, sums = states.outages(self.problem.case), self._accumulator.open()
        knots = sweep(self._accumulator.network, outages, self._runs, states.run)
        self._accumulator.add(sums, outages, knots, probability[knots.state])
        return EnumeratedSums(len(states), sums["total"].copy(), knots.tiers)

    def merge(self, state: EnumeratedSums, unit: tuple[int, int], partial: EnumeratedSums) -> EnumeratedSums:
        return state.merged(partial)

    def progress(self, state: EnumeratedSums) -> Progress:
        return risk_progress(self.problem, state.states / self._count, state.states, Estimate.of(state.total[0]))

    def report(self, state: EnumeratedSums) -> Findings:
        accumulator, total, left_out = self._accumulator, state.total.copy(), self._orders.left_out
        total[accumulator.at.while_out] = self._orders.evened(total[accumulator.at.while_out])
        estimate = accumulator.bounded(total, left_out)
        return Findings(
            state_figures(accumulator, estimate),
            {"periods": state_periods(accumulator, estimate)},
            target_met=True,
            counts={"states": state.states, **tier_counts(state.tiers)},
            details={"probability_left_out": left_out},
            warnings=bounds_warnings(estimate[0], left_out, 'raise the orders, or use method = "monte-carlo"'),
        )
