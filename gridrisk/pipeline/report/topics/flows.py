"""Branch flows: which branches overload, how their flows are distributed, and what that costs."""

import numpy as np
import pyarrow as pa

from gridrisk.pipeline.report.charts import MOST_CURVES, Bars, Curve, Plot
from gridrisk.pipeline.report.page import Card, PageSection, PageTable
from gridrisk.pipeline.report.stored import Stored, floats, from_table, where
from gridrisk.pipeline.report.topics.where import worst
from gridrisk.pipeline.report.wording import Figure, number
from gridrisk.pipeline.spelling import counted
from gridrisk.pipeline.statistics.estimates import Estimate


@from_table("branch_flows")
def overload_answer(run: Stored, table: pa.Table) -> str:
    loading, chance = floats(table, "max_loading"), floats(table, "overload_probability")
    count, monitored = int((loading > 1 + 1e-6).sum()), counted(table.num_rows, "branch")
    if not count:
        return f"No branch can overload, of the {table.num_rows:,} monitored."
    name, most = table["branch"][int(chance.argmax())].as_py(), number(chance.max(), 2)
    likeliest = f" The likeliest is {name}, with a probability of {most}." if chance.max() > 0 else ""
    return f"With generation at full output, {count:,} of {monitored} can overload.{likeliest}"


@from_table("branch_flows")
def overloads(run: Stored, table: pa.Table) -> PageSection:
    chance, loading = floats(table, "overload_probability"), floats(table, "max_loading")
    order = np.lexsort((-loading, -chance))[:10].tolist()
    rows = []
    for row in table.take(order).to_pylist():
        most = row["max_loading"]
        figures = number(row["rating_mw"]), number(100 * most, 3), _chance(row["overload_probability"], most)
        rows.append([row["branch"], f"{row['from_bus']} to {row['to_bus']}", *map(Figure, figures), _driver(run, row)])
    headings = "Branch", "Buses", "Rating (MW)", "Largest loading (%)", "Overload probability", "Driven most by"
    costs = run.series("branch", "transmission_eens", "transmission_edns")
    cards = [
        Card("The most stressed branches", PageTable(headings, rows), f"The top {len(rows)} of {len(chance):,}.", True),
        _distributions(run, table.take(order)),
        worst("What each rating costs (heuristic)", "branch", costs),
        _load_levels(run),
        _outage_cases(run),
    ]
    lead = "A stress test: every available unit runs at full output, and the load is scaled to match."
    return PageSection("Branch overloads", lead, cards)


def _chance(probability: float, loading: float) -> str:
    """An overload probability as text. One that is possible but was screened out is stored as 0."""
    return "too rare to count" if probability == 0 and loading > 1 + 1e-6 else number(probability, 3)


def _direction(row: dict) -> str:
    forward, reverse = ((row[f"{way}_probability"], row[f"max_{way}_mw"]) for way in ("forward", "reverse"))
    return "forward" if forward >= reverse else "reverse"


def _driver(run: Stored, row: dict) -> str:
    if (drivers := run.table("flow_drivers")) is None:
        return ""
    rows = where(drivers, branch=row["branch"], direction=_direction(row))
    if not rows.num_rows:
        return ""
    first = rows.slice(int(np.abs(floats(rows, "flow_mw")).argmax()), 1).to_pylist()[0]
    return f"{'output' if first['flow_mw'] > 0 else 'outage'} of {first['generator']}"


def _distributions(run: Stored, branches: pa.Table) -> Card | None:
    if (table := run.table("flow_distributions")) is None:
        return None
    curves = []
    for row in branches.to_pylist():
        way = _direction(row)
        rows = where(table, branch=row["branch"], direction=way)
        rating_mw = row["rating_mw" if way == "forward" else "reverse_rating_mw"]
        if rows.num_rows and 0 < rating_mw < np.inf:
            rows = rows.filter(floats(rows, "flow_mw") >= 0)
            loading = 100 * floats(rows, "flow_mw") / rating_mw
            curves.append(Curve(row["branch"], loading, Estimate.of(floats(rows, "probability"))))
    if not curves:
        return None
    titles = "Flow (% of rating)", "Probability of a larger flow"
    plot = Plot.of(*titles, curves[:MOST_CURVES], log_y=True, rules=[(100, "rating")])
    return Card("Flow distributions", plot, "With no branch out, and in each branch's worse direction.")


@from_table("load_levels")
def _load_levels(run: Stored, table: pa.Table) -> Card:
    rows = where(table, scope="system").sort_by("load_mw")
    parts = {"generation_edns": "Without the network", "transmission_edns": "Added by the network (heuristic)"}
    curves = [Curve(name, floats(rows, "load_mw"), Estimate.of(floats(rows, c)), True) for c, name in parts.items()]
    return Card("Risk against load", Plot.of("System load (MW)", "EDNS (MW)", curves, log_y=True))


@from_table("outage_cases")
def _outage_cases(run: Stored, table: pa.Table) -> Card:
    added = Estimate.of(floats(table, "added_edns"))
    bars = Bars.top(("Out", "EDNS added (MW)"), table["outage"].to_pylist(), added)
    note = f"The top {len(bars.rows)} of {table.num_rows:,}." if bars else ""
    return Card("The branch outages that add most risk (heuristic)", bars, note)
