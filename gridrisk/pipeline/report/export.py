"""A folder's tables for spreadsheets. A name is never left for a spreadsheet to run, or to take for a number."""

import csv
import io
import json
import math
import os
import posixpath
import re
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any, Literal

import pyarrow as pa

from gridrisk.pipeline.errors import Fault, InputError
from gridrisk.pipeline.files import refusing
from gridrisk.pipeline.report.stored import Stored
from gridrisk.pipeline.report.topics.answer import period_covered, unlike_periods
from gridrisk.pipeline.results.folder import Folder
from gridrisk.pipeline.results.reader import read_table
from gridrisk.pipeline.results.tables import ESTIMATE_COLUMNS
from gridrisk.pipeline.spelling import choices, listed, visible

SHEET_ROWS = 1_048_575
"""Excel's limit, less the heading. A longer table goes on in another sheet."""
_CELL_CHARACTERS = 32_767

# Where the list separator is a semicolon, a spreadsheet starts a new cell there, in spite of the quotes.
_FORMULA = re.compile(r"(^|[;\n])(?=[\s\"]*[=+\-@\uff1d\uff0b\uff0d\uff20])")
_LIKE_NUMBER = re.compile(
    r"(?ix) 0\d+ | \d*\.\d*0 | [\d.]+e[+-]?\d+ | \d{12,} | \d+(,\d+)+ | [\d.]+% | \(\d+\) | true | false"
    r"| \d{1,4}[-/]\d{1,2} | \d{1,2}([-/.])\d{1,2}\2\d{1,4}"
    r"| (jan|feb|mar|apr|may|jun|jul|aug|sept?|oct|nov|dec)[-\ ]?\d{1,4}"
)
_LIKE_ESCAPE = re.compile(r"_(?=x[0-9A-Fa-f]{4}_)")
_READING = (
    "std_error is one standard error. lower and upper hold with certainty, and are empty where there are none.",
    "A value of 0 with a std_error means that none was seen: the figure is under 3 × std_error, at 95% confidence.",
)


def export_tables(
    folder: str | os.PathLike[str], form: Literal["xlsx", "csv"], out: str | None = None, names: Sequence[str] = ()
) -> tuple[str, list[str]]:
    """Write the tables, and return where, with any warnings. Only the default place is ever overwritten."""
    stored = Stored.open(folder)
    known = sorted(stored.table_names, key=lambda name: name != "indices")
    if unknown := [name for name in names if name not in known]:
        raise InputError(Fault(f"there is no table {n!r}{choices(n, known)}", stored.folder.url) for n in unknown)
    place = Folder(out) if out else stored.folder / ("results.xlsx" if form == "xlsx" else "csv")
    if out and form == "xlsx" and not place.path.lower().endswith(".xlsx"):
        raise InputError([Fault("a workbook's name ends in .xlsx; for a folder of CSV files, add --format csv", out)])
    if out and form == "csv" and place.path.lower().endswith((".xlsx", ".csv")):
        raise InputError([Fault("with --format csv, --out is a folder", out)])
    if out and not (place.is_vacant() if form == "csv" else not place.fs.exists(place.path)):
        raise InputError([Fault("this already exists; choose another with --out", place.url)])
    tables = {name: read_table(stored.folder, name) for name in names or known}
    if form == "xlsx":
        parent, name = place.url.rsplit("/", 1) if not place.is_local else posixpath.split(place.path)
        _made(Folder(parent)).write(name, _workbook(_about(stored, tables), tables))
        return place.url, []
    _made(place)
    for name, table in {"about": _about(stored, tables), **tables}.items():
        place.write(f"{name}.csv", _csv(table))
    return place.url, _csv_cautions(list(tables.values()))


def _made(folder: Folder) -> Folder:
    if "s3" not in folder.fs.protocol:  # which has no folders, and where this would make a bucket
        with refusing("cannot write to this folder", folder.url):
            folder.fs.makedirs(folder.path, exist_ok=True)
    return folder


