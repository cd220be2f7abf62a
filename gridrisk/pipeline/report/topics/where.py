"""Where the risk lies, and which outages carry it."""

import numpy as np
import pyarrow as pa

from gridrisk.pipeline.arrays import Bools, Ints
from gridrisk.pipeline.report.charts import MOST_BARS, Bars, Cell, Heatmap, largest
from gridrisk.pipeline.report.metrics import heading, symbol
from gridrisk.pipeline.report.page import Card, PageSection, PageTable
from gridrisk.pipeline.report.stored import MetricSeries, Stored, estimate_in, floats, from_table, where
from gridrisk.pipeline.report.wording import Figure, figure, is_unseen, number, percent
from gridrisk.pipeline.spelling import counted, listed
from gridrisk.pipeline.statistics.estimates import Estimate

PLURAL = {
    "area": "areas",
    "bus": "buses",
    "generator": "generators",
    "branch": "branches",
    "store": "stores",
    "common_mode": "common modes",
}
OF_OUTAGES = "eens_avoidable", "edns_avoidable", "eens_while_out", "edns_while_out"
UNRELIABLE_ERROR = 0.2
"""The relative error past which the largest of many sampled figures may only be the luckiest."""
_MOST_AREAS = 14


def whiskers(estimate: Estimate) -> str:
    if (estimate.std_error > 0).any():
        return "Lines show 95% intervals."
    return "Lines show the certain bounds." if (estimate.upper > 1.01 * estimate.lower).any() else ""


def significant_top(estimate: Estimate, signed: bool, most: int = MOST_BARS) -> Ints:
    """The indices of the largest figures. A `signed` one is a difference, and counts only beyond its noise."""
    return largest(np.where(signed & _is_noise(estimate), 0, estimate.value), most)


def _is_noise(estimate: Estimate) -> Bools:
    return (estimate.std_error > 0) & (np.abs(estimate.value) <= 3 * estimate.std_error)


def worst(title: str, scope: str, series: MetricSeries | None, signed: bool = False) -> Card | None:
    """A bar chart of the names with the largest figures, with a note on those that are left out."""
    if series is None or not (series.estimate.value > 0).any():
        return None
    estimate, count = series.estimate, len(series.names)
    shown, unseen = significant_top(estimate, signed), int(is_unseen(estimate).sum())
    if not len(shown):
        return Card(title, f"None of the {count:,} stands out from the sampling error.")
    others = np.delete(estimate.value, shown)
    is_all = not others.any() and not unseen and not signed
    rest = "The other has none." if len(others) == 1 else f"The other {len(others):,} have none."
    notes = [
        (rest if is_all else f"The top {len(shown)} of {count:,}.") * (len(others) > 0),
        "Those within three standard errors of 0 are left out." * bool(signed and _is_noise(estimate).any()),
        f"None was seen for {counted(unseen, scope)}, which is not proof of none." * bool(unseen),
        "Luck in the sample may have put some of these on top."
        * (estimate[shown[0]].relative_error > UNRELIABLE_ERROR),
        whiskers(estimate[shown]),
    ]
    headings = scope.capitalize(), heading(series.metric, series.unit)
    bars = Bars.of(headings, [series.names[i] for i in shown], estimate[shown])
    return Card(title, bars, " ".join(filter(None, notes)))


def places(run: Stored) -> PageSection:
    area, bus = (run.series(scope, "eens", "edns") for scope in ("area", "bus"))
    scopes = {scope: series for scope, series in (("area", area), ("bus", bus)) if series and len(series.names) > 1}
    if area and bus and is_repeat(area, bus):
        scopes.pop("bus", None)
    cards, leads = [], []
    for scope, series in scopes.items():
        what = "Energy" if series.metric == "eens" else "Demand"
        cards.append(worst(f"{what} not served, by {scope}", scope, series))
        leads.append(_leader(scope, series))
        if time := run.series(scope, "lolh", "lole"):
            top = time.estimate.value[largest(time.estimate.value)]
            # Where every shortfall is shared by all, the bars would be of one length.
            if len(top) and (len(top) == 1 or top[-1] < 0.98 * top[0]):
                cards.append(worst(f"Loss of load, by {scope}", scope, time))
    return PageSection("Where" + " (heuristic)" * run.is_heuristic, " ".join(filter(None, leads)), cards)


def is_repeat(area: MetricSeries, bus: MetricSeries) -> bool:
    """Whether the buses are the areas. Their names alone do not say so: bus 1 may be in area 2."""
    return area.names == bus.names and np.allclose(area.estimate.value, bus.estimate.value, 1e-6, 0)


def _leader(scope: str, series: MetricSeries) -> str:
    """A sentence that names the worst, or "" if the errors or bounds leave that open."""
    value, error, upper = series.estimate.value, series.estimate.std_error, series.estimate.upper
    first, second = np.argsort(-value, kind="stable")[:2]
    is_open = value[first] - value[second] <= 2 * np.hypot(error[first], error[second]) + 1e-9 * value[first]
    if is_open or (not error.any() and (np.delete(upper, first) > value[first]).any()):
        return ""
    share = percent(value[first] / value.sum())
    name = f"{scope.capitalize()} {series.names[first]}"
    whole = "what was found" if not error.any() and (upper > 1.01 * value).any() else "the total"
    return f"{name} has the most {symbol(series.metric)}: {share} of {whole}."


