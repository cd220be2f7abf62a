"""A .con file's contingencies, as the table that lists their components."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import permutations

import numpy as np

from gridrisk.pipeline.errors import Fault
from gridrisk.pipeline.files import decode, read_bytes, refusal
from gridrisk.pipeline.readers.cells.table import Table
from gridrisk.pipeline.readers.faults import Faults
from gridrisk.pipeline.readers.psse.raw import MAX_BYTES, fields_of
from gridrisk.pipeline.readers.source import Source
from gridrisk.pipeline.readers.tables.grid import GridTables
from gridrisk.pipeline.spelling import counted, listed, quoted

# A command is matched with a tab after each of its fields, since a quoted name may have spaces.
_OPEN = r"(?:OPEN|TRIP|DISCONNECT|REMOVE)\t"
_BUS = r"(?:BUS\t)?0*([^\t]+)\t"
_CIRCUIT = r"(?:(?:CIRCUIT|CKT)\t([^\t]*)\t)?"
_BRANCH = re.compile(rf"{_OPEN}(?:BRANCH|LINE)\tFROM\t{_BUS}TO\t{_BUS}(?:TO\t{_BUS})?{_CIRCUIT}")
_WINDING = re.compile(rf"{_OPEN}THREEWINDING\tAT\t{_BUS}TO\t{_BUS}TO\t{_BUS}{_CIRCUIT}")
_MACHINE = re.compile(rf"{_OPEN}(?:UNIT|MACHINE)\t([^\t]*)\t(?:FROM|AT)\t{_BUS}")
_WHOLE_BUS = re.compile(rf"{_OPEN}BUS\t0*([^\t]+)\t")
_DC_LINE = re.compile(r"BLOCK\t(?:TWOTERMDC|DCLINE|VSCDC)\t([^\t]*)\t")
_AUTOMATIC = ("SINGLE", "DOUBLE", "PARALLEL", "BUSDOUBLE")

Command = tuple[int, list[str]]
"""A line's number and its fields."""


def con_table(path: str, source: Source, faults: Faults, grid: GridTables) -> Table:
    """A contingency with a command that is not an outage is left out whole, since a part of it is another event."""
    components = _Components(grid, source)
    rows: list[tuple[int, str, str]] = []
    unmodelled, idle, seen = [], [], dict[str, int]()
    for row, name, commands in _contingencies(path, faults):
        if seen.setdefault(name, row) != row:
            faults.errors.append(Fault(f"the contingency {quoted(name)} is also in row {seen[name]}", path, row))
        found = [(line, fields, components.named_by(fields)) for line, fields in commands]
        if other := next(((line, fields) for line, fields, names in found if names is None), None):
            unmodelled.append((other[0], f"{quoted(name)}, for {quoted(' '.join(other[1]))}"))
            continue
        for line, fields, names in found:
            if not names:
                faults.errors.append(
                    Fault(f"the case has nothing that {quoted(' '.join(fields))} could take out", path, line)
                )
        live = [(line, name, one) for line, _, names in found for one in names or () if one not in grid.out_of_service]
        rows += live
        idle += [] if live else [(row, quoted(name))]
    for left_out, why in (
        (unmodelled, "with commands that are not modelled"),
        (idle, "with nothing in service to take out"),
    ):
        if left_out:
            cause = (
                f"{counted(len(left_out), 'event')} {why} left out: {listed([text for _, text in left_out], 3, str)}"
            )
            faults.warnings.append(Fault(cause, path, left_out[0][0]))
    columns = {"contingency": [name for _, name, _ in rows], "component": [one for _, _, one in rows]}
    return Table.of(path, np.array([line for line, _, _ in rows], np.int64), columns)


def _contingencies(path: str, faults: Faults) -> Iterator[tuple[int, str, list[Command]]]:
    """Each one's first line, name and commands."""
    text, warning = decode(read_bytes(path, MAX_BYTES), path)
    faults.warnings += [warning] if warning else []
    current: tuple[int, str, list[Command]] | None = None
    for row, line in enumerate(text.split("\n"), 1):
        if re.match(r"(?i)\s*(COM\b|[!#@]|$)", line) or not (fields := fields_of(line, path, row)):
            continue
        keyword = fields[0].upper()
        if keyword == "CONTINGENCY":
            if current is not None:
                break
            current = row, " ".join(" ".join(fields[1:]).split()) or f"line {row}", []
        elif current is not None and keyword == "END":
            yield current
            current = None
        elif current is not None:
            current[2].append((row, fields))
        elif keyword in _AUTOMATIC:
            cause = (
                f"{quoted(' '.join(fields))} needs a subsystem file, and adds no contingencies; list them one by one"
            )
            faults.warnings.append(Fault(cause, path, row))
        elif keyword != "END":
            raise refusal(f"{quoted(' '.join(fields))} is not within a CONTINGENCY and its END", path, row)
    if current is not None:
        raise refusal(f"the contingency {quoted(current[1])} has no END", path, current[0])


class _Components:
    """Finds components by the names that a RAW case gives them, whether or not they are in service."""

    def __init__(self, grid: GridTables, source: Source) -> None:
        names = (*grid.generators.name, *grid.branches.name, *grid.out_of_service)
        self._by_capitals = {name.upper(): name for name in names}
        self._multi_section = source.multi_section_lines
        self._at_bus: dict[str, list[str]] = defaultdict(list)
        ends = np.r_[grid.generators.bus, grid.branches.from_bus, grid.branches.to_bus]
        for name, bus in zip(grid.generators.name + grid.branches.name * 2, ends.tolist(), strict=True):
            if bus >= 0:
                self._at_bus[grid.buses.name[bus]].append(name)

    def named_by(self, fields: list[str]) -> list[str] | None:
        """What a command takes out; None if it is not an outage."""
        command = "".join(" ".join(field.upper().split()) + "\t" for field in fields)
        if found := _BRANCH.fullmatch(command):
            ends, circuit = [bus for bus in found.groups()[:3] if bus], found[4] or "1"
            return self._branch(ends, circuit) if len(ends) == 2 else list(self._windings(ends, circuit).values())
        if found := _WINDING.fullmatch(command):
            windings = self._windings(list(found.groups()[:3]), found[4] or "1")
            return [windings[found[1]]] if windings else []
        if found := _MACHINE.fullmatch(command):
            return self._existing(f"gen-{found[2]}-{found[1]}")
        if found := _WHOLE_BUS.fullmatch(command):
            return self._at_bus[found[1]]
        found = _DC_LINE.fullmatch(command)
        return self._existing(f"dcline-{found[1]}") if found else None

    def _existing(self, *names: str) -> list[str]:
        return [self._by_capitals[name.upper()] for name in names if name.upper() in self._by_capitals]

    def _branch(self, ends: list[str], circuit: str) -> list[str]:
        """A line or a transformer, named from either end; or the sections of a multi-section line."""
        near, far = ends
        inner = self._multi_section.get((near, far, circuit)) or self._multi_section.get((far, near, circuit))
        if not inner:
            return self._existing(f"branch-{near}-{far}-{circuit}", f"branch-{far}-{near}-{circuit}")[:1]
        # Nothing else may end at the buses between the sections.
        return sorted({name for bus in inner for name in self._at_bus[bus]})

    def _windings(self, ends: list[str], circuit: str) -> dict[str, str]:
        """The branches of a three-winding transformer, by their buses, which may be given in any order."""
        for order in permutations(ends):
            names = self._existing(*(f"branch-{'-'.join(order)}-{circuit}-w{n}" for n in (1, 2, 3)))
            if len(names) == len(order):
                return dict(zip(order, names, strict=True))
        return {}
