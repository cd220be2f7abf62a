"""The figures and tables that a convolution reports."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from gridrisk.pipeline.arrays import Floats
from gridrisk.pipeline.case.model import HOURS_PER_YEAR
from gridrisk.pipeline.methods.area_supply import SupplyTable
from gridrisk.pipeline.methods.base import Figures
from gridrisk.pipeline.methods.indices import demand_by, risk_figures
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.statistics.estimates import Estimate
from .blocks import BoundedSums
from .layout import Node

Searches = list[tuple[float | None, int | None]]
"""Searches for the load that can be carried: the tie's capacity, if not the case's, and the area, if not the system."""


@dataclass(frozen=True)
class OutageTable:
    """A node's capacity outage table, from no outage to the largest."""

    name: str
    installed_mw: float
    capacity_mw: Floats
    probability: Floats
    cumulative_probability: Floats
    cumulative_frequency_per_h: Floats

    @classmethod
    def of(cls, node: Node, built: SupplyTable) -> "OutageTable":
        table = built.table
        columns = table.capacity_mw, table.probability, table.cumulative[1:], table.cumulative_frequency_per_h[1:]
        return cls(node.name, built.installed_mw, *(column[::-1].copy() for column in columns))


def estimate(bounded: Floats) -> Estimate:
    """The Estimate of an array of value, lower bound and upper bound."""
    return Estimate.of(bounded[0], 0.0, bounded[1], bounded[2])


def figures(problem: Problem, sums: dict[str, BoundedSums]) -> list[Figures]:
    """The indices of each scope that is known in full, with frequency and duration for the names that have them."""
    found = []
    for scope, own in sums.items():
        if np.isnan(own.lolp).any() or (scope == "bus" and problem.study.resolution == "area"):
            continue
        indices = risk_figures(problem, scope, *map(estimate, (own.lolp.clip(max=1.0), own.edns_mw, own.cost_per_h)))
        found += indices
        if not problem.periods.daily_peaks:
            with np.errstate(divide="ignore", invalid="ignore"):
                duration_h = own.lolp * problem.periods.hours / own.lolf[[0, 2, 1]]
            for metric, unit, bounded in ("lolf", "events", own.lolf), ("lold", "h", duration_h):
                known = np.flatnonzero(np.isfinite(bounded[0]))
                if len(known):
                    names = tuple(indices[0].names[i] for i in known)
                    found.append(Figures(scope, names, metric, unit, estimate(_finite(bounded[:, known]))))
    return found


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, np.nan)


def _floats(values: Floats) -> pa.Array:
    return pa.array(_finite(values), pa.float64(), from_pandas=True)


def capacity_outages(outage_tables: list[OutageTable]) -> pa.Table:
    def joined(field: str) -> Floats:
        return np.concatenate([getattr(table, field) for table in outage_tables])

    owner = np.repeat(np.arange(len(outage_tables)), [len(table.capacity_mw) for table in outage_tables])
    capacity_mw, cumulative = joined("capacity_mw"), joined("cumulative_probability")
    outage_mw = np.array([table.installed_mw for table in outage_tables])[owner] - capacity_mw
    per_h = joined("cumulative_frequency_per_h")
    return pa.table(
        {
            "name": pa.array([table.name for table in outage_tables], pa.string()).take(owner),
            "outage_mw": outage_mw.round(7).clip(min=0) + 0.0,
            "capacity_mw": capacity_mw.round(7),
            "probability": joined("probability"),
            "cumulative_probability": cumulative,
            "cumulative_frequency_per_year": _floats(per_h * HOURS_PER_YEAR),
            "cumulative_duration_h": _floats(cumulative / np.where(per_h > 0, per_h, np.nan)),
        }
    )


def interconnection(tie: str, tie_mw: tuple[float, ...], variants: list[list[Figures]]) -> pa.Table:
    """The indices of the system and its areas at each capacity of the tie."""
    parts = [
        pa.table(
            {
                "tie": [tie] * len(rows.names),
                "tie_mw": np.full(len(rows.names), capacity_mw),
                "scope": [rows.scope] * len(rows.names),
                "name": list(rows.names),
                "metric": [rows.metric] * len(rows.names),
                "unit": [rows.unit] * len(rows.names),
                **{part: _floats(getattr(rows.estimate, part)) for part in ("value", "lower", "upper")},
            }
        )
        for capacity_mw, found in zip(tie_mw, variants, strict=True)
        for rows in found
        if rows.scope != "bus"
    ]
    return pa.concat_tables(parts).combine_chunks()


def saturation(tie: str, capacity_mw: float) -> Figures:
    return Figures("branch", (tie,), "saturation_capacity", "MW", Estimate.of([capacity_mw]))


def _names_and_peaks(problem: Problem, asked: Searches) -> tuple[list[str], Floats]:
    names, _, peak_mw = demand_by(problem, "area")
    system_mw = problem.periods.system_demand_mw.max()
    peaks_mw = np.array([system_mw if area is None else peak_mw[area] for _, area in asked])
    return ["system" if area is None else names[area] for _, area in asked], peaks_mw


def carrying_capability(problem: Problem, asked: Searches, carried_mw: Floats) -> pa.Table:
    names, peak_mw = _names_and_peaks(problem, asked)
    return pa.table(
        {
            "tie_mw": pa.array([tie_mw for tie_mw, _ in asked], pa.float64()),
            "scope": ["system" if area is None else "area" for _, area in asked],
            "name": names,
            "peak_mw": peak_mw,
            "carried_peak_mw": _floats(carried_mw[0]),
            "carried_peak_mw_lower": _floats(carried_mw[1]),
            "carried_peak_mw_upper": _floats(carried_mw[2]),
        }
    )


def carried_figures(problem: Problem, asked: Searches, carried_mw: Floats) -> list[Figures]:
    """The `carried_peak` indices, from the searches at the case's own tie capacity."""
    names, found = _names_and_peaks(problem, asked)[0], []
    for scope in ("system", "area"):
        rows = [i for i, (tie_mw, area) in enumerate(asked) if tie_mw is None and (area is None) == (scope == "system")]
        if rows := [i for i in rows if np.isfinite(carried_mw[0, i])]:
            figure = estimate(_finite(carried_mw[:, rows]))
            found.append(Figures(scope, tuple(names[i] for i in rows), "carried_peak", "MW", figure))
    return found
