"""A case as the columns of its tables: what the readers do, backwards."""

from collections.abc import Sequence

import numpy as np

from gridrisk.pipeline.arrays import Bools, Floats, Ints, Names, owners
from gridrisk.pipeline.case.assets import numbers_among
from gridrisk.pipeline.case.chronology import Stores
from gridrisk.pipeline.case.model import Case
from gridrisk.pipeline.readers.convert.series import timed_tables
from gridrisk.pipeline.readers.source import Columns
from gridrisk.pipeline.readers.tables.grid import nominal_mw
from gridrisk.pipeline.readers.tables.schema import RATE
from gridrisk.pipeline.readers.tables.stores import DEFAULTS


def tables_of(case: Case) -> dict[str, Columns]:
    """Without empty tables and blank columns."""
    buses, generators, states = case.buses, case.generators, case.states
    units, is_listed = len(generators.name), _has_partial_states(case)
    rate = np.bincount(states.component, states.probability * (states.fraction == 0))
    rate = np.r_[np.where(is_listed, np.nan, rate), case.stores.outage_rate if case.stores else []]
    mttr_h = np.r_[states.mttr_h, case.stores.mttr_h if case.stores else []]
    is_stated = numbers_among(case.asset_names, case.stated_firm) >= 0
    rate[(rate == 0) & np.isnan(mttr_h) & ~is_stated] = np.nan  # so that an outage class can still be given
    if case.varying_outages:
        rate[case.varying_outages.asset] = np.nan
    kinds = slice(units), slice(units, len(is_listed)), slice(len(is_listed), None)
    outages: list[Columns] = [{RATE: rate[kind], "mttr_h": mttr_h[kind]} for kind in kinds]
    tables: dict[str, Columns] = {
        "buses": {
            "bus": buses.name,
            "area": _named(case.areas, buses.area),
            "load_mw": buses.load_mw,
            "voll": buses.voll if (buses.voll != 1).any() else _unless(buses.voll, 1),
            **{name: getattr(buses, name) for name in ("load_mvar", "shunt_mvar", "base_kv", "label")},
            **{name: getattr(buses, name) for name in ("latitude", "longitude", "min_voltage_pu", "max_voltage_pu")},
        },
        "generators": {
            "name": generators.name,
            "bus": _named(buses.name, generators.bus),
            "capacity_mw": generators.capacity_mw,
            **outages[0],
            "class": generators.category,
            **{name: getattr(generators, name) for name in ("cost_per_mwh", "voltage_pu", "label")},
            **{name: getattr(generators, name) for name in ("output_mw", "min_mvar", "max_mvar")},
        },
        "branches": _branches(case) | outages[1],
        "capacity_states": _capacity_states(case, np.flatnonzero(is_listed[states.component])),
        "stores": _stores(case.stores, buses.name) | outages[2] if case.stores else {},
        **_lists(case),
        **timed_tables(case),
    }
    filled = {name: {k: v for k, v in columns.items() if _is_filled(v)} for name, columns in tables.items()}
    return {name: columns for name, columns in filled.items() if columns}


def _is_filled(values: Floats | Sequence[str]) -> bool:
    return not np.isnan(values).all() if isinstance(values, np.ndarray) else any(values)


def _named(names: Names, index: Ints) -> list[str]:
    return [names[i] for i in index.tolist()]


def _unless(values: Floats, default: float | Floats) -> Floats:
    return np.where(values == default, np.nan, values)


def _has_partial_states(case: Case) -> Bools:
    states = case.states
    return np.bincount(states.component, (states.fraction > 0) & (states.fraction < 1)) > 0


def _capacity_states(case: Case, rows: Ints) -> Columns:
    component = case.states.component[rows]
    return {
        "name": _named(case.component_names, component),
        "capacity_mw": case.states.fraction[rows] * nominal_mw(case.generators, case.branches)[component],
        "probability": case.states.probability[rows],
    }


def _branches(case: Case) -> Columns:
    branches, links = case.branches, set(case.branches.links.tolist())
    return {
        "name": branches.name,
        "from_bus": _named(case.buses.name, branches.from_bus),
        "to_bus": _named(case.buses.name, branches.to_bus),
        "rating_mw": branches.rating_mw,
        "reverse_rating_mw": _unless(branches.reverse_rating_mw, branches.rating_mw),
        "kind": ["dc" if b in links else "" for b in range(len(branches.name))],
        "class": branches.category or ("",) * len(branches.name),
        "tap": _unless(branches.tap, 1),
        "shift_deg": _unless(branches.shift_deg, 0),
        **{name: getattr(branches, name) for name in ("reactance_pu", "resistance_pu", "charging_pu")},
        **{name: getattr(branches, name) for name in ("label", "emergency_rating_mw", "length_km")},
    }


def _stores(stores: Stores, buses: Names) -> Columns:
    has_inflow = (stores.inflow_mw.value > 0) | np.isin(np.arange(len(stores.name)), stores.inflow_mw.varying)
    kind = np.select([stores.demand_response, has_inflow], ["demand-response", "reservoir"], "storage")
    by_storage = stores.repaid_by_storage
    return {
        "name": stores.name,
        "bus": _named(buses, stores.bus),
        "kind": kind.tolist(),
        **{name: _unless(series.value, DEFAULTS.get(name, np.nan)) for name, series in stores.series.items()},
        "initial_mwh": np.where(stores.demand_response, np.nan, stores.initial_mwh),
        "class": stores.category,
        **({} if by_storage is None else {"repayment": np.where(by_storage, "storage", "").tolist()}),
    }


def _lists(case: Case) -> dict[str, Columns]:
    tables: dict[str, Columns] = {}
    if order := case.priorities:
        areas: Columns = {"area": _named(case.areas, order.area), "neighbour": _named(case.areas, order.neighbour)}
        tables["priorities"] = areas | {"priority": order.rank.astype(np.float64) + 1}
    if listed := case.contingencies:
        tables["contingencies"] = {
            "contingency": _named(listed.name, owners(listed.start)),
            "component": _named(case.component_names, listed.component),
        }
    if modes := case.common_modes:
        group = owners(modes.start)
        members: Columns = {"group": _named(modes.name, group), "component": _named(case.asset_names, modes.asset)}
        tables["common_modes"] = members | {RATE: modes.outage_rate[group], "mttr_h": modes.mttr_h[group]}
    if interfaces := case.interfaces:
        group = owners(interfaces.start)
        tables["interfaces"] = {
            "interface": _named(interfaces.name, group),
            "branch": _named(case.branches.name, interfaces.branch),
            "direction": np.where(interfaces.weight > 0, "forward", "reverse").tolist(),
            "weight": np.where(np.abs(interfaces.weight) == 1, np.nan, np.abs(interfaces.weight)),
            "limit_mw": interfaces.limit_mw.value[group],
            "reverse_limit_mw": interfaces.reverse_limit_mw.value[group],
        }
    return tables
