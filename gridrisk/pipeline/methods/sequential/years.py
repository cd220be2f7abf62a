"""The compiled loop over years: draw the outages, pass over the blocks that are provably safe, simulate the others."""

from typing import NamedTuple

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints, Records
from gridrisk.pipeline.case.model import LOSS_MW
from gridrisk.pipeline.case.timeline import BLOCK_STEPS
from gridrisk.pipeline.jit import inlined, inner, lean, pointer_to
from gridrisk.pipeline.networks.compiled import NetworkAt, NetworkCall, curtail
from gridrisk.pipeline.operation.advance import SHEDS, UNSOLVED, advance
from gridrisk.pipeline.operation.step import SLACK_MW, strike
from gridrisk.pipeline.operation.stores import NOTHING, StoreFleet
from gridrisk.pipeline.operation.system import Bounds, System, Years
from gridrisk.pipeline.sampling.histories import Causes, draw_outages, outages_during
from gridrisk.pipeline.sampling.streams import bits, pick, uniform
from .safe_steps import StepProof, is_safe, note_top_ups, open_block
from .tally import YearSums, close_year, record_loss, record_outage
from .trace import StepTrace, note_step

# The year that is being simulated, and its steps `first:last`. forecast: the number of its load factor.
# unsolved: the step that could not be solved. paused: the step before which the year has stopped. Each is -1 if none.
# most_work: the work at which to pause.
YEAR = np.dtype(
    [
        *((name, "f8") for name in ("load_factor", "most_work")),
        *((name, "i8") for name in ("number", "forecast", "first", "last", "outages", "unsolved", "paused")),
    ]
)

# What the stores need of a block: nothing; their own inflow, step by step; or whatever the grid can spare.
_AT_REST, _FILLING, _DRAWING = range(3)


class SimulatedSystem(NamedTuple):
    system: System
    years: Years
    bounds: Bounds
    causes: Causes
    fleet: StoreFleet
    network: NetworkCall
    areas: int
    mode: Ints  # by cause: a common mode's row of `YearSums.while_out`, or -1
    step_work: float
    tier_work: Floats  # of one state in each tier of the network


class YearScratch(NamedTuple):
    year: Records
    outage: Records
    live: Ints  # the outages of a block
    struck: Ints  # the assets that are out in a step
    site: Records
    change: Floats  # (a year's blocks + 1) × (zones + 2): in the bound on what is out, from the block before
    out: Floats  # by zone: that bound
    need_mw: Floats  # by zone or by pool
    trace: StepTrace
    proof: StepProof


