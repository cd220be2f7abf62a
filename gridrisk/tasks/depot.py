"""The part of a run that lives on the scheduler: the pieces of its method, which workers fetch from there."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from distributed import Scheduler, SchedulerPlugin, Worker

from gridrisk.tasks.parcel import Place

Pieces = dict[Place, memoryview]

_lent: dict[str, Pieces] = {}


class Depot(SchedulerPlugin):
    """Holds a run's pieces. It takes them and the run's evaluator off the cluster if the driver goes without a word."""

    def __init__(self, evaluator: str, client: str) -> None:
        self.name, self.client = evaluator, client
        self.pieces: Pieces = {}

    async def start(self, scheduler: Scheduler) -> None:
        def piece(run: str, place: Place) -> bytes:
            return bytes(_depot(scheduler, run).pieces[tuple(place)])

        scheduler.handlers["gridrisk_piece"] = piece

    def remove_client(self, scheduler: Scheduler, client: str) -> None:
        if client == self.client:
            scheduler.remove_plugin(self.name)
            self.removal = asyncio.ensure_future(self._remove_evaluator(scheduler))

    async def _remove_evaluator(self, scheduler: Scheduler) -> None:
        if self.name in scheduler.worker_plugins:
            with suppress(OSError):  # workers that are ending too
                await scheduler.unregister_worker_plugin(None, self.name)


def _depot(scheduler: Scheduler, run: str) -> Any:
    return scheduler.plugins[run]


@contextmanager
def lending(run: str, pieces: Pieces) -> Iterator[None]:
    """On the driver: offer the pieces to a scheduler in the same process."""
    _lent[run] = pieces
    try:
        yield
    finally:
        del _lent[run]


def borrow_pieces(run: str, dask_scheduler: Scheduler) -> bool:
    """On the scheduler: take the pieces that are on offer in this process. False if there are none."""
    _depot(dask_scheduler, run).pieces = _lent.get(run, {})
    return run in _lent


def store_piece(run: str, place: Place, piece: bytes, dask_scheduler: Scheduler) -> None:
    """On the scheduler."""
    _depot(dask_scheduler, run).pieces[place] = memoryview(piece)


def fetch_piece(worker: Worker, run: str, place: Place) -> bytes:
    """In a thread of a worker."""
    request = worker.scheduler.gridrisk_piece(run=run, place=place)
    return asyncio.run_coroutine_threadsafe(request, worker.loop.asyncio_loop).result()  # type: ignore[attr-defined]
