"""`gridrisk.run` and `gridrisk.sweep`, which the command line calls too."""

import os
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from typing import Any

import pyarrow as pa

from gridrisk.cluster.connection import Cluster
from gridrisk.pipeline.results.reader import Result
from gridrisk.pipeline.study.file import read_study
from gridrisk.pipeline.study.model import Study
from gridrisk.runs.case_copy import CASE_COPY, naming_copy
from gridrisk.runs.inputs import checked, parameters, with_cluster
from gridrisk.runs.job import Job, T, Watcher
from gridrisk.runs.progress_bar import ProgressBar
from gridrisk.runs.quiet import quiet
from gridrisk.runs.study_run import StudyRun
from gridrisk.runs.sweep_plan import Axis, Sweep
from gridrisk.runs.sweep_run import SweepResult, SweepRun

PathOrUrl = str | os.PathLike[str]


def run(
    study: Study | PathOrUrl,
    *,
    out: PathOrUrl | None = None,
    workers: int | None = None,
    cluster: PathOrUrl | None = None,
    track: bool = True,
    resume: bool = False,
    progress: bool = True,
) -> Result:
    """Run a study, and write its run folder.

    Raises InputError, before anything starts, with all that is wrong with the input; RunError if it cannot finish.

    Args:
        study: A study file, or the settings themselves.
        out: The run folder, as a path or URL. By default, a new one under `runs/`.
        workers: How many worker processes. By default, one for each core.
        cluster: A Dask scheduler's address, or a cluster file. By default, this machine.
        track: Whether to run as a Prefect flow. The figures are the same without.
        resume: Continue the run in `out`, or else the latest one under `runs/` that has these inputs.
        progress: Whether to show a progress bar.
    """
    where = _text(cluster)
    method, spec = checked(study if isinstance(study, Study) else os.fspath(study), where, workers)
    job = StudyRun(method, Cluster(spec), _text(out), resume)
    repeatable = naming_copy(method.problem.study, f"{job.folder}/{CASE_COPY}")
    return _finish(job, parameters(repeatable, where, workers), track, progress)


def sweep(
    study: Study | PathOrUrl,
    vary: Mapping[str, Iterable[Any]],
    *,
    grid: bool = True,
    out: PathOrUrl | None = None,
    workers: int | None = None,
    cluster: PathOrUrl | None = None,
    track: bool = True,
    resume: bool = False,
    progress: bool = True,
) -> pa.Table:
    """Run a study at several settings, on one cluster and with one seed, and return all indices as one table.

    Args:
        vary: The values for some keys of the study, such as `{"load.scale": [1.0, 1.05]}`.
        grid: Every combination of the values; otherwise the first of each, then the second of each, and so on.

    The other arguments are those of `run`.
    """
    axes = [Axis.of(key, values) for key, values in vary.items()]
    return run_sweep(study, axes, grid, _text(out), workers, _text(cluster), track, resume, progress).table


def run_sweep(
    study: Study | PathOrUrl,
    axes: list[Axis],
    grid: bool,
    out: str | None,
    workers: int | None,
    cluster: str | None,
    track: bool,
    resume: bool,
    progress: bool,
) -> SweepResult:
    """As `sweep`, but return the folder, the summary rows and the warnings too, for the command line."""
    settings = study if isinstance(study, Study) else read_study(os.fspath(study))
    plan, spec = with_cluster(lambda: Sweep(settings, axes, grid), cluster, workers)
    varied = {"vary": [axis.model_dump() for axis in axes], "grid": grid}
    job = SweepRun(plan, Cluster(spec), out, resume)
    repeatable = naming_copy(plan.study, f"{job.folder}/{CASE_COPY}")
    return _finish(job, parameters(repeatable, cluster, workers) | varied, track, progress)


def _finish(job: Job[T], flow_parameters: dict[str, Any], track: bool, progress: bool) -> T:
    """Finish a job whose input has been checked, and leave nothing running."""
    with quiet(), job.cluster, job, ProgressBar() if progress else nullcontext(Watcher()) as watcher:
        if not track:
            return job.finish(watcher)
        from gridrisk.flows.launch import finish_tracked

        return finish_tracked(job, {**flow_parameters, "out": job.writer.folder.url}, watcher)


def _text(where: PathOrUrl | None) -> str | None:
    return None if where is None else os.fspath(where)
