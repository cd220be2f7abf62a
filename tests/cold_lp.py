"""The plain twin of the network models: one LP for each state, built from nothing."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse import csgraph


class ColdLP:
    """Variables: shed by bus, output by bus, flow by branch, angle by bus."""

    def __init__(self, problem, fraction, demand_mw):
        """`fraction` is by component, with the calendar applied."""
        case, branches = problem.case, problem.case.branches
        n, g, m = len(demand_mw), len(case.generators.name), len(branches.name)
        self.case, self.n, self.load_mw = case, n, demand_mw.clip(min=0)
        self.supply_mw = np.bincount(case.generators.bus, case.generators.capacity_mw * fraction[:g], n)
        self.supply_mw = self.supply_mw - demand_mw.clip(max=0)
        area, start, end = case.buses.area, branches.from_bus, branches.to_bus
        live = (fraction[g:] > 0) & (branches.rating_mw + branches.reverse_rating_mw > 0)
        isolated = problem.study.sharing == "isolated"
        live &= (area[start] == area[end]) | (not isolated)
        part = np.where(live, fraction[g:], 1)
        self.high_mw, self.back_mw = (
            np.where(live, x * part, 0) for x in (branches.rating_mw, branches.reverse_rating_mw)
        )
        ends = sparse.csr_array((np.repeat([1.0, -1.0], m), (np.tile(np.arange(m), 2), np.r_[start, end])), (m, n))
        self.island = csgraph.connected_components(abs(ends[live]).T @ abs(ends[live]))[1]
        rows = sparse.hstack([sparse.eye_array(n), sparse.eye_array(n), -ends.T, sparse.csr_array((n, n))]).tocsr()
        self.rhs, self.copperplate = self.load_mw, problem.network == "copperplate"
        if self.copperplate:
            self.island, self.high_mw, self.back_mw = area * isolated, np.zeros(m), np.zeros(m)
            together = sparse.csr_array((np.ones(n), (self.island, np.arange(n))))
            rows, self.rhs = together @ rows, together @ self.load_mw
        if problem.network == "dc":
            per_unit = 1 / (branches.reactance_pu * branches.tap)
            live = live & ~np.isin(np.arange(m), branches.links)
            per_unit[branches.links] = 0
            law = [sparse.csr_array((m, 2 * n)), sparse.eye_array(m), -sparse.diags_array(per_unit) @ ends]
            rows = sparse.vstack([rows, sparse.hstack(law).tocsr()[live]])
            self.rhs = np.r_[self.rhs, (-100 * per_unit * np.radians(branches.shift_deg))[live]]
        self.rows, angle = rows, np.full(n, np.inf)
        angle[np.unique(self.island, return_index=True)[1]] = 0
        self.low = np.r_[np.zeros(2 * n), -self.back_mw, -angle]
        self.high = np.r_[self.load_mw, self.supply_mw, self.high_mw, angle]

    def hold_interfaces(self, interfaces, period=0):
        """Those of the case as it was given. The problem must have been posed without them."""
        if interfaces is None:
            return self
        forth_mw, back_mw = (
            x.dense(max(len(x.by_period), 1)) for x in (interfaces.limit_mw, interfaces.reverse_limit_mw)
        )
        for i, members in enumerate(np.split(np.arange(interfaces.start[-1]), interfaces.start[1:-1])):
            for sign, limit_mw in ((1, forth_mw), (-1, back_mw)):
                if (mw := limit_mw[min(period, len(limit_mw) - 1), i]) < np.inf:
                    self._limit([(2 * self.n + interfaces.branch[members], sign * interfaces.weight[members])], mw)
        return self

    def _solve(self, cost):
        cost, bounds = np.r_[cost, np.zeros(len(self.low) - len(cost))], np.column_stack([self.low, self.high])
        found = linprog(cost, A_eq=self.rows, b_eq=self.rhs, bounds=bounds)
        assert found.status in (0, 2), found.message
        return found

    def least(self, cost):
        """The least of `cost` over the first variables; None if there is no feasible point."""
        return self._solve(cost).fun

    def hold_least(self, cost):
        """By complementary slackness, as a limit on the cost would need a tolerance that tiny reactances magnify."""
        found = self._solve(cost / np.abs(cost[cost != 0]).min())
        held = np.abs(found.lower.marginals + found.upper.marginals) > 1e-7
        self.low[held] = self.high[held] = found.x[held]

    def _limit(self, terms, most):
        row = self._row([*terms, (self._variable(np.inf), 1)])
        self.rows.resize((self.rows.shape[0], len(row)))
        self.rows, self.rhs = sparse.vstack([self.rows, row[None]]), np.r_[self.rhs, most]

    def _variable(self, high):
        self.low, self.high = np.r_[self.low, 0], np.r_[self.high, high]
        return len(self.low) - 1

    def _row(self, terms):
        row = np.zeros(len(self.low))
        for variables, coefficient in terms:
            row[variables] = coefficient
        return row

    def hold_local_first(self):
        area, branches, offers = self.case.buses.area, self.case.branches, self.case.priorities
        parts = {
            key: np.flatnonzero((self.island == key[0]) & (area == key[1]))
            for key in zip(self.island, area, strict=True)
        }
        surplus = {key: (self.supply_mw - self.load_mw)[buses].sum() for key, buses in parts.items()}
        beyond, helps = {key: self._variable(np.inf) for key in parts}, []
        for giver in parts:
            for a, neighbour, rank in zip(offers.area, offers.neighbour, offers.rank, strict=True) if offers else ():
                taker = giver[0], neighbour
                if a == giver[1] and surplus[giver] > 0 > surplus.get(taker, 0):
                    there = np.isin(branches.from_bus, parts[giver]) & np.isin(branches.to_bus, parts[taker])
                    back = np.isin(branches.to_bus, parts[giver]) & np.isin(branches.from_bus, parts[taker])
                    tie_mw = np.inf if self.copperplate else self.high_mw[there].sum() + self.back_mw[back].sum()
                    helps.append((self._variable(min(tie_mw, -surplus[taker])), giver, taker, rank))
        for key, buses in parts.items():
            taken, given = ([h[0] for h in helps if h[side] == key] for side in (2, 1))
            self._limit([(buses, 1), (taken, 1), (beyond[key], -1)], max(-surplus[key], 0))
            self._limit([(given, 1)], max(surplus[key], 0))
        self.hold_least(self._row([(list(beyond.values()), 1)]))
        for rank in sorted({h[3] for h in helps}):
            self.hold_least(self._row([([h[0] for h in helps if h[3] == rank], -1)]))

    def check_split(self, shed_mw, local_first):
        """`shed_mw` must lie on the optimal face, and no way along that face may lower Σ shed² / load."""
        self.hold_least(self.case.buses.voll)
        if local_first:
            self.hold_local_first()
        slope = np.divide(shed_mw, self.load_mw, out=np.zeros(self.n), where=self.load_mw > 0)
        assert self.least(slope) >= slope @ shed_mw - 1e-5
        self.low[: self.n] = np.maximum(self.low[: self.n], shed_mw - 1e-4)
        self.high[: self.n] = np.minimum(self.high[: self.n], shed_mw + 1e-4)
        assert self.least(slope) is not None