def _about(stored: Stored, tables: dict[str, pa.Table]) -> pa.Table:
    """The table "about": the run's warnings, span and units, which must travel with its figures."""
    record = stored.record
    keys: list[str] = ["run_id", "method", "network", "finished"]
    rows = [(key, str(record[key])) for key in keys if key in record]
    if record.get("target_met") is not None:
        rows.append(("target_met", "yes" if record["target_met"] else "no"))
    runs = [stored] if stored.kind == "run" else stored.points
    unlike = unlike_periods(runs)
    rows += [("totals", period_covered(runs[0]))] if runs and not unlike else []
    rows += [("warning", text) for text in (*unlike, *stored.warnings)] + [("note", text) for text in _READING]
    for name, table in tables.items():
        units = json.loads((table.schema.metadata or {}).get(b"gridrisk.units", "{}"))
        own = [c for c, unit in units.items() if unit not in ("1", "see unit") and not c.endswith(ESTIMATE_COLUMNS[1:])]
        rows += [(f"units of {name}", "; ".join(f"{column}: {units[column]}" for column in own))] if own else []
    return pa.table({"item": [item for item, _ in rows], "text": [text for _, text in rows]})


def _rows(table: pa.Table) -> Iterator[tuple[Any, ...]]:
    for batch in table.to_batches(10_000):
        yield from zip(*(column.to_pylist() for column in batch.columns), strict=True)


def _cell(value: Any) -> Any:
    """A number, a time without a zone, None, or text that is safe to show."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None if math.isnan(value) else "inf" if value > 0 else "minus inf"
    if value is None or isinstance(value, int) or (isinstance(value, datetime) and value.tzinfo is None):
        return value
    return visible(str(value))


def _csv(table: pa.Table) -> bytes:
    """The table as CSV with a byte-order mark, without which Excel misreads every letter beyond ASCII."""
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    for rows in ([table.column_names], _rows(table)):
        for row in rows:
            writer.writerow(_FORMULA.sub(r"\1'", c) if isinstance(c, str) else c for c in map(_cell, row))
    return text.getvalue().encode("utf-8-sig")


def _csv_cautions(tables: list[pa.Table]) -> list[str]:
    columns = (column for table in tables for column in table.columns if pa.types.is_string(column.type))
    names = sorted({name for column in columns for name in column.unique().to_pylist() if name})
    causes = {
        "an apostrophe was put before {}, so that no spreadsheet takes it for a formula": _FORMULA.search,
        "a spreadsheet that opens these files may turn {} into a number or a date": _LIKE_NUMBER.fullmatch,
    }
    return [
        cause.format(listed(some, 3)) + "; --format xlsx keeps every name as it is"
        for cause, applies in causes.items()
        if (some := list(filter(applies, names)))
    ]


def _workbook(about: pa.Table, tables: dict[str, pa.Table]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    book, bold = Workbook(write_only=True), Font(bold=True)

    def typed(sheet: Any, value: Any, is_heading: bool = False) -> Any:
        if not isinstance(value := _cell(value), str):
            return value
        cell = WriteOnlyCell(sheet, _LIKE_ESCAPE.sub("_x005F_", value)[:_CELL_CHARACTERS])
        cell.data_type, cell.number_format = "s", "@"  # text now, and still text after someone edits the cell
        if is_heading:
            cell.font = bold
        return cell

    for name, table in {"about": about, **tables}.items():
        for part, start in enumerate(range(0, max(table.num_rows, 1), SHEET_ROWS), 1):
            sheet = book.create_sheet(name[:26] + f" ({part})" * (part > 1))
            sheet.freeze_panes = "A2"
            for place, heading in enumerate(table.column_names, 1):
                widths = [len(str(value)) for value in table[heading][:100].to_pylist() if not isinstance(value, float)]
                sheet.column_dimensions[get_column_letter(place)].width = min(max(11, len(heading), *widths) + 2, 120)
            sheet.append([typed(sheet, heading, True) for heading in table.column_names])
            for row in _rows(table.slice(start, SHEET_ROWS)):
                sheet.append([typed(sheet, value) for value in row])
    book.save(data := io.BytesIO())
    return data.getvalue()
