"""Reinforcements beside the other settings of a study, and the honesty of a ranking's errors."""

from dataclasses import replace

import numpy as np
import pytest

from gridrisk.pipeline.case.chronology import Interfaces, Series, VaryingOutages, WeatherYears
from gridrisk.pipeline.case.model import Calendar, Load
from gridrisk.pipeline.errors import InputError
from gridrisk.pipeline.registry import method_for
from tests.pipeline.planning.ranking.test_paired import CRUDE, EXACT, plans_of
from tests.support import figure, make_case, problem, solve

FEW = {"stop": {"samples": 100}, **CRUDE}
LINE = {"from_bus": "B0", "to_bus": "B1", "reactance_pu": 0.1, "mw": 50}


def with_periods(case, factors, duration_h=1.0, years=None, **tables):
    count, column = len(factors), np.zeros(len(case.buses.name), np.int64)
    label, day, series = tuple(map(str, range(count))), np.zeros(count, np.int64), np.array(factors, float)[:, None]
    load = Load(label, None, None, day, np.ones(count) * duration_h, series, column, case.buses.load_mw, years)
    return replace(case, load=load, **tables)


def edns(case, **settings):
    return float(figure(solve(case, **EXACT, **settings), "edns"))


def test_added_ratings_are_scaled_like_the_others():
    case, settings = make_case([0, 100], [(0, 200, 0)], [(0, 1, 0.1, 50, 0)]), {"branches": {"rating_scale": 0.8}}
    candidates = {"L0": {"mw": 10}, "line": LINE}
    findings = solve(case, ranking={"candidates": candidates}, **settings, **FEW)
    assert float(figure(findings, "eens_per_mw", "branch", "L0")) == pytest.approx(0.8 * 8760)
    for name, gain_mw in (("L0", 8), ("line", 40)):
        assert plans_of(findings)[name]["benefit"] == pytest.approx(gain_mw * 8760)
        assert edns(case, build={name: candidates[name]}, **settings) == pytest.approx(60 - gain_mw)


@pytest.mark.parametrize(("outages", "gain_mw"), [(True, 25), (False, 50)])
def test_a_new_line_that_joins_islands_fails_only_if_branches_do(outages, gain_mw):
    case, line = make_case([0, 100], [(0, 200, 0)]), {"line": LINE | {"forced_outage_rate": 0.5}}
    settings = {"network": "dc", "branches": {"outages": outages}}
    findings = solve(case, ranking={"candidates": line}, **settings, **FEW)
    assert plans_of(findings)["line"]["benefit"] == pytest.approx(gain_mw * 8760)
    assert edns(case, build=line, **settings) == pytest.approx(100 - gain_mw)


def test_by_areas_a_bus_stands_for_its_own_area():
    case = make_case([0, 0, 100], [(0, 200, 0)], [(0, 1, 0.1, 500, 0), (1, 2, 0.1, 60, 0)], area=[0, 0, 1])
    case = replace(case, areas=("1", "2"), buses=replace(case.buses, name=("1", "2", "3")))
    units = {"near": {"bus": "3", "mw": 30}, "far": {"bus": "1", "mw": 30}}
    rows = plans_of(solve(case, resolution="area", ranking={"candidates": units}, **FEW))
    assert (rows["near"]["benefit"], rows["far"]["benefit"]) == pytest.approx((30 * 8760, 0))
    for part, words in (
        ({"bus": "2"}, "both an area and a bus of area '1'"),
        ({"from_bus": "3", "to_bus": "3"}, "in different areas"),
        ({"component": "L0"}, "no generator or branch between areas"),
    ):
        with pytest.raises(InputError, match=words):
            method_for(problem(case, resolution="area", build={"new": part | {"mw": 5}}))


def test_more_sun_moves_the_daily_peak():
    def case(sun_mw):
        sun = Calendar(np.arange(2), np.array([1]), np.array([[1.0], [0.0]]))
        return with_periods(make_case([100], [(0, 70, 0), (0, sun_mw, 0)]), [1.0, 0.8], calendar=sun)

    load, more = {"periods": "daily-peak"}, {"G1": {"mw": 40}}
    assert edns(case(10), load=load, build=more) == edns(case(50), load=load) == pytest.approx(10)
    halves = {"G1": {"mw": 15}, "rest": {"component": "G1", "mw": 15}}  # neither moves the hour alone
    assert edns(case(1), load=load, build=halves) == edns(case(31), load=load) == pytest.approx(10)
    assert "tightest hour" in solve(case(10), load=load, ranking={"candidates": more}, **FEW).warnings[-1]


def test_what_is_built_can_be_enlarged():
    build = {"unit": {"bus": "B0", "mw": 10}, "more": {"component": "unit", "mw": 5}}
    assert edns(make_case([100], [(0, 70, 0)]), build=build) == pytest.approx(15)


def test_an_interface_holds_until_its_own_limit_is_raised():
    limit = Series(np.array([60.0]))
    interface = Interfaces(("north",), np.array([0, 2]), np.array([0, 1]), np.ones(2), limit, limit)
    case = make_case([0, 100], [(0, 200, 0)], [(0, 1, np.nan, 40, 0)] * 2, interfaces=interface)
    rows = plans_of(solve(case, ranking={"candidates": {"L0": {}}, "from_duals": 1, "mw": 10}, **FEW))
    assert {name: row["benefit"] / 8760 for name, row in rows.items()} == pytest.approx(
        {"north (interface)": 10, "L0": 0}
    )
    with pytest.raises(InputError, match="has no bus"):
        method_for(problem(case, build={"unit": {"bus": "north (interface)", "mw": 5}}))


