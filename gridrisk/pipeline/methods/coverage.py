"""The parts of a case that not every method models. One that a method does not list is refused, never ignored."""

from collections.abc import Iterator
from typing import Literal

from gridrisk.pipeline.case.assets import rates_vary
from gridrisk.pipeline.errors import Fault
from gridrisk.pipeline.networks import network_model
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.spelling import listed

Feature = Literal["stores", "varying-outages", "common-modes", "interfaces", "dc-links", "constant-load"]

_SEQUENTIAL = 'use method = "sequential"'
_SAMPLING = 'use method = "monte-carlo" or "sequential"'


def unmodelled(problem: Problem, models: frozenset[Feature]) -> list[Fault]:
    study = problem.study
    subject, key = ("a ranking", "ranking") if study.ranking else (f'"{study.method}"', "method")
    return [
        Fault(f"the case has {what}, which {subject} does not model; {advice}", key=key)
        for feature, what, advice in _features(problem)
        if feature not in models
    ]


def _features(problem: Problem) -> Iterator[tuple[Feature, str, str]]:
    """Those that can change this problem's answer: each in words, and what to do about it."""
    case = problem.case
    in_time = "run the study without one" if problem.study.ranking else _SAMPLING
    if case.stores:
        advice = f"{in_time}, or leave them out with stores.include = false"
        yield "stores", f"stores ({listed(case.stores.name, 3)})", advice
    # Where only the steps between states are given by period, the case's states are right for any one period.
    if case.varying_outages and rates_vary(case):
        assets = case.asset_names
        names = listed([assets[asset] for asset in case.varying_outages.asset], 3)
        yield "varying-outages", f"outage rates by period ({names})", _SAMPLING
    if case.common_modes:
        yield "common-modes", f"common-mode outages ({listed(case.common_modes.name, 3)})", in_time
    if problem.periods.constant_mw is not None:
        yield "constant-load", "a constant load apart from the forecast", _SEQUENTIAL
    if case.interface_limits:
        yield "interfaces", f"interface limits that can bind ({listed(case.interface_limits.name, 3)})", _SAMPLING
    if len(case.branches.links) and network_model(problem).has_flow_law:
        names = listed([case.branches.name[link] for link in case.branches.links], 3)
        yield "dc-links", f"DC links ({names})", _SAMPLING
