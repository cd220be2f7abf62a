"""The part of a run that lives on the workers."""

import pickle
import threading
import time
from dataclasses import dataclass
from typing import Any, Self

import cloudpickle
import pyarrow as pa
from distributed import Scheduler, Worker, WorkerPlugin, get_worker

from gridrisk.pipeline.errors import RunError
from gridrisk.pipeline.methods.base import Pause
from gridrisk.pipeline.results.provenance import build
from gridrisk.tasks.depot import fetch_piece
from gridrisk.tasks.parcel import Parcel, Recipient

LONGEST_BUNDLE_S = 5.0
_LARGE_BYTES = 1 << 20


@dataclass(frozen=True)
class PackedPartial:
    """A partial result, pickled so that Dask neither walks through it nor hands back read-only arrays.

    A large one is compressed. It is mostly the zeros of periods without a shortfall, and several are held at once.
    """

    content: bytes
    size: int  # of the pickle

    @classmethod
    def of(cls, partial: object) -> Self:
        pickled = cloudpickle.dumps(partial)
        return cls(
            pa.compress(pickled, "lz4", True, pa.system_memory_pool()) if len(pickled) > _LARGE_BYTES else pickled,
            len(pickled),
        )

    def unpacked(self) -> Any:
        is_large = self.size > _LARGE_BYTES
        return pickle.loads(pa.decompress(self.content, self.size, "lz4", True) if is_large else self.content)


@dataclass(frozen=True)
class BundleResult:
    """The partial results of a bundle of units, up to the first that failed or paused, or for which time ran out."""

    partials: list[PackedPartial]
    seconds: float
    error: BaseException | None = None
    pause: Pause | None = None  # of the unit after the last partial result


class Evaluator(WorkerPlugin):
    """Has every worker fetch a method, once. The scheduler passes it on to those that join later."""

    def __init__(self, name: str, method: Parcel) -> None:
        self.name, self.build = name, build()
        self.sizes = method.sizes

    def setup(self, worker: Worker) -> None:
        self.address, self.wanted = worker.address, True
        self.local = threading.local()  # a method may keep a solver, which threads must not share
        self.recipient = Recipient(self.sizes, lambda place: fetch_piece(worker, self.name, place))

    def teardown(self, worker: Worker) -> None:
        self.wanted = False

    def evaluate(self, pickled_units: bytes) -> BundleResult:
        if build() != self.build:
            raise RunError(other_build(f"worker {self.address}", build(), self.build))
        if not hasattr(self.local, "method"):
            self.local.method = self.recipient.unpacked()
        started, partials, error, pause = time.perf_counter(), [], None, None
        try:
            for unit, earlier in pickle.loads(pickled_units):
                if not self.wanted:
                    break
                found = self.local.method.proceed(unit, earlier)
                if isinstance(found, Pause):
                    pause = found
                    break
                partials.append(PackedPartial.of(found))
                if time.perf_counter() - started > LONGEST_BUNDLE_S:
                    break
        except Exception as failure:
            error = failure
        return BundleResult(partials, time.perf_counter() - started, error, pause)


def evaluate(evaluator: str, pickled_units: bytes) -> BundleResult:
    """`pickled_units` is a list of units, each with the pause to go on from, or None."""
    plugin: Any = get_worker().plugins[evaluator]
    return plugin.evaluate(pickled_units)


def running_threads(dask_scheduler: Scheduler) -> int:
    """Workers that have paused for lack of memory do not count."""
    return sum(worker.nthreads for worker in dask_scheduler.running)


def other_build(who: str, theirs: str | None, ours: str) -> str:
    has = f"gridrisk {theirs}" if theirs else "no usable gridrisk"
    return f"{who} has {has}, and this run needs {ours}; install the same version on the whole cluster"
