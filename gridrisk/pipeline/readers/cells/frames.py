"""Data frames of pandas, Polars and Arrow. Each is read as the Parquet file that it would be saved as."""

from collections.abc import Mapping
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from gridrisk.pipeline.files import refusal, refusing
from gridrisk.pipeline.readers.cells.parquet import read_parquet
from gridrisk.pipeline.readers.cells.table import HeaderScore, Table


def read_frame(frame: Any, name: str, _: HeaderScore) -> Table:
    place = f"the table {name}"
    with refusing("cannot be read as a data frame", place):
        data = parquet_of(_as_arrow(frame, place))
    return read_parquet(data, place)


def parquet_of(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink)
    return bytes(sink.getvalue())


def _as_arrow(frame: Any, place: str) -> pa.Table:
    library = type(frame).__module__.partition(".")[0]
    if library in ("pandas", "polars") and hasattr(frame, "to_frame"):
        frame = frame.to_frame()
    if library == "polars":
        return frame.lazy().collect().to_arrow()
    if hasattr(frame, "iloc"):
        return _from_pandas(frame)
    if isinstance(frame, Mapping):
        return pa.table({str(heading): _array(values) for heading, values in frame.items()})
    if not hasattr(frame, "__arrow_c_stream__"):
        raise refusal(f"a pandas, Polars or Arrow table, or a path, is needed, not {type(frame).__name__}", place)
    return pa.table(frame)


def _from_pandas(frame: Any) -> pa.Table:
    """The index comes first, unless it is only the rows' numbers or repeats a column."""
    index = frame.index
    levels = [
        (name, index.get_level_values(k)) for k, name in enumerate(index.names) if name is None or name not in frame
    ]
    columns = [(name or "", level) for name, level in levels if name is not None or level.dtype.kind not in "iu"]
    columns += [(heading, frame.iloc[:, j]) for j, heading in enumerate(frame.columns)]
    arrays = [_array(values) for _, values in columns]
    return pa.table(arrays, names=[str(heading) for heading, _ in columns])


def _array(values: Any) -> pa.Array:
    """A column that mixes numbers and text, as 0.1 beside "2%", is text."""
    if str(getattr(values, "dtype", "")).startswith("period"):
        values = values.array.to_timestamp()
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowInvalid, pa.ArrowTypeError):
        return pa.array(
            [None if value is None or str(value) in ("nan", "<NA>", "NaT") else str(value) for value in values]
        )
