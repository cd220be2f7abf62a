"""Splits a RAW file into the records of its sections."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from gridrisk.pipeline.errors import Fault
from gridrisk.pipeline.files import decode, read_bytes, refusal
from gridrisk.pipeline.readers.cells.table import check_size
from gridrisk.pipeline.readers.faults import Faults
from gridrisk.pipeline.readers.psse.layouts import VERSIONS, Layout, layouts, section_order
from gridrisk.pipeline.readers.psse.records import PsseFile, PsseRecords, system_base_mva
from gridrisk.pipeline.spelling import quoted

MAX_BYTES = 500_000_000
_LONGEST_LINE = 10_000
# A quote closes a name only before a separator, since names have apostrophes, which may or may not be doubled.
_FIELD = re.compile(r"""\s*+(?:'((?:[^']++|''|'(?=[^\s,/]))*+)'|"([^"]*+)"|([^\s,/]+)|(?=,))\s*+,?|(\s*/.*)""")
_END_OF_SECTION = re.compile(r"\s*0(?![^\s,/])")
_END_OF_FILE = re.compile(r"\s*[Qq]\s*(/.*)?$")
_ANNOUNCED = {"LOAD": "load", "FIXED": "fixshunt", "GENERATOR": "generator", "TRANSFORMER": "transformer"}
_VERSION_BY_BUS_FIELDS = {11: 30, 9: 32, 13: 33}


