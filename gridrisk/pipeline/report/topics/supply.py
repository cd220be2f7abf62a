"""Capacity outage tables, and what a tie is worth."""

import numpy as np
import pyarrow as pa

from gridrisk.pipeline.report.charts import MOST_CURVES, Curve, Plot
from gridrisk.pipeline.report.metrics import heading
from gridrisk.pipeline.report.page import Card, PageSection
from gridrisk.pipeline.report.stored import Stored, estimate_in, floats, from_table, where
from gridrisk.pipeline.report.wording import number
from gridrisk.pipeline.statistics.estimates import Estimate

_RAREST = 1e-8


@from_table("capacity_outages")
def capacity(run: Stored, table: pa.Table) -> PageSection | None:
    names, curves = table["name"].unique().to_pylist(), []
    for name in names[:MOST_CURVES]:
        rows = where(table, name=name)
        outage_mw, chance = floats(rows, "outage_mw"), floats(rows, "cumulative_probability")
        outage_mw, chance = outage_mw[chance >= _RAREST], chance[chance >= _RAREST]
        # A staircase: between two levels, the chance is that of the larger outage.
        steps = outage_mw.repeat(2)[:-1], Estimate.of(chance.repeat(2)[1:])
        curves.append(Curve(name if len(names) > 1 else "", *steps))
    if max(len(curve.x) for curve in curves) < 2:
        return None
    plot = Plot.of("Capacity on forced outage (MW)", "Probability of this much or more", curves, log_y=True)
    note = "In the peak period." + (f" The first {len(curves)} of {len(names):,}." if len(names) > len(curves) else "")
    return PageSection("Generation", "", [Card("How much capacity can be out at once", plot, note)])


@from_table("interconnection")
def interconnection(run: Stored, table: pa.Table) -> PageSection:
    tie, metrics = table["tie"][0].as_py(), table["metric"].unique().to_pylist()
    rows = where(table, metric="lolh" if "lolh" in metrics else "lole")
    title = heading(rows["metric"][0].as_py(), rows["unit"][0].as_py())
    cards = [Card("Risk against the tie's capacity", _against_tie(rows, "value", title, True))]
    if (carried := run.table("carrying_capability")) is not None:
        plot = _against_tie(carried.filter(carried["tie_mw"].is_valid()), "carried_peak_mw", "Peak load (MW)", False)
        cards.append(Card("Peak load that can be carried at the target risk", plot))
    enough = run.series("branch", "saturation_capacity")
    lead = "" if enough is None else f"Past about {number(float(enough.estimate), 3)} MW, a stronger tie gains nothing."
    return PageSection("What a stronger tie is worth", f"Branch: {tie}. {lead}", cards)


def _against_tie(table: pa.Table, column: str, title: str, log: bool) -> Plot:
    places = dict.fromkeys(zip(table["scope"].to_pylist(), table["name"].to_pylist(), strict=True))
    curves = []
    for scope, name in list(places)[:MOST_CURVES]:
        rows = where(table, scope=scope, name=name)
        order = np.argsort(floats(rows, "tie_mw"))
        label = "Whole system" if scope == "system" else name
        curves.append(Curve(label, floats(rows, "tie_mw")[order], estimate_in(rows, column)[order], dots=True))
    return Plot.of("Capacity of the tie (MW)", title, curves, log_y=log)
