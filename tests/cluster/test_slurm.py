"""A real one-node SLURM on loopback."""

import os
import socket
import subprocess

import pytest

from gridrisk import RunError
from gridrisk.cluster import batch_jobs
from gridrisk.cluster.connection import Cluster
from gridrisk.cluster.spec import Queue
from gridrisk.pipeline.results.tables import indices_table
from gridrisk.runs.job import Watcher
from gridrisk.runs.study_run import StudyRun
from tests.flows.commands import free_port, running, tables, wait_for
from tests.support import EXAMPLES
from tests.tasks.dice import dice

pytestmark = pytest.mark.system

CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}({address})
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthType=auth/none
CredType=cred/none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
KillWait=2
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
NodeName=node NodeHostname={host} NodeAddr={address} CPUs=4 RealMemory=16000
PartitionName=open Nodes=node Default=YES State=UP
PartitionName=stalled Nodes=node State=DOWN
"""


def ask(*command):
    return subprocess.run(command, capture_output=True, text=True, timeout=60).stdout.split()


def jobs():
    return ask("squeue", "--noheader", "--format=%i")


@pytest.fixture(scope="module", autouse=True)
def slurm(tmp_path_factory):
    folder, host = tmp_path_factory.mktemp("slurm"), socket.gethostname().partition(".")[0]
    address, ports = socket.gethostbyname(socket.gethostname()), [free_port(), free_port()]
    if not address.startswith("127."):
        pytest.skip("SLURM listens where this machine's name points, and without authentication that must be loopback")
    (folder / "slurm.conf").write_text(CONFIGURATION.format(folder=folder, host=host, address=address, ports=ports))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
        with running("/usr/sbin/slurmctld", "-D"), running("/usr/sbin/slurmd", "-D", "-N", "node") as node:
            node.until(lambda: ask("sinfo", "--noheader", "--partition=open", "--format=%t") == ["idle"])
            yield
            ask("scancel", "--user=root")
            wait_for(lambda: not jobs(), 60)


def run(folder, method, watcher=None, **settings):
    prologue = [f"export PYTHONPATH={EXAMPLES.parents[1]}"]  # where the tests' own method is
    where = {"scheduler_host": "127.0.0.1", "shared_folder": str(folder / "jobs"), "prologue": prologue}
    with (
        Cluster(Queue(kind="slurm", **where, **settings)) as cluster,
        StudyRun(method, cluster, str(folder / "out"), False) as job,
    ):
        assert cluster.client.scheduler.address.startswith("tls://")
        return job.finish(watcher or Watcher())


class Preemptor(Watcher):
    """Cancels all jobs once there is work to lose."""

    def __init__(self):
        self.victims = []

    def show(self, status):
        if status.progress.states > 10_000 and status.workers > 1 and not self.victims:
            self.victims = jobs()
            ask("scancel", *self.victims)


@pytest.mark.parametrize("settings", [{"min_workers": 0}, {"workers_per_job": 2}], ids=["adaptive", "fixed"])
def test_jobs_come_are_preempted_are_replaced_and_go(tmp_path, settings, monkeypatch):
    monkeypatch.setattr(batch_jobs, "LOST_S", 2)
    preemptor = Preemptor()
    result = run(tmp_path, dice(120, unit_s=0.1), preemptor, workers=2, timeout_s=60, **settings)
    assert preemptor.victims
    assert result.record["cluster"] == {"kind": "slurm", "workers": 2}
    assert tables(result.folder)["indices"].equals(indices_table(dice(120).finish_here().figures))
    wait_for(lambda: not jobs(), 60)
    assert [name for name in os.listdir(tmp_path / "jobs") if not name.endswith((".out", ".err"))] == []


def test_an_adaptive_cluster_gives_up_its_jobs_when_idle(tmp_path, monkeypatch):
    monkeypatch.setattr(batch_jobs, "IDLE_S", 2)
    spec = Queue(
        kind="slurm", workers=3, min_workers=1, queue="stalled", scheduler_host="127.0.0.1", shared_folder=str(tmp_path)
    )
    with Cluster(spec) as cluster:
        work = cluster.client.map(abs, range(10))
        wait_for(lambda: len(jobs()) == 3, 30)
        cluster.client.cancel(work)
        wait_for(lambda: len(jobs()) == 1, 30)
    wait_for(lambda: not jobs(), 30)


def test_a_queue_that_gives_no_workers(tmp_path):
    with pytest.raises(RunError, match=r"no workers for 4 s; the queue may be busy"):
        run(tmp_path, dice(4), workers=1, queue="stalled", timeout_s=4)
    wait_for(lambda: not jobs(), 30)


def test_a_job_that_is_refused(tmp_path):
    with pytest.raises(RunError, match=r"cannot start workers: .*[Ii]nvalid partition"):
        run(tmp_path, dice(4), workers=1, queue="misspelt", timeout_s=60)
