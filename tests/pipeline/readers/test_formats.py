"""The same case, however its tables are saved or typed."""

import contextlib
import csv
import datetime
import gzip
import io
import random
import re
import zipfile

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridrisk.pipeline.errors import InputError
from gridrisk.pipeline.readers import read_case
from gridrisk.pipeline.readers.cells import table as table_module
from tests.pipeline.readers.cases import (
    SEEDED,
    SMALL,
    assert_invariants,
    assert_one,
    assert_same,
    faults_of,
    read,
    refused,
    write,
)

NAMES = st.from_regex(r"[0-9A-Zäé][0-9a-zü ,;\"'/.-]{0,5}[0-9x]", fullmatch=True)
MW = st.integers(1, 3_000_000).map(lambda n: n / 100)


@st.composite
def cases(draw):
    """Tables as lists of rows, each under its header."""
    buses = draw(st.lists(NAMES, min_size=2, max_size=5, unique_by=lambda name: name.casefold().replace(" ", "")))
    rate = st.one_of(st.none(), st.integers(0, 4000).map(lambda n: n / 10000))
    units = [[f"G{i}", draw(st.sampled_from(buses)), draw(MW), draw(rate)] for i in range(draw(st.integers(1, 12)))]
    times = [datetime.datetime(2024, 1, 12, 22) + datetime.timedelta(hours=h) for h in range(4)]
    return {
        "buses": [["bus", "load_mw"], *([bus, draw(MW)] for bus in buses)],
        "generators": [["name", "bus", "capacity_mw", "forced_outage_rate"], *units],
        "branches": [["name", "from_bus", "to_bus", "rating_mw"], ["L1", *buses[:2], draw(MW)]],
        "load": [["time", *buses], *([time, *(draw(MW) for _ in buses)] for time in times)],
    }


def as_text(rows, delimiter=",", line_end="\n", quoting=csv.QUOTE_MINIMAL):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=line_end, quoting=quoting).writerows(rows)
    return text.getvalue()


def clean(folder, tables):
    case = read(folder / "clean", **{name: as_text(rows) for name, rows in tables.items()})
    assert dict(zip(case.buses.name, case.buses.load_mw, strict=True)) == dict(tables["buses"][1:])
    assert case.generators.capacity_mw.tolist() == [row[2] for row in tables["generators"][1:]]
    assert case.states.outage_probability[:-1].tolist() == [row[3] or 0 for row in tables["generators"][1:]]
    return case


def untidy(name, rows, chance):
    """Rows and columns in another order, under a title, with other headers, and with empty rows and columns."""
    header, body = rows[0], chance.sample(rows[1:], len(rows) - 1)
    if name != "load":
        header = [chance.choice([str.upper, str.title])(cell.replace("_", chance.choice(" _-"))) for cell in header]
    order = chance.sample(range(len(header)), len(header))
    margin = [None] * chance.randrange(2)
    rows = [[*margin, *(row[j] for j in order), None] for row in (header, *body)]
    rows.insert(chance.randrange(len(rows) + 1), [None] * len(rows[0]))
    return [["Grid data, as of May"], [], *rows] if chance.random() < 0.5 else rows


