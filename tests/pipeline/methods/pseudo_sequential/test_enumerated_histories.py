"""Tiny systems, against the enumeration of every history and the joint Markov chain."""

from dataclasses import replace
from itertools import pairwise, product

import numpy as np
import pytest

from gridrisk.pipeline.case.chronology import CommonModes, VaryingOutages, WeatherYears
from tests.pipeline.methods.sequential.plain import (
    DEFAULTS,
    copperplate_year,
    histories,
    store,
    with_repairs,
    with_series,
    with_stores,
    year_figures,
)
from tests.pipeline.methods.sequential.test_markov import METRICS, exact_figures, tiny_study
from tests.support import figure, make_case, problem, solve

LOAD_MW = np.array([70.0, 40, 85, 75, 30, 80, 88, 45, 70, 60])
FAILURE, REPAIR = np.array([0.1, 0.5, 0.05, 0.3, 0.2]), np.array([0.4, 0.2, 0.6, 0.1, 0.5])
DEFERRING = store(15, 99, defers=True, payback_h=8, charge_mw=4)
SYSTEMS = {
    "a store that fails": ([store(30, 45, charge_efficiency=0.8, out=0.25, mttr_h=3.0)], [1] * 5, {}),
    "one that leaks and starts empty": ([store(30, 200, self_discharge_per_h=0.02, initial_mwh=0)], [4] * 10, {}),
    "inflow": ([store(25, 90, charge_mw=0, inflow_mw=LOAD_MW[::-1] / 4 - 7, initial_mwh=30)], [3] * 10, {}),
    "inflow that fails": ([store(25, 90, charge_mw=0, inflow_mw=12, out=0.3, mttr_h=9.0)], [6, 12, 9, 3, 6], {}),
    "deferred load": ([store(20, 200, initial_mwh=90), DEFERRING], [6, 12, 9, 3, 2, 2, 8, 1, 5, 4], {}),
    "debt with interest": ([DEFERRING | {"interest_per_h": 0.05, "payback_h": np.inf}], [5] * 10, {}),
    "a common mode": ([store(30, 100)], [5] * 5, {"mode": (0.15, 8.0)}),
    "rates that vary": ([store(30, 100)], [7] * 5, {"varies": True}),
    "weather years": ([store(30, 100, initial_mwh=40), DEFERRING], [7] * 10, {"split": 3}),
}


def varying_rates():
    out = [FAILURE[0] / (FAILURE[0] + REPAIR[0])]
    for failure, repair in zip(FAILURE[1:], REPAIR[1:], strict=True):
        out.append(out[-1] * (1 - repair) + (1 - out[-1]) * failure)
    return np.array(out)


def varying_histories():
    for state in product((0, 1), repeat=len(FAILURE)):
        changes = [(REPAIR, FAILURE)[before][t] for t, before in enumerate(state[:-1], 1)]
        chances = [chance if a != b else 1 - chance for chance, (a, b) in zip(changes, pairwise(state), strict=True)]
        yield np.array(state), abs(state[0] - varying_rates()[0]) * np.prod(chances)


def tiny_case(rows, duration_h, mode=None, varies=False, split=None):
    """A unit of 50 MW that fails, and 40 MW that are firm. A common mode strikes the unit and the first store."""
    case = with_repairs(make_case([1], [(0, 50, varying_rates().max() if varies else 0.3), (0, 40, 0)]), 4)
    case = with_stores(with_series(case, LOAD_MW[: len(duration_h)], duration_h), *rows)
    if mode:
        members = np.array([0, 2]), np.array([0, 2])
        case = replace(case, common_modes=CommonModes(("flood",), *members, np.array(mode[:1]), np.array(mode[1:])))
    if varies:
        tables = (x[:, None] for x in (varying_rates(), FAILURE, REPAIR))
        case = replace(case, varying_outages=VaryingOutages(np.array([0]), *tables))
    if split:
        years = WeatherYears(("a", "b"), np.array([0, split, len(duration_h)]), np.array([0.3, 0.7]))
        day = np.concatenate([9 * y + (np.cumsum(h) - h) // 24 for y, h in enumerate(np.split(duration_h, [split]))])
        case = replace(case, load=replace(case.load, years=years, day=day.astype(np.int64)))
    return case


def enumerated(rows, duration_h, mode=None, varies=False, split=None):
    """EENS, LOLH, LOLE and LOLF; and the EDNS of each step."""
    exact, by_step = np.zeros(4), np.zeros(len(duration_h))
    for steps, weight in ((slice(split), 0.3), (slice(split, 10), 0.7)) if split else ((slice(len(duration_h)), 1),):
        hours = duration_h[steps]
        own = [row | {name: row[name][steps] for name in DEFAULTS if np.ndim(row[name])} for row in rows]
        courses = (
            varying_histories() if varies else histories(0.3, 4, hours),
            histories(rows[0]["out"], rows[0]["mttr_h"], hours) if rows[0]["out"] else [(1, 1)],
            histories(*mode, hours) if mode else [(1, 1)],
        )
        for (unit, chance), (first, its_chance), (calm, that_chance) in product(*courses):
            in_service = np.ones((len(hours), len(rows)))
            in_service[:, 0] = first * calm
            shed_mw = copperplate_year(own, LOAD_MW[steps], 40 + 50 * unit * calm, in_service, hours)
            exact += weight * chance * its_chance * that_chance * year_figures(shed_mw, hours)
            by_step[steps] += chance * its_chance * that_chance * shed_mw
    return exact, by_step


@pytest.mark.parametrize("name", SYSTEMS)
def test_stores_agree_with_enumeration_of_every_history(name):
    rows, duration_h, more = SYSTEMS[name]
    duration_h = np.array(duration_h, float)
    exact, by_step = enumerated(rows, duration_h, **more)
    findings = solve(tiny_case(rows, duration_h, **more), network="copperplate", stop={"samples": 60_000})
    assert findings.details["histories"] == "windows"
    for metric, expected in zip((*METRICS, "lold"), (*exact, exact[1] / exact[3]), strict=True):
        found = figure(findings, metric)
        assert abs(found.value - expected) < 4 * found.std_error < 0.08 * expected, metric
    periods = findings.tables["periods"]
    assert (np.abs(np.array(periods["edns"]) - by_step) <= 4 * np.array(periods["edns_std_error"])).all()


@pytest.mark.parametrize("seed", range(6))
def test_frequencies_of_every_place_agree_with_the_markov_chain(seed):
    case, settings = tiny_study(seed)
    sampling = {"frequency": True, "sampling": ("auto", "crude")[seed // 3]}
    findings = solve(case, monte_carlo=sampling, stop={"samples": 60_000}, **settings)
    for metric, expected in zip(METRICS, exact_figures(problem(case, **settings)), strict=True):
        found = [figure(findings, metric, scope) for scope in ("system", "area", "bus")]
        value, error = np.hstack([x.value for x in found]), np.hstack([x.std_error for x in found])
        assert (np.abs(value - expected) <= 4 * error + 1e-4).all(), metric
        assert error[0] < 0.05 * expected[0]
