"""One sparse factorisation of the intact network, made to serve in any outage state.

With B = L D Lᵀ, a removed branch is cancelled by a pair of injections at its ends (the compensation method). Each
pair's image under L⁻¹ lies on a short path of the elimination tree, so a state with several branches out still costs
one forward and one backward sweep.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridrisk.pipeline.arrays import Floats, Ints, Records, record
from gridrisk.pipeline.jit import LANES, inner, subtract_lanes
from gridrisk.pipeline.networks.factorisation import DcFactorisation
from gridrisk.pipeline.networks.grid import Grid

MOST_REMOVED = 512
_MOST_STEPS_KEPT = 2**22
_SMALLEST_PIVOT = 1e-7

# A position: 1 / D, its parent in the elimination tree, and its column of L as `forward[first:last]`.
NODE = record(floats="inverse scratch", ints="parent", indices="first last")
# A bus: 1 / D at its position, and the injection that stands for the phase shifters.
FEED = record(floats="inverse shift_mw", indices="at")
ENTRY = record(floats="value", indices="target source")
STEP = record(floats="value", indices="at")
# A row of `Factors.step`: whose path it holds, and its length. The other fields serve a branch that is removed.
PATH = record(floats="scale injection", ints="branch steps pivot")


class Factors(NamedTuple):
    node: Records
    feed: Records
    forward: Records  # of D⁻¹ L D, so that injections divided by D need no scaling between the sweeps
    backward: Records  # of Lᵀ
    angle: Floats  # by position
    lanes: Floats  # positions × LANES: room for several solves at once
    path: Records  # first those of the state's removed branches, and from `len(coupling)` on those kept for reuse
    step: Records  # paths × steps
    coupling: Floats  # LU factors of the compensation equations


def no_factors() -> Factors:
    return _factors(np.zeros(0, NODE), np.zeros(0, FEED), np.zeros(0, ENTRY), np.zeros(0, ENTRY), 0, 1)


def _factors(node: Records, feed: Records, forward: Records, backward: Records, branches: int, steps: int) -> Factors:
    most = min(branches, MOST_REMOVED)
    path = np.zeros(most + min(branches, max(_MOST_STEPS_KEPT // steps, 1)), PATH)
    path["branch"] = -1
    room = np.zeros(len(node)), _aligned_lanes(len(node)), path, np.zeros((len(path), steps), STEP)
    return Factors(node, feed, forward, backward, *room, np.zeros((most, most)))


def _aligned_lanes(rows: int) -> Floats:
    """Each row is one line of the processor's cache."""
    room = np.zeros((rows + 1) * LANES)
    first = -room.ctypes.data // room.itemsize % LANES
    return room[first : first + rows * LANES].reshape(rows, LANES)


def build_factors(grid: Grid, factorisation: DcFactorisation) -> Factors:
    """The factorisation as compiled code sees it. Also sets the positions of the grid's branches."""
    lu, buses, branch = factorisation.lu, len(grid.bus), grid.branch
    position, diagonal = lu.perm_c, lu.U.diagonal()
    branch["start_at"] = grid.watch["start_at"] = position[branch["start"]]
    branch["end_at"] = grid.watch["end_at"] = position[branch["end"]]
    parent = _elimination_tree(buses, position[branch["start"]], position[branch["end"]])
    height, depth = _levels(parent)
    lower = sparse.tril(lu.L, -1).tocoo()
    lower.eliminate_zeros()
    # Entries go by levels of the tree, so that neighbours in a sweep seldom wait for each other.
    forward = _entries(lower.data * diagonal[lower.col] / diagonal[lower.row], lower.row, lower.col, height)
    backward = _entries(lower.data, lower.col, lower.row, depth)
    node = np.zeros(buses, NODE)
    node["parent"] = parent
    node["inverse"] = 1 / diagonal
    column, first, count = np.unique(forward["source"], return_index=True, return_counts=True)
    node["first"][column], node["last"][column] = first, first + count
    feed = np.zeros(buses, FEED)
    feed["at"] = position
    feed["inverse"] = node["inverse"][position]
    feed["shift_mw"] = factorisation.shift_injection_mw
    return _factors(node, feed, forward, backward, len(branch), 2 * int(depth.max()))


def _elimination_tree(size: int, start: Ints, end: Ints) -> list[int]:
    """Each position's parent, by Liu's algorithm. A root's is `size`."""
    parent, ancestor = [size] * size, [size] * size
    for high, low in sorted(zip(np.maximum(start, end).tolist(), np.minimum(start, end).tolist(), strict=True)):
        while low < high:
            if ancestor[low] == size:
                parent[low] = high
            ancestor[low], low = high, ancestor[low]
    return parent


def _levels(parent: list[int]) -> tuple[Ints, Ints]:
    """How far each position is from its farthest leaf, and from its root."""
    height, depth = [0] * (len(parent) + 1), [0] * (len(parent) + 1)
    for low, high in enumerate(reversed(range(len(parent)))):
        height[parent[low]] = max(height[parent[low]], height[low] + 1)
        depth[high] = depth[parent[high]] + 1
    return np.array(height), np.array(depth)


