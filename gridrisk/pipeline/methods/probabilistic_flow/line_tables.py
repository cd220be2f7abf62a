"""What a line of the intact network adds to the tables. Rows are columns of numbers, which become names at the end."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .line import Line
from .shifts import NO_SHIFT_MW

Columns = dict[str, NDArray[Any]]

_CURVE_POINTS = 61
_DRIVERS = 5


def line_rows(line: Line, branch: int, direction: int, named: bool) -> dict[str, Columns]:
    """A line's rows, keyed by table. `named` is whether the study asks for the branch by name."""
    tables = {"flow_distributions": _curve(line)}
    if line.overload_probability or named:
        tables["flow_drivers"] = _drivers(line)
    if line.overload_probability:
        tables["load_shedding"] = _shedding_entries(line)
    for columns in tables.values():
        rows = len(next(iter(columns.values())))
        columns |= {"branch": np.full(rows, branch), "direction": np.full(rows, direction)}
    return tables


def _curve(line: Line) -> Columns:
    """P(flow > x) from where that is all but certain to where it is negligible, and at the rating."""
    low_mw = line.top_mw - line.island.outages.scaled(line.source_factor).reach_mw(1e-3)
    flow_mw = np.linspace(low_mw - 0.001, line.reach_mw + 0.001, _CURVE_POINTS)
    flow_mw = np.union1d(flow_mw, [line.rating_mw] if np.isfinite(line.rating_mw) else [])
    # Just above, so that a flow exactly at the rating does not count by a rounding error.
    probability = np.minimum.accumulate(line.distribution.probability(flow_mw + 1e-6))
    return {"flow_mw": flow_mw, "probability": np.where(probability >= line.least_probability, probability, 0.0)}


def _drivers(line: Line) -> Columns:
    """The sources whose output loads the line most, then those whose outage does."""
    flow_mw = line.source_factor * line.island.capacity_mw
    order = np.argsort(-flow_mw.round(6), kind="stable")
    by_output, by_outage = order[flow_mw[order] > NO_SHIFT_MW], order[flow_mw[order] < -NO_SHIFT_MW][::-1]
    source = np.r_[by_output[:_DRIVERS], by_outage[:_DRIVERS]]
    return {
        "source": line.island.source_number[source],
        "factor": line.source_factor[source],
        "flow_mw": flow_mw[source],
    }


def _shedding_entries(line: Line) -> Columns:
    """The load shedding table, as far as the largest overload that is not negligible."""
    sources, loads = line.table.sources, line.table.loads
    source, load, factor, reduction_mw = line.table.entries(line.reach_mw - line.rating_mw)
    first_load = loads.largest[load]
    return {
        "rank": np.arange(1, len(source) + 1),
        "source": line.island.source_number[sources.largest[source]],
        "generators": np.bincount(sources.tier)[source],
        "load": line.island.buses[first_load] if line.settings.shed_by == "bus" else first_load,
        "loads": np.bincount(loads.tier)[load],
        "factor": factor,
        "reduction_mw": reduction_mw,
        "relief_mw": factor * reduction_mw,
    }
