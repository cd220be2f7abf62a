"""When the risk falls: by month and hour where periods have dates, else by week or by period."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from gridrisk.pipeline.arrays import Floats, Ints
from gridrisk.pipeline.report.charts import Bars, Cell, ColumnChart, Heatmap
from gridrisk.pipeline.report.metrics import heading
from gridrisk.pipeline.report.page import Card, PageSection
from gridrisk.pipeline.report.scales import Scale
from gridrisk.pipeline.report.stored import Stored, estimate_in, floats, year_weights
from gridrisk.pipeline.report.topics.where import UNRELIABLE_ERROR, whiskers
from gridrisk.pipeline.report.wording import is_unseen, number, percent
from gridrisk.pipeline.statistics.estimates import Estimate

_FEW_PERIODS = 14
_MOST_COLUMNS = 53
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")


@dataclass(frozen=True)
class _Grouping:
    noun: str
    title: str
    names: Sequence[str]
    of_period: Ints


def when(run: Stored) -> PageSection | None:
    periods = run.table("periods")
    if periods is None or periods.num_rows < 2:
        return None
    metric, unit = ("lolp", "1") if run.kind_of_periods == "daily-peak" else ("eens", "MWh")
    title = "When" + " (heuristic)" * run.is_heuristic
    risk, name = estimate_in(periods, metric), "EENS" if metric == "eens" else "LOLE"
    if not risk.value.sum() > 0:
        return None
    if periods.num_rows <= _FEW_PERIODS:
        (years, year_of), chance = _years(periods), estimate_in(periods, "lolp")
        labels = [f"{years[y]} {text}".lstrip() for y, text in zip(year_of, periods["label"].to_pylist(), strict=True)]
        bars = Bars.of(("Period", heading("lolp", "1")), labels, chance)
        cards = [Card("Chance of losing load", bars, whiskers(chance))]
        if metric == "eens":
            bars = Bars.of(("Period", heading(metric, unit)), labels, risk)
            cards.append(Card("Energy not served", bars, whiskers(risk)))
        return PageSection(title, "Each figure is given that its weather year comes." * (len(years) > 1), cards)
    note = "Sampled: each part is less certain than the total." if (risk.std_error > 0).any() else ""
    if not note and risk.upper.sum() > 1.01 * risk.lower.sum():
        note = "Shares of the risk that was found; the bounds allow others."
    if not periods["timestamp"].null_count and floats(periods, "duration_h").max() > 24:
        note = f"{note} A long period counts where it starts.".lstrip()
    risk = risk.scaled(year_weights(periods))
    (main, *others), hour = _groupings(periods)
    cards = [
        Card(f"Risk by {by.noun}", _columns(by, risk, name), note + _few_samples_note(by.of_period, risk))
        for by in (main, *others)
    ]
    if hour is not None:
        doubt = note + _few_samples_note(hour.of_period * len(main.names) + main.of_period, risk)
        cards.insert(1, Card(f"Risk by {main.noun} and hour", _heatmap(main, hour, risk, name), doubt))
    if "weather_year" in periods.column_names:
        cards.append(_weather_years(periods, risk, name, note))
    return PageSection(title, _concentration(periods, risk.value, name), cards)


def _few_samples_note(group: Ints, risk: Estimate) -> str:
    """A note if the largest group's error is high, even with its periods taken as independent, which lowers it."""
    total = np.bincount(group, risk.value)
    error = np.sqrt(np.bincount(group, np.where(risk.value > 0, risk.std_error, 0) ** 2))
    is_unreliable = error[total.argmax()] > UNRELIABLE_ERROR * total.max()
    return " The largest rests on few samples, and may be luck." if is_unreliable else ""


