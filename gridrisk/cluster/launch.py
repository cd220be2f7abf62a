"""Starts each kind of cluster. Whatever must be undone afterwards goes on the stack that is passed in."""

import math
import os
import shlex
import shutil
import sys
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from uuid import uuid4

from distributed import Scheduler, Security, SpecCluster

from gridrisk.cluster.batch_jobs import BatchJobs
from gridrisk.cluster.children import ONE_THREAD, Supervisor, python_module
from gridrisk.cluster.sizing import sized
from gridrisk.cluster.spec import Address, Kubernetes, Local, Queue, Spec, Ssh, Tls
from gridrisk.cluster.worker import MODULE
from gridrisk.pipeline.errors import RunError

_WORKER_ENV = {**ONE_THREAD, "PYTHONSAFEPATH": "1", "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False"}


@dataclass(frozen=True)
class Launched:
    address: str
    security: Security
    size: int  # the most workers that it can have; 0 if not known
    failure: Callable[[], str | None] = lambda: None  # why no worker will ever come
    advice: str = ""  # for when none has come in time


def launch(spec: Spec, stack: ExitStack, case_gb: float = 0.0) -> Launched:
    """`case_gb` is the size of the numbers that each worker will hold."""
    spec = sized(spec, case_gb)
    match spec:
        case Local():
            return _local(spec, stack)
        case Address():
            security = _security(spec.tls) if spec.tls else Security()
            return Launched(spec.address, security, 0, advice=f"start some with `dask worker {spec.address}`")
        case Ssh():
            return _ssh(spec, stack)
        case Queue():
            return _queue(spec, stack)
        case Kubernetes():
            return _kubernetes(spec, stack)


def _security(tls: Tls | None) -> Security:
    """TLS settings with the user's certificate, or else with one that is made for this run alone."""
    if tls is None:
        return Security.temporary()
    roles = "client", "scheduler", "worker"
    files: dict[str, Any] = {f"tls_{role}_{part}": getattr(tls, part) for role in roles for part in ("cert", "key")}
    return Security(require_encryption=True, tls_ca_file=tls.ca_file, **files)


def _worker_certificate(security: Security) -> dict[str, str]:
    """The workers' certificate, key and authority as PEM text, keyed by the names of Security's arguments."""
    parts = {name: getattr(security, name) for name in ("tls_ca_file", "tls_worker_cert", "tls_worker_key")}
    return {name: part if "\n" in part else Path(part).read_text() for name, part in parts.items()}


