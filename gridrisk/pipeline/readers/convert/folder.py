"""Writes a case folder, and reads it back to see that it is the same case before it takes its name."""

import csv
import re
import shutil
import uuid
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from gridrisk.pipeline.arrays import Floats
from gridrisk.pipeline.case.model import Case, Load
from gridrisk.pipeline.errors import InputError, RunError
from gridrisk.pipeline.files import is_url, refusal
from gridrisk.pipeline.readers import read_case
from gridrisk.pipeline.readers.cells.table import TOTAL, number_text
from gridrisk.pipeline.readers.convert.tables import tables_of
from gridrisk.pipeline.readers.source import Columns

# What a spreadsheet would take for a formula, or a CSV reader for a comment or a new line.
UNSAFE_TEXT = re.compile(r"^[=+\-@].|^#|[\x00-\x1f\x7f]")
_CELLS_AT_ONCE = 1_000_000


def write_case(case: Case, folder: str, parquet: bool = False) -> list[Path]:
    """Gives the files. The folder must be new or empty. A table with text that is not safe in CSV is Parquet anyway."""
    if is_url(folder):
        raise refusal("a case is written to a folder on this machine, not to a URL", folder)
    target = Path(folder).expanduser().resolve()
    draft = target.parent / f".gridrisk-{uuid.uuid4().hex}"
    try:
        if target.exists() and (not target.is_dir() or any(target.iterdir())):
            raise refusal("this exists already, and nothing is overwritten; choose a new or an empty folder", folder)
        draft = target / draft.name if target.exists() else draft
        draft.mkdir(parents=True)
        files = [_write(columns, draft / name, parquet) for name, columns in tables_of(case).items()]
        read_back(case, str(draft))
        target.mkdir(exist_ok=True)
        return [file.rename(target / file.name) for file in files]
    except OSError as error:
        raise refusal(f"cannot write here: {error.strerror or error}", folder) from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _write(columns: Columns, stem: Path, parquet: bool) -> Path:
    text = {word for values in columns.values() if not isinstance(values, np.ndarray) for word in values}
    if parquet or any(UNSAFE_TEXT.search(word) or TOTAL.fullmatch(word) for word in text.union(columns)):
        arrays = {name: pa.array(values, from_pandas=True) for name, values in columns.items()}
        pq.write_table(pa.table(arrays), stem.with_suffix(".parquet"))
        return stem.with_suffix(".parquet")
    # The mark tells a spreadsheet that the file is UTF-8.
    encoding = "utf-8" if "".join(text.union(columns)).isascii() else "utf-8-sig"
    with stem.with_suffix(".csv").open("w", encoding=encoding, newline="") as file:
        writer, step = csv.writer(file, lineterminator="\n"), max(1, _CELLS_AT_ONCE // len(columns))
        writer.writerow(columns)
        for first in range(0, len(next(iter(columns.values()))), step):
            writer.writerows(zip(*(_words(values[first : first + step]) for values in columns.values()), strict=True))
    return stem.with_suffix(".csv")


def _words(values: Any) -> Any:
    if not isinstance(values, np.ndarray):
        return values
    return [number_text(value) if value == value else "" for value in values.tolist()]


def read_back(case: Case, folder: str) -> Case:
    """The case in the folder that it was written to. Raises RunError unless it is the same."""
    try:
        found = read_case(folder)
        part = difference(case, found)
    except InputError as error:
        part = error.faults[0].cause
    if part:
        raise RunError(f"the case would not read back as it is ({part}), so nothing was written")
    return found


def difference(one: Any, other: Any, name: str = "case") -> str | None:
    """The first part in which two cases differ by more than rounding. Warnings are no part of a case."""
    if isinstance(one, Load) and isinstance(other, Load):
        if len(one.label) != len(other.label) or len(one.share) != len(other.share) or not _same_loads(one, other):
            return name
        # A zone that no heading can name still leaves every moment as it was.
        other = replace(other, series_mw=one.series_mw, column=one.column, share=one.share, timezone=one.timezone)
    if is_dataclass(one) and is_dataclass(other):
        parts = (field.name for field in fields(one) if field.name != "warnings")
        found = (difference(getattr(one, part), getattr(other, part), f"{name}.{part}") for part in parts)
        return next(filter(None, found), None)
    if not (isinstance(one, np.ndarray) and isinstance(other, np.ndarray)):
        return None if type(one) is type(other) and one == other else name
    if one.shape != other.shape:
        return name
    same = _close(one, other) if one.dtype.kind == "f" else np.array_equal(one, other)
    return None if same else name


def _close(one: Floats, other: Floats) -> bool:
    return np.allclose(one, other, rtol=1e-12, atol=0, equal_nan=True)


def _same_loads(one: Load, other: Load) -> bool:
    """Bus by bus, however the columns are laid out."""
    alike = one.series_mw.shape == other.series_mw.shape and np.array_equal(one.column, other.column)
    if alike and _close(one.series_mw, other.series_mw) and _close(one.share, other.share):
        return True
    return all(
        _close(*(load.series_mw[:, load.column[bus]] * load.share[bus] for load in (one, other)))
        for bus in range(len(one.share))
    )
