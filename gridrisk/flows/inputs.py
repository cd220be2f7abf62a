"""Checks all of a run's input before anything starts, and reports every fault at once."""

from typing import Any

from gridrisk.cluster.spec import Spec, is_address, read_cluster
from gridrisk.pipeline.errors import InputError
from gridrisk.pipeline.files import absolute
from gridrisk.pipeline.methods import method_for
from gridrisk.pipeline.methods.base import Method
from gridrisk.pipeline.readers import read_problem
from gridrisk.pipeline.readers.faults import Faults
from gridrisk.pipeline.study.file import open_study
from gridrisk.pipeline.study.model import Study


def checked(study: Study | str, cluster: str | None, workers: int | None) -> tuple[Method[Any, Any, Any], Spec]:
    faults = Faults()
    with faults.gathering():
        method = method_for(read_problem(anchored(study))) if isinstance(study, Study) else _from_file(study)
    with faults.gathering():
        spec = read_cluster(cluster, workers)
    faults.raise_errors()
    return method, spec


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
