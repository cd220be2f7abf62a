"""Evaluates a method's units on a Dask cluster, ahead of need, and hands back the results in order."""

import asyncio
import concurrent.futures
import time
from collections import deque
from collections.abc import Callable, Coroutine, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import count, islice
from typing import Any, TypeVar
from uuid import uuid4

import cloudpickle
from distributed import Client, KilledWorker

from gridrisk.pipeline.errors import InputError, RunError
from gridrisk.pipeline.results.provenance import build
from gridrisk.tasks.depot import Depot, borrow_pieces, lending, store_piece
from gridrisk.tasks.parcel import Parcel
from gridrisk.tasks.pauses import Pauses
from gridrisk.tasks.worker import BundleResult, Evaluator, PackedPartial, evaluate, other_build, running_threads

T = TypeVar("T")

AHEAD = 4
"""Futures outstanding for each worker thread, so that one slow unit does not idle the rest."""
BUNDLE_S = 0.2
BUNDLE_S_PER_THREAD = 0.04
"""A future costs the driver a few milliseconds, so short units share one; the more workers, the longer it lasts."""
LARGEST_BUNDLE = 1024
WINDOW_BYTES = 1 << 29
SILENCE_S = 120.0
"""How long the scheduler may take to answer."""
_TICK_S = 0.1
_ATTEMPTS = 3


class Pool:
    """One method on a cluster.

    `size` is the number of workers that the cluster can grow to. `check` is called about once a second with the
    number of worker threads, and raises RunError if there is no hope of work being done.
    """

    def __init__(self, client: Client, method: object, size: int, check: Callable[[int], None]) -> None:
        self._client, self._size, self._check = client, size, check
        self._name, self._numbers = f"gridrisk-{uuid4().hex}", count()
        self._counted_at = -float("inf")
        self.threads = self.most_threads = 0
        self.worker_seconds = 0.0
        try:
            self._refuse_other_builds()
            parcel = Parcel.of(method)
            client.register_plugin(Depot(self._name, client.id), name=self._name)
            self._deposit(parcel)
            self._send(Evaluator(self._name, parcel))
        except OSError as error:
            raise RunError(f"lost the Dask scheduler: {error}") from error

    def _deposit(self, parcel: Parcel) -> None:
        """Leave the method with the scheduler. One that runs in this process needs no copy of it."""
        pieces = parcel.pieces()
        with lending(self._name, pieces):
            if self._client.run_on_scheduler(borrow_pieces, self._name):
                return
        for place, piece in pieces.items():
            self._client.run_on_scheduler(store_piece, self._name, place, bytes(piece))

    def _send(self, evaluator: Evaluator) -> None:
        with suppress(OSError):  # a worker has died during the broadcast, which others may then have missed
            self._client.register_plugin(evaluator, name=self._name)
            return
        self._client.register_plugin(evaluator, name=self._name)

    def _refuse_other_builds(self) -> None:
        def installed() -> str | None:  # nested, so that it travels as code and runs where gridrisk is missing
            try:
                from gridrisk.pipeline.results.provenance import build
            except ImportError:
                return None
            return build()

        found = {f"worker {at}": theirs for at, theirs in self._client.run(installed, on_error="ignore").items()}
        for who, theirs in {"the scheduler": self._client.run_on_scheduler(installed), **found}.items():
            if theirs != build():
                raise RunError(other_build(who, theirs, build()))

    @property
    def width(self) -> int:
        return max(self.threads, self._size, 1)

    def look(self) -> None:
        """Keep the count of worker threads fresh, and notice a cluster that has gone."""
        if time.monotonic() - self._counted_at < 1:
            return
        try:
            if self._client.status != "running":
                raise OSError("the connection has closed")
            self.threads = self._in_background(self._count_threads()).result(SILENCE_S)
        except OSError as error:
            raise RunError(f"lost the Dask scheduler: {str(error) or 'it does not answer'}") from error
        self._counted_at, self.most_threads = time.monotonic(), max(self.most_threads, self.threads)
        self._check(self.threads)

    async def _count_threads(self) -> int:
        return await self._client.run_on_scheduler(running_threads)

    def submit(self, units: list[Any], pauses: Pauses) -> concurrent.futures.Future[BundleResult]:
        return self._in_background(self._through_pauses(units, pauses, priority=-next(self._numbers)))

    async def _through_pauses(self, units: list[Any], pauses: Pauses, priority: int) -> BundleResult:
        """A unit that pauses goes out again at once, ahead of all later ones. The rest of its bundle is left."""
        outcome = await self._outcome(cloudpickle.dumps([(unit, pauses.of(unit)) for unit in units]), priority)
        while outcome.pause is not None:
            unit = units[len(outcome.partials)]
            pauses.note(unit, outcome.pause)
            more = await self._outcome(cloudpickle.dumps([(unit, outcome.pause)]), priority)
            outcome = replace(more, partials=outcome.partials + more.partials, seconds=outcome.seconds + more.seconds)
        return outcome

    def _in_background(self, work: Coroutine[Any, Any, T]) -> concurrent.futures.Future[T]:
        return asyncio.run_coroutine_threadsafe(work, self._client.loop.asyncio_loop)  # type: ignore[union-attr]

    async def _outcome(self, pickled_units: bytes, priority: int) -> BundleResult:
        """Fetched as soon as it is ready, so that it no longer matters what becomes of its worker."""
        for _ in range(_ATTEMPTS):
            key = (self._name, next(self._numbers))
            future = self._client.submit(evaluate, self._name, pickled_units, key=key, priority=priority)
            try:
                # Dask fetches several results in one request, so cancelling one wait would break the others.
                return await asyncio.shield(future)
            except KilledWorker:  # Dask gives up soon, and a wave of pre-emptions is no fault of the unit's
                continue
            finally:
                future.release()
        raise RunError("one work unit has killed every worker that took it; they may have too little memory")

    def close(self) -> None:
        if self._client.status == "running":
            with suppress(Exception):  # the depot does it when the client goes
                self._in_background(self._withdraw()).result(5)

    async def _withdraw(self) -> None:
        await self._client.unregister_worker_plugin(self._name)
        await self._client.unregister_scheduler_plugin(self._name)


