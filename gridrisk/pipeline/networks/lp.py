"""The curtailment LP of a whole grid, in HiGHS. It needs no compiled kernel.

`small_lp.py` solves the same LP with the flows and angles eliminated, and with only the limits that bind.
"""

import numpy as np
from scipy import sparse

from gridrisk.pipeline.arrays import Floats, Ints, starts
from gridrisk.pipeline.case.model import BASE_MVA
from gridrisk.pipeline.networks.checked_lp import CheckedLP
from gridrisk.pipeline.networks.factorisation import incidence
from gridrisk.pipeline.networks.grid import COPPERPLATE, DC, Grid


class CurtailmentLP(CheckedLP):
    """Columns: shed by bus, some further injections, output by bus, flow by branch, angle by bus.

    The injections, at `injection_bus`, are stores or single generators.
    """

    def __init__(self, grid: Grid, injection_bus: Ints) -> None:
        super().__init__()
        self.grid, self.kind = grid, grid.now[0]["kind"]
        buses = len(grid.bus)
        edges = starts(np.array([buses, len(injection_bus), buses, len(grid.branch), buses * (self.kind == DC)]))
        self.shed, self.injection, self.output, self.flow, self.angle = map(slice, edges, edges[1:])
        self.ends = incidence(grid.branch["start"], grid.branch["end"], buses)
        pool = grid.bus["island"] if self.kind == COPPERPLATE else np.arange(buses)
        self._pooled = sparse.csr_array((np.ones(buses), (pool, np.arange(buses))))
        blocks = [self._balance_constraints(injection_bus)]
        if self.kind == DC:
            blocks = [[*blocks[0], None], [None, None, None, *self._flow_constraints()]]
        matrix = sparse.block_array(blocks, format="csr")
        self.rows, self.columns = matrix.shape
        self.add_columns(np.zeros(self.columns))
        self.add_rows(matrix, np.zeros(self.rows))

    def _balance_constraints(self, injection_bus: Ints) -> list[sparse.csr_array | None]:
        """Shed + injections + output − flows away = load: at each bus, or in each pool of a copperplate."""
        return [self._pooled, self._pooled[:, injection_bus], self._pooled, -self._pooled @ self.ends.T]

    def _flow_constraints(self) -> list[sparse.csr_array]:
        """A branch's flow follows its angles (Kirchhoff's voltage law). An interface's is the sum of its members'."""
        member, count = self.grid.member, len(self.grid.branch)
        sums = sparse.csr_array((member["weight"], (member["interface"], member["branch"])), (count, count))
        susceptance = sparse.diags_array(self.grid.branch["mw_per_rad"] / BASE_MVA)
        return [sparse.eye_array(count) - sums, -susceptance @ self.ends]

    def set_state(
        self, load_mw: Floats, most_shed_mw: Floats, most_injection_mw: Floats, output_mw: tuple[Floats, Floats]
    ) -> None:
        """`output_mw` is the least and the most by bus. Branches and islands are as the grid has them now."""
        bus, branch = self.grid.bus, self.grid.branch
        low = [np.zeros(self.output.start), output_mw[0], branch["low_mw"]]
        high = [most_shed_mw, most_injection_mw, output_mw[1], branch["high_mw"]]
        rhs = self._pooled @ load_mw
        slack = np.zeros(len(rhs))
        if self.kind == DC:
            angle = np.full(len(bus), np.inf)
            angle[np.unique(bus["island"], return_index=True)[1]] = 0.0
            low.append(-angle)
            high.append(angle)
            rhs = np.r_[rhs, -branch["mw_per_rad"] * branch["shift_rad"]]
            slack = np.r_[slack, np.where(branch["is_out"] | branch["is_link"], np.inf, 0.0)]
        own = np.r_[: self.columns, self.matrix.shape[1] + np.arange(self.rows)]  # a caller may have added others
        self.set_bounds(own, np.r_[*low, rhs - slack], np.r_[*high, rhs + slack])

    def is_infeasible(self) -> bool:
        """Only phase shifters can make it so."""
        return bool(self.grid.branch["shift_rad"].any()) and super().is_infeasible()
