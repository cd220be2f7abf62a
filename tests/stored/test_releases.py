"""What each release stored and offered still works. `scripts/store_release.py` wrote the folders beside this file.

`0.1.0-interfaces` has more runs of that release, on a case with nested and varying interface limits.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

import gridrisk
from gridrisk.pipeline.readers import read_problem
from gridrisk.pipeline.registry import method_for
from gridrisk.pipeline.report.export import export_tables
from gridrisk.pipeline.report.publish import write_report
from gridrisk.pipeline.results.provenance import inputs_hash
from gridrisk.pipeline.results.tables import indices_table
from gridrisk.tasks.checkpoint import read_checkpoint
from tests.stored.interface import interface

STORED = Path(__file__).parent
RELEASES = sorted(file.parent for file in STORED.glob("*/interface.txt"))
RUNS = sorted(file.parent for file in STORED.glob("*/*/run.json"))
CHECKPOINTS = sorted(STORED.glob("*/*/checkpoint*.zip"))


def short(path):
    return str(path.relative_to(STORED))


def figures(table):
    return {(row["scope"], row["name"], row["metric"], row["unit"]): row for row in table.to_pylist()}


@pytest.fixture
def copy(tmp_path):
    """Gives a stored folder's twin, which a test may write to."""

    def twin(folder):
        shutil.copytree(STORED / "cases", tmp_path / "cases")
        if (folder.parent / "case").exists():
            shutil.copytree(folder.parent / "case", tmp_path / short(folder.parent / "case"))
        return shutil.copytree(folder, tmp_path / short(folder))

    return twin


def test_this_release_is_stored():
    assert STORED / gridrisk.__version__ in RELEASES


@pytest.mark.parametrize("release", RELEASES, ids=short)
def test_no_name_has_gone_or_changed_its_default(release):
    assert set((release / "interface.txt").read_text().splitlines()) - interface() == set()


@pytest.mark.parametrize("run", RUNS, ids=short)
def test_a_run_folder_opens_whole(run, copy):
    result = gridrisk.read_result(copy(run))
    for file in run.glob("*.parquet"):
        assert result.table(file.stem).to_pandas().equals(pq.read_table(file).to_pandas())
    assert result.record["run_id"] in Path(write_report(result.folder)).read_text()
    export_tables(result.folder, "csv")
    assert {file.stem for file in Path(result.folder).rglob("*.csv")} >= set(result.record["tables"])
    assert inputs_hash(method_for(read_problem(str(run / "study.toml"))).problem) == result.record["inputs_hash"]


@pytest.mark.parametrize("file", CHECKPOINTS, ids=short)
def test_a_checkpoint_opens_and_its_run_can_be_planned_on(file):
    method = method_for(read_problem(str(file.parent / "study.toml")))
    position = read_checkpoint(file.read_bytes(), str(file), method, inputs_hash(method.problem)).position
    assert (method.plan(position.state) is None) == (file.name == "checkpoint.zip")


@pytest.mark.slow
@pytest.mark.parametrize("file", CHECKPOINTS, ids=short)
def test_a_checkpoint_leads_to_the_stored_figures_and_tables(file):
    """The last checkpoint gives the same figures. From an earlier one, later code may draw other samples."""
    stored, method = gridrisk.read_result(file.parent), method_for(read_problem(str(file.parent / "study.toml")))
    checkpoint = read_checkpoint(file.read_bytes(), str(file), method, inputs_hash(method.problem))
    findings = method.finish_here(checkpoint.position.state)
    now, errors = figures(indices_table(findings.figures)), 0 if file.name == "checkpoint.zip" else 5
    for key, before in figures(stored.table()).items():
        error = errors * np.hypot(before["std_error"] or 0, now[key]["std_error"] or 0)
        assert now[key]["value"] == pytest.approx(before["value"], rel=1e-6, abs=error + 1e-9), key
    for name in set(stored.record["tables"]) - {"indices", "convergence"}:
        assert set(stored.table(name).column_names) <= {"run_id", *findings.tables[name].column_names}


@pytest.mark.slow
@pytest.mark.parametrize("release", RELEASES, ids=short)
def test_a_stored_run_continues_to_a_tighter_target(release, copy, cluster):
    folder = copy(release / "crude")
    before, study = gridrisk.read_result(folder).record, gridrisk.read_study(str(folder / "study.toml"))
    study = gridrisk.Study(**study.model_dump() | {"stop": {"samples": 2 * study.stop.samples}})
    after = gridrisk.run(study, out=folder, cluster=cluster.client.scheduler.address, track=False, resume=True).record
    assert after["resumed_from_unit"] == before["counts"]["work_units"]
    assert after["counts"]["samples"] == 2 * before["counts"]["samples"]
    assert before["versions"]["gridrisk"] in [*after["earlier_versions"], after["versions"]["gridrisk"]]
    assert before.keys() <= after.keys()


@pytest.mark.parametrize("release", RELEASES, ids=short)
def test_a_stored_sweep_resumes_with_its_points_as_they_are(release, copy):
    folder = copy(release / "sweep")
    points = json.loads((folder / "sweep.json").read_text())["points"]
    vary = {"load.scale": [point["settings"]["load.scale"] for point in points]}
    table = gridrisk.sweep(folder / "point-001" / "study.toml", vary, out=folder, track=False, resume=True)
    stored = pq.read_table(release / "sweep" / "sweep.parquet")
    assert table.select(range(stored.num_columns)).equals(stored)  # later releases add columns after these
