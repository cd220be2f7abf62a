"""Ranking candidates on the 2,000-bus case against a plain study of as many samples."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from benchmarks.harness import Row, cpu_seconds
from gridrisk.pipeline.methods.base import Method
from gridrisk.pipeline.methods.monte_carlo.method import SAMPLE, MonteCarloUnit
from gridrisk.pipeline.planning.ranking.method import BENEFITS, PlanTrial, RankingState
from gridrisk.pipeline.planning.ranking.plans import Plan
from gridrisk.pipeline.registry import method_for
from gridrisk.pipeline.study.ranking import Candidate
from tests.support import activsg, example, problem, solve

SAMPLES = 30_000


def _run(method: Method[Any, Any, Any], state: Any, only_pilot: bool = False) -> Any:
    while not (only_pilot and state.study.stage == SAMPLE) and (round_ := method.plan(state)):
        for unit in round_.units:
            state = method.merge(state, unit, method.evaluate(unit))
    return state


def rows() -> Iterator[Row]:
    solve(example("mrts"), ranking={}, stop={"samples": 100})  # loads the compiled code
    case, stop = activsg(), {"samples": SAMPLES}
    ranking, plain = (method_for(problem(case, stop=stop, ranking=x)) for x in ({"from_duals": 50}, None))
    # The pilot is the same for both, so leaving it out gives the ratio of a long study, which is the highest.
    pilot_s, piloted = cpu_seconds(lambda: _run(ranking, ranking.start(), only_pilot=True))
    # Nor is the set-up of solvers counted, on either side.
    few = MonteCarloUnit(SAMPLE, 0, 0, 300, piloted.study.design)
    plain.evaluate(few)
    begun = ranking.merge(piloted, few, ranking.evaluate(few))
    ranking.evaluate(
        PlanTrial(BENEFITS, replace(begun.batches[0], unit=few), 0, [Plan("", {"gen-55": Candidate(mw=1)})])
    )
    plain_s = cpu_seconds(lambda: _run(plain, piloted.study))[0]
    ranking_s, done = cpu_seconds(lambda: _run(ranking, piloted))
    counts, ratio = ranking.report(done).counts, ranking_s / plain_s
    yield Row(
        f"Ranking the {counts['plans']} candidates with the highest duals, ACTIVSg2000 at base load",
        f"{ranking_s:.1f} s against {plain_s:.1f} s for {SAMPLES:,} samples, after the same pilot of {pilot_s:.1f} s; "
        f"{counts['states_solved_again'] / counts['plans'] / SAMPLES:.2%} of states solved again for each",
        f"{ratio:.1f} plain studies",
        "at most 5",
        ratio <= 5,
    )
    buses, branches = case.buses.name, case.branches
    plans = ranking.report(done).tables["plans"].to_pylist()
    twin = branches.name.index(next(plan["plan"] for plan in plans if plan["kind"] == "branch"))
    line = {"from_bus": buses[branches.from_bus[twin]], "to_bus": buses[branches.to_bus[twin]]}
    line |= {"reactance_pu": branches.reactance_pu[twin], "mw": branches.rating_mw[twin]}
    with_line = method_for(problem(case, stop=stop, ranking={"candidates": {"second circuit": line}}))
    line_s = cpu_seconds(lambda: _run(with_line, RankingState(done.study, done.worth, done.batches)))[0]
    yield Row(
        "Trying one new line as well, which needs every state solved again",
        f"{line_s:.1f} s against {plain_s:.1f} s",
        f"{line_s / plain_s:.1f} plain studies",
    )
