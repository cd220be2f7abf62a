"""Loads of a row's own, and duals, against a cold LP."""

import numpy as np
import pytest

from gridrisk.pipeline.networks import Network
from tests.cold_lp import ColdLP
from tests.random_grids import as_outages, random_case, random_fractions
from tests.support import make_case, problem

STEP = 1e-4


def least_cost(posed, fraction, load_mw, bus=None):
    lp = ColdLP(posed, fraction, load_mw)
    if bus is not None:
        lp.high[lp.n + bus] += STEP
    return lp.least(posed.case.buses.voll)


@pytest.mark.parametrize("highs", [False, True])
@pytest.mark.parametrize("network", ["dc", "transport", "copperplate"])
def test_prices_are_the_saving_from_a_little_more(network, highs):
    sure = unsure = 0
    for seed in range((4 if highs else 10) if network == "dc" else 2):
        rng = np.random.default_rng(seed)
        case = random_case(rng, links=seed % 2)
        posed, units, buses = problem(case, network=network), len(case.generators.name), len(case.buses.name)
        fractions, level = random_fractions(rng, case, 3), np.zeros(3, int)
        loads_mw = case.buses.load_mw * rng.choice([1.0, 1.5, 2.0], (3, buses))
        found = Network(posed).curtail(as_outages(case, fractions), level, load_mw=loads_mw, prices=True, highs=highs)
        for row, (fraction, load_mw) in enumerate(zip(fractions, loads_mw, strict=True)):
            cost, scale = least_cost(posed, fraction, load_mw), case.buses.voll.max()
            assert (found.shed_mw @ case.buses.voll)[row] == pytest.approx(cost, abs=1e-5 * scale)
            listed = {price["place"]: price for price in found.prices[found.prices["row"] == row]}
            for place in range(buses + len(case.branches.name) if cost > 1e-6 else 0):
                if place in listed and not listed[place]["sure"]:
                    unsure += 1
                    continue
                wider = fraction * (1 + STEP / 100 * (np.arange(len(fraction)) == units + place - buses))
                if place < buses:
                    saving = (cost - least_cost(posed, fraction, load_mw, place)) / STEP
                else:
                    saving = (cost - least_cost(posed, wider, load_mw)) / STEP * 100
                claimed = max(listed[place]["cost"], 0) if place in listed else 0
                assert claimed == pytest.approx(saving, rel=1e-3, abs=1e-3 * scale), (seed, row, place)
                sure += claimed > 0
    assert sure > 2 * unsure


def test_equal_lines_in_series_have_no_sure_price():
    case = make_case([0, 0, 100], [(0, 200, 0)], [(0, 1, 0.1, 60, 0), (1, 2, 0.1, 60, 0)])
    prices = Network(problem(case)).curtail(as_outages(case, np.ones((1, 3))), np.zeros(1, int), prices=True).prices
    assert dict(prices[["place", "sure"]].tolist()) == {1: 0, 2: 1, 3: 0, 4: 0}


def test_loads_of_a_row_do_not_outlast_its_call():
    case = make_case([30, 100], [(0, 110, 0)], [(0, 1, 0.1, 500, 0)])
    network, outages, level = Network(problem(case)), as_outages(case, np.ones((1, 2))), np.zeros(1, int)
    assert network.curtail(outages, level, load_mw=np.array([[100.0, 50.0]])).shed_mw.sum() == pytest.approx(40)
    assert network.curtail(outages, level).shed_mw.sum() == pytest.approx(20)
