"""Long tables, which have a row for each period and area, as wide ones with a column for each area."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from gridrisk.pipeline.arrays import Ints
from gridrisk.pipeline.readers.cells.numbers import NumberReader
from gridrisk.pipeline.readers.cells.table import Cells, HeaderScore, Table, check_size
from gridrisk.pipeline.readers.faults import Faults
from gridrisk.pipeline.readers.tables.labels import find_labels
from gridrisk.pipeline.readers.tables.rows import Checks, first_places, numbered, occurrences
from gridrisk.pipeline.readers.tables.schema import Column
from gridrisk.pipeline.spelling import listed, plain, quoted

LONG_COLUMNS = {
    "load": (("area", "bus"), ("load_mw",)),
    "profiles": (("component",), ("capacity_mw", "capacity_pu")),
}
"""For each table that may be long: the columns that can say whose a row is, and those that can hold its figure."""


def long_or_wide(name: str, wide_score: HeaderScore) -> HeaderScore:
    """A header score by which a long table's header is above any row of its data, which names one area."""

    def score(row: Sequence[str]) -> int:
        cells = set(map(plain, row[:200]))
        is_long = all(cells.intersection(map(plain, words)) for words in LONG_COLUMNS[name])
        return wide_score(row) + 2 * len(row) * is_long

    return score


def widened(table: Table, name: str, is_known: Callable[[str], bool]) -> Table:
    """The table `name` with one row for each period. A table that is not long is returned as it is."""
    unknown = {plain(cell): j for j, cell in enumerate(table.header) if not is_known(cell)}
    key, figure = (next((word for word in words if plain(word) in unknown), None) for words in LONG_COLUMNS[name])
    if key is None or figure is None or not len(table.rows):
        return table
    at_key, at_figure, faults = unknown[plain(key)], unknown[plain(figure)], Faults()
    checks = Checks(table, faults)
    words = checks.read_words(at_key)
    checks.refuse([not word for word in words], table.header[at_key], "a value is needed")
    names, owner = numbered(words)
    headings = [f"{key}:{word}" if name == "load" else f"{word}:{figure}" for word in names]
    is_read = np.array([is_known(heading) for heading in headings])
    strangers = listed(list(compress(names, ~is_read)))
    if not is_read.all():
        cause = f"the case has no such {key}, so these rows are not read: {strangers}"
        (checks.warn_of_header if is_read.any() else checks.refuse_header)(cause, table.header[at_key])
    faults.raise_errors()
    table = table.only(np.flatnonzero(is_read[owner]))
    owner = (np.cumsum(is_read) - 1)[owner[is_read[owner]]]
    names, headings = tuple(compress(names, is_read)), list(compress(headings, is_read))
    rest = [j for j in range(len(table.header)) if j not in (at_key, at_figure)]
    checks = Checks(table, faults)
    unit = figure.rpartition("_")[2]
    values = checks.read_numbers(NumberReader(table, {at_figure: unit}), at_figure, Column(figure, unit, required=True))
    first, period = np.unique(_first_rows(table, rest, owner, is_known), return_inverse=True)
    check_size(table.file, len(first), len(first) * len(names))
    has_row = np.zeros((len(names), len(first)), np.bool_)
    has_row[owner, period] = True
    lacking = has_row.argmin(axis=0)
    checks.only(first).refuse(
        has_row.sum(axis=0) < len(names),
        table.header[at_key],
        lambda t: f"{quoted(names[lacking[t]])} has no row for this period",
    )
    faults.raise_errors()
    wide = np.empty(has_row.shape)
    wide[owner, period] = values
    labels = table.only(first)

    def column(j: int) -> Cells:
        return labels.column(rest[j]) if j < len(rest) else Cells.of(wide[j - len(rest)])

    header = [*(table.header[j] for j in rest), *headings]
    shown = {**table.shown, **dict.fromkeys(headings, checks.shown.get(figure, table.header[at_figure]))}
    return replace(labels, header=header, column=column, shown=shown, units=(), warnings=faults.warnings)


def _first_rows(table: Table, rest: list[int], owner: Ints, is_known: Callable[[str], bool]) -> Ints:
    """For each row, the first of the same period. An hour that each area has twice is two periods."""
    labels = find_labels([table.header[j] for j in rest], is_known)
    parts = [table.column(rest[j]).words() for j in (labels.label, labels.weather_year, *labels.date) if j is not None]
    label = list(zip(*parts, strict=True)) if parts else [()] * len(owner)
    counted = occurrences(zip(label, owner.tolist(), strict=True))
    return first_places([(text, count) for text, (_, count) in zip(label, counted, strict=True)])
