"""What a case has by period, as the tables of load, profiles and weather years."""

import numpy as np

from gridrisk.pipeline.arrays import Bools, Names, owners
from gridrisk.pipeline.case.chronology import Series, steps_of
from gridrisk.pipeline.case.model import Case, Load
from gridrisk.pipeline.readers.cells.table import Table
from gridrisk.pipeline.readers.faults import Faults
from gridrisk.pipeline.readers.source import Columns
from gridrisk.pipeline.readers.tables.grid import nominal_mw
from gridrisk.pipeline.readers.tables.labels import WEATHER_YEAR, zone_heading
from gridrisk.pipeline.readers.tables.rows import Checks
from gridrisk.pipeline.readers.tables.schema import DURATION, FAILURE, RATE, REPAIR
from gridrisk.pipeline.readers.tables.timeline import read_timeline
from gridrisk.pipeline.readers.tables.varying import first_periods


def timed_tables(case: Case) -> dict[str, Columns]:
    load = case.load
    if load is None:
        return {}
    labels: Columns = {_heading(load): load.label}
    tables: dict[str, Columns] = {}
    if years := load.years:
        labels = {WEATHER_YEAR: [years.name[y] for y in owners(years.start).tolist()], **labels}
        tables["weather_years"] = {WEATHER_YEAR: years.name, "weight": years.probability}
    tables["load"] = labels | {DURATION.name: load.duration_h} | _loads(case, load)
    profiles = _capacities(case) | _outages(case, load)
    if case.stores:
        profiles |= _varying(case.stores.name, case.stores.series)
    if limits := case.interfaces:
        profiles |= _varying(limits.name, {"limit_mw": limits.limit_mw, "reverse_limit_mw": limits.reverse_limit_mw})
    return tables | ({"profiles": labels | profiles} if profiles else {})


def _heading(load: Load) -> str:
    """The labels stay as they were written, so the heading must say their zone, and whether they end a period."""
    if load.timestamp is None:
        return "period"
    zone = load.timezone or ""
    named = zone_heading("", zone)
    zones = (named, "") if "/" in zone else ("", named)
    count = load.years.start[1] if load.years else len(load.label)
    for heading in (f"{word}{zone}" for zone in zones for word in ("time", "time ending")):
        checks = Checks(Table.of("", np.arange(count), {}), Faults())
        read = read_timeline(checks, heading, list(load.label[:count]), load.duration_h[:count])
        if read is None or read.timestamp is None or (read.timezone is None) != (not zone):
            continue
        if np.array_equal(read.timestamp, load.timestamp[:count]) and np.array_equal(read.day, load.day[:count]):
            return heading
    return "time"


def _loads(case: Case, load: Load) -> Columns:
    """A column for the system or an area where its buses share it by their base loads, and else one for each bus."""
    buses, columns = case.buses, Columns()
    in_area = np.bincount(buses.area)
    covered = np.zeros(len(buses.name), np.bool_)
    for k, series_mw in enumerate(load.series_mw.T):
        mine = (load.column == k) & (load.share != 0)
        own = np.flatnonzero(mine)
        area = buses.area[own[0]] if len(own) else -1
        if len(own) == 1 and load.share[own[0]] == 1 and in_area[area] > 1:
            columns[f"bus:{buses.name[own[0]]}"] = series_mw
        elif len(own) and _is_shared(case, load, mine, buses.area == area):
            columns[f"area:{case.areas[area]}"] = series_mw
        elif len(own) and _is_shared(case, load, mine, np.ones_like(mine)):
            columns["system"] = series_mw
        else:
            columns |= {f"bus:{buses.name[b]}": series_mw * load.share[b] for b in own}
        covered |= mine
    idle = np.flatnonzero(~covered & (buses.load_mw != 0))
    columns |= {f"bus:{buses.name[b]}": np.zeros(len(load.label)) for b in idle}
    return columns or {"system": load.series_mw[:, 0]}


def _is_shared(case: Case, load: Load, mine: Bools, scope: Bools) -> bool:
    if scope.sum() == 1:
        return bool((mine == scope).all() and load.share[scope] == 1)
    base_mw = case.buses.load_mw * scope
    same_buses = (mine == (base_mw != 0)).all()
    return bool(same_buses and np.allclose(load.share[mine] * base_mw.sum(), base_mw[mine], rtol=1e-13, atol=0))


def _capacities(case: Case) -> Columns:
    """In MW where that loses no digit."""
    columns, calendar, names = Columns(), case.calendar, case.component_names
    if calendar is None:
        return columns
    full_mw = nominal_mw(case.generators, case.branches)
    for component, factor in zip(calendar.component.tolist(), calendar.factor.T, strict=True):
        figure, values = "capacity_pu", factor
        if 0 < full_mw[component] < np.inf:
            in_mw = np.round(factor * full_mw[component], 9)
            if (in_mw / full_mw[component] == factor).all():
                figure, values = "capacity_mw" if component < len(case.generators.name) else "rating_mw", in_mw
        columns[f"{names[component]}:{figure}"] = values[calendar.epoch]
    return columns


def _outages(case: Case, load: Load) -> Columns:
    """As rates where those give the same steps between states."""
    columns, outages, names = Columns(), case.varying_outages, case.asset_names
    if outages is None:
        return columns
    mttr_h = np.r_[case.states.mttr_h, case.stores.mttr_h if case.stores else []][outages.asset]
    steps = steps_of(outages.probability, mttr_h, load.duration_h, first_periods(len(load.label), load.years))
    same = np.isclose(steps, (outages.failure, outages.repair), rtol=1e-13, atol=0, equal_nan=True)
    for i, asset in enumerate(outages.asset.tolist()):
        by_steps = {FAILURE: outages.failure, REPAIR: outages.repair}
        tables = {RATE: outages.probability} if same[..., i].all() else by_steps
        columns |= {f"{names[asset]}:{figure}": table[:, i] for figure, table in tables.items()}
    return columns


def _varying(names: Names, series: dict[str, Series]) -> Columns:
    return {
        f"{names[thing]}:{figure}": one.by_period[:, i]
        for figure, one in series.items()
        for i, thing in enumerate(one.varying.tolist())
    }
