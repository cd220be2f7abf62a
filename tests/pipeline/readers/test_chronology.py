"""Stores, profiles, weather years, common modes, interfaces, DC links, and time."""

import numpy as np
import pytest
from openpyxl import Workbook
from scipy.linalg import expm

from gridrisk.pipeline.readers import read_case
from tests.pipeline.readers.cases import FULL, SMALL, assert_one, assert_same, distribution, read, refused

LOAD = "hour,system\n1,100\n2,120\n3,90\n"
STORE = "name,bus,discharge_mw,energy_mwh"
REPAIRED = "name,bus,capacity_mw,mttr_h\nG1,1,100,10\n"


def factors(case):
    calendar = case.calendar
    names = [case.component_names[c] for c in calendar.component]
    return dict(zip(names, calendar.factor[calendar.epoch].T.tolist(), strict=True))


def test_every_table_means_what_it_says(tmp_path):
    case = read(tmp_path, **FULL)
    stores, years = case.stores, case.load.years
    assert case.warnings == ()
    assert (years.name, years.start.tolist(), years.probability.tolist()) == (("dry", "wet"), [0, 3, 6], [0.25, 0.75])
    assert case.load.series_mw[:, 0].tolist() == [130, 140, 110, 100, 120, 90]
    assert case.load.day.tolist() == [0, 1, 1, 2, 3, 3]
    assert (stores.name, stores.bus.tolist()) == (("Battery", "Dam", "Mill"), [1, 3, 2])
    assert stores.demand_response.tolist() == [False, False, True]
    assert stores.charge_mw.value.tolist() == [20, 0, 5]
    assert stores.initial_mwh.tolist() == [0, 150, 10]
    assert stores.charge_efficiency.value.tolist() == [0.9, 1, 1]
    assert stores.inflow_mw.dense(6)[:, 1].tolist() == [1, 2, 3, 7, 8, 9]
    assert stores.payback_h.value.tolist() == [np.inf, np.inf, 6]
    assert factors(case) == {"Wind": [0.25, 0, 0.5, 1, 0.5, 0.75], "L2": [1, 0, 1, 1, 0, 1]}
    assert [case.asset_names[a] for a in case.common_modes.asset] == ["G1", "Battery"]
    assert (case.common_modes.outage_rate.tolist(), case.common_modes.mttr_h.tolist()) == ([0.001], [12])
    assert [case.branches.name[b] for b in case.interfaces.branch] == ["L3", "Link"]
    assert case.interfaces.weight.tolist() == [1, -0.8]
    assert case.interfaces.reverse_limit_mw.dense(6)[:, 0].tolist() == [30, 30, 20, 45, 45, 45]
    assert [case.branches.name[b] for b in case.branches.links] == ["Link"]
    assert distribution(case, "G2") == {1: 0.7, 0: 0.3}


def test_a_workbook_and_any_order_of_rows_give_the_same_case(tmp_path):
    book = Workbook()
    for name, text in (SMALL | FULL).items():
        header, *rows = text.splitlines()
        sheet = book.create_sheet(name)
        for row in (header, *rows[::-1]):
            sheet.append(row.split(","))
    book.save(tmp_path / "case.xlsx")
    assert_same(read_case(str(tmp_path / "case.xlsx")), read(tmp_path / "folder", **FULL))


def test_steps_between_states_give_back_the_rates_by_period(tmp_path):
    rates = [0.02, 0.02, 0.5, 1, 0.3, 0, 0.01]
    load = "hour,duration_h,system\n" + "".join(f"{t},0.5,50\n" for t in range(7))
    profiles = "hour,G1:forced_outage_rate\n" + "".join(f"{t},{rate}\n" for t, rate in enumerate(rates))
    case = read(tmp_path, generators=REPAIRED, load=load, profiles=profiles)
    outages, out = case.varying_outages, rates[0]
    for rate, failure, repair in zip(rates, outages.failure[:, 0], outages.repair[:, 0], strict=True):
        out = out * (1 - repair) + (1 - out) * failure
        assert out == pytest.approx(rate, abs=1e-15)
    repairs_per_h, failures_per_h = 1 / 10, 0.02 / 0.98 / 10
    moves = expm(0.5 * np.array([[-failures_per_h, failures_per_h], [repairs_per_h, -repairs_per_h]]))
    assert (outages.failure[1, 0], outages.repair[1, 0]) == pytest.approx((moves[0, 1], moves[1, 0]), rel=1e-12)
    assert list(distribution(case, "G1")) == [1, 0]


