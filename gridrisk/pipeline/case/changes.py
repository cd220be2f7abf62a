"""The one way to change a system: build, enlarge, retire, and scale or add load.

`[build]`, a ranking's plans and the variants behind a capacity credit are all a `Change`.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np

from gridrisk.pipeline.arrays import Bools, Names, starts
from gridrisk.pipeline.case.assets import numbers_among, only_stores, renumbered
from gridrisk.pipeline.case.model import Branches, Calendar, CapacityStates, Case, Generators
from gridrisk.pipeline.case.periods import Periods, split_columns

_Table = TypeVar("_Table", Generators, Branches)


@dataclass(frozen=True)
class NewUnit:
    name: str
    bus: int
    capacity_mw: float
    cost_per_mwh: float | None = None
    outage_rate: float = 0.0
    mttr_h: float | None = None


@dataclass(frozen=True)
class NewBranch:
    name: str
    from_bus: int
    to_bus: int
    rating_mw: float
    reverse_rating_mw: float
    reactance_pu: float | None = None
    resistance_pu: float | None = None
    charging_pu: float | None = None
    outage_rate: float = 0.0
    mttr_h: float | None = None


@dataclass(frozen=True)
class Change:
    """Made in the order of its fields. Whatever it leaves keeps its name, and so its outage history in a simulation."""

    units: tuple[NewUnit, ...] = ()  # numbered after the other generators
    branches: tuple[NewBranch, ...] = ()
    added_mw: tuple[tuple[str, float], ...] = ()  # to a unit's capacity, or to a branch's stronger rating
    retired: Names = ()  # generators, branches and stores
    load_scale: float = 1.0
    load_mw: float = 0.0  # the same in every period, whatever the forecast's error; spread as the mean demand was
    area: int | None = None  # the only one whose load changes


def changed(case: Case, periods: Periods, change: Change) -> tuple[Case, Periods]:
    if change.units:
        case, periods = _with_states(case, periods, len(case.generators.name), change.units)
        case = replace(case, generators=_longer(case.generators, change.units, category="", label=""))
    if change.branches:
        case, periods = _with_states(case, periods, len(case.component_names), change.branches)
        case = replace(case, branches=_longer(case.branches, change.branches, tap=1.0, shift_deg=0.0, label=""))
    case = enlarged(case, change.added_mw)
    if change.retired:
        case, periods = _without(case, periods, change.retired)
    if change.load_scale != 1 or change.load_mw:
        periods = _with_load(periods, changing_buses(case, change.area), change.load_scale, change.load_mw)
    return case, periods


def enlarged(case: Case, added_mw: Iterable[tuple[str, float]]) -> Case:
    """A branch's weaker direction grows in proportion."""
    for name, mw in added_mw:
        units, branches = case.generators, case.branches
        if name in units.name:
            capacity_mw = units.capacity_mw.copy()
            capacity_mw[units.name.index(name)] += mw
            case = replace(case, generators=replace(units, capacity_mw=capacity_mw))
        else:
            growth, k = np.ones(len(branches.name)), branches.name.index(name)
            growth[k] += mw / branches.size_mw[k]
            forth_mw, back_mw = branches.rating_mw * growth, branches.reverse_rating_mw * growth
            case = replace(case, branches=replace(branches, rating_mw=forth_mw, reverse_rating_mw=back_mw))
    return case


def changing_buses(case: Case, area: int | None) -> Bools:
    return np.full(len(case.buses.name), True) if area is None else case.buses.area == area


def _longer(table: _Table, rows: Sequence[NewUnit | NewBranch], **defaults: Any) -> _Table:
    """A column that neither the rows nor `defaults` have is NaN."""
    grown: dict[str, Any] = {}
    old: Any
    new: list[Any]
    for key in (field.name for field in fields(table)):
        if isinstance(table, Generators) or key not in ("links", "category"):
            old = getattr(table, key)
            new = [getattr(row, key, defaults.get(key)) for row in rows]
            grown[key] = (*old, *new) if isinstance(old, tuple) else np.r_[old, np.array(new, old.dtype)]
    return replace(table, **grown)


def _with_states(case: Case, periods: Periods, place: int, rows: Sequence[NewUnit | NewBranch]) -> tuple[Case, Periods]:
    """Number the new components from `place` on, and give them their capacity states."""
    states, listed, number = case.states, case.contingencies, np.arange(len(case.asset_names))
    number[place:] += len(rows)
    rate = np.array([row.outage_rate for row in rows])
    probability = np.column_stack([1 - rate, rate])
    kept, first = probability > 0, states.start[place]
    states = CapacityStates(
        starts(np.insert(np.diff(states.start), place, kept.sum(axis=1))),
        np.insert(states.fraction, first, (kept * [1.0, 0.0])[kept]),
        np.insert(states.probability, first, probability[kept]),
        np.insert(states.mttr_h, place, np.array([row.mttr_h for row in rows], float)),
    )
    listed = listed and replace(listed, component=number[listed.component])
    calendar = replace(periods.calendar, component=number[periods.calendar.component])
    return replace(renumbered(case, number), contingencies=listed, states=states), replace(periods, calendar=calendar)


def _without(case: Case, periods: Periods, names: Names) -> tuple[Case, Periods]:
    """A component keeps its number, and is out of service in every period. A store is gone."""
    calendar, asset, components = periods.calendar, numbers_among(names, case.asset_names), len(case.component_names)
    assert (asset >= 0).all(), f"the case lacks some of {names}"
    planned = np.union1d(calendar.component, asset[asset < components])
    factor = np.ones((len(calendar.factor), len(planned)))
    factor[:, np.searchsorted(planned, calendar.component)] = calendar.factor
    factor[:, np.isin(planned, asset)] = 0.0
    stores = np.setdiff1d(np.arange(components, len(case.asset_names)), asset) - components
    return only_stores(case, stores), replace(periods, calendar=Calendar(calendar.epoch, planned, factor))


def _with_load(periods: Periods, changes: Bools, scale: float, constant_mw: float) -> Periods:
    demand_mw = periods.bus_mean_mw * changes
    periods, bus = split_columns(periods, changes)
    if constant_mw:
        added_mw = constant_mw * (demand_mw / demand_mw.sum())[bus] / periods.load.share[bus]
        periods = replace(periods, constant_mw=added_mw + (0.0 if periods.constant_mw is None else periods.constant_mw))
    series_mw = periods.load.series_mw * np.where(changes[bus], scale, 1.0)
    return replace(periods, load=replace(periods.load, series_mw=series_mw))
