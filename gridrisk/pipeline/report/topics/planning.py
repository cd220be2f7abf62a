"""What to build, and the risk under a fuzzy load forecast."""

import math
from dataclasses import replace

import numpy as np
import pyarrow as pa

from gridrisk.pipeline.arrays import Floats
from gridrisk.pipeline.report.charts import MOST_BARS, Bars, Curve, Plot, largest
from gridrisk.pipeline.report.metrics import heading, symbol, unit_name
from gridrisk.pipeline.report.page import Card, PageSection, PageTable
from gridrisk.pipeline.report.stored import Stored, estimate_in, floats, from_table, where
from gridrisk.pipeline.report.topics.answer import may_miss_a_corner, period_covered, span
from gridrisk.pipeline.report.topics.where import PLURAL, whiskers, worst
from gridrisk.pipeline.report.wording import Figure, figure, interval, is_unseen, number, roughly
from gridrisk.pipeline.spelling import listed
from gridrisk.pipeline.statistics.estimates import Estimate

_MOST_PLANS = 25
_MOST_DOTS = 400


@from_table("plans")
def plan_answer(run: Stored, table: pa.Table) -> str:
    benefit, best = estimate_in(table, "benefit"), table.slice(0, 1).to_pylist()[0]
    name, tried = symbol(best["metric"]) or best["metric"], f"{table.num_rows:,}"
    is_clear = benefit.value > 2 * benefit.std_error
    if not is_clear.any():
        return f"No plan clearly lowers {name}, of the {tried} tried."
    fall = f"{roughly(benefit[0])} {unit_name(best['unit'])}".rstrip() + f" {span(run)}" * (best["metric"] == "eens")
    size = f" ({number(best['mw'])} MW)" if best["mw"] and math.isfinite(best["mw"]) else ""
    if table.num_rows == 1:
        return f"{best['plan']}{size} lowers {name} by {fall}."
    answer = f"Of {tried} plans, {best['plan']}{size} lowers {name} most, by {fall}."
    if _are_close(benefit):
        answer += f" {table['plan'][1].as_py()} is within the errors of it."
    cost, for_cost = floats(table, "cost"), estimate_in(table, "benefit_per_cost")
    best_value = largest(np.where(is_clear, for_cost.value, 0), 2)
    # A free plan has no such ratio, and would beat any that has.
    any_free = (is_clear & (cost == 0)).any()
    if np.isfinite(cost).sum() > 1 and len(best_value) and not any_free and not _are_close(for_cost[best_value]):
        answer += f" {table['plan'][int(best_value[0])].as_py()} gains most for its cost."
    return answer


def _are_close(benefit: Estimate) -> bool:
    """Whether the first two benefits are within their errors of each other."""
    value, error = benefit.value, benefit.std_error
    return len(value) > 1 and bool(value[0] - value[1] < 2 * np.hypot(error[0], error[1]))


@from_table("plans")
def plans(run: Stored, table: pa.Table) -> PageSection:
    metric, unit = table["metric"][0].as_py(), table["unit"][0].as_py()
    top, measure = table.slice(0, MOST_BARS), heading(metric, unit)
    benefit = estimate_in(top, "benefit")
    bars = Bars.of(("Plan", f"Fall in {measure}"), top["plan"].to_pylist(), benefit)
    shown = f"The first {_MOST_PLANS} of {table.num_rows:,}. " * (table.num_rows > _MOST_PLANS)
    shown += f"Gains are {period_covered(run)}; costs are as the study gives them." * (metric == "eens")
    cards = [
        Card("What each plan gains", bars, whiskers(benefit)),
        _cost_against_risk(table, measure, run.system(metric)),
        Card("The ranking", _ranking(run, table.slice(0, _MOST_PLANS), measure), shown, wide=True),
    ]
    lead = "Every plan meets the same outage states. The other figures on this page are of the system as it stands."
    return PageSection("What to build", lead, cards)


def _cost_against_risk(table: pa.Table, measure: str, today: Estimate | None) -> Card | None:
    priced = table.filter(table["cost"].is_valid()).sort_by("cost")
    if not priced.num_rows:
        return None

    def curve(name: str, is_best: bool) -> Curve:
        rows = where(priced, non_dominated=is_best)[:_MOST_DOTS]
        is_named = is_best or priced.num_rows <= MOST_BARS
        cost, after = floats(rows, "cost"), estimate_in(rows, "after")
        return Curve(name, cost, after, dots=True, line=is_best, labels=rows["plan"].to_pylist(), is_named=is_named)

    curves = [curve("Best for its cost", True), curve("Beaten by another plan", False)]
    if today is not None:
        curves.append(Curve("Build nothing", np.zeros(1), today[None], dots=True, line=False))
    plot = Plot.of("Cost (currency of the plans)", measure, [c for c in curves if len(c.x)], zero=False)
    return Card("Cost against risk", plot, whiskers(estimate_in(priced, "after")))


