from dataclasses import replace

import numpy as np
import pytest

from tests.pipeline.methods.probabilistic_flow.brute_force import every_state, run, scaled_flows, warns
from tests.random_grids import random_case
from tests.support import example, figure, make_case

AT_80 = {"load": {"periods": "base"}, "branches": {"rating_scale": 0.8}}
EXACT = {
    "L6-10": (121.2, 1.1136e-4),
    "L7-8": (204.9, 0.88474),
    "L8-9": (123.2, 5.8384e-5),
    "L8-10": (107.1, 4.0677e-5),
    "L14-16": (115.4, 3.7664e-6),
    "L16-17": (116.0, 6.2912e-8),
    "L16-19": (107.0, None),
}


@pytest.fixture(scope="module")
def rts():
    return run(example("rts79"), **AT_80)


def rows(findings, table, **where):
    return [row for row in findings.tables[table].to_pylist() if where.items() <= row.items()]


def test_rts_at_80_percent_has_the_papers_seven_lines_with_their_exact_figures(rts):
    assert {row["branch"] for row in rows(rts, "branch_flows") if row["max_loading"] > 1} == EXACT.keys()
    for name, (percent, probability) in EXACT.items():
        assert 100 * float(figure(rts, "max_loading", "branch", name)) == pytest.approx(percent, abs=0.05)
        if probability:
            assert float(figure(rts, "overload_probability", "branch", name)) == pytest.approx(probability, rel=1e-4)


def test_the_papers_grid_alone_comes_close_when_it_is_fine():
    findings = run(example("rts79"), {"convolution": "piecewise-quadratic", "grid_steps": 5000}, **AT_80)
    for name, (_, probability) in list(EXACT.items())[:-1]:
        assert float(figure(findings, "overload_probability", "branch", name)) == pytest.approx(probability, rel=0.02)
    assert float(figure(findings, "generation_edns")) == pytest.approx(14.693678, rel=1e-3)


def test_the_tables_explain_the_radial_line_of_bus_7(rts):
    forward = {"branch": "L7-8", "direction": "forward"}
    by_output, by_outage = np.split(np.array(rows(rts, "flow_drivers", **forward)), [3])
    assert [row["generator"] for row in by_output] == ["G7/1", "G7/2", "G7/3"]
    assert [row["factor"] for row in by_output] == pytest.approx([1 - 125 / 2850] * 3)
    assert by_outage[0]["flow_mw"] == pytest.approx(-400 * 125 / 2850)
    (entry,) = rows(rts, "load_shedding", **forward)
    assert (entry["generator"], entry["generators"], entry["loads"]) == ("G7/1", 3, 16)
    assert entry["factor"] == pytest.approx(1)
    (at_rating,) = rows(rts, "flow_distributions", flow_mw=140.0, **forward)
    assert at_rating["probability"] == pytest.approx(0.96**3)
    for direction in ("forward", "reverse"):
        curve = [row["probability"] for row in rows(rts, "flow_distributions", branch="L7-8", direction=direction)]
        assert curve == sorted(curve, reverse=True)
        assert curve[0] > 0.999
        assert curve[-1] < 1e-11


def test_screening_follows_the_least_probability():
    findings = run(example("rts79"), {"least_probability": 1e-5}, **AT_80)
    assert (findings.counts["branches_that_can_overload"], findings.counts["branches_after_screening"]) == (7, 4)
    assert set(findings.tables["load_shedding"]["branch"].to_pylist()) == {"L6-10", "L7-8", "L8-9", "L8-10"}


def test_only_monitored_branches_count_and_all_of_them_are_tabulated(rts):
    findings = run(example("rts79"), {"monitored": ["L8-9", "L1-2"]}, **AT_80)
    assert set(findings.tables["flow_distributions"]["branch"].to_pylist()) == {"L1-2", "L8-9"}
    assert figure(findings, "overload_probability", "branch").value == pytest.approx([0, 5.8384e-5], rel=1e-4)
    assert 0 < float(figure(findings, "transmission_edns")) < float(figure(rts, "transmission_edns")) / 100
    assert warns(findings, "Only 2 of the 38 branches are monitored")


@pytest.mark.parametrize("seed", range(12))
def test_random_grids_agree_with_a_load_flow_in_every_state(seed):
    """With islands, negative loads, phase shifters, one-way and unlimited ratings, and deratings of both kinds."""
    depth = seed % 3 // 2
    case = random_case(np.random.default_rng(seed), buses=3 if depth else 4, shifters=True)
    case = replace(case, buses=replace(case.buses, voll=np.ones(len(case.buses.name))))
    probability, loading = 0.0, 0.0
    for weight, fraction in every_state(case, depth):
        flow_mw, forward_mw, reverse_mw = scaled_flows(case, fraction)
        rating_mw = np.where(flow_mw > 0, forward_mw, reverse_mw)
        probability = probability + weight * (np.abs(flow_mw) > rating_mw + 1e-4)
        with np.errstate(divide="ignore"):
            loading = np.maximum(loading, np.abs(flow_mw) / np.where(np.abs(flow_mw) > 1e-4, rating_mw, np.inf))
    findings = run(case, {"outage_depth": depth})
    assert figure(findings, "overload_probability", "branch").value == pytest.approx(probability, abs=1e-12)
    assert figure(findings, "max_loading", "branch").value == pytest.approx(loading, rel=1e-6, abs=1e-6)


def test_a_flow_exactly_at_the_rating_is_no_overload():
    findings = run(make_case([0, 100], [(0, 100, 0.1)] * 2, [(0, 1, 0.1, 100, 0)]))
    assert figure(findings, "overload_probability", "branch").value == pytest.approx([0.81])
    assert float(figure(findings, "lolp")) == pytest.approx(0.01)


def test_a_phase_shifter_that_overloads_a_loop_by_itself_is_named():
    branches = [(0, 1, 0.1, 50, 0), (0, 1, 0.1, 500, 0)]
    assert warns(run(make_case([0, 100], [(0, 150, 0.1)], branches, shift_deg=[10, 0])), "alone overload 'L0'.")
    assert not warns(run(make_case([0, 100], [(0, 150, 0.1)], branches, shift_deg=[1, 0])), "Phase")
