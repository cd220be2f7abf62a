"""The page of a comparison: two runs side by side, and which differences are beyond their errors."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridrisk.pipeline.report.charts import Bars, largest
from gridrisk.pipeline.report.metrics import LEADING, heading, short_name, title, unit_name
from gridrisk.pipeline.report.page import Card, Page, PageSection, PageTable
from gridrisk.pipeline.report.stored import Stored, estimate_in, file_name, where
from gridrisk.pipeline.report.topics import answer, record
from gridrisk.pipeline.report.topics.where import PLURAL, whiskers
from gridrisk.pipeline.report.wording import Figure, figure, is_unseen, number, roughly
from gridrisk.pipeline.results.reader import read_table
from gridrisk.pipeline.statistics.estimates import Estimate

BY_PLACE = (*LEADING, "overload_probability")
_SIDES = ("First", "Second")


def cautions(runs: list[Stored]) -> list[str]:
    """What makes a comparison unfair, and each run's own warnings."""
    found = answer.unlike_periods(runs)
    for side, run in zip(_SIDES, runs, strict=True):
        missed = [] if run.record["target_met"] else ["its target was not met."]
        found += [f"{side} run: {text}" for text in (*missed, *run.warnings)]
    return found


def comparison_page(comparison: Stored) -> Page:
    table = read_table(comparison.folder, "comparison")
    runs = [Stored.open(comparison.record[side.lower()]) for side in _SIDES]
    system = system_rows(table, runs)
    main = [metric for metric in LEADING if metric in system["metric"].to_pylist()]
    verdict, is_sound = answer.joint_verdict(runs, "run")
    sampled = bool((estimate_in(table, "difference").std_error > 0).any())
    basis = "A difference is the second run's figure less the first's."
    basis += "" if answer.unlike_periods(runs) else f" Totals are {answer.period_covered(runs[0])}."
    folders = [f"{side.lower()}: {file_name(run.folder.url)}" for side, run in zip(_SIDES, runs, strict=True)]
    return Page(
        name=" and ".join(dict.fromkeys(map(record.case_name, runs))),
        subject=["Comparison", *folders],
        answer=_answer(where(system, metric=main[0]), runs) if main else "The runs share no figure of the system.",
        basis=basis + " Every ± is one standard error." * sampled,
        verdict=verdict,
        is_sound=is_sound,
        warnings=comparison.warnings,
        sections=[
            PageSection(f"The {runs[0].whole}", "", [*(_pair(runs, m) for m in main[:2]), _side_by_side(system, runs)]),
            PageSection("Where it changes", "", [_changes(table, scope) for scope in ("area", "bus", "branch")]),
            PageSection("What was studied", "", [_differences(runs)]),
        ],
        footer=record.footer(comparison),
    )


def system_rows(table: pa.Table, runs: list[Stored]) -> pa.Table:
    """The rows of the system, or of the one area that both runs are about."""
    rows = where(table, scope=runs[0].whole if runs[0].whole == runs[1].whole else "system")
    is_shown = [any(run.is_informative(metric) for run in runs) for metric in rows["metric"].to_pylist()]
    return rows.filter(pa.array(is_shown, pa.bool_()))


def _both(runs: list[Stored], metric: str) -> Estimate:
    """A system metric in both runs, read from the runs themselves, which also have the bounds."""
    found = [run.system(metric) or Estimate.of(np.nan) for run in runs]
    return Estimate.of(*np.array([[e.value, e.std_error, e.lower, e.upper, e.events] for e in found]).T)


def _answer(rows: pa.Table, runs: list[Stored]) -> str:
    row = rows.to_pylist()[0]
    name, both, unit = title(row["metric"]), _both(runs, row["metric"]), unit_name(row["unit"])
    if row["verdict"] == "same":
        return f"{name} is the same in both runs."
    if row["verdict"] not in ("higher", "lower"):
        return f"{name} does not differ by more than the runs' errors."
    first, second = ("none seen" if is_unseen(both[i]) else f"{roughly(both[i])} {unit}".rstrip() for i in range(2))
    if first == second:
        first, second = (f"{figure(both[i], 6)} {unit}".rstrip() for i in range(2))
    return f"{name} is {row['verdict']} in the second run: {second}, against {first}."


