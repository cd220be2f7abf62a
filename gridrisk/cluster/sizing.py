"""How much memory a case needs, and so how many workers a machine can hold."""

import math

from gridrisk.cluster.spec import Kubernetes, Local, Queue, Spec

_LEAST_WORKER_GB = 1.0
_PROGRAM_GB = 0.6
"""A worker with its libraries and compiled code, and the solver of a large grid."""
_COPIES_IN_WORKER, _COPIES_IN_DRIVER = 2, 3


def worker_gb(case_gb: float) -> float:
    """The memory to allow for one worker, where the case's numbers take `case_gb`."""
    return max(_LEAST_WORKER_GB, _PROGRAM_GB + _COPIES_IN_WORKER * case_gb)


def local_workers(case_gb: float, cores: int, memory_gb: float) -> int:
    """One for each core, or as many as fit in the memory that the driver leaves."""
    return max(1, min(cores, int((memory_gb - _COPIES_IN_DRIVER * case_gb) / worker_gb(case_gb))))


def sized(spec: Spec, case_gb: float) -> Spec:
    """Return the settings with those that the user left open chosen for the case."""
    from dask.system import CPU_COUNT
    from distributed.system import MEMORY_LIMIT

    if isinstance(spec, Local) and spec.workers is None:
        return spec.model_copy(update={"workers": local_workers(case_gb, CPU_COUNT, MEMORY_LIMIT / 1e9)})
    if isinstance(spec, Queue | Kubernetes) and "memory_gb_per_worker" not in spec.model_fields_set:
        wanted_gb = max(spec.memory_gb_per_worker, math.ceil(worker_gb(case_gb)))
        return spec.model_copy(update={"memory_gb_per_worker": wanted_gb})
    return spec
