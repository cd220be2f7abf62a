"""The methods, by the name that a study gives them. Each is imported only when it is used."""

from importlib import import_module
from typing import Any

from gridrisk.pipeline.errors import Fault, InputError
from gridrisk.pipeline.methods.base import Method
from gridrisk.pipeline.problem import Problem

_METHODS = {
    "monte-carlo": "methods.monte_carlo.method:MonteCarlo",
    "enumeration": "methods.enumeration:Enumeration",
    "contingency-list": "methods.contingency_list:ContingencyList",
    "convolution": "methods.convolution.method:Convolution",
    "decomposition": "methods.decomposition.method:Decomposition",
    "probabilistic-flow": "methods.probabilistic_flow.method:ProbabilisticFlow",
    "fuzzy": "methods.fuzzy.method:Fuzzy",
    "sequential": "methods.sequential.method:Sequential",
    "capacity-credit": "planning.capacity_credit.method:CapacityCredit",
}
_RANKINGS = {"monte-carlo": "planning.ranking.paired:PairedRanking", "fuzzy": "planning.ranking.hedging:FuzzyRanking"}


def method_for(problem: Problem) -> Method[Any, Any, Any]:
    """Raises InputError if the study's method cannot treat the problem."""
    module, name = _entry(problem).split(":")
    return getattr(import_module(f"{__package__}.{module}"), name)(problem)


def _entry(problem: Problem) -> str:
    study = problem.study
    if study.ranking is None:
        if study.method == "monte-carlo" and (problem.case.stores or study.monte_carlo.frequency):
            return "methods.pseudo_sequential.method:PseudoSequential"
        is_one_state = study.method == "fuzzy" and study.fuzzy.state is not None
        return "methods.fuzzy.one_state:OneState" if is_one_state else _METHODS[study.method]
    if study.method not in _RANKINGS:
        cause = f'reinforcements are ranked on sampled states; use "monte-carlo" or "fuzzy", not "{study.method}"'
        raise InputError([Fault(cause, key="method")])
    if study.method == "monte-carlo" and study.monte_carlo.frequency:
        raise InputError([Fault("a ranking gives no frequencies; set this to false", key="monte_carlo.frequency")])
    return _RANKINGS[study.method]
