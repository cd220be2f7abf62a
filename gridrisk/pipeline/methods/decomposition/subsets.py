"""The two stages of the decomposition (sections IV.1 and IV.2).

A *subset* is all the states in which each arc lies between a low and a high level. One maximal flow settles part of a
subset, and the rest is peeled into smaller subsets that do not overlap.
"""

from typing import NamedTuple

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints
from gridrisk.pipeline.case.model import LOSS_MW
from gridrisk.pipeline.jit import inner
from .arcs import Arcs, chance, covering, mean_mw, quantile
from .maxflow import SINK, SOURCE, TINY_MW, Flow, augment, copy_flow, feeds_sink, find_sides, set_level, start_flow

# What is known of a subset: nothing; that all its states lose load; or all but how the areas split that loss.
UNCLASSIFIED, LOSS, UNSPLIT = 0, 1, 2
KINDS = 3


class Stack(NamedTuple):
    """The subsets that are still to be searched, one a row."""

    low: Ints  # rows × arcs
    high: Ints
    side: Ints  # rows × areas; of an UNSPLIT subset
    kind: Ints
    point: Ints  # the loads that it is judged against
    mass: Floats  # its probability, times the weight of those loads
    most_shed_mw: Floats  # a bound on its mean shortfall
    due: Floats  # expected number of samples still to be drawn from it; below 0 until it is left to sampling


def new_stack(rows: int, areas: int, arcs: int) -> Stack:
    low, high, side = (np.zeros((rows, width), np.int64) for width in (arcs, arcs, areas))
    kind, point = np.zeros(rows, np.int64), np.zeros(rows, np.int64)
    return Stack(low, high, side, kind, point, np.zeros(rows), np.zeros(rows), np.zeros(rows))


class Subset(NamedTuple):
    """The current subset, and what its maximal flow has shown."""

    low: Ints  # by arc
    high: Ints
    way: Ints  # 1 where a tie's flow is in reverse
    need_mw: Floats  # the flow
    floor: Ints  # the lowest level of the part that is kept; anything lower is peeled off
    below: Floats  # scratch, by arc
    side: Ints  # by area
    reached: Ints  # scratch, by area


def new_subset(areas: int, arcs: int) -> Subset:
    low, high, way, floor = (np.zeros(arcs, np.int64) for _ in range(4))
    side, reached = np.zeros(areas, np.int64), np.zeros(areas, np.int64)
    return Subset(low, high, way, np.zeros(arcs), floor, np.zeros(arcs), side, reached)


@inner
def push(stack: Stack, row: int, subset: Subset, kind: int, point: int, mass: float, most_shed_mw: float) -> None:
    for arc in range(len(subset.low)):
        stack.low[row, arc], stack.high[row, arc] = subset.low[arc], subset.high[arc]
    if kind == UNSPLIT:
        for area in range(len(subset.side)):
            stack.side[row, area] = subset.side[area]
    stack.kind[row], stack.point[row], stack.mass[row] = kind, point, mass
    stack.most_shed_mw[row], stack.due[row] = most_shed_mw, -1.0


@inner
def take(stack: Stack, row: int, subset: Subset) -> None:
    for arc in range(len(subset.low)):
        subset.low[arc], subset.high[arc] = stack.low[row, arc], stack.high[row, arc]
    for area in range(len(subset.side)):
        subset.side[area] = stack.side[row, area]


@inner
def chance_below(arcs: Arcs, subset: Subset, arc: int, level: int) -> float:
    """The probability, given the subset, that an arc is below `level`."""
    low = subset.low[arc]
    return chance(arcs, low, level - 1) / chance(arcs, low, subset.high[arc]) if level > low else 0.0


