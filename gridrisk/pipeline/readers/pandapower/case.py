"""A pandapower network as case tables."""

import json
from contextlib import suppress
from typing import Any

import numpy as np

from gridrisk.pipeline.arrays import Bools, Floats
from gridrisk.pipeline.errors import Fault
from gridrisk.pipeline.files import decode, read_bytes, refusal, refusing
from gridrisk.pipeline.readers.elements import Elements, coordinates, library
from gridrisk.pipeline.readers.faults import Faults
from gridrisk.pipeline.readers.pandapower.branches import branch_parts, star_points
from gridrisk.pipeline.readers.pandapower.network import PandapowerTables
from gridrisk.pipeline.readers.source import Columns, Source, TablePart, source_of_parts
from gridrisk.pipeline.readers.tables.grid import ONLY_AREA
from gridrisk.pipeline.spelling import listed

UNLIMITED_GRID_MW = 1e6
_UNITS = ("gen", "sgen", "ext_grid")
_LOADS = ("load", "motor", "ward", "xward", "shunt", "asymmetric_load", "asymmetric_sgen")
_READ = ("bus", "line", "trafo", "trafo3w", "impedance", "switch", "dcline", "storage", *_UNITS, *_LOADS)


def pandapower_source(path: str, replaced: dict[str, str], faults: Faults) -> Source:
    text = decode(read_bytes(path), path)[0]
    if '"bus' not in text:
        raise refusal("a .json case is a pandapower network, and this has no table bus", path)
    with library("pandapower", path) as pandapower, refusing("cannot be read as a pandapower network", path):
        net = pandapower.from_json_string(text, convert=True, ignore_unknown_objects=True)
    return net_source(net, path, faults)


def net_source(net: Any, path: str, faults: Faults) -> Source:
    """`path` names the network in faults. The network is left as it is."""
    with library("pandapower", path) as pandapower, refusing("cannot be read as a pandapower network", path):
        if not isinstance(net, pandapower.pandapowerNet):
            raise refusal(f"a pandapower network is needed, not {type(net).__name__}", path)
        if not len(net.bus):
            raise refusal("the network has no buses", path)
        tables = PandapowerTables(net, path, Faults())
        areas = _areas(tables)
        parts = {
            "buses": [_buses(tables, areas), star_points(tables, areas)],
            "generators": [_generators(tables, table) for table in _UNITS],
            "branches": branch_parts(tables),
            "stores": [_stores(tables)],
        }
        _warn_of_the_rest(tables)
    faults.warnings += tables.faults.warnings
    return source_of_parts(path, parts)


def _areas(tables: PandapowerTables) -> list[str]:
    zones = tables.buses.words("zone")
    return [zone or ("no zone" if any(zones) else ONLY_AREA) for zone in zones]


def _drawn(tables: PandapowerTables, table: str) -> tuple[Floats, Floats, Floats]:
    """The MW and Mvar that each element draws, and the Mvar that it injects as a shunt, all at 1 pu."""
    elements = tables[table]
    scaling, none = elements.numbers("scaling", 1.0), np.zeros(len(elements))
    if table == "motor":
        mw = (
            elements.numbers("pn_mech_mw")
            * elements.numbers("loading_percent")
            / elements.numbers("efficiency_percent")
        )
        return mw * scaling, mw * scaling * np.tan(np.arccos(elements.numbers("cos_phi"))), none
    if table.endswith("ward"):
        return (
            elements.numbers("ps_mw") + elements.numbers("pz_mw"),
            elements.numbers("qs_mvar"),
            -elements.numbers("qz_mvar"),
        )
    if table == "shunt":
        elements.warn_once(elements.flags("step_dependency_table", False), "shunts' tables of steps are not read")
        bus_kv = tables.base_kv[tables.bus_places(elements)]
        steps = elements.numbers("step", 1.0) * (bus_kv / elements.numbers("vn_kv", bus_kv)) ** 2
        return elements.numbers("p_mw", 0.0) * steps, none, -elements.numbers("q_mvar", 0.0) * steps
    if table.startswith("asymmetric"):
        mw = np.sum([elements.numbers(f"p_{phase}_mw", 0.0) for phase in "abc"], axis=0)
        mvar = np.sum([elements.numbers(f"q_{phase}_mvar", 0.0) for phase in "abc"], axis=0)
        sign = -1 if table.endswith("sgen") else 1
        return sign * scaling * mw, sign * scaling * mvar, none
    mw = elements.numbers("p_mw") * scaling
    if table == "load":
        return mw, elements.numbers("q_mvar", 0.0) * scaling, none
    return np.where(_only_consumes(elements, table), -mw, 0.0), none, none


def _buses(tables: PandapowerTables, areas: list[str]) -> TablePart:
    buses = tables.buses
    totals = np.zeros((3, len(buses)))
    for table in (*_LOADS, "gen", "sgen"):
        elements = tables[table]
        is_on, place = elements.flags("in_service", True), tables.bus_places(elements)
        for total, drawn in zip(totals, _drawn(tables, table), strict=True):
            np.add.at(total, place[is_on], drawn[is_on])
        if table.endswith("ward"):
            elements.warn_once(is_on, "equivalents of other grids count as fixed loads, or injections that never fail")
    buses.warn_once(~tables.bus_is_on & (totals[0] != 0), "buses out of service are left out, with their load")
    columns: Columns = {
        "bus": tables.bus_names,
        "area": areas,
        "label": buses.words("name"),
        "base_kv": tables.base_kv,
        "min_voltage_pu": buses.finite("min_vm_pu"),
        "max_voltage_pu": buses.finite("max_vm_pu"),
        **dict(zip(("load_mw", "load_mvar", "shunt_mvar"), totals, strict=True)),
        **coordinates(*np.array([_point(text) for text in buses.words("geo")]).T),
    }
    return TablePart(buses.file, buses.rows, columns, tables.bus_is_on)


