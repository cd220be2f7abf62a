"""Dates and times in their usual spellings.

Whether 01/02/2024 is in January or February is settled by the other dates beside it, and refused where none does.
"""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridrisk.pipeline.arrays import Bools, Floats

DAY_S = 86400.0

_MONTHS = "january february march april may june july august september october november december"
_MONTH = {name[:n]: i for i, name in enumerate(_MONTHS.split(), 1) for n in (3, 4, 9)}
_WEEKDAY = re.compile(r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_CLOCK = re.compile(
    r"(?i)(?:T|,?\s+(?:at\s+)?|_)(?P<clock>\d\d?(?::\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[ap]\.?m\.?)?|\s*[ap]\.?m\.?)"
    r"|(?<=\dT)\d\d(?:\d\d){0,2})\s*(?P<zone>z|(?:utc|gmt)?\s*[+-]\d\d?(?::?\d\d)?|utc|gmt)?$"
)
_LIKE_A_DATE = re.compile(
    rf"(?i)\b\d{{1,4}}([-/.]) ?\d\d?\1 ?\d{{1,4}}|^\d{{8}}[T ]\d\d|\d{{4}}年"
    rf"|^(19|20)\d\d[01]\d[0-3]\d(\d\d){{0,3}}$|^[2-7]\d{{4}}[.,]\d+$"
    rf"|\d(st|nd|rd|th|\.)?[-/ ]?({'|'.join(_MONTH)})\.?,?[-/ ]?\d\d(?!:)"
    rf"|\b({'|'.join(_MONTH)})\.?[-/ ]\d\d?\w*,?[-/ ]\d\d(?!:)"
)
_SERIAL = re.compile(r"[2-7]\d{4}([.,]\d+)?")
_UNIX = re.compile(r"[1-9][0-9]{8,9}(000){0,3}")
_YEAR_2100_S = 4_102_444_800
_EPOCH = datetime.date(1970, 1, 1).toordinal()


@dataclass(frozen=True)
class Times:
    local_s: Floats  # the clock as written, in seconds from 1970; NaN where the text is not a time
    offset_s: Floats  # from UTC; NaN where none is written
    clock_s: Floats  # since midnight, 24:00 being a whole day; NaN for a date alone
    ambiguous: Bools  # day and month could be swapped


def like_a_date(text: str) -> bool:
    return len(text) < 80 and _LIKE_A_DATE.search(text) is not None


def are_dates(texts: Sequence[str]) -> bool:
    """Whether most of a sample look like dates."""
    sample = [*texts[:20], *texts[:: max(1, len(texts) // 10)]]
    return 2 * sum(map(like_a_date, sample)) >= len(sample)


def unix_seconds(texts: Sequence[str]) -> Floats | None:
    """The seconds from 1970, if all the texts are whole minutes of Unix time, in seconds or down to nanoseconds."""
    if not len(texts) or not all(_UNIX.fullmatch(text) for text in texts):
        return None
    seconds = np.array([int(text[: 9 + len(text) % 3]) for text in texts], np.float64)
    if (seconds % 60).any() or seconds.max() > _YEAR_2100_S:
        return None
    return seconds if np.isnan(read_times(texts).local_s).any() else None  # 2030013120 is a date and an hour


def iso_texts(times: Times) -> list[str]:
    """The times as 2030-01-31 13:00+01:00, with seconds and offsets where they have them."""
    moments = np.round(times.local_s).astype(np.int64).astype("datetime64[s]")
    texts = np.datetime_as_string(moments, "s" if (moments.astype(np.int64) % 60).any() else "m").tolist()
    offsets = {seconds: offset_text(seconds) for seconds in np.unique(times.offset_s[~np.isnan(times.offset_s)])}
    pairs = zip(texts, times.offset_s.tolist(), strict=True)
    return [text.replace("T", " ") + offsets.get(seconds, "") for text, seconds in pairs]


def offset_text(offset_s: float) -> str:
    hours, minutes = divmod(round(abs(offset_s) / 60), 60)
    return f"{'-' if offset_s < 0 else '+'}{hours:02}:{minutes:02}"


def read_times(texts: Sequence[str], day_comes_first: bool | None = None) -> Times:
    # Years of hours have few distinct dates and fewer clock times, so each is worked out once.
    dates: dict[str, int] = {}
    clocks: dict[str, int] = {"": 0}
    date_of, clock_of = [], []
    for text in map(_spelt_out, texts):
        found = _CLOCK.search(text) if len(text) < 80 else None
        cut = found.start() if found else len(text)
        date_of.append(dates.setdefault(text[:cut], len(dates)))
        clock_of.append(clocks.setdefault(text[cut:], len(clocks)))
    day_first, month_first = np.array([_days(text) for text in dates]).reshape(-1, 2)[date_of].T
    clock_s, offset_s = np.array([_clock(text) for text in clocks])[clock_of].T
    for_day, for_month = np.isnan(month_first).sum(), np.isnan(day_first).sum()
    if day_comes_first is not None:
        for_day, for_month = day_comes_first, not day_comes_first
    days = day_first if for_day >= for_month else month_first
    ambiguous = (np.abs(day_first - month_first) > 0) & (for_day == for_month)
    local_s = days * DAY_S + np.where(np.array(clock_of) == 0, 0.0, clock_s)
    return Times(local_s, offset_s, clock_s, ambiguous)


def why_not_a_time(text: str, ambiguous: bool) -> str:
    if ambiguous:
        return "is ambiguous: nothing shows if the day or the month comes first; write dates as 2024-01-31"
    if re.match(r"\d\d?-\d\d?-\d\d\b", text):
        return "is ambiguous: the year could be first or last; write dates as 2024-01-31"
    return "is not a date, or is not written like the others; write times as 2024-01-31 13:00, with or without +01:00"


def _spelt_out(text: str) -> str:
    """Rewrite in ISO form a time of digits only: 2024013113, or the 45322.5417 of a cell that lost its format."""
    if _SERIAL.fullmatch(text):
        minutes = round(float(text.replace(",", ".")) * 1440)
        moment = datetime.datetime(1899, 12, 30) + datetime.timedelta(minutes=minutes)
        return moment.date().isoformat() if text.isdecimal() else moment.isoformat()
    return f"{text[:8]}T{text[8:]}" if len(text) in (10, 12, 14) and text.isdecimal() else text


def _days(text: str) -> tuple[float, float]:
    """Days from 1970 if the day comes before the month, and if it comes after; the same where the text shows which."""
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|[年月日]", " ", _WEEKDAY.sub("", text[:80]).lower()).strip()
    parts = [text[:4], text[4:6], text[6:]] if re.fullmatch(r"\d{8}", text) else re.findall(r"\d+|[^\d\s,./-]+", text)
    numbers = [part for part in parts if part.isdecimal()]
    months = [_MONTH[part] for part in parts if part in _MONTH]
    if len(parts) != 3 or len(numbers) + len(months) != 3 or len(months) > 1:
        return np.nan, np.nan
    year_first = len(parts[0]) == 4 and parts[0].isdecimal()
    if months:
        year, day = numbers if year_first else numbers[::-1]
        return (_day(year, months[0], day),) * 2
    if year_first:
        return (_day(parts[0], int(parts[1]), parts[2]),) * 2
    if len(parts[2]) == 2 and "-" in text:
        return np.nan, np.nan
    day_first = _day(parts[2], int(parts[1]), parts[0])
    # Those who write dates with points put the day first.
    return day_first, day_first if "." in text else _day(parts[2], int(parts[0]), parts[1])


def _day(year: str, month: int, day: str) -> float:
    if len(year) not in (2, 4):
        return np.nan
    century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
    try:
        return datetime.date(century + int(year), month, int(day)).toordinal() - _EPOCH
    except (ValueError, OverflowError):
        return np.nan


def _clock(text: str) -> tuple[float, float]:
    """Seconds since midnight, and the offset from UTC."""
    found = _CLOCK.search("0" + text)
    if not found:
        return np.nan, np.nan
    clock, zone = found["clock"].lower(), found["zone"]
    fields = re.findall(r"\d\d?(?:[.,]\d+)?", clock)
    hour, minute, second = (float(part.replace(",", ".")) for part in [*fields, "0", "0"][:3])
    if "m" in clock:
        hour = hour % 12 + 12 * ("p" in clock) if 1 <= hour <= 12 else np.nan
    seconds = hour * 3600 + minute * 60 + round(second)
    offset = np.nan if zone is None else 0.0
    if zone and (shift := re.search(r"([+-])(\d\d?):?(\d\d)?$", zone)):
        offset = float(shift[1] + "1") * (int(shift[2]) * 3600 + int(shift[3] or 0) * 60)
    valid = minute < 60 and second < 60 and seconds <= DAY_S and not abs(offset) > 18 * 3600
    return seconds if valid else np.nan, offset
