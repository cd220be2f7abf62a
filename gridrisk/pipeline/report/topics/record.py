"""The back of a run's page: convergence, every system figure, and what was studied."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from gridrisk.pipeline.report.charts import Curve, Plot
from gridrisk.pipeline.report.metrics import heading, short_name, symbol, title, unit_name
from gridrisk.pipeline.report.page import Card, PageSection, PageTable
from gridrisk.pipeline.report.stored import Stored, estimate_in, file_name, floats, from_table, where
from gridrisk.pipeline.report.topics.answer import period_covered
from gridrisk.pipeline.report.wording import Figure, figure, number
from gridrisk.pipeline.statistics.estimates import Estimate

_MOST_SETTINGS = 60
_LONGEST_SETTING = 200


@from_table("convergence")
def convergence(run: Stored, table: pa.Table) -> PageSection | None:
    table = table.filter(np.all([floats(table, column) > 0 for column in ("std_error", "value", "states")], axis=0))
    if table.num_rows:  # some rounds leave the estimate as it is, and a search may move on to another figure
        table = where(table, metric=table["metric"][-1].as_py())
        table = table.filter(np.diff(floats(table, "std_error"), prepend=0) != 0)
    if len(np.unique(floats(table, "states"))) < 2:
        return None
    metric, unit, states = table["metric"][0].as_py(), table["unit"][0].as_py(), floats(table, "states")
    estimate, name = estimate_in(table), short_name(metric)
    error = Estimate.of(100 * estimate.std_error / estimate.value)
    work = "Years simulated" if "years" in run.record["counts"] else "States evaluated"
    running = Plot.of(work, heading(metric, unit), [Curve("", states, estimate)], log_x=True, zero=False)
    falling = Plot.of(work, f"Standard error (% of {name})", [Curve("", states, error, True)], log_x=True, log_y=True)
    cards = [
        Card("The estimate as the run went on", running, "The band is the 95% interval."),
        Card("Its error", falling),
    ]
    return PageSection("Convergence", "", cards)


def all_figures(run: Stored) -> PageSection | None:
    if (indices := run.table("indices")) is None or not (rows := where(indices, scope=run.whole)).num_rows:
        return None
    estimate = estimate_in(rows)
    has_both = ((estimate.std_error > 0) & np.isfinite(estimate.upper)).any()
    lines: list[list[str | Figure]] = []
    for i, (metric, unit) in enumerate(zip(rows["metric"].to_pylist(), rows["unit"].to_pylist(), strict=True)):
        if run.is_informative(metric):
            shown = figure(estimate[i], 6)
            bounds = [shown.bounds * bool(shown.error)] if has_both else []
            letters = f" ({symbol(metric)})" if symbol(metric) else ""
            lines.append([title(metric) + letters, shown, unit_name(unit), *bounds])
    headings = ["Index", "Value", "Unit", "Certain bounds"][: len(lines[0])]
    card = Card("Indices", PageTable(headings, lines), f"Totals are {period_covered(run)}.", wide=True)
    return PageSection(f"All the {run.whole}'s figures", "", [card])


def studied(run: Stored, with_work: bool = True) -> PageSection:
    record = run.record
    work = {**record["counts"], **record["details"]} if with_work else {}
    facts = [[label, text] for label, text in record.get("case", {}).items() if label != "Study"]
    done = [[_label(key), _fact(value)] for key, value in work.items() if value or value is False]
    chosen = [[key.replace(".", ".\N{ZERO WIDTH SPACE}", 1), text] for key, text in settings(run.study)]
    more = f"And {len(chosen) - _MOST_SETTINGS:,} more, in study.toml." * (len(chosen) > _MOST_SETTINGS)
    cards = [
        Card("Case", PageTable((), facts) if facts else None),
        Card("Settings", PageTable((), chosen[:_MOST_SETTINGS]), more),
        Card("Work done", PageTable((), done) if done else None),
    ]
    return PageSection("What was studied", "", cards)


def _label(key: str) -> str:
    first, *words = key.split("_")
    return " ".join([first.capitalize(), *({"lp": "LP", "mw": "MW", "highs": "HiGHS"}.get(w, w) for w in words)])


def _fact(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:,}" if isinstance(value, int) else number(value, 3) if isinstance(value, float) else str(value)


def settings(study: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Dotted keys and their values."""
    for key, value in study.items():
        if isinstance(value, dict):
            yield from settings(value, f"{prefix}{key}.")
        elif value != []:
            yield prefix + key, setting_text(prefix + key, value)


def setting_text(key: str, value: object) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return f"{value:,.0f}"
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    if key == "case" or key.startswith("tables."):
        text = file_name(text)
    return text if len(text) <= _LONGEST_SETTING else text[:_LONGEST_SETTING] + "…"


def case_name(run: Stored) -> str:
    return file_name(run.study.get("case", "Study"))


def subject(run: Stored) -> list[str]:
    record = run.record
    network = record["network"].upper() if len(record["network"]) == 2 else record["network"]
    method = record["method"].replace("-", " ").capitalize().replace("carlo", "Carlo")
    periods = {"base": "base load all year", "daily-peak": "daily peaks"}.get(run.kind_of_periods)
    return [method, record["details"].get("covers") or f"{network} network", *filter(None, [periods])]


def footer(stored: Stored) -> list[str]:
    record = stored.record
    parts = {
        "gridrisk": record.get("versions", {}).get("gridrisk"),
        "id": record.get("run_id"),
        "inputs": record.get("inputs_hash", "")[:12],
        "finished": record.get("finished") and record["finished"][:16].replace("T", " ") + " UTC",
    }
    return [f"{label} {text}" for label, text in parts.items() if text]
