from dataclasses import replace

import numpy as np
import pytest

from gridrisk.pipeline.case.chronology import WeatherYears
from gridrisk.pipeline.case.model import Calendar
from gridrisk.pipeline.methods.convolution import method
from gridrisk.pipeline.registry import method_for
from tests.pipeline.methods.convolution.systems import NAN, areas, brute_force, convolve, load_table, random_system
from tests.support import figure, make_case, problem

SHARING = ["share", "local-first", "isolated"]


def check(case, *, exact=True, scopes=("system", "area", "bus"), **settings):
    """Bounds must hold the true figures, and unless told otherwise leave no room around them."""
    posed = problem(case, method="convolution", **settings)
    found, truth = method_for(posed).finish_here(), brute_force(posed)
    names = {"system": ("system",), "area": case.areas, "bus": case.buses.name}
    checked = set()
    for rows in found.figures:
        if (key := (rows.scope, rows.metric)) in truth:
            true, estimate = truth[key][[names[rows.scope].index(name) for name in rows.names]], rows.estimate
            slack = 1e-7 * (1 + true)
            assert not (estimate.lower > true + slack).any(), key
            assert not (estimate.upper < true - slack).any(), key
            if exact and (rows.metric != "lolf" or (estimate.lower == estimate.upper).all()):
                for part in estimate.value, estimate.lower, estimate.upper:
                    assert part == pytest.approx(true, rel=1e-7, abs=1e-7), key
            checked.add(key)
    assert checked >= {(scope, metric) for scope in scopes for metric in ("lolp", "edns", "interruption_cost")}
    assert ("system", "lolf") in checked
    for metric in "lolp", "edns":
        lower, upper = (found.tables["periods"][f"{metric}_{end}"].to_numpy() for end in ("lower", "upper"))
        assert (lower - 1e-7 <= truth["period", metric]).all()
        assert (upper + 1e-7 >= truth["period", metric]).all()
        assert not exact or found.tables["periods"][metric].to_numpy() == pytest.approx(truth["period", metric])
    return found


@pytest.mark.parametrize("sharing", SHARING)
@pytest.mark.parametrize("seed", range(20))
def test_two_areas(seed, sharing):
    case = random_system(seed, 2)
    found = check(case, sharing=sharing, load={"uncertainty": 0.05 * (seed % 7 == 1)})
    if case.calendar is None:
        for scope in "system", "area":
            assert (figure(found, "lolf", scope).lower == figure(found, "lolf", scope).upper).all()


@pytest.mark.parametrize("sharing", SHARING)
@pytest.mark.parametrize(("nodes", "seed"), [(3, 0), (3, 1), (3, 3), (3, 4), (4, 2), (4, 8)])
def test_chains_and_stars(nodes, seed, sharing):
    check(random_system(seed, nodes), sharing=sharing)


@pytest.mark.parametrize("sharing", SHARING)
@pytest.mark.parametrize("nodes", [1, 2, 3])
def test_profiles_of_units_that_cannot_fail_are_netted_from_the_load(nodes, sharing):
    rng = np.random.default_rng(nodes)
    failing, firm = ([(bus, mw + 7 * bus, rate) for bus in range(nodes)] for mw, rate in ((40, 0.2), (30, 0)))
    series_mw, ties = rng.uniform(10, 70, (6, nodes)), [(bus, 0, 15, 0.1) for bus in range(1, nodes)]
    # The first and last epochs share their tables, and the one between has a unit out.
    factor = np.c_[[1, 0, 1, 1], rng.uniform(0, 1, (4, nodes))]
    calendar = Calendar(np.array([0, 0, 1, 2, 3, 3]), np.r_[0, nodes : 2 * nodes], factor)
    case = areas(series_mw[0], failing + firm, ties, load=load_table(series_mw, [1] * 6), calendar=calendar)
    check(case, exact=nodes < 3, sharing=sharing, load={"uncertainty": 0.05 * (nodes == 2)})


@pytest.mark.slow
@pytest.mark.parametrize("sharing", SHARING)
@pytest.mark.parametrize(("nodes", "seed"), [(3, seed) for seed in range(5, 20)] + [(4, 9), (4, 14), (5, 4), (5, 6)])
def test_more_chains_and_stars(nodes, seed, sharing):
    check(random_system(seed, nodes), sharing=sharing)


@pytest.mark.parametrize("sharing", SHARING[:2])
@pytest.mark.parametrize("effort", [1e-9, 0.002])
def test_bounds_hold_however_little_the_effort(effort, sharing):
    found = check(random_system(1, 4), exact=False, sharing=sharing, convolution={"effort": effort})
    by_area = figure(found, "edns", "area")
    assert (by_area.upper > by_area.lower * 1.001).any()
    assert by_area.value.sum() == pytest.approx(float(figure(found, "edns")))
    assert "convolution.effort" in found.warnings[0]


