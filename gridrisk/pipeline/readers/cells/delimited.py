"""Text tables, separated by commas, semicolons, tabs or bars."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

from gridrisk.pipeline.errors import InputError
from gridrisk.pipeline.files import decode, refusal
from gridrisk.pipeline.readers.cells.table import (
    MAX_COLUMNS,
    SPACES,
    TOO_WIDE,
    TOP_ROWS,
    HeaderScore,
    Sheet,
    Table,
    check_size,
    find_header,
)

_DELIMITERS = ",;\t|"


def read_delimited(data: bytes, path: str, score: HeaderScore) -> Table:
    text, warning = decode(data, path)
    check_size(path, text.count("\n") - 1, 0)
    _check_widths(text, path)
    # The csv module's strict mode finds quotes that would swallow rows, but it also objects to padding after one.
    text = re.sub(r'" +(?=[,;\t|\n]|\Z)', '"', text)
    declared = re.match(r'(?i)"?sep=(.)"?\n', text)
    data = (text[declared.end() - 1 :] if declared else text).encode()
    delimiter = declared[1] if declared and declared[1] in _DELIMITERS else None
    del text, declared
    delimiter = delimiter or max(_DELIMITERS, key=lambda mark: _fit(data, path, mark, score))
    table = Sheet(path, _rows(data, path, delimiter)).table(score, delimiter)
    return replace(table, warnings=[warning, *table.warnings]) if warning else table


def refuse_endless_row(path: str, block: bytes, so_far: Callable[[], bytes]) -> None:
    """Stop unpacking a file whose last block is all within one row, of too many cells."""
    if b"\n" in block or b"\r" in block:
        return
    is_wide = max(block.count(mark.encode()) for mark in _DELIMITERS) >= MAX_COLUMNS
    if is_wide and not so_far().startswith((b"PAR1", b"PK")):
        raise refusal(TOO_WIDE, path, so_far().count(b"\n") + 1)


def _check_widths(text: str, path: str) -> None:
    """Refuse a row of millions of cells before it is split, which takes tens of bytes for each."""
    start = 0
    while start + MAX_COLUMNS < len(text):
        end = text.rfind("\n", start, start + MAX_COLUMNS)
        if end < 0:
            end = text.find("\n", start) % (len(text) + 1)
            if max(text.count(mark, start, end) for mark in _DELIMITERS) >= MAX_COLUMNS:
                raise refusal(TOO_WIDE, path, text.count("\n", 0, start) + 1)
        start = end + 1


def _rows(data: bytes, path: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    lines = io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="\n")
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True), 1
    try:
        for row in reader:
            if len(row) > MAX_COLUMNS:  # with line breaks in quoted cells
                raise refusal(TOO_WIDE, path, line)
            yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        cause = "a cell is too long, or " if "limit" in str(error) else ""
        raise refusal(f"{cause}a double quote that opens a cell does not close it", path, line) from None


def _fit(data: bytes, path: str, delimiter: str, score: HeaderScore) -> tuple[int, int]:
    """How good a header this delimiter gives: the columns that it names, then its width."""
    top: list[list[str]] = []
    with suppress(InputError):
        for number, row in _rows(data, path, delimiter):
            if any(cells := [cell.strip(SPACES) for cell in row]):
                top.append(cells)
            if len(top) == TOP_ROWS or number > 100 * TOP_ROWS:
                break
    at, named = find_header(top, score)
    return (named if len(top[at]) > 1 else min(named, 1), len(top[at])) if top else (0, 0)
