"""The last tier: the whole sparse LP in HiGHS, re-solved from its last basis.

It takes the states that the compiled tiers cannot prove, and gives the same answer as they would.
"""

import highspy
import numpy as np
from scipy import optimize, sparse

from gridrisk.pipeline.arrays import Floats, ratio
from gridrisk.pipeline.case.model import BASE_MVA
from gridrisk.pipeline.networks.dc import incidence
from gridrisk.pipeline.networks.grid import COPPERPLATE, DC, SHORT_MW, Grid
from gridrisk.pipeline.networks.least_squares import least_squares
from gridrisk.pipeline.networks.local_first import Areas
from gridrisk.pipeline.networks.optimal_flow import new_highs

_TIED = 1e-7
_FEW_LOADS = 100


class SolveError(Exception):
    """Its message completes the sentence "The state ..."."""


class FullProgram:
    """Columns: shed, output, flow, angle. Rows: each bus's balance, then each branch's flow law."""

    def __init__(self, grid: Grid, areas: Areas) -> None:
        self._grid, self._areas, self._kind = grid, areas, grid.now[0]["kind"]
        buses, ends = len(grid.bus), incidence(grid)
        unit, susceptance = sparse.eye_array(buses), sparse.diags_array(grid.branch["mw_per_rad"] / BASE_MVA)
        if self._kind == COPPERPLATE:
            island = sparse.csr_array((np.ones(buses), (grid.bus["island"], np.arange(buses))))
            blocks = [[island, island]]
        elif self._kind == DC:
            blocks = [[unit, unit, -ends.T, None], [None, None, sparse.eye_array(ends.shape[0]), -susceptance @ ends]]
        else:
            blocks = [[unit, unit, -ends.T]]
        self._matrix = sparse.block_array(blocks, format="csr")
        self._highs = _new_highs()
        self._add_columns(np.zeros(self._matrix.shape[1]))
        self._add_rows(self._matrix, np.zeros(self._matrix.shape[0]))

    def shed_mw(self, split: bool = True) -> Floats:
        """For the state that the grid is in."""
        bus = self._grid.bus
        self._set_state()
        shed_mw = self._minimise(bus["voll"])
        if shed_mw.sum() <= SHORT_MW:
            return np.zeros(len(bus))
        self._vertex = self._highs.getSolution()
        if not split:
            return shed_mw.clip(0, bus["load_mw"])
        vertex = self._keep_optimal_face()
        if self._grid.now[0]["local_first"]:
            for cost in self._local_first_costs():
                self._minimise(cost)
                vertex = self._keep_optimal_face()
        shed_mw = self._even_split(vertex)
        rows, columns = self._matrix.shape
        self._highs.deleteRows(self._highs.getNumRow() - rows, np.arange(rows, self._highs.getNumRow()))
        self._highs.deleteCols(self._highs.getNumCol() - columns, np.arange(columns, self._highs.getNumCol()))
        return shed_mw.clip(0, bus["load_mw"])

    def dispatch_mw(self) -> Floats:
        """A least-cost dispatch of the last state that shed, as a row of `Answers.dispatch_mw`."""
        grid, value = self._grid, np.array(self._vertex.col_value)
        at_buses, flow_mw, angle = np.split(value, [2 * len(grid.bus), 2 * len(grid.bus) + len(grid.branch)])
        if not grid.now[0]["links"]:
            return at_buses
        driven = grid.branch["is_link"] * (1 - grid.branch["is_out"])
        return np.r_[at_buses, driven * (flow_mw - grid.branch["mw_per_rad"] / BASE_MVA * (incidence(grid) @ angle))]

    def _add_columns(self, high: Floats) -> None:
        self._highs.addVars(len(high), np.zeros(len(high)), high)

    def _add_rows(self, matrix: sparse.csr_array, high: Floats) -> None:
        low = np.full(len(high), -np.inf)
        self._highs.addRows(len(high), low, high, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)

    def _set_state(self) -> None:
        bus, branch = self._grid.bus, self._grid.branch
        low, high = [np.zeros(2 * len(bus)), branch["low_mw"]], [bus["load_mw"], bus["supply_mw"], branch["high_mw"]]
        rhs, play = bus["load_mw"], np.zeros(len(bus))
        if self._kind == COPPERPLATE:
            rhs, play = np.bincount(bus["island"], bus["load_mw"]), np.zeros(self._matrix.shape[0])
        if self._kind == DC:
            angle = np.full(len(bus), np.inf)
            angle[np.unique(bus["island"], return_index=True)[1]] = 0.0
            low, high = [*low, -angle], [*high, angle]
            rhs = np.r_[rhs, -branch["mw_per_rad"] * branch["shift_rad"]]
            play = np.r_[play, np.where(branch["is_out"] | branch["is_link"], np.inf, 0.0)]
        rows, columns = self._matrix.shape
        self._highs.changeColsBounds(columns, np.arange(columns), np.concatenate(low), np.concatenate(high))
        self._highs.changeRowsBounds(rows, np.arange(rows), rhs - play, rhs + play)

    def _minimise(self, cost: Floats) -> Floats:
        """Columns beyond `cost` cost nothing. Gives the shed."""
        highs, columns = self._highs, self._highs.getNumCol()
        highs.changeColsCost(columns, np.arange(columns), np.r_[cost, np.zeros(columns - len(cost))])
        for presolve in ("", "off", "on"):
            if presolve:
                highs.clearSolver()
                highs.setOptionValue("presolve", presolve)
            highs.run()
            status = highs.getModelStatus()
            if status == highspy.HighsModelStatus.kOptimal:
                return np.array(highs.getSolution().col_value[: len(self._grid.bus)])
        if self._grid.branch["shift_rad"].any() and self._is_infeasible():
            raise SolveError("has no feasible curtailment: phase shifters drive more round a loop than it can carry")
        raise SolveError(f"could not be solved: HiGHS ended with status {highs.modelStatusToString(status)!r}")

    def _is_infeasible(self) -> bool:
        """Asked afresh, as the simplex method can end such a state with no verdict at all."""
        self._set_state()
        self._highs.clearSolver()
        self._highs.setOptionValue("solver", "ipm")
        self._highs.run()
        return bool(self._highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible)

    def _keep_optimal_face(self) -> Floats:
        """Gives the vertex of it that was found."""
        highs, found = self._highs, self._highs.getSolution()
        for change, value, dual in (
            (highs.changeColsBounds, found.col_value, found.col_dual),
            (highs.changeRowsBounds, found.row_value, found.row_dual),
        ):
            held = np.flatnonzero(np.abs(dual) > _TIED)
            change(len(held), held, np.array(value)[held], np.array(value)[held])
        return np.array(found.col_value)

    def _local_first_costs(self) -> list[Floats]:
        """Add the columns and rows that local_first.py describes, for each area's part of each island."""
        bus, branch, offers, areas = self._grid.bus, self._grid.branch, self._areas.offer, len(self._areas.area)
        keys, part = np.unique(bus["island"].astype(np.int64) * areas + bus["area"], return_inverse=True)
        surplus_mw, first = np.bincount(part, bus["supply_mw"] - bus["load_mw"]), self._matrix.shape[1]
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
            if self._kind == COPPERPLATE
            else branch["high_mw"][(start == g) & (end == t)].sum() - branch["low_mw"][(start == t) & (end == g)].sum()
            for g, t in zip(giver, taker, strict=True)
        ]
        beyond, help_ = first + np.arange(len(keys)), first + len(keys) + np.arange(len(giver))
        self._add_columns(np.r_[np.full(len(keys), np.inf), np.minimum(tie_mw, -surplus_mw[taker])])
        entries = np.r_[np.ones(len(bus) + 2 * len(giver)), -np.ones(len(keys))]
        rows = np.r_[part, taker, len(keys) + giver, np.arange(len(keys))]
        columns = np.r_[np.arange(len(bus)), help_, help_, beyond]
        matrix = sparse.csr_array((entries, (rows, columns)), (2 * len(keys), self._highs.getNumCol()))
        self._add_rows(matrix, np.r_[-surplus_mw, surplus_mw].clip(min=0))
        turns = [np.r_[np.zeros(first + len(keys)), -1.0 * (rank == turn)] for turn in np.unique(rank)]
        return [np.r_[np.zeros(first), np.ones(len(keys))], *turns]

    def _even_split(self, vertex: Floats) -> Floats:
        """Corners give a few loads to the last digit. For a thousand they take minutes, where a QP takes a second."""
        inverse, lp = ratio(1, self._grid.bus["load_mw"]), self._highs.getLp()
        free = (np.array(lp.col_upper_) > lp.col_lower_)[np.flatnonzero(inverse)].sum()
        even_mw = least_squares(lp, vertex, inverse) if free > _FEW_LOADS else None
        return self._least_norm(vertex[: len(inverse)], inverse) if even_mw is None else even_mw

    def _best_corner(self, shed_mw: Floats, inverse: Floats) -> tuple[Floats, float]:
        """The corner of the face towards which Σ shed² / load falls fastest, and how fast, relative to that sum."""
        slope = shed_mw * inverse
        corner = self._minimise(slope * (1e3 / slope.max()))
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


def _new_highs() -> highspy.Highs:
    highs = new_highs()
    highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
    highs.setOptionValue("primal_feasibility_tolerance", 1e-8)
    highs.setOptionValue("dual_feasibility_tolerance", 1e-9)
    return highs
