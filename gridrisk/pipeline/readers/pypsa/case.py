"""A PyPSA network as case tables: snapshots are periods, and what varies between them is a profile."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from gridrisk.pipeline.arrays import Bools, Floats
from gridrisk.pipeline.errors import Fault
from gridrisk.pipeline.files import is_folder, list_folder, read_bytes, refusal, refusing
from gridrisk.pipeline.readers.cells.table import Table
from gridrisk.pipeline.readers.elements import coordinates, library
from gridrisk.pipeline.readers.faults import Faults
from gridrisk.pipeline.readers.pypsa.branches import branch_parts
from gridrisk.pipeline.readers.pypsa.network import PypsaTables
from gridrisk.pipeline.readers.pypsa.storage import storage_units, stores
from gridrisk.pipeline.readers.source import Columns, Source, TablePart, source_of_parts
from gridrisk.pipeline.readers.tables.grid import ONLY_AREA
from gridrisk.pipeline.spelling import listed, plain

_SHEDDING = ("load", "loadshedding", "loadshed", "shedding", "lostload", "voll", "unserved", "unservedenergy", "ens")
_UNREADABLE = "cannot be read as a PyPSA network"


def is_pypsa_folder(path: str) -> bool:
    """Both kinds of folder have a buses.csv, but only ours has load_mw in it."""
    files = {file.rpartition("/")[2]: file for file in list_folder(path)}
    if "buses.csv" not in files or not files.keys() & {"network.csv", "snapshots.csv", "loads.csv"}:
        return False
    start = plain(read_bytes(files["buses.csv"])[:10_000].decode(errors="ignore"))
    return start.startswith(("name", "bus")) and "loadmw" not in start and ("vnom" in start or "network.csv" in files)


def pypsa_source(path: str, replaced: dict[str, str], faults: Faults) -> Source:
    """PyPSA reads a copy on this machine, so that any URL will do, and it is not let to look for updates."""
    with library("pypsa", path) as pypsa, tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        copy = Path(scratch) if is_folder(path) else Path(scratch, "network.nc")
        if copy.is_dir():
            for file in (file for file in list_folder(path) if file.endswith(".csv") and file not in replaced.values()):
                (copy / file.rpartition("/")[2]).write_bytes(read_bytes(file))
        else:
            copy.write_bytes(read_bytes(path))
        with refusing(_UNREADABLE, path), pypsa.option_context("general.allow_network_requests", False):
            network = pypsa.Network(copy)
    return network_source(network, path, faults)


def network_source(network: Any, path: str, faults: Faults) -> Source:
    """`path` names the network in faults. The network is left as it is."""
    with library("pypsa", path) as pypsa, refusing(_UNREADABLE, path):
        if not isinstance(network, pypsa.Network):
            raise refusal(f"a PyPSA network is needed, not {type(network).__name__}", path)
        if network.snapshots.nlevels > 1 or network.has_scenarios:
            raise refusal("the network has investment periods or scenarios, and a case is one system; select one", path)
        tables = PypsaTables(network, path, Faults())
        if not tables.is_electric.any():
            raise refusal("no bus carries electricity: none has a line, or a carrier such as AC or DC", path)
        periods, load_mw = _periods(tables), _load_mw(tables)
        linked_stores, is_of_store = stores(tables, float(np.min(periods["duration_h"])))
        parts = {
            "buses": [_buses(tables, load_mw)],
            "generators": [_generators(tables), _converters(tables, is_of_store)],
            "branches": branch_parts(tables),
            "stores": [storage_units(tables), linked_stores],
        }
        _warn_of_the_rest(tables)
    faults.warnings += tables.faults.warnings
    source = source_of_parts(path, parts)
    if len(load_mw) > 1 or periods["duration_h"][0] != 1:
        loaded = np.flatnonzero(load_mw.any(axis=0) & tables.is_electric)
        loads: Columns = {f"bus:{tables.buses.names[b]}": load_mw[:, b] for b in loaded}
        rows = np.arange(1, len(load_mw) + 1)
        for name, columns in ("load", loads), ("profiles", tables.profiles):
            if columns:
                source.tables[name] = Table.of(f"{path}, snapshots", rows, periods | columns).found
    return source


def _periods(tables: PypsaTables) -> Columns:
    """A snapshot lasts as long as its weighting for generators."""
    snapshots, weights = tables.network.snapshots, tables.network.snapshot_weightings
    duration_h = weights["generators"].to_numpy(np.float64)
    causes = []
    if (weights["stores"] != duration_h).any() and len(tables["stores"]) + len(tables["storage_units"]):
        causes.append("snapshots last as their weightings for generators say, for storage too")
    if snapshots.dtype.kind != "M":
        labels: Columns = {"period": [str(snapshot) for snapshot in snapshots]}
    elif (np.diff(snapshots.values) / np.timedelta64(1, "h") >= duration_h[:-1] - 1e-6).all():
        labels = {"time": [snapshot.isoformat(" ") for snapshot in snapshots]}
    else:
        labels = {"period": [str(number) for number in range(1, len(snapshots) + 1)]}
        causes.append("snapshots are weighted by more than the time between them, so they are numbered, not dated")
    tables.faults.warnings += [Fault(cause, f"{tables.path}, snapshots") for cause in causes]
    return labels | {"duration_h": duration_h}


def _load_mw(tables: PypsaTables) -> Floats:
    """Snapshots × buses, with what shunts draw."""
    loads, shunts = tables["loads"], tables["shunt_impedances"]
    is_active, place = loads.flags("active", True), tables.bus_places(loads)
    drawn_mw = -loads.numbers("sign", -1.0) * tables.by_snapshot("loads", "p_set", 0.0)
    load_mw = np.zeros((len(tables.buses), len(drawn_mw)))
    np.add.at(load_mw, place[is_active], drawn_mw.T[is_active])
    loads.warn_once(is_active & ~tables.is_electric[place], "loads of other carriers than electricity are left out")
    return load_mw.T + _shunts(tables, -shunts.numbers("sign", -1.0) * shunts.numbers("g", 0.0))


def _shunts(tables: PypsaTables, siemens: Floats) -> Floats:
    """By bus: the power of its shunts' admittances at its nominal voltage."""
    shunts = tables["shunt_impedances"]
    by_bus = np.bincount(tables.bus_places(shunts), siemens * shunts.flags("active", True), len(tables.buses))
    return by_bus * tables.buses.numbers("v_nom") ** 2


