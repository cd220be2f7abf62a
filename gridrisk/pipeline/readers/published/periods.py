"""The times of a published series, rewritten in ISO form: intervals, marked clocks, Unix time and numbered hours."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridrisk.pipeline.arrays import Bools, Floats
from gridrisk.pipeline.readers.cells.numbers import NumberReader, whole_numbers
from gridrisk.pipeline.readers.cells.table import Cells, Table, flags
from gridrisk.pipeline.readers.cells.times import DAY_S, Times, are_dates, iso_texts, read_times, unix_seconds
from gridrisk.pipeline.readers.cells.zones import in_zone, is_zone, offsets_s
from gridrisk.pipeline.readers.faults import Faults
from gridrisk.pipeline.readers.published.clocks import MARK, REPEAT_MARKS, marked_times, near_clock_change, with_offsets
from gridrisk.pipeline.readers.tables.labels import (
    Labels,
    date_texts,
    find_labels,
    is_duration,
    named_zone,
    read_labels,
    time_part,
    zone_heading,
)
from gridrisk.pipeline.readers.tables.rows import Checks, members, numbered
from gridrisk.pipeline.readers.tables.schema import DURATION
from gridrisk.pipeline.readers.tables.timeline import check_times, labels_end
from gridrisk.pipeline.spelling import quoted

_HOUR_S = 3600.0
_INTERVAL = r"^(.*\d:\d\d.*?)(?:\s+(?:-|–|to)\s+|\s*–\s*|/)(.*\d:\d\d.*)$"
_CLOCK_RANGE = r"(?:^|\s)\d\d?:\d\d-(?P<end>\d\d?:\d\d)$"
_ASK_FOR_ZONE = 'give the zone in the study, as in [load] time_zone = "America/Chicago"'


def with_iso_times(table: Table, is_known: Callable[[str], bool], zone: str | None) -> Table:
    """A time series with its labels in one column that says their zone, and with the durations that they imply.

    `zone` is the study's. A table that needs none of this is returned as it is.
    """
    labels, faults = find_labels(table.header, is_known), Faults()
    checks = Checks(table, faults)
    is_published = bool(zone or table.renamed)
    if not len(checks) or not (is_published or _has_marks(table, labels)):
        return table
    stated = next((j for j, cell in enumerate(table.header) if is_duration(cell)), None)
    duration_h = None if stated is None else checks.read_numbers(NumberReader(table, {stated: "h"}), stated, DURATION)
    heading, texts, implied_h = _texts(checks, labels, duration_h, zone)
    faults.raise_errors()
    if not are_dates(texts):
        if zone:
            checks.warn_of_header("the periods are not labelled with dates and times, so load.time_zone has no effect")
        return replace(table, warnings=faults.warnings)
    own_zone = named_zone(heading)
    if own_zone and not is_zone(own_zone):
        return table  # to be refused as any other table is
    clock = own_zone or zone
    intervals = [re.match(_INTERVAL, text[:200]) for text in texts]
    starts = [found[1] if found else text for found, text in zip(intervals, texts, strict=True)]
    times = _times(checks, heading, starts, clock)
    ends = labels_end(heading, times) and not any(intervals)
    if any(intervals):
        checks.refuse([not found for found in intervals], heading, "other periods have a start and an end")
        faults.raise_errors()
        implied_h = _lengths_h(checks, heading, times, [found[2] for found in intervals if found], clock)
    elif implied_h is None and is_published:
        implied_h = _even_spacing_h(times)
    length_h = next((hours for hours in (duration_h, implied_h) if hours is not None), np.ones(len(texts)))
    kept = np.ones(len(texts), np.bool_)
    if clock:
        years = [""] * len(texts) if labels.weather_year is None else table.column(labels.weather_year).words()
        times = _on_clock(times, clock, ends * length_h * _HOUR_S, years)
        skipped = np.isnan(times.offset_s)
        kept = ~(skipped & _are_blank(table, is_known)) if skipped.any() else kept
        cause = f"the clocks of {clock} skip the start of the period "
        checks.refuse(skipped & kept, heading, lambda i: cause + quoted(texts[i]))
    faults.raise_errors()
    _warn_of_energy(checks, length_h)
    new = {zone_heading("time ending" if ends else "time", zone or own_zone): Cells.of(iso_texts(times))}
    if duration_h is None and implied_h is not None:
        new[DURATION.name] = Cells.of(implied_h)
    table = _with_labels(table, labels, new, checks.shown.get(heading, heading))
    return replace(table if kept.all() else table.only(np.flatnonzero(kept)), warnings=faults.warnings)


def _has_marks(table: Table, labels: Labels) -> bool:
    """Whether the labels are times with an end or a mark. Plain UTC and GMT are offsets to every table."""
    if labels.label is None:
        return False
    text = table.column(labels.label).text
    marked = flags(pc.match_substring_regex(text, MARK)) & ~flags(pc.match_substring_regex(text, "(UTC|GMT)$"))
    found = marked.any() or pc.any(pc.match_substring_regex(text, _INTERVAL)).as_py() or _are_ranges(text)
    return bool(found and (labels.date or are_dates(text[:20].to_pylist())))


def _are_ranges(text: pa.Array) -> bool:
    """Whether times such as 13:00-14:00 have an end. An offset from UTC looks the same, but has two values at most."""
    found = pc.extract_regex(text, _CLOCK_RANGE)
    return not found.null_count and len(found.field("end").unique()) > 2


def _texts(
    checks: Checks, labels: Labels, duration_h: Floats | None, zone: str | None
) -> tuple[str, list[str], Floats | None]:
    """The labels' heading, each period's label as one text, and the durations that numbered periods imply."""
    table = checks.table
    words = [] if labels.label is None else table.column(labels.label).words()
    if labels.label is not None and not labels.date and (seconds := unix_seconds(words)) is not None:
        return table.header[labels.label], iso_texts(_from_utc(seconds)), None
    number = whole_numbers(words) if labels.date else None
    if (
        labels.label is not None
        and number is not None
        and (counted := _counted(table, labels, number, duration_h, zone))
    ):
        checks.shown["start"] = checks.shown.get(table.header[labels.label], table.header[labels.label])
        return "start", *counted
    heading, texts, _ = read_labels(checks, labels, duration_h)
    if _are_ranges(pa.array(texts, pa.large_string())):
        texts = [" - ".join(text.rsplit("-", 1)) for text in texts]
    return heading, texts, None


def _from_utc(utc_s: Floats) -> Times:
    return Times(utc_s, np.zeros(len(utc_s)), utc_s % DAY_S, np.zeros(len(utc_s), np.bool_))


def _counted(
    table: Table, labels: Labels, number: Floats, duration_h: Floats | None, zone: str | None
) -> tuple[list[str], Floats] | None:
    """The starts and lengths of a day's numbered periods, where the day that the clocks change has more or fewer.

    Those are counted from midnight; others are numbered by the clock. None if the dates or the numbers do not fit.
    """
    assert labels.label is not None
    dates = read_times(date_texts(table, labels))
    own_zones = [named_zone(table.header[j]) for j in (labels.label, *labels.date)]
    if np.isnan(dates.local_s).any() or dates.ambiguous.any() or any(own_zones):
        return None
    from_one = number.min() > 0 or time_part(table.header[labels.label]) == "hourending"
    midnight_s, day = np.unique(dates.local_s, return_inverse=True)
    most = np.zeros(len(midnight_s))
    np.maximum.at(most, day, number + (not from_one))
    step_s = _HOUR_S
    if time_part(table.header[labels.label]) == "period":
        in_a_day = min((24, 48, 96, 288), key=lambda count: abs(count - np.median(most)))
        if duration_h is None and abs(np.median(most) / in_a_day - 1) > 0.05:
            return None
        step_s = DAY_S / in_a_day if duration_h is None else float(np.median(duration_h)) * _HOUR_S
        if duration_h is not None and np.ptp(duration_h) != 0:
            return None
    times = Times(dates.local_s + (number - from_one) * step_s, dates.offset_s, dates.clock_s, dates.ambiguous)
    is_elapsed = np.zeros(len(number), np.bool_)
    if zone:
        # Before dawn of the day before, and late in the day after, the offsets are those of the two midnights.
        before_s, after_s = (offsets_s(midnight_s + hours * _HOUR_S, zone) for hours in (-15, 39))
        at_midnight_s = with_offsets(dates, zone, np.zeros(len(number))).offset_s
        is_elapsed = ((before_s != after_s) & (most * step_s == DAY_S + before_s - after_s))[day]
        is_elapsed &= at_midnight_s == before_s[day]
        times = replace(times, offset_s=np.where(is_elapsed, at_midnight_s, np.nan))
    since_midnight_s = times.local_s - dates.local_s
    if ((since_midnight_s < 0) | ((since_midnight_s >= DAY_S) & ~is_elapsed)).any():
        return None
    if zone and is_elapsed.any():
        on_the_clock = in_zone(replace(times, offset_s=np.nan_to_num(times.offset_s)), zone, np.zeros(len(number)))
        local_s = np.where(is_elapsed, on_the_clock.local_s, times.local_s)
        times = replace(times, local_s=local_s, offset_s=np.where(is_elapsed, on_the_clock.offset_s, np.nan))
    return iso_texts(times), np.full(len(number), step_s / _HOUR_S)


def _times(checks: Checks, heading: str, texts: list[str], zone: str | None) -> Times:
    """Raises InputError unless every text is a time whose clock can be told."""
    times, marks = marked_times(texts, zone)
    checks.refuse([not text for text in texts], heading, "the period needs a label")
    unknown = [bool(mark) and not (zone and mark in REPEAT_MARKS) for mark in marks]
    advice = f"it is not a name of the clocks of {zone}" if zone else _ASK_FOR_ZONE
    checks.refuse(unknown, heading, lambda i: f"{quoted(texts[i])} has the mark {marks[i]}; {advice}")
    checks.faults.raise_errors()
    check_times(checks, heading, texts, replace(times, offset_s=np.zeros(len(texts))) if zone else times)
    checks.faults.raise_errors()
    return times


def _on_clock(times: Times, zone: str, back_s: Floats, years: list[str]) -> Times:
    """The times with offsets. Weather years may have the same dates, so each has its own hour that comes twice."""
    offset_s = np.empty(len(years))
    for listed in members(numbered(years)[1]):
        is_newest_first = (np.diff(times.local_s[listed]) < 0).sum() > (len(listed) - 1) / 2
        rows = listed[::-1] if is_newest_first else listed
        year = Times(times.local_s[rows], times.offset_s[rows], times.clock_s[rows], times.ambiguous[rows])
        offset_s[rows] = with_offsets(year, zone, back_s[rows]).offset_s
    return replace(times, offset_s=offset_s)


def _lengths_h(checks: Checks, heading: str, starts: Times, end_texts: list[str], zone: str | None) -> Floats:
    """The length of each interval. Its end may be a time of day alone."""
    is_clock = np.array([re.match(r"\d\d?:\d\d", text) is not None for text in end_texts])
    texts = [f"1970-01-01 {text}" if clock else text for text, clock in zip(end_texts, is_clock, strict=True)]
    marked, _ = marked_times(texts, zone)
    # The ends alone may not show whether the day or the month comes first, so take the one that follows the start.
    bare = [re.sub(MARK, "", text) for text in texts]
    either_s = np.stack([read_times(bare, day_first).local_s - starts.local_s for day_first in (True, False)])
    nearest = np.nan_to_num(np.abs(either_s), nan=np.inf).sum(axis=1).argmin()
    length_s = np.where(is_clock, (marked.clock_s - starts.clock_s + _HOUR_S) % DAY_S - _HOUR_S, either_s[nearest])
    length_s -= np.nan_to_num(marked.offset_s - starts.offset_s)
    if zone and not np.isnan(length_s).any():
        usual_s = np.median(length_s)
        length_s[(np.abs(length_s - usual_s) == _HOUR_S) & near_clock_change(starts.local_s, zone)] = usual_s
    hint = "" if zone else f"; if the clocks change here, {_ASK_FOR_ZONE}"
    checks.refuse(~(length_s > 0), heading, lambda i: f"{quoted(end_texts[i])} is not a time after the start{hint}")
    checks.faults.raise_errors()
    return length_s / _HOUR_S


def _even_spacing_h(times: Times) -> Floats | None:
    """Durations for times that are mostly a part of an hour apart."""
    steps_s = np.diff(np.unique(times.local_s))
    usual_s = np.quantile(steps_s, 0.5, method="lower") if len(steps_s) else _HOUR_S
    return np.full(len(times.local_s), usual_s / _HOUR_S) if usual_s < _HOUR_S and _HOUR_S % usual_s == 0 else None


def _are_blank(table: Table, is_known: Callable[[str], bool]) -> Bools:
    """The rows without figures, as some files have for the hour that the clocks skip."""
    blank = np.ones(len(table.rows), np.bool_)
    for j, heading in enumerate(table.header):
        if is_known(heading) and not is_duration(heading):
            cells = table.column(j)
            blank &= ~cells.filled() | flags(pc.match_substring_regex(cells.text, "(?i)^(-|n/?[ae]|nan|null)$"))
    return blank


def _warn_of_energy(checks: Checks, length_h: Floats) -> None:
    in_mwh = [heading for heading in checks.table.header if "MWh" in checks.shown.get(heading, "")]
    if in_mwh and (length_h != 1).any():
        checks.warn_of_header("this is read as MW; as MWh in periods that are not hours, it would be wrong", in_mwh[0])


def _with_labels(table: Table, labels: Labels, new: dict[str, Cells], shown: str) -> Table:
    """The table with the `new` columns first, in place of those that labelled its periods."""
    unheaded = {j for j in labels.unread if not table.header[j]}
    rest = [j for j in range(len(table.header)) if j not in (labels.label, *labels.date, *unheaded)]
    cells = list(new.values())
    return replace(
        table,
        header=[*new, *(table.header[j] for j in rest)],
        column=lambda j: cells[j] if j < len(cells) else table.column(rest[j - len(cells)]),
        shown={**table.shown, next(iter(new)): shown},
        units=[*[""] * len(new), *(table.units[j] for j in rest)] if table.units else (),
    )
