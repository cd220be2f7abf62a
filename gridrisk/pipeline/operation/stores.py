"""Storage, reservoirs and demand response: what each can give and take in a step, and how a need is shared among them.

Sharing follows Evans, Tindemans and Angeli (2019): the stores with the longest time to go at full power
discharge first, down to a common level. Charging is its mirror image.
Demand response is called on after storage, and is paid back before storage is charged.
"""

from typing import NamedTuple

import numpy as np

from gridrisk.pipeline.arrays import Ints, Records, record
from gridrisk.pipeline.case.chronology import Stores
from gridrisk.pipeline.case.timeline import Timeline
from gridrisk.pipeline.jit import inner

NOTHING = 1e-9
_UNLIMITED = 1e9
_FAR_H = 1e3

# Its limits in step `t` are `limits[first + t × varies]`. `pool` is its island when nothing is out.
# Through the year: stored_mwh, or for demand response owed_mwh, due in due_h (-1 while the debt is new).
# In a step: direct_mw of inflow counts as generation and kept_mw is stored at once; it can give give_mw more, or take
# take_mw, and does give flow_mw, which is negative as it charges. lost_mw is deferred load that was not paid back.
# load_mw is that of its bus. lasts_h is its time to go at power_mw, and rank its turn to discharge.
# level, slope and most_mw are room to work in.
STORE = record(
    floats="initial_mwh stored_mwh owed_mwh due_h direct_mw kept_mw give_mw take_mw flow_mw lost_mw lasts_h power_mw "
    "load_mw level slope most_mw given_mwh",
    ints="first varies defers repaid_by_storage asset bus pool rank",
)

# carried: the part of the stored energy, or of the debt, that is there when the step begins.
LIMITS = record(
    floats="energy_mwh discharge_mw charge_mw charge_efficiency discharge_efficiency inflow_mw release_mw fill_mw "
    "payback_h carried"
)

# Through a block. A store with from full_mwh to most_mwh stays as it is if it is given top_up_mw; full_mwh is inf if no
# level is sure to last. draws: whether it can charge from the grid.
REST = record(floats="full_mwh most_mwh top_up_mw", ints="draws")


class StoreFleet(NamedTuple):
    store: Records
    limits: Records
    rest: Records  # blocks × stores


def build_fleet(stores: Stores | None, first_asset: int, pool: Ints, timeline: Timeline) -> StoreFleet:
    """`pool` is by bus."""
    count = len(stores.name) if stores else 0
    store, rest = np.zeros(count, STORE), np.zeros((len(timeline.block_start), count), REST)
    if stores is None:
        return StoreFleet(store, np.zeros(0, LIMITS), rest)
    store["initial_mwh"], store["defers"] = stores.initial_mwh, stores.demand_response
    store["asset"], store["bus"], store["pool"] = first_asset + np.arange(count), stores.bus, pool[stores.bus]
    if stores.repaid_by_storage is not None:
        store["repaid_by_storage"] = stores.repaid_by_storage
    tables: list[Records] = []
    for s in range(count):
        is_steady = timeline.is_even and not any(s in series.varying for series in stores.series.values())
        steps = timeline.first_step() if is_steady else timeline
        limits = _limits(stores, s, steps)
        rest[:, s] = _rest(limits, steps)
        store["first"][s], store["varies"][s] = sum(map(len, tables)), (limits != limits[0]).any()
        tables.append(limits if store["varies"][s] else limits[:1].copy())
    return StoreFleet(store, np.concatenate(tables), rest)


def _limits(stores: Stores, number: int, timeline: Timeline) -> Records:
    limits, given = np.zeros(len(timeline), LIMITS), {}
    for name, series in stores.series.items():
        column = np.flatnonzero(series.varying == number)
        given[name] = series.by_period[timeline.period, column[0]] if len(column) else series.value[number]
        if name in (LIMITS.names or ()):
            limits[name] = np.minimum(given[name], _UNLIMITED)
    growth = given["interest_per_h"] if stores.demand_response[number] else -given["self_discharge_per_h"]
    limits["carried"] = (1 + growth) ** timeline.duration_h
    return limits


def _rest(limits: Records, timeline: Timeline) -> Records:
    rest, energy_mwh = np.zeros(len(timeline.block_start), REST), limits["energy_mwh"]
    top_up_mw = energy_mwh * (1 - limits["carried"]).clip(min=0) / (timeline.duration_h * limits["charge_efficiency"])
    leaks = timeline.most(top_up_mw) > 0
    can_top_up = (top_up_mw <= np.minimum(limits["charge_mw"], limits["fill_mw"])) & (limits["inflow_mw"] == 0)
    even_mwh, even_mw = (timeline.least(x) == timeline.most(x) for x in (energy_mwh, top_up_mw))
    lasts = even_mwh & (~leaks | (even_mw & timeline.least(can_top_up)))
    # One that can neither fill nor leak stays at any level.
    frozen = even_mwh & ~leaks & (timeline.most(limits["fill_mw"]) == 0)
    rest["full_mwh"] = np.where(frozen, 0.0, np.where(lasts, timeline.most(energy_mwh), np.inf))
    rest["most_mwh"] = timeline.least(energy_mwh) + NOTHING
    rest["top_up_mw"], rest["draws"] = timeline.most(top_up_mw), timeline.most(limits["charge_mw"]) > 0
    return rest


