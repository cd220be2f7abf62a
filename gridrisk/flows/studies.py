"""The Prefect flows. Their parameters, with the descriptions in their docstrings, make the forms of the UI."""

import logging
from collections.abc import Callable
from contextlib import ExitStack, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

from prefect import State, flow, states
from prefect.context import FlowRunContext
from pydantic import Field

from gridrisk.cluster.connection import Cluster
from gridrisk.cluster.spec import Spec
from gridrisk.flows.tracker import Tracker
from gridrisk.pipeline.errors import InputError, RunError
from gridrisk.pipeline.results.folder import Folder
from gridrisk.pipeline.study.model import Study
from gridrisk.runs.inputs import checked, with_cluster
from gridrisk.runs.job import RUNS, Cancelled, Job, Watcher, new_run_id
from gridrisk.runs.ranking import with_ranking
from gridrisk.runs.study_run import StudyRun
from gridrisk.runs.sweep_plan import Axis, Sweep
from gridrisk.runs.sweep_run import SweepRun


@dataclass
class Handover:
    """A job that was checked and started before its flow run, and what came of it."""

    job: Job[Any]
    watcher: Watcher
    outcome: Any = None
    failure: Exception | None = None


HANDOVER: ContextVar[Handover | None] = ContextVar("handover", default=None)


@flow(name="gridrisk-study", persist_result=False)
def study_flow(
    study: Study, out: str = "", workers: Annotated[int, Field(ge=0)] = 0, cluster: str = "", resume: bool = False
) -> State[Any]:
    """Compute the reliability indices of a power system.

    Args:
        study: The case, the method and its settings, as in a study file.
        out: The run folder, as a path or URL. If another run has it, this one goes beside it. Empty for a new folder
            under runs/.
        workers: How many workers. 0 for one a core, or for as many as the cluster file says.
        cluster: A Dask scheduler's address, or the path of a cluster file. Empty for this machine.
        resume: Continue the run that is in Out, to finish it or to reach a tighter target.
    """
    return _run_job(StudyRun, lambda: checked(study, cluster or None, workers or None), study, out, resume)


@flow(name="gridrisk-rank", persist_result=False)
def rank_flow(
    study: Study, out: str = "", workers: Annotated[int, Field(ge=0)] = 0, cluster: str = "", resume: bool = False
) -> State[Any]:
    """Rank reinforcements: the study's candidates, or else the limits that cost most.

    Args:
        study: The case, the method and its settings, as in a study file.
        out: The run folder, as a path or URL. If another run has it, this one goes beside it. Empty for a new folder
            under runs/.
        workers: How many workers. 0 for one a core, or for as many as the cluster file says.
        cluster: A Dask scheduler's address, or the path of a cluster file. Empty for this machine.
        resume: Continue the run that is in Out, to finish it or to reach a tighter target.
    """
    return study_flow.fn(with_ranking(study), out, workers, cluster, resume)


@flow(name="gridrisk-sweep", persist_result=False)
def sweep_flow(
    study: Study,
    vary: list[Axis],
    grid: bool = True,
    out: str = "",
    workers: Annotated[int, Field(ge=0)] = 0,
    cluster: str = "",
    resume: bool = False,
) -> State[Any]:
    """Run a study at several settings, on one cluster and with one seed.

    Args:
        study: The case, the method and its settings, as in a study file.
        vary: The settings to vary.
        grid: Every combination of the values. Otherwise the first of each, then the second of each, and so on.
        out: The sweep's folder, as a path or URL. If another run has it, this one goes beside it. Empty for a new
            folder under runs/.
        workers: How many workers. 0 for one a core, or for as many as the cluster file says.
        cluster: A Dask scheduler's address, or the path of a cluster file. Empty for this machine.
        resume: Continue the sweep that is in Out.
    """
    check = partial(with_cluster, lambda: Sweep(study, vary, grid), cluster or None, workers or None)
    return _run_job(SweepRun, check, study, out, resume)


FLOWS: dict[str, Any] = {"study": study_flow, "sweep": sweep_flow, "rank": rank_flow}


def _this_run() -> Any:
    context = FlowRunContext.get()
    assert context, "not in a flow run"
    return context.flow_run


def _folder_and_id(kind: type[Job[Any]], study: Study, out: str, resume: bool) -> tuple[str | None, bool, str]:
    """The run's folder, whether to resume it, and the run's id.

    A retry is the same flow run, so it finds its own folder and resumes. A copy is a new flow run that has the old
    one's `out`, so it goes beside that.
    """
    run = _this_run()
    run_id = "sweep-" * (kind is SweepRun) + new_run_id(study, run.created, run.id.hex)
    if resume:
        return out or None, True, run_id
    first = Folder(out) if out else Folder(RUNS) / run_id
    for folder in (first, Folder(f"{first}-{run.id.hex[-6:]}")):
        with suppress(Exception):  # the writer says what is wrong with a folder that cannot be read
            if (folder.read_json(kind.record_name) or {}).get("flow_run_id") == str(run.id):
                return folder.url, True, run_id
        with suppress(Exception):
            if folder.is_vacant():
                return folder.url, False, run_id
    return first.url, False, run_id


def _run_job(kind: Any, check: Callable[[], tuple[Any, Spec]], study: Study, out: str, resume: bool) -> State[Any]:
    """Finish the job that was handed over, or else a new one of this `kind`, made of what `check` returns."""

    def prepare(stack: ExitStack) -> Job[Any]:
        work, spec = check()
        place = _folder_and_id(kind, study, out, resume)
        return stack.enter_context(kind(work, stack.enter_context(Cluster(spec)), *place))

    handover = HANDOVER.get()
    with Tracker(handover.watcher if handover else Watcher()) as tracker:
        try:
            with ExitStack() as stack:
                job = handover.job if handover else tracker.stage("check input", lambda: prepare(stack))
                if not job.writer.is_complete:
                    job.writer.note(flow_run_id=str(_this_run().id))
                tracker.log(f"Writing to {job.writer.folder}")
                outcome = job.finish(tracker)
                if handover:
                    handover.outcome = outcome
                tracker.publish(job.writer.folder.url, *job.summary(outcome))
        except Exception as error:
            if handover:
                handover.failure = error
            if isinstance(error, Cancelled):
                return states.Cancelled(message="The work done so far is saved; a retry continues it.")
            if not isinstance(error, InputError | RunError):
                raise
            tracker.log(str(error), logging.ERROR)
            return states.Failed(message=str(error), data=error)
    return states.Completed(message=f"Results are in {job.writer.folder}")
