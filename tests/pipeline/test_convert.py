"""Any case, written as a folder, reads back as itself."""

from dataclasses import replace

import numpy as np
import pytest

from gridrisk.cli.main import status_of
from gridrisk.pipeline.errors import RunError
from gridrisk.pipeline.readers import read_case
from gridrisk.pipeline.readers.convert.folder import difference, write_case
from tests.pipeline.readers.cases import FULL, assert_same, bus_loads, read, write
from tests.pipeline.readers.foreign import published, write_pras, write_rts_gmlc
from tests.support import EXAMPLES, activsg, matpower_file

LISTS = {
    "generators": "name,bus,capacity_mw,forced_outage_rate,derated_mw,derated_rate\nG1,1,100,0.07,50,0.1\nG2,1,5,1,,\n",
    "priorities": "area,neighbour,priority\nNorth,South,7\n",
    "contingencies": "contingency,component\nz,G1\nz,L1\na,G2\n",
    "load": "hour ending (Europe/Paris),1,2,3,South\n2030-10-27 03:00,1,5,0,7\n2030-10-27 03:00,2,6,0,-8\n",
}
SOURCES = {
    "every table": lambda folder: write(folder / "in", **FULL),
    "lists and times": lambda folder: write(folder / "in", **LISTS),
    "days in another zone": lambda folder: write(
        folder / "in", load="time (UTC-5),system\n2030-01-01T04:00Z,50\n2030-01-01T05:00Z,60\n"
    ),
    "pras": write_pras,
    "rts-gmlc": lambda folder: write_rts_gmlc(folder / "in"),
    "seven areas": lambda folder: str(EXAMPLES / "seven-area"),
    "matpower": lambda folder: str(matpower_file("case_RTS_GMLC.m")),
}


@pytest.mark.parametrize("parquet", [False, True])
@pytest.mark.parametrize("source", SOURCES)
def test_round_trip(tmp_path, source, parquet):
    case = read_case(SOURCES[source](tmp_path))
    files = write_case(case, str(tmp_path / "out"), parquet)
    assert {file.suffix for file in files} == {".parquet" if parquet else ".csv"}
    assert_same(read_case(str(tmp_path / "out")), case)


def test_outage_classes_apply_after_converting_as_they_did_before(tmp_path):
    source = str(matpower_file("case_ACTIVSg200.m"))
    classes = {"outage_classes": str(EXAMPLES / "activsg2000" / "outage_classes.csv")}
    write_case(read_case(source), str(tmp_path))
    before, after = (read_case(path, classes).states.outage_probability for path in (source, str(tmp_path)))
    assert len(set(before[-200:])) == 2  # lines and transformers
    np.testing.assert_array_equal(after, before)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["RTS-GMLC", "pras/rts.pras", "pras/toymodel.pras"])
def test_round_trip_of_published_cases(tmp_path, name):
    case = read_case(published(name))
    write_case(case, str(tmp_path))
    assert_same(read_case(str(tmp_path)), case)


@pytest.mark.slow
def test_round_trip_of_a_change_table(tmp_path):
    case = activsg(load=str(matpower_file("scenarios_ACTIVSg2000.m")))
    write_case(case, str(tmp_path))
    np.testing.assert_allclose(bus_loads(read_case(str(tmp_path))), bus_loads(case), rtol=1e-13)


@pytest.mark.parametrize(
    ("name", "suffix"),
    [
        *((name, ".csv") for name in ("007", "1e5", "NA", "a,b;c", 'say "x"', "Süd", "a:capacity_mw", "notes")),
        *((name, ".parquet") for name in ("=1+1", "-2+3", "@x", "#1", "Total", "two\nlines")),
    ],
)
def test_names_stay_text(tmp_path, name, suffix):
    cell = '"' + name.replace('"', '""') + '"'
    tables = {
        "generators": f"bus,name,capacity_mw\n1,{cell},100\n",
        "load": "hour,system\n1,5\n2,6\n",
        "profiles": f"hour,{cell}\n1,50\n2,60\n",
    }
    case = read(tmp_path / "in", **tables)
    write_case(case, str(tmp_path / "out"))
    assert (tmp_path / "out" / f"generators{suffix}").exists()
    assert read_case(str(tmp_path / "out")).generators.name == (name,)


def test_a_case_that_would_change_is_not_written(tmp_path):
    case = read(tmp_path / "in", **FULL)
    padded = replace(case, generators=replace(case.generators, category=(" a", "", "")))
    with pytest.raises(RunError, match=r"generators\.category"):
        write_case(padded, str(tmp_path / "out"))
    assert [path.name for path in tmp_path.iterdir()] == ["in"]
    assert difference(case, replace(case, load=replace(case.load, share=case.load.share * 1.000001))) == "case.load"


def test_the_command_takes_a_study_and_overwrites_nothing(tmp_path, capsys):
    write(tmp_path / "grid")
    (tmp_path / "year.csv").write_text("hour,system\n1,77\n")
    (tmp_path / "study.toml").write_text('case = "grid"\n[tables]\nload = "year.csv"\n')
    assert status_of(["convert", str(tmp_path / "study.toml"), str(tmp_path / "out")]) == 0
    assert status_of(["convert", str(tmp_path / "grid"), str(tmp_path / "out")]) == 2
    assert "nothing is overwritten" in capsys.readouterr().err
    assert read_case(str(tmp_path / "out")).load.series_mw.tolist() == [[77]]
