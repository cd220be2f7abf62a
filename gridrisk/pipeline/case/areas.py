"""A nodal case seen by its areas: one bus an area, with the branches between areas as ties."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from gridrisk.pipeline.arrays import Floats, Ints, gather, owners, starts
from gridrisk.pipeline.case.assets import following_merger
from gridrisk.pipeline.case.model import Branches, Buses, Calendar, CapacityStates, Case, Contingencies, Load
from gridrisk.pipeline.case.periods import Periods
from gridrisk.pipeline.errors import Fault


def by_areas(case: Case, periods: Periods) -> tuple[Case, Periods]:
    """Merge the buses of each area into one that has the area's name, so that bus `i` is area `i`.

    Generators and ties keep their names, outage data and calendar; branches within an area are dropped. Ties lose
    their impedances, which mean nothing without the rest of the grid. An area's load is net of its injections, and its
    VOLL is the mean over its demand. Where either loses something, the case gains a warning.
    """
    area, count, generators = case.buses.area, len(case.areas), len(case.generators.name)
    ties = np.flatnonzero(area[case.branches.from_bus] != area[case.branches.to_bus])
    kept = np.r_[np.arange(generators), generators + ties]
    number = np.full(len(case.component_names), -1)
    number[kept] = np.arange(len(kept))
    voll, mixed = _voll(case, periods)
    unknown = np.full(count, np.nan)
    load_mw = np.bincount(area, case.buses.load_mw, count).astype(np.float64)
    reduced = replace(
        case,
        buses=Buses(case.areas, np.arange(count), load_mw, voll, unknown, unknown, unknown),
        generators=replace(case.generators, bus=area[case.generators.bus]),
        branches=_ties(case.branches, ties, area),
        states=_states(case.states, kept),
        load=case.load and _load(case.load, area, count),
        calendar=case.calendar and _calendar(case.calendar, number),
        contingencies=case.contingencies and _contingencies(case.contingencies, number),
        warnings=case.warnings + _warnings(case, mixed, _netted(case, periods)) + _unlisted(case, number),
    )
    return following_merger(case, reduced), replace(
        periods, load=_load(periods.load, area, count), calendar=_calendar(periods.calendar, number)
    )


def _voll(case: Case, periods: Periods) -> tuple[Floats, Ints]:
    """Each area's VOLL, and the areas whose loads differ in it."""
    voll, mixed = np.ones(len(case.areas)), []
    for area in range(len(case.areas)):
        inside = case.buses.area == area
        loads = inside & (periods.bus_mean_mw > 0)
        values = case.buses.voll[loads if loads.any() else inside]
        if loads.any() and values.min() < values.max():
            voll[area] = np.average(values, weights=periods.bus_mean_mw[loads])
            mixed.append(area)
        elif len(values):
            # Not a mean: its rounding would rank areas that are meant to be equal.
            voll[area] = values.max()
    return voll, np.array(mixed, np.int64)


def _netted(case: Case, periods: Periods) -> Ints:
    """The areas that have both demand and injections in some period."""
    area, count = case.buses.area, len(case.areas)
    reverse = replace(periods, load=replace(periods.load, share=-periods.load.share))
    return np.flatnonzero(((periods.demand_mw(area, count) > 0) & (reverse.demand_mw(area, count) > 0)).any(axis=0))


def _warnings(case: Case, mixed: Ints, netted: Ints) -> tuple[Fault, ...]:
    causes = (
        (mixed, "VOLL differs between the buses of {}; by areas, each takes its mean, weighted by demand"),
        (netted, "there are negative loads in {}; by areas, they are netted from the demand that indices refer to"),
    )
    return tuple(
        Fault(cause.format(", ".join(f"area {case.areas[a]!r}" for a in areas)), key="resolution")
        for areas, cause in causes
        if len(areas)
    )


def _unlisted(case: Case, number: Ints) -> tuple[Fault, ...]:
    if case.contingencies is None or (number[case.contingencies.component] >= 0).all():
        return ()
    cause = "some contingencies name branches within an area; by areas, those outages do nothing"
    return (Fault(cause, key="resolution"),)


def _ties(branches: Branches, ties: Ints, area: Ints) -> Branches:
    unknown = np.full(len(ties), np.nan)
    names, ends = tuple(branches.name[k] for k in ties), (area[branches.from_bus[ties]], area[branches.to_bus[ties]])
    ratings_mw, tap = (branches.rating_mw[ties], branches.reverse_rating_mw[ties]), np.ones(len(ties))
    return Branches(names, *ends, *ratings_mw, unknown, tap, 0 * tap, resistance_pu=unknown, charging_pu=unknown)


def _states(states: CapacityStates, kept: Ints) -> CapacityStates:
    start, rows = gather(states.start, kept)
    return CapacityStates(start, states.fraction[rows], states.probability[rows], states.mttr_h[kept])


def _load(load: Load, area: Ints, count: int) -> Load:
    spread = sparse.csr_array((load.share, (load.column, area)), (load.series_mw.shape[1], count))
    series_mw = np.ascontiguousarray(load.series_mw @ spread)
    return replace(load, series_mw=series_mw, column=np.arange(count), share=np.ones(count))


def _calendar(calendar: Calendar, number: Ints) -> Calendar:
    """Epochs that differed only in dropped branches become one."""
    kept = number[calendar.component] >= 0
    if kept.all():
        return replace(calendar, component=number[calendar.component])
    factor, epoch = np.unique(calendar.factor[:, kept], axis=0, return_inverse=True)
    return Calendar(epoch[calendar.epoch], number[calendar.component[kept]], factor)


def _contingencies(listed: Contingencies, number: Ints) -> Contingencies:
    kept = number[listed.component] >= 0
    counts = np.bincount(owners(listed.start)[kept], minlength=len(listed.name))
    return Contingencies(listed.name, starts(counts), number[listed.component[kept]])