def _entries(value: Floats, target: Ints, source: Ints, level: Ints) -> Records:
    entries = np.zeros(len(value), ENTRY)
    entries["value"], entries["target"], entries["source"] = value, target, source
    return entries[np.lexsort((target, source, level[source]))]


@inner
def _climb(node: Records, forward: Records, step: Records, start: int, end: int) -> int:
    """`step` becomes L⁻¹ times a unit transfer between two positions. Gives its length."""
    steps = 0
    node[start].scratch += node[start].inverse
    node[end].scratch -= node[end].inverse
    while min(start, end) < len(node):
        at = min(start, end)
        value = node[at].scratch
        node[at].scratch = 0.0
        step[steps].at, step[steps].value = at, value / node[at].inverse
        steps += 1
        for p in range(node[at].first, node[at].last):
            node[forward[p].target].scratch -= forward[p].value * value
        if start == at:
            start = node[at].parent
        if end == at:
            end = node[at].parent
    return steps


@inner
def path_of(branch: Records, factors: Factors, k: int) -> int:
    """The number of a path that holds L⁻¹ times a unit transfer across a branch, until the next call."""
    first = len(factors.coupling)
    slot = first + k % (len(factors.path) - first)
    path = factors.path[slot]
    if path.branch != k:
        path.branch = k
        path.steps = _climb(factors.node, factors.forward, factors.step[slot], branch[k].start_at, branch[k].end_at)
    return slot


@inner
def _eliminate(matrix: Floats, removed: Records, size: int) -> bool:
    for i in range(size):
        best = i
        for j in range(i + 1, size):
            if abs(matrix[j, i]) > abs(matrix[best, i]):
                best = j
        removed[i].pivot = best
        for k in range(size):
            matrix[i, k], matrix[best, k] = matrix[best, k], matrix[i, k]
        if abs(matrix[i, i]) < _SMALLEST_PIVOT:
            return False
        for j in range(i + 1, size):
            matrix[j, i] /= matrix[i, i]
            for k in range(i + 1, size):
                matrix[j, k] -= matrix[j, i] * matrix[i, k]
    return True


@inner
def remove_branches(branch: Records, factors: Factors, out: Ints) -> bool:
    """Prepare the compensation for these branches. False if it would not be accurate."""
    node, removed, step, coupling = factors.node, factors.path, factors.step, factors.coupling
    if len(out) > len(coupling):
        return False
    for i in range(len(out)):
        mw_per_rad = branch[out[i]].mw_per_rad
        slot = path_of(branch, factors, out[i])
        path = step[slot, : factors.path[slot].steps]
        removed[i].branch, removed[i].steps = out[i], len(path)
        removed[i].scale = np.sqrt(abs(mw_per_rad))
        for s in range(len(path)):
            step[i, s].at, step[i, s].value = path[s].at, path[s].value
            node[path[s].at].scratch = path[s].value * node[path[s].at].inverse
        for j in range(i + 1):
            transfer = 0.0
            for s in range(removed[j].steps):
                transfer += step[j, s].value * node[step[j, s].at].scratch
            coupling[i, j] = coupling[j, i] = -transfer * removed[i].scale * removed[j].scale
        coupling[i, i] += 1.0 if mw_per_rad > 0 else -1.0
        for s in range(len(path)):
            node[path[s].at].scratch = 0.0
    return _eliminate(coupling, removed, len(out))


@inner
def compensate(branch: Records, factors: Factors, count: int, vector: Floats, shifts: float) -> None:
    """Between the sweeps: add the injections that make each removed branch carry just what is injected across it.

    `shifts` is 1 for a load flow, and 0 for a change in one.
    """
    node, removed, step, lu = factors.node, factors.path, factors.step, factors.coupling
    for i in range(count):
        angle = -shifts * branch[removed[i].branch].shift_rad
        for s in range(removed[i].steps):
            angle += step[i, s].value * vector[step[i, s].at]
        removed[i].injection = angle * removed[i].scale
    for i in range(count):
        other = removed[removed[i].pivot]
        removed[i].injection, other.injection = other.injection, removed[i].injection
        for j in range(i):
            removed[i].injection -= lu[i, j] * removed[j].injection
    for i in range(count - 1, -1, -1):
        for j in range(i + 1, count):
            removed[i].injection -= lu[i, j] * removed[j].injection
        removed[i].injection /= lu[i, i]
        injection = removed[i].injection * removed[i].scale
        for s in range(removed[i].steps):
            vector[step[i, s].at] += injection * step[i, s].value * node[step[i, s].at].inverse


@inner
def sweep_vector(entries: Records, vector: Floats) -> None:
    for p in range(len(entries)):
        vector[entries[p].target] -= entries[p].value * vector[entries[p].source]


@inner
def sweep_lanes(entries: Records, lanes: Floats) -> None:
    for p in range(len(entries)):
        subtract_lanes(lanes, entries[p].target, entries[p].value, entries[p].source)
