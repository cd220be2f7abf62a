"""The figures that only Monte Carlo in time has: how often load is lost, and for how long."""

from dataclasses import replace

import numpy as np

from gridrisk.pipeline.arrays import Floats, ratio
from gridrisk.pipeline.case.chronology import Series
from gridrisk.pipeline.case.periods import Periods
from gridrisk.pipeline.case.timeline import steps_in
from gridrisk.pipeline.methods.base import Figures
from gridrisk.pipeline.methods.indices import event_figures
from gridrisk.pipeline.methods.monte_carlo.sampler import Sampler
from gridrisk.pipeline.methods.monte_carlo.state import MonteCarloState
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.statistics.errors import estimate_from
from gridrisk.pipeline.statistics.estimates import Estimate, Sampled
from gridrisk.pipeline.statistics.scopes import demand_by
from gridrisk.pipeline.statistics.state_sums import SYSTEM
from .stages import YOUNG_OTHERWISE

# At most, of a past in which no outage was made young.
_OLD_PAST_WEIGHT = 1 / (1 - YOUNG_OTHERWISE)


def with_least_error(estimate: Estimate, relative_error: float) -> Estimate:
    return replace(estimate, std_error=np.maximum(estimate.std_error, relative_error * estimate.value))


def largest_debt_mw(problem: Problem) -> float:
    """The shortfall of a step in which all demand response loses the most that it can owe."""
    stores, periods = problem.case.stores, problem.periods
    if stores is None:
        return 0.0
    power_mw, energy_mwh, payback_h = (_highest(x) for x in (stores.discharge_mw, stores.energy_mwh, stores.payback_h))
    power_mw = np.minimum(power_mw, periods.bus_peak_mw[stores.bus] * periods.step_factor.max())
    step_h = _shortest_step_h(periods)
    owed_mwh = np.minimum(energy_mwh, power_mw * np.minimum(payback_h + step_h, periods.hours))
    return float(owed_mwh[stores.demand_response].sum() / step_h)


def _highest(series: Series) -> Floats:
    highest = series.value.copy()
    highest[series.varying] = series.by_period.max(axis=0, initial=0)
    return highest


def _shortest_step_h(periods: Periods) -> float:
    return float((periods.load.duration_h / steps_in(periods.load.duration_h)).min())


def frequency_figures(
    sampler: Sampler, study: MonteCarloState, estimate: Estimate, frequency: Sampled, spared_lolp: float
) -> list[Figures]:
    """`estimate` is of the accumulator's vector, and `frequency` is as in WindowSums.

    `spared_lolp` is what a shortfall that the roulette lets through to its past can add to the LOLP.
    """
    problem, accumulator = sampler.given, sampler.accumulator
    scopes, hours, lolp = accumulator.scopes, problem.periods.hours, estimate[accumulator.at.lolp]
    sampled_lolf, sampled_lole, both = (frequency[k * scopes : (k + 1) * scopes] for k in range(3))
    sampled_lolp = study.sampled[accumulator.at.lolp]
    lolf, lole = (
        _count_of_steps(sampler, sampled, lolp, sampled_lolp, spared_lolp) for sampled in (sampled_lolf, sampled_lole)
    )
    variances = [sampled.moments.std_error**2 for sampled in (both, sampled_lolp, sampled_lolf)]
    lold = _mean_duration(lolp, lolf, (variances[0] - variances[1] - variances[2]) / 2)
    figures = []
    for scope, some in (("system", [SYSTEM]), ("area", accumulator.areas), ("bus", accumulator.buses)):
        counts = lole[some].scaled(hours), lolf[some].scaled(hours)
        figures += event_figures(scope, demand_by(problem, scope)[0], *counts, lold[some])
    return figures


def _count_of_steps(
    sampler: Sampler, sampled: Sampled, lolp: Estimate, sampled_lolp: Sampled, spared_lolp: float
) -> Estimate:
    """By scope and for one hour: a count of those steps with a loss that begin an event, or are a day's first."""
    step_h, system = _shortest_step_h(sampler.given.periods), sampled.moments.event_size[SYSTEM]
    # There are no more such steps than steps with a loss.
    largest = np.where(lolp.events > 0, lolp.value + lolp.std_error, lolp.std_error) / step_h
    # What the error of a place's LOLP allows for unseen shortfalls, each of which could begin an event.
    unseen = np.sqrt((lolp.std_error**2 - sampled_lolp.moments.std_error**2).clip(min=0))
    hidden = unseen * ratio(sampled.moments.mean[SYSTEM], lolp.value[SYSTEM])
    # Events may begin in a few steps that were not drawn: the year's first, or those at a jump in load.
    own_part = ratio(lolp.value, lolp.value[SYSTEM])
    hidden = np.maximum(
        hidden, _OLD_PAST_WEIGHT * np.maximum(sampled_lolp.moments.event_size, own_part * spared_lolp) / step_h
    )
    return estimate_from(sampled, largest=largest, usual=system, hidden=hidden).clipped(0, np.inf)


def _mean_duration(lolh: Estimate, lolf: Estimate, covariance: Floats) -> Estimate:
    """The ratio of the two, with its error to first order."""
    value = ratio(lolh.value, lolf.value)
    variance = lolh.std_error**2 - 2 * value * covariance + value**2 * lolf.std_error**2
    return Estimate.of(value, ratio(np.sqrt(variance.clip(min=0)), lolf.value), events=lolf.events * (value > 0))
