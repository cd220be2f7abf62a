"""Whole fuzzy studies: against exact sums, the published figures, and bad input."""

from dataclasses import replace

import numpy as np
import pytest

from gridrisk.pipeline.errors import InputError
from gridrisk.pipeline.registry import method_for
from gridrisk.pipeline.study.file import read_study
from tests.pipeline.methods.fuzzy import brute_force
from tests.random_grids import with_load
from tests.support import example, figure, make_case, problem, solve


def assert_near(value, error, expected, expected_error=0.0):
    assert abs(float(value) - expected) <= 4 * np.hypot(float(error), expected_error) + 1e-9


def cut(findings, end, k):
    table = findings.tables["pns_membership"]
    return table[f"{end}_mw"][k].as_py(), table[f"{end}_mw_std_error"][k].as_py()


@pytest.mark.parametrize("control_variate", [True, False])
def test_expected_figures_match_the_sum_over_all_states(control_variate):
    case = brute_force.counterflow_case(93, unit_rate=0.2, line_rate=0.1)
    settings = {"method": "fuzzy", "fuzzy": {"control_variate": control_variate}, "stop": {"samples": 50_000}}
    posed, findings, states = problem(case, **settings), solve(case, **settings), list(brute_force.all_states(case))
    exposure, robustness = figure(findings, "exposure"), figure(findings, "robustness")
    assert_near(exposure, exposure.std_error, sum(p * brute_force.exposure(posed, f) for f, p in states))
    assert 0 < exposure.std_error == robustness.std_error < 0.002
    assert float(exposure) + float(robustness) == pytest.approx(1)
    for k, alpha in ((0, 0), (10, 1)):
        assert_near(*cut(findings, "high", k), sum(p * brute_force.worst_mw(posed, f, alpha) for f, p in states))
        assert_near(*cut(findings, "low", k), sum(p * brute_force.least_mw(posed, f, alpha) for f, p in states))


@pytest.mark.parametrize("control_variate", [True, False])
def test_periods_calendar_and_load_uncertainty_count(control_variate):
    rng = np.random.default_rng(1)
    case = with_load(rng, brute_force.counterflow_case(120, 0.2, 0.1), shapes=2, periods=5, calendar=True)
    load, fuzzy = {"uncertainty": 0.05}, {"control_variate": control_variate, "corners": "ends"}
    findings = solve(case, method="fuzzy", load=load, fuzzy=fuzzy, stop={"samples": 40_000})
    for metric in ("eens", "lolp"):
        exact, found = figure(solve(case, method="enumeration", load=load), metric), figure(findings, metric)
        assert_near(found, found.std_error, float(exact))
    highest = figure(solve(case, method="enumeration", load=load | {"scale": 1.1}), "edns")
    assert_near(*cut(findings, "high", 0), float(highest))


@pytest.mark.slow
def test_mrts_gives_the_reference_figures():
    def study(corners):
        return solve(example("mrts"), method="fuzzy", fuzzy={"corners": corners, "cuts": 2}, stop={"samples": 20_000})

    high, searched = study("ends"), study("auto")
    for findings, exposure in ((high, 0.260), (searched, 0.268)):
        assert_near(figure(findings, "exposure"), figure(findings, "exposure").std_error, exposure, 0.003)
    assert float(figure(searched, "exposure")) > float(figure(high, "exposure")) + 0.005  # on the same states
    assert_near(figure(high, "edns"), figure(high, "edns").std_error, 10.57, 0.03)
    assert_near(*cut(high, "high", 1), 24.5, 0.7)
    assert_near(*cut(high, "high", 0), 56.8, 1.1)


def test_the_control_variate_meets_the_stopping_rule_sooner():
    samples = []
    for control_variate in (True, False):
        fuzzy = {"control_variate": control_variate, "cuts": 2}
        findings = solve(example("mrts"), method="fuzzy", fuzzy=fuzzy, stop={"relative_error": 0.1})
        assert findings.target_met
        assert figure(findings, "edns").relative_error <= 0.1
        samples.append(findings.counts["samples"])
    assert samples[0] < samples[1] / 2


def test_load_that_is_always_shed_does_not_hide_a_rare_outage():
    case = make_case([0, 100], [(0, 200, 0)], [(0, 1, 0.1, 99, 1e-4)])
    edns = figure(solve(case, method="fuzzy"), "edns")
    assert abs(float(edns) - 1.0099) < 3 * edns.std_error < 0.04