def test_rates_follow_from_steps_and_each_year_starts_afresh(tmp_path):
    load = "weather_year,hour,system\na,1,5\na,2,5\nb,1,5\nb,2,5\n"
    profiles = "hour,G1:failure_probability,G1:repair_probability\n1,0.1,0.4\n2,0.5,0.25\n"
    outages = read(tmp_path, load=load, profiles=profiles).varying_outages
    assert outages.probability[:, 0] == pytest.approx([0.2, 0.2 * 0.75 + 0.8 * 0.5] * 2)


def test_a_rate_by_period_without_a_repair_time_has_no_steps(tmp_path):
    outages = read(tmp_path, load=LOAD, profiles="hour,G1:forced_outage_rate\n1,0\n2,5%\n3,0\n").varying_outages
    assert np.isnan([outages.failure, outages.repair]).all()


def test_a_profile_scales_with_the_calendar(tmp_path):
    calendar = "component,event,start,end,capacity_mw\nG1,rerate,2,2,200\nG1,retire,3,,\n"
    case = read(tmp_path, load=LOAD, calendar=calendar, profiles="hour,G1,L1:capacity_pu\n3,9,1\n2,40,0.5\n1,70,1\n")
    assert factors(case) == {"G1": [0.7, 0.8, 0], "L1": [1, 0.5, 1]}


@pytest.mark.parametrize(
    "profiles",
    [
        "time,G1\n2030-06-01T10:00Z,10\n2030-06-01T11:00Z,20\n",
        "time (America/New_York),G1\n2030-06-01 07:00,20\n2030-06-01 06:00,10\n",
        "hour ending,G1\n2030-06-01 13:00+02:00,10\n2030-06-01 14:00+02:00,20\n",
        "utc_timestamp,g1 (MW)\n2030-06-01 10:00,10\n2030-06-01 11:00,20\n",
        "time (GMT-3:30),G1\n2030-06-01 06:30,10\n2030-06-01 07:30,20\n",
        "date (UTC+1),time,G1\n2030-06-01,11:00,10\n2030-06-01,12:00,20\n",
        "Year,Month,Day,Hour (UTC),G1\n2030,6,1,11,10\n2030,6,1,12,20\n",
    ],
)
def test_profiles_meet_the_load_at_the_same_moment(tmp_path, profiles):
    load = "time (Europe/Paris),system\n2030-06-01 12:00,5\n2030-06-01 13:00,6\n"
    assert factors(read(tmp_path, load=load, profiles=profiles)) == {"G1": [0.1, 0.2]}


def test_a_named_zone_settles_summer_time_and_local_days(tmp_path):
    autumn = "time (Europe/Paris),system\n" + "".join(f"2030-10-27 0{h}:00,{5 + i}\n" for i, h in enumerate("1223"))
    spring = "time (Europe/Paris),system\n2028-03-26 01:00,5\n2028-03-26 03:00,6\n"
    leap = "time (Asia/Tokyo),system\n2028-02-28T14:00Z,5\n2028-02-28T15:00Z,6\n"
    for load, first, days in (
        (autumn, "2030-10-26T23", [0, 0, 0, 0]),
        (spring, "2028-03-26T00", [0, 0]),
        (leap, "2028-02-28T14", [0, 1]),
    ):
        case = read(tmp_path, load=load)
        assert case.warnings == ()
        assert (case.load.timestamp == np.datetime64(first) + np.arange(len(days))).all()
        assert (case.load.day.tolist(), case.load.series_mw[:, 0].tolist()) == (days, [5, 6, 7, 8][: len(days)])


