from dataclasses import replace

import numpy as np
import pytest

from gridrisk.pipeline.case.model import Load
from tests.pipeline.methods.probabilistic_flow.brute_force import least_shedding, run, warns, with_one_limit
from tests.support import example, figure, make_case, solve

BASE = {"periods": "base"}


def risk(findings):
    return float(figure(findings, "lolp")), float(figure(findings, "edns"))


@pytest.mark.parametrize("seed", range(6))
def test_one_limit_with_firm_generators_is_unloaded_as_an_lp_would_at_every_level(seed):
    rng = np.random.default_rng(seed)
    pairs = [(b, rng.integers(b)) for b in range(1, 9)] + [rng.choice(9, 2, replace=False) for _ in range(5)]
    generators = [(rng.integers(9), rng.uniform(40, 120), 0) for _ in range(6)]
    case = make_case(rng.uniform(10, 90, 9), generators, [(*ends, rng.uniform(0.05, 0.3), 1, 0) for ends in pairs])
    busiest = figure(run(case), "max_loading", "branch").value.argmax()
    case, levels = with_one_limit(case, busiest, 3), [0.5, 0.8, 1.0, 1.3]
    table = run(case, {"load_levels": levels}).tables["load_levels"].slice(0, 4)
    assert max(table["transmission_edns"].to_pylist()) > 0
    expected = np.array([least_shedding(case, scale=level) for level in levels])
    assert np.column_stack([table["lolp"], table["edns"]]) == pytest.approx(expected, abs=1e-6)


POCKETS = {
    "import despite a surplus": ([100, 100], [(0, 500, 0.1), (0, 500, 0.1), (1, 30, 0.2)], [(0, 1, 0.1, 50, 0)]),
    "export": ([10, 200], [(0, 150, 0.1), (0, 90, 0.2), (1, 160, 0.1)], [(0, 1, 0.1, 50, 0)]),
    "two ratings": ([80, 80], [(0, 200, 0.2), (1, 200, 0.2)], [(0, 1, 0.1, (30, 70), 0)]),
    "one way": ([80, 80], [(0, 200, 0.2), (1, 200, 0.2)], [(0, 1, 0.1, (np.inf, 0), 0)]),
    "parallel": ([0, 100], [(0, 80, 0.1)] * 3, [(0, 1, 0.1, 30, 0), (1, 0, 0.1, 30, 0), (0, 1, 0.2, 20, 0)]),
    "series": ([0, 0, 100], [(0, 80, 0.1)] * 3, [(0, 1, 0.1, 70, 0), (1, 2, 0.1, 60, 0)]),
    "negative load": ([-90, 100], [(1, 60, 0.1), (1, 20, 0.3)], [(0, 1, 0.1, 35, 0)]),
    "derating": ([20, 100], [(0, 200, [(1.0, 0.7), (0.4, 0.2), (0.0, 0.1)]), (1, 45, 0.1)], [(0, 1, 0.1, 70, 0)]),
    "islands": ([0, 60, 50, 5], [(0, 70, 0.1), (1, 30, 0.2), (2, 80, 0.1)], [(0, 1, 0.1, 40, 0), (1, 2, 0.1, 0, 0)]),
}


@pytest.mark.parametrize("name", POCKETS)
def test_radial_networks_agree_with_an_lp_in_every_state(name):
    case = make_case(*POCKETS[name])
    findings = run(case)
    assert float(figure(findings, "transmission_edns")) > 0
    assert risk(findings) == pytest.approx(least_shedding(case), rel=1e-9)
    assert warns(findings, "3 islands") == (name == "islands")


def test_the_area_behind_the_limit_bears_it_and_the_line_gets_the_blame():
    findings = run(make_case(*POCKETS["import despite a surplus"], area=[0, 1]))
    assert figure(findings, "transmission_edns", "area").value == pytest.approx([0, 0.99 * (0.8 * 20 + 0.2 * 50)])
    assert figure(findings, "lolp", "area").value == pytest.approx([0.01, 1])
    assert figure(findings, "transmission_edns", "branch").value == pytest.approx([0.99 * 26])


def test_loads_that_relieve_a_line_equally_share_the_shedding():
    branches = [(0, 1, 0.1, 60, 0), (1, 2, 0.1, np.inf, 0)]
    findings = run(make_case([0, 25, 75], [(0, 150, 0)], branches, area=[0, 1, 2]))
    assert figure(findings, "edns", "area").value == pytest.approx([0, 10, 30])
    assert figure(findings, "lolp", "area").value == pytest.approx([0, 1, 1])


