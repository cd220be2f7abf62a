"""A problem with reinforcements built."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Literal

import numpy as np

from gridrisk.pipeline.arrays import Floats, starts
from gridrisk.pipeline.case.assets import numbers_among, renumbered
from gridrisk.pipeline.case.interfaces import appended
from gridrisk.pipeline.case.model import Branches, CapacityStates, Case, Generators
from gridrisk.pipeline.errors import Fault, InputError
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.spelling import quoted, suggestion
from gridrisk.pipeline.study.ranking import Reinforcement

Kind = Literal["generator", "branch", "new unit", "new line"]

_OUTAGE_KEYS = {"forced_outage_rate", "mttr_h"}
_KEYS: dict[Kind, set[str]] = {
    "generator": {"component"},
    "branch": {"component"},
    "new unit": {"bus", "cost_per_mwh", *_OUTAGE_KEYS},
    "new line": {"from_bus", "to_bus", "reactance_pu", *_OUTAGE_KEYS},
}


def kind_of(case: Case, name: str, part: Reinforcement) -> Kind:
    if part.bus is not None:
        return "new unit"
    if part.from_bus is not None or part.to_bus is not None:
        return "new line"
    return "generator" if (part.component or name) in case.generators.name else "branch"


def sizes_mw(case: Case) -> Floats:
    """By component. A branch's is that of its stronger direction; the other grows in proportion."""
    return np.r_[case.generators.capacity_mw, np.maximum(case.branches.rating_mw, case.branches.reverse_rating_mw)]


def faults_of(problem: Problem, name: str, part: Reinforcement, key: str) -> list[Fault]:
    return [Fault(cause, key=f"{key}.{name}") for cause in _causes(problem, name, part)]


def _causes(problem: Problem, name: str, part: Reinforcement) -> Iterator[str]:
    case, kind = problem.case, kind_of(problem.case, name, part)
    is_new, buses = kind in ("new unit", "new line"), case.buses.name
    for key in sorted(Reinforcement.model_fields.keys() - _KEYS[kind] - {"mw"}):
        if getattr(part, key) is not None:
            yield f"{key} does not apply to {f'a {kind}' if is_new else 'more of an existing component'}"
    if not is_new:
        names, wanted = case.component_names, part.component or name
        if wanted not in names:
            advice = suggestion(wanted, names) or "; a new unit needs `bus`, and a new line `from_bus` and `to_bus`"
            yield f"the case has no generator or branch {quoted(wanted)}{advice}"
        elif not 0 < (mw := sizes_mw(case)[names.index(wanted)]) < np.inf:
            yield f"{quoted(wanted)} has no {'limit to raise' if mw else 'capacity to enlarge; add a new one instead'}"
        return
    if name in case.asset_names:
        yield f"the case has a {quoted(name)} already; give the {kind} another name"
    for bus in (part.bus, part.from_bus, part.to_bus):
        if bus is not None and bus not in buses:
            yield f"the case has no bus {quoted(bus)}{suggestion(bus, buses)}"
    if kind == "new line" and len({part.from_bus, part.to_bus} - {None}) < 2:
        yield "a new line needs a from_bus and a to_bus that differ"
    if kind == "new line" and part.reactance_pu is None and problem.network in ("dc", "ac"):
        yield "a new line in a DC network needs reactance_pu"


def built(problem: Problem, parts: Mapping[str, Reinforcement]) -> Problem:
    """New units and lines come after the others of their kind. Raises InputError if a part does not fit the case."""
    faults = [fault for name, part in parts.items() for fault in faults_of(problem, name, part, "build")]
    faults += [Fault("this needs its size, mw", key=f"build.{name}") for name in parts if parts[name].mw is None]
    if faults:
        raise InputError(faults)
    case, calendar = problem.case, problem.periods.calendar
    for name in sorted(parts):
        is_new = kind_of(problem.case, name, parts[name]) in ("new unit", "new line")
        part = parts[name]
        if part.from_bus is not None and not problem.study.branches.outages:
            part = part.model_copy(update={"forced_outage_rate": None})
        case = _with_new(case, name, part) if is_new else _enlarged(case, name, part)
    number = numbers_among(problem.case.asset_names, case.asset_names)
    case = renumbered(case, number)
    if case.contingencies:
        case = replace(case, contingencies=replace(case.contingencies, component=number[case.contingencies.component]))
    periods = replace(problem.periods, calendar=replace(calendar, component=number[calendar.component]))
    return replace(problem, case=case, periods=periods)


def _enlarged(case: Case, name: str, part: Reinforcement) -> Case:
    component, generators, branches = case.component_names.index(part.component or name), case.generators, case.branches
    growth = np.ones(len(case.component_names))
    growth[component] += part.mw / sizes_mw(case)[component]
    of_units, of_branches = np.split(growth, [len(generators.name)])
    forth_mw, back_mw = branches.rating_mw * of_branches, branches.reverse_rating_mw * of_branches
    return replace(
        case,
        generators=replace(generators, capacity_mw=generators.capacity_mw * of_units),
        branches=replace(branches, rating_mw=forth_mw, reverse_rating_mw=back_mw),
    )


def _with_new(case: Case, name: str, part: Reinforcement) -> Case:
    buses, units = case.buses.name, case.generators
    if part.bus is not None:
        place, cost = len(units.name), np.nan if part.cost_per_mwh is None else part.cost_per_mwh
        columns = np.append(units.bus, buses.index(part.bus)), np.r_[units.capacity_mw, part.mw]
        more = np.append(units.cost_per_mwh, cost), np.append(units.voltage_pu, np.nan)
        case = replace(case, generators=Generators((*units.name, name), *columns, (*units.category, ""), *more))
    else:
        place = len(case.component_names)
        row = {"name": name, "from_bus": buses.index(part.from_bus), "to_bus": buses.index(part.to_bus)}
        row |= {"rating_mw": part.mw, "reverse_rating_mw": part.mw, "reactance_pu": part.reactance_pu or np.nan}
        row |= {"tap": 1.0, "shift_deg": 0.0, "resistance_pu": 0.0, "charging_pu": 0.0}
        case = replace(case, branches=replace(Branches(**appended(case.branches, row)), links=case.branches.links))
    states, rate = case.states, part.forced_outage_rate or 0.0
    first, count = states.start[place], 2 if rate else 1
    return replace(
        case,
        states=CapacityStates(
            starts(np.insert(np.diff(states.start), place, count)),
            np.insert(states.fraction, first, [1.0, 0.0][:count]),
            np.insert(states.probability, first, [1 - rate, rate][:count]),
            np.insert(states.mttr_h, place, part.mttr_h or np.nan),
        ),
    )
