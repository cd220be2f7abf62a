"""What a method is, as the driver sees it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import astuple, dataclass, field, replace
from typing import Any, ClassVar, Generic, TypeVar, get_type_hints

import numpy as np
import pyarrow as pa

from gridrisk.pipeline.arrays import Names
from gridrisk.pipeline.case.interfaces import limit_name
from gridrisk.pipeline.errors import InputError
from gridrisk.pipeline.methods.coverage import Feature, unmodelled
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.statistics.estimates import Estimate

State = TypeVar("State")
WorkUnit = TypeVar("WorkUnit")
Partial = TypeVar("Partial")


@dataclass(frozen=True)
class Figures:
    """Rows of indices.parquet: one metric for some names of one scope."""

    scope: str
    names: Names
    metric: str
    unit: str
    estimate: Estimate  # one figure for each name

    def with_zeros(self, names: Names) -> "Figures":
        parts = zip(astuple(self.estimate), astuple(Estimate.exact(np.zeros(len(names)))), strict=True)
        return replace(self, names=self.names + names, estimate=Estimate.of(*map(np.concatenate, parts)))


@dataclass(frozen=True)
class Findings:
    """All that a method has to say at the end of a run."""

    figures: list[Figures]
    tables: dict[str, pa.Table]  # each becomes <name>.parquet
    target_met: bool
    counts: dict[str, int] = field(default_factory=dict)  # work done; the same on any number of workers
    details: dict[str, str | float | int | bool] = field(default_factory=dict)  # choices that the method made
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Progress:
    """Where a run stands. The driver shows it, and writes its history to convergence.parquet."""

    fraction: float | None  # of all the work, as far as can be told
    states: int  # evaluated so far
    metric: str = "eens"
    unit: str = "MWh"
    estimate: Estimate | None = None  # the system's figure for `metric`
    noun: str = "states"  # what `states` counts


@dataclass(frozen=True)
class Round(Generic[WorkUnit]):
    """Units that do not depend on each other's results. They may be many, so the driver draws them one by one."""

    name: str
    units: Iterable[WorkUnit]


@dataclass(frozen=True)
class Pause:
    """A work unit that has stopped part way, so that a run can show progress, save it, or be cancelled."""

    fraction: float  # of the unit that is done
    arrays: dict[str, np.ndarray]  # all that is needed to go on


def without_pause(proceed: Callable[[Pause | None], Partial | Pause]) -> Partial:
    """Go on from each pause, and return the result."""
    found = proceed(None)
    while isinstance(found, Pause):
        found = proceed(found)
    return found


class Method(ABC, Generic[State, WorkUnit, Partial]):
    """A way to cover the states of a problem.

    A method never changes once built, and is sent to each worker once. All that a run has learnt is in its `State`: a
    dataclass of arrays, numbers, strings, None, and dataclasses, lists and string-keyed dicts of those, so that it can
    be stored as a checkpoint. The driver does the equivalent of `steps`.

    Units are evaluated ahead and in any order, but merged in their own. Nothing may depend on a clock or on the number
    of workers, so a study gives the same figures wherever it runs and however often it is resumed.
    """

    models: ClassVar[frozenset[Feature]] = frozenset({"interfaces", "dc-links"})
    """A problem with any other feature is refused. These two come with the network models."""

    def __init__(self, problem: Problem) -> None:
        """Raise InputError if the method cannot treat the problem. `gridrisk check` calls this, so it must be quick."""
        if faults := unmodelled(problem, self.models):
            raise InputError(faults)
        self.problem = problem

    @classmethod
    def state_type(cls) -> Any:
        """Return the type that a checkpoint's state is read as. The annotations within it must be exact."""
        return get_type_hints(cls.start)["return"]

    @abstractmethod
    def start(self) -> State:
        """The state before any work."""

    def start_in_sweep(self, first: object) -> State:
        """As `start`, for a point of a sweep. `first` is the last state of the first point, of whatever method.

        It is None for the first point itself.
        """
        return self.start()

    @abstractmethod
    def plan(self, state: State) -> Round[WorkUnit] | None:
        """What is left of the round that `state` is in, or None when the study is finished.

        After a resume, `state` may be any that `merge` has returned, and the study's stop settings may be tighter.
        """

    @abstractmethod
    def evaluate(self, unit: WorkUnit) -> Partial:
        """Run on a worker. A pure function of the problem and the unit."""

    def proceed(self, unit: WorkUnit, pause: Pause | None) -> Partial | Pause:
        """As `evaluate`, for some seconds of counted work at a time. A method whose units can be long overrides it."""
        return self.evaluate(unit)

    @abstractmethod
    def merge(self, state: State, unit: WorkUnit, partial: Partial) -> State:
        """Add a unit's result. The state that is passed in must not be changed."""

    def enough(self, state: State) -> bool:
        """Whether to drop the rest of the round and plan again."""
        return False

    @abstractmethod
    def progress(self, state: State) -> Progress:
        """Called after every merge, so it must be cheap."""

    @abstractmethod
    def report(self, state: State) -> Findings: ...

    def findings(self, state: State) -> Findings:
        """The method's report. On a transport network, results list each interface as a bus that loses no load."""
        found, limits, buses = self.report(state), self.problem.case.interface_limits, self.problem.case.buses.name
        if limits is None or self.problem.network != "transport":
            return found
        names = tuple(limit_name(name, buses) for name in limits.name)
        return replace(
            found, figures=[rows.with_zeros(names) if rows.scope == "bus" else rows for rows in found.figures]
        )

    def steps(self, state: State) -> Iterator[State]:
        """Run the rest of the study in this process, and give the state after each unit."""
        while round_ := self.plan(state):
            for unit in round_.units:
                yield (state := self.merge(state, unit, self.evaluate(unit)))
                if self.enough(state):
                    break

    def finish_here(self, state: State | None = None) -> Findings:
        state = self.start() if state is None else state
        for reached in self.steps(state):
            state = reached
        return self.findings(state)
