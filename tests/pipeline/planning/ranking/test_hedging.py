"""Fuzzy rankings, against brute force and the paper."""

import numpy as np
import pytest

from gridrisk.pipeline.case.reinforcements import built
from gridrisk.pipeline.methods.fuzzy.method import Fuzzy, FuzzyUnit
from gridrisk.pipeline.readers import read_problem
from gridrisk.pipeline.registry import method_for
from gridrisk.pipeline.study.ranking import Reinforcement
from tests.pipeline.methods.fuzzy import brute_force
from tests.support import EXAMPLES, figure, problem, solve

CANDIDATES = {
    "G0": {},
    "G1": {},
    "L2": {},
    "small": {"component": "L2", "mw": 0.2},
    "unit": {"bus": "B2", "forced_outage_rate": 0.25},
    "line": {"from_bus": "B0", "to_bus": "B2", "reactance_pu": 0.2},
}


@pytest.mark.parametrize(
    "name", ["L2", *(pytest.param(name, marks=pytest.mark.slow) for name in CANDIDATES if name != "L2")]
)
def test_a_candidate_equals_brute_force_on_the_same_states(name):
    case, target, count = brute_force.counterflow_case(93, unit_rate=0.2, line_rate=0.1), 0.2, 200
    ranking = {"candidates": {name: CANDIDATES[name]}, "target_exposure": target}
    posed = problem(case, method="fuzzy", ranking=ranking, stop={"samples": count})
    (row,) = method_for(posed).finish_here().tables["plans"].to_pylist()
    part, is_new = Reinforcement(**CANDIDATES[name]), name in ("unit", "line")

    def reinforced(fraction, mw):
        bigger = built(posed, {name: part.model_copy(update={"mw": mw})})
        return bigger, np.insert(fraction, bigger.case.component_names.index(name), 1) if is_new else fraction

    n1 = n0 = fall = 0
    states, repeats = Fuzzy(posed).draw(FuzzyUnit(0, count))
    is_short_just_below = False
    for s, times in enumerate(repeats):
        fraction = np.ones(5)
        fraction[case.states.component[states.outage[states.start[s] : states.start[s + 1]]]] = 0
        counts = is_new or fraction[case.component_names.index(part.component or name)]
        if counts and brute_force.worst_mw(posed, fraction, target) > 1e-4:
            fixed = brute_force.worst_mw(*reinforced(fraction, part.mw or 1000), target) < 1e-4
            n1, n0 = n1 + times * fixed, n0 + times * (not fixed)
            if fixed:
                assert brute_force.worst_mw(*reinforced(fraction, row["needed_mw"]), target) < 1e-4
                is_short_just_below |= brute_force.worst_mw(*reinforced(fraction, row["needed_mw"] - 0.01), target) > 0
        if row["mw"]:
            change = brute_force.exposure(posed, fraction) - brute_force.exposure(*reinforced(fraction, row["mw"]))
            fall += times * change * (1 - (part.forced_outage_rate or 0))
    assert (row["n1"], row["n0"], is_short_just_below) == (n1, n0, n1 > 0)
    assert row["benefit"] == pytest.approx(fall / count, abs=1e-4)
    indicator = np.repeat([1, 0], [n1, n0])
    assert row["beta"] == (pytest.approx(np.sqrt(indicator.var(ddof=1) / (n1 + n0)) / indicator.mean()) if n1 else None)


def test_the_worth_of_a_limit_is_that_at_the_worst_corner():
    findings = solve(brute_force.counterflow_case(93), method="fuzzy", ranking={}, stop={"samples": 10})
    assert figure(findings, "pns_per_mw", "branch").value == pytest.approx([0, 0, 3])
    assert findings.tables["plans"].select(["plan", "mw"]).to_pylist() == [{"plan": "L2", "mw": pytest.approx(1.1)}]


@pytest.mark.slow
def test_the_papers_plans_show_its_pattern():
    findings = method_for(read_problem(str(EXAMPLES / "mrts" / "plans.toml"))).finish_here()
    rows = findings.tables["plans"].to_pylist()
    order = [row["plan"] for row in rows]
    assert set(order[:2]) == {"G1/4", "G2/4"}
    assert set(order[2:4]) == {"G23/3", "G13/3"}
    assert {name for name in order if name[0] == "L" and order.index(name) < 12} == {"L14-16", "L7-8", "L6-10"}
    assert all(row["benefit"] < 0.005 for row in rows if row["plan"] in ("L2-6", "L3-24", "L9-11", "L9-12", "L10-11"))
    assert [row["after"] + row["benefit"] for row in rows] == pytest.approx(
        [float(figure(findings, "exposure"))] * 20, abs=1e-3
    )
