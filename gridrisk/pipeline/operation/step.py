"""One step: the state that the outages leave, the stores' dispatch, and the load that is shed."""

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints, Records
from gridrisk.pipeline.jit import inlined, inner
from gridrisk.pipeline.networks.compiled import NetworkAt, curtail, is_near_shed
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
    """Each bus's capacity, with reservoirs' inflow, and its demand. It sheds nothing yet."""
    period, epoch = system.step[step].period, system.step[step].epoch
    for b in range(len(site)):
        bus = system.bus[b]
        site[b].capacity_mw = bus.firm_mw
        site[b].shed_mw = 0.0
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
def pose_flows(bus: Records, site: Records, stores: Records, after_shed: bool) -> None:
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


@inlined
def _goes_first(stores: Records, s: int, other: int) -> bool:
    """Storage before demand response, then the longest time to go."""
    if stores[s].defers != stores[other].defers:
        return stores[other].defers != 0
    return stores[s].lasts_h > stores[other].lasts_h or (stores[s].lasts_h == stores[other].lasts_h and s < other)


@inner
def rank_stores(stores: Records, columns: Records) -> None:
    """Give each column its store, by Shell's sort. The first to discharge is the last to charge."""
    for s in range(len(stores)):
        columns[s].owner = s
    gap = len(stores)
    while gap > 1:
        gap = max(gap * 5 // 11, 1)
        for last in range(gap, len(stores)):
            s, place = columns[last].owner, last
            while place >= gap and _goes_first(stores, s, columns[place - gap].owner):
                columns[place].owner = columns[place - gap].owner
                place -= gap
            columns[place].owner = s


@inner
def _curtail_with_flows(at: NetworkAt, branches: int, stores: Records, site: Records, before_mw: float) -> float:
    """Put on the sites, which shed `before_mw`, what is shed with the stores' flows as they are. Gives its sum."""
    bus = at[0].bus
    pose_flows(bus, site, stores, False)
    shed_mw = curtail(at, branches, False)
    for b in range(len(site) if shed_mw or before_mw else 0):
        site[b].shed_mw = bus[b].shed_mw
    return shed_mw


@inner
def _dispatch_on_network(
    at: NetworkAt, branches: int, fleet: StoreFleet, site: Records, charging: bool, step: int, duration_h: float
) -> float:
    """Let the idle stores give what lessens the shortfall, or take what the load leaves. Gives what is still shed.

    The network settles each bus's total, which its stores share as they would on a copperplate.
    """
    stores, bus, columns = fleet.store, at[0].bus, at[0].store
    pose_flows(bus, site, stores, charging)
    rank_stores(stores, columns)
    for column in columns:
        store = stores[column.owner]
        column.bus = store.bus
        column.most_mw = 0.0 if store.flow_mw else store.take_mw if charging else store.give_mw
        column.drawn_mw = column.most_mw if charging or store.defers else 0.0
        if store.defers and not charging:
            bus[store.bus].load_mw -= store.give_mw
        site[store.bus].flow_mw, site[store.bus].stores = 0.0, 0
    shed_mw = curtail(at, branches, True)
    for column in columns:
        site[column.bus].flow_mw += (
            stores[column.owner].flow_mw + column.given_mw - (column.drawn_mw if charging else 0.0)
        )
        site[column.bus].stores += 1
    for store in stores:
        flow_mw = site[store.bus].flow_mw
        site[store.bus].flow_mw = 0.0
        if abs(flow_mw) > NOTHING and site[store.bus].stores == 1:
            store.flow_mw = min(max(flow_mw, -store.take_mw), store.give_mw)
        elif abs(flow_mw) > NOTHING:
            share_out(fleet, True, store.bus, flow_mw, step, duration_h)
    return shed_mw


@inner
def _any_moves(stores: Records) -> bool:
    moves = False
    for store in stores:
        moves |= store.flow_mw != 0
    return moves


@inner
def _reach_shed(at: NetworkAt, stores: Records) -> tuple[bool, bool]:
    """After a curtailment: whether a store that can give, and one that can take, is in an island that sheds."""
    gives = takes = False
    for store in stores:
        if is_near_shed(at, store.bus):
            gives |= store.give_mw > 0
            takes |= store.take_mw > 0
    return gives, takes


@inner
def solve_step(
    at: NetworkAt, branches: int, fleet: StoreFleet, site: Records, short_mw: float, step: int, duration_h: float
) -> float:
    """Put the shed on the sites, which come from `pose_buses`, and give its sum; inf if the state cannot be solved.

    The stores' flows come in as a copperplate's, which leave `short_mw`, and stand if the network can carry them. If
    not, the stores begin idle; they then give what lessens the shortfall, and last take what is left over once
    all the load that can be served is. A solve whose answer follows from an earlier one is left out.
    """
    stores = fleet.store
    shed_mw = _curtail_with_flows(at, branches, stores, site, 0.0)
    if shed_mw <= short_mw + SLACK_MW or shed_mw == np.inf:
        return shed_mw
    may_help, is_blocked = _reach_shed(at, stores)
    is_stale = _any_moves(stores)  # the shed on the sites is for other flows than the stores now have
    takes = False
    for store in stores:
        is_blocked |= store.flow_mw != -store.take_mw
        takes |= store.take_mw > NOTHING
        store.flow_mw = 0.0
    if is_stale and not may_help:
        shed_mw = _curtail_with_flows(at, branches, stores, site, shed_mw)
        may_help, is_near = _reach_shed(at, stores)
        is_blocked |= is_near
        is_stale = False
    if may_help and shed_mw < np.inf:
        left_mw = _dispatch_on_network(at, branches, fleet, site, False, step, duration_h)
        if left_mw == np.inf:
            return np.inf
        if left_mw == 0:
            shed_mw = 0.0
            for b in range(len(site)):
                site[b].shed_mw = 0.0
        elif is_stale or _any_moves(stores):
            shed_mw = _curtail_with_flows(at, branches, stores, site, shed_mw)
    if not (may_help or is_blocked):  # the shed is elsewhere, and the first solve showed that all can charge in full
        for store in stores:
            store.flow_mw = -store.take_mw
    elif (
        takes and shed_mw < np.inf and _dispatch_on_network(at, branches, fleet, site, True, step, duration_h) == np.inf
    ):
        return np.inf
    return shed_mw
