"""The part of a run that lives on the cluster."""

import asyncio
import pickle
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import cloudpickle
from distributed import Scheduler, SchedulerPlugin, Worker, WorkerPlugin, get_worker

from gridrisk.pipeline.errors import RunError
from gridrisk.pipeline.results.provenance import build


@dataclass(frozen=True)
class BundleResult:
    """The partial results of a bundle of units, up to the first that failed."""

    partials: bytes  # pickled, so that Dask neither walks through them nor hands back read-only arrays
    seconds: float
    error: BaseException | None = None


class Evaluator(WorkerPlugin):
    """Carries a method to every worker, once. The scheduler passes it on to those that join later."""

    def __init__(self, name: str, method: object) -> None:
        self.name, self.build, self.pickled_method = name, build(), cloudpickle.dumps(method)

    def setup(self, worker: Worker) -> None:
        self.address, self.wanted = worker.address, True
        self.local = threading.local()  # a method may keep a solver, which threads must not share

    def teardown(self, worker: Worker) -> None:
        self.wanted = False

    def evaluate(self, pickled_units: bytes) -> BundleResult:
        if build() != self.build:
            raise RunError(other_build(f"worker {self.address}", build(), self.build))
        if not hasattr(self.local, "method"):
            self.local.method = pickle.loads(self.pickled_method)
        started, partials, error = time.perf_counter(), [], None
        try:
            for unit in pickle.loads(pickled_units):
                if not self.wanted:
                    break
                partials.append(self.local.method.evaluate(unit))
        except Exception as failure:
            error = failure
        return BundleResult(cloudpickle.dumps(partials), time.perf_counter() - started, error)


def evaluate(evaluator: str, pickled_units: bytes) -> BundleResult:
    plugin: Any = get_worker().plugins[evaluator]
    return plugin.evaluate(pickled_units)


def running_threads(dask_scheduler: Scheduler) -> int:
    """Workers that have paused for lack of memory do not count."""
    return sum(worker.nthreads for worker in dask_scheduler.running)


def other_build(who: str, theirs: str | None, ours: str) -> str:
    has = f"gridrisk {theirs}" if theirs else "no usable gridrisk"
    return f"{who} has {has}, and this run needs {ours}; install the same version on the whole cluster"


class Sweeper(SchedulerPlugin):
    """Takes an evaluator off a shared cluster when its driver goes without a word."""

    def __init__(self, evaluator: str, client: str) -> None:
        self.name, self.client = evaluator, client

    def remove_client(self, scheduler: Scheduler, client: str) -> None:
        if client == self.client:
            scheduler.remove_plugin(self.name)
            self.removal = asyncio.ensure_future(self._remove_evaluator(scheduler))

    async def _remove_evaluator(self, scheduler: Scheduler) -> None:
        if self.name in scheduler.worker_plugins:
            with suppress(OSError):  # workers that are ending too
                await scheduler.unregister_worker_plugin(None, self.name)
