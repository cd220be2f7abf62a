"""Sets up the compiled tiers for a problem, runs a batch through them, and hands what is left to HiGHS."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from gridrisk.pipeline.arrays import Floats, Ints, Records
from gridrisk.pipeline.case.levels import Levels
from gridrisk.pipeline.networks.centre import centred_dispatch
from gridrisk.pipeline.networks.dc import build_factors, no_factors
from gridrisk.pipeline.networks.duals import PRICE, DualSystem, build_dual_system, find_prices
from gridrisk.pipeline.networks.evaluate import LEVEL, Answers, Conditions, StateBatch, evaluate
from gridrisk.pipeline.networks.grid import DC, build_grid, build_topology, components, factorisation, modelled_branches
from gridrisk.pipeline.networks.highs import HighsTier
from gridrisk.pipeline.networks.local_first import build_areas
from gridrisk.pipeline.networks.lp import SolveError
from gridrisk.pipeline.networks.program import build_program
from gridrisk.pipeline.networks.small_lp import HIGHS, TIERS, FlowModels
from gridrisk.pipeline.networks.transport import build_flow_graph
from gridrisk.pipeline.problem import Problem

_MOST_ROWS = 1500
_MOST_ENTRIES = 10**8
_MOST_PRICES = 2**18


class UnsolvedError(Exception):
    def __init__(self, row: int, cause: SolveError) -> None:
        super().__init__(str(cause))
        self.row = row


class Solver:
    """The arrays that the compiled tiers work on."""

    def __init__(self, problem: Problem, store_bus: ArrayLike = ()) -> None:
        self.grid = grid = build_grid(problem, store_bus=store_bus)
        self.areas = areas = build_areas(problem.case)
        self._components, factors = components(problem), no_factors()
        load_flow = factorisation(grid) if grid.now[0]["kind"] == DC else None
        self.compiled = load_flow is not None or bool(grid.now[0]["kind"] != DC)
        """Otherwise every state goes to HiGHS."""
        if load_flow:
            factors = build_factors(grid, load_flow)
            peak_mw = problem.periods.bus_load_mw(int(problem.periods.system_demand_mw.argmax()))
            grid.bus["centre_mw"] = centred_dispatch(grid, load_flow, peak_mw)
        columns = 2 * len(grid.bus) + len(grid.store) + len(areas.area) + len(areas.offer) + int(grid.now[0]["links"])
        rows = min(64 + 2 * len(grid.branch) + 2 * len(areas.area), _MOST_ROWS, _MOST_ENTRIES // columns)
        models = FlowModels(factors, build_flow_graph(grid))
        self.model = grid, build_topology(problem, grid), models, areas, build_program(columns, rows)

    def conditions(self, level: Records, series_mw: Floats, planned: Ints, planned_factor: Floats) -> Conditions:
        return Conditions(
            level,
            np.array(series_mw, np.float64, order="C"),
            np.array(planned, np.int64),
            np.array(planned_factor, np.float64, order="C"),
            self._components,
            np.argsort(self.grid.bus["voll"], kind="stable"),
        )


class BatchSolver(Solver):
    def __init__(self, problem: Problem, levels: Levels, split: bool = True) -> None:
        super().__init__(problem)
        periods, buses = problem.periods, len(self.grid.bus)
        level = np.zeros(len(levels), LEVEL)
        level["factor"], level["period"], level["epoch"] = levels.factor, levels.period, levels.epoch
        self._conditions = self.conditions(
            level, periods.load.series_mw, periods.calendar.component, periods.calendar.factor
        )
        # With several VOLLs, curtailments of one cost can differ in MW, so even their total needs the sharing rule.
        self._split = split or not self.grid.now[0]["one_voll"]
        self._least_voll = problem.case.buses.voll[0] / self.grid.bus["voll"][0]
        self._place = np.r_[np.arange(buses), buses + modelled_branches(problem)]

    def solve(
        self, batch: StateBatch, load_mw: Floats | None, prices: bool, highs: bool
    ) -> tuple[sparse.csr_array, dict[str, int], Records | None]:
        rows, buses = len(batch.level), len(self.grid.bus)
        width = 2 * buses + (len(self.grid.branch) if self.grid.now[0]["links"] else 0)
        dispatch_mw = np.empty((rows if prices else 0, width))
        with self._loaded(batch, load_mw) as (conditions, batch):
            answers = self._answer(conditions, batch, dispatch_mw, highs)
            found = self._prices(conditions, batch, answers) if prices else None
        end = answers.start[-1]
        shed = sparse.csr_array((answers.shed_mw[:end], answers.bus[:end], answers.start), (rows, buses))
        return shed, dict(zip(TIERS, np.bincount(answers.tier, minlength=len(TIERS)).tolist(), strict=True)), found

    @contextmanager
    def _loaded(self, batch: StateBatch, load_mw: Floats | None) -> Iterator[tuple[Conditions, StateBatch]]:
        """With loads of their own, the rows become the periods of a load table that has a column for each bus."""
        conditions, bus = self._conditions, self.grid.bus
        if load_mw is None:
            yield conditions, batch
            return
        level, own = conditions.level[batch.level], np.arange(len(batch.level))
        share, column = bus["share"].copy(), bus["column"].copy()
        level["factor"], level["period"], bus["share"], bus["column"] = 1.0, own, 1.0, np.arange(len(bus))
        yield (
            conditions._replace(level=level, series_mw=np.require(load_mw, float, ("C", "W"))),
            batch._replace(level=own),
        )
        bus["share"], bus["column"] = share, column

    def _answer(self, conditions: Conditions, batch: StateBatch, dispatch_mw: Floats, highs: bool) -> Answers:
        rows, buses, model = len(batch.level), len(self.grid.bus), (*self.model, conditions)
        room, start, tier = 2 * rows + 4 * buses, np.zeros(rows + 1, np.int64), np.zeros(rows, np.int64)
        answers = Answers(start, np.empty(room, np.int64), np.empty(room), tier, dispatch_mw)
        # Kept for one batch only, so that no answer depends on what else a worker has done.
        full: HighsTier | None = None
        row = 0
        while (row := evaluate(*model, batch, answers, row, self.compiled and not highs)) < rows:
            entry = answers.start[row]
            if answers.tier[row] != HIGHS:
                answers = _with_room(answers, entry, int(entry * min(1.2 * rows / row, 8)) + 4 * buses)
                continue
            full = full or HighsTier(self.grid, self.areas)
            try:
                full.solve(self._split)
            except SolveError as error:
                raise UnsolvedError(row, error) from None
            shed_mw = self.grid.bus["shed_mw"]
            bus = np.flatnonzero(shed_mw > 1e-9)
            answers.start[row + 1] = end = entry + len(bus)
            answers.bus[entry:end], answers.shed_mw[entry:end] = bus, shed_mw[bus]
            if len(dispatch_mw) and len(bus):
                dispatch_mw[row] = full.dispatch_mw()
            row += 1
        return answers

    @cached_property
    def _duals(self) -> DualSystem:
        return build_dual_system(self.grid)

    def _prices(self, conditions: Conditions, batch: StateBatch, answers: Answers) -> Records:
        duals, short, places = self._duals, np.flatnonzero(np.diff(answers.start)), len(self._place)
        size = max(_MOST_PRICES // places, 1)
        room, found = np.empty(min(size, len(short)) * places, PRICE), [np.zeros(0, PRICE)]
        for first in range(0, len(short), size):
            duals.listed[0], rows = 0, short[first : first + size]
            find_prices(*self.model[:3], conditions, batch, duals, rows, answers.dispatch_mw, room, self.compiled)
            found.append(room[: duals.listed[0]].copy())
        prices = np.concatenate(found)
        prices["cost"] *= self._least_voll
        prices["place"] = self._place[prices["place"]]
        return prices


def _with_room(answers: Answers, used: int, room: int) -> Answers:
    bus, shed_mw = np.empty(room, np.int64), np.empty(room)
    bus[:used], shed_mw[:used] = answers.bus[:used], answers.shed_mw[:used]
    return answers._replace(bus=bus, shed_mw=shed_mw)
