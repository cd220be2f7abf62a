"""The distinct loads for which the state space is decomposed."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints
from gridrisk.pipeline.methods.area_supply import firm_output_mw, table_epochs
from gridrisk.pipeline.problem import Problem


@dataclass(frozen=True)
class OperatingPoints:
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
        case, periods, load = problem.case, problem.periods, problem.periods.load
        bus, steps, every = np.argsort(case.buses.area), len(periods.step_factor), np.arange(len(load.label))
        epoch, fleets = table_epochs(problem, every), (np.flatnonzero(case.generators.bus == at) for at in bus)
        firm_mw = np.column_stack([firm_output_mw(problem, units, every) for units in fleets])
        load_mw = load.series_mw[:, load.column[bus]] * load.share[bus]
        keys = np.column_stack([epoch, load_mw, firm_mw])
        _, period, pattern = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        weight = np.bincount(pattern, periods.weight).astype(np.float64)
        load_mw = np.ascontiguousarray((load_mw[period, None] * periods.step_factor[:, None]).reshape(-1, len(bus)))
        net_mw = np.ascontiguousarray(load_mw - np.repeat(firm_mw[period], steps, axis=0))
        point_weight = np.outer(weight, periods.step_probability).ravel()
        return cls(pattern, period, weight, steps, np.repeat(epoch[period], steps), load_mw, net_mw, point_weight)
