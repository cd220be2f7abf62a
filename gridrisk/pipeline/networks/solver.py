"""Sets up the compiled tiers for a problem, runs a batch through them, and hands what is left to HiGHS."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from gridrisk.pipeline.arrays import Floats, Records, starts
from gridrisk.pipeline.case.levels import Levels
from gridrisk.pipeline.networks.centre import centred_dispatch
from gridrisk.pipeline.networks.checked_lp import SolveError
from gridrisk.pipeline.networks.duals import PRICE, DualSystem, build_dual_system, find_prices
from gridrisk.pipeline.networks.evaluate import LEVEL, Answers, Conditions, SolverArrays, StateBatch, evaluate
from gridrisk.pipeline.networks.factors import build_factors, no_factors
from gridrisk.pipeline.networks.flows import FlowModels
from gridrisk.pipeline.networks.grid import (
    CENTRE,
    DC,
    SHED,
    TRANSPORT,
    build_grid,
    components,
    factorisation,
    modelled_branches,
    set_watch,
)
from gridrisk.pipeline.networks.highs import HighsTier
from gridrisk.pipeline.networks.local_first import build_areas
from gridrisk.pipeline.networks.many_levels import served_rows
from gridrisk.pipeline.networks.program import build_program
from gridrisk.pipeline.networks.small_lp import CERTIFICATE, HIGHS, TIERS
from gridrisk.pipeline.networks.topology import build_topology
from gridrisk.pipeline.networks.transport import build_flow_graph, guide_mw_per_rad
from gridrisk.pipeline.problem import Problem

_FEW_TIES = 30
"""A transport network with more than this tries a load flow before it looks for a maximal flow."""
_MOST_ROWS = 1500
_MOST_ENTRIES = 10**8
_MOST_PRICES = 2**18


class UnsolvedError(Exception):
    def __init__(self, row: int, cause: SolveError) -> None:
        super().__init__(str(cause))
        self.row = row


def solver_arrays(problem: Problem, level: Records, store_bus: ArrayLike = ()) -> SolverArrays:
    """`level` is of LEVEL records."""
    periods, grid = problem.periods, build_grid(problem, store_bus=store_bus)
    areas, factors = build_areas(problem.case), no_factors()
    is_guided = grid.now[0]["kind"] == TRANSPORT and len(grid.branch) > _FEW_TIES
    if is_guided:
        grid.branch["mw_per_rad"] = guide_mw_per_rad(grid, problem.case.branches.reactance_pu[problem.live_branches])
    if (is_guided or grid.now[0]["kind"] == DC) and (load_flow := factorisation(grid)):
        set_watch(grid)
        factors = build_factors(grid, load_flow)
        peak_mw = periods.bus_load_mw(int(periods.system_demand_mw.argmax()))
        grid.mw[CENTRE] = centred_dispatch(grid, load_flow, peak_mw)
    columns = 2 * len(grid.bus) + len(grid.store) + len(areas.area) + len(areas.offer) + int(grid.now[0]["links"])
    rows = min(64 + 2 * len(grid.branch) + 2 * len(areas.area), _MOST_ROWS, _MOST_ENTRIES // columns)
    series_mw, factor = (np.require(x, float, ("C", "W")) for x in (periods.load.series_mw, periods.calendar.factor))
    planned, by_voll = np.array(periods.calendar.component, np.int64), np.argsort(grid.bus["voll"], kind="stable")
    conditions = Conditions(level, series_mw, planned, factor, components(problem), by_voll)
    models = FlowModels(factors, build_flow_graph(grid))
    return SolverArrays(grid, build_topology(problem, grid), models, areas, build_program(columns, rows), conditions)


class BatchSolver:
    def __init__(self, problem: Problem, levels: Levels, split: bool = True) -> None:
        level = np.zeros(len(levels), LEVEL)
        level["factor"], level["period"], level["epoch"] = levels.factor, levels.period, levels.epoch
        self._arrays = solver_arrays(problem, level)
        self.grid = grid = self._arrays.grid
        # With several VOLLs, curtailments of one cost can differ in MW, so even their total needs the sharing rule.
        self._split = split or not grid.now[0]["one_voll"]
        self._least_voll = problem.case.buses.voll[0] / grid.bus["voll"][0]
        self._place = np.r_[np.arange(len(grid.bus)), len(grid.bus) + modelled_branches(problem)]

    def solve(
        self, batch: StateBatch, load_mw: Floats | None, prices: bool, highs: bool
    ) -> tuple[sparse.csr_array, dict[str, int], Records | None]:
        """The shed, how many rows each tier settled, and the duals if `prices`."""
        if load_mw is not None or highs or not (served := served_rows(self._arrays, batch)).any():
            return self._solve_each(batch, load_mw, prices, highs)
        left = np.flatnonzero(~served)
        try:
            shed, tiers, found = self._solve_each(
                batch._replace(which=batch.which[left], level=batch.level[left]), None, prices, False
            )
        except UnsolvedError as error:
            error.row = left[error.row]
            raise
        tiers[TIERS[CERTIFICATE]] += len(served) - len(left)
        if found is not None:
            found["row"] = left[found["row"]]
        entries = np.zeros(len(served), np.int64)
        entries[left] = np.diff(shed.indptr)
        return sparse.csr_array((shed.data, shed.indices, starts(entries)), (len(served), shed.shape[1])), tiers, found

    def _solve_each(
        self, batch: StateBatch, load_mw: Floats | None, prices: bool, highs: bool
    ) -> tuple[sparse.csr_array, dict[str, int], Records | None]:
        rows, buses = len(batch.level), len(self.grid.bus)
        width = 2 * buses + (len(self.grid.branch) if self.grid.now[0]["links"] else 0)
        dispatch_mw = np.empty((rows if prices else 0, width))
        with self._loaded(batch, load_mw) as (arrays, batch):
            answers = self._answer(arrays, batch, dispatch_mw, highs)
            found = self._prices(arrays, batch, answers) if prices else None
        end = answers.start[-1]
        shed = sparse.csr_array((answers.shed_mw[:end], answers.bus[:end], answers.start), (rows, buses))
        return shed, dict(zip(TIERS, np.bincount(answers.tier, minlength=len(TIERS)).tolist(), strict=True)), found

    @contextmanager
    def _loaded(self, batch: StateBatch, load_mw: Floats | None) -> Iterator[tuple[SolverArrays, StateBatch]]:
        """With loads of their own, the rows become the periods of a load table that has a column for each bus."""
        conditions, bus = self._arrays.conditions, self.grid.bus
        self.grid.now["level"] = -1
        if load_mw is None:
            yield self._arrays, batch
            return
        level, own = conditions.level[batch.level], np.arange(len(batch.level))
        share, column = bus["share"].copy(), bus["column"].copy()
        level["factor"], level["period"], bus["share"], bus["column"] = 1.0, own, 1.0, np.arange(len(bus))
        conditions = conditions._replace(level=level, series_mw=np.require(load_mw, float, ("C", "W")))
        yield self._arrays._replace(conditions=conditions), batch._replace(level=own)
        bus["share"], bus["column"] = share, column

    def _answer(self, arrays: SolverArrays, batch: StateBatch, dispatch_mw: Floats, highs: bool) -> Answers:
        rows, buses = len(batch.level), len(self.grid.bus)
        room, start, tier = 2 * rows + 4 * buses, np.zeros(rows + 1, np.int64), np.zeros(rows, np.int64)
        answers = Answers(start, np.empty(room, np.int64), np.empty(room), tier, dispatch_mw)
        # Kept for one batch only, so that no answer depends on what else a worker has done.
        full: HighsTier | None = None
        row = 0
        while (row := evaluate(arrays, batch, answers, row, not highs)) < rows:
            entry = answers.start[row]
            if answers.tier[row] != HIGHS:
                answers = _with_room(answers, entry, int(entry * min(1.2 * rows / row, 8)) + 4 * buses)
                continue
            full = full or HighsTier(self.grid, arrays.areas)
            try:
                full.solve(self._split)
            except SolveError as error:
                raise UnsolvedError(row, error) from None
            shed_mw = self.grid.mw[SHED]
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

    def _prices(self, arrays: SolverArrays, batch: StateBatch, answers: Answers) -> Records:
        duals, short, places = self._duals, np.flatnonzero(np.diff(answers.start)), len(self._place)
        size = max(_MOST_PRICES // places, 1)
        room, found = np.empty(min(size, len(short)) * places, PRICE), [np.zeros(0, PRICE)]
        for first in range(0, len(short), size):
            duals.listed[0], rows = 0, short[first : first + size]
            find_prices(arrays, batch, duals, rows, answers.dispatch_mw, room)
            found.append(room[: duals.listed[0]].copy())
        prices = np.concatenate(found)
        prices["cost"] *= self._least_voll
        prices["place"] = self._place[prices["place"]]
        return prices


def _with_room(answers: Answers, used: int, room: int) -> Answers:
    bus, shed_mw = np.empty(room, np.int64), np.empty(room)
    bus[:used], shed_mw[:used] = answers.bus[:used], answers.shed_mw[:used]
    return answers._replace(bus=bus, shed_mw=shed_mw)
