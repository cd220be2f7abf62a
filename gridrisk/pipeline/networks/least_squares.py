"""The point of least weighted squares in an LP's feasible set, by Clarabel's interior point method.

HiGHS's own QP solver gives up or stalls on the optimal faces of large grids, which are very degenerate.
"""

from itertools import product

import clarabel
import numpy as np
from scipy import sparse

from gridrisk.pipeline.arrays import Floats
from gridrisk.pipeline.networks.checked_lp import CheckedLP

_PROVED = clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved


def least_squares(lp: CheckedLP, feasible: Floats, weight: Floats) -> Floats | None:
    """`weight` is for the first columns, whose values it gives; None if it cannot prove them."""
    columns = lp.matrix.shape[1]
    matrix = sparse.vstack([sparse.eye_array(columns), lp.matrix], format="csr")
    low, high = lp.low, lp.high
    # That point is feasible only to a tolerance, and on a face with no interior there may be no other.
    is_fixed, level = low == high, matrix @ feasible
    low, high = np.minimum(low, level), np.where(is_fixed, level, np.maximum(high, level))
    has_high, has_low = ~is_fixed & np.isfinite(high), ~is_fixed & np.isfinite(low)

    program = (
        sparse.diags_array(np.r_[1e3 * weight, np.zeros(columns - len(weight))], format="csc"),
        np.zeros(columns),
        sparse.vstack([matrix[is_fixed], matrix[has_high], -matrix[has_low]], format="csc"),
        np.r_[high[is_fixed], high[has_high], -low[has_low]],
        [clarabel.ZeroConeT(int(is_fixed.sum())), clarabel.NonnegativeConeT(int(has_high.sum() + has_low.sum()))],
    )
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.direct_solve_method = False, "qdldl"  # on one thread, so the same on any worker
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-12
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = settings.reduced_tol_feas = 1e-10
    # Now and then rounding stops it just short of the proof, and another path gets there.
    for step, regularisation in product((0.99, 0.9, 0.8), (1e-8, 1e-7)):
        settings.max_step_fraction, settings.static_regularization_constant = step, regularisation
        found = clarabel.DefaultSolver(*program, settings).solve()
        if found.status in _PROVED:
            return np.array(found.x[: len(weight)])
    return None