def _point(geojson: str) -> tuple[float, float]:
    with suppress(ValueError, TypeError, KeyError):
        x, y = json.loads(geojson)["coordinates"][:2]
        return float(x), float(y)
    return np.nan, np.nan


def _has_limit(units: Elements, table: str) -> np.ndarray:
    """Whether max_p_mw is the capacity. A static generator that cannot be controlled has only its p_mw to give."""
    return np.isfinite(units.numbers("max_p_mw")) & (units.flags("controllable", False) | (table != "sgen"))


def _capacity_mw(units: Elements, table: str) -> Floats:
    output_mw = units.numbers("p_mw") * units.numbers("scaling", 1.0)
    return np.where(
        _has_limit(units, table), units.numbers("max_p_mw"), UNLIMITED_GRID_MW if table == "ext_grid" else output_mw
    )


def _only_consumes(units: Elements, table: str) -> Bools:
    """A pump or a dispatchable load may have a max_p_mw of 0."""
    capacity_mw = _capacity_mw(units, table)
    return (capacity_mw < 0) | ((capacity_mw == 0) & (units.numbers("p_mw") * units.numbers("scaling", 1.0) < 0))


def _generators(tables: PandapowerTables, table: str) -> TablePart:
    units = tables[table]
    is_on, capacity_mw, has_limit = tables.is_on(units), _capacity_mw(units, table), _has_limit(units, table)
    if table == "ext_grid":
        units.warn_once(is_on & has_limit, "an external grid counts as a generator of its max_p_mw")
        units.warn_once(is_on & ~has_limit, "an external grid without max_p_mw counts as a generator without limit")
    else:
        lacking = "max_p_mw" if table == "gen" else "max_p_mw and controllable = True"
        units.warn_once(
            is_on & ~has_limit & (capacity_mw >= 0), f"p_mw is taken as the capacity of units without {lacking}"
        )
    units.warn_once(is_on & _only_consumes(units, table), "units that only consume count as a load of their p_mw")
    units.warn_once(~is_on & (capacity_mw > 0), "units out of service are left out")
    columns: Columns = {
        "bus": tables.named(tables.bus_places(units)),
        "class": [kind if kind not in ("", "wye", "delta") else table for kind in units.words("type")],
        "label": units.words("name"),
        "capacity_mw": capacity_mw.clip(min=0),
        "cost_per_mwh": _cost_per_mwh(tables, units, table, capacity_mw),
        "output_mw": (units.numbers("p_mw") * units.numbers("scaling", 1.0)).clip(min=0),
        "voltage_pu": units.numbers("vm_pu"),
        "min_mvar": units.finite("min_q_mvar"),
        "max_mvar": units.finite("max_q_mvar"),
    }
    return units.part(columns, is_on)


def _cost_per_mwh(tables: PandapowerTables, units: Elements, table: str, capacity_mw: Floats) -> Floats:
    """The mean cost of a MWh between no output and full output, or over the segments of a piecewise cost."""
    place, cost = {index: i for i, index in enumerate(units.rows.tolist())}, np.full(len(units), np.nan)
    for row in tables.net.poly_cost.itertuples():
        if row.et == table and (i := place.get(row.element)) is not None:
            cost[i] = row.cp1_eur_per_mw + row.cp2_eur_per_mw2 * capacity_mw[i]
    for row in tables.net.pwl_cost.itertuples():
        if row.et == table and row.power_type == "p" and (i := place.get(row.element)) is not None:
            start_mw, end_mw, slope = np.array(row.points, np.float64).T
            cost[i] = slope @ (end_mw - start_mw) / (end_mw - start_mw).sum()
    return np.where(np.isfinite(cost), cost, np.nan)


def _stores(tables: PandapowerTables) -> TablePart:
    """In pandapower, a store's power is positive as it charges."""
    stores = tables["storage"]
    is_on = tables.is_on(stores)
    size_mw = stores.numbers("sn_mva", np.abs(stores.numbers("p_mw")))
    stores.warn_once(
        is_on & np.isnan(stores.numbers("min_p_mw")), "sn_mva, or else p_mw, is the power of stores without min_p_mw"
    )
    full_mwh, floor_mwh = stores.numbers("max_e_mwh"), stores.numbers("min_e_mwh", 0.0)
    columns: Columns = {
        "bus": tables.named(tables.bus_places(stores)),
        "class": stores.words("type"),
        "discharge_mw": (0.0 - stores.numbers("min_p_mw", -size_mw)).clip(min=0),
        "charge_mw": stores.numbers("max_p_mw", size_mw).clip(min=0),
        "energy_mwh": full_mwh - floor_mwh,
        "initial_mwh": (full_mwh * stores.numbers("soc_percent", 0.0) / 100 - floor_mwh).clip(min=0),
    }
    return stores.part(columns, is_on)


def _warn_of_the_rest(tables: PandapowerTables) -> None:
    """Name every other table of things that can be in service: DC grids, FACTS devices, controllers and so on."""
    others = (
        name
        for name, frame in tables.net.items()
        if name not in _READ and "in_service" in getattr(frame, "columns", ())
    )
    if unread := [name for name in others if tables.net[name]["in_service"].any()]:
        cause = f"these tables are not modelled, so their elements are left out: {listed(unread, 10)}"
        tables.faults.warnings.append(Fault(cause, tables.path))