def test_weather_years_and_rates_by_period_count():
    rate = np.array([[0.3], [0.1], [0.05]])
    years = WeatherYears(("dry", "wet"), np.array([0, 2, 3]), np.array([0.25, 0.75]))
    varying = VaryingOutages(np.array([1]), rate, np.nan * rate, np.nan * rate)
    case = make_case([0, 100], [(0, 200, 0)], [(0, 1, 0.1, 90, 0.3)])
    case = with_periods(case, [1.0, 0.5, 0.2], np.array([1, 3, 2]), years, varying_outages=varying)
    candidates = {"L0": {"mw": 5}, "unit": {"bus": "B1", "mw": 30, "forced_outage_rate": 0.2}}
    rows = plans_of(solve(case, ranking={"candidates": candidates}, stop={"samples": 5000}))
    unit = 0.8 * (0.25 * (0.3 * 30 + 0.7 * 10) + 0.75 * 0.1 * 30 + 1.5 * 0.05 * 20)
    for name, exact in (("L0", 0.25 * 0.7 * 5), ("unit", unit)):
        assert abs(rows[name]["benefit"] - exact) < 4 * rows[name]["benefit_std_error"] < 0.2 * exact


def test_a_run_resumes_with_its_candidates_in_another_order():
    case, units = make_case([100], [(0, 50, 0)]), {"a": {"bus": "B0", "mw": 1}, "b": {"bus": "B0", "mw": 9}}
    first, second = (
        method_for(problem(case, ranking={"candidates": dict(order(units.items()))}, **FEW))
        for order in (iter, reversed)
    )
    state = first.start()
    while round_ := first.plan(state):
        for unit in round_.units:
            state = first.merge(state, unit, first.evaluate(unit))
    assert plans_of(second.report(state))["b"]["benefit"] == pytest.approx(9 * 8760)


@pytest.mark.parametrize("seed", range(3))
def test_harm_is_found_in_states_that_shed_nothing_today(seed):
    """The line overloads only with two circuits out, which the third would bear alone. Today's risk is all G0's."""
    lines = [(0, 1, 0.1, 200, 1e-3)] * 2 + [(0, 1, 0.1, 200, 0)] + [(0, 2, 0.1, 200, 1e-3)] * 30
    case = make_case([0, 100, 1], [(0, 200, 1e-6)], lines)
    line = {"line": LINE | {"mw": 35}}
    row = plans_of(solve(case, seed=seed, ranking={"candidates": line}, stop={"samples": 3000}))["line"]
    exact = -1e-6 * 30 * 8760
    assert abs(row["benefit"] - exact) < 4 * row["benefit_std_error"] < -exact


@pytest.mark.parametrize("method", ["monte-carlo", "fuzzy"])
def test_samples_that_are_all_alike_do_not_make_a_figure_certain(method):
    case, fuzzy = make_case([100], [(0, 108, 1e-3)]), {"control_variate": False}
    settings = {"fuzzy": fuzzy} if method == "fuzzy" else {"load": {"scale": 1.1}}
    findings = solve(case, method=method, ranking={"candidates": {"G0": {"mw": 1}}}, **settings, **FEW)
    row, worth = (
        plans_of(findings)["G0"],
        figure(findings, f"{'pns' if method == 'fuzzy' else 'eens'}_per_mw", "generator"),
    )
    one_mw, after = (0.2, 0.2008) if method == "fuzzy" else (8760, 1.109 * 8760)
    assert (row["benefit"], row["benefit_events"]) == pytest.approx((one_mw, 100))  # no outage was drawn
    assert abs(row["benefit"] - 0.999 * one_mw) < row["benefit_std_error"]
    assert abs(row["after"] - after) < row["after_std_error"]
    assert 0.001 * worth.value < worth.std_error


def test_the_risk_with_a_plan_is_not_certainly_0_when_no_shortfall_was_seen():
    findings = solve(make_case([10], [(0, 100, 1e-9)]), ranking={"candidates": {"G0": {}}}, **FEW)
    assert plans_of(findings)["G0"]["after_std_error"] == pytest.approx(float(figure(findings, "eens").std_error))


def test_a_new_line_is_sized_beside_a_phase_shifter():
    """It drives 8.7 MW through the line even with all load shed, so no lower rating can be solved."""
    case = make_case([0, 10], [(0, 100, 0)], [(0, 1, 0.1, 10.5, 0)], shift_deg=[1.0])
    line = {"line": {"from_bus": "B0", "to_bus": "B1", "reactance_pu": 0.1}}
    row = plans_of(solve(case, method="fuzzy", ranking={"candidates": line}, stop={"samples": 10}))["line"]
    assert row["needed_mw"] == pytest.approx(11 / 2 + 500 * np.radians(1), abs=1e-3)


def test_a_plan_that_found_no_size_is_named():
    case = make_case([0, 100], [(0, 200, 0)], [(0, 1, 0.1, 60, 0)])
    findings = solve(case, method="fuzzy", ranking={"candidates": {"G0": {}}}, stop={"samples": 10})
    assert "No size of 'G0'" in findings.warnings[-1]
