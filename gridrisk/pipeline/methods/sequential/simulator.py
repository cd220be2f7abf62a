"""Sets up the compiled simulation for a problem, and runs years through it."""

import threading
from functools import lru_cache
from typing import Any

import numpy as np

from gridrisk.pipeline.arrays import Floats
from gridrisk.pipeline.case.changes import Change
from gridrisk.pipeline.case.timeline import BLOCK_STEPS, timeline_of
from gridrisk.pipeline.errors import RunError
from gridrisk.pipeline.jit import entry_point
from gridrisk.pipeline.methods.base import Pause, without_pause
from gridrisk.pipeline.networks.compiled import CompiledNetwork
from gridrisk.pipeline.operation.advance import SITE
from gridrisk.pipeline.operation.stores import build_fleet
from gridrisk.pipeline.operation.system import build_bounds, build_system, build_years
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.sampling.histories import OUTAGE, build_causes, rates_of
from gridrisk.pipeline.sampling.states import grid_size, work_of
from gridrisk.pipeline.statistics.estimates import Moments
from . import pace
from .breakdown import Breakdown
from .distribution import Histogram
from .operation_sums import OperationSums
from .safe_steps import build_step_proof
from .tally import EVENT, LOLF, YearSums, build_tally
from .totals import Totals
from .trace import build_trace
from .years import YEAR, SimulatedSystem, YearScratch, simulate

_STORE_STATE = ("stored_mwh", "owed_mwh", "due_h", "given_mwh")


