"""What the method cannot treat, and the branches that a study names."""

from difflib import get_close_matches

import numpy as np

from gridrisk.pipeline.arrays import Bools, Ints, Names
from gridrisk.pipeline.errors import Fault
from gridrisk.pipeline.problem import Problem

_INSTEAD = 'use method = "monte-carlo"'


def faults(problem: Problem) -> list[Fault]:
    study, case, periods = problem.study, problem.case, problem.periods
    found = []
    if problem.network not in ("dc", "ac"):
        cause = f'probabilistic flow needs "dc" or "ac", and so branch reactances, but this is "{problem.network}"'
        found.append(Fault(cause, key="network"))
    if study.sharing != "share" and len(case.areas) > 1:
        cause = f'probabilistic flow shares every shortage between all areas; set sharing = "share", or {_INSTEAD}'
        found.append(Fault(cause, key="sharing"))
    if len(np.unique(case.buses.voll[periods.bus_peak_mw > 0])) > 1:
        cause = f"probabilistic flow values all load alike, but buses differ in voll; give them one, or {_INSTEAD}"
        found.append(Fault(cause, study.case))
    if (periods.calendar.factor != 1).any():
        cause = f"probabilistic flow needs capacities that are the same in every period, not a calendar; {_INSTEAD}"
        found.append(Fault(cause, study.case))
    if problem.network == "ac":
        found += _ac_faults(problem)
    return found + _name_faults(problem, "monitored") + _name_faults(problem, "outage_branches")


def _ac_faults(problem: Problem) -> list[Fault]:
    buses, generators, branches = problem.case.buses, problem.case.generators, problem.case.branches
    needs = (
        ("resistance_pu", "branch", branches.name, np.isnan(branches.resistance_pu)),
        ("load_mvar", "bus", buses.name, np.isnan(buses.load_mvar) & (buses.load_mw > 0)),
        ("voltage_pu above 0", "generator", generators.name, ~(generators.voltage_pu > 0)),
    )
    return [
        Fault(
            f'network = "ac" needs {column}, which is missing for {kind} {some(names, lacks)}; '
            'give it, or set network = "dc"',
            problem.study.case,
        )
        for column, kind, names, lacks in needs
        if lacks.any()
    ]


def _name_faults(problem: Problem, key: str) -> list[Fault]:
    known = problem.case.branches.name
    lookup, found = set(known), []
    for name in getattr(problem.study.probabilistic_flow, key) or ():
        if name not in lookup:
            hint = "".join(f"; did you mean {near!r}?" for near in get_close_matches(name, known, 1))
            found.append(Fault(f"the case has no branch {name!r}{hint}", key=f"probabilistic_flow.{key}"))
    return found


def chosen(known: Names, names: list[str] | None) -> Ints:
    """The numbers of the named branches, rising; by default all."""
    wanted = set(known if names is None else names)
    return np.array([i for i, name in enumerate(known) if name in wanted], np.int64)


def some(names: Names, which: Bools | Ints) -> str:
    """The first few of some names, and how many more there are."""
    numbers = np.arange(len(names))[which]
    more = f" and {len(numbers) - 3:,} more" if len(numbers) > 3 else ""
    return ", ".join(repr(names[i]) for i in numbers[:3]) + more
