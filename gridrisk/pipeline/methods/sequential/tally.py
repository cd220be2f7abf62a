"""The sums that a simulation keeps. None but the lists of events and of areas' losses grow with the years."""

from typing import NamedTuple

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints, Records, record
from gridrisk.pipeline.case.model import LOSS_MW
from gridrisk.pipeline.jit import inlined, inner
from gridrisk.pipeline.problem import Problem

METRICS = ("eens", "lolh", "lole", "lolf")
UNITS = ("MWh", "h", "d", "events")
EENS, LOLH, LOLE, LOLF, COST = range(5)

# Scopes run: the system, areas, buses. The last step and day with a loss are those of this year, or -2.
SCOPE = record(floats="shed_mw cost", ints="last_step last_day")
EVENT = np.dtype([("year", "i8"), ("step", "i8"), ("duration_h", "f8"), ("depth_mw", "f8"), ("energy_mwh", "f8")])

# An asset or a common mode. year_mwh: what the system has not served this year while it was out.
WHILE_OUT = record(floats="year_mwh total squares events", ints="last_step")
AREA_YEAR = record(floats="mwh", ints="area")

# period: the one that `hours` and `mwh` are of, or -1. watched: the scope of `by_year`. The others count.
_COUNTED = ("period", "watched", "events", "area_years", "outages", "blocks", "opened_blocks", "steps", "exchanges")
COUNTS = np.dtype([("hours", "f8"), ("mwh", "f8"), *((name, "i8") for name in _COUNTED)])


class YearSums(NamedTuple):
    counts: Records
    scope: Records
    year: Floats  # scopes × metrics, in this year
    sums: Floats  # (total, total of squares) × scopes × metrics
    by_period: Floats  # periods × (hours, their squares, MWh, their squares, years with a loss)
    by_store: Floats  # (total, total of squares) × stores: MWh given
    by_weather: Ints  # years drawn
    by_year: Floats  # years × METRICS
    event: Records
    crossed: Floats  # by scope: the total of LOLH × LOLF
    while_out: Records  # the assets, then the common modes
    area_year: Records  # one for each area in each year in which it lost load
    operation: Floats  # (total, total of squares) × periods × the figures of `OperationSums`, if they are wanted
    open_period: Floats  # those figures, in the period that is under way


def build_tally(problem: Problem, years: int, events: int, operation_figures: int = 0) -> YearSums:
    """Empty sums, with room for so many events."""
    case, periods = problem.case, len(problem.periods.load.label)
    scopes, stores = 1 + len(case.areas) + len(case.buses.name), len(case.stores.name) if case.stores else 0
    tally = YearSums(
        counts=np.zeros(1, COUNTS),
        scope=np.zeros(scopes, SCOPE),
        year=np.zeros((scopes, COST + 1)),
        sums=np.zeros((2, scopes, COST + 1)),
        by_period=np.zeros((periods, 5)),
        by_store=np.zeros((2, stores)),
        by_weather=np.zeros(len(problem.periods.years.name), np.int64),
        by_year=np.zeros((years, len(METRICS))),
        event=np.zeros(events, EVENT),
        crossed=np.zeros(scopes),
        while_out=np.zeros(
            len(case.size_mw) + stores + len(case.common_modes.name if case.common_modes else ()), WHILE_OUT
        ),
        area_year=np.zeros(64 * len(case.areas), AREA_YEAR),
        operation=np.zeros((2, periods, operation_figures)),
        open_period=np.zeros(operation_figures),
    )
    tally.counts["period"] = -1
    tally.scope["last_step"] = tally.scope["last_day"] = tally.while_out["last_step"] = -2
    return tally


@inner
def _close_period(counts: Records, by_period: Floats) -> None:
    now = counts[0]
    if now.period >= 0:
        by_period[now.period, 0] += now.hours
        by_period[now.period, 1] += now.hours**2
        by_period[now.period, 2] += now.mwh
        by_period[now.period, 3] += now.mwh**2
        by_period[now.period, 4] += 1
    now.period, now.hours, now.mwh = -1, 0.0, 0.0


@inner
def record_loss(tally: YearSums, buses: Records, site: Records, steps: Records, step: int, year: int) -> None:
    """Add a step in which the sites shed load."""
    now, scopes, first_bus = tally.counts[0], tally.scope, len(tally.scope) - len(site)
    duration_h, day = steps[step].duration_h, steps[step].day
    for scope in scopes:
        scope.shed_mw = scope.cost = 0.0
    for b in range(len(site)):
        for k in (0, 1 + buses[b].area, first_bus + b):
            scopes[k].shed_mw += site[b].shed_mw
            scopes[k].cost += site[b].shed_mw * buses[b].voll
    shed_mw = scopes[0].shed_mw
    if shed_mw <= LOSS_MW:
        return
    if scopes[0].last_step != step - 1:
        event = tally.event[now.events]
        event.year, event.step, event.duration_h, event.depth_mw, event.energy_mwh = year, step, 0.0, 0.0, 0.0
        now.events += 1
    event = tally.event[now.events - 1]
    event.duration_h, event.depth_mw = event.duration_h + duration_h, max(event.depth_mw, shed_mw)
    event.energy_mwh += shed_mw * duration_h
    if now.period != steps[step].period:
        _close_period(tally.counts, tally.by_period)
    now.period, now.hours, now.mwh = steps[step].period, now.hours + duration_h, now.mwh + shed_mw * duration_h
    for k in range(len(scopes)):
        scope = scopes[k]
        if scope.shed_mw > 1e-9:
            tally.year[k, EENS] += scope.shed_mw * duration_h
            tally.year[k, COST] += scope.cost * duration_h
        if scope.shed_mw > LOSS_MW:
            tally.year[k, LOLH] += duration_h
            tally.year[k, LOLE] += scope.last_day != day
            tally.year[k, LOLF] += scope.last_step != step - 1
            scope.last_step, scope.last_day = step, day


@inlined
def record_outage(while_out: Records, number: int, step: int, mwh: float) -> None:
    """Add a step in which the system loses `mwh` while this asset or common mode is out."""
    out = while_out[number]
    out.year_mwh += mwh
    out.events += out.last_step != step - 1
    out.last_step = step


@inner
def _close_outages(while_out: Records) -> None:
    for out in while_out:
        if out.last_step >= 0:
            out.total += out.year_mwh
            out.squares += out.year_mwh**2
            out.year_mwh, out.last_step = 0.0, -2


@inner
def close_year(tally: YearSums, stores: Records, areas: int, row: int, weather: int) -> None:
    tally.by_weather[weather] += 1
    for s in range(len(stores)):
        tally.by_store[0, s] += stores[s].given_mwh
        tally.by_store[1, s] += stores[s].given_mwh ** 2
    if tally.year[0, LOLF] == 0:
        return
    _close_period(tally.counts, tally.by_period)
    _close_outages(tally.while_out)
    for area in range(areas):
        if tally.year[1 + area, EENS] > 0:
            listed = tally.area_year[tally.counts[0].area_years]
            listed.area, listed.mwh = area, tally.year[1 + area, EENS]
            tally.counts[0].area_years += 1
    for m in range(COST):
        tally.by_year[row, m] = tally.year[tally.counts[0].watched, m]
    for k in range(len(tally.scope)):
        tally.scope[k].last_step = tally.scope[k].last_day = -2
        tally.crossed[k] += tally.year[k, LOLH] * tally.year[k, LOLF]
        for m in range(COST + 1):
            tally.sums[0, k, m] += tally.year[k, m]
            tally.sums[1, k, m] += tally.year[k, m] ** 2
            tally.year[k, m] = 0.0
