"""A problem with reinforcements built."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Literal

import numpy as np

from gridrisk.pipeline.arrays import Floats
from gridrisk.pipeline.case.growth import with_branches, with_generators, with_larger_units
from gridrisk.pipeline.case.model import Case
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


def built(problem: Problem, parts: Mapping[str, Reinforcement]) -> Problem:
    """New units and lines come after the others of their kind, and can be enlarged as well.

    Raises InputError if a part does not fit the case.
    """
    faults = [Fault("this needs its size, mw", key=f"build.{name}") for name in parts if parts[name].mw is None]
    for name in sorted(parts, key=lambda name: (not is_new(parts[name]), name)):
        part, found = parts[name], faults_of(problem, name, parts[name], "build")
        faults += found
        if part.mw and not found:
            problem = (_with_new if is_new(part) else _enlarged)(problem, name, part, part.mw)
    if faults:
        raise InputError(faults)
    return problem


def _enlarged(problem: Problem, name: str, part: Reinforcement, mw: float) -> Problem:
    """A branch's weaker direction grows in proportion."""
    case, branches, component = problem.case, problem.case.branches, part.component or name
    if component in case.generators.name:
        return replace(problem, case=with_larger_units(case, [(component, mw)]))
    growth = np.ones(len(branches.name))
    growth[branches.name.index(component)] += mw / sizes_mw(problem)[case.component_names.index(component)]
    forth_mw, back_mw = branches.rating_mw * growth, branches.reverse_rating_mw * growth
    branches = replace(branches, rating_mw=forth_mw, reverse_rating_mw=back_mw)
    return replace(problem, case=replace(case, branches=branches))


def _with_new(problem: Problem, name: str, part: Reinforcement, mw: float) -> Problem:
    new = problem.case, problem.periods, (name,), outage_rate(problem, part), part.mttr_h or np.nan
    if part.bus is not None:
        cost = np.nan if part.cost_per_mwh is None else part.cost_per_mwh
        case, periods = with_generators(*new, bus=site(problem, part.bus), capacity_mw=mw, cost_per_mwh=cost)
    else:
        rating_mw = mw * problem.study.branches.rating_scale
        case, periods = with_branches(
            *new,
            from_bus=site(problem, part.from_bus),
            to_bus=site(problem, part.to_bus),
            rating_mw=rating_mw,
            reverse_rating_mw=rating_mw,
            reactance_pu=part.reactance_pu or np.nan,
            resistance_pu=0.0,
            charging_pu=0.0,
        )
    return replace(problem, case=case, periods=periods)
