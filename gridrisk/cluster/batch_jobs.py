"""Keeps the right number of batch jobs in a queue. dask-jobqueue writes, submits and cancels them.

Dask's own adaptive scaling is not used: it does not replace a lost job that had several workers.
"""

import asyncio
import math
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from typing import Any

from distributed import Scheduler

from gridrisk.cluster.spec import Queue

IDLE_S = 30
"""How long work must have been scarce before jobs are given up."""
LOST_S = 10.0
"""How long a job may be without workers, which is time for it to restart one."""


class BatchJobs:
    """Runs on the scheduler's event loop. `new_job(name)` makes a job whose workers' names start with `name`."""

    def __init__(self, spec: Queue, scheduler: Scheduler, new_job: Callable[[str], Any]) -> None:
        self._spec, self._scheduler, self._new_job = spec, scheduler, new_job
        self._jobs: dict[str, Any] = {}
        self._seen_at: dict[str, float] = {}
        self._names, self._demand = (f"job{number}" for number in count()), deque[int](maxlen=IDLE_S)
        self._closed, self._has_submitted, self._submit_at = asyncio.Event(), False, 0.0
        self.failure: str | None = None  # why the queue has accepted no job at all

    async def start(self) -> None:
        self._task = asyncio.create_task(self._supervise())

    async def close(self) -> None:
        self._closed.set()
        await self._task

    async def _supervise(self) -> None:
        try:
            while not self._closed.is_set():
                await self._adjust()
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._closed.wait(), 1)
        finally:
            while self._jobs:
                await asyncio.gather(*map(self._cancel, list(self._jobs)[:16]))

    async def _adjust(self) -> None:
        spec, now = self._spec, time.monotonic()
        running = {str(worker.name).partition("-")[0] for worker in self._scheduler.workers.values()}
        self._seen_at.update(dict.fromkeys(running & self._jobs.keys(), now))
        self._demand.append(len(self._scheduler.tasks))
        wanted = math.ceil(min(max(spec.fewest, *self._demand), spec.workers) / spec.workers_per_job)
        for name in [name for name, seen_at in self._seen_at.items() if now - seen_at > LOST_S]:
            await self._cancel(name)
        for name in sorted(self._jobs, key=lambda name: name not in running)[wanted:]:  # queued ones go first
            await self._cancel(name)
        while len(self._jobs) < wanted and now >= self._submit_at and not self._closed.is_set():
            await self._submit()

    async def _submit(self) -> None:
        name = next(self._names)
        try:
            job = self._new_job(name)
            await job.start()
        except Exception as error:
            self._submit_at = time.monotonic() + 30  # a limit on the user's jobs, perhaps, which may pass
            if not self._has_submitted:
                self.failure = " ".join(str(error).rpartition("stderr:")[2].split())
        else:
            self._jobs[name], self._has_submitted = job, True

    async def _cancel(self, name: str) -> None:
        self._seen_at.pop(name, None)
        with suppress(OSError):  # without its scheduler, a job ends by itself
            await self._jobs.pop(name).close()
