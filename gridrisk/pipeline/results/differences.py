"""How each figure of a sweep's point differs from that of the first point, and how sure the difference is."""

import numpy as np
import pyarrow as pa

from gridrisk.pipeline.arrays import Floats
from gridrisk.pipeline.results.reader import Result, estimates
from gridrisk.pipeline.statistics.errors import error_of_difference

_KEY = ("scope", "name", "metric")


def with_differences(point: Result, first: Result) -> pa.Table:
    """The point's indices, with `difference` and `difference_std_error`. They are null where `first` has none."""
    table, first_table = point.table(), first.table()
    row = _rows_in(first_table, table)
    one, other = estimates(first_table)[row], estimates(table)
    is_shared = (row >= 0) & (first_table["unit"].take(row.clip(min=0)).to_numpy() == table["unit"].to_numpy())
    with np.errstate(invalid="ignore"):  # a loading can be infinite
        difference = np.where(one.value == other.value, 0.0, other.value - one.value)
        error = np.hypot(one.std_error, other.std_error)
    if point is first:
        error = np.zeros(len(error))
    elif all("groups" in run.record["tables"] for run in (point, first)):
        groups, first_groups = point.table("groups"), first.table("groups")
        here, there = _rows_in(groups, table), _rows_in(first_groups, table)
        if len(both := np.flatnonzero((here >= 0) & (there >= 0))):
            values = _values(first_groups)[there[both]], _values(groups)[here[both]]
            error[both] = error_of_difference(one[both], other[both], *values)
    for name, column in (("difference", difference), ("difference_std_error", error)):
        table = table.append_column(name, pa.array(np.where(is_shared, column, np.nan), from_pandas=True))
    return table


def _rows_in(table: pa.Table, wanted: pa.Table) -> np.ndarray:
    """For each row of `wanted`, that of the same figure in `table`, or -1."""
    keys = [zip(*(one[column].to_pylist() for column in _KEY), strict=True) for one in (table, wanted)]
    place = {key: row for row, key in enumerate(keys[0])}
    return np.array([place.get(key, -1) for key in keys[1]], np.int64)


def _values(groups: pa.Table) -> Floats:
    return groups["values"].combine_chunks().flatten().to_numpy().reshape(groups.num_rows, -1)
