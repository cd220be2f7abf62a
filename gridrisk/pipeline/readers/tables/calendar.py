"""The calendar: components that enter service, retire, go on maintenance or are re-rated."""

from collections import Counter
from dataclasses import replace

import numpy as np

from gridrisk.pipeline.arrays import Bools, Floats, Ints
from gridrisk.pipeline.case.model import Calendar
from gridrisk.pipeline.case.periods import calendar_of
from gridrisk.pipeline.files import refusal
from gridrisk.pipeline.readers.cells.times import DAY_S, read_times, why_not_a_time
from gridrisk.pipeline.readers.tables.grid import GridTables
from gridrisk.pipeline.readers.tables.rows import Rows
from gridrisk.pipeline.readers.tables.timeline import PeriodOrder
from gridrisk.pipeline.spelling import quoted

EVENTS = ("in-service", "retire", "maintenance", "rerate")
_IN_SERVICE, _RETIRE, _MAINTENANCE, _RERATE = range(len(EVENTS))
MAX_FACTORS = 50_000_000
"""Sub-periods times the components that the calendar names."""


def read_calendar(rows: Rows, grid: GridTables, timeline: PeriodOrder | None) -> Calendar | None:
    """The calendar; None if it changes nothing. Without a timeline (a faulty load table), times go unchecked."""
    component, event = grid.components(rows, "component"), rows.keyword("event", EVENTS)
    factor = _factors(rows, event, grid.nominal_mw[component])
    once = (event == _IN_SERVICE) | (event == _RETIRE)
    rows.refuse(once & rows.given("end"), "end", lambda i: f"{EVENTS[event[i]]} has only a start; leave the end blank")
    rows.refuse((event == _MAINTENANCE) & ~rows.given("end"), "end", "maintenance needs an end")
    names = rows.text["component"]
    keys = [(name, kind) if single else None for name, kind, single in zip(names, event, once, strict=True)]
    rows.refuse_repeats(keys, "event", lambda i: f"the event {EVENTS[event[i]]} of {quoted(names[i])}")
    if timeline is None or not len(rows):
        return None
    years = timeline.by_year()
    if len(years) > 1 and timeline.start_s is not None:
        axes = [_axis(year) for year in years]
        if max(axis[0] for axis in axes) > min(axis[-1] for axis in axes):
            cause = "a calendar holds in every weather year, so the load table must give them all the same dates"
            raise refusal(cause, rows.table.file)
    spans = [_periods(rows, component, event, year) for year in years]
    if rows.faults.errors:
        return None
    begin = timeline.years.start[:-1] if timeline.years else [0]
    first, last = np.concatenate([span + at for span, at in zip(spans, begin, strict=True)], axis=1)
    idle = (first == last).reshape(len(years), -1).all(axis=0)
    rows.warn(~once & idle, "start", "no period of the load table starts during this event")
    _warn_of_lost_uprates(rows, (event == _RERATE) & ~rows.given("end"), component, spans[0][0], factor)
    component, factor = np.tile(component, len(years)), np.tile(factor, len(years))
    return _epochs(rows.table.file, len(timeline.label), component, first, last, factor)


def _warn_of_lost_uprates(rows: Rows, lasting: Bools, component: Ints, first: Ints, factor: Floats) -> None:
    """Warn where a rerate without an end hides a later, higher one, since the least capacity holds."""
    least: dict[int, int] = {}
    hidden_by = np.full(len(rows), -1)
    for i in sorted(np.flatnonzero(lasting).tolist(), key=lambda i: (first[i], factor[i])):
        if factor[least.setdefault(component[i], i)] < factor[i]:
            hidden_by[i] = least[component[i]]
        else:
            least[component[i]] = i
    cause = "this has no effect, as the lower rerate in row {} still holds; give that an end"
    rows.warn(hidden_by >= 0, "capacity_mw", lambda i: cause.format(rows.row[hidden_by[i]]))


