"""The errors of the simulated years' figures: what the common policy is told of the years that were not drawn."""

import numpy as np

from gridrisk.pipeline.arrays import Floats, ratio
from gridrisk.pipeline.case.timeline import timeline_of
from gridrisk.pipeline.networks import network_model
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.sampling.histories import rates_of
from gridrisk.pipeline.statistics.errors import FEW_SHORTFALLS, estimate_from, few_samples_factor, with_error
from gridrisk.pipeline.statistics.estimates import Estimate, Sampled
from gridrisk.pipeline.statistics.scopes import SCOPES, total_loss
from .breakdown import Breakdown
from .long_outages import LongOutages
from .tally import COST, EENS, LOLF, LOLH

# An event adds one to a count, but any amount to the others.
_IS_SKEWED = np.isin(np.arange(COST + 1), (EENS, LOLH, COST)).astype(np.float64)


def _worst_year(problem: Problem) -> Floats:
    """Scopes × metrics: each figure in a year that loses all its load."""
    timeline = timeline_of(problem.periods)
    firsts = timeline.year_start[:-1]
    hours = np.add.reduceat(timeline.duration_h, firsts).max()
    days = np.add.reduceat(np.diff(timeline.day, prepend=-1) != 0, firsts).max()
    events = (np.diff(timeline.year_start).max() + 1) // 2
    peak_mw, cost = np.hstack([total_loss(problem, scope, peak=True) for scope in SCOPES])
    return np.column_stack([peak_mw * hours, np.outer(peak_mw > 0, [hours, days, events]), cost * hours])


def is_random(problem: Problem) -> bool:
    """Whether two years of the same weather can differ."""
    return bool(rates_of(problem).name) or len(problem.periods.step_factor) > 1


class YearErrors:
    """Gives the sampled years their errors. If all years were alike but need not be, the next may be the worst."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._worst, self._is_random = problem, _worst_year(problem), is_random(problem)

    def estimate(self, sampled: Sampled, long_outages: LongOutages | None) -> Estimate:
        """Scopes × metrics, of the system alone or of all scopes."""
        moments, scopes = sampled.moments, len(sampled.events)
        largest = self._worst[:scopes] / max(moments.count, 3)
        if sampled.events[0, 0]:
            # No part of the system loses more than the whole, though it may do so in more events.
            whole = np.where(np.arange(COST + 1) == LOLF, np.inf, moments.mean[0] / 3 + moments.std_error[0])
            largest = np.where(sampled.events > 0, largest, np.minimum(largest, whole))
        are_alike = (moments.std_error <= 1e-12 * moments.mean) & (sampled.events > 0)
        least = long_outages.least_error(moments.count, scopes) if long_outages else np.zeros(largest.shape)
        # As far as long outages explain the spread, its tail is known.
        skewed = _IS_SKEWED * (1 - ratio(least, moments.std_error).clip(max=1))
        least = np.maximum(least, moments.std_error * few_samples_factor(moments.count))
        if scopes > 1:
            least[:, COST] = np.maximum(least[:, COST], self._dear_shortfall(sampled))
        sizes = {"largest": largest * (self._is_random | ~are_alike), "hidden": largest * are_alike}
        return estimate_from(sampled, skewed=skewed, least=least, **sizes)

    def _dear_shortfall(self, sampled: Sampled) -> Floats:
        """By scope: what one of the system's shortfalls would add to the cost, at a bus that has had few or none."""
        problem, buses, size = self._problem, self._problem.case.buses, sampled.moments[0].event_size
        # On a copperplate that shares its shortfalls, no bus has a cause of its own.
        has_own_causes = network_model(problem).has_branches or problem.study.sharing != "share"
        if not (self._is_random and has_own_causes and np.ptp(buses.voll)):
            return np.zeros(len(sampled.events))
        unseen = (1 - sampled.events[-len(buses.name) :, COST] / FEW_SHORTFALLS).clip(min=0)
        by_bus = np.minimum(size[EENS], size[LOLH] * problem.periods.bus_peak_mw) * buses.voll * unseen
        by_area = np.zeros(len(problem.case.areas))
        np.maximum.at(by_area, buses.area, by_bus)
        # A bus keeps the error of its energy, and so does an area whose buses all have one VOLL.
        is_mixed = [np.ptp(buses.voll[buses.area == area]) > 0 for area in range(len(by_area))]
        return np.r_[by_bus.max(), by_area * is_mixed, np.zeros(len(by_bus))]

    def mean_duration(self, sampled: Sampled, year: Estimate, breakdown: Breakdown | None) -> Estimate:
        """By scope: LOLH over LOLF, with an error that allows for their rising together. 0 where there was no event."""
        moments, events = sampled.moments, sampled.events[:, LOLF]
        value, frequency = ratio(moments.mean[:, LOLH], moments.mean[:, LOLF]), moments.mean[:, LOLF]
        of_hours, of_events = moments.std_error[:, LOLH], value * moments.std_error[:, LOLF]
        correlation = breakdown.correlation if breakdown else 0.0
        variance = (of_hours**2 + of_events**2 - 2 * correlation * of_hours * of_events).clip(min=0)
        measured = ratio(np.sqrt(variance), frequency)
        # The hours that were not drawn would come in few events.
        unseen = ratio(np.sqrt((year.std_error[:, LOLH] ** 2 - of_hours**2).clip(min=0)), frequency)
        largest = ratio(self._worst[:, LOLH], events) * self._is_random
        return with_error(value, measured, events, largest=largest, least=np.hypot(measured, unseen))

    def while_out(
        self, breakdown: Breakdown, sampled: Sampled, year: Estimate, long_outages: LongOutages | None
    ) -> Estimate:
        """By asset and common mode: the system's EENS while it is out."""
        # One of the system's shortfalls might have had it out; with none seen, the system's own bound holds.
        eens, moments = year[0, EENS], sampled.moments[0, EENS]
        usual = moments.event_size * moments.count / breakdown.years if eens.events else eens.std_error
        least = np.zeros(len(breakdown.while_out.events))
        if long_outages:
            least[long_outages.number] = long_outages.least_error_while_out(breakdown.years)
        largest = np.where(breakdown.while_out.events > 0, self._worst[0, EENS] / max(breakdown.years, 3), usual)
        return estimate_from(breakdown.while_out, largest=largest, usual=usual / 3, skewed=1.0, least=least)
