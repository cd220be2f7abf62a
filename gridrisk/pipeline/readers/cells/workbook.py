"""Excel workbooks."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from functools import cached_property
from typing import Any

from gridrisk.pipeline.errors import InputError
from gridrisk.pipeline.files import MAX_BYTES, refusal
from gridrisk.pipeline.readers.cells.table import HeaderScore, Sheet, Table, check_size


class Workbook:
    def __init__(self, data: bytes, path: str) -> None:
        self._data, self._path = data, path
        with self._reading():
            if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MAX_BYTES:
                raise refusal(f"unpacked, the workbook is larger than the limit of {MAX_BYTES / 1e6:,.0f} MB", path)
            self._formulas = self._open(data_only=False)
            self.sheets: list[str] = [sheet.title for sheet in self._formulas.worksheets]

    def place(self, sheet: str) -> str:
        return f"{self._path}, sheet {sheet}"

    def is_empty(self, sheet: str) -> bool:
        with self._reading():
            return not any(cell.value is not None for row in _rows(self._formulas, sheet) for cell in row)

    def table(self, sheet: str, score: HeaderScore) -> Table:
        with self._reading():
            cells = Sheet(self.place(sheet), self._values(sheet), typed=True)
        return cells.table(score)

    def _open(self, data_only: bool) -> Any:
        from openpyxl import load_workbook  # slow to import, and most cases have no workbook

        return load_workbook(io.BytesIO(self._data), read_only=True, data_only=data_only, keep_links=False)

    @cached_property
    def _results(self) -> Any:
        return self._open(data_only=True)

    def _values(self, sheet: str) -> Iterator[tuple[int, list[str | float]]]:
        """openpyxl gives formulas or their results, and a result that was never saved looks like a blank."""
        results = None
        for number, row in enumerate(_rows(self._formulas, sheet), 1):
            check_size(self.place(sheet), number - 1, 0)
            formulas = [j for j, cell in enumerate(row) if cell.data_type == "f"]
            if formulas:
                results = results or enumerate(_rows(self._results, sheet), 1)
                row = next(cells for at, cells in results if at == number)
                if any(row[j].value is None and row[j].data_type == "n" for j in formulas):
                    cause = "a formula has no saved result; open the workbook in a spreadsheet program and save it"
                    raise refusal(cause, self.place(sheet), number)
            yield number, [_value(cell) for cell in row]

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
                yield
        except InputError:
            raise
        except Exception as error:  # a damaged workbook fails in the zip, the XML or openpyxl, each in its own way
            raise refusal(f"cannot be read as an .xlsx workbook: {error}", self._path) from None


def _rows(book: Any, name: str) -> Iterator[Any]:
    sheet = book[name]
    sheet.reset_dimensions()  # some programs state too small a range
    return iter(sheet.iter_rows())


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
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if "%" in shape:
        # Written without a decimal mark, so that it says nothing about the marks in cells of text.
        sign, digits, exponent = Decimal(repr(value)).scaleb(2).as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}{f'e{exponent}' if exponent else ''}%"
    if isinstance(value, int):
        return str(value).zfill(len(shape) if re.fullmatch("0+", shape) else 0)
    return value
