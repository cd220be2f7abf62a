"""A problem in a few lines, and what looks wrong with it. Nothing here is compiled or solved, so it is quick."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridrisk.pipeline.arrays import Bools, Floats, Ints
from gridrisk.pipeline.case.model import LOSS_MW
from gridrisk.pipeline.errors import Fault
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.spelling import counted, listed, quoted

_MOST_NAMED = 5
_MANY_TABLES = 1000
_CELLS_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Summary:
    rows: tuple[tuple[str, str], ...]  # label and text
    warnings: tuple[Fault, ...]  # those of the case's files, then those of the problem as a whole


def summarise(problem: Problem) -> Summary:
    case, periods, study = problem.case, problem.periods, problem.study
    generators, branches = len(case.generators.name), len(case.branches.name)
    top = case.states.fraction[case.states.start[:-1]]
    fails = (case.states.outage_probability > 0) | (top == 0)
    if case.common_modes:
        fails |= np.isin(np.arange(len(fails)), case.common_modes.asset)
    closed = (top[generators:] > 0) & ((case.branches.rating_mw > 0) | (case.branches.reverse_rating_mw > 0))
    islands, _ = _islands(problem, closed)
    peak = int(periods.system_demand_mw.argmax())
    peak_mw, installed_mw = float(periods.system_demand_mw[peak]), float(case.generators.capacity_mw.sum())
    at_peak_mw = float(
        (case.generators.capacity_mw * _planned(problem, periods.calendar.epoch[peak])[:generators]).sum()
    )
    unlimited = np.isinf(case.branches.rating_mw).sum()
    rows = [
        ("Study", f"{study.method}, {problem.network} network, sharing: {study.sharing}"),
        ("Buses", f"{len(case.buses.name):,} in {counted(len(case.areas), 'area')}"),
        ("Generators", f"{generators:,}"),
        ("Branches", f"{branches:,}" + (f", {unlimited:,} of them unlimited" if unlimited else "")),
        ("Islands", f"{islands:,}"),
        ("Periods", _periods(problem)),
        ("Capacity", _mw(installed_mw) + (f", {_mw(at_peak_mw)} at the peak" if at_peak_mw != installed_mw else "")),
        ("Peak load", f"{_mw(peak_mw)} in period {quoted(periods.load.label[peak])}"),
        ("Reserve margin", f"{_mw(at_peak_mw - peak_mw)}, {at_peak_mw / peak_mw - 1:.1%} of the peak"),
    ]
    a_year = " a year" if periods.load.years else ""
    if not periods.daily_peaks:
        rows.append(("Energy", f"{periods.system_demand_mw @ periods.expected_h:,.0f} MWh{a_year}"))
    rows.append(("Never fail", _never_fail(problem, ~fails)))
    if len(named := periods.calendar.component):
        sets = counted(len(np.unique(periods.calendar.epoch)), "set")
        rows.append(("Calendar", f"{counted(len(named), 'component')}, in {sets} of capacities"))
    rows += _chronology(problem)
    if case.contingencies is not None:
        rows.append(("Contingencies", f"{len(case.contingencies.name):,}"))
    causes = _unservable(problem, top, closed)
    if case.stores:
        causes = [f"{cause}, before stores" for cause in causes]
    causes += _many_tables(problem, fails)
    if islands > 1 and problem.network != "copperplate":
        causes.insert(0, f"with nothing out the grid is {islands:,} islands, and each serves itself")
    if not (fails.any() or (case.stores and case.stores.outage_rate.any())) and not study.branches.outages:
        causes.append("with branch outages switched off, nothing in the case can fail")
    return Summary(tuple(rows), (*case.warnings, *(Fault(cause, study.case) for cause in causes)))


def _mw(value: float) -> str:
    return f"{value:,.{1 if abs(value) >= 10 else 4}f}".rstrip("0").rstrip(".") + " MW"


def _periods(problem: Problem) -> str:
    periods, label = problem.periods, problem.periods.load.label
    span = f"from {quoted(label[0])} to {quoted(label[-1])}" if len(label) > 1 else quoted(label[0])
    if years := periods.load.years:
        span = f"in {counted(len(years.name), 'weather year')} ({listed(years.name, 3)})"
    if periods.daily_peaks:
        return f"{counted(len(label), 'daily peak')}, {span}"
    return f"{len(label):,}, {span}; {periods.hours:,.10g} h {'a year' if years else 'in all'}"


def _chronology(problem: Problem) -> list[tuple[str, str]]:
    case, rows = problem.case, []
    if stores := case.stores:
        sizes = f"{_mw(stores.discharge_mw.value.sum())} and {_mw(stores.energy_mwh.value.sum())}h"
        rows.append(("Stores", f"{len(stores.name):,}, with {sizes}"))
    counts = {
        "DC links": len(case.branches.links),
        "Interfaces that can bind": len(problem.junctions),
        "Outage rates by period": len(case.varying_outages.asset) if case.varying_outages else 0,
        "Common modes": len(case.common_modes.name) if case.common_modes else 0,
    }
    return rows + [(label, f"{count:,}") for label, count in counts.items() if count]


def _many_tables(problem: Problem, fails: Bools) -> list[str]:
    calendar, method = problem.periods.calendar, problem.study.method
    sets = len({row.tobytes() for row in calendar.factor[:, fails[calendar.component]]})
    if method not in ("convolution", "decomposition") or sets <= _MANY_TABLES:
        return []
    cause = f"components that can fail have {sets:,} different sets of capacities, and {method} treats each on its own"
    return [f'{cause}, which is slow; method = "monte-carlo" does not']


def _never_fail(problem: Problem, firm: Bools) -> str:
    case, parts = problem.case, []
    units, lines = np.split(firm, [len(case.generators.name)])
    units = units & (case.generators.capacity_mw > 0)  # a synchronous condenser has nothing to lose
    for noun, names, where in (("generator", case.generators.name, units), ("branch", case.branches.name, lines)):
        if where.any():
            some = f" ({listed([names[i] for i in np.flatnonzero(where)], 3)})"
            parts.append(f"every {noun}" if where.all() else counted(int(where.sum()), noun) + some)
    return "; ".join(parts) or "none"


def _planned(problem: Problem, epoch: int) -> Floats:
    """By component: the factor that the calendar applies."""
    calendar, factor = problem.periods.calendar, np.ones(len(problem.case.component_names))
    factor[calendar.component] = calendar.factor[epoch]
    return factor


def _islands(problem: Problem, closed: Bools) -> tuple[int, Ints]:
    branches, buses = problem.case.branches, len(problem.case.buses.name)
    ends = branches.from_bus[closed], branches.to_bus[closed]
    count, island = connected_components(sparse.coo_array((np.ones(len(ends[0])), ends), (buses, buses)), False)
    return int(count), island.astype(np.int64)


def _unservable(problem: Problem, top: Floats, closed: Bools) -> list[str]:
    """Sets of buses whose load is more than their generators and the branches into them can give.

    Each is a cut of the network, so what it finds is certain. It tries islands, areas and single buses, not every cut.
    """
    case, area = problem.case, problem.case.buses.area
    isolated, copperplate = problem.study.sharing == "isolated", problem.network == "copperplate"
    closed = closed & ~(isolated & (area[case.branches.from_bus] != area[case.branches.to_bus]))
    island = (area if isolated else np.zeros_like(area)) if copperplate else _islands(problem, closed)[1]
    cuts = [(np.zeros_like(area), ["the system"])] if not island.any() else []
    if isolated or not copperplate:
        cuts.append((area, [f"area {quoted(name)}" for name in case.areas]))
    if not copperplate:
        first_bus = np.unique(island, return_index=True)[1]
        cuts.append((np.arange(len(area)), [f"bus {quoted(name)}" for name in case.buses.name]))
        cuts.append((island, [f"the island of bus {quoted(case.buses.name[bus])}" for bus in first_bus]))
    causes, seen = [], set()
    for group, names in cuts:
        short_mw, period = _worst_shortfall(problem, group, top, closed)
        short = np.flatnonzero(short_mw > LOSS_MW)
        found = []
        for g in short[np.argsort(-short_mw[short], kind="stable")][:_MOST_NAMED]:
            if (buses := np.flatnonzero(group == g).tobytes()) not in seen:
                seen.add(buses)
                when = quoted(problem.periods.load.label[period[g]])
                found.append(f"even with nothing out, {names[g]} is {_mw(short_mw[g])} short in period {when}")
        if found and len(short) > _MOST_NAMED:
            found[-1] += f" (and {len(short) - _MOST_NAMED:,} more like it)"
        causes += found
    return causes


def _worst_shortfall(problem: Problem, group: Ints, top: Floats, closed: Bools) -> tuple[Floats, Ints]:
    """For each group of buses: the most that its load exceeds its supply, and in which period."""
    case, load, calendar = problem.case, problem.periods.load, problem.periods.calendar
    groups, units, branches = int(group.max()) + 1, len(case.generators.name), case.branches
    crossing = np.flatnonzero(closed & (group[branches.from_bus] != group[branches.to_bus]))
    component = np.r_[np.arange(units), units + crossing, units + crossing]
    into = group[np.r_[case.generators.bus, branches.to_bus[crossing], branches.from_bus[crossing]]]
    full_mw = np.r_[case.generators.capacity_mw, branches.rating_mw[crossing], branches.reverse_rating_mw[crossing]]
    full_mw = full_mw.clip(max=1e15) * top[component]  # finite, so that an unlimited branch times 0 is 0
    spread = sparse.csc_array((load.share, (load.column, group)), (load.series_mw.shape[1], groups))
    # Most groups are safe even with every load at its highest and every capacity at its least.
    least = np.ones(len(top))
    least[calendar.component] = calendar.factor.min(axis=0)
    ends = np.stack([load.series_mw.min(axis=0), load.series_mw.max(axis=0)])
    highest_mw = np.bincount(group, (ends[:, load.column] * load.share).max(axis=0), groups)
    doubtful = np.flatnonzero(highest_mw > np.bincount(into, full_mw * least[component], groups) + LOSS_MW)
    short_mw, period = np.zeros(groups), np.zeros(groups, np.int64)
    if not len(doubtful):
        return short_mw, period
    spread, step = spread[:, doubtful], max(1, _CELLS_AT_ONCE // max(len(doubtful), spread.shape[0]))
    for epoch in np.unique(calendar.epoch):
        supply_mw = np.bincount(into, full_mw * _planned(problem, epoch)[component], groups)[doubtful]
        periods = np.flatnonzero(calendar.epoch == epoch)
        for block in np.split(periods, np.arange(step, len(periods), step)):
            excess_mw = load.series_mw[block] @ spread - supply_mw
            worse = excess_mw.max(axis=0) > short_mw[doubtful]
            short_mw[doubtful[worse]] = excess_mw.max(axis=0)[worse]
            period[doubtful[worse]] = block[excess_mw.argmax(axis=0)[worse]]
    return short_mw, period
