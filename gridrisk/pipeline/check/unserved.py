"""Load that cannot be served even with nothing out. Whatever is found here is certain, and nothing is compiled."""

import numpy as np
from scipy import sparse

from gridrisk.pipeline.arrays import Bools, Floats, Ints
from gridrisk.pipeline.case.model import LOSS_MW
from gridrisk.pipeline.networks import network_model
from gridrisk.pipeline.networks.optimal_flow import OptimalFlow
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.spelling import listed, megawatts, quoted

MOST_BUSES_SOLVED = 3000
"""A linear program from nothing takes longer than all the rest of `gridrisk check` on a larger grid."""
_MOST_NAMED = 5
_CELLS_AT_ONCE = 2_000_000


def unserved(problem: Problem) -> list[str]:
    """Islands, areas and buses are tried in every period. If none is short, the network is solved in the worst."""
    case, area = problem.case, problem.case.buses.area
    isolated, copperplate = problem.study.sharing == "isolated", not network_model(problem).has_branches
    closed = problem.live_branches
    island = problem.pools()
    cuts = [(np.zeros_like(area), ["the system"])] if not island.any() else []
    if isolated or not copperplate:
        cuts.append((area, [f"area {quoted(name)}" for name in case.areas]))
    if not copperplate:
        first_bus = np.unique(island, return_index=True)[1]
        cuts.append((np.arange(len(area)), [f"bus {quoted(name)}" for name in case.buses.name]))
        cuts.append((island, [f"the island of bus {quoted(case.buses.name[bus])}" for bus in first_bus]))
    causes, seen = [], set()
    for group, names in cuts:
        short_mw, period = _worst_shortfall(problem, group, closed)
        short = np.flatnonzero(short_mw > LOSS_MW)
        found = []
        for g in short[np.argsort(-short_mw[short], kind="stable")][:_MOST_NAMED]:
            if (buses := np.flatnonzero(group == g).tobytes()) not in seen:
                seen.add(buses)
                found.append(f"even with nothing out, {names[g]} is {_short(problem, short_mw[g], period[g])}")
        if found and len(short) > _MOST_NAMED:
            found[-1] += f" (and {len(short) - _MOST_NAMED:,} more like it)"
        causes += found
    solvable = network_model(problem).is_linear and len(area) <= MOST_BUSES_SOLVED and closed.any()
    return causes or (_bottleneck(problem) if solvable else [])


def _short(problem: Problem, short_mw: float, period: int) -> str:
    return f"{megawatts(short_mw)} short in period {quoted(problem.periods.load.label[period])}"


def _worst_shortfall(problem: Problem, group: Ints, closed: Bools) -> tuple[Floats, Ints]:
    """For each group of buses: the most that its load exceeds its generators and the ratings into it, and when."""
    case, load, calendar = problem.case, problem.periods.load, problem.periods.calendar
    groups, units, branches = int(group.max()) + 1, len(case.generators.name), case.branches
    crossing = np.flatnonzero(closed & (group[branches.from_bus] != group[branches.to_bus]))
    component = np.r_[np.arange(units), units + crossing, units + crossing]
    into = group[np.r_[case.generators.bus, branches.to_bus[crossing], branches.from_bus[crossing]]]
    full_mw = np.r_[case.generators.capacity_mw, branches.rating_mw[crossing], branches.reverse_rating_mw[crossing]]
    full_mw = full_mw.clip(max=1e15) * case.states.top_fraction[component]  # an unlimited branch times 0 must be 0
    steady = ~np.isin(component, calendar.component)
    steady_mw = np.bincount(into[steady], full_mw[steady], groups)
    planned_mw = sparse.csr_array((full_mw, (component, into)), (len(case.size_mw), groups))[calendar.component]
    spread = sparse.csc_array((load.share, (load.column, group)), (load.series_mw.shape[1], groups))
    # Most groups are safe even with every load at its highest and every capacity at its least.
    ends = np.stack([load.series_mw.min(axis=0), load.series_mw.max(axis=0)])
    highest_mw = np.bincount(group, (ends[:, load.column] * load.share).max(axis=0), groups)
    doubtful = np.flatnonzero(highest_mw > steady_mw + calendar.factor.min(axis=0) @ planned_mw + LOSS_MW)
    short_mw, period = np.zeros(groups), np.zeros(groups, np.int64)
    if not len(doubtful):
        return short_mw, period
    spread, planned_mw = spread[:, doubtful], planned_mw[:, doubtful]
    step = max(1, _CELLS_AT_ONCE // max(len(doubtful), spread.shape[0], len(calendar.component)))
    for first in range(0, len(load.label), step):
        supply_mw = steady_mw[doubtful] + calendar.factor[calendar.epoch[first : first + step]] @ planned_mw
        excess_mw = load.series_mw[first : first + step] @ spread - supply_mw
        worse = excess_mw.max(axis=0) > short_mw[doubtful]
        short_mw[doubtful[worse]] = excess_mw.max(axis=0)[worse]
        period[doubtful[worse]] = first + excess_mw.argmax(axis=0)[worse]
    return short_mw, period


def _bottleneck(problem: Problem) -> list[str]:
    """In the period of highest load, and in that of least margin."""
    case, periods, calendar = problem.case, problem.periods, problem.periods.calendar
    unit_mw = np.r_[case.generators.capacity_mw, np.zeros(len(case.branches.name))] * case.states.top_fraction
    planned_mw = (calendar.factor @ unit_mw[calendar.component])[calendar.epoch]
    for period in dict.fromkeys(int(load_mw.argmax()) for load_mw in (periods.net_mw, periods.net_mw - planned_mw)):
        fraction = case.states.top_fraction * calendar.factors(calendar.epoch[period], len(unit_mw))
        short_mw, full = OptimalFlow(problem, fraction).bottleneck(periods.bus_load_mw(period))
        if short_mw == np.inf:
            when = quoted(periods.load.label[period])
            return [f"even with nothing out, phase shifts drive more round a loop than it can carry in period {when}"]
        if short_mw > LOSS_MW:
            limits = f", at the limit of {listed([case.branches.name[b] for b in full])}" if len(full) else ""
            return [f"even with nothing out, the network leaves load {_short(problem, short_mw, period)}{limits}"]
    return []
