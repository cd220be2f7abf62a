"""A finished run, read back from its folder."""

import os
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cached_property
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from gridrisk.pipeline.errors import Fault, InputError
from gridrisk.pipeline.notebook import summary_html, summary_text
from gridrisk.pipeline.results.folder import Folder
from gridrisk.pipeline.results.tables import ESTIMATE_COLUMNS, FORMAT_VERSION
from gridrisk.pipeline.results.writer import RUN_RECORD, SWEEP_RECORD
from gridrisk.pipeline.statistics.estimates import Estimate


@dataclass(frozen=True)
class Result:
    """The figures and tables of a finished run."""

    folder: str
    """The run folder's path or URL."""
    record: dict[str, Any] = field(repr=False)
    """The content of run.json."""

    def index(self, metric: str, scope: str = "system", name: str = "system") -> Estimate:
        """One figure with its error: `index("eens")`, `index("lolp", "bus", "18")`."""
        rows = self._indices
        for column, wanted in (("scope", scope), ("metric", metric), ("name", str(name))):
            found = rows.filter(pc.equal(rows[column], wanted))
            if not found.num_rows:
                raise _missing(column, wanted, rows[column].unique().to_pylist())
            rows = found
        return estimates(rows)[0]

    def table(self, name: str = "indices") -> pa.Table:
        """One of the folder's Parquet files, by its name without the ending."""
        if name not in self.record["tables"]:
            raise _missing("table", name, self.record["tables"])
        return read_table(Folder(self.folder), name)

    def _summary(self) -> tuple[str, list[tuple[str, str]], list[str]]:
        """A title, the system's figures and the warnings."""
        system = self._indices.filter(pc.equal(self._indices["scope"], "system"))
        figures, units = estimates(system), ["" if unit == "1" else unit for unit in system["unit"].to_pylist()]
        rows = [(metric, f"{figures[i]} {units[i]}".rstrip()) for i, metric in enumerate(system["metric"].to_pylist())]
        rows += [("Tables", ", ".join(self.record["tables"])), ("Folder", self.folder)]
        missed = [] if self.record["target_met"] else ["the study's target was not met"]
        return (
            f"Result: {self.record['method']}, {self.record['network']} network",
            rows,
            missed + self.record["warnings"],
        )

    def _repr_html_(self) -> str:
        return summary_html(*self._summary())

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(summary_text(*self._summary()))

    @cached_property
    def _indices(self) -> pa.Table:
        return self.table()


def read_result(folder: str | os.PathLike[str]) -> Result:
    """Open a run folder, by path or URL. Raises InputError unless it holds a complete run."""
    place = Folder(folder)
    record = place.read_json(RUN_RECORD)
    if record is None and SWEEP_RECORD in place.names():
        cause = "this is a sweep; each of its points has a run folder in it, and sweep.parquet has all their indices"
    elif record is None:
        cause = f"this is not a run folder: it has no {RUN_RECORD}"
    elif record.get("format_version") != FORMAT_VERSION:
        cause = f"this run has format version {record.get('format_version')}, and only {FORMAT_VERSION} is known"
    elif record.get("status") != "complete":
        cause = f"this run is not complete (its status is {record.get('status')}); `gridrisk run --resume` finishes it"
    else:
        return Result(place.url, record)
    raise InputError([Fault(cause, place.url)])


def read_table(folder: Folder, name: str) -> pa.Table:
    try:
        return pq.ParquetFile(pa.BufferReader(folder.read(f"{name}.parquet") or b"")).read()
    except (pa.ArrowException, OSError):
        raise InputError([Fault("the file is missing or damaged", f"{folder}/{name}.parquet")]) from None


def estimates(rows: pa.Table) -> Estimate:
    """The figures in rows of indices.parquet."""
    return Estimate.of(*(rows[column].to_numpy() for column in ESTIMATE_COLUMNS))


def _missing(kind: str, wanted: str, known: list[str]) -> KeyError:
    choices = known if len(known) <= 12 else get_close_matches(wanted, known, 5, 0)
    return KeyError(f"this run has no {kind} {wanted!r} there; try {', '.join(choices)}")
