"""Cases that are made in Python."""

import io
import shutil

import fsspec
import pandas as pd
import polars as pl
import pyarrow.csv
import pytest

import gridrisk
from gridrisk.cli.main import status_of
from gridrisk.pipeline.readers import read_case, read_problem
from gridrisk.pipeline.readers.convert.copies import IN_MEMORY
from gridrisk.pipeline.readers.convert.folder import difference
from gridrisk.runs.ranking import confirming_study
from tests.pipeline.readers.cases import FULL, SMALL, assert_same, faults_of, write

FRAMES = {"pandas": pd.read_csv, "polars": pl.read_csv, "arrow": pyarrow.csv.read_csv}


def frames(texts, library="pandas"):
    return {name: FRAMES[library](io.BytesIO(text.encode())) for name, text in texts.items()}


@pytest.mark.parametrize("library", FRAMES)
def test_frames_give_the_case_and_the_faults_that_files_do(tmp_path, library):
    case = gridrisk.Case.from_tables(**frames(SMALL | FULL, library))
    assert_same(case._case, read_case(write(tmp_path, **FULL)), ("warnings", "label"))
    again = gridrisk.Case.from_tables(**{name: case.table(name) for name in case.tables})
    assert difference(case._case, again._case) is None
    wrong = {"generators": SMALL["generators"].replace("G2,10,50,0.1", "G2,11,50,7")}
    with pytest.raises(gridrisk.InputError) as raised:
        gridrisk.Case.from_tables(**frames(SMALL | wrong, library))
    theirs = [
        ("the table generators", one.row - 1, one.column, one.cause) for one in faults_of(write(tmp_path, **wrong))
    ]
    assert [(one.file, one.row, one.column, one.cause) for one in raised.value.faults] == theirs


def test_frames_as_analysts_have_them():
    hours = pd.date_range("2030-10-27 01:00", periods=4, freq="h", tz="Europe/Paris")
    units = pd.DataFrame(
        {"name": ["G1", 2, "gone"], "bus": [1.0, 10.0, 1.0], "capacity_mw": 60, "eford": [0.07, "2%", None]}
    )
    tables = frames(SMALL) | {"generators": units[units.name != "gone"].set_index("name")}
    for index in hours, hours.tz_localize(None)[[0, 1, 3]].to_period("h"):
        case = gridrisk.Case.from_tables(**tables, load=pd.Series(100.0, index, name="system"))
        assert case.table("generators").select(["name", "bus", "forced_outage_rate"]).to_pydict() == {
            "name": ["2", "G1"],
            "bus": ["10", "1"],
            "forced_outage_rate": [0.02, 0.07],
        }
        assert case.table("load").num_rows == len(index)
        assert case.warnings == ()
    with pytest.raises(gridrisk.InputError, match=r"(?s)did you mean 'branches'.*not int"):
        gridrisk.Case.from_tables(**tables, branchs=units, load=3)
    with pytest.raises(KeyError, match="it has buses"):
        case.table("stores")


def test_a_summary_is_shown_with_names_as_text():
    case = gridrisk.Case.from_tables(
        buses={"bus": ["A"], "load_mw": [5]}, generators={"name": ["<b>"], "bus": ["A"], "capacity_mw": [9999]}
    )
    assert "1 with 9,999 MW; 0 can fail" in repr(case)
    assert "&lt;b&gt;" in case._repr_html_()
    assert "<b>" not in case._repr_html_()


def forget():
    fsspec.filesystem("memory").rm(IN_MEMORY, recursive=True)


@pytest.fixture
def options(cluster):
    return {"cluster": cluster.client.scheduler.address, "track": False, "progress": False}


@pytest.fixture
def case():
    tables = frames(SMALL)
    tables["buses"]["label"], tables["buses"]["base_kv"] = ["Dam", "Town", None, "Port"], [220, 110, 110, 110]
    return gridrisk.Case.from_tables(**tables | {"generators": tables["generators"].assign(owner="us")})


