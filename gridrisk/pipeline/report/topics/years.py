"""What only a simulation in time order shows: good and bad years, single events, stores, and capacity credit."""

import numpy as np
import pyarrow as pa

from gridrisk.pipeline.report.charts import Bars, Cell, ColumnChart, Curve, Plot
from gridrisk.pipeline.report.metrics import heading, symbol, title
from gridrisk.pipeline.report.page import Card, PageSection, PageTable
from gridrisk.pipeline.report.scales import Scale
from gridrisk.pipeline.report.stored import Stored, estimate_in, floats, from_table, where
from gridrisk.pipeline.report.topics.answer import period_covered, span
from gridrisk.pipeline.report.topics.where import whiskers, worst
from gridrisk.pipeline.report.wording import Figure, figure, is_unseen, number, percent, roughly
from gridrisk.pipeline.spelling import counted
from gridrisk.pipeline.statistics.estimates import Estimate

_DURATION_BINS = 12


@from_table("distribution")
def bad_years(run: Stored, table: pa.Table) -> PageSection | None:
    rows = where(table, metric="eens").sort_by("value")
    rows = rows.filter(floats(rows, "value") > 0)
    if not rows.num_rows:
        return None
    chance, years = floats(rows, "exceedance_probability"), run.record["counts"]["years"]
    curve = Curve("", floats(rows, "value"), Estimate.of(chance, np.sqrt(chance * (1 - chance).clip(min=0) / years)))
    plot = Plot.of("Energy not served in a year (MWh)", "Probability of this much or more", [curve], log_y=True)
    cards = [Card("How bad a year can be", plot, "The band is the 95% interval."), _quantiles(run)]
    if (by_area := run.series("area", "eens_cvar95")) and len(by_area.names) > 1:
        cards.append(worst("Each area's own worst years", "area", by_area))
    lead = f"Load is lost in {percent(chance[0])} of the years simulated."
    if span(run) != "a year":
        lead += f" Here a year is one pass {span(run)}."
    return PageSection("Good years and bad", lead, cards)


@from_table("quantiles")
def _quantiles(run: Stored, table: pa.Table) -> Card:
    found = {metric: rows for metric in ("eens", "lolh") if (rows := where(table, metric=metric)).num_rows}
    names = {"eens": "Energy not served (MWh)", "lolh": "Loss of load (h)"}
    lines: dict[str, list[str | Figure]] = {}
    for rows in found.values():
        for row in rows.sort_by([("statistic", "descending"), ("level", "ascending")]).to_pylist():
            rarity = 1 - row["level"]
            worst = f"Mean of the worst {number(100 * rarity, 3)}%"
            name = f"1 year in {number(1 / rarity, 3)}" if row["statistic"] == "quantile" else worst
            # A quantile of 0 is an observation about most years, not a risk that went unseen.
            lines.setdefault(name, [name]).append(figure(Estimate.of(row["value"], row["std_error"], events=1)))
    return Card("Bad years", PageTable(["Year", *(names[metric] for metric in found)], list(lines.values())))


@from_table("events")
def events(run: Stored, table: pa.Table) -> PageSection:
    duration_h, depth_mw = floats(table, "duration_h"), floats(table, "depth_mw")
    years = run.record["details"].get("events_years") or run.record["counts"]["years"]
    lead = (
        f"Of {counted(table.num_rows, 'event')} in {counted(int(years), 'simulated year')}, the median lasts "
        f"{number(np.median(duration_h), 3)} h, and the median depth is {number(np.median(depth_mw), 3)} MW."
    )
    depth = Curve("", np.sort(depth_mw), Estimate.of(100 * np.arange(len(depth_mw), 0, -1) / len(depth_mw)))
    plot = Plot.of("Most load shed at once (MW)", "Events at least this deep (%)", [depth], log_y=True)
    cards = [Card("How long events last", _durations(duration_h)), Card("How deep they go", plot), _largest(table)]
    return PageSection("Loss-of-load events", lead, cards)


