"""The loads at which risk is wanted: each period, then each tabulated level, times each step of the uncertainty."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from gridrisk.pipeline.arrays import Bools, Floats, Ints, ratio
from gridrisk.pipeline.case.periods import sum_of_positive
from gridrisk.pipeline.problem import Problem

_MOST_KNOTS = 128


@dataclass(frozen=True)
class IslandLoad:
    """An island's load at each point.

    A shortage of generation is worked out at every point. Shedding for lines is worked out at the knots, where all the
    bus loads of the peak period are scaled alike, and is interpolated by demand.
    """

    demand_mw: Floats
    level_mw: Floats  # what its sources must supply, were its injections those of the peak period
    area_part: Floats  # points × areas, of its demand
    tabulated: int  # how many of the last points are tabulated levels
    peak_demand_mw: float  # in the peak period, as is the next
    peak_injection_mw: float

    @cached_property
    def _study_knot_mw(self) -> Floats:
        """The knots for the study's periods. They are closest together at high loads, where the risk is."""
        distinct_mw = np.unique(self.demand_mw[: -self.tabulated])
        if len(distinct_mw) <= _MOST_KNOTS:
            return distinct_mw
        wanted_mw = distinct_mw[-1] - np.ptp(distinct_mw) * np.linspace(0, 1, _MOST_KNOTS, endpoint=False) ** 2
        return distinct_mw[np.r_[0, np.searchsorted(distinct_mw, wanted_mw)]]

    @cached_property
    def knot_mw(self) -> Floats:
        """The demands at which shedding is worked out, rising."""
        return np.union1d(self._study_knot_mw, self.demand_mw[-self.tabulated :])

    @cached_property
    def in_study(self) -> Bools:
        """By knot: whether it is for the study's periods, and not just for a tabulated level."""
        return np.isin(self.knot_mw, self._study_knot_mw)

    @cached_property
    def injection_growth(self) -> Floats:
        """By knot: how much larger the injections are than in the peak period, per unit; 0 if there are none."""
        return self.knot_mw / self.peak_demand_mw - 1 if self.peak_injection_mw else np.zeros(len(self.knot_mw))

    @property
    def knot_level_mw(self) -> Floats:
        return self.knot_mw - self.injection_growth * self.peak_injection_mw

    @cached_property
    def from_knots(self) -> sparse.csr_array:
        """Points × knots: linear interpolation."""
        points, knots = len(self.demand_mw), len(self.knot_mw)
        position = np.interp(self.demand_mw, self.knot_mw, np.arange(knots))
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
        area_part = ratio(demand_mw, total_mw)
        peak_mw, steps = self.peak_load_mw[buses], len(periods.step_factor)
        peak_injection_mw = -peak_mw.clip(max=0).sum()
        return IslandLoad(
            demand_mw=np.outer(total_mw, periods.step_factor).ravel(),
            level_mw=(np.outer(net_mw, periods.step_factor).ravel() + peak_injection_mw).clip(min=0),
            area_part=area_part.repeat(steps, axis=0),
            tabulated=len(self.levels) * steps,
            peak_demand_mw=total_mw[self.peak, 0],
            peak_injection_mw=peak_injection_mw,
        )

    def shape_change_mw(self) -> Floats:
        """By bus: how far its load strays from that of the peak period, scaled; 0 if by under 1% of its largest."""
        periods = self._problem.periods
        series_mw, scale = periods.load.series_mw, periods.system_demand_mw / periods.system_demand_mw[self.peak]
        change_mw = np.abs(series_mw - np.outer(scale, series_mw[self.peak])).max(axis=0)
        change_mw[change_mw < 0.01 * np.abs(series_mw).max(axis=0)] = 0.0
        return change_mw[periods.load.column] * np.abs(periods.load.share)
