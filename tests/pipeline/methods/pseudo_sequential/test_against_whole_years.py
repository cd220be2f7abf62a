"""Windows against sequential simulation, whose figures they estimate."""

from dataclasses import replace

import numpy as np
import pytest

from gridrisk.pipeline.case.chronology import CommonModes, WeatherYears
from gridrisk.pipeline.methods.pseudo_sequential.roulette import Roulette
from gridrisk.pipeline.readers import read_case
from gridrisk.pipeline.registry import method_for
from tests.pipeline.methods.sequential.plain import shed_mw, store, with_repairs, with_series, with_stores, year_figures
from tests.pipeline.methods.sequential.test_stores import random_store, swells
from tests.pipeline.readers.foreign import published
from tests.random_grids import random_case
from tests.support import example, figure, make_case, problem, solve
from tests.tasks.resuming import through_checkpoint

METRICS = ("eens", "lolh", "lole", "lolf")


def assert_agree(windows, years, most_error):
    """Every place's figures, within four errors. The system's EENS must be sure enough for that to say something."""
    assert windows.details["histories"] == "windows"
    assert max(figure(run, "eens").relative_error for run in (windows, years)) < most_error
    for metric in (*METRICS, "interruption_cost"):
        for scope in ("system", "area", "bus"):
            one, other = figure(windows, metric, scope), figure(years, metric, scope)
            assert np.all(np.abs(one.value - other.value) <= 4 * np.hypot(one.std_error, other.std_error)), (
                metric,
                scope,
            )


def with_roulette(posed, threshold):
    """A run in which each stage takes about one over its `threshold` of the samples."""
    method = method_for(posed)
    state = next(state for state in method.steps(method.start()) if state.stage == "windows")
    roulette = replace(state.roulette, threshold=state.roulette.idle_edns * np.array(threshold, float))
    return method.finish_here(replace(state, roulette=roulette))


def random_study(seed, steps=200):
    rng = np.random.default_rng(seed)
    case = random_case(rng, buses=int(rng.integers(2, 5)), links=True)
    count = len(case.component_names)
    case = replace(case, states=replace(case.states, mttr_h=rng.choice([3.0, 20, 200], count)))
    duration_h = (1.0, 0.5, rng.choice([0.5, 2.0], steps))[seed // 3 % 3]
    case = with_series(case, swells(rng, steps, 2) * rng.uniform(1.0, 1.4), duration_h)
    failing = [{"out": rng.choice([0, 0.1]), "mttr_h": 10.0} for _ in range(rng.integers(1, 4))]
    case = with_stores(case, *(random_store(rng, steps, len(case.buses.name)) | more for more in failing))
    if rng.random() < 0.4:
        members = np.array([0, 3]), np.array([0, count - 1, count])
        case = replace(case, common_modes=CommonModes(("storm",), *members, np.array([0.05]), np.array([7.0])))
    if rng.random() < 0.4:
        years = WeatherYears(("a", "b"), np.array([0, 70, steps]), np.array([0.3, 0.7]))
        case = replace(case, load=replace(case.load, years=years, day=case.load.day + (np.arange(steps) >= 70)))
    return case, {
        "network": ("dc", "transport", "copperplate")[seed % 3],
        "sharing": rng.choice(["share", "share", "local-first", "isolated"]).item(),
        "load": {"uncertainty": rng.choice([0, 0.1]).item()},
        "seed": seed,
    }


@pytest.mark.parametrize("seed", [*range(3), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 18))])
def test_random_fleets_on_random_grids(seed):
    case, settings = random_study(seed)
    windows = with_roulette(problem(case, stop={"samples": 30_000}, **settings), [0, 2, 4, 16])
    years = 60_000 if settings["network"] == "copperplate" else 3000  # which are far quicker there
    assert_agree(
        windows, solve(case, method="sequential", stop={"samples": years, "relative_error": 0.015}, **settings), 0.1
    )


