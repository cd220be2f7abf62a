"""Runs a sweep's points in turn on one cluster: a run folder for each, and one table of all their indices."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property, partial

import pyarrow as pa

from gridrisk.cluster.connection import Cluster
from gridrisk.pipeline.errors import Fault, InputError
from gridrisk.pipeline.results.differences import with_differences
from gridrisk.pipeline.results.folder import Folder
from gridrisk.pipeline.results.reader import Result
from gridrisk.pipeline.results.writer import SWEEP_RECORD
from gridrisk.runs.case_copy import keep_case
from gridrisk.runs.job import Job, Watcher, new_run_id
from gridrisk.runs.study_run import StudyRun
from gridrisk.runs.summary import cautions, difference_text, headline
from gridrisk.runs.sweep_plan import Sweep
from gridrisk.tasks.checkpoint import CHECKPOINT, read_checkpoint

NAMED_POINTS = 200
"""Points after this many share one stage."""


@dataclass(frozen=True)
class SweepResult:
    folder: str
    table: pa.Table
    rows: list[dict[str, str]]  # each point's settings and main figures, as text
    cautions: list[str]


class SweepRun(Job[SweepResult]):
    flow = "sweep"
    record_name = SWEEP_RECORD

    def __init__(self, sweep: Sweep, cluster: Cluster, out: str | None, resume: bool, run_id: str = "") -> None:
        inputs = json.dumps([[point.inputs_hash, point.settings] for point in sweep.points])
        run_id = run_id or f"sweep-{new_run_id(sweep.study)}"
        super().__init__(cluster, out, resume, run_id, hashlib.sha256(inputs.encode()).hexdigest())
        self._sweep = sweep
        self._results: list[Result] = []
        self._point: StudyRun | None = None

    def _begin(self) -> None:
        if self.writer.record.get("inputs_hash", self._hash) != self._hash:
            cause = "cannot resume: the case, the study or the points have changed since this sweep began"
            raise InputError([Fault(cause, self.folder.url)])
        points = [{"folder": self._name(i), "settings": p.settings} for i, p in enumerate(self._sweep.points)]
        self._run_id = self.writer.record.get("run_id", self._run_id)
        if self.writer.record:
            self._next()  # which may refuse a looser target, and must do so before the record is touched
        self._begin_record(run_id=self._run_id, inputs_hash=self._hash, points=points)
        keep_case(self._sweep.study, self.writer)

    def _name(self, index: int) -> str:
        return f"point-{index + 1:0{max(3, len(str(len(self._sweep.points))))}}"

    def _next(self) -> StudyRun:
        if self._point is None:
            index = len(self._results)
            method, name = self._sweep.method(self._sweep.points[index].study), self._name(index)
            out, run_id = f"{self.folder}/{name}", f"{self._run_id}-{name}"
            run = StudyRun(method, self.cluster, out, True, run_id, lambda: self._first_state if index else None)
            self._point = self._open.enter_context(run)
        return self._point

    @cached_property
    def _first_state(self) -> object:
        """From the first point's checkpoint, so that a resumed sweep goes on as it would have. None if that is gone."""
        first, folder = self._sweep.points[0], Folder(self._results[0].folder)
        if first.study.method != "monte-carlo" or (data := folder.read(CHECKPOINT)) is None:
            return None
        method = self._sweep.method(first.study)
        return read_checkpoint(data, f"{folder}/{CHECKPOINT}", method, first.inputs_hash).position.state

    def head_start(self) -> None:
        self._next().head_start()

    def finish(self, watcher: Watcher) -> SweepResult:
        points = self._sweep.points

        def finish_until(count: int) -> None:
            while len(self._results) < count:
                title = f"point {len(self._results) + 1} of {len(points)}, "
                self._results.append(self._next().finish(watcher, title))
                self._open.close()
                self._point = None

        for number, point in enumerate(points[:NAMED_POINTS], 1):
            name = ", ".join(f"{key} = {value}" for key, value in point.settings.items())
            watcher.stage(name, partial(finish_until, number))
        if len(points) > NAMED_POINTS:
            watcher.stage("later points", partial(finish_until, len(points)))
        return watcher.stage("write results", lambda: self._write(watcher))

    def _write(self, watcher: Watcher) -> SweepResult:
        tables, rows, notes = [], [], []
        for number, (point, result) in enumerate(zip(self._sweep.points, self._results, strict=True), 1):
            table = with_differences(result, self._results[0])
            change = difference_text(table) if number > 1 else {}
            for place, (key, value) in enumerate({"point": number, **point.settings}.items(), 1):
                table = table.add_column(place, key.replace(".", "_"), pa.array([value] * table.num_rows))
            tables.append(table)
            rows.append({**{key: str(value) for key, value in point.settings.items()}, **headline(result), **change})
            notes += [f"point {number}: {caution}" for caution in cautions(result)]
        whole = pa.concat_tables(tables, promote_options="permissive")
        self.writer.write_table("sweep", whole)
        self.writer.complete(target_met=all(result.record["target_met"] for result in self._results))
        self._leave_report(watcher)
        return SweepResult(self.folder.url, whole, rows, notes)

    def summary(self, outcome: SweepResult) -> tuple[list[dict[str, str]], list[str]]:
        return outcome.rows, outcome.cautions
