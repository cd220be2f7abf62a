"""The transport model's limits: a maximal flow finds the pockets of load that cannot be supplied."""

from typing import NamedTuple

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints, Records, record, starts
from gridrisk.pipeline.jit import inner
from gridrisk.pipeline.networks.dc import flow_mw
from gridrisk.pipeline.networks.grid import LOAD, SHED, SUPPLY, Grid

_NOTHING_MW = 1e-10
_UNLIMITED_MW = 1e6
FREE, SEEN, STUCK = -1, -2, -3

# spare_mw: supply left, or below zero demand unmet. pocket: a cut's number, or one of the marks above.
# The arcs into a bus are `arc[first:last]`; `by` is the one on which a search reached it.
GRAPH_NODE = record(floats="spare_mw", ints="pocket by first last")
ARC = record(floats="sign", ints="branch source target")


class FlowGraph(NamedTuple):
    node: Records
    arc: Records
    queue: Ints


def guide_mw_per_rad(grid: Grid, reactance_pu: Floats) -> Floats:
    """Susceptances for a load flow that tends to stay within the ratings: the branches' own, or else by rating."""
    ratings_mw = (grid.branch["rating_mw"] + grid.branch["reverse_mw"]).clip(max=_UNLIMITED_MW)
    guide = 1 / np.abs(reactance_pu) if (np.abs(reactance_pu) > 0).all() else ratings_mw
    return 1e3 * (guide / np.median(guide)).clip(1e-3, 1e3)


def build_flow_graph(grid: Grid) -> FlowGraph:
    start, end, count = grid.branch["start"], grid.branch["end"], len(grid.branch)
    arc = np.zeros(2 * count, ARC)
    arc["branch"], arc["sign"] = np.tile(np.arange(count), 2), np.repeat([1.0, -1.0], count)
    arc["source"], arc["target"] = np.r_[start, end], np.r_[end, start]
    first = starts(np.bincount(arc["target"], minlength=len(grid.bus)))
    node = np.zeros(len(grid.bus), GRAPH_NODE)
    node["first"], node["last"] = first[:-1], first[1:]
    return FlowGraph(node, arc[np.argsort(arc["target"], kind="stable")], np.zeros(len(node), np.int64))


@inner
def _room_mw(branch: Records, arc: Records, a: int) -> float:
    on = branch[arc[a].branch]
    return on.high_mw - on.flow_mw if arc[a].sign > 0 else on.flow_mw - on.low_mw


@inner
def _send(branch: Records, node: Records, arc: Records, source: int, sink: int) -> None:
    """As much as fits along the search's path."""
    mw, b = min(node[source].spare_mw, -node[sink].spare_mw), source
    while b != sink:
        mw, b = min(mw, _room_mw(branch, arc, node[b].by)), arc[node[b].by].target
    b = source
    while b != sink:
        by = arc[node[b].by]
        branch[by.branch].flow_mw += by.sign * mw
        b = by.target
    node[source].spare_mw -= mw
    node[sink].spare_mw += mw


@inner
def _draw(branch: Records, graph: FlowGraph, sink: int) -> None:
    """One breadth-first search for supply, until a path fills. If it finds none, all that it reached is stuck."""
    node, arc, queue = graph
    queue[0], node[sink].pocket = sink, SEEN
    head, tail, found, is_over = 0, 1, False, False
    while head < tail and not is_over:
        for a in range(node[queue[head]].first, node[queue[head]].last):
            b = arc[a].source
            if node[b].pocket == FREE and _room_mw(branch, arc, a) > _NOTHING_MW:
                queue[tail], node[b].pocket, node[b].by = b, SEEN, a
                tail += 1
                if node[b].spare_mw > _NOTHING_MW:
                    _send(branch, node, arc, b, sink)
                    found = True
                    is_over |= node[b].spare_mw > _NOTHING_MW or node[sink].spare_mw >= -_NOTHING_MW
        head += 1
    for i in range(tail):
        node[queue[i]].pocket = FREE if found else STUCK


@inner
def _gather(branch: Records, graph: FlowGraph, seed: int) -> float:
    """Label the stuck buses that are joined to `seed`, and give their unmet demand."""
    node, arc, queue = graph
    queue[0], node[seed].pocket = seed, seed
    head, tail, unmet_mw = 0, 1, 0.0
    while head < tail:
        unmet_mw -= node[queue[head]].spare_mw
        for a in range(node[queue[head]].first, node[queue[head]].last):
            b = arc[a].source
            if node[b].pocket == STUCK and not branch[arc[a].branch].is_out:
                queue[tail], node[b].pocket = b, seed
                tail += 1
        head += 1
    return unmet_mw


@inner
def find_pockets(grid: Grid, graph: FlowGraph, angle: Floats, tolerance_mw: float) -> None:
    """List the sets of buses that must shed more than they do, however the generators are run.

    Any flow within the ratings will do to start from. If the state has a load flow, with this `angle`, little is left.
    """
    now, bus, node = grid.now[0], grid.bus, graph.node
    for b in range(len(bus)):
        node[b].spare_mw, node[b].pocket = grid.mw[SUPPLY, b] + grid.mw[SHED, b] - grid.mw[LOAD, b], FREE
    for s in range(now.stores):
        node[grid.store[s].bus].spare_mw += grid.store[s].given_mw - grid.store[s].drawn_mw
    for k in range(len(grid.branch)):
        branch = grid.branch[k]
        branch.flow_mw = 0.0
        if now.has_load_flow:
            branch.flow_mw = min(max(flow_mw(grid.branch, k, angle), branch.low_mw), branch.high_mw)
            node[branch.start].spare_mw -= branch.flow_mw
            node[branch.end].spare_mw += branch.flow_mw
    for b in range(len(bus)):
        while node[b].spare_mw < -_NOTHING_MW and node[b].pocket == FREE:
            _draw(grid.branch, graph, b)
    now.cuts = 0
    for b in range(len(bus)):
        if node[b].pocket == STUCK:
            cut = grid.cut[now.cuts]
            cut.item, cut.island, cut.excess_mw = b, bus[b].island, _gather(grid.branch, graph, b)
            if cut.excess_mw > tolerance_mw:
                now.cuts += 1
