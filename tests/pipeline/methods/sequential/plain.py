"""The plain twin of the sequential method: every step of a given history, by the definitions and with cold LPs."""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy.optimize import brentq

from gridrisk.pipeline.case.chronology import Series, Stores
from gridrisk.pipeline.case.model import LOSS_MW, Load
from gridrisk.pipeline.methods.sequential.simulator import Simulator

DEFAULTS = {
    "energy_mwh": 0.0,
    "discharge_mw": 0.0,
    "charge_mw": 0.0,
    "charge_efficiency": 1.0,
    "discharge_efficiency": 1.0,
    "self_discharge_per_h": 0.0,
    "inflow_mw": 0.0,
    "release_mw": np.inf,
    "fill_mw": np.inf,
    "payback_h": np.inf,
    "interest_per_h": 0.0,
}


def store(mw, mwh, **more):
    """Full at first, at bus 0. A figure of DEFAULTS may be given by period."""
    plain = {"bus": 0, "defers": False, "out": 0.0, "mttr_h": 50.0, "initial_mwh": np.max(mwh)}
    return {**DEFAULTS, **plain, "discharge_mw": mw, "charge_mw": mw, "energy_mwh": mwh, **more}


def with_stores(case, *rows):
    def series(name):
        varying = np.flatnonzero([np.ndim(row[name]) for row in rows])
        value = np.array([np.max(row[name]) for row in rows], float)
        return Series(value, varying, np.array([rows[s][name] for s in varying], float).T)

    bus, defers = (np.array([row[name] for row in rows]) for name in ("bus", "defers"))
    figures = (np.array([row[name] for row in rows], float) for name in ("initial_mwh", "out", "mttr_h"))
    names = tuple(f"S{s}" for s in range(len(rows)))
    by_storage = np.array([row.get("by_storage", False) for row in rows])
    stores = Stores(names, bus, ("",) * len(rows), defers, *figures, *map(series, DEFAULTS))
    return replace(case, stores=replace(stores, repaid_by_storage=by_storage if by_storage.any() else None))


def with_series(case, factors, duration_h=1.0, **more):
    """Every bus's load times each factor in turn; or with a column of factors for each bus."""
    series, buses = np.array(factors, float).reshape(len(factors), -1), len(case.buses.name)
    duration_h = np.broadcast_to(duration_h, len(series)).astype(float)
    day = ((np.cumsum(duration_h) - duration_h) // 24).astype(np.int64)
    column, label = np.arange(buses) % series.shape[1], tuple(map(str, range(len(series))))
    return replace(
        case, load=replace(Load(label, None, None, day, duration_h, series, column, case.buses.load_mw), **more)
    )


def with_repairs(case, mttr_h):
    return replace(case, states=replace(case.states, mttr_h=np.full(len(case.component_names), float(mttr_h))))


def shed_mw(problem):
    """By period, where nothing can fail."""
    return Simulator(problem).run(0, 1).by_period[:, 2] / problem.periods.load.duration_h


def _level(need, most, lasts_h, per_h):
    """Each moves `per_h` for every hour that it lies above the level, and the level is such that the need is met."""
    if need >= most.sum():
        return most

    def moved(level):
        return ((lasts_h - level) * per_h).clip(0, most)

    return moved(brentq(lambda level: moved(level).sum() - need, -1e5, 1e5, xtol=1e-13))


def copperplate_year(rows, load_mw, supply_mw, in_service, duration_h):
    """The shed by step, with `in_service` by step and store."""
    defers = np.array([row["defers"] for row in rows], bool)
    stored, owed, deadline_h = np.array([row["initial_mwh"] for row in rows], float), np.zeros(len(rows)), {}
    shed, ends_h = np.zeros(len(load_mw)), np.cumsum(duration_h)
    given = {name: np.array([np.broadcast_to(row[name], len(shed)) for row in rows], float).T for name in DEFAULTS}
    for t, h in enumerate(duration_h):
        full, out_mw, in_mw, into, out_of, leak, inflow, release, fill, payback_h, interest = (
            x[t] for x in given.values()
        )
        for s in np.flatnonzero(owed > 0):
            deadline_h.setdefault(s, ends_h[t] - h + payback_h[s])
        owed = owed * (1 + interest) ** h
        shed[t] += (owed - full).clip(min=0).sum() / h
        stored = np.where(defers, (full - owed).clip(min=0), np.minimum(stored * (1 - leak) ** h, full))
        room = np.minimum(fill, (full - stored) / h / into) * in_service[t]
        direct = np.minimum(inflow, out_mw) * in_service[t]
        filled = np.minimum(inflow - direct, room)
        give = np.minimum(np.minimum(release, out_mw - direct), stored * out_of / h) * in_service[t]
        give = np.where(defers, np.minimum(give, load_mw[t]) * (payback_h > 0), give)
        power = np.minimum(release, out_mw).clip(min=1e-3)
        lasts_h, need, released = stored * out_of / power, load_mw[t] - supply_mw[t] - direct.sum(), 0.0
        if need > 0:
            for kind in (~defers, defers):
                released += (
                    _level(need - np.sum(released), give * kind, lasts_h, power / h)
                    if need > np.sum(released) + 1e-12
                    else 0
                )
            shed[t] += max(need - np.sum(released), 0)
        else:
            take = np.minimum(room - filled, direct + in_mw)
            for kind in (defers, ~defers):
                taken = _level(-need, take * kind, -lasts_h, power / h / into / out_of) if need < -1e-12 else 0 * take
                filled, need = filled + taken, need + taken.sum()
        stored = stored + h * (filled * into - released / out_of)
        owed = np.where(defers, full - stored, 0.0)
        for s in range(len(rows)):
            is_due = t == len(shed) - 1 or ends_h[t] >= deadline_h.get(s, np.inf) - 1e-9
            if is_due or owed[s] < 1e-9:
                shed[t], owed[s] = shed[t] + owed[s] / h, 0.0
                deadline_h.pop(s, None)
    return np.where(shed > LOSS_MW, shed, 0.0)


def histories(out, mttr_h, duration_h):
    """Every course of one two-state process, as (in service by step, probability), from its matrix exponential."""
    from scipy.linalg import expm

    fails = out / (1 - out) / mttr_h
    moves = [expm(np.array([[-1 / mttr_h, 1 / mttr_h], [fails, -fails]]) * h) for h in duration_h]
    for state in product((0, 1), repeat=len(duration_h)):
        chance = (out, 1 - out)[state[0]] * np.prod([m[a, b] for m, a, b in zip(moves, state, state[1:], strict=False)])
        yield np.array(state), chance


def year_figures(shed, duration_h):
    """EENS, LOLH, LOLE and LOLF of one history."""
    lost, day = shed > LOSS_MW, (np.cumsum(duration_h) - duration_h) // 24
    return np.array(
        [shed @ duration_h, lost @ duration_h, len(set(day[lost])), (np.diff(1 * lost, prepend=0) > 0).sum()]
    )
