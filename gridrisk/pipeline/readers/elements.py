"""What the readers of pandapower and PyPSA share: a library to import, and its data frames of elements."""

import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from itertools import compress
from typing import Any

import numpy as np

from gridrisk.pipeline.arrays import Bools, Floats, Ints
from gridrisk.pipeline.errors import Fault, InputError
from gridrisk.pipeline.files import refusal
from gridrisk.pipeline.readers.cells.table import number_text, row_faults
from gridrisk.pipeline.readers.faults import Faults
from gridrisk.pipeline.readers.source import Columns, TablePart
from gridrisk.pipeline.spelling import listed, quoted


@contextmanager
def library(name: str, path: str) -> Iterator[Any]:
    """The library of the extra `name`, kept quiet: what matters to a figure is in our own warnings."""
    logger = logging.getLogger(name)
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            try:
                module = import_module(name)
            except ImportError:
                raise refusal(f'this case needs {name}; run `pip install "gridrisk[{name}]"`', path) from None
            yield module
    finally:
        logger.setLevel(level)


class Elements:
    """One kind of element, as a pandas data frame whose optional columns may be absent or blank."""

    def __init__(self, frame: Any, file: str, names: list[str], rows: Ints, faults: Faults) -> None:
        self.frame, self.file, self.names, self.rows, self.faults = frame, file, names, rows, faults

    def __len__(self) -> int:
        return len(self.names)

    def only(self, keep: Bools) -> "Elements":
        return Elements(self.frame[keep], self.file, list(compress(self.names, keep)), self.rows[keep], self.faults)

    def bus_places(self, buses: "Elements", column: str) -> Ints:
        """Each element's bus, by its place in `buses`. Raises InputError for a bus that is not there."""
        place: Ints = buses.frame.index.get_indexer(self.frame[column])
        if (place < 0).any():
            names = self.words(column)
            raise InputError(
                row_faults(self.file, self.rows, place < 0, column, lambda i: f"unknown bus {quoted(names[i])}")
            )
        return place

    def numbers(self, column: str, default: float | Floats = np.nan) -> Floats:
        if column not in self.frame:
            return np.zeros(len(self)) + default
        values = self.frame[column].to_numpy(np.float64, na_value=np.nan)
        return np.where(np.isnan(values), default, values)

    def finite(self, column: str) -> Floats:
        """A limit, blank where there is none."""
        values = self.numbers(column)
        return np.where(np.abs(values) < 1e9, values, np.nan)

    def flags(self, column: str, default: bool) -> Bools:
        return self.numbers(column, float(default)) != 0

    def words(self, column: str) -> list[str]:
        if column not in self.frame:
            return [""] * len(self)
        cells = zip(self.frame[column].tolist(), self.frame[column].isna().tolist(), strict=True)
        return [
            "" if blank else number_text(cell) if isinstance(cell, float) else str(cell).strip()
            for cell, blank in cells
        ]

    def warn_once(self, where: Bools, cause: str) -> None:
        """One warning that names the first few of the elements that have it."""
        if where.any():
            self.faults.warnings.append(Fault(f"{cause}: {listed(list(compress(self.names, where)), 3)}", self.file))

    def part(self, columns: Columns, in_service: Bools, names: Sequence[str] | None = None) -> TablePart:
        return TablePart(self.file, self.rows, {"name": list(names or self.names), **columns}, in_service)


def coordinates(x: Floats, y: Floats) -> Columns:
    """Longitudes and latitudes; none if some are not on the globe, since they are then those of a drawing."""
    if (np.abs(x) > 180).any() or (np.abs(y) > 90).any():
        return {}
    is_unset = (x == 0) & (y == 0)
    return {"latitude": np.where(is_unset, np.nan, y), "longitude": np.where(is_unset, np.nan, x)}