def _ranking(run: Stored, table: pa.Table, measure: str) -> PageTable:
    def estimates(column: str, factor: float = 1.0) -> list[str | Figure]:
        return [figure(estimate_in(table, column).scaled(factor)[i]) for i in range(table.num_rows)]

    def numbers(column: str, digits: int) -> list[str | Figure]:
        return [Figure(number(value, digits)) for value in floats(table, column)]

    def has(column: str) -> bool:
        return column in table.column_names and table[column].null_count < table.num_rows

    columns = {"Rank": list(map(str, table["rank"].to_pylist())), "Plan": table["plan"].to_pylist()}
    for column, title, digits in (("mw", "Size (MW)", 4), ("cost", "Cost", 5)):
        if has(column):
            columns[title] = numbers(column, digits)
    columns |= {title: estimates(c) for c, title in (("after", f"{measure} after"), ("benefit", "Fall")) if has(c)}
    if has("benefit_per_cost"):
        outlay = round_cost(floats(table, "cost"))
        columns[f"Fall for a cost of {number(outlay)}"] = estimates("benefit_per_cost", outlay)
    if has("interruption_cost_saved") and run.is_informative("interruption_cost"):
        columns["Interruption cost saved"] = estimates("interruption_cost_saved")
    return PageTable(list(columns), list(zip(*columns.values(), strict=True)))


def round_cost(cost: Floats) -> float:
    """1, 1,000, 1,000,000 or the like, near the plans' costs: the gain for one unit of money is too small to read."""
    return float(1000 ** max(round(math.log10(np.median(cost[cost > 0])) / 3), 0)) if (cost > 0).any() else 1.0


def margins(run: Stored) -> PageSection:
    metrics = "eens_per_mw", "edns_per_mw", "pns_per_mw"
    cards = [worst(PLURAL[scope].capitalize(), scope, run.series(scope, *metrics)) for scope in ("generator", "branch")]
    return PageSection("Where one more MW helps most", "These rates hold for small additions only.", cards)


def fuzzy_answer(run: Stored) -> str:
    if (exposure := run.system("exposure")) is None:
        return ""
    if is_unseen(exposure) or (float(exposure) == 0 and may_miss_a_corner(run)):
        return "No loss of load was found at the loads of the forecast that were tried."
    if float(exposure) == 0:
        return "No load is lost at any load of the forecast."
    if out := run.study.get("fuzzy", {}).get("state"):
        level = number(float(exposure), 2)
        return f"With {listed(out, 3)} out, exposure to the load forecast is {level}, on a scale from 0 to 1."
    return f"Exposure to the load forecast is {roughly(exposure)}, on a scale from 0 (safe at any load) to 1."


@from_table("pns_membership")
def membership(run: Stored, table: pa.Table) -> PageSection:
    alpha, low, high = floats(table, "alpha"), estimate_in(table, "low_mw"), estimate_in(table, "high_mw")
    curves = [Curve("", np.r_[low.value, high.value[::-1]], Estimate.of(np.r_[alpha, alpha[::-1]]))]
    if (high.std_error > 0).any():
        outer = np.r_[interval(low)[0].clip(min=0), interval(high)[1][::-1]]
        curves = [replace(curves[0], name="Estimate"), replace(curves[0], name="Widened to 95% confidence", x=outer)]
    plot = Plot.of("Power not supplied (MW)", "Possibility (0 to 1)", curves) if high.value.max() > 0 else None
    cuts = np.unique(np.abs(alpha[:, None] - np.linspace(0, 1, 6)).argmin(axis=0))[::-1]
    rows = [(number(alpha[i], 3), figure(low[i]), figure(high[i])) for i in cuts.tolist()]
    cards = [
        Card("Membership function of power not supplied", plot),
        Card("Its range at each possibility", PageTable(("Possibility", "Least (MW)", "Most (MW)"), rows)),
        *(_dispatch(run, scope) for scope in ("generator", "branch")),
    ]
    lead = "At possibility 1 the loads are their likeliest. At 0 they are anywhere in the forecast's range."
    lead += " Indices other than exposure and robustness are at the central loads."
    lead += " Not every combination of loads was tried, so the worst case may be worse." * may_miss_a_corner(run)
    if run.table("dispatch_membership") is not None:
        lead += " Outputs and flows are those at some combinations of loads, and can reach further at others."
    return PageSection("Under the fuzzy forecast", lead, cards)


def _dispatch(run: Stored, scope: str) -> Card | None:
    if (table := run.table("dispatch_membership")) is None or not (rows := where(table, scope=scope)).num_rows:
        return None
    widest = where(rows, alpha=floats(rows, "alpha").min())
    order = largest(floats(widest, "high_mw") - floats(widest, "low_mw") - 1e-6, 5)
    curves = []
    for name in widest["name"].take(order).to_pylist():
        own = where(rows, name=name).sort_by("alpha")
        alpha, across = floats(own, "alpha"), np.r_[floats(own, "low_mw"), floats(own, "high_mw")[::-1]]
        curves.append(Curve(name, across, Estimate.of(np.r_[alpha, alpha[::-1]])))
    what = "Output" if scope == "generator" else "Flow"
    plot = Plot.of(f"{what} (MW)", "Possibility (0 to 1)", curves) if curves else None
    return Card(f"{what} of the {PLURAL[scope]} that move most", plot)
