"""Storage repays the deferred load that a step's surplus has not, for demand response that asks for it."""

import numpy as np

from gridrisk.pipeline.arrays import Records
from gridrisk.pipeline.jit import inner
from gridrisk.pipeline.networks.compiled import NetworkAt, curtail
from .step import pose_flows, rank_stores
from .stores import NOTHING


@inner
def find_offers(stores: Records) -> bool:
    """Put in `most_mw` what each could still repay, or give towards that. True if there is some of both."""
    repays = gives = False
    for store in stores:
        store.most_mw = 0.0
        if store.defers and store.repaid_by_storage and store.flow_mw <= 0:
            store.most_mw = max(store.take_mw + store.flow_mw, 0.0)
            repays |= store.most_mw > NOTHING
        elif not store.defers and store.flow_mw >= 0:
            store.most_mw = max(store.give_mw - store.flow_mw, 0.0)
            gives |= store.most_mw > NOTHING
    return repays and gives


@inner
def _next_in_turn(stores: Records, pool: int, defers: int) -> int:
    """Of those with an offer left: the storage with the longest time to go, or the debt that is nearest due; or -1."""
    best, sign = -1, -1.0 if defers else 1.0
    for s in range(len(stores)):
        is_ready = stores[s].pool == pool and stores[s].defers == defers and stores[s].most_mw > NOTHING
        if is_ready and (best < 0 or sign * stores[s].lasts_h > sign * stores[best].lasts_h):
            best = s
    return best


@inner
def repay_in_pools(stores: Records, pools: int) -> None:
    """On a copperplate."""
    for pool in range(pools):
        while True:
            giver, debtor = _next_in_turn(stores, pool, 0), _next_in_turn(stores, pool, 1)
            if giver < 0 or debtor < 0:
                break
            mw = min(stores[giver].most_mw, stores[debtor].most_mw)
            stores[giver].flow_mw += mw
            stores[debtor].flow_mw -= mw
            stores[giver].most_mw -= mw
            stores[debtor].most_mw -= mw


@inner
def repay_on_network(at: NetworkAt, branches: int, stores: Records, site: Records) -> bool:
    """As far as the network carries it, with no more load shed. False if the state cannot be solved.

    Each debtor draws all that it could repay. Storage is called on to cover that before any of it is given up.
    """
    columns = at[0].store
    pose_flows(at[0].bus, site, stores, True)
    rank_stores(stores, columns)
    for column in columns:
        store = stores[column.owner]
        column.bus, column.most_mw, column.drawn_mw = store.bus, store.most_mw, store.most_mw * store.defers
    if curtail(at, branches, True) == np.inf:
        return False
    for column in columns:
        if abs(column.given_mw - column.drawn_mw) > NOTHING:
            stores[column.owner].flow_mw += column.given_mw - column.drawn_mw
    return True
