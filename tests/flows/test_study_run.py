"""A run's folder through its life: stopped, resumed, tightened and refused."""

import os

import pytest

from gridrisk import InputError, RunError, read_result, read_study
from gridrisk.pipeline.methods.base import Round
from gridrisk.runs import study_run
from gridrisk.runs.job import Watcher
from gridrisk.runs.study_run import StudyRun
from tests.flows.commands import record, tables
from tests.tasks.dice import Dice, dice


def finish(method, cluster, out, resume=False, watcher=None):
    with StudyRun(method, cluster, out and str(out), resume) as run:
        return run.finish(watcher or Watcher())


class CtrlC(Watcher):
    def show(self, status):
        if status.progress.states > 2000:
            raise KeyboardInterrupt


@pytest.fixture(scope="module")
def unbroken(cluster, tmp_path_factory):
    return finish(dice(80), cluster, tmp_path_factory.mktemp("unbroken"))


def test_the_folder_holds_all_that_is_promised(unbroken):
    files = {"indices.parquet", "periods.parquet", "convergence.parquet", "study.toml", "run.json", "checkpoint.zip"}
    files |= {"case_buses.parquet", "case_generators.parquet", "case_branches.parquet"}
    assert set(os.listdir(unbroken.folder)) - {".lock"} == files | {"report.html"}
    assert unbroken.record == read_result(unbroken.folder).record
    assert unbroken.record["counts"] == {"states": 40_000, "work_units": 80}
    assert {"format_version": 1, "status": "complete", "target_met": True}.items() <= unbroken.record.items()
    assert list(unbroken.record["timings"]["stages_s"]) == ["start", "pilot", "sampling"]
    assert read_study(f"{unbroken.folder}/study.toml").stop.samples == 40_000
    assert unbroken.table("convergence")["value"][-1].as_py() == float(unbroken.index("eens"))


def test_an_interrupted_run_resumes_to_the_same_tables(cluster, unbroken, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        finish(dice(80, unit_s=0.05), cluster, tmp_path, watcher=CtrlC())
    assert record(tmp_path)["status"] == "interrupted"
    assert not list(tmp_path.glob("*.parquet"))
    resumed = finish(dice(80, fail_at=0), cluster, tmp_path, resume=True)  # fails if it starts again
    assert tables(resumed.folder) == tables(unbroken.folder)


def test_a_failed_run_keeps_its_work(cluster, unbroken, tmp_path):
    with pytest.raises(RunError, match="unit 50"):
        finish(dice(80, fail_at=50), cluster, tmp_path)
    assert (record(tmp_path)["status"], "unit 50" in record(tmp_path)["error"]) == ("failed", True)
    resumed = finish(dice(80), cluster, tmp_path, resume=True)
    assert resumed.record["resumed_from_unit"] == 50
    assert tables(resumed.folder) == tables(unbroken.folder)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize("file", ["study.toml", "checkpoint.zip", "periods.parquet", "indices.parquet"])
def test_a_full_disk_stops_the_run_and_it_resumes(cluster, unbroken, tmp_path, file):
    (tmp_path / f".{file}.draft").symlink_to("/dev/full")
    with pytest.raises(RunError, match="No space left"):
        finish(dice(80), cluster, tmp_path)
    assert record(tmp_path)["status"] == "failed"
    assert not (tmp_path / "indices.parquet").exists()
    assert tables(finish(dice(80), cluster, tmp_path, resume=True).folder) == tables(unbroken.folder)


def test_a_tighter_target_continues_the_samples(cluster, unbroken, tmp_path):
    first = finish(dice(67), cluster, tmp_path)
    second = finish(dice(80, fail_at=66), cluster, tmp_path, resume=True)
    assert (second.record["run_id"], second.record["resumed_from_unit"]) == (first.record["run_id"], 67)
    assert tables(second.folder) == tables(unbroken.folder)


@pytest.mark.parametrize(
    ("method", "cause"),
    [(dice(80, load_mw=150.1), "has changed"), (dice(80, seed=2), "has changed"), (dice(79), "looser target")],
)
def test_resuming_something_else_is_refused_and_changes_nothing(cluster, unbroken, method, cause):
    with pytest.raises(InputError, match=cause):
        finish(method, cluster, unbroken.folder, resume=True)
    assert read_result(unbroken.folder).record == unbroken.record


def test_resuming_a_complete_run_starts_nothing(unbroken):
    assert finish(dice(80), None, unbroken.folder, resume=True).record == unbroken.record


def test_without_a_folder_each_run_gets_a_new_one_and_resume_finds_its_own(cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folders = [finish(dice(4, seed=seed), cluster, None).folder for seed in (1, 1, 2)]
    assert len(set(folders)) == len(os.listdir("runs")) == 3
    assert finish(dice(5), cluster, None, resume=True).folder == folders[1]
    with pytest.raises(InputError, match="nothing to resume"):
        finish(dice(5, seed=3), cluster, None, resume=True)


def one_unit_a_round(method, state):
    return None if method.enough(state) else Round(f"step {state.units}", [state.units])


class Stages(Watcher):
    def __init__(self):
        self.names = []

    def stage(self, name, work):
        self.names.append(name)
        return work()


def test_many_rounds_make_few_stages(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(study_run, "NAMED_ROUNDS", 2)
    monkeypatch.setattr(Dice, "plan", one_unit_a_round)
    stages = Stages()
    assert finish(dice(9), cluster, tmp_path, watcher=stages).record["counts"]["work_units"] == 9
    assert stages.names == ["start", "step 0", "step 1", "later rounds", "write results"]
