"""One outage state at hundreds of load levels: proves at once most of those at which it sheds nothing.

The flows of the first dispatch are linear in a few weights: one for each column of the load table, and two for each
island's generators. So a load flow for each weight stands for all levels, and a box around the weights of similar
levels clears most branches for all of them.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from gridrisk.pipeline.arrays import Bools, Floats, Ints, gather, owners, ratio
from gridrisk.pipeline.networks.evaluate import SolverArrays, StateBatch
from gridrisk.pipeline.networks.factorisation import DcFactorisation
from gridrisk.pipeline.networks.grid import CENTRE, DC

# Below either, solving each level is quicker than factorising the state's own network.
_FEWEST_LEVELS = 300
_FEWEST_BUS_LEVELS = 300_000
_MOST_WEIGHTS = 100
_LEVELS_IN_A_BOX = 1024


def served_rows(arrays: SolverArrays, batch: StateBatch) -> Bools:
    """By row: True if it is proved to shed nothing. It looks only at long stretches of rows with the same outages."""
    grid, served = arrays.grid, np.zeros(len(batch.level), bool)
    fewest = max(_FEWEST_LEVELS, _FEWEST_BUS_LEVELS // len(grid.bus))
    is_plain_dc = grid.now[0]["kind"] == DC and not grid.now[0]["links"] and not len(grid.member)
    if is_plain_dc and min(len(served), len(arrays.conditions.level)) >= fewest:
        for first, last in _stretches(batch, arrays.conditions.level["epoch"][batch.level], fewest):
            served[first:last] = _served_levels(arrays, _fractions(arrays, batch, first), batch.level[first:last])
    return served


def _stretches(batch: StateBatch, epoch: Ints, fewest: int) -> Ints:
    """The first and the end of each stretch of at least `fewest` rows that have one state and one calendar."""

    def long_ones(goes_on: Bools) -> Ints:
        edge = np.r_[0, np.flatnonzero(~goes_on) + 1, len(epoch)]
        return np.column_stack([edge[:-1], edge[1:]])[np.diff(edge) >= fewest]

    goes_on = (np.diff(np.diff(batch.start)[batch.which]) == 0) & (np.diff(epoch) == 0)
    if len(long_ones(goes_on)):
        row = np.flatnonzero(goes_on)
        start, one = gather(batch.start, batch.which[row])
        other = gather(batch.start, batch.which[row + 1])[1]
        differs = (batch.component[one] != batch.component[other]) | (batch.fraction[one] != batch.fraction[other])
        goes_on[row[owners(start)[differs]]] = False
    return long_ones(goes_on)


def _fractions(arrays: SolverArrays, batch: StateBatch, row: int) -> Floats:
    """Each component's part of its capacity, with the calendar applied."""
    conditions, out = arrays.conditions, slice(*batch.start[batch.which[row] :][:2])
    fraction = conditions.component["top"].copy()
    fraction[batch.component[out]] = batch.fraction[out]
    if len(conditions.planned):
        fraction[conditions.planned] *= conditions.planned_factor[conditions.level["epoch"][batch.level[row]]]
    return fraction


def _served_levels(arrays: SolverArrays, fraction: Floats, levels: Ints) -> Bools:
    grid, conditions, buses = arrays.grid, arrays.conditions, len(arrays.grid.bus)
    component, level, columns = conditions.component, conditions.level[levels], conditions.series_mw.shape[1]
    is_unit = component["is_branch"] == 0
    is_line = ~is_unit & (component["place"] >= 0) & (fraction > 0)
    capacity_mw = np.bincount(component["place"][is_unit], (component["mw"] * fraction)[is_unit], buses)
    branch, part = grid.branch[component["place"][is_line]], fraction[is_line] / component["top"][is_line]
    joined = sparse.csr_array((np.ones(len(branch)), (branch["start"], branch["end"])), (buses, buses))
    islands, island = csgraph.connected_components(joined, directed=False)
    if columns + 2 * islands > _MOST_WEIGHTS:
        return np.zeros(len(levels), bool)
    try:
        load_flow = DcFactorisation(branch["start"], branch["end"], branch["mw_per_rad"], branch["shift_rad"], island)
    except np.linalg.LinAlgError:
        return np.zeros(len(levels), bool)
    if not load_flow.is_symmetric:  # only then was its accuracy checked
        return np.zeros(len(levels), bool)

    # What each bus injects for 1 MW of each weight: a column's load, an island's centre, and its headroom above that.
    centre_mw = np.minimum(capacity_mw, grid.mw[CENTRE])
    island_centre_mw = np.bincount(island, centre_mw)
    island_headroom_mw = np.bincount(island, capacity_mw - centre_mw)
    injection, bus = np.zeros((buses, columns + 2 * islands)), np.arange(buses)
    injection[bus, grid.bus["column"]] = -grid.bus["share"]
    injection[bus, columns + island] = ratio(centre_mw, island_centre_mw[island])
    injection[bus, columns + islands + island] = ratio(capacity_mw - centre_mw, island_headroom_mw[island])

    column_mw = conditions.series_mw[level["period"]] * level["factor"][:, None]
    need_mw = column_mw @ -(injection[:, :columns].T @ np.eye(islands)[island])
    kept_mw = np.minimum(need_mw, island_centre_mw)
    is_balanced = ((need_mw >= 0) & (need_mw - kept_mw <= island_headroom_mw)).all(axis=1)
    if not is_balanced.any():
        return is_balanced
    weights = np.column_stack([column_mw, kept_mw, need_mw - kept_mw])
    loop_mw = load_flow.flows_mw(np.zeros(buses))
    limits_mw = -branch["reverse_mw"] * part - loop_mw, branch["rating_mw"] * part - loop_mw
    flows = (load_flow.flow_per_rad @ load_flow.lu.solve(injection)).T
    boxes = np.array_split(weights, -(-len(weights) // _LEVELS_IN_A_BOX))
    return is_balanced & np.concatenate([_within_limits(box, flows, *limits_mw) for box in boxes])


def _within_limits(weights: Floats, flows: Floats, low_mw: Floats, high_mw: Floats) -> Bools:
    """By level. `weights` is levels × weights, and `flows` weights × branches. The box follows the principal axes."""
    mean = weights.mean(axis=0)
    off = weights - mean
    axes = np.linalg.eigh(off.T @ off)[1].T
    along = axes @ off.T
    least, most = along.min(axis=1), along.max(axis=1)
    middle_mw = (mean + (least + most) / 2 @ axes) @ flows
    reach_mw = (most - least) / 2 @ np.abs(axes @ flows)
    near = ~((low_mw <= middle_mw - reach_mw) & (middle_mw + reach_mw <= high_mw))
    flow_mw = flows[:, near].T @ weights.T
    return np.logical_and.reduce((low_mw[near, None] <= flow_mw) & (flow_mw <= high_mw[near, None]))
