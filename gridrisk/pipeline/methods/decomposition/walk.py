"""The depth-first search through subsets (section VII), which can stop after any step and go on from its stack."""

import math
from typing import NamedTuple

import numpy as np

from gridrisk.pipeline.arrays import Bools, Floats, Ints
from gridrisk.pipeline.case.model import LOSS_MW
from gridrisk.pipeline.jit import inner, lean
from .arcs import Arcs, chance
from .maxflow import Flow, augment, find_sides, new_flow, start_flow
from .sampling import MEAN, POINT, CutProposal, draw, fit_to_point, fit_to_subset, weight_of
from .subsets import (
    KINDS,
    LOSS,
    UNCLASSIFIED,
    UNSPLIT,
    Stack,
    Subset,
    confine_to_sink,
    flow_floor,
    loss_floor,
    new_subset,
    peel,
    push,
    same_cut_floor,
    shed_by_area,
    take,
    top_flow,
)

# An outcome is a sample, and has its subset's kind, or else one of these: a subset whose cut does not change, one state
# of an UNSPLIT subset, or an UNSPLIT subset that is left to sampling.
SAME_CUT, ONE_STATE, LEFT_UNSPLIT = 3, 4, 5

# What is counted: subsets decomposed, the further flows that find their loss floors, states sampled, and states whose
# split between areas is solved for. COST is the work of each, in samples.
SUBSETS, REROUTES, SAMPLES, SPLITS = 0, 1, 2, 3
COST = (10.0, 0.3, 1.0, 4.0)

# An arc's loss floor is sought if the part under its flow has at least this fraction of the threshold.
_WORTH_REROUTING = 1 / 32
# An UNSPLIT subset is enumerated if its states have, on average, this fraction of the threshold.
_WORTH_LISTING = 1 / 4


class Task(NamedTuple):
    load_mw: Floats  # points × areas
    net_mw: Floats
    weight: Floats  # by point
    roots: Ints  # the points that have yet to be begun
    threshold: float  # on a subset's mass
    rate: Floats  # by kind: samples for a unit of effort
    confine: bool  # whether only the arcs that touch the sink side bear on its split


class FoundShortfalls(NamedTuple):
    """Shortfalls that were found, one a row."""

    kind: Ints
    point: Ints
    weight: Floats  # a mass, or a sample's importance weight
    settled: Bools  # whether `shed_mw` is right for each area, and not just in sum
    shed_mw: Floats  # rows × areas
    side: Ints  # rows × areas
    level: Ints  # rows × arcs


class WalkTotals(NamedTuple):
    counts: Ints
    effort: Floats  # by kind: the mass left to sampling, times its bias
    left_mass: Floats  # kinds × points: what was left to sampling
    left_shed_mw: Floats  # kinds × points: a bound on what that adds to the expected shortfall


class WalkScratch(NamedTuple):
    flow: Flow
    trial: Flow
    subset: Subset
    state: Subset  # of one sampled state


def new_outcomes(rows: int, areas: int, arcs: int) -> FoundShortfalls:
    kind, point, side, level = (np.zeros(shape, np.int64) for shape in (rows, rows, (rows, areas), (rows, arcs)))
    return FoundShortfalls(kind, point, np.zeros(rows), np.zeros(rows, bool), np.zeros((rows, areas)), side, level)


def new_totals(points: int) -> WalkTotals:
    return WalkTotals(np.zeros(len(COST), np.int64), np.zeros(KINDS), *np.zeros((2, KINDS, points)))


def new_scratch(areas: int, arcs: int) -> WalkScratch:
    flows, subsets = [new_flow(areas, arcs) for _ in range(2)], [new_subset(areas, arcs) for _ in range(2)]
    return WalkScratch(flows[0], flows[1], subsets[0], subsets[1])


@lean
def work_of(counts: Ints) -> float:
    work = 0.0
    for counter in range(len(COST)):
        work += COST[counter] * counts[counter]
    return work


