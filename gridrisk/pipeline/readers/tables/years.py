"""Weather years: a timeline for each, laid end to end, and their weights."""

from dataclasses import replace
from typing import Any

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints, Names, starts
from gridrisk.pipeline.case.chronology import WeatherYears
from gridrisk.pipeline.errors import Fault
from gridrisk.pipeline.readers.tables.labels import WEATHER_YEAR
from gridrisk.pipeline.readers.tables.rows import Checks, Rows, members, numbered
from gridrisk.pipeline.readers.tables.timeline import PeriodOrder, read_timeline
from gridrisk.pipeline.spelling import listed, quoted

_UNEQUAL = 1.05  # a leap day is well within this


def rows_by_year(years: list[str]) -> tuple[Names, list[Ints]]:
    names, year = numbered(years)
    return names, members(year)


def read_years(
    checks: Checks, column: str, label: list[str], stated_h: Floats | None, years: list[str] | None
) -> PeriodOrder | None:
    """The timeline of all weather years, with equal weights; None if the labels or the durations have faults."""
    if years is None:
        return read_timeline(checks, column, label, stated_h)
    names, rows = rows_by_year(years)
    read = [
        read_timeline(checks.only(at), column, [label[i] for i in at], None if stated_h is None else stated_h[at])
        for at in rows
    ]
    parts = [part for part in read if part is not None]
    if len(parts) < len(read) or "" in names:
        return None
    if len({(part.start_s is None, part.offset_s is None, part.labels_end) for part in parts}) > 1:
        checks.refuse_header("the weather years do not label their periods alike", column)
        return None
    hours = np.array([part.duration_h.sum() for part in parts])
    if hours.max() > _UNEQUAL * hours.min():
        ends = (f"{quoted(names[y])} has {hours[y]:,.10g} h" for y in (hours.argmin(), hours.argmax()))
        checks.warn_of_header("weather year " + " and ".join(ends), WEATHER_YEAR)
    first_day = starts(np.array([part.day[-1] + 1 for part in parts]))
    known = [name for name in ("duration_h", "start_s", "offset_s") if getattr(parts[0], name) is not None]
    joined: dict[str, Any] = {name: np.concatenate([getattr(part, name) for part in parts]) for name in known}
    return replace(
        parts[0],
        order=np.concatenate([at[part.order] for at, part in zip(rows, parts, strict=True)]),
        label=tuple(text for part in parts for text in part.label),
        day=np.concatenate([part.day + first for part, first in zip(parts, first_day, strict=False)]),
        years=WeatherYears(names, starts(np.array([len(at) for at in rows])), np.full(len(names), 1 / len(names))),
        **joined,
    )


def weighted(rows: Rows, years: WeatherYears | None) -> WeatherYears | None:
    """The load table's weather years, with the weights in `rows` if it has any."""
    if not len(rows):
        return years
    if years is None:
        rows.faults.errors.append(Fault(f"weights need a load table with a column {WEATHER_YEAR}", rows.table.file))
        return None
    names = rows.text[WEATHER_YEAR]
    year = rows.look_up(WEATHER_YEAR, {name: y for y, name in enumerate(years.name)}, "weather year")
    rows.refuse_repeats(names, WEATHER_YEAR, lambda i: f"the weather year {quoted(names[i])}")
    if rows.bad.any():
        return years
    if missing := [name for name in years.name if name not in names]:
        rows.refuse_header(f"these weather years have no weight: {listed(missing)}")
        return years
    weight = rows.number["weight"][np.argsort(year)]
    return replace(years, probability=weight / weight.sum())
