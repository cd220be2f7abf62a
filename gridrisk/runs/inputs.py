"""Checks all of a run's input before anything starts, and reports every fault at once."""

from collections.abc import Callable
from typing import Any, TypeVar

from gridrisk.cluster.spec import Spec, is_address, read_cluster
from gridrisk.pipeline.errors import InputError
from gridrisk.pipeline.files import absolute
from gridrisk.pipeline.methods.base import Method
from gridrisk.pipeline.readers import read_problem
from gridrisk.pipeline.readers.faults import Faults
from gridrisk.pipeline.registry import method_for
from gridrisk.pipeline.study.file import anchored, open_study
from gridrisk.pipeline.study.model import Study

T = TypeVar("T")


def with_cluster(read: Callable[[], T], cluster: str | None, workers: int | None) -> tuple[T, Spec]:
    faults = Faults()
    with faults.gathering():
        found = read()
    with faults.gathering():
        spec = read_cluster(cluster, workers)
    faults.raise_errors()
    return found, spec


def checked(study: Study | str, cluster: str | None, workers: int | None) -> tuple[Method[Any, Any, Any], Spec]:
    """The study's method and the cluster's settings. Raises InputError with the faults of both."""
    return with_cluster(lambda: _method(study), cluster, workers)


def _method(study: Study | str) -> Method[Any, Any, Any]:
    if isinstance(study, Study):
        return method_for(read_problem(anchored(study)))
    problem = read_problem(study)
    try:
        return method_for(problem)
    except InputError as error:
        raise InputError(map(open_study(study).placed, error.faults)) from None


def parameters(study: Study, cluster: str | None, workers: int | None) -> dict[str, Any]:
    """The Prefect flow's parameters that would repeat a run."""
    cluster = "" if not cluster else cluster if is_address(cluster) else absolute(cluster)
    return {"study": study.model_dump(mode="json"), "cluster": cluster, "workers": workers or 0, "resume": False}