def _periods(rows: Rows, component: Ints, event: Ints, timeline: PeriodOrder) -> Ints:
    """The first period in which each event changes a capacity, and the one after its last."""
    start, stop = _spans(rows, timeline)
    entry = {component[i]: i for i in np.flatnonzero((event == _IN_SERVICE) & ~rows.bad)}
    entered = np.array([start[entry[c]] if c in entry else -np.inf for c in component])
    early = (event == _RETIRE) & (start <= entered) & ~rows.bad
    cause = "it retires before it enters service in row {}; use maintenance"
    rows.refuse(early, "start", lambda i: cause.format(rows.row[entry[component[i]]]))
    first, last = (np.searchsorted(_axis(timeline), moment) for moment in (start, stop))
    return np.stack([np.where(event == _IN_SERVICE, 0, first), np.where(event == _IN_SERVICE, first, last)])


def _factors(rows: Rows, event: Ints, nominal_mw: Floats) -> Floats:
    rerate, given, names = event == _RERATE, rows.given("capacity_mw"), rows.text["component"]
    rows.refuse(rerate & ~given & ~rows.bad, "capacity_mw", "a rerate needs the new capacity")
    stray = ~rerate & (event >= 0) & (rows.number["capacity_mw"] > 0)
    rows.refuse(stray, "capacity_mw", lambda i: f"only a rerate has a capacity; {EVENTS[event[i]]} is all or nothing")
    fixed = rerate & (np.isinf(nominal_mw) | (nominal_mw == 0))
    why = np.where(nominal_mw, "unlimited", "rated 0")
    rows.refuse(fixed, "component", lambda i: f"{quoted(names[i])} is {why[i]}, so it cannot be re-rated")
    return np.divide(rows.number["capacity_mw"], nominal_mw, out=np.zeros(len(rows)), where=rerate & ~rows.bad)


def _axis(timeline: PeriodOrder) -> Floats:
    """Where each period starts: in seconds where there are times, else by its number."""
    return np.arange(len(timeline.label), dtype=np.float64) if timeline.moment_s is None else timeline.moment_s


def _spans(rows: Rows, timeline: PeriodOrder) -> tuple[Floats, Floats]:
    """Each event's start and stop on the timeline's axis. It holds in the periods that start in between."""
    texts = rows.text["start"] + rows.text["end"]
    is_end = np.arange(len(texts)) >= len(rows)
    moment = _by_label(rows, texts, timeline) if timeline.start_s is None else _by_time(rows, texts, timeline)
    start, stop = moment[~is_end], np.where(rows.given("end"), moment[is_end], np.inf)
    rows.refuse(stop <= start, "end", lambda i: f"{quoted(rows.text['end'][i])} is before the start")
    return start, stop


def _refuse_bounds(rows: Rows, texts: list[str], where: Bools, why: list[str]) -> None:
    """Refuse the marked starts and ends. `texts`, `where` and `why` have the starts followed by the ends."""
    for column, at in (("start", 0), ("end", len(rows))):
        causes = [f"{quoted(text)} {reason}" for text, reason in zip(texts[at:], why[at:], strict=True)]
        rows.refuse(where[at : at + len(rows)] & rows.given(column), column, causes.__getitem__)


def _by_label(rows: Rows, texts: list[str], timeline: PeriodOrder) -> Floats:
    count, period = Counter(timeline.label), {label: t for t, label in enumerate(timeline.label)}
    span = f"{quoted(timeline.label[0])} to {quoted(timeline.label[-1])}"
    unknown = f"is not a period of the load table, whose labels run from {span}"
    why = ["labels more than one period of the load table" if count[text] else unknown for text in texts]
    moment = np.array([period[text] if count[text] == 1 else np.nan for text in texts], np.float64)
    _refuse_bounds(rows, texts, np.isnan(moment), why)
    return moment + (np.arange(len(texts)) >= len(rows))


