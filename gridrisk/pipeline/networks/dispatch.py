"""The first dispatch to try. It sheds only what each island lacks, so if the network can carry it, it is optimal.

Nearly all buses are in the main island. So each pass treats all as if they were, in vector instructions, and then
puts right the few that are apart.
"""

from gridrisk.pipeline.arrays import Floats, Ints, Records
from gridrisk.pipeline.jit import inlined, inner, summing
from gridrisk.pipeline.networks.grid import (
    CAPACITY,
    CENTRE,
    DEMAND,
    IN_MAIN,
    LOAD,
    OUTPUT,
    SHED,
    SHORT_MW,
    SUPPLY,
    Grid,
)


@inlined
def set_demand(grid: Grid, series_mw: Floats, period: int, factor: float) -> None:
    bus, mw = grid.bus, grid.mw
    for b in range(len(bus)):
        mw[DEMAND, b] = bus[b].share * series_mw[period, bus[b].column] * factor


@summing
def _total_main_island(mw: Floats, island: Records) -> None:
    load_mw = supply_mw = centre_mw = 0.0
    for b in range(mw.shape[1]):
        load_mw += mw[IN_MAIN, b] * mw[LOAD, b]
        supply_mw += mw[IN_MAIN, b] * mw[SUPPLY, b]
        centre_mw += mw[IN_MAIN, b] * min(mw[SUPPLY, b], mw[CENTRE, b])
    island[0].load_mw, island[0].supply_mw, island[0].centre_mw = load_mw, supply_mw, centre_mw


@inlined
def set_load(grid: Grid) -> None:
    """Each bus's load and supply, from its demand and capacity, and each island's totals."""
    now, mw = grid.now[0], grid.mw
    for b in range(mw.shape[1]):
        demand_mw, capacity_mw = mw[DEMAND, b], mw[CAPACITY, b]
        mw[LOAD, b] = max(demand_mw, 0.0)
        mw[SUPPLY, b] = max(capacity_mw, 0.0) + max(-demand_mw, 0.0)
    for i in range(now.islands):
        island = grid.island[i]
        island.load_mw = island.supply_mw = island.centre_mw = island.store_mw = 0.0
    _total_main_island(mw, grid.island)
    for p in range(now.apart):
        b = grid.apart[p]
        island = grid.island[grid.bus[b].island]
        island.load_mw += mw[LOAD, b]
        island.supply_mw += mw[SUPPLY, b]
        island.centre_mw += min(mw[SUPPLY, b], mw[CENTRE, b])


@inner
def _shed_cheapest(bus: Records, mw: Floats, by_voll: Ints, i: int, deficit_mw: float) -> None:
    first = 0
    while first < len(by_voll):
        last, load_mw = first, 0.0
        while last < len(by_voll) and bus[by_voll[last]].voll == bus[by_voll[first]].voll:
            if bus[by_voll[last]].island == i:
                load_mw += mw[LOAD, by_voll[last]]
            last += 1
        part = 1.0 if deficit_mw >= load_mw else deficit_mw / load_mw
        for p in range(first, last):
            if bus[by_voll[p]].island == i:
                mw[SHED, by_voll[p]] = part * mw[LOAD, by_voll[p]]
        first, deficit_mw = last, max(deficit_mw - load_mw, 0.0)


@inner
def _call_on_stores(stores: Records, bus: Records, islands: Records) -> None:
    """Each in turn gives what its island still lacks."""
    for store in stores:
        islands[bus[store.bus].island].store_mw -= store.drawn_mw
    for store in stores:
        island = islands[bus[store.bus].island]
        store.given_mw = min(max(island.load_mw - island.store_mw - island.supply_mw, 0.0), store.most_mw)
        island.store_mw += store.given_mw


@inlined
def balance(islands: Records, i: int) -> bool:
    """Generators scale down from the centre, or rise from it in proportion to their headroom. True if load is shed."""
    island = islands[i]
    island.keep, island.rise, island.shed = 1.0, 1.0, 0.0
    need_mw = max(island.load_mw - island.store_mw, 0.0)
    if need_mw < island.centre_mw:
        island.keep, island.rise = need_mw / island.centre_mw, 0.0
    elif need_mw < island.supply_mw:
        island.rise = (need_mw - island.centre_mw) / (island.supply_mw - island.centre_mw)
    elif need_mw > island.supply_mw + SHORT_MW:
        island.shed = 1 - (island.supply_mw + island.store_mw) / island.load_mw
        return True
    return False


@inlined
def _run_bus(mw: Floats, b: int, keep: float, rise: float, shed: float) -> None:
    supply_mw, load_mw = mw[SUPPLY, b], mw[LOAD, b]
    centre_mw = min(supply_mw, mw[CENTRE, b])
    mw[OUTPUT, b] = keep * centre_mw + rise * (supply_mw - centre_mw)
    mw[SHED, b] = shed * load_mw


@inlined
def dispatch(grid: Grid, by_voll: Ints) -> bool:
    """Set each bus's output and shed. True if load is shed."""
    now, mw, short = grid.now[0], grid.mw, False
    if now.stores:
        _call_on_stores(grid.store, grid.bus, grid.island)
    for i in range(now.islands):
        short |= balance(grid.island, i)
    keep, rise, shed = grid.island[0].keep, grid.island[0].rise, grid.island[0].shed
    for b in range(mw.shape[1]):
        _run_bus(mw, b, keep, rise, shed)
    for p in range(now.apart):
        island = grid.island[grid.bus[grid.apart[p]].island]
        _run_bus(mw, grid.apart[p], island.keep, island.rise, island.shed)
    if now.links:
        for branch in grid.branch:
            branch.forced_mw = 0.0
    if short and not now.one_voll:
        for i in range(now.islands):
            island = grid.island[i]
            if 0 < island.shed < 1:
                _shed_cheapest(grid.bus, mw, by_voll, i, island.load_mw - island.store_mw - island.supply_mw)
    return short
