"""The few figures that a finished run shows in the terminal and in the Prefect UI."""

import re

import pyarrow as pa

from gridrisk.pipeline.report.metrics import LEADING, heading, title, unit_name
from gridrisk.pipeline.report.run_page import opening
from gridrisk.pipeline.report.stored import MetricSeries, Stored, estimate_in, floats, where
from gridrisk.pipeline.report.topics.planning import round_cost
from gridrisk.pipeline.report.topics.record import case_name, subject
from gridrisk.pipeline.report.topics.where import OF_OUTAGES, is_repeat, significant_top
from gridrisk.pipeline.report.wording import Figure, figure
from gridrisk.pipeline.results.reader import Result
from gridrisk.pipeline.statistics.estimates import Estimate

Rows = list[dict[str, str]]

_RANKED_BY = ("eens", "edns", "overload_probability", *OF_OUTAGES)
_WORST = 5
_MOST_PLANS = 25
_POWER = re.compile("\xa0×\xa010([⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+)")
_LOWERED = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")


def shown(value: Estimate | Figure) -> str:
    """A figure as the report words it, but with signs that any terminal shows and any program reads."""
    return _plain(str(figure(value) if isinstance(value, Estimate) else value)).replace("≥", ">=").replace("−", "-")


def _plain(text: str) -> str:
    return _POWER.sub(lambda found: "e" + found[1].translate(_LOWERED), text).replace("\xa0", " ")


def answer(result: Result) -> str:
    """What was run, in a line, and the opening of the run's report."""
    run = Stored.of(result)
    sentence, verdict, _, basis = opening(run)
    return f"{case_name(run)}: {', '.join(subject(run))}\n\n" + _plain(f"{sentence}\n{verdict}. {basis}")


def system_rows(result: Result) -> Rows:
    """The figures of the system, or of the one area that was studied."""
    run = Stored.of(result)
    rows = where(result.table(), scope=run.whole)
    figures, names = estimate_in(rows), zip(rows["metric"].to_pylist(), rows["unit"].to_pylist(), strict=True)
    return [
        {"Index": metric, "Value": shown(figures[i]), "Unit": unit_name(unit), "Meaning": title(metric)}
        for i, (metric, unit) in enumerate(names)
        if run.is_informative(metric)
    ]


def plan_rows(result: Result) -> Rows:
    """The best plans. A column that is empty for all of them is left out."""
    table = result.table("plans").slice(0, _MOST_PLANS)
    outlay = round_cost(floats(table, "cost"))
    rows = [_plan_row(table.slice(p, 1), outlay) for p in range(table.num_rows)]
    return [{title: cell for title, cell in row.items() if any(other[title] for other in rows)} for row in rows]


def _plan_row(table: pa.Table, outlay: float) -> dict[str, str]:
    (plan,) = table.to_pylist()

    def number(column: str, form: str = "") -> str:
        value = plan.get(column)
        return "" if value is None else format(value, form or (",.4g" if value < 1000 else ",.0f"))

    def figure(column: str, factor: float = 1.0) -> str:
        return "" if plan[column] is None else shown(estimate_in(table, column).scaled(factor)[0])

    name = plan["metric"] if plan["unit"] == "1" else heading(plan["metric"], plan["unit"])
    row = {"Plan": plan["plan"], "MW": number("mw"), f"Fall in {name}": figure("benefit"), "After": figure("after")}
    row |= {"N1": number("n1", ","), "N0": number("n0", ","), "β": number("beta", ".3f")}
    row["Cost"] = number("cost") + " *" * bool(plan["non_dominated"])
    return row if "n1" in plan else row | {f"Fall for a cost of {outlay:,.0f}": figure("benefit_per_cost", outlay)}


def credit_rows(result: Result) -> Rows:
    return [
        {
            "Measure": row["measure"],
            "At equal": row["metric"],
            "MW": shown(Estimate.of(row["value_mw"], row["value_mw_std_error"], events=row["value_mw"] > 0)),
            "95% confidence, MW": f"{row['ci95_low_mw']:,.1f} to {row['ci95_high_mw']:,.1f}",
        }
        for row in result.table("credit").to_pylist()
    ]


def main_rows(result: Result) -> Rows:
    """What the study asked for: its plans, its credits, or else the system's figures."""
    tables = result.record["tables"]
    return (plan_rows if "plans" in tables else credit_rows if "credit" in tables else system_rows)(result)


def worst_rows(result: Result) -> list[Rows]:
    """A table for each scope other than the system, of the names with the most risk."""
    run = Stored.of(result)
    scopes = ("area", "bus", "generator", "branch")
    found = {scope: series for scope in scopes if (series := run.series(scope, *_RANKED_BY))}
    if "area" in found and "bus" in found and is_repeat(found["area"], found["bus"]):
        del found["bus"]
    tables = [_worst(s, series, heading(series.metric, series.unit)) for s, series in found.items() if series.names[1:]]
    if (table := run.table("contingencies")) is not None:
        shed = MetricSeries("shed_mw", "MW", table["contingency"].to_pylist(), Estimate.exact(floats(table, "shed_mw")))
        tables.insert(0, _worst("contingency", shed, "Load shed (MW)"))
    return list(filter(None, tables))


def _worst(noun: str, series: MetricSeries, measure: str) -> Rows:
    order = significant_top(series.estimate, series.metric.endswith("avoidable"), _WORST)
    return [{f"Worst {noun}": series.names[i], measure: shown(series.estimate[i])} for i in order]


def headline(result: Result) -> dict[str, str]:
    """The main figures as one row."""
    run = Stored.of(result)
    found = [series for metric in LEADING if (series := run.series(run.whole, metric))]
    return {heading(series.metric, series.unit): shown(series.estimate[0]) for series in found[:2]}


def difference_text(indices: pa.Table) -> dict[str, str]:
    """Of a sweep's point: how its leading figure differs from the first point's."""
    for metric in LEADING:
        rows = where(indices, scope="system", metric=metric).select(["difference", "difference_std_error"]).drop_null()
        if rows.num_rows:
            change = Estimate.of(floats(rows, "difference")[0], floats(rows, "difference_std_error")[0])
            return {f"{title(metric)} less the first": f"{'+' * bool(change.value > 0)}{change}"}
    return {}


def cautions(result: Result) -> list[str]:
    missed = [] if result.record["target_met"] else ["the study's target was not met"]
    return [*missed, *result.record["warnings"]]
