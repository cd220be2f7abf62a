"""What a simulation has found so far, and the indices and tables that come from it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa

from gridrisk.pipeline.arrays import Bools, Floats, Ints, Names, Records, gather, owners, ratio
from gridrisk.pipeline.case.timeline import timeline_of
from gridrisk.pipeline.methods.base import Figures
from gridrisk.pipeline.methods.indices import event_figures, outage_figures, period_table, risk_figures
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.sampling.histories import rates_of
from gridrisk.pipeline.sampling.states import added
from gridrisk.pipeline.statistics.errors import with_error
from gridrisk.pipeline.statistics.estimates import Estimate, Moments, Sampled
from gridrisk.pipeline.statistics.scopes import SCOPES, demand_by
from .breakdown import Breakdown
from .distribution import Histogram, distribution_table, quantile_table, tail_figure
from .long_outages import LongOutages
from .operation_sums import operation_tables
from .tally import COST, EENS, EVENT, LOLE, LOLF, LOLH
from .year_errors import YearErrors, is_random


@dataclass(frozen=True)
class Totals:
    """The sums over some years in a row. The arrays are laid out as in YearSums."""

    figures: Moments  # scopes × metrics
    given_mwh: Moments  # by store
    histograms: list[Histogram]  # by metric
    by_period: Floats
    by_weather: Ints
    events: list[Records]
    listed_years: int  # the first so many have their events in `events`
    shortfall_years: int
    steps: int  # that were simulated one by one
    tiers: dict[str, int]
    work: int
    breakdown: Breakdown | None = None  # none while there are only years of release 0.1.0
    long_outages: LongOutages | None = None  # found with the first years

    @property
    def years(self) -> int:
        return self.figures.count

    @property
    def sampled(self) -> Sampled:
        """Scopes × metrics, each with its scope's number of shortfall events."""
        events = np.round(self.figures.mean[:, [LOLF]] * self.years)
        return Sampled(self.figures, np.broadcast_to(events, self.figures.mean.shape))

    def merged(self, later: Self, most_events: int) -> Self:
        events, listed_years = self.events, self.listed_years
        if listed_years == self.years:
            room, more = most_events - sum(map(len, events)), np.concatenate([np.zeros(0, EVENT), *later.events])
            listed_years = int(more["year"][room]) if len(more) > room else listed_years + later.listed_years
            events = [*events, more[more["year"] < listed_years]] if len(more) else events
        return type(self)(
            self.figures.merged(later.figures),
            self.given_mwh.merged(later.given_mwh),
            [mine.merged(theirs) for mine, theirs in zip(self.histograms, later.histograms, strict=True)],
            self.by_period + later.by_period,
            self.by_weather + later.by_weather,
            events,
            listed_years,
            self.shortfall_years + later.shortfall_years,
            self.steps + later.steps,
            added(self.tiers, later.tiers),
            self.work + later.work,
            self.breakdown.merged(later.breakdown) if self.breakdown and later.breakdown else later.breakdown,
            self.long_outages or later.long_outages,
        )


def no_totals(problem: Problem) -> Totals:
    case, periods = problem.case, problem.periods
    figures = np.zeros((1 + len(case.areas) + len(case.buses.name), COST + 1))
    given_mwh, histograms = Moments.empty(len(case.stores.name) if case.stores else 0), [Histogram.of(np.zeros(0))] * 4
    by_period, by_weather = np.zeros((len(periods.load.label), 5)), np.zeros(len(periods.years.name), np.int64)
    return Totals(Moments(0, figures, figures), given_mwh, histograms, by_period, by_weather, [], 0, 0, 0, {}, 0)


def indices(problem: Problem, totals: Totals, errors: YearErrors, year: Estimate) -> list[Figures]:
    figures, first, per_h = [], 0, 1 / problem.periods.hours
    lold = errors.mean_duration(totals.sampled, year, totals.breakdown)
    for scope in SCOPES:
        names = demand_by(problem, scope)[0]
        some, duration = (x[first : first + len(names)] for x in (year, lold))
        first += len(names)
        rows = risk_figures(problem, scope, *(some[:, metric].scaled(per_h) for metric in (LOLH, EENS, COST)))
        rows[2:2] = event_figures(scope, names, some[:, LOLE], some[:, LOLF], duration)
        figures += rows
    figures += _bad_years("system", ("system",), [totals.histograms[EENS]], year[:1, EENS])
    if (breakdown := totals.breakdown) is None:
        return figures
    areas = problem.case.areas
    by_area = [breakdown.area_mwh.of_place(area, breakdown.years) for area in range(len(areas))]
    while_out = errors.while_out(breakdown, totals.sampled, year, totals.long_outages).scaled(per_h)
    figures += _bad_years("area", areas, by_area, year[1 : 1 + len(areas), EENS])
    return figures + outage_figures(problem, "while_out", while_out, _can_be_out(problem, len(while_out.value)))


