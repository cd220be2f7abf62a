"""What the load and the profiles share: headings that are names, and the columns that say which period a row is for."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from gridrisk.pipeline.arrays import Floats
from gridrisk.pipeline.readers.cells.numbers import is_number, whole_numbers
from gridrisk.pipeline.readers.cells.table import HeaderScore, Table
from gridrisk.pipeline.readers.tables.rows import REMARKS, Checks, first_places, occurrences
from gridrisk.pipeline.readers.tables.schema import DURATION
from gridrisk.pipeline.spelling import plain, quoted

WEATHER_YEAR = "weather_year"
_ZONE = re.compile(
    r"(?i)[(\[]\s*(?![dmyj]+/)(?P<name>[a-z]+/[\w/+-]+)\s*[)\]]"
    r"|(?<![a-z])(?:utc|gmt)(?![a-z])(?:\s*(?P<sign>[+-])\s*(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?)?"
)
_IN_MW = re.compile(r"(?i)[ _]{1,3}mw$| ?[(\[]mw[)\]]$")

_CLOCKS = ("hour", "hourending", "time", "period")
TIME_PARTS = ("year", "month", "day", "date", "timestamp", "datetime", *_CLOCKS)

Meaning = TypeVar("Meaning")


@dataclass(frozen=True)
class Labels:
    """The indices of the columns that label the periods, or are not read."""

    label: int | None  # the one that labels the periods, or gives the time of day beside `date`
    date: tuple[int, ...]  # none, a date, or a year, a month and a day
    weather_year: int | None
    unread: frozenset[int]  # remarks and row numbers

    def holds(self, j: int) -> bool:
        return j in (self.label, self.weather_year, *self.date) or j in self.unread


class Headings(Generic[Meaning]):
    """What the names in headings stand for. Where none is spelt just so, letter case, spacing and MW do not count."""

    def __init__(self, named: Iterable[tuple[str, Meaning]]) -> None:
        self._exact: dict[str, list[Meaning]] = defaultdict(list)
        self._loose: dict[str, list[Meaning]] = defaultdict(list)
        for name, meaning in named:
            self._exact[name].append(meaning)
            if _loosely(name) not in TIME_PARTS:
                self._loose[_loosely(name)].append(meaning)

    def find(self, heading: str, fits: Callable[[Meaning], bool]) -> list[Meaning]:
        for spelling in filter(None, (heading, _IN_MW.sub("", heading))):
            for candidates in self._exact.get(spelling, []), self._loose.get(_loosely(spelling), []):
                if found := list(filter(fits, candidates)):
                    return found
        return []


def _loosely(name: str) -> str:
    return re.sub(r"[\s_]", "", name.casefold())


def is_duration(heading: str) -> bool:
    return plain(heading) == plain(DURATION.name)


def series_score(is_known: Callable[[str], bool]) -> HeaderScore:
    """A header score for time series. A row that starts with a number or a date scores 0: names may be numbers."""

    def score(row: Sequence[str]) -> int:
        if _is_figure(row[0]):
            return 0
        named = [is_known(cell) for cell in row[:200]]
        figures = sum(_is_figure(cell) for cell, known in zip(row, named, strict=False) if not known)
        if figures >= sum(named):  # a row of data that names its area
            return 0
        return named[0] + 2 * sum(named[1:])  # a title may be the name of an area

    return score


def _is_figure(cell: str) -> bool:
    return is_number(cell) or re.match(r"\d+[-/.:]\d", cell) is not None


def zone_heading(word: str, zone: str | None) -> str:
    """A heading from which `named_zone` reads this zone."""
    return f"{word} ({'UTC' * (zone[:1] in '+-')}{zone})" if zone else word


def named_zone(heading: str) -> str | None:
    """Europe/Paris, UTC or +01:00, for the headings time (Europe/Paris), time_utc and time (GMT+1)."""
    found = _ZONE.search(heading)
    if found is None or found["name"]:
        return found and found["name"]
    return f"{found['sign']}{found['hours']:0>2}:{found['minutes'] or '00'}" if found["sign"] else "UTC"


def time_part(heading: str) -> str:
    return plain(_ZONE.sub("", heading))


def find_labels(header: Sequence[str], is_known: Callable[[str], bool]) -> Labels:
    """Find the label columns of a header. `is_known` says whether a heading is that of a column of figures."""
    others = [j for j, cell in enumerate(header) if not is_known(cell)]
    year = next((j for j in others if plain(header[j]) == plain(WEATHER_YEAR)), None)
    others, first = [j for j in others if j != year], int(year == 0)
    unread = frozenset(j for j in others if REMARKS.match(header[j]))
    timed = {time_part(header[j]): j for j in others[::-1] if time_part(header[j]) in TIME_PARTS}
    clock = next((timed[part] for part in _CLOCKS if part in timed), None)
    for parts in ("year", "month", "day"), ("date",):
        if clock is not None and all(part in timed for part in parts):
            row_numbers = {first} & set(others) if not header[first] else set()
            return Labels(clock, tuple(timed[part] for part in parts), year, unread | row_numbers)
    if others[:1] == [first] and (not timed or (header[first] and first not in unread)):
        return Labels(first, (), year, unread)
    return Labels(min(timed.values(), default=None), (), year, unread | ({first} & set(others)))


def read_labels(checks: Checks, labels: Labels, duration_h: Floats | None) -> tuple[str, list[str], list[str] | None]:
    """The heading that the labels go by, each row's label, and its weather year if the table has them."""
    table, years = checks.table, None
    if labels.weather_year is not None:
        years = checks.read_words(labels.weather_year)
        checks.refuse([not year for year in years], table.header[labels.weather_year], "a value is needed")
    if labels.label is None:
        step = np.diff(checks.row, prepend=checks.row[0])
        cause = "an empty row comes before this one, and is not a period; label the periods to show what is missing"
        checks.warn(step > step[1:].min(initial=step.max()), None, cause)
        return table.header[0], [str(n) for _, n in occurrences(years or [""] * len(checks))], years
    heading, words = table.header[labels.label], checks.read_words(labels.label)
    if not labels.date:
        return heading, words, years
    dates = date_texts(table, labels)
    zone = next((found[0] for j in (labels.label, *labels.date) if (found := _ZONE.search(table.header[j]))), "")
    shown = checks.shown.get(heading, heading)
    if (number := whole_numbers([word or "0" for word in words])) is not None and all(words):
        words, heading = _clocks(checks, heading, number, duration_h, dates), "start"
    heading = heading if named_zone(heading) else f"{heading} {zone}".rstrip()
    checks.shown[heading] = shown
    return heading, [f"{date} {word}" if date and word else "" for date, word in zip(dates, words, strict=True)], years


