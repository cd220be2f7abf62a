"""The tables that every run has, and the Parquet form of any table."""

import json
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from gridrisk.pipeline.methods.base import Figures, Progress
from gridrisk.pipeline.statistics.estimates import Estimate

FORMAT_VERSION = 1
ESTIMATE_COLUMNS = ("value", "std_error", "lower", "upper", "events")

_FIGURE = [("metric", pa.string()), ("unit", pa.string()), *((name, pa.float64()) for name in ESTIMATE_COLUMNS)]
_INDICES = pa.schema([("scope", pa.string()), ("name", pa.string()), *_FIGURE])
_CONVERGENCE = pa.schema([("work_units", pa.int64()), ("states", pa.int64()), *_FIGURE])

_UNIT_BY_METRIC = {"lolp": "1", "lolh": "h", "lole": "d", "edns": "MW", "eens": "MWh", "probability": "1"}
_UNIT_BY_ENDING = {
    "mw": "MW",
    "mwh": "MWh",
    "mvar": "Mvar",
    "h": "h",
    "pu": "pu",
    "kv": "kV",
    "km": "km",
    "loading": "pu",
}


def _estimate_arrays(estimate: Estimate, count: int) -> list[pa.Array]:
    parts = (np.broadcast_to(np.ravel(getattr(estimate, name)), count) for name in ESTIMATE_COLUMNS)
    return [pa.array(np.array(part), pa.float64(), from_pandas=True) for part in parts]


def indices_table(figures: Sequence[Figures]) -> pa.Table:
    batches = []
    for rows in figures:
        count = len(rows.names)
        text = [rows.scope] * count, list(rows.names), [rows.metric] * count, [rows.unit] * count
        batches.append(pa.record_batch([*text, *_estimate_arrays(rows.estimate, count)], _INDICES))
    return pa.Table.from_batches(batches, _INDICES)


def convergence_table(history: Sequence[tuple[int, Progress]]) -> pa.Table:
    """convergence.parquet, from pairs of a number of work units and the progress after them."""
    batches = []
    for units, at in history:
        figure = _estimate_arrays(at.estimate or Estimate.of(np.nan, np.nan), 1)
        batches.append(pa.record_batch([[units], [at.states], [at.metric], [at.unit], *figure], _CONVERGENCE))
    return pa.Table.from_batches(batches, _CONVERGENCE)


def parquet_bytes(table: pa.Table) -> bytes:
    """The table as a file, whose metadata gives the format version and each column's unit."""
    units = {field.name: unit for field in table.schema if (unit := _unit(field, table.column_names))}
    stamp = {"gridrisk.format_version": str(FORMAT_VERSION), "gridrisk.units": json.dumps(units)}
    sink = pa.BufferOutputStream()
    pq.write_table(table.combine_chunks().replace_schema_metadata(stamp), sink, compression="zstd")
    return bytes(sink.getvalue())


def _unit(field: pa.Field, columns: list[str]) -> str | None:
    """A field's own `unit` metadata, or else what its name says."""
    if field.metadata and b"unit" in field.metadata:
        return str(field.metadata[b"unit"].decode())
    if not pa.types.is_floating(field.type):
        return None
    if field.name in ESTIMATE_COLUMNS[:4]:
        return "see unit" if "unit" in columns else None
    name = field.name.removesuffix("_std_error").removesuffix("_lower").removesuffix("_upper")
    words = name.split("_")
    if "per" in words:
        return None
    return _UNIT_BY_METRIC.get(words[-1]) or (_UNIT_BY_ENDING.get(words[-1]) if len(words) > 1 else None)
