"""The grid as compiled code sees it: fixed data, and room for the state that is being evaluated."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from gridrisk.pipeline.arrays import Bools, Floats, Records, record
from gridrisk.pipeline.problem import Problem

COPPERPLATE, TRANSPORT, DC = 0, 1, 2
OVERLOAD_MW = 1e-6
"""A limit counts as broken when it is passed by more than this."""
SHORT_MW = 1e-7
"""A deficit below this is rounding."""
LINK_MW_PER_RAD = 10.0
_SAME_VOLL = 1e-6

# Sizes and switches.
#   kind; local_first; one_voll: all loads have the same VOLL; ranks: turns in the longest priority list;
#   links: how many DC links there are
#   islands; outs: branches out; removed: those of them that are not kept as bridges; cuts: broken limits found
NOW = record(ints="kind local_first one_voll ranks links islands outs removed cuts")

# top_mw: capacity with nothing out; capacity_mw: in this state; supply_mw: that plus any negative load
# centre_mw: the output that keeps the network's margins widest; position: in the DC factorisation
BUS = record(
    floats="load_mw supply_mw output_mw shed_mw capacity_mw centre_mw share top_mw voll",
    ints="island area",
    indices="column position",
)

# Flow runs from start to end, between low_mw and high_mw in this state. start_at and end_at are positions.
# A DC link is a weak branch whose flow the dispatch may raise by any `forced_mw`.
BRANCH = record(
    floats="mw_per_rad shift_rad low_mw high_mw flow_mw forced_mw rating_mw reverse_mw",
    ints="is_out is_link",
    indices="start end start_at end_at",
)

# place: a generator's bus; a branch's number, or -1 if it is always open. planned: the calendar's factor.
COMPONENT = record(floats="mw top planned", ints="place is_branch")

# A spanning forest, parents first: `bus` hangs on `parent` by `branch`, which is -1 for a root.
TWIG = record(ints="branch", indices="bus parent")

# An island, or while they are being found a piece of the forest. Output is `keep` of the centre and `rise` of the
# headroom above it; `shed` is the part of load that is shed.
ISLAND = record(floats="load_mw supply_mw centre_mw keep rise shed", ints="link label pending")

# A broken limit: a branch, overloaded in direction `sign`, or a pocket of buses that cannot be supplied.
CUT = record(floats="excess_mw sign", ints="item island")


class Grid(NamedTuple):
    now: Records
    bus: Records
    branch: Records
    island: Records
    cut: Records


class Topology(NamedTuple):
    twig: Records
    chord: Any  # branches outside the forest
    out: Any  # branches out; the `removed` ones come first


def components(problem: Problem) -> Records:
    case, live = problem.case, problem.live_branches
    component = np.zeros(len(case.component_names), COMPONENT)
    component["mw"] = np.r_[case.generators.capacity_mw, np.zeros(len(live))]
    component["top"], component["planned"] = case.states.top_fraction, 1.0
    component["place"] = np.r_[case.generators.bus, np.where(live, np.cumsum(live) - 1, -1)]
    component["is_branch"][len(case.generators.name) :] = 1
    return component


def build_grid(problem: Problem) -> Grid:
    """With nothing out. VOLL is scaled so that the least is 1."""
    case, load, live = problem.case, problem.periods.load, problem.live_branches
    generators, branches, buses = case.generators, case.branches, len(case.buses.name)
    top, has_load = case.states.top_fraction, problem.periods.bus_peak_mw > 0

    bus = np.zeros(buses, BUS)
    bus["share"], bus["column"], bus["area"], bus["position"] = load.share, load.column, case.buses.area, range(buses)
    bus["voll"] = _relative_voll(case.buses.voll, has_load)
    bus["top_mw"] = np.bincount(generators.bus, generators.capacity_mw * top[: len(generators.name)], buses)
    bus["capacity_mw"] = bus["centre_mw"] = bus["top_mw"]

    branch, top = np.zeros(live.sum(), BRANCH), top[len(generators.name) :][live]
    branch["start"], branch["end"] = branches.from_bus[live], branches.to_bus[live]
    branch["rating_mw"], branch["reverse_mw"] = branches.rating_mw[live] * top, branches.reverse_rating_mw[live] * top
    branch["high_mw"], branch["low_mw"] = branch["rating_mw"], -branch["reverse_mw"]
    if problem.network == "dc":
        branch["mw_per_rad"], branch["shift_rad"] = branches.mw_per_rad[live], np.radians(branches.shift_deg[live])
        branch["is_link"] = links = np.isin(np.flatnonzero(live), branches.links)
        branch["mw_per_rad"][links], branch["shift_rad"][links] = LINK_MW_PER_RAD, 0.0

    now = np.zeros(1, NOW)
    now["kind"] = {"copperplate": COPPERPLATE, "transport": TRANSPORT, "dc": DC}[problem.network]
    now["local_first"] = problem.study.sharing == "local-first" and len(case.areas) > 1
    now["one_voll"] = (bus["voll"][has_load] == 1).all()
    now["links"] = branch["is_link"].sum()
    now["ranks"] = 0 if case.priorities is None else case.priorities.rank.max(initial=-1) + 1
    return Grid(now, bus, branch, np.zeros(buses, ISLAND), np.zeros(buses + len(branch), CUT))


def _relative_voll(voll: Floats, has_load: Bools) -> Floats:
    """Values too close for an LP to tell apart are made equal, so that every tier sees the same ties."""
    values, place = np.unique(voll, return_inverse=True)
    is_new = np.diff(values, prepend=0.0) > _SAME_VOLL * values
    voll = values[is_new][np.cumsum(is_new) - 1][place]
    return voll / voll[has_load].min()


def build_topology(problem: Problem, grid: Grid) -> Topology:
    """Also sets the grid's islands, as they are with nothing out."""
    buses, start, end = len(grid.bus), grid.branch["start"].astype(np.int64), grid.branch["end"].astype(np.int64)
    island = problem.case.islands(problem.live_branches)
    root = np.unique(island, return_index=True)[1]
    # One search covers every island, from an extra bus that is joined to a root in each.
    ends = np.r_[start, np.full(len(root), buses)], np.r_[end, root]
    joined = sparse.coo_array((np.ones(len(ends[0])), ends), (buses + 1, buses + 1))
    order, parent = csgraph.breadth_first_order(joined.tocsr(), buses, directed=False)
    hanging = np.full(buses, -1)
    for child, above in ((start, end), (end, start)):
        hangs = np.flatnonzero(parent[child] == above)
        hanging[child[hangs]] = hangs
    twig = np.zeros(buses, TWIG)
    twig["bus"], twig["parent"], twig["branch"] = order[1:], parent[order[1:]], hanging[order[1:]]
    if problem.network == "copperplate":
        island = problem.case.buses.area * (problem.study.sharing == "isolated")
    grid.bus["island"], grid.now["islands"] = island, island.max() + 1
    chord = np.setdiff1d(np.arange(len(start)), hanging).astype(np.uint32)
    return Topology(twig, chord, np.zeros(len(start), np.int64))
