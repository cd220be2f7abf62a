"""Proves single steps safe, in a block that could not be proved safe as a whole.

The proof needs only each zone's capacity out, so it costs far less than the step. A zone that is short may be helped by
its neighbours, over the branches that are in service all through the block.
"""

from typing import NamedTuple

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints, Records, record
from gridrisk.pipeline.case.timeline import BLOCK_STEPS
from gridrisk.pipeline.jit import inlined, inner
from gridrisk.pipeline.operation.stores import NOTHING
from gridrisk.pipeline.operation.system import BRANCH, GENERATOR, Bounds, System
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.sampling.histories import Causes

# In a larger grid most buses have no generator near, so the proof would seldom hold.
_MOST_ZONES = 256

# A branch of a transport network. part: of its ratings, at the least in this block.
NEIGHBOURS = record(floats="forth_mw back_mw part", indices="start end asset")


class StepProof(NamedTuple):
    out_mw: Floats  # (a block's steps + 1) × zones: at most so much capacity is out. With no zones, there is no proof.
    spare_mw: Floats  # by zone
    top_up_mw: Floats  # by zone: what the stores at rest draw
    neighbours: Records
    branch_part: Floats  # by asset, as in `neighbours`


def build_step_proof(problem: Problem, system: System, bounds: Bounds, skips: bool) -> StepProof:
    case, zones = problem.case, bounds.margin_mw.shape[2]
    zones *= skips and zones <= _MOST_ZONES
    live = np.flatnonzero(problem.live_branches & (zones > 0) & (case.interface_limits is None))
    neighbours = np.zeros(len(live), NEIGHBOURS)
    neighbours["forth_mw"] = case.branches.rating_mw[live].clip(max=1e12)
    neighbours["back_mw"] = case.branches.reverse_rating_mw[live].clip(max=1e12)
    neighbours["start"], neighbours["end"] = case.branches.from_bus[live], case.branches.to_bus[live]
    neighbours["asset"] = len(case.generators.name) + live
    out_mw = np.zeros((BLOCK_STEPS + 1, zones))
    return StepProof(out_mw, np.zeros(zones), np.zeros(zones), neighbours, np.zeros(len(system.asset)))


@inner
def open_block(
    proof: StepProof, system: System, causes: Causes, outages: Records, live: Ints, branch_factor: Floats, first: int
) -> None:
    """Bound what is out in each step from `first` on. `branch_factor` is the calendar's lowest in the block."""
    out_mw, branch_part, assets = proof.out_mw, proof.branch_part, system.asset
    for row in range(len(out_mw)):
        for z in range(out_mw.shape[1]):
            out_mw[row, z] = 0.0
    for branch in proof.neighbours:
        column = assets[branch.asset].column
        planned = 1.0 if column < 0 else branch_factor[column - system.planned_generators]
        branch_part[branch.asset] = assets[branch.asset].top * planned
    for at in live:
        outage = outages[at]
        cause = causes.cause[outage.cause]
        begins, ends = np.uint32(max(outage.start - first, 0)), np.uint32(min(outage.end - first, BLOCK_STEPS))
        for p in range(cause.first, cause.last):
            asset = assets[causes.asset[p]]
            if asset.kind == GENERATOR:
                lost_mw = asset.weight * (asset.top - outage.fraction)
                out_mw[begins, asset.zone] += lost_mw
                out_mw[ends, asset.zone] -= lost_mw
            elif asset.kind == BRANCH:
                branch_part[causes.asset[p]] = 0.0
    for row in range(1, BLOCK_STEPS):
        for z in range(out_mw.shape[1]):
            out_mw[row, z] += out_mw[row - 1, z]
    for branch in proof.neighbours:
        branch.part = branch_part[branch.asset]


@inlined
def note_top_ups(proof: StepProof, buses: Records, stores: Records) -> None:
    """Of stores that are at rest, whose `take_mw` is their top-up."""
    for z in range(len(proof.top_up_mw)):
        proof.top_up_mw[z] = 0.0
    for store in stores:
        if store.take_mw:
            proof.top_up_mw[buses[store.bus].zone] += store.take_mw


@inlined
def _is_short(spare_mw: Floats) -> bool:
    is_short = False
    for z in range(len(spare_mw)):
        is_short |= spare_mw[z] < -NOTHING
    return is_short


@inlined
def is_safe(proof: StepProof, system: System, step: int, row: int, load_factor: float) -> bool:
    """Whether all load and top-ups are surely served in a step, which is this `row` of the open block."""
    spare_mw, now = proof.spare_mw, system.step[step]
    for z in range(len(spare_mw)):
        spare_mw[z] = -proof.out_mw[row, z] - proof.top_up_mw[z]
    if len(spare_mw) == 1:
        return spare_mw[0] + now.spare_mw - now.net_mw * load_factor >= -NOTHING
    series_mw = system.series_mw[now.period]
    for bus in system.bus:
        demand_mw = bus.share * (series_mw[np.uint32(bus.column)] * load_factor + bus.flat_mw)
        spare_mw[np.uint32(bus.zone)] += bus.firm_mw - demand_mw
    for column in range(system.planned_generators):
        asset = system.asset[system.planned[column]]
        spare_mw[asset.zone] += asset.mw * asset.top * system.factor[now.epoch, column]
    if not _is_short(spare_mw):
        return True
    for branch in proof.neighbours:
        start_mw, end_mw = spare_mw[branch.start], spare_mw[branch.end]
        if min(start_mw, end_mw) < 0:
            flow_mw = max(min(start_mw, -end_mw, branch.forth_mw * branch.part), 0.0)
            flow_mw -= max(min(end_mw, -start_mw, branch.back_mw * branch.part), 0.0)
            spare_mw[branch.start] -= flow_mw
            spare_mw[branch.end] += flow_mw
    return not _is_short(spare_mw)
