"""The network models' one entry for compiled callers, such as a simulation: one state at a time, with stores.

In a kernel, take `at = pointer_to(call)` once. For each state, fill in the inputs of `at[0]` and call `curtail`.
"""

import ctypes
from typing import Any, NamedTuple

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints, Records, record
from gridrisk.pipeline.jit import function_pointer, inlined, inner, lean
from gridrisk.pipeline.networks.checked_lp import SolveError
from gridrisk.pipeline.networks.dispatch import dispatch, set_load
from gridrisk.pipeline.networks.evaluate import LEVEL, Answers, SolverArrays, StateBatch, evaluate
from gridrisk.pipeline.networks.grid import CAPACITY, COPPERPLATE, DEMAND, SHED, Grid
from gridrisk.pipeline.networks.highs import HighsTier
from gridrisk.pipeline.networks.small_lp import CERTIFICATE, TIERS
from gridrisk.pipeline.networks.solver import solver_arrays
from gridrisk.pipeline.problem import Problem

# In: load_mw and supply_mw, neither below 0. Out: shed_mw.
BUS_STATE = record(floats="load_mw supply_mw shed_mw")


class SolverHandle(NamedTuple):
    """For this file alone."""

    arrays: SolverArrays
    batch: StateBatch
    answers: Answers
    tiers: Ints  # states settled by each
    is_local_first: int
    is_compiled: int  # with 0, every state goes to HiGHS
    evaluate: Any
    solve_in_highs: Any


class NetworkCall(NamedTuple):
    bus: Records  # of BUS_STATE
    store: Records  # of grid.STORE, in the order in which they are called on, which may change with the state
    branch: Ints  # the component numbers of the branches that are not in their top state
    fraction: Floats  # of those branches' ratings, with the calendar applied
    solver: SolverHandle


NetworkAt = Any
"""In compiled code, a pointer to a NetworkCall."""


class CompiledNetwork:
    """Owns a NetworkCall, and solves in HiGHS what the compiled tiers hand back. Each thread needs its own."""

    def __init__(self, problem: Problem, store_bus: Ints) -> None:
        buses, components = len(problem.case.buses.name), len(problem.case.component_names)
        # One level, with no calendar and no load table.
        arrays = solver_arrays(problem, np.zeros(1, LEVEL), store_bus)
        arrays = arrays._replace(
            conditions=arrays.conditions._replace(series_mw=np.zeros((0, buses)), planned=_zeros(0))
        )
        grid, is_local_first = arrays.grid, int(arrays.grid.now[0]["local_first"])
        batch = StateBatch(_zeros(2), _zeros(components), np.zeros(components), _zeros(1), _zeros(1))
        answers = Answers(_zeros(2), _zeros(buses), np.zeros(buses), _zeros(1))
        kernel = _evaluate_copperplate if grid.now[0]["kind"] == COPPERPLATE and not is_local_first else evaluate
        pointer = function_pointer(kernel, (arrays, batch, answers, 0, True))
        callback = ctypes.CFUNCTYPE(ctypes.c_int)(self._solve_in_highs)
        handle = SolverHandle(arrays, batch, answers, _zeros(len(TIERS)), is_local_first, 1, pointer, callback)
        self.call = NetworkCall(np.zeros(buses, BUS_STATE), grid.store, batch.component, batch.fraction, handle)
        self.reset()

    def reset(self) -> None:
        """Forget earlier work, so that no answer depends on what else a worker has done."""
        self._highs: HighsTier | None = None
        self._error: BaseException | None = None
        self.call.solver.tiers[:] = 0

    @property
    def tiers(self) -> dict[str, int]:
        """How many states each tier has settled since the last reset."""
        return dict(zip(TIERS, self.call.solver.tiers.tolist(), strict=True))

    def failure(self) -> str:
        """Why `curtail` last gave inf, to complete the sentence "The state ...". Raises any other error that it met."""
        if not isinstance(self._error, SolveError):
            raise self._error or AssertionError("a state was left unsolved for no reason")
        return str(self._error)

    def _solve_in_highs(self) -> int:
        """No exception can cross the compiled caller, so it is kept, and 1 returned."""
        try:
            self._highs = self._highs or HighsTier(self.call.solver.arrays.grid, self.call.solver.arrays.areas)
            self._highs.solve()
        except BaseException as error:
            self._error = error
            return 1
        return 0


def _zeros(size: int) -> Ints:
    return np.zeros(size, np.int64)


@lean
def _evaluate_copperplate(arrays: SolverArrays, batch: StateBatch, answers: Answers, first: int, compiled: bool) -> int:
    """As `evaluate` where its first tier settles every state, which spares compiling the others."""
    set_load(arrays.grid)
    dispatch(arrays.grid, arrays.conditions.by_voll)
    return 1


@inner
def curtail(at: NetworkAt, branches: int, with_stores: bool) -> float:
    """Solve the state whose first `branches` entries are listed. Gives the MW shed, or inf if it cannot be solved.

    With stores, it finds what they should give. The shed is then of least cost, but need not follow the sharing rule.
    """
    solver, buses = at[0].solver, at[0].bus
    grid = solver.arrays.grid
    for b in range(len(buses)):
        grid.mw[DEMAND, b], grid.mw[CAPACITY, b] = buses[b].load_mw, buses[b].supply_mw
        buses[b].shed_mw = 0.0
    grid.now[0].stores = len(grid.store) if with_stores else 0
    grid.now[0].local_first = 0 if with_stores else solver.is_local_first
    solver.batch.start[1] = branches
    first = failures = 0
    while not solver.evaluate(solver.arrays, solver.batch, solver.answers, first, solver.is_compiled != 0):
        failures += solver.solve_in_highs()
        first += 1  # the second call only puts the grid back as it was
    solver.tiers[solver.answers.tier[0]] += 1
    shed_mw = _hand_back_shed(grid, buses, solver.answers.tier[0] == CERTIFICATE)
    return np.inf if failures else shed_mw


@inlined
def _hand_back_shed(grid: Grid, buses: Records, is_certified: bool) -> float:
    """Gives its sum. A certificate sheds only in the islands that are short."""
    now, shed_mw = grid.now[0], 0.0
    for i in range(now.islands):
        grid.island[i].shed_mw = 0.0
    only_apart = is_certified and grid.island[0].shed == 0
    for p in range(now.apart if only_apart else len(buses)):
        b = grid.apart[p] if only_apart else p
        if grid.mw[SHED, b] != 0:
            buses[b].shed_mw = grid.mw[SHED, b]
            grid.island[grid.bus[b].island].shed_mw += buses[b].shed_mw
            shed_mw += buses[b].shed_mw
    return shed_mw


@inlined
def is_near_shed(at: NetworkAt, bus: int) -> bool:
    """After `curtail`: False if nothing that is done at this bus could change what was shed, other than add to it."""
    grid = at[0].solver.arrays.grid
    return len(grid.member) > 0 or grid.island[grid.bus[bus].island].shed_mw > 0  # an interface can span islands
