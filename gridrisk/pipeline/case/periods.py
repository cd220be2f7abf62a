"""The periods that a study covers: the case's load and calendar, with the study's load settings applied."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from hashlib import blake2b

import numpy as np
from scipy import sparse

from gridrisk.pipeline.arrays import Bools, Floats, Ints, row_slices
from gridrisk.pipeline.case.assets import varies
from gridrisk.pipeline.case.chronology import WeatherYears
from gridrisk.pipeline.case.model import HOURS_PER_YEAR, Calendar, Case, Load
from gridrisk.pipeline.errors import Fault, InputError

# The normal distribution in seven steps of one standard deviation, rounded as in Billinton and Allan.
_NORMAL_STEPS = np.arange(-3.0, 4.0)
_NORMAL_WEIGHTS = np.array([0.006, 0.061, 0.242, 0.382, 0.242, 0.061, 0.006])


@dataclass(frozen=True)
class Periods:
    """In each period, all loads are `step_factor[k]` times those of `load` with probability `step_probability[k]`."""

    load: Load
    calendar: Calendar
    step_factor: Floats
    step_probability: Floats
    daily_peaks: bool  # each period stands for one day, so there is a LOLE but no energy
    source: Ints | None = None  # of daily peaks: the case's period that each one is
    constant_mw: Floats | None = None  # by column of the load: added to it after the step's factor

    @property
    def years(self) -> WeatherYears:
        """A load without weather years is one."""
        return self.load.years or WeatherYears(("",), np.array([0, len(self.load.label)]), np.ones(1))

    @cached_property
    def year_probability(self) -> Floats:
        """By period: the probability of its weather year."""
        return np.repeat(self.years.probability, np.diff(self.years.start))

    @cached_property
    def expected_h(self) -> Floats:
        """The hours that each period adds to the expected year."""
        return self.load.duration_h * self.year_probability

    @property
    def hours(self) -> float:
        """The duration that figures refer to: the whole, or that of the mean weather year."""
        return float(self.expected_h.sum())

    @property
    def days(self) -> float:
        """The number of daily peaks, in all or in the mean weather year."""
        return float(self.year_probability.sum())

    @property
    def weight(self) -> Floats:
        """Each period's part of the whole duration."""
        return self.expected_h / self.hours

    def bus_load_mw(self, period: int) -> Floats:
        """The forecast at each bus; negative where a bus injects."""
        return self.load.share * self.load.series_mw[period, self.load.column]

    def demand_mw(self, group: Ints, groups: int) -> Floats:
        """Periods × groups: the forecast demand, injections aside, with bus `b` counted in `group[b]`."""
        load = self.load
        return sum_of_positive(load.series_mw, load.column, load.share, group, groups)

    @cached_property
    def system_demand_mw(self) -> Floats:
        return self.demand_mw(np.zeros_like(self.load.column), 1)[:, 0]

    @cached_property
    def net_mw(self) -> Floats:
        """By period: the system's demand less its injections."""
        return self.load.series_mw @ np.bincount(self.load.column, self.load.share, self.load.series_mw.shape[1])

    @cached_property
    def bus_peak_mw(self) -> Floats:
        load = self.load
        ends = np.stack([load.series_mw.min(axis=0), load.series_mw.max(axis=0)])
        return (ends[:, load.column] * load.share).max(axis=0).clip(min=0)

    @cached_property
    def bus_mean_mw(self) -> Floats:
        load = self.load
        above, below = (self.weight @ (sign * load.series_mw).clip(min=0) for sign in (1, -1))
        return np.where(load.share > 0, above[load.column], below[load.column]) * np.abs(load.share)


def sum_of_positive(series_mw: Floats, column: Ints, share: Floats, group: Ints, groups: int) -> Floats:
    """Rows of `series_mw` × groups: the sum of the bus loads that are above zero, without forming them all."""
    total = np.zeros((len(series_mw), groups))
    for sign in (1, -1):
        spread = sparse.csr_array(((sign * share).clip(min=0), (column, group)), (series_mw.shape[1], groups))
        for some in row_slices(*series_mw.shape):
            total[some] += (sign * series_mw[some]).clip(min=0) @ spread
    return total


def calendar_of(component: Ints, factor: Floats | Sequence[Floats]) -> Calendar:
    """From periods × components, or from a list of its columns. Epochs are numbered in the order in which they come."""
    periods = len(factor if isinstance(factor, np.ndarray) else factor[0])

    def rows(some: slice | Ints) -> Floats:
        return factor[some] if isinstance(factor, np.ndarray) else np.column_stack([column[some] for column in factor])

    # Rows are told apart by a digest, as the rows themselves would be a second copy of the table.
    seen: dict[bytes, int] = {}
    epoch = np.zeros(periods, np.int64)
    for some in row_slices(periods, len(component)):
        epoch[some] = [
            seen.setdefault(blake2b(row.tobytes(), digest_size=16).digest(), len(seen)) for row in rows(some) + 0.0
        ]
    del seen
    first = np.unique(epoch, return_index=True)[1]
    by_epoch = np.empty((len(first), len(component)))
    for some in row_slices(*by_epoch.shape):
        by_epoch[some] = rows(first[some])
    return Calendar(epoch, component, by_epoch)


