"""From a loss probability and an expected shortfall to the indices and the period table that all methods report."""

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from gridrisk.pipeline.arrays import Bools, Names, owners, ratio
from gridrisk.pipeline.case.model import Case
from gridrisk.pipeline.methods.base import Figures, Progress
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.statistics.estimates import Estimate
from gridrisk.pipeline.statistics.scopes import demand_by
from gridrisk.pipeline.statistics.state_accumulator import StateAccumulator
from gridrisk.pipeline.statistics.state_sums import SYSTEM, SYSTEM_COST


def risk_figures(problem: Problem, scope: str, lolp: Estimate, edns: Estimate, cost_per_h: Estimate) -> list[Figures]:
    """The indices of the system, of every area or of every bus, from means over the study's duration.

    A study of daily peaks has a LOLE but no energy: a day's peak does not last all day.
    """
    periods = problem.periods
    names, mean_mw, peak_mw = demand_by(problem, scope)
    rows = [("lolp", "1", lolp.clipped(0, 1)), ("edns", "MW", edns)]
    if periods.daily_peaks:
        rows.insert(1, ("lole", "d", lolp.scaled(periods.days)))
    else:
        rows.insert(1, ("lolh", "h", lolp.scaled(periods.hours)))
        rows += [
            ("eens", "MWh", edns.scaled(periods.hours)),
            ("neue", "ppm", edns.scaled(ratio(1e6, mean_mw))),
            ("system_minutes", "min", edns.scaled(ratio(60 * periods.hours, peak_mw))),
            ("interruption_cost", "currency", cost_per_h.scaled(periods.hours)),
        ]
    return [
        Figures(scope, names, metric, unit, estimate.scaled(np.ones(len(names)))) for metric, unit, estimate in rows
    ]


def event_figures(scope: str, names: Names, lole: Estimate, lolf: Estimate, lold: Estimate) -> list[Figures]:
    """How often load is lost, and for how long. Where no event was seen, nothing is known of how long one lasts."""
    figures = [Figures(scope, names, "lole", "d", lole), Figures(scope, names, "lolf", "events", lolf)]
    if len(seen := np.flatnonzero(lold.events)):
        figures.append(Figures(scope, tuple(names[i] for i in seen), "lold", "h", lold[seen]))
    return figures


def shortfall_metric(problem: Problem) -> tuple[str, str, float]:
    """EENS, or in a study of daily peaks EDNS: its name, its unit, and what turns a mean MW into it."""
    return ("edns", "MW", 1.0) if problem.periods.daily_peaks else ("eens", "MWh", problem.periods.hours)


def component_figures(case: Case, chosen: Bools, metric: str, unit: str, estimate: Estimate) -> list[Figures]:
    """Rows for the chosen ones, from a figure for every component; and after those, for stores and common modes."""
    names, numbers = case.asset_names + (case.common_modes.name if case.common_modes else ()), np.flatnonzero(chosen)
    ends = len(case.generators.name), len(case.component_names), len(case.asset_names)
    kinds = np.split(numbers, np.searchsorted(numbers, ends))
    scopes = zip(("generator", "branch", "store", "common_mode"), kinds, strict=True)
    return [
        Figures(scope, tuple(names[c] for c in some), metric, unit, estimate[some])
        for scope, some in scopes
        if len(some)
    ]


def outage_figures(problem: Problem, name: str, edns: Estimate, can_fail: Bools | None = None) -> list[Figures]:
    """Rows for the components that can fail: `eens_<name>`, or in a study of daily peaks `edns_<name>`."""
    metric, unit, hours = shortfall_metric(problem)
    if can_fail is None:
        can_fail = problem.case.states.outage_probability > 0
    return component_figures(problem.case, can_fail, f"{metric}_{name}", unit, edns.scaled(hours))


def state_figures(accumulator: StateAccumulator, estimate: Estimate) -> list[Figures]:
    """The indices of the system, areas, buses and components, from an estimate of the accumulator's vector."""
    while_out = outage_figures(accumulator.problem, "while_out", estimate[accumulator.at.while_out])
    return place_figures(accumulator, estimate) + while_out


def place_figures(accumulator: StateAccumulator, estimate: Estimate) -> list[Figures]:
    """Those of the system, areas and buses."""
    problem, at, areas, buses = accumulator.problem, accumulator.at, accumulator.areas, accumulator.buses
    edns, lolp = estimate[at.edns], estimate[at.lolp]
    return [
        *risk_figures(problem, "system", lolp[[SYSTEM]], edns[[SYSTEM]], edns[[SYSTEM_COST]]),
        *risk_figures(problem, "area", lolp[areas], edns[areas], edns[accumulator.area_costs]),
        *risk_figures(problem, "bus", lolp[buses], edns[buses], edns[buses].scaled(problem.case.buses.voll)),
    ]


def state_periods(accumulator: StateAccumulator, estimate: Estimate) -> pa.Table:
    """periods.parquet. Errors add across the steps of load uncertainty, as one sweep may lie behind them all."""
    level, chance = accumulator.network.levels.of_period, accumulator.problem.periods.step_probability

    def by_period(section: slice) -> Estimate:
        steps = estimate[section][level]
        value, error, lower, upper = (x @ chance for x in (steps.value, steps.std_error, steps.lower, steps.upper))
        return Estimate(value, error, lower, upper, steps.events.sum(axis=1))

    return period_table(accumulator.problem, by_period(accumulator.at.level_lolp), by_period(accumulator.at.level_edns))


def risk_progress(problem: Problem, fraction: float | None, states: int, edns: Estimate | None) -> Progress:
    metric, unit, hours = shortfall_metric(problem)
    return Progress(fraction, states, metric, unit, None if edns is None else edns.scaled(hours))


def estimate_columns(name: str, estimate: Estimate) -> dict[str, pa.Array]:
    """`name`, `name_std_error`, `name_lower` and `name_upper`, with nulls for bounds that are not known."""
    parts = {"": estimate.value, "_std_error": estimate.std_error, "_lower": estimate.lower, "_upper": estimate.upper}
    return {name + suffix: nullable(part) for suffix, part in parts.items()}


def nullable(values: ArrayLike) -> pa.Array:
    """A column with a null for each NaN."""
    return pa.array(np.array(values), from_pandas=True)


def period_table(problem: Problem, lolp: Estimate, edns: Estimate) -> pa.Table:
    """periods.parquet, from the system's risk in each period. Timestamps are local clock time."""
    periods, load = problem.periods, problem.periods.load
    count = len(load.label)
    timestamp = pa.nulls(count, pa.timestamp("us"))
    if load.timestamp is not None:
        timestamp = pa.array(load.timestamp.astype("datetime64[us]"))
    if load.timezone:
        import pyarrow.compute as pc

        timestamp = pc.local_timestamp(timestamp.cast(pa.timestamp("us", load.timezone)))
    energy = Estimate.of(np.full(count, np.nan), np.nan) if periods.daily_peaks else edns.scaled(load.duration_h)
    years = {}
    if load.years:
        names = pa.array(load.years.name, pa.string()).take(owners(load.years.start))
        years = {"weather_year": names, "year_probability": periods.year_probability}
    return pa.table(
        {
            "period": np.arange(1, count + 1),
            "label": pa.array(load.label, pa.string()),
            **years,
            "timestamp": timestamp,
            "duration_h": load.duration_h,
            "load_mw": periods.system_demand_mw,
            **estimate_columns("lolp", lolp.clipped(0, 1)),
            **estimate_columns("edns", edns),
            **estimate_columns("eens", energy),
            "events": nullable(edns.events),
        }
    )
