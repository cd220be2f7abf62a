"""The load table: a series for the system, or for each area or bus."""

import re

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints
from gridrisk.pipeline.case.model import Load
from gridrisk.pipeline.readers.cells.numbers import NumberReader
from gridrisk.pipeline.readers.cells.table import Table
from gridrisk.pipeline.readers.faults import MOST_PER_FILE, Faults
from gridrisk.pipeline.readers.tables.grid import GridTables
from gridrisk.pipeline.readers.tables.labels import TIME_PARTS, Headings, find_labels, is_duration, read_labels
from gridrisk.pipeline.readers.tables.rows import Checks, members
from gridrisk.pipeline.readers.tables.schema import DURATION, LOAD
from gridrisk.pipeline.readers.tables.timeline import PeriodOrder
from gridrisk.pipeline.readers.tables.years import read_years
from gridrisk.pipeline.spelling import listed, plain, quoted, suggestion

_PREFIX = re.compile(r"(?is)(area|bus)\s*:\s*(.*)")
_SAY_WHICH = "; to read the file as it is, say which heading is which under [columns.load] in the study"

Meaning = tuple[str, int]
"""What a column is for: "system", "area" or "bus", and which."""


class LoadColumns:
    """What the headers of a load table mean for one grid."""

    def __init__(self, grid: GridTables) -> None:
        self.grid = grid
        scopes = ("system", ("system",)), ("area", grid.areas), ("bus", grid.buses.name)
        self._headings = Headings((name, (scope, i)) for scope, names in scopes for i, name in enumerate(names))
        self._by_area = members(grid.buses.area)

    def meanings(self, header: str) -> list[Meaning]:
        found = self._headings.find(header, lambda meaning: True)
        if found or not (prefixed := _PREFIX.fullmatch(header)):
            return found
        return self._headings.find(prefixed[2], lambda meaning: meaning[0] == prefixed[1].lower())

    def is_known(self, header: str) -> bool:
        return is_duration(header) or bool(self.meanings(header))

    def shares(self, meaning: Meaning) -> tuple[Ints, Floats]:
        """The buses whose load a column gives, and each one's share of it; NaN if that cannot be told."""
        scope, i = meaning
        load_mw = self.grid.buses.load_mw
        buses = np.arange(len(load_mw)) if scope == "system" else self._by_area[i] if scope == "area" else np.array([i])
        if len(buses) == 1:
            return buses, np.ones(1)
        buses = buses[load_mw[buses] != 0]
        total_mw = load_mw[buses].sum()
        return buses, load_mw[buses] / (total_mw if abs(total_mw) > 1e-9 * np.abs(load_mw[buses]).sum() else np.nan)


def read_load(table: Table, columns: LoadColumns, faults: Faults) -> tuple[Load | None, PeriodOrder | None]:
    checks, header = Checks(table, faults), table.header
    if not len(checks) or not header:
        checks.refuse_header("the table has no periods")
        return None, None
    labels = find_labels(header, columns.is_known)
    durations = [j for j, cell in enumerate(header) if is_duration(cell)]
    series = [j for j in range(len(header)) if not labels.holds(j) and j not in durations[:1]]
    reader = NumberReader(table, dict.fromkeys(series, "mw") | dict.fromkeys(durations, "h"))
    duration_h = checks.read_numbers(reader, durations[0], DURATION) if durations else None
    heading, label, years = read_labels(checks, labels, duration_h)
    timeline = read_years(checks, heading, label, duration_h, years)
    known = columns.grid.bus_index is not None
    meanings = {j: _meaning(checks, columns, header[j]) if known else ("system", 0) for j in series}
    found = {j: meaning for j, meaning in meanings.items() if meaning is not None}
    series_mw = np.empty((len(checks), len(found)))
    # In the order of their meanings, so that sums do not depend on the order of columns.
    found = dict(sorted(found.items(), key=lambda item: item[1]))
    for k, j in enumerate(found):
        series_mw[:, k] = checks.read_numbers(reader, j, LOAD)[slice(None) if timeline is None else timeline.order]
    if not series:
        cause = "after the period's label, the table needs a column system, or one for each area or bus"
        checks.refuse_header(cause)
    if not (series and known) or np.isnan(columns.grid.buses.load_mw).any():
        return None, timeline
    column, share = _spread(checks, columns, found, series_mw, complete=len(found) == len(series))
    return (None if timeline is None else assemble(timeline, series_mw, column, share)), timeline