@pytest.mark.parametrize(
    ("load", "second"),
    [
        ("date,hour,system\n2028-02-29,24,5\n2028-03-01,1,6\n", "2028-03-01T00:00"),
        ("Date,Hour,system\n29.02.2028,23,5\n01.03.2028,0,6\n", "2028-03-01T00:00"),
        ("date,time,system\n2028-02-29,23:00,5\n2028-03-01,00:00,6\n", "2028-03-01T00:00"),
        ("date,hour ending,system\n2028-02-29,01:00,5\n2028-02-29,02:00,6\n", "2028-02-29T01:00"),
        ("Year,Month,Day,Period,duration_h,system\n2028,2,29,95,0.25,5\n2028,2,29,96,0.25,6\n", "2028-02-29T23:45"),
    ],
)
def test_date_and_hour_in_separate_columns(tmp_path, load, second):
    case = read(tmp_path, load=load)
    assert (case.warnings, case.load.timestamp[1], case.load.series_mw[1, 0]) == ((), np.datetime64(second), 6)


TIMED = "time,system\n2030-01-01 00:00,5\n2030-01-01 01:00,6\n"
YEARS = "weather_year,time,system\na,2001-01-01 00:00,5\nb,2002-01-01 00:00,6\n"
HALVES = "time,G1\n" + "".join(f"2030-01-01 0{h}:{m}0,50\n" for h in "01" for m in "03")
DERATED = "name,bus,capacity_mw,forced_outage_rate,derated_mw,derated_rate\nG1,1,100,0.1,50,0.1\n"


def one(heading, value=0.5):
    return f"hour,{heading}\n" + "".join(f"{t},{value}\n" for t in (1, 2, 3))


