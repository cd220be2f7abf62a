"""`gridrisk.Case` and `gridrisk.read_case`: a checked case in a user's hands, with the model's arrays kept private."""

import os
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
import pyarrow as pa

from gridrisk.pipeline import readers
from gridrisk.pipeline.case import model
from gridrisk.pipeline.errors import Fault
from gridrisk.pipeline.notebook import summary_html, summary_text
from gridrisk.pipeline.readers.convert.copies import arrow_table, store_in_memory
from gridrisk.pipeline.readers.convert.tables import tables_of
from gridrisk.pipeline.readers.pandapower.case import net_source
from gridrisk.pipeline.readers.pypsa.case import network_source
from gridrisk.pipeline.readers.source import Columns, Source
from gridrisk.pipeline.spelling import counted, megawatts, quoted

Headings = Mapping[str, Mapping[str, str]]


class UserCase:
    """A grid with its load and outage data, checked and ready to study: `Study(case=case)`. It cannot be changed.

    Each way of making one takes case tables by name, as data frames or paths, and raises InputError with all faults.
    `columns` and `time_zone` say how to read them, as `[columns.TABLE]` and `load.time_zone` do in a study.
    """

    def __init__(self, checked: model.Case) -> None:
        if not isinstance(checked, model.Case):
            raise TypeError("make a case with Case.from_tables, from_pandapower or from_pypsa, or with read_case")
        self._case = checked

    @classmethod
    def from_tables(cls, *, columns: Headings | None = None, time_zone: str | None = None, **tables: Any) -> Self:
        """A case of pandas, Polars or Arrow tables. It needs `buses` and `generators`."""
        return cls(readers.case_from(lambda files, faults: Source("the tables"), tables, columns, time_zone))

    @classmethod
    def from_pandapower(
        cls, net: Any, *, columns: Headings | None = None, time_zone: str | None = None, **tables: Any
    ) -> Self:
        """A pandapower network, with tables that add to its own or replace them."""
        return cls(readers.case_from(lambda files, faults: net_source(net, "net", faults), tables, columns, time_zone))

    @classmethod
    def from_pypsa(
        cls, network: Any, *, columns: Headings | None = None, time_zone: str | None = None, **tables: Any
    ) -> Self:
        """A PyPSA network, with tables that add to its own or replace them."""
        return cls(
            readers.case_from(
                lambda files, faults: network_source(network, "network", faults), tables, columns, time_zone
            )
        )

    @property
    def tables(self) -> tuple[str, ...]:
        """The names of the tables that the case has."""
        return tuple(self._columns)

    @property
    def warnings(self) -> tuple[Fault, ...]:
        """What was left out, assumed, or looks wrong."""
        return self._case.warnings

    def table(self, name: str) -> pa.Table:
        """One of the case's tables, without its blank columns."""
        if name not in self._columns:
            raise KeyError(f"the case has no table {name!r}; it has {', '.join(self.tables)}")
        return arrow_table(self._columns[name])

    @cached_property
    def _columns(self) -> dict[str, Columns]:
        return tables_of(self._case)

    def __fspath__(self) -> str:
        """A study names its case by a path, so the case gives one: that of its tables, in this process's memory."""
        return store_in_memory(self._case)

    def _summary(self) -> list[tuple[str, str]]:
        case = self._case
        units_fail, branches_fail = np.split(case.states.outage_probability > 0, [len(case.generators.name)])
        capacity = megawatts(case.generators.capacity_mw.sum())
        rows = [
            ("Buses", f"{len(case.buses.name):,} in {counted(len(case.areas), 'area')}"),
            ("Generators", f"{len(units_fail):,} with {capacity}; {units_fail.sum():,} can fail"),
            ("Branches", f"{len(branches_fail):,}; {branches_fail.sum():,} can fail"),
        ]
        if stores := case.stores:
            sizes = f"{megawatts(stores.discharge_mw.value.sum())} and {megawatts(stores.energy_mwh.value.sum())}h"
            rows.append(("Stores", f"{len(stores.name):,} with {sizes}"))
        if (load := case.load) is None:
            return [*rows, ("Load", f"{megawatts(case.buses.load_mw.sum())}, all year")]
        system_mw = load.series_mw @ np.bincount(load.column, load.share, load.series_mw.shape[1])
        peak = f"{megawatts(system_mw.max())} at its peak, in {quoted(load.label[system_mw.argmax()])}"
        return [*rows, ("Load", f"{counted(len(load.label), 'period')}; {peak}")]

    def __repr__(self) -> str:
        return summary_text("Case", self._summary(), self.warnings)

    def _repr_html_(self) -> str:
        return summary_html("Case", self._summary(), self.warnings)


# Within the package, Case is the model. Users see only this class, and know it by that name.
UserCase.__module__, UserCase.__name__, UserCase.__qualname__ = "gridrisk", "Case", "Case"
Case = UserCase


def read_case(
    path: str | os.PathLike[str], *, columns: Headings | None = None, time_zone: str | None = None, **tables: Any
) -> UserCase:
    """Read a case in any format that a study may name. `tables` add to its own, or replace them."""
    return UserCase(readers.read_case(os.fspath(path), tables, columns, time_zone))
