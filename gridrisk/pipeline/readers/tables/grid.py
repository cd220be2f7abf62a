"""The tables of buses, generators and branches."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints, Names
from gridrisk.pipeline.case.model import Branches, Buses, Generators
from gridrisk.pipeline.readers.tables.rows import Rows, first_places, numbered
from gridrisk.pipeline.spelling import megawatts, quoted

ONLY_AREA = "all"
BRANCH_KINDS = ("ac", "dc")
_BEYOND_ANY_SYSTEM_MW = 1e6


@dataclass(frozen=True)
class GridTables:
    """The grid that other tables refer to. It may have faults, and an index is None if its names are unknown."""

    areas: Names
    buses: Buses
    generators: Generators
    branches: Branches
    bus_index: dict[str, int] | None
    component_index: dict[str, int] | None
    out_of_service: frozenset[str]

    @cached_property
    def area_index(self) -> dict[str, int] | None:
        return None if self.bus_index is None else _index(self.areas)

    @cached_property
    def nominal_mw(self) -> Floats:
        """Each component's nominal capacity, followed by a NaN for the index -1 of an unknown one."""
        return np.r_[nominal_mw(self.generators, self.branches), np.nan]

    def components(self, rows: Rows, column: str) -> Ints:
        return rows.look_up(column, self.component_index, "generator or branch", self.out_of_service)


def nominal_mw(generators: Generators, branches: Branches) -> Floats:
    """Each component's nominal capacity, which capacities in other tables are divided by."""
    rating_mw = np.where(branches.rating_mw == 0, branches.reverse_rating_mw, branches.rating_mw)
    return np.r_[generators.capacity_mw, rating_mw]


def read_grid(buses: Rows, generators: Rows, branches: Rows, out_of_service: frozenset[str]) -> GridTables:
    areas, bus_part = _buses(buses, nodal=bool(branches.given("reactance_pu").any()))
    bus_index = _index(bus_part.name) if "bus" in buses.present and len(buses) else None
    generator_part, branch_part = _generators(generators, bus_index), _branches(branches, bus_index)
    _warn_of_stand_ins(generators, np.nansum(bus_part.load_mw.clip(min=0)))
    names = set(generator_part.name) - {""}
    taken = [name in names for name in branch_part.name]
    branches.refuse(taken, "name", lambda i: f"{quoted(branch_part.name[i])} is also the name of a generator")
    named = "name" in generators.present and "name" in branches.present
    component_index = _index(generator_part.name + branch_part.name) if named else None
    return GridTables(areas, bus_part, generator_part, branch_part, bus_index, component_index, out_of_service)


def _index(names: Sequence[str]) -> dict[str, int]:
    return {name: i for i, name in enumerate(names) if name}


def _buses(rows: Rows, nodal: bool) -> tuple[Names, Buses]:
    name, number = rows.sort_by_name("bus"), rows.number
    area_names: Sequence[str] = [ONLY_AREA] * len(rows) if nodal else name
    if rows.given("area").any():
        area_names = rows.text["area"]
        rows.refuse(~rows.given("area"), "area", "other buses have an area, so this one needs one")
        warn_of_near_twins(rows, "area")
    areas, area = numbered(area_names)
    if rows.given("voll").any():
        cause = "other buses have a voll; this one's counts as 1"
        rows.warn(~rows.given("voll") & (number["load_mw"] > 0), "voll", cause)
    extras = number["load_mvar"], number["shunt_mvar"], number["base_kv"]
    kept = _kept(rows, "latitude", "longitude", "min_voltage_pu", "max_voltage_pu")
    return areas, Buses(name, area, number["load_mw"], rows.filled("voll", 1.0), *extras, **kept)


def _kept(rows: Rows, *figures: str) -> dict[str, Any]:
    """The label and some figures, which the case keeps as they are."""
    return {"label": tuple(rows.text["label"]), **{figure: rows.number[figure] for figure in figures}}


