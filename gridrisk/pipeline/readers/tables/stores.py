"""The table of storage, reservoirs and demand response."""

from dataclasses import replace

import numpy as np

from gridrisk.pipeline.arrays import Bools, Floats, Names
from gridrisk.pipeline.case.chronology import Series, Stores
from gridrisk.pipeline.readers.tables.grid import GridTables
from gridrisk.pipeline.readers.tables.profiles import Profiles
from gridrisk.pipeline.readers.tables.rates import SUSPECT_RATE, outage_data
from gridrisk.pipeline.readers.tables.rows import Rows
from gridrisk.pipeline.spelling import quoted

KINDS = ("storage", "reservoir", "demand-response")
REPAYMENTS = ("surplus", "storage")
_RESERVOIR, _DEMAND_RESPONSE = 1, 2
DEFAULTS = {
    "energy_mwh": np.nan,
    "discharge_mw": np.nan,
    "charge_efficiency": 1.0,
    "discharge_efficiency": 1.0,
    "self_discharge_per_h": 0.0,
    "inflow_mw": 0.0,
    "release_mw": np.inf,
    "fill_mw": np.inf,
    "payback_h": np.inf,
    "interest_per_h": 0.0,
}
_ONLY_FOR_DEMAND = ("payback_h", "interest_per_h")
_NOT_FOR_DEMAND = ("self_discharge_per_h", "inflow_mw", "release_mw", "fill_mw")


def store_names(rows: Rows, grid: GridTables) -> Names:
    """Sort the rows by name and return the names, which must differ from those of generators and branches."""
    names, taken = rows.sort_by_name("name"), grid.component_index or {}
    clash = [name in taken for name in names]
    rows.refuse(clash, "name", lambda i: f"{quoted(names[i])} is also the name of a generator or a branch")
    return names


def read_stores(rows: Rows, grid: GridTables, profiles: Profiles, highest: Floats) -> Stores | None:
    """The stores, or None. `highest` is the highest outage rate of each store that has a profile of them."""
    if not len(rows):
        return None
    names, number, kind = tuple(rows.text["name"]), rows.number, rows.keyword("kind", KINDS)
    bus = rows.look_up("bus", grid.bus_index, "bus")
    series = {figure: profiles.series(names, figure, number[figure], value) for figure, value in DEFAULTS.items()}
    demand = kind == _DEMAND_RESPONSE
    reservoir = (kind == _RESERVOIR) | ((kind < 0) & _is_set(series, "inflow_mw"))
    charge_mw = np.where(reservoir & ~rows.given("charge_mw"), 0.0, number["charge_mw"])
    series["charge_mw"] = profiles.series(names, "charge_mw", charge_mw, series["discharge_mw"])
    for figure in _ONLY_FOR_DEMAND:
        rows.refuse(~demand & _is_set(series, figure), figure, "this is only for kind = demand-response")
    for figure in _NOT_FOR_DEMAND:
        rows.refuse(demand & _is_set(series, figure), figure, "demand response cannot have this")
    initial_mwh = _initial_mwh(rows, demand, reservoir)
    rate, mttr_h = outage_data(rows, ~np.isnan(highest), SUSPECT_RATE[0])
    rate = np.nan_to_num(np.where(np.isnan(highest), rate, highest))
    by_storage = rows.keyword("repayment", REPAYMENTS) == REPAYMENTS.index("storage")
    rows.refuse(~demand & by_storage, "repayment", "this is only for kind = demand-response")
    stores = Stores(names, bus, tuple(rows.text["class"]), demand, initial_mwh, rate, mttr_h, **series)  # type: ignore[arg-type]
    return replace(stores, repaid_by_storage=by_storage) if by_storage.any() else stores


def _is_set(series: dict[str, Series], figure: str) -> Bools:
    one = series[figure]
    is_set: Bools = one.value != DEFAULTS[figure]
    is_set[one.varying] = True
    return is_set


def _initial_mwh(rows: Rows, demand: Bools, reservoir: Bools) -> Floats:
    given_mwh, full_mwh = rows.number["initial_mwh"], rows.number["energy_mwh"]
    cause = "{:g} MWh is more than the store holds, {:g} MWh"
    rows.refuse(given_mwh > full_mwh, "initial_mwh", lambda i: cause.format(given_mwh[i], full_mwh[i]))
    rows.refuse(demand & (given_mwh < full_mwh), "initial_mwh", "demand response starts owing nothing")
    unsaid = reservoir & ~rows.given("initial_mwh")
    rows.warn(unsaid, "initial_mwh", "this is not given, so the reservoir starts each year empty")
    return np.where(demand, full_mwh, np.nan_to_num(given_mwh))
