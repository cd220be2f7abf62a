"""A pandapower network's tables, and which of their elements are in service."""

from typing import Any

import numpy as np

from gridrisk.pipeline.arrays import Bools, Ints
from gridrisk.pipeline.readers.elements import Elements
from gridrisk.pipeline.readers.faults import Faults


class PandapowerTables:
    """An element is named by its table and its index, as in line-3. A fault's row is that index."""

    def __init__(self, net: Any, path: str, faults: Faults) -> None:
        self.net, self.path, self.faults = net, path, faults
        self.buses = self["bus"]
        self.bus_names = [str(index) for index in self.buses.rows.tolist()]
        self.bus_is_on = self.buses.flags("in_service", True)
        self.base_kv = self.buses.numbers("vn_kv")

    def __getitem__(self, table: str) -> Elements:
        frame = self.net[table]
        index = frame.index.to_numpy(np.int64)
        return Elements(frame, f"{self.path}, {table}", [f"{table}-{i}" for i in index.tolist()], index, self.faults)

    def bus_places(self, elements: Elements, column: str = "bus") -> Ints:
        return elements.bus_places(self.buses, column)

    def named(self, place: Ints) -> list[str]:
        return [self.bus_names[i] for i in place.tolist()]

    def is_on(self, elements: Elements, *bus_columns: str) -> Bools:
        """Whether each element is in service, and its buses are too."""
        is_on = elements.flags("in_service", True)
        for column in bus_columns or ("bus",):
            is_on &= self.bus_is_on[self.bus_places(elements, column)]
        return is_on