def _bad_years(scope: str, names: Names, histograms: list[Histogram], eens: Estimate) -> list[Figures]:
    if 0.95 not in histograms[0].levels:
        return []
    figures = []
    for metric, statistic in (("eens_p95", "quantile"), ("eens_cvar95", "cvar")):
        found = [tail_figure(histogram, statistic, 0.95, eens[i]) for i, histogram in enumerate(histograms)]
        estimate = Estimate.of([x.value for x in found], [x.std_error for x in found], events=eens.events)
        figures.append(Figures(scope, names, metric, "MWh", estimate))
    return figures


def _can_be_out(problem: Problem, count: int) -> Bools:
    """By asset and common mode. An asset that never fails by itself may do so in a common mode."""
    rates, modes = rates_of(problem), problem.case.common_modes
    members = modes.asset[gather(modes.start, rates.modes)[1]] if modes else rates.modes
    return np.isin(np.arange(count), np.r_[rates.own, members, len(problem.case.asset_names) + rates.modes])


def tables(problem: Problem, totals: Totals, year: Estimate) -> dict[str, pa.Table]:
    periods = _periods(problem, totals)
    found = {
        "periods": periods,
        "events": _events(problem, totals, periods),
        "distribution": distribution_table(totals.histograms),
        "quantiles": quantile_table(totals.histograms, year[0]),
    }
    if stores := problem.case.stores:
        names = {"store": list(stores.name), "bus": [problem.case.buses.name[b] for b in stores.bus]}
        given = {"discharged_mwh": totals.given_mwh.mean, "discharged_mwh_std_error": totals.given_mwh.std_error}
        found["stores"] = pa.table(names | given)
    if problem.study.sequential.by_period and totals.breakdown:
        found |= operation_tables(problem, totals.breakdown.operation, totals.by_weather, periods, is_random(problem))
    return found


def _periods(problem: Problem, totals: Totals) -> pa.Table:
    """periods.parquet. Each period's risk is that in the years which drew its weather."""
    periods, (hours, hours_squared, mwh, mwh_squared, seen) = problem.periods, totals.by_period.T
    years, duration_h = totals.by_weather[owners(periods.years.start)], periods.load.duration_h

    def mean(total: Floats, squares: Floats, usual: Floats | float, most: Floats) -> Estimate:
        count, largest = years.clip(min=1), most / years.clip(min=3)
        spread = (squares - total**2 / count).clip(min=0)
        error = np.sqrt(spread / (count * (count - 1)).clip(min=1)) / duration_h
        are_alike = (spread <= 1e-12 * squares) & (seen > 0)
        largest *= ~are_alike | (years == 1) | is_random(problem)
        value = total / count / duration_h
        return with_error(value, error, seen, largest=largest, usual=usual / count, hidden=largest * are_alike)

    most_mw = periods.system_demand_mw * periods.step_factor.max()
    # A shortfall covers all of an hour, but may cover only a small part of a longer period.
    part = ratio(hours_squared.sum(), hours @ duration_h)
    lolp = mean(hours, hours_squared, part, 1.0 * (most_mw > 0))
    return period_table(problem, lolp, mean(mwh, mwh_squared, part * ratio(mwh.sum(), hours.sum()), most_mw))


def _events(problem: Problem, totals: Totals, periods: pa.Table) -> pa.Table:
    events, timeline = np.concatenate([np.zeros(0, EVENT), *totals.events]), timeline_of(problem.periods)
    at = periods.take(timeline.period[events["step"]])
    return pa.table(
        {
            "year": events["year"] + 1,
            "weather_year": at["weather_year"] if problem.periods.load.years else pa.nulls(len(events), pa.string()),
            **{name: at[name] for name in ("period", "label", "timestamp")},
            "start_h": timeline.start_h[events["step"]],
            **{name: np.array(events[name]) for name in ("duration_h", "depth_mw", "energy_mwh")},
        }
    )
