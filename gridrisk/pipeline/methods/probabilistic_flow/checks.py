"""What the method cannot treat, and the branches that a study names."""

import numpy as np

from gridrisk.pipeline.arrays import Bools, Ints, Names
from gridrisk.pipeline.errors import Fault
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.spelling import listed, quoted, suggestion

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
    found = [
        Fault(
            f'network = "ac" needs {column}, which is missing for {kind} {some(names, lacks)}; '
            'give it, or set network = "dc"',
            problem.study.case,
        )
        for column, kind, names, lacks in needs
        if lacks.any()
    ]
    # Losses and the error of linear factors would overload such a branch, and any amount of load be shed to stop it.
    if (is_one_way := (branches.rating_mw == 0) != (branches.reverse_rating_mw == 0)).any():
        cause = f"AC flows cannot be held to the rating of 0 that {some(branches.name, is_one_way)} has one way"
        found.append(Fault(f'{cause}; give it a rating, or set network = "dc"', problem.study.case))
    return found


def _name_faults(problem: Problem, key: str) -> list[Fault]:
    known = problem.case.branches.name
    unknown = sorted(set(getattr(problem.study.probabilistic_flow, key) or ()) - set(known))
    causes = (f"the case has no branch {quoted(name)}{suggestion(name, known)}" for name in unknown)
    return [Fault(cause, key=f"probabilistic_flow.{key}") for cause in causes]


def chosen(known: Names, names: list[str] | None) -> Ints:
    """The numbers of the named branches, rising; by default all."""
    wanted = set(known if names is None else names)
    return np.array([i for i, name in enumerate(known) if name in wanted], np.int64)


def some(names: Names, which: Bools | Ints) -> str:
    return listed([names[i] for i in np.arange(len(names))[which]], 3)
