"""Sets up the compiled tiers for a problem, runs a batch through them, and hands what is left to HiGHS."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np
from scipy import sparse

from gridrisk.pipeline.arrays import Floats, Records
from gridrisk.pipeline.case.levels import Levels
from gridrisk.pipeline.networks.centre import centred_dispatch
from gridrisk.pipeline.networks.dc import decompose, factorise, no_factors
from gridrisk.pipeline.networks.evaluate import LEVEL, Answers, Conditions, StateBatch, evaluate
from gridrisk.pipeline.networks.grid import build_grid, build_topology, components
from gridrisk.pipeline.networks.highs import FullProgram, SolveError
from gridrisk.pipeline.networks.local_first import build_areas
from gridrisk.pipeline.networks.prices import PRICE, Market, build_market, find_prices
from gridrisk.pipeline.networks.program import build_program
from gridrisk.pipeline.networks.settle import HIGHS, TIERS, Physics
from gridrisk.pipeline.networks.transport import build_routes
from gridrisk.pipeline.problem import Problem

_MOST_ROWS = 1500
_MOST_ENTRIES = 10**8
_MOST_PRICES = 2**18


class UnsolvedError(Exception):
    def __init__(self, row: int, cause: SolveError) -> None:
        super().__init__(str(cause))
        self.row = row


class Solver:
    def __init__(self, problem: Problem, levels: Levels, split: bool = True) -> None:
        periods, grid = problem.periods, build_grid(problem)
        topology, areas, factors = build_topology(problem, grid), build_areas(problem.case), no_factors()
        self.compiled = True
        if problem.network == "dc":
            lu = decompose(grid)
            self.compiled = lu is not None
            if lu is not None:
                factors = factorise(grid, lu)
                peak_mw = periods.bus_load_mw(int(periods.system_demand_mw.argmax()))
                grid.bus["centre_mw"] = centred_dispatch(grid, lu, peak_mw)
        level = np.zeros(len(levels), LEVEL)
        level["factor"], level["period"], level["epoch"] = levels.factor, levels.period, levels.epoch
        conditions = Conditions(
            level,
            np.array(periods.load.series_mw, np.float64, order="C"),
            np.array(periods.calendar.component, np.int64),
            np.array(periods.calendar.factor, np.float64, order="C"),
            components(problem),
            np.argsort(grid.bus["voll"], kind="stable"),
        )
        columns = 2 * len(grid.bus) + len(areas.area) + len(areas.offer) + len(problem.case.branches.links)
        rows = min(64 + 2 * len(grid.branch) + 2 * len(areas.area), _MOST_ROWS, _MOST_ENTRIES // columns)
        # With several VOLLs, curtailments of one cost can differ in MW, so even their total needs the sharing rule.
        self._grid, self._areas, self._split = grid, areas, split or not grid.now[0]["one_voll"]
        self._least_voll = problem.case.buses.voll[0] / grid.bus["voll"][0]
        self._place = np.r_[np.arange(len(grid.bus)), len(grid.bus) + np.flatnonzero(problem.live_branches)]
        self.model = (
            grid,
            topology,
            Physics(factors, build_routes(grid)),
            areas,
            build_program(columns, rows),
            conditions,
        )

    def solve(
        self, batch: StateBatch, load_mw: Floats | None, prices: bool, highs: bool
    ) -> tuple[sparse.csr_array, dict[str, int], Records | None]:
        rows, buses = len(batch.level), len(self._grid.bus)
        width = 2 * buses + (len(self._grid.branch) if self._grid.now[0]["links"] else 0)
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
        conditions, bus = self.model[-1], self._grid.bus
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
        rows, buses, model = len(batch.level), len(self._grid.bus), (*self.model[:-1], conditions)
        room, start, tier = 2 * rows + 4 * buses, np.zeros(rows + 1, np.int64), np.zeros(rows, np.int64)
        answers = Answers(start, np.empty(room, np.int64), np.empty(room), tier, dispatch_mw)
        # Kept for one batch only, so that no answer depends on what else a worker has done.
        full: FullProgram | None = None
        row = 0
        while (row := evaluate(*model, batch, answers, row, self.compiled and not highs)) < rows:
            entry = answers.start[row]
            if answers.tier[row] != HIGHS:
                answers = _with_room(answers, entry, int(entry * min(1.2 * rows / row, 8)) + 4 * buses)
                continue
            full = full or FullProgram(self._grid, self._areas)
            try:
                shed_mw = full.shed_mw(self._split)
            except SolveError as error:
                raise UnsolvedError(row, error) from None
            bus = np.flatnonzero(shed_mw > 1e-9)
            answers.start[row + 1] = end = entry + len(bus)
            answers.bus[entry:end], answers.shed_mw[entry:end] = bus, shed_mw[bus]
            if len(dispatch_mw) and len(bus):
                dispatch_mw[row] = full.dispatch_mw()
            row += 1
        return answers

    @cached_property
    def _market(self) -> Market:
        return build_market(self._grid)

    def _prices(self, conditions: Conditions, batch: StateBatch, answers: Answers) -> Records:
        market, short, places = self._market, np.flatnonzero(np.diff(answers.start)), len(self._place)
        size = max(_MOST_PRICES // places, 1)
        room, found = np.empty(min(size, len(short)) * places, PRICE), [np.zeros(0, PRICE)]
        for first in range(0, len(short), size):
            market.listed[0], rows = 0, short[first : first + size]
            find_prices(*self.model[:3], conditions, batch, market, rows, answers.dispatch_mw, room, self.compiled)
            found.append(room[: market.listed[0]].copy())
        prices = np.concatenate(found)
        prices["cost"] *= self._least_voll
        prices["place"] = self._place[prices["place"]]
        return prices


def _with_room(answers: Answers, used: int, room: int) -> Answers:
    bus, shed_mw = np.empty(room, np.int64), np.empty(room)
    bus[:used], shed_mw[:used] = answers.bus[:used], answers.shed_mw[:used]
    return answers._replace(bus=bus, shed_mw=shed_mw)
