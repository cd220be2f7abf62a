from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.optimize import brentq

from gridrisk.pipeline.case.chronology import Interfaces, Series, WeatherYears
from gridrisk.pipeline.case.periods import calendar_of
from gridrisk.pipeline.errors import InputError
from gridrisk.pipeline.registry import method_for
from tests.pipeline.methods.sequential.plain import store, with_repairs, with_series, with_stores
from tests.support import figure, make_case, problem, solve
from tests.tasks.resuming import through_checkpoint

LOAD_MW = np.linspace(180, 340, 24)
FLEET = [(0, 100, 0.1), (0, 120, 0.08), (1, 90, 0.1), (1, 70, 0.05)]


def case_with(*more, areas=(0, 0)):
    return with_series(with_repairs(make_case([0.6, 0.4], [*FLEET, *more], area=areas), 4), LOAD_MW)


def credit(case, stop=None, seed=1, load=None, sharing="share", **settings):
    study = {"stop": stop or {"samples": 2000}, "seed": seed, "load": load or {}, "sharing": sharing}
    return solve(case, method="capacity-credit", network="copperplate", capacity_credit=settings, **study)


def exact_eens(units, load_mw):
    total = 0.0
    for up in product((0, 1), repeat=len(units)):
        chance = np.prod([1 - out if on else out for on, (_, _, out) in zip(up, units, strict=True)])
        total += chance * (load_mw - np.dot(up, [mw for _, mw, _ in units])).clip(min=0).sum()
    return total


def crossing(gap):
    return brentq(gap, 0, 1000)


@pytest.mark.parametrize("metric", ["eens", "neue", "lolh", "lolp", "lole", "lolf"])
def test_a_firm_100_mw_has_a_credit_of_100_mw(metric):
    case = with_stores(case_with((1, 100, 0)), store(20, 50, charge_efficiency=0.9))
    findings = credit(case, load={"uncertainty": 0.05}, resources=["G4"], metric=metric)
    for measure in ("elcc", "efc"):
        assert (figure(findings, measure).value, figure(findings, measure).std_error) == (100, 0)
    assert figure(findings, f"{metric}_with").value < figure(findings, f"{metric}_without").value
    assert findings.target_met


def test_the_search_finds_a_firm_output_below_the_nameplate():
    case = replace(case_with((1, 270, 0)), calendar=calendar_of(np.array([4]), np.full((24, 1), 100 / 270)))
    findings = credit(case, resources=["G4"])
    assert [float(figure(findings, measure)) for measure in ("elcc", "efc")] == pytest.approx([100, 100], abs=0.02)


@pytest.mark.slow
def test_the_interval_of_a_unit_that_seldom_fails_holds_and_ends_at_its_nameplate():
    new = (1, 70, 0.003)
    exact = crossing(lambda mw: exact_eens([*FLEET, new], LOAD_MW + mw) - exact_eens(FLEET, LOAD_MW))
    for seed in range(20):
        findings = credit(case_with(new), {"samples": 300}, seed, resources=["G4"], measures=["elcc"])
        (row,) = findings.tables["credit"].to_pylist()
        assert abs(row["value_mw"] - exact) < 4 * row["value_mw_std_error"] < 4
        assert row["value_mw"] <= row["ci95_high_mw"] <= 70


def test_the_error_spans_a_stretch_over_which_a_count_is_level():
    """The LOLP is 0.1 for any peak from 100 to 150 MW, and a few years cannot tell that from the target."""
    case = with_series(make_case([1], [(0, 100, 0), (0, 50, 0.1)]), [120])
    found = figure(credit(case, {"samples": 1000}, metric="lolp", target=0.099), "carried_peak")
    assert 20 < found.std_error < 35
    assert abs(found.value - 100) < 4 * found.std_error


def test_the_load_carried_at_a_target_and_a_portfolio_s_credit_there():
    more = [(1, 50, 0.2), (0, 30, 0.1)]
    findings = credit(case_with(*more), {"relative_error": 0.01}, resources=["G4", "G5"], target=20)
    peak_mw = crossing(lambda mw: exact_eens([*FLEET, *more], LOAD_MW * mw / 340) - 20)
    elcc_mw = crossing(lambda mw: exact_eens(FLEET, LOAD_MW * peak_mw / 340 - mw) - 20)
    for measure, expected in (("carried_peak", peak_mw), ("elcc", elcc_mw)):
        found = figure(findings, measure)
        assert found.relative_error <= 0.01
        assert abs(found.value - expected) < 4 * found.std_error
    assert findings.target_met


