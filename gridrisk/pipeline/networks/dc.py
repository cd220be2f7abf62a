"""DC power flow in any outage state, from one sparse factorisation of the intact network.

With B = L D Lᵀ, a removed branch is cancelled by a pair of injections at its ends (the compensation method). Each
pair's image under L⁻¹ lies on a short path of the elimination tree, so a state with several branches out still costs
one forward and one backward sweep.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridrisk.pipeline.arrays import Floats, Ints, Records, record
from gridrisk.pipeline.jit import inlined, inner
from gridrisk.pipeline.networks.factorisation import DcFactorisation
from gridrisk.pipeline.networks.grid import Grid

MOST_REMOVED = 512
_SMALLEST_PIVOT = 1e-7

# A position: its parent in the elimination tree, its column of L as `forward[first:last]`, 1 / D, and the injection
# that stands for the phase shifters.
NODE = record(floats="inverse shift_mw scratch", ints="parent", indices="first last")
ENTRY = record(floats="value", indices="target source")
STEP = record(floats="value", indices="at")
REMOVED = record(floats="scale injection", ints="steps branch pivot")


class Factors(NamedTuple):
    node: Records
    forward: Records
    backward: Records
    vector: Floats  # by position: injections in, angles out
    removed: Records
    path: Records  # removed × steps
    coupling: Floats  # LU factors of the compensation equations


def no_factors() -> Factors:
    return _factors(np.zeros(0, NODE), np.zeros(0, ENTRY), np.zeros(0, ENTRY), 0, 0)


def _factors(node: Records, forward: Records, backward: Records, most: int, steps: int) -> Factors:
    room = np.zeros(most, REMOVED), np.zeros((most, steps), STEP), np.zeros((most, most))
    return Factors(node, forward, backward, np.zeros(len(node)), *room)


def build_factors(grid: Grid, factorisation: DcFactorisation) -> Factors:
    """The factorisation as compiled code sees it. Also sets the positions of the grid's buses and branches."""
    lu = factorisation.lu
    bus, branch, position = grid.bus, grid.branch, lu.perm_c
    bus["position"], branch["start_at"], branch["end_at"] = position, position[branch["start"]], position[branch["end"]]
    parent = _elimination_tree(len(bus), position[branch["start"]], position[branch["end"]])
    height, depth = np.zeros(len(bus) + 1, np.int64), np.zeros(len(bus) + 1, np.int64)
    for low, high in zip(range(len(bus)), reversed(range(len(bus))), strict=True):
        height[parent[low]] = max(height[parent[low]], height[low] + 1)
        depth[high] = depth[parent[high]] + 1
    lower = sparse.tril(lu.L, -1).tocoo()
    lower.eliminate_zeros()
    # Entries go by levels of the tree, so that neighbours in a sweep seldom wait for each other.
    forward = _entries(lower.data, lower.row, lower.col, height)
    backward = _entries(lower.data, lower.col, lower.row, depth)
    node = np.zeros(len(bus), NODE)
    node["parent"], node["inverse"] = parent, 1 / lu.U.diagonal()
    node["shift_mw"][position] = factorisation.shift_injection_mw
    column, first, count = np.unique(forward["source"], return_index=True, return_counts=True)
    node["first"][column], node["last"][column] = first, first + count
    return _factors(node, forward, backward, min(len(branch), MOST_REMOVED), 2 * int(depth.max()))


def _elimination_tree(size: int, start: Ints, end: Ints) -> Ints:
    """Liu's algorithm. A root's parent is `size`."""
    parent, ancestor = [size] * size, [size] * size
    for high, low in sorted(zip(np.maximum(start, end).tolist(), np.minimum(start, end).tolist(), strict=True)):
        while low < high:
            if ancestor[low] == size:
                parent[low] = high
            ancestor[low], low = high, ancestor[low]
    return np.array(parent, np.int64)


def _entries(value: Floats, target: Ints, source: Ints, level: Ints) -> Records:
    entries = np.zeros(len(value), ENTRY)
    entries["value"], entries["target"], entries["source"] = value, target, source
    return entries[np.lexsort((target, source, level[source]))]


@inner
def _climb(factors: Factors, i: int, start: int, end: int) -> None:
    """Path `i` becomes L⁻¹ times a unit transfer between two positions."""
    node, forward, steps = factors.node, factors.forward, 0
    node[start].scratch, node[end].scratch = 1.0, -1.0
    while min(start, end) < len(node):
        at = min(start, end)
        value, node[at].scratch = node[at].scratch, 0.0
        factors.path[i, steps].at, factors.path[i, steps].value = at, value
        steps += 1
        for p in range(node[at].first, node[at].last):
            node[forward[p].target].scratch -= forward[p].value * value
        if start == at:
            start = node[at].parent
        if end == at:
            end = node[at].parent
    factors.removed[i].steps = steps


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
def remove_branches(grid: Grid, factors: Factors, out: Ints) -> bool:
    """Prepare the compensation for this state. False if it would not be accurate."""
    count, node, removed, path = grid.now[0].removed, factors.node, factors.removed, factors.path
    if count > len(removed):
        return False
    for i in range(count):
        branch = grid.branch[out[i]]
        removed[i].branch, removed[i].scale = out[i], np.sqrt(abs(branch.mw_per_rad))
        _climb(factors, i, branch.start_at, branch.end_at)
        for s in range(removed[i].steps):
            node[path[i, s].at].scratch = path[i, s].value * node[path[i, s].at].inverse
        for j in range(i + 1):
            transfer = 0.0
            for s in range(removed[j].steps):
                transfer += path[j, s].value * node[path[j, s].at].scratch
            factors.coupling[i, j] = factors.coupling[j, i] = -transfer * removed[i].scale * removed[j].scale
        factors.coupling[i, i] += 1.0 if branch.mw_per_rad > 0 else -1.0
        for s in range(removed[i].steps):
            node[path[i, s].at].scratch = 0.0
    return _eliminate(factors.coupling, removed, count)