@pytest.mark.parametrize("threshold", [[0, 0, 0, 0], [0, 2, 4, 8]])
def test_a_store_that_was_drained_weeks_ago_is_still_low(threshold):
    """It regains 1 MWh a day, so no window of less than the whole year tells how little it holds."""
    load_mw = np.full(1000, 90.0)
    load_mw[[3, 4, 5, 700, 701, 990]] = 130
    case = with_stores(with_series(make_case([1], [(0, 100, 0)]), load_mw), store(30, 90, charge_mw=1 / 24))
    posed = problem(case, network="copperplate", stop={"samples": 300_000})
    method = method_for(posed)
    start = method.start()
    findings = method.finish_here(replace(start, roulette=Roulette(30.0 * np.array(threshold), 30.0, 0.18)))
    for metric, expected in zip(METRICS, year_figures(shed_mw(posed), np.ones(1000)), strict=True):
        found = figure(findings, metric)
        assert abs(found.value - expected) < 4 * found.std_error < 0.6 * expected


@pytest.mark.slow
def test_a_reservoir_that_runs_dry_most_years_is_simulated_in_whole_years():
    case = with_stores(example("rts79"), store(400, 30_000, charge_mw=0))
    settings = {"network": "copperplate", "load": {"scale": 1.2}, "stop": {"relative_error": 0.03}}
    method = method_for(problem(case, **settings))
    state = method.start()
    while round_ := method.plan(state):
        unit = next(iter(round_.units))
        state = through_checkpoint(method, method.merge(state, unit, method.evaluate(unit)))
    findings, years = method.findings(state), solve(case, method="sequential", **settings)
    assert findings.details["histories"] == "whole years"
    assert findings.target_met
    assert [figure(findings, metric).value for metric in METRICS] == [figure(years, metric).value for metric in METRICS]


@pytest.mark.slow
def test_rts79_with_batteries_and_cut_ratings():
    case = example("rts79")
    sites = [
        store(60, 240, bus=case.buses.name.index(bus), charge_efficiency=0.87, out=0.02) for bus in ("6", "8", "14")
    ]
    case, settings = with_stores(case, *sites), {"branches": {"rating_scale": 0.65}}
    years = solve(case, method="sequential", stop={"samples": 6000}, **settings)
    assert_agree(solve(case, stop={"samples": 60_000}, **settings), years, 0.04)


@pytest.mark.slow
def test_rts_gmlc_on_the_dc_network():
    case, settings = read_case(published("RTS-GMLC")), {"network": "dc", "load": {"scale": 1.2}}
    years = solve(case, method="sequential", stop={"samples": 300}, **settings)
    assert_agree(solve(case, stop={"samples": 20_000}, **settings), years, 0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("add_mw", "eens", "lolh"), [(0, (0.138, 0.007), (0.00115, 0.00004)), (700, (26_230, 180), (86.5, 0.4))]
)
def test_rts_pras_gives_the_figures_of_long_simulations(add_mw, eens, lolh):
    findings = solve(read_case(published("pras/rts.pras")), load={"add_mw": add_mw})
    assert findings.target_met
    for metric, (expected, error) in (("eens", eens), ("lolh", lolh)):
        found = figure(findings, metric)
        assert abs(found.value - expected) < 4 * np.hypot(found.std_error, error)


@pytest.mark.parametrize("seed", range(4))
def test_a_debt_that_only_the_year_s_last_step_loses_is_within_the_error(seed):
    """Most runs this short draw no sample in that step."""
    case = with_stores(make_case([104], [(0, 60, 0.02)] * 3), store(40, 20_000, defers=True, charge_mw=10))
    years = figure(solve(case, method="sequential", network="copperplate", stop={"samples": 4000}), "eens")
    found = figure(solve(case, network="copperplate", stop={"samples": 4096}, seed=seed), "eens")
    assert abs(found.value - years.value) < 3 * np.hypot(found.std_error, years.std_error)
    assert found.std_error > 0.1 * years.value


@pytest.mark.parametrize("seed", range(4))
def test_events_that_are_under_way_as_the_year_begins_are_within_the_error(seed):
    """With repairs of 8,000 hours, a third of all events are."""
    case, q = with_repairs(make_case([100], [(0, 60, 0.02)] * 3), 8000), 0.02
    exact = 3 * q**2 * (1 - q) + q**3 + 8759 * 3 * q**2 * (1 - q) * 2 / 8000
    found = figure(solve(case, network="copperplate", monte_carlo={"frequency": True}, seed=seed), "lolf")
    assert abs(found.value - exact) < 3 * found.std_error < 3 * exact
