"""Numbers as people write them, with either decimal mark, separated thousands, a percent sign or a unit.

1,234 and 1.234 can each be read in two ways. Other numbers in the same column settle it, or else those in the rest of
the table. Where nothing does, the cell is refused.
"""

import re
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridrisk.pipeline.arrays import Bools, Floats
from gridrisk.pipeline.readers.cells.table import Cells, Table, flags

FRACTION = "%"
MONEY = "money"

_GAPS = " '’\xa0\u2009\u202f"  # noqa: RUF001
_SIGNS = {MONEY: r"^[$€£¥]\s*|\s*[$€£¥]$", "h": r"(?i)\s*(h|hrs?|hours?)$"}
_MARK_NAMES = {".": "point", ",": "comma"}


def _pattern(mark: str, other: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(([{other}]\d{{3}})+|([{_GAPS}]\d{{3}})+)|[1-9]\d?([{other}]\d\d)+[{other}]\d{{3}}"
    return rf"^[+-]?((\d+|{grouped})([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d{{1,4}})?$"


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


class NumberReader:
    """Reads the columns of one table that hold numbers: `units` has the unit of each, by its place in the header."""

    def __init__(self, table: Table, units: dict[int, str]) -> None:
        self._table, self._units = table, units

    def read(self, j: int, in_percent: bool = False) -> tuple[Floats, list[tuple[Bools, str]]]:
        """The numbers, NaN where blank or refused; and which cells are refused, with what is to be said of them."""
        cells = self._table.column(j)
        if not in_percent and (value := self._plain(cells)) is not None:
            return value, []
        text, percent = _bare(cells.text, self._units[j])
        fits = _fits(text)
        either = fits["."] & fits[","] & flags(pc.match_substring_regex(text, "[.,]"))
        mark = self._decimal_mark(fits, text.filter(either))
        refused = []
        if mark is None and either.any():
            advice = "write it with no thousands separator, or with more or fewer than three decimals"
            refused.append((either, f"is ambiguous: nothing shows if the mark is for decimals or thousands; {advice}"))
        readable = fits[mark or "."] & ~(either & (mark is None))
        value = _convert(text, readable, mark or ".", percent | in_percent)
        infinite = flags(pc.match_substring_regex(text, r"(?i)^\+?(inf|infinity|unlimited|∞)$"))
        value[infinite] = np.inf
        blank = flags(pc.match_substring_regex(cells.text, r"(?i)^(|na|n/a|nan|null)$"))
        other = (fits["."] | fits[","]) & ~fits[mark or "."]
        if mark is not None:
            refused.append((other, f"does not fit the rest of the column, which has a decimal {_MARK_NAMES[mark]}"))
        refused.append((~(readable | either | other | infinite | blank), "is not a number"))
        if self._units[j] != FRACTION:
            refused.append((percent & readable, "is a percentage, which this column does not take"))
            value[percent] = np.nan
        if cells.value is not None:
            value = np.where(np.isnan(cells.value), value, cells.value / (100 if in_percent else 1))
        return value, refused

    def _plain(self, cells: Cells) -> Floats | None:
        """The column cast directly to floats, which is quick; None unless it is plain and unambiguous."""
        blank = pc.equal(cells.text, "")
        try:
            value = pc.if_else(blank, None, cells.text).cast(pa.float64()).to_numpy(zero_copy_only=False)
        except pa.ArrowInvalid:
            return None
        if _all_like_thousands(cells.text) and (not self._table.decimal_point or self._has_commas):
            return None
        return np.array(value if cells.value is None else np.where(np.isnan(cells.value), value, cells.value))

    def _decimal_mark(self, fits: dict[str, Bools], doubtful: pa.Array) -> str | None:
        points, commas = np.sum(fits["."] & ~fits[","]), np.sum(fits[","] & ~fits["."])
        if points or commas:
            return "." if points >= commas else ","
        if not len(doubtful):
            return "."
        if len(marks := self._table_marks) == 1:
            return next(iter(marks))
        return "." if self._table.decimal_point and not pc.any(pc.match_substring(doubtful, ",")).as_py() else None

    @cached_property
    def _has_commas(self) -> bool:
        return any(pc.any(pc.match_substring(self._table.column(j).text, ",")).as_py() for j in self._units)

    @cached_property
    def _table_marks(self) -> set[str]:
        """The decimal marks of the numbers that can be read in only one way."""
        marks: set[str] = set()
        for j, unit in self._units.items():
            fits = _fits(_bare(self._table.column(j).text, unit)[0])
            marks |= {mark for mark in fits if (fits[mark] & ~(fits["."] & fits[","])).any()}
        return marks


def is_number(word: str) -> bool:
    return re.fullmatch(r"[+-]?[\d.,]+([eE][+-]?\d+)?", word) is not None


def whole_numbers(words: Sequence[str]) -> Floats | None:
    """The words as numbers, if all of them are whole ones."""
    text = pa.array(words, pa.large_string())
    if not pc.all(pc.match_substring_regex(text, r"^\d{1,15}$")).as_py():
        return None
    return np.array(text.cast(pa.float64()))


def _all_like_thousands(text: pa.Array) -> bool:
    """Whether there are points, and each could be a thousands separator."""
    pointed = text.filter(pc.match_substring(text, "."))
    return len(pointed) > 0 and all(
        pc.all(pc.match_substring_regex(part, r"^[+-]?[1-9]\d{0,2}\.\d{3}$")).as_py()
        for part in (pointed[:50], pointed)
    )


def _bare(text: pa.Array, unit: str) -> tuple[pa.Array, Bools]:
    """The cells without their unit or percent sign, and which had a percent sign."""
    percent = flags(pc.ends_with(text, "%"))
    signs = _SIGNS.get(unit, rf"(?i)\s*{unit}$" if unit else "%$")
    text = pc.replace_substring_regex(pc.utf8_rtrim(text, "%") if percent.any() else text, signs, "")
    return pc.replace_substring(pc.utf8_trim(text, _GAPS), "−", "-"), percent


def _fits(text: pa.Array) -> dict[str, Bools]:
    return {mark: flags(pc.match_substring_regex(text, pattern)) for mark, pattern in _PATTERNS.items()}


def _convert(text: pa.Array, readable: Bools, mark: str, percent: Bools) -> Floats:
    digits = pc.replace_substring_regex(pc.if_else(readable, text, None), f"[{_GAPS}+{',.'.replace(mark, '')}]", "")
    digits = pc.replace_substring(digits, ",", ".")
    value: Floats = np.array(digits.cast(pa.float64()).to_numpy(zero_copy_only=False))
    for i in np.flatnonzero(percent & readable):
        # Moving the exponent gives the very number that was meant; 7 / 100 is not quite 0.07.
        mantissa, _, exponent = digits[i].as_py().lower().partition("e")
        value[i] = float(f"{mantissa}e{int(exponent or 0) - 2}")
    return value