def test_shedding_by_area_takes_the_whole_area_down_in_proportion():
    case = make_case([50, 150, 50], [(0, 400, 0)], [(0, 1, 0.1, np.inf, 0), (1, 2, 0.1, 40, 0)], area=[0, 1, 1])
    assert risk(run(case)) == pytest.approx((1, 10))
    findings = run(case, {"shed_by": "area"})
    assert risk(findings) == pytest.approx((1, 40))
    assert findings.tables["load_shedding"]["load"].to_pylist() == ["A1"]


@pytest.mark.parametrize("depth", [1, 2, 3])
def test_branch_outages_that_derate_and_split_agree_with_an_lp(depth):
    derated = [(1.0, 0.85), (0.5, 0.1), (0.0, 0.05)]
    branches = [(0, 1, 0.1, 60, 0.04), (0, 1, 0.1, 60, 0.02), (1, 2, 0.1, 50, derated)]
    case = make_case([0, 70, 20], [(0, 120, 0.1), (0, 50, 0.05)], branches)
    findings = run(case, {"outage_depth": depth})
    assert risk(findings) == pytest.approx(least_shedding(case, depth), rel=1e-9)
    cases = findings.tables["outage_cases"].to_pydict()
    assert cases["outage"][:4] == ["L2 at 50%", "L2", "L0", "L1"]
    assert cases["islands"][:4] == [1, 2, 1, 1]
    assert len(cases["outage"]) == findings.counts["outage_cases"] == [4, 9, 11][depth - 1]
    left_out = findings.details["probability_left_out"]
    assert 0.96 * 0.98 * 0.85 + sum(cases["probability"]) + left_out == pytest.approx(1)
    assert warns(findings, "counted as if none were out") == (depth < 3)
    assert risk(run(case))[1] + sum(cases["added_edns"]) == pytest.approx(risk(findings)[1])


def test_only_the_chosen_branches_fail():
    loads, generators = [0, 100], [(0, 150, 0.1)]
    case = make_case(loads, generators, [(0, 1, 0.1, 60, 0.04)] * 2)
    findings = run(case, {"outage_depth": 3, "outage_branches": ["L1"]})
    firm_first = make_case(loads, generators, [(0, 1, 0.1, 60, 0), (0, 1, 0.1, 60, 0.04)])
    assert risk(findings) == pytest.approx(least_shedding(firm_first, 1))
    assert findings.tables["branch_flows"]["worst_outage"].to_pylist() == ["L1", None]
    assert warns(findings, "other than the outage_branches have a probability of 0.04")
    assert findings.details["probability_left_out"] == pytest.approx(0.04)


