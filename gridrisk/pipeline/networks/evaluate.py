"""The compiled loop over a batch of states."""

from typing import NamedTuple

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints, Records, record
from gridrisk.pipeline.jit import inlined, inner, lean
from gridrisk.pipeline.networks.dispatch import dispatch, set_demand, set_load
from gridrisk.pipeline.networks.flows import FlowModels, find_first_cuts, has_state_flows
from gridrisk.pipeline.networks.grid import CAPACITY, OUTPUT, OVERLOAD_MW, SHED, SHORT_MW, Grid
from gridrisk.pipeline.networks.islands import find_islands
from gridrisk.pipeline.networks.local_first import Areas
from gridrisk.pipeline.networks.program import Program
from gridrisk.pipeline.networks.small_lp import ATTEMPTS, CERTIFICATE, HIGHS, solve_island
from gridrisk.pipeline.networks.topology import Topology

LEVEL = record(floats="factor", ints="period epoch")


class Conditions(NamedTuple):
    """The load levels and the calendar, and the components that outages refer to."""

    level: Records
    series_mw: Floats  # with no rows, the caller sets each bus's demand
    planned: Ints
    planned_factor: Floats
    component: Records
    by_voll: Ints


class SolverArrays(NamedTuple):
    """All that the compiled tiers know of a problem, and their room to work in."""

    grid: Grid
    topology: Topology
    models: FlowModels
    areas: Areas
    program: Program
    conditions: Conditions


class StateBatch(NamedTuple):
    """Row `i` is outage state `which[i]` at load level `level[i]`."""

    start: Ints
    component: Ints
    fraction: Floats
    which: Ints
    level: Ints


class Answers(NamedTuple):
    """Row `i` sheds `shed_mw[start[i]:start[i + 1]]` at those entries of `bus`.

    If `dispatch_mw` has rows, those that shed get each bus's shed, each bus's output, and what is forced on any links.
    """

    start: Ints
    bus: Ints
    shed_mw: Floats
    tier: Ints
    dispatch_mw: Floats = np.zeros((0, 0))


@inlined
def _change(grid: Grid, topology: Topology, component: Records, c: int, before: float, after: float) -> None:
    """Take a component from one fraction of its capacity to another."""
    changed, now = component[c], grid.now[0]
    if not changed.is_branch:
        grid.mw[CAPACITY, changed.place] += changed.mw * (after - before)
    elif changed.place >= 0:
        branch = grid.branch[changed.place]
        if after > 0 or changed.place >= now.first_limit:
            part = max(after / changed.top, 1e-300)  # an interface's unlimited side stays so at a limit of 0
            branch.high_mw, branch.low_mw = branch.rating_mw * part, -branch.reverse_mw * part
            grid.watch[changed.place].low_rad = np.inf
        elif not branch.is_out:
            branch.high_mw, branch.low_mw, branch.is_out = 0.0, 0.0, 1
            topology.out[now.outs] = changed.place
            now.outs += 1


@inlined
def _restore(grid: Grid, component: Records, c: int) -> None:
    changed = component[c]
    changed.planned = 1.0
    if not changed.is_branch:
        grid.mw[CAPACITY, changed.place] = grid.bus[changed.place].top_mw
    elif changed.place >= 0:
        branch = grid.branch[changed.place]
        branch.high_mw, branch.low_mw, branch.is_out = branch.rating_mw, -branch.reverse_mw, 0
        grid.watch[changed.place].low_rad = branch.low_rad


