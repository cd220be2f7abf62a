"""Sets up the compiled tiers for a problem, runs a batch through them, and hands what is left to HiGHS."""

import numpy as np
from scipy import sparse

from gridrisk.pipeline.arrays import Floats, Ints
from gridrisk.pipeline.case.levels import Levels
from gridrisk.pipeline.networks.centre import centred_dispatch
from gridrisk.pipeline.networks.dc import decompose, factorise, no_factors
from gridrisk.pipeline.networks.evaluate import LEVEL, Answers, Batch, Conditions, evaluate
from gridrisk.pipeline.networks.grid import build_grid, build_topology, components
from gridrisk.pipeline.networks.highs import FullProgram, SolveError
from gridrisk.pipeline.networks.local_first import build_areas
from gridrisk.pipeline.networks.program import build_program
from gridrisk.pipeline.networks.settle import HIGHS, TIERS, Physics
from gridrisk.pipeline.networks.transport import build_routes
from gridrisk.pipeline.problem import Problem

_MOST_ROWS = 1500
_MOST_ENTRIES = 10**8


class UnsolvedError(Exception):
    def __init__(self, row: int, cause: SolveError) -> None:
        super().__init__(str(cause))
        self.row = row


class Solver:
    def __init__(self, problem: Problem, levels: Levels) -> None:
        periods, grid = problem.periods, build_grid(problem)
        topology, areas, factors = build_topology(problem, grid), build_areas(problem.case), no_factors()
        self._compiled = True
        if problem.network == "dc":
            lu = decompose(grid)
            self._compiled = lu is not None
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
        self._grid, self._areas = grid, areas
        self._model = (
            grid,
            topology,
            Physics(factors, build_routes(grid)),
            areas,
            build_program(columns, rows),
            conditions,
        )

    def solve(
        self, start: Ints, component: Ints, which: Ints, level: Ints, fraction: Floats, highs: bool
    ) -> tuple[sparse.csr_array, dict[str, int]]:
        batch, rows, buses = Batch(start, component, fraction, which, level), len(level), len(self._grid.bus)
        room = 2 * rows + 4 * buses
        answers = Answers(
            np.zeros(rows + 1, np.int64), np.empty(room, np.int64), np.empty(room), np.zeros(rows, np.int64)
        )
        # Kept for one batch only, so that no answer depends on what else a worker has done.
        full: FullProgram | None = None
        row = 0
        while (row := evaluate(*self._model, batch, answers, row, self._compiled and not highs)) < rows:
            entry = answers.start[row]
            if answers.tier[row] != HIGHS:
                answers = _with_room(answers, entry, int(entry * min(1.2 * rows / row, 8)) + 4 * buses)
                continue
            full = full or FullProgram(self._grid, self._areas)
            try:
                shed_mw = full.shed_mw()
            except SolveError as error:
                raise UnsolvedError(row, error) from None
            bus = np.flatnonzero(shed_mw > 1e-9)
            answers.start[row + 1] = end = entry + len(bus)
            answers.bus[entry:end], answers.shed_mw[entry:end] = bus, shed_mw[bus]
            row += 1
        end = answers.start[-1]
        shed = sparse.csr_array((answers.shed_mw[:end], answers.bus[:end], answers.start), (rows, buses))
        return shed, dict(zip(TIERS, np.bincount(answers.tier, minlength=len(TIERS)).tolist(), strict=True))


def _with_room(answers: Answers, used: int, room: int) -> Answers:
    bus, shed_mw = np.empty(room, np.int64), np.empty(room)
    bus[:used], shed_mw[:used] = answers.bus[:used], answers.shed_mw[:used]
    return answers._replace(bus=bus, shed_mw=shed_mw)
