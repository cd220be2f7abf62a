"""Reads cases and studies, and reports everything that is wrong with them at once.

A format's reader gives a `Source` of tables (`cells`). Their columns are checked and become the case (`tables`,
`build`) in the same way for every format.
"""

import os
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from gridrisk.pipeline.case.model import Case
from gridrisk.pipeline.errors import Fault, InputError
from gridrisk.pipeline.files import absolute, is_folder, read_bytes, refusal, stem_and_suffix
from gridrisk.pipeline.problem import Problem, pose
from gridrisk.pipeline.readers.build import build_case
from gridrisk.pipeline.readers.cells.frames import read_frame
from gridrisk.pipeline.readers.cells.zones import is_zone
from gridrisk.pipeline.readers.faults import Faults
from gridrisk.pipeline.readers.matpower.case import matpower_source
from gridrisk.pipeline.readers.matpower.changes import contingency_table
from gridrisk.pipeline.readers.pandapower.case import pandapower_source
from gridrisk.pipeline.readers.pras.case import pras_source
from gridrisk.pipeline.readers.psse.case import psse_source
from gridrisk.pipeline.readers.psse.contingencies import con_table
from gridrisk.pipeline.readers.published.headings import renamed_table
from gridrisk.pipeline.readers.pypsa.case import is_pypsa_folder, pypsa_source
from gridrisk.pipeline.readers.rts_gmlc import rts_gmlc_source, source_data
from gridrisk.pipeline.readers.source import WORKBOOKS, Source, folder_source, read_table, workbook_source
from gridrisk.pipeline.readers.tables.labels import named_zone, zone_heading
from gridrisk.pipeline.readers.tables.schema import TABLES
from gridrisk.pipeline.spelling import choices, quoted
from gridrisk.pipeline.study.file import open_study
from gridrisk.pipeline.study.model import Study

__all__ = ["case_from", "case_of", "read_case", "read_problem"]

_MATPOWER = (".m", ".mat")
_FORMATS = {
    **dict.fromkeys(WORKBOOKS, workbook_source),
    **dict.fromkeys(_MATPOWER, matpower_source),
    **dict.fromkeys((".raw", ".rawx"), psse_source),
    ".json": pandapower_source,
    ".nc": pypsa_source,
    ".pras": pras_source,
}


def read_problem(study: Study | str) -> Problem:
    """Read a study, or take one, and read its case. Raises InputError with the faults of both at once."""
    if isinstance(study, Study):
        return pose(study, case_of(study))
    file = open_study(study)
    if file.study is None:
        raise InputError(file.faults)
    try:
        case = case_of(file.study)
        if not file.faults:
            return pose(file.study, case)
    except InputError as error:
        raise InputError([*file.faults, *map(file.placed, error.faults)]) from None
    raise InputError(file.faults)


def case_of(study: Study) -> Case:
    """Read a study's case, with the tables that it adds and as it says to read them."""
    return read_case(study.case, study.tables, study.columns, study.load.time_zone)


def read_case(
    path: str,
    tables: Mapping[str, Any] | None = None,
    columns: Mapping[str, Mapping[str, str]] | None = None,
    time_zone: str | None = None,
) -> Case:
    """Read a case folder, a workbook, or a case in another tool's format.

    `tables` adds tables to it, or replaces its own. Any path may be an fsspec URL. `columns` gives, for some
    tables, the file's heading of each of our columns. `time_zone` is that of the load and the profiles.
    Raises InputError with every fault that was found.
    """
    return case_from(partial(_source, absolute(str(path))), tables or {}, columns, time_zone)


def case_from(
    read: Callable[[dict[str, str], Faults], Source],
    tables: Mapping[str, Any],
    columns: Mapping[str, Mapping[str, str]] | None,
    time_zone: str | None,
) -> Case:
    """The case that `read` gives, when told the files of the tables that are replaced. A table is a path or a frame."""
    faults, files, frames, load_changes = Faults(), {}, {}, None
    for name, table in tables.items():
        if name not in TABLES:
            faults.errors.append(Fault(f"unknown table{choices(name, TABLES)}", key=f"tables.{name}"))
        elif isinstance(table, str | os.PathLike):
            files[name] = absolute(os.fspath(table))
        elif table is not None:
            frames[name] = table
    source = None
    with faults.gathering():
        source = read(files | {name: name for name in frames}, faults)
    if source is None:
        faults.raise_errors()
    assert source is not None
    source.tables |= {name: partial(read_frame, frame, name) for name, frame in frames.items()}
    for name, file in files.items():
        if name == "contingencies" and stem_and_suffix(file)[1] == ".con":
            source.tables.pop(name, None)
            source.contingencies_in = partial(con_table, file, source, faults)
        elif stem_and_suffix(file)[1] not in _MATPOWER:
            source.tables[name] = partial(read_table, file, name)
        elif name == "load":
            load_changes = file
        elif name == "contingencies":
            source.tables[name] = partial(contingency_table, file, source.out_of_service)
        else:
            faults.errors.append(Fault(f"a MATPOWER file can give the load or the contingencies, not {name}", file))
    _read_as_published(source, columns or {}, time_zone, faults)
    return build_case(source, load_changes, faults)


def _read_as_published(
    source: Source, columns: Mapping[str, Mapping[str, str]], time_zone: str | None, faults: Faults
) -> None:
    for name, headings in columns.items():
        if name not in source.tables:
            cause = f"the case has no table {name}" if name in TABLES else f"unknown table{choices(name, TABLES)}"
            faults.errors.append(Fault(cause, key=f"columns.{name}"))
        elif headings:
            source.tables[name] = partial(renamed_table, source.tables[name], name, headings)
    if time_zone is None or (is_zone(time_zone) and named_zone(zone_heading("time", time_zone)) == time_zone):
        source.time_zone = time_zone
    else:
        cause = f"unknown time zone {quoted(time_zone)}; use an IANA name such as Europe/Paris, or UTC, or +01:00"
        faults.errors.append(Fault(cause, key="load.time_zone"))


def _source(path: str, replaced: dict[str, str], faults: Faults) -> Source:
    reader = _FORMATS.get(stem_and_suffix(path)[1])
    if reader is not None:
        return reader(path, replaced, faults)
    if is_folder(path):
        if is_pypsa_folder(path):
            return pypsa_source(path, replaced, faults)
        published = source_data(path)
        return rts_gmlc_source(published, faults) if published else folder_source(path, replaced, faults)
    read_bytes(path)  # if the file is missing, that is the thing to say
    raise refusal(f"a case is a folder of tables, or a file whose name ends in one of {', '.join(_FORMATS)}", path)
