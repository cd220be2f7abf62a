"""Any finished output folder: of a run, a sweep, a comparison or the like."""

import os
import tomllib
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridrisk.pipeline.arrays import Floats
from gridrisk.pipeline.errors import Fault, InputError
from gridrisk.pipeline.results.folder import Folder
from gridrisk.pipeline.results.reader import Result, read_table
from gridrisk.pipeline.results.tables import ESTIMATE_COLUMNS, FORMAT_VERSION
from gridrisk.pipeline.spelling import listed
from gridrisk.pipeline.statistics.estimates import Estimate

T = TypeVar("T")
KINDS = ("run", "sweep", "comparison")
"""A folder's record is called <kind>.json."""


@dataclass(frozen=True)
class MetricSeries:
    """One metric for the names of one scope."""

    metric: str
    unit: str
    names: list[str]
    estimate: Estimate


@dataclass(frozen=True)
class Stored:
    folder: Folder
    kind: str
    record: dict[str, Any]
    _tables: dict[str, pa.Table] = field(default_factory=dict, compare=False, repr=False)

    @classmethod
    def open(cls, where: str | os.PathLike[str]) -> Self:
        """Read a folder's record. Raises InputError unless it holds finished results."""
        folder = Folder(where)
        for kind in KINDS:
            if (record := folder.read_json(f"{kind}.json")) is None:
                continue
            if (version := record.get("format_version")) != FORMAT_VERSION:
                cause = f"this {kind} has format version {version}, and only {FORMAT_VERSION} is known"
            elif (status := record.get("status")) != "complete":
                cause = f"this {kind} is not complete (its status is {status}); --resume finishes it"
            else:
                return cls(folder, kind, record)
            raise InputError([Fault(cause, folder.url)])
        raise InputError([Fault("this is not a folder of results: it has no run.json or sweep.json", folder.url)])

    @classmethod
    def of(cls, result: Result) -> Self:
        return cls(Folder(result.folder), "run", result.record)

    @cached_property
    def table_names(self) -> list[str]:
        found = [name.removesuffix(".parquet") for name in self.folder.names() if name.endswith(".parquet")]
        return list(self.record.get("tables") or found)

    def table(self, name: str) -> pa.Table | None:
        """A table by name; None if there is no such table, or it has no rows."""
        if name not in self.table_names:
            return None
        if name not in self._tables:
            self._tables[name] = read_table(self.folder, name)
        return self._tables[name] if self._tables[name].num_rows else None

    @cached_property
    def study(self) -> dict[str, Any]:
        try:
            return tomllib.loads((self.folder.read("study.toml") or b"").decode())
        except ValueError:
            raise InputError([Fault("the file is damaged", f"{self.folder}/study.toml")]) from None

    @cached_property
    def points(self) -> list[Self]:
        """The runs of a sweep."""
        return [self.open(f"{self.folder}/{point['folder']}") for point in self.record.get("points", [])]

    @property
    def warnings(self) -> list[str]:
        """The folder's own warnings, then those of a sweep's points, each once."""
        found, numbers = list(self.record.get("warnings", [])), defaultdict(list)
        for path in filter(None, (self.study.get("case"), *self.study.get("tables", {}).values())):
            found = [text.replace(path, file_name(path)) for text in found]
        for number, run in enumerate(self.points, 1):
            for warning in run.warnings:
                numbers[warning].append(str(number))
        for warning, some in numbers.items():
            named = f"Point{'s' * (len(some) > 1)} {listed(some, show=str)}: "
            found.append(warning if len(some) == len(self.points) else named + warning)
        return found

    @property
    def kind_of_periods(self) -> str:
        """A run's kind of periods: `all`, `daily-peak` or `base`."""
        return str(self.record["periods"]["kind"])

    @property
    def is_heuristic(self) -> bool:
        return bool(self.record["details"].get("heuristic"))

    def series(self, scope: str, *metrics: str) -> MetricSeries | None:
        """The first of the metrics that the scope has in indices.parquet."""
        if (indices := self.table("indices")) is None:
            return None
        for metric in metrics:
            if (rows := where(indices, scope=scope, metric=metric)).num_rows:
                return MetricSeries(metric, rows["unit"][0].as_py(), rows["name"].to_pylist(), estimate_in(rows))
        return None

    @cached_property
    def whole(self) -> str:
        """The scope of the main figures: the system, unless the study is of one area alone."""
        indices = self.table("indices")
        return "area" if indices is not None and indices["scope"].unique().to_pylist() == ["area"] else "system"

    def system(self, metric: str) -> Estimate | None:
        found = self.series(self.whole, metric)
        return None if found is None else found.estimate[0]

    def is_informative(self, metric: str) -> bool:
        """False for a cost that only repeats the energy, as where no VOLL is given and so it is 1."""
        if "interruption_cost" not in metric:
            return True
        cost, energy = self.system("interruption_cost"), self.system("eens")
        return cost is None or energy is None or not np.isclose(float(cost), float(energy), 1e-9, 0)


def from_table(name: str) -> Callable[[Callable[[Stored, pa.Table], T]], Callable[[Stored], T | None]]:
    """Decorate a part of a page that is made from one table. The part is None for a run without that table."""
    return lambda part: lambda run: None if (table := run.table(name)) is None else part(run, table)


def file_name(path: str) -> str:
    """The last part of a path. Reports are passed around, so they leave out the folders."""
    path = path.partition("?")[0] if "://" in path else path
    return path.replace("\\", "/").rstrip("/").rpartition("/")[2]


def where(table: pa.Table, **values: object) -> pa.Table:
    for name, value in values.items():
        table = table.filter(pc.equal(table[name], value))
    return table


def floats(table: pa.Table, name: str) -> Floats:
    """A column, with NaN for its nulls."""
    return np.asarray(table[name].to_numpy(), np.float64)


def year_weights(periods: pa.Table) -> Floats:
    """The probability of each period's weather year."""
    has_years = "year_probability" in periods.column_names
    return floats(periods, "year_probability") if has_years else np.ones(periods.num_rows)


def estimate_in(table: pa.Table, name: str = "value") -> Estimate:
    """The Estimate in columns `value`, `std_error`, ... or `name`, `name_std_error`, ..., as far as they exist."""
    prefix = "" if name == "value" else f"{name}_"
    parts = {part: floats(table, prefix + part) for part in ESTIMATE_COLUMNS[1:] if prefix + part in table.column_names}
    return Estimate.of(floats(table, name), **parts)
