"""The compiled simulation of a window: the steps that lead up to a sampled hour, and the figures that fall to it.

A step with a shortfall of its own is counted by the sample that lies in it. Deferred load can also be lost in a step
that has none. Such a step is counted by the latest step before it that deferred load, whose window runs on to find it.
"""

from typing import NamedTuple

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints, Records, record
from gridrisk.pipeline.case.model import LOSS_MW
from gridrisk.pipeline.case.timeline import BLOCK_STEPS
from gridrisk.pipeline.jit import inlined, inner, lean, pointer_to
from gridrisk.pipeline.networks.compiled import NetworkAt, NetworkCall
from gridrisk.pipeline.operation.advance import SHEDS, UNSOLVED, advance
from gridrisk.pipeline.operation.step import strike
from gridrisk.pipeline.operation.stores import StoreFleet
from gridrisk.pipeline.operation.system import System
from gridrisk.pipeline.sampling.histories import Causes, outages_during
from gridrisk.pipeline.sampling.pasts import Anchors, draw_future, draw_past
from gridrisk.pipeline.statistics.state_sums import FIRST_BUS, SYSTEM, SYSTEM_COST

DONE, NO_ROOM_FOR_OUTAGES, NO_ROOM_FOR_LOSSES, FAILED = range(4)

# In: the anchor's `row`, the step to `start` from, and whether the stores are then `empty` or as full as they can be.
# Out: the `steps` simulated; whether no store gave in the first of them; and the first step that ended with no debt.
WINDOW = np.dtype([(name, "i8") for name in ("row", "start", "empty", "steps", "starts_quiet", "paid_back")])

# What one scope loses in one step of a window. is_new_event, is_new_day: it lost nothing in the step before; that day.
LOSS = record(floats="shed_mw", ints="window step scope is_new_event is_new_day")

# The last step and day in which a scope lost load, or -2.
SEEN = record(floats="shed_mw", ints="last_step last_day")

# Where the kernel stands: the `window` that it is in, and the `losses` listed. `step` is the one that FAILED.
CURSOR = np.dtype([(name, "i8") for name in ("window", "losses", "step")])


class WindowModel(NamedTuple):
    system: System
    fleet: StoreFleet
    forward: Causes
    backward: Causes
    network: NetworkCall
    place: Records  # by bus, of state_sums.PLACE
    start_h: Floats  # by step, since its year began
    fastest_fill_mw: Floats  # by store


class WindowScratch(NamedTuple):
    cursor: Records
    outage: Records
    loss: Records
    seen: Records  # by scope
    live: Ints
    struck: Ints
    site: Records
    need_mw: Floats


@inner
def _set_stores(fleet: StoreFleet, fastest_fill_mw: Floats, step: int, elapsed_h: float, empty: bool) -> None:
    """Put the stores at one end of what they can hold before a step. An empty one's debt never falls due."""
    for s in range(len(fleet.store)):
        store = fleet.store[s]
        store.stored_mwh, store.owed_mwh = store.initial_mwh + elapsed_h * fastest_fill_mw[s], 0.0
        if empty and elapsed_h > 0:
            store.stored_mwh, store.due_h = 0.0, np.inf
            store.owed_mwh = fleet.limits[store.first + step * store.varies].energy_mwh * store.defers


@inner
def _book(scratch: WindowScratch, place: Records, step: int, day: int, counts: bool) -> bool:
    """Note which scopes lose load in a step, and if it `counts`, list their losses. False if there is no room."""
    cursor, seen, site = scratch.cursor[0], scratch.seen, scratch.site
    for scope in seen:
        scope.shed_mw = 0.0
    for b in range(len(site)):
        shed_mw = seen[FIRST_BUS + b].shed_mw = site[b].shed_mw
        if shed_mw > 0:
            seen[SYSTEM].shed_mw += shed_mw
            seen[place[b].area].shed_mw += shed_mw
            seen[SYSTEM_COST].shed_mw += shed_mw * place[b].voll
            seen[place[b].area_cost].shed_mw += shed_mw * place[b].voll
    for k in range(len(seen) if seen[SYSTEM].shed_mw > LOSS_MW else 0):
        scope = seen[k]
        is_loss = scope.shed_mw > LOSS_MW
        if counts and scope.shed_mw > 1e-9:
            if cursor.losses == len(scratch.loss):
                return False
            loss = scratch.loss[cursor.losses]
            loss.window, loss.step, loss.scope, loss.shed_mw = cursor.window, step, k, scope.shed_mw
            loss.is_new_event = is_loss and scope.last_step != step - 1
            loss.is_new_day = is_loss and scope.last_day != day
            cursor.losses += 1
        if is_loss:
            scope.last_step, scope.last_day = step, day
    return True


