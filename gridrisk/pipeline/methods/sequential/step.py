"""One step: the state that the outages leave, the stores' dispatch, and the load that is shed."""

from gridrisk.pipeline.arrays import Floats, Ints, Records
from gridrisk.pipeline.jit import inner
from gridrisk.pipeline.methods.sequential.stores import NOTHING, StoreFleet, share_out
from gridrisk.pipeline.methods.sequential.system import BRANCH, GENERATOR, System
from gridrisk.pipeline.methods.sequential.wires import STORE_VOLL, WiresAt, curtail
from gridrisk.pipeline.networks.evaluate import StateBatch
from gridrisk.pipeline.sampling.histories import Causes

SLACK_MW = 1e-5
"""Shed below this is the solver's tolerance."""

_FLOWS, _OFFERS, _WANTS = range(3)


@inner
def strike(causes: Causes, outage: Records, live: Ints, step: int, assets: Records, struck: Ints) -> int:
    """Lower the fractions of the assets that the `live` outages hit in a step, and list them."""
    count = 0
    for at in live:
        if outage[at].start <= step < outage[at].end:
            cause, fraction = causes.cause[outage[at].cause], outage[at].fraction
            for p in range(cause.first, cause.last):
                asset = assets[causes.asset[p]]
                if fraction < asset.fraction:
                    if asset.fraction == asset.top:
                        struck[count] = causes.asset[p]
                        count += 1
                    asset.fraction = fraction
    return count


@inner
def lost_mw(assets: Records, factor: Floats, a: int, epoch: int) -> float:
    asset = assets[a]
    return asset.mw * (asset.top - asset.fraction) * (1.0 if asset.column < 0 else factor[epoch, asset.column])


@inner
def pose_branches(system: System, batch: StateBatch, struck: Ints, epoch: int) -> None:
    count = 0
    for column in range(system.planned_generators, len(system.planned)):
        asset = system.asset[system.planned[column]]
        batch.component[count] = system.planned[column]
        batch.fraction[count] = asset.fraction * system.factor[epoch, column]
        count += batch.fraction[count] != asset.top
    for a in struck:
        if system.asset[a].kind == BRANCH and system.asset[a].column < 0:
            batch.component[count], batch.fraction[count] = a, system.asset[a].fraction
            count += 1
    batch.start[1] = count


@inner
def pose_buses(system: System, stores: Records, struck: Ints, step: int, load_factor: float, site: Records) -> None:
    """Each bus's capacity, with reservoirs' inflow, and its demand."""
    period, epoch = system.step[step].period, system.step[step].epoch
    for b in range(len(site)):
        bus = system.bus[b]
        site[b].capacity_mw = bus.firm_mw
        site[b].demand_mw = bus.share * (system.series_mw[period, bus.column] * load_factor + bus.flat_mw)
    for column in range(system.planned_generators):
        asset = system.asset[system.planned[column]]
        site[asset.bus].capacity_mw += asset.mw * asset.top * system.factor[epoch, column]
    for a in struck:
        if system.asset[a].kind == GENERATOR:
            site[system.asset[a].bus].capacity_mw -= lost_mw(system.asset, system.factor, a, epoch)
    for store in stores:
        site[store.bus].capacity_mw += store.direct_mw


@inner
def _load_grid(grid_bus: Records, demand_mw: Floats, site: Records, stores: Records, mode: int) -> None:
    """With the stores' flows as they are; or with what they can give; or, after what is shed, with what they want.

    Deferred load is taken off its bus, so that it can be neither shed as well nor sent elsewhere.
    """
    for b in range(len(site)):
        grid_bus[b].capacity_mw = site[b].capacity_mw
        demand_mw[b] = site[b].demand_mw - (site[b].shed_mw if mode == _WANTS else 0.0)
    for s in range(len(stores)):
        store, b = stores[s], len(site) + s
        grid_bus[b].capacity_mw = 0.0
        if mode == _OFFERS and store.defers:
            demand_mw[b] = store.give_mw
            demand_mw[store.bus] -= store.give_mw
        elif mode == _OFFERS:
            grid_bus[b].capacity_mw = demand_mw[b] = store.give_mw
        elif mode == _WANTS and store.flow_mw == 0:
            demand_mw[b] = store.take_mw
        elif store.defers and store.flow_mw > 0:
            demand_mw[b] = 0.0
            demand_mw[store.bus] -= store.flow_mw
        else:
            demand_mw[b] = max(-store.flow_mw - store.direct_mw, 0.0)
            grid_bus[store.bus].capacity_mw += store.flow_mw + demand_mw[b]


