"""Reads cases and studies, and reports everything that is wrong with them at once.

A format's reader gives a `Source` of tables (`cells`). Their columns are checked and become the case (`tables`,
`build`) in the same way for every format.
"""

from functools import partial

from gridrisk.pipeline.case.model import Case
from gridrisk.pipeline.errors import Fault, InputError
from gridrisk.pipeline.files import absolute, is_folder, read_bytes, refusal, stem_and_suffix
from gridrisk.pipeline.problem import Problem, pose
from gridrisk.pipeline.readers.build import build_case
from gridrisk.pipeline.readers.faults import Faults
from gridrisk.pipeline.readers.matpower.case import matpower_source
from gridrisk.pipeline.readers.matpower.changes import contingency_table
from gridrisk.pipeline.readers.pras.case import pras_source
from gridrisk.pipeline.readers.rts_gmlc import rts_gmlc_source, source_data
from gridrisk.pipeline.readers.source import WORKBOOKS, Source, folder_source, read_table, workbook_source
from gridrisk.pipeline.readers.tables.schema import TABLES
from gridrisk.pipeline.spelling import choices
from gridrisk.pipeline.study.file import open_study
from gridrisk.pipeline.study.model import Study

__all__ = ["read_case", "read_problem"]

_MATPOWER = (".m", ".mat")
_FORMATS = (
    dict.fromkeys(_MATPOWER, matpower_source) | dict.fromkeys(WORKBOOKS, workbook_source) | {".pras": pras_source}
)


def read_problem(study: Study | str) -> Problem:
    """Read a study, or take one, and read its case. Raises InputError with the faults of both at once."""
    if isinstance(study, Study):
        return pose(study, read_case(study.case, study.tables))
    file = open_study(study)
    if file.study is None:
        raise InputError(file.faults)
    try:
        case = read_case(file.study.case, file.study.tables)
        if not file.faults:
            return pose(file.study, case)
    except InputError as error:
        raise InputError([*file.faults, *map(file.placed, error.faults)]) from None
    raise InputError(file.faults)


def read_case(path: str, tables: dict[str, str] | None = None) -> Case:
    """Read a case folder, a workbook, a MATPOWER case, a .pras file or the RTS-GMLC folder.

    `tables` adds tables to it, or replaces its own. Any path may be an fsspec URL.
    Raises InputError with every fault that was found.
    """
    faults, files, load_changes = Faults(), {}, None
    for name, file in (tables or {}).items():
        if name in TABLES:
            files[name] = absolute(str(file))
        else:
            faults.errors.append(Fault(f"unknown table{choices(name, TABLES)}", key=f"tables.{name}"))
    source = None
    with faults.gathering():
        source = _source(absolute(str(path)), files, faults)
    if source is None:
        faults.raise_errors()
    assert source is not None
    for name, file in files.items():
        if stem_and_suffix(file)[1] not in _MATPOWER:
            source.tables[name] = partial(read_table, file, name)
        elif name == "load":
            load_changes = file
        elif name == "contingencies":
            source.tables[name] = partial(contingency_table, file, source.out_of_service)
        else:
            faults.errors.append(Fault(f"a MATPOWER file can give the load or the contingencies, not {name}", file))
    return build_case(source, load_changes, faults)


def _source(path: str, replaced: dict[str, str], faults: Faults) -> Source:
    reader = _FORMATS.get(stem_and_suffix(path)[1])
    if reader is not None:
        return reader(path, replaced, faults)
    if is_folder(path):
        published = source_data(path)
        return rts_gmlc_source(published, faults) if published else folder_source(path, replaced, faults)
    read_bytes(path)  # if the file is missing, that is the thing to say
    raise refusal("a case is a folder of tables, an .xlsx workbook, a MATPOWER .m or .mat file, or a .pras file", path)
