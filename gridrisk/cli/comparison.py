"""Two runs side by side, in the terminal and as a folder with a page."""

from contextlib import closing
from datetime import datetime
from typing import Any
from uuid import uuid4

import pyarrow as pa

from gridrisk.pipeline.report.comparison_page import BY_PLACE, cautions, difference, system_rows
from gridrisk.pipeline.report.metrics import heading
from gridrisk.pipeline.report.publish import leave_report
from gridrisk.pipeline.report.stored import Stored
from gridrisk.pipeline.results.compare import ERRORS, compare
from gridrisk.pipeline.results.folder import Folder
from gridrisk.pipeline.results.reader import Result
from gridrisk.pipeline.results.writer import Writer
from gridrisk.pipeline.spelling import counted
from gridrisk.runs.job import RUNS
from gridrisk.runs.summary import Rows, shown
from gridrisk.runs.terminal import print_table, say, warn

_MOST_SHOWN = 10


def show_comparison(first: Result, second: Result) -> pa.Table:
    table, runs = compare(first, second), [Stored.of(first), Stored.of(second)]
    rows = table.to_pylist()
    local = [row for row in rows if row["scope"] not in ("system", runs[0].whole)]
    metric = next((metric for metric in BY_PLACE if any(row["metric"] == metric for row in local)), None)
    changed = [row for row in local if row["metric"] == metric and row["verdict"] in ("higher", "lower")]
    changed.sort(key=lambda row: -abs(row["difference"]))
    say(f"First: {first.folder}\nSecond: {second.folder}\n")
    print_table(_cells(system_rows(table, runs).to_pylist(), first, second))
    print_table(_cells(changed[:_MOST_SHOWN], first, second))
    beyond = sum(row["verdict"] in ("higher", "lower") for row in rows)
    say(f"Of {counted(len(rows), 'figure')} in both runs, {beyond:,} differ beyond their errors.")
    if any(row["difference_std_error"] for row in rows):
        say(f"± is one standard error; a difference counts beyond {ERRORS:g} of them.")
    for caution in cautions(runs):
        warn(caution)
    return table


def _cells(rows: list[dict[str, Any]], first: Result, second: Result) -> Rows:
    cells = []
    for row in rows:
        one, other = (run.index(row["metric"], row["scope"], row["name"]) for run in (first, second))
        place = f"{row['scope']} {row['name']}: " * (row["scope"] != "system")
        measure = heading(row["metric"], row["unit"]).removesuffix(" (probability)")
        figures = {"First": shown(one), "Second": shown(other), "Difference": shown(difference(row, one, other))}
        cells.append({"Index": place + measure, **figures, "Second is": row["verdict"]})
    return cells


def write_comparison(first: Result, second: Result, table: pa.Table, out: str | None) -> str:
    """Write the comparison's table and report, and return the folder's path or URL."""
    run_id = f"compare-{datetime.now().astimezone():%Y%m%d-%H%M%S}-{uuid4().hex[-6:]}"
    warnings = cautions([Stored.of(first), Stored.of(second)])
    with closing(Writer(Folder(out) if out else Folder(RUNS) / run_id, False, "comparison.json")) as writer:
        writer.begin(run_id=run_id, first=first.folder, second=second.folder, warnings=warnings)
        writer.write_table("comparison", table)
        writer.complete(tables=["comparison"])
    if fault := leave_report(writer.folder.url):
        warn(fault)
    return writer.folder.url
