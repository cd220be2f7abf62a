"""The RTS-GMLC folder, as NREL publishes it, as case tables. The time series are those for the day ahead."""

import numpy as np

from gridrisk.pipeline.arrays import Bools, Floats
from gridrisk.pipeline.errors import Fault
from gridrisk.pipeline.files import absolute, is_folder, list_folder, refusal
from gridrisk.pipeline.readers.cells.numbers import NumberReader
from gridrisk.pipeline.readers.cells.table import Table
from gridrisk.pipeline.readers.faults import Faults
from gridrisk.pipeline.readers.source import Columns, Source, read_table, stacked
from gridrisk.pipeline.readers.tables.rows import Checks
from gridrisk.pipeline.readers.tables.schema import RATE, Column
from gridrisk.pipeline.spelling import listed, plain, quoted

_POINTERS = "timeseries_pointers.csv"
_TIME = ("Year", "Month", "Day", "Period")
_BUSES = (
    {"bus": "Bus ID", "area": "Area"},
    {"load_mw": "MW Load", "load_mvar": "MVAR Load", "shunt_mvar": "MVAR Shunt B", "base_kv": "BaseKV"},
)
_UNITS = {"name": "GEN UID", "bus": "Bus ID", "class": "Category"}
_UNIT_OUTAGES = {RATE: "FOR", "mttr_h": "MTTR Hr"}
_ENDS = {"name": "UID", "from_bus": "From Bus", "to_bus": "To Bus"}
_LINES = {"rating_mw": "Cont Rating", "reactance_pu": "X", "resistance_pu": "R", "charging_pu": "B", "tap": "Tr Ratio"}
_LINES |= {"failures_per_year": "Perm OutRate", "mttr_h": "Duration"}
_LINKS = {"rating_mw": "MW Load", "failures_per_year": "Line FOR Perm", "mttr_h": "MTTR Line Hours"}
_COST_SEGMENTS = 4
_KM_PER_MILE = 1.609344


def source_data(path: str) -> str | None:
    """The folder SourceData, if `path` is that, the one above it or the whole repository; else None."""
    for inner in ("", "/SourceData", "/RTS_Data/SourceData"):
        folder = path.rstrip("/") + inner
        if is_folder(folder) and {f"{folder}/{_POINTERS}", f"{folder}/gen.csv"} <= set(list_folder(folder)):
            return folder
    return None


class _File:
    """One of the folder's tables, by its own headings."""

    def __init__(self, path: str, known: str, faults: Faults) -> None:
        self.table = read_table(path, "", lambda row: int(plain(known) in map(plain, row)))
        self.checks = Checks(self.table, faults)
        self._places = {plain(heading): j for j, heading in enumerate(self.table.header)}

    def _place(self, heading: str) -> int:
        if heading in self.table.header:
            return self.table.header.index(heading)
        if plain(heading) not in self._places:
            raise refusal(f"the column {quoted(heading)} is missing", self.table.file, self.table.header_row)
        return self._places[plain(heading)]

    def has(self, heading: str) -> bool:
        return plain(heading) in self._places

    def optional(self, numbers: dict[str, str]) -> Columns:
        return {name: self.numbers(heading, False) for name, heading in numbers.items() if self.has(heading)}

    def words(self, heading: str) -> list[str]:
        return self.checks.read_words(self._place(heading))

    def numbers(self, heading: str, required: bool = True) -> Floats:
        j = self._place(heading)
        return self.checks.read_numbers(NumberReader(self.table, {j: ""}), j, Column(heading, "", required))

    def columns(self, text: dict[str, str], numbers: dict[str, str]) -> Columns:
        words: Columns = {name: self.words(heading) for name, heading in text.items()}
        return words | {name: self.numbers(heading) for name, heading in numbers.items()}


def rts_gmlc_source(folder: str, faults: Faults) -> Source:
    bus, gen = _File(f"{folder}/bus.csv", "Bus ID", faults), _File(f"{folder}/gen.csv", "GEN UID", faults)
    storage = _File(f"{folder}/storage.csv", "GEN UID", faults)
    if bus.numbers("MW Shunt G").any():
        faults.warnings.append(Fault("shunt conductances are not counted as load", bus.table.file))
    series = _Series(folder, dict(zip(storage.words("Storage"), storage.words("GEN UID"), strict=True)), faults)
    units = zip(gen.words("GEN UID"), gen.words("Unit Type"), strict=True)
    is_store = np.array([kind == "STORAGE" or f"{name}:inflow_mw" in series.profiles for name, kind in units], np.bool_)
    figures = {"capacity_mw": "PMax MW", "voltage_pu": "V Setpoint p.u."} | _UNIT_OUTAGES
    generators = gen.columns(_UNITS, figures) | {"cost_per_mwh": _cost_per_mwh(gen)}
    generators |= gen.optional({"output_mw": "MW Inj", "min_mvar": "QMin MVAR", "max_mvar": "QMax MVAR"})
    buses = bus.columns(*_BUSES) | bus.optional({"latitude": "lat", "longitude": "lng"})
    if bus.has("Bus Name"):
        buses["label"] = bus.words("Bus Name")
    tables = {
        "buses": Table.of(bus.table.file, bus.table.rows, buses, _BUSES[0] | _BUSES[1]),
        "generators": _only(gen, ~is_store, generators, _UNITS | figures),
        "branches": _branches(folder, faults),
    }
    if is_store.any():
        tables["stores"] = _only(gen, is_store, _stores(gen, storage), _UNITS | _UNIT_OUTAGES)
    for name, columns in ("load", series.load), ("profiles", series.profiles):
        if columns:
            tables[name] = Table.of(f"{folder}/{_POINTERS}, {name}", series.rows, series.time | columns)
    return Source(folder, {name: table.found for name, table in tables.items()})


