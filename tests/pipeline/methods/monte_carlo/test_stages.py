"""The size of the pilot on large grids, and its reuse by the points of a sweep."""

import numpy as np
import pytest

from gridrisk.pipeline.methods.monte_carlo.sampler import GROUPS
from gridrisk.pipeline.registry import method_for
from gridrisk.pipeline.statistics.errors import error_of_difference
from tests.brute_force import brute_force
from tests.pipeline.statistics.test_coverage import grid
from tests.support import activsg, example, figure, problem, solve
from tests.tasks.resuming import through_checkpoint

BASE = {"periods": "base"}


def test_a_large_grid_that_often_sheds_has_no_pilot():
    settings = {"load": BASE, "branches": {"rating_scale": 0.8}, "stop": {"relative_error": 0.04}}
    auto, crude = (solve(activsg(), monte_carlo={"sampling": kind}, **settings) for kind in ("auto", "crude"))
    assert auto.counts == crude.counts
    assert (auto.target_met, figure(auto, "edns").value) == (True, figure(crude, "edns").value)


@pytest.mark.slow
def test_a_large_grid_that_seldom_sheds_has_a_pilot_that_is_sized_to_the_target():
    rough, fine = (solve(activsg(), load=BASE, stop={"relative_error": error}) for error in (0.03, 0.01))
    assert rough.details["importance_sampling"]
    assert rough.counts["pilot_samples"] < 0.7 * fine.counts["pilot_samples"]
    for findings in (rough, fine):
        found = figure(findings, "edns")
        assert abs(found.value - 0.231) < 4 * np.hypot(found.std_error, 0.015)


def point(case, first=None, resumes=False, **settings):
    """The last state and the findings of a sweep's point."""
    method = method_for(problem(case, **settings))
    state = method.start_in_sweep(first)
    while round_ := method.plan(state):
        unit = next(iter(round_.units))
        state = method.merge(state, unit, method.evaluate(unit))
        state = through_checkpoint(method, state) if resumes else state
    return state, method.findings(state)


def difference(one, other):
    """Of the system's EENS, with its error."""
    groups = []
    for findings in (one, other):
        rows = findings.tables["groups"].to_pylist()
        groups += [np.array([row["values"]]) for row in rows if (row["scope"], row["metric"]) == ("system", "eens")]
        assert groups[-1].shape == (1, GROUPS)
        assert groups[-1].mean() == pytest.approx(figure(findings, "eens").value)
    first, second = (figure(findings, "eens") for findings in (one, other))
    return second.value - first.value, error_of_difference(first, second, *groups)[0]


def test_the_first_point_is_the_study_as_it_runs_alone():
    alone, (_, first) = solve(grid()), point(grid())
    assert (first.counts, figure(first, "eens").value) == (alone.counts, figure(alone, "eens").value)


def test_a_near_point_shares_the_pilot_and_the_states():
    state, first = point(example("mrts"), load=BASE)
    settings = {"load": BASE, "branches": {"rating_mw": {"L14-16": 510}}}
    (_, second), (_, resumed) = (point(example("mrts"), state, resumes, **settings) for resumes in (False, True))
    assert second.details["shared_pilot"]
    assert second.counts["pilot_samples"] < first.counts["pilot_samples"]
    assert second.counts["samples"] >= first.counts["samples"]
    assert figure(second, "eens").value == figure(resumed, "eens").value
    assert difference(first, second)[1] < 0.5 * figure(first, "eens").std_error


def test_a_far_point_gets_the_pilot_that_it_would_have_alone():
    state, _ = point(example("rts79"), load=BASE)
    settings = {"load": {"scale": 0.6, **BASE}}
    (_, second), alone = point(example("rts79"), state, **settings), solve(example("rts79"), **settings)
    assert not second.details["shared_pilot"]
    assert figure(second, "eens").value == figure(alone, "eens").value


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sampling", "samples", "varied"),
    [("auto", 4096, {"load": {"scale": 1.02}}), ("crude", 20_000, {"branches": {"rating_mw": {"L3": 42}}})],
)
def test_errors_of_differences_cover_and_match_the_spread(sampling, samples, varied):
    eens = [24 * brute_force(problem(grid(), **settings))["system", "edns"] for settings in ({}, varied)]
    runs = []
    for seed in range(100):
        settings = {"seed": seed, "stop": {"samples": samples}, "monte_carlo": {"sampling": sampling}}
        state, first = point(grid(), **settings)
        runs.append(difference(first, point(grid(), state, **settings, **varied)[1]))
    value, error = np.array(runs).T
    covered, width = np.abs(value - (eens[1] - eens[0])) <= 1.96 * error, np.median(error) / value.std(ddof=1)
    print(f"covered {covered.mean():.2f}, width {width:.2f}")
    assert covered.mean() >= 0.9
    assert width < 1.5
