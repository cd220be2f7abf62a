"""Tables of what was studied, to join with the indices by name: labels, voltages, places and the ends of branches."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from gridrisk.pipeline.arrays import Floats, Ints, Names
from gridrisk.pipeline.case.model import Case


def component_tables(case: Case) -> dict[str, pa.Table]:
    """Of a posed case, so with what the study builds, and at its ratings. A blank is null."""
    buses, units, branches = case.buses, case.generators, case.branches
    unit_rate, branch_rate = np.split(case.states.outage_probability, [len(units.name)])

    def at(end: str, bus: Ints) -> dict[str, Floats | Sequence[str]]:
        return {
            f"{end}bus": _named(buses.name, bus),
            f"{end}bus_label": _named(buses.label, bus),
            f"{end}base_kv": buses.base_kv[bus],
        }

    bus_table = _table(
        name=buses.name,
        label=buses.label,
        area=_named(case.areas, buses.area),
        base_kv=buses.base_kv,
        latitude=buses.latitude,
        longitude=buses.longitude,
        load_mw=buses.load_mw,
    )
    unit_table = _table(
        name=units.name,
        label=units.label,
        **at("", units.bus),
        **{"class": units.category},
        capacity_mw=units.capacity_mw,
        outage_probability=unit_rate,
    )
    branch_table = _table(
        name=branches.name,
        label=branches.label,
        **at("from_", branches.from_bus),
        **at("to_", branches.to_bus),
        rating_mw=branches.rating_mw,
        length_km=branches.length_km,
        outage_probability=branch_rate,
    )
    is_real = pa.array(~case.is_interface_limit, pa.bool_())
    return {"case_buses": bus_table, "case_generators": unit_table, "case_branches": branch_table.filter(is_real)}


def _named(names: Names, index: Ints) -> list[str]:
    return [names[i] for i in index.tolist()]


def _table(**columns: Floats | Sequence[str]) -> pa.Table:
    return pa.table({name: _array(values) for name, values in columns.items()})


def _array(values: Floats | Sequence[str]) -> pa.Array:
    if isinstance(values, np.ndarray):
        return pa.array(values, pa.float64(), mask=np.isnan(values))
    return pa.array([word or None for word in values], pa.string())
