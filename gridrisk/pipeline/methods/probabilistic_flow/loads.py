"""The loads at which risk is wanted: each period, then each tabulated level, times each step of the uncertainty."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from gridrisk.pipeline.arrays import Floats, Ints
from gridrisk.pipeline.case.periods import sum_of_positive
from gridrisk.pipeline.problem import Problem

_MOST_KNOTS = 128


@dataclass(frozen=True)
class IslandLoad:
    """An island's load at each point. Shedding is worked out at the knots, and interpolated."""

    level_mw: Floats  # what its sources must supply, were its injections those of the peak period
    area_part: Floats  # points × areas, of its demand
    tabulated: int  # how many of the last points are tabulated levels

    @cached_property
    def knot_mw(self) -> Floats:
        distinct_mw = np.unique(self.level_mw)
        if len(distinct_mw) <= _MOST_KNOTS:
            return distinct_mw
        return np.union1d(np.linspace(distinct_mw[0], distinct_mw[-1], _MOST_KNOTS), self.level_mw[-self.tabulated :])

    @cached_property
    def from_knots(self) -> sparse.csr_array:
        """Points × knots: linear interpolation."""
        points, knots = len(self.level_mw), len(self.knot_mw)
        position = np.interp(self.level_mw, self.knot_mw, np.arange(knots))
        below = position.astype(np.int64)
        at = np.tile(np.arange(points), 2), np.r_[below, np.minimum(below + 1, knots - 1)]
        return sparse.csr_array((np.r_[below + 1 - position, position - below], at), (points, knots))


class LoadPoints:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        periods = problem.periods
        self.levels = np.unique(problem.study.probabilistic_flow.load_levels)
        self.peak = int(periods.system_demand_mw.argmax())
        self.peak_load_mw = periods.bus_load_mw(self.peak)
        count, rows = len(periods.weight), len(periods.weight) + len(self.levels)
        by_row = sparse.kron(sparse.eye_array(rows), periods.step_probability[None, :], format="csr")
        means = sparse.block_diag([sparse.csr_array(periods.weight[None, :]), sparse.eye_array(len(self.levels))])
        self.to_periods: sparse.csr_array = by_row[:count]
        self.to_summary = sparse.csr_array(means @ by_row)  # the mean over the study, then each level

    def of_buses(self, buses: Ints) -> IslandLoad:
        case, periods = self._problem.case, self._problem.periods
        load = periods.load
        used, column = np.unique(load.column[buses], return_inverse=True)
        series_mw = np.vstack([load.series_mw[:, used], np.outer(self.levels, load.series_mw[self.peak, used])])
        net_mw = series_mw @ np.bincount(column, load.share[buses])
        demand_mw = sum_of_positive(series_mw, column, load.share[buses], case.buses.area[buses], len(case.areas))
        total_mw = demand_mw.sum(axis=1, keepdims=True)
        area_part = np.divide(demand_mw, total_mw, out=np.zeros_like(demand_mw), where=total_mw > 0)
        level_mw = np.outer(net_mw, periods.step_factor).ravel() - self.peak_load_mw[buses].clip(max=0).sum()
        steps = len(periods.step_factor)
        return IslandLoad(level_mw.clip(min=0), area_part.repeat(steps, axis=0), len(self.levels) * steps)

    def shape_change(self) -> float:
        """The largest part of a period's demand that is at other buses than in the peak period."""
        periods = self._problem.periods
        load, demand_mw = periods.load, periods.system_demand_mw
        loaded = demand_mw > 0
        shape = load.series_mw[loaded] / demand_mw[loaded, None] - load.series_mw[self.peak] / demand_mw[self.peak]
        return float((np.abs(shape) @ np.bincount(load.column, np.abs(load.share), shape.shape[1])).max() / 2)
