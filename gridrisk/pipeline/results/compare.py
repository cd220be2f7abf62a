"""Two runs side by side, and which of their differences are beyond their errors."""

import os

import numpy as np
import pyarrow as pa

from gridrisk.pipeline.errors import Fault, InputError
from gridrisk.pipeline.results.reader import Result, estimates, read_result

ERRORS = 3.0
"""A difference counts beyond this many standard errors, which chance passes about once in 370 figures."""

_ROUNDING = 1e-9
_KEY = ("scope", "name", "metric", "unit")


def compare(first: Result | str | os.PathLike[str], second: Result | str | os.PathLike[str]) -> pa.Table:
    """A row for each figure that two runs, or run folders, both have. Raises InputError if there is none.

    `difference` is the second less the first, and its error takes the runs as independent. `verdict` is "higher" or
    "lower" where neither sampling nor the runs' bounds can explain it, "same", or "within error".
    """
    first, second = (run if isinstance(run, Result) else read_result(run) for run in (first, second))
    tables = first.table(), second.table()
    keys = [list(zip(*(table[column].to_pylist() for column in _KEY), strict=True)) for table in tables]
    place = {key: row for row, key in enumerate(keys[1])}
    pairs = np.array([(row, place[key]) for row, key in enumerate(keys[0]) if key in place], np.int64)
    if not len(pairs):
        raise InputError([Fault(f"this run has no figure in common with {first.folder}", second.folder)])
    rows = tables[0].take(pairs[:, 0])
    one, other = estimates(rows), estimates(tables[1].take(pairs[:, 1]))
    with np.errstate(invalid="ignore"):  # a loading can be infinite
        difference = np.where(one.value == other.value, 0.0, other.value - one.value)
        error = np.hypot(one.std_error, other.std_error)
        rounding = _ROUNDING * np.nan_to_num(np.abs([one.value, other.value]), posinf=0.0).max(axis=0)
        # Without sampling, a figure may lie anywhere within its bounds; with it, its error already covers them.
        (low, high), (other_low, other_high) = (
            [np.where((run.std_error > 0) | np.isnan(bound), run.value, bound) for bound in (run.lower, run.upper)]
            for run in (one, other)
        )
        higher = (other_low - high > ERRORS * error + rounding) | (other.lower - one.upper > rounding)
        lower = (low - other_high > ERRORS * error + rounding) | (one.lower - other.upper > rounding)
        same = (np.abs(difference) <= rounding) & (error == 0) & ~(high - low + other_high - other_low > rounding)
    figures = {"first": one.value, "first_std_error": one.std_error, "second": other.value}
    figures |= {"second_std_error": other.std_error, "difference": difference, "difference_std_error": error}
    verdict = np.select([higher, lower, same], ["higher", "lower", "same"], "within error")
    return pa.table({**{column: rows[column] for column in _KEY}, **figures, "verdict": verdict})