def study_periods(case: Case, kind: str, scale: float, add_mw: float, uncertainty: float) -> Periods:
    """Scale the load, add `add_mw` to each area, then choose the periods. A case without a load table has its base."""
    if kind == "daily-peak" and case.load is None:
        raise InputError([Fault("daily peaks need a load table, and the case has none", key="load.periods")])
    if kind == "base" and (case.calendar is not None or varies(case)):
        cause = (
            'the case has a calendar or profiles, which do not say what holds at base load; use "all" or "daily-peak"'
        )
        raise InputError([Fault(cause, key="load.periods")])
    load = _base_load(case) if kind == "base" or case.load is None else case.load
    if load.years:  # which often share their labels
        load = replace(load, label=tuple(map(sys.intern, load.label)))
    if scale != 1:
        load = replace(load, series_mw=load.series_mw * scale)
    calendar = case.calendar or Calendar(np.zeros(len(load.label), np.int64), np.zeros(0, np.int64), np.ones((1, 0)))
    factor, weight = (1 + uncertainty * _NORMAL_STEPS, _NORMAL_WEIGHTS) if uncertainty else (np.ones(1), np.ones(1))
    periods = Periods(load, calendar, factor, weight, daily_peaks=False)
    if add_mw:
        periods = replace(periods, load=_add_to_areas(load, periods.weight, case.buses.area, add_mw))
    return _daily_peaks(case, periods) if kind == "daily-peak" else periods


def _base_load(case: Case) -> Load:
    column, day = np.zeros(len(case.buses.name), np.int64), np.zeros(1, np.int64)
    return Load(("base",), None, None, day, np.array([HOURS_PER_YEAR]), np.ones((1, 1)), column, case.buses.load_mw)


def split_columns(periods: Periods, *marks: Ints | Bools) -> tuple[Periods, Ints]:
    """The same loads, with a column for each set of buses that have one column, one sign of share and equal `marks`.

    Also gives one bus of each column.
    """
    load, loaded = periods.load, np.flatnonzero(periods.load.share)
    keys = np.column_stack([load.column, load.share > 0, *marks])[loaded]
    _, first, kind = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    column, old = np.zeros_like(load.column), load.column[loaded[first]]
    column[loaded] = kind
    is_same = np.array_equal(old, np.arange(load.series_mw.shape[1]))
    series_mw = np.ascontiguousarray(load.series_mw if is_same else load.series_mw.take(old, axis=1))
    load = replace(load, series_mw=series_mw, column=column)
    constant_mw = None if periods.constant_mw is None else periods.constant_mw[old]
    return replace(periods, load=load, constant_mw=constant_mw), loaded[first]


def _add_to_areas(load: Load, weight: Floats, area: Ints, add_mw: float) -> Load:
    """Spread `add_mw` over each area's loads in proportion to their means; injections stay as they are."""
    mean_mw = load.share * (weight @ load.series_mw)[load.column]
    keys, column = np.unique(np.column_stack([load.column, area, mean_mw > 0]), axis=0, return_inverse=True)
    area_mw = np.bincount(area, mean_mw.clip(min=0))
    grows = np.flatnonzero(mean_mw > 0)
    extra = np.zeros(len(keys))
    extra[column[grows]] = add_mw * mean_mw[grows] / area_mw[area[grows]] / load.share[grows]
    return replace(load, series_mw=load.series_mw[:, keys[:, 0]] + extra, column=column)


def _expected_supply_mw(case: Case, calendar: Calendar) -> Floats:
    """By period: the expected capacity of the generators for which it varies."""
    states, count, outages = case.states, len(case.generators.name), case.varying_outages
    mean_mw = np.bincount(states.component, states.fraction * states.probability)[:count] * case.generators.capacity_mw
    planned = dict(zip(calendar.component.tolist(), calendar.factor.T, strict=True))
    out = dict(zip(outages.asset.tolist(), outages.probability.T, strict=True)) if outages else {}
    supply_mw = np.zeros(len(calendar.epoch))
    for unit in sorted(unit for unit in planned.keys() | out.keys() if unit < count):
        unit_mw = case.generators.capacity_mw[unit] * (1 - out[unit]) if unit in out else mean_mw[unit]
        supply_mw += unit_mw * (planned[unit][calendar.epoch] if unit in planned else 1.0)
    return supply_mw


def _daily_peaks(case: Case, periods: Periods) -> Periods:
    """Keep each day's period of highest demand, net of injections and expected capacity; the earliest if some tie.

    With wind and sun, the hour of highest demand is often not the tight one.
    """
    load = periods.load
    if load.duration_h.max() > 24:
        cause = "daily peaks need periods of a day or less, and the load table has longer ones"
        raise InputError([Fault(cause, key="load.periods")])
    order = np.lexsort((_expected_supply_mw(case, periods.calendar) - periods.net_mw, load.day))
    peak = order[np.unique(load.day[order], return_index=True)[1]]
    peaks = replace(
        load,
        label=tuple(load.label[t] for t in peak),
        timestamp=None if load.timestamp is None else load.timestamp[peak],
        day=load.day[peak],
        duration_h=np.full(len(peak), 24.0),
        series_mw=load.series_mw[peak],
        years=load.years and replace(load.years, start=np.searchsorted(peak, load.years.start)),
    )
    calendar = replace(periods.calendar, epoch=periods.calendar.epoch[peak])
    return replace(periods, load=peaks, calendar=calendar, daily_peaks=True, source=peak)