class Simulator:
    """Holds the state that is being simulated, so each thread needs its own."""

    def __init__(self, problem: Problem, *, skips: bool = True, by_period: bool = False) -> None:
        """Without `skips`, every step is simulated, to the same effect. So it is for the figures `by_period`."""
        self._problem, case, timeline = problem, problem.case, timeline_of(problem.periods)
        system, causes = build_system(problem, timeline), build_causes(problem, timeline)
        fleet = build_fleet(case.stores, len(case.component_names), system.bus["pool"], timeline)
        self._network = CompiledNetwork(problem, fleet.store["bus"].astype(np.int64))
        bounds = build_bounds(problem, system, timeline, bool(fleet.rest["top_up_mw"].any()))
        if by_period or not skips:
            bounds = bounds._replace(margin_mw=bounds.margin_mw - np.inf, corner_mw=bounds.corner_mw * np.nan)
        self._system, self._stores, self._longest = system, len(fleet.store), int(np.diff(timeline.year_start).max())
        self.timeline, rates = timeline, rates_of(problem)
        self._model = SimulatedSystem(
            system,
            build_years(problem, timeline),
            bounds,
            causes,
            fleet,
            self._network.call,
            areas=len(case.areas),
            mode=np.r_[np.full(len(rates.own), -1), len(system.asset) + rates.modes],
            step_work=4.0 + 6 * self._stores,
            tier_work=np.array([work_of({tier: 1}) * grid_size(case) for tier in self._network.tiers], float),
        )
        self._operation = OperationSums(problem, timeline) if by_period else None
        self._zones = zones = bounds.supply_mw.shape[1]
        self._no_trace = build_trace(0, 0, 0, 0)
        self._scratch = YearScratch(
            np.zeros(1, YEAR),
            np.zeros(1024, OUTAGE),
            np.zeros(len(causes.cause) * BLOCK_STEPS, np.int64),
            np.zeros(len(system.asset), np.int64),
            np.zeros(len(system.bus), SITE),
            np.zeros((np.diff(timeline.year_block).max() + 1, zones + 2)),
            np.zeros(zones + 2),
            np.zeros(max(zones, system.pools)),
            self._operation.trace if self._operation else self._no_trace,
            build_step_proof(problem, system, bounds, skips and not by_period),
        )

    def run(self, first_year: int, years: int, area: int | None = None) -> YearSums:
        """`by_year` is of the system, or of an area. Raises RunError, naming the state, if one cannot be solved."""
        return without_pause(lambda pause: self.proceed(first_year, years, pause, area))

    def proceed(self, first_year: int, years: int, pause: Pause | None, area: int | None = None) -> YearSums | Pause:
        """As `run`, from the start or from a pause, for one stint of work."""
        self.reset()
        if pause is None:
            figures = self._operation.width if self._operation else 0
            tally, row = build_tally(self._problem, years, 2 * self._longest, figures), 0
            tally.counts["watched"] = 0 if area is None else 1 + area
        else:
            tally, row = self._resumed(pause)
        year, most_work = self._scratch.year[0], self._stepping_work(tally) + pace.STINT_WORK
        while True:
            year["most_work"] = most_work - self._exchange_work(tally)
            tally, row = self._simulate(self._model, tally, first_year, row)
            if self._operation:
                self._operation.add_trace(tally)
            if row == years:
                return tally
            if self._stepping_work(tally) > most_work:
                return self._paused(tally, row)

    def _simulate(self, model: SimulatedSystem, tally: YearSums, first_year: int, row: int) -> tuple[YearSums, int]:
        """Until the end or a pause, with more room for the lists whenever they need it."""
        kernel, year = entry_point(simulate, (model, self._scratch, tally, 0, 0)), self._scratch.year[0]
        while True:
            counts, steps = tally.counts[0], tally.counts[0]["steps"]
            before = row, year["paused"]
            row = kernel(model, self._scratch, tally, first_year, row)
            self._raise_if_unsolved()
            if row == len(tally.by_year):
                return tally, row
            self._scratch.change[:] = self._scratch.out[:] = 0.0
            # A year that lacks room to go on from a pause is left as it was.
            if year["paused"] >= 0 and (counts["steps"] > steps or before != (row, year["paused"])):
                return tally, row
            if counts["events"] + self._longest > len(tally.event):
                tally = tally._replace(
                    event=np.concatenate([tally.event, np.zeros(len(tally.event) + self._longest, EVENT)])
                )
            elif counts["area_years"] + model.areas > len(tally.area_year):
                tally = tally._replace(area_year=np.concatenate([tally.area_year, tally.area_year]))
            else:
                self._scratch = self._scratch._replace(outage=np.zeros(2 * len(self._scratch.outage), OUTAGE))

    def _paused(self, tally: YearSums, row: int) -> Pause:
        year, stores = self._scratch.year[0], self._model.fleet.store
        arrays = tally._replace(event=tally.event[: tally.counts["events"][0]])._asdict()
        arrays |= {name: stores[name].copy() for name in _STORE_STATE}
        arrays |= {"place": np.array([row, year["paused"]]), "tiers": self._network.call.solver.tiers.copy()}
        of_year = (year["paused"] - year["first"]) / (year["last"] - year["first"])
        return Pause(float(row + of_year) / len(tally.by_year), arrays)

    def _resumed(self, pause: Pause) -> tuple[YearSums, int]:
        for name in _STORE_STATE:
            self._model.fleet.store[name] = pause.arrays[name]
        row, self._scratch.year["paused"] = pause.arrays["place"].tolist()
        self._network.call.solver.tiers[:] = pause.arrays["tiers"]
        return YearSums(*(pause.arrays[name].copy() for name in YearSums._fields)), row

    def reset(self) -> None:
        """Forget all earlier work. A run that failed has stopped in the middle of a step."""
        self._network.reset()
        self._system.asset["fraction"] = self._system.asset["top"]
        self._scratch.change[:] = self._scratch.out[:] = 0.0
        self._scratch.year["paused"] = -1
        if self._operation:
            self._operation.reset()

    def with_cause_out(self, cause: int | None, first: int, last: int, with_stores: bool) -> tuple[Floats, int]:
        """Scopes × metrics, and the work, of the steps `first:last` of a block, with one cause out or else nothing.

        Stores begin full.
        """
        model, stores = self._model, self._model.fleet.store[: None if with_stores else 0].copy()
        some = [] if cause is None else [cause]
        causes = model.causes._replace(cause=model.causes.cause[some], key=model.causes.key[some])
        causes.cause["table"], causes.cause["out"], causes.cause["down_steps"] = -1, 1.0, np.inf
        block = np.searchsorted(self.timeline.block_start, first, side="right") - 1
        span = {"first_step": np.array([first, last]), "first_block": np.array([block, block + 1])}
        stores["initial_mwh"] = 1e12
        years, fleet = model.years._replace(weather=np.ones(1), **span), model.fleet._replace(store=stores)
        tally, trace = build_tally(self._problem, 1, BLOCK_STEPS), self._scratch.trace
        self._scratch.year["most_work"] = np.inf
        self._network.call.solver.tiers[:] = 0
        self._scratch = self._scratch._replace(trace=self._no_trace)
        try:
            tally = self._simulate(
                model._replace(years=years, causes=causes, fleet=fleet, mode=model.mode[some]), tally, first, 0
            )[0]
        finally:
            self._scratch = self._scratch._replace(trace=trace)
        return tally.sums[0], self.work(tally)

    def _raise_if_unsolved(self) -> None:
        if self._scratch.year[0]["unsolved"] < 0:
            return
        error = self._network.failure()
        year, asset, names = self._scratch.year[0], self._system.asset, self._problem.case.asset_names
        out = ", ".join(names[a] for a in np.flatnonzero(asset["fraction"] < asset["top"]))
        period = self._problem.periods.load.label[self._system.step["period"][year["unsolved"]]]
        raise RunError(f"The state in period {period} of year {year['number'] + 1} with {out or 'nothing'} out {error}")

    def _exchange_work(self, tally: YearSums) -> int:
        return int(tally.counts["exchanges"][0]) * self._operation.work_per_exchange if self._operation else 0

    def _stepping_work(self, tally: YearSums) -> int:
        solving = self._network.call.solver.tiers @ self._model.tier_work
        return int(tally.counts["steps"][0] * self._model.step_work + solving) + self._exchange_work(tally)

    def work(self, tally: YearSums) -> int:
        """What the latest run cost, in the units of `pace`."""
        counts = tally.counts[0]
        drawing = 10 * len(tally.by_year) + 4 * counts["outages"]
        checking = counts["blocks"] * (4 + self._zones + 2 * self._stores) // 4
        checking += counts["opened_blocks"] * BLOCK_STEPS * (2 + self._zones // 2)
        return int(drawing + checking) + self._stepping_work(tally)

    def totals(self, tally: YearSums) -> Totals:
        """Of the latest run."""
        years, events = len(tally.by_year), tally.event[: tally.counts["events"][0]]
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
            Breakdown.of(tally),
        )


class Simulators:
    """Of a problem with changes. Cheap to build and to send. Each thread sets up its own, and keeps the latest."""

    def __init__(self, problem: Problem, kept: int = 1, by_period: bool = False) -> None:
        self._problem, self._kept, self._by_period = problem, kept, by_period
        self._local = threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._problem, self._kept, self._by_period)

    def of(self, change: Change) -> Simulator:
        if not hasattr(self._local, "build"):
            self._local.build = lru_cache(self._kept)(self._build)
        return self._local.build(change)

    def _build(self, change: Change) -> Simulator:
        return Simulator(self._problem.changed(change), by_period=self._by_period)
