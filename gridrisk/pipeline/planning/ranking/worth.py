"""What one more MW of each generator and branch would save, from the prices of the states that shed."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridrisk.pipeline.arrays import Floats, Ints, Records, gather, owners, starts
from gridrisk.pipeline.case.reinforcements import sizes_mw
from gridrisk.pipeline.networks import Curtailment, Network, Outages, network_model
from gridrisk.pipeline.networks.grid import OVERLOAD_MW
from gridrisk.pipeline.problem import Problem
from .variants import fractions_of, picked, places, with_fractions

STEP_MW = 0.01
_TIED = 1e-7


@dataclass(frozen=True)
class StateLevels:
    """Row `i` is state `state[i]` of some outages at load level `level[i]`, or with the loads `load_mw[i]`."""

    state: Ints
    level: Ints
    load_mw: Floats | None = None


@dataclass(frozen=True)
class Priced:
    points: StateLevels
    prices: Records  # those that are, or may be, above 0
    found: Curtailment


def price(network: Network, outages: Outages, points: StateLevels) -> Priced:
    found = network.curtail(outages, points.level, points.state, load_mw=points.load_mw, prices=True)
    assert found.prices is not None
    matters = (found.prices["cost"] > _TIED * network.problem.case.buses.voll.min()) | (found.prices["sure"] == 0)
    return Priced(points, _with_area_ties(network.problem, found.prices[matters]), found)


def _with_area_ties(problem: Problem, prices: Records) -> Records:
    """An area gives priority help up to its ties' ratings, so even a tie with room to spare can move the shed.

    That changes the total only where curtailments of one cost differ in MW, and such a row has prices that are unsure.
    """
    case, buses = problem.case, problem.case.buses
    has_priorities = problem.study.sharing == "local-first" and case.priorities is not None
    if not (has_priorities and not network_model(problem).is_monotone_in_load and np.ptp(buses.voll)):
        return prices
    ties = len(buses.name) + np.flatnonzero(buses.area[case.branches.from_bus] != buses.area[case.branches.to_bus])
    rows = np.unique(prices["row"][prices["sure"] == 0])
    unsure = np.zeros(len(rows) * len(ties), prices.dtype)
    unsure["row"], unsure["place"] = np.repeat(rows, len(ties)), np.tile(ties, len(rows))
    return np.r_[prices[~(np.isin(prices["row"], rows) & np.isin(prices["place"], ties))], unsure]


def worth_per_mw(network: Network, outages: Outages, priced: Priced) -> sparse.csr_array:
    """Rows × components: the fall in MW shed for one more MW.

    Where the optimum is degenerate, a dual is not unique and may overstate this: of two equal lines in series, neither
    is worth anything alone. Where curtailments of one cost differ in MW, the sharing rule picks one, and a limit with
    no price can move it. Those few are found by solving again with a small step.
    """
    case, points, prices, shed_mw = network.problem.case, priced.points, priced.prices, priced.found.shed_mw.sum(axis=1)
    place, size_mw = places(network.problem), sizes_mw(network.problem)
    sized = np.flatnonzero((size_mw > 0) & (size_mw < np.inf))
    at_place = starts(np.bincount(place[sized], minlength=len(case.buses.name) + len(case.branches.name)))
    start, entry = gather(at_place, prices["place"].astype(np.int64))
    prices, component = prices[owners(start)], sized[np.argsort(place[sized], kind="stable")][entry]
    row = prices["row"].astype(np.int64)
    fraction = fractions_of(case, outages, points.state[row], component)
    planned = _planned(network, points.level[row], component)
    is_unit = component < len(case.generators.name)
    worth = prices["mw"] * np.where(is_unit, fraction * planned, 1 / size_mw[component])
    unsure = np.flatnonzero((prices["sure"] == 0) & (fraction * planned > 0))
    size = max(2**20 // len(case.buses.name), 1)
    for some in (unsure[first : first + size] for first in range(0, len(unsure), size)):
        rows, grown = row[some], fraction[some] * (1 + STEP_MW / size_mw[component[some]])
        stepped = with_fractions(picked(outages, points.state[rows]), component[some, None], grown[:, None])
        load_mw = None if points.load_mw is None else points.load_mw[rows]
        after_mw = network.curtail(stepped, points.level[rows], load_mw=load_mw).shed_mw.sum(axis=1)
        fall_mw = shed_mw[rows] - after_mw
        worth[some] = np.where(np.abs(fall_mw) > OVERLOAD_MW, fall_mw / STEP_MW, 0.0)
    return sparse.csr_array((worth, (row, component)), (len(points.state), len(place)))


def _planned(network: Network, level: Ints, component: Ints) -> Floats:
    calendar, factor = network.problem.periods.calendar, np.ones(len(component))
    some = np.isin(component, calendar.component)
    factor[some] = calendar.factor[
        network.levels.epoch[level[some]], np.searchsorted(calendar.component, component[some])
    ]
    return factor
