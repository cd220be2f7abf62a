"""Bounds that hold with certainty around the heuristic's loss of load.

If no branch is overloaded with every available unit at full output, that dispatch can be scaled down to any load. So
ratings shed nothing in such a state, and in any other they shed between none and all of the load.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gridrisk.pipeline.arrays import Ints
from gridrisk.pipeline.case.levels import load_levels
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.statistics.estimates import Estimate
from .islands import Island
from .loads import LoadPoints
from .risk import Generation, PointRisk, Risk, rounding_mw, supply_of


@dataclass(frozen=True)
class Bounded:
    value: Risk
    lower: Risk
    upper: Risk

    def estimate(self, field: str) -> Estimate:
        """One field of the Risk as an Estimate. The bounds widen to the value, should an approximation pass them."""
        value, lower, upper = (getattr(risk, field) for risk in (self.value, self.lower, self.upper))
        return Estimate.of(value, 0.0, np.minimum(lower, value), np.maximum(upper, value))

    @classmethod
    def of_generation(cls, problem: Problem, whole: Island, supply: Generation, points: LoadPoints) -> Self:
        """The risk without the network. With rounded capacities, the bounds allow for all being rounded one way."""
        settings, load, fleet = problem.study.probabilistic_flow, points.of_buses(whole.buses), whole.fleet
        tabled = settings.model_copy(update={"convolution": "auto"})
        table, step_mw = supply if settings == tabled else supply_of(whole, tabled), rounding_mw(whole, tabled)
        slack_mw = [0.0, 0.0]
        if step_mw:
            gain_mw = fleet.rounded(step_mw).capacity_mw - fleet.capacity_mw
            slack_mw = [extreme.reduceat(gain_mw, fleet.start[:-1]).sum() for extreme in (np.minimum, np.maximum)]
        bounds = (PointRisk.of_shortage(table, replace(load, level_mw=load.level_mw + mw)) for mw in slack_mw)
        return cls(*(Risk.of(risk, points) for risk in (PointRisk.of_shortage(supply, load), *bounds)))

    @classmethod
    def of_network(cls, value: Risk, shortage: Risk, generation: Self, all_load: Risk, p_unknown: float) -> Self:
        """Bound `value`, given that the loss is the islands' `shortage` except in states of probability `p_unknown`."""
        lower, upper = {}, {}
        for field, most in vars(all_load).items():
            short = getattr(shortage, field)
            lower[field] = (short - p_unknown * most).clip(min=0)
            upper[field] = np.minimum(short + p_unknown * most, most)
            # A network cannot spare the system any loss, though it can spare an area.
            system = np.s_[:, 0] if short.ndim == 2 else np.s_[:]
            lower[field][system] = np.maximum(lower[field], getattr(generation.lower, field))[system]
        return cls(value, Risk(**lower), Risk(**upper))


def flows_cover(problem: Problem, monitored: Ints) -> bool:
    """Whether the flows are those of every state of the study, so that a state without an overload is a safe one."""
    branches, periods = problem.case.branches, problem.periods
    is_rated = np.isfinite(branches.rating_mw) | np.isfinite(branches.reverse_rating_mw)
    if problem.network == "ac" or np.delete(is_rated, monitored).any():
        return False
    levels = load_levels(periods)
    return levels.one_shape and (len(levels) == 1 or not (periods.bus_load_mw(levels.period[-1]) < 0).any())
