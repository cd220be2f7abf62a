"""A linear program in HiGHS whose every answer is proved by its duals, against a copy of the data that is kept here.

HiGHS has open reports of warm starts that end "optimal" at a wrong value.
"""

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from gridrisk.pipeline.arrays import Floats, Ints

_OUTSIDE_BOUNDS = 1e-5
_LARGEST_GAP = 1e-4
_LARGEST_RELATIVE_GAP = 1e-8
_WITHOUT_BOUND = 100.0
"""In the gap, a missing bound counts as this much farther from a variable than 0 is."""


class SolveError(Exception):
    """Its message completes the sentence "The state ..."."""


class CheckedLP:
    """Its *variables* are the columns and then the rows. Each solve starts from the last one's basis."""

    def __init__(self) -> None:
        self.matrix = sparse.csr_array((0, 0))
        self.low, self.high = np.zeros(0), np.zeros(0)  # by variable
        self.value, self.dual = np.zeros(0), np.zeros(0)  # by variable, of the latest optimum
        self.highs = highspy.Highs()
        self.highs.setOptionValue("output_flag", False)
        self.highs.setOptionValue("threads", 1)
        self.highs.setOptionValue("parallel", "off")  # the parallel simplex ignores a basis

    def add_columns(self, high: Floats) -> None:
        rows, columns = self.matrix.shape
        self.highs.addVars(len(high), np.zeros(len(high)), high)
        self.matrix.resize((rows, columns + len(high)))
        self.low = np.insert(self.low, columns, np.zeros(len(high)))
        self.high = np.insert(self.high, columns, high)

    def add_rows(self, matrix: sparse.csr_array, high: Floats) -> None:
        low = np.full(len(high), -np.inf)
        self.highs.addRows(len(high), low, high, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
        self.matrix = sparse.vstack([self.matrix, matrix], format="csr")
        self.low, self.high = np.r_[self.low, low], np.r_[self.high, high]

    def truncate(self, rows: int, columns: int) -> None:
        """Delete all rows and columns after these."""
        all_rows, all_columns = self.matrix.shape
        self.highs.deleteRows(all_rows - rows, np.arange(rows, all_rows))
        self.highs.deleteCols(all_columns - columns, np.arange(columns, all_columns))
        self.matrix.resize((rows, columns))
        kept = np.r_[:columns, all_columns : all_columns + rows]
        self.low, self.high = self.low[kept], self.high[kept]

    def set_bounds(self, variables: Ints, low: ArrayLike, high: ArrayLike) -> None:
        self.low[variables], self.high[variables] = low, high
        columns = self.matrix.shape[1]
        column, row = variables[variables < columns], variables[variables >= columns]
        self.highs.changeColsBounds(len(column), column, self.low[column], self.high[column])
        self.highs.changeRowsBounds(len(row), row - columns, self.low[row], self.high[row])

    def minimise(self, cost: Floats) -> Floats:
        """The columns' optimal values; those beyond `cost` cost nothing. Raises SolveError if cold starts fail too."""
        highs, columns = self.highs, self.matrix.shape[1]
        cost = np.r_[cost, np.zeros(columns - len(cost))]
        highs.changeColsCost(columns, np.arange(columns), cost)
        for presolve in ("choose", "off", "on"):
            if presolve != "choose":
                highs.clearSolver()
            status = self._run("simplex", presolve)
            is_claimed = status == highspy.HighsModelStatus.kOptimal
            if is_claimed and self._is_proved(cost):
                return self.value[:columns]
        if is_claimed:
            raise SolveError("could not be solved: the duals that HiGHS gave do not prove its answer")
        raise SolveError(f"could not be solved: HiGHS ended with status {highs.modelStatusToString(status)!r}")

    def is_infeasible(self) -> bool:
        """Asked afresh of the interior point method, as the simplex method can end with no verdict at all."""
        self.highs.clearSolver()
        status = self._run("ipm", "on")
        self.highs.clearSolver()
        return bool(status == highspy.HighsModelStatus.kInfeasible)

    def _run(self, solver: str, presolve: str) -> highspy.HighsModelStatus:
        """Every run names its method, so that none inherits another's."""
        highs = self.highs
        highs.setOptionValue("solver", solver)
        highs.setOptionValue("presolve", presolve)
        if highs.run() == highspy.HighsStatus.kError:
            # A thread's first use of HiGHS fixes its number of threads. It then refuses any other number but 0.
            highs.setOptionValue("threads", 0)
            highs.run()
        return highs.getModelStatus()

    def _is_proved(self, cost: Floats) -> bool:
        """Whether HiGHS's answer is feasible, and its duals leave no gap. Takes it as the latest optimum."""
        found = self.highs.getSolution()
        columns, row_dual = np.array(found.col_value), np.array(found.row_dual)
        self.value = np.r_[columns, self.matrix @ columns]
        self.dual = np.r_[cost - row_dual @ self.matrix, row_dual]
        outside = np.maximum(self.low - self.value, self.value - self.high).max()
        room = np.where(self.dual > 0, self.value - self.low, self.high - self.value)
        room = np.where(np.isinf(room), np.abs(self.value) + _WITHOUT_BOUND, room.clip(min=0))
        allowed = _LARGEST_GAP * max(1.0, np.abs(cost).max() / 1e3) + _LARGEST_RELATIVE_GAP * abs(cost @ columns)
        return bool(outside <= _OUTSIDE_BOUNDS and np.abs(self.dual) @ room <= allowed)
