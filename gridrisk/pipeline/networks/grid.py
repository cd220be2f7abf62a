"""The grid as compiled code sees it: fixed data, and room for the state that is being evaluated."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gridrisk.pipeline.arrays import Bools, Floats, Ints, Records, gather, owners, record
from gridrisk.pipeline.case.model import BASE_MVA
from gridrisk.pipeline.networks.factorisation import DcFactorisation
from gridrisk.pipeline.networks.models import network_model
from gridrisk.pipeline.problem import Problem

# How flows are found: not at all, by a maximal flow, or by a load flow. A maximal flow cannot hold an interface's
# limit, so a transport network that has one is solved as a DC network in which every branch is a link.
COPPERPLATE, TRANSPORT, DC = 0, 1, 2
OVERLOAD_MW = 1e-6
"""A limit counts as broken when it is passed by more than this."""
SHORT_MW = 1e-7
"""A deficit below this is rounding."""
LINK_MW_PER_RAD = 10.0
_SAME_VOLL = 1e-6
_FEW_BUSES = 100
_STORE_COST = 1e-4
"""A MW from a store costs from this to twice this, where the least VOLL is 1."""

# Sizes and switches.
#   kind; local_first; one_voll: all loads have the same VOLL; ranks: turns in the longest priority list;
#   links: how many DC links there are; first_limit: where the interfaces' limits begin among the branches;
#   leaves_loads_out: whether the small LP starts without the loads that shed nothing
# In this state:
#   level: the load level whose demand the buses have, or -1; islands; apart: buses outside the main island, which is
#   island 0; outs: branches out; removed: those of them that are not kept as bridges; has_load_flow;
#   cuts: broken limits found; stores: how many take part; attempt: how often the small LP has failed
NOW = record(
    ints="kind local_first one_voll ranks links first_limit leaves_loads_out "
    "level islands apart outs removed has_load_flow cuts stores attempt"
)

# Its demand is `share` of a `column` of the load table. top_mw: capacity with nothing out
BUS = record(floats="share top_mw voll", ints="island area", indices="column")

# The rows of `Grid.mw`, which every state passes over in vector instructions. DEMAND is negative where a bus injects;
# LOAD is not, and SUPPLY is CAPACITY plus that injection. CENTRE: the output that keeps the network's margins widest.
# IN_MAIN: 1 for a bus of the main island, else 0.
DEMAND, CAPACITY, LOAD, SUPPLY, CENTRE, OUTPUT, SHED, IN_MAIN = range(8)

# Flow runs from start to end, between low_mw and high_mw in this state. start_at and end_at are positions.
# A DC link is a weak branch whose flow the dispatch may raise by any `forced_mw`.
# An interface's limit has no susceptance and joins no buses; its `forced_mw` is the sum over its members.
BRANCH = record(
    floats="mw_per_rad shift_rad low_mw high_mw flow_mw forced_mw rating_mw reverse_mw low_rad",
    ints="is_out is_link",
    indices="start end start_at end_at",
)

# All that a load flow needs to see that a branch is within its limits: the angle across it lies between these two.
# Where that says nothing, as for a link or a derated branch, low_rad is inf. The branch keeps its usual value.
WATCH = record(floats="low_rad high_rad", indices="start_at end_at")

# `branch` counts towards the limit `interface`. Both are numbers among the grid's branches.
MEMBER = record(floats="weight", ints="interface branch")

# A column of the LP. The store draws `drawn_mw` at its bus, less `given_mw`, which is from 0 to `most_mw`. So giving
# is discharging, or forgoing a charge. It costs less than any shed, and the earlier stores the least.
# `owner` is for the caller.
STORE = record(floats="drawn_mw most_mw given_mw cost", ints="bus owner")

# place: a generator's bus; a branch's number, or -1 if it is always open. planned: the calendar's factor.
COMPONENT = record(floats="mw top planned", ints="place is_branch")

# An island, or while they are being found a piece of the forest. Output is `keep` of the centre and `rise` of the
# headroom above it; `shed` is the part of load that is shed. store_mw: what its stores give, less what they draw.
# shed_mw: what it sheds in the end, for compiled callers.
ISLAND = record(floats="load_mw supply_mw store_mw centre_mw keep rise shed shed_mw", ints="link label pending")

# A broken limit: a branch, overloaded in direction `sign`, or a pocket of buses that cannot be supplied.
# Its island is -1 if it is an interface with members in several.
CUT = record(floats="excess_mw sign", ints="item island")


class Grid(NamedTuple):
    now: Records
    bus: Records
    mw: Floats
    branch: Records
    watch: Records
    island: Records
    apart: Ints
    cut: Records
    member: Records
    store: Records


def modelled_branches(problem: Problem) -> Ints:
    """The case's number of each of the grid's branches: the live ones, then the interfaces' limits."""
    return np.r_[np.flatnonzero(problem.live_branches), np.flatnonzero(problem.case.is_interface_limit)]


def _places(problem: Problem) -> Ints:
    """By branch of the case: its number in the grid, or -1."""
    place, modelled = np.full(len(problem.case.branches.name), -1), modelled_branches(problem)
    place[modelled] = np.arange(len(modelled))
    return place


def components(problem: Problem) -> Records:
    case, generators = problem.case, problem.case.generators
    component = np.zeros(len(case.component_names), COMPONENT)
    component["mw"][: len(generators.name)] = generators.capacity_mw
    component["top"], component["planned"] = case.states.top_fraction, 1.0
    component["place"] = np.r_[generators.bus, _places(problem)]
    component["is_branch"][len(generators.name) :] = 1
    return component