def _only(file: _File, keep: Bools, columns: Columns, shown: dict[str, str]) -> Table:
    rows = np.flatnonzero(keep)
    kept = {
        name: values[rows] if isinstance(values, np.ndarray) else [values[i] for i in rows.tolist()]
        for name, values in columns.items()
    }
    return Table.of(file.table.file, file.table.rows[rows], kept, shown)


def _cost_per_mwh(gen: _File) -> Floats:
    """The mean cost at full output. Heat rates are in Btu/kWh: the mean to the first point, then one a segment."""
    output = np.array([gen.numbers(f"Output_pct_{k}", False) for k in range(_COST_SEGMENTS + 1)])
    rates = [gen.numbers(f"HR_incr_{k}" if k else "HR_avg_0", False) for k in range(_COST_SEGMENTS + 1)]
    heat = np.nansum(np.diff(output, axis=0, prepend=0) * rates, axis=0)
    return heat / 1000 * gen.numbers("Fuel Price $/MMBTU", False) + gen.numbers("VOM", False)


def _stores(gen: _File, storage: _File) -> Columns:
    """Store columns for every unit. All round-trip loss falls on charging, so a full store gives its volume."""
    owners, places = storage.words("GEN UID"), storage.words("position")
    head = {name: i for i, name in enumerate(owners) if places[i] == "head"}
    row = [head.get(name, -1) for name in gen.words("GEN UID")]
    volumes = {"energy_mwh": "Max Volume GWh", "initial_mwh": "Initial Volume GWh"}
    round_trip = gen.numbers("Storage Roundtrip Efficiency", False) / 100
    columns = gen.columns(_UNITS, {"discharge_mw": "PMax MW", "charge_mw": "Pump Load MW"} | _UNIT_OUTAGES)
    columns |= {name: np.r_[storage.numbers(heading) * 1000, np.nan][row] for name, heading in volumes.items()}
    return columns | {"charge_efficiency": np.where(round_trip > 0, round_trip, np.nan)}


def _branches(folder: str, faults: Faults) -> Table:
    lines = _File(f"{folder}/branch.csv", "UID", faults)
    columns, rows = lines.columns(_ENDS, _LINES), lines.table.rows
    columns |= {"kind": ["ac"] * len(rows), "class": ["transformer" if tap else "line" for tap in columns["tap"]]}
    columns |= lines.optional({"emergency_rating_mw": "LTE Rating"})
    if lines.has("Length"):
        columns["length_km"] = lines.numbers("Length", False) * _KM_PER_MILE
    file = lines.table.file
    if f"{folder}/dc_branch.csv" in list_folder(folder):
        links = _File(f"{folder}/dc_branch.csv", "UID", faults)
        count = len(links.table.rows)
        link_columns = links.columns(_ENDS, _LINKS) | {"kind": ["dc"] * count, "class": ["dcline"] * count}
        columns = stacked([columns, link_columns])
        rows, file = np.r_[rows, links.table.rows], f"{file} or dc_branch.csv"
    return Table.of(file, rows, columns, _ENDS | _LINES)


class _Series:
    """The series that the pointers name. They are in MW as they stand, so the scaling factors are not applied."""

    def __init__(self, folder: str, unit_of_storage: dict[str, str], faults: Faults) -> None:
        self.load: Columns = {}
        self.profiles: Columns = {}
        self.time: Columns = {}
        self.rows = np.zeros(0, np.int64)
        self._files: dict[str, _File] = {}
        self._folder, self._faults = folder, faults
        pointers = _File(f"{folder}/{_POINTERS}", "Simulation", faults)
        headings = "Simulation", "Category", "Object", "Parameter", "Data File"
        unread = set()
        for simulation, category, name, parameter, path in zip(*map(pointers.words, headings), strict=True):
            wanted = simulation, category, parameter
            if wanted == ("DAY_AHEAD", "Area", "MW Load"):
                self.load[f"area:{name}"] = self._file(path).numbers(name)
            elif wanted == ("DAY_AHEAD", "Generator", "PMax MW"):
                self.profiles[f"{name}:capacity_mw"] = self._file(path).numbers(name)
            elif wanted == ("DAY_AHEAD", "Generator", "Natural_Inflow"):
                unit = unit_of_storage.get(name, name)
                self.profiles[f"{unit}:inflow_mw"] = self._file(path).numbers(unit)
            elif simulation == "DAY_AHEAD" and category != "Reserve" and parameter != "PMin MW":
                unread.add(f"{category}: {parameter}")
        if unread:
            pointers.checks.warn_of_header(f"these kinds of series are not read: {listed(sorted(unread))}")

    def _file(self, pointer: str) -> _File:
        if pointer not in self._files:
            path = _match_letter_case(absolute(pointer, f"{self._folder}/{_POINTERS}"))
            file = self._files[pointer] = _File(path, "Period", self._faults)
            time: Columns = {heading: file.words(heading) for heading in _TIME}
            if self.time and time != self.time:
                first = next(iter(self._files.values())).table.file
                raise refusal(f"its periods are not those of {first}", path)
            self.time, self.rows = time, file.table.rows
        return self._files[pointer]


def _match_letter_case(path: str, depth: int = 2) -> str:
    """The existing path that differs only in letter case: the pointers say HYDRO where the folder is Hydro."""
    parent, _, name = path.rpartition("/")
    parent = _match_letter_case(parent, depth - 1) if depth > 1 else parent
    there = list_folder(parent) if is_folder(parent) else []
    path = f"{parent}/{name}"
    return path if path in there else next((one for one in there if one.casefold() == path.casefold()), path)
