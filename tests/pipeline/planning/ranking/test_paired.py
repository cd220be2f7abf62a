"""Ordinary rankings: duals against finite differences, and plans against studies of the reinforced case."""

import numpy as np
import pytest

from gridrisk.pipeline.case.reinforcements import sizes_mw
from gridrisk.pipeline.networks import Network
from gridrisk.pipeline.planning.ranking.worth import StateLevels, price, worth_per_mw
from gridrisk.pipeline.registry import method_for
from tests.pipeline.methods.fuzzy.brute_force import counterflow_case
from tests.random_grids import as_outages, random_case, random_fractions, with_load
from tests.support import example, figure, make_case, problem, solve
from tests.tasks.resuming import through_checkpoint

CRUDE = {"monte_carlo": {"sampling": "crude"}}
EXACT = {"method": "enumeration", "enumeration": {"generators": 9, "branches": 9}}


def plans_of(findings):
    return {row["plan"]: row for row in findings.tables["plans"].to_pylist()}


def ring():
    generators = [(0, 120, 0.1), (0, 60, [(1.0, 0.7), (0.5, 0.2), (0.0, 0.1)]), (2, 50, 0.2)]
    lines = [(0, 1, 0.1, 70, 0.05), (1, 2, 0.2, (40, 25), 0.05), (0, 2, 0.1, 45, 0.05), (2, 3, 0.1, 28, 0.02)]
    return make_case([20, 80, 60, 30], generators, lines, voll=[1000, 3100, 1000, 2300])


def assert_worth_is_the_finite_difference(posed, fractions):
    """Gives how many figures were above 0."""
    case, network, count = posed.case, Network(posed), len(fractions)
    level, outages, step_mw = np.arange(count) % len(network.levels), as_outages(case, fractions), 0.02
    priced = price(network, outages, StateLevels(np.arange(count), level))
    worth = worth_per_mw(network, outages, priced).toarray()
    for c, size_mw in enumerate(sizes_mw(posed)):
        grown = fractions.copy()
        grown[:, c] *= 1 + step_mw / size_mw
        after_mw = network.curtail(as_outages(case, grown), level).shed_mw.sum(axis=1)
        assert worth[:, c] == pytest.approx((priced.found.shed_mw.sum(axis=1) - after_mw) / step_mw, abs=2e-3), c
    return (worth > 0).sum()


@pytest.mark.parametrize("sharing", ["share", "local-first", "isolated"])
@pytest.mark.parametrize("network", ["dc", "transport", "copperplate"])
def test_worth_in_random_grids(network, sharing):
    positive = 0
    for seed in range(25 if network == "dc" else 6):
        rng = np.random.default_rng(seed)
        case = with_load(rng, random_case(rng, links=seed % 3 == 0), periods=3, calendar=seed % 2)
        posed = problem(case, network=network, sharing=sharing, load={"scale": 2 if network == "copperplate" else 1})
        positive += assert_worth_is_the_finite_difference(posed, random_fractions(rng, case, 12))
    assert positive > 10


def test_worth_in_mrts():
    case, rng = example("mrts"), np.random.default_rng(0)
    posed = problem(case, load={"scale": 1.1})
    assert assert_worth_is_the_finite_difference(posed, random_fractions(rng, case, 200, more_branches=0.5)) > 500


@pytest.mark.parametrize("network", ["dc", "transport"])
def test_limits_that_bind_together_are_worth_something_only_together(network):
    case = make_case([0, 0, 100], [(0, 60, 0), (0, 1, 1e-6)], [(0, 1, 0.1, 60, 0), (1, 2, 0.1, 60, 0)])
    ranking = {"candidates": {"G0": {}, "L0": {}, "L1": {}}, "plans": {"all": ("G0", "L0", "L1")}, "mw": 10}
    findings = solve(case, network=network, ranking=ranking, stop={"samples": 50}, **CRUDE)
    assert not figure(findings, "eens_per_mw", "branch").value.any()
    assert (figure(findings, "eens_per_mw", "branch").std_error > 0).all()
    benefits = {name: row["benefit"] for name, row in plans_of(findings).items()}
    assert benefits == pytest.approx({"all": 87_600, "G0": 0, "L0": 0, "L1": 0})


CANDIDATES = {
    "G1": {"mw": 20},
    "wider": {"component": "L1", "mw": 15},
    "L3": {"mw": 10},
    "unit": {"bus": "B3", "mw": 25, "forced_outage_rate": 0.3},
    "line": {"from_bus": "B0", "to_bus": "B3", "reactance_pu": 0.1, "mw": 20, "forced_outage_rate": 0.2},
}
PLANS = {"all": tuple(CANDIDATES), "two": ("G1", "wider")}