@inner
def _record(
    arcs: Arcs,
    subset: Subset,
    task: Task,
    queue: Ints,
    out: FoundShortfalls,
    row: int,
    kind: int,
    point: int,
    weight: float,
) -> bool:
    """Write an outcome to `out`, and return whether the cut settles its split between areas."""
    out.kind[row], out.point[row], out.weight[row] = kind, point, weight
    out.settled[row] = shed_by_area(arcs, subset, task.load_mw[point], task.net_mw[point], queue, out.shed_mw[row])
    for area in range(arcs.areas):
        out.side[row, area] = subset.side[area]
    for arc in range(len(subset.high)):
        out.level[row, arc] = subset.high[arc]
    return out.settled[row]


@inner
def _decompose(
    arcs: Arcs, task: Task, stack: Stack, row: int, out: FoundShortfalls, found: int, counts: Ints, scratch: WalkScratch
) -> tuple[int, int]:
    """Replace the top subset by its parts. Return the new top, and the number of outcomes."""
    subset, flow = scratch.subset, scratch.flow
    point, mass = stack.point[row], stack.mass[row]
    net_mw, negligible = task.net_mw[point], task.threshold / mass
    take(stack, row, subset)
    counts[SUBSETS] += 1
    shed_mw = top_flow(arcs, flow, subset, net_mw, min(max(1e-6 * negligible, 1e-12), 1e-3))
    if shed_mw <= LOSS_MW:
        flow_floor(arcs, subset)
        counts[REROUTES] += loss_floor(arcs, flow, scratch.trial, subset, _WORTH_REROUTING * negligible)
        top, mass = peel(arcs, subset, stack, row, LOSS, point, mass, shed_mw)
        flow_floor(arcs, subset)
        return peel(arcs, subset, stack, top, UNCLASSIFIED, point, mass, shed_mw)[0], found
    same_cut_floor(arcs, flow, subset)
    top, mass = peel(arcs, subset, stack, row, LOSS, point, mass, shed_mw)
    if mass <= 0.0:
        return top, found
    if not _record(arcs, subset, task, flow.queue, out, found, SAME_CUT, point, mass):
        if task.confine:
            confine_to_sink(arcs, subset)
        push(stack, top, subset, UNSPLIT, point, mass, 0.0)
        top += 1
    return top, found + 1


@inner
def _states(stack: Stack, row: int) -> float:
    states = 1.0
    for arc in range(stack.low.shape[1]):
        states = min(states * (stack.high[row, arc] - stack.low[row, arc] + 1), 1e300)
    return states


@inner
def _halve(arcs: Arcs, stack: Stack, row: int, subset: Subset) -> None:
    """Split the top subset in two, across its widest arc."""
    take(stack, row, subset)
    arc = 0
    for other in range(len(subset.low)):
        if subset.high[other] - subset.low[other] > subset.high[arc] - subset.low[arc]:
            arc = other
    low, high = subset.low[arc], subset.high[arc]
    middle, mass, whole = (low + high) >> 1, stack.mass[row], chance(arcs, low, high)
    push(stack, row + 1, subset, stack.kind[row], stack.point[row], mass * (chance(arcs, low, middle) / whole), 0.0)
    stack.mass[row] = mass * (chance(arcs, middle + 1, high) / whole)
    stack.low[row, arc], stack.high[row + 1, arc] = middle + 1, middle


@inner
def _sample(
    arcs: Arcs,
    proposal: CutProposal,
    task: Task,
    kind: int,
    point: int,
    random: np.random.Generator,
    out: FoundShortfalls,
    found: int,
    counts: Ints,
    scratch: WalkScratch,
) -> int:
    """Draw and solve a state of the current subset. Return the number of outcomes."""
    flow, state = scratch.flow, scratch.state
    counts[SAMPLES] += 1
    draw(arcs, scratch.subset, proposal, random, flow.level)
    start_flow(arcs, flow, task.net_mw[point])
    if augment(arcs, flow) <= LOSS_MW:
        return found
    find_sides(arcs, flow, state.side)
    for arc in range(len(flow.level)):
        state.low[arc] = state.high[arc] = flow.level[arc]
    weight = weight_of(arcs, proposal, flow.level)
    counts[SPLITS] += not _record(arcs, state, task, flow.queue, out, found, kind, point, weight)
    return found + 1


