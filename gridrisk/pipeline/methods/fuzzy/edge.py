"""Where a shortfall ends, as loads are narrowed or a reinforcement grows."""

from collections.abc import Callable

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints
from gridrisk.pipeline.case.model import LOSS_MW

_NARROWEST = 1e-9
_MOST_STEPS = 200
_FLAT = 1e-100


def find_edge(shortfall: Callable[[Ints, Floats], Floats], low: Floats, at_low: Floats, limit: float) -> Floats:
    """For each row, the least x at which `shortfall(rows, x)` is gone; infinite if it is still there at `limit`.

    A shortfall is convex and piecewise linear in x. So the line through two points that both have one never passes the
    edge, and lands on it once they lie on the last piece: each solve is one step of the parametric program.
    """
    low, at_low, high = np.array(low, float), np.array(at_low, float), np.full(len(low), limit)
    slope, rows = np.zeros(len(low)), np.arange(len(low))
    for _ in range(_MOST_STEPS):
        if not len(rows):
            break
        width, reach = high[rows] - low[rows], at_low[rows] / slope[rows].clip(min=_FLAT)
        # A line that passes `high` makes it suspect: the search may since have found a corner that it missed there.
        step = np.where(slope[rows] > 0, np.minimum(reach, width), width / 16)
        found = shortfall(rows, low[rows] + step)
        gone = found <= LOSS_MW
        high[rows] = np.where(gone, low[rows] + step, np.where(step < width, high[rows], limit))
        slope[rows] = np.where(gone, 0.0, ((at_low[rows] - found) / step).clip(min=_FLAT))
        low[rows], at_low[rows] = np.where(gone, low[rows], low[rows] + step), np.where(gone, at_low[rows], found)
        narrow = high[rows] - low[rows] <= _NARROWEST * (1 + high[rows])
        high[rows[narrow & ~gone & (step == width)]] = np.inf
        rows = rows[~narrow & ~(gone & (reach <= width * (1 + 1e-6)))]
    return high
