"""Exponential tilts of the true distribution of states and load levels.

A state has these features: the MW of generation lost in each region, how many of each region's ties are out, the number
of branches out, and the stress of its run of load levels. A tilt has a figure for each, and multiplies
a state's probability by exp(tilt · features). Components stay independent under it. Everything here takes many tilts
at once, one in each row.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridrisk.pipeline.arrays import Floats, Ints, ratio, row_slices
from gridrisk.pipeline.case.levels import Levels
from gridrisk.pipeline.networks.sweep import Runs
from gridrisk.pipeline.problem import Problem

BRANCHES, STRESS = -2, -1
_MOST_REGIONS = 40
# A tilt goes by a component's full size, so it would nearly always take out one that the calendar has made small, and
# leave the states with it in service to a few huge weights. Such a one keeps this part of its true distribution.
_UNTILTED_PART = 0.25


@dataclass(frozen=True)
class TiltBasis:
    """What tilted probabilities depend on besides the true ones. With it, another problem draws the same states."""

    outage_mw: Floats  # by generator: the MW that its full outage counts as
    stress_mw: Floats  # by run


@dataclass(frozen=True)
class Tilted:
    probability: Floats  # tilts × capacity states
    run_probability: Floats  # tilts × runs
    constant: Floats  # the logarithm of what normalises each one's states
    easing: Floats  # tilts × capacity states: what an untilted part adds to the logarithm of an outage's odds
    run_constant: Floats  # as `constant`, for the runs
    mean: Floats  # tilts × features
    variance: Floats


def _margins(problem: Problem, top_mw: Floats, areas: Ints) -> tuple[Floats, Floats]:
    """The MW that each of some areas can lose at its peak with all its ties full, and its part of the peak loads."""
    case, branches, count = problem.case, problem.case.branches, len(problem.case.areas)
    start, end = case.buses.area[branches.from_bus], case.buses.area[branches.to_bus]
    tie = problem.live_branches & (start != end)
    into = np.r_[case.buses.area[case.generators.bus], end[tie], start[tie]]
    supply_mw = np.bincount(into, np.r_[top_mw, branches.rating_mw[tie], branches.reverse_rating_mw[tie]], count)
    peak_mw = problem.periods.demand_mw(case.buses.area, count).max(axis=0)
    return (supply_mw - peak_mw)[areas], peak_mw[areas] / peak_mw.sum()


def _members(problem: Problem, region: Ints, areas: Ints, regions: int) -> sparse.csr_array:
    """Components × features, stress aside: 1 where a component counts."""
    branches, area = problem.case.branches, problem.case.buses.area
    branch = len(region) + np.arange(len(branches.name))
    rows, columns = [np.arange(len(region)), branch], [region, np.full(len(branch), 2 * regions)]
    for here, there in ((branches.from_bus, branches.to_bus), (branches.to_bus, branches.from_bus)):
        tie = (area[here] != area[there]) & np.isin(area[here], areas)
        rows.append(branch[tie])
        columns.append(regions + np.searchsorted(areas, area[here[tie]]))
    entries = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_array((np.ones(len(entries[0])), entries), (len(region) + len(branch), 2 * regions + 1))


class Tilting:
    def __init__(
        self, problem: Problem, levels: Levels, runs: Runs, outage_mw: Floats, stress_mw: Floats | None
    ) -> None:
        """The last two are as in TiltBasis. Without `stress_mw`, it is the problem's own."""
        case, states, calendar = problem.case, problem.case.states, problem.periods.calendar
        self._states, self._runs = states, runs
        area = case.buses.area[case.generators.bus]
        areas, region = np.unique(area if len(np.unique(area)) <= _MOST_REGIONS else 0 * area, return_inverse=True)
        self.regions = int(region.max(initial=0)) + 1
        top, of = states.top_fraction, states.component
        capacity_mw = np.r_[case.generators.capacity_mw, np.zeros(len(case.branches.name))]
        is_branch = np.r_[np.zeros(len(area)), problem.live_branches]
        outage_mw = np.r_[outage_mw, np.zeros(len(case.branches.name))]
        self._value = outage_mw[of] * (top[of] - states.fraction) + is_branch[of] * (states.fraction < top[of])
        self._sum = _members(problem, region, areas if self.regions > 1 else areas[:0], self.regions)
        self.by_state = sparse.diags_array(self._value) @ self._sum[of]
        # Stress is a run's highest load, less the capacity that the calendar leaves: losing -stress MW makes a deficit.
        highest, top_mw = runs.start[1:] - 1, capacity_mw * top
        lost_mw = [
            (1 - calendar.factor[some]) @ top_mw[calendar.component] for some in row_slices(*calendar.factor.shape)
        ]
        planned_mw = top_mw.sum() - np.concatenate(lost_mw)
        self.stress_mw = levels.net_mw[highest] - planned_mw[levels.epoch[highest]] if stress_mw is None else stress_mw
        self.margin_mw, self.load_share = _margins(problem, top_mw[: len(area)], areas)
        self._eased = np.flatnonzero(np.isin(of, calendar.component[calendar.factor.min(axis=0) < 1]))
        span = np.r_[self.by_state.max(axis=0).toarray().ravel(), np.ptp(self.stress_mw) / 10]
        span[self.regions : BRANCHES] = 0
        # Enough to make the largest step in a feature e³⁰ times likelier; 0 for one that is not fitted.
        self.steepest = ratio(30, span)

    def features(self, held: sparse.csr_array, run: Ints) -> Floats:
        """States × features. `held` is states × capacity states, with 1 for each outage."""
        return np.column_stack([(held @ self.by_state).toarray(), self.stress_mw[run]])

    def apply(self, tilt: Floats) -> Tilted:
        states = self._states

        def by_component(values: Floats) -> Floats:
            return np.add.reduceat(values, states.start[:-1], axis=1)

        mass = states.probability * np.exp(tilt[:, :STRESS] @ self.by_state.T)
        total = by_component(mass)
        probability = mass / total[:, states.component]
        easing, eased = np.zeros_like(mass), self._eased
        gain = 1 - _UNTILTED_PART + _UNTILTED_PART * states.probability[eased] / probability[:, eased].clip(min=1e-300)
        probability[:, eased] *= gain
        easing[:, eased] = np.log(gain)
        at_top = easing[:, states.start[:-1]]
        easing -= at_top[:, states.component]
        mean = by_component(probability * self._value)
        variance = by_component(probability * (self._value - mean[:, states.component]) ** 2)
        most_mw = self.stress_mw.max()
        # In place and row by row, as there can be a run for every hour of many weather years.
        run_probability = tilt[:, STRESS, None] * (self.stress_mw - most_mw)
        np.exp(run_probability, out=run_probability)
        run_probability *= self._runs.probability
        run_total = run_probability.sum(axis=1)
        run_probability /= run_total[:, None]
        stress_mw = run_probability @ self.stress_mw
        stress_variance = [
            (p * (self.stress_mw - mw) ** 2).sum() for p, mw in zip(run_probability, stress_mw, strict=True)
        ]
        constant, run_constant = (np.log(total) - at_top).sum(axis=1), np.log(run_total) + tilt[:, STRESS] * most_mw
        mean = np.column_stack([mean @ self._sum, stress_mw])
        variance = np.column_stack([variance @ self._sum, stress_variance])
        return Tilted(probability, run_probability, constant, easing, run_constant, mean, variance)

    def matching(self, mean: Floats, tilt: Floats, steps: int = 8) -> Floats:
        """Tilts, none below 0, that give about these means: Newton's method from `tilt`, kept in a bracket."""
        low, high = np.zeros_like(tilt), np.broadcast_to(self.steepest, tilt.shape)
        for _ in range(steps):
            now = self.apply(tilt)
            is_close = (now.mean - mean) ** 2 <= 1e-3 * now.variance
            if (is_close | ((tilt == 0) & (now.mean >= mean)) | (self.steepest == 0)).all():
                break
            low, high = np.where(now.mean < mean, tilt, low), np.where(now.mean > mean, tilt, high)
            step = ((mean - now.mean) / now.variance.clip(min=1e-200)).clip(-self.steepest / 15, self.steepest / 15)
            guess = (tilt + step).clip(min=0)
            tilt = np.where((low <= guess) & (guess <= high) | (self.steepest == 0), guess, (low + high) / 2)
        return tilt

    def edge_of_deficit(self) -> float:
        """The one tilt, in both MW lost and stress, that makes supply just meet demand on average, or nearly."""
        is_mw = np.r_[np.ones(self.regions, bool), np.zeros(self.regions + 1, bool), True]
        varying = self.steepest[is_mw & (self.steepest > 0)]
        if not len(varying):
            return 0.0
        trial = np.r_[0, varying.min() * np.geomspace(1e-3, 1, 23)]
        margin_mw = self.apply(np.outer(trial, is_mw & (self.steepest > 0))).mean @ is_mw
        return float(np.interp(min(0.0, 0.9 * margin_mw[-1] + 0.1 * margin_mw[0]), margin_mw, trial))
