"""The joint distribution of the generation that is out and a line's overload (Preston et al., steps 12 to 15).

As in the paper, the units whose outage raises the flow come first, so that from then on a state that has fallen within
the rating can be dropped. Unlike the paper's, a cell keeps the centre of its probability instead of spreading it over
four nodes. So a state that is alone in its cell stays exact, and the tails do not swell with every unit.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints
from gridrisk.pipeline.jit import inner, kernel
from .distribution import BEYOND_GRID
from .shifts import NO_SHIFT_MW, Shifts


@dataclass(frozen=True)
class OverloadedStates:
    """One entry for each cell in which the line is overloaded."""

    probability: Floats
    outage_mw: Floats
    overload_mw: Floats


class _Cells(NamedTuple):
    columns: int  # of outage, from 0
    columns_per_mw: float
    cut_mw: Floats  # rising outages at which a column is divided, then infinity
    cuts_before: Ints  # by column
    rows: int  # of overload, from `low_mw`
    rows_per_mw: float
    low_mw: float
    negligible: float


def overloaded_states(
    outages: Shifts, flow: Shifts, top_overload_mw: float, cut_mw: Floats, grid_steps: int, least_probability: float
) -> OverloadedStates:
    """Convolve `outages` and `flow`, which have the same states. `top_overload_mw` is negative within the rating.

    No cell spans one of the rising outages `cut_mw`. With cuts where the load levels start to go short, a likely state
    that just meets its load is not averaged with one that does not.
    """
    negligible = least_probability * BEYOND_GRID
    down_mw, up_mw = flow.window_mw(negligible)
    low_mw = max(top_overload_mw + down_mw, min(top_overload_mw, 0.0))
    width_mw = max(outages.reach_mw(negligible), NO_SHIFT_MW)
    height_mw = max(top_overload_mw + up_mw - low_mw, NO_SHIFT_MW)
    columns, rows = grid_steps // 4, grid_steps // 24
    cuts_before = np.searchsorted(cut_mw, np.arange(columns) * width_mw / columns)
    cells = _Cells(
        columns, columns / width_mw, np.r_[cut_mw, np.inf], cuts_before, rows, rows / height_mw, low_mw, negligible
    )
    # Within each kind the small units come first, so that few cells are in use for as long as possible.
    order = np.lexsort((outages.furthest_mw, flow.furthest_mw <= 0))
    outages, flow = outages.of_units(order), flow.of_units(order)
    rise_mw = flow.furthest_mw.clip(min=0)
    later_rise_mw = rise_mw.sum() - np.cumsum(rise_mw)
    states = _convolve(cells, top_overload_mw, flow.start, flow.probability, outages.mw, flow.mw, later_rise_mw)
    return OverloadedStates(*states[states[:, 2] > 0].T.copy())


@kernel
def _convolve(
    cells: _Cells,
    top_overload_mw: float,
    start: Ints,
    probability: Floats,
    outage_mw: Floats,
    flow_mw: Floats,
    later_rise_mw: Floats,
) -> Floats:
    """Apply equation 9, and return a row of probability, outage and overload for each cell in use."""
    size = (cells.columns + len(cells.cut_mw)) * cells.rows
    row_of_cell, states, before = np.zeros(size, np.int64), np.zeros((size + 1, 3)), np.zeros((size + 1, 3))
    # Row 0 is left empty, so that 0 can mean a cell that is not in use.
    count = _add(cells, row_of_cell, states, 0, 1.0, 0.0, top_overload_mw)
    for unit in range(len(start) - 1):
        if start[unit + 1] - start[unit] == 1:
            continue
        old_count = count
        for i in range(1, old_count + 1):
            before[i, 0], before[i, 1], before[i, 2] = states[i, 0], states[i, 1], states[i, 2]
            states[i, 0] *= probability[start[unit]]
        for state in range(start[unit] + 1, start[unit + 1]):
            for i in range(1, old_count + 1):
                mass, overload_mw = before[i, 0] * probability[state], before[i, 2] + flow_mw[state]
                if mass > cells.negligible and overload_mw + later_rise_mw[unit] > 0:
                    count = _add(cells, row_of_cell, states, count, mass, before[i, 1] + outage_mw[state], overload_mw)
    return states[1 : count + 1]


@inner
def _add(
    cells: _Cells, row_of_cell: Ints, states: Floats, count: int, mass: float, outage_mw: float, overload_mw: float
) -> int:
    column = int(min(outage_mw * cells.columns_per_mw, cells.columns - 1.0))
    row = int(min(max((overload_mw - cells.low_mw) * cells.rows_per_mw, 0.0), cells.rows - 1.0))
    cuts = cells.cuts_before[column]
    while cells.cut_mw[cuts] < outage_mw:
        cuts += 1
    cell = (column + cuts) * cells.rows + row
    if row_of_cell[cell] == 0:
        count += 1
        row_of_cell[cell] = count
    i = row_of_cell[cell]
    states[i, 0] += mass
    part = mass / states[i, 0]
    states[i, 1] += part * (outage_mw - states[i, 1])
    states[i, 2] += part * (overload_mw - states[i, 2])
    return count
