"""A problem in a few lines, and what looks wrong with it. Nothing here is compiled, so it is quick."""

from dataclasses import dataclass
from itertools import compress
from typing import get_args

import numpy as np

from gridrisk.pipeline.arrays import Bools
from gridrisk.pipeline.check.unserved import unserved
from gridrisk.pipeline.errors import Fault
from gridrisk.pipeline.networks import network_model
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.spelling import counted, listed, megawatts, quoted
from gridrisk.pipeline.study.model import MethodName, Study

_MANY_TABLES = 1000


@dataclass(frozen=True)
class Summary:
    rows: tuple[tuple[str, str], ...]  # label and text
    warnings: tuple[Fault, ...]  # those of the case's files, then those of the problem as a whole


def summarise(problem: Problem) -> Summary:
    case, periods, study = problem.case, problem.periods, problem.study
    generators, branches = len(case.generators.name), int((~case.is_interface_limit).sum())
    fails = (case.states.outage_probability > 0) | (case.states.top_fraction == 0)
    if case.common_modes:
        fails |= np.isin(np.arange(len(fails)), case.common_modes.asset)
    islands = int(case.islands(case.closed_branches).max()) + 1
    peak = int(periods.system_demand_mw.argmax())
    peak_mw, installed_mw = float(periods.system_demand_mw[peak]), float(case.generators.capacity_mw.sum())
    planned = periods.calendar.factors(periods.calendar.epoch[peak], len(fails)) * case.states.top_fraction
    at_peak_mw = float((case.generators.capacity_mw * planned[:generators]).sum())
    injected_mw = -float(periods.bus_load_mw(peak).clip(max=0).sum())
    margin_mw = at_peak_mw + injected_mw - peak_mw
    unlimited = np.isinf(case.branches.rating_mw[~case.is_interface_limit]).sum()
    capacity = [megawatts(installed_mw)] + [f"{megawatts(at_peak_mw)} at the peak"] * (at_peak_mw != installed_mw)
    capacity += [f"and {megawatts(injected_mw)} of negative load"] * (injected_mw > 0)
    rows = [
        ("Study", f"{study.method}, {problem.network} network, sharing: {study.sharing}"),
        ("Buses", f"{len(case.buses.name):,} in {counted(len(case.areas), 'area')}"),
        ("Generators", f"{generators:,}"),
        ("Branches", f"{branches:,}" + (f", {unlimited:,} of them unlimited" if unlimited else "")),
        ("Islands", f"{islands:,}"),
        ("Periods", _periods(problem)),
        ("Capacity", ", ".join(capacity)),
        ("Peak load", f"{megawatts(peak_mw)} in period {quoted(periods.load.label[peak])}"),
        ("Reserve margin", f"{megawatts(margin_mw)}, {margin_mw / peak_mw:.1%} of the peak"),
    ]
    a_year = " a year" if periods.load.years else ""
    if not periods.daily_peaks:
        rows.append(("Energy", f"{periods.system_demand_mw @ periods.expected_h:,.0f} MWh{a_year}"))
    rows.append(("Never fail", _never_fail(problem, ~fails)))
    if len(named := np.setdiff1d(periods.calendar.component, generators + np.flatnonzero(case.is_interface_limit))):
        sets = counted(len(np.unique(periods.calendar.epoch)), "set")
        rows.append(("Calendar", f"{counted(len(named), 'component')}, in {sets} of capacities"))
    rows += _chronology(problem)
    if case.contingencies is not None:
        rows.append(("Contingencies", f"{len(case.contingencies.name):,}"))
    causes = unserved(problem)
    if case.stores:
        causes = [f"{cause}, before stores" for cause in causes]
    causes += _many_tables(problem, fails)
    if islands > 1 and network_model(problem).has_branches:
        causes.insert(0, f"with nothing out the grid is {islands:,} islands, and each serves itself")
    if not (fails.any() or (case.stores and case.stores.outage_rate.any())) and not study.branches.outages:
        causes.append("with branch outages switched off, nothing in the case can fail")
    return Summary(
        tuple(rows),
        (*case.warnings, *(Fault(cause, study.case) for cause in causes), *map(Fault, _unused_sections(study))),
    )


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
        sizes = f"{megawatts(stores.discharge_mw.value.sum())} and {megawatts(stores.energy_mwh.value.sum())}h"
        rows.append(("Stores", f"{len(stores.name):,}, with {sizes}"))
    counts = {
        "DC links": len(case.branches.links),
        "Interfaces that can bind": len(case.interface_limits.name) if case.interface_limits else 0,
        "Outage rates by period": len(case.varying_outages.asset) if case.varying_outages else 0,
        "Common modes": len(case.common_modes.name) if case.common_modes else 0,
    }
    return rows + [(label, f"{count:,}") for label, count in counts.items() if count]


def _many_tables(problem: Problem, fails: Bools) -> list[str]:
    calendar, method = problem.periods.calendar, problem.study.method
    if method not in ("convolution", "decomposition"):
        return []
    sets = len({row.tobytes() for row in calendar.factor[:, fails[calendar.component]]})
    if sets <= _MANY_TABLES:
        return []
    cause = f"components that can fail have {sets:,} different sets of capacities, and {method} treats each on its own"
    return [f'{cause}, which is slow; method = "monte-carlo" does not']


def _never_fail(problem: Problem, firm: Bools) -> str:
    case, parts = problem.case, []
    units, lines = np.split(firm, [len(case.generators.name)])
    is_real = ~case.is_interface_limit
    lines, branches = lines[is_real], tuple(compress(case.branches.name, is_real))
    units = units & (case.generators.capacity_mw > 0)  # a synchronous condenser has nothing to lose
    for noun, names, where in (("generator", case.generators.name, units), ("branch", branches, lines)):
        if where.any():
            some = f" ({listed([names[i] for i in np.flatnonzero(where)], 3)})"
            parts.append(f"every {noun}" if where.all() else counted(int(where.sum()), noun) + some)
    return "; ".join(parts) or "none"


def _unused_sections(study: Study) -> list[str]:
    """Settings for another method, as when the key `method` was forgotten."""
    used = {study.method, "sequential"} if study.method == "capacity-credit" else {study.method}
    sections = {name.replace("-", "_"): name for name in get_args(MethodName) if name not in used}
    return [
        f'[{section}] is for method = "{method}", and has no effect on this study, whose method is "{study.method}"'
        for section, method in sections.items()
        if section in Study.model_fields and getattr(study, section) != Study.model_fields[section].default
    ]
