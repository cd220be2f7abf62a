"""The load table, its times, and the calendar over them."""

import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.pipeline.readers.cases import SEEDED, assert_one, bus_loads, read, refused

EVENTS = "component,event,start,end,capacity_mw\n"


def series(labels, header="time", duration_h=None):
    extra = ("", "") if duration_h is None else (";duration_h", f";{duration_h}")
    return f"{header};system{extra[0]}\n" + "".join(f"{text};{100 + i}{extra[1]}\n" for i, text in enumerate(labels))


def hours(start, count, step_h=1):
    first = datetime.datetime.fromisoformat(start)
    return [first + datetime.timedelta(hours=step_h * i) for i in range(count)]


def factors(case, name):
    calendar, component = case.calendar, case.component_names.index(name)
    if calendar is None or component not in calendar.component:
        return [1.0] * len(case.load.label)
    return calendar.factor[calendar.epoch, list(calendar.component).index(component)].tolist()


@pytest.mark.parametrize(
    ("text", "expected_mw"),
    [
        ("hour,system\n1,60\n", [0, 30, 10, 20]),
        ("system\n60\n", [0, 30, 10, 20]),
        ("hour,South,North\n1,7,40\n", [0, 30, 10, 7]),
        ("hour,north (MW),AREA: South,Notes\n1,40,7,mild\n", [0, 30, 10, 7]),
        ("hour,2,3,10\n1,2,3,10\n", [0, 2, 3, 10]),
        (",2,3,10\n1,2,3,10\n", [0, 2, 3, 10]),
        ("North\nhour,North,bus:10,1\n1,40,7,-5\n", [-5, 30, 10, 7]),
        ("North,South,hour\n40,7,1\n", [0, 30, 10, 7]),
        (",hour,system\n0,1,60\n", [0, 30, 10, 20]),
    ],
)
def test_buses_take_their_share(tmp_path, text, expected_mw):
    case = read(tmp_path, load=text)
    np.testing.assert_allclose(bus_loads(case), [expected_mw])
    assert (case.load.label, case.warnings) == (("1",), ())


def test_a_series_is_net_of_injections(tmp_path):
    case = read(tmp_path, buses="bus,load_mw\n1,-20\n2,60\n3,20\n10,40\n", load="hour,system\n1,50\n")
    np.testing.assert_allclose(bus_loads(case), [[-10, 30, 10, 20]])


def test_a_name_of_both_an_area_and_a_bus_needs_a_prefix(tmp_path):
    buses = "bus,area,load_mw\n1,1,20\n2,1,60\n3,1,0\n10,10,40\n"
    assert_one(refused(tmp_path, buses=buses, load="hour,1,10\n1,8,5\n"), 1, "1", "'area:1' or 'bus:1'")
    assert bus_loads(read(tmp_path, buses=buses, load="hour,area:1,10\n1,8,5\n")).tolist() == [[2, 6, 0, 5]]


def test_load_needs_buses_to_share_it(tmp_path):
    buses = "bus,area,load_mw\n1,A,0\n2,A,0\n3,B,5\n10,B,5\n"
    assert_one(refused(tmp_path, buses=buses, load="hour,A,B\n1,8,5\n"), 1, "A", "sum to 0")
    assert bus_loads(read(tmp_path, buses=buses, load="hour,A,B\n1,0,5\n")).tolist() == [[0, 0, 2.5, 2.5]]