class Window:
    """The units of one round that are out on the cluster. The first are sent at once."""

    def __init__(self, pool: Pool, units: Iterable[Any], pauses: Pauses | None = None) -> None:
        self._pool, self._units, self._pauses = pool, iter(units), pauses or Pauses()
        self._out: deque[tuple[list[Any], concurrent.futures.Future[BundleResult]]] = deque()
        self._bundle = 1
        self._fill()

    def _fill(self) -> None:
        while len(self._out) < AHEAD * self._pool.width and (units := list(islice(self._units, self._bundle))):
            self._out.append((units, self._pool.submit(units, self._pauses)))

    @property
    def next_unit_fraction(self) -> float | None:
        """How much is done of the unit that is waited for, if it has paused."""
        pauses = (self._pauses.of(unit) for unit in (self._out[0][0] if self._out else ()))
        return next((pause.fraction for pause in pauses if pause), None)

    def results(self, tick: Callable[[], None]) -> Iterator[tuple[Any, Any]]:
        """Each unit with its partial result, in order. `tick` is called several times a second.

        A unit's failure is raised only in its turn, so one that the study would never have reached does no harm.
        """
        while self._out:
            units, future = self._out[0]
            outcome = self._wait(future, tick)
            self._out.popleft()
            partials = outcome.partials
            if partials:
                self._resize(len(partials), outcome)
            if len(partials) < len(units) and outcome.error is None:  # it took long, or its worker was shutting down
                rest = units[len(partials) :]
                self._out.appendleft((rest, self._pool.submit(rest, self._pauses)))
            self._fill()
            self._pool.worker_seconds += outcome.seconds
            yield from zip(units, map(PackedPartial.unpacked, partials), strict=False)
            if outcome.error is not None:
                raise _failure(outcome.error)

    def _wait(self, future: concurrent.futures.Future[BundleResult], tick: Callable[[], None]) -> BundleResult:
        while True:
            self._pool.look()
            tick()
            if concurrent.futures.wait([future], _TICK_S).done or future.cancelled():
                break
            self._fill()  # workers may have joined
        try:
            return future.result()
        except concurrent.futures.CancelledError:
            raise RunError("lost the Dask scheduler, or it has cancelled the work") from None
        except Exception as error:
            raise _failure(error)  # noqa: B904 (it has its cause)

    def _resize(self, units: int, outcome: BundleResult) -> None:
        width = self._pool.width
        by_time = max(BUNDLE_S, BUNDLE_S_PER_THREAD * width) / max(outcome.seconds, 1e-6)
        by_size = WINDOW_BYTES / (AHEAD * width) / sum(len(partial.content) for partial in outcome.partials)
        self._bundle = max(1, min(int(units * min(by_time, by_size, 2)), LARGEST_BUNDLE))

    def close(self) -> None:
        """Drop whatever is still out."""
        while self._out:
            self._out.pop()[1].cancel()


def _failure(error: BaseException) -> BaseException:
    if isinstance(error, InputError | RunError):
        return error
    failure = RunError(f"a work unit failed: {type(error).__name__}: {error}")
    failure.__cause__ = error
    return failure
