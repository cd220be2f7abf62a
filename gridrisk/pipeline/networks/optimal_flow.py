"""One outage state as an LP with a column for each generator, solved again from its last basis as the loads move.

It serves the few solves that need more than a curtailment, or that must not wait for kernels to compile.
"""

import highspy
import numpy as np
from scipy import sparse

from gridrisk.pipeline.arrays import Floats, Ints
from gridrisk.pipeline.case.model import BASE_MVA
from gridrisk.pipeline.errors import RunError
from gridrisk.pipeline.problem import Problem

_TIE_BREAK = 1e-5
_ROUNDING_MW = 1e-5


def new_highs() -> highspy.Highs:
    """Silent, and serial, since the parallel simplex ignores a basis."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    return highs


class OptimalFlow:
    """Columns: shed, leeway in each load, generation, flow, angle. Rows: each bus's balance, then the flow laws."""

    def __init__(self, problem: Problem, fraction: Floats) -> None:
        """`fraction` is each component's part of its capacity."""
        case = problem.case
        branches, buses, units = case.branches, len(case.buses.name), len(case.generators.name)
        count, live = len(branches.name), problem.live_branches & (fraction[units:] > 0)
        ends = sparse.csr_array(
            (np.repeat([1.0, -1.0], count), (np.tile(np.arange(count), 2), np.r_[branches.from_bus, branches.to_bus])),
            (count, buses),
        )
        tied = live & (problem.network == "dc")
        tied[branches.links] = False
        each, placed = sparse.eye_array(buses), (np.ones(units), (case.generators.bus, np.arange(units)))
        pool = case.buses.area * (problem.study.sharing == "isolated")
        pool = pool if problem.network == "copperplate" else np.arange(buses)
        self._pooled = sparse.csr_array((np.ones(buses), (pool, np.arange(buses))))
        balance = [self._pooled @ block for block in (each, each, sparse.csr_array(placed, (buses, units)), -ends.T)]
        slope = sparse.diags_array(branches.mw_per_rad[tied] / BASE_MVA) @ ends[tied]
        blocks = [[*balance, None], [None, None, None, sparse.eye_array(count, format="csr")[tied], -slope]]
        matrix = sparse.block_array(blocks, format="csr")
        back_mw, forth_mw = (
            np.where(live, rating_mw, 0.0) * np.where(live, fraction[units:], 0.0)
            for rating_mw in (branches.reverse_rating_mw, branches.rating_mw)
        )
        swing = np.full(buses, np.inf)
        swing[np.unique(case.islands(tied), return_index=True)[1]] = 0.0
        low = np.r_[np.zeros(2 * buses + units), -back_mw, -swing]
        high = np.r_[np.zeros(2 * buses), case.generators.capacity_mw * fraction[:units], forth_mw, swing]
        rhs = np.r_[np.zeros(pool.max() + 1), -(branches.mw_per_rad * np.radians(branches.shift_deg))[tied]]
        self._case, self._buses, self._outputs = case, buses, slice(2 * buses, 2 * buses + units + count)
        self._highs, self._live = new_highs(), live
        self._highs.addVars(len(low), low, high)
        self._highs.addRows(len(rhs), rhs, rhs, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)

    def least_shed_mw(self, low_mw: Floats, high_mw: Floats) -> Floats:
        """By bus, at the kindest loads between these ends, which need not be a corner."""
        voll = self._case.buses.voll / self._case.buses.voll.min()
        least_mw = low_mw.clip(min=0)
        leeway_mw = least_mw - high_mw.clip(min=0), (-low_mw).clip(min=0)
        return self._solve(voll, least_mw, least_mw, *leeway_mw)[: self._buses]

    def bottleneck(self, load_mw: Floats) -> tuple[float, Ints]:
        """The least MW shed, and the branches that hold it there, the costliest first.

        It is infinite if no curtailment will do, and 0 if the solver cannot tell soon.
        """
        highs, demand_mw = self._highs, load_mw.clip(min=0)
        highs.setOptionValue("simplex_iteration_limit", 1000 + 10 * highs.getNumRow())
        try:
            self._solve(np.ones(self._buses), demand_mw, demand_mw, 0 * load_mw, demand_mw - load_mw)
        except RunError:
            return np.inf if self._status == highspy.HighsModelStatus.kInfeasible else 0.0, np.zeros(0, np.int64)
        price = np.abs(highs.getSolution().col_dual)[self._outputs][-len(self._live) :].round(6) * self._live
        return highs.getObjectiveValue(), np.argsort(-price, kind="stable")[: np.count_nonzero(price)]

    def dispatch_mw(self, load_mw: Floats, shed_mw: Floats) -> Floats:
        """Each generator's output and each branch's flow, at the least running cost that serves what is not shed."""
        cost, zero = self._case.generators.cost_per_mwh, np.zeros(self._buses)
        cost = cost / (np.abs(cost).max(initial=0) or 1) * 1e3
        # Of equally cheap units, the first by name runs first, so that the answer does not depend on the solver's path.
        cost = np.r_[zero + 1e6, zero, cost + _TIE_BREAK * np.arange(len(cost))]
        served_mw = load_mw.clip(min=0) - shed_mw
        slack_mw = served_mw.clip(0, _ROUNDING_MW)
        return self._solve(cost, served_mw, slack_mw, zero, (-load_mw).clip(min=0))[self._outputs]

    def _solve(self, cost: Floats, load_mw: Floats, most_shed_mw: Floats, low_mw: Floats, high_mw: Floats) -> Floats:
        highs, rhs, columns = self._highs, self._pooled @ load_mw, np.arange(2 * self._buses)
        highs.changeColsCost(len(cost), np.arange(len(cost)), cost)
        highs.changeColsBounds(len(columns), columns, np.r_[0 * low_mw, low_mw], np.r_[most_shed_mw, high_mw])
        highs.changeRowsBounds(len(rhs), np.arange(len(rhs)), rhs, rhs)
        for _ in ("warm", "cold"):
            highs.run()
            self._status = highs.getModelStatus()
            if self._status == highspy.HighsModelStatus.kOptimal:
                return np.array(highs.getSolution().col_value)
            highs.clearSolver()
        raise RunError(f"A state could not be solved: HiGHS ended with {highs.modelStatusToString(self._status)!r}")
