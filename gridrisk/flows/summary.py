"""The few figures that a finished run shows in the terminal and in the Prefect UI."""

import re

from gridrisk.pipeline.estimates import Estimate
from gridrisk.pipeline.report.metrics import LEADING, heading, title, unit_name
from gridrisk.pipeline.report.run_page import opening
from gridrisk.pipeline.report.stored import Series, Stored, estimate_in, floats, where
from gridrisk.pipeline.report.topics.record import case_name, subject
from gridrisk.pipeline.report.topics.where import OF_OUTAGES, is_repeat, standing_out
from gridrisk.pipeline.report.wording import Figure, figure
from gridrisk.pipeline.results.reader import Result

Rows = list[dict[str, str]]

_RANKED_BY = ("eens", "edns", "overload_probability", *OF_OUTAGES)
_WORST = 5
_POWER = re.compile("\xa0×\xa010([⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+)")
_LOWERED = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")


def shown(value: Estimate | Figure) -> str:
    """As the report words it, but with signs that any terminal shows and any program reads."""
    return _plain(str(figure(value) if isinstance(value, Estimate) else value)).replace("≥", ">=").replace("−", "-")


def _plain(text: str) -> str:
    return _POWER.sub(lambda found: "e" + found[1].translate(_LOWERED), text).replace("\xa0", " ")


def description(result: Result) -> str:
    """What was run, in a line."""
    run = Stored.of(result)
    return f"{case_name(run)}: {', '.join(subject(run))}"


def answer(result: Result) -> str:
    """The opening of the run's report."""
    sentence, verdict, _, basis = opening(Stored.of(result))
    return _plain(f"{sentence}\n{verdict}. {basis}")


def system_rows(result: Result) -> Rows:
    """The figures of the system, or of the one area that was studied."""
    run = Stored.of(result)
    rows = where(result.table(), scope=run.whole)
    figures, names = estimate_in(rows), zip(rows["metric"].to_pylist(), rows["unit"].to_pylist(), strict=True)
    return [
        {"Index": metric, "Value": shown(figures[i]), "Unit": unit_name(unit), "Meaning": title(metric)}
        for i, (metric, unit) in enumerate(names)
        if run.says_something(metric)
    ]


def worst_rows(result: Result) -> list[Rows]:
    """A table for each scope other than the system, of the names with the most risk."""
    run = Stored.of(result)
    scopes = ("area", "bus", "generator", "branch")
    found = {scope: series for scope in scopes if (series := run.series(scope, *_RANKED_BY))}
    if "area" in found and "bus" in found and is_repeat(found["area"], found["bus"]):
        del found["bus"]
    tables = [_worst(s, series, heading(series.metric, series.unit)) for s, series in found.items() if series.names[1:]]
    if (table := run.table("contingencies")) is not None:
        shed = Series("shed_mw", "MW", table["contingency"].to_pylist(), Estimate.exact(floats(table, "shed_mw")))
        tables.insert(0, _worst("contingency", shed, "Load shed (MW)"))
    return list(filter(None, tables))


def _worst(noun: str, series: Series, measure: str) -> Rows:
    order = standing_out(series.estimate, series.metric.endswith("avoidable"), _WORST)
    return [{f"Worst {noun}": series.names[i], measure: shown(series.estimate[i])} for i in order]


def headline(result: Result) -> dict[str, str]:
    """The main figures as one row."""
    run = Stored.of(result)
    found = [series for metric in LEADING if (series := run.series(run.whole, metric))]
    return {heading(series.metric, series.unit): shown(series.estimate[0]) for series in found[:2]}


def cautions(result: Result) -> list[str]:
    missed = [] if result.record["target_met"] else ["the study's target was not met"]
    return [*missed, *result.record["warnings"]]