def _buses(tables: PypsaTables, load_mw: Floats) -> TablePart:
    buses, loads = tables.buses, tables["loads"]
    load_mvar = tables.by_snapshot("loads", "q_set", 0.0).max(axis=0) * loads.flags("active", True)
    countries = buses.words("country")
    columns: Columns = {
        "bus": buses.names,
        "area": [country or ("no country" if any(countries) else ONLY_AREA) for country in countries],
        "load_mw": np.fmax.reduce(load_mw, axis=0),
        "load_mvar": np.bincount(tables.bus_places(loads), load_mvar, len(buses)).astype(np.float64),
        "shunt_mvar": _shunts(tables, tables["shunt_impedances"].numbers("b", 0.0)),
        "base_kv": buses.numbers("v_nom"),
        "label": buses.words("osm_name" if "osm_name" in buses.frame else "location"),
        "min_voltage_pu": np.where(buses.numbers("v_mag_pu_min") > 0, buses.numbers("v_mag_pu_min"), np.nan),
        "max_voltage_pu": buses.finite("v_mag_pu_max"),
        **coordinates(buses.numbers("x"), buses.numbers("y")),
    }
    return TablePart(buses.file, buses.rows, columns, tables.is_electric)


def _generators(tables: PypsaTables) -> TablePart:
    units = tables["generators"]
    is_on = tables.is_on(units)
    sheds = np.array([plain(carrier) in _SHEDDING for carrier in units.words("carrier")], np.bool_)
    units.warn_once(is_on & sheds, "generators that stand for shed load are left out, or no load would ever be lost")
    is_on &= ~sheds
    size_mw, most = (
        tables.sizes("generators") * units.numbers("sign", 1.0),
        tables.by_snapshot("generators", "p_max_pu"),
    )
    consumes = (size_mw < 0) | (tables.by_snapshot("generators", "p_min_pu") < 0).any(axis=0)
    units.warn_once(is_on & consumes, "what generators can consume does not count as load")
    is_unsized = (tables.by_snapshot("generators", "p_set") > 0).any(axis=0) & (size_mw == 0)
    units.warn_once(is_on & is_unsized, "generators with a p_set but no p_nom count as 0 MW")
    units.warn_once(is_on & np.isfinite(units.numbers("e_sum_max")), "limits on a generator's energy are not modelled")
    is_slow = units.flags("committable", False) | np.isfinite(units.numbers("ramp_limit_up"))
    units.warn_once(is_on & is_slow, "commitment and ramp limits are not modelled")
    voltage_pu = tables.buses.numbers("v_mag_pu_set")[tables.bus_places(units)]
    columns: Columns = {
        "bus": units.words("bus"),
        "class": units.words("carrier"),
        "capacity_mw": tables.capacity(units.names, size_mw.clip(min=0), most.clip(min=0), is_on),
        "cost_per_mwh": tables.by_snapshot("generators", "marginal_cost").mean(axis=0),
        "output_mw": units.numbers("p_set"),
        "voltage_pu": np.where([control in ("PV", "Slack") for control in units.words("control")], voltage_pu, np.nan),
    }
    return units.part(columns, is_on)


def _converters(tables: PypsaTables, is_of_store: Bools) -> TablePart:
    """Links from a fuel to electricity, as generators."""
    links = tables["links"]
    from_grid, to_grid = (tables.is_on(links, end) & ~is_of_store for end in ("bus0", "bus1"))
    is_on = to_grid & ~from_grid
    links.warn_once(is_on, "links from other carriers count as generators that never run out of fuel")
    links.warn_once(
        from_grid & ~to_grid, "links to other carriers are left out, with all that they would draw or give back"
    )
    efficiency = tables.by_snapshot("links", "efficiency")
    best = efficiency.max(axis=0)
    most = (tables.by_snapshot("links", "p_max_pu") * np.where(best > 0, efficiency / best, 0.0)).clip(min=0)
    columns: Columns = {
        "bus": links.words("bus1"),
        "class": links.words("carrier"),
        "capacity_mw": tables.capacity(links.names, tables.sizes("links") * best, most, is_on),
    }
    return links.part(columns, is_on)


def _warn_of_the_rest(tables: PypsaTables) -> None:
    for kind in ("global_constraints", "processes"):
        if names := [str(name) for name in getattr(getattr(tables.network, kind, None), "index", ())]:
            cause = f"these are not modelled, and are left out: {listed(names, 3)}"
            tables.faults.warnings.append(Fault(cause, f"{tables.path}, {kind}"))
