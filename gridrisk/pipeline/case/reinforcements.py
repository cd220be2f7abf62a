"""From the reinforcements that a study names to a change of its case, with all that is wrong with them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Literal

import numpy as np

from gridrisk.pipeline.arrays import Floats
from gridrisk.pipeline.case.changes import Change, NewBranch, NewUnit
from gridrisk.pipeline.case.model import Case
from gridrisk.pipeline.errors import Fault, InputError
from gridrisk.pipeline.spelling import quoted, suggestion
from gridrisk.pipeline.study.ranking import Reinforcement

if TYPE_CHECKING:
    from gridrisk.pipeline.problem import Problem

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


def is_new(part: Reinforcement) -> bool:
    return (part.bus, part.from_bus, part.to_bus) != (None, None, None)


def sizes_mw(problem: Problem) -> Floats:
    """By component, as a reinforcement's size is meant: a branch's is its stronger rating before `rating_scale`."""
    case = problem.case
    return np.r_[case.generators.capacity_mw, case.branches.size_mw / problem.study.branches.rating_scale]


def outage_rate(problem: Problem, part: Reinforcement) -> float:
    """Of a new unit or line, in this study."""
    return (part.forced_outage_rate or 0.0) * (part.from_bus is None or problem.study.branches.outages)


def site(problem: Problem, bus: str | None) -> int:
    """The number of a bus; where buses are merged, of its area."""
    return problem.case.buses.name.index(problem.merged_buses.get(bus or "", bus))


def faults_of(problem: Problem, name: str, part: Reinforcement, key: str) -> list[Fault]:
    return [Fault(cause, key=f"{key}.{name}") for cause in _causes(problem, name, part)]


def _causes(problem: Problem, name: str, part: Reinforcement) -> Iterator[str]:
    case, kind = problem.case, kind_of(problem.case, name, part)
    for key in sorted(Reinforcement.model_fields.keys() - _KEYS[kind] - {"mw"}):
        if getattr(part, key) is not None:
            yield f"{key} does not apply to {f'a {kind}' if is_new(part) else 'more of an existing component'}"
    if not is_new(part):
        names, wanted = case.component_names, part.component or name
        if wanted not in names:
            advice = suggestion(wanted, names) or "; a new unit needs `bus`, and a new line `from_bus` and `to_bus`"
            between = " between areas" * bool(problem.merged_buses)
            yield f"the case has no generator or branch{between} {quoted(wanted)}{advice}"
        elif not 0 < (mw := case.size_mw[names.index(wanted)]) < np.inf:
            yield f"{quoted(wanted)} has no {'limit to raise' if mw else 'capacity to enlarge; add a new one instead'}"
        return
    if name in case.asset_names:
        yield f"the case has a {quoted(name)} already; give the {kind} another name"
    if part.mttr_h is not None and part.forced_outage_rate is None:
        yield "mttr_h needs forced_outage_rate, without which it never fails"
    yield from _site_causes(problem, [bus for bus in (part.bus, part.from_bus, part.to_bus) if bus is not None])
    if kind == "new unit" and problem.network == "ac":
        yield "an AC network needs a unit's voltage_pu, so add this one to the generators table instead"
    if kind == "new line":
        ends = {problem.merged_buses.get(bus, bus) for bus in (part.from_bus, part.to_bus) if bus is not None}
        if len(ends) < 2:
            differ = "in different areas" if problem.merged_buses else "that differ"
            yield f"a new line needs a from_bus and a to_bus {differ}"
        if part.reactance_pu is None and problem.network in ("dc", "ac"):
            yield f"a new line in {'a DC' if problem.network == 'dc' else 'an AC'} network needs reactance_pu"


def _site_causes(problem: Problem, buses: list[str]) -> Iterator[str]:
    known = [*problem.merged_buses, *problem.case.buses.name]
    for bus in buses:
        if bus not in known:
            yield f"the case has no bus {quoted(bus)}{suggestion(bus, known)}"
        elif bus in problem.case.areas and (area := problem.merged_buses.get(bus, bus)) != bus:
            yield f"{quoted(bus)} is both an area and a bus of area {quoted(area)}; name another bus"


def change_of(problem: Problem, parts: Mapping[str, Reinforcement]) -> Change:
    """Of reinforcements that have sizes and no faults, in the order of their names."""
    units, branches, added_mw = [], [], []
    for name, part in sorted(parts.items()):
        kind, rate, mw = kind_of(problem.case, name, part), outage_rate(problem, part), part.mw or 0.0
        rating_mw = mw * problem.study.branches.rating_scale
        if kind == "new unit":
            units.append(NewUnit(name, site(problem, part.bus), mw, part.cost_per_mwh, rate, part.mttr_h))
        elif kind == "new line":
            ends = site(problem, part.from_bus), site(problem, part.to_bus)
            branches.append(
                NewBranch(name, *ends, rating_mw, rating_mw, part.reactance_pu, 0.0, 0.0, rate, part.mttr_h)
            )
        else:
            added_mw.append((part.component or name, mw if kind == "generator" else rating_mw))
    return Change(tuple(units), tuple(branches), tuple(added_mw))


def built(problem: Problem, parts: Mapping[str, Reinforcement]) -> Problem:
    """New units and lines come first, so that they can be enlarged too. Raises InputError if a part does not fit."""
    faults = [Fault("this needs its size, mw", key=f"build.{name}") for name in parts if parts[name].mw is None]
    for new in (True, False):
        found = {name: faults_of(problem, name, part, "build") for name, part in parts.items() if is_new(part) == new}
        faults += [fault for name in sorted(found) for fault in found[name]]
        sound = {name: parts[name] for name in found if parts[name].mw and not found[name]}
        problem = problem.changed(change_of(problem, sound))
    if faults:
        raise InputError(faults)
    return problem
