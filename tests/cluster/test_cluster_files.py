"""Cluster files, and the examples in cluster/ as far as they can be checked without their systems."""

import inspect
import re
import shutil
from pathlib import Path

import pytest
import yaml

from gridrisk import InputError
from gridrisk.cluster import launch
from gridrisk.cluster.spec import Address, Local, read_cluster

FILES = Path(__file__).parents[2] / "cluster"


def test_nothing_or_an_address_needs_no_file():
    assert read_cluster(None, 3) == Local(workers=3)
    for address in ("tcp://head:8786", "head.example.com:8786", "tls://[::1]:8786"):
        assert read_cluster(address) == Address(address=address)


def test_workers_replaces_the_files_number():
    assert [read_cluster(str(FILES / "local.toml"), workers).workers for workers in (None, 9)] == [4, 9]


@pytest.mark.parametrize(
    ("text", "causes"),
    [
        ("workers = 2", ["key kind: must be one of local"]),
        ("kind = slurm", ["not valid TOML"]),
        ('kind = "slurm"\nwall_time = "1"\nworkers_per_job = 0', ["key workers:", "'walltime'", "key workers_per_job"]),
        ('kind = "pbs"\nworkers = 2\nmin_workers = 3', ["min_workers is more than workers"]),
        ('kind = "ssh"\nhosts = ["-v"]', ["not a host name"]),
        ('kind = "address"\naddress = "a:99999"', ["not an address"]),
        ('kind = "address"\naddress = "tls://a:1"\n[tls]\nca_file = "ca.pem"', ["no file", "tls.cert", "tls.key"]),
        (
            'kind = "address"\naddress = "tcp://a:1"\n[tls]\nca_file = "c.toml"\ncert = "c.toml"\nkey = "c.toml"',
            ["must start with tls://"],
        ),
    ],
)
def test_a_files_faults_come_at_once(tmp_path, text, causes):
    (tmp_path / "c.toml").write_text(text)
    with pytest.raises(InputError) as caught:
        read_cluster(str(tmp_path / "c.toml"))
    assert [cause for cause in causes if cause not in str(caught.value)] == []
    assert {fault.file for fault in caught.value.faults} == {str(tmp_path / "c.toml")}


@pytest.mark.parametrize("kind", ["local", "address", "ssh", "slurm", "pbs", "kubernetes"])
def test_each_example_is_valid_with_its_comments_in_force_too(tmp_path, kind):
    (tmp_path / "tls").mkdir()
    for name in ("ca", "cert", "key"):
        (tmp_path / f"tls/{name}.pem").touch()
    file = Path(shutil.copy(FILES / f"{kind}.toml", tmp_path))
    assert read_cluster(str(file)).kind == kind
    file.write_text(re.sub(r"(?m)^# (\w+ = )", r"\1", file.read_text()))
    assert read_cluster(str(file)).kind == kind


@pytest.mark.parametrize(
    ("kind", "lines"),
    [
        ("slurm", ["#SBATCH --cpus-per-task=32", "#SBATCH --mem=64G", "#SBATCH -p compute", "#SBATCH -A planning"]),
        ("pbs", ["#PBS -l select=1:ncpus=32:mem=64GB", "#PBS -q workq", "#PBS -l walltime=02:00:00"]),
    ],
)
def test_a_job_asks_for_one_core_and_one_thread_a_worker(tmp_path, kind, lines):
    from dask_jobqueue import PBSCluster, SLURMCluster

    spec = read_cluster(str(FILES / f"{kind}.toml")).model_copy(update={"shared_folder": str(tmp_path)})
    job = {"slurm": SLURMCluster, "pbs": PBSCluster}[kind].job_cls
    script = job("tls://127.0.0.1:8786", name="job", **launch.job_options(spec)).job_script()
    assert {*lines, "export OPENBLAS_NUM_THREADS=1"} <= set(script.splitlines())
    assert re.search(r"--nthreads 1 .*--nworkers 32 ", script)


@pytest.mark.slow
def test_the_kubernetes_resource_fits_the_operator():
    from dask_kubernetes.operator import KubeCluster

    resource = launch.kubernetes_resource(read_cluster(str(FILES / "kubernetes.toml")))
    (worker,) = resource["spec"]["worker"]["spec"]["containers"]
    assert (resource["kind"], resource["spec"]["worker"]["replicas"]) == ("DaskCluster", 2)
    assert worker["args"][:4] == ["dask", "worker", "--nthreads", "1"]
    assert worker["resources"]["limits"] == {"memory": "2048Mi"}
    passed = re.findall(r"(?m)^ {8}(\w+)=", inspect.getsource(launch._kubernetes))
    assert "custom_cluster_spec" in passed
    assert set(passed) <= set(inspect.signature(KubeCluster).parameters)


def test_the_compose_file_publishes_only_on_loopback_and_builds_from_files_that_exist():
    services = yaml.safe_load((FILES / "compose.yaml").read_text())["services"]
    assert set(services) == {"postgres", "prefect", "scheduler", "worker", "runner"}
    assert [port for service in services.values() for port in service.get("ports", [])] == [
        "127.0.0.1:4200:4200",
        "127.0.0.1:8786:8786",
    ]
    copied = [
        name for line in re.findall(r"(?m)^COPY (.*) \S+$", (FILES / "Dockerfile").read_text()) for name in line.split()
    ]
    assert "gridrisk" in copied
    assert [name for name in copied if not (FILES.parent / name).exists()] == []