def with_load(case, series_mw, column, share):
    count = len(series_mw)
    labels, hours = tuple(map(str, range(count))), np.arange(count) % 3 + 1.0
    load = Load(labels, None, None, np.arange(count) // 4, hours, np.array(series_mw, float), np.array(column), share)
    return replace(case, load=load)


@pytest.mark.parametrize("periods", ["all", "daily-peak"])
def test_periods_and_load_uncertainty_agree_with_an_lp_at_each_load(periods):
    case = make_case(*POCKETS["derating"])
    scales = np.array([0.6, 1.0, 0.8, 0.9, 1.1])
    findings = run(
        with_load(case, scales[:, None], [0, 0], case.buses.load_mw), load={"periods": periods, "uncertainty": 0.05}
    )
    scales, hours = (scales, [1, 2, 3, 1, 2]) if periods == "all" else (scales[[1, 4]], [1, 1])
    steps, weights = 1 + 0.05 * np.arange(-3, 4), np.array([0.006, 0.061, 0.242, 0.382, 0.242, 0.061, 0.006])
    expected = np.array([weights @ [least_shedding(case, scale=s * step) for step in steps] for s in scales])
    table = findings.tables["periods"]
    assert np.column_stack([table["lolp"], table["edns"]]) == pytest.approx(expected, rel=1e-9)
    assert risk(findings) == pytest.approx(np.average(expected, axis=0, weights=hours))
    assert any("eens" in f.metric for f in findings.figures) == (periods == "all")
    assert not warns(findings, "In other periods")


@pytest.mark.parametrize("far_mw", [100, 100_000])
def test_a_load_that_moves_between_buses_is_warned_of_however_small_it_is(far_mw):
    case = with_load(make_case(*POCKETS["derating"]), [[far_mw, 10], [far_mw - 50, 50]], [0, 1], np.ones(2))
    assert warns(run(case), "In other periods the load at bus")


INJECTIONS = {
    "feeding a pocket": POCKETS["negative load"],
    "inside a pocket": ([0, 100, -60], [(0, 50, 0.1)], [(0, 1, 0.1, 55, 0), (1, 2, 0.1, 99, 0)]),
    "larger than the load": ([-300, 100], [(1, 20, 0.3)], [(0, 1, 0.1, 35, 0)]),
    "bottled up above the peak": ([-50, 60, 0], [(2, 90, 0.1)], [(0, 1, 0.1, 55, 0), (1, 2, 0.1, 999, 0)]),
}


@pytest.mark.parametrize("name", INJECTIONS)
def test_negative_loads_scale_with_the_rest(name):
    case, levels = make_case(*INJECTIONS[name]), [0.3, 1.0, 1.6, 3.0]
    findings = run(
        with_load(case, [[1.0], [0.3]], [0] * len(case.buses.name), case.buses.load_mw), {"load_levels": levels}
    )
    expected = np.array([least_shedding(case, scale=level) for level in levels])
    for table, rows in (("load_levels", [0, 1, 2, 3]), ("periods", [1, 0])):
        found = findings.tables[table].slice(0, len(rows))
        assert np.column_stack([found["lolp"], found["edns"]]) == pytest.approx(expected[rows], abs=1e-9)


def test_the_levels_that_are_tabulated_do_not_move_the_studys_figures():
    case = with_load(make_case(*POCKETS["derating"]), np.linspace(0.4, 1, 400)[:, None], [0, 0], np.array([20.0, 100]))
    exact = solve(case, method="enumeration")
    for level in (1.0, 10.0):
        assert risk(run(case, {"load_levels": [level]})) == pytest.approx(risk(exact), rel=0.005)


def test_an_area_that_an_island_spares_has_a_negative_part():
    findings = run(make_case([50, 50], [(0, 55, 0), (1, 40, 0.1)], [(0, 1, 0.1, 0, 0)], area=[0, 1]))
    assert figure(findings, "transmission_edns", "area").value == pytest.approx([-4.5, 9.5])


def test_without_limits_the_year_of_rts_is_the_exact_one_of_generation_alone():
    findings = run(example("rts79"), branches={"rating_scale": 3.0})
    assert float(figure(findings, "lolh")) == pytest.approx(9.394175, rel=1e-6)
    assert float(figure(findings, "eens")) == pytest.approx(1176.2985, rel=1e-6)
    assert float(figure(findings, "transmission_eens")) == 0
    assert len(findings.tables["load_shedding"]) == len(findings.tables["branch_shares"]) == 0


@pytest.mark.parametrize(("scale", "heavy"), [(0.8, False), (0.6, False), (0.4, True)])
def test_areas_and_lines_add_up_and_heavy_overload_is_warned_of(scale, heavy):
    findings = run(example("rts79"), load=BASE, branches={"rating_scale": scale})
    added = float(figure(findings, "transmission_edns"))
    for scope in ("area", "branch"):
        assert figure(findings, "transmission_edns", scope).value.sum() == pytest.approx(added)
    assert (figure(findings, "lolp", "area").value <= risk(findings)[0]).all()
    shares = findings.tables["branch_shares"].group_by("load_level").aggregate([("share", "sum")])
    assert shares["share_sum"].to_pylist() == pytest.approx([1] * 13)
    assert warns(findings, "heavily overloaded") == findings.details["heavily_overloaded"] == heavy


@pytest.mark.slow
@pytest.mark.parametrize(("scale", "low", "high"), [(0.8, 0.98, 1.02), (0.6, 0.9, 1.02), (0.4, 0.3, 0.6)])
def test_rts_against_the_lp_of_monte_carlo(scale, low, high):
    study = {"load": BASE, "branches": {"rating_scale": scale, "outages": False}}
    findings = run(example("rts79"), **study)
    lp = figure(solve(example("rts79"), stop={"relative_error": 0.003}, **study), "edns")
    lp_added, error = float(lp) - float(figure(findings, "generation_edns")), 4 * float(lp.std_error)
    assert low * (lp_added - error) < float(figure(findings, "transmission_edns")) < high * (lp_added + error)


@pytest.mark.slow
def test_rbts_with_three_branches_out_has_the_exact_energy_not_served():
    findings = run(example("rbts"), {"outage_depth": 3})
    assert float(figure(findings, "eens")) == pytest.approx(132.69449, rel=1e-4)
    assert float(figure(findings, "lolh")) == pytest.approx(11.085727, rel=1e-3)
