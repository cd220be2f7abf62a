"""The last tier: the whole LP, and the sharing rule on its optimal face.

It takes the states that the compiled tiers cannot prove, and gives the same answer as they would.
"""

import numpy as np
from scipy import optimize, sparse

from gridrisk.pipeline.arrays import Floats, ratio
from gridrisk.pipeline.case.model import BASE_MVA
from gridrisk.pipeline.networks.checked_lp import SolveError
from gridrisk.pipeline.networks.grid import COPPERPLATE, LOAD, SHED, SHORT_MW, SUPPLY, Grid
from gridrisk.pipeline.networks.least_squares import least_squares
from gridrisk.pipeline.networks.local_first import Areas
from gridrisk.pipeline.networks.lp import CurtailmentLP

_TIED = 1e-7
_FEW_LOADS = 100


class HighsTier(CurtailmentLP):
    """Its injections are the grid's stores. Below, a *shed* is a vector over the buses and then the stores."""

    def __init__(self, grid: Grid, areas: Areas) -> None:
        self._areas, self._store_bus = areas, grid.store["bus"].astype(np.int64)
        super().__init__(grid, self._store_bus)
        self.highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
        self.highs.setOptionValue("primal_feasibility_tolerance", 1e-8)
        self.highs.setOptionValue("dual_feasibility_tolerance", 1e-9)

    def solve(self, split: bool = True) -> None:
        """Put on the grid what its buses shed and its stores give, in the state that it is in."""
        bus, mw, store, now = self.grid.bus, self.grid.mw, self.grid.store, self.grid.now[0]
        # The caller reorders the stores from state to state, while each column stays at its bus.
        column = np.argsort(self._store_bus, kind="stable")
        order = np.argsort(store["bus"], kind="stable")[np.argsort(column)]
        most_mw, drawn_mw = (store[name][order] * (now["stores"] > 0) for name in ("most_mw", "drawn_mw"))
        load_mw = mw[LOAD] + np.bincount(self._store_bus, drawn_mw, len(bus))
        self.truncate(self.rows, self.columns)
        self.set_state(load_mw, mw[LOAD], most_mw, (np.zeros(len(bus)), mw[SUPPLY]))
        try:
            self._vertex = self.minimise(np.r_[bus["voll"], store["cost"][order]])
        except SolveError:
            if self.is_infeasible():
                raise SolveError(
                    "has no feasible curtailment: phase shifters drive more round a loop than it can carry"
                ) from None
            raise
        shed_mw, most_mw = self._vertex[: self.output.start], np.r_[mw[LOAD], most_mw]
        if shed_mw.sum() <= SHORT_MW:
            shed_mw = np.zeros(len(shed_mw))
        elif split:
            shed_mw = self._shared(most_mw)
        mw[SHED], store["given_mw"][order] = np.split(shed_mw.clip(0, most_mw), [len(bus)])

    def dispatch_mw(self) -> Floats:
        """A least-cost dispatch of the last state, as a row of `Answers.dispatch_mw`."""
        branch, value = self.grid.branch, self._vertex
        at_buses = np.r_[value[self.shed], value[self.output]]
        if not self.grid.now[0]["links"]:
            return at_buses
        forced_mw = value[self.flow] - branch["mw_per_rad"] / BASE_MVA * (self.ends @ value[self.angle])
        return np.r_[at_buses, branch["is_link"] * (1 - branch["is_out"]) * forced_mw]

    def _shared(self, most_mw: Floats) -> Floats:
        """The shed that the sharing rule picks among those of least cost."""
        vertex = self._keep_optimal_face()
        for cost in self._local_first_costs() if self.grid.now[0]["local_first"] else ():
            self.minimise(cost)
            vertex = self._keep_optimal_face()
        return self._even_split(vertex, ratio(1, most_mw))

    def _keep_optimal_face(self) -> Floats:
        """Fix all that cannot move without raising the cost. Gives the vertex that was found."""
        held = np.flatnonzero(np.abs(self.dual) > _TIED)
        at_bound = self.value[held].clip(self.low[held], self.high[held])
        self.set_bounds(held, at_bound, at_bound)
        return self.value[: self.matrix.shape[1]]

    def _local_first_costs(self) -> list[Floats]:
        """Add the columns and rows that local_first.py describes, for each area's part of each island."""
        bus, branch, offers, areas = self.grid.bus, self.grid.branch, self._areas.offer, len(self._areas.area)
        keys, part = np.unique(bus["island"].astype(np.int64) * areas + bus["area"], return_inverse=True)
        surplus_mw, first = np.bincount(part, self.grid.mw[SUPPLY] - self.grid.mw[LOAD]), self.columns
        number, start, end = {key: p for p, key in enumerate(keys)}, part[branch["start"]], part[branch["end"]]
        helps = [
            (giver, number[taken], offer["rank"])
            for giver in np.flatnonzero(surplus_mw > 0)
            for offer in offers[offers["area"] == keys[giver] % areas]
            if (taken := keys[giver] - offer["area"] + offer["neighbour"]) in number and surplus_mw[number[taken]] < 0
        ]
        giver, taker, rank = np.array(helps, np.int64).reshape(-1, 3).T
        tie_mw = [
            np.inf
            if self.kind == COPPERPLATE
            else branch["high_mw"][(start == g) & (end == t)].sum() - branch["low_mw"][(start == t) & (end == g)].sum()
            for g, t in zip(giver, taker, strict=True)
        ]
        beyond, help_ = first + np.arange(len(keys)), first + len(keys) + np.arange(len(giver))
        self.add_columns(np.r_[np.full(len(keys), np.inf), np.minimum(tie_mw, -surplus_mw[taker])])
        entries = np.r_[np.ones(len(bus) + 2 * len(giver)), -np.ones(len(keys))]
        rows = np.r_[part, taker, len(keys) + giver, np.arange(len(keys))]
        columns = np.r_[np.arange(len(bus)), help_, help_, beyond]
        matrix = sparse.csr_array((entries, (rows, columns)), (2 * len(keys), self.matrix.shape[1]))
        self.add_rows(matrix, np.r_[-surplus_mw, surplus_mw].clip(min=0))
        turns = [np.r_[np.zeros(first + len(keys)), -1.0 * (rank == turn)] for turn in np.unique(rank)]
        return [np.r_[np.zeros(first), np.ones(len(keys))], *turns]

    def _even_split(self, vertex: Floats, inverse: Floats) -> Floats:
        """Corners give a few loads to the last digit. For a thousand they take minutes, where a QP takes a second."""
        free = (self.high > self.low)[np.flatnonzero(inverse)].sum()
        even_mw = least_squares(self, vertex, inverse) if free > _FEW_LOADS else None
        return self._least_norm(vertex[: len(inverse)], inverse) if even_mw is None else even_mw

    def _best_corner(self, shed_mw: Floats, inverse: Floats) -> tuple[Floats, float]:
        """The corner of the face towards which Σ shed² / load falls fastest, and how fast, relative to that sum."""
        slope = shed_mw * inverse
        corner = self.minimise(slope * (1e3 / slope.max()))[: len(slope)]
        return corner, float(1 - slope @ corner / (slope @ shed_mw))

    def _least_norm(self, shed_mw: Floats, inverse: Floats) -> Floats:
        """Wolfe's minimum-norm-point algorithm (1976), which needs only LPs."""
        corners = shed_mw[:, None]
        for _ in range(100 + 20 * len(inverse)):
            corner, fall = self._best_corner(shed_mw, inverse)
            if fall <= 1e-13:
                return shed_mw
            corners = np.column_stack([corners, corner])
            points = corners * np.sqrt(inverse[:, None] / (shed_mw**2 @ inverse))
            system = np.vstack([points[points.any(axis=1)], np.ones(points.shape[1])])
            weight = optimize.nnls(system, np.eye(1, len(system), len(system) - 1)[0], maxiter=100 * len(system))[0]
            if weight[-1] == 0:  # the new corner is better only by rounding
                return shed_mw
            corners, shed_mw = corners[:, weight > 0], corners @ (weight / weight.sum())
        raise SolveError("could not be solved: the split of its shortfall between buses did not settle")
