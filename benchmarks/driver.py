"""The driver: how well two workers share a run, and how many workers it could feed."""

import copy
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count
from typing import Any
from unittest.mock import patch

import numpy as np
import psutil

import gridrisk
from benchmarks.harness import Row
from gridrisk.cli.examples import EXAMPLES
from gridrisk.cluster.connection import Cluster
from gridrisk.cluster.spec import Local
from gridrisk.pipeline.methods.base import Findings, Method, Progress, Round
from gridrisk.pipeline.readers import read_problem
from gridrisk.pipeline.registry import method_for
from gridrisk.runs.quiet import quiet
from gridrisk.tasks import pool as pools
from gridrisk.tasks.driver import Driver

RUN_S = 60.0
"""Of the run on two workers."""


def _study(samples: int) -> gridrisk.Study:
    return gridrisk.Study.model_validate(
        {"case": str(EXAMPLES / "rts79"), "monte_carlo": {"sampling": "crude"}, "stop": {"samples": samples}}
    )


def _timed_run(samples: int, workers: int) -> tuple[float, gridrisk.Result]:
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        result = gridrisk.run(_study(samples), out=folder, workers=workers, track=False, progress=False)
        seconds = time.perf_counter() - started
        result.index("eens")  # read before the folder goes
        return seconds, result


def _two_against_one() -> tuple[Row, float]:
    """Also gives the seconds that a work unit took."""
    _timed_run(100_000, 1)  # compiles
    trial = 30_000_000
    samples = int(trial * 2 * RUN_S / _timed_run(trial, 1)[1].record["timings"]["workers_busy_s"])
    (one_s, one), (two_s, two) = _timed_run(samples, 1), _timed_run(samples, 2)
    assert float(one.index("eens")) == float(two.index("eens"))
    row = Row(
        f"Two workers against one: RTS-79's year, {samples:,} crude samples, start to finish without Prefect",
        f"{one_s:.1f} s against {two_s:.1f} s of wall time",
        f"{one_s / two_s:.2f} times",
        "1.8 times",
        one_s / two_s >= 1.8,
    )
    return row, one.record["timings"]["workers_busy_s"] / one.record["counts"]["work_units"]


@dataclass(frozen=True)
class _Count:
    units: int
    state: Any


class Replay(Method[_Count, Any, Any]):
    """A real method's unit and partial result over and over, so that the workers take no time and the driver all."""

    def __init__(self, real: Method[Any, Any, Any], units: int) -> None:
        super().__init__(real.problem)
        planned = real.plan(real.start())
        assert planned
        self.real, self.units, self.unit = real, units, next(iter(planned.units))
        self.partial = real.evaluate(self.unit)

    def start(self) -> _Count:
        return _Count(0, self.real.start())

    def plan(self, state: _Count) -> Round[Any] | None:
        return None if self.enough(state) else Round("replay", (replace(self.unit) for _ in count()))

    def evaluate(self, unit: Any) -> Any:
        return copy.deepcopy(self.partial)  # or pickle would send a bundle's partials as one

    def merge(self, state: _Count, unit: Any, partial: Any) -> _Count:
        return _Count(state.units + 1, self.real.merge(state.state, unit, partial))

    def enough(self, state: _Count) -> bool:
        self.real.enough(state.state)
        return state.units >= self.units

    def progress(self, state: _Count) -> Progress:
        return self.real.progress(state.state)

    def report(self, state: _Count) -> Findings:
        return self.real.report(state.state)


def _drive(method: Replay, cluster: Cluster, bundle: int) -> tuple[float, list[int]]:
    """CPU seconds a unit of this process, which holds the scheduler too; and its memory as the run goes."""
    pool, driver, memory = pools.Pool(cluster.client, method, cluster.size, cluster.check), Driver(method), []
    process, started = psutil.Process(), time.process_time()
    with patch.object(pools, "LARGEST_BUNDLE", bundle):
        while driver.plan(lambda: pool):
            driver.finish_round(lambda: memory.append(process.memory_info().rss))
    pool.close()
    return (time.process_time() - started) / driver.position.units, memory


def _saturation(worker_s: float) -> Iterator[Row]:
    real = method_for(read_problem(_study(10**12)))
    with quiet(), Cluster(Local(workers=1)) as cluster:
        _drive(Replay(real, 20), cluster, 1)
        alone_s, _ = _drive(Replay(real, 1000), cluster, 1)
        bundled_s, memory = _drive(Replay(real, 20_000), cluster, 16)
    work = "Units of RTS-79's year that driver and scheduler merge on one core"
    yield Row(f"{work}, one to a future", f"{alone_s * 1e3:.2f} ms of CPU each", f"{1 / alone_s:,.0f} a second")
    yield Row(
        f"{work}, 16 to a future",
        f"{bundled_s * 1e3:.2f} ms of CPU each",
        f"{1 / bundled_s:,.0f} a second",
        "1,000",
        bundled_s <= 1e-3,
    )
    # A future's length grows with the number of workers, so futures take a fixed part of the driver's time.
    future_s = (alone_s - bundled_s) * 16 / 15
    unit_s, spare = alone_s - future_s, 1 - future_s / pools.BUNDLE_S_PER_THREAD
    workers = spare * worker_s / unit_s
    yield Row(
        f"Workers that would saturate the driver at that study's {worker_s:.2f} s a unit (worked out, not run)",
        f"{future_s * 1e3:.2f} ms a future, {unit_s * 1e3:.2f} ms a unit",
        f"{workers:,.0f}",
        "1,000",
        workers >= 1000,
    )
    early, late = (np.median(part) / 1e6 for part in np.array_split(memory, 10)[1::8])
    yield Row(
        "The driver's memory over 20,000 units",
        f"{early:,.0f} MB early, {late:,.0f} MB late",
        f"{late / early:.2f} times",
    )


def rows() -> Iterator[Row]:
    row, worker_s = _two_against_one()
    yield row
    yield from _saturation(worker_s)
