"""A spanning forest of the intact grid, from which the islands of a state follow without a search."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from gridrisk.pipeline.arrays import Ints, Records, record
from gridrisk.pipeline.networks.grid import Grid
from gridrisk.pipeline.problem import Problem

# `bus` hangs on `parent` by `branch`, which is -1 for a root. What hangs on it follows it, up to the node `last`.
TREE_NODE = record(ints="branch last", indices="bus parent")

# loops: the exclusive or of a random label for each chord whose loop the branch lies on, so that the labels of
# branches that together split the grid cancel. below: for a bridge, the node that hangs on it; else -1.
# reduced is room to work in.
EDGE = np.dtype([("loops", np.int64), ("reduced", np.int64), ("below", np.int64)])


class Topology(NamedTuple):
    forest: Records  # depth first, and the largest island first
    edge: Records  # by branch
    chord: Any  # branches outside the forest
    out: Any  # branches out; the `removed` ones come first


def build_topology(problem: Problem, grid: Grid) -> Topology:
    start, end = grid.branch["start"].astype(np.int64), grid.branch["end"].astype(np.int64)
    forest = _spanning_forest(problem.case.islands(problem.live_branches), start, end)
    chord = np.setdiff1d(np.arange(len(start)), forest["branch"])
    place = np.argsort(forest["bus"])
    edge = _edges(forest, place, chord, np.stack([place[start], place[end]]))
    return Topology(forest, edge, chord.astype(np.uint32), np.zeros(len(start), np.int64))


def _spanning_forest(island: Ints, start: Ints, end: Ints) -> Records:
    """Each island's root is its bus with the most branches, which few outages cut off from the rest."""
    buses = len(island)
    by_degree = np.argsort(-np.bincount(np.r_[start, end], minlength=buses), kind="stable")
    root = by_degree[np.unique(island[by_degree], return_index=True)[1]]
    root = root[np.argsort(-np.bincount(island), kind="stable")]
    # One search covers every island, from an extra bus that is joined to the roots.
    ends = np.r_[start, np.full(len(root), buses)], np.r_[end, root]
    joined = sparse.coo_array((np.ones(len(ends[0])), ends), (buses + 1, buses + 1))
    parent = csgraph.breadth_first_order(joined.tocsr(), buses, directed=False)[1]
    hanging = np.full(buses, -1)
    for child, above in ((start, end), (end, start)):
        hangs = np.flatnonzero(parent[child] == above)
        hanging[child[hangs]] = hangs
    children: list[list[int]] = [[] for _ in range(buses + 1)]
    for bus, bus_above in enumerate(parent[:buses].tolist()):
        children[bus_above].append(bus)
    order, waiting = [], root[::-1].tolist()
    while waiting:
        order.append(waiting.pop())
        waiting += children[order[-1]]
    size = [1] * (buses + 1)
    for bus, bus_above in zip(order[::-1], parent[order[::-1]].tolist(), strict=True):
        size[bus_above] += size[bus]
    forest = np.zeros(buses, TREE_NODE)
    forest["bus"], forest["parent"], forest["branch"] = order, parent[order], hanging[order]
    forest["last"] = np.arange(buses) + np.array(size)[order]
    return forest


def _edges(forest: Records, place: Ints, chord: Ints, ends: Ints) -> Records:
    """`place` is each bus's node of the forest, and `ends` those of each branch."""
    edge = np.zeros(ends.shape[1], EDGE)
    edge["loops"][chord] = np.random.default_rng(0).integers(2**63, size=len(chord))
    label = np.zeros(len(forest) + 1, np.int64)
    np.bitwise_xor.at(label, 1 + ends[:, chord].ravel(), np.tile(edge["loops"][chord], 2))
    label = np.bitwise_xor.accumulate(label)
    node = np.flatnonzero(forest["branch"] >= 0)
    edge["loops"][forest["branch"][node]] = label[forest["last"][node]] ^ label[node]

    # A label can be 0 by chance, so a bridge is told by this: no chord leaves the nodes below it.
    first, last = np.arange(len(forest)), np.arange(len(forest))
    np.minimum.at(first, ends[:, chord], ends[::-1, chord])
    np.maximum.at(last, ends[:, chord], ends[::-1, chord])
    lowest, highest = first.tolist(), last.tolist()
    for below, above in zip(node[::-1].tolist(), place[forest["parent"][node[::-1]]].tolist(), strict=True):
        lowest[above] = min(lowest[above], lowest[below])
        highest[above] = max(highest[above], highest[below])
    node = node[(np.array(lowest)[node] >= node) & (np.array(highest)[node] < forest["last"][node])]
    edge["below"] = -1
    edge["below"][forest["branch"][node]] = node
    return edge
