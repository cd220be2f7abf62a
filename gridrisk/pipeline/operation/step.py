"""One step: the state that the outages leave, the stores' dispatch, and the load that is shed."""

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints, Records
from gridrisk.pipeline.jit import inner
from gridrisk.pipeline.networks.compiled import NetworkAt, curtail
from gridrisk.pipeline.sampling.histories import Causes
from .stores import NOTHING, StoreFleet, share_out
from .system import BRANCH, GENERATOR, System

SLACK_MW = 1e-5
"""Shed below this is the solver's tolerance."""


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
def pose_branches(system: System, branch: Ints, fraction: Floats, struck: Ints, epoch: int) -> int:
    """List the branches that are below their top state, with their fractions. Gives how many."""
    count = 0
    for column in range(system.planned_generators, len(system.planned)):
        asset = system.asset[system.planned[column]]
        branch[count], fraction[count] = system.planned[column], asset.fraction * system.factor[epoch, column]
        count += fraction[count] != asset.top
    for a in struck:
        if system.asset[a].kind == BRANCH and system.asset[a].column < 0:
            branch[count], fraction[count] = a, system.asset[a].fraction
            count += 1
    return count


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
def _pose_flows(bus: Records, site: Records, stores: Records, after_shed: bool) -> None:
    """The buses with the stores' flows as they are. Deferred load comes off its bus, so it cannot be shed as well."""
    for b in range(len(site)):
        bus[b].load_mw = max(site[b].demand_mw, 0.0) - (site[b].shed_mw if after_shed else 0.0)
        bus[b].supply_mw = site[b].capacity_mw + max(-site[b].demand_mw, 0.0)
    for store in stores:
        if store.defers and store.flow_mw > 0:
            bus[store.bus].load_mw -= store.flow_mw
        else:
            from_grid_mw = max(-store.flow_mw - store.direct_mw, 0.0)
            bus[store.bus].load_mw += from_grid_mw
            bus[store.bus].supply_mw += store.flow_mw + from_grid_mw


@inner
def _rank(stores: Records) -> None:
    """The first to discharge is the last to charge, so one order serves both."""
    for s in range(len(stores)):
        rank = 0
        for o in range(len(stores)):
            if stores[o].defers != stores[s].defers:
                rank += stores[s].defers
            else:
                rank += stores[o].lasts_h > stores[s].lasts_h or (stores[o].lasts_h == stores[s].lasts_h and o < s)
        stores[s].rank = rank


@inner
def _curtail_with_flows(at: NetworkAt, branches: int, stores: Records, site: Records) -> float:
    """Put on the sites what is shed with the stores' flows as they are, and give its sum."""
    bus = at[0].bus
    _pose_flows(bus, site, stores, False)
    shed_mw = curtail(at, branches, False)
    for b in range(len(site)):
        site[b].shed_mw = bus[b].shed_mw
    return shed_mw


@inner
def _dispatch_on_network(
    at: NetworkAt, branches: int, fleet: StoreFleet, site: Records, charging: bool, step: int, duration_h: float
) -> float:
    """Let the idle stores give what lessens the shortfall, or take what the load leaves. Gives inf on failure.

    The network settles each bus's total, which its stores share as they would on a copperplate.
    """
    stores, bus, columns = fleet.store, at[0].bus, at[0].store
    _pose_flows(bus, site, stores, charging)
    _rank(stores)
    for store in stores:
        column = columns[store.rank]
        column.bus = store.bus
        column.most_mw = 0.0 if store.flow_mw else store.take_mw if charging else store.give_mw
        column.drawn_mw = column.most_mw if charging or store.defers else 0.0
        if store.defers and not charging:
            bus[store.bus].load_mw -= store.give_mw
        site[store.bus].flow_mw = 0.0
    shed_mw = curtail(at, branches, True)
    for store in stores:
        column = columns[store.rank]
        site[store.bus].flow_mw += store.flow_mw + column.given_mw - (column.drawn_mw if charging else 0.0)
    for store in stores:
        flow_mw, site[store.bus].flow_mw = site[store.bus].flow_mw, 0.0
        if abs(flow_mw) > NOTHING:
            share_out(fleet, True, store.bus, flow_mw, step, duration_h)
    return shed_mw


@inner
def solve_step(
    at: NetworkAt, branches: int, fleet: StoreFleet, site: Records, short_mw: float, step: int, duration_h: float
) -> float:
    """Put the shed on the sites, and give its sum; inf if the state cannot be solved.

    The stores' flows come in as a copperplate's, which leave `short_mw`, and stand if the network can carry them. If
    not, the stores begin idle; they then give what lessens the shortfall, and last take what is left over once
    all the load that can be served is.
    """
    stores = fleet.store
    shed_mw = _curtail_with_flows(at, branches, stores, site)
    if shed_mw <= short_mw + SLACK_MW or shed_mw == np.inf:
        return shed_mw
    moves = gives = takes = False
    for store in stores:
        moves |= store.flow_mw != 0
        gives |= store.give_mw > 0
        takes |= store.take_mw > NOTHING
        store.flow_mw = 0.0
    if moves:
        shed_mw = _curtail_with_flows(at, branches, stores, site)
    if gives and SLACK_MW < shed_mw < np.inf:
        if _dispatch_on_network(at, branches, fleet, site, False, step, duration_h) == np.inf:
            return np.inf
        shed_mw = _curtail_with_flows(at, branches, stores, site)
    if takes and _dispatch_on_network(at, branches, fleet, site, True, step, duration_h) == np.inf:
        return np.inf
    return shed_mw