@pytest.mark.parametrize(
    ("network", "shapes"),
    [("dc", 1), *(pytest.param(*x, marks=pytest.mark.slow) for x in (("dc", 0), ("dc", 2), ("transport", 1)))],
)
def test_plans_and_worth_match_exact_studies_of_the_reinforced_case(network, shapes):
    case = with_load(np.random.default_rng(2), ring(), shapes, periods=30, calendar=shapes == 2) if shapes else ring()
    findings = solve(case, network=network, ranking={"candidates": CANDIDATES, "plans": PLANS}, stop={"samples": 6000})

    def exact(build, metric="eens"):
        return float(figure(solve(case, network=network, build=build, **EXACT), metric))

    now = exact({})
    for name, row in plans_of(findings).items():
        build = {part: CANDIDATES[part] for part in PLANS.get(name, [name])}
        after = exact(build)
        assert abs(row["benefit"] - (now - after)) <= 4 * row["benefit_std_error"] + 1e-6, name
        assert abs(row["after"] - after) <= 4 * row["after_std_error"], name
        assert row["benefit_std_error"] < 0.03 * now
    saved = exact({}, "interruption_cost") - exact(build, "interruption_cost")
    assert abs(row["interruption_cost_saved"] - saved) <= 4 * row["interruption_cost_saved_std_error"] + 1e-3
    for scope, name in (("generator", "G1"), ("generator", "G2"), ("branch", "L0"), ("branch", "L1")):
        worth = figure(findings, "eens_per_mw", scope, name)
        assert abs(float(worth) - (now - exact({name: {"mw": 0.01}})) / 0.01) <= 4 * worth.std_error + 1e-3


def test_the_numbers_are_common_and_unaffected_states_are_not_solved_again():
    settings = {"stop": {"samples": 3000}, **CRUDE}
    findings = solve(example("mrts"), ranking={"candidates": {"L7-8": {"mw": 50}, "G2/4": {"mw": 80}}}, **settings)
    now = figure(solve(example("mrts"), **settings), "eens")
    assert float(figure(findings, "eens")) == pytest.approx(float(now))
    for name, row in plans_of(findings).items():
        after = figure(solve(example("mrts"), build={name: {"mw": row["mw"]}}, **settings), "eens")
        assert (row["after"], row["after_std_error"]) == pytest.approx((float(after), float(after.std_error)))
        assert row["benefit_std_error"] < now.std_error / 3
    assert findings.counts["states_solved_again"] < 2 * findings.counts["shortfalls"]


def test_a_new_line_can_do_harm():
    line = {"from_bus": "B0", "to_bus": "B1", "reactance_pu": 0.1, "mw": 500}
    findings = solve(counterflow_case(100), ranking={"candidates": {"new": line}}, stop={"samples": 10}, **CRUDE)
    assert float(figure(findings, "eens")) == 0
    # L2 now carries 0.4 of the load at bus 2, less 0.2 of that at bus 1: 28 MW, against its 15.
    assert plans_of(findings)["new"]["benefit"] == pytest.approx(-13 / 0.4 * 8760)


def test_duals_suggest_candidates_and_costs_give_the_frontier():
    ranking = {"from_duals": 4, "mw": 50, "generator_cost_per_mw": 10, "candidates": {"L7-8": {"cost": 100}}}
    findings = solve(example("mrts"), ranking=ranking, stop={"samples": 2000}, **CRUDE)
    rows, worth = list(plans_of(findings).values()), figure(findings, "eens_per_mw", "generator").value
    assert [row["benefit"] for row in rows] == sorted((row["benefit"] for row in rows), reverse=True)
    assert example("mrts").generators.name[worth.argmax()] in plans_of(findings)
    assert len({row["plan"].split("/")[0] for row in rows}) == 5
    assert [row["plan"] for row in rows if row["non_dominated"]] == [rows[0]["plan"], "L7-8"]
    assert rows[0]["benefit_per_cost"] == pytest.approx(rows[0]["benefit"] / 500)


@pytest.mark.parametrize("method", ["monte-carlo", "fuzzy"])
def test_a_ranking_resumes_from_a_stored_state_after_any_unit(method):
    ranking = {"candidates": CANDIDATES, "from_duals": 2}
    ranker = method_for(problem(ring(), method=method, ranking=ranking, stop={"samples": 600}))
    state = ranker.start()
    while round_ := ranker.plan(state):
        unit = next(iter(round_.units))
        state = through_checkpoint(ranker, ranker.merge(state, unit, ranker.evaluate(unit)))
        assert 0 <= (ranker.progress(state).fraction or 0) <= 1
    assert ranker.report(state).tables["plans"] == ranker.finish_here().tables["plans"]


@pytest.mark.parametrize("method", ["monte-carlo", "fuzzy"])
def test_a_system_without_risk_has_nothing_to_rank(method):
    findings = solve(make_case([10], [(0, 100, 1e-9)]), method=method, ranking={}, stop={"samples": 100}, **CRUDE)
    assert findings.tables["plans"].num_rows == 0
    assert "nothing to rank" in findings.warnings[-1]