def date_texts(table: Table, labels: Labels) -> list[str]:
    parts = [table.column(j).words() for j in labels.date]
    dates = parts[0] if len(parts) == 1 else [f"{y}-{m:0>2}-{d:0>2}" for y, m, d in zip(*parts, strict=True)]
    # A spreadsheet's date has a midnight of its own.
    return [re.sub(r"[T ]00:00(:00)?$", "", date) for date in dates]


def _clocks(checks: Checks, heading: str, number: Floats, duration_h: Floats | None, dates: list[str]) -> list[str]:
    """When each numbered hour or period of a day starts. They count from 1, unless one is numbered 0."""
    step_h = np.ones(len(number))
    if duration_h is not None and time_part(heading) == "period":
        step_h = np.nan_to_num(duration_h)
        cause = "a day's numbered periods must be of one length; give the time at which each starts instead"
        checks.refuse(np.abs(duration_h - duration_h[first_places(dates)]) > 1e-6, heading, cause)
    from_one = bool(number.min(initial=1) > 0 or time_part(heading) == "hourending")
    minutes = np.round((number - from_one) * step_h * 60).astype(np.int64)
    advice = "give times of day, or for shorter periods call the column period and add a column duration_h"
    outside = (minutes >= 1440) | (minutes < 0)
    checks.refuse(outside, heading, lambda i: f"{quoted(f'{number[i]:.0f}')} is not within a day; {advice}")
    return [f"{minute // 60:02}:{minute % 60:02}" for minute in minutes.clip(0, 1439).tolist()]
