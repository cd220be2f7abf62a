"""The buses of a PSS/E case, with the loads and shunts that other records put on them."""

import numpy as np

from gridrisk.pipeline.arrays import Bools, Floats, Ints
from gridrisk.pipeline.files import refusal
from gridrisk.pipeline.readers.cells.table import number_text
from gridrisk.pipeline.readers.psse.records import PsseFile, PsseRecords
from gridrisk.pipeline.readers.source import Columns, TablePart

LOAD_BUS, _ISOLATED = 1, 4


class PsseBuses:
    """Each array is by bus record. Loads and shunts are taken at 1 pu."""

    def __init__(self, file: PsseFile) -> None:
        self._file, self._records = file, file["bus"]
        records = self._records
        if not len(records):
            raise refusal("the case has no buses", file.path)
        self.number = records.buses("ibus")
        self.kind = records.codes("ide", LOAD_BUS, range(1, 5))
        self.is_live: Bools = self.kind != _ISOLATED
        self.area = records.numbers("area", 1.0)
        self.base_kv = records.numbers("baskv", 0.0)
        self.load_mw = records.numbers("gl", 0.0)  # version 30 has a bus's shunt in its own record
        self.shunt_mvar = records.numbers("bl", 0.0)
        self.load_mvar = np.zeros(len(records))
        self._place = {number: i for i, number in enumerate(self.number.tolist())}
        self._add_loads(file["load"])
        self._add_shunts(file["fixshunt"], file["swshunt"])
        self._add_motors(file["indmach"])

    def find(self, records: PsseRecords, field: str) -> Ints:
        """The bus record that each record's `field` refers to. An unknown bus is a fault, and 0 here."""
        numbers = records.buses(field)
        place = np.array([self._place.get(number, -1) for number in numbers.tolist()], np.int64)
        records.refuse((place < 0) & (numbers > 0), field, lambda i: f"there is no bus {numbers[i]}")
        records.refuse(records.numbers(field) == 0, field, "a bus is needed")
        return place.clip(min=0)

    def names(self, place: Ints) -> list[str]:
        return [str(number) for number in self.number[place].tolist()]

    def labels(self, place: Ints) -> list[str]:
        labels = self._records.words("name")
        return [labels[i] for i in place.tolist()]

    def add(self, place: Ints, is_on: Bools, load_mw: Floats | float = 0.0, shunt_mvar: Floats | float = 0.0) -> None:
        np.add.at(self.load_mw, place, is_on * load_mw)
        np.add.at(self.shunt_mvar, place, is_on * shunt_mvar)

    def _add_loads(self, loads: PsseRecords) -> None:
        place, is_on = self.find(loads, "ibus"), loads.is_on()
        mw, mvar = (sum(loads.numbers(field, 0.0) for field in parts) for parts in (("pl", "ip", "yp"), ("ql", "iq")))
        generates = is_on & (loads.numbers("dgenm", 1.0) != 0)
        own_mw, own_mvar = (generates * loads.numbers(field, 0.0) for field in ("dgenp", "dgenq"))
        self.add(place, is_on, mw - own_mw)
        np.add.at(self.load_mvar, place, is_on * (mvar - loads.numbers("yq", 0.0) - own_mvar))  # YQ is a susceptance
        names = [f"bus {name}" for name in self.names(place)]
        loads.warn_once(own_mw != 0, "distributed generation is netted from its load, and never fails, at", names)
        elsewhere = is_on & (loads.numbers("area", self.area[place]) != self.area[place]) & (np.ptp(self.area) > 0)
        loads.warn_once(elsewhere, "loads count in the area of their bus, though these name another", names)

    def _add_shunts(self, fixed: PsseRecords, switched: PsseRecords) -> None:
        self.add(self.find(fixed, "ibus"), fixed.is_on(), fixed.numbers("gl", 0.0), fixed.numbers("bl", 0.0))
        self.add(self.find(switched, "ibus"), switched.is_on(), shunt_mvar=switched.numbers("binit", 0.0))

    def _add_motors(self, machines: PsseRecords) -> None:
        machines = machines.only(machines.is_on())
        numbers = machines.buses("ibus")
        known, names = np.isin(numbers, self.number), [f"bus {number}" for number in numbers]
        machines.warn_once(known, "induction machines count as a load of their PSET, at", names)
        machines.warn_once(~known, "induction machines are left out, since the case lacks their buses", names)
        machines = machines.only(known)
        self.add(self.find(machines, "ibus"), np.ones(len(machines), np.bool_), machines.numbers("pset", 0.0))

    def _coordinates(self) -> Columns:
        """Those of each bus's substation. A substation at 0, 0 has none."""
        substations, nodes = self._file["sub"], self._file["subnode"]
        places = np.stack([substations.numbers("lati", 0.0), substations.numbers("long", 0.0)], axis=1)
        by_substation = dict(zip(substations.words("isub"), places, strict=True))
        found = np.full((len(self.number), 2), np.nan)
        for substation, bus in zip(nodes.words("isub"), nodes.buses("ibus", 0).tolist(), strict=True):
            if bus in self._place and substation in by_substation and by_substation[substation].any():
                found[self._place[bus]] = by_substation[substation]
        return {"latitude": found[:, 0], "longitude": found[:, 1]}

    def part(self) -> TablePart:
        """The buses that are not isolated. To be taken last, once all has been added to them."""
        records, names = self._records, self.names(np.arange(len(self.number)))
        records.warn_once(~self.is_live & (self.load_mw != 0), "buses of type 4 are left out, with their load", names)
        columns: Columns = {
            "bus": names,
            "area": [number_text(area) for area in self.area.tolist()],
            "load_mw": self.load_mw,
            "load_mvar": self.load_mvar,
            "shunt_mvar": self.shunt_mvar,
            "base_kv": np.where(self.base_kv > 0, self.base_kv, np.nan),
            "label": records.words("name"),
            "min_voltage_pu": records.limits("nvlo", np.nan),
            "max_voltage_pu": records.limits("nvhi", np.nan),
        }
        return TablePart(records.file, records.lines, columns | self._coordinates(), self.is_live)