@SEEDED
@given(cases(), st.integers(0, 2**32))
def test_text_tables(tmp_path, tables, seed):
    chance, files = random.Random(seed), {}
    for name, rows in tables.items():
        decimal, thousands = chance.choice([(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\xa0")])
        date = chance.choice(["%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d/%m/%Y %H:%M:%S"])
        marks = str.maketrans({".": decimal, ",": thousands})

        def typed(cell, j, marks=marks, date=date):
            if isinstance(cell, float):
                return (f"{cell:.2%}" if j == "forced_outage_rate" else f"{cell:,.2f}").translate(marks)
            return cell.strftime(date) if isinstance(cell, datetime.datetime) else cell and f" {cell} "

        rows = untidy(name, [rows[0], *([*map(typed, row, rows[0])] for row in rows[1:])], chance)
        line_end, quoting = chance.choice(["\n", "\r\n", "\r"]), chance.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        encoding = chance.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
        files[name] = as_text(rows, chance.choice(",;\t|"), line_end, quoting).encode(encoding)
    assert_same(read(tmp_path / "saved", **files), clean(tmp_path, tables), ("warnings", "label"))


@SEEDED
@given(cases(), st.integers(0, 2**32))
def test_workbooks(tmp_path, tables, seed):
    book, chance = openpyxl.Workbook(), random.Random(seed)
    for name, rows in tables.items():
        sheet = book.create_sheet(name.title())
        for row in untidy(name, rows, chance):
            sheet.append(row)
    book.save(tmp_path / "case.xlsx")
    assert_same(read_case(str(tmp_path / "case.xlsx")), clean(tmp_path, tables))


@SEEDED
@given(cases())
def test_parquet_tables(tmp_path, tables):
    for name, (header, *rows) in tables.items():
        pq.write_table(pa.table([list(c) for c in zip(*rows[::-1], strict=True)], header), tmp_path / f"{name}.parquet")
    assert_same(read_case(str(tmp_path)), clean(tmp_path, tables))


def workbook_bytes(text):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for row in csv.reader(io.StringIO(text)):
        book.active.append(row)
    book.save(data)
    return data.getvalue()


def parquet_bytes(text):
    (header, *rows), data = csv.reader(io.StringIO(text)), io.BytesIO()
    pq.write_table(pa.table([list(column) for column in zip(*rows, strict=True)], header), data)
    return data.getvalue()


FULL = SMALL | {
    "load": "time,North,South\n2024-01-13 00:00,80,40\n2024-01-13 01:00,70,30\n",
    "calendar": "component,event,start,end,capacity_mw\nL1,rerate,2024-01-13 01:00,2024-01-14,80\n",
    "capacity_states": "name,capacity_mw,probability\nL2,30,0.9\nL2,0,0.1\n",
    "outage_classes": "component,class,mttr_h,mttf_h\nbranch,*,10,990\n",
    "priorities": "area,neighbour,priority\nNorth,South,1\n",
    "contingencies": "contingency,component\nc,L1\n",
}
DAMAGE = [b"", b",", b'"', b"\n", b"-", b"0", b".", b"e9", b"%", b"inf", b"\xff", b";", b" ", b":", b"#", b"nan"]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(("saved", "trials"), [(str.encode, 250), (parquet_bytes, 50), (workbook_bytes, 20)])
def test_a_damaged_table_is_refused_or_gives_a_sound_case(tmp_path, saved, trials):
    chance = random.Random(1)
    for _ in range(trials):
        name = chance.choice(list(FULL))
        data = bytearray(saved(FULL[name]))
        for _ in range(chance.randint(1, 3)):
            at = chance.randrange(len(data) + 1)
            data[at : at + chance.choice([0, 1, 1, 3])] = chance.choice(DAMAGE)
        with contextlib.suppress(InputError):
            assert_invariants(read_case(write(tmp_path, **FULL | {name: bytes(data)})))


def units(delimiter, *rows, rate="forced_outage_rate"):
    return as_text([["name", "bus", "capacity_mw", rate], *([f"G{i}", 1, *r] for i, r in enumerate(rows))], delimiter)


@pytest.mark.parametrize(
    ("text", "capacity_mw", "rate"),
    [
        (units(",", ("1.234", "")), 1.234, 0),
        (units(",", ("1,234", "0.1")), 1234, 0.1),
        (units(",", ("1,234", "0,1")), 1.234, 0.1),
        (units(",", ("1.234", "0,1")), 1234, 0.1),
        (units(";", ("1.234", "0,1")), 1234, 0.1),
        (units(";", ("1.234", "0,1"), ("2.5", "")), 1.234, 0.1),
        (units(";", ("0,234", "7 %")), 0.234, 0.07),
        (units("\t", ("1,234,567", "NA")), 1234567, 0),
        (units(",", ("1 234 MW", "+1E-2")), 1234, 0.01),
        (units(",", ("5", "0.7"), rate="Forced outage rate (%)"), 5, 0.007),
        (units(",", ("5", "0.7%"), rate="forced_outage_rate_pct"), 5, 0.007),
        ("sep=;\n" + units(";", ("1,5", "")), 1.5, 0),
        ('# units\nname,bus,capacity_mw\n,,MW\n"G0" , "1" , 5\n# the end\n', 5, 0),
    ],
)
def test_numbers(tmp_path, text, capacity_mw, rate):
    case = read(tmp_path, generators=text)
    assert (case.generators.capacity_mw[0], case.states.outage_probability[0]) == (capacity_mw, rate)


@pytest.mark.parametrize(
    ("text", "row", "column", "words"),
    [
        (units(",", ("1,234", "")), 2, "capacity_mw", "ambiguous"),
        (units(";", ("1,234", "")), 2, "capacity_mw", "ambiguous"),
        (units(";", ("1.234", "")), 2, "capacity_mw", "ambiguous"),
        (units(";", ("1.5", ""), ("2.5", ""), ("1,5", "")), 4, "capacity_mw", "decimal point"),
        (units(",", ("1 2", "")), 2, "capacity_mw", "not a number"),
        (units(",", ("5 kW", "")), 2, "capacity_mw", "not a number"),
        (units(",", ("50%", "")), 2, "capacity_mw", "percentage"),
        (units(",", ("5", "-")), 2, "forced_outage_rate", "not a number"),
        (units(",", ("5", "#N/A")), 2, "forced_outage_rate", "not a number"),
        ("name,bus,capacity_mw\nG1,1,1,200\n", 2, None, "double quotes"),
        ('name,bus,capacity_mw\n"G1,1,5\n"G2",1,5\n', 2, None, "does not close"),
        ('Title\r\r\n\nname,bus,capacity_mw\n"two\nlines",1,5\n,,\nG2,1,x\n', 7, "capacity_mw", "not a number"),
        ("name,bus,capacity_mw\nG\0,1,5\n", 2, None, "NUL"),
        (b"\xd0\xcf\x11\xe0", None, None, "save it as .xlsx"),
    ],
)
def test_what_cannot_be_read_for_certain_is_refused(tmp_path, text, row, column, words):
    assert_one(refused(tmp_path, generators=text), row, column, words)


def test_a_short_row_is_pointed_out(tmp_path):
    short, blank = read(tmp_path, generators=SMALL["generators"] + "G3,1,5\n").warnings
    assert_one([short], 4, None, "3 cells")
    assert_one([blank], 4, "forced_outage_rate", "never fail: 'G3'")


def test_a_row_cannot_be_commented_out(tmp_path):
    assert_one(read(tmp_path, generators=SMALL["generators"] + "#G3,1,5,0\n").warnings, 4, None, "this row counts")


def test_rows_above_a_second_header_are_not_dropped(tmp_path):
    assert refused(tmp_path, generators="name,bus,capacity_mw\nG0,1,5\n\n" + SMALL["generators"])[0].row == 4


def test_an_assumed_code_page_is_stated(tmp_path):
    text = SMALL["generators"] + "Müller,1,5,0\n"
    case = read(tmp_path, generators=text.encode("cp1252"))
    assert_one(case.warnings, 4, None, "'Müller'")
    mixed = read(tmp_path, generators=text.encode() + "Café\xa0A,1,5,0\n".encode().replace(b"\xc3\xa9", b"\xe9"))
    assert mixed.generators.name == ("Café A", "G1", "G2", "Müller")
    faults = refused(
        tmp_path, buses=SMALL["buses"] + "Юг,South,0\n", generators=(text[:-13] + "G,Юг,5,0").encode("cp1251")
    )
    assert any("not UTF-8" in fault.cause for fault in faults)


def test_file_names_in_any_case_and_compressed(tmp_path):
    expected = read(tmp_path / "clean", **FULL)
    for name, text in FULL.items():
        (tmp_path / f"{name.title().replace('_', ' ')}.CSV.gz").write_bytes(gzip.compress(text.encode()))
    (tmp_path / "~$buses.xlsx").write_bytes(b"lock")
    case = read_case(str(tmp_path))
    assert_same(case, expected)
    assert case.warnings == ()


def test_a_workbook_is_read_as_its_author_sees_it(tmp_path):
    book = openpyxl.Workbook()
    buses, generators = book.create_sheet("buses"), book.create_sheet("generators")
    for row in (["bus", "load_mw"], [1, 1.234], [2.5, "1,5"]):
        buses.append(row)
    for row in (
        ["Units"],
        ["name", "bus", "capacity_mw", "forced_outage_rate (%)"],
        [7, "01", 5, 0.07],
        [8, 2.5, 5, 2],
    ):
        generators.append(row)
    buses["A2"].number_format, generators["D3"].number_format = "00", "0.0%"
    book.save(path := tmp_path / "case.xlsx")
    case = read_case(str(path))
    assert (case.buses.name, case.buses.load_mw.tolist()) == (("01", "2.5"), [1.234, 1.5])
    assert case.states.outage_probability.tolist() == [0.07, 0.02]
    generators["D4"] = "=1+1"
    book.save(path)
    faults = faults_of(path)
    assert_one(faults, 4, None, "no saved result")
    assert faults[0].file.endswith("case.xlsx, sheet generators")


def test_a_cell_merged_over_rows_holds_in_each(tmp_path):
    book, data = openpyxl.Workbook(), io.BytesIO()
    rows = [
        ["name", "bus", "capacity_mw", "forced_outage_rate"],
        [None, None, "MW"],
        ["A", "1", 5, 0.1],
        ["B", None, 6],
    ]
    for row in (*rows, ["C", "2", 7, 0]):
        book.active.append(row)
    for cells in ("A1:A2", "B1:B2", "B3:B4", "D3:D4"):
        book.active.merge_cells(cells)
    book.save(data)
    case = read(tmp_path, generators=data.getvalue())
    assert (case.generators.bus.tolist(), case.states.outage_probability[:3].tolist()) == ([0, 0, 1], [0.1, 0.1, 0])
    assert_one(case.warnings, 3, None, "merged")


def test_the_zero_that_stands_for_a_result_not_yet_calculated_is_refused(tmp_path):
    """As XlsxWriter saves formulas."""
    book = zipfile.ZipFile(io.BytesIO(workbook_bytes(units(",", (5, "=1/10")))))

    def saved(result, calculated=False):
        with zipfile.ZipFile(data := io.BytesIO(), "w") as copy:
            for name in book.namelist():
                text = re.sub(r"<v ?/>|<v></v>", f"<v>{result}</v>", book.read(name).decode())
                copy.writestr(name, text.replace('fullCalcOnLoad="1"', "") if calculated else text)
        return data.getvalue()

    assert_one(refused(tmp_path, generators=saved(0)), 2, None, "no saved result")
    assert read(tmp_path, generators=saved(0.1)).states.outage_probability[0] == 0.1
    assert read(tmp_path, generators=saved(0, calculated=True)).states.outage_probability[0] == 0


def test_parquet_from_pandas_keeps_lengths_of_time_and_a_named_range(tmp_path):
    pandas = pytest.importorskip("pandas")
    columns = {"duration_h": pandas.to_timedelta([30, 120], "min"), "system": [50, 60]}
    pandas.DataFrame(columns, pandas.RangeIndex(2, name="period")).to_parquet(tmp_path / "load.parquet")
    load = read(tmp_path).load
    assert (load.label, load.duration_h.tolist()) == (("0", "1"), [0.5, 2])


def test_parquet_from_pandas_keeps_its_index_and_zone(tmp_path):
    pandas = pytest.importorskip("pandas")
    index = pandas.date_range("2024-03-30 23:00", periods=4, freq="h", tz="Europe/Oslo")
    pandas.DataFrame({"system": [0.1, 2, 3, 4]}, index, dtype="float32").to_parquet(tmp_path / "load.parquet")
    case = read(tmp_path)
    assert (case.load.timezone, case.load.day.tolist(), case.warnings) == ("Europe/Oslo", [0, 1, 1, 1], ())
    assert case.load.timestamp.tolist() == index.tz_convert(None).tolist()
    assert case.load.series_mw[0, 0] == 0.1


def test_tables_past_the_limits_are_refused(tmp_path, monkeypatch):
    assert_one(refused(tmp_path, load="hour,system\n" + "1,1\n" * 2_000_001), None, None, "limit of 2,000,000")
    with open(write(tmp_path) + "/load.csv", "wb") as file:
        file.truncate(2_000_000_001)
    assert_one(faults_of(tmp_path), None, None, "limit of 2,000 MB")
    monkeypatch.setattr(table_module, "MAX_CELLS", 30)
    for saved in (str.encode, parquet_bytes, workbook_bytes):
        assert_one(refused(tmp_path, load=saved("hour,system\n" + "1,1\n" * 20)), None, None, "more cells")