@pytest.mark.parametrize(
    ("text", "row", "column", "words"),
    [
        ("hour,North\n1,40\n", 1, None, "no column gives the load of these buses, or of their areas: '10'"),
        ("hour,North,Suoth\n1,40,7\n", 1, "Suoth", "did you mean 'South'"),
        ("hour,system,South\n1,40,7\n", 1, "system", "both give the load of bus '10'"),
        ("month,hour,system\nx,1,7\n", 1, "hour", "label the period in one column"),
        ("hour,system\n1,40\n2,\n", 3, "system", "a number is needed"),
        ("hour,system\n1,40\n,40\n", 3, "hour", "needs a label"),
        ("hour,system\n1,40\nTotal,40\n", 3, None, "totals"),
        ("system\n40\n#N/A\n50\n", 3, "system", "not a number"),
        ("date,period,duration_h,system\n2030-01-01,1,8,50\n2030-01-01,2,16,50\n", 3, "period", "of one length"),
        ("hour,duration_h,system\n1,0,40\n", 2, "duration_h", "not above 0"),
        (series(["01/02/2024 10:00", "01/02/2024 11:00"]), 2, "time", "the day or the month"),
        (series(["13/02/2024 10:00", "13/02/2024 11:00", "02/13/2024 12:00"]), 4, "time", "not written like"),
        (series(["24-02-13 10:00"]), 2, "time", "year could be first or last"),
        (series(["2023-02-28 23:00", "2023-02-29 00:00"]), 3, "time", "is not a date"),
        (series(["2024-01-01 00:00Z", "2024-01-01 01:00"]), 3, "time", "no offset"),
        (series(hours("2024-01-01", 4, 0.25)), 1, "time", "0.25 h apart"),
        (series(["00:00", "00:30", "01:00"]), 1, "time", "0.5 h apart"),
        (series(["2024-01-01", "2024-01-02"]), 1, "time", "24 h apart"),
    ],
)
def test_faults(tmp_path, text, row, column, words):
    assert_one(refused(tmp_path, load=text), row, column, words)


@pytest.mark.parametrize(
    ("text", "row", "words"),
    [
        (series([1, 2, 5]), 4, "gap"),
        (series([1, 2, 2]), 4, "2 follows 2"),
        (series(["peak", "night", "peak"]), 4, "repeats row 2"),
        (series([1, 2], "week"), 1, "counts as one hour"),
        (series(hours("2024-03-31", 2) + hours("2024-03-31 03:00", 3)), 4, "gap of 1 h"),
        (series(hours("2024-10-27", 3) + hours("2024-10-27 02:00", 3)), 5, "repeats or overlaps the period in row 4"),
        ("hour,system\n1,0.8\n2,1\n", 1, "per unit"),
        ("system\n50\n60\n\n70\n", 5, "an empty row"),
        (series([0.1, 0.9], "Probability"), 1, "counts as one hour"),
        (series([1, 2, "Max", 3]), 4, "counts as a period"),
        (series(hours("2024-01-01 01:00", 24)), 1, "'hour ending'"),
        (series([*hours("2024-01-01 01:00", 23), "2024-01-01 00:00"]), 25, "means 24:00"),
    ],
)
def test_warnings(tmp_path, text, row, words):
    (warning,) = read(tmp_path, load=text).warnings
    assert warning.row == row
    assert words in warning.cause


@pytest.mark.parametrize(("peak", "unit"), [(2.85, "in GW"), (100, "in percent")])
def test_a_load_in_another_unit_is_pointed_out(tmp_path, peak, unit):
    case = read(tmp_path, buses="bus,load_mw\n1,0\n2,2850\n3,0\n10,0\n", load=f"hour,system\n1,{peak}\n")
    assert_one(case.warnings, 1, "system", unit)


