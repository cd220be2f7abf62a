"""Cases that were made in Python, as case folders in memory, which a study can name and a run can keep a copy of."""

import hashlib
import json
from dataclasses import asdict

import fsspec
import pyarrow as pa

from gridrisk.pipeline.case.model import Case
from gridrisk.pipeline.files import list_folder, read_bytes
from gridrisk.pipeline.readers.build import NOTHING_FAILS
from gridrisk.pipeline.readers.cells.frames import parquet_of
from gridrisk.pipeline.readers.convert.folder import read_back
from gridrisk.pipeline.readers.convert.tables import tables_of
from gridrisk.pipeline.readers.source import FIRST_WARNINGS, Columns

IN_MEMORY = "memory://gridrisk-cases/"


def arrow_table(columns: Columns) -> pa.Table:
    """With nulls for blanks."""
    arrays = (values if hasattr(values, "dtype") else [word or None for word in values] for values in columns.values())
    return pa.table([pa.array(values, from_pandas=True) for values in arrays], names=list(columns))


def store_in_memory(case: Case) -> str:
    """The URL of a folder that holds the case for as long as this process lasts. Equal cases share one."""
    files = {f"{name}.parquet": parquet_of(arrow_table(columns)) for name, columns in tables_of(case).items()}
    warnings = [asdict(warning) for warning in case.warnings if warning.cause != NOTHING_FAILS]
    digest = hashlib.sha256(json.dumps(warnings).encode())
    for name, data in files.items():
        digest.update(name.encode() + data)
    folder, memory = f"{IN_MEMORY}{digest.hexdigest()[:16]}/case", fsspec.filesystem("memory")
    if not memory.exists(f"{folder}/{FIRST_WARNINGS}"):
        memory.pipe({f"{folder}/{name}": data for name, data in files.items()})
        repeats = [warning.cause for warning in read_back(case, folder).warnings if warning.cause != NOTHING_FAILS]
        memory.pipe(f"{folder}/{FIRST_WARNINGS}", json.dumps({"warnings": warnings, "instead_of": repeats}).encode())
    return folder


def files_in_memory(path: str) -> dict[str, bytes]:
    """The files of a case that was made in Python; none for any other case."""
    return (
        {file.rpartition("/")[2]: read_bytes(file) for file in list_folder(path)} if path.startswith(IN_MEMORY) else {}
    )
