"""The page of a comparison: two runs side by side, and which differences are beyond their errors."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridrisk.pipeline.estimates import Estimate
from gridrisk.pipeline.report.charts import Bars, largest
from gridrisk.pipeline.report.metrics import heading, symbol, title, unit_name
from gridrisk.pipeline.report.page import Card, Page, Section, Table
from gridrisk.pipeline.report.stored import Stored, estimate_in, file_name, where
from gridrisk.pipeline.report.topics import answer, record
from gridrisk.pipeline.report.topics.where import PLURAL, whiskers
from gridrisk.pipeline.report.wording import Figure, figure, is_unseen, roughly
from gridrisk.pipeline.results.reader import read_table

_MAIN = ("elcc", "efc", "exposure", "eens", "lole", "lolh", "edns", "lolp", "overload_probability")
_SIDES = ("First", "Second")


def comparison_page(comparison: Stored) -> Page:
    table = read_table(comparison.folder, "comparison")
    runs = [Stored.open(comparison.record[side.lower()]) for side in _SIDES]
    system = where(table, scope="system")
    main = [metric for metric in _MAIN if metric in system["metric"].to_pylist()]
    missed = [side for side, run in zip(_SIDES, runs, strict=True) if not run.record["target_met"]]
    warnings = [f"{side} run: its target was not met." for side in missed]
    warnings += [f"{side} run: {text}" for side, run in zip(_SIDES, runs, strict=True) for text in run.warnings]
    spans = [answer.span(run) for run in runs]
    if spans[0] != spans[1] and all(run.table("periods") for run in runs):
        warnings.insert(
            0, "The runs cover different periods: the first's totals are {}, the second's {}.".format(*spans)
        )
    sampled = bool((estimate_in(table, "difference").std_error > 0).any())
    return Page(
        name=" and ".join(dict.fromkeys(map(record.case_name, runs))),
        subject=[
            "Comparison",
            *(f"{side.lower()}: {file_name(run.folder.url)}" for side, run in zip(_SIDES, runs, strict=True)),
        ],
        answer=_answer(where(system, metric=main[0]), runs) if main else "The runs share no figure of the system.",
        basis="A difference is the second run's figure less the first's." + " Every ± is one standard error." * sampled,
        verdict="Target not met" if missed else "Targets met" if sampled else "Complete",
        is_sound=not missed,
        tiles=[],
        warnings=[*comparison.warnings, *warnings],
        sections=[
            Section("The system", "", [*(_pair(runs, metric) for metric in main[:2]), _side_by_side(system, runs)]),
            Section("Where it changes", "", [_changes(table, scope) for scope in ("area", "bus", "branch")]),
            Section("What was studied", "", [_differences(runs)]),
        ],
        footer=record.footer(comparison),
    )


def _both(runs: list[Stored], metric: str) -> Estimate:
    """From the runs themselves, which also have the bounds."""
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
    if (series := runs[0].series("system", metric)) is None:
        return None
    both = _both(runs, metric)
    return Card(title(metric), Bars.of(("Run", heading(metric, series.unit)), _SIDES, both), whiskers(both))


def _difference(estimate: Estimate) -> Estimate:
    """A difference of 0 is not a figure that went unseen."""
    return Estimate.of(estimate.value, estimate.std_error, events=1)


def _side_by_side(system: pa.Table, runs: list[Stored]) -> Card | None:
    change = _difference(estimate_in(system, "difference"))
    rows: list[list[str | Figure]] = []
    for i, row in enumerate(system.to_pylist()):
        if row["metric"] != "interruption_cost" or any(map(record.has_costs, runs)):
            both, name = _both(runs, row["metric"]), symbol(row["metric"]) or title(row["metric"])
            rows.append([name, unit_name(row["unit"]), *map(figure, (both[0], both[1], change[i])), row["verdict"]])
    headings = "Index", "Unit", *_SIDES, "Difference", "The second is"
    return Card("Side by side", Table(headings, rows), wide=True) if rows else None


def _changes(table: pa.Table, scope: str) -> Card | None:
    rows = next((found for metric in _MAIN if (found := where(table, scope=scope, metric=metric)).num_rows), None)
    if rows is None or rows.num_rows < 2:
        return None
    clear = rows.filter(pc.is_in(rows["verdict"], pa.array(["higher", "lower"])))
    change, plural = estimate_in(clear, "difference"), PLURAL[scope]
    if not len(order := largest(np.abs(change.value))):
        return Card(plural.capitalize(), f"None of the {rows.num_rows:,} changes by more than its error.")
    measure = heading(rows["metric"][0].as_py(), rows["unit"][0].as_py())
    bars = Bars.of((scope.capitalize(), f"Change in {measure}"), clear["name"].take(order).to_pylist(), change[order])
    note = f"{clear.num_rows:,} of {rows.num_rows:,} {plural} change by more than their errors. {whiskers(change)}"
    return Card(plural.capitalize(), bars, note)


def _differences(runs: list[Stored]) -> Card:
    facts = [
        {**run.record.get("case", {}), **dict(record.settings(run.study)), "network": run.record["network"]}
        for run in runs
    ]
    keys = [key for key in facts[0] | facts[1] if facts[0].get(key) != facts[1].get(key)]
    rows = [[key, *(side.get(key, "not set") for side in facts)] for key in keys[:60]]
    rows.append(["Run", *(run.record["run_id"] for run in runs)])
    is_same = runs[0].record["inputs_hash"] == runs[1].record["inputs_hash"]
    note = "The inputs are the same." if is_same else "The cases' own tables may differ too."
    return Card("What differs between the runs", Table(("", *_SIDES), rows), note, wide=True)
