"""The sparse factorisation behind every DC load flow."""

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from gridrisk.pipeline.arrays import Floats, Ints


def incidence(start: Ints, end: Ints, buses: int) -> sparse.csr_array:
    """Branches × buses: 1 at the start, -1 at the end."""
    entries = np.tile(np.arange(len(start)), 2), np.r_[start, end]
    return sparse.csr_array((np.repeat([1.0, -1.0], len(start)), entries), (len(start), buses))


class DcFactorisation:
    """Of the susceptance matrix B, with the strongest bus of each island grounded to take up its balance.

    Raises LinAlgError if reactances cancel, so that there is no load flow.
    """

    def __init__(self, start: Ints, end: Ints, mw_per_rad: Floats, shift_rad: Floats, island: Ints) -> None:
        ends = incidence(start, end, len(island))
        self.flow_per_rad = sparse.csr_array(sparse.diags_array(mw_per_rad) @ ends)
        self._shift_mw = mw_per_rad * shift_rad
        self.shift_injection_mw: Floats = ends.T @ self._shift_mw
        strength = abs(ends).T @ np.abs(mw_per_rad)
        by_strength = np.argsort(-strength, kind="stable")
        root = by_strength[np.unique(island[by_strength], return_index=True)[1]]
        ground = np.zeros(len(island))
        ground[root] = strength[root] + 1
        matrix = (ends.T @ self.flow_per_rad + sparse.diags_array(ground)).tocsc()
        trial = np.cos(np.arange(len(island)))
        try:
            self.lu = _lu(matrix, pivot_threshold=0.0)
            is_accurate = np.abs(matrix @ self.lu.solve(trial) - trial).max() < 1e-7
            self.is_symmetric = bool(is_accurate and (self.lu.perm_r == self.lu.perm_c).all())
            """Whether `lu` is L D Lᵀ. Negative reactances can make pivoting necessary."""
            if not self.is_symmetric:
                self.lu = _lu(matrix, pivot_threshold=0.01)
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from None

    def angles_rad(self, injection_mw: Floats) -> Floats:
        return self.lu.solve(injection_mw + self.shift_injection_mw)

    def flows_mw(self, injection_mw: Floats) -> Floats:
        return self.flow_per_rad @ self.angles_rad(injection_mw) - self._shift_mw

    def ptdf_rows(self, branches: Ints) -> Floats:
        """Branches × buses: the rise in flow for one more MW at the bus."""
        return self.lu.solve(self.flow_per_rad[branches].toarray().T).T


def _lu(matrix: sparse.csc_array, pivot_threshold: float) -> linalg.SuperLU:
    return linalg.splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=pivot_threshold, options={"SymmetricMode": True})
