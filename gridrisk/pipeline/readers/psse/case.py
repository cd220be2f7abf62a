"""A PSS/E case as the tables of buses, generators and branches."""

import numpy as np

from gridrisk.pipeline.errors import Fault
from gridrisk.pipeline.files import stem_and_suffix
from gridrisk.pipeline.readers.faults import Faults
from gridrisk.pipeline.readers.psse.branches import branch_parts
from gridrisk.pipeline.readers.psse.buses import LOAD_BUS, PsseBuses
from gridrisk.pipeline.readers.psse.raw import read_raw
from gridrisk.pipeline.readers.psse.rawx import read_rawx
from gridrisk.pipeline.readers.psse.records import PsseFile
from gridrisk.pipeline.readers.psse.transformers import transformer_parts
from gridrisk.pipeline.readers.source import Columns, Source, TablePart, source_of_parts
from gridrisk.pipeline.readers.tables.schema import LARGEST
from gridrisk.pipeline.spelling import megawatts

_NO_LIMIT_MW = 9999.0  # the format's default
_SHOWN = {
    "buses": {"bus": "IBUS", "load_mw": "PL", "base_kv": "BASKV", "min_voltage_pu": "NVLO", "max_voltage_pu": "NVHI"},
    "generators": {"name": "MACHID", "capacity_mw": "PT", "voltage_pu": "VS", "output_mw": "PG"},
    "branches": {"name": "CKT", "to_bus": "JBUS", "rating_mw": "RATE1", "emergency_rating_mw": "RATE2"}
    | {"reactance_pu": "XPU", "resistance_pu": "RPU", "tap": "WINDV1", "shift_deg": "ANG1", "length_km": "LEN"},
}


@np.errstate(all="ignore")  # values that overflow are refused by the checks of the tables
def psse_source(path: str, replaced: dict[str, str], faults: Faults) -> Source:
    own = Faults()
    file = (read_rawx if stem_and_suffix(path)[1] == ".rawx" else read_raw)(path, own)
    buses = PsseBuses(file)
    transformers, stars = transformer_parts(file, buses)
    branches = [*branch_parts(file, buses), *transformers]
    parts = {"generators": [_generators(file, buses)], "branches": branches, "buses": [buses.part(), stars]}
    _warn_of_the_rest(file)
    groups = _multi_section_lines(file)
    own.raise_errors()
    faults.warnings += own.warnings
    source = source_of_parts(path, parts, _SHOWN)
    source.multi_section_lines = groups
    source.length_warning = Fault("the file does not say the unit of LEN, and it is taken as km", path)
    return source


def _generators(file: PsseFile, buses: PsseBuses) -> TablePart:
    units = file["generator"]
    place = buses.find(units, "ibus")
    names = [f"gen-{bus}-{unit}" for bus, unit in zip(buses.names(place), units.identifiers("machid"), strict=True)]
    is_on, capacity_mw = units.is_on() & buses.is_live[place], units.numbers("pt", _NO_LIMIT_MW)
    consumes = (capacity_mw <= 0) & (units.numbers("pb", 0.0) < 0)
    units.warn_once(is_on & consumes, "machines that can only consume count as 0 MW, and not as load", names)
    is_off = ~is_on & (capacity_mw > 0)
    units.warn_once(
        is_off, f"{megawatts(capacity_mw[is_off].sum())} of machines are out of service, and left out", names
    )
    cause = "machines in service count, though the buses of these are of type 1, where PSS/E ignores them"
    units.warn_once(is_on & (buses.kind[place] == LOAD_BUS), cause, names)
    columns: Columns = {
        "name": names,
        "bus": buses.names(place),
        "label": buses.labels(place),
        "capacity_mw": np.where(consumes, 0.0, capacity_mw),
        "output_mw": units.numbers("pg", 0.0),
        "voltage_pu": units.limits("vs", np.nan),
    }
    for column, field in ("min_mvar", "qb"), ("max_mvar", "qt"):
        limit_mvar = units.numbers(field, np.nan)
        columns[column] = np.where(np.abs(limit_mvar) < LARGEST, limit_mvar, np.nan)
    return TablePart(units.file, units.lines, columns, is_on)


def _warn_of_the_rest(file: PsseFile) -> None:
    devices, switches = file["gne"], file["subswd"]
    devices.warn_once(
        np.ones(len(devices), np.bool_), "GNE devices are not modelled, and are left out", devices.words("name")
    )
    cause = "switches within substations are not modelled, so each bus is whole, though these are open"
    switches.warn_once(switches.numbers("stat", 1.0) == 0, cause, switches.words("name"))


def _multi_section_lines(file: PsseFile) -> dict[tuple[str, ...], list[str]]:
    """For each line's two ends and identifier, the buses between its sections."""
    groups = file["msline"]
    path = np.array([groups.buses(field, 0) for field in ("ibus", *(f"dum{n}" for n in range(1, 10)), "jbus")]).T
    stops = [[str(bus) for bus in row if bus] for row in path.tolist()]
    named = zip(stops, groups.words("mslid", "&1"), strict=True)
    return {(*buses[:1], *buses[-1:], name.upper()): buses[1:-1] for buses, name in named}
