"""One study, from a checked input to a complete run folder. The stages are the same with Prefect and without."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import count
from typing import Any

from gridrisk.cluster.connection import Cluster
from gridrisk.pipeline.check.summary import summarise
from gridrisk.pipeline.errors import Fault, InputError, RunError
from gridrisk.pipeline.methods.base import Method
from gridrisk.pipeline.results.components import component_tables
from gridrisk.pipeline.results.provenance import build, inputs_hash
from gridrisk.pipeline.results.reader import Result
from gridrisk.pipeline.results.writer import RUN_RECORD
from gridrisk.pipeline.study.file import study_text
from gridrisk.pipeline.study.model import StopSettings
from gridrisk.runs.case_copy import CASE_COPY, keep_case, naming_copy
from gridrisk.runs.job import Job, Status, Watcher, new_run_id
from gridrisk.runs.summary import cautions, main_rows
from gridrisk.tasks.checkpoint import CHECKPOINT, Checkpoint, read_checkpoint
from gridrisk.tasks.driver import Driver, Position
from gridrisk.tasks.parcel import Parcel
from gridrisk.tasks.pauses import Pauses
from gridrisk.tasks.pool import Pool

CHECKPOINT_S = 10.0
"""The time between checkpoints: less in a young run, and more where writing them would take over 5% of the time."""
NAMED_ROUNDS = 30
"""Rounds after this many share one stage, since Prefect's database copes badly with thousands."""
_SHOW_S = 0.25


