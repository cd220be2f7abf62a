"""Splits a .rawx file, which is JSON, into the records of its sections."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from gridrisk.pipeline.errors import Fault
from gridrisk.pipeline.files import decode, read_bytes, refusal
from gridrisk.pipeline.readers.cells.table import check_size
from gridrisk.pipeline.readers.faults import Faults
from gridrisk.pipeline.readers.psse.layouts import VERSIONS, section_order
from gridrisk.pipeline.readers.psse.raw import MAX_BYTES
from gridrisk.pipeline.readers.psse.records import PsseFile, PsseRecords, system_base_mva
from gridrisk.pipeline.spelling import listed

_SECTIONS = ("caseid", *section_order(VERSIONS[-1]), "subnode", "subswd")
_HARMLESS = ("general", "gauss", "newton", "adjust", "tysl", "solver", "rating", "subterm")
_PARTS_OF_DC_LINES = ("ntermdcconv", "ntermdcbus", "ntermdclink")


def read_rawx(path: str, faults: Faults) -> PsseFile:
    text, warning = decode(read_bytes(path, MAX_BYTES), path)
    faults.warnings += [warning] if warning else []
    try:
        content = json.loads(text, parse_float=str, parse_int=str, parse_constant=str, strict=False)
    except json.JSONDecodeError as error:
        raise refusal(f"this is not valid JSON, as a .rawx file is: {error.msg.lower()}", path, error.lineno) from None
    except RecursionError:
        content = None
    network = content.get("network") if isinstance(content, dict) else None
    if not isinstance(network, dict) or "caseid" not in network:
        raise refusal('this is not a .rawx case, which has a "network" with a "caseid"', path)
    sections = {name: _records(network[name], f"{path}, {name}", faults) for name in _SECTIONS if name in network}
    if len(sections["caseid"]) != 1:
        raise refusal("a case has one caseid record", path)
    others = (name for name in network if name not in (*_SECTIONS, *_HARMLESS, *_PARTS_OF_DC_LINES))
    if unread := [name for name in others if isinstance(network[name], dict) and network[name].get("data")]:
        faults.warnings.append(
            Fault(f"these sections are not read, so any device in them is left out: {listed(unread)}", path)
        )
    return PsseFile(path, system_base_mva(sections["caseid"]), sections, faults)


def _records(section: Any, place: str, faults: Faults) -> PsseRecords:
    """Records are numbered from 1 within their section. One with a single record may give it bare."""
    fields, data = (section.get("fields"), section.get("data", [])) if isinstance(section, dict) else (None, None)
    if not (isinstance(fields, list) and isinstance(data, list) and all(isinstance(name, str) for name in fields)):
        raise refusal('a section needs a list of "fields" and a list of "data"', place)
    rows = [data] if data and not isinstance(data[0], list) else data
    check_size(place, len(rows), len(rows) * len(fields))
    for number, row in enumerate(rows, 1):
        if not isinstance(row, list) or len(row) > len(fields):
            raise refusal(f"a record must be a list of no more values than the {len(fields)} fields", place, number)
    cells: dict[str, Sequence[str]] = {
        name.lower(): ["" if j >= len(row) or row[j] is None else str(row[j]) for row in rows]
        for j, name in enumerate(fields)
    }
    return PsseRecords(place, np.arange(1, len(rows) + 1), cells, faults)
