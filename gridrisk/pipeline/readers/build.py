"""Builds a case from the tables of any source, and gathers every fault on the way."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gridrisk.pipeline.case.model import Case, Load
from gridrisk.pipeline.errors import Fault
from gridrisk.pipeline.files import refusal
from gridrisk.pipeline.readers.cells.table import Table
from gridrisk.pipeline.readers.faults import Faults, in_reading_order
from gridrisk.pipeline.readers.matpower.changes import read_load_changes
from gridrisk.pipeline.readers.published.headings import unlisted_series
from gridrisk.pipeline.readers.published.long import long_or_wide, widened
from gridrisk.pipeline.readers.published.periods import with_iso_times
from gridrisk.pipeline.readers.source import Source
from gridrisk.pipeline.readers.tables.calendar import read_calendar
from gridrisk.pipeline.readers.tables.grid import GridTables, read_grid
from gridrisk.pipeline.readers.tables.groups import read_common_modes, read_interfaces
from gridrisk.pipeline.readers.tables.labels import series_score
from gridrisk.pipeline.readers.tables.lists import read_contingencies, read_priorities
from gridrisk.pipeline.readers.tables.load import LoadColumns, read_load
from gridrisk.pipeline.readers.tables.outages import read_states
from gridrisk.pipeline.readers.tables.profiles import ProfileColumns, Profiles, read_profiles, with_capacities
from gridrisk.pipeline.readers.tables.rows import Rows, header_score
from gridrisk.pipeline.readers.tables.schema import PER_100_KM, RATE, TABLES
from gridrisk.pipeline.readers.tables.stores import read_stores, store_names
from gridrisk.pipeline.readers.tables.timeline import PeriodOrder
from gridrisk.pipeline.readers.tables.varying import OutageProfiles
from gridrisk.pipeline.readers.tables.years import weighted

NOTHING_FAILS = "nothing in the case can fail; give components outage data, or add a table outage_classes"
_NEEDED = ("buses", "generators")


def build_case(source: Source, load_changes: str | None, faults: Faults) -> Case:
    """Check a source's tables and build the case. `load_changes` is a MATPOWER change table that gives the load."""
    rows = {name: _rows(source, name, faults) for name, columns in TABLES.items() if columns}
    grid = read_grid(rows["buses"], rows["generators"], rows["branches"], source.out_of_service)
    with faults.gathering():
        if source.contingencies_in and grid.component_index:
            source.tables["contingencies"] = source.contingencies_in(grid).found
            rows["contingencies"] = _rows(source, "contingencies", faults)
    if source.length_warning and rows["outage_classes"].given(PER_100_KM).any():
        faults.warnings.append(source.length_warning)
    load, timeline = _load(source, load_changes, grid, faults)
    has_load = bool(load_changes or "load" in source.tables)
    if len(rows["calendar"]) and not has_load:
        cause = "a calendar needs a load table, whose periods it refers to"
        faults.errors.append(Fault(cause, rows["calendar"].table.file))
    if source.time_zone and "load" not in source.tables:
        faults.warnings.append(
            Fault("the case has no load table with times, so this has no effect", key="load.time_zone")
        )
    years = weighted(rows["weather_years"], timeline.years if timeline else None) if timeline or not has_load else None
    store_name = store_names(rows["stores"], grid)
    columns = ProfileColumns(grid, store_name, rows["interfaces"].text["interface"])
    profiles, calendar = Profiles(), None
    with faults.gathering():
        if "profiles" in source.tables:
            table = _series(source, "profiles", columns.is_known)
            if not has_load:
                raise refusal("profiles need a load table, whose periods they refer to", table.file)
            if grid.component_index is not None:
                profiles = read_profiles(table, columns, timeline, faults)
            del table  # its file is as large as the profiles
    with faults.gathering():
        calendar = read_calendar(rows["calendar"], grid, timeline)
    planned = calendar.component if calendar else np.zeros(0, np.int64)
    calendar = with_capacities(calendar, profiles, grid)
    profiled = np.setdiff1d(calendar.component if calendar else [], planned).astype(np.int64)
    components = grid.generators.name + grid.branches.name
    by_period = OutageProfiles(profiles, components + store_name, timeline)
    highest, highest_of_stores = np.split(by_period.highest, [len(components)])
    stores = read_stores(rows["stores"], grid, profiles, highest_of_stores)
    common_modes = read_common_modes(rows["common_modes"], grid, store_name)
    interfaces = read_interfaces(rows["interfaces"], grid, profiles)
    priorities = read_priorities(rows["priorities"], grid)
    contingencies = read_contingencies(rows["contingencies"], grid)
    listed = rows["capacity_states"], rows["outage_classes"]
    states = read_states(grid, rows["generators"], rows["branches"], *listed, highest, profiled)
    faults.raise_errors()
    assert states is not None
    if not (states.outage_probability.any() or common_modes or (stores and stores.outage_rate.any())):
        faults.warnings.append(Fault(NOTHING_FAILS, source.path))
    outages = by_period.outages(np.r_[states.mttr_h, stores.mttr_h if stores else []])
    parts = grid.areas, grid.buses, grid.generators, grid.branches, states, load and replace(load, years=years)
    repeats = {
        one for one in faults.warnings if one.cause in source.said_already and str(one.file).startswith(source.path)
    }
    warnings = in_reading_order([warning for warning in faults.warnings if warning not in repeats])
    case = Case(*parts, calendar, priorities, contingencies, warnings, stores, outages, common_modes, interfaces)
    rate = np.r_[rows["generators"].number[RATE], rows["branches"].number[RATE]]
    is_firm = (rate == 0) & (states.outage_probability == 0) & np.isnan(states.mttr_h) & np.isnan(highest)
    return replace(case, stated_firm=tuple(components[c] for c in np.flatnonzero(is_firm)))


def _rows(source: Source, name: str, faults: Faults) -> Rows:
    """A table's checked rows; none if it is absent or unreadable, so that the others can still be checked."""
    columns = TABLES[name]
    if name in source.tables:
        with faults.gathering():
            rows = Rows(source.tables[name](header_score(columns)), columns, faults)
            if not len(rows):
                (rows.refuse_header if name in _NEEDED else rows.warn_of_header)(f"the table {name} has no rows")
            return rows
    elif name in _NEEDED:
        faults.errors.append(Fault(f"the case has no table {name}", source.path))
    empty = Rows(Table.of(source.path, np.zeros(0, np.int64), {c.name: [] for c in columns}), columns, faults)
    if name in source.tables or name in _NEEDED:
        empty.present = frozenset()
    return empty


def _series(source: Source, name: str, is_known: Callable[[str], bool]) -> Table:
    """The table of load or of profiles, with a row for each period and its times in a form that we read."""
    table = source.tables[name](long_or_wide(name, series_score(is_known)))
    table = replace(table, warnings=[*table.warnings, *unlisted_series(table, name, is_known)])
    return with_iso_times(widened(table, name, is_known), is_known, source.time_zone)


def _load(
    source: Source, changes: str | None, grid: GridTables, faults: Faults
) -> tuple[Load | None, PeriodOrder | None]:
    with faults.gathering():
        if changes is not None:
            return read_load_changes(changes, grid, source.shunt_mw, faults)
        if "load" in source.tables:
            columns = LoadColumns(grid)
            return read_load(_series(source, "load", columns.is_known), columns, faults)
    return None, None
