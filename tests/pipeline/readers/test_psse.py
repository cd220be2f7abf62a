from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gridrisk
from gridrisk.pipeline.errors import InputError
from gridrisk.pipeline.readers import read_case
from tests.pipeline.readers.cases import SEEDED, assert_invariants, assert_one, assert_same, faults_of
from tests.pipeline.readers.foreign import published
from tests.pipeline.readers.load_flow import assert_twins
from tests.pipeline.readers.raw_files import KV, admittances, line, raw_text, rawx_text, sections, transformer
from tests.support import matpower_file

WINDINGS = [(350.0, 345.0, 0.0, 150), (140.0, 132.0, 0.0, 120), (13.8, 13.8, 30.0, 20)]
PAIRS = [(1e-5 + 1e-3j, 150), (2e-5 + 2e-3j, 20), (3e-5 + 2.5e-3j, 30)]


def grid(version=33, base_mva=100.0, status=1, **more):
    big = transformer(version, (1, 2, 4), WINDINGS, PAIRS, 2, 2, base_mva, status)
    return sections(version, base_mva) | {"transformer": big} | more


def read(folder, text, name="grid.raw", **tables):
    (folder / name).write_text(text)
    case = read_case(str(folder / name), tables)
    assert_invariants(case)
    return case


def by_name(part, column):
    return dict(zip(part.name, np.asarray(getattr(part, column)).tolist(), strict=True))


def warned(case):
    return " | ".join(warning.cause for warning in case.warnings)


@pytest.mark.parametrize("version", range(30, 36))
def test_each_record_means_what_it_says(tmp_path, version):
    case = read(tmp_path, raw_text(version, grid(version, 50.0), 50.0))
    buses, units, branches = case.buses, case.generators, case.branches
    assert by_name(buses, "load_mw") == {"1": 0, "2": 52, "3": 60, "4": 10, "5": 0, "star-1-2-4-T1": 0}
    assert (buses.load_mvar[1], buses.shunt_mvar[1:3].tolist()) == (16, [5, 7])
    assert (buses.label[0], buses.base_kv[0], case.areas, buses.area[:5].tolist()) == (
        "O'Neill 1",
        345,
        ("1", "2"),
        [0, 0, 0, 1, 1],
    )
    assert by_name(units, "capacity_mw") == {"gen-1-1": 200, "gen-5-G2": 40}
    assert (units.output_mw[0], units.min_mvar[0], units.max_mvar[0], units.voltage_pu[0]) == (100, -20, 30, 1.02)
    legs = {f"branch-1-2-4-T1-w{n}": mva for n, mva in ((1, 150), (2, 120), (3, 20))}
    assert by_name(branches, "rating_mw") == legs | {"branch-2-3-1": 80, "branch-3-5-A": np.inf}
    assert branches.emergency_rating_mw == pytest.approx([180, 144, 24, 88, np.nan], nan_ok=True)
    assert branches.reactance_pu == pytest.approx([0.075, 0.025, 0.175, 0.1, 0.2])
    assert branches.tap == pytest.approx([350 / 345, 140 / 138, 1, 1, 1])
    assert (branches.shift_deg[2], branches.charging_pu[3], branches.length_km[3]) == (30, 0.01, 50)


@SEEDED
@given(st.data())
def test_every_code_of_a_transformer_gives_the_same_machine(tmp_path, data):
    """The admittances between its buses follow from its ohms and kilovolts alone."""
    buses = data.draw(st.sampled_from([(1, 2), (4, 1), (1, 2, 4), (4, 3, 1)]))
    version, cw, cz = data.draw(st.tuples(st.integers(30, 35), st.integers(1, 3), st.integers(1, 3)))
    rng = np.random.default_rng(data.draw(st.integers(0, 10**6)))
    base_mva, count = rng.choice([10.0, 100.0, 1000.0]), len(buses)
    kv = [KV[bus] * rng.uniform(0.9, 1.1, 2) for bus in buses]
    degrees = rng.uniform(-30, 30, count) * ([1, 0] if count == 2 else 1)
    legs = rng.uniform(1e-6, 1e-5, count) + 1j * rng.uniform(2e-4, 2e-3, count)
    pairs = [(legs[k] + legs[(k + 1) % count], rng.uniform(10, 500)) for k in range(1 if count == 2 else 3)]
    windings = [(*two, angle, 100) for two, angle in zip(kv, degrees, strict=True)]
    records = sections(version, base_mva) | {
        "transformer": transformer(version, buses, windings, pairs, cw, cz, base_mva)
    }
    layout = data.draw(st.sampled_from([", ", ",", " ", "\t"])), data.draw(st.booleans())
    case = read(tmp_path, raw_text(version, records, base_mva, *layout))
    turns = np.array([KV[bus] / two[0] for bus, two in zip(buses, kv, strict=True)]) * np.exp(-1j * np.radians(degrees))
    behind_the_turns = np.diag(1 / legs) - np.outer(1 / legs, 1 / legs) / (1 / legs).sum()
    assert admittances(case, buses) == pytest.approx(turns.conj()[:, None] * behind_the_turns * turns, rel=1e-9)


