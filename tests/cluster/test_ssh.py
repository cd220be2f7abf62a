"""Workers through a real sshd on loopback, with keys of its own."""

import os
import signal
import subprocess

import pytest

import gridrisk
from tests.flows.commands import GRIDRISK, free_port, is_alive, running, tables, wait_for, write_study

pytestmark = pytest.mark.system


@pytest.fixture(scope="module")
def sshd(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("ssh"), free_port()
    for name in ("host", "user", "stranger"):
        subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", folder / name], check=True)
    (folder / "known_hosts").write_text(f"[127.0.0.1]:{port} {(folder / 'host.pub').read_text()}")
    # A login would not get these, and another choice of BLAS kernel rounds differently.
    blas = " ".join(f"{name}={value}" for name, value in os.environ.items() if name.startswith("OPENBLAS_"))
    (folder / "sshd_config").write_text(
        f"ListenAddress 127.0.0.1:{port}\nHostKey {folder}/host\nAuthorizedKeysFile {folder}/user.pub\n"
        f"PidFile none\nStrictModes no\nPasswordAuthentication no\nSetEnv {blas} PYTHONPATH={gridrisk.__path__[0]}/..\n"
    )
    os.makedirs("/run/sshd", exist_ok=True)  # its service would

    def cluster_file(key):
        options = ["-F", "none", "-p", str(port), "-i", str(folder / key), "-o", "IdentitiesOnly=yes"]
        options += ["-o", "IdentityAgent=none", "-o", f"UserKnownHostsFile={folder}/known_hosts"]
        (folder / f"{key}.toml").write_text(
            f'kind = "ssh"\nhosts = ["127.0.0.1"]\nworkers_per_host = 2\nscheduler_host = "127.0.0.1"\n'
            f"ssh_options = {options}\n"
        )
        return folder / f"{key}.toml"

    with running("/usr/sbin/sshd", "-D", "-e", "-f", folder / "sshd_config") as server:
        server.says("listening")
        server.cluster_file = cluster_file
        yield server


def test_a_study_runs_over_ssh_and_leaves_no_worker(sshd, tmp_path):
    study = write_study(tmp_path, method="convolution")
    there = gridrisk.run(study, out=tmp_path / "there", cluster=sshd.cluster_file("user"), track=False)
    assert tables(there.folder) == tables(gridrisk.run(study, out=tmp_path / "here", workers=1, track=False).folder)
    wait_for(lambda: not sshd.family("gridrisk.cluster.worker"), 30)


def test_nor_does_a_driver_that_is_killed(sshd, tmp_path):
    study = write_study(tmp_path, stop={"samples": 10**14})
    with running(*GRIDRISK, "run", study, "--no-track", "--cluster", sshd.cluster_file("user"), cwd=tmp_path) as run:
        run.until(lambda: len(sshd.family("gridrisk.cluster.worker")) >= 3)  # two and their keeper
        workers = sshd.family()
        run.stop(signal.SIGKILL)
    wait_for(lambda: not any(map(is_alive, workers)), 30)


def test_a_refused_login_gives_sshs_own_message(sshd, tmp_path):
    with pytest.raises(gridrisk.RunError, match=r"cannot start workers: 127\.0\.0\.1: .*Permission denied"):
        gridrisk.run(write_study(tmp_path), out=tmp_path / "out", cluster=sshd.cluster_file("stranger"), track=False)
