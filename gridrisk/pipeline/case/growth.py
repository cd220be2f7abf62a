"""A case with larger units, or more generators or branches. New rows come after the others of their kind."""

from collections.abc import Iterable
from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np

from gridrisk.pipeline.arrays import Names, starts
from gridrisk.pipeline.case.assets import renumbered
from gridrisk.pipeline.case.model import Branches, CapacityStates, Case, Generators
from gridrisk.pipeline.case.periods import Periods

_Table = TypeVar("_Table", Generators, Branches)


def with_larger_units(case: Case, added_mw: Iterable[tuple[str, float]]) -> Case:
    """A name may come several times. One that is not a generator's is passed over."""
    units, capacity_mw = case.generators, case.generators.capacity_mw.copy()
    for name, mw in added_mw:
        if name in units.name:
            capacity_mw[units.name.index(name)] += mw
    return replace(case, generators=replace(units, capacity_mw=capacity_mw))


def with_generators(
    case: Case, periods: Periods, names: Names, outage_rate: float = 0.0, mttr_h: float = np.nan, **columns: Any
) -> tuple[Case, Periods]:
    generators = _longer(case.generators, names, **columns)
    case, periods = _with_states(case, periods, len(case.generators.name), len(names), outage_rate, mttr_h)
    return replace(case, generators=generators), periods


def with_branches(
    case: Case, periods: Periods, names: Names, outage_rate: float = 0.0, mttr_h: float = np.nan, **columns: Any
) -> tuple[Case, Periods]:
    branches = _longer(case.branches, names, tap=1.0, shift_deg=0.0, **columns)
    case, periods = _with_states(case, periods, len(case.component_names), len(names), outage_rate, mttr_h)
    return replace(case, branches=branches), periods


def _longer(table: _Table, names: Names, **columns: Any) -> _Table:
    """A column has one figure for all the new rows, or one for each. One that is not given is NaN, or empty text."""
    grown: dict[str, Any] = {"name": table.name + names}
    fixed = ("name", "links", "category") if isinstance(table, Branches) else ("name",)
    for key in (field.name for field in fields(table) if field.name not in fixed):
        old = getattr(table, key)
        new = ("",) * len(names) if isinstance(old, tuple) else np.broadcast_to(columns.pop(key, np.nan), len(names))
        grown[key] = old + new if isinstance(old, tuple) else np.r_[old, new]
    assert not columns, f"there is no column {next(iter(columns))}"
    return replace(table, **grown)


def _with_states(
    case: Case, periods: Periods, place: int, count: int, outage_rate: float, mttr_h: float
) -> tuple[Case, Periods]:
    """Make room for `count` components before number `place`."""
    states, each = case.states, 2 if outage_rate else 1
    first, number = states.start[place], np.arange(len(case.asset_names))
    number[place:] += count
    listed = case.contingencies
    return replace(
        renumbered(case, number),
        contingencies=listed and replace(listed, component=number[listed.component]),
        states=CapacityStates(
            starts(np.insert(np.diff(states.start), place, [each] * count)),
            np.insert(states.fraction, first, [1.0, 0.0][:each] * count),
            np.insert(states.probability, first, [1 - outage_rate, outage_rate][:each] * count),
            np.insert(states.mttr_h, place, [mttr_h] * count),
        ),
    ), replace(periods, calendar=replace(periods.calendar, component=number[periods.calendar.component]))