def outages(run: Stored) -> PageSection:
    found = {scope: run.series(scope, *OF_OUTAGES) for scope in ("generator", "branch", "store", "common_mode")}
    if signed := any(series and series.metric.endswith("avoidable") for series in found.values()):
        lead = "How far the system's risk would fall if one component never failed."
    else:
        lead = "The system's risk in the states that have a component out, whether or not it is the cause."
    cards = [
        worst(PLURAL[scope].capitalize(), scope.replace("_", " "), series, signed) for scope, series in found.items()
    ]
    return PageSection("Which outages carry the risk", f"{lead} Outages overlap, so these do not add up.", cards)


@from_table("contingencies")
def contingency_answer(run: Stored, table: pa.Table) -> str:
    shed_mw = floats(table, "shed_mw")
    shedding, tried = table.num_rows - table["worst_period"].null_count, f"{table.num_rows:,} tried"
    if not shedding:
        return f"No contingency sheds load, of the {tried}."
    name, most = table["contingency"][int(shed_mw.argmax())].as_py(), number(shed_mw.max())
    some = "One contingency sheds" if shedding == 1 else f"{shedding:,} contingencies shed"
    return f"{some} load, of the {tried}. The worst, {name}, sheds {most} MW."


@from_table("contingencies")
def contingencies(run: Stored, table: pa.Table) -> PageSection:
    names, shed_mw = table["contingency"].to_pylist(), floats(table, "shed_mw")
    weighted = Estimate.exact(floats(table, "mean_shed_mw") * floats(table, "probability"))
    rows, by_bus = [], run.table("contingency_buses")
    for i in largest(shed_mw).tolist():
        buses = "" if by_bus is None else _buses_shed(where(by_bus, contingency=names[i]).to_pydict())
        figures = Figure(number(shed_mw[i])), Figure(number(table["probability"][i].as_py(), 3))
        rows.append([names[i], *figures, table["worst_period"][i].as_py() or "", buses])
    headings = "Contingency", "Load shed (MW)", "Probability", "Worst period", "Buses that shed most"
    cards = [
        Card("Most load shed", Bars.top(("Contingency", "In the worst period (MW)"), names, Estimate.exact(shed_mw))),
        Card("Most risk", Bars.top(("Contingency", "Probability × mean load shed (MW)"), names, weighted)),
        Card("The worst, in detail", PageTable(headings, rows) if rows else None, wide=True),
    ]
    lead = f"Up to {MOST_BARS} are shown. A probability is that of exactly these outages, and no others."
    return PageSection("Contingencies", lead, cards)


def _buses_shed(rows: dict[str, list]) -> str:
    order = largest(np.array(rows["shed_mw"]), len(rows["bus"]))
    return listed([f"{rows['bus'][i]} ({number(rows['shed_mw'][i], 3)}\xa0MW)" for i in order], 3, str)


@from_table("transfer")
def transfer(run: Stored, table: pa.Table) -> PageSection | None:
    estimate, kinds = estimate_in(table), table["kind"].to_pylist()
    if not estimate.value.max() > 0:
        return None
    # None stands for generation or the system, since an area may have either name.
    pairs = [
        (None if kind == "generation" else source, None if kind == "system" else sink)
        for kind, source, sink in zip(kinds, table["from_area"].to_pylist(), table["to_area"].to_pylist(), strict=True)
    ]
    names = [f"Generation in {b}" if a is None else f"{a} → {b}" for a, b in pairs]
    order = largest(np.where([sink is not None for _, sink in pairs], estimate.value, 0))
    headings = "Addition", "Probability that it would help"
    bars = Bars.of(headings, [names[i] for i in order], estimate[order]) if len(order) else None
    lead = "The probability that load is lost, and that more capacity from one place to another would lessen the loss."
    cards = [_matrix(pairs, estimate), Card("The most useful additions", bars, whiskers(estimate))]
    return PageSection("Where more capacity would help", lead, cards)


def _matrix(pairs: list[tuple[str | None, str | None]], estimate: Estimate) -> Card:
    at = {pair: i for i, pair in enumerate(pairs)}
    every = list(dict.fromkeys(source for source, _ in pairs if source is not None))
    by_risk = dict.fromkeys(area for i in np.argsort(-estimate.value, kind="stable") for area in pairs[i])
    chosen = [area for area in by_risk if area is not None][:_MOST_AREAS]
    areas: list[str | None] = [*(area for area in every if area in chosen), None]
    most = float(estimate.value.max())

    def cell(i: int | None) -> Cell:
        if i is None:
            return Cell(None, "")
        if is_unseen(estimate[i]):
            return Cell(0.0, "", True)
        part = float(estimate.value[i]) / most
        return Cell(part, "<1" if 0 < part < 0.005 else number(100 * part, 2) if part >= 0.1 else f"{100 * part:.0f}")

    rows, columns = ([other if area is None else area for area in areas] for other in ("Generation", "Any"))
    cells = [[cell(at.get((source, sink))) for sink in areas] for source in areas]
    note = f"In percent of the largest probability, which is {figure(estimate[int(estimate.value.argmax())])}."
    note += f" The {len(chosen)} areas that matter most, of {len(every):,}." if len(every) > len(chosen) else ""
    heatmap = Heatmap("From", "To", rows, columns, cells, ("Percent of the largest", "100"), labelled=True)
    return Card("Transfer matrix", heatmap, note, wide=len(areas) > 8)
