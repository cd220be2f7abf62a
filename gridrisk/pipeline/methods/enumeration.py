"""Every state up to given orders of outage, with certain bounds from the probability left out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridrisk.pipeline.arrays import Floats
from gridrisk.pipeline.errors import Fault, InputError
from gridrisk.pipeline.estimates import Estimate
from gridrisk.pipeline.methods.base import Findings, Method, Progress, Round
from gridrisk.pipeline.methods.composite.ledger import Ledger
from gridrisk.pipeline.methods.composite.low_orders import LowOrders
from gridrisk.pipeline.methods.composite.states import added, batch_size, grid_size, tier_counts
from gridrisk.pipeline.methods.composite.sweep import Runs, runs_of, sweep
from gridrisk.pipeline.methods.indices import risk_progress
from gridrisk.pipeline.networks import Network
from gridrisk.pipeline.problem import Problem

_MOST_WORK = 1e14
"""In buses and branches evaluated: at least a week of one core."""


@dataclass(frozen=True)
class Counted:
    """Sums over some of the states."""

    states: int
    total: Floats
    tiers: dict[str, int]

    def merged(self, other: "Counted") -> "Counted":
        return Counted(self.states + other.states, self.total + other.total, added(self.tiers, other.tiers))


def slices(first: int, stop: int, size: int) -> "Round[tuple[int, int]]":
    return Round("states", ((at, min(at + size, stop)) for at in range(first, stop, size)))


def swept_batch_size(ledger: Ledger, runs: Runs) -> int:
    return batch_size(ledger.problem.case, runs.cost)


def bounds_warnings(edns: Estimate, left_out: float, advice: str) -> list[str]:
    if float(edns.upper) <= 1.1 * float(edns.lower):
        return []
    return [f"The states left out have probability {left_out:.2g}, so the true figures may be much higher; {advice}."]


class Enumeration(Method[Counted, tuple[int, int], Counted]):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._ledger = Ledger(Network(problem))
        self._orders = LowOrders(problem, problem.study.enumeration.generators, problem.study.enumeration.branches)
        count = self._orders.count * len(self._runs)
        if count * grid_size(problem.case) > _MOST_WORK:
            cause = f'these orders make at least {count:.1e} states to solve; lower them, or use method = "monte-carlo"'
            raise InputError([Fault(cause, key="enumeration")])
        self._count = int(count)

    @cached_property
    def _runs(self) -> Runs:
        return runs_of(self._ledger.network.levels)

    def start(self) -> Counted:
        return Counted(0, np.zeros(self._ledger.size), {})

    def plan(self, state: Counted) -> Round[tuple[int, int]] | None:
        size = swept_batch_size(self._ledger, self._runs)
        return slices(state.states, self._count, size) if state.states < self._count else None

    def evaluate(self, unit: tuple[int, int]) -> Counted:
        states, probability = self._orders.states(*unit, len(self._runs))
        outages, sums = states.outages(self.problem.case), self._ledger.open()
        knots = sweep(self._ledger.network, outages, self._runs, states.run)
        self._ledger.add(sums, outages, knots, probability[knots.state])
        return Counted(len(states), sums["total"].copy(), knots.tiers)

    def merge(self, state: Counted, unit: tuple[int, int], partial: Counted) -> Counted:
        return state.merged(partial)

    def progress(self, state: Counted) -> Progress:
        return risk_progress(self.problem, state.states / self._count, state.states, Estimate.of(state.total[0]))

    def report(self, state: Counted) -> Findings:
        ledger, total, left_out = self._ledger, state.total.copy(), self._orders.left_out
        total[ledger.at.while_out] = self._orders.evened(total[ledger.at.while_out])
        estimate = ledger.bounded(total, left_out)
        return Findings(
            ledger.figures(estimate),
            {"periods": ledger.periods(estimate)},
            target_met=True,
            counts={"states": state.states, **tier_counts(state.tiers)},
            details={"probability_left_out": left_out},
            warnings=bounds_warnings(estimate[0], left_out, 'raise the orders, or use method = "monte-carlo"'),
        )
