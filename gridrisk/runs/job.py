"""What a study run and a sweep have in common, and how they report their progress."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Any, ClassVar, Generic, Self, TypeVar
from uuid import uuid4

from gridrisk.cluster.connection import Cluster
from gridrisk.pipeline.errors import InputError, RunError
from gridrisk.pipeline.files import refusal, stem_and_suffix
from gridrisk.pipeline.methods.base import Progress
from gridrisk.pipeline.report.publish import REPORT, leave_report
from gridrisk.pipeline.results.folder import Folder
from gridrisk.pipeline.results.writer import Writer
from gridrisk.pipeline.study.model import Study

T = TypeVar("T")
RUNS = "runs"
"""Where run folders go when no place is given, from the working folder."""


class Cancelled(RunError):
    """Someone asked for the run to stop."""


@dataclass(frozen=True)
class Status:
    title: str
    progress: Progress
    workers: int
    seconds_left: float | None
    unit_fraction: float | None = None  # of a long work unit, whose result comes next

    @property
    def fraction(self) -> float | None:
        return None if self.progress.fraction is None else min(max(self.progress.fraction, 0.0), 1.0)

    @property
    def figure(self) -> str:
        """The running estimate and its error."""
        at = self.progress
        if at.estimate is None:
            return f"{at.states:,} {at.noun}"
        error = at.estimate.relative_error
        relative = f" ({error:.1%})" if 0 < error < 10 else ""
        return f"{at.metric.upper()} {at.estimate} {at.unit * (at.unit != '1')}".rstrip() + relative

    @property
    def outlook(self) -> str:
        if not self.workers:
            return "waiting for workers"
        unit = "" if self.unit_fraction is None else f"next result {self.unit_fraction:.0%} done"
        if self.seconds_left is None:
            return unit
        minutes, seconds = divmod(round(self.seconds_left), 60)
        return ", ".join(filter(None, (unit, f"{minutes // 60}:{minutes % 60:02}:{seconds:02} left")))

    def __str__(self) -> str:
        done = "" if self.fraction is None else f"{self.fraction:.0%} done"
        return f"{self.title}: " + ", ".join(filter(None, (done, self.figure, self.outlook)))


class Watcher:
    """Receives a job's stages, progress and messages. This base class ignores them."""

    def stage(self, name: str, work: Callable[[], T]) -> T:
        return work()

    def show(self, status: Status) -> None:
        """Called a few times a second. May raise Cancelled."""

    def say(self, text: str) -> None:
        pass

    def warn(self, text: str) -> None:
        pass


class Job(ABC, Generic[T]):
    """Work whose input has been checked. Inside `with`, it holds its folder; on leaving, it saves what it has done."""

    flow: str  # the name of its Prefect flow
    record_name: ClassVar[str]

    def __init__(self, cluster: Cluster, out: str | None, resume: bool, run_id: str, inputs_hash: str) -> None:
        self.cluster, self._resume, self._run_id, self._hash = cluster, resume, run_id, inputs_hash
        self.folder = Folder(out) if out else self._latest_folder() if resume else Folder(RUNS) / run_id
        self._open = ExitStack()  # what must be closed before the folder is released

    def _latest_folder(self) -> Folder:
        """The folder under runs/ that was last begun with these inputs."""
        runs, found = Folder(RUNS), []
        for name in runs.names():
            with suppress(InputError, OSError):
                if (record := (runs / name).read_json(self.record_name)) and record.get("inputs_hash") == self._hash:
                    found.append((str(record.get("started")), name))
        if not found:
            raise refusal("nothing here has these inputs, so there is nothing to resume; see --out", runs.url)
        return runs / max(found)[1]

    def __enter__(self) -> Self:
        self.writer = Writer(self.folder, self._resume, self.record_name)
        try:
            self._begin()
        except BaseException as error:
            self._open.close()
            self.writer.close(error, keep_record=isinstance(error, InputError))
            raise
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        try:
            self._open.__exit__(kind, error, traceback)
        finally:
            if isinstance(error, KeyboardInterrupt | RunError):
                error.add_note(f"--resume continues the run in {self.folder}")
            self.writer.close(None if isinstance(error, Cancelled) else error)

    @property
    def name(self) -> str:
        return str(self.writer.record["run_id"])

    def _begin_record(self, **fields: Any) -> None:
        self.writer.begin(**fields)
        self.folder.remove(REPORT)

    def _leave_report(self, watcher: Watcher) -> None:
        if fault := leave_report(self.folder.url):
            watcher.warn(fault)

    @abstractmethod
    def _begin(self) -> None:
        """Start the record, or take up the one that the folder has. Raises InputError if that cannot be resumed."""

    @abstractmethod
    def head_start(self) -> None:
        """Set the workers going, without waiting for them."""

    @abstractmethod
    def finish(self, watcher: Watcher) -> T: ...

    @abstractmethod
    def summary(self, outcome: T) -> tuple[list[dict[str, str]], list[str]]:
        """The main figures as rows of text, and any cautions."""


def new_run_id(study: Study, started: datetime | None = None, token: str = "") -> str:
    """The case's name, the local time, and a few random digits."""
    case = re.sub(r"[^A-Za-z0-9_]+", "-", stem_and_suffix(study.case)[0]).strip("-")[:40]
    return f"{case or 'run'}-{(started or datetime.now()).astimezone():%Y%m%d-%H%M%S}-{(token or uuid4().hex)[-6:]}"
