"""The hardest of many stressed states of each large grid, against an LP built from nothing."""

import numpy as np
import pytest

from gridrisk.pipeline.networks import Network
from tests.cold_lp import ColdLP
from tests.random_grids import as_outages, random_fractions
from tests.support import activsg, pglib, problem


def check_congested_states(case, drawn, checked, network="dc", **settings):
    """Those in which the limits shed the most, beyond what islands lack."""
    posed = problem(case, network=network, load={"periods": "base"}, **settings)
    model, fractions = Network(posed), random_fractions(np.random.default_rng(1), case, drawn, 5)
    found = [model.curtail(as_outages(case, fraction[None]), np.zeros(1, int)) for fraction in fractions]
    assert not any(each.tiers["highs"] for each in found)
    beyond_mw = {}
    for state in (state for state, each in enumerate(found) if each.tiers["small_lp"] or each.tiers["even_split"]):
        lp = ColdLP(posed, fractions[state], posed.periods.bus_load_mw(0))
        lacking_mw = np.bincount(lp.island, lp.load_mw - lp.supply_mw).clip(min=0).sum()
        beyond_mw[found[state].shed_mw.sum() - lacking_mw, state] = lp
    assert len(beyond_mw) >= checked
    for (mw, state), lp in sorted(beyond_mw.items(), reverse=True)[:checked]:
        assert mw > 0.01  # so that the limits matter to the check below
        assert found[state].shed_mw.sum() == pytest.approx(lp.least(np.ones(lp.n)), abs=1e-3)


def test_a_real_grid():
    check_congested_states(pglib("1354_pegase"), 300, 3)


def test_a_large_transport_network():
    check_congested_states(pglib("1354_pegase"), 10, 3, "transport", branches={"rating_scale": 0.6})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "checked"), [("2383wp_k", 6), ("2869_pegase", 6), ("4661_sdet", 2), ("6515_rte", 2), ("9241_pegase", 1)]
)
def test_real_grids(name, checked):
    check_congested_states(pglib(name), 80, checked)


@pytest.mark.slow
def test_25000_buses():
    check_congested_states(activsg("25k"), 30, 1)