@inner
def _rank(stores: Records, grid_bus: Records, by_voll: Ints) -> None:
    """The first to discharge is the last to charge, so one order serves both."""
    first = len(grid_bus) - len(stores)
    for s in range(len(stores)):
        rank = 0
        for o in range(len(stores)):
            if stores[o].defers != stores[s].defers:
                rank += stores[s].defers
            else:
                rank += stores[o].lasts_h > stores[s].lasts_h or (stores[o].lasts_h == stores[s].lasts_h and o < s)
        grid_bus[first + s].voll, by_voll[rank] = STORE_VOLL * (1 + rank / len(stores)), first + s


@inner
def _let_in(branch: Records, store_branch: Ints, stores: Records, most_mw: float) -> None:
    """Limit what can flow to each store's bus, other than those of demand response."""
    for s in range(len(stores)):
        if store_branch[s] >= 0 and not stores[s].defers:
            branch[store_branch[s]].low_mw = -most_mw


@inner
def _take_flows(fleet: StoreFleet, grid_bus: Records, site: Records, mode: int, step: int, duration_h: float) -> None:
    """The network has settled each bus's total, which its stores share as they would on a copperplate."""
    stores = fleet.store
    for store in stores:
        site[store.bus].flow_mw = 0.0
    for s in range(len(stores)):
        store, shed_mw = stores[s], grid_bus[len(site) + s].shed_mw
        site[store.bus].flow_mw += shed_mw if mode == _OFFERS else store.flow_mw or shed_mw - store.take_mw
    for store in stores:
        flow_mw, site[store.bus].flow_mw = site[store.bus].flow_mw, 0.0
        if abs(flow_mw) > NOTHING:
            share_out(fleet, True, store.bus, flow_mw, step, duration_h)


@inner
def settle(at: WiresAt, fleet: StoreFleet, site: Records, short_mw: float, step: int, duration_h: float) -> float:
    """Put the shed on the sites, and give its sum. The stores' flows are a copperplate's, which leave `short_mw`.

    They stand if the network can carry them. If not, the stores begin idle; they then give what lessens the shortfall,
    and last take what is left over once all the load that can be served is.
    """
    grid, stores = at[0].grid, fleet.store
    demand_mw, by_voll, store_branch = at[0].demand_mw, at[0].by_voll, at[0].store_branch
    local_first, one_voll = grid.now[0].local_first, grid.now[0].one_voll
    moves = gives = takes = False
    for store in stores:
        moves, gives, takes = moves or store.flow_mw != 0, gives or store.give_mw > 0, takes or store.take_mw > NOTHING
    shed_mw = 0.0
    for turn in range(5):
        mode = _OFFERS if turn == 2 else _WANTS if turn == 4 else _FLOWS
        if not (turn == 0 or (moves if turn == 1 else takes if turn == 4 else gives and shed_mw > SLACK_MW)):
            continue
        if turn == 1:
            for store in stores:
                store.flow_mw = 0.0
        _load_grid(grid.bus, demand_mw, site, stores, mode)
        if mode != _FLOWS:
            _rank(stores, grid.bus, by_voll)
            grid.now[0].local_first = grid.now[0].one_voll = 0
            # A store that is offering must not soak up power to ease a line.
            _let_in(grid.branch, store_branch, stores, 0.0 if mode == _OFFERS else 1e12)
        total_mw = curtail(at)
        if mode != _FLOWS:
            grid.now[0].local_first, grid.now[0].one_voll = local_first, one_voll
            _let_in(grid.branch, store_branch, stores, 1e12)
            _take_flows(fleet, grid.bus, site, mode, step, duration_h)
            continue
        shed_mw = total_mw
        for b in range(len(site)):
            site[b].shed_mw = grid.bus[b].shed_mw
        if turn == 0 and shed_mw <= short_mw + SLACK_MW:
            break
    return shed_mw
