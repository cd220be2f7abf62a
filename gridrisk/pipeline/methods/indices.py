"""From a loss probability and an expected shortfall to the indices and the period table that all methods report."""

import numpy as np
import pyarrow as pa

from gridrisk.pipeline.arrays import Floats, Ints, Names, owners, ratio
from gridrisk.pipeline.case.model import Case
from gridrisk.pipeline.methods.base import Figures, Progress
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.statistics.estimates import Estimate


def risk_figures(problem: Problem, scope: str, lolp: Estimate, edns: Estimate, cost_per_h: Estimate) -> list[Figures]:
    """The indices of the system, of every area or of every bus, from means over the study's duration.

    A study of daily peaks has a LOLE but no energy: a day's peak does not last all day.
    """
    periods = problem.periods
    names, mean_mw, peak_mw = demand_by(problem, scope)
    rows = [("lolp", "1", lolp), ("edns", "MW", edns)]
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


def demand_by(problem: Problem, scope: str) -> tuple[Names, Floats, Floats]:
    """The names of a scope, with the mean and the peak of each one's forecast demand."""
    case, periods = problem.case, problem.periods
    if scope == "bus":
        return case.buses.name, periods.bus_mean_mw, periods.bus_peak_mw
    if scope == "area":
        names, demand_mw = case.areas, periods.demand_mw(case.buses.area, len(case.areas))
    else:
        names, demand_mw = ("system",), periods.system_demand_mw[:, None]
    return names, periods.weight @ demand_mw, demand_mw.max(axis=0)


def shortfall_metric(problem: Problem) -> tuple[str, str, float]:
    """EENS, or in a study of daily peaks EDNS: its name, its unit, and what turns a mean MW into it."""
    return ("edns", "MW", 1.0) if problem.periods.daily_peaks else ("eens", "MWh", problem.periods.hours)


def component_figures(case: Case, components: Ints, metric: str, unit: str, estimate: Estimate) -> list[Figures]:
    """Rows for some generators and branches, from a figure for every component."""
    names, is_unit = case.component_names, components < len(case.generators.name)
    scopes = ("generator", components[is_unit]), ("branch", components[~is_unit])
    return [
        Figures(scope, tuple(names[c] for c in some), metric, unit, estimate[some])
        for scope, some in scopes
        if len(some)
    ]


def risk_progress(problem: Problem, fraction: float | None, states: int, edns: Estimate | None) -> Progress:
    metric, unit, hours = shortfall_metric(problem)
    return Progress(fraction, states, metric, unit, None if edns is None else edns.scaled(hours))


def estimate_columns(name: str, estimate: Estimate) -> dict[str, pa.Array]:
    """`name`, `name_std_error`, `name_lower` and `name_upper`, with nulls for bounds that are not known."""
    parts = {"": estimate.value, "_std_error": estimate.std_error, "_lower": estimate.lower, "_upper": estimate.upper}
    return {name + suffix: pa.array(np.array(part), pa.float64(), from_pandas=True) for suffix, part in parts.items()}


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
            **estimate_columns("lolp", lolp),
            **estimate_columns("edns", edns),
            **estimate_columns("eens", energy),
        }
    )