@pytest.mark.parametrize(
    ("tables", "row", "column", "words"),
    [
        ({"stores": f"{STORE}\nG1,1,5,5\n"}, 2, "name", "also the name of a generator"),
        ({"stores": f"{STORE}\nS,7,5,5\n"}, 2, "bus", "unknown bus"),
        ({"stores": f"{STORE},charge_efficiency\nS,1,5,5,90\n"}, 2, "charge_efficiency", "write 90%"),
        ({"stores": f"{STORE},discharge_efficiency\nS,1,5,5,0\n"}, 2, "discharge_efficiency", "not above 0"),
        ({"stores": f"{STORE},initial_mwh\nS,1,5,5,6\n"}, 2, "initial_mwh", "more than the store holds"),
        ({"stores": f"{STORE},payback_h\nS,1,5,5,6\n"}, 2, "payback_h", "only for kind = demand-response"),
        ({"stores": f"{STORE},kind,inflow_mw\nS,1,5,5,Demand response,6\n"}, 2, "inflow_mw", "cannot have this"),
        ({"stores": f"{STORE},kind\nS,1,5,5,battery\n"}, 2, "kind", "use one of storage"),
        ({"stores": f"{STORE}\nS,1,5,5\n", "profiles": one("S")}, 1, "S", "'S:discharge_mw'"),
        ({"profiles": one("G11")}, 1, "G11", "did you mean 'G1'"),
        ({"profiles": one("G1:inflow_mw")}, 1, "G1:inflow_mw", "no such profile"),
        ({"profiles": one("G1,G1:capacity_mw", "5,5")}, 1, "G1:capacity_mw", "gives this too"),
        ({"profiles": one("G1,G1:capacity_pu", "5,1")}, 1, "G1:capacity_pu", "both in MW and per unit"),
        ({"profiles": one("G1:failure_probability")}, 1, "G1:failure_probability", "needs profiles of both"),
        ({"profiles": one("G1:forced_outage_rate"), "generators": DERATED}, 2, "name", "partial outages"),
        ({"profiles": "hour,G1\n1,5\n2,\n3,5\n"}, 3, "G1", "a number is needed"),
        ({"profiles": "hour,G1\n1,5\n2,-1\n3,5\n"}, 3, "G1", "negative"),
        ({"profiles": "hour,G1\n0,5\n1,5\n2,5\n"}, 1, "hour", "no row for the load's period '3'"),
        ({"profiles": one("G1"), "load": None}, None, None, "need a load table"),
        ({"profiles": "time,G1\n2030-01-01T00:00Z,5\n", "load": TIMED}, 1, "time", "the load table's have none"),
        ({"profiles": "weather_year,hour,G1\na,1,5\n"}, 1, "weather_year", "has no weather years"),
        ({"load": "time (Europe/Paris),system\n2028-03-26 02:00,5\n"}, 2, "time (Europe/Paris)", "skip"),
        ({"load": "time (Europe/Pairs),system\n2028-03-26 02:00,5\n"}, 1, "time (Europe/Pairs)", "unknown time zone"),
        ({"load": "date,hour,system\n2030-01-01,25,5\n"}, 2, "hour", "not within a day"),
        ({"load": YEARS, "weather_years": "weather_year,weight\na,1\n"}, 1, None, "no weight: 'b'"),
        ({"load": YEARS, "weather_years": "weather_year,weight\na,1\nb,0\n"}, 3, "weight", "not above 0"),
        ({"load": YEARS, "calendar": "component,event,start\nG1,retire,2001-06-01\n"}, None, None, "the same dates"),
        ({"weather_years": "weather_year,weight\na,1\n"}, None, None, "a column weather_year"),
        ({"common_modes": "group,component\nx,G1\nx,G2\n"}, 2, "forced_outage_rate", "needs outage data"),
        ({"common_modes": "group,component,forced_outage_rate\nx,G1,1%\nx,L1,2%\n"}, 3, "forced_outage_rate", "row 2"),
        ({"interfaces": "interface,branch,limit_mw\nx,G1,5\n"}, 2, "branch", "unknown branch"),
        ({"interfaces": "interface,branch,limit_mw\nx,L1,5\nx,L1,\n"}, 3, "branch", "also in row 2"),
        ({"interfaces": "interface,branch,limit_mw,weight\nx,L1,5,0\n"}, 2, "weight", "delete the row"),
        ({"interfaces": "interface,branch\nx,L1\n"}, 2, "limit_mw", "needs a limit"),
    ],
)
def test_faults(tmp_path, tables, row, column, words):
    assert_one(refused(tmp_path, **{"load": LOAD} | tables), row, column, words)


def test_profiles_in_finer_steps_than_the_load_are_refused(tmp_path):
    assert [fault.row for fault in refused(tmp_path, load=TIMED, profiles=HALVES)] == [3, 5]


@pytest.mark.parametrize(
    ("tables", "row", "column", "words"),
    [
        ({"profiles": one("G1")}, 1, "G1", "'G1:capacity_pu'"),
        ({"interfaces": "interface,branch,limit_mw\nOut,L1,5\nout,L3,5\n"}, 3, "interface", "two interfaces"),
        (
            {"load": TIMED.replace("time", "time (EST)"), "profiles": TIMED.replace("time,system", "time (CST),G1")},
            1,
            "time (CST)",
            "on the clock of 'time (EST)'",
        ),
        ({"profiles": one("G1", 900)}, 1, "G1", "well above"),
        ({"profiles": one("G1:capacity_pu", 80)}, 1, "G1:capacity_pu", "in percent"),
        ({"profiles": one("G1", 50) + "4,50\n"}, 5, "hour", "not used"),
        ({"stores": f"{STORE},inflow_mw\nS,1,5,5,1\n"}, 2, "initial_mwh", "starts each year empty"),
        ({"load": "weather_year,hour,system\na,1,5\na,2,5\nb,1,5\n"}, 1, "weather_year", "'b' has 1 h"),
    ],
)
def test_warnings(tmp_path, tables, row, column, words):
    assert_one(read(tmp_path, **{"load": LOAD} | tables).warnings, row, column, words)
