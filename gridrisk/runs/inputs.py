"""Checks all of a run's input before anything starts, and reports every fault at once."""

from collections.abc import Callable
from typing import Any, TypeVar

from gridrisk.cluster.spec import Spec, is_address, read_cluster
from gridrisk.pipeline.errors import InputError
from gridrisk.pipeline.files import absolute
from gridrisk.pipeline.registry import method_for
from gridrisk.pipeline.methods.base import Method
from gridrisk.pipeline.readers import read_problem
from gridrisk.pipeline.readers.faults import Faults
from gridrisk.pipeline.study.file import open_study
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
    def read() -> Method[Any, Any, Any]:
        return method_for(read_problem(anchored(study))) if isinstance(study, Study) else _from_file(study)

    return with_cluster(read, cluster, workers)


def _from_file(path: str) -> Method[Any, Any, Any]:
    problem = read_problem(path)
    try:
        return method_for(problem)
    except InputError as error:
        raise InputError(map(open_study(path).placed, error.faults)) from None


def anchored(study: Study) -> Study:
    """With paths that hold from any folder, as the run's copy of the study and a rerun from the UI both need."""
    tables = {name: absolute(path) for name, path in study.tables.items()}
    return study.model_copy(update={"case": absolute(study.case), "tables": tables})


def parameters(study: Study, cluster: str | None, workers: int | None) -> dict[str, Any]:
    """The Prefect flow's parameters that would repeat a run."""
    cluster = "" if not cluster else cluster if is_address(cluster) else absolute(cluster)
    return {"study": study.model_dump(mode="json"), "cluster": cluster, "workers": workers or 0, "resume": False}
