"""The first dispatch to try. It sheds only what each island lacks, so if the network can carry it, it is optimal."""

from gridrisk.pipeline.arrays import Floats, Ints, Records
from gridrisk.pipeline.jit import inlined, inner
from gridrisk.pipeline.networks.grid import SHORT_MW, Grid


@inner
def _add(island: Records, i: int, load_mw: float, supply_mw: float, centre_mw: float) -> None:
    island[i].load_mw += load_mw
    island[i].supply_mw += supply_mw
    island[i].centre_mw += centre_mw


@inlined
def set_load(grid: Grid, series_mw: Floats, period: int, factor: float) -> None:
    """Each bus's load and supply, and each island's totals."""
    island = grid.island
    for i in range(grid.now[0].islands):
        island[i].load_mw = island[i].supply_mw = island[i].centre_mw = island[i].store_mw = 0.0
    # Neighbours in the array are mostly in one island, so the sums stay in registers.
    current, load_mw, supply_mw, centre_mw = grid.bus[0].island, 0.0, 0.0, 0.0
    for bus in grid.bus:
        if bus.island != current:
            _add(island, current, load_mw, supply_mw, centre_mw)
            current, load_mw, supply_mw, centre_mw = bus.island, 0.0, 0.0, 0.0
        demand_mw = bus.share * series_mw[period, bus.column] * factor
        bus.load_mw = max(demand_mw, 0.0)
        bus.supply_mw = max(bus.capacity_mw, 0.0) + max(-demand_mw, 0.0)
        load_mw += bus.load_mw
        supply_mw += bus.supply_mw
        centre_mw += min(bus.supply_mw, bus.centre_mw)
    _add(island, current, load_mw, supply_mw, centre_mw)


@inner
def _shed_cheapest(bus: Records, by_voll: Ints, i: int, deficit_mw: float) -> None:
    first = 0
    while first < len(by_voll):
        last, load_mw = first, 0.0
        while last < len(by_voll) and bus[by_voll[last]].voll == bus[by_voll[first]].voll:
            if bus[by_voll[last]].island == i:
                load_mw += bus[by_voll[last]].load_mw
            last += 1
        part = 1.0 if deficit_mw >= load_mw else deficit_mw / load_mw
        for p in range(first, last):
            if bus[by_voll[p]].island == i:
                bus[by_voll[p]].shed_mw = part * bus[by_voll[p]].load_mw
        first, deficit_mw = last, max(deficit_mw - load_mw, 0.0)


@inner
def _call_on_stores(grid: Grid) -> None:
    """Each in turn gives what its island still lacks."""
    for store in grid.store:
        grid.island[grid.bus[store.bus].island].store_mw -= store.drawn_mw
    for store in grid.store:
        island = grid.island[grid.bus[store.bus].island]
        store.given_mw = min(max(island.load_mw - island.store_mw - island.supply_mw, 0.0), store.most_mw)
        island.store_mw += store.given_mw


@inlined
def dispatch(grid: Grid, by_voll: Ints) -> bool:
    """Generators scale down from the centre, or rise from it in proportion to their headroom. True if load is shed."""
    now, short = grid.now[0], False
    if now.stores:
        _call_on_stores(grid)
    for i in range(now.islands):
        island = grid.island[i]
        island.keep, island.rise, island.shed = 1.0, 1.0, 0.0
        need_mw = max(island.load_mw - island.store_mw, 0.0)
        if need_mw < island.centre_mw:
            island.keep, island.rise = need_mw / island.centre_mw, 0.0
        elif need_mw < island.supply_mw:
            island.rise = (need_mw - island.centre_mw) / (island.supply_mw - island.centre_mw)
        elif need_mw > island.supply_mw + SHORT_MW:
            island.shed, short = 1 - (island.supply_mw + island.store_mw) / island.load_mw, True
    current, keep, rise, shed = -1, 0.0, 0.0, 0.0
    for bus in grid.bus:
        if bus.island != current:
            current, island = bus.island, grid.island[bus.island]
            keep, rise, shed = island.keep, island.rise, island.shed
        centre_mw = min(bus.supply_mw, bus.centre_mw)
        bus.output_mw = keep * centre_mw + rise * (bus.supply_mw - centre_mw)
        bus.shed_mw = shed * bus.load_mw
    if now.links:
        for branch in grid.branch:
            branch.forced_mw = 0.0
    if short and not now.one_voll:
        for i in range(now.islands):
            island = grid.island[i]
            if 0 < island.shed < 1:
                _shed_cheapest(grid.bus, by_voll, i, island.load_mw - island.store_mw - island.supply_mw)
    return short