@inlined
def enter(grid: Grid, topology: Topology, conditions: Conditions, batch: StateBatch, i: int) -> None:
    component, level, now = conditions.component, conditions.level[batch.level[i]], grid.now[0]
    was_whole = now.outs == 0 and now.apart == 0
    now.outs = 0
    for p in range(len(conditions.planned)):
        c = conditions.planned[p]
        component[c].planned = conditions.planned_factor[level.epoch, p]
        _change(grid, topology, component, c, component[c].top, component[c].top * component[c].planned)
    for p in range(batch.start[batch.which[i]], batch.start[batch.which[i] + 1]):
        c = batch.component[p]
        planned = component[c].planned
        _change(grid, topology, component, c, component[c].top * planned, batch.fraction[p] * planned)
    if len(grid.branch) and (now.outs or not was_whole):
        find_islands(grid, topology)
    if len(conditions.series_mw) and now.level != batch.level[i]:
        set_demand(grid, conditions.series_mw, level.period, level.factor)
        now.level = batch.level[i]
    set_load(grid)


@inlined
def leave(grid: Grid, conditions: Conditions, batch: StateBatch, i: int) -> None:
    for c in conditions.planned:
        _restore(grid, conditions.component, c)
    for p in range(batch.start[batch.which[i]], batch.start[batch.which[i] + 1]):
        _restore(grid, conditions.component, batch.component[p])


@inner
def _solve_islands(grid: Grid, models: FlowModels, areas: Areas, program: Program) -> int:
    now, island, tier = grid.now[0], grid.island, CERTIFICATE
    for i in range(now.islands):
        island[i].pending = 1 if now.local_first and 0 < island[i].shed < 1 else 0
    for c in range(now.cuts):
        if grid.cut[c].island >= 0:
            island[grid.cut[c].island].pending = 1
    for i in range(now.islands):
        if island[i].pending and tier != HIGHS:
            tier = max(tier, solve_island(grid, models, areas, program, i))
    for c in range(now.cuts):
        if grid.cut[c].island < 0:  # an interface ties the islands' answers together
            return HIGHS
    return tier


@inner
def _keep_dispatch(grid: Grid, dispatch_mw: Floats, i: int) -> None:
    buses = len(grid.bus)
    for b in range(buses):
        dispatch_mw[i, b], dispatch_mw[i, buses + b] = grid.mw[SHED, b], grid.mw[OUTPUT, b]
    for k in range(dispatch_mw.shape[1] - 2 * buses):
        dispatch_mw[i, 2 * buses + k] = grid.branch[k].forced_mw


@lean
def evaluate(arrays: SolverArrays, batch: StateBatch, answers: Answers, first: int, compiled: bool) -> int:
    """Answer rows from `first` on, and give the row at which it stopped.

    It stops when the answers are nearly full, or at a row that it must leave to HiGHS. It then marks that row's tier,
    and leaves the grid in that row's state until the next call. Without `compiled`, it leaves it every row.
    """
    grid, topology, models, areas, program, conditions = arrays
    now, entry = grid.now[0], answers.start[first]
    if first > 0:
        leave(grid, conditions, batch, first - 1)
    for i in range(first, len(batch.level)):
        if entry + len(grid.bus) > len(answers.bus):
            return i
        enter(grid, topology, conditions, batch, i)
        short, tier = False, HIGHS
        has_flows = compiled and has_state_flows(grid, topology, models)
        for attempt in range(ATTEMPTS if has_flows else 0):
            now.attempt = attempt
            short = dispatch(grid, conditions.by_voll)
            find_first_cuts(grid, models, OVERLOAD_MW)
            is_open = now.cuts > 0 or (short and now.local_first != 0)
            tier = _solve_islands(grid, models, areas, program) if is_open else CERTIFICATE
            if tier != HIGHS:
                break
        answers.tier[i] = tier
        if tier == HIGHS:
            return i
        if short or tier != CERTIFICATE:
            for b in range(len(grid.bus)):
                if grid.mw[SHED, b] > SHORT_MW / 100:
                    answers.bus[entry], answers.shed_mw[entry] = b, grid.mw[SHED, b]
                    entry += 1
            if len(answers.dispatch_mw) and entry > answers.start[i]:
                _keep_dispatch(grid, answers.dispatch_mw, i)
        answers.start[i + 1] = entry
        leave(grid, conditions, batch, i)
    return len(batch.level)