def test_days_and_months_that_a_spreadsheet_has_swapped_are_pointed_out(tmp_path):
    """They leave no gap and no repeat."""
    days = hours("2030-01-01", 365, 24)
    labels = [f"{t:%Y-%d-%m}" if t.day <= 12 else f"{t:%d/%m/%Y}" for t in days]
    labels = [f"{label} {hour}:00" for label in labels for hour in range(0, 24, 4)]
    assert "swapped day and month" in read(tmp_path, load=series(labels, duration_h=4)).warnings[0].cause


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%S.000",
        "%Y/%m/%d %H:%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%Y %I:%M:%S %p",
        "%m/%d/%y %H:%M",
        "%d.%m.%Y %H:%M",
        "%d-%m-%Y %H:%M",
        "%d-%b-%y %H:%M",
        "%a, %d %B %Y %H:%M",
        "%b %d, %Y, %I %p",
        "%Y%m%dT%H%M",
        "%Y%m%d%H",
        "%Y年%m月%d日 %H:%M",
        "serial",
    ],
)
def test_spellings_of_time(tmp_path, spelling):
    moments = hours("2024-02-12 10:00", 30)
    serial = [f"{(t - datetime.datetime(1899, 12, 30)) / datetime.timedelta(1):.10g}" for t in moments]
    case = read(tmp_path, load=series(serial if spelling == "serial" else [t.strftime(spelling) for t in moments]))
    assert case.load.timestamp.tolist() == moments
    assert (case.load.day.tolist(), case.load.timezone, case.warnings) == ([0] * 14 + [1] * 16, None, ())


def test_rows_with_times_may_be_in_any_order(tmp_path):
    load = read(tmp_path, load=series(hours("2024-01-01", 3)[::-1])).load
    assert (load.timestamp.tolist(), load.series_mw[:, 0].tolist()) == (hours("2024-01-01", 3), [102, 101, 100])


@pytest.mark.parametrize(
    ("header", "last"),
    [("time", "2024-01-01 24:00"), ("Hour Ending", "2024-01-02 00:00"), ("EndTime", "2024-01-02 00:00")],
)
def test_labels_that_end_their_period(tmp_path, header, last):
    load = read(tmp_path, load=series(["2024-01-01 23:00", last, "2024-01-02 01:00"], header)).load
    assert (load.timestamp.tolist(), load.day.tolist()) == (hours("2024-01-01 22:00", 3), [0, 0, 1])


def test_offsets_give_utc_times_and_local_days(tmp_path):
    labels = ["2024-10-26T23:00+02:00", *(f"2024-10-27T0{h}:00+02:00" for h in range(3)), "2024-10-27T02:00+01:00"]
    case = read(tmp_path, load=series(labels), calendar=EVENTS + "G1,retire,2024-10-27,,\n")
    assert case.load.timestamp.tolist() == hours("2024-10-26 21:00", 5)
    assert (case.load.day.tolist(), case.load.timezone, case.warnings) == ([0, 1, 1, 1, 1], "+01:00", ())
    assert factors(case, "G1") == [1, 0, 0, 0, 0]


def test_days_without_times_count_elapsed_hours(tmp_path):
    load = read(tmp_path, load=series(range(481), duration_h=0.1)).load
    assert (np.bincount(load.day).tolist(), load.timestamp) == ([240, 240, 1], None)


@pytest.mark.parametrize(
    ("event", "expected"),
    [
        ("in-service,2024-01-13,,", [0, 0, 1, 1, 1, 1]),
        ("In Service,2020-01-01,,", [1] * 6),
        ("in-service,2030-01-01,,", [0] * 6),
        ("retire,13.01.2024 12:00,,", [1, 1, 1, 0, 0, 0]),
        ("maintenance,2024-01-13,2024-01-13,", [1, 1, 0, 0, 1, 1]),
        ("maintenance,2024-01-12 12:00,2024-01-13 00:00,0", [1, 0, 0, 1, 1, 1]),
        ("rerate,2024-01-14,,110", [1, 1, 1, 1, 1.1, 1.1]),
        ("rerate,1/2/2024,1/12/2024,50\nG2,retire,1/30/2024,,", [0.5, 0.5, 1, 1, 1, 1]),
    ],
)
def test_events_by_date(tmp_path, event, expected):
    case = read(tmp_path, load=series(hours("2024-01-12", 6, 12), duration_h=12), calendar=f"{EVENTS}G1,{event}\n")
    assert (factors(case, "G1"), case.warnings) == (expected, ())


