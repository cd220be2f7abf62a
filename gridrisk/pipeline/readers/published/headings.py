"""`[columns.TABLE]`: the heading in a file that each of our columns goes by."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from gridrisk.pipeline.errors import Fault, InputError
from gridrisk.pipeline.readers.cells.numbers import FRACTION
from gridrisk.pipeline.readers.cells.table import Cells, HeaderScore, Table
from gridrisk.pipeline.readers.published.long import LONG_COLUMNS
from gridrisk.pipeline.readers.source import Opener
from gridrisk.pipeline.readers.tables.labels import TIME_PARTS, WEATHER_YEAR, named_zone, time_part, zone_heading
from gridrisk.pipeline.readers.tables.rows import IN_PERCENT, column_named
from gridrisk.pipeline.readers.tables.schema import DURATION, PROFILES, TABLES
from gridrisk.pipeline.readers.tables.timeline import says_ending
from gridrisk.pipeline.spelling import choices, listed, plain, quoted, suggestion

_TIMES = (*TIME_PARTS, "timeending")
_BESIDE_TIMES = (plain(DURATION.name), plain(WEATHER_YEAR))
_OTHER_UNIT = re.compile(r"(?<![A-Za-z])([kKGT]Wh?|(?i:miles?|mi))(?![A-Za-z])")
_OTHER_UNIT_BY_ENDING = {"_h": "days?|weeks?|minutes|years", "_pu": "ohms?|Ω", "_km": "m|metres|meters|ft|feet"}
_SHARES = {plain(column.name) for columns in PROFILES.values() for column in columns if column.unit in (FRACTION, "pu")}


def renamed_table(open_table: Opener, name: str, headings: Mapping[str, str], _: HeaderScore) -> Table:
    """The table `name` with only the columns in `headings`, which gives the file's heading for each of ours."""
    _refuse_unknown(name, headings)
    keys, figures = LONG_COLUMNS.get(name, ((), ()))
    key = next((ours for ours in headings if ours in keys), None) if set(figures) & set(headings) else None
    # In a long table, the areas' own names are cells and not headings.
    in_cells = {
        ours: theirs for ours, theirs in headings.items() if key and not _is_label(ours) and ours not in (key, *figures)
    }
    headings = {ours: theirs for ours, theirs in headings.items() if ours not in in_cells}
    wanted = set(map(plain, headings.values()))
    table = open_table(lambda row: len(wanted.intersection(map(plain, row))))
    place = _places(table, name, headings)
    unnamed, warnings = _unnamed(table, name, place)
    place = dict(sorted((place | unnamed).items(), key=lambda item: time_part(item[0]) not in _TIMES))
    header = [_heading(name, ours, table.header[j]) for ours, j in place.items()]
    shown = {
        word: table.header[j] for (ours, j), new in zip(place.items(), header, strict=True) for word in (ours, new)
    }
    for ours, theirs in headings.items():
        if unit := _other_unit(ours, theirs.replace("_", " ")):
            cause = f"this seems to be in {unit[0]}, and is read as {ours} with no change of unit"
            warnings.append(Fault(cause, table.file, table.header_row, theirs))
    places, our_name = list(place.values()), {theirs: ours for ours, theirs in in_cells.items()}

    def column(j: int) -> Cells:
        cells = table.column(places[j])
        if name == "profiles" and _is_share_in_percent(header[j], table.header[places[j]]):
            return Cells.of([word.removesuffix("%") + "%" if word else word for word in cells.words()])
        return Cells.of([our_name.get(word, word) for word in cells.words()]) if header[j] == key else cells

    units = [table.units[j] for j in places] if table.units else ()
    warnings = [*table.warnings, *warnings]
    unlisted = [cell for j, cell in enumerate(table.header) if j not in places and cell not in headings]
    return replace(
        table,
        header=header,
        column=column,
        shown=shown,
        units=units,
        warnings=warnings,
        renamed=True,
        unlisted=unlisted,
    )