def build_grid(problem: Problem, fraction: Floats | None = None, store_bus: ArrayLike = ()) -> Grid:
    """With the branches at these fractions of their ratings, or else with nothing out. The least VOLL becomes 1."""
    case, load, model = problem.case, problem.periods.load, network_model(problem)
    generators, buses, has_load = case.generators, len(case.buses.name), problem.periods.bus_peak_mw > 0
    unit_top, branch_top = np.split(case.states.top_fraction, [len(generators.name)])
    fraction = branch_top if fraction is None else fraction

    bus = np.zeros(buses, BUS)
    bus["share"], bus["column"], bus["area"] = load.share, load.column, case.buses.area
    bus["voll"] = _relative_voll(case.buses.voll, has_load)
    bus["top_mw"] = np.bincount(generators.bus, generators.capacity_mw * unit_top, buses)
    bus["island"] = problem.pools(fraction > 0)
    mw = np.zeros((IN_MAIN + 1, buses))
    mw[CAPACITY] = mw[CENTRE] = bus["top_mw"]
    mw[IN_MAIN] = bus["island"] == 0

    store = np.zeros(np.size(store_bus), STORE)
    store["bus"], store["cost"] = store_bus, _STORE_COST * (1 + np.arange(len(store)) / max(len(store), 1))

    now = np.zeros(1, NOW)
    now["kind"] = (
        DC if model.has_flow_law or case.interface_limits else TRANSPORT if model.has_branches else COPPERPLATE
    )
    branch = _branches(problem, fraction, now[0]["kind"] == DC)
    now["local_first"] = problem.study.sharing == "local-first" and len(case.areas) > 1
    now["one_voll"] = (bus["voll"][has_load] == 1).all()
    now["links"], now["first_limit"] = branch["is_link"].sum(), problem.live_branches.sum()
    now["ranks"] = 0 if case.priorities is None else case.priorities.rank.max(initial=-1) + 1
    now["islands"] = bus["island"].max() + 1
    now["apart"] = np.count_nonzero(bus["island"])
    now["leaves_loads_out"] = buses > _FEW_BUSES
    apart = np.argsort(mw[IN_MAIN], kind="stable")
    island, cut = np.zeros(buses, ISLAND), np.zeros(buses + len(branch), CUT)
    return Grid(now, bus, mw, branch, np.zeros(len(branch), WATCH), island, apart, cut, _members(problem), store)


def set_watch(grid: Grid) -> None:
    """From the branches' ratings and susceptances."""
    branch = grid.branch
    is_line = (branch["mw_per_rad"] != 0) & (branch["is_link"] == 0)
    line = branch[is_line]
    ends_rad = np.stack([line["low_mw"], line["high_mw"]]) / line["mw_per_rad"] + line["shift_rad"]
    branch["low_rad"] = np.inf
    branch["low_rad"][is_line] = ends_rad.min(axis=0)
    grid.watch["low_rad"] = branch["low_rad"]
    grid.watch["high_rad"][is_line] = ends_rad.max(axis=0)


def _branches(problem: Problem, fraction: Floats, has_load_flow: bool) -> Records:
    branches, limits, modelled = problem.case.branches, problem.case.interface_limits, modelled_branches(problem)
    fraction, is_real = fraction[modelled], problem.live_branches[modelled]
    branch = np.zeros(len(modelled), BRANCH)
    branch["start"], branch["end"] = branches.from_bus[modelled], branches.to_bus[modelled]
    branch["is_out"] = is_real & (fraction == 0)
    branch["rating_mw"] = np.where(fraction > 0, branches.rating_mw[modelled], 0.0) * fraction
    branch["reverse_mw"] = np.where(fraction > 0, branches.reverse_rating_mw[modelled], 0.0) * fraction
    if limits:
        entry = branch[is_real.sum() :]
        entry["rating_mw"][limits.way < 0] = entry["reverse_mw"][limits.way > 0] = np.inf
    branch["high_mw"], branch["low_mw"] = branch["rating_mw"], -branch["reverse_mw"]
    if has_load_flow:
        is_line = is_real & ~np.isin(modelled, branches.links) & network_model(problem).has_flow_law
        branch["is_link"] = is_real & ~is_line
        branch["mw_per_rad"] = LINK_MW_PER_RAD * branch["is_link"]
        lines = modelled[is_line]
        branch["mw_per_rad"][is_line] = BASE_MVA / (branches.reactance_pu * branches.tap)[lines]
        branch["shift_rad"][is_line] = np.radians(branches.shift_deg[lines])
    return branch


def _members(problem: Problem) -> Records:
    limits, place = problem.case.interface_limits, _places(problem)
    if limits is None:
        return np.zeros(0, MEMBER)
    start, entry = gather(limits.start, limits.of_limit)
    member = np.zeros(len(entry), MEMBER)
    member["interface"] = place[limits.limit[owners(start)]]
    member["branch"], member["weight"] = place[limits.branch[entry]], limits.weight[entry]
    return member[member["branch"] >= 0]


def factorisation(grid: Grid) -> DcFactorisation | None:
    """Of a DC grid with nothing out. None if negative reactances leave it with no accurate L D Lᵀ."""
    branch = grid.branch
    try:
        found = DcFactorisation(
            branch["start"], branch["end"], branch["mw_per_rad"], branch["shift_rad"], grid.bus["island"]
        )
    except np.linalg.LinAlgError:
        return None
    return found if found.is_symmetric else None


def _relative_voll(voll: Floats, has_load: Bools) -> Floats:
    """Values too close for an LP to tell apart are made equal, so that every tier sees the same ties."""
    values, place = np.unique(voll, return_inverse=True)
    is_new = np.diff(values, prepend=0.0) > _SAME_VOLL * values
    voll = values[is_new][np.cumsum(is_new) - 1][place]
    return voll / voll[has_load].min(initial=voll.max())
