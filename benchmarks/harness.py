"""What every benchmark shares: a row of the table, a CPU clock, and a measure of memory."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class Row:
    work: str
    measured: str  # both sides of the ratio, with units
    result: str
    target: str = ""
    met: bool | None = None


def cpu_seconds(work: Callable[[], T]) -> tuple[float, T]:
    started = time.process_time()
    result = work()
    return time.process_time() - started, result


def best_cpu_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The least of a few runs, which leaves out compilation and most noise."""
    return min(cpu_seconds(work)[0] for _ in range(repeats))


def in_fresh_process(work: Callable[..., T], *arguments: Any) -> tuple[T, float]:
    """Call a module-level function in a new process, as a worker would. Gives its result and its peak memory in GB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, work, *arguments).result()


def _with_peak(work: Callable[..., T], *arguments: Any) -> tuple[T, float]:
    result = work(*arguments)
    if sys.platform == "linux":
        # ru_maxrss would start from the parent's size.
        with open("/proc/self/status") as status:
            return result, next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024 / 1e9
    return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9