def _on_axis(local_s: Floats, timeline: PeriodOrder) -> Floats:
    """Local times on the timeline's axis. Each takes its period's offset; one that the clock skips moves forward."""
    if timeline.start_s is None or timeline.offset_s is None:
        return local_s
    period = np.searchsorted(np.maximum.accumulate(timeline.start_s), local_s - 0.5)
    next_s, next_local_s = (np.r_[start_s, np.inf][period] for start_s in (_axis(timeline), timeline.start_s))
    within_s = np.minimum(local_s - timeline.offset_s[(period - 1).clip(min=0)], next_s)
    return np.where(next_local_s - local_s < 0.5, next_s, within_s)


def _by_time(rows: Rows, texts: list[str], timeline: PeriodOrder) -> Floats:
    times, axis, length_s = read_times(texts), _axis(timeline), timeline.duration_h * 3600
    is_end, whole_day = np.arange(len(texts)) >= len(rows), np.isnan(times.clock_s)
    local_s = times.local_s + DAY_S * (is_end & whole_day)
    zoned = ~np.isnan(times.offset_s)
    moment = np.where(zoned, local_s - times.offset_s, _on_axis(local_s, timeline))
    # A time of day that labels a period stands for that period, so at an end the period is included.
    label_s = axis + timeline.labels_end * length_s
    period = np.searchsorted(label_s, moment - 0.5).clip(max=len(axis) - 1)
    labels = ~whole_day & (np.abs(label_s[period] - moment) < 1)
    spelt = {label: t for t, label in enumerate(timeline.label)} if times.ambiguous.any() else {}
    same_text = times.ambiguous & np.array([text in spelt for text in texts])
    period[same_text] = [spelt[texts[i]] for i in np.flatnonzero(same_text)]
    moment = np.where(labels | same_text, axis[period] + is_end * length_s[period], moment)
    unread = np.isnan(times.local_s) | (times.ambiguous & ~same_text)
    why = [why_not_a_time(text, ambiguous) for text, ambiguous in zip(texts, times.ambiguous, strict=True)]
    _refuse_bounds(rows, texts, unread, why)
    stray = zoned & (timeline.offset_s is None) & ~unread
    _refuse_bounds(rows, texts, stray, ["has an offset from UTC, and the load table's times have none"] * len(texts))
    if not np.nansum(times.clock_s) and not timeline.labels_end:  # dates that a program has given a time of day
        longer = local_s[is_end] > local_s[~is_end]
        cause = "the event ends with the period that starts at 00:00; for all of that day, write the date alone"
        rows.warn((labels & (length_s[period] < DAY_S))[is_end] & longer, "end", cause)
    within = (np.searchsorted(axis, moment, "right") - 1).clip(min=0)
    inside = (moment > axis[within] + 1) & (moment < axis[within] + length_s[within] - 1) & (length_s[within] > 3600)
    for column, part in (("start", ~is_end), ("end", is_end)):
        rows.warn(inside[part], column, "this is inside a period, so it takes effect when the next one starts")
    return np.where(unread, np.nan, moment)


def _epochs(file: str, periods: int, component: Ints, first: Ints, last: Ints, factor: Floats) -> Calendar | None:
    """The calendar in which event `i` sets `factor[i]` in periods `first[i]:last[i]`; None if nothing changes."""
    cuts = np.unique(np.r_[0, first, last, periods])
    named, column = np.unique(component, return_inverse=True)
    if (len(cuts) - 1) * len(named) > MAX_FACTORS:
        size = f"{len(cuts) - 1:,} sub-periods of {len(named):,} components"
        raise refusal(f"the calendar makes {size}, and their product is limited to {MAX_FACTORS:,}", file)
    factors = np.full((len(cuts) - 1, len(named)), np.inf)
    lows, highs = np.searchsorted(cuts, first), np.searchsorted(cuts, last)
    for k, low, high, value in zip(column, lows, highs, factor, strict=True):
        factors[low:high, k] = np.minimum(factors[low:high, k], value)
    factors[np.isinf(factors)] = 1.0
    changes = (factors != 1).any(axis=0)
    if not changes.any():
        return None
    calendar = calendar_of(named[changes], factors[:, changes])
    return replace(calendar, epoch=np.repeat(calendar.epoch, np.diff(cuts)))
