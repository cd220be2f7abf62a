"""The load table's first column: what its labels say about time."""

import re
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from gridrisk.pipeline.arrays import Floats, Ints, Names
from gridrisk.pipeline.case.chronology import WeatherYears
from gridrisk.pipeline.readers.cells.numbers import whole_numbers
from gridrisk.pipeline.readers.cells.times import (
    DAY_S,
    Times,
    are_dates,
    offset_text,
    read_times,
    unix_seconds,
    why_not_a_time,
)
from gridrisk.pipeline.readers.cells.zones import in_zone, is_zone
from gridrisk.pipeline.readers.tables.labels import named_zone
from gridrisk.pipeline.readers.tables.rows import Checks, first_places
from gridrisk.pipeline.spelling import plain, quoted

_HOUR_S = 3600.0
_SLACK_S = 1.5  # spreadsheets store times as fractions of a day
_DIGIT = re.compile(r"\d")
_ENDING = re.compile(r"(?i)(\b|_|hour|interval|period|time)end(ing)?(\b|_|time|date)")
_NOT_HOURS = re.compile(r"(day|date|week|month|quarter|season|year|block|step|level)(no|number)?|(dur|prob|weight).*")


@dataclass(frozen=True)
class PeriodOrder:
    """The periods in order of time. Those without times keep the order of their rows."""

    order: Ints  # the row of each period
    label: Names
    duration_h: Floats
    day: Ints
    start_s: Floats | None = None  # on the local clock, from 1970
    offset_s: Floats | None = None  # of that clock from UTC
    timezone: str | None = None
    labels_end: bool = False  # a label is the time at which its period ends
    heading: str = ""  # of the labels
    years: WeatherYears | None = None  # each is in order of time, and they lie end to end

    def by_year(self) -> list["PeriodOrder"]:
        if self.years is None:
            return [self]
        parts = {name: getattr(self, name) for name in ("order", "label", "duration_h", "day", "start_s", "offset_s")}
        return [
            replace(self, years=None, **{name: part[low:high] for name, part in parts.items() if part is not None})
            for low, high in pairwise(self.years.start)
        ]

    @property
    def moment_s(self) -> Floats | None:
        """When each period starts: in UTC if there is a zone."""
        return self.start_s if self.start_s is None or self.offset_s is None else self.start_s - self.offset_s

    @property
    def timestamp(self) -> NDArray[np.datetime64] | None:
        return None if self.moment_s is None else np.round(self.moment_s).astype(np.int64).astype("datetime64[s]")


def untimed(label: Names, duration_h: Floats) -> PeriodOrder:
    elapsed_h = np.cumsum(duration_h) - duration_h
    return PeriodOrder(np.arange(len(label)), label, duration_h, np.floor(elapsed_h / 24 + 1e-6).astype(np.int64))


def read_timeline(checks: Checks, column: str, label: list[str], stated_h: Floats | None) -> PeriodOrder | None:
    """The periods that some labels describe; None if the labels or the durations have faults."""
    blank = np.array([not text for text in label], np.bool_)
    checks.refuse(blank, column, "the period needs a label")
    duration_h = np.ones(len(label)) if stated_h is None else stated_h
    unix_s = unix_seconds(label)
    if unix_s is None and are_dates(label):
        times = period_times(checks, column, label, duration_h)
        return None if times is None else _timed(checks, column, label, times, duration_h, stated=stated_h is not None)
    if blank.any() or np.isnan(duration_h).any():
        return None
    if unix_s is None:
        _check_labels(checks, column, label, hourly=stated_h is None)
    else:
        _check_unix_times(checks, column, label, unix_s, stated_h)
    return untimed(tuple(label), duration_h)


def _check_unix_times(checks: Checks, column: str, label: list[str], unix_s: Floats, stated_h: Floats | None) -> None:
    """Check them as the times that they are. Without a zone they stay plain labels, as stored runs have them."""
    duration_h = np.ones(len(label)) if stated_h is None else stated_h
    times = Times(unix_s, np.zeros(len(label)), unix_s % DAY_S, np.zeros(len(label), np.bool_))
    _timed(checks, column, label, times, duration_h, stated=stated_h is not None)
    cause = (
        'these look like Unix times, and are taken as labels in the order of the rows; give [load] time_zone = "UTC"'
    )
    checks.warn_of_header(f"{cause}, or another zone, to have them read as times", column)


def says_ending(heading: str) -> bool:
    return _ENDING.search(heading) is not None


def labels_end(column: str, times: Times) -> bool:
    hour_24 = (times.clock_s == DAY_S).any() and not (times.clock_s == 0).any()
    return bool(hour_24 or says_ending(column))


def period_times(checks: Checks, column: str, label: list[str], duration_h: Floats) -> Times | None:
    """The labels as times, with the offsets of the zone in their heading if it names one. None if they have faults."""
    times, zone = read_times(label), named_zone(column)
    check_times(checks, column, label, times)
    if np.isnan(times.local_s + duration_h).any() or times.ambiguous.any() or np.ptp(np.isnan(times.offset_s) * 1):
        return None
    if zone is not None:
        if not is_zone(zone):
            checks.refuse_header(f"unknown time zone {quoted(zone)}; use an IANA name such as Europe/Paris", column)
            return None
        times = in_zone(times, zone, labels_end(column, times) * duration_h * _HOUR_S)
        lost = np.isnan(times.offset_s)
        checks.refuse(lost, column, lambda i: f"the clocks of {zone} skip the start of the period {quoted(label[i])}")
        if lost.any():
            return None
    _warn_of_steps_back(checks, column, label, times.local_s - np.nan_to_num(times.offset_s))
    return times