def test_a_day_whose_midnight_the_clocks_skip(tmp_path):
    labels = ["2028-03-11 22:00", "2028-03-11 23:00", "2028-03-12 01:00"]
    case = read(tmp_path, load=series(labels, "time (America/Havana)"), calendar=EVENTS + "G1,retire,2028-03-12,,\n")
    assert factors(case, "G1") == [1, 1, 0]


@pytest.mark.parametrize(
    ("events", "row", "column", "words"),
    [
        ("G1,maintenance,2024-01-01 00:00:00,2024-01-02 00:00:00,", 2, "end", "write the date alone"),
        ("G1,rerate,2024-01-02,,150\nG1,rerate,2024-01-01,,120", 2, "capacity_mw", "lower rerate in row 3"),
    ],
)
def test_events_that_may_not_do_what_was_meant(tmp_path, events, row, column, words):
    case = read(tmp_path, load=series(hours("2024-01-01", 48)), calendar=f"{EVENTS}{events}\n")
    assert_one(case.warnings, row, column, words)


def test_events_that_miss_the_periods_are_pointed_out(tmp_path):
    load = series(hours("2024-01-01", 3, 168), duration_h=168)
    case = read(tmp_path, load=load, calendar=EVENTS + "G1,retire,2024-01-10,,\n")
    assert factors(case, "G1") == [1, 1, 0]
    assert_one(case.warnings, 2, "start", "inside a period")
    case = read(tmp_path, load=load, calendar=EVENTS + "G1,maintenance,2023-01-01,2023-01-10,\n")
    assert_one(case.warnings, 2, "start", "no period")


@SEEDED
@given(
    st.lists(
        st.tuples(st.sampled_from(["G1", "G2", "L1"]), st.integers(1, 9), st.integers(0, 5), st.integers(0, 12)),
        min_size=1,
        max_size=8,
    )
)
def test_overlapping_events_take_the_least_capacity(tmp_path, events):
    rows = [f"{name},{'rerate' if mw else 'maintenance'},{t},{t + n},{10 * mw}\n" for name, t, n, mw in events]
    case = read(tmp_path, load=series(range(1, 15)), calendar=EVENTS + "".join(rows))
    for component, full_mw in (("G1", 100), ("G2", 50), ("L1", 90)):
        during = [[10 * mw for name, t, n, mw in events if name == component and t <= h <= t + n] for h in range(1, 15)]
        assert factors(case, component) == [min(mw, default=full_mw) / full_mw for mw in during]


@pytest.mark.parametrize(
    ("events", "row", "column", "words"),
    [
        ("G1,retired,1,,", 2, "event", "did you mean 'retire'"),
        ("G1,retire,1,2,", 2, "end", "only a start"),
        ("G1,retire,9,,", 2, "start", "labels run from '1' to '3'"),
        ("G1,maintenance,1,,", 2, "end", "needs an end"),
        ("G1,maintenance,3,2,", 2, "end", "before the start"),
        ("G1,maintenance,1,2,40", 2, "capacity_mw", "only a rerate"),
        ("G1,rerate,1,2,", 2, "capacity_mw", "needs the new capacity"),
        ("L1,rerate,1,2,40", 2, "component", "unlimited"),
        ("G1,retire,1,,\nG1,retire,2,,", 3, "event", "also in row 2"),
        ("G1,retire,1,,\nG1,in-service,2,,", 2, "start", "before it enters service"),
    ],
)
def test_calendar_faults(tmp_path, events, row, column, words):
    branches = "name,from_bus,to_bus,rating_mw\nL1,1,2,inf\n"
    faults = refused(tmp_path, branches=branches, load=series([1, 2, 3]), calendar=f"{EVENTS}{events}\n")
    assert_one(faults, row, column, words)


def test_a_calendar_needs_periods_and_clear_dates(tmp_path):
    calendar = EVENTS + "G1,retire,01/02/2024,,\n"
    assert_one(refused(tmp_path, calendar=calendar), None, None, "needs a load table")
    assert_one(refused(tmp_path, calendar=calendar, load=series(hours("2024-01-01", 2))), 2, "start", "ambiguous")
