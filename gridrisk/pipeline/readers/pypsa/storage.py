"""A PyPSA network's storage units, and its stores with the links that charge and discharge them."""

import numpy as np

from gridrisk.pipeline.arrays import Bools, Floats, Ints
from gridrisk.pipeline.readers.elements import Elements
from gridrisk.pipeline.readers.pypsa.network import PypsaTables
from gridrisk.pipeline.readers.source import Columns, TablePart

_CYCLIC = "cyclic storage starts each year at its initial level, and not where it ends"


def storage_units(tables: PypsaTables) -> TablePart:
    units, kind = tables["storage_units"], "storage_units"
    is_on, size_mw = tables.is_on(units), tables.sizes(kind)
    into, out_of = (tables.by_snapshot(kind, f"efficiency_{way}", 1.0) for way in ("store", "dispatch"))
    charge_mw = size_mw * (0.0 - tables.by_snapshot(kind, "p_min_pu").clip(max=0)) * (into > 0)
    inflow_mw = tables.by_snapshot(kind, "inflow", 0.0)
    has_inflow, charges = inflow_mw.any(axis=0), charge_mw.any(axis=0)
    # Our inflow reaches the grid without loss, so a unit that has some is measured by what it can deliver.
    delivered = np.where(has_inflow, out_of.max(axis=0), 1.0)
    units.warn_once(is_on & has_inflow & charges, "inflow that is stored bears the losses of pumping too")
    units.warn_once(is_on & units.flags("cyclic_state_of_charge", False), _CYCLIC)
    is_set = np.isfinite(tables.by_snapshot(kind, "state_of_charge_set")).any(axis=0)
    units.warn_once(is_on & is_set, "set states of charge are not held; storage is kept for shortfalls")
    figures = {
        "discharge_mw": size_mw * tables.by_snapshot(kind, "p_max_pu").clip(min=0),
        "charge_mw": charge_mw,
        "charge_efficiency": np.where(charges & (into > 0), into * delivered, 1.0),
        "discharge_efficiency": out_of / delivered,
        "self_discharge_per_h": tables.by_snapshot(kind, "standing_loss", 0.0),
        "inflow_mw": inflow_mw * delivered,
    }
    energy_mwh = size_mw * units.numbers("max_hours") * delivered
    columns: Columns = {
        "bus": units.words("bus"),
        "class": units.words("carrier"),
        "energy_mwh": energy_mwh,
        "initial_mwh": np.minimum(units.numbers("state_of_charge_initial", 0.0) * delivered, energy_mwh),
    }
    is_on &= size_mw > 0
    columns |= {figure: tables.highest(units.names, figure, values, is_on) for figure, values in figures.items()}
    return units.part(columns, is_on)


def stores(tables: PypsaTables, shortest_h: float) -> tuple[TablePart, Bools]:
    """The stores on the grid or joined to it, and which links have become parts of them."""
    units, links = tables["stores"], tables["links"]
    charger, discharger = _own_links(tables, units, links)
    is_linked = discharger >= 0
    is_on = tables.is_on(units) | is_linked
    size_mwh = tables.sizes("stores")
    cause = (
        "stores of other carriers are left out, unless alone on a bus with a one-way link from the grid and one back"
    )
    units.warn_once(units.flags("active", True) & ~is_on & (size_mwh > 0), cause)
    floor_mwh = size_mwh * tables.by_snapshot("stores", "e_min_pu", 0.0).max(axis=0)
    room_mwh = (size_mwh * tables.by_snapshot("stores", "e_max_pu", 1.0) - floor_mwh).clip(min=0)
    units.warn_once(is_on & units.flags("e_cyclic", False), _CYCLIC)
    varies = np.ptp(tables.by_snapshot("stores", "e_min_pu", 0.0), axis=0) > 0
    units.warn_once(is_on & varies, "the highest e_min_pu is held in every snapshot")

    def of_link(values: Floats, link: Ints, without: float) -> Floats:
        return np.column_stack([values, np.full(len(values), without)])[:, link]

    drawn_mw = tables.sizes("links") * tables.by_snapshot("links", "p_max_pu").clip(min=0)
    efficiency = tables.by_snapshot("links", "efficiency")
    unlimited_mw = room_mwh.max(axis=0) / shortest_h  # a store on the grid itself has no limit on power
    figures = {
        "energy_mwh": room_mwh,
        "discharge_mw": np.where(is_linked, of_link(drawn_mw * efficiency, discharger, 0.0), unlimited_mw),
        "charge_mw": np.where(is_linked, of_link(drawn_mw, charger, 0.0), unlimited_mw),
        "charge_efficiency": of_link(efficiency, charger, 1.0),
        "discharge_efficiency": of_link(efficiency, discharger, 1.0),
        "self_discharge_per_h": tables.by_snapshot("stores", "standing_loss", 0.0),
    }
    grid_bus = links.words("bus1")
    columns: Columns = {
        "bus": [grid_bus[link] if link >= 0 else bus for link, bus in zip(discharger, units.words("bus"), strict=True)],
        "class": units.words("carrier"),
        "initial_mwh": (units.numbers("e_initial", 0.0) - floor_mwh).clip(0, room_mwh.max(axis=0)),
    }
    is_on &= size_mwh > 0
    columns |= {figure: tables.highest(units.names, figure, values, is_on) for figure, values in figures.items()}
    return units.part(columns, is_on), np.isin(np.arange(len(links)), np.r_[charger, discharger])


def _own_links(tables: PypsaTables, units: Elements, links: Elements) -> tuple[Ints, Ints]:
    """For each store that is alone on its bus, the one link from the grid and the one back to the same bus; else -1."""
    source, target = tables.bus_places(links, "bus0"), tables.bus_places(links, "bus1")
    is_active = links.flags("active", True)
    is_one_way = tables.by_snapshot("links", "p_min_pu").min(axis=0) >= 0
    occupants = np.zeros(len(tables.buses), np.int64)
    for kind in ("stores", "storage_units", "generators", "loads"):
        np.add.at(occupants, tables.bus_places(tables[kind]), tables[kind].flags("active", True))
    own = tables.bus_places(units)
    charger, discharger = np.full(len(units), -1), np.full(len(units), -1)
    for i in np.flatnonzero(units.flags("active", True) & ~tables.is_electric[own] & (occupants[own] == 1)):
        into, out_of = (np.flatnonzero(is_active & (end == own[i])) for end in (target, source))
        grid_buses = {*source[into], *target[out_of]}
        is_simple = len(out_of) == 1 and len(into) <= 1 and is_one_way[np.r_[into, out_of]].all()
        if is_simple and len(grid_buses) == 1 and tables.is_electric[grid_buses.pop()]:
            charger[i], discharger[i] = into[0] if len(into) else -1, out_of[0]
    return charger, discharger
