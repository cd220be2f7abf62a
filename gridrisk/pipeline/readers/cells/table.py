"""A table of cells with their true row numbers, and how one is found in the rows of a file or a sheet."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from gridrisk.pipeline.arrays import Bools, Floats, Ints, starts
from gridrisk.pipeline.errors import Fault, InputError
from gridrisk.pipeline.files import refusal
from gridrisk.pipeline.spelling import plain, quoted

MAX_ROWS = 2_000_000
MAX_CELLS = 200_000_000
MAX_COLUMNS = 1_000_000
TOO_WIDE = f"the row has more cells than the limit of {MAX_COLUMNS:,}"
TOP_ROWS = 50
"""The header is among this many first rows that are not empty."""
MOST_REPEATS = 10
"""Rows that are named for one kind of fault in one column; the rest are counted."""

SPACES = " \t\n\r\x0b\x0c\xa0\u2007\u2009\u202f\u3000\u200b\u200e\u200f\u2060\ufeff"
TOTAL = re.compile(r"(?i)((grand|sub) ?)?(totals?|sum|summe|gesamt|average|mean):?")
ERROR_VALUE = r"^#(N/A|NV|NUM!|NULL!|DIV/0!|VALUE!|WERT!|REF!|BEZUG!|NAME\?|SPILL!|CALC!)$"
"""What a spreadsheet shows, and saves, for a formula that fails."""
_FIGURE = re.compile(r"[+-]?[\d.,' ]+%?")
_UNIT = re.compile(r"(?i)[(\[]?(mw|mvar|kv|km|h|hours?|p\.?u\.?|deg|-|)[)\]]?")
_CELLS_AT_ONCE = 200_000

Cause = str | Callable[[int], str]
"""What is wrong with some rows: one text for all, or a function of a row's index."""
HeaderScore = Callable[[Sequence[str]], int]
"""How many of a row's cells name a column that the table can have."""


@dataclass(frozen=True)
class Cells:
    """One column. A cell that its file stores as a number is in `value`, and has no text."""

    text: pa.Array  # trimmed; "" where blank
    value: Floats | None = None  # NaN where the cell is text or blank

    @staticmethod
    def of(values: Floats | Sequence[str]) -> "Cells":
        if isinstance(values, np.ndarray):
            return Cells(pa.repeat("", len(values)), values.astype(np.float64))
        return Cells(pa.array(values, pa.string()))

    def words(self) -> list[str]:
        words = [word if word.isascii() else _normalised(word) for word in self.text.to_pylist()]
        if self.value is not None:
            for i in np.flatnonzero(~np.isnan(self.value)):
                words[i] = number_text(self.value[i])
        return words

    def filled(self) -> Bools:
        filled: Bools = flags(pc.not_equal(self.text, ""))
        return filled if self.value is None else filled | ~np.isnan(self.value)


@dataclass(frozen=True)
class Table:
    file: str
    header: Sequence[str]
    rows: Ints  # as an editor or a spreadsheet numbers them
    column: Callable[[int], Cells]
    header_row: int | None = None
    decimal_point: bool = True  # whether the format itself says that 1.234 is not a thousand and more
    timezone: str | None = None  # of its times, where the format stores one
    shown: Mapping[str, str] = field(default_factory=dict)  # a column's name in the user's file, where it differs
    warnings: Sequence[Fault] = ()
    units: Sequence[str] = ()  # by column, from a row of units under the header
    translated: bool = False  # a reader made it from another format, so its blanks are not a person's slips
    renamed: bool = False  # the study says which heading is which, so the file is not one that the user may edit
    unlisted: Sequence[str] = ()  # the file's headings that are left out because the study does not list them
    file_of_row: NDArray[np.object_] | None = None  # where rows are numbered within several parts of the file

    @staticmethod
    def of(
        file: str, rows: Ints, columns: Mapping[str, Floats | Sequence[str]], shown: Mapping[str, str] | None = None
    ) -> "Table":
        """A table of ready-made columns, for the readers of other formats."""
        cells = [Cells.of(values) for values in columns.values()]
        return Table(file, list(columns), rows, cells.__getitem__, shown=shown or {}, translated=True)

    def only(self, rows: Ints) -> "Table":
        """The table with some of its rows."""

        def column(j: int) -> Cells:
            cells = self.column(j)
            return Cells(cells.text.take(pa.array(rows)), None if cells.value is None else cells.value[rows])

        files = None if self.file_of_row is None else self.file_of_row[rows]
        return replace(self, rows=self.rows[rows], column=column, file_of_row=files)

    def without_cells(self) -> "Table":
        """Return a table that can still place a fault, but no longer holds the content of its file."""
        return replace(self, column=lambda j: Cells.of([]))

    def found(self, score: HeaderScore) -> "Table":
        """Return this table. It serves as the `Opener` of a table whose header is already known."""
        return self


