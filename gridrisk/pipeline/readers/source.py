"""Where a case's tables come from: a folder, a workbook, or single files."""

import json
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import compress

import numpy as np

from gridrisk.pipeline.arrays import Bools, Floats, Ints
from gridrisk.pipeline.errors import Fault
from gridrisk.pipeline.files import list_folder, read_bytes, refusal, refusing, stem_and_suffix
from gridrisk.pipeline.readers.cells.delimited import read_delimited, refuse_endless_row
from gridrisk.pipeline.readers.cells.parquet import read_parquet
from gridrisk.pipeline.readers.cells.table import HeaderScore, Table
from gridrisk.pipeline.readers.cells.workbook import Workbook
from gridrisk.pipeline.readers.faults import Faults
from gridrisk.pipeline.readers.tables.grid import GridTables
from gridrisk.pipeline.readers.tables.schema import TABLES
from gridrisk.pipeline.spelling import listed, nearest, plain, quoted

FIRST_WARNINGS = "_warnings.json"
"""In a run's copy of a case: the warnings that it had when it was made, and those of its tables that they replace."""
WORKBOOKS = (".xlsx", ".xlsm")
_TABLE_FILES = (".csv", ".tsv", ".txt", ".parquet", ".pq", *WORKBOOKS, ".xls", ".ods")
_NOTES = ("readme", "notes", "licen", "notice", "info", "about", "cover", "requirements")
_FOLDED = {"profiles": "this table replaces both", "calendar": "this table is added to any that it had"}
_BY_PLAIN = {plain(name): name for name in TABLES}

Opener = Callable[[HeaderScore], Table]
Columns = dict[str, Floats | Sequence[str]]


@dataclass
class Source:
    """A case whose tables are found but not yet read. The reader of any format gives one of these."""

    path: str
    tables: dict[str, Opener] = field(default_factory=dict)
    out_of_service: frozenset[str] = frozenset()  # components that the file lists, but that are not in the case
    shunt_mw: dict[str, float] = field(default_factory=dict)  # the part of a bus's load that a change table leaves
    time_zone: str | None = None  # the study's, for the times of the load and the profiles
    length_warning: Fault | None = None  # to be given if outage rates depend on the lengths of branches
    multi_section_lines: dict[tuple[str, ...], list[str]] = field(default_factory=dict)  # of a PSS/E case
    contingencies_in: Callable[[GridTables], Table] | None = None  # for a list that names components in its own way
    said_already: frozenset[str] = frozenset()  # causes of warnings of its own tables that are not to be repeated


@dataclass(frozen=True)
class TablePart:
    """Rows for a table, from one kind of element of another format."""

    file: str
    rows: Ints
    columns: Columns  # the first has their names
    in_service: Bools

    @property
    def names(self) -> list[str]:
        return [str(name) for name in next(iter(self.columns.values()))]


def source_of_parts(
    path: str, parts: Mapping[str, Sequence[TablePart]], shown: Mapping[str, Mapping[str, str]] | None = None
) -> Source:
    """A source with the rows that are in service. `shown` has, by table, the format's own names for our columns."""
    source = Source(path)
    for name, some in parts.items():
        some = [part for part in some if len(part.rows)]
        if any(part.in_service.any() for part in some):
            rows = np.concatenate([part.rows for part in some])
            table = Table.of(path, rows, stacked([part.columns for part in some]), (shown or {}).get(name))
            files = np.repeat(np.array([part.file for part in some], object), [len(part.rows) for part in some])
            kept = np.flatnonzero(np.concatenate([part.in_service for part in some]))
            source.tables[name] = replace(table, file_of_row=files).only(kept).found
    components = [part for name, some in parts.items() if name != "buses" for part in some]
    in_service = {name for part in components for name in compress(part.names, part.in_service)}
    source.out_of_service = frozenset(name for part in components for name in part.names) - in_service
    return source


def stacked(parts: list[Columns]) -> Columns:
    """Concatenate tables. A column is blank where a part lacks it."""
    stacked: Columns = {}
    counts = [len(next(iter(part.values()))) for part in parts]
    for name in dict.fromkeys(name for part in parts for name in part):
        is_text = any(isinstance(part.get(name), list) for part in parts)
        blanks = ([""] * count if is_text else np.full(count, np.nan) for count in counts)
        pieces = [part.get(name, blank) for part, blank in zip(parts, blanks, strict=True)]
        stacked[name] = [str(word) for piece in pieces for word in piece] if is_text else np.concatenate(pieces)
    return stacked


