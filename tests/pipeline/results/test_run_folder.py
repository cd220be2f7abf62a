import json
import os
import time
from dataclasses import replace
from uuid import uuid4

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from gridrisk import Estimate, InputError, RunError, read_result
from gridrisk.pipeline.methods.base import Figures, Findings, Progress
from gridrisk.pipeline.results import lock
from gridrisk.pipeline.results.folder import Folder
from gridrisk.pipeline.results.writer import Writer

FINDINGS = Findings(
    [
        Figures("system", ("system",), "eens", "MWh", Estimate.of([12.5], 0.25, events=40)),
        Figures("bus", ("01", "1"), "eens", "MWh", Estimate.of([2.5, 10.0], 0, [2.5, 10], [3, 11])),
    ],
    {"periods": pa.table({"period": [1], "load_mw": [9.0], "eens_std_error": [0.25], "cost_per_mwh": [3.0]})},
    target_met=True,
)
HISTORY = [(1, Progress(None, 100)), (2, Progress(1.0, 200, estimate=Estimate.of(12.5, 0.25)))]


@pytest.fixture(params=["disk", "url"])
def folder(request, tmp_path):
    return Folder(tmp_path / "run" if request.param == "disk" else f"memory://{uuid4().hex}/run")


def write(folder, findings=FINDINGS, resume=False):
    writer = Writer(folder, resume)
    try:
        writer.begin(run_id="r1")
        writer.complete(tables=writer.write_findings(findings, HISTORY), details={"n": np.int64(3), "x": np.inf})
    finally:
        writer.close()


def test_a_run_reads_back(folder):
    write(folder)
    result = read_result(folder.url)
    assert str(result.index("eens")) == "12.50 ± 0.25"
    assert result.table().to_pylist()[1] == {
        "run_id": "r1",
        "scope": "bus",
        "name": "01",
        "metric": "eens",
        "unit": "MWh",
        "value": 2.5,
        "std_error": 0.0,
        "lower": 2.5,
        "upper": 3.0,
        "events": None,
    }
    assert float(result.index("eens", "bus", "1")) == 10
    assert result.table()["upper"].null_count == 1
    assert result.table("convergence")["value"].to_pylist() == [None, 12.5]
    assert result.table("periods").column_names[0] == "run_id"
    assert result.record["details"] == {"n": 3, "x": None}


def test_a_missing_figure_names_those_that_there_are(folder):
    write(folder)
    with pytest.raises(KeyError, match=r"no metric 'eue'.*try eens"):
        read_result(folder.url).index("eue")
    with pytest.raises(KeyError, match=r"no table 'transfer'.*periods"):
        read_result(folder.url).table("transfer")


def test_parquet_metadata_gives_the_format_and_the_units(tmp_path):
    write(Folder(tmp_path))
    metadata = pq.read_metadata(tmp_path / "periods.parquet").metadata
    assert metadata[b"gridrisk.format_version"] == b"1"
    assert json.loads(metadata[b"gridrisk.units"]) == {"load_mw": "MW", "eens_std_error": "MWh"}


def test_the_schema_is_the_same_with_no_figures(tmp_path):
    write(Folder(tmp_path / "a"))
    write(Folder(tmp_path / "b"), replace(FINDINGS, figures=[]))
    assert pq.read_schema(tmp_path / "a/indices.parquet") == pq.read_schema(tmp_path / "b/indices.parquet")


def test_a_run_is_never_overwritten(folder):
    write(folder)
    with pytest.raises(InputError, match="already holds a run"):
        write(folder)


@pytest.mark.parametrize("resume", [False, True])
@pytest.mark.parametrize("target", ["", "notes.txt", "notes.txt/run"])
def test_other_files_are_left_alone(tmp_path, resume, target):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match=r"not an empty folder|cannot write"):
        write(Folder(tmp_path / target), resume=resume)
    assert os.listdir(tmp_path) == ["notes.txt"]


def test_tables_of_an_earlier_sitting_do_not_outlive_it(folder):
    write(folder)
    write(folder, replace(FINDINGS, tables={}), resume=True)
    assert "periods.parquet" not in folder.names()


def test_two_runs_cannot_hold_one_folder(folder):
    first = Writer(folder, resume=False)
    with pytest.raises(InputError, match="another run is writing"):
        Writer(folder, resume=True)
    first.close()
    write(folder)


def test_a_lapsed_lease_is_taken_over_and_its_owner_writes_no_more(monkeypatch):
    folder = Folder(f"memory://{uuid4().hex}")
    sleeper, now = Writer(folder, resume=False), time.time()
    monkeypatch.setattr(time, "time", lambda: now + lock.LEASE_S + 1)
    successor = Writer(folder, resume=False)
    with pytest.raises(RunError, match="taken over"):
        sleeper.begin(run_id="late")
    sleeper.close()
    successor.begin(run_id="r2")
    successor.close()
    assert folder.names() == ["run.json"]


def test_an_unfinished_run_does_not_read_as_a_result(folder):
    writer = Writer(folder, resume=False)
    writer.begin(run_id="r1")
    writer.close(RunError("no solution"))
    assert folder.read_json("run.json")["error"] == "no solution"
    with pytest.raises(InputError, match=r"not complete.*failed"):
        read_result(folder.url)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_leaves_the_old_file_whole(tmp_path):
    Folder(tmp_path).write("run.json", b"old")
    (tmp_path / ".run.json.draft").symlink_to("/dev/full")
    with pytest.raises(RunError, match=r"run\.json: No space left"):
        Folder(tmp_path).write("run.json", b"new")
    assert {file.name: file.read_bytes() for file in tmp_path.iterdir()} == {"run.json": b"old"}


def test_an_unknown_kind_of_url_is_bad_input():
    with pytest.raises(InputError, match="cannot open this URL"):
        Folder("nosuch://place")