def test_a_rawx_file_is_the_same_case(tmp_path):
    assert_same(read(tmp_path, rawx_text(grid(35)), "grid.rawx"), read(tmp_path, raw_text(35, grid(35))))
    records = grid(35)
    records["generator"][1][17] = -5
    records["generator"][1][18] = 0
    (tmp_path / "grid.rawx").write_text(rawx_text(records))
    (fault,) = faults_of(tmp_path / "grid.rawx")
    assert (fault.file.rpartition(", ")[2], fault.row, fault.column) == ("generator", 2, "PT")


@pytest.mark.parametrize(("status", "left"), [(0, ""), (1, "123"), (2, "13"), (3, "12"), (4, "23")])
def test_the_status_of_three_windings(tmp_path, status, left):
    case = read(tmp_path, raw_text(33, grid(status=status)))
    assert "".join(name[-1] for name in case.branches.name if "-w" in name) == left
    assert ("star-1-2-4-T1" in case.buses.name) == bool(left)


@pytest.mark.parametrize(
    ("version", "points"),
    [(33, [[7, 0.9, 0.5, 1.1, 1.5, 0, 0]]), (35, [[7, 0.9, 0.5, 0], [1.1, 1.5, 0], [0, 0, 0]])],
)
def test_a_correction_table_scales_the_impedance(tmp_path, version, points):
    windings = [(1.05 * 345, 345, 0, 100), (138, 138, 0, 100)]
    records = grid(version, transformer=transformer(version, (1, 2), windings, PAIRS[:1], table=7), impcor=points)
    case = read(tmp_path, raw_text(version, records))
    assert by_name(case.branches, "reactance_pu")["branch-1-2-T1"] == pytest.approx(0.1 * 1.25)
    assert case.buses.shunt_mvar[2] == 7  # the sections after it are still in their places


def test_dc_lines_switches_and_what_is_not_modelled(tmp_path):
    records = grid(
        35,
        sysswd=[[2, 5, "@1", 0, 300, *[0] * 11, 1, 1, 1, 2, "Breaker"], [2, 5, "@2", 0, *[0] * 12, 0]],
        twotermdc=[["Pole 1", 2, 5, 400, 250], [1], [3], ["Pole 2", 0, 5, 90, 250], [1], [3]],
        vscdc=[["Light", 1, 1], [1, 1, 1, 150, 1, 0, 0, 0, 70], [5, 2, 1, -20, 1, 0, 0, 0, 60]],
        ntermdc=[["Web", 1, 1, 0, 1], [1, 4], [1, 1]],
    )
    records["load"].append([5, "1", 1, 2, 1, 9, 0, 0, 0, 0, 0, 1, 1, 0, 4, 0, 1])
    case = read(tmp_path, raw_text(35, records))
    forth, back = by_name(case.branches, "rating_mw"), by_name(case.branches, "reverse_rating_mw")
    links = [case.branches.name[b] for b in case.branches.links]
    assert {name: (forth[name], back[name]) for name in links} == {"dcline-Light": (60, 60), "dcline-Pole 1": (100, 0)}
    assert (forth["branch-2-5-@1"], "branch-2-5-@2" in forth, case.buses.load_mw[4]) == (300, False, 5)
    assert all(words in warned(case) for words in ("'dcline-Pole 1'", "left out: 'Web'", "distributed generation"))


