"""The back of a run's page: convergence, every system figure, and what was studied."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gridrisk.pipeline.estimates import Estimate
from gridrisk.pipeline.report.charts import Curve, Plot
from gridrisk.pipeline.report.metrics import heading, symbol, title, unit_name
from gridrisk.pipeline.report.page import Card, Section, Table
from gridrisk.pipeline.report.stored import Stored, estimate_in, file_name, floats, where
from gridrisk.pipeline.report.wording import Figure, figure, number

_MOST_SETTINGS = 60
_LONGEST_SETTING = 200


def convergence(run: Stored) -> Section | None:
    if (table := run.table("convergence")) is None:
        return None
    table = table.filter(
        (floats(table, "std_error") > 0) & (floats(table, "value") > 0) & (floats(table, "states") > 0)
    )
    if table.num_rows < 2:
        return None
    metric, unit, states = table["metric"][0].as_py(), table["unit"][0].as_py(), floats(table, "states")
    estimate, name = estimate_in(table), symbol(metric) or title(metric)
    error = Estimate.of(100 * estimate.std_error / estimate.value)
    work = "Years simulated" if "years" in run.record["counts"] else "States evaluated"
    running = Plot.of(work, heading(metric, unit), [Curve("", states, estimate)], log_x=True, zero=False)
    falling = Plot.of(work, f"Standard error (% of {name})", [Curve("", states, error, True)], log_x=True, log_y=True)
    cards = [
        Card("The estimate as the run went on", running, "The band is the 95% interval."),
        Card("Its error", falling),
    ]
    return Section("Convergence", "", cards)


def all_figures(run: Stored) -> Section | None:
    if (indices := run.table("indices")) is None or not (rows := where(indices, scope=run.whole)).num_rows:
        return None
    estimate = estimate_in(rows)
    lines: list[list[str | Figure]] = []
    for i, (metric, unit) in enumerate(zip(rows["metric"].to_pylist(), rows["unit"].to_pylist(), strict=True)):
        if metric != "interruption_cost" or has_costs(run):
            shown = figure(estimate[i], 6)
            bounds = [shown.bounds * bool(shown.error)] if _has_both(estimate) else []
            lines.append(
                [f"{title(metric)} {symbol(metric) and f'({symbol(metric)})'}", shown, unit_name(unit), *bounds]
            )
    headings = ["Index", "Value", "Unit", "Certain bounds"][: len(lines[0])]
    return Section(
        f"All the {run.whole}'s figures", "", [Card("Over the whole study", Table(headings, lines), wide=True)]
    )


def has_costs(run: Stored) -> bool:
    """Where no VOLL is given it is 1, and the cost says nothing."""
    cost, energy = run.system("interruption_cost"), run.system("eens")
    return cost is None or energy is None or not np.isclose(float(cost), float(energy), 1e-9, 0)


def _has_both(estimate: Estimate) -> bool:
    return bool(((estimate.std_error > 0) & np.isfinite(estimate.upper)).any())


def studied(run: Stored, with_work: bool = True) -> Section:
    record = run.record
    work = {**record["counts"], **record["details"]} if with_work else {}
    facts = [[label, text] for label, text in record.get("case", {}).items() if label != "Study"]
    done = [
        [key.replace("_", " ").capitalize(), _fact(value)] for key, value in work.items() if value or value is False
    ]
    chosen = [[key.replace(".", ".\N{ZERO WIDTH SPACE}", 1), text] for key, text in settings(run.study)]
    more = f"And {len(chosen) - _MOST_SETTINGS:,} more, in study.toml." * (len(chosen) > _MOST_SETTINGS)
    cards = [
        Card("Case", Table((), facts) if facts else None),
        Card("Settings", Table((), chosen[:_MOST_SETTINGS]), more),
        Card("Work done", Table((), done) if done else None),
    ]
    return Section("What was studied", "", cards)


def _fact(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:,}" if isinstance(value, int) else number(value, 3) if isinstance(value, float) else str(value)


def settings(study: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Dotted keys and their values."""
    for key, value in study.items():
        if isinstance(value, dict):
            yield from settings(value, f"{prefix}{key}.")
        else:
            yield prefix + key, setting_text(prefix + key, value)


def setting_text(key: str, value: object) -> str:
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
    by_day = run.study.get("load", {}).get("periods") == "daily-peak"
    periods = "base load all year" if run.is_base_load else "daily peaks" * by_day
    return [method, record["details"].get("covers") or f"{network} network", *filter(None, [periods])]


def footer(stored: Stored) -> list[str]:
    record = stored.record
    parts = {
        "gridrisk": record.get("versions", {}).get("gridrisk"),
        stored.kind: record.get("run_id"),
        "inputs": record.get("inputs_hash", "")[:12],
        "finished": record.get("finished") and record["finished"][:16].replace("T", " ") + " UTC",
    }
    return [f"{label} {text}" for label, text in parts.items() if text]
