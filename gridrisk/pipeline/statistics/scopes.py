"""The load of the system, of each area and of each bus, which is the most that each can lose."""

import numpy as np

from gridrisk.pipeline.arrays import Floats, Names
from gridrisk.pipeline.problem import Problem

SCOPES = ("system", "area", "bus")


def demand_by(problem: Problem, scope: str) -> tuple[Names, Floats, Floats]:
    """The names of a scope, with the mean and the peak of each one's forecast demand."""
    case, periods = problem.case, problem.periods
    if scope == "bus":
        return case.buses.name, periods.bus_mean_mw, periods.bus_peak_mw
    if scope == "area":
        names, demand_mw = case.areas, periods.demand_mw(case.buses.area, len(case.areas))
    else:
        names, demand_mw = ("system",), periods.system_demand_mw[:, None]
    return names, periods.weight @ demand_mw, demand_mw.max(axis=0)


def total_loss(problem: Problem, scope: str, *, peak: bool) -> tuple[Floats, Floats]:
    """The MW and the cost an hour if each of a scope lost all its load: at its highest, or else at its mean."""
    periods, buses = problem.periods, problem.case.buses
    names, mean_mw, peak_mw = demand_by(problem, scope)
    step = periods.step_factor.max() if peak else 1.0
    bus_cost = step * (periods.bus_peak_mw if peak else periods.bus_mean_mw) * buses.voll
    owner = {"system": 0 * buses.area, "area": buses.area, "bus": np.arange(len(buses.name))}[scope]
    return step * (peak_mw if peak else mean_mw), np.bincount(owner, bus_cost, len(names)).astype(np.float64)


def largest_outage_mw(problem: Problem) -> float:
    """About the most load that the outage of one component sheds.

    A branch's rating can be far above any flow, so it counts for no more than the largest unit or bus load.
    """
    case = problem.case
    largest_mw = case.size_mw[case.states.outage_probability > 0].max(initial=0)
    bus_mw = problem.periods.bus_peak_mw.max() * problem.periods.step_factor.max()
    return float(min(largest_mw, max(case.generators.capacity_mw.max(initial=0), bus_mw)))
