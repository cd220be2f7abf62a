"""The columns that say which period a row of the load or the profiles is for."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gridrisk.pipeline.arrays import Floats
from gridrisk.pipeline.readers.cells.numbers import whole_numbers
from gridrisk.pipeline.readers.tables.rows import REMARKS, Checks
from gridrisk.pipeline.spelling import plain, quoted

WEATHER_YEAR = "weather_year"
ZONE = re.compile(r"\s*[(\[]\s*([A-Za-z]+/[\w/+-]+|UTC)\s*[)\]]")
"""A time zone in a heading: time (Europe/Paris)."""

_CLOCKS = ("hour", "hourending", "time", "period")
TIME_PARTS = ("year", "month", "day", "date", "timestamp", "datetime", *_CLOCKS)


@dataclass(frozen=True)
class Labels:
    """Places in the header."""

    label: int | None  # the one that labels the periods, or gives the time of day beside `date`
    date: tuple[int, ...]  # none, a date, or a year, a month and a day
    weather_year: int | None
    unread: frozenset[int]  # remarks and row numbers

    def holds(self, j: int) -> bool:
        return j in (self.label, self.weather_year, *self.date) or j in self.unread


def time_part(heading: str) -> str:
    return plain(ZONE.sub("", heading))


def find_labels(header: Sequence[str], is_known: Callable[[str], bool]) -> Labels:
    """`is_known` tells the headings of figures."""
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
        years = table.column(labels.weather_year).words()
        blank = np.array([not year for year in years], np.bool_)
        checks.refuse(blank, table.header[labels.weather_year], lambda i: "a value is needed")
    if labels.label is None:
        return table.header[0], _numbered(years or [""] * len(checks)), years
    heading, words = table.header[labels.label], table.column(labels.label).words()
    if not labels.date:
        return heading, words, years
    parts = [table.column(j).words() for j in labels.date]
    dates = parts[0] if len(parts) == 1 else [f"{y}-{m:0>2}-{d:0>2}" for y, m, d in zip(*parts, strict=True)]
    # A spreadsheet's date has a midnight of its own.
    dates = [re.sub(r"[T ]00:00(:00)?$", "", date) for date in dates]
    if (number := whole_numbers([word or "0" for word in words])) is not None and all(words):
        words = _clocks(checks, heading, number, duration_h)
        shown, heading = heading, "start" + "".join(found[0] for found in ZONE.finditer(heading))
        checks.shown[heading] = shown
    return heading, [f"{date} {word}" if date and word else "" for date, word in zip(dates, words, strict=True)], years


def _numbered(years: list[str]) -> list[str]:
    count: dict[str, int] = {}
    labels = []
    for year in years:
        count[year] = count.get(year, 0) + 1
        labels.append(str(count[year]))
    return labels


def _clocks(checks: Checks, heading: str, number: Floats, duration_h: Floats | None) -> list[str]:
    """When each numbered hour or period of a day starts. They count from 1, unless one is numbered 0."""
    step_h = np.nan_to_num(duration_h) if duration_h is not None and time_part(heading) == "period" else 1.0
    from_one = bool(number.min(initial=1) > 0 or time_part(heading) == "hourending")
    minutes = np.round((number - from_one) * step_h * 60).astype(np.int64)
    advice = "give times of day, or for shorter periods call the column period and add a column duration_h"
    outside = (minutes >= 1440) | (minutes < 0)
    checks.refuse(outside, heading, lambda i: f"{quoted(f'{number[i]:.0f}')} is not within a day; {advice}")
    return [f"{minute // 60:02}:{minute % 60:02}" for minute in minutes.clip(0, 1439).tolist()]
