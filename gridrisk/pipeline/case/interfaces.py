"""Interface limits as parts of a transport network.

Where an interface's branches all leave one bus, they can leave a *junction* instead: a bus without load, joined to the
first by a firm tie that has the interface's limits. That is exact, since the tie carries the sum of their flows.
"""

from dataclasses import replace

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints, Names, owners
from gridrisk.pipeline.case.assets import only_interfaces
from gridrisk.pipeline.case.chronology import Interfaces
from gridrisk.pipeline.case.growth import with_branches, with_buses
from gridrisk.pipeline.case.model import Calendar, Case
from gridrisk.pipeline.case.periods import Periods, calendar_of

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


def binding(case: Case, periods: Periods, isolated: bool, reinforced: bool) -> Interfaces | None:
    """The interfaces whose branches could carry more than the limit in some period; at any size, if `reinforced`."""
    interfaces, branches, calendar = case.interfaces, case.branches, periods.calendar
    if interfaces is None:
        return None
    area, branch = case.buses.area, interfaces.branch
    ratings_mw = np.stack([branches.rating_mw[branch], branches.reverse_rating_mw[branch]])
    ratings_mw = ratings_mw.clip(_UNLIMITED_MW * reinforced, _UNLIMITED_MW)
    ratings_mw = np.where(interfaces.sign > 0, ratings_mw, ratings_mw[::-1])
    if isolated:
        ratings_mw *= area[branches.from_bus[branch]] == area[branches.to_bus[branch]]
    most_mw = np.zeros((2, len(calendar.factor), len(interfaces.name)))
    planned = dict(zip(calendar.component.tolist(), calendar.factor.T, strict=True))
    for i, interface in enumerate(owners(interfaces.start)):
        most_mw[:, :, interface] += ratings_mw[:, i, None] * planned.get(len(case.generators.name) + branch[i], 1.0)
    binds = (most_mw[:, calendar.epoch] > _limits_mw(interfaces, periods) * (1 + 1e-12)).any(axis=(0, 1))
    return only_interfaces(interfaces, np.flatnonzero(binds))


def with_junctions(case: Case, periods: Periods) -> tuple[Case, Periods, Names]:
    """Also gives the junctions' names. The interfaces that no junction can stand for stay in the case."""
    interfaces, buses = case.interfaces, len(case.buses.name)
    if interfaces is None:
        return case, periods, ()
    limits_mw, left = _limits_mw(interfaces, periods), []
    # The widest first, so that one which lies within it finds its branches together at the new junction.
    for i in np.argsort(-np.diff(interfaces.start), kind="stable"):
        members = slice(*interfaces.start[i : i + 2])
        branch, forward = interfaces.branch[members], interfaces.sign[members] > 0
        ends = np.stack([case.branches.from_bus[branch], case.branches.to_bus[branch]])
        ends = np.where(forward, ends, ends[::-1])
        side = next((side for side in (0, 1) if np.ptp(ends[side]) == 0), None)
        if side is None:
            left.append(i)
        else:
            outward_mw = limits_mw[:: -1 if side else 1, :, i]
            case, periods = _with_junction(case, periods, interfaces.name[i], int(ends[side, 0]), branch, outward_mw)
    remaining = only_interfaces(interfaces, np.sort(np.array(left, np.int64)))
    return replace(case, interfaces=remaining), periods, case.buses.name[buses:]


def _with_junction(
    case: Case, periods: Periods, name: str, bus: int, moved: Ints, limits_mw: Floats
) -> tuple[Case, Periods]:
    """`limits_mw` are those out of the bus and into it, by period."""
    buses, branches, junction = case.buses, case.branches, len(case.buses.name)
    case, periods = with_buses(case, periods, _name_for(name, buses.name), area=buses.area[bus], voll=buses.voll[bus])
    here = np.isin(np.arange(len(branches.name)), moved)
    from_bus, to_bus = (np.where(here & (end == bus), junction, end) for end in (branches.from_bus, branches.to_bus))
    case, most_mw = replace(case, branches=replace(branches, from_bus=from_bus, to_bus=to_bus)), limits_mw.max(axis=1)

    def with_tie(name: str, ratings_mw: Floats) -> tuple[Case, Periods]:
        row = {"from_bus": bus, "to_bus": junction, "rating_mw": ratings_mw[0], "reverse_rating_mw": ratings_mw[1]}
        return with_branches(case, periods, _name_for(name, case.asset_names), **row)

    if (limits_mw == most_mw[:, None]).all():
        return with_tie(name, most_mw)
    # A calendar scales both ways alike, so each way gets a tie of its own.
    for way, word in enumerate(("out", "in")):
        case, periods = with_tie(f"{name}, {word}", np.where(np.arange(2) == way, most_mw, 0.0))
        if (limits_mw[way] != most_mw[way]).any():
            calendar = _with_factor(periods.calendar, len(case.component_names) - 1, limits_mw[way] / most_mw[way])
            periods = replace(periods, calendar=calendar)
    return case, periods


def _with_factor(calendar: Calendar, component: int, factor: Floats) -> Calendar:
    return calendar_of(np.r_[calendar.component, component], np.column_stack([calendar.factor[calendar.epoch], factor]))


def _name_for(interface: str, taken: Names) -> Names:
    name = f"{interface} (interface)"
    while name in taken:
        name += "'"
    return (name,)
