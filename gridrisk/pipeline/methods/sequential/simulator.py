"""Sets up the compiled simulation for a problem, and runs years through it."""

import threading
from functools import lru_cache
from typing import Any

import numpy as np

from gridrisk.pipeline.case.changes import Change
from gridrisk.pipeline.case.timeline import BLOCK_STEPS, timeline_of
from gridrisk.pipeline.errors import RunError
from gridrisk.pipeline.jit import entry_point
from gridrisk.pipeline.networks.compiled import CompiledNetwork
from gridrisk.pipeline.operation.advance import SITE
from gridrisk.pipeline.operation.stores import build_fleet
from gridrisk.pipeline.operation.system import build_bounds, build_system, build_years
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.sampling.histories import OUTAGE, build_causes
from gridrisk.pipeline.sampling.states import grid_size, work_of
from gridrisk.pipeline.statistics.estimates import Moments
from .distribution import Histogram
from .tally import LOLF, YearSums, build_tally
from .totals import Totals
from .years import YEAR, SimulatedSystem, YearScratch, simulate


class Simulator:
    """Holds the state that is being simulated, so each thread needs its own."""

    def __init__(self, problem: Problem, *, skips: bool = True) -> None:
        """Without `skips`, every step is simulated, to the same effect."""
        self._problem, case, timeline = problem, problem.case, timeline_of(problem.periods)
        system, causes = build_system(problem, timeline), build_causes(problem, timeline)
        fleet = build_fleet(case.stores, len(case.component_names), system.bus["pool"], timeline)
        self._network = CompiledNetwork(problem, fleet.store["bus"].astype(np.int64))
        bounds = build_bounds(problem, system, timeline, bool(fleet.rest["top_up_mw"].any()))
        if not skips:
            bounds = bounds._replace(margin_mw=bounds.margin_mw - np.inf, corner_mw=bounds.corner_mw * np.nan)
        self._model = SimulatedSystem(system, build_years(problem, timeline), bounds, causes, fleet, self._network.call)
        self._system, self._stores, self._longest = system, len(fleet.store), int(np.diff(timeline.year_start).max())
        self._zones = zones = bounds.supply_mw.shape[1]
        self._scratch = YearScratch(
            np.zeros(1, YEAR),
            np.zeros(1024, OUTAGE),
            np.zeros(len(causes.cause) * BLOCK_STEPS, np.int64),
            np.zeros(len(system.asset), np.int64),
            np.zeros(len(system.bus), SITE),
            np.zeros((np.diff(timeline.year_block).max() + 1, zones + 2)),
            np.zeros(zones + 2),
            np.zeros(max(zones, system.pools)),
        )

    def run(self, first_year: int, years: int, area: int | None = None) -> YearSums:
        """`by_year` is of the system, or of an area. Raises RunError, naming the state, if one cannot be solved."""
        case, periods = self._problem.case, self._problem.periods
        sizes = 1 + len(case.areas) + len(case.buses.name), len(periods.load.label), self._stores
        tally = build_tally(*sizes, len(periods.years.name), years, 2 * self._longest)
        tally.counts["watched"] = 0 if area is None else 1 + area
        self._reset()
        row, kernel = 0, entry_point(simulate, (self._model, self._scratch, tally, 0, 0))
        while (row := kernel(self._model, self._scratch, tally, first_year, row)) < years:
            self._raise_if_unsolved()
            if tally.counts["events"][0] + self._longest > len(tally.event):
                tally = tally._replace(event=np.concatenate([tally.event, tally.event]))
            else:
                self._scratch = self._scratch._replace(outage=np.zeros(2 * len(self._scratch.outage), OUTAGE))
        return tally

    def _reset(self) -> None:
        """A run that failed has stopped in the middle of a step."""
        self._network.reset()
        self._system.asset["fraction"] = self._system.asset["top"]
        self._scratch.change[:] = self._scratch.out[:] = 0.0

    def _raise_if_unsolved(self) -> None:
        if self._scratch.year[0]["unsolved"] < 0:
            return
        error = self._network.failure()
        year, asset, names = self._scratch.year[0], self._system.asset, self._problem.case.asset_names
        out = ", ".join(names[a] for a in np.flatnonzero(asset["fraction"] < asset["top"]))
        period = self._problem.periods.load.label[self._system.step["period"][year["unsolved"]]]
        raise RunError(f"The state in period {period} of year {year['number'] + 1} with {out or 'nothing'} out {error}")

    def work(self, tally: YearSums) -> int:
        """What the latest run cost, in the units of `pace`."""
        counts, solving = tally.counts[0], work_of(self._network.tiers) * grid_size(self._problem.case)
        drawing = 10 * len(tally.by_year) + 4 * counts["outages"]
        checking = counts["blocks"] * (4 + self._zones + 2 * self._stores) // 4
        return int(drawing + checking + counts["steps"] * (4 + 6 * self._stores) + solving)

    def totals(self, first_year: int, years: int) -> Totals:
        tally = self.run(first_year, years)
        events = tally.event[: tally.counts["events"][0]]
        return Totals(
            Moments.from_sums(years, *tally.sums),
            Moments.from_sums(years, *tally.by_store),
            [Histogram.of(values) for values in tally.by_year.T],
            tally.by_period,
            tally.by_weather,
            # One more than are wanted shows where the list must end.
            [events[: self._problem.study.sequential.most_events + 1].copy()],
            years,
            int(np.count_nonzero(tally.by_year[:, LOLF])),
            int(tally.counts["steps"][0]),
            self._network.tiers,
            self.work(tally),
        )


class Simulators:
    """Of a problem with changes. Cheap to build and to send. Each thread sets up its own, and keeps the latest."""

    def __init__(self, problem: Problem, kept: int = 1) -> None:
        self._problem, self._kept, self._local = problem, kept, threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._problem, self._kept)

    def of(self, change: Change) -> Simulator:
        if not hasattr(self._local, "build"):
            self._local.build = lru_cache(self._kept)(lambda change: Simulator(self._problem.changed(change)))
        return self._local.build(change)
