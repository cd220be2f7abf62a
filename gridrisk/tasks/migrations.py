"""The steps that bring an older checkpoint up to date. docs/architecture.md says when and how to add one."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.registry import method_for
from gridrisk.pipeline.results.encoding import flatten, plain_tree
from gridrisk.pipeline.results.junctions import with_junctions


def records_with(tree: Any, *names: str) -> Iterator[dict[str, Any]]:
    """Yield each record in a plain tree that has all these fields, innermost first. It may be changed in place."""
    if isinstance(tree, dict | list):
        for branch in tree.values() if isinstance(tree, dict) else tree:
            yield from records_with(branch, *names)
    if isinstance(tree, dict) and tree.keys() >= set(names):
        yield tree


def _to_format_2(tree: Any, problem: Problem) -> Any:
    state, units, history = tree
    for mixture in records_with(state, "culprit", "guilt"):
        mixture["cut_set"] = mixture.pop("culprit")
        mixture["forcing_probability"] = mixture.pop("guilt")
    for passes in records_with(state, "mix", "survey"):
        passes["summary"] = passes.pop("survey")
    for trial in records_with(state, "search", "mw", "variant", "reference"):
        _describe_credit_trial(trial, state["searches"] + state["elsewhere"], problem)
    for totals in records_with(state, "histograms", "shortfall_years"):
        totals["breakdown"] = totals["long_outages"] = None
    for design in records_with(state, "mixture", "beta", "orders"):
        design["basis"] = None
    for unit in records_with(state, "stage", "number", "design"):
        unit["is_grouped"] = False
    for run in records_with(state, "design", "known", "sampled"):
        run |= {"discarded": 0, "crude_work": 0.0, "pairing": None}
    if junctions := len(with_junctions(problem).case.buses.name) - len(problem.case.buses.name):
        state = _without_junctions(state, problem, junctions)
    return {"state": state, "units": units, "history": history}


def _describe_credit_trial(trial: dict[str, Any], searches: list[Any], problem: Problem) -> None:
    """Format 1 stored the two systems that a trial compares."""
    from gridrisk.pipeline.planning.capacity_credit.question import question_of

    del trial["reference"]
    scale = trial.pop("variant")["load_scale"]
    trial["measure"] = searches[trial["search"]]["measure"]
    trial["peak_mw"] = None if scale == 1 else scale * question_of(problem).demand_mw[1]


def _without_junctions(state: Any, problem: Problem, junctions: int) -> Any:
    """Drop the sums of the buses that stood for interfaces, which are all 0."""
    from gridrisk.pipeline.methods.monte_carlo.sampler import Sampler

    method, buses, areas = method_for(problem), len(problem.case.buses.name), len(problem.case.areas)
    # Guards and cut sets follow the buses, so with weights the same random numbers now draw other states. No sum is
    # spoilt, but a pilot and a ranking go back to their draws, and so start anew. So does one that missed a limit.
    limits = problem.case.interface_limits
    is_weighted = any(design["mixture"] for design in records_with(state, "mixture"))
    is_spoilt = problem.study.ranking and limits and (is_weighted or limits.is_one_sided.any())
    if is_spoilt or state.get("stage") in ("screen", "pilot"):
        arrays: list[np.ndarray] = []
        return plain_tree(flatten(method.start(), arrays), arrays)
    if problem.study.method == "sequential":
        moments = state["totals"]["figures"]
        moments["mean"], moments["squares"] = moments["mean"][:-junctions], moments["squares"][:-junctions]
    if problem.study.method not in ("monte-carlo", "enumeration", "contingency-list"):
        return state
    # Format 1 had EDNS and then LOLP by scope: the system, its cost, buses, areas and their costs.
    scopes, places = 2 + buses + junctions + 2 * areas, 2 + buses + np.arange(junctions)
    dropped = np.r_[places, scopes + places]
    for sums in records_with(state, "states", "total"):
        sums["total"] = np.delete(sums["total"], dropped)
    for run in records_with(state, "design", "known", "sampled"):
        design, sampled = run["design"], run["sampled"]
        if mixture := design["mixture"]:
            importance, members = Sampler(problem).importance, len(mixture["tilt"])
            guards = len(importance.first_guess().share) - members
            mixture["share"] = np.r_[mixture["share"][:members], [mixture["share"][members:].sum() / guards] * guards]
            kept = mixture["cut_set"] < len(importance.cut_sets.prior)
            mixture["cut_set"] = mixture["cut_set"][kept]
            mixture["forcing_probability"] = mixture["forcing_probability"][:, kept]
        for sums in (run, design, sampled, sampled["moments"]):
            for key in sums.keys() & {"known", "beta", "events", "mean", "squares"}:
                sums[key] = None if sums[key] is None else np.delete(sums[key], dropped)
    return state


MIGRATIONS = [_to_format_2]
"""In order, from format 1. Each takes the plain tree of a `Position`, and returns it in the next format."""