@pytest.mark.parametrize("sharing", SHARING[:2])
@pytest.mark.parametrize(("nodes", "seed"), [(1, 1), (1, 3), (2, 1), (2, 3), (2, 9), (3, 3)])
def test_bounds_hold_under_rounding(nodes, seed, sharing):
    settings = {"step_mw": 15, "effort": 0.02}
    found = check(random_system(seed, nodes), exact=False, sharing=sharing, convolution=settings)
    edns = figure(found, "edns")
    assert edns.lower < edns.value < edns.upper
    assert np.isnan(figure(found, "lolf").lower)


@pytest.mark.parametrize("sharing", SHARING)
@pytest.mark.parametrize("seed", range(8))
def test_buses_on_a_copperplate(seed, sharing):
    rng = np.random.default_rng(seed)
    area = [0, 0, 1, 1, 1, 1 + seed % 2]
    voll = rng.integers(1, 4, 6)
    share = [1, 0.002, 0.5, -0.2, 0, 0.7]
    load = load_table(rng.uniform(-10, 90, (4, 2)).round(seed % 3), [2, 1, 1, 4], rng.integers(2, size=6), share)
    generators = [(bus, rng.integers(2, 6) * 10, 0.2) for bus in rng.integers(6, size=5)]
    case = make_case(share, generators, area=area, voll=voll[area] if sharing == "local-first" else voll, load=load)
    scopes = ("system", "area") if sharing == "local-first" else ("system", "area", "bus")
    check(case, scopes=scopes, network="copperplate", sharing=sharing)


def test_a_shortfall_too_small_for_a_small_bus_to_count():
    found = check(make_case([100, 0.001], [(0, 100, 0.1)]), network="copperplate")
    assert figure(found, "lolp", "bus").value == pytest.approx([1, 0.1])


@pytest.mark.parametrize(("network", "reactance"), [("transport", NAN), ("dc", 0.1)])
@pytest.mark.parametrize("sharing", SHARING)
def test_radial_buses_of_one_area_and_an_area_on_two_islands(sharing, network, reactance):
    generators = [(0, 60, 0.1), (1, 20, 0.2), (2, 30, 0.1), (3, 30, 0.3), (4, 40, 0.1)]
    branches = [(0, 1, reactance, 20, 0.1), (2, 1, reactance, 10, 0), (3, 4, reactance, 10, 0.2)]
    load = load_table([[20, 30, 20, 20, 20], [30, 40, 20, 40, 10], [10, 10, 10, 10, 45]])
    check(make_case([1] * 5, generators, branches, area=[0, 0, 0, 0, 1], load=load), sharing=sharing, network=network)


@pytest.mark.parametrize("nodes", [1, 2, 3])
def test_a_cut_between_blocks_loses_no_rise_in_load(nodes, monkeypatch):
    monkeypatch.setattr(method, "blocks_of", lambda *_: [range(1), range(1, 2), range(2, 3)])
    rising = load_table(np.outer([20, 40, 60], np.ones(nodes)))
    lolf = figure(check(replace(random_system(2, nodes), load=rising)), "lolf")
    assert lolf.lower == lolf.upper


def windy(nodes, wind_rate):
    """Wind and load that move from hour to hour, each area's in its own way, over two weather years."""
    rng, hours = np.random.default_rng(nodes), 12
    units = [(bus, mw, rate) for mw, rate in ((20, wind_rate), (45, 0.1)) for bus in range(nodes)]
    wind, series_mw = 0.5 + rng.normal(0, 0.05, (hours, nodes)), 50 + rng.normal(0, 4, (hours, nodes))
    load = replace(load_table(series_mw), years=WeatherYears(("a", "b"), np.array([0, 5, hours]), np.array([0.3, 0.7])))
    ties = [(0, bus, 5, 0) for bus in range(1, nodes)]
    return areas([1] * nodes, units, ties, load=load, calendar=Calendar(np.arange(hours), np.arange(nodes), wind))


@pytest.mark.parametrize("network", ["transport", "copperplate"])
@pytest.mark.parametrize("scope", ["system", "area"])
def test_events_are_exact_under_profiles_of_firm_output(network, scope):
    lolf = figure(check(windy(2, 0), network=network), "lolf", scope)
    assert np.array_equal(lolf.lower, lolf.upper)


@pytest.mark.parametrize("nodes", [1, 2, 3])
def test_events_are_closely_bounded_under_profiles_of_units_that_can_fail(nodes):
    found = check(windy(nodes, 0.05), exact=False, convolution={"effort": 1e-6})
    lolf = figure(found, "lolf")
    assert lolf.upper < 1.5 * lolf.lower
    assert any("number of events" in text for text in found.warnings) == (lolf.upper > 1.05 * lolf.lower)


def test_a_huge_firm_source_in_a_chain():
    units, ties = [(0, 40, 0.1), (2, 12, 0.1)], [(0, 1, 15, 0.1), (0, 2, 9, 0)]
    found, plain = (convolve(areas([30, 20, 10], [*units, (1, mw, 0)], ties)) for mw in (1e12, 100))
    assert figure(found, "edns", "area").value == pytest.approx(figure(plain, "edns", "area").value, abs=1e-4)