def test_an_isolated_bus_takes_its_own_with_it_and_is_named(tmp_path):
    records = grid()
    records["bus"][4][3] = records["bus"][3][3] = 4
    case = read(tmp_path, raw_text(33, records))
    assert case.component_names == ("gen-1-1", "branch-1-2-4-T1-w1", "branch-1-2-4-T1-w2", "branch-2-3-1")
    assert all(words in warned(case) for words in ("with their load: '4'", "40 MW of machines"))


@pytest.mark.parametrize(
    ("old", "new", "row", "column", "words"),
    [
        ("1, 1, 1, 60,", "1, 1, 1, 6O,", 11, "PL", "'6O' is not a number"),
        ("3, 5, 'a '", "3, 9, 'a '", 22, "JBUS", "there is no bus 9"),
        ("3, 5, 'a '", "2, 3, '1 '", 22, "CKT", "also in row 21"),
        ("'T1', 2, 2", "'T1', 2, 4", 25, "CZ", "not a code from 1 to 3"),
        ("'g2'", "'g2", 18, None, "does not close"),
        (", 33, 0, 0, 60", ", 29, 0, 0, 60", 1, None, "versions 30 to 35"),
        ("0, 100.0, 33", "1, 100.0, 33", 1, "IC", "changes another case"),
        ("END OF LOAD DATA", "BEGIN GENERATOR DATA", 14, None, "is the version in the first line right"),
    ],
)
def test_a_fault_has_its_line_and_field(tmp_path, old, new, row, column, words):
    text = raw_text(33, grid())
    assert text.count(old) == 1
    (tmp_path / "grid.raw").write_text(text.replace(old, new))
    assert_one(faults_of(tmp_path / "grid.raw"), row, column, words)


def test_a_file_that_is_cut_short_is_never_taken_for_whole(tmp_path):
    lines = raw_text(33, grid()).split("\n")
    for count in range(lines.index("0 / END OF FACTS DATA")):
        with suppress(InputError):
            assert "is it whole" in warned(read(tmp_path, "\n".join(lines[:count])))


CON = """COM a list
CONTINGENCY 'Line, either way'
  trip line from bus 3 to bus 2
  OPEN BRANCH FROM BUS 3 TO BUS 5 CKT 'a ' / a comment
END
CONTINGENCY transformer
  DISCONNECT BRANCH FROM BUS 4 TO BUS 1 TO BUS 2 CIRCUIT T1
END
CONTINGENCY winding
  OPEN THREEWINDING AT BUS 4 TO BUS 1 TO BUS 2 CIRCUIT T1
END
CONTINGENCY station
  DISCONNECT BUS 5
END
CONTINGENCY unit
  REMOVE MACHINE G2 FROM BUS 5
  REMOVE UNIT 3 FROM BUS 5
END
CONTINGENCY idle
  OPEN BRANCH FROM BUS 2 TO BUS 5 CIRCUIT 1
END
CONTINGENCY switching
  REMOVE UNIT 1 FROM BUS 1
  CLOSE BRANCH FROM BUS 2 TO BUS 5 CIRCUIT 1
END
CONTINGENCY sections
  OPEN LINE FROM BUS 5 TO BUS 2 CIRCUIT &1
END
END
"""


def test_a_contingency_list(tmp_path):
    con = tmp_path / "list.con"
    con.write_text(CON)
    case = read(tmp_path, raw_text(33, grid(msline=[[2, 5, "&1", 1, 3]])), contingencies=str(con))
    listed, names = case.contingencies, np.array(case.component_names)
    members = [set(names[part]) for part in np.split(listed.component, listed.start[1:-1])]
    assert dict(zip(listed.name, members, strict=True)) == {
        "Line, either way": {"branch-2-3-1", "branch-3-5-A"},
        "transformer": {f"branch-1-2-4-T1-w{n}" for n in (1, 2, 3)},
        "winding": {"branch-1-2-4-T1-w3"},
        "station": {"gen-5-G2", "branch-3-5-A"},
        "unit": {"gen-5-G2"},
        "sections": {"branch-2-3-1", "branch-3-5-A"},
    }
    assert all(words in warned(case) for words in ("'switching', for 'CLOSE BRANCH", "left out: 'idle'"))
    con.write_text(CON.replace("MACHINE G2", "MACHINE G7").replace("&1", "1"))
    assert_one(faults_of(tmp_path / "grid.raw", {"contingencies": str(con)}), 16, None, "the case has nothing")
    con.write_text(CON.removesuffix("END\nEND\n"))
    assert_one(faults_of(tmp_path / "grid.raw", {"contingencies": str(con)}), 26, None, "has no END")


