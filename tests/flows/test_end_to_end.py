"""Real processes and real methods: the same figures wherever a study runs and whatever happens to it."""

import asyncio
import os
import signal
import subprocess
import sys

import pyarrow.compute as pc
import pytest

import gridrisk as api
from gridrisk.cli.examples import example_names
from gridrisk.pipeline.readers import read_problem
from gridrisk.pipeline.registry import method_for
from gridrisk.pipeline.results.tables import indices_table
from tests.flows.commands import (
    GRIDRISK,
    PATIENCE_S,
    checkpoint,
    record,
    running,
    tables,
    until_it_saves,
    write_study,
)
from tests.support import EXAMPLES

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", [name for name in example_names() if not name.startswith("activsg")])
def test_an_example_gives_the_figures_of_a_plain_loop_and_its_checkpoint_holds_them(name, cluster, tmp_path):
    study = str(EXAMPLES / name / "study.toml")
    expected = indices_table(method_for(read_problem(study)).finish_here().figures)
    where = {"out": tmp_path, "cluster": cluster.client.scheduler.address, "track": False}
    first = tables(api.run(study, **where).folder)
    assert first["indices"].equals(expected)
    (tmp_path / "run.json").write_text((tmp_path / "run.json").read_text().replace('"complete"', '"running"'))
    assert api.run(study, resume=True, **where).record["resumed_from_unit"] > 0
    assert tables(tmp_path) == first


def test_a_script_with_no_main_guard_among_modules_of_its_own(cluster, tmp_path):
    study = write_study(tmp_path, "rbts", stop={"relative_error": 0.02})
    for name in ("tasks", "flows", "cluster", "pipeline"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong module')")
    (tmp_path / "script.py").write_text(
        'import gridrisk\nresult = gridrisk.run("study.toml", out="one", workers=1, track=False, progress=False)\n'
        'print(result.index("eens"))'
    )
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=PATIENCE_S
    )
    two = api.run(study, out=tmp_path / "two", cluster=cluster.client.scheduler.address, track=False)
    assert (done.stdout, done.stderr) == (f"{two.index('eens')}\n", "")
    assert tables(tmp_path / "one") == tables(two.folder)


def test_a_run_inside_an_event_loop_as_in_a_notebook(tmp_path):
    async def cell():
        return api.run(write_study(tmp_path, method="convolution"), out=tmp_path / "out", workers=1, track=False)

    assert asyncio.run(cell()).record["status"] == "complete"


def test_killed_interrupted_and_terminated_a_run_ends_with_the_same_tables(long_study, tmp_path):
    command = [*GRIDRISK, "run", long_study.file, "--no-track", "--workers", 1, "--out", tmp_path, "--resume"]
    with running(*command) as run:
        until_it_saves(run, tmp_path)
        with pytest.raises(api.InputError, match="another run is writing"):
            api.run(long_study.file, out=tmp_path, resume=True, track=False)
        assert run.family("gridrisk.cluster.worker")
        run.stop(signal.SIGKILL)
    assert record(tmp_path)["status"] == "running"
    for number in (signal.SIGINT, signal.SIGTERM):
        with running(*command) as run:
            until_it_saves(run, tmp_path)
            assert run.stop(number) == 1
            assert run.output.splitlines()[-1] == f"error: interrupted; --resume continues the run in {tmp_path}"
        assert record(tmp_path)["status"] == "interrupted"
        assert not list(tmp_path.glob("*.parquet"))
    with running(*command) as run:
        until_it_saves(run, tmp_path)
        run.family("gridrisk.cluster.worker")[0].kill()
        assert run.status() == 0, run.output
    assert record(tmp_path)["resumed_from_unit"] > 0
    assert tables(tmp_path) == long_study.tables


def test_a_tighter_error_gives_the_figures_of_asking_for_it_at_once(cluster, tmp_path):
    def run(out, error, **options):
        study = write_study(tmp_path, "rbts", monte_carlo={"sampling": "crude"}, stop={"relative_error": error})
        return api.run(study, out=tmp_path / out, cluster=cluster.client.scheduler.address, track=False, **options)

    loose, saved = run("steps", 0.05), checkpoint(tmp_path / "steps")
    tight = run("steps", 0.02, resume=True)
    assert saved != checkpoint(tmp_path / "steps")
    assert tight.record["resumed_from_unit"] == loose.record["counts"]["work_units"]
    assert tables(tight.folder) == tables(run("at once", 0.02).folder)


def test_a_sweeps_points_share_their_random_numbers(cluster, tmp_path):
    """A tie that grows by 0.1 MW changes EENS by far less than its standard error, and never for the worse."""
    settings = {"monte_carlo": {"sampling": "crude"}, "stop": {"samples": 200_000}}
    study = api.read_study(write_study(tmp_path, **settings))
    tie = read_problem(study).case.branches.name[0]
    vary = {f"branches.rating_mw.{tie}": [0, 0.1, 25, 25.1]}
    table = api.sweep(study, vary, out=tmp_path / "out", cluster=cluster.client.scheduler.address, track=False)
    rows = table.filter((pc.field("scope") == "system") & (pc.field("metric") == "eens"))
    value, error = rows["value"].to_numpy(), rows["std_error"].to_numpy()
    assert all(0 < value[i] - value[i + 1] < 0.25 * error[i] for i in (0, 2))
    assert sorted(os.listdir(tmp_path / "out"))[1:] == [
        *(f"point-00{n}" for n in (1, 2, 3, 4)),
        "report.html",
        "sweep.json",
        "sweep.parquet",
    ]