def test_what_the_control_leaves_does_not_hide_a_rare_outage():
    """The line sheds 0.01 MW whenever G0 is out, and 30 MW when it is out itself, which these samples never are."""
    case = make_case([0, 80], [(1, 50, 0.2), (0, 50, 0)], [(0, 1, 0.1, 49.99, 1e-4)])
    edns = figure(solve(case, method="fuzzy", stop={"samples": 500}), "edns")
    exact = (1 - 1e-4) * 0.2 * 30.01 + 1e-4 * (0.8 * 30 + 0.2 * 80)
    assert float(edns) == pytest.approx(6.002, abs=1e-3)
    assert abs(float(edns) - exact) < edns.std_error < 0.2


def test_few_exposed_states_do_not_meet_the_target():
    findings = solve(make_case([10], [(0, 100, 0.01)]), method="fuzzy", stop={"samples": 500})
    assert not findings.target_met
    assert "too few" in findings.warnings[0]


@pytest.mark.parametrize("state", [None, ()])
@pytest.mark.parametrize(
    ("network", "corners", "is_bound"),
    [("dc", "search", True), ("dc", "ends", True), ("dc", "auto", False), ("transport", "search", False)],
)
def test_a_lower_bound_is_called_one(network, corners, is_bound, state):
    case = brute_force.counterflow_case(93)
    case.generators.cost_per_mwh[:] = 1
    fuzzy = {"corners": corners, "state": state, "cuts": 2}
    findings = solve(case, method="fuzzy", network=network, fuzzy=fuzzy, stop={"samples": 50})
    assert any("lower bounds" in warning for warning in findings.warnings) == is_bound
    assert (figure(findings, "exposure").upper == 1) == (is_bound and state == ())
    assert (findings.details["corners"] in ("search", "ends")) == is_bound
    for found in (figure(findings, metric) for metric in ("exposure", "robustness", "edns")):
        assert (found.lower == found.value == found.upper) == (not is_bound and state == ())


def test_the_ends_of_one_load_are_all_its_corners():
    case = make_case([0, 100], [(0, 200, 0)], [(0, 1, 0.1, 108, 0)])
    case.generators.cost_per_mwh[:] = 1
    findings = solve(case, method="fuzzy", fuzzy={"corners": "ends", "state": (), "cuts": 2})
    exposure = figure(findings, "exposure")
    assert (exposure.lower, exposure.upper) == pytest.approx((0.4, 0.4))
    assert findings.details["corners"] == "all"


def test_a_bus_that_has_an_areas_name_is_pointed_out():
    case = make_case([10, 10], [(0, 100, 0.1)], [(0, 1, 0.1, 50, 0)])
    fuzzy = {"bus_load": {"B1": (1, 1, 1, 2)}}
    findings = solve(replace(case, areas=("B1",)), method="fuzzy", resolution="area", fuzzy=fuzzy, stop={"samples": 9})
    assert "whole areas 'B1'" in findings.warnings[-1]


def test_a_study_that_sees_nothing_gives_a_bound_and_says_so():
    findings = solve(make_case([10], [(0, 100, 1e-9)]), method="fuzzy", stop={"samples": 300, "relative_error": 0.1})
    assert float(figure(findings, "exposure").std_error) == pytest.approx(1 / 300)
    assert not findings.target_met
    assert "No shortfall was seen" in findings.warnings[0]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("load = [0.9, 1.05, 0.95, 1.1]", "row 4, key fuzzy.load: a trapezoid's numbers must be in order"),
        ("load = [0.9, 1.0, 1.1]", "four numbers"),
        ("load = [90, 95, 105, 110]", "per unit"),
        ("bus_load.3 = [1.1, 1, 1, 1.2]", "row 4, key fuzzy.bus_load.3: a trapezoid's numbers must be in order"),
    ],
)
def test_a_bad_trapezoid_is_named(tmp_path, line, words):
    (tmp_path / "study.toml").write_text(f'case = "."\nmethod = "fuzzy"\n[fuzzy]\n{line}\n')
    with pytest.raises(InputError, match=words):
        read_study(str(tmp_path / "study.toml"))


@pytest.mark.parametrize(
    ("name", "fuzzy", "words"),
    [
        ("mrts", {"bus_load": {"99": (1, 1, 1, 1)}}, "fuzzy.bus_load.99: the case has no bus '99'"),
        ("mrts", {"state": ("L78",)}, "did you mean 'L7-8'"),
        ("rbts", {"state": ()}, "one state needs one load"),
        ("two-area", {"state": ()}, "cost_per_mwh"),
    ],
)
def test_settings_that_do_not_fit_the_case_are_refused(name, fuzzy, words):
    with pytest.raises(InputError, match=words):
        method_for(problem(example(name), method="fuzzy", fuzzy=fuzzy))


def test_too_many_corners_are_refused():
    case = make_case([10] * 21, [(0, 300, 0.1)], [(0, b, 0.1, 50, 0) for b in range(1, 21)])
    with pytest.raises(InputError, match="21 uncertain loads"):
        method_for(problem(case, method="fuzzy", fuzzy={"corners": "all"}))