def _groupings(periods: pa.Table) -> tuple[list[_Grouping], _Grouping | None]:
    """The groupings of periods along the calendar, and that by hour of the day if periods are that short."""
    duration_h = floats(periods, "duration_h")
    year_of = _years(periods)[1]
    hours = [f"{hour:02}:00" for hour in range(24)]
    if not periods["timestamp"].null_count:
        time = periods["timestamp"].to_numpy()
        year, month = np.divmod(time.astype("datetime64[M]").astype(np.int64), 12)
        found = [_Grouping("month", "Month", _MONTHS, month)]
        if np.ptp(time) < np.timedelta64(_MOST_COLUMNS - 1, "D"):
            found = [_days(time.astype("datetime64[D]"))]
        elif np.ptp(time) > np.timedelta64(366, "D") and not year_of.any():
            found.append(_runs("year", "Year", year - year.min(), 1970 + int(year.min())))
        hour = _Grouping("hour", "Hour of the day", hours, time.astype("datetime64[h]").astype(np.int64) % 24)
        return found, hour if duration_h.max() <= 1 else None
    place = np.arange(len(year_of)) - np.searchsorted(year_of, year_of)  # within its weather year
    start_h = (place * duration_h[0] + 1e-6).astype(np.int64)
    if np.ptp(duration_h) > 0 or duration_h[0] > 24 or start_h.max() < 48:
        return [_runs("period", "Period, in the order of the load table", place)], None
    noun, length_h = ("day", 24) if start_h.max() < 24 * _MOST_COLUMNS else ("week", 168)
    along = _runs(noun, f"{noun.capitalize()}, counted from the first period", start_h // length_h)
    hour = _Grouping("hour", "Hour of the day, if the first period starts at midnight", hours, start_h % 24)
    return [along], hour if duration_h[0] <= 1 else None


def _years(periods: pa.Table) -> tuple[list[str], Ints]:
    if "weather_year" not in periods.column_names:
        return [""], np.zeros(periods.num_rows, np.int64)
    coded = periods["weather_year"].combine_chunks().dictionary_encode()
    return coded.dictionary.to_pylist(), coded.indices.to_numpy().astype(np.int64)


def _weather_years(periods: pa.Table, risk: Estimate, name: str, note: str) -> Card:
    names, year_of = _years(periods)
    share = 100 * np.bincount(year_of, risk.value) / risk.value.sum()
    bars = Bars.top(("Weather year", f"Share of {name} (%)"), names, Estimate.of([float(f"{s:.2g}") for s in share]))
    return Card("Risk by weather year", bars, f"Of {len(names):,}, each weighted by its probability. {note}")


def _days(day: np.ndarray) -> _Grouping:
    days = np.arange(day.min(), day.max() + 1).tolist()
    names = [f"{date.day} {_MONTHS[date.month - 1]}" for date in days]
    return _Grouping("day", "Day", names, (day - day.min()).astype(np.int64))


def _runs(noun: str, title: str, place: Ints, first: int = 1) -> _Grouping:
    """A grouping by consecutive numbers, with several to a column where there are too many."""
    count = int(place.max()) + 1
    size = -(-count // _MOST_COLUMNS)
    names = [str(first + start) for start in range(0, count, size)]
    return _Grouping(noun, title + (f"; {size:,} to a column" if size > 1 else ""), names, place // size)


def _cells(group: Ints, count: int, risk: Estimate) -> tuple[Floats, list[tuple[str, bool]]]:
    """Each group's percentage of the risk, which is NaN if it has no period; its text, and whether it went unseen."""
    share = 100 * np.bincount(group, risk.value, count) / risk.value.sum()
    unseen = (share == 0) & (np.bincount(group, is_unseen(risk), count) > 0)
    share[np.bincount(group, minlength=count) == 0] = np.nan
    texts = ["not studied" if np.isnan(part) else f"{number(part, 2)}%" for part in share]
    return share, [("none seen" if none else text, bool(none)) for text, none in zip(texts, unseen, strict=True)]


def _columns(by: _Grouping, risk: Estimate, name: str) -> ColumnChart:
    share, texts = _cells(by.of_period, len(by.names), risk)
    scale = Scale.over(f"Share of {name} (%)", share, zero=True)
    heights = scale.place(np.nan_to_num(share)).tolist()
    return ColumnChart(by.title, scale, by.names, [Cell(up, *text) for up, text in zip(heights, texts, strict=True)])


def _heatmap(by: _Grouping, hour: _Grouping, risk: Estimate, name: str) -> Heatmap:
    width = len(by.names)
    share, texts = _cells(hour.of_period * width + by.of_period, 24 * width, risk)
    most = float(np.nanmax(share))
    heat = [None if np.isnan(part) else float(np.sqrt(max(part, 0) / most)) for part in share]
    cells = [Cell(part, *text) for part, text in zip(heat, texts, strict=True)]
    rows = [cells[start : start + width] for start in range(0, len(cells), width)]
    legend = f"Share of {name}, square-root scale", f"{number(most, 2)}%"
    return Heatmap(hour.title, by.title, hour.names, by.names, rows, legend)


def _concentration(periods: pa.Table, risk: Floats, name: str) -> str:
    """How much risk the highest loads carry. Ranking periods by their sampled risk instead would overstate it."""
    load_mw, duration_h = floats(periods, "load_mw"), floats(periods, "duration_h") * year_weights(periods)
    order = np.argsort(-load_mw, kind="stable")
    high = load_mw >= load_mw[order[np.searchsorted(risk[order].cumsum(), 0.8 * risk.sum())]]
    if high.all():
        return ""
    share, time = percent(risk[high].sum() / risk.sum()), percent(duration_h[high].sum() / duration_h.sum())
    return f"Loads of {number(load_mw[high].min())} MW and more come {time} of the time, and carry {share} of {name}."
