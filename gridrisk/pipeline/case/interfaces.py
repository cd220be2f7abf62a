"""Interface limits as a study poses them: each is a rated entry of the branch table that joins no buses.

So a limit is scaled by the calendar, enlarged by a reinforcement and priced by a ranking just as a rating is. The
network models hold it as one row, on the weighted sum of its members' flows.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints, Names, gather, owners
from gridrisk.pipeline.case.assets import only_interfaces
from gridrisk.pipeline.case.changes import Change, NewBranch, changed
from gridrisk.pipeline.case.chronology import Interfaces
from gridrisk.pipeline.case.model import Branches, Case, InterfaceLimits
from gridrisk.pipeline.case.periods import Periods, calendar_of

Hub = tuple[int, int]
"""A bus, and 1 or −1 as an interface's members all leave it or all reach it."""

_UNLIMITED_MW = 1e15  # finite, so that it is 0 when a branch is out


def scaled(interfaces: Interfaces, by: float) -> Interfaces:
    forward, reverse = (
        replace(series, value=series.value * by, by_period=series.by_period * by)
        for series in (interfaces.limit_mw, interfaces.reverse_limit_mw)
    )
    return replace(interfaces, limit_mw=forward, reverse_limit_mw=reverse)


def _limits_mw(interfaces: Interfaces, periods: Periods) -> Floats:
    """Both ways × periods × interfaces."""
    count = len(periods.load.label)
    return np.stack([interfaces.limit_mw.dense(count), interfaces.reverse_limit_mw.dense(count)])


def binding(case: Case, periods: Periods, isolated: bool, added_mw: Mapping[str, float]) -> Interfaces | None:
    """The interfaces whose branches could pass the limit in some period, once those named have grown by `added_mw`."""
    interfaces, branches, calendar = case.interfaces, case.branches, periods.calendar
    if interfaces is None:
        return None
    area, branch = case.buses.area, interfaces.branch
    ratings_mw = np.stack([branches.rating_mw[branch], branches.reverse_rating_mw[branch]])
    ratings_mw = (ratings_mw + [added_mw.get(branches.name[b], 0.0) for b in branch]).clip(max=_UNLIMITED_MW)
    ratings_mw = np.abs(interfaces.weight) * np.where(interfaces.weight > 0, ratings_mw, ratings_mw[::-1])
    if isolated:
        ratings_mw *= area[branches.from_bus[branch]] == area[branches.to_bus[branch]]
    most_mw = np.zeros((2, len(calendar.factor), len(interfaces.name)))
    planned = dict(zip(calendar.component.tolist(), calendar.factor.T, strict=True))
    for i, interface in enumerate(owners(interfaces.start)):
        most_mw[:, :, interface] += ratings_mw[:, i, None] * planned.get(len(case.generators.name) + branch[i], 1.0)
    binds = (most_mw[:, calendar.epoch] > _limits_mw(interfaces, periods) * (1 + 1e-12)).any(axis=(0, 1))
    return only_interfaces(interfaces, np.flatnonzero(binds))


def interface_hubs(branches: Branches, limits: InterfaceLimits, buses: int = 2**40) -> tuple[list[Hub | None], Ints]:
    """By interface, the hub at which it acts as a single tie, if any; and the branches' ends if those ties were there.

    Its members must have weights of ±1. The far end of interface `i`'s tie is numbered `buses + i`.
    """
    hubs: list[Hub | None] = []
    ends = np.stack([branches.from_bus, branches.to_bus])
    for i in range(len(limits.name)):
        members = slice(*limits.start[i : i + 2])
        branch, weight = limits.branch[members], limits.weight[members]
        hubs.append(None)
        for way in (1, -1) if (np.abs(weight) == 1).all() else ():
            near = (way * weight < 0).astype(np.int64), branch
            if np.ptp(ends[near]) == 0:
                hubs[i] = int(ends[near][0]), way
                ends[near] = buses + i
                break
    return hubs, ends


def with_limits_as_branches(case: Case, periods: Periods) -> tuple[Case, Periods]:
    """Move `case.interfaces` to `case.interface_limits`, with entries in the branch table and the calendar."""
    interfaces, none = case.interfaces, np.zeros(0, np.int64)
    if interfaces is None:
        return case, periods
    # The widest first, so that one which lies within it finds its members together at the far end of its tie.
    order = np.argsort(-np.diff(interfaces.start), kind="stable")
    start, entry = gather(interfaces.start, order)
    names = tuple(interfaces.name[i] for i in order)
    limits = InterfaceLimits(names, start, interfaces.branch[entry], interfaces.weight[entry], none, none, none)
    limits_mw, rows = _limits_mw(interfaces, periods)[:, :, order], []
    for i, hub in enumerate(interface_hubs(case.branches, limits)[0]):
        most_mw = limits_mw[:, :, i].max(axis=1)
        is_constant = (limits_mw[:, :, i] == most_mw[:, None]).all(axis=1)
        outward = 1 if hub is None else hub[1]
        # A calendar scales both ways alike, so a limit that varies has an entry for each. An entry leaves out a way
        # that is unlimited, so that it has a size to enlarge.
        only_way = int(np.isinf(most_mw[1])) - int(np.isinf(most_mw[0]))
        for suffix, way in ({"": only_way} if is_constant.all() else {", out": outward, ", in": -outward}).items():
            rows.append((len(case.branches.name), i, way))
            forth_mw, back_mw = np.where([way >= 0, way <= 0], most_mw, 0.0)
            name = limit_name(names[i] + suffix, case.asset_names)
            case, periods = changed(case, periods, Change(branches=(NewBranch(name, 0, 0, forth_mw, back_mw),)))
            if not is_constant[side := int(way < 0)]:
                periods = _with_factor(periods, len(case.component_names) - 1, limits_mw[side, :, i] / most_mw[side])
    limit, of_limit, ways = np.array(rows, np.int64).T.copy()
    limits = replace(limits, limit=limit, of_limit=of_limit, way=ways)
    return replace(case, interfaces=None, interface_limits=limits), periods


def _with_factor(periods: Periods, component: int, factor: Floats) -> Periods:
    calendar = periods.calendar
    by_period = np.column_stack([calendar.factor[calendar.epoch], factor])
    return replace(periods, calendar=calendar_of(np.r_[calendar.component, component], by_period))


def limit_name(interface: str, taken: Names) -> str:
    """The name by which studies and results know an interface's limit."""
    name = f"{interface} (interface)"
    while name in taken:
        name += "'"
    return name