def _scheduler(stack: ExitStack, security: Security, protocol: str, host: str | None, port: int) -> Any:
    """Start a cluster without workers, whose scheduler runs in a thread of this process."""
    options = {"protocol": protocol, "port": port, "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    scheduler = {"cls": Scheduler, "options": {"security": security, **options, **({"host": host} if host else {})}}
    return stack.enter_context(SpecCluster(scheduler=scheduler, security=security))


def _spawn(stack: ExitStack, names: list[str], commands: list[list[str]], **settings: Any) -> Callable[[], str | None]:
    """Keep the commands running. Return a function that says why, once all have failed to start."""
    supervisor = Supervisor(commands, settings)
    stack.callback(supervisor.close)
    return lambda: f"{names[0]}: {supervisor.failures[0]}" if len(supervisor.failures) == len(commands) else None


def _local(spec: Local, stack: ExitStack) -> Launched:
    workers = spec.workers or 1
    security = Security(require_encryption=False)
    address = _scheduler(stack, security, "tcp", "127.0.0.1", 0).scheduler_address
    commands = [python_module(MODULE)] * workers
    failure = _spawn(stack, ["this machine"], commands, scheduler=address, security={"require_encryption": False})
    return Launched(address, security, workers, failure, "set GRIDRISK_DEBUG=1 to see their logs")


def _ssh(spec: Ssh, stack: ExitStack) -> Launched:
    security = _security(spec.tls)
    address = _scheduler(stack, security, "tls", spec.scheduler_host, spec.scheduler_port).scheduler_address
    # The certificate goes down the ssh connection, so the hosts need no copy of it.
    pem = _worker_certificate(security)
    remote = shlex.join(python_module(MODULE, spec.python or sys.executable))
    options = [*spec.ssh_options, "-T", "-o", "BatchMode=yes", "-o", "ConnectTimeout=20"]
    commands = [["ssh", *options, "--", host, remote] for host in spec.hosts]
    settings = {"scheduler": address, "security": {"require_encryption": True, **pem}, "count": spec.workers_per_host}
    failure = _spawn(stack, spec.hosts, commands, **settings)
    advice = f"check that the hosts can reach {address}, or set scheduler_host"
    return Launched(address, security, len(spec.hosts) * spec.workers_per_host, failure, advice)


def job_options(spec: Queue) -> dict[str, Any]:
    """The arguments of dask-jobqueue's job class."""
    return {
        "job_name": "gridrisk",
        "cores": spec.workers_per_job,
        "processes": spec.workers_per_job,
        "memory": f"{spec.memory_gb_per_worker * spec.workers_per_job}GiB",
        "queue": spec.queue,
        "account": spec.account,
        "walltime": spec.walltime,
        "python": shlex.quote(spec.python or sys.executable),
        "job_extra_directives": spec.directives,
        "job_script_prologue": [*spec.prologue, *(f"export {name}={value}" for name, value in _WORKER_ENV.items())],
        "worker_extra_args": ["--memory-limit", "0", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
        "log_directory": os.path.expanduser(spec.shared_folder),
        **spec.options,
    }


def _queue(spec: Queue, stack: ExitStack) -> Launched:
    from dask_jobqueue import PBSCluster, SLURMCluster

    job = {"slurm": SLURMCluster, "pbs": PBSCluster}[spec.kind].job_cls
    if not shutil.which(job.submit_command):
        raise RunError(f"there is no {job.submit_command} here; start the run on a node that can submit jobs")
    shared, security = os.path.expanduser(spec.shared_folder), _security(spec.tls)
    os.makedirs(shared, exist_ok=True)
    private = Path(stack.enter_context(TemporaryDirectory(prefix="tls-", dir=shared)))
    files: dict[str, Any] = {}
    for name, pem in _worker_certificate(security).items():
        (private / name).write_text(pem)
        files[name] = shlex.quote(str(private / name))  # dask-jobqueue puts it in a script as it is
    host = _scheduler(stack, security, "tls", spec.scheduler_host, spec.scheduler_port)
    address, options = host.scheduler_address, {"protocol": "tls", "security": Security(**files), **job_options(spec)}
    jobs = BatchJobs(spec, host.scheduler, lambda name: job(address, name=name, **options))
    host.sync(jobs.start)
    stack.callback(host.sync, jobs.close)
    advice = f"the queue may be busy (raise timeout_s), or the jobs may be failing (their logs are in {shared})"
    return Launched(address, security, spec.workers, lambda: jobs.failure, advice)


def kubernetes_resource(spec: Kubernetes) -> dict[str, Any]:
    """The DaskCluster that the Dask operator is asked for."""
    from dask_kubernetes.operator import make_cluster_spec

    memory = f"{math.ceil(spec.memory_gb_per_worker * 1024)}Mi"
    arguments = {
        "name": f"gridrisk-{uuid4().hex[:8]}",
        "image": spec.image,
        "n_workers": spec.fewest,
        "resources": {"requests": {"cpu": "1", "memory": memory}, "limits": {"memory": memory}},
        "env": _WORKER_ENV,
        "worker_command": ["dask", "worker", "--nthreads", "1", "--memory-limit", "0"],
        "idle_timeout": math.ceil(spec.timeout_s),  # so that the operator clears up after a driver that was killed
        **spec.options,
    }
    return dict(make_cluster_spec(**arguments))


def _kubernetes(spec: Kubernetes, stack: ExitStack) -> Launched:
    from dask_kubernetes.operator import KubeCluster

    cluster = KubeCluster(
        custom_cluster_spec=kubernetes_resource(spec),
        namespace=spec.namespace,
        resource_timeout=math.ceil(spec.timeout_s),
        shutdown_on_close=True,
        quiet=True,
    )
    stack.callback(cluster.close)
    if spec.fewest < spec.workers:  # the operator replaces lost pods by itself
        cluster.adapt(minimum=spec.fewest, maximum=spec.workers)
    return Launched(cluster.scheduler_address, Security(), spec.workers, advice="see `kubectl get pods`")
