"""A PyPSA network's components: their sizes, their figures by snapshot, and which of its buses carry electricity."""

from itertools import compress
from typing import Any

import numpy as np

from gridrisk.pipeline.arrays import Bools, Floats, Ints
from gridrisk.pipeline.readers.elements import Elements
from gridrisk.pipeline.readers.faults import Faults
from gridrisk.pipeline.readers.source import Columns

ELECTRIC_CARRIERS = ("", "ac", "dc", "electricity", "electric", "elec", "power", "low voltage")
_SIZES = {"generators": "p_nom", "lines": "s_nom", "transformers": "s_nom", "links": "p_nom"}
_SIZES |= {"storage_units": "p_nom", "stores": "e_nom"}


class PypsaTables:
    """A fault's row counts the components of a kind from 1. `profiles` gathers the figures that vary."""

    def __init__(self, network: Any, path: str, faults: Faults) -> None:
        self.network, self.path, self.faults = network, path, faults
        self.profiles: Columns = {}
        self._names = self._unique_names()
        self.buses = self["buses"]
        self.is_electric = np.array(
            [word.lower() in ELECTRIC_CARRIERS for word in self.buses.words("carrier")], np.bool_
        )
        for kind in ("lines", "transformers"):
            self.is_electric[np.r_[self.bus_places(self[kind], "bus0"), self.bus_places(self[kind], "bus1")]] = True
        self._is_optimised = any(self[kind].numbers(f"{size}_opt", 0.0).any() for kind, size in _SIZES.items())

    def _unique_names(self) -> dict[str, list[str]]:
        """A name that an earlier kind of component has gets its own kind added, as in 1 (transformers)."""
        names: dict[str, list[str]] = {}
        taken: set[str] = set()
        for kind in _SIZES:
            names[kind] = [f"{name} ({kind})" if name in taken else name for name in self._own_names(kind)]
            taken.update(names[kind])
        return names

    def _own_names(self, kind: str) -> list[str]:
        return [str(name).strip() for name in getattr(self.network, kind).index]

    def __getitem__(self, kind: str) -> Elements:
        names = self._names.get(kind) or self._own_names(kind)
        return Elements(
            getattr(self.network, kind), f"{self.path}, {kind}", names, np.arange(1, len(names) + 1), self.faults
        )

    def bus_places(self, elements: Elements, column: str = "bus") -> Ints:
        return elements.bus_places(self.buses, column)

    def is_on(self, elements: Elements, *bus_columns: str) -> Bools:
        """Whether each component is active, and its buses carry electricity."""
        is_on = elements.flags("active", True)
        for column in bus_columns or ("bus",):
            is_on &= self.is_electric[self.bus_places(elements, column)]
        return is_on

    def sizes(self, kind: str) -> Floats:
        """The nominal sizes. Those that may be extended have their optimal ones, if the network has been optimised."""
        elements, size = self[kind], _SIZES[kind]
        extendable = elements.flags(f"{size}_extendable", False) & elements.flags("active", True)
        taken = f"{size}_opt" if self._is_optimised else f"{size}, since the network has not been optimised"
        elements.warn_once(extendable, f"extendable {kind} count at their {taken}")
        return np.where(
            extendable & self._is_optimised, elements.numbers(f"{size}_opt").clip(min=0), elements.numbers(size)
        )

    def by_snapshot(self, kind: str, attribute: str, default: float = np.nan) -> Floats:
        """Snapshots × components: an attribute's series where a component has one, and else its static value."""
        elements, series = self[kind], getattr(self.network, f"{kind}_t").get(attribute)
        values = np.broadcast_to(elements.numbers(attribute, default), (len(self.network.snapshots), len(elements)))
        if series is None or not series.shape[1]:
            return values
        place = elements.frame.index.get_indexer(series.columns)
        values = values.copy()
        values[:, place[place >= 0]] = series.reindex(self.network.snapshots).to_numpy(np.float64)[:, place >= 0]
        return values

    def highest(self, names: list[str], figure: str, values: Floats, is_on: Bools) -> Floats:
        """Each component's highest value, for its table. One that is in service and varies also gets a profile."""
        varies = is_on & (values != values[0]).any(axis=0) & ~np.isnan(values).all(axis=0)
        for name, column in zip(compress(names, varies), values.T[varies], strict=True):
            self.profiles[f"{name}:{figure}"] = column
        return np.fmax.reduce(values, axis=0)

    def capacity(self, names: list[str], size_mw: Floats, per_unit: Floats, is_on: Bools) -> Floats:
        """Each component's capacity. One whose part of it varies keeps its whole size, and gets a profile."""
        varies = (per_unit != per_unit[0]).any(axis=0)
        self.highest(names, "capacity_pu", per_unit, is_on & (size_mw > 0))
        return np.where(varies, size_mw, np.where(per_unit[0] == 0, 0.0, size_mw * per_unit[0]))