def test_an_area_s_load_alone_is_scaled():
    findings = credit(case_with(areas=(0, 1)), {"relative_error": 0.02}, sharing="isolated", target=30, area="A1")
    found, expected = (
        figure(findings, "carried_peak", "area", "A1"),
        crossing(lambda mw: exact_eens(FLEET[2:], LOAD_MW * mw / 340) - 30),
    )
    assert abs(found.value - expected) < 4 * found.std_error < 0.03 * expected


def test_a_battery_is_worth_what_its_energy_allows():
    """20 MWh against four hours of shortfall is 5 MW of firm capacity."""
    case = with_stores(with_series(make_case([1], [(0, 100, 0)]), [50, 130, 130, 130, 130]), store(25, 20))
    findings = credit(case, resources=["S*"])
    assert [float(figure(findings, measure)) for measure in ("elcc", "efc")] == pytest.approx([5, 5], abs=0.005)


def test_a_tie_has_a_credit():
    case = with_series(make_case([0, 1], [(0, 500, 0), (1, 100, 0.2)], [(0, 1, 0.1, 40, 0)]), [120, 90])
    findings = solve(case, method="capacity-credit", capacity_credit={"resources": ["L0"]}, stop={"samples": 500})
    assert [float(figure(findings, measure)) for measure in ("elcc", "efc")] == [40, 40]


@pytest.mark.parametrize(("branches", "expected"), [([(0, 1, 0.1, 60, 0)], 60), ([], 0)])
def test_a_firm_unit_is_worth_only_what_can_reach_the_load(branches, expected):
    case = with_series(make_case([0, 1], [(0, 100, 0), (1, 100, 0.2)], branches), [120, 90])
    findings = solve(case, method="capacity-credit", capacity_credit={"resources": ["G0"]}, stop={"samples": 500})
    assert [float(figure(findings, measure)) for measure in ("elcc", "efc")] == pytest.approx([expected] * 2, abs=0.02)
    assert not findings.warnings


def test_a_credit_above_the_nameplate_is_explained():
    """Half of the load that is added falls where there is plenty, so 70 MW behind the line carries 140."""
    case = with_series(make_case([1, 1], [(0, 500, 0), (1, 100, 0.2), (1, 70, 0)], [(0, 1, 0.1, 40, 0)]), [150, 120])
    findings = solve(case, method="capacity-credit", capacity_credit={"resources": ["G2"]}, stop={"samples": 500})
    assert [float(figure(findings, measure)) for measure in ("elcc", "efc")] == pytest.approx([140, 70], abs=0.02)
    assert findings.target_met
    assert [warning[:31] for warning in findings.warnings] == ["elcc is more than the nameplate"]


def test_an_interface_is_no_resource():
    limit_mw = Series(np.array([30.0]))
    interfaces = Interfaces(("Link",), np.array([0, 1]), np.array([0]), np.ones(1), limit_mw, limit_mw)
    case = with_series(make_case([0, 1], [(0, 99, 0.1)], [(0, 1, 0.1, 40, 0)], interfaces=interfaces), [20])
    study = {"method": "capacity-credit", "network": "transport", "stop": {"samples": 200}}
    assert solve(case, **study, capacity_credit={"resources": ["L*"]}).details["nameplate_mw"] == 40


def test_load_is_added_to_a_bus_that_injects_on_average():
    findings = credit(with_series(make_case([1], [(0, 50, 0.2), (0, 30, 0)]), [60, -100]), resources=["G1"])
    assert float(figure(findings, "elcc")) == 30


def test_a_credit_at_a_target_is_taken_short_of_a_jump_in_the_risk():
    case = with_series(make_case([1], [(0, 100, 0.02), (0, 50, 0.3)]), [137, 60])
    for seed in range(3):
        findings = credit(case, seed=seed, resources=["G1"], metric="lolh", target=0.1, measures=["elcc"])
        assert float(figure(findings, "carried_peak")) == pytest.approx(100, abs=1)
        assert float(figure(findings, "lolh_with")) < 0.1
        assert figure(findings, "elcc").std_error < 2
        assert not findings.warnings