@inner
def _compensate(grid: Grid, factors: Factors, shifts: float) -> None:
    """Add the injections that make each removed branch carry just what is injected across it."""
    count, node, vector = grid.now[0].removed, factors.node, factors.vector
    removed, path, lu = factors.removed, factors.path, factors.coupling
    for i in range(count):
        angle = -shifts * grid.branch[removed[i].branch].shift_rad
        for s in range(removed[i].steps):
            angle += path[i, s].value * vector[path[i, s].at]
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
            vector[path[i, s].at] += injection * path[i, s].value * node[path[i, s].at].inverse


@inner
def _sweep(entries: Records, vector: Floats) -> None:
    for p in range(len(entries)):
        vector[entries[p].target] -= entries[p].value * vector[entries[p].source]


@inner
def _solve(grid: Grid, factors: Factors, shifts: float) -> None:
    vector = factors.vector
    _sweep(factors.forward, vector)
    for at in range(len(vector)):
        vector[at] *= factors.node[at].inverse
    if grid.now[0].removed:
        _compensate(grid, factors, shifts)
    _sweep(factors.backward, vector)


@inlined
def flow_mw(branches: Records, k: int, angle: Floats) -> float:
    branch = branches[k]
    return branch.mw_per_rad * (angle[branch.start_at] - angle[branch.end_at] - branch.shift_rad) + branch.forced_mw


@inner
def island_of(grid: Grid, k: int) -> int:
    """That of a branch, or of an interface's members that are in service: -1 if they lie in several."""
    island, members = grid.bus[grid.branch[k].start].island, 0
    for m in range(len(grid.member) if k >= grid.now[0].first_limit else 0):
        branch = grid.branch[grid.member[m].branch]
        if grid.member[m].interface == k and not branch.is_out:
            if members and grid.bus[branch.start].island != island:
                return -1
            island, members = grid.bus[branch.start].island, members + 1
    return island


@inner
def find_overloads(grid: Grid, factors: Factors, tolerance_mw: float) -> None:
    """List the branches and interfaces that the present output and shed would overload."""
    now, angle, branches, cuts = grid.now[0], factors.vector, grid.branch, 0
    for bus in grid.bus:
        angle[bus.position] = bus.output_mw + bus.shed_mw - bus.load_mw + factors.node[bus.position].shift_mw
    for s in range(now.stores):
        angle[grid.bus[grid.store[s].bus].position] += grid.store[s].given_mw - grid.store[s].drawn_mw
    for k in range(now.first_limit if now.links else 0):
        angle[branches[k].start_at] -= branches[k].forced_mw
        angle[branches[k].end_at] += branches[k].forced_mw
    _solve(grid, factors, 1.0)
    for k in range(now.first_limit, len(branches)):
        branches[k].forced_mw = 0.0
    for member in grid.member:
        if not branches[member.branch].is_out:
            branches[member.interface].forced_mw += member.weight * flow_mw(branches, member.branch, angle)
    for k in range(len(branches)):
        branch, mw = branches[k], flow_mw(branches, k, angle)
        if not (branch.low_mw - tolerance_mw <= mw <= branch.high_mw + tolerance_mw or branch.is_out):
            cut = grid.cut[cuts]
            cut.item, cut.sign = k, 1.0 if mw > branch.high_mw else -1.0
            cut.excess_mw = max(mw - branch.high_mw, branch.low_mw - mw)
            cuts += 1
    for c in range(cuts):
        grid.cut[c].island = island_of(grid, grid.cut[c].item)
    now.cuts = cuts


@inner
def ptdf_row(grid: Grid, factors: Factors, k: int, sign: float) -> None:
    """`factors.vector` becomes the rise in `k`'s flow, times `sign`, for one more MW at each position."""
    vector, branch = factors.vector, grid.branch[k]
    for at in range(len(vector)):
        vector[at] = 0.0
    vector[branch.start_at], vector[branch.end_at] = sign * branch.mw_per_rad, -sign * branch.mw_per_rad
    for member in grid.member:
        branch = grid.branch[member.branch]
        if member.interface == k and not branch.is_out:
            vector[branch.start_at] += sign * member.weight * branch.mw_per_rad
            vector[branch.end_at] -= sign * member.weight * branch.mw_per_rad
    _solve(grid, factors, 0.0)


@inner
def link_factor(grid: Grid, factors: Factors, k: int, sign: float, link: int) -> float:
    """After `ptdf_row`: the rise in the same flow for one more MW forced over a link."""
    own = 1.0 if link == k else 0.0
    for member in grid.member:
        if member.interface == k and member.branch == link:
            own = member.weight
    return factors.vector[grid.branch[link].end_at] - factors.vector[grid.branch[link].start_at] + sign * own