class StudyRun(Job[Result]):
    record_name = RUN_RECORD

    def __init__(
        self,
        method: Method[Any, Any, Any],
        cluster: Cluster,
        out: str | None,
        resume: bool,
        run_id: str = "",
        first_point: Callable[[], object] | None = None,
    ) -> None:
        """For a point of a sweep, `first_point` gives what `Method.start_in_sweep` takes."""
        self._first_point, self._in_sweep = first_point, first_point is not None
        self._method, self._study = method, method.problem.study
        super().__init__(cluster, out, resume, run_id or new_run_id(self._study), inputs_hash(method.problem))
        self.flow = "rank" if self._study.ranking else "study"
        self._saved: Checkpoint | None = None
        self._saved_pauses = 0
        self._stage_s: dict[str, float] = {}
        self._started = time.monotonic()
        self._save_at = self._show_at = self._started
        self._pace: tuple[float, float] | None = None  # a time, and the fraction done by then

    def _is_finished_already(self) -> bool:
        """Raises InputError unless the folder's run is this study, or this study with a looser target."""
        record, stop = self.writer.record, self._study.stop
        if record.get("inputs_hash") != self._hash:
            cause = "cannot resume: the case or the study has changed since this run began, and only [stop] may"
            raise InputError([Fault(cause, self.folder.url)])
        before = StopSettings.model_validate(record["stop"])
        if (stop.target_error or 0) > (before.target_error or 1) or (stop.samples or 1e99) < (before.samples or 0):
            cause = f"cannot resume with a looser target than {before.model_dump(exclude_none=True) or 'the default'}"
            raise InputError([Fault(cause, self.folder.url, key="stop")])
        return self.writer.is_complete and stop == before

    def _begin(self) -> None:
        study, record = self._study, self.writer.record
        if record and self._is_finished_already():
            return
        self._open.callback(self._save_and_stop)
        if record and (data := self.folder.read(CHECKPOINT)) is not None:
            self._saved = read_checkpoint(data, f"{self.folder}/{CHECKPOINT}", self._method, self._hash)
            self._started -= self._saved.seconds
        versions = [*record.get("earlier_versions", []), self._saved.build] if self._saved else []
        self._begin_record(
            run_id=record.get("run_id", self._run_id),
            method=study.method,
            network=self._method.problem.network,
            inputs_hash=self._hash,
            stop=study.stop.model_dump(),
            target_met=None,
            resumed_from_unit=self._saved.position.units if self._saved else None,
            earlier_versions=[version for version in dict.fromkeys(versions) if version != build()],
        )
        if not self._in_sweep:  # whose points share one copy
            keep_case(study, self.writer)
        self.writer.write("study.toml", study_text(naming_copy(study, "../" * self._in_sweep + CASE_COPY)).encode())

    def _save_and_stop(self) -> None:
        if "_driver" in vars(self):
            self._driver.close()
            with suppress(RunError):  # the last checkpoint stands, and the caller has an error already
                self._save()
        if "_pool" in vars(self):
            self._pool.close()

    @cached_property
    def _driver(self) -> Driver:
        if self._saved is None:
            state = self._method.start_in_sweep(self._first_point()) if self._first_point else self._method.start()
            return Driver(self._method, Position(state))
        return Driver(self._method, self._saved.position, Pauses(self._saved.pauses))

    @cached_property
    def _pool(self) -> Pool:
        self.cluster.case_gb = sum(Parcel.of(self._method.problem).sizes) / 1e9
        return Pool(self.cluster.client, self._method, self.cluster.size, self.cluster.check)

    def _plan(self) -> str | None:
        return self._driver.plan(lambda: self._pool)

    def head_start(self) -> None:
        if not self.writer.is_complete:
            self._plan()

    def finish(self, watcher: Watcher, title: str = "") -> Result:
        stages = Watcher() if title else watcher  # a sweep's points have titles, and their stages would be too many
        if self.writer.is_complete:
            watcher.say(f"{self.folder} is complete already")
            return Result(self.folder.url, self.writer.record)
        if self._saved:
            watcher.say(f"Resuming {self.folder} after {self._saved.position.units:,} work units")

        def stage(name: str, work: Callable[[], Any]) -> None:
            started = time.monotonic()
            stages.stage(name, work)
            self._stage_s[name] = self._stage_s.get(name, 0.0) + time.monotonic() - started

        def one_round() -> None:
            name = f"{title}{self._plan()}"
            self._driver.finish_round(lambda: self._tick(watcher, name))

        def all_rounds() -> None:
            while self._plan() is not None:
                one_round()

        stage("start", self.head_start)
        for number in count():
            if (name := self._plan()) is None:
                break
            stage(*((name, one_round) if number < NAMED_ROUNDS else ("later rounds", all_rounds)))
        stages.stage("write results", lambda: self._write(watcher))
        return Result(self.folder.url, self.writer.record)

    def _tick(self, watcher: Watcher, title: str) -> None:
        now = time.monotonic()
        if now >= self._save_at:
            self._save()
            self._save_at = now + max(min(CHECKPOINT_S, (now - self._started) / 10), 20 * (time.monotonic() - now))
        if now >= self._show_at:
            self._show_at = now + _SHOW_S
            progress = self._driver.progress
            seconds_left = self._seconds_left(now, progress.fraction)
            watcher.show(Status(title, progress, self._pool.threads, seconds_left, self._driver.next_unit_fraction))

    def _seconds_left(self, now: float, fraction: float | None) -> float | None:
        """At the pace since the first results came, which leaves out queueing and compilation."""
        if not fraction or not self._pool.worker_seconds:
            return None
        if self._pace is None or fraction < self._pace[1]:
            self._pace = now, fraction
        since, before = self._pace
        return max(1 - fraction, 0) * (now - since) / (fraction - before) if fraction > before else None

    def _save(self) -> None:
        position: Position = self._driver.position
        pauses = self._driver.pauses
        noted = pauses.noted  # read first, since another thread may be adding one
        if position.units > (self._saved.position.units if self._saved else 0) or noted != self._saved_pauses:
            seconds = time.monotonic() - self._started
            checkpoint = Checkpoint(position, self._hash, seconds, pauses=pauses.by_digest.copy())
            self.writer.write(CHECKPOINT, checkpoint.to_bytes())
            self._saved, self._saved_pauses = checkpoint, noted

    def _write(self, watcher: Watcher) -> None:
        self._save()  # kept, so that a tighter target can continue from here
        position, pool = self._driver.position, vars(self).get("_pool")
        findings = self._method.findings(position.state)
        problem = self._method.problem
        case, kind = summarise(problem), "base" if problem.is_annualised else self._study.load.periods
        findings = replace(findings, tables=findings.tables | component_tables(problem.case))
        self.writer.complete(
            tables=self.writer.write_findings(findings, self._driver.history),
            target_met=bool(findings.target_met),
            case=dict(case.rows),
            periods={"kind": kind, "hours": problem.periods.hours},
            counts={"states": self._driver.progress.states, **findings.counts, "work_units": position.units},
            details=findings.details,
            warnings=list(dict.fromkeys([*map(str, case.warnings), *findings.warnings])),
            cluster={"kind": self.cluster.spec.kind, "workers": pool.most_threads if pool else 0},
            timings={
                "total_s": round(time.monotonic() - self._started, 3),
                "workers_busy_s": round(pool.worker_seconds if pool else 0.0, 3),
                "stages_s": {name: round(seconds, 3) for name, seconds in self._stage_s.items()},
            },
        )
        self._leave_report(watcher)

    def summary(self, outcome: Result) -> tuple[list[dict[str, str]], list[str]]:
        return main_rows(outcome), cautions(outcome)
