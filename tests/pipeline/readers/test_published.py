"""Files as their publishers lay them out."""

import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gridrisk
from gridrisk.pipeline.errors import InputError
from gridrisk.pipeline.readers import read_case, read_problem
from gridrisk.pipeline.readers.convert.folder import difference
from tests.pipeline.readers.cases import SEEDED, assert_one, bus_loads, read, refused, write
from tests.support import figure, solve

ONE_BUS = {
    "buses": "bus,area,load_mw\nB1,Bay,100\n",
    "generators": "name,bus,capacity_mw,forced_outage_rate\nG1,B1,150,0.1\n",
    "branches": None,
}


def published(folder, load, zone=None, grid=ONE_BUS, **columns):
    return read_case(write(folder, **grid, load=load), None, {"load": columns} if columns else {}, zone)


def faults(folder, load, zone=None, grid=ONE_BUS, **columns):
    with pytest.raises(InputError) as raised:
        published(folder, load, zone, grid, **columns)
    return raised.value.faults


def rows(header, labels, separator=","):
    return "\n".join(
        [header, *(f"{label}{separator}7{separator}{mw}" for label, mw in zip(labels, (80, 90, 100, 110), strict=True))]
    )


@pytest.mark.parametrize(
    ("heading", "labels", "zone", "first_utc"),
    [
        (
            "Hour Ending",
            [f"11/03/2030 0{h}" for h in ("1:00", "2:00", "2:00 DST", "3:00")],
            "America/Chicago",
            "11-03T05",
        ),
        (
            "Hour Ending",
            [f"11/3/2030 {h}" for h in ("12 a.m. PDT", "1 a.m. PDT", "1 a.m. PST", "2 a.m. PST")],
            "America/Los_Angeles",
            "11-03T06",
        ),
        ("At", [f"2030-11-03 0{h}" for h in ("0:00 CDT", "1:00 CDT", "1:00 CST", "2:00 CST")], None, "11-03T05"),
        ("At", [f"2030-11-03 0{h}:00 CST" for h in range(4)], "Asia/Shanghai", "11-02T16"),
        (
            "Time (CET)",
            [f"27.10.2030 0{h}:00 - 27.10.2030 0{h + 1}:00" for h in (1, 2, 2, 3)],
            "Europe/Paris",
            "10-26T23",
        ),
        (
            "MTU",
            [f"2030-03-31 0{a}:00 - 0{b}:00" for a, b in ((0, 1), (1, 3), (3, 4), (4, 5))],
            "Europe/Paris",
            "03-30T23",
        ),
        ("At", [f"2030-01-01T0{h}:00Z/2030-01-01T0{h + 1}:00Z" for h in range(4)], None, "01-01T00"),
        ("At (UTC)", [f"2030-11-03 0{h}:00" for h in range(5, 9)], "America/Chicago", "11-03T05"),
        ("Epoch", [1893456000 + 3600 * h for h in range(4)], None, "01-01T00"),
        ("Epoch", [1000 * (1901001600 + 3600 * h) for h in range(4)], "Europe/Paris", "03-29T08"),
    ],
)
def test_four_hours_with_no_gap_or_repeat(tmp_path, heading, labels, zone, first_utc):
    case = published(tmp_path, rows(f"{heading},BAY,TOTAL", labels), zone, time=heading, system="TOTAL")
    assert [warning.cause for warning in case.warnings] == [
        "these columns are not read, since [columns.load] does not list them: 'BAY'"
    ]
    assert (case.load.timestamp == np.datetime64(f"2030-{first_utc}") + np.arange(4).astype("m8[h]")).all()
    assert bus_loads(case)[:, 0].tolist() == [80, 90, 100, 110]
    findings = solve(case, method="convolution")
    assert (figure(findings, "lolh").value, figure(findings, "eens").value) == pytest.approx((0.4, 38))


def local(moment, zone):
    return moment.astimezone(ZoneInfo(zone))


def numbered(start, step, zone):
    midnight = local(start, zone).replace(hour=0, minute=0, fold=0).astimezone(datetime.UTC)
    return f"{local(start, zone):%Y-%m-%d},{(start - midnight) // step + 1}"


