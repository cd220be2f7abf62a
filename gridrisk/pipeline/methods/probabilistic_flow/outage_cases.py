"""The branch outages that are enumerated on top of the generators' states (Preston et al., section XI)."""

from dataclasses import dataclass, replace

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.sampling.low_orders import LowOrders


@dataclass(frozen=True)
class OutageCase:
    branch: Ints  # rising
    fraction: Floats  # of their ratings; 0 is out of service
    probability: float


class OutageCases:
    def __init__(self, problem: Problem, branches: Ints, depth: int) -> None:
        """Every way for one to `depth` of the branches to be out, fully or in part. The other branches do not fail."""
        case, self._first = problem.case, len(problem.case.generators.name)
        is_firm = ~np.isin(np.arange(len(case.component_names)) - self._first, branches)
        self._case = replace(case, states=case.states.firm(is_firm))
        self._orders = LowOrders(replace(problem, case=self._case), 0, depth)
        self.count = int(self._orders.count) - 1
        others = case.states.outage_probability[self._first :][is_firm[self._first :]]
        self.probability_beyond = self._orders.left_out  # of more of these branches being out
        self.probability_of_others = float(-np.expm1(np.log1p(-others).sum())) + 0.0  # of any other being out

    @property
    def probability_left_out(self) -> float:
        return self.probability_beyond + self.probability_of_others * (1 - self.probability_beyond)

    def between(self, first: int, stop: int) -> list[OutageCase]:
        """The cases from `first` up to `stop`. They are numbered from 0, those with fewest branches first."""
        states, probability = self._orders.states(first + 1, stop + 1, 1)
        each, known = np.split(states.outage, states.start[1:])[:-1], self._case.states
        return [
            OutageCase(known.component[out] - self._first, known.fraction[out], chance)
            for out, chance in zip(map(np.sort, each), probability.tolist(), strict=True)
        ]

    def name(self, outage: OutageCase) -> str:
        return " + ".join(
            self._case.branches.name[branch] + (f" at {100 * fraction:.4g}%" if fraction else "")
            for branch, fraction in zip(outage.branch, outage.fraction, strict=True)
        )
