"""Excel workbooks."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from decimal import Decimal
from functools import cached_property
from typing import Any

from gridrisk.pipeline.errors import Fault
from gridrisk.pipeline.files import MAX_BYTES, refusal, refusing
from gridrisk.pipeline.readers.cells.table import MOST_REPEATS, HeaderScore, Sheet, Table, check_size

_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]{1,3})(\d+):[A-Z]{1,3}(\d+)["']""")
_UNSAVED = "a formula has no saved result; open the workbook in a spreadsheet program and save it"


class Workbook:
    def __init__(self, data: bytes, path: str) -> None:
        self._data, self._path = data, path
        with self._reading():
            archive = zipfile.ZipFile(io.BytesIO(data))
            if sum(part.file_size for part in archive.infolist()) > MAX_BYTES:
                raise refusal(f"unpacked, the workbook is larger than the limit of {MAX_BYTES / 1e6:,.0f} MB", path)
            settings = archive.read("xl/workbook.xml") if "xl/workbook.xml" in archive.namelist() else b""
            self._uncalculated = re.search(rb'fullCalcOnLoad="(1|true)"', settings) is not None
            self._formulas = self._open(data_only=False)
            self.sheets: list[str] = [sheet.title for sheet in self._formulas.worksheets]

    def place(self, sheet: str) -> str:
        return f"{self._path}, sheet {sheet}"

    def is_empty(self, sheet: str) -> bool:
        with self._reading():
            return not any(cell.value is not None for row in _rows(self._formulas, sheet) for cell in row.values())

    def table(self, sheet: str, score: HeaderScore) -> Table:
        shared: list[int] = []
        with self._reading():
            cells = Sheet(self.place(sheet), self._values(sheet, shared), typed=True)
        table = cells.table(score)
        cause = "a number is merged over several rows from here on, and counts in full in each"
        merged = [Fault(cause, table.file, row) for row in shared if row > (table.header_row or 0)]
        return replace(table, warnings=[*table.warnings, *merged[:MOST_REPEATS]])

    def _open(self, data_only: bool) -> Any:
        from openpyxl import load_workbook  # slow to import, and most cases have no workbook

        return load_workbook(io.BytesIO(self._data), read_only=True, data_only=data_only, keep_links=False)

    @cached_property
    def _results(self) -> Any:
        return self._open(data_only=True)

    def _values(self, sheet: str, shared: list[int]) -> Iterator[tuple[int, list[str | float]]]:
        """Yield numbered rows, with a merged cell in each. `shared` gains the rows where a merged number starts."""
        merged = _merged_down(self._formulas[sheet])
        above: dict[int, tuple[str | float, int]] = {}
        for number, row in self._calculated(sheet):
            filled = {j: value for j, cell in row.items() if str(value := _value(cell)).strip()}
            values: list[str | float] = [""] * (max(filled, default=-1) + 1)
            for j, value in filled.items():
                values[j] = value
            above = {j: cell for j, cell in above.items() if cell[1] >= number}
            if above and filled:
                values += [""] * (max(above) + 1 - len(values))
                for j, (value, _) in above.items():
                    values[j] = value
            starting = {j: (values[j], last) for j, last in merged.get(number, {}).items() if j in filled}
            if any(isinstance(row[j].value, int | float) for j in starting):
                shared.append(number)
            above |= starting
            yield number, values

    def _calculated(self, sheet: str) -> Iterator[tuple[int, Any]]:
        """Yield numbered rows with formulas' results. Refuse the blanks or zeros of uncalculated formulas."""
        results, first, only_zeros = None, 0, self._uncalculated
        for number, row in enumerate(_rows(self._formulas, sheet), 1):
            check_size(self.place(sheet), number - 1, 0)
            formulas = [j for j, cell in row.items() if cell.data_type == "f"]
            if formulas:
                results, first = results or enumerate(_rows(self._results, sheet), 1), first or number
                row = next(cells for at, cells in results if at == number)
                if any(j not in row for j in formulas):
                    raise refusal(_UNSAVED, self.place(sheet), number)
                only_zeros = only_zeros and all(row[j].value == 0 for j in formulas)
            yield number, row
        if first and only_zeros:
            raise refusal(_UNSAVED, self.place(sheet), first)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        with refusing("cannot be read as an .xlsx workbook", self._path), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            yield


def _rows(book: Any, name: str) -> Iterator[dict[int, Any]]:
    sheet = book[name]
    sheet.reset_dimensions()  # some programs state too small a range
    # openpyxl would pad each row out to its last cell, though that may be far away and have only a colour.
    sheet._get_row = lambda cells, *_: _filled_cells(sheet, cells)
    return (row or {} for row in sheet.iter_rows())


def _filled_cells(sheet: Any, parsed: list[dict[str, Any]]) -> dict[int, Any]:
    """A row's cells that hold something, by column from 0. A formula's empty text counts."""
    from openpyxl.cell.read_only import ReadOnlyCell

    filled = (cell for cell in parsed if cell["value"] is not None or cell["data_type"] != "n")
    return {cell["column"] - 1: ReadOnlyCell(sheet, **cell) for cell in filled}


def _merged_down(sheet: Any) -> dict[int, dict[int, int]]:
    """The last row of each merged cell, by first row and column. openpyxl's streaming mode does not give it."""
    from openpyxl.utils import column_index_from_string

    merged: dict[int, dict[int, int]] = {}
    with sheet._get_source() as source:
        text = b""
        while block := source.read(1 << 22):
            text = text[-100:] + block
            for column, first, last in _MERGED.findall(text):
                if int(last) > int(first):
                    merged.setdefault(int(first), {})[column_index_from_string(column.decode()) - 1] = int(last)
    return merged


def _value(cell: Any) -> str | float:
    """A cell as its author sees it, but with all of a number's digits."""
    value = cell.value
    if value is None or isinstance(value, str):
        return value or ""
    shape = re.sub(r'"[^"]*"|\\.|\[[^\]]*\]', "", cell.number_format or "")
    if isinstance(value, datetime.datetime):
        value = (value + datetime.timedelta(seconds=0.5)).replace(microsecond=0)
        whole_day = value.time() == datetime.time() and "h" not in shape.lower()
        return value.date().isoformat() if whole_day else value.isoformat(" ")
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if "%" in shape:
        # Written without a decimal mark, so that it says nothing about the marks in cells of text.
        sign, digits, exponent = Decimal(repr(value)).scaleb(2).as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}{f'e{exponent}' if exponent else ''}%"
    if isinstance(value, int):
        return str(value).zfill(len(shape) if re.fullmatch("0+", shape) else 0)
    return value
