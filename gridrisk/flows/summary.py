"""The few figures that a finished run shows in the terminal and in the Prefect UI."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridrisk.pipeline.report.metrics import title
from gridrisk.pipeline.results.reader import Result, estimates

Rows = list[dict[str, str]]

_RANKED_BY = ("eens", "edns", "overload_probability")
_WORST = 5


def system_rows(result: Result) -> Rows:
    """The system's figures; for a method that has none, its worst branches or buses."""
    rows = _where(result.table(), scope="system")
    figures = estimates(rows)
    names = zip(rows["metric"].to_pylist(), rows["unit"].to_pylist(), strict=True)
    return [
        {"Index": metric, "Value": str(figures[i]), "Unit": _unit(unit), "Meaning": title(metric)}
        for i, (metric, unit) in enumerate(names)
    ] or next(iter(worst_rows(result)), [])


def worst_rows(result: Result) -> list[Rows]:
    """A table for each scope other than the system, of the names with the most risk."""
    indices = result.table()
    tables: dict[object, Rows] = {}
    for scope in indices["scope"].unique().to_pylist():
        rows = _where(indices, scope=scope)
        metrics = rows["metric"].unique().to_pylist()
        rows = _where(rows, metric=next((metric for metric in _RANKED_BY if metric in metrics), metrics[0]))
        figures = estimates(rows)
        worst = [i for i in np.argsort(-figures.value, kind="stable")[:_WORST] if figures.value[i] > 0]
        if rows.num_rows > 1 and worst:
            names, heading = rows["name"].to_pylist(), _heading(rows["metric"][0].as_py(), rows["unit"][0].as_py())
            cells = tuple((names[i], str(figures[i])) for i in worst)
            # Where buses are areas, the second table would say nothing new.
            tables.setdefault(cells, [{f"Worst {scope}": name, heading: figure} for name, figure in cells])
    return list(tables.values())


def headline(result: Result) -> dict[str, str]:
    """The system's main figures as one row."""
    rows = [row for row in system_rows(result) if row.get("Index") in ("lolp", "lolh", "lole", "edns", "eens")]
    if any(row["Index"] == "eens" for row in rows):
        rows = [row for row in rows if row["Index"] not in ("lolp", "edns")]
    return {_heading(row["Index"], row["Unit"]): row["Value"] for row in rows}


def description(result: Result) -> str:
    """What was run, in a line."""
    record = result.record
    counts = record["counts"]
    work = next((f"{counts[noun]:,} {noun}" for noun in ("years", "samples", "states") if counts.get(noun)), None)
    parts = record["method"], record["details"].get("covers") or f"{record['network']} network", work
    return ", ".join(filter(None, parts))


def cautions(result: Result) -> list[str]:
    missed = [] if result.record["target_met"] else ["the study's target was not met"]
    return [*missed, *result.record["warnings"]]


def _where(table: pa.Table, **values: str) -> pa.Table:
    for column, value in values.items():
        table = table.filter(pc.equal(table[column], value))
    return table


def _unit(unit: str) -> str:
    return "" if unit == "1" else unit


def _heading(metric: str, unit: str) -> str:
    return f"{metric}, {unit}" if _unit(unit) else metric