@inner
def open_step(fleet: StoreFleet, s: int, step: int, duration_h: float, in_service: bool, load_mw: float) -> None:
    """Carry a store's energy into a step, and work out its offers. `load_mw` is that of its bus."""
    store = fleet.store[s]
    limits = fleet.limits[store.first + step * store.varies]
    store.direct_mw = store.kept_mw = store.give_mw = store.take_mw = store.flow_mw = store.lost_mw = 0.0
    if store.defers:
        owed_mwh = store.owed_mwh * limits.carried
        store.owed_mwh = min(owed_mwh, limits.energy_mwh)
        store.stored_mwh, store.lost_mw = limits.energy_mwh - store.owed_mwh, (owed_mwh - store.owed_mwh) / duration_h
        if store.due_h < 0:
            store.due_h = limits.payback_h
    else:
        store.stored_mwh = min(store.stored_mwh * limits.carried, limits.energy_mwh)
    if not in_service:
        return
    room_mw = min(limits.fill_mw, (limits.energy_mwh - store.stored_mwh) / (duration_h * limits.charge_efficiency))
    store.direct_mw = min(limits.inflow_mw, limits.discharge_mw)
    store.kept_mw = min(limits.inflow_mw - store.direct_mw, room_mw)
    store.take_mw = min(room_mw - store.kept_mw, store.direct_mw + limits.charge_mw)
    power_mw = min(limits.release_mw, limits.discharge_mw - store.direct_mw)
    deliverable_mwh = store.stored_mwh * limits.discharge_efficiency
    store.give_mw = min(power_mw, deliverable_mwh / duration_h)
    if store.defers:
        store.load_mw = max(load_mw, 0.0)
        store.give_mw = min(store.give_mw, store.load_mw) if limits.payback_h > 0 else 0.0
    store.power_mw = max(min(limits.release_mw, limits.discharge_mw), 1e-3)
    store.lasts_h = deliverable_mwh / store.power_mw
    if store.repaid_by_storage:
        # The one with the shortest time to go is repaid first, so this puts the nearest deadline first.
        due_h = store.due_h if store.owed_mwh > 0 else limits.payback_h
        store.lasts_h += _FAR_H * min(due_h, _FAR_H)


@inner
def limit_deferrals(stores: Records) -> None:
    """Cut the offers of each bus's demand response in proportion, if together they are more than its load."""
    for store in stores:
        if store.defers:
            store.most_mw = 0.0
            for other in stores:
                store.most_mw += other.give_mw if other.defers and other.bus == store.bus else 0.0
    for store in stores:
        if store.defers and store.give_mw > 0 and store.most_mw > store.load_mw:
            store.give_mw *= store.load_mw / store.most_mw


@inner
def close_step(fleet: StoreFleet, s: int, step: int, duration_h: float, ends_year: bool) -> None:
    """Book what a store gave or took, and write off a debt that has fallen due."""
    store = fleet.store[s]
    limits = fleet.limits[store.first + step * store.varies]
    given_mwh, taken_mwh = max(store.flow_mw, 0.0) * duration_h, (store.kept_mw - min(store.flow_mw, 0.0)) * duration_h
    gain_mwh = taken_mwh * limits.charge_efficiency - given_mwh / limits.discharge_efficiency
    store.stored_mwh = max(store.stored_mwh + gain_mwh, 0.0)
    store.given_mwh += given_mwh
    if store.defers:
        is_new = store.owed_mwh == 0
        store.owed_mwh -= gain_mwh
        store.due_h = -1.0 if is_new else store.due_h - duration_h
        if store.owed_mwh <= NOTHING:
            store.owed_mwh = 0.0
        elif ends_year or (not is_new and store.due_h <= NOTHING):
            store.lost_mw += store.owed_mwh / duration_h
            store.owed_mwh = 0.0


@inner
def _moved_mw(stores: Records, level: float) -> float:
    moved_mw = 0.0
    for store in stores:
        moved_mw += min(max((store.level - level) * store.slope, 0.0), store.most_mw)
    return moved_mw


@inner
def _common_level(stores: Records, need_mw: float, all_mw: float) -> float:
    """The MW moved is piecewise linear in the level, so this finds the two corners around the need."""
    low, high, low_mw, high_mw = -np.inf, np.inf, all_mw, 0.0
    for store in stores:
        for side in range(2 if store.most_mw > 0 else 0):
            corner = store.level - side * store.most_mw / store.slope
            if low < corner < high:
                moved_mw = _moved_mw(stores, corner)
                if moved_mw >= need_mw:
                    low, low_mw = corner, moved_mw
                else:
                    high, high_mw = corner, moved_mw
    if low == -np.inf or high == np.inf:
        return low
    return low + (high - low) * (low_mw - need_mw) / (low_mw - high_mw)


@inner
def share_out(fleet: StoreFleet, by_bus: bool, place: int, need_mw: float, step: int, duration_h: float) -> float:
    """Set the flows of the stores of one pool, or of one bus, to meet a need: below zero, a surplus. Gives the rest."""
    sign = 1.0 if need_mw > 0 else -1.0
    left_mw = abs(need_mw)
    for turn in range(2):
        defers, all_mw = turn if need_mw > 0 else 1 - turn, 0.0
        for store in fleet.store:
            store.most_mw = store.level = store.slope = 0.0
            if (store.bus if by_bus else store.pool) == place and store.defers == defers:
                store.flow_mw, store.most_mw = 0.0, store.give_mw if need_mw > 0 else store.take_mw
                store.level, store.slope = sign * store.lasts_h, store.power_mw / duration_h
                if need_mw < 0:
                    limits = fleet.limits[store.first + step * store.varies]
                    store.slope /= limits.charge_efficiency * limits.discharge_efficiency
                all_mw += store.most_mw
        if all_mw > 0 and left_mw > NOTHING:
            level = -np.inf if left_mw >= all_mw else _common_level(fleet.store, left_mw, all_mw)
            for store in fleet.store:
                if store.most_mw > 0:
                    store.flow_mw = sign * min(max((store.level - level) * store.slope, 0.0), store.most_mw)
            left_mw = max(left_mw - all_mw, 0.0)
    return sign * left_mw