@pytest.mark.parametrize("name", ["grid.raw", "grid.rawx", "list.con"])
@SEEDED
@given(st.data())
def test_a_damaged_file_is_read_or_refused_and_nothing_else(tmp_path, name, data):
    texts = {
        "grid.raw": raw_text(35, grid(35, msline=[[2, 5, "&1", 1, 3]])),
        "grid.rawx": rawx_text(grid(35)),
        "list.con": CON,
    }
    words = texts[name].split(" ")
    junk = st.sampled_from(
        ["", "0,", "-1,", "1e308,", "nan,", "'", '"x",', "/", "\n", "\n0\n", "Q\n", "[],", "null,", "²,"]
    )
    for place, word in data.draw(st.lists(st.tuples(st.integers(0, len(words) - 1), junk), min_size=1, max_size=3)):
        words[place] = word
    for file, text in (texts | {name: " ".join(words)}).items():
        (tmp_path / file).write_text(text)
    with suppress(InputError):
        tables = {"contingencies": str(tmp_path / name)} if name == "list.con" else {}
        assert_invariants(read_case(str(tmp_path / ("grid.raw" if tables else name)), tables))


def test_the_unit_of_length_is_named_when_it_matters(tmp_path):
    (tmp_path / "rates.csv").write_text("component,class,failures_per_100km_year,mttr_h\nbranch,line,2,10\n")
    records = grid(acline=[line(33, 2, 3, 0.1, 80, km=50)])
    case = read(tmp_path, raw_text(33, records), outage_classes=str(tmp_path / "rates.csv"))
    assert case.states.outage_probability[-1] == pytest.approx(10 / 8770)
    assert "taken as km" in warned(case)
    assert "taken as km" not in warned(read(tmp_path, raw_text(33, records)))


def test_every_published_file_is_read_or_refused_for_its_own_fault():
    refused, count = {}, 0
    for file in Path(published("formats")).rglob("*"):
        if file.suffix.lower() in (".raw", ".rawx"):
            con, count = file.with_suffix(".con"), count + 1
            try:
                case = read_case(str(file), {"contingencies": str(con)} if con.exists() else {})
            except InputError as error:
                refused[file.name] = error.faults[0].column
                continue
            assert_invariants(case)
            assert not con.exists() or len(case.contingencies.name) == con.read_text().count("CONTINGENCY")
    assert count >= 40
    assert refused == {"case5.raw": "CW"}  # it has the code 0, on purpose


@pytest.mark.parametrize(
    ("raw", "twin"),
    [
        *(
            (f"powermodels/{name}.raw", f"powermodels/{name}.m")
            for name in ("case14", "case24", "case30", "frankenstein_00")
        ),
        ("powerio/case14_v34.raw", "case14.m"),
        ("powerio/case14_v35.raw", "case14.m"),
        ("powsybl/IEEE_24_bus_rev35.rawx", "powsybl/IEEE_24_bus.raw"),
        ("powsybl/IEEE_14_bus_nodeBreaker_rev35.rawx", "powsybl/IEEE_14_bus_whitespaceAsDelimiter.raw"),
    ],
)
def test_twins_have_the_same_flows_and_curtailment(raw, twin):
    twin = published(f"formats/{twin}") if "/" in twin else str(matpower_file(twin))
    assert_twins(read_case(published(f"formats/{raw}")), read_case(twin))


def test_rts_gmlc_is_its_matpower_twin_but_for_the_dc_line():
    """The RAW file has that as a machine of 0 MW at each end."""
    raw, twin = (gridrisk.read_case(published(f"formats/rts-gmlc/{name}")) for name in ("RTS-GMLC.RAW", "RTS_GMLC.m"))
    units = raw.table("generators").to_pandas().query("not (capacity_mw == 0 and bus in ('113', '316'))")
    branches = twin.table("branches").to_pandas().query("kind != 'dc'")
    raw = gridrisk.Case.from_tables(buses=raw.table("buses"), generators=units, branches=raw.table("branches"))
    twin = gridrisk.Case.from_tables(buses=twin.table("buses"), generators=twin.table("generators"), branches=branches)
    assert_twins(raw._case, twin._case)
