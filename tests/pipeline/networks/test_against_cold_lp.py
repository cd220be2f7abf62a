"""Every tier of every network model against an LP built from nothing."""

from collections import Counter

import numpy as np
import pytest

from gridrisk.pipeline.errors import RunError
from gridrisk.pipeline.networks import Network, grid, highs, solver
from tests.cold_lp import ColdLP
from tests.random_grids import as_outages, random_case, random_fractions
from tests.support import activsg, example, problem

SHARING = ["share", "local-first", "isolated"]


def curtail(posed, fraction, **options):
    found = Network(posed).curtail(as_outages(posed.case, fraction), np.zeros(len(fraction), int), **options)
    return found.shed_mw.toarray(), found.tiers


def cold(posed, fraction):
    return ColdLP(posed, fraction, posed.periods.bus_load_mw(0))


def check_totals(case, states, more_branches, scale=1.0, rating_scale=1.0):
    posed = problem(case, load={"periods": "base", "scale": scale}, branches={"rating_scale": rating_scale})
    fractions = random_fractions(np.random.default_rng(1), case, states, more_branches)
    shed_mw, tiers = curtail(posed, fractions)
    programs = [cold(posed, fraction) for fraction in fractions]
    assert shed_mw.sum(axis=1) == pytest.approx([lp.least(np.ones(lp.n)) for lp in programs], abs=1e-3)
    assert any(lp.island.max() > 0 for lp in programs)
    assert tiers["small_lp"] > 0
    assert tiers["highs"] == 0


@pytest.mark.parametrize(("name", "scale", "rating_scale"), [("rts79", 1, 1), ("rts79", 1.1, 0.5), ("mrts", 1, 1)])
def test_published_systems_with_several_branches_out(name, scale, rating_scale):
    check_totals(example(name), 120, 4, scale, rating_scale)


def test_2000_buses_with_several_branches_out():
    check_totals(activsg(), 5, 25, rating_scale=0.85)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "states", "scale", "rating_scale"), [("2000", 40, 1, 1), ("2000", 10, 1.2, 0.7), ("10k", 2, 1.05, 0.9)]
)
def test_large_grids_under_stress(size, states, scale, rating_scale):
    check_totals(activsg(size), states, 20, scale, rating_scale)


@pytest.mark.parametrize("sharing", ["share", "local-first"])
def test_the_last_tier_splits_a_shortfall_between_many_loads_without_walking_the_corners(sharing, monkeypatch):
    monkeypatch.setattr(highs, "_FEW_LOADS", 0)
    monkeypatch.delattr(highs.HighsTier, "_least_norm")
    posed = problem(activsg(), sharing=sharing, load={"scale": 1.25})
    fractions = random_fractions(np.random.default_rng(1), posed.case, 3, 2)
    shed_mw, tiers = curtail(posed, fractions)
    assert tiers["highs"] == 0
    assert np.count_nonzero(shed_mw, axis=1).min() > 100
    assert curtail(posed, fractions, highs=True)[0] == pytest.approx(shed_mw, abs=1e-5)


def check_random_grids(network, sharing, seeds, buses):
    used = Counter()
    for seed in seeds:
        rng = np.random.default_rng([seed, len(network), len(sharing)])
        case = random_case(rng, buses, shifters=seed % 3 == 0, links=seed % 2 == 0)
        posed, fractions = problem(case, network=network, sharing=sharing), random_fractions(rng, case, 5)
        least = [cold(posed, fraction).least(case.buses.voll) for fraction in fractions]
        if None in least:
            with pytest.raises(RunError, match="no feasible curtailment"):
                curtail(posed, fractions)
            continue
        shed_mw, tiers = curtail(posed, fractions)
        used.update(tiers)
        assert shed_mw @ case.buses.voll == pytest.approx(least, abs=1e-3), seed
        assert curtail(posed, fractions, highs=True)[0] == pytest.approx(shed_mw, abs=1e-3), seed
        worst = np.count_nonzero(shed_mw, axis=1).argmax()
        cold(posed, fractions[worst]).check_split(shed_mw[worst], sharing == "local-first")
    assert used["highs"] <= 0.02 * used.total()
    return used


@pytest.mark.parametrize("sharing", SHARING)
@pytest.mark.parametrize("network", ["dc", "transport", "copperplate"])
def test_small_random_grids(network, sharing):
    used = check_random_grids(network, sharing, range(30 if network == "dc" else 15), None)
    assert used["certificate"] > 0
    assert used["small_lp"] > 0 or network != "dc"


@pytest.mark.parametrize(("network", "sharing"), [("dc", "share"), ("dc", "isolated"), ("transport", "local-first")])
def test_small_grids_solved_as_large_ones_are(network, sharing, monkeypatch):
    """With loads that join the LP only when needed, and with a load flow to start a transport network from."""
    monkeypatch.setattr(grid, "_FEW_BUSES", 0)
    monkeypatch.setattr(solver, "_FEW_TIES", 0)
    assert check_random_grids(network, sharing, range(200, 220), 12)["small_lp"] > 0


@pytest.mark.slow
@pytest.mark.parametrize("sharing", SHARING)
@pytest.mark.parametrize("network", ["dc", "transport"])
def test_larger_random_grids(network, sharing):
    assert check_random_grids(network, sharing, range(100, 140), 30)["small_lp"] > 0