def _durations(duration_h: np.ndarray) -> ColumnChart:
    """A histogram of the events' durations, whose last column takes the long tail."""
    marks_h = Scale.over("", np.quantile(duration_h, [0.98]), zero=True, steps=_DURATION_BINS).marks
    width_h = max(marks_h[1], min(duration_h.min(), 1.0))  # no narrower than a time step
    place = (np.ceil(duration_h / width_h - 1e-9) - 1).clip(0, _DURATION_BINS - 1).astype(np.int64)
    share = 100 * np.bincount(place) / len(place)
    names = [number(width_h * (i + 1)) for i in range(len(share))]
    if duration_h.max() > width_h * _DURATION_BINS:
        names[-1] = "more"
    scale = Scale.over("Share of events (%)", share, zero=True)
    cells = [Cell(float(scale.place(part)), f"{number(part, 2)}%") for part in share]
    return ColumnChart("Duration, up to (h)", scale, names, cells)


def _largest(table: pa.Table) -> Card:
    lines = []
    for row in table.take(np.argsort(-floats(table, "energy_mwh"), kind="stable")[:5]).to_pylist():
        year = f"{row['year']:,}" + (f" ({row['weather_year']})" if row.get("weather_year") else "")
        figures = [Figure(number(row[column])) for column in ("duration_h", "depth_mw", "energy_mwh")]
        lines.append([year, row["label"], *figures])
    headings = "Simulated year", "First period", "Duration (h)", "Depth (MW)", "Energy (MWh)"
    return Card("The largest events", PageTable(headings, lines), "A longer simulation would find larger ones.", True)


@from_table("stores")
def stores(run: Stored, table: pa.Table) -> PageSection:
    energy = estimate_in(table, "discharged_mwh")
    bars = Bars.top(("Store", "Mean discharge (MWh)"), table["store"].to_pylist(), energy)
    card = Card("Energy given against shortfalls", bars, whiskers(energy))
    return PageSection("Storage", f"Totals are {period_covered(run)}.", [card])


def credit_answer(run: Stored) -> str:
    if "credit" not in run.table_names:
        return ""
    details, found = run.record["details"], run.series(run.whole, "elcc", "efc", "carried_peak")
    if found is None:
        return "The search found no answer."
    place, estimate = "the system" if run.whole == "system" else f"area {found.names[0]}", found.estimate[0]
    if found.metric == "carried_peak":
        target = f"{symbol(details['metric'])} of {number(details['target'])}"
        return f"At a target {target}, {place} can carry a peak load of {roughly(estimate)} MW."
    resources = details["resources"] if len(details["resources"]) <= 50 else "the resources"
    worth = f"under {number(3 * float(estimate.std_error), 2)}" if is_unseen(estimate) else roughly(estimate)
    credit, size = f"The capacity credit of {resources} to {place}", number(details["nameplate_mw"])
    return f"{credit} is {worth} MW ({symbol(found.metric)}), out of {size} MW installed."


@from_table("search")
def credit(run: Stored, tried: pa.Table) -> PageSection:
    searches = [_search(tried, measure) for measure in tried["measure"].unique().to_pylist()]
    return PageSection("Capacity credit", "", [_credits(run), *searches])


@from_table("credit")
def _credits(run: Stored, table: pa.Table) -> Card:
    estimate = estimate_in(table, "value_mw")
    rows: list[list[str | Figure]] = []
    for i, row in enumerate(table.to_pylist()):
        interval = figure(Estimate.of(row["value_mw"], 1, row["ci95_low_mw"], row["ci95_high_mw"])).bounds
        rows.append([title(row["measure"]), symbol(row["metric"]), figure(estimate[i]), Figure(interval or "–")])
    headings = "Measure", "At equal", "Value (MW)", "95% interval (MW)"
    return Card("The result", PageTable(headings, rows), wide=True)


def _search(tried: pa.Table, measure: str) -> Card:
    rows = where(tried, measure=measure).sort_by("mw")
    mw, risk = floats(rows, "mw"), estimate_in(rows, "risk")
    curves = [Curve("Risk", mw, risk, True), Curve("To be matched", mw, Estimate.of(floats(rows, "reference")))]
    # At a target risk, the ELCC is found from the other side.
    rises = risk.value[-1] >= risk.value[0]
    shift = "Load added, with the resources" if rises else "Load taken off, without the resources"
    across = {"elcc": shift, "efc": "Firm capacity in its place"}.get(measure, "Peak load")
    plot = Plot.of(f"{across} (MW)", heading(rows["metric"][0].as_py(), rows["unit"][0].as_py()), curves, zero=False)
    return Card(title(measure), plot, whiskers(risk))