def _normalised(word: str) -> str:
    """The word with one encoding of accents and spaces, so that names that look the same are the same."""
    return re.sub("[\xa0\u2007\u2009\u202f]", " ", unicodedata.normalize("NFC", word))


def flags(array: pa.Array) -> Bools:
    return np.array(array.to_numpy(zero_copy_only=False), np.bool_)


def number_text(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def row_faults(
    file: str | NDArray[np.object_], rows: Ints, where: Bools, column: str | None, cause: Cause
) -> list[Fault]:
    """A fault for each of the first few rows that have it. The last of them counts the rest."""
    found = np.flatnonzero(where)
    found = found[np.argsort(rows[found], kind="stable")]
    causes = [cause if isinstance(cause, str) else cause(int(i)) for i in found[:MOST_REPEATS]]
    if len(found) > MOST_REPEATS:
        causes[-1] += f" (and {len(found) - MOST_REPEATS:,} more rows like this)"
    places = zip(causes, found, strict=False)
    return [Fault(text, file if isinstance(file, str) else file[i], int(rows[i]), column) for text, i in places]


def check_size(file: str, rows: int, cells: int) -> None:
    if rows > MAX_ROWS:
        raise refusal(f"the table has more rows than the limit of {MAX_ROWS:,}", file)
    if cells > MAX_CELLS:
        raise refusal(f"the table has more cells than the limit of {MAX_CELLS:,}", file)


def find_header(rows: Sequence[Sequence[str]], score: HeaderScore) -> tuple[int, int]:
    """The index and score of the first row that names columns; failing that, of the first with several cells.

    A title may name a few, so it must have over half the best score. It need not have the best, or the rows above a
    second header would be dropped.
    """
    scores = [0 if row[0].startswith("#") and row[0].count(" ") > 1 else score(row) for row in rows]
    if best := max(scores, default=0):
        return next((i, named) for i, named in enumerate(scores) if 2 * named > best)
    return next((i for i, row in enumerate(rows) if sum(map(bool, row)) > 1), 0), 0


class Sheet:
    """The rows of a file or a worksheet that are not empty, of any length, packed into one array of cells."""

    def __init__(self, file: str, rows: Iterable[tuple[int, Sequence[str | float]]], typed: bool = False) -> None:
        self.file = file
        numbers, widths, cells = [], [], 0
        pending: list[str | float] = []
        parts: list[Cells] = []
        for number, row in rows:
            numbers.append(number)
            widths.append(len(row))
            pending += row
            if len(pending) >= _CELLS_AT_ONCE:
                cells += len(pending)
                check_size(file, len(numbers), cells)
                parts.append(_pack(pending, typed))
                pending = []
        check_size(file, len(numbers), cells + len(pending))
        parts.append(_pack(pending, typed))
        value = np.concatenate([part.value for part in parts if part.value is not None]) if typed else None
        self._cells = Cells(pa.concat_arrays([part.text for part in parts]), value)
        self._is_filled = self._cells.filled()
        width = np.array(widths, np.int64)
        start = starts(width)[:-1]
        keep = np.flatnonzero(width)
        keep = keep[np.logical_or.reduceat(self._is_filled, start[keep])] if len(keep) else keep
        self._number, self._start, self._width = np.array(numbers, np.int64)[keep], start[keep], width[keep]

    def table(self, score: HeaderScore, delimiter: str | None = None) -> Table:
        """What lies under the header, without titles, comments, a row of units, and empty rows and columns."""
        if not len(self._number):
            raise refusal("the table is empty", self.file)
        top = [self._row(i) for i in range(min(TOP_ROWS, len(self._number)))]
        at, _ = find_header(top, score)
        header = top[at]
        units = _units(header, top[at + 1]) if at + 1 < len(top) else []
        first = at + 1 + bool(units)
        body = np.arange(first, len(self._number))
        comment, marked = self._comments(body)
        body, marked = body[~comment], marked[~comment]
        check_size(self.file, len(body), len(body) * len(header))
        used = [j for j, name in enumerate(header) if name or self._column(body, j).filled().any()]
        errors, warnings = self._ragged(body, len(header), used[-1] + 1, delimiter)
        above = np.array([_is_like(row, top[first:]) for row in top[:at]], np.bool_)
        stray = "this looks like data, but it is above the header, so it is not read"
        warnings += row_faults(self.file, self._number[:at], above, None, stray)
        if not marked.all():
            cause = "this row counts, although it starts with #; delete it if it is not meant to"
            warnings += row_faults(self.file, self._number[body], marked, None, cause)
        if len(body) and TOTAL.fullmatch(word := next(filter(None, self._row(body[-1])))):
            cause = f"the last row, {quoted(word)}, looks like a row of totals; remove it, or move it up if it is data"
            errors.append(Fault(cause, self.file, int(self._number[body[-1]])))
        if errors:
            raise InputError(errors)
        return Table(
            self.file,
            [header[j] for j in used],
            self._number[body],
            lambda j: self._column(body, used[j]),
            int(self._number[at]),
            decimal_point=delimiter == ",",
            warnings=warnings,
            units=[units[j] for j in used] if units else (),
        )

    def _take(self, index: Ints, present: Bools | None = None) -> Cells:
        absent = None if present is None or present.all() else ~present
        text, value = self._cells.text.take(pa.array(index, mask=absent)).fill_null(""), self._cells.value
        if value is not None:
            value = value[index] if absent is None else np.where(absent, np.nan, value[index * ~absent])
        return Cells(text, value)

    def _row(self, i: int) -> list[str]:
        return self._take(self._start[i] + np.arange(self._width[i])).words()

    def _column(self, rows: Ints, j: int) -> Cells:
        return self._take(self._start[rows] + j, self._width[rows] > j)

    def _filled_from(self, i: int, j: int) -> bool:
        return bool(self._is_filled[self._start[i] + j : self._start[i] + self._width[i]].any())

    def _comments(self, rows: Ints) -> tuple[Bools, Bools]:
        """The comments, and all rows that start with #. One of several cells is data: a unit may be called #1."""
        text = self._column(rows, 0).text
        marked = flags(pc.starts_with(text, "#"))
        marked[marked] = ~flags(pc.match_substring_regex(text.filter(marked), ERROR_VALUE))
        comment = marked.copy()
        comment[marked] = [not self._filled_from(i, 1) for i in rows[marked]]
        return comment, marked

    def _ragged(self, rows: Ints, width: int, used: int, delimiter: str | None) -> tuple[list[Fault], list[Fault]]:
        """Errors and warnings for a text file's rows that differ in width from the header, and so may be shifted."""
        if delimiter is None:
            return [], []
        number, widths = self._number[rows], self._width[rows]
        wide = widths > width
        long = wide.copy()
        long[wide] = [self._filled_from(i, width) for i in rows[wide]]
        # Blank cells at the end do no harm where every row has them, but one row's may have been pushed there.
        pushed = (widths > max(width, widths.min(initial=np.iinfo(np.int64).max))) & (delimiter == ",")
        hint = "; a number or a name with a comma in it must be in double quotes" if delimiter == "," else ""

        def cause(i: int) -> str:
            return f"the row has {widths[i]} cells and the header {width}"

        return (
            row_faults(self.file, number, long, None, lambda i: cause(i) + hint),
            row_faults(self.file, number, widths < used, None, lambda i: f"{cause(i)}; the last are taken as blank")
            + row_faults(self.file, number, pushed, None, lambda i: cause(i) + hint),
        )


def _units(header: Sequence[str], row: Sequence[str]) -> list[str]:
    """Each column's unit, if the row holds only units; else empty. A heading merged over both rows is in both."""
    cells = ["" if j < len(header) and cell == header[j] else cell for j, cell in enumerate(row)]
    if not all(_UNIT.fullmatch(cell) for cell in cells):
        return []
    return [*map(plain, cells), *[""] * (len(header) - len(cells))]


def _is_like(row: Sequence[str], body: Sequence[Sequence[str]]) -> bool:
    """Whether a row has text and figures where a row of data has, as it does when the header was sorted with them."""

    def shape(cells: Sequence[str]) -> dict[int, bool]:
        return {j: bool(_FIGURE.fullmatch(cell)) for j, cell in enumerate(cells) if cell}

    mine = shape(row)
    if len(mine) < 2 or row[0].startswith("#"):
        return False
    return any(theirs.items() <= mine.items() or len(theirs.items() & mine.items()) > 2 for theirs in map(shape, body))


def _pack(cells: list[str | float], typed: bool) -> Cells:
    value = None
    if typed:
        value = np.array([np.nan if isinstance(cell, str) else cell for cell in cells], np.float64)
        cells = [cell if isinstance(cell, str) else "" for cell in cells]
    return Cells(pc.utf8_trim(pa.array(cells, pa.large_string()), SPACES), value)
