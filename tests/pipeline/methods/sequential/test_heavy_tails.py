"""Errors where a few years hold most of the risk, over many seeds and from both sides."""

from dataclasses import replace

import numpy as np
import pytest

from tests.pipeline.methods.sequential.plain import with_repairs, with_series
from tests.pipeline.methods.sequential.test_markov import exact_figures
from tests.support import figure, make_case, problem, solve

SEASON = 0.85 + 0.15 * np.cos(np.arange(1000) * np.pi / 12)


def with_a_transformer(rate=0.0015, hours=1000):
    """Units fail often and briefly. Bus 1 hangs on a transformer that is seldom out, but then for 400 hours."""
    case = make_case([100, 40], [(0, 45, 0.02)] * 4, [(0, 1, 0.1, 100, rate)])
    case = replace(case, states=replace(case.states, mttr_h=np.array([5.0] * 4 + [400.0])))
    return with_series(case, SEASON[:hours])


def runs(case, years, seeds, metric="eens"):
    found = [
        figure(solve(case, method="sequential", seed=seed, stop={"samples": years}), metric) for seed in range(seeds)
    ]
    return np.array([[x.value, x.std_error] for x in found]).T


def test_an_outage_that_no_year_had_is_in_the_error_and_in_a_warning():
    case = with_a_transformer()
    findings, exact = solve(case, method="sequential", stop={"samples": 22}), exact_figures(problem(case))
    assert figure(findings, "eens_while_out", "branch").value == 0
    for scope, place in (("system", 0), ("bus", -1)):
        for metric, expected in zip(("eens", "lolh"), exact[:2, place], strict=True):
            found = figure(findings, metric, scope, "B1")
            assert abs(found.value - expected) < 1.96 * found.std_error
    # The spread of a year is nearly all the transformer's: 34 MW for the hours that it is out.
    spread = 34 * np.sqrt(2 * 0.0015 * 400**2 * (2.5 - 1 + np.exp(-2.5)))
    for found in (figure(findings, "eens"), figure(findings, "eens_while_out", "branch")[0]):
        assert found.std_error == pytest.approx(spread / np.sqrt(22), rel=0.05)
    assert any("L0" in warning and 'method = "monte-carlo"' in warning for warning in findings.warnings)


def test_a_long_outage_that_does_no_harm_changes_no_error():
    plain = with_series(with_repairs(make_case([100, 40], [(0, 45, 0.02)] * 4, [(0, 1, 0.1, 100, 0)] * 2), 5), SEASON)
    doubled = make_case([100, 40], [(0, 45, 0.02)] * 4, [(0, 1, 0.1, 100, 0.0015)] * 2)
    doubled = with_series(replace(doubled, states=replace(doubled.states, mttr_h=np.r_[[5.0] * 4, 400, 400])), SEASON)
    found, expected = (solve(case, method="sequential", stop={"samples": 50}) for case in (doubled, plain))
    assert figure(found, "eens").std_error == pytest.approx(figure(expected, "eens").std_error)
    assert found.warnings == []


def test_the_cost_allows_for_a_dear_bus_that_has_had_no_shortfall():
    case = make_case([100, 10], [(0, 12, 0)] + [(0, 41, 0.02)] * 3, [(0, 1, 0.1, 100, 2e-6)], voll=[1, 50_000])
    case = with_series(with_repairs(case, 3), SEASON[:100])
    findings = solve(case, method="sequential", stop={"samples": 200})
    cost, exact_mwh = figure(findings, "interruption_cost"), exact_figures(problem(case))[0, -2:]
    assert figure(findings, "eens", "bus", "B1").events == 0
    assert cost.value < 0.7 * exact_mwh @ case.buses.voll
    assert abs(cost.value - exact_mwh @ case.buses.voll) < 1.96 * cost.std_error


def test_three_years_with_many_events_each_are_covered():
    """The normal's interval would cover 81% of the time."""
    case = with_series(with_repairs(make_case([100], [(0, 35, 0.2)] * 3), 2), SEASON)
    value, error = runs(case, 3, 100)
    assert np.mean(np.abs(value - exact_figures(problem(case))[0, 0]) <= 1.96 * error) >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "years"), [(0.02, 22), (0.02, 200), (0.02, 1000), (0.0, 500)])
def test_intervals_cover_and_are_no_wider_than_the_spread(rate, years):
    case = with_a_transformer(rate, 100)
    value, error = runs(case, years, 200)
    long_run = solve(case, method="sequential", stop={"samples": 100_000})
    covered = np.mean(np.abs(value - exact_figures(problem(case))[0, 0]) <= 1.96 * error)
    width = np.median(error) / (figure(long_run, "eens").std_error * np.sqrt(100_000 / years))
    print(f"{rate} {years}: covered {covered:.3f}, width {width:.2f}")
    assert covered >= 0.9
    assert width <= 1.5


@pytest.mark.slow
def test_few_shortfalls_of_unequal_size_are_covered():
    case = with_series(with_repairs(make_case([100], [(0, 34, 0.01)] * 5), 20), SEASON)
    value, error = runs(case, 4000, 200)
    covered = np.mean(np.abs(value - exact_figures(problem(case))[0, 0]) <= 1.96 * error)
    print(f"few: covered {covered:.3f}, width {np.median(error) / value.std():.2f}")
    assert covered >= 0.9


@pytest.mark.slow
def test_the_error_of_the_mean_duration_is_its_scatter():
    case = with_a_transformer(0.0, 100)
    (value, error), exact = runs(case, 500, 200, "lold"), exact_figures(problem(case))[:, 0]
    assert 0.85 < np.sqrt(np.mean(((value - exact[1] / exact[3]) / error) ** 2)) < 1.2
