"""Every method that samples, over 200 seeds, against exact figures: errors must be neither too small nor too large."""

from collections import defaultdict
from itertools import product

import numpy as np
import pytest

from tests.brute_force import brute_force, paired
from tests.pipeline.methods.sequential.plain import store, with_repairs, with_series, with_stores
from tests.pipeline.planning.capacity_credit.test_credit import FLEET, LOAD_MW, case_with, crossing, exact_eens
from tests.support import figure, make_case, problem, solve

SEEDS, MANY_EVENTS = 200, 30
STORES_FALL_SHORT = "('bus', 'lole'): least covered 0.895"
"""A known miss of the aim, which docs/errors.md lists. Any other, or a worse one, fails."""
CANDIDATES = {"L3": {"mw": 10}, "G4": {"mw": 20}, "unit": {"bus": "B3", "mw": 25, "forced_outage_rate": 0.1}}


def grid(hours=24):
    """Four buses in three areas, short of both generation and transmission at times. The first hour is the peak."""
    units = [(0, 60, 0.04), (0, 60, 0.04), (0, 40, 0.06), (1, 50, 0.05), (1, 30, 0.08), (2, 40, 0.05)]
    lines = [(0, 1, 0.1, 60, 0.01), (1, 2, 0.1, 50, 0.01), (0, 2, 0.2, 50, 0.02), (2, 3, 0.1, 40, 0.02)]
    case = make_case([40, 70, 60, 50], units + [(3, 25, 0.1)] * 2, lines, area=[0, 0, 1, 2])
    return with_series(with_repairs(case, 8), np.round(0.75 + 0.25 * np.cos(np.arange(hours) * np.pi / 12), 3))


def risk(case, settings):
    """Return a function that gives each group of a run's figures: label, values, errors, events and exact values."""
    posed = problem(case, **settings)
    exact = brute_force(posed)

    def groups(findings):
        for label, found, true in paired(posed, findings, exact):
            yield label, found.value, found.std_error, found.events, true
        for metric in ("lolp", "edns") if "periods" in findings.tables else ():
            columns = (
                findings.tables["periods"][name].to_numpy() for name in (metric, f"{metric}_std_error", "events")
            )
            yield ("period", metric), *columns, exact["period", metric]

    return groups


def in_time(case, settings):
    """As `risk`, for a case with stores, against so many whole years that their error is a tenth of a run's."""
    years = solve(case, method="sequential", stop={"samples": 1_000_000})

    def groups(findings):
        for scope, metric in product(("system", "area", "bus"), ("eens", "lolh", "lole", "lolf", "lold")):
            found, true = (figure(run, metric, scope) for run in (findings, years))
            yield (scope, metric), *map(np.atleast_1d, (found.value, found.std_error, found.events, true.value))

    return groups


def plans(case, settings):
    """As `risk`, with the plans' benefits and the worth of one more MW."""

    def eens(build):
        return float(
            figure(solve(case, method="enumeration", enumeration={"generators": 9, "branches": 4}, build=build), "eens")
        )

    now, of_study = eens({}), risk(case, settings)
    after = np.array([eens({name: CANDIDATES[name]}) for name in sorted(CANDIDATES)])
    worth = np.array([(now - eens({name: {"mw": 0.01}})) / 0.01 for name in case.generators.name])

    def groups(findings):
        yield from of_study(findings)
        table = findings.tables["plans"].sort_by("plan").to_pydict()
        for name, true in (("benefit", now - after), ("after", after)):
            yield ("plan", name), table[name], table[f"{name}_std_error"], table["benefit_events"], true
        found = figure(findings, "eens_per_mw", "generator")
        yield ("generator", "eens_per_mw"), found.value, found.std_error, found.events, worth

    return groups


def credits(case, settings):
    """As `risk`, for the credits of the unit that the case adds to FLEET."""
    fleet = [*FLEET, (1, 80, 0.2)]
    exact = {
        "elcc": crossing(lambda mw: exact_eens(fleet, LOAD_MW + mw) - exact_eens(FLEET, LOAD_MW)),
        "efc": crossing(lambda mw: exact_eens(FLEET, LOAD_MW - mw) - exact_eens(fleet, LOAD_MW)),
    }

    def groups(findings):
        for measure, true in exact.items():
            found = figure(findings, measure)
            yield ("system", measure), [found.value], [found.std_error], [findings.counts["years"]], [true]

    return groups


BY_AREAS = {"network": "transport", "resolution": "area", "decomposition": {"threshold": 0.05}}
CREDIT = {"network": "copperplate", "capacity_credit": {"resources": ["G4"]}}
STUDIES = {
    "crude": (grid(), risk, 20_000, {"monte_carlo": {"sampling": "crude"}}),
    "auto": (grid(), risk, 4096, {}),
    "stores": (with_stores(grid(hours=48), store(15, 45, bus=3, out=0.05), store(20, 60, bus=1)), in_time, 4096, {}),
    "sequential": (grid(), risk, 2000, {"method": "sequential"}),
    "fuzzy": (grid(), risk, 4000, {"method": "fuzzy", "fuzzy": {"cuts": 2, "corners": "ends"}}),
    "decomposition": (grid(), risk, 3000, {"method": "decomposition", **BY_AREAS}),
    "ranking": (grid(hours=1), plans, 4000, {"ranking": {"candidates": CANDIDATES}}),
    "capacity-credit": (case_with((1, 80, 0.2)), credits, 200, {"method": "capacity-credit", **CREDIT}),
}


@pytest.mark.slow
@pytest.mark.parametrize("study", STUDIES)
def test_intervals_cover_and_errors_match_the_spread(study):
    """Each figure with many events is covered 90% of the time. So are those with few, taken together."""
    case, compare, samples, settings = STUDIES[study]
    groups, runs, faults, judged = compare(case, settings), defaultdict(list), [], 0
    for seed in range(SEEDS):
        for label, *columns in groups(solve(case, seed=seed, stop={"samples": samples}, **settings)):
            runs[label].append(columns)
    for label, columns in runs.items():
        value, error, events, true = np.array(columns, float).transpose(1, 0, 2)
        covered = (np.abs(value - true) <= 1.96 * error + 1e-9 * np.abs(true)).mean(axis=0)
        many = np.median(events, axis=0) >= MANY_EVENTS
        if not many.all() and covered[~many].mean() < 0.9:
            faults.append(f"{label} with few events: covered {covered[~many].mean():.3f}")
        if many.any():
            width = np.median(error, axis=0)[many] / value.std(axis=0, ddof=1)[many]
            report = (
                f"{label}: least covered {covered[many].min():.3f}, width {np.median(width):.2f} to {width.max():.2f}"
            )
            print(study, report)
            judged += 1
            if covered[many].min() < 0.9 or np.median(width) > 1.5:
                faults.append(report)
    assert judged >= 2
    if study == "stores" and [fault.partition(", width")[0] for fault in faults] == [STORES_FALL_SHORT]:
        pytest.xfail(faults[0])
    assert faults == []
