"""Maximal flow from generation to load, and the two sides of the minimal cut (section II.3).

The source and the sink are left implicit: each area serves its own load first, and what it has over or lacks is then
moved along shortest augmenting paths. A flow is kept while capacities change, so the next search starts from it.
"""

from typing import NamedTuple

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints
from gridrisk.pipeline.jit import inner
from .arcs import Arcs

TINY_MW = 1e-6
"""Less room than this is none: it is rounding error, and far below LOSS_MW."""
SOURCE, SINK = 1, -1


class Flow(NamedTuple):
    level: Ints  # by arc
    spare_mw: Floats  # by area: unused generation if above 0, unserved load if below
    room_mw: Floats  # by way: how much more it could carry
    via: Ints  # scratch for searches: the way by which an area was reached, or -1
    queue: Ints


def new_flow(areas: int, arcs: int) -> Flow:
    room_mw = np.zeros(2 * (arcs - areas))
    return Flow(np.zeros(arcs, np.int64), np.zeros(areas), room_mw, np.full(areas, -1), np.zeros(areas, np.int64))


@inner
def start_flow(arcs: Arcs, flow: Flow, net_mw: Floats) -> None:
    """Start from no flow on the ties, with every arc at its `flow.level`."""
    for area in range(arcs.areas):
        flow.spare_mw[area] = arcs.mw[0, flow.level[area]] - net_mw[area]
    for way in range(len(arcs.head)):
        flow.room_mw[way] = arcs.mw[way & 1, flow.level[arcs.areas + (way >> 1)]]


@inner
def copy_flow(flow: Flow, copy: Flow) -> None:
    for arc in range(len(flow.level)):
        copy.level[arc] = flow.level[arc]
    for area in range(len(flow.spare_mw)):
        copy.spare_mw[area] = flow.spare_mw[area]
    for way in range(len(flow.room_mw)):
        copy.room_mw[way] = flow.room_mw[way]


@inner
def set_level(arcs: Arcs, flow: Flow, arc: int, level: int) -> None:
    """Change an arc's capacity. What a tie can no longer carry stays with the sender, and the receiver lacks it."""
    before = flow.level[arc]
    flow.level[arc] = level
    if arc < arcs.areas:
        flow.spare_mw[arc] += arcs.mw[0, level] - arcs.mw[0, before]
        return
    first = 2 * (arc - arcs.areas)
    for way in range(first, first + 2):
        flow.room_mw[way] += arcs.mw[way & 1, level] - arcs.mw[way & 1, before]
    for way in range(first, first + 2):
        excess_mw = -flow.room_mw[way]
        if excess_mw > 0.0:
            flow.room_mw[way] = 0.0
            flow.room_mw[way ^ 1] -= excess_mw
            flow.spare_mw[arcs.head[way]] -= excess_mw
            flow.spare_mw[arcs.head[way ^ 1]] += excess_mw


@inner
def _augment_to(arcs: Arcs, flow: Flow, short: int) -> bool:
    """Send an area what the nearest area with a surplus can give it. False if none can reach it."""
    flow.queue[0], flow.via[short] = short, 0
    found, done, donor = 1, 0, -1
    while done < found and donor < 0:
        area = flow.queue[done]
        done += 1
        for entry in range(arcs.leaving_start[area], arcs.leaving_start[area + 1]):
            inward, neighbour = arcs.leaving[entry] ^ 1, arcs.head[arcs.leaving[entry]]
            if flow.via[neighbour] < 0 and flow.room_mw[inward] > TINY_MW:
                flow.queue[found], flow.via[neighbour] = neighbour, inward
                found += 1
                if flow.spare_mw[neighbour] > (TINY_MW if donor < 0 else flow.spare_mw[donor]):
                    donor = neighbour
    if donor >= 0:
        sent_mw, area = min(flow.spare_mw[donor], -flow.spare_mw[short]), donor
        while area != short:
            sent_mw, area = min(sent_mw, flow.room_mw[flow.via[area]]), arcs.head[flow.via[area]]
        area = donor
        while area != short:
            flow.room_mw[flow.via[area]] -= sent_mw
            flow.room_mw[flow.via[area] ^ 1] += sent_mw
            area = arcs.head[flow.via[area]]
        flow.spare_mw[donor] -= sent_mw
        flow.spare_mw[short] += sent_mw
    for entry in range(found):
        flow.via[flow.queue[entry]] = -1
    return donor >= 0


@inner
def augment(arcs: Arcs, flow: Flow) -> float:
    """Make the flow maximal, and return the MW that are still not served."""
    shed_mw = 0.0
    for area in range(arcs.areas):
        while flow.spare_mw[area] < -TINY_MW:
            if not _augment_to(arcs, flow, area):
                shed_mw -= flow.spare_mw[area]
                break
    return shed_mw


@inner
def find_sides(arcs: Arcs, flow: Flow, side: Ints) -> None:
    """Mark the smallest source side and the smallest sink side of a maximal flow's cuts, and with 0 any other area.

    The first is all that a surplus could still reach, the second all that could still reach a shortfall. Areas lie
    between the two only where several cuts are minimal.
    """
    found, done = 0, 0
    for area in range(arcs.areas):
        side[area] = 0
        if abs(flow.spare_mw[area]) > TINY_MW:
            side[area] = SOURCE if flow.spare_mw[area] > 0.0 else SINK
            flow.queue[found] = area
            found += 1
    while done < found < arcs.areas:
        area = flow.queue[done]
        done += 1
        for entry in range(arcs.leaving_start[area], arcs.leaving_start[area + 1]):
            way = arcs.leaving[entry]
            neighbour = arcs.head[way]
            if side[neighbour] == 0 and flow.room_mw[way if side[area] == SOURCE else way ^ 1] > TINY_MW:
                side[neighbour], flow.queue[found] = side[area], neighbour
                found += 1


@inner
def feeds_sink(arcs: Arcs, side: Ints, arc: int) -> bool:
    """Whether an arc crosses the cut around the sink side."""
    if arc < arcs.areas:
        return side[arc] == SINK
    way = 2 * (arc - arcs.areas)
    return (side[arcs.head[way]] == SINK) != (side[arcs.head[way + 1]] == SINK)
