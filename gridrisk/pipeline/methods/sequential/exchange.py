"""What areas exchange in a step, and the surplus that each has left.

Many dispatches serve the same load. This is the one that sends the fewest MW over ties, so that an area imports only
what it must. Of those, it prefers the ties that come first by their areas' names.
"""

import numpy as np
from scipy import sparse

from gridrisk.pipeline.arrays import Floats, ratio
from gridrisk.pipeline.errors import RunError
from gridrisk.pipeline.networks import network_model
from gridrisk.pipeline.networks.checked_lp import SolveError
from gridrisk.pipeline.networks.grid import build_grid, modelled_branches
from gridrisk.pipeline.networks.lp import CurtailmentLP
from gridrisk.pipeline.problem import Problem

_ROUNDING_MW, _ROUNDING_COST = 1e-3, 1e4
_PREFERENCE, _NO_TWO_SUMS_ALIKE = 1e-3, 0.73


class Ties:
    """A *tie* is all the branches between two areas. Its flow counts from the first area by name to the second."""

    def __init__(self, problem: Problem) -> None:
        branches, area, self.modelled = problem.case.branches, problem.case.buses.area, modelled_branches(problem)
        ends = np.column_stack([area[branches.from_bus], area[branches.to_bus]])[self.modelled]
        crossing = np.flatnonzero(problem.live_branches[self.modelled] & (ends[:, 0] != ends[:, 1]))
        self.areas, tie = np.unique(np.sort(ends[crossing]), axis=0, return_inverse=True)
        sign = np.where(ends[crossing, 0] < ends[crossing, 1], 1.0, -1.0)
        self.members = sparse.csr_array((sign, (tie, crossing)), (len(self.areas), len(self.modelled)))

    def __len__(self) -> int:
        return len(self.areas)


class Exchange:
    """Each solve starts from the basis of the last."""

    def __init__(self, problem: Problem, ties: Ties) -> None:
        case, self._ties, self._problem = problem.case, ties, problem
        buses = len(case.buses.name)
        self._by_area = sparse.csr_array((np.ones(buses), (np.arange(buses), case.buses.area)))
        self.solves = 0
        if not len(ties):
            return
        grid = build_grid(problem, np.ones(len(case.branches.name)))
        self._ratings_mw = np.stack([grid.branch["rating_mw"], grid.branch["reverse_mw"]])
        self._is_real = problem.live_branches[ties.modelled]
        self._lp = lp = CurtailmentLP(grid, np.zeros(0, np.int64))
        # A column for each tie, which is at least its flow either way.
        lp.add_columns(np.full(len(ties), np.inf))
        before, after = (sparse.csr_array((len(ties), width)) for width in (lp.flow.start, lp.columns - lp.flow.stop))
        for way in (1, -1):
            rows = sparse.hstack([before, way * ties.members, after, -sparse.eye_array(len(ties))], format="csr")
            lp.add_rows(rows, np.zeros(len(ties)))
        weight = 1 + _PREFERENCE * np.arange(len(ties)) ** _NO_TWO_SUMS_ALIKE
        self._cost = np.r_[np.full(buses, _ROUNDING_COST), np.zeros(lp.columns - buses), weight]

    def figures(self, load_mw: Floats, supply_mw: Floats, fraction: Floats) -> tuple[Floats, Floats, Floats]:
        """For some steps, from the rows of a `StepTrace`: each area's surplus, each tie's flow, and its utilisation."""
        spare_mw, ties = (supply_mw - load_mw) @ self._by_area, self._ties
        if not len(ties):
            none = np.zeros((len(load_mw), 0))
            return self._surplus_without_ties(spare_mw), none, none
        fraction = fraction[:, ties.modelled]
        # An interface that is unlimited one way stays so when its limit the other way is 0.
        is_free = np.isinf(self._ratings_mw) & ~self._is_real
        forth_mw, back_mw = (
            np.where(free, np.inf, np.where(fraction > 0, mw, 0.0) * fraction)
            for mw, free in zip(self._ratings_mw, is_free, strict=True)
        )
        flow_mw = np.zeros(fraction.shape)
        must_solve = (load_mw > supply_mw).any(axis=1) | network_model(self._problem).has_flow_law
        for row in np.flatnonzero(must_solve):
            branch = self._lp.grid.branch
            branch["high_mw"], branch["low_mw"] = forth_mw[row], -back_mw[row]
            branch["is_out"] = self._is_real & (fraction[row] == 0)
            flow_mw[row] = self._flows_mw(load_mw[row].clip(min=0), supply_mw[row].clip(min=0))
        tie_mw = flow_mw @ ties.members.T
        for way, area in zip((1, -1), ties.areas.T, strict=True):
            np.subtract.at(spare_mw.T, area, way * tie_mw.T)
        return spare_mw.clip(min=0), tie_mw, self._utilisation(flow_mw, tie_mw, forth_mw, back_mw)

    def _surplus_without_ties(self, spare_mw: Floats) -> Floats:
        """On a copperplate, the areas that have power to spare export the same part of it."""
        surplus_mw = spare_mw.clip(min=0)
        if network_model(self._problem).has_branches or self._problem.study.sharing == "isolated":
            return surplus_mw
        return surplus_mw * ratio(spare_mw.sum(axis=1).clip(min=0), surplus_mw.sum(axis=1))[:, None]

    def _flows_mw(self, load_mw: Floats, supply_mw: Floats) -> Floats:
        self._lp.set_state(load_mw, load_mw.clip(max=_ROUNDING_MW), np.zeros(0), (0 * supply_mw, supply_mw))
        self.solves += 1
        try:
            return self._lp.minimise(self._cost)[self._lp.flow]
        except SolveError as error:
            raise RunError(f"The flows of a step {error}") from None

    def _utilisation(self, flow_mw: Floats, tie_mw: Floats, forth_mw: Floats, back_mw: Floats) -> Floats:
        """A tie's flow over the ratings in service that way, or that of an interface within it if that is more."""
        members, member = self._ties.members, self._lp.grid.member
        along, against = (1.0 * (members * way > 0) for way in (1, -1))
        ahead_mw, behind_mw = forth_mw @ along.T + back_mw @ against.T, back_mw @ along.T + forth_mw @ against.T
        used = ratio(np.abs(tie_mw), np.where(tie_mw > 0, ahead_mw, behind_mw))
        for limit in np.unique(member["interface"]):
            within = member["branch"][member["interface"] == limit]
            limit_mw = np.where(flow_mw[:, limit] > 0, forth_mw[:, limit], back_mw[:, limit])
            for tie in np.flatnonzero(abs(members[:, within]).sum(axis=1) == len(within)):
                used[:, tie] = np.maximum(used[:, tie], ratio(np.abs(flow_mw[:, limit]), limit_mw))
        return used.clip(max=1)