def on_own_clock(start, step, zone):
    return local(start, zone).replace(tzinfo=None) + step


LAYOUTS = {
    "Start": lambda start, step, zone: f"{local(start, zone):%d.%m.%Y %H:%M}",
    "Interval ending": lambda start, step, zone: f"{on_own_clock(start, step, zone):%m/%d/%Y %H:%M}",
    "Marked end": lambda start, step, zone: f"{local(start + step, zone):%m/%d/%Y %I:%M %p %Z}",
    "MTU": lambda start, step, zone: (
        f"{local(start, zone):%d/%m/%Y %H:%M (%Z)} - {local(start + step, zone):%d/%m/%Y %H:%M (%Z)}"
    ),
    "Range": lambda start, step, zone: f"{local(start, zone):%Y-%m-%d %H:%M} - {on_own_clock(start, step, zone):%H:%M}",
    "Unix": lambda start, step, zone: f"{start.timestamp():.0f}",
    "Day,Number": numbered,
}


@SEEDED
@given(st.data())
def test_any_layout_over_a_change_of_the_clocks_gives_the_true_moments(tmp_path, data):
    changes = {
        "America/New_York": ((3, 10), (11, 3)),
        "Europe/London": ((3, 31), (10, 27)),
        "Australia/Sydney": ((4, 7), (10, 6)),
    }
    zone, heading = data.draw(st.sampled_from(sorted(changes))), data.draw(st.sampled_from(sorted(LAYOUTS)))
    step, is_long = datetime.timedelta(minutes=data.draw(st.sampled_from([60, 30, 15]))), data.draw(st.booleans())
    day = datetime.datetime(2030, *data.draw(st.sampled_from(changes[zone])), tzinfo=ZoneInfo(zone))
    first, last = ((day + datetime.timedelta(days)).astimezone(datetime.UTC) for days in (-1, 2))
    starts = [first + k * step for k in range((last - first) // step)]
    labels = [LAYOUTS[heading](start, step, zone) for start in starts]
    columns = {"date": "Day", "period": "Number"} if "," in heading else {"time": heading}
    if is_long:
        lines = [
            f"{label},{area},{mw + k}" for area, mw in (("N", 50), ("South", 20)) for k, label in enumerate(labels)
        ]
        text, columns = [f"{heading},Zone,MW", *lines], columns | {"area": "Zone", "load_mw": "MW", "North": "N"}
    else:
        text = [f"{heading},N,S,All", *(f"{label},{50 + k},{20 + k},0" for k, label in enumerate(labels))]
        columns |= {"North": "N", "South": "S"}
    case = published(tmp_path, "\n".join(text), zone, {}, **columns)
    assert case.warnings == ()
    assert case.load.timestamp.astype(np.int64).tolist() == [start.timestamp() for start in starts]
    assert set(case.load.duration_h) == {step.seconds / 3600}
    assert case.load.day.tolist() == [(local(start, zone).date() - day.date()).days + 1 for start in starts]
    assert bus_loads(case).sum(axis=1) == pytest.approx(70 + 2 * np.arange(len(starts)))
    assert difference(case, read_case(gridrisk.Study(case=gridrisk.Case(case)).case)) is None


def test_the_blank_row_of_an_hour_that_the_clocks_skip_is_no_period(tmp_path):
    text = "MTU,MW\n" + "".join(
        f"31.03.2030 0{h}:00 - 31.03.2030 0{h + 1}:00,{mw}\n" for h, mw in ((1, 80), (2, ""), (3, 90))
    )
    case = published(tmp_path, text, "Europe/Paris", time="MTU", system="MW")
    assert (bus_loads(case)[:, 0].tolist(), case.warnings) == ([80, 90], ())
    assert_one(
        faults(tmp_path, text.replace(",\n", ",85\n"), "Europe/Paris", time="MTU", system="MW"), 3, "MTU", "skip"
    )


@pytest.mark.parametrize("separator", [",", " "])
def test_a_range_is_told_from_an_offset(tmp_path, separator):
    header = "date,time,system" if separator == "," else "time,system"
    for ends, first in ((1, 2, 3), "2030-01-01T00"), ((5, 5, 5), "2030-01-01T05"):
        lines = [f"2030-01-01{separator}0{hour}:00-0{end}:00,90" for hour, end in enumerate(ends)]
        load = published(tmp_path, "\n".join([header, *lines])).load
        assert (load.timestamp == np.datetime64(first) + np.arange(3).astype("m8[h]")).all()
        assert load.duration_h.tolist() == [1, 1, 1]


def test_each_weather_year_has_its_own_repeated_hour(tmp_path):
    lines = [f"{year},2030-10-27 0{h}:00,90" for year in ("wet", "dry") for h in (1, 2, 2, 3)]
    case = published(tmp_path, "\n".join(["weather_year,time,system", *lines]), "Europe/Paris")
    assert (len(case.load.label), case.warnings) == (8, ())


def test_unix_times_are_never_taken_for_hours_that_they_are_not(tmp_path):
    text = "time,system\n" + "".join(f"{1893456000 + 900 * k},90\n" for k in range(8))
    assert_one(faults(tmp_path, text), 1, "time", "0.25 h apart")
    assert figure(solve(published(tmp_path, text, "UTC"), method="convolution"), "eens").value == pytest.approx(18)
    hourly = published(tmp_path, "time,system\n1893456000,90\n1893459600,90\n")
    assert hourly.load.timestamp is None  # as in release 0.1.0, whose runs must resume
    assert_one(hourly.warnings, 1, "time", "time_zone")


@pytest.mark.parametrize("line", ["Bay,2030-01-01 0{}:00,90,91", "Bay,{},90,91", "h{},Bay,90,91"])
def test_a_row_that_names_its_area_is_not_the_header(tmp_path, line):
    found = faults(tmp_path, "\n".join(["Region,When,Demand (MW),Forecast (MW)", *map(line.format, range(3))]))
    assert {fault.row for fault in found} == {1}
    assert all("[columns.load]" in fault.cause for fault in found)


LONG = "time,area,load_mw\nh1,North,70\nh1,South,30\nh2,South,35\nh2,North,75\n"


def test_long_tables(tmp_path):
    profiles = "time,component,capacity_pu\nh1,G2,0.5\nh2,G2,1\n"
    case = read(tmp_path, load=LONG + "h1,Abroad,\n", profiles=profiles)
    assert (bus_loads(case)[:, 3].tolist(), case.calendar.factor[case.calendar.epoch, 0].tolist()) == (
        [30, 35],
        [0.5, 1],
    )
    assert_one(case.warnings, 1, "area", "not read: 'Abroad'")
    assert_one(refused(tmp_path, load=LONG.replace("h2,South,35\n", "")), 4, "area", "'South' has no row")
    assert_one(refused(tmp_path, load=LONG.replace("75", "7S")), 5, "load_mw", "not a number")


@pytest.mark.parametrize(
    ("labels", "zone", "system", "row", "column", "words"),
    [
        (["2030-11-03 01:00", "2030-11-03 01:00 DST"], None, "MW", 3, "When", "time_zone"),
        (["2030-11-03 01:00 IST", "2030-11-03 02:00 CET"], "Europe/Paris", "MW", 2, "When", "not a name of the clocks"),
        (["01/02/2030 01:00", "01/02/2030 02:00"], "Europe/Paris", "MW", 2, "When", "ambiguous"),
        (["2030-01-01 01:00 - 02:00", "2030-01-01 02:00"], None, "MW", 3, "When", "a start and an end"),
        (["2030-01-01 01:00", "2030-01-01 02:00"], None, "Mega", 1, None, "no column is headed 'Mega'"),
        (["2030-01-01 01:00", "2030-01-01 02:00"], "Paris", "MW", None, None, "unknown time zone"),
    ],
)
def test_what_cannot_be_told_is_refused_at_its_place(tmp_path, labels, zone, system, row, column, words):
    text = "When,MW\n" + "".join(f"{label},90\n" for label in labels)
    assert_one(faults(tmp_path, text, zone, time="When", system=system), row, column, words)


def test_any_table_can_have_headings_of_its_own(tmp_path):
    write(
        tmp_path, generators="Fleet list\nUnit,bus,Pmax,EFORd (%),mttr_h,Owner\nG1,1,100,7,40,Us\nG2,10,50,10,40,Them\n"
    )
    study = 'case = "."\n[columns.generators]\nname = "Unit"\ncapacity_mw = "Pmax"\nforced_outage_rate = "EFORd (%)"\n'
    (tmp_path / "study.toml").write_text(study)
    case = read_problem(str(tmp_path / "study.toml")).case
    assert case.states.outage_probability[:2].tolist() == [0.07, 0.1]
    assert_one(case.warnings, 2, None, "does not list them: 'mttr_h'")
    (tmp_path / "study.toml").write_text(study.replace("capacity_mw", "capacity"))
    with pytest.raises(InputError, match=r"study.toml, row 4, key columns.generators.capacity: .*'capacity_mw'"):
        read_problem(str(tmp_path / "study.toml"))


@pytest.mark.parametrize(
    ("name", "text", "headings", "lost"),
    [
        ("load", "At,MW,bus:B1,PTID\n2030-01-01 00:00,90,500,7\n", {"Bay": "MW"}, "'bus:B1'"),
        ("profiles", "At,Rate,G1,PTID\n2030-01-01 00:00,0.2,20,7\n", {"G1:forced_outage_rate": "Rate"}, "'G1'"),
    ],
)
def test_a_series_that_is_named_after_the_case_but_not_listed_is_warned_of(tmp_path, name, text, headings, lost):
    tables = {"load": "time,Bay\n2030-01-01 00:00,90\n", name: text}
    grid = ONE_BUS | {"generators": "name,bus,capacity_mw,mttr_h,forced_outage_rate\nG1,B1,150,10,0.1\n"}
    case = read_case(write(tmp_path, **grid, **tables), None, {name: {"time": "At", **headings}})
    cause = f"these columns are not read, since [columns.{name}] does not list them: {lost}"
    assert cause in [warning.cause for warning in case.warnings]


def test_the_repeated_hour_of_a_file_with_its_newest_rows_first(tmp_path):
    lines = [f"2030-11-03 0{hour}:00,{mw}" for hour, mw in ((2, 94), (1, 93), (1, 92), (0, 91))]
    case = published(tmp_path, "\n".join(["time,Bay", *lines]), "America/Chicago")
    assert case.load.series_mw[:, 0].tolist() == [91, 92, 93, 94]


def test_profiles_that_replace_the_calendar_of_a_case_made_in_python_are_warned_of(tmp_path):
    load, calendar = (
        "time,Bay\n2030-01-01 00:00,90\n2030-01-01 01:00,90\n",
        "event,component,start\nretire,G1,2030-01-01 01:00\n",
    )
    case = gridrisk.read_case(write(tmp_path, **ONE_BUS, load=load, calendar=calendar))
    profiles = {"time": ["2030-01-01 00:00", "2030-01-01 01:00"], "G1": [140, 140]}
    assert "tables.profiles" in [warning.key for warning in gridrisk.read_case(case, profiles=profiles).warnings]


def test_a_profile_whose_heading_says_percent_is_in_percent(tmp_path):
    profiles = "At,Share (%)\n2030-01-01 00:00,0.8\n"
    folder = write(tmp_path, **ONE_BUS, load="time,Bay\n2030-01-01 00:00,90\n", profiles=profiles)
    case = gridrisk.read_case(folder, columns={"profiles": {"time": "At", "G1:forced_outage_rate": "Share (%)"}})
    assert case.table("profiles")["G1:forced_outage_rate"].to_pylist() == pytest.approx([0.008])
    with pytest.raises(InputError, match="is a percentage"):
        read_case(folder, None, {"profiles": {"time": "At", "G1:capacity_pu": "Share (%)"}})


def test_a_repair_time_in_days_is_warned_of(tmp_path):
    grid = ONE_BUS | {"generators": "name,bus,capacity_mw,Rate,Repair (days)\nG1,B1,150,0.1,2\n"}
    columns = {"generators": {"forced_outage_rate": "Rate", "mttr_h": "Repair (days)"}}
    (warning,) = read_case(write(tmp_path, **grid), None, columns).warnings
    assert "seems to be in days" in warning.cause
