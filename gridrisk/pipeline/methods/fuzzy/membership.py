"""The membership function of power not supplied in each outage state, and its exposure (Saraiva, 3.3 and 3.4)."""

from dataclasses import dataclass

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints
from gridrisk.pipeline.case.model import LOSS_MW
from gridrisk.pipeline.networks import Outages
from gridrisk.pipeline.networks.optimal_flow import OptimalFlow
from .corners import Corners, Shortfalls
from .edge import find_edge


@dataclass(frozen=True)
class Memberships:
    """The shortfall of each state at the central loads and at the ends of each cut, and its exposure."""

    central_mw: Floats
    central_cost_per_h: Floats
    exposure: Floats
    low_mw: Floats  # states × cuts
    high_mw: Floats


def memberships(corners: Corners, outages: Outages, level: Ints, alphas: Floats) -> Memberships:
    exposure, high_mw = worst_side(corners, outages, level, np.arange(len(level)), alphas)
    central_cost, central_mw = np.zeros((2, len(level)))
    short = np.flatnonzero(exposure == 1)
    for rows in corners.chunks(len(short)):
        found = corners.curtail(outages, level, short[rows], corners.loads.central_mw(level[short[rows]]))
        central_cost[short[rows]], central_mw[short[rows]] = corners.totals(found)
    low_mw = _best_side(corners, outages, level, np.flatnonzero(central_mw > 0), alphas)
    return Memberships(central_mw, central_cost * corners.least_voll, exposure, low_mw, high_mw)


def worst_side(corners: Corners, outages: Outages, level: Ints, state: Ints, alphas: Floats) -> tuple[Floats, Floats]:
    """Each state's exposure, and the MW that it sheds at the worst corner of each cut. `alphas` rise from 0 to 1."""
    cost, mw = (np.repeat(least[:, None], len(alphas), axis=1) for least in corners.in_core(outages, level, state))
    hint, rows = np.zeros((len(state), len(corners.loads.uncertain)), bool), np.arange(len(state))

    def worst(rows: Ints, alpha: Floats | float) -> Shortfalls:
        found = corners.worst(outages, level, state[rows], alpha, hint[rows])
        hint[rows[found.cost > LOSS_MW]] = found.lowered[found.cost > LOSS_MW]
        return found

    for k, alpha in enumerate(alphas):
        found = worst(rows, alpha)
        worse = found.cost > cost[rows, k]
        cost[rows[worse], k], mw[rows[worse], k] = found.cost[worse], found.mw[worse]
        rows = rows[cost[rows, k] > LOSS_MW]
    short_cuts = (cost > LOSS_MW).sum(axis=1)
    exposure = 1.0 * (short_cuts == len(alphas))
    between = np.flatnonzero((short_cuts > 0) & (short_cuts < len(alphas)))
    last = short_cuts[between] - 1
    edge = find_edge(lambda rows, alpha: worst(between[rows], alpha).cost, alphas[last], cost[between, last], 1.0)
    exposure[between] = edge.clip(max=1)
    # A wider cut holds every combination of a narrower one, including any that its own search missed.
    for k in reversed(range(len(alphas) - 1)):
        missed = cost[:, k + 1] > cost[:, k]
        cost[missed, k], mw[missed, k] = cost[missed, k + 1], mw[missed, k + 1]
    return exposure, mw


def _best_side(corners: Corners, outages: Outages, level: Ints, short: Ints, alphas: Floats) -> Floats:
    """The least shed, as states × cuts: at the low corner, or by an LP where a dual at that corner is negative."""
    low_mw, doubtful = np.zeros((2, len(level), len(alphas)))
    counterflow = corners.way != "monotone"
    for k in reversed(range(len(alphas))):
        for rows in corners.chunks(len(short)):
            state = short[rows]
            load_mw = corners.loads.ends_mw(level[state], alphas[k])[0]
            found = corners.curtail(outages, level, state, load_mw, prices=counterflow)
            low_mw[state, k] = corners.totals(found)[1]
            if counterflow:
                doubtful[state[corners.could_fall(found)], k] = 1
        short = short[low_mw[short, k] > 0]
    for s in np.flatnonzero(doubtful.any(axis=1)).tolist():
        flow = OptimalFlow(corners.network.problem, corners.network.fractions(outages, s, level[s]))
        for k in np.flatnonzero(doubtful[s]).tolist():
            ends_mw = corners.loads.ends_mw(level[[s]], alphas[k])
            low_mw[s, k] = flow.least_shed_mw(ends_mw[0][0], ends_mw[1][0]).clip(min=0).sum()
    return low_mw