def warn_of_near_twins(rows: Rows, column: str) -> None:
    """Warn of names that differ only in case or spacing. No table lists areas or groups, so a slip makes a new one."""
    names = rows.text[column]
    looks = ["".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".") for name in names]
    twin = [names[i] for i in first_places(looks)]
    differs = np.array([name != other for name, other in zip(names, twin, strict=True)], np.bool_)
    is_first = first_places(names) == np.arange(len(names))
    rows.warn(differs & is_first, column, lambda i: f"{quoted(names[i])} and {quoted(twin[i])} count as two {column}s")


def _generators(rows: Rows, bus_index: dict[str, int] | None) -> Generators:
    name, number = rows.sort_by_name("name"), rows.number
    bus, category = rows.look_up("bus", bus_index, "bus"), tuple(rows.text["class"])
    figures = number["cost_per_mwh"], number["voltage_pu"]
    kept = _kept(rows, "output_mw", "min_mvar", "max_mvar")
    return Generators(name, bus, number["capacity_mw"], category, *figures, **kept)


def _warn_of_stand_ins(generators: Rows, load_mw: float) -> None:
    """Name the capacities that power-flow programs write for "no limit": 9999, 999.9, 10000, 1e9 and the like."""
    capacity_mw, names = generators.number["capacity_mw"], generators.text["name"]
    power_of_ten = 10 ** np.round(np.log10(capacity_mw.clip(min=1)))
    all_nines = (capacity_mw < power_of_ten) & (capacity_mw >= power_of_ten - 1)
    is_round = (capacity_mw == power_of_ten) & (power_of_ten >= 1e4)
    above_all_load = capacity_mw > load_mw
    suspect = (all_nines & (power_of_ten >= np.where(above_all_load, 1e3, 1e4))) | (is_round & above_all_load)
    cause = "{} has {}, which looks like a stand-in for no limit; it counts in full, so give its real capacity"
    generators.warn(
        suspect | (capacity_mw >= _BEYOND_ANY_SYSTEM_MW),
        "capacity_mw",
        lambda i: cause.format(quoted(names[i]), megawatts(capacity_mw[i])),
    )


def _branches(rows: Rows, bus_index: dict[str, int] | None) -> Branches:
    name, number = rows.sort_by_name("name"), rows.number
    from_bus, to_bus = (rows.look_up(column, bus_index, "bus") for column in ("from_bus", "to_bus"))
    loop = (from_bus == to_bus) & (from_bus >= 0)
    rows.refuse(loop, "to_bus", lambda i: f"both ends are at bus {quoted(rows.text['to_bus'][i])}")
    rating_mw, reverse_mw = number["rating_mw"], rows.filled("reverse_rating_mw", number["rating_mw"])
    is_open = (rating_mw == 0) & (reverse_mw == 0)
    rows.warn(is_open, "rating_mw", lambda i: f"{quoted(name[i])} is rated 0, so it is open; write inf for no limit")
    is_link = rows.keyword("kind", BRANCH_KINDS) == 1
    for column in ("reactance_pu", "tap", "shift_deg", "resistance_pu", "charging_pu"):
        unused = is_link & rows.given(column) & (number[column] != 0) & (number[column] != (column == "tap"))
        rows.warn(unused, column, "a DC link is lossless and its flow is set at will, so this is not used")
        number[column] = np.where(is_link, np.nan, number[column])
    tap = np.where(number["tap"] > 0, number["tap"], 1.0)  # power-flow programs write 0 for a line
    model = number["reactance_pu"], tap, rows.filled("shift_deg", 0.0), number["resistance_pu"], number["charging_pu"]
    links, category = np.flatnonzero(is_link), tuple(rows.text["class"])
    kept = _kept(rows, "emergency_rating_mw", "length_km")
    return Branches(name, from_bus, to_bus, rating_mw, reverse_mw, *model, links, category, **kept)
