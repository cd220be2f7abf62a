"""The records of one section of a PSS/E case, by the field names of the .rawx format, whichever file they are from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from gridrisk.pipeline.arrays import Bools, Floats, Ints
from gridrisk.pipeline.errors import Fault
from gridrisk.pipeline.readers.cells.table import Cause, row_faults
from gridrisk.pipeline.readers.faults import Faults
from gridrisk.pipeline.readers.tables.schema import LARGEST
from gridrisk.pipeline.spelling import listed, quoted


@dataclass(frozen=True)
class PsseRecords:
    file: str
    lines: Ints  # where each record starts
    cells: dict[str, Sequence[str]]  # by field; "" where a record leaves it to its default
    faults: Faults

    def __len__(self) -> int:
        return len(self.lines)

    def only(self, keep: Bools) -> "PsseRecords":
        kept = keep.tolist()
        cells: dict[str, Sequence[str]] = {name: list(compress(column, kept)) for name, column in self.cells.items()}
        return replace(self, lines=self.lines[keep], cells=cells)

    def words(self, field: str, default: str = "") -> list[str]:
        return [" ".join(cell.split()) or default for cell in self.cells.get(field, [""] * len(self))]

    def identifiers(self, field: str) -> list[str]:
        """Circuits and machines, which PSS/E takes in any letter case, and as 1 by default."""
        return [word.upper() for word in self.words(field, "1")]

    def numbers(self, field: str, default: float | Floats | None = None) -> Floats:
        """Without a default, every record must give the field. A cell with a fault is NaN."""
        cells = self.words(field)
        values = np.array([_number(cell) if cell else np.nan for cell in cells], np.float64)
        blank = np.array([not cell for cell in cells], np.bool_)
        wrong = ~blank & ~np.isfinite(values)
        self.refuse(wrong, field, lambda i: f"{quoted(cells[i])} is not a number")
        if default is None:
            self.refuse(blank, field, "a number is needed")
        return np.where(blank, np.nan if default is None else default, np.where(wrong, np.nan, values))

    def codes(self, field: str, default: int, allowed: range) -> Ints:
        values = self.numbers(field, default)
        unknown = ~np.isin(values, allowed)
        cause = f"is not a code from {allowed[0]} to {allowed[-1]}"
        self.refuse(unknown & ~np.isnan(values), field, lambda i: f"{values[i]:g} {cause}")
        return np.where(unknown, default, values).astype(np.int64)

    def is_on(self, field: str = "stat") -> Bools:
        return self.codes(field, 1, range(2)) == 1

    def buses(self, field: str, default: int | None = None) -> Ints:
        """Bus numbers. A minus sign only marks the end at which a branch is metered."""
        values = np.abs(self.numbers(field, default))
        wrong = (values != np.round(values)) | (values > LARGEST)
        self.refuse(wrong & ~np.isnan(values), field, lambda i: f"{values[i]:g} is not a bus number")
        return np.where(wrong, 0, values).astype(np.int64)

    def limits(self, field: str, none: float) -> Floats:
        """Ratings or other limits, with `none` in place of 0, which means that there is none."""
        values = self.numbers(field, 0.0)
        return np.where(values == 0, none, values)

    def refuse(self, where: Bools, field: str, cause: Cause) -> None:
        self.faults.errors += row_faults(self.file, self.lines, where, field.upper(), cause)

    def warn_once(self, where: Bools, cause: str, names: Sequence[str]) -> None:
        """One warning for all the records that have it, at the first of them."""
        if where.any():
            some = listed(list(compress(names, where.tolist())), 3)
            self.faults.warnings.append(Fault(f"{cause}: {some}", self.file, int(self.lines[where][0])))


def _number(cell: str) -> float:
    try:
        return np.nan if "_" in cell else float(cell.replace("D", "E").replace("d", "e"))  # Fortran may write 1D-3
    except ValueError:
        return np.nan


class PsseFile:
    """A whole case: its system base, and its records by section."""

    def __init__(self, path: str, base_mva: float, sections: dict[str, PsseRecords], faults: Faults) -> None:
        self.path, self.base_mva, self.faults = path, base_mva, faults
        self._sections = sections

    def __getitem__(self, section: str) -> PsseRecords:
        return self._sections.get(section) or PsseRecords(self.path, np.zeros(0, np.int64), {}, self.faults)


def system_base_mva(header: PsseRecords) -> float:
    """The base of a case's first record. Raises InputError if that is not the start of a whole case."""
    base_mva = header.numbers("sbase", 100.0)
    header.refuse(base_mva <= 0, "sbase", "the system base must be above 0")
    cause = "this file changes another case, and is not a whole one; apply it in PSS/E and save the result"
    header.refuse(header.codes("ic", 0, range(2)) == 1, "ic", cause)
    header.faults.raise_errors()
    return float(base_mva[0])
