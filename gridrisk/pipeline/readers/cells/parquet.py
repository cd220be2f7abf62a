"""Parquet tables."""

from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from gridrisk.pipeline.files import refusal
from gridrisk.pipeline.readers.cells.table import SPACES, Cells, Table, check_size
from gridrisk.pipeline.spelling import quoted

_DAMAGE = pa.ArrowException, OSError, UnicodeError


def read_parquet(data: bytes, path: str) -> Table:
    """A column is unpacked only when it is asked for, so that a large table is never held twice."""
    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        rows, schema = file.metadata.num_rows, file.schema_arrow
        check_size(path, rows, rows * file.metadata.num_columns)
        index = (schema.pandas_metadata or {}).get("index_columns", [])
    except _DAMAGE as error:
        raise refusal(f"cannot be read as Parquet: {error}", path) from None
    names, types = schema.names, schema.types
    readers = [partial(_stored_column, file, path, name, names[:j].count(name)) for j, name in enumerate(names)]
    for part in index:
        if isinstance(part, dict) and part.get("name") is not None:  # a range, of which pandas stores only the ends
            numbers = range(part["start"], part["stop"], part["step"])
            if len(numbers) == rows:
                names.insert(0, str(part["name"]))
                types.insert(0, pa.int64())
                readers.insert(0, partial(pa.array, numbers))
    # pandas stores its index last. It labels the rows, unless it is only their old numbers.
    order = sorted(range(len(names)), key=lambda j: names[j] not in index)
    order = [j for j in order if not (names[j].startswith("__index_level_") and pa.types.is_integer(types[j]))]

    def column(j: int) -> Cells:
        try:
            return _cells(readers[order[j]]())
        except pa.ArrowException:
            cause = f"column {quoted(names[order[j]])} holds {types[order[j]]}, which cannot be read as text or numbers"
            raise refusal(cause, path) from None

    header = [names[j].strip(SPACES) for j in order]
    zone = next((types[j].tz for j in order if pa.types.is_timestamp(types[j])), None)
    return Table(path, header, np.arange(1, rows + 1), column, timezone=zone)


def _stored_column(file: pq.ParquetFile, path: str, name: str, namesakes_before: int) -> pa.Array:
    try:
        table = file.read([name], use_threads=False)
    except _DAMAGE as error:
        raise refusal(f"cannot be read as Parquet: {error}", path) from None
    if table.num_rows != file.metadata.num_rows:
        raise refusal(f"cannot be read as Parquet: column {quoted(name)} is not as long as the table", path)
    return table.column(table.schema.get_all_field_indices(name)[namesakes_before]).combine_chunks()


def _cells(array: pa.Array) -> Cells:
    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    if pa.types.is_floating(array.type) or pa.types.is_decimal(array.type):
        if array.type != pa.float64():
            array = array.cast(pa.string()).cast(pa.float64())  # so that a 32-bit 0.1 is 0.1
        return Cells.of(array.to_numpy(zero_copy_only=False))
    if pa.types.is_duration(array.type):
        return Cells.of(array.to_numpy(zero_copy_only=False) / np.timedelta64(1, "h"))
    if pa.types.is_timestamp(array.type):
        seconds = pc.round_temporal(array.cast(pa.timestamp(array.type.unit)), unit="second")
        array = seconds.cast(pa.timestamp("s", array.type.tz))
    return Cells(pc.utf8_trim(array.cast(pa.large_string()).fill_null(""), SPACES))
