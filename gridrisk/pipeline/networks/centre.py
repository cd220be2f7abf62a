"""A dispatch at peak load that keeps flows far from their limits, so that most states need nothing more than it.

Its quality only decides how often the dearer tiers are needed, never an answer.
"""

import numpy as np
from scipy import optimize

from gridrisk.pipeline.arrays import Floats
from gridrisk.pipeline.networks.factorisation import DcFactorisation
from gridrisk.pipeline.networks.grid import Grid

_COMFORTABLE = 0.5
_ITERATIONS = 100


def centred_dispatch(grid: Grid, load_flow: DcFactorisation, demand_mw: Floats) -> Floats:
    """Output by bus. `demand_mw` is negative where a bus injects."""
    branch, island = grid.branch, grid.bus["island"]
    load_mw, supply_mw = demand_mw.clip(min=0), grid.bus["top_mw"] - demand_mw.clip(max=0)
    source = np.flatnonzero(supply_mw > 0)
    if not len(source) or not len(branch):
        return supply_mw
    high_mw, home, islands = supply_mw[source], island[source], island.max() + 1
    island_load_mw, island_supply_mw = np.bincount(island, load_mw), np.bincount(home, high_mw, islands)
    served_mw = np.minimum(island_load_mw, island_supply_mw)
    fixed_mw = -load_mw * (served_mw / island_load_mw.clip(min=1e-9))[island]
    ratings = np.stack([branch["rating_mw"], branch["reverse_mw"]]).clip(min=1e-3)
    slack_share, scale, transposed = (
        high_mw / island_supply_mw[home],
        np.sqrt(high_mw * high_mw.mean()),
        load_flow.flow_per_rad.T.tocsr(),
    )

    def balanced(mw: Floats) -> Floats:
        return mw + slack_share * (served_mw - np.bincount(home, mw, islands))[home]

    def strain(scaled: Floats) -> tuple[float, Floats]:
        output_mw, injection_mw = balanced(scaled * scale), fixed_mw.copy()
        injection_mw[source] += output_mw
        flow_mw = load_flow.flows_mw(injection_mw)
        rating_mw = np.where(flow_mw > 0, *ratings)
        value, slope = _penalty(np.abs(flow_mw) / rating_mw)
        gradient = load_flow.lu.solve(transposed @ (slope * np.sign(flow_mw) / rating_mw))[source]
        gradient -= np.bincount(home, gradient * slack_share, islands)[home]
        # Without this, the distributed slack could push outputs past their bounds.
        off_mw = scaled * scale - output_mw
        value += float(off_mw @ (off_mw / scale**2))
        gradient += 2 * np.bincount(home, off_mw * slack_share / scale**2, islands)[home]
        return value, gradient * scale

    start, bounds = balanced(np.zeros(len(source))) / scale, optimize.Bounds(0.0, high_mw / scale)
    best = optimize.minimize(
        strain, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"maxiter": _ITERATIONS}
    )
    centre_mw = np.zeros(len(load_mw))
    centre_mw[source] = np.nan_to_num(balanced(best.x * scale)).clip(0, high_mw)
    return centre_mw


def _penalty(loading: Floats) -> tuple[float, Floats]:
    """Steep near the limit, and only quadratic beyond it, so that a hopeless branch does not drown the rest."""
    strain = (loading - _COMFORTABLE).clip(min=0) / (1 - _COMFORTABLE)
    within, beyond = strain.clip(max=1), (strain - 1).clip(min=0)
    value = (within**2) ** 2 + 4 * beyond + 6 * beyond**2
    return float(value.sum()), (4 * within**2 * within + 12 * beyond) / (1 - _COMFORTABLE)