@inner
def _prepare(arcs: Arcs, proposal: CutProposal, net_mw: Floats, stack: Stack, row: int, subset: Subset) -> float:
    """Make a row of the stack the current subset, ready to be sampled, and return its mean bias."""
    take(stack, row, subset)
    if stack.kind[row] != UNCLASSIFIED:
        proposal.bias[MEAN] = 1.0
        return 1.0
    if proposal.now[POINT] != stack.point[row]:
        fit_to_point(proposal, stack.point[row], net_mw)
    return fit_to_subset(arcs, subset, proposal)


@lean
def walk(
    arcs: Arcs,
    proposal: CutProposal,
    task: Task,
    stack: Stack,
    top: int,
    random: np.random.Generator,
    budget: float,
    out: FoundShortfalls,
    totals: WalkTotals,
    scratch: WalkScratch,
) -> tuple[int, int, int]:
    """Search until all is done, the counts reach `budget` of work, or the stack or the outcomes are full.

    Returns the stack's top, the number of roots begun and the number of outcomes. The samples of a subset are the
    arrivals of a Poisson process, so their number is in proportion to its mass (equation 49), those of any two subsets
    or passes are independent, and the variance of a sum over them is estimated without bias by the sum of its squares.
    """
    subset, counts = scratch.subset, totals.counts
    begun, found, fitted = 0, 0, False
    while found < len(out.kind) and top + 2 * len(subset.low) + 1 < len(stack.kind) and work_of(counts) < budget:
        root = top == 0
        if root:
            if begun == len(task.roots):
                break
            for arc in range(len(subset.low)):
                subset.low[arc], subset.high[arc] = arcs.lowest[arc], arcs.highest[arc]
            push(stack, top, subset, UNCLASSIFIED, task.roots[begun], task.weight[task.roots[begun]], 0.0)
            top, begun = top + 1, begun + 1
        row = top - 1
        kind, point, mass = stack.kind[row], stack.point[row], stack.mass[row]
        net_mw = task.net_mw[point]
        if stack.due[row] >= 0.0:
            stack.due[row] += math.log(1.0 - random.random())
            if stack.due[row] <= 0.0:
                top, fitted = row, False
                continue
            if not fitted:
                _prepare(arcs, proposal, net_mw, stack, row, subset)
                fitted = True
            found = _sample(arcs, proposal, task, kind, point, random, out, found, counts, scratch)
        elif mass <= 0.0:
            top = row
        elif kind != UNSPLIT and (root or mass >= task.threshold):
            top, found = _decompose(arcs, task, stack, row, out, found, counts, scratch)
        else:
            states = _states(stack, row) if kind == UNSPLIT else np.inf
            if kind == UNSPLIT and states > 1 and mass >= task.threshold * _WORTH_LISTING * states:
                _halve(arcs, stack, row, subset)
                top += 1
                continue
            if kind == UNSPLIT:
                take(stack, row, subset)
                outcome = ONE_STATE if states == 1 else LEFT_UNSPLIT
                _record(arcs, subset, task, scratch.flow.queue, out, found, outcome, point, mass)
                found += 1
            if states == 1:
                counts[SPLITS] += 1
                top = row
            else:
                totals.left_mass[kind, point] += mass
                totals.left_shed_mw[kind, point] += mass * stack.most_shed_mw[row]
                effort = mass * _prepare(arcs, proposal, net_mw, stack, row, subset)
                totals.effort[kind] += effort
                stack.due[row], fitted = effort * task.rate[kind], True
    return top, begun, found