def test_a_run_keeps_its_case_and_resumes_from_it_anywhere(tmp_path, options, case):
    first = gridrisk.run(gridrisk.Study(case=case, stop={"samples": 2000}), out=tmp_path / "run", **options)
    assert "lolp" in first._repr_html_()
    lines = first.table("case_branches").select(["name", "from_bus_label", "to_bus", "from_base_kv"]).to_pylist()
    assert list(lines[0].values()) == ["L1", "Dam", "2", 220]
    at_buses = first.table().to_pandas().query("scope == 'bus'").merge(first.table("case_buses").to_pandas(), on="name")
    assert {"Town", "Port"} <= set(at_buses.label)
    forget()
    moved = shutil.move(tmp_path / "run", tmp_path / "moved")
    study = gridrisk.Study(**gridrisk.read_study(moved / "study.toml").model_dump() | {"stop": {"samples": 4000}})
    second = gridrisk.run(study, out=moved, resume=True, **options).record
    assert second["resumed_from_unit"] == first.record["counts"]["work_units"]
    for record in first.record, second:
        assert [text for text in record["warnings"] if "owner" in text] == [
            "the table generators: unknown columns are not read: 'owner'"
        ]


@pytest.mark.slow
def test_sweeps_and_rankings_keep_their_case_too(tmp_path, options, case):
    study = gridrisk.Study(case=case, stop={"samples": 2000}, ranking={"candidates": {"L3": {"mw": 10}}})
    ranking = gridrisk.run(study, out=tmp_path / "rank", **options)
    table = gridrisk.sweep(
        gridrisk.Study(case=case, method="enumeration"), {"load.scale": [1, 1.1]}, out=tmp_path / "sweep", **options
    )
    forget()
    assert confirming_study(ranking, "L3").case == str(tmp_path / "rank" / "case")
    again = gridrisk.run(tmp_path / "sweep" / "point-002" / "study.toml", out=tmp_path / "again", **options)
    assert (
        again.index("eens").value
        == table.to_pandas().query("point == 2 and metric == 'eens' and scope == 'system'").value.item()
    )


def test_a_flow_run_names_the_copy_so_that_the_ui_can_repeat_it(tmp_path, options, case, monkeypatch):
    monkeypatch.setattr("gridrisk.flows.launch.finish_tracked", lambda job, parameters, watcher: parameters)
    parameters = gridrisk.run(gridrisk.Study(case=case), out=tmp_path / "run", **options | {"track": True})
    forget()
    assert difference(case._case, read_case(parameters["study"]["case"])) is None


def test_check_shows_the_load_that_an_area_table_takes_away(tmp_path, capsys):
    write(
        tmp_path,
        buses=SMALL["buses"].replace("3,North,20", "3,North,1020"),
        load="hour,North,South\n1,80,40\n2,70,30\n",
    )
    (tmp_path / "study.toml").write_text('case = "."\n[load]\nscale = 2')
    assert status_of(["check", str(tmp_path / "study.toml")]) == 0
    shown = " ".join(capsys.readouterr().out.split())
    assert all(words in shown for words in ("at 2 buses", "3 1,020 MW 75.6 MW", "To add load"))
    advised = {"buses": SMALL["buses"] + "Centre,North,0\n", "branches": SMALL["branches"] + "Feed,3,Centre,inf,0\n"}
    load = read_case(write(tmp_path, **advised, load="hour,North,South,bus:Centre\n1,80,40,1000\n")).load
    assert (load.series_mw[0, load.column] * load.share).tolist() == [0, 60, 20, 40, 1000]


def test_a_rate_of_zero_is_not_replaced_by_a_class_that_a_study_adds(tmp_path):
    units = pd.DataFrame({"name": ["G1", "G2"], "bus": 1, "capacity_mw": 60, "forced_outage_rate": [0, None]})
    case = gridrisk.Case.from_tables(buses=pd.DataFrame({"bus": [1], "load_mw": [50]}), generators=units)
    (classes := tmp_path / "classes.csv").write_text("component,class,forced_outage_rate\ngenerator,*,0.2\n")
    posed = read_problem(gridrisk.Study(case=case, tables={"outage_classes": str(classes)}))
    assert posed.case.states.outage_probability.tolist() == [0, 0.2]
