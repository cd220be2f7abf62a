"""The page of a sweep: the risk against the settings that were varied."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from gridrisk.pipeline.report.charts import MOST_CURVES, Bars, Curve, Plot, largest
from gridrisk.pipeline.report.metrics import LEADING, heading, title, unit_name
from gridrisk.pipeline.report.page import Card, Page, PageSection, PageTable
from gridrisk.pipeline.report.stored import MetricSeries, Stored, estimate_in, floats, where
from gridrisk.pipeline.report.topics import record
from gridrisk.pipeline.report.topics.answer import joint_verdict, period_covered, trust, unlike_periods
from gridrisk.pipeline.report.topics.where import whiskers
from gridrisk.pipeline.report.wording import Figure, figure, is_unseen, roughly
from gridrisk.pipeline.results.reader import read_table
from gridrisk.pipeline.results.tables import ESTIMATE_COLUMNS
from gridrisk.pipeline.spelling import counted
from gridrisk.pipeline.statistics.estimates import Estimate

_MOST_ROWS, _MOST_BARS = 200, 24
_UNITS = (("_mw", "MW"), ("scale", "per unit"), ("uncertainty", "per unit"), ("_h", "h"))


def sweep_page(sweep: Stored) -> Page:
    table, points = read_table(sweep.folder, "sweep"), sweep.record["points"]
    runs, settings = sweep.points, [point["settings"] for point in points]
    whole = np.array([run.whole for run in runs])[table["point"].to_numpy() - 1]
    system = table.filter(table["scope"].to_numpy() == whole)
    outcomes = [_outcome(rows, len(points)) for m in LEADING if (rows := where(system, metric=m)).num_rows][:3]
    verdict, is_sound = joint_verdict(runs, "point")
    plots = [Card(title(o.metric), _picture(settings, o), whiskers(o.estimate)) for o in outcomes[:2]]
    by_area = _by_area(table, settings, outcomes[0]) if outcomes else None
    listing = _listing(points, outcomes, runs, _differences(system, outcomes[0], len(points)) if outcomes else None)
    sampled = any((outcome.estimate.std_error > 0).any() for outcome in outcomes)
    answer, ends = _answer(settings, outcomes[0]) if outcomes else ("The sweep is complete.", "")
    unlike = unlike_periods(runs)
    ends += "" if unlike else f" Totals are {period_covered(runs[0])}."
    shared = [part for part in record.subject(runs[0]) if all(part in record.subject(run) for run in runs)]
    return Page(
        name=record.case_name(runs[0]),
        subject=[f"Sweep of {counted(len(points), 'point')}", *shared],
        answer=answer,
        basis=ends + " Every ± is one standard error. Points that share a seed have related errors." * sampled,
        verdict=verdict,
        is_sound=is_sound,
        warnings=[*unlike, *sweep.warnings],
        sections=[
            PageSection("How the risk moves", "", [*plots, by_area]),
            PageSection("Every point", "Each has a report of its own in its folder.", [listing]),
            replace(record.studied(runs[0], with_work=False), lead="At the first point."),
        ],
        footer=record.footer(sweep),
    )


def _outcome(rows: pa.Table, points: int) -> MetricSeries:
    """One metric at every point, in order and without names; NaN at a point that lacks it."""
    parts, found = np.full((len(ESTIMATE_COLUMNS), points), np.nan), estimate_in(rows)
    parts[:, floats(rows, "point").astype(np.int64) - 1] = [getattr(found, part) for part in ESTIMATE_COLUMNS]
    return MetricSeries(rows["metric"][0].as_py(), rows["unit"][0].as_py(), [], Estimate(*parts))


def _differences(system: pa.Table, main: MetricSeries, points: int) -> Estimate | None:
    """From the first point, at every point. A sweep of release 0.1.0 has none."""
    if "difference" not in system.column_names:
        return None
    rows, parts = where(system, metric=main.metric), np.full((2, points), np.nan)
    parts[:, floats(rows, "point").astype(np.int64) - 1] = (
        floats(rows, "difference"),
        floats(rows, "difference_std_error"),
    )
    return Estimate.of(*parts)


def _label(settings: dict[str, Any]) -> str:
    return ", ".join(f"{key} = {record.setting_text(key, value)}" for key, value in settings.items())


def _answer(settings: list[dict[str, Any]], outcome: MetricSeries) -> tuple[str, str]:
    """The range of the risk, and where its ends are."""
    estimate, name = outcome.estimate, title(outcome.metric)
    low, high = int(np.nanargmin(estimate.value)), int(np.nanargmax(estimate.value))

    def amount(i: int) -> str:
        return "none seen" if is_unseen(estimate[i]) else f"{roughly(estimate[i])} {unit_name(outcome.unit)}".rstrip()

    if is_unseen(estimate[high]):
        return "No loss of load was found at any point.", ""
    if estimate.value[low] == estimate.value[high]:
        return f"{name} is {amount(low)} at every point{' that has it' * bool(np.isnan(estimate.value).any())}.", ""
    ends = f"It is lowest at {_label(settings[low])}, and highest at {_label(settings[high])}."
    return f"{name} ranges from {amount(low)} to {amount(high)}.", ends


def _axis(settings: list[dict[str, Any]]) -> tuple[str, str] | None:
    """The numeric key with the most values, and its title."""
    numeric = [key for key in settings[0] if all(type(point[key]) in (int, float) for point in settings)]
    key = max(numeric, key=lambda key: len({point[key] for point in settings}), default=None)
    if key is None:
        return None
    unit = next((unit for ending, unit in _UNITS if any(part.endswith(ending) for part in key.split(".")[:2])), "")
    return key, f"{key} ({unit})" if unit else key


def _curve(name: str, key: str, settings: list[dict[str, Any]], points: list[int], estimate: Estimate) -> Curve:
    points = sorted(points, key=lambda i: settings[i][key])
    return Curve(name, np.array([settings[i][key] for i in points], float), estimate[points], dots=True)


def _picture(settings: list[dict[str, Any]], outcome: MetricSeries) -> Plot | Bars | None:
    measure, estimate = heading(outcome.metric, outcome.unit), outcome.estimate
    if axis := _axis(settings):
        groups: dict[str, list[int]] = defaultdict(list)
        for i, point in enumerate(settings):
            groups[_label({key: value for key, value in point.items() if key != axis[0]})].append(i)
        if len(groups) <= min(MOST_CURVES, len(settings) - 1):
            curves = [_curve(name, axis[0], settings, points, estimate) for name, points in groups.items()]
            return Plot.of(axis[1], measure, curves, log_y=True)
    if len(settings) <= _MOST_BARS:
        names = [", ".join(record.setting_text(*pair) for pair in point.items()) for point in settings]
        return Bars.of((", ".join(settings[0]), measure), names, estimate)
    shown = np.unique(np.linspace(0, len(settings) - 1, 400).astype(np.int64))
    along = np.array([settings[i][axis[0]] if axis else i + 1 for i in shown], float)
    cloud = Curve("", along, estimate[shown], True, False, [_label(settings[i]) for i in shown])
    return Plot.of(axis[1] if axis else "Point (number)", measure, [cloud], log_y=True)


def _by_area(table: pa.Table, settings: list[dict[str, Any]], main: MetricSeries) -> Card | None:
    rows, axis = where(table, scope="area", metric=main.metric), _axis(settings)
    totals = rows.group_by("name", use_threads=False).aggregate([("value", "sum")])
    if axis is None or len(settings[0]) > 1 or len(settings) < 2 or totals.num_rows < 2:
        return None
    names, every = totals["name"].take(largest(floats(totals, "value_sum"), MOST_CURVES)), list(range(len(settings)))
    curves = [
        _curve(name, axis[0], settings, every, _outcome(where(rows, name=name), len(settings)).estimate)
        for name in names.to_pylist()
    ]
    plot = Plot.of(axis[1], heading(main.metric, main.unit), curves, log_y=True) if curves else None
    return Card("By area", plot, f"The worst {len(curves)} of {totals.num_rows:,}." * (len(curves) < totals.num_rows))


def _listing(
    points: list[dict[str, Any]], outcomes: list[MetricSeries], runs: list[Stored], change: Estimate | None
) -> Card:
    headings = ["Folder", *points[0]["settings"], *(heading(o.metric, o.unit) for o in outcomes), ""]
    if change is not None:
        headings.insert(-1, f"{heading(outcomes[0].metric, outcomes[0].unit)}, less the first")
    rows: list[list[str | Figure]] = []
    for i, point in enumerate(points[:_MOST_ROWS]):
        folder = point["folder"].replace("-", "\N{NON-BREAKING HYPHEN}")
        settings = [record.setting_text(*pair) for pair in point["settings"].items()]
        verdict, is_sound, _ = trust(runs[i])
        rows.append([folder, *settings, *(figure(o.estimate[i]) for o in outcomes), verdict.lower() * (not is_sound)])
        if change is not None:
            rows[-1].insert(-1, figure(change[i]) if i else "")
    note = f"The first {len(rows)} of {len(points):,}; `gridrisk export` gives them all." * (len(rows) < len(points))
    return Card("System figures", PageTable(headings, rows), note, wide=True)