def test_a_credit_s_interval_holds_on_whichever_jump_of_a_count_the_load_falls():
    """The LOLP is 0.05 for any peak from 100 to 110 MW. The years put it on one side of both targets: one is wrong."""
    case, off_mw = with_series(make_case([1], [(0, 100, 0.02), (0, 40, 0.08), (0, 70, 0.5)]), [120]), []
    for target, peak_mw, elcc_mw in ((0.04999, 100, 60), (0.05001, 110, 10)):
        findings = credit(case, {"samples": 10_000}, resources=["G2"], metric="lolp", target=target, measures=["elcc"])
        load, row = findings.tables["credit"].to_pylist()
        assert row["ci95_low_mw"] <= elcc_mw <= row["ci95_high_mw"]
        off_mw.append(abs(load["value_mw"] - peak_mw))
    assert max(off_mw) > 5


@pytest.mark.slow
def test_a_credit_that_follows_the_load_has_the_load_s_error():
    """One island sets the risk, at 120 MW a bus. The other needs as much firm capacity as it has load."""
    case, misses = with_series(make_case([1, 1], [(0, 200, 0.1), (1, 300, 0)]), [100]), []
    study = {"method": "capacity-credit", "network": "transport", "stop": {"samples": 1000}}
    settings = {"resources": ["G1"], "target": 12, "measures": ["efc"]}
    for seed in range(8):
        findings = solve(case, **study, seed=seed, capacity_credit=settings)
        for name, exact in (("efc", 120), ("eens_without", 132)):
            misses.append((figure(findings, name).value - exact) / figure(findings, name).std_error)
    assert np.abs(misses).max() < 4
    assert 0.5 < np.sqrt(np.mean(np.square(misses))) < 1.5


def test_there_must_be_years_enough_for_a_rare_weather_year():
    years = WeatherYears(("usual", "dire"), np.array([0, 1, 2]), np.array([1 - 1e-4, 1e-4]))
    case = with_series(make_case([1], [(0, 100, 0.5), (0, 20, 0)]), [50, 500], years=years, day=np.arange(2))
    assert "too few to be sure of every weather year" in credit(case, resources=["G1"]).warnings[0]
    assert credit(case, {"relative_error": 0.1}, resources=["G1"], measures=["elcc"]).counts["years"] >= 50_000


@pytest.mark.parametrize(("metric", "target"), [("eens", 20), ("lolh", 1)])
def test_a_search_goes_on_from_a_checkpoint_after_any_unit(metric, target):
    settings = {"resources": ["G3"], "metric": metric, "target": target, "measures": ["elcc"]}
    study = {"method": "capacity-credit", "network": "copperplate", "stop": {"samples": 200}}
    method = method_for(problem(case_with(), **study, capacity_credit=settings))
    state = method.start()
    while round_ := method.plan(state):
        unit = next(iter(round_.units))
        state = through_checkpoint(method, method.merge(state, unit, method.evaluate(unit)))
    assert method.report(state).tables["credit"].num_rows == 2
    assert method.report(state).tables == method.finish_here().tables


def test_a_resource_that_never_helps_has_a_bound():
    case = replace(case_with((1, 50, 0)), calendar=calendar_of(np.array([4]), np.zeros((24, 1))))
    found = figure(credit(case, resources=["G4"]), "elcc")
    assert (found.value, found.events) == (0, 0)
    assert 0 < found.std_error < 0.1


def test_with_no_shortfall_there_is_no_credit():
    findings = credit(case_with((1, 50, 0.1), (0, 999, 0)), resources=["G4"])
    assert findings.tables["credit"].num_rows == len(findings.figures) == 0
    assert not findings.target_met
    assert "No shortfall was seen in 2,000 years" in findings.warnings[0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "name the resources or classes"),
        ({"resources": ["g1"]}, "no generator, store or branch 'g1'; did you mean 'G1'"),
        ({"classes": ["wind"]}, "nothing in the case has the class 'wind'"),
        ({"target": 1, "area": "North"}, "no area 'North'"),
        ({"target": 24, "metric": "lolh"}, "any load meets this target"),
        ({"resources": ["G1"], "measures": []}, 'choose "elcc"'),
    ],
)
def test_a_question_that_has_no_answer_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        credit(case_with(), **settings)
