"""Array types, and the ragged layout that states and outcomes share."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Names = tuple[str, ...]
Records = NDArray[np.void]


def record(floats: str = "", ints: str = "", indices: str = "") -> np.dtype[np.void]:
    """A record type for compiled code, from lists of field names.

    One array of records is far cheaper to pass between kernels than an array for each field. `indices` are unsigned,
    which spares Numba's test for a negative index in the hottest loops.
    """
    kinds = (floats, np.float64), (ints, np.int32), (indices, np.uint32)
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


def ratio(part: ArrayLike, whole: ArrayLike) -> Floats:
    """0 where the whole is not above 0."""
    return np.divide(part, whole, out=np.zeros(np.broadcast(part, whole).shape), where=np.greater(whole, 0))


def row_slices(rows: int, width: int) -> Iterator[slice]:
    """Cut a table's rows into slices of a few MB, so that work on a large one needs no copy of all of it."""
    size = max(1, 2**18 // max(width, 1))
    return (slice(first, min(first + size, rows)) for first in range(0, rows, size))


def starts(counts: Ints) -> Ints:
    """Offsets of ragged rows: row `i` is `start[i]:start[i + 1]`."""
    start = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=start[1:])
    return start


def owners(start: Ints) -> Ints:
    """The row that each entry of a ragged array belongs to."""
    return np.repeat(np.arange(len(start) - 1), np.diff(start))


def gather(start: Ints, rows: Ints) -> tuple[Ints, Ints]:
    """Select ragged rows: their new offsets, and where each of their entries was."""
    counts = start[rows + 1] - start[rows]
    new_start = starts(counts)
    return new_start, np.repeat(start[rows] - new_start[:-1], counts) + np.arange(new_start[-1])