@inner
def top_flow(arcs: Arcs, flow: Flow, subset: Subset, net_mw: Floats, tail: float) -> float:
    """A maximal flow of the subset's top state, with its shortfall; the arcs are left at their high levels.

    Any maximal flow would do, but the part that it settles is largest if it leans on capacity that is seldom missing.
    So the arcs start at their low levels, and only those that hold the flow back are raised, each as far as it would
    be missing with a chance of `tail`, which grows whenever that is not enough.
    """
    for arc in range(len(subset.low)):
        flow.level[arc] = subset.low[arc]
    start_flow(arcs, flow, net_mw)
    shed_mw = augment(arcs, flow)
    while shed_mw > 0.0:
        find_sides(arcs, flow, subset.side)
        cheapest = np.inf
        for arc in range(len(subset.low)):
            subset.below[arc] = np.inf
            if flow.level[arc] < subset.high[arc] and feeds_sink(arcs, subset.side, arc):
                subset.below[arc] = chance_below(arcs, subset, arc, flow.level[arc] + 1)
                cheapest = min(cheapest, subset.below[arc])
        if cheapest == np.inf:
            break
        if cheapest > tail:
            tail = max(cheapest, tail * (1.5 if tail > 0.02 else 4.0))
        for arc in range(len(subset.low)):
            if subset.below[arc] <= tail:
                level = quantile(arcs.upto, subset.low[arc], subset.high[arc], tail)
                set_level(arcs, flow, arc, max(level, flow.level[arc] + 1))
        shed_mw = augment(arcs, flow)
    for arc in range(len(subset.low)):
        way, level = 0, flow.level[arc]
        if arc < arcs.areas:
            need_mw = arcs.mw[0, level] - max(flow.spare_mw[arc], 0.0)
        else:
            first = 2 * (arc - arcs.areas)
            way = int(flow.room_mw[first] > arcs.mw[0, level])
            need_mw = arcs.mw[way, level] - flow.room_mw[first + way]
        subset.way[arc], subset.need_mw[arc] = way, need_mw
        set_level(arcs, flow, arc, subset.high[arc])
    return shed_mw


@inner
def flow_floor(arcs: Arcs, subset: Subset) -> None:
    """Put the floor at the lowest levels that carry the flow (equations 12 and 21)."""
    for arc in range(len(subset.low)):
        need_mw = subset.need_mw[arc] - TINY_MW / 2
        subset.floor[arc] = covering(arcs, subset.way[arc], subset.low[arc], subset.high[arc], need_mw)


@inner
def loss_floor(arcs: Arcs, flow: Flow, trial: Flow, subset: Subset, least_chance: float) -> int:
    """Lower the flow's floor to where load is lost whatever the other arcs do (equation 14).

    It takes a maximal flow for each arc, so an arc that falls short of its flow with less than `least_chance` is
    passed over. Returns the number of flows.
    """
    flows = 0
    for arc in range(len(subset.low)):
        low, way, floor = subset.low[arc], subset.way[arc], subset.floor[arc]
        subset.floor[arc] = low
        if floor > low and chance_below(arcs, subset, arc, floor) >= least_chance:
            copy_flow(flow, trial)
            set_level(arcs, trial, arc, low)
            subset.floor[arc] = covering(arcs, way, low, floor, arcs.mw[way, low] + augment(arcs, trial) - LOSS_MW)
            flows += 1
    return flows


@inner
def same_cut_floor(arcs: Arcs, flow: Flow, subset: Subset) -> None:
    """Find the sides of the top state's cut, and a floor above which both stay as they are (after equation 24).

    An arc from the source side to the sink side may fall to any level, which only makes that cut the tighter. The rest
    must carry their flow, and some need room beyond it: without any, a second cut would be minimal too.
    """
    find_sides(arcs, flow, subset.side)
    flow_floor(arcs, subset)
    for arc in range(len(subset.low)):
        set_level(arcs, flow, arc, subset.floor[arc])
    while _widen(arcs, flow, subset):
        pass
    for arc in range(len(subset.low)):
        subset.floor[arc] = flow.level[arc]
        if arc < arcs.areas:
            crosses = subset.side[arc] == SINK
        else:
            way = 2 * (arc - arcs.areas)
            crosses = subset.side[arcs.head[way]] * subset.side[arcs.head[way + 1]] == SOURCE * SINK
        if crosses:
            subset.floor[arc] = subset.low[arc]


@inner
def _widen(arcs: Arcs, flow: Flow, subset: Subset) -> bool:
    """Give room to the arc that, at the least loss of probability, brings one more area back to its side of the cut."""
    side, reached = subset.side, subset.reached
    find_sides(arcs, flow, reached)
    best, best_level, best_kept = -1, 0, -1.0
    for area in range(arcs.areas):
        if reached[area] == side[area]:
            continue
        # The entry before the area's ties stands for its own generation.
        for entry in range(arcs.leaving_start[area] - (side[area] == SOURCE), arcs.leaving_start[area + 1]):
            arc, way, room_mw = area, 0, flow.spare_mw[area]
            if entry >= arcs.leaving_start[area]:
                if reached[arcs.head[arcs.leaving[entry]]] != side[area]:
                    continue
                along = arcs.leaving[entry] ^ (side[area] == SOURCE)
                arc, way, room_mw = arcs.areas + (along >> 1), along & 1, flow.room_mw[along]
            now, high = flow.level[arc], subset.high[arc]
            if arcs.mw[way, high] - arcs.mw[way, now] + room_mw > TINY_MW and now < high:
                level = covering(arcs, way, now + 1, high, arcs.mw[way, now] - room_mw + 2 * TINY_MW)
                kept = chance(arcs, level, high) / max(chance(arcs, now, high), 1e-300)
                if kept > best_kept:
                    best, best_level, best_kept = arc, level, kept
    if best >= 0:
        set_level(arcs, flow, best, best_level)
    return best >= 0


