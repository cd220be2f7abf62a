"""The methods, by the name that a study gives them. Each is imported only when it is used."""

from importlib import import_module
from typing import Any

from gridrisk.pipeline.methods.base import Method
from gridrisk.pipeline.problem import Problem

_METHODS = {
    "monte-carlo": "monte_carlo.method:MonteCarlo",
    "enumeration": "enumeration:Enumeration",
    "contingency-list": "contingency_list:ContingencyList",
    "convolution": "convolution.method:Convolution",
    "decomposition": "decomposition.method:Decomposition",
    "probabilistic-flow": "probabilistic_flow.method:ProbabilisticFlow",
    "sequential": "sequential.method:Sequential",
}


def method_for(problem: Problem) -> Method[Any, Any, Any]:
    """Raises InputError if the study's method cannot treat the problem."""
    module, name = _METHODS[problem.study.method].split(":")
    return getattr(import_module(f"{__name__}.{module}"), name)(problem)
