"""The hardest of many stressed states of each large grid, against an LP built from nothing."""

import numpy as np
import pytest
from scipy.optimize import linprog

from gridrisk.pipeline.networks import Network
from gridrisk.pipeline.networks.factorisation import DcFactorisation
from gridrisk.pipeline.networks.grid import OUTPUT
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


@pytest.mark.slow
def test_70000_buses():
    """Its whole LP takes many minutes. So the dispatch must be feasible, and an LP of its full limits do no better."""
    case = activsg("70k")
    posed, lines = problem(case, load={"periods": "base"}), case.branches
    model, congested = Network(posed), 0
    for fraction in random_fractions(np.random.default_rng(1), case, 3, 5):
        shed_mw = model.curtail(as_outages(case, fraction[None]), np.zeros(1, int)).shed_mw.toarray()[0]
        output_mw, lp = model._local.solver.grid.mw[OUTPUT], ColdLP(posed, fraction, posed.periods.bus_load_mw(0))
        net_mw, live = output_mw + shed_mw - lp.load_mw, np.flatnonzero(lp.high_mw > 0)
        assert np.r_[output_mw, lp.supply_mw - output_mw, shed_mw, lp.load_mw - shed_mw].min() > -1e-6
        assert np.abs(np.bincount(lp.island, net_mw)).max() < 1e-5
        ends = lines.from_bus[live], lines.to_bus[live]
        load_flow = DcFactorisation(*ends, lines.mw_per_rad[live], np.radians(lines.shift_deg[live]), lp.island)
        flow_mw = load_flow.flows_mw(net_mw)
        margin_mw = lp.high_mw[live] - np.abs(flow_mw)
        assert margin_mw.min() > -1e-4

        full = np.flatnonzero(margin_mw < 1e-2)
        rise = load_flow.ptdf_rows(full) * np.sign(flow_mw[full, None])
        bus = np.r_[np.flatnonzero(lp.load_mw), np.flatnonzero(lp.supply_mw)]
        most_mw = np.r_[lp.load_mw[lp.load_mw > 0], lp.supply_mw[lp.supply_mw > 0]]
        least = linprog(
            1.0 * (np.arange(len(bus)) < np.count_nonzero(lp.load_mw)),
            A_ub=1e3 * rise[:, bus],  # HiGHS drops entries below 1e-9
            b_ub=1e3 * (margin_mw[full] + rise @ (output_mw + shed_mw)),
            A_eq=lp.island[bus] == np.arange(lp.island.max() + 1)[:, None],
            b_eq=np.bincount(lp.island, lp.load_mw),
            bounds=np.column_stack([0 * most_mw, most_mw]),
            options={"presolve": False},
        ).fun
        assert shed_mw.sum() == pytest.approx(least, abs=1e-3)
        congested += least > np.bincount(lp.island, lp.load_mw - lp.supply_mw).clip(min=0).sum() + 0.01
    assert congested