@inner
def _lack_mw(arcs: Arcs, subset: Subset, arc: int, high: int) -> float:
    """By how much an arc falls short of its flow, on average over its levels up to `high`."""
    low, way, need_mw = subset.low[arc], subset.way[arc], subset.need_mw[arc]
    if arcs.mw[way, low] >= need_mw - TINY_MW / 2:
        return 0.0
    last = high if arcs.mw[way, high] < need_mw else covering(arcs, way, low, high, need_mw) - 1
    return (need_mw - mean_mw(arcs, way, low, last)) * chance(arcs, low, last) / max(chance(arcs, low, high), 1e-300)


@inner
def peel(
    arcs: Arcs, subset: Subset, stack: Stack, top: int, kind: int, point: int, mass: float, shed_mw: float
) -> tuple[int, float]:
    """Push the parts below the floor (equations 16, 18 and 25). Return the new top, and the mass that is kept.

    The likeliest part goes first, and is therefore taken up last, which keeps the stack short. No state sheds more
    than the top state does plus all that its arcs lack of their flows, and that bounds each part's shortfall.
    """
    for arc in range(len(subset.low)):
        subset.below[arc] = chance_below(arcs, subset, arc, subset.floor[arc])
        shed_mw += _lack_mw(arcs, subset, arc, subset.high[arc])
    while mass > 0.0:
        arc = 0
        for other in range(len(subset.low)):
            if subset.below[other] > subset.below[arc]:
                arc = other
        if subset.below[arc] <= 0.0:
            break
        low, floor, high = subset.low[arc], subset.floor[arc], subset.high[arc]
        shed_mw = max(shed_mw - _lack_mw(arcs, subset, arc, high), 0.0)
        most_shed_mw = shed_mw + _lack_mw(arcs, subset, arc, floor - 1)
        push(stack, top, subset, kind, point, mass * subset.below[arc], most_shed_mw)
        stack.high[top, arc] = floor - 1
        top += 1
        mass *= chance(arcs, floor, high) / chance(arcs, low, high)
        subset.low[arc], subset.below[arc] = floor, 0.0
        shed_mw += _lack_mw(arcs, subset, arc, high)
    return top, mass


@inner
def shed_by_area(arcs: Arcs, subset: Subset, load_mw: Floats, net_mw: Floats, queue: Ints, shed_mw: Floats) -> bool:
    """The mean shortfall of a subset whose cut does not change (equations 27 to 29).

    True if each connected part of the sink side has one area with load, which then bears that part's shortfall under
    any rule. Otherwise only the sum of `shed_mw` has a meaning.
    """
    side, reached = subset.side, subset.reached
    for area in range(arcs.areas):
        shed_mw[area], reached[area] = 0.0, 0
    settled = True
    for first in range(arcs.areas):
        if side[first] != SINK or reached[first] or load_mw[first] <= 0.0:
            continue
        queue[0], reached[first] = first, 1
        found, done = 1, 0
        while done < found:
            area = queue[done]
            done += 1
            settled &= area == first or load_mw[area] <= 0.0
            shed_mw[first] += net_mw[area] - mean_mw(arcs, 0, subset.low[area], subset.high[area])
            for entry in range(arcs.leaving_start[area], arcs.leaving_start[area + 1]):
                way = arcs.leaving[entry]
                neighbour, arc = arcs.head[way], arcs.areas + (way >> 1)
                if side[neighbour] != SINK:
                    shed_mw[first] -= mean_mw(arcs, (way ^ 1) & 1, subset.low[arc], subset.high[arc])
                elif not reached[neighbour]:
                    queue[found], reached[neighbour] = neighbour, 1
                    found += 1
    return settled


@inner
def confine_to_sink(arcs: Arcs, subset: Subset) -> None:
    """Fix every arc that does not touch the sink side: none of them changes how its areas split the shortfall."""
    for arc in range(len(subset.low)):
        way = 2 * (arc - arcs.areas)
        one, other = (arc, arc) if arc < arcs.areas else (arcs.head[way], arcs.head[way + 1])
        if subset.side[one] != SINK and subset.side[other] != SINK:
            subset.low[arc] = subset.high[arc]
