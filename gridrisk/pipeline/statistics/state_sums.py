"""Compiled sums over swept states: the risk of every scope and every load level."""

from typing import NamedTuple

from gridrisk.pipeline.arrays import Floats, Ints, Records, record
from gridrisk.pipeline.case.model import LOSS_MW
from gridrisk.pipeline.jit import inner, lean

# A sum over states of a weighted figure, of its square, and the number of states in which it was not 0.
# For a scope, `beta` times the generation-only figure is taken off first.
SUM = record(floats="total squares events beta")

# shed_mw at the present knot and the one before; the present state's means so far.
SCOPE = record(floats="shed_mw before_mw edns lolp", ints="seen")

# The scopes of a bus's area and of that area's cost.
PLACE = record(floats="voll", ints="area area_cost")
LEVEL = record(floats="probability demand_mw net_mw")

# In: its weight, group and generating capacity (inf for no control). Out: its own EDNS, and that of generation only.
STATE = record(floats="weight capacity_mw edns control_edns control_lolp", ints="group")

SYSTEM, SYSTEM_COST, FIRST_BUS = 0, 1, 2


class RiskSums(NamedTuple):
    edns: Records  # by scope
    lolp: Records
    level_edns: Records
    level_lolp: Records
    by_group: Floats  # groups × (EDNS by scope, then LOLP); there may be none


class SumScratch(NamedTuple):
    scope: Records
    touched: Ints  # the scopes that the present state has shed in


@inner
def _count(sums: Records, i: int, figure: float, control: float, weight: float) -> float:
    """Gives what it added."""
    value = figure - control
    if not abs(value) > 1e-9 * figure:
        return 0.0
    sums[i].total += weight * value
    sums[i].squares += (weight * value) ** 2
    sums[i].events += 1
    return weight * value


@inner
def _touch(scratch: SumScratch, count: int, s: int, shed_mw: float) -> int:
    scope = scratch.scope[s]
    scope.shed_mw += shed_mw
    if scope.seen:
        return count
    scope.seen, scratch.touched[count] = 1, s
    return count + 1


@inner
def _part(level: Records, low: int, at: int, high: int) -> float:
    if at == high:
        return 1.0
    return (level[at].demand_mw - level[low].demand_mw) / (level[high].demand_mw - level[low].demand_mw)


@inner
def _add_span(
    sums: RiskSums, scratch: SumScratch, count: int, level: Records, states: Records, i: int, low: int, high: int
) -> None:
    """Add the levels above `low` and up to `high`, between the knot before and this one."""
    state, system, probability, probability_along = states[i], scratch.scope[SYSTEM], 0.0, 0.0
    for at in range(low + 1, high + 1):
        part, p = _part(level, low, at, high), level[at].probability
        probability, probability_along = probability + p, probability_along + p * part
        shed_mw = system.before_mw * (1 - part) + system.shed_mw * part
        deficit_mw = max(level[at].net_mw - state.capacity_mw, 0.0)
        short = 1.0 if deficit_mw > LOSS_MW else 0.0
        state.control_edns += p * deficit_mw
        state.control_lolp += p * short
        _count(sums.level_edns, at, shed_mw, deficit_mw * sums.edns[SYSTEM].beta, state.weight)
        _count(sums.level_lolp, at, 1.0 if shed_mw > LOSS_MW else 0.0, short * sums.lolp[SYSTEM].beta, state.weight)
    for t in range(count):
        scope = scratch.scope[scratch.touched[t]]
        scope.edns += scope.before_mw * (probability - probability_along) + scope.shed_mw * probability_along
        if scope.shed_mw > LOSS_MW and (scope.before_mw > LOSS_MW or high == low + 1):
            scope.lolp += probability
        elif max(scope.shed_mw, scope.before_mw) > LOSS_MW:
            for at in range(low + 1, high + 1):
                part = _part(level, low, at, high)
                if scope.before_mw * (1 - part) + scope.shed_mw * part > LOSS_MW:
                    scope.lolp += level[at].probability
        scope.before_mw, scope.shed_mw = scope.shed_mw, 0.0


@inner
def _close_state(sums: RiskSums, scratch: SumScratch, count: int, states: Records, i: int) -> None:
    state = states[i]
    state.edns = scratch.scope[SYSTEM].edns
    everywhere = state.control_edns > 0 and sums.edns[SYSTEM].beta > 0
    for t in range(len(scratch.scope) if everywhere else count):
        s = t if everywhere else scratch.touched[t]
        scope = scratch.scope[s]
        edns = _count(sums.edns, s, scope.edns, state.control_edns * sums.edns[s].beta, state.weight)
        lolp = _count(sums.lolp, s, scope.lolp, state.control_lolp * sums.lolp[s].beta, state.weight)
        if len(sums.by_group):
            sums.by_group[state.group, s] += edns
            sums.by_group[state.group, len(scratch.scope) + s] += lolp
        scope.edns = scope.lolp = scope.before_mw = 0.0
        scope.seen = 0


@lean
def add_states(
    sums: RiskSums,
    scratch: SumScratch,
    place: Records,
    level: Records,
    states: Records,
    knots: tuple[Ints, Ints],
    shed: tuple[Ints, Ints, Floats],
) -> None:
    """Add each state to `sums`. `knots` is their starts and levels, and `shed` their curtailment as sparse rows."""
    (knot_start, knot_level), (entry_start, bus, shed_mw) = knots, shed
    for i in range(len(states)):
        count = 0
        for k in range(knot_start[i], knot_start[i + 1]):
            total_mw = total_cost = 0.0
            for e in range(entry_start[k], entry_start[k + 1]):
                at, mw = place[bus[e]], shed_mw[e]
                total_mw, total_cost = total_mw + mw, total_cost + mw * at.voll
                count = _touch(scratch, count, FIRST_BUS + bus[e], mw)
                count = _touch(scratch, count, at.area, mw)
                count = _touch(scratch, count, at.area_cost, mw * at.voll)
            if count:
                count = _touch(scratch, _touch(scratch, count, SYSTEM, total_mw), SYSTEM_COST, total_cost)
                low = knot_level[k - 1] if k > knot_start[i] else knot_level[k] - 1
                _add_span(sums, scratch, count, level, states, i, low, knot_level[k])
        _close_state(sums, scratch, count, states, i)
