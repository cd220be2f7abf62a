"""Two runs side by side, in the terminal and as a folder with a page."""

from datetime import datetime
from uuid import uuid4

import numpy as np
import pyarrow as pa

from gridrisk.flows.job import RUNS
from gridrisk.flows.summary import Rows, cautions
from gridrisk.flows.terminal import print_table, say, warn
from gridrisk.pipeline.estimates import Estimate
from gridrisk.pipeline.report.publish import leave_report
from gridrisk.pipeline.results.compare import ERRORS, compare
from gridrisk.pipeline.results.folder import Folder
from gridrisk.pipeline.results.reader import Result
from gridrisk.pipeline.results.writer import Writer
from gridrisk.pipeline.spelling import counted

_MOST_SHOWN = 10
_LOCAL_METRICS = ("eens", "edns", "overload_probability")


def show_comparison(first: Result, second: Result) -> pa.Table:
    table = compare(first, second)
    rows = table.to_pylist()
    local = [row for row in rows if row["scope"] != "system"]
    metric = next((metric for metric in _LOCAL_METRICS if any(row["metric"] == metric for row in local)), None)
    changed = [row for row in local if row["metric"] == metric and row["verdict"] in ("higher", "lower")]
    largest = np.argsort([-abs(row["difference"]) for row in changed], kind="stable")[:_MOST_SHOWN]
    say(f"First: {first.folder}\nSecond: {second.folder}\n")
    print_table(_cells([row for row in rows if row["scope"] == "system"], first, second))
    print_table(_cells([changed[i] for i in largest], first, second))
    beyond = sum(row["verdict"] in ("higher", "lower") for row in rows)
    say(f"Of {counted(len(rows), 'figure')} in both runs, {beyond:,} differ beyond their errors.")
    if any(row["difference_std_error"] for row in rows):
        say(f"± is one standard error; a difference counts beyond {ERRORS:g} of them.")
    for side, run in (("first", first), ("second", second)):
        for caution in cautions(run):
            warn(f"{side} run: {caution}")
    return table


def _cells(rows: list[dict[str, str]], first: Result, second: Result) -> Rows:
    return [
        {
            "Index": " ".join([row["scope"], row["name"]] * (row["scope"] != "system") + [row["metric"]])
            + (f", {row['unit']}" if row["unit"] != "1" else ""),
            "First": str(first.index(row["metric"], row["scope"], row["name"])),
            "Second": str(second.index(row["metric"], row["scope"], row["name"])),
            "Difference": str(Estimate.of(row["difference"], row["difference_std_error"])),
            "Second is": row["verdict"],
        }
        for row in rows
    ]


def write_comparison(first: Result, second: Result, table: pa.Table, out: str | None) -> str:
    """Gives the folder's path or URL."""
    run_id = f"compare-{datetime.now().astimezone():%Y%m%d-%H%M%S}-{uuid4().hex[-6:]}"
    writer = Writer(Folder(out) if out else Folder(RUNS) / run_id, False, "comparison.json")
    try:
        writer.begin(run_id=run_id, first=first.folder, second=second.folder, warnings=[])
        writer.write_table("comparison", table)
        writer.complete(tables=["comparison"])
    finally:
        writer.close()
    if fault := leave_report(writer.folder.url):
        warn(fault)
    return writer.folder.url
