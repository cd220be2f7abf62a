"""Interfaces as release 0.1.0 posed them, which its runs' hashes and checkpoints depend on.

It held only those that act as one tie at a bus of a transport network. Their members left a *junction*, a further bus
without load, and the entries for their limits were real ties from the hub to that bus.
"""

from dataclasses import replace

import numpy as np

from gridrisk.pipeline.case.interfaces import interface_hubs, limit_name
from gridrisk.pipeline.case.model import Buses
from gridrisk.pipeline.problem import Problem


def with_junctions(problem: Problem) -> Problem:
    """The problem as that release had it; or the same object, if it has no interface or that release refused it."""
    case, limits, load = problem.case, problem.case.interface_limits, problem.periods.load
    if limits is None or problem.network != "transport":
        return problem
    buses, branches, count = case.buses, case.branches, len(case.buses.name)
    hubs, ends = interface_hubs(branches, limits, count)
    if None in hubs:
        return problem
    hub, way = np.array(hubs).T
    names, home = buses.name, list(range(count))
    for name, bus in zip(limits.name, hub, strict=True):
        names += (limit_name(name, names),)
        home.append(home[bus])
    ends[:, limits.limit] = hub[limits.of_limit], count + limits.of_limit
    limits_mw = np.stack([branches.rating_mw, branches.reverse_rating_mw])
    limits_mw[1 * (limits.way[limits.is_one_sided] > 0), limits.limit[limits.is_one_sided]] = np.inf
    turned = limits.limit[way[limits.of_limit] < 0]
    limits_mw[:, turned] = limits_mw[::-1, turned]
    ties = replace(branches, from_bus=ends[0], to_bus=ends[1], rating_mw=limits_mw[0], reverse_rating_mw=limits_mw[1])
    unknown = (np.r_[column, hub * np.nan] for column in (buses.load_mvar, buses.shunt_mvar, buses.base_kv))
    buses = Buses(names, buses.area[home], np.r_[buses.load_mw, 0 * hub], buses.voll[home], *unknown)
    load = replace(load, column=np.r_[load.column, 0 * hub], share=np.r_[load.share, 0 * hub])
    case = replace(case, buses=buses, branches=ties, interface_limits=None)
    return replace(problem, case=case, periods=replace(problem.periods, load=load))
