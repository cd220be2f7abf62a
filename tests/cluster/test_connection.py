"""Clusters that give no workers end in a message."""

import socket
import sys

import pytest

from gridrisk import RunError
from gridrisk.cluster import launch
from gridrisk.cluster.connection import Cluster
from gridrisk.cluster.spec import Address, Local, Queue
from gridrisk.runs.job import Watcher
from gridrisk.runs.study_run import StudyRun
from tests.tasks.dice import dice


def run_on(spec, folder):
    with Cluster(spec) as cluster, StudyRun(dice(4), cluster, str(folder), resume=False) as run:
        run.finish(Watcher())


@pytest.mark.parametrize("listens", [False, True], ids=["closed", "silent"])
def test_an_unreachable_scheduler(tmp_path, listens):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        if listens:
            ours.listen()
        with pytest.raises(RunError, match=r"cannot reach the Dask scheduler at tcp://127\.0\.0\.1"):
            run_on(Address(address=f"tcp://127.0.0.1:{ours.getsockname()[1]}", connect_timeout_s=0.5), tmp_path)


def test_workers_that_never_come(tmp_path, monkeypatch):
    monkeypatch.setattr(launch, "python_module", lambda module: [sys.executable, "-c", "import sys; sys.stdin.read()"])
    with pytest.raises(RunError, match=r"no workers for 0\.5 s"):
        run_on(Local(workers=1, timeout_s=0.5), tmp_path)


def test_workers_that_cannot_start(tmp_path, monkeypatch):
    monkeypatch.setattr(launch, "MODULE", "no_such_module")
    with pytest.raises(RunError, match=r"cannot start workers: .*No module named no_such_module"):
        run_on(Local(workers=1), tmp_path)


def test_a_machine_that_cannot_submit_jobs(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(RunError, match="there is no qsub here"):
        run_on(Queue(kind="pbs", workers=1, scheduler_host="127.0.0.1", shared_folder=str(tmp_path)), tmp_path)
