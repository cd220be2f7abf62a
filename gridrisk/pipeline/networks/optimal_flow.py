"""Questions about one outage state that need more than a curtailment, or that must not wait for kernels to compile."""

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints
from gridrisk.pipeline.errors import RunError
from gridrisk.pipeline.networks.checked_lp import SolveError
from gridrisk.pipeline.networks.grid import build_grid, modelled_branches
from gridrisk.pipeline.networks.lp import CurtailmentLP
from gridrisk.pipeline.problem import Problem

_TIE_BREAK = 1e-5
_ROUNDING_MW = 1e-5


class OptimalFlow:
    """The curtailment LP with a column for each generator, so that a bus's own output is just its negative load."""

    def __init__(self, problem: Problem, fraction: Floats) -> None:
        """`fraction` is each component's part of its capacity."""
        self._case, generators = problem.case, problem.case.generators
        self._capacity_mw = generators.capacity_mw * fraction[: len(generators.name)]
        self._branches = modelled_branches(problem)
        self._lp = CurtailmentLP(build_grid(problem, fraction[len(generators.name) :]), generators.bus)

    def least_shed_mw(self, low_mw: Floats, high_mw: Floats) -> Floats:
        """By bus, at the kindest loads between these ends, which need not be a corner."""
        voll, least_mw = self._case.buses.voll, low_mw.clip(min=0)
        leeway_mw = least_mw - high_mw.clip(min=0), (-low_mw).clip(min=0)
        return self._solve(voll / voll.min(), least_mw, least_mw, leeway_mw)[self._lp.shed]

    def bottleneck(self, load_mw: Floats) -> tuple[float, Ints]:
        """The least MW shed, and the branches that hold it there, the costliest first.

        It is infinite if no curtailment will do, and 0 if the solver cannot tell soon.
        """
        lp, demand_mw = self._lp, load_mw.clip(min=0)
        lp.highs.setOptionValue("simplex_iteration_limit", 1000 + 10 * lp.rows)
        try:
            self._solve(np.ones(len(load_mw)), demand_mw, demand_mw, (0 * load_mw, demand_mw - load_mw))
        except RunError:
            return np.inf if lp.is_infeasible() else 0.0, np.zeros(0, np.int64)
        price = np.abs(lp.dual)[lp.flow].round(6) * (1 - lp.grid.branch["is_out"])
        return float(lp.value[lp.shed].sum()), self._branches[
            np.argsort(-price, kind="stable")[: np.count_nonzero(price)]
        ]

    def dispatch_mw(self, load_mw: Floats, shed_mw: Floats) -> Floats:
        """Each generator's output and each branch's flow, at the least running cost that serves what is not shed."""
        cost, zero = self._case.generators.cost_per_mwh, np.zeros(len(load_mw))
        cost = cost / (np.abs(cost).max(initial=0) or 1) * 1e3
        # Of equally cheap units, the first by name runs first, so that the answer does not depend on the solver's path.
        cost = np.r_[zero + 1e6, cost + _TIE_BREAK * np.arange(len(cost))]
        served_mw = load_mw.clip(min=0) - shed_mw
        value = self._solve(cost, served_mw, served_mw.clip(0, _ROUNDING_MW), (zero, (-load_mw).clip(min=0)))
        flow_mw = np.zeros(len(self._case.branches.name))
        flow_mw[self._branches] = value[self._lp.flow]
        return np.r_[value[self._lp.injection], flow_mw]

    def _solve(self, cost: Floats, load_mw: Floats, most_shed_mw: Floats, output_mw: tuple[Floats, Floats]) -> Floats:
        self._lp.set_state(load_mw, most_shed_mw, self._capacity_mw, output_mw)
        try:
            return self._lp.minimise(cost)
        except SolveError as error:
            raise RunError(f"A state {error}") from None
