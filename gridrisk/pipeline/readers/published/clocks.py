"""Marks that say which clock a time is on: PDT, (CEST), or the DST on an hour that comes twice."""

import datetime
import re
import zoneinfo
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from gridrisk.pipeline.arrays import Floats
from gridrisk.pipeline.readers.cells.times import DAY_S, Times, read_times
from gridrisk.pipeline.readers.cells.zones import in_zone, offsets_s

MARK = r"\s*\(?(\*|\b[A-Z]{1,3}[SDE]T|\b(?:UTC|GMT))\)?$"
REPEAT_MARKS = ("DST", "*")
"""Publishers differ on which of the two hours gets these, so the order of the rows decides."""
_HOURS_FROM_UTC = {"UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3}
_HOURS_FROM_UTC |= {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_HOURS_FROM_UTC |= {"AKST": -9, "AKDT": -8, "HST": -10, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}
_MARK = re.compile(MARK)


def marked_times(texts: Sequence[str], zone: str | None) -> tuple[Times, list[str]]:
    """The times with the offsets that their marks stand for, and each one's mark if it stands for none.

    Dates whose day and month could be swapped are read in the one way that fits the zone's clock, if there is one.
    """
    found = [_MARK.search(text[-20:]) for text in texts]
    marks = [mark[1] if mark else "" for mark in found]
    bare = [text[: len(text) - len(mark[0])] if mark else text for text, mark in zip(texts, found, strict=True)]
    known_s = _known_offsets_s(zone, set(marks))
    marked_s = np.array([known_s.get(mark, np.nan) for mark in marks])

    def read(day_first: bool | None) -> Times:
        times = read_times(bare, day_first)
        return replace(times, offset_s=np.where(np.isnan(marked_s), times.offset_s, marked_s))

    times = read(None)
    if zone and times.ambiguous.any() and not np.isnan(times.local_s + times.clock_s).any():
        fitting = [one for one in (read(True), read(False)) if _fits(one, zone)]
        times = fitting[0] if len(fitting) == 1 else times
    return times, ["" if mark in known_s else mark for mark in marks]


def _known_offsets_s(zone: str | None, marks: set[str]) -> dict[str, float]:
    """The zone's own names come first: CST is one thing in Chicago and another in Shanghai."""
    known_s = {mark: 3600.0 * hours for mark, hours in _HOURS_FROM_UTC.items()}
    if "CDT" in marks:
        known_s["CST"] = -6 * 3600.0
    with suppress(zoneinfo.ZoneInfoNotFoundError, ValueError):
        for month in (1, 7) if zone else ():
            moment = datetime.datetime(2025, month, 1, tzinfo=zoneinfo.ZoneInfo(zone or ""))
            known_s[str(moment.tzname())] = (moment.utcoffset() or datetime.timedelta()).total_seconds()
    return known_s


def with_offsets(times: Times, zone: str, back_s: Floats) -> Times:
    """The times, those without an offset having that of the zone `back_s` earlier; none if its clock skips them."""
    naive = replace(times, offset_s=np.full(len(times.local_s), np.nan))
    return replace(
        times, offset_s=np.where(np.isnan(times.offset_s), in_zone(naive, zone, back_s).offset_s, times.offset_s)
    )


def near_clock_change(local_s: Floats, zone: str) -> np.ndarray:
    return offsets_s(local_s - DAY_S, zone) != offsets_s(local_s + DAY_S, zone)


def _fits(times: Times, zone: str) -> bool:
    """Whether the times, as starts or as ends, are evenly spaced on the zone's clock and agree with its offsets."""
    steps_s = np.abs(np.diff(times.local_s))
    for back_s in (0.0, steps_s[steps_s > 0].min(initial=DAY_S)):
        offset_s = with_offsets(times, zone, np.full(len(times.local_s), back_s)).offset_s
        if np.isnan(offset_s).any():
            continue
        utc_s = times.local_s - offset_s
        gaps_s = np.diff(np.sort(utc_s))
        agrees = (offsets_s(utc_s, zone) == offset_s) | (offsets_s(utc_s - back_s, zone) == offset_s)
        if agrees.all() and (gaps_s > 0).all() and len(np.unique(gaps_s)) <= 1:
            return True
    return False
