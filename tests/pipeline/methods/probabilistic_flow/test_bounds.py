from dataclasses import replace

import numpy as np
import pytest

from gridrisk.pipeline.methods.probabilistic_flow import risk
from tests.pipeline.methods.probabilistic_flow.brute_force import run, warns
from tests.random_grids import random_case, with_load
from tests.support import example, figure, make_case, solve

EVERY_STATE = {"method": "enumeration", "enumeration": {"generators": 99, "branches": 99}}


def assert_within(exact, lower, upper):
    assert np.all(np.asarray(lower) <= np.asarray(exact) * (1 + 1e-9) + 1e-9)
    assert np.all(np.asarray(exact) <= np.asarray(upper) * (1 + 1e-9) + 1e-9)


def assert_bounds_hold(findings, exact):
    for ours in findings.figures:
        if ours.scope != "branch" and not ours.metric.startswith(("generation", "transmission")):
            assert_within(figure(exact, ours.metric, ours.scope).value, ours.estimate.lower, ours.estimate.upper)
    for metric in ("lolp", "edns"):
        periods = findings.tables["periods"]
        assert_within(exact.tables["periods"][metric], periods[f"{metric}_lower"], periods[f"{metric}_upper"])


def random_study(seed):
    rng = np.random.default_rng(seed)
    case = random_case(rng, buses=int(rng.integers(2, 5)))
    case = replace(case, buses=replace(case.buses, voll=np.ones(len(case.buses.name))))
    settings = {"outage_depth": int(rng.integers(4))}
    settings |= [{}, {}, {"monitored": ["L0"]}, {"convolution": "piecewise-quadratic"}, {"shed_by": "area"}][seed % 5]
    load = {"periods": ["all", "base", "daily-peak"][seed % 3], "uncertainty": float(rng.choice([0, 0.05]))}
    branches = {"rating_scale": float(rng.choice([1, 2, 5])), "outages": bool(rng.random() < 0.5)}
    return (
        with_load(rng, case, shapes=int(rng.choice([1, 1, 2])), periods=4),
        settings,
        {"load": load, "branches": branches},
    )


@pytest.mark.parametrize("seed", range(20))
def test_the_bounds_hold_the_figures_of_every_state_solved(seed):
    case, settings, study = random_study(seed)
    assert_bounds_hold(run(case, settings, **study), solve(case, **EVERY_STATE, **study))


def test_a_heuristic_figure_is_never_shown_as_exact():
    findings = run(make_case([20, 100], [(0, 150, 0.1), (1, 200, 0.2)], [(0, 1, 0.1, 110, 0)]))
    # The line is overloaded with the first unit alone, and nothing is served with neither.
    edns = figure(findings, "edns")
    assert (edns.lower, edns.upper) == pytest.approx((0.02 * 120, (0.02 + 0.18) * 120))
    assert "certainly" in str(edns)
    assert str(figure(findings, "transmission_edns")) == "0 (certainly 0 to 21.6)"
    assert str(figure(findings, "generation_edns")) == "2.4"


def test_where_nothing_can_overload_the_figures_are_exact():
    findings = run(example("rts79"), branches={"rating_scale": 3.0, "outages": False})
    eens = figure(findings, "eens")
    assert [eens.lower, eens.upper] == pytest.approx([1176.2985] * 2, rel=1e-7)
    assert not findings.details["heuristic"]
    assert not warns(findings, "heuristic")


def test_the_bounds_allow_for_rounded_capacities(monkeypatch):
    case = make_case([100], [(0, 47.4, 0.1), (0, 53.3, 0.2), (0, 31.9, [(1.0, 0.7), (0.5, 0.2), (0.0, 0.1)])])
    monkeypatch.setattr(risk, "rounding_step_mw", lambda fleet: 5.0)
    findings, exact = run(case, network="dc"), solve(case, **EVERY_STATE)
    assert findings.details["capacity_step_mw"] == 5
    assert_bounds_hold(findings, exact)
    for metric in ("lolp", "edns"):
        found = figure(findings, f"generation_{metric}")
        assert found.lower < found.upper
        assert_within(figure(exact, metric).value, found.lower, found.upper)


def test_the_bound_holds_where_flows_are_on_a_grid():
    sizes_mw = np.random.default_rng(1).uniform(20, 40, 30).round(2)
    case = make_case([200, 400], [(0, 500, 0), *((1, mw, 0.05) for mw in sizes_mw)], [(0, 1, 0.1, (140, np.inf), 0)])
    findings = run(case)
    overload = float(figure(findings, "overload_probability", "branch", "L0"))
    assert 0 < overload <= figure(findings, "transmission_lolp").upper < 1000 * overload < 1
