"""The one writer of run folders. A record (run.json) says `complete` only once everything else is in place."""

import json
import math
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pyarrow as pa

from gridrisk.pipeline.errors import RunError
from gridrisk.pipeline.files import refusal, refusing
from gridrisk.pipeline.methods.base import Findings, Progress
from gridrisk.pipeline.results.folder import Folder
from gridrisk.pipeline.results.lock import lock
from gridrisk.pipeline.results.provenance import versions
from gridrisk.pipeline.results.tables import FORMAT_VERSION, convergence_table, indices_table, parquet_bytes

RUN_RECORD, SWEEP_RECORD = "run.json", "sweep.json"


class Writer:
    """Locks a folder and writes to it until closed. `record` starts as what an earlier run left there, or empty."""

    def __init__(self, folder: Folder, resume: bool, record_name: str = RUN_RECORD) -> None:
        """Raises InputError if the folder is not free, or with `resume` if it holds something other than a run."""
        self.folder, self._record_name = folder, record_name
        with ExitStack() as undo, refusing("cannot write to this folder", folder.url):
            self._earlier_record(resume)  # before locking too, so that a refused folder gains no lock file
            self._lock = lock(folder)
            undo.callback(self._lock.release)
            self.record = self._earlier_record(resume)
            undo.pop_all()

    def _earlier_record(self, resume: bool) -> dict[str, Any]:
        if self.folder.is_vacant():
            return {}
        record = self.folder.read_json(self._record_name)
        if record is None:
            cause = "this already exists, and is not an empty folder; choose another with --out"
        elif not resume:
            cause = "this folder already holds a run; choose another with --out, or continue it with --resume"
        elif record.get("format_version") != FORMAT_VERSION:
            cause = f"this run has format version {record.get('format_version')}, and only {FORMAT_VERSION} is known"
        else:
            return record
        raise refusal(cause, self.folder.url)

    @property
    def is_complete(self) -> bool:
        return self.record.get("status") == "complete"

    def write(self, name: str, data: bytes) -> None:
        self._lock.check()
        self.folder.write(name, data)

    def write_table(self, name: str, table: pa.Table) -> None:
        self.write(f"{name}.parquet", parquet_bytes(table))

    def note(self, **fields: Any) -> None:
        """Add to the record."""
        record = _plain({"format_version": FORMAT_VERSION, **self.record, **fields})
        self.write(self._record_name, json.dumps(record, indent=2, allow_nan=False).encode() + b"\n")
        self.record = record

    def begin(self, **fields: Any) -> None:
        started = self.record.get("started", _now())
        self.note(**fields, status="running", error=None, started=started, finished=None, versions=versions())

    def write_findings(self, findings: Findings, history: Sequence[tuple[int, Progress]]) -> list[str]:
        """Write the tables and return their names. indices.parquet comes last, so whoever finds it finds the rest."""
        common = {"convergence": convergence_table(history), "indices": indices_table(findings.figures)}
        if clash := sorted(common.keys() & findings.tables.keys()):
            raise ValueError(f"a method's table cannot be called {clash[0]}")
        tables = {**findings.tables, **common}
        self._lock.check()
        for name in reversed(self.record.get("tables", [])):
            self.folder.remove(f"{name}.parquet")
        for name, table in tables.items():
            self.write_table(name, table.add_column(0, "run_id", pa.repeat(self.record["run_id"], table.num_rows)))
        return list(tables)

    def complete(self, **fields: Any) -> None:
        self.note(**fields, status="complete", finished=_now())

    def close(self, error: BaseException | None = None, keep_record: bool = False) -> None:
        """Release the folder, noting in the record why an unfinished run stopped."""
        try:
            if self.record.get("status") == "running" and not keep_record:
                failed = isinstance(error, Exception)
                with suppress(RunError):  # a full disk, say, which is then the error that the caller has
                    self.note(status="failed" if failed else "interrupted", error=str(error) if failed else None)
        finally:
            self._lock.release()


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


def _plain(value: Any) -> Any:
    """The value in strict JSON: no NumPy scalars, and null for a number that is not finite."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