def _other_unit(ours: str, theirs: str) -> re.Match[str] | None:
    words = next((words for ending, words in _OTHER_UNIT_BY_ENDING.items() if ours.endswith(ending)), None)
    return _OTHER_UNIT.search(theirs) or (re.search(rf"(?i)\b({words})\b", theirs) if words else None)


def _is_share_in_percent(ours: str, theirs: str) -> bool:
    return plain(ours.rpartition(":")[2]) in _SHARES and IN_PERCENT.search(plain(theirs)) is not None


def unlisted_series(table: Table, name: str, is_known: Callable[[str], bool]) -> list[Fault]:
    """A warning of the columns of a time series that are named after the case, and would be read if listed."""
    return _not_read(table, name, [cell for cell in table.unlisted if is_known(cell)])


def _not_read(table: Table, name: str, ignored: Sequence[str]) -> list[Fault]:
    cause = f"these columns are not read, since [columns.{name}] does not list them: {listed(ignored, 8)}"
    return [Fault(cause, table.file, table.header_row)] if ignored else []


def _refuse_unknown(name: str, headings: Mapping[str, str]) -> None:
    """The columns of a time series are named after the case, and are checked with the rest of it."""
    known = [column.name for column in TABLES[name]]
    if unknown := [word for word in headings if known and column_named(word, TABLES[name]) is None]:
        cause = "the table {} has no such column{}"
        raise InputError(
            Fault(cause.format(name, choices(word, known)), key=f"columns.{name}.{word}") for word in unknown
        )


def _is_label(ours: str) -> bool:
    return time_part(ours) in (*_TIMES, *_BESIDE_TIMES)


def _places(table: Table, name: str, headings: Mapping[str, str]) -> dict[str, int]:
    place, faults = {}, []
    for ours, theirs in headings.items():
        found = _matching(table.header, theirs)
        if len(found) == 1:
            place[ours] = found[0]
            continue
        hint = suggestion(theirs, table.header) or f"; the header has {listed(table.header, 8)}"
        cause = f"{len(found)} columns are" if found else "no column is"
        cause += f" headed {quoted(theirs)}, which [columns.{name}] gives for {ours}"
        faults.append(Fault(cause + hint * (not found), table.file, table.header_row))
    if faults:
        raise InputError(faults)
    return place


def _matching(header: Sequence[str], heading: str) -> list[int]:
    exact = [j for j, cell in enumerate(header) if cell == heading]
    return exact or [j for j, cell in enumerate(header) if plain(cell) == plain(heading)]


def _unnamed(table: Table, name: str, place: Mapping[str, int]) -> tuple[dict[str, int], list[Fault]]:
    """Of the columns that already have our names: those that the table cannot do without, and a warning of the rest."""
    others = {cell: j for j, cell in enumerate(table.header) if j not in place.values()}
    if not TABLES[name]:
        named = set(map(time_part, place))
        needed = set(_BESIDE_TIMES) - named | (set() if named & set(_TIMES) else set(_TIMES))
        return {cell: j for cell, j in others.items() if time_part(cell) in needed}, []
    named_columns = {column_named(word, TABLES[name]) for word in place}
    free = [column for column in TABLES[name] if column.name not in named_columns]
    kept = {cell: j for cell, j in others.items() if column_named(cell, [column for column in free if column.required])}
    return kept, _not_read(table, name, [cell for cell in others if cell not in kept and column_named(cell, free)])


def _heading(name: str, ours: str, theirs: str) -> str:
    """Our heading, with what theirs says of the figures: that they are in percent, end a period, or are in a zone."""
    if TABLES[name]:
        is_fraction = column_named(ours, [column for column in TABLES[name] if column.unit == FRACTION])
        return (
            f"{ours} %"
            if is_fraction and IN_PERCENT.search(plain(theirs)) and not IN_PERCENT.search(plain(ours))
            else ours
        )
    if time_part(ours) not in _TIMES:
        return ours
    is_date = time_part(ours) in ("year", "month", "day", "date")
    word = "hour ending" if not is_date and (says_ending(ours) or says_ending(theirs)) else time_part(ours)
    return zone_heading(word, named_zone(ours) or named_zone(theirs))
