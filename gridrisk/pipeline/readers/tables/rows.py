"""A table's columns, read and checked against the schema."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from itertools import count

import numpy as np
import pyarrow.compute as pc

from gridrisk.pipeline.arrays import Bools, Floats, Ints, Names
from gridrisk.pipeline.errors import Fault
from gridrisk.pipeline.readers.cells.numbers import FRACTION, NumberReader
from gridrisk.pipeline.readers.cells.table import ERROR_VALUE, Cause, HeaderScore, Table, flags, row_faults
from gridrisk.pipeline.readers.faults import Faults
from gridrisk.pipeline.readers.tables.schema import EFORD, LARGEST, SMALLEST, Column
from gridrisk.pipeline.spelling import choices, listed, natural_key, nearest, plain, printable, quoted, suggestion

IN_PERCENT = re.compile(r"(in)?(%|percent|pct)$")
REMARKS = re.compile(r"(?i)[_#]|(notes?|comments?|remarks?|descriptions?|sources?|unnamed.*)$")


class Checks:
    """Reports faults at their place in a table. A row with a fault is `bad`, so that it causes no more."""

    def __init__(self, table: Table, faults: Faults) -> None:
        self.table, self.faults = table, faults
        self.row, self._files = table.rows, table.file_of_row
        self.bad = np.zeros(len(table.rows), np.bool_)
        self.shown = dict(table.shown)
        faults.warnings.extend(table.warnings)

    def __len__(self) -> int:
        return len(self.row)

    def only(self, rows: Ints) -> "Checks":
        """A view that reports faults in some of the rows."""
        part = copy(self)
        part._keep(rows)
        return part

    def _keep(self, rows: Ints | list[int]) -> None:
        self.row, self.bad = self.row[rows], self.bad[rows]
        self._files = None if self._files is None else self._files[rows]

    def refuse(self, where: Bools | list[bool], column: str | None, cause: Cause) -> None:
        where = np.asarray(where, np.bool_)
        self.faults.errors += self._at(where, column, cause)
        self.bad = self.bad | where

    def warn(self, where: Bools | list[bool], column: str | None, cause: Cause) -> None:
        self.faults.warnings += self._at(np.asarray(where, np.bool_) & ~self.bad, column, cause)

    def refuse_header(self, cause: str, column: str | None = None) -> None:
        self.faults.errors.append(self._in_header(cause, column))

    def warn_of_header(self, cause: str, column: str | None = None) -> None:
        self.faults.warnings.append(self._in_header(cause, column))

    def read_words(self, j: int) -> list[str]:
        """Column `j` of the table, as names."""
        cells = self.table.column(j)
        self._refuse_cells(flags(pc.match_substring_regex(cells.text, ERROR_VALUE)), j, "is a formula that has failed")
        return cells.words()

    def read_numbers(self, reader: NumberReader, j: int, column: Column, in_percent: bool = False) -> Floats:
        """Column `j` of the table; NaN where a cell is blank or has a fault."""
        (numbers, refused), name = reader.read(j, in_percent), self.table.header[j]
        if self.table.units and {self.table.units[j], column.unit} == {"mw", "pu"}:
            unit = "MW" if column.unit == "mw" else "per unit"
            self.refuse_header(f"this column is read as {unit}, and the row of units says otherwise", name)
        value, blank = np.where(np.abs(numbers) < SMALLEST, 0.0, numbers), np.isnan(numbers)
        for where, why in refused:
            self._refuse_cells(where, j, why)
            blank &= ~where
        if column.required:
            hint = "; write inf for no limit" if column.unlimited else ""
            self.refuse(blank, name, f"a number is needed{hint}")
        allowed = (value >= column.least) & (value <= column.most) & ((value > 0) | (not column.positive))
        allowed &= (np.abs(value) <= LARGEST) | (column.unlimited & (value == np.inf))
        self.refuse(~allowed & ~np.isnan(value), name, lambda i: _why_not_allowed(value[i], column))
        return np.where(allowed, value, np.nan)

    def _refuse_cells(self, where: Bools, j: int, why: str) -> None:
        if where.any():
            text = self.table.column(j).text
            self.refuse(where, self.table.header[j], lambda i: f"{quoted(text[i].as_py())} {why}")

    def _in_header(self, cause: str, column: str | None) -> Fault:
        return Fault(cause, self.table.file, self.table.header_row, self._heading(column))

    def _at(self, where: Bools, column: str | None, cause: Cause) -> list[Fault]:
        file = self.table.file if self._files is None else self._files
        return row_faults(file, self.row, where, self._heading(column), cause) if where.any() else []

    def _heading(self, column: str | None) -> str | None:
        return column and printable(self.shown.get(column, column))


class Rows(Checks):
    """A checked table. Every column of the schema is in `text` or `number`, blank where the table lacks it."""

    def __init__(self, table: Table, columns: Sequence[Column], faults: Faults) -> None:
        super().__init__(table, faults)
        self.text: dict[str, list[str]] = {}
        self.number: dict[str, Floats] = {}
        place = self._place_columns(columns)
        self.present = frozenset(place)
        units = {c: place[c.name] for c in columns if c.name in place and c.unit is not None}
        reader = NumberReader(table, {j: c.unit or "" for c, j in units.items() if not c.lenient})
        lenient_reader = NumberReader(table, {j: c.unit or "" for c, j in units.items()})
        for column in columns:
            j = place.get(column.name)
            if column.lenient and j is not None:
                self._read_leniently(lenient_reader, j, column)
            elif column.unit is None:
                self.text[column.name] = [""] * len(self) if j is None else self.read_words(j)
                if column.required and j is not None:
                    self.refuse(~self.given(column.name), column.name, "a value is needed")
            elif j is None:
                self.number[column.name] = np.full(len(self), np.nan)
            else:
                in_percent = plain(table.header[j]) != plain(column.name)
                self.number[column.name] = self.read_numbers(reader, j, column, in_percent)

    def _read_leniently(self, reader: NumberReader, j: int, column: Column) -> None:
        if column.unit is None:
            self.text[column.name] = self.table.column(j).words()
            return
        trial = copy(self)
        trial.faults = Faults()
        self.number[column.name] = trial.read_numbers(reader, j, column)
        self.faults.warnings += [
            replace(one, cause=f"{one.cause}; it is taken as blank") for one in trial.faults.errors
        ]

    def given(self, column: str) -> Bools:
        if column in self.number:
            return ~np.isnan(self.number[column])
        return np.fromiter(map(bool, self.text[column]), np.bool_, len(self))

    def filled(self, column: str, default: float | Floats) -> Floats:
        return np.where(self.given(column), self.number[column], default)

    def sort_by_name(self, column: str) -> Names:
        """Put the rows in the natural order of their names, which must differ."""
        self.refuse_repeats(self.text[column], column, lambda i: f"the name {quoted(self.text[column][i])}")
        keys = [natural_key(name) for name in self.text[column]]
        order = sorted(range(len(self)), key=keys.__getitem__)
        self._keep(order)
        self.number = {name: values[order] for name, values in self.number.items()}
        self.text = {name: [words[i] for i in order] for name, words in self.text.items()}
        return tuple(self.text[column])

    def refuse_repeats(self, keys: Sequence[object], column: str, what: Callable[[int], str]) -> None:
        first = first_places(keys)
        self.refuse(first != np.arange(len(self)), column, lambda i: f"{what(i)} is also in row {self.row[first[i]]}")

    def look_up(self, column: str, index: Mapping[str, int] | None, what: str, absent: Collection[str] = ()) -> Ints:
        """Each cell's number in `index`, or -1 with a fault. `index` is None where its own table could not be read."""
        names = self.text[column]
        if index is None:
            self.bad = np.ones(len(self), np.bool_)
            return np.full(len(self), -1)
        found = np.array([index.get(name, -1) for name in names], np.int64)

        def cause(i: int) -> str:
            if names[i] in absent:
                return f"{quoted(names[i])} is out of service in the case"
            return f"unknown {what} {quoted(names[i])}{suggestion(names[i], index)}"

        self.refuse((found < 0) & self.given(column), column, cause)
        return found

    def keyword(self, column: str, words: Sequence[str]) -> Ints:
        """The place of each cell among `words`, in any letter case and spacing, or -1."""
        known, cells = {plain(word): k for k, word in enumerate(words)}, self.text[column]
        found = np.array([known.get(plain(cell), -1) for cell in cells], np.int64)
        unknown = (found < 0) & self.given(column)
        self.refuse(unknown, column, lambda i: f"unknown {column} {quoted(cells[i])}{choices(cells[i], words)}")
        return found

    def _place_columns(self, columns: Sequence[Column]) -> dict[str, int]:
        header, place, unknown = self.table.header, dict[str, int](), []
        for j, cell in enumerate(header):
            name = column_named(cell, columns)
            if name is None:
                unknown.append(cell)
            elif name in place:
                self.refuse_header(f"there are two columns for {name}", cell)
            else:
                place[name] = j
                self.shown.setdefault(name, cell)
        missing = [c for c in columns if c.name not in place and c.name != EFORD]
        meant = {cell: _resembled(cell, missing) for cell in unknown[:1000] if not REMARKS.match(cell)}
        for column in missing:
            alike = [cell for cell, name in meant.items() if name == column.name]
            if column.required:
                hint = f"is it {quoted(alike[0])}?" if alike else f"the header has {listed(header, 8)}"
                self.refuse_header(f"this column is missing; {hint}", column.name)
                self.bad[:] = True
            elif alike:
                cause = f"this column is unknown, so it is not read; did you mean {column.name!r}?"
                self.warn_of_header(cause, alike[0])
        if unread := [cell or "(no heading)" for cell, name in meant.items() if name is None]:
            self.warn_of_header(f"unknown columns are not read: {listed(unread, 8)}")
        return place