def assemble(timeline: PeriodOrder, series_mw: Floats, column: Ints, share: Floats) -> Load:
    times = timeline.timestamp, timeline.timezone, timeline.day, timeline.duration_h
    return Load(timeline.label, *times, series_mw, column, share, timeline.years)


def _meaning(checks: Checks, columns: LoadColumns, header: str) -> Meaning | None:
    meanings, grid = columns.meanings(header), columns.grid
    spreads = [columns.shares(meaning) for meaning in meanings] if len(meanings) > 1 else []
    if meanings and all(np.array_equal(buses, spreads[0][0]) for buses, _ in spreads):
        return meanings[0]
    if meanings:
        names = {"area": grid.areas, "bus": grid.buses.name}
        ways = " or ".join(quoted(f"{scope}:{names[scope][i]}") for scope, i in meanings if scope in names)
        cause = f"this could mean more than one area or bus; write {ways}"
    elif is_duration(header):
        cause = "there are two columns for duration_h"
    elif plain(header) in TIME_PARTS:
        cause = "label the period in one column, as 2024-01-31 13:00; by date and hour; or by year, month, day and hour"
        cause += _SAY_WHICH
    else:
        shown = len(checks.faults.errors) < MOST_PER_FILE
        hint = suggestion(header, ["system", DURATION.name, *grid.areas, *grid.buses.name]) if shown else ""
        hint = hint or ("" if checks.table.renamed else _SAY_WHICH)
        cause = f"this is not system, duration_h, an area or a bus{hint}" if header else "a column has no heading"
    checks.refuse_header(cause, header)
    return None


def _other_unit(highest_mw: float, base_mw: float) -> str | None:
    """What a series seems to be in, if not in MW."""
    if 0 < highest_mw <= 1.5 and base_mw > 10:
        return "per unit"
    if 99 < highest_mw <= 100 and base_mw > 200:
        return "in percent"
    return "in GW" if 0 < highest_mw < base_mw / 100 else None


def _spread(
    checks: Checks, columns: LoadColumns, meanings: dict[int, Meaning], series_mw: Floats, complete: bool
) -> tuple[Ints, Floats]:
    """Each bus's column and its share of it. Every bus with load needs one column, and none may have two."""
    grid_buses = columns.grid.buses
    column, share = np.full(len(grid_buses.name), -1), np.zeros(len(grid_buses.name))
    headers = [checks.table.header[j] for j in meanings]
    lowest_mw, highest_mw = series_mw.min(axis=0), series_mw.max(axis=0)
    for k, meaning in enumerate(meanings.values()):
        buses, shares = columns.shares(meaning)
        base_mw, cause = grid_buses.load_mw[buses].sum(), None
        if len(twice := buses[column[buses] >= 0]):
            other = headers[column[twice[0]]]
            cause = f"this and the column {quoted(other)} both give the load of bus {quoted(grid_buses.name[twice[0]])}"
        elif not len(buses) or np.isnan(shares).any():
            shares = np.zeros(len(buses))
            if lowest_mw[k] < 0 or highest_mw[k] > 0:
                cause = "buses share this load by their load_mw, and theirs sum to 0"
        elif len(buses) > 1 and base_mw < 0 < highest_mw[k]:
            cause = f"buses share this load by their load_mw, and theirs sum to {base_mw:g}"
        elif unit := _other_unit(highest_mw[k], base_mw):
            hint = f"the load peaks at {highest_mw[k]:g} MW where load_mw gives {base_mw:g} MW; is it {unit}?"
            checks.warn_of_header(hint, headers[k])
        if cause:
            checks.refuse_header(cause, headers[k])
        column[buses], share[buses] = k, shares
    if complete and len(left := np.flatnonzero((column < 0) & (grid_buses.load_mw != 0))):
        names = listed([grid_buses.name[b] for b in left])
        checks.refuse_header(f"no column gives the load of these buses, or of their areas: {names}")
    return column.clip(min=0), share
