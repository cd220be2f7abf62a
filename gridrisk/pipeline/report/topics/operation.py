"""How the system runs through the year: its stored energy, its areas' surplus and the use of its ties."""

import numpy as np
import pyarrow as pa

from gridrisk.pipeline.arrays import Floats, ratio
from gridrisk.pipeline.report.charts import MOST_CURVES, Bars, Curve, Plot
from gridrisk.pipeline.report.page import Card, PageSection
from gridrisk.pipeline.report.stored import Stored, floats, from_table, year_weights
from gridrisk.pipeline.statistics.estimates import Estimate

_MOST_POINTS = 365


@from_table("periods")
def operation(run: Stored, periods: pa.Table) -> PageSection | None:
    if "area_periods" not in run.table_names:
        return None
    cards: list[Card | None] = []
    if (stores := run.table("store_periods")) is not None:
        total_mwh = _by_period(stores, periods, "stored_mwh").sum(axis=1, keepdims=True)
        cards.append(_lowest("Energy in all stores", "Stored (MWh)", [""], total_mwh, periods))
    if (areas := run.table("area_periods")) is not None:
        surplus_mw = _by_period(areas, periods, "surplus_mw")
        names = areas["area"][: surplus_mw.shape[1]].to_pylist()
        cards.append(_lowest("Surplus by area", "Surplus (MW)", names, surplus_mw, periods))
    if (ties := run.table("tie_periods")) is not None:
        cards.append(_busiest(ties, periods))
    lead = (
        "Means over the simulated years. An area imports only what it must, so flows are those that reliability needs."
    )
    return PageSection("Through the year", lead, cards)


def _by_period(table: pa.Table, periods: pa.Table, column: str) -> Floats:
    """Periods × names. NaN in a weather year that was not drawn."""
    return floats(table, column).reshape(periods.num_rows, -1)


def _lowest(title: str, axis: str, names: list[str], figure: Floats, periods: pa.Table) -> Card:
    """A curve for each of the names that come lowest, with each point the lowest of some periods in a row."""
    size = -(-len(figure) // _MOST_POINTS)
    first = np.arange(0, len(figure), size)
    lowest = np.fmin.reduceat(figure, first)
    known = ~np.isnan(lowest[:, 0])
    shown = np.sort(np.argsort(lowest[known].min(axis=0), kind="stable")[:MOST_CURVES])
    curves = [Curve(names[i], (first[known] + 1).astype(np.float64), Estimate.of(lowest[known, i])) for i in shown]
    notes = [f"Each point is the lowest of {size:,} periods."] * (size > 1)
    notes += ["The weather years lie end to end."] * ("weather_year" in periods.column_names)
    notes += [f"The {len(shown)} that come lowest, of {len(names):,}."] * (len(shown) < len(names))
    return Card(title, Plot.of("Period", axis, curves), " ".join(notes))


def _busiest(ties: pa.Table, periods: pa.Table) -> Card:
    used = _by_period(ties, periods, "utilisation_pu")
    hours = floats(periods, "duration_h") * year_weights(periods) * ~np.isnan(used[:, 0])
    mean = ratio(hours @ np.nan_to_num(used), hours.sum())
    names = [f"{tie['from_area']} – {tie['to_area']}" for tie in ties[: len(mean)].to_pylist()]
    rounded = Estimate.of([float(f"{100 * part:.2g}") for part in mean])
    return Card("The busiest ties", Bars.top(("Tie", "Mean utilisation (%)"), names, rounded) or "No tie was needed.")
