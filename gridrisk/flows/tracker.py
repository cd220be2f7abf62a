"""Mirrors a job in its Prefect flow run. Whatever becomes of the server, the job goes on."""

import contextvars
import logging
import re
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Self
from uuid import UUID

from prefect import get_run_logger, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas.actions import ArtifactCreate, ArtifactUpdate
from prefect.runtime import flow_run

from gridrisk.pipeline.spelling import visible
from gridrisk.runs.job import Cancelled, Status, T, Watcher
from gridrisk.runs.progress_bar import is_due

_POLL_S = 1.0


class Tracker(Watcher):
    """Runs each stage as a Prefect task. A background thread sends progress and polls for a cancellation."""

    def __init__(self, inner: Watcher) -> None:
        self._inner, self._log, self._id = inner, get_run_logger(), UUID(flow_run.id)
        self._status: Status | None = None
        self._bar: UUID | None = None
        self._started = self._logged = time.monotonic()
        self._is_cancelled = self.is_cut_off = self._has_warned = False
        self._closed = threading.Event()
        self._thread = threading.Thread(target=contextvars.copy_context().run, args=[self._report], daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._closed.set()
        self._thread.join(2)

    def stage(self, name: str, work: Callable[[], T]) -> T:
        self._check_server()
        self.log(f"Stage: {name}")
        outcome: list[T] = []
        failure: list[Exception] = []

        def attempt() -> None:
            try:
                outcome.append(self._inner.stage(name, work))
            except Exception as error:
                failure.append(error)
                raise

        if not self.is_cut_off:
            escaped = name.replace("{", "{{").replace("}", "}}")  # Prefect treats a task run's name as a format string
            with suppress(Exception):  # an error of Prefect's; one of the work's is kept in `failure`
                task(name="stage", task_run_name=escaped, cache_policy=NO_CACHE, retries=0)(attempt)()
        if failure:
            raise failure[0]
        return outcome[0] if outcome else self._inner.stage(name, work)

    def show(self, status: Status) -> None:
        self._check_server()
        self._status = status
        self._inner.show(status)
        if is_due(self._started, self._logged):
            self._logged = time.monotonic()
            self.log(str(status))

    def _check_server(self) -> None:
        if self._is_cancelled:
            raise Cancelled("the run was cancelled in Prefect")
        if self.is_cut_off and not self._has_warned:
            self._has_warned = True
            self._inner.warn("the Prefect server does not answer; the run goes on without it")

    def log(self, text: str, level: int = logging.INFO) -> None:
        if not self.is_cut_off:
            self._log.log(level, "%s", text)

    def say(self, text: str) -> None:
        self._inner.say(text)
        self.log(text)

    def warn(self, text: str) -> None:
        self._inner.warn(text)
        self.log(text, logging.WARNING)

    def publish(self, folder: str, rows: list[dict[str, str]], cautions: list[str]) -> None:
        """Show a finished job's figures, and where its output is."""
        self.__exit__()
        for caution in cautions:
            self.log(caution, logging.WARNING)
        self.log(f"Results are in {folder}")
        if not self.is_cut_off:
            with suppress(Exception):
                self._send_progress(get_client(sync_client=True), 1.0, "complete")
                create_markdown_artifact(_markdown(folder, rows, cautions), "gridrisk-indices", "Indices")

    def _report(self) -> None:
        with get_client({"timeout": 10}, sync_client=True) as client:
            while not self._closed.wait(_POLL_S):
                try:
                    if client.api_healthcheck() is not None:
                        raise ConnectionError
                    state = client.read_flow_run(self._id).state
                    self._is_cancelled |= bool(state and (state.is_cancelling() or state.is_cancelled()))
                    if status := self._status:
                        self._send_progress(client, status.fraction or 0.0, str(status))
                    self.is_cut_off = False
                except Exception:
                    self.is_cut_off = True

    def _send_progress(self, client: SyncPrefectClient, fraction: float, text: str) -> None:
        percent, description = round(100 * fraction, 1), _escaped(text)
        if self._bar is None:
            bar = ArtifactCreate(type="progress", data=percent, description=description, flow_run_id=self._id)
            self._bar = client.create_artifact(bar).id
        else:
            client.update_artifact(self._bar, ArtifactUpdate(data=percent, description=description))


def _escaped(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&~!#:@$])", r"\\\1", visible(" ".join(text.splitlines())))


def _markdown(folder: str, rows: list[dict[str, str]], cautions: list[str]) -> str:
    headings = list(dict.fromkeys(heading for row in rows for heading in row))
    cells = [headings, ["---"] * len(headings), *([row.get(heading, "") for heading in headings] for row in rows)]
    table = "\n".join(f"| {' | '.join(map(_escaped, line))} |" for line in cells) if rows else ""
    notes = (f"**Warning:** {_escaped(caution)}" for caution in cautions)
    return "\n\n".join([f"Results are in {_escaped(folder)}", table, *notes])