@inner
def _store_sums(stores: Records) -> tuple[float, float, float, float]:
    """The MW given by all, the MW deferred, the MW of deferred load lost, and the MWh owed."""
    given_mw = deferred_mw = lost_mw = owed_mwh = 0.0
    for store in stores:
        given_mw += max(store.flow_mw, 0.0)
        deferred_mw += max(store.flow_mw, 0.0) * store.defers
        lost_mw += store.lost_mw
        owed_mwh += store.owed_mwh
    return given_mw, deferred_mw, lost_mw, owed_mwh


@inner
def _total_shed_mw(site: Records) -> float:
    shed_mw = 0.0
    for one in site:
        shed_mw += one.shed_mw
    return shed_mw


@inlined
def _follow(model: WindowModel, at: NetworkAt, scratch: WindowScratch, anchors: Anchors, windows: Records) -> int:
    """Simulate the cursor's window."""
    system, fleet, causes, site = model.system, model.fleet, model.backward, scratch.site
    window = windows[scratch.cursor[0].window]
    anchor, step, live = anchors.anchor[window.row], window.start, scratch.live[:0]
    if not draw_past(causes, len(system.step), anchors, window.row, step, scratch.outage):
        return NO_ROOM_FOR_OUTAGES
    _set_stores(fleet, model.fastest_fill_mw, step, model.start_h[step], window.empty != 0)
    for scope in scratch.seen:
        scope.last_step = scope.last_day = -2
    window.paid_back, listed_to = anchor.last, step
    while step < anchor.last:
        if step == anchor.step + 1:
            causes, listed_to = model.forward, step
            if not draw_future(causes, anchors, window.row, scratch.outage):
                return NO_ROOM_FOR_OUTAGES
        if step == listed_to:
            listed_to += BLOCK_STEPS
            live = scratch.live[: outages_during(causes.cause, scratch.outage, step, listed_to, scratch.live)]
        struck = scratch.struck[: strike(causes, scratch.outage, live, step, system.asset, scratch.struck)]
        ends_year = step + 1 == anchor.last
        outcome = advance(system, fleet, at, site, scratch.need_mw, struck, step, anchor.load_factor, ends_year, False)
        if outcome == UNSOLVED:
            scratch.cursor[0].step = step
            return FAILED
        for a in struck:
            system.asset[a].fraction = system.asset[a].top
        given_mw, deferred_mw, lost_mw, owed_mwh = _store_sums(fleet.store)
        if step == window.start:
            window.starts_quiet = given_mw == 0
        if owed_mwh == 0:
            window.paid_back = min(window.paid_back, step)
        window.steps, defers = step + 1 - window.start, deferred_mw > LOSS_MW
        if step > anchor.step and defers:
            break
        if outcome == SHEDS:
            is_short = _total_shed_mw(site) - lost_mw > LOSS_MW
            counts = (is_short or defers) if step == anchor.step else step > anchor.step and not is_short
            if not _book(scratch, model.place, step, system.step[step].day, counts):
                return NO_ROOM_FOR_LOSSES
        if (step == anchor.step and not defers) or (step >= anchor.step and owed_mwh == 0):
            break
        step += 1
    return DONE


@lean
def simulate_windows(model: WindowModel, scratch: WindowScratch, anchors: Anchors, windows: Records) -> int:
    """Simulate the windows from the cursor's on, and list their losses. It can be called again once there is room."""
    cursor, at = scratch.cursor[0], pointer_to(model.network)
    while cursor.window < len(windows):
        losses = cursor.losses
        status = _follow(model, at, scratch, anchors, windows)
        if status != DONE:
            cursor.losses = losses
            return status
        cursor.window += 1
    return DONE
