"""Sampled figures against exact and reference ones, and what a run says of itself."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from gridrisk.pipeline.case.chronology import VaryingOutages
from gridrisk.pipeline.methods.monte_carlo.sampler import Sampler
from gridrisk.pipeline.registry import method_for
from gridrisk.pipeline.sampling.states import batch_size
from tests.brute_force import brute_force, paired
from tests.random_grids import random_case, with_load
from tests.support import activsg, example, figure, make_case, matpower_file, problem, solve

BASE, CRUDE = {"periods": "base"}, {"sampling": "crude"}
SAMPLING = pytest.mark.parametrize("sampling", ["crude", "auto"])


def check(findings, **references):
    assert findings.target_met
    for metric, (value, error) in references.items():
        estimate = figure(findings, metric)
        assert abs(float(estimate) - value) <= 4 * np.hypot(estimate.std_error, error), metric


@SAMPLING
@pytest.mark.parametrize(
    ("name", "load", "references"),
    [
        ("rts79", BASE, {"lolp": (0.084649, 0.000005), "edns": (14.7020, 0.0005)}),
        ("rts79", {}, {"lolh": (10.513, 0.010), "eens": (1299.7, 1.5)}),
        ("mrts", BASE, {"lolp": (0.0717, 0.0004), "edns": (10.57, 0.03)}),
        ("rbts", {}, {"lolh": (11.085727, 0), "eens": (132.69449, 0)}),
        ("seven-area", BASE, {"lolp": (3.4651721e-4, 0), "edns": (0.05706956, 0)}),
    ],
)
def test_reference_figures(name, load, references, sampling):
    target = 0.005 if sampling == "auto" else 0.05 if name == "seven-area" else 0.03
    found = solve(example(name), load=load, monte_carlo={"sampling": sampling}, stop={"relative_error": target})
    check(found, **references)
    assert figure(found, "edns").relative_error <= target
    assert figure(found, "eens", "bus").value.sum() == pytest.approx(float(figure(found, "eens")))
    assert found.tables["periods"]["eens"].to_numpy().sum() == pytest.approx(float(figure(found, "eens")))


@pytest.mark.slow
@SAMPLING
def test_2000_buses(sampling):
    stop = {"relative_error": 0.02 if sampling == "auto" else 0.07}
    found = solve(activsg(), load=BASE, monte_carlo={"sampling": sampling}, stop=stop)
    check(found, lolp=(0.0091, 0.0005), edns=(0.231, 0.015))


@pytest.mark.slow
def test_2000_buses_over_a_year_with_and_without_weights():
    case = activsg(load=str(matpower_file("scenarios_ACTIVSg2000.m")))
    crude = solve(case, monte_carlo=CRUDE, stop={"samples": 200_000})
    references = {
        metric: (float(figure(crude, metric)), figure(crude, metric).std_error) for metric in ("lolh", "eens")
    }
    check(solve(case, stop={"relative_error": 0.02}), **references)


def with_rates_by_period(rng, case):
    states = case.states
    asset = np.flatnonzero(np.diff(states.start) == 2)[::2]
    rate = states.outage_probability[asset] * rng.choice([0.0, 0.3, 1.0], (len(case.load.label), len(asset)))
    return replace(case, varying_outages=VaryingOutages(asset, rate, rate * np.nan, rate * np.nan))


@SAMPLING
@pytest.mark.parametrize("seed", range(8))
def test_every_figure_of_random_grids_against_brute_force(seed, sampling):
    rng = np.random.default_rng(seed)
    case = with_load(rng, random_case(rng, 3), shapes=1 + seed % 2, calendar=seed % 3 == 0)
    case = with_rates_by_period(rng, case) if seed >= 6 else case
    settings = {"load": {"uncertainty": 0.1 * (seed == 2), "scale": 0.7}, "monte_carlo": {"sampling": sampling}}
    posed, found = (
        problem(case, **settings),
        solve(case, stop={"samples": 30_000 if sampling == "auto" else 300_000}, **settings),
    )
    exact, periods = brute_force(posed), found.tables["periods"]
    for label, estimate, value in paired(posed, found, exact):
        assert (np.abs(estimate.value - value) <= 4.5 * estimate.std_error + 1e-9 * value).all(), label
    for metric in ("lolp", "edns"):
        off = np.abs(periods[metric].to_numpy() - exact["period", metric])
        assert (off <= 4.5 * periods[f"{metric}_std_error"].to_numpy() + 1e-9).all()


@SAMPLING
def test_no_shortfall_gives_a_bound_and_ends(sampling):
    case = make_case([100, 0], [(1, 200, 1e-12), (0, 150, 0)], [(0, 1, 0.1, 200, 1e-3)])
    found = solve(case, monte_carlo={"sampling": sampling})
    lolp, eens = figure(found, "lolp"), figure(found, "eens")
    assert not found.target_met
    assert "No shortfall" in found.warnings[0]
    assert lolp.value == 0
    assert 1 <= (lolp.std_error * found.counts["samples"]).round(6) <= 10
    assert eens.std_error == pytest.approx(lolp.std_error * 100 * 8760)
    assert str(eens).startswith("< ")


def test_a_few_shortfalls_are_not_convergence():
    for stop in ({"samples": 1000}, {"samples": 1000, "relative_error": 0.9}):
        found = solve(example("rbts"), load=BASE, monte_carlo=CRUDE, stop=stop)
        assert 0 < found.counts["shortfalls"] < 30
        assert found.counts["samples"] == 1000
        assert not found.target_met
        assert "too few" in found.warnings[0]


def test_the_first_stop_to_be_met_ends_the_run():
    capped = solve(example("rts79"), load=BASE, monte_carlo=CRUDE, stop={"samples": 5000, "relative_error": 0.01})
    assert (capped.counts["samples"], capped.target_met) == (5000, False)
    assert "not 0.01" in capped.warnings[0]
    early = solve(example("rts79"), load=BASE, monte_carlo=CRUDE, stop={"samples": 10**9, "relative_error": 0.05})
    assert early.target_met
    assert early.counts["samples"] < 20_000
    assert early.counts["solves"] == early.counts["samples"]


def test_a_case_in_which_nothing_fails():
    found = solve(make_case([100], [(0, 80, 0)]))
    assert (str(figure(found, "edns")), str(figure(found, "lolh"))) == ("20", "8,760")
    assert found.target_met


def test_the_seed_decides_the_figures():
    one, again, other = (float(figure(solve(example("mrts"), seed=seed), "eens")) for seed in (1, 1, 2))
    assert one == again != other


def test_memory_does_not_grow_with_the_samples():
    def peak(batches):
        case = example("rts79")
        method = method_for(problem(case, load=BASE, monte_carlo=CRUDE, stop={"samples": batches * batch_size(case)}))
        tracemalloc.start()
        method.finish_here()
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(1)
    assert peak(30) < 1.2 * peak(15)


def test_the_control_keeps_a_firm_unit_that_is_off_the_tables_step():
    sampler = Sampler(problem(make_case([100], [(0, 50, 0.1), (0, 70, 0)])))
    assert sampler.control.exact(np.ones(2 * sampler.accumulator.scopes))[0] == pytest.approx(0.1 * 30)