@inner
def _bound_outages(causes: Causes, outages: Records, assets: Records, change: Floats, first: int) -> None:
    """Count each outage through the whole of every block that it touches."""
    for outage in outages:
        cause = causes.cause[outage.cause]
        begins, ends = np.uint32(outage.start - first), np.uint32(outage.end - first + BLOCK_STEPS - 1)
        for p in range(cause.first, cause.last):
            asset = assets[causes.asset[p]]
            most = asset.weight * (asset.top - outage.fraction)
            change[begins // np.uint32(BLOCK_STEPS), asset.zone] += most
            change[ends // np.uint32(BLOCK_STEPS), asset.zone] -= most


@inner
def _stores_need(stores: Records, rests: Records, block: int, some_out: bool) -> int:
    need = _AT_REST
    for s in range(len(stores)):
        store, rest = stores[s], rests[block, s]
        store.take_mw = 0.0
        if store.defers:
            need = _DRAWING if store.owed_mwh > 0 else need
        elif rest.full_mwh - NOTHING <= store.stored_mwh <= rest.most_mwh and not (some_out and rest.top_up_mw > 0):
            store.take_mw = rest.top_up_mw
        else:
            need = _DRAWING if rest.draws else _FILLING
        if need == _DRAWING:
            break
    return need


@inner
def _has_margin(margin_mw: Floats, out: Floats, need_mw: Floats, buses: Records, stores: Records) -> bool:
    for z in range(len(margin_mw)):
        need_mw[z] = out[z]
    for store in stores:
        need_mw[buses[store.bus].zone] += store.take_mw
    for z in range(len(margin_mw)):
        if need_mw[z] > margin_mw[z] + NOTHING:
            return False
    return len(margin_mw) > 0


@inner
def _carries(system: System, bounds: Bounds, at: NetworkAt, stores: Records, scratch: YearScratch, block: int) -> bool:
    """Whether the network serves every corner of a block. It must have no branch out."""
    corner_mw, bus = bounds.corner_mw[scratch.year[0].forecast, block], at[0].bus
    if np.isnan(corner_mw[0, 0]):
        return False
    branches = 0
    for column in range(bounds.branch_factor.shape[1]):
        if bounds.branch_factor[block, column] != 1:
            branch = system.planned[system.planned_generators + column]
            at[0].branch[branches] = branch
            at[0].fraction[branches] = system.asset[branch].top * bounds.branch_factor[block, column]
            branches += 1
    for corner in range(len(corner_mw)):
        for b in range(len(bus)):
            demand_mw = system.bus[b].share * corner_mw[corner, system.bus[b].column]
            bus[b].load_mw = max(demand_mw, 0.0)
            bus[b].supply_mw = max(bounds.supply_mw[block, b] - scratch.out[b], 0.0) + max(-demand_mw, 0.0)
        for store in stores:
            bus[store.bus].load_mw += store.take_mw
        if curtail(at, branches, False) > SLACK_MW:  # one that cannot be solved is only a proof that failed
            return False
    return True


@inlined
def _must_pause(model: SimulatedSystem, scratch: YearScratch, tally: YearSums) -> bool:
    """Whether the work that was allowed is done, or the trace is full."""
    work, tiers = tally.counts[0].steps * model.step_work, model.network.solver.tiers
    for tier in range(len(tiers)):
        work += tiers[tier] * model.tier_work[tier]
    return work > scratch.year[0].most_work or 0 < len(scratch.trace.step) == scratch.trace.rows[0]


@inner
def _record_outages(
    while_out: Records, mode: Ints, outages: Records, live: Ints, struck: Ints, step: int, mwh: float
) -> None:
    for a in struck:
        record_outage(while_out, a, step, mwh)
    for at in live:
        if mode[outages[at].cause] >= 0 and outages[at].start <= step < outages[at].end:
            record_outage(while_out, mode[outages[at].cause], step, mwh)


@inlined
def _list_live(causes: Records, outages: Records, first: int, last: int, found: Ints) -> int:
    """As `outages_during`. In a short year it is quicker to look at every outage than at every cause."""
    if len(outages) > 2 * len(causes):
        return outages_during(causes, outages, first, last, found)
    count = 0
    for at in range(len(outages)):
        found[np.uint32(count)] = at
        count += (outages[at].start < last) & (outages[at].end > first)
    return count


@inlined
def _can_pass_steps(model: SimulatedSystem, scratch: YearScratch, block: int) -> bool:
    """Whether the stores are now at rest, so that a step which is proved safe changes nothing."""
    stores = model.fleet.store
    if (
        not len(scratch.proof.spare_mw)
        or _stores_need(stores, model.fleet.rest, block, scratch.out[-1] > 1e-3) != _AT_REST
    ):
        return False
    note_top_ups(scratch.proof, model.system.bus, stores)
    return True


@inlined
def _simulate_steps(
    model: SimulatedSystem, at: NetworkAt, scratch: YearScratch, tally: YearSums, block: int, first: int, safe: bool
) -> None:
    """Those of a block from `first` on. Where they are `safe`, every store gets all that it can take."""
    system, causes, fleet = model.system, model.causes, model.fleet
    year, site, need_mw = scratch.year[0], scratch.site, scratch.need_mw[: system.pools]
    last = min(first + BLOCK_STEPS - (first - year.first) % BLOCK_STEPS, year.last)
    live = scratch.live[: _list_live(causes.cause, scratch.outage[: year.outages], first, last, scratch.live)]
    can_pass, is_open = not safe and _can_pass_steps(model, scratch, block), False
    for step in range(first, last):
        if can_pass and not is_open:
            open_block(scratch.proof, system, causes, scratch.outage, live, model.bounds.branch_factor[block], first)
            tally.counts[0].opened_blocks += 1
            is_open = True
        if can_pass and is_safe(scratch.proof, system, step, step - first, year.load_factor):
            continue
        if not safe and _must_pause(model, scratch, tally):
            year.paused = step
            return
        struck = scratch.struck[: strike(causes, scratch.outage, live, step, system.asset, scratch.struck)]
        outcome = advance(system, fleet, at, site, need_mw, struck, step, year.load_factor, step + 1 == year.last, safe)
        if outcome == UNSOLVED:
            year.unsolved = step
            return
        if outcome == SHEDS:
            record_loss(tally, system.bus, site, system.step, step, year.number)
            if tally.scope[0].shed_mw > LOSS_MW:
                mwh = tally.scope[0].shed_mw * system.step[step].duration_h
                _record_outages(tally.while_out, model.mode, scratch.outage, live, struck, step, mwh)
        if len(scratch.trace.step):
            shed = site[: len(site) if outcome == SHEDS else 0]
            note_step(scratch.trace, system, at, fleet.store, struck, shed, step, year.load_factor)
        for a in struck:
            system.asset[a].fraction = system.asset[a].top
        tally.counts[0].steps += 1
        can_pass = not safe and _can_pass_steps(model, scratch, block)


@lean
def simulate(model: SimulatedSystem, scratch: YearScratch, tally: YearSums, first_year: int, row: int) -> int:
    """Simulate the years of `tally.by_year` from `row` on, and give the row at which it stopped.

    It stops short if the lists of a year may not fit, at a step that cannot be solved, or to pause. A year that has
    paused goes on from that step, once `scratch.change` and `scratch.out` have been cleared.
    """
    system, years, bounds, causes, fleet = model.system, model.years, model.bounds, model.causes, model.fleet
    year, counts, out, change, stores = scratch.year[0], tally.counts[0], scratch.out, scratch.change, fleet.store
    at, year.unsolved = pointer_to(model.network), -1
    while row < len(tally.by_year):
        number = first_year + row
        weather = pick(years.weather, 0, len(years.weather) - 1, uniform(bits(years.key[0], number), 0))
        forecast = pick(years.forecast, 0, len(years.forecast) - 1, uniform(bits(years.key[1], number), 0))
        first, last = years.first_step[weather], years.first_step[weather + 1]
        year.number, year.first, year.last = number, first, last
        year.forecast, year.load_factor = forecast, years.load_factor[forecast]
        outages = draw_outages(causes, scratch.outage, number, weather, first, last)
        if outages < 0 or counts.events + (last - first + 1) // 2 > len(tally.event):
            return row
        if counts.area_years + model.areas > len(tally.area_year):
            return row
        year.outages = outages
        _bound_outages(causes, scratch.outage[:outages], system.asset, change, first)
        resumed, year.paused = year.paused, -1
        if resumed < 0:
            for store in stores:
                store.stored_mwh, store.owed_mwh, store.given_mwh = store.initial_mwh, 0.0, 0.0
        blocks = years.first_block[weather + 1] - years.first_block[weather]
        for i in range(blocks):
            block, begins = years.first_block[weather] + i, first + i * BLOCK_STEPS
            for z in range(len(out)):
                out[z], change[i, z] = out[z] + change[i, z], 0.0
            if begins + BLOCK_STEPS <= resumed:
                continue
            need = _stores_need(stores, fleet.rest, block, out[-1] > 1e-3)
            safe = need != _DRAWING and begins > resumed
            if safe and not _has_margin(bounds.margin_mw[forecast, block], out, scratch.need_mw, system.bus, stores):
                safe = bounds.corner_mw.shape[2] > 0 and out[-2] < 1e-3 and not _must_pause(model, scratch, tally)
                safe = safe and _carries(system, bounds, at, stores, scratch, block)
            if not safe or need == _FILLING:
                _simulate_steps(model, at, scratch, tally, block, max(begins, resumed), safe)
                if year.unsolved >= 0 or year.paused >= 0:
                    return row
        for z in range(len(out)):
            out[z] = change[blocks, z] = 0.0
        close_year(tally, stores, model.areas, row, weather)
        counts.outages, counts.blocks, row = counts.outages + outages, counts.blocks + blocks, row + 1
    return row
