"""One outage state as an LP with a column for each generator, solved again from its last basis as the loads move."""

import highspy
import numpy as np
from scipy import sparse

from gridrisk.pipeline.arrays import Floats
from gridrisk.pipeline.case.model import BASE_MVA
from gridrisk.pipeline.errors import RunError
from gridrisk.pipeline.networks import Network, Outages
from gridrisk.pipeline.networks.grid import live_branches

_TIE_BREAK = 1e-5
_ROUNDING_MW = 1e-5


def fractions(network: Network, outages: Outages, state: int, level: int) -> Floats:
    """By component, with the calendar applied."""
    problem, out = network.problem, slice(*outages.start[state : state + 2])
    fraction = problem.case.states.top_fraction.copy()
    fraction[outages.component[out]] = outages.fraction[out]
    return fraction * problem.periods.calendar.factors(network.levels.epoch[level], len(fraction))


class OptimalFlow:
    """Columns: shed, leeway in each load, generation, flow, angle. Rows: each bus's balance, then the flow laws."""

    def __init__(self, network: Network, fraction: Floats) -> None:
        problem, case = network.problem, network.problem.case
        branches, buses, units = case.branches, len(case.buses.name), len(case.generators.name)
        count, live = len(branches.name), live_branches(problem) & (fraction[units:] > 0)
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
        low = np.r_[np.zeros(2 * buses + units), -back_mw, np.full(buses, -np.inf)]
        high = np.r_[np.zeros(2 * buses), case.generators.capacity_mw * fraction[:units], forth_mw, -low[-buses:]]
        rhs = np.r_[np.zeros(pool.max() + 1), -(branches.mw_per_rad * np.radians(branches.shift_deg))[tied]]
        self._case, self._buses, self._outputs = case, buses, slice(2 * buses, 2 * buses + units + count)
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("threads", 1)
        self._highs.addVars(len(low), low, high)
        self._highs.addRows(len(rhs), rhs, rhs, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)

    def least_shed_mw(self, low_mw: Floats, high_mw: Floats) -> Floats:
        """By bus, at the kindest loads between these ends, which need not be a corner."""
        voll = self._case.buses.voll / self._case.buses.voll.min()
        least_mw = low_mw.clip(min=0)
        leeway_mw = least_mw - high_mw.clip(min=0), (-low_mw).clip(min=0)
        return self._solve(voll, least_mw, least_mw, *leeway_mw)[: self._buses]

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
            if (status := highs.getModelStatus()) == highspy.HighsModelStatus.kOptimal:
                return np.array(highs.getSolution().col_value)
            highs.clearSolver()
        raise RunError(f"A fuzzy state could not be solved: HiGHS ended with {highs.modelStatusToString(status)!r}")
