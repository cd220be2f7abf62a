"""Takes a system through one step. Every method that follows stores through time does so with `advance`."""

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints, Records, record
from gridrisk.pipeline.jit import inlined, inner
from gridrisk.pipeline.networks.compiled import NetworkAt
from .repayment import find_offers, repay_in_pools, repay_on_network
from .step import SLACK_MW, lost_mw, pose_branches, pose_buses, solve_step
from .stores import StoreFleet, close_step, limit_deferrals, open_step, share_out
from .system import System

# A bus in the step that is being simulated. flow_mw and stores are room to work in.
SITE = record(floats="capacity_mw demand_mw shed_mw flow_mw", ints="stores")

SERVED, SHEDS, UNSOLVED = range(3)


@inner
def _lacking_mw(assets: Records, factor: Floats, struck: Ints, stores: Records, epoch: int) -> float:
    """The capacity that is out, less the reservoirs' inflow."""
    lacking_mw = 0.0
    for a in struck:
        lacking_mw += lost_mw(assets, factor, a, epoch)
    for store in stores:
        lacking_mw -= store.direct_mw
    return lacking_mw


@inner
def _pool_needs(buses: Records, site: Records, need_mw: Floats) -> bool:
    """Each pool's demand less its capacity. True if no bus needs another."""
    for pool in range(len(need_mw)):
        need_mw[pool] = 0.0
    # Neighbours in the array are mostly in one pool, so the sum stays in a register.
    is_local, pool, sum_mw = True, 0, 0.0
    for b in range(len(site)):
        if buses[b].pool != pool:
            need_mw[pool] = sum_mw
            pool = buses[b].pool
            sum_mw = need_mw[pool]
        sum_mw += site[b].demand_mw - site[b].capacity_mw
        is_local &= site[b].demand_mw <= site[b].capacity_mw
    need_mw[pool] = sum_mw
    return is_local


@inlined
def advance(
    system: System,
    fleet: StoreFleet,
    at: NetworkAt,
    site: Records,
    need_mw: Floats,
    struck: Ints,
    step: int,
    load_factor: float,
    ends_year: bool,
    safe: bool,
) -> int:
    """Run the stores through a step in which the `struck` assets have their lowered fractions.

    Gives SHEDS, with the shed on the sites; or SERVED; or UNSOLVED. In a step known to be `safe`, every store gets all
    that it can take. `need_mw` is room to work in, by pool.
    """
    stores = fleet.store
    now = system.step[step]
    for s in range(len(stores)):
        bus = system.bus[stores[s].bus]
        load_mw = bus.share * (system.series_mw[now.period, bus.column] * load_factor + bus.flat_mw)
        open_step(fleet, s, step, now.duration_h, system.asset[stores[s].asset].fraction > 0, load_mw)
        stores[s].flow_mw = -stores[s].take_mw
    limit_deferrals(stores)
    # Each test is dearer than the one before, and is made only if that left a loss of load possible.
    sheds, short_mw = not safe, 0.0
    if sheds and not system.has_branches and system.pools == 1:
        lacking_mw = _lacking_mw(system.asset, system.factor, struck, stores, now.epoch)
        short_mw = now.net_mw * load_factor - now.spare_mw + lacking_mw
        if len(stores):
            short_mw = share_out(fleet, False, 0, short_mw, step, now.duration_h)
        sheds = short_mw > SLACK_MW
    if sheds:
        pose_buses(system, stores, struck, step, load_factor, site)
        is_local, short_mw = _pool_needs(system.bus, site, need_mw) and not system.has_flow_law, 0.0
        for pool in range(system.pools):
            short_mw += max(share_out(fleet, False, pool, need_mw[pool], step, now.duration_h), 0.0)
        for store in stores:
            is_local = is_local and store.flow_mw == 0
        sheds = not is_local if system.has_branches else short_mw > SLACK_MW
    if sheds:
        branches = pose_branches(system, at[0].branch, at[0].fraction, struck, now.epoch)
        shed_mw = solve_step(at, branches, fleet, site, short_mw, step, now.duration_h)
        if shed_mw == np.inf:
            return UNSOLVED
        sheds = shed_mw > SLACK_MW
    if not safe and find_offers(stores):
        if not system.has_branches:
            repay_in_pools(stores, system.pools)
        elif not repay_on_network(
            at, pose_branches(system, at[0].branch, at[0].fraction, struck, now.epoch), stores, site
        ):
            return UNSOLVED
    for s in range(len(stores)):
        close_step(fleet, s, step, now.duration_h, ends_year)
        if stores[s].lost_mw > 0:
            for b in range(0 if sheds else len(site)):
                site[b].shed_mw = 0.0
            site[stores[s].bus].shed_mw += stores[s].lost_mw
            sheds = True
    return SHEDS if sheds else SERVED