def first_places(keys: Sequence[object]) -> Ints:
    """Where each key first comes. Blank ones are not repeats of each other."""
    seen: dict[object, int] = {}
    return np.array([seen.setdefault(key, i) if key else i for i, key in enumerate(keys)], np.int64)


def occurrences(keys: Iterable[Hashable]) -> list[tuple[Hashable, int]]:
    """Each key with the number of its occurrence, from 1, which tells repeats apart."""
    counters: dict[Hashable, Iterator[int]] = defaultdict(lambda: count(1))
    return [(key, next(counters[key])) for key in keys]


def numbered(names: Sequence[str]) -> tuple[Names, Ints]:
    """The different names in their natural order, and the place of each row's among them."""
    place = {name: k for k, name in enumerate(sorted(set(names), key=natural_key))}
    return tuple(place), np.array([place[name] for name in names], np.int64)


def members(group: Ints) -> list[Ints]:
    """The rows of each group."""
    return np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])


def header_score(columns: Sequence[Column]) -> HeaderScore:
    return lambda row: len({column_named(cell, columns) for cell in row[:1000]} - {None})


def column_named(cell: str, columns: Sequence[Column]) -> str | None:
    word = plain(cell)
    bare = IN_PERCENT.sub("", word)
    named = (c.name for c in columns if c.name.lower().replace("_", "") == (bare if c.unit == FRACTION else word))
    return next(named, None)


def _resembled(cell: str, columns: Sequence[Column]) -> str | None:
    known = next((c.name for c in columns if IN_PERCENT.sub("", plain(cell)) in map(plain, c.also_called)), None)
    return known or nearest(cell, [column.name for column in columns])


def _why_not_allowed(value: float, column: Column) -> str:
    if column.unit == FRACTION and value != 0:
        hint = f"; if it is a percentage, write {value:g}% or {value / 100:g}" if 1 < value <= 100 else ""
        return f"{value:.10g} is not between 0 and 1{hint}"
    if column.positive and value <= 0:
        return f"{value:g} is not above 0"
    if value < column.least:
        return f"{value:g} is negative" if column.least == 0 else f"{value:g} is below {column.least:g}"
    if np.isinf(value):
        return "a finite number is needed"
    hint = "; write inf for no limit" if column.unlimited else ""
    return f"{value:g} is beyond the limit of {min(column.most, LARGEST):g}{hint}"
