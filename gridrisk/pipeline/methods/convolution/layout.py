"""A problem as islands that convolution can treat: each a single node, or nodes joined without a loop."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gridrisk.pipeline.arrays import Ints
from gridrisk.pipeline.errors import Fault, InputError
from gridrisk.pipeline.networks import network_model
from gridrisk.pipeline.problem import Problem

USE_DECOMPOSITION = 'set method = "decomposition"'
_MOST_NODES = 100  # of an island; the work grows faster than their square


@dataclass(frozen=True)
class Node:
    """Buses with no limit between them."""

    name: str
    buses: Ints
    generators: Ints


@dataclass(frozen=True)
class Link:
    """The parallel branches between two nodes of an island. With none, the link is firm and has no limit."""

    ends: tuple[int, int]
    branches: Ints


@dataclass(frozen=True)
class RadialIsland:
    nodes: tuple[Node, ...]
    links: tuple[Link, ...] = ()
    local_first: bool = False  # whether each node is an area that serves itself first


def islands_of(problem: Problem) -> tuple[RadialIsland, ...]:
    """The problem's islands. Raises InputError, with advice, for a network that convolution cannot treat exactly."""
    return _radial(problem) if network_model(problem).has_branches else _copperplate(problem)


def refusal(cause: str, key: str = "method") -> InputError:
    return InputError([Fault(cause, key=key)])


def _node(problem: Problem, name: str, buses: Ints) -> Node:
    return Node(name, buses, np.flatnonzero(np.isin(problem.case.generators.bus, buses)))


def _copperplate(problem: Problem) -> tuple[RadialIsland, ...]:
    case, sharing = problem.case, problem.study.sharing
    if sharing == "share" or len(case.areas) == 1:
        return (RadialIsland((Node("system", np.arange(len(case.buses.name)), np.arange(len(case.generators.name))),)),)
    nodes = tuple(_node(problem, name, np.flatnonzero(case.buses.area == a)) for a, name in enumerate(case.areas))
    if sharing == "isolated":
        return tuple(RadialIsland((node,)) for node in nodes)
    if len(nodes) > _MOST_NODES:
        cause = f"under local-first, convolution joins {_MOST_NODES} areas at most"
        raise refusal(f'{cause}; set sharing = "share" for the same system indices, or {USE_DECOMPOSITION}', "sharing")
    for node in nodes:
        if len(np.unique(case.buses.voll[node.buses[problem.periods.bus_peak_mw[node.buses] > 0]])) > 1:
            cause = f"under local-first, convolution needs one VOLL for each area, and area {node.name!r} has several"
            raise refusal(f'{cause}; set sharing = "share", or method = "monte-carlo"', "sharing")
    links = tuple(Link(ends, np.zeros(0, np.int64)) for ends in pairwise(range(len(nodes))))
    return (_without_priorities(problem, RadialIsland(nodes, links, local_first=True)),)


def _radial(problem: Problem) -> tuple[RadialIsland, ...]:
    case, branches = problem.case, problem.case.branches
    area, count = case.buses.area, len(case.buses.name)
    closed = problem.live_branches
    used = np.flatnonzero(closed)
    ends = np.sort(np.column_stack([branches.from_bus[used], branches.to_bus[used]]), axis=1)
    pairs, link_of = np.unique(ends, axis=0, return_inverse=True)
    island_of = case.islands(closed)
    sizes = np.bincount(island_of)
    if not network_model(problem).is_linear and len(pairs):
        raise _cannot_treat(problem, "has no AC model")
    if len(pairs) > count - len(sizes):
        raise _cannot_treat(problem, "is exact only where the network has no loops, and this one has")
    if network_model(problem).has_flow_law and len(used) > len(pairs):
        raise _cannot_treat(problem, 'cannot split a DC flow between parallel branches (network = "transport" can)')
    if sizes.max() > _MOST_NODES:
        raise _cannot_treat(problem, f"joins {_MOST_NODES} buses at most, and this network joins {sizes.max():,}")
    found = []
    for island in range(len(sizes)):
        buses = np.flatnonzero(island_of == island)
        areas = len(np.unique(area[buses]))
        if 1 < areas < len(buses):
            raise _cannot_treat(problem, "needs each of several joined areas to be one bus")
        nodes = tuple(_node(problem, case.buses.name[bus], np.array([bus])) for bus in buses)
        links = tuple(
            Link(tuple(np.searchsorted(buses, pairs[link]).tolist()), used[link_of == link])
            for link in np.flatnonzero(island_of[pairs[:, 0]] == island)
        )
        local_first = problem.study.sharing == "local-first" and areas > 1
        found.append(_without_priorities(problem, RadialIsland(nodes, links, local_first)))
    return tuple(found)


def _without_priorities(problem: Problem, island: RadialIsland) -> RadialIsland:
    """Return the island, or refuse it if it must follow priority lists. Between two areas they decide nothing."""
    listed = problem.case.priorities
    if island.local_first and len(island.nodes) > 2 and listed is not None and len(listed.area):
        raise refusal(f"convolution cannot follow priority lists between three or more areas; {USE_DECOMPOSITION}")
    return island


def _cannot_treat(problem: Problem, why: str) -> InputError:
    generation_only = 'network = "copperplate" for the risk from generation alone'
    if len(problem.case.buses.name) == len(problem.case.areas):
        return refusal(f"convolution {why}; {USE_DECOMPOSITION} for areas joined in any way, or {generation_only}")
    return refusal(
        f'convolution {why}; set {generation_only}, resolution = "area" for areas and the ties between them (with '
        f'method = "decomposition" if the ties form loops), or method = "monte-carlo" for the whole network'
    )