def folder_source(path: str, replaced: dict[str, str], faults: Faults) -> Source:
    files = {file: stem_and_suffix(file) for file in list_folder(path) if file not in replaced.values()}
    stems = {file: stem for file, (stem, suffix) in files.items() if suffix in _TABLE_FILES and stem[:1] not in ".~"}
    found = _match(stems, replaced, path, faults)
    for file, (stem, _) in files.items():
        name = _BY_PLAIN.get(plain(stem.partition(".")[0]))
        if name and name not in found and name not in replaced and file not in stems and stem[:1] not in ".~":
            cause = f"this is not read; if it is the table {name}, save it as a CSV, Parquet or .xlsx file"
            faults.warnings.append(Fault(cause, file))
    source = Source(path, {name: partial(read_table, file, name) for name, file in found.items()})
    if (first := f"{path.rstrip('/')}/{FIRST_WARNINGS}") in files:
        with refusing("cannot be read", first):
            kept = json.loads(read_bytes(first))
            faults.warnings += [Fault(**warning) for warning in kept["warnings"]]
            source.said_already = frozenset(kept["instead_of"])
        for name in (name for name in _FOLDED if name in replaced and "profiles" in found):
            cause = f"a Case keeps its calendar within its profiles, so {_FOLDED[name]}; give it when making the Case"
            faults.warnings.append(Fault(cause, key=f"tables.{name}"))
    return source


def workbook_source(path: str, replaced: dict[str, str], faults: Faults) -> Source:
    book = Workbook(read_bytes(path), path)
    sheets = {sheet: sheet for sheet in book.sheets if not book.is_empty(sheet)}
    found = _match(sheets, replaced, path, faults)
    return Source(path, {name: partial(book.table, sheet) for name, sheet in found.items()})


def read_table(path: str, name: str, score: HeaderScore) -> Table:
    """One table from a file of its own. What the file holds decides its format, as names are often wrong."""
    data = read_bytes(path, inspect=partial(refuse_endless_row, path))
    suffix = stem_and_suffix(path)[1]
    if data.startswith(b"\xd0\xcf\x11\xe0") or suffix == ".ods":
        raise refusal(".xls, .ods and password-protected workbooks are not read; save it as .xlsx or CSV", path)
    if data.startswith(b"PAR1") or suffix in (".parquet", ".pq"):
        return read_parquet(data, path)
    if not data.startswith(b"PK\x03\x04"):
        return read_delimited(data, path, score)
    book = Workbook(data, path)
    sheets = [sheet for sheet in book.sheets if plain(sheet) == plain(name)]
    sheets = sheets or [sheet for sheet in book.sheets if not (book.is_empty(sheet) or _is_notes(sheet))]
    if len(sheets) != 1:
        raise refusal(f"the workbook needs one sheet called {name!r}; it has {listed(book.sheets)}", path)
    return book.table(sheets[0], score)


def _is_notes(name: str) -> bool:
    return plain(name).startswith(_NOTES) or name.startswith(("_", "#"))


def _match(stems: dict[str, str], replaced: Collection[str], path: str, faults: Faults) -> dict[str, str]:
    """Which file or sheet holds each table. One that holds none gets a warning, since it is not read."""
    found: dict[str, str] = {}
    others = []
    for place, stem in stems.items():
        name = _BY_PLAIN.get(plain(stem))
        if name is None:
            others.append(stem)
        elif name in found and name not in replaced:
            both = " and ".join(quoted(one.rpartition("/")[2]) for one in (found[name], place))
            faults.errors.append(Fault(f"{both} are both the table {name}; keep one, or choose in [tables]", path))
        else:
            found[name] = place
    present = tuple(plain(name) for name in (*found, *replaced))
    for stem in others:
        if meant := nearest(stem, [name for name in TABLES if plain(name) not in present]):
            missing = faults.errors if meant in ("buses", "generators") else faults.warnings
            missing.append(Fault(f"{quoted(stem)} is not read; if it is the table {meant}, give it that name", path))
        elif not (_is_notes(stem) or plain(stem).startswith(tuple(map(plain, replaced)))):  # an alternative not chosen
            faults.warnings.append(Fault(f"{quoted(stem)} is not the name of a table, so it is not read", path))
    return found
