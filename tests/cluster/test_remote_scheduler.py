"""A `dask scheduler` and workers that were started apart from the run, with TLS."""

import os
import shutil
import signal
import ssl
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from distributed import Client, Security

import gridrisk
from gridrisk.cluster.connection import Cluster
from gridrisk.cluster.spec import read_cluster
from tests.flows.commands import GRIDRISK, free_port, running, tables, wait_for, write_study
from tests.support import EXAMPLES

pytestmark = pytest.mark.slow
FILES = Path(__file__).parents[2] / "cluster"
DASK = [sys.executable, "-P", "-m", "dask"]
STUDY = gridrisk.Study(case=str(EXAMPLES / "two-area"), method="convolution")


def make_certificates(folder):
    subprocess.run([FILES / "make-certificates.sh", folder / "tls"], check=True, capture_output=True)


class Remote:
    def __init__(self, folder):
        make_certificates(folder)
        self.folder, self.port = folder, free_port()
        self.address = f"tls://127.0.0.1:{self.port}"
        self.file = folder / "address.toml"
        self.file.write_text((FILES / "address.toml").read_text().replace("8786", str(self.port)))
        self.options = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
        for option, name in {"ca-file": "ca", "cert": "cert", "key": "key"}.items():
            self.options += [f"--tls-{option}", folder / f"tls/{name}.pem"]

    @contextmanager
    def scheduler(self):
        with running(*DASK, "scheduler", "--port", self.port, *self.options) as scheduler:
            scheduler.says("Scheduler at")
            yield scheduler

    @contextmanager
    def worker(self, library, threads=1):
        """One that looks for its imports in `library` first."""
        options = ["--nthreads", threads, "--no-nanny", "--memory-limit", 0, *self.options]
        path = os.pathsep.join([str(library), str(Path(gridrisk.__file__).parents[1])])
        with running(*DASK, "worker", self.address, *options, env={"PYTHONPATH": path}, cwd=library) as worker:
            yield worker


@pytest.fixture(scope="module")
def remote(tmp_path_factory):
    remote = Remote(tmp_path_factory.mktemp("remote"))
    with remote.scheduler(), Cluster(read_cluster(str(remote.file))) as onlooker:
        remote.client = onlooker.client
        yield remote


@pytest.fixture(autouse=True)
def no_workers_at_first(remote):
    wait_for(lambda: not remote.client.nthreads())


def test_a_late_worker_needs_neither_the_case_files_nor_prefect(remote, cluster, tmp_path):
    expected = gridrisk.run(STUDY, out=tmp_path / "here", cluster=cluster.client.scheduler.address, track=False)
    case = shutil.copytree(EXAMPLES / "two-area", tmp_path / "case")
    (tmp_path / "prefect.py").write_text("raise ImportError('there is no Prefect here')")
    study = write_study(case, example=case, method="convolution")
    with running(*GRIDRISK, "run", study, "--no-track", "--cluster", remote.file, "--out", tmp_path / "out") as run:
        run.until(lambda: remote.client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))
        shutil.rmtree(case)
        with remote.worker(tmp_path, threads=2):
            assert run.status() == 0, run.output
    assert tables(tmp_path / "out") == tables(expected.folder)


def test_a_client_without_the_certificate_is_refused(remote, tmp_path):
    with pytest.raises(gridrisk.RunError, match="needs a certificate"):
        gridrisk.run(STUDY, out=tmp_path / "a", cluster=remote.address, track=False)

    make_certificates(tmp_path)  # of another authority, from a client that does trust the scheduler
    shutil.copy(remote.folder / "tls/ca.pem", tmp_path / "tls")
    (tmp_path / "other.toml").write_text(remote.file.read_text().replace("= 20 ", "= 1 "))
    with pytest.raises(gridrisk.RunError, match="accepts this certificate"):
        gridrisk.run(STUDY, out=tmp_path / "b", cluster=tmp_path / "other.toml", track=False)

    class Anonymous(Security):
        def get_connection_args(self, role):
            context = ssl.create_default_context(cafile=remote.folder / "tls/ca.pem")
            context.check_hostname = False
            return {"ssl_context": context}

    with pytest.raises(OSError, match=r"(?i)certificate|closed|connect"):
        Client(remote.address, security=Anonymous(), timeout=1)


@pytest.mark.parametrize("joins", ["before", "later"])
def test_a_worker_with_another_version_is_refused(remote, tmp_path, joins):
    copy = shutil.copytree(Path(gridrisk.__file__).parent, tmp_path / "gridrisk")
    (copy / "__init__.py").write_text('__version__ = "0.0.9"')
    with remote.worker(tmp_path):
        if joins == "before":
            remote.client.wait_for_workers(1, timeout=120)
        with pytest.raises(gridrisk.RunError, match=r"worker tls://.* has gridrisk 0\.0\.9.*install the same version"):
            gridrisk.run(STUDY, out=tmp_path / "out", cluster=remote.file, track=False)


def test_a_killed_driver_leaves_nothing_on_a_shared_scheduler(remote, tmp_path):
    def held(dask_scheduler):
        return len(dask_scheduler.tasks), sum("gridrisk" in name for name in dask_scheduler.worker_plugins)

    study = write_study(tmp_path, method="convolution")
    with running(*GRIDRISK, "run", study, "--no-track", "--cluster", remote.file, cwd=tmp_path) as run:
        run.until(lambda: all(remote.client.run_on_scheduler(held)))
        run.stop(signal.SIGKILL)
    wait_for(lambda: remote.client.run_on_scheduler(held) == (0, 0), 30)


def test_a_scheduler_that_dies_ends_the_run_with_a_message(tmp_path):
    doomed, study = Remote(tmp_path), write_study(tmp_path, method="convolution")
    doomed.file.write_text(doomed.file.read_text().replace("= 20 ", "= 5 "))
    command = [*GRIDRISK, "run", study, "--no-track", "--cluster", doomed.file]
    with doomed.scheduler() as scheduler, running(*command, cwd=tmp_path) as run:
        scheduler.says("Registering Worker plugin gridrisk")
        scheduler.stop(signal.SIGKILL)
        assert run.status() == 1
        assert "error: lost the Dask scheduler" in run.output
        assert "Traceback" not in run.output