def _pair(runs: list[Stored], metric: str) -> Card | None:
    if (series := runs[0].series(runs[0].whole, metric)) is None:
        return None
    both = _both(runs, metric)
    return Card(title(metric), Bars.of(("Run", heading(metric, series.unit)), _SIDES, both), whiskers(both))


def difference(row: dict[str, Any], first: Estimate, second: Estimate) -> Figure:
    """The difference in a row of comparison.parquet, with bounds if the two figures have only bounds."""
    value, error = row["difference"], row["difference_std_error"]
    ends = np.array([second.lower - first.upper, second.upper - first.lower])
    rounding = 1e-9 * (abs(float(first)) + abs(float(second)))
    low, high = np.where(np.abs(ends) <= rounding, 0.0, ends).tolist()
    if error == 0 and high - low > max(rounding, 1e-4 * abs(value)):
        return Figure(number(value, 3), "", f"{number(low, 3, ROUND_FLOOR)} to {number(high, 3, ROUND_CEILING)}")
    if row["verdict"] == "same":
        return Figure("0")
    is_exact = error == 0 and math.isfinite(high - low)
    # A difference of 0 is not a figure that went unseen.
    return figure(Estimate.exact(value) if is_exact else Estimate.of(value, error, events=1))


def _side_by_side(system: pa.Table, runs: list[Stored]) -> Card | None:
    rows: list[list[str | Figure]] = []
    for row in system.to_pylist():
        both = _both(runs, row["metric"])
        figures = figure(both[0]), figure(both[1]), difference(row, both[0], both[1])
        rows.append([short_name(row["metric"]), unit_name(row["unit"]), *figures, row["verdict"]])
    headings = "Index", "Unit", *_SIDES, "Difference", "The second is"
    return Card("Side by side", PageTable(headings, rows), wide=True) if rows else None


def _changes(table: pa.Table, scope: str) -> Card | None:
    rows = next((found for metric in BY_PLACE if (found := where(table, scope=scope, metric=metric)).num_rows), None)
    if rows is None or rows.num_rows < 2:
        return None
    clear = rows.filter(pc.is_in(rows["verdict"], pa.array(["higher", "lower"])))
    change, plural = estimate_in(clear, "difference"), PLURAL[scope]
    if not len(order := largest(np.abs(change.value))):
        return Card(plural.capitalize(), f"None of the {rows.num_rows:,} changes by more than its error.")
    measure = heading(rows["metric"][0].as_py(), rows["unit"][0].as_py())
    bars = Bars.of((scope.capitalize(), f"Change in {measure}"), clear["name"].take(order).to_pylist(), change[order])
    note = f"The change is beyond its error in {clear.num_rows:,} of {rows.num_rows:,} {plural}. {whiskers(change)}"
    return Card(plural.capitalize(), bars, note)


def _differences(runs: list[Stored]) -> Card:
    facts = [run.record["case"] | dict(record.settings(run.study)) | {"network": run.record["network"]} for run in runs]
    keys = [key for key in facts[0] | facts[1] if key != "Study" and facts[0].get(key) != facts[1].get(key)]
    rows = [[key, *(side.get(key, "not set") for side in facts)] for key in keys[:60]]
    rows.append(["Run", *(run.record["run_id"] for run in runs)])
    is_same = runs[0].record["inputs_hash"] == runs[1].record["inputs_hash"]
    note = "The inputs are the same." if is_same else "The cases' own tables may differ too."
    return Card("What differs between the runs", PageTable(("", *_SIDES), rows), note, wide=True)
