"""Stores, weather years, profiles, interfaces and links, as a study poses them and as the methods then treat them."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

from gridrisk.pipeline.check.summary import summarise
from gridrisk.pipeline.errors import InputError
from gridrisk.pipeline.registry import method_for
from tests.pipeline.readers.cases import FULL, read
from tests.support import figure, problem, solve

NO_STORES = {"stores": {"include": False}}
AREAS = {
    "buses": "bus,load_mw\nA,50\nB,30\nC,20\n",
    "generators": (
        "name,bus,capacity_mw,forced_outage_rate,mttr_h\n"
        "G1,A,60,0.1,20\nG2,B,45,0.2,30\nRiver,C,20,0.05,10\nSun,A,40,,\nWind,C,30,,\n"
    ),
    "branches": "name,from_bus,to_bus,rating_mw,forced_outage_rate,mttr_h\nAB,A,B,25,0.1,5\nCA,C,A,15,,\n",
}
# Load, then River, Sun and Wind, by day and hour.
YEARS = {
    "a": [(90, 20, 0, 3.5), (120, 20, 38, 9), (110, 20, 2, 1), (70, 12, 0, 30)],
    "b": [(130, 20, 11, 0), (100, 20, 7, 22.25), (125, 5, 40, 30), (80, 20, 0, 0), (140, 20, 6, 6)],
}


def timed(years, by_year=True):
    rows = [(f"{year}," * by_year + str(t), *row) for year in years for t, row in enumerate(YEARS[year])]
    head = "weather_year," * by_year + "step"
    return {
        "load": f"{head},duration_h,system\n" + "".join(f"{row[0]},12,{row[1]}\n" for row in rows),
        "profiles": f"{head},River,Sun,Wind\n" + "".join(",".join(map(str, (row[0], *row[2:]))) + "\n" for row in rows),
    }


def least_shed(load_mw, supply_mw, ties, limits=()):
    """Ties are (from, to, MW), and limits (a sign for each tie, MW, reverse MW)."""
    flows = np.zeros((3, len(ties)))
    for k, (near, far, _) in enumerate(ties):
        flows[[near, far], k] = -1, 1
    bounds = [(0, mw) for mw in (*load_mw, *supply_mw)] + [(-mw, mw) for *_, mw in ties]
    rows = [[0] * 6 + [way * sign for sign in signs] for signs, *_ in limits for way in (1, -1)]
    most = [mw for _, *both in limits for mw in both]
    cost = [1] * 3 + [0] * (3 + len(ties))
    return linprog(cost, rows or None, most or None, np.c_[np.eye(3), np.eye(3), flows], load_mw, bounds).fun


def brute_force(row, limits=()):
    """The LOLP and EDNS of one period."""
    load, river, sun, wind = row
    risk = np.zeros(2)
    for up in product((0, 1), repeat=4):
        supply_mw, ties = (60 * up[0] + sun, 45 * up[1], river * up[2] + wind), [(0, 1, 25 * up[3]), (2, 0, 15)]
        shed_mw = least_shed(load * np.array([0.5, 0.3, 0.2]), supply_mw, ties, limits)
        risk += np.prod(np.abs(np.array(up) - [0.1, 0.2, 0.05, 0.1])) * np.array([shed_mw > 1e-4, shed_mw])
    return risk


@pytest.fixture(scope="module")
def risk():
    return {year: np.array([brute_force(row) for row in rows]) for year, rows in YEARS.items()}


@pytest.fixture
def two_years(tmp_path):
    return read(tmp_path, **AREAS, **timed("ab"), weather_years="weather_year,weight\na,1\nb,3\n")


@pytest.mark.parametrize(
    "method", ["convolution", "enumeration", pytest.param("decomposition", marks=pytest.mark.slow)]
)
def test_weighted_years_with_profiles_give_the_expected_year(two_years, risk, method):
    exact = {"method": method, "decomposition": {"threshold": 0}}
    found = solve(two_years, **exact)
    expected = 12 * (0.25 * risk["a"].sum(axis=0) + 0.75 * risk["b"].sum(axis=0))
    assert [figure(found, metric).value for metric in ("lolh", "eens")] == pytest.approx(expected, rel=1e-9)
    # On the first day of year a the load is highest at noon, but so is the sun.
    peaks = solve(two_years, **exact, load={"periods": "daily-peak"})
    expected = 0.25 * risk["a"][[0, 2], 0].sum() + 0.75 * risk["b"][[0, 3, 4], 0].sum()
    assert figure(peaks, "lole").value == pytest.approx(expected, rel=1e-9)


def test_events_do_not_run_from_one_weather_year_into_the_next(tmp_path, two_years):
    def lolf(case):
        return figure(solve(case, method="convolution", network="copperplate"), "lolf").value

    alone = [lolf(read(tmp_path / year, **AREAS, **timed(year, by_year=False))) for year in "ab"]
    assert lolf(two_years) == pytest.approx(0.25 * alone[0] + 0.75 * alone[1], rel=1e-12)


@pytest.mark.parametrize(
    ("members", "signs"),
    [
        ("out,AB,forward,18,7\nout,CA,reverse,,\n", (1, -1)),
        ("in,AB,reverse,18,7\nin,CA,forward,,\n", (-1, 1)),
    ],
)
@pytest.mark.parametrize("limits_mw", [(18, 18, 18, 18), (3, 12, 0, 50)])
def test_interfaces_limit_the_sum_of_their_flows(tmp_path, members, signs, limits_mw):
    tables, name = timed("a", by_year=False), members.split(",")[0]
    cells = [f"{name}:limit_mw", *limits_mw]
    tables["profiles"] = "".join(f"{a},{b}\n" for a, b in zip(tables["profiles"].splitlines(), cells, strict=True))
    case = read(
        tmp_path, **AREAS, **tables, interfaces="interface,branch,direction,limit_mw,reverse_limit_mw\n" + members
    )
    expected = sum(brute_force(row, [(signs, mw, 7)]) for row, mw in zip(YEARS["a"], limits_mw, strict=True))
    found = solve(case, method="enumeration")
    assert [figure(found, metric).value for metric in ("lolh", "eens")] == pytest.approx(12 * expected, rel=1e-9)
    assert figure(solve(replace(case, interfaces=None), method="enumeration"), "eens").value < 0.99 * 12 * expected[1]


def refusal(case, **settings):
    with pytest.raises(InputError) as raised:
        method_for(problem(case, **settings))
    return str(raised.value)


def test_an_interface_is_dropped_only_where_it_cannot_bind(tmp_path):
    head = "interface,branch,limit_mw\n"
    case = read(tmp_path, interfaces=head + "x,L1,130\nx,L3,130\n")
    assert problem(case, branches={"rating_scale": 2}).case.interface_limits is None
    wider = {"branches": {"rating_mw": {"L3": 41}}}
    assert problem(case, **wider).case.branches.name[-1] == "x (interface)"
    assert "both within and between areas" in refusal(case, resolution="area", **wider)
    assert problem(case, network="copperplate", **wider).case.interface_limits is None


@pytest.mark.parametrize("method", ["enumeration", "probabilistic-flow"])
def test_a_limit_that_cannot_bind_is_not_refused_because_a_generator_grew(tmp_path, method):
    case, settings = read(tmp_path, interfaces="interface,branch,limit_mw\nx,L1,130\nx,L3,130\n"), {"method": method}
    case = replace(case, buses=replace(case.buses, voll=np.ones(len(case.buses.name))))
    found, free = (solve(each, build={"G1": {"mw": 10}}, **settings) for each in (case, replace(case, interfaces=None)))
    assert figure(found, "eens").value == pytest.approx(figure(free, "eens").value)
    if method == "probabilistic-flow":
        assert "interface limits that can bind ('x')" in refusal(case, build={"L3": {"mw": 10}}, **settings)


@pytest.mark.parametrize(
    "method", ["enumeration", "contingency-list", "convolution", "decomposition", "probabilistic-flow"]
)
def test_what_a_method_does_not_model_is_refused(tmp_path, method):
    case = read(tmp_path, **FULL)
    text = refusal(case, method=method, network="transport")
    assert all(words in text for words in ("'Battery'", "stores.include = false", "'Flood'", '"sequential"'))
    assert "'G2'" in text
    assert ("interface" in text) == (method in ("convolution", "decomposition", "probabilistic-flow"))
    assert "Battery" not in refusal(case, method=method, network="transport", **NO_STORES)


def test_probabilistic_flow_refuses_dc_links(tmp_path):
    assert "DC links ('Link')" in refusal(read(tmp_path, branches=FULL["branches"]), method="probabilistic-flow")


def test_assets_keep_their_meaning_by_areas_and_with_parts_left_out(tmp_path):
    modes = FULL["common_modes"] + "Flood,L1,,\nIce,L3,0.01,5\n"
    case = read(tmp_path, **FULL | {"common_modes": modes})

    def groups(**settings):
        posed = problem(case, network="transport", **settings).case
        members = np.split(posed.common_modes.asset, posed.common_modes.start[1:-1])
        return [[posed.asset_names[a] for a in assets] for assets in members]

    assert groups() == [["G1", "L1", "Battery"], ["L3"]]
    assert groups(resolution="area") == [["G1", "Battery"], ["L3"]]
    assert groups(branches={"outages": False}, **NO_STORES) == [["G1"]]
    merged = problem(case, resolution="area").case
    assert [merged.buses.name[bus] for bus in merged.stores.bus] == ["North", "South", "North"]
    assert [merged.branches.name[link] for link in merged.branches.links] == ["Link"]


def test_daily_peaks_take_the_profiles_of_their_own_periods(tmp_path):
    case = read(tmp_path, **FULL)
    posed = problem(case, network="transport", load={"periods": "daily-peak"})
    assert (posed.periods.source.tolist(), posed.periods.days) == ([0, 1, 3, 4], 2)
    assert posed.case.varying_outages.probability[:, 0].tolist() == [0.1, 0.3, 0.1, 0.1]
    assert posed.case.stores.inflow_mw.by_period[:, 0].tolist() == [1, 2, 7, 8]
    assert "profiles" in refusal(replace(case, calendar=None), network="transport", load={"periods": "base"})


def test_the_summary_is_for_the_expected_year(tmp_path):
    rows = dict(summarise(problem(read(tmp_path, **FULL), network="transport")).rows)
    assert (rows["Energy"], rows["Stores"]) == ("328 MWh a year", "3, with 55 MW and 390 MWh")


@pytest.mark.parametrize(("unit", "slow"), [("River", True), ("Wind", False)])
def test_a_long_profile_of_a_unit_that_can_fail_is_said_to_be_slow(tmp_path, unit, slow):
    load = "hour,system\n" + "".join(f"{t},9\n" for t in range(1500))
    profiles = f"hour,{unit}\n" + "".join(f"{t},{t / 100}\n" for t in range(1500))
    summary = summarise(problem(read(tmp_path, **AREAS, load=load, profiles=profiles), method="convolution"))
    assert any("1,500 different sets" in warning.cause for warning in summary.warnings) == slow
