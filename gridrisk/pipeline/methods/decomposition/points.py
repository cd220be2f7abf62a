"""The loads that the states are judged against."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gridrisk.pipeline.arrays import Bools, Floats, Ints
from gridrisk.pipeline.case.model import Case
from gridrisk.pipeline.problem import Problem


def firm_generators(case: Case) -> Bools:
    """By component: the generators that never fail.

    They are netted from the load and kept out of the arcs, so that a calendar which re-rates wind and sun in every
    hour needs no more capacity tables than none.
    """
    counts = np.diff(case.states.start)
    return (counts == 1) & (np.arange(len(counts)) < len(case.generators.name))


@dataclass(frozen=True)
class Points:
    """Periods with the same capacities and loads are one *pattern*, and a *point* is one at a step of load uncertainty.

    Both are in order of epoch, and point `p` is of pattern `p // steps`.
    """

    pattern: Ints  # by period
    period: Ints  # by pattern: its first
    pattern_weight: Floats
    steps: int
    epoch: Ints  # by point, as are the rest: the calendar's first that has the same arcs
    load_mw: Floats  # points × areas; negative where an area injects
    net_mw: Floats  # the load less the firm generation
    weight: Floats

    @classmethod
    def of(cls, problem: Problem) -> Self:
        periods, load, calendar = problem.periods, problem.periods.load, problem.periods.calendar
        bus, steps = np.argsort(problem.case.buses.area), len(periods.step_factor)
        of_arcs = calendar.factor[:, ~firm_generators(problem.case)[calendar.component]]
        _, first, alike = np.unique(of_arcs, axis=0, return_index=True, return_inverse=True)
        epoch, firm_mw = first[alike][calendar.epoch], _firm_mw(problem)[calendar.epoch]
        load_mw = load.series_mw[:, load.column[bus]] * load.share[bus]
        keys = np.column_stack([epoch, load_mw, firm_mw])
        _, period, pattern = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        weight = np.bincount(pattern, periods.weight).astype(np.float64)
        load_mw = np.ascontiguousarray((load_mw[period, None] * periods.step_factor[:, None]).reshape(-1, len(bus)))
        net_mw = np.ascontiguousarray(load_mw - np.repeat(firm_mw[period], steps, axis=0))
        point_weight = np.outer(weight, periods.step_probability).ravel()
        return cls(pattern, period, weight, steps, np.repeat(epoch[period], steps), load_mw, net_mw, point_weight)


def _firm_mw(problem: Problem) -> Floats:
    """Epochs × areas."""
    case, calendar = problem.case, problem.periods.calendar
    planned = dict(zip(calendar.component.tolist(), calendar.factor.T, strict=True))
    firm_mw = np.zeros((len(calendar.factor), len(case.areas)))
    for unit in np.flatnonzero(firm_generators(case)).tolist():
        capacity_mw = case.generators.capacity_mw[unit] * case.states.fraction[case.states.start[unit]]
        firm_mw[:, case.buses.area[case.generators.bus[unit]]] += capacity_mw * planned.get(unit, 1.0)
    return firm_mw