def check_times(checks: Checks, column: str, label: list[str], times: Times) -> None:
    unread = np.isnan(times.local_s) & np.array([bool(text) for text in label])
    if not unread.any() and times.ambiguous.any():
        unread[times.ambiguous.argmax()] = True
    checks.refuse(unread, column, lambda i: f"{quoted(label[i])} {why_not_a_time(label[i], times.ambiguous[i])}")
    zoned = ~np.isnan(times.offset_s)
    naive = ~zoned & zoned.any() & ~np.isnan(times.local_s)
    checks.refuse(naive, column, lambda i: f"{quoted(label[i])} has no offset from UTC, and other times have one")


def _warn_of_steps_back(checks: Checks, column: str, label: list[str], moment_s: Floats) -> None:
    """Warn of rows that go back in time where nearly all are in order, since they may have the wrong date.

    A spreadsheet that swaps day and month wherever it can leaves a whole year without a gap or a repeat. So does a
    midnight that is written with the date of the day that it ends.
    """
    step_s = np.diff(moment_s, prepend=moment_s[0])
    usual_s = np.median(step_s)
    if usual_s > 0 and np.mean(np.abs(step_s[1:] - usual_s) <= _SLACK_S) >= 0.9:
        advice = "rows are sorted by their times, so check for a swapped day and month, or a midnight that means 24:00"
        back = step_s <= -_HOUR_S
        checks.warn(back, column, lambda i: f"{quoted(label[i])} follows {quoted(label[i - 1])}; {advice}")


def _check_labels(checks: Checks, column: str, label: list[str], hourly: bool) -> None:
    clocks = [re.search(r"(\d\d?):(\d\d)", text[:80]) for text in label[:100]] if hourly else []
    minutes = [60 * int(clock[1]) + int(clock[2]) for clock in clocks if clock]
    if len(minutes) > 1 and 0 < (usual := np.quantile(np.diff(minutes) % 1440, 0.5, method="lower")) < 60:
        _ask_for_durations(checks, column, f"the times are {usual / 60:g} h apart")
    if hourly and _NOT_HOURS.fullmatch(plain(column)):
        cause = "each row counts as one hour; if it stands for more or less, add a column duration_h"
        checks.warn_of_header(cause, column)
    number = whole_numbers(label) if hourly else None
    if number is not None:
        step = np.diff(number, prepend=number[0] - 1)
        checks.warn(step > 1, column, lambda i: f"there is a gap: {label[i]} follows {label[i - 1]}")
        checks.warn(step < 1, column, lambda i: f"{label[i]} follows {label[i - 1]}; each row counts as a new hour")
        return
    first = first_places(label)
    repeat = first != np.arange(len(label))
    checks.warn(repeat, column, lambda i: f"{quoted(label[i])} repeats row {checks.row[first[i]]}; both count")
    words = np.array([not _DIGIT.search(text) for text in label])
    if 3 * words.sum() < len(label):
        checks.warn(words, column, lambda i: f"{quoted(label[i])} counts as a period; remove it if it sums others up")


def _timed(
    checks: Checks, column: str, label: list[str], times: Times, duration_h: Floats, stated: bool
) -> PeriodOrder:
    ends = labels_end(column, times)
    start_s = times.local_s - ends * duration_h * _HOUR_S
    zoned = not np.isnan(times.offset_s[0])
    utc_s = start_s - times.offset_s if zoned else start_s
    order = np.argsort(utc_s, kind="stable")
    step_s = np.diff(utc_s[order])
    usual_s = float(np.quantile(step_s, 0.5, method="lower")) if len(step_s) else _HOUR_S
    if not stated and abs(usual_s - _HOUR_S) > _SLACK_S and (usual_s or np.isnan(times.clock_s).all()):
        spacing = f"the times are {usual_s / _HOUR_S:g} h apart" if usual_s else "the dates have no time of day"
        _ask_for_durations(checks, column, spacing)
    gap_h, before = np.zeros(len(label)), np.zeros(len(label), np.int64)
    gap_h[order[1:]], before[order[1:]] = step_s / _HOUR_S - duration_h[order[:-1]], order[:-1]
    gap = "there is a gap of {:g} h before {}, which the study leaves out"
    checks.warn(gap_h > _SLACK_S / _HOUR_S, column, lambda i: gap.format(gap_h[i], quoted(label[i])))
    overlap = "{} repeats or overlaps the period in row {}; both count"
    checks.warn(gap_h < -_SLACK_S / _HOUR_S, column, lambda i: overlap.format(quoted(label[i]), checks.row[before[i]]))
    after_midnight_s = start_s[order[[0, -1]]] % DAY_S
    if not (ends or zoned) and len(label) > 23 and after_midnight_s.tolist() == [duration_h[order[0]] * _HOUR_S, 0]:
        cause = "the times run to midnight, yet each is taken as the start of its period"
        checks.warn_of_header(f"{cause}; if it is the end, head the column 'hour ending'", column)
    day = np.maximum.accumulate((start_s[order] + _SLACK_S) // DAY_S).astype(np.int64)
    offset_s = times.offset_s[order] if zoned else None
    zone = (named_zone(column) or checks.table.timezone or _zone_name(times.offset_s.min())) if zoned else None
    labels = tuple(label[i] for i in order)
    return PeriodOrder(order, labels, duration_h[order], day - day[0], start_s[order], offset_s, zone, ends, column)


def _ask_for_durations(checks: Checks, column: str, spacing: str) -> None:
    cause = f"{spacing}, but a period lasts 1 h unless a column duration_h says otherwise; add that column"
    checks.refuse_header(cause, column)


def _zone_name(offset_s: float) -> str:
    """ "UTC", or the offset as "+01:00". Where it changes with summer time, the caller passes the winter one."""
    return offset_text(offset_s) if offset_s else "UTC"