def read_raw(path: str, faults: Faults) -> PsseFile:
    text, warning = decode(read_bytes(path, MAX_BYTES), path)
    faults.warnings += [warning] if warning else []
    check_size(path, text.count("\n") // 2, 0)
    return _RawReader(text, path, faults).read()


def fields_of(line: str, path: str, row: int) -> list[str]:
    """A line's fields, which commas or spaces separate, up to the / that starts a comment."""
    if len(line) > _LONGEST_LINE:
        raise refusal(f"the line is longer than the limit of {_LONGEST_LINE:,} characters", path, row)
    found = _FIELD.findall(line.rstrip())
    if any(bare.startswith(("'", '"')) for _, _, bare, _ in found):
        raise refusal("a quote that opens a name does not close it", path, row)
    return [single.replace("''", "'") or double or bare for single, double, bare, comment in found if not comment]


class _RawReader:
    def __init__(self, text: str, path: str, faults: Faults) -> None:
        self._path, self._faults = path, faults
        self._lines = text.split("\n")
        self._at = 0  # the number of lines that have been taken
        self._starts: dict[str, list[int]] = defaultdict(list)
        self._cells: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
        self._ending = ""  # the line that ended the last section

    def read(self) -> PsseFile:
        header = self._take("the first record")
        if not re.match(r"\s*[01]?\s*(?:[,/]|\s\d|$)", header):
            raise refusal(
                "this is not a PSS/E RAW file, which starts with a line such as 0, 100.0, 33", self._path, self._at
            )
        self._add("caseid", self._at, [["ic", "sbase"]], [self._fields(header)])
        base_mva = system_base_mva(self._records("caseid"))
        row = self._at
        self._at += 2  # the title, which may be blank
        version = self._version(header, row)
        if version >= 34 and not re.match(r"\s*[1-9]", self._peek() or "1"):
            list(self._section("system-wide"))
        self._read_sections(version)
        return PsseFile(self._path, base_mva, {name: self._records(name) for name in self._starts}, self._faults)

    def _version(self, header: str, row: int) -> int:
        """From the first record; or, as old files have it, from that line's comment or the length of a bus record."""
        stated = "".join(self._fields(header)[2:3])
        if stated in ("", "0") and (found := re.search(r"(?i)PSS\S{0,5}E[- ]?(\d\d)", header)):
            stated = found[1]
        if stated in ("", "0"):
            stated = str(_VERSION_BY_BUS_FIELDS.get(len(self._fields(self._peek() or "")), "unknown"))
        if (major := stated.partition(".")[0]) not in map(str, VERSIONS):
            cause = f"the file's version is {quoted(stated)}, and versions {VERSIONS[0]} to {VERSIONS[-1]} are read"
            raise refusal(f"{cause}; save it from PSS/E as one of those", self._path, row)
        return int(major)

    def _read_sections(self, version: int) -> None:
        order, layout = section_order(version), layouts(version)
        for place, name in enumerate(order):
            line = self._peek()
            if line is None or _END_OF_FILE.match(line):
                if line is None and place <= order.index("transformer"):
                    raise self._cut_short(f"the {name} section")
                if line is None and place <= order.index("facts"):
                    cause = f"the file ends before the {name} section, with no Q; is it whole?"
                    self._faults.warnings.append(Fault(cause, self._path, self._at))
                return
            announced = re.search(rf"BEGIN ({'|'.join(_ANNOUNCED)})", self._ending.upper())
            if announced and _ANNOUNCED[announced[1]] != name and place <= order.index("transformer"):
                if name == "sysswd":  # some programs leave it out
                    continue
                cause = f"in version {version} the {name} section comes next, but this comment announces another"
                raise refusal(f"{cause}; is the version in the first line right?", self._path, self._at)
            for fields in self._section(name):
                self._record(name, fields, layout.get(name), version)

    def _record(self, name: str, fields: list[str], layout: Layout | None, version: int) -> None:
        row = self._at
        if name == "impcor":
            self._correction_table(fields, is_complex=version >= 34)
        elif name == "ntermdc":
            self._add(name, row, [["name", "-", "-", "-", "mdc"]], [fields])
            for _ in range(sum(int(count) for count in fields[1:4] if count.isdecimal())):
                self._take("a multi-terminal DC line")
        elif name == "gne":
            self._add(name, row, [["name"]], [fields])
            self._skip_to_end_of_section()
        elif name == "sub":
            self._substation(fields)
        elif name == "indmach" and "." in fields[0]:
            return  # a further line of the machine's parameters
        elif layout:
            has_two_windings = name == "transformer" and "".join(fields[2:3]) in ("", "0")
            more = [self._fields(self._take(f"a {name} record")) for _ in layout[1 + has_two_windings :]]
            self._add(name, row, layout, [fields, *more, []])

    def _correction_table(self, fields: list[str], is_complex: bool) -> None:
        """One record for each point. A table of complex factors goes on over its lines until a point of zeros."""
        row, table, figures = self._at, fields[0], fields[1:]
        names = ["tap", "refact", "imfact"] if is_complex else ["tap", "refact"]
        while is_complex and not all(map(_is_zero, figures[-3:])) and not _END_OF_SECTION.match(self._peek() or "0"):
            figures += self._fields(self._take("an impedance correction table"))
        if is_complex and re.fullmatch(r"\s*0[\s,]+0[\s,]+0\s*", self._peek() or ""):
            self._take("an impedance correction table")
        for first in range(0, len(figures), len(names)):
            self._add("impcor", row, [["itable", *names]], [[table, *figures[first : first + len(names)]]])

    def _substation(self, fields: list[str]) -> None:
        self._add("sub", self._at, [["isub", "name", "lati", "long"]], [fields])
        for node in self._section("substation node"):
            self._add("subnode", self._at, [["isub", "-", "-", "ibus"]], [[fields[0], *node]])
        for switch in self._section("substation switching device"):
            self._add("subswd", self._at, [["-", "-", "-", "name", "-", "stat"]], [switch])
        list(self._section("substation terminal"))

    def _skip_to_end_of_section(self) -> None:
        """For records of unknown length, whose own lines may start with 0."""
        mark = "/" if "/" in self._ending else r"(/|$)"
        while (line := self._peek()) is not None and not (
            re.match(rf"\s*0\s*{mark}", line) or _END_OF_FILE.match(line)
        ):
            self._at += 1

    def _section(self, name: str) -> Iterator[list[str]]:
        """The fields of the first line of each record. Whoever takes one takes its other lines too."""
        while not _END_OF_FILE.match(self._peek() or ""):
            line = self._take(f"the {name} section")
            if _END_OF_SECTION.match(line):
                self._ending = line
                return
            yield self._fields(line)

    def _peek(self) -> str | None:
        """The next line that is not blank or a comment."""
        while self._at < len(self._lines):
            line = self._lines[self._at]
            if line.strip() and not line.lstrip().startswith(("@!", "/")):
                return line
            self._at += 1
        return None

    def _take(self, within: str) -> str:
        if (line := self._peek()) is None:
            raise self._cut_short(within)
        self._at += 1
        return line

    def _cut_short(self, within: str) -> Exception:
        row = len(self._lines) - (len(self._lines) > 1 and not self._lines[-1])
        return refusal(f"the file ends in {within}, so it is not whole", self._path, row)

    def _fields(self, line: str) -> list[str]:
        return fields_of(line, self._path, self._at)

    def _add(self, section: str, row: int, layout: Layout, lines: Sequence[Sequence[str]]) -> None:
        self._starts[section].append(row)
        cells = self._cells[section]
        for names, fields in zip(layout, lines, strict=False):
            for place, name in enumerate(names):
                if name != "-":
                    cells[name].append(fields[place] if place < len(fields) else "")

    def _records(self, section: str) -> PsseRecords:
        return PsseRecords(
            self._path, np.array(self._starts[section], np.int64), dict(self._cells[section]), self._faults
        )


def _is_zero(field: str) -> bool:
    return re.fullmatch(r"[+-]?[0.]*([eE].*)?", field) is not None
