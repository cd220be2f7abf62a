"""The loads that the states are judged against."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints
from gridrisk.pipeline.problem import Problem


@dataclass(frozen=True)
class Points:
    """Periods with the same epoch and loads are one *pattern*. A *point* is a pattern at one step of load uncertainty.

    Both are in order of epoch, and point `p` is of pattern `p // steps`.
    """

    pattern: Ints  # by period
    period: Ints  # by pattern: its first
    pattern_weight: Floats
    steps: int
    epoch: Ints  # by point, as are the rest
    load_mw: Floats  # points × areas; negative where an area injects
    weight: Floats

    @classmethod
    def of(cls, problem: Problem) -> Self:
        periods, load = problem.periods, problem.periods.load
        bus = np.argsort(problem.case.buses.area)
        rows = np.column_stack([periods.calendar.epoch, load.series_mw[:, load.column[bus]] * load.share[bus]])
        rows, first, pattern = np.unique(rows, axis=0, return_index=True, return_inverse=True)
        weight, steps = np.bincount(pattern, periods.weight).astype(np.float64), len(periods.step_factor)
        load_mw = np.ascontiguousarray((rows[:, None, 1:] * periods.step_factor[:, None]).reshape(-1, len(bus)))
        epoch = np.repeat(rows[:, 0].astype(np.int64), steps)
        return cls(pattern, first, weight, steps, epoch, load_mw, np.outer(weight, periods.step_probability).ravel())
