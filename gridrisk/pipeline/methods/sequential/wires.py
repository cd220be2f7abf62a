"""The network models' compiled solver, as a simulation calls it: one state at a time, with a bus for each store.

A store's bus hangs on its real one by an unlimited branch. What is shed there, at a VOLL far below any real one, is
charging that is forgone or energy that is discharged, so the solver that finds curtailment dispatches stores as well.

The solver is called through its address. Linking it in would have Numba optimise all of it again for each caller.
"""

import ctypes
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numba.core import cgutils
from numba.core.types.function_type import CompileResultWAP
from numba.core.types.misc import CPointer
from numba.extending import intrinsic

from gridrisk.pipeline.arrays import Floats, Ints
from gridrisk.pipeline.case.growth import with_branches, with_buses
from gridrisk.pipeline.case.levels import load_levels
from gridrisk.pipeline.case.model import Calendar, Load
from gridrisk.pipeline.case.periods import Periods
from gridrisk.pipeline.jit import inner, lean
from gridrisk.pipeline.methods.sequential.calling import compiled_for
from gridrisk.pipeline.networks.dispatch import dispatch, set_load
from gridrisk.pipeline.networks.evaluate import Answers, StateBatch, evaluate
from gridrisk.pipeline.networks.grid import Grid
from gridrisk.pipeline.networks.highs import FullProgram
from gridrisk.pipeline.networks.settle import TIERS
from gridrisk.pipeline.networks.solver import Solver
from gridrisk.pipeline.problem import Problem

STORE_VOLL = 1e-4
"""Stores' buses have from this to twice this, where the least real VOLL is 1."""


class Wires(NamedTuple):
    """To pose a state, set `demand_mw`, the capacities of the grid's buses, and the branches' fractions in `batch`."""

    grid: Grid
    demand_mw: Floats  # by bus
    by_voll: Ints  # the stores' buses come first
    store_branch: Ints  # in the grid; -1 on a copperplate
    batch: StateBatch
    answers: Answers
    tiers: Ints  # states settled by each, and last the number that could not be
    model: tuple[Any, ...]
    compiled: int
    evaluate: Any
    last_tier: Any


WiresAt = Any
"""In compiled code, the address of the wires: `at[0]` is the wires themselves."""


@intrinsic
def address_of(typing_context: Any, wires: Any) -> Any:
    """Of a copy on the caller's stack. Passing some fifty arrays by value would cost more than most steps do."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, arguments[0])

    return CPointer(wires)(wires), build


class Wiring:
    """Builds `wires`, and solves the states that the compiled tiers hand back."""

    def __init__(self, problem: Problem, store_bus: Ints) -> None:
        buses, stores = len(problem.case.buses.name), len(store_bus)
        extended = _with_store_buses(problem, store_bus)
        solver = Solver(extended, load_levels(extended.periods))
        model, components = solver.model, len(extended.case.component_names)
        grid, self._areas, conditions = model[0], model[3], model[-1]
        conditions.by_voll[:] = np.r_[buses + np.arange(stores), conditions.by_voll[conditions.by_voll < buses]]
        batch = StateBatch(_zeros(2), _zeros(components), np.zeros(components), _zeros(1), _zeros(1))
        answers = Answers(_zeros(2), _zeros(len(grid.bus)), np.zeros(len(grid.bus)), _zeros(1))
        needs_program = problem.network != "copperplate" or grid.now[0]["local_first"]
        kernel = compiled_for(evaluate if needs_program else _evaluate_copperplate, (*model, batch, answers, 0, True))
        self.wires = Wires(
            grid,
            conditions.series_mw[0],
            conditions.by_voll,
            conditions.component["place"][components - stores :].astype(np.int64),
            batch,
            answers,
            np.zeros(len(TIERS) + 1, np.int64),
            model,
            int(solver.compiled),
            CompileResultWAP(kernel),
            ctypes.CFUNCTYPE(ctypes.c_int)(self._solve_whole),
        )
        self._buses = buses
        self.reset()

    def reset(self) -> None:
        """Forget earlier work, so that no answer depends on what else a worker has done."""
        wires, stores = self.wires, np.arange(len(self.wires.store_branch))
        self._full: FullProgram | None = None
        self.error: BaseException | None = None
        wires.tiers[:] = 0
        wires.by_voll[stores] = self._buses + stores
        wires.grid.bus["voll"][self._buses :] = STORE_VOLL * (1 + stores / max(len(stores), 1))

    def _solve_whole(self) -> int:
        """No exception can cross the compiled caller, so it is kept, and 1 returned."""
        try:
            self._full = self._full or FullProgram(self.wires.grid, self._areas)
            self.wires.grid.bus["shed_mw"] = self._full.shed_mw()
        except BaseException as error:
            self.error = error
            return 1
        return 0


def _zeros(size: int) -> Ints:
    return np.zeros(size, np.int64)


def _with_store_buses(problem: Problem, home: Ints) -> Problem:
    """With one period, the peak, in which each bus has a column of its own; and with load wherever there ever is."""
    buses, names = problem.case.buses, ("",) * len(home)
    case, periods = with_buses(problem.case, problem.periods, names, area=buses.area[home], voll=buses.voll.max())
    ends: dict[str, Any] = {"from_bus": len(buses.name) + np.arange(len(home)), "to_bus": home}
    case, periods = with_branches(
        case, periods, names, **ends, rating_mw=np.inf, reverse_rating_mw=np.inf, reactance_pu=0.1
    )
    peak_mw = periods.bus_load_mw(int(periods.system_demand_mw.argmax()))
    peak_mw = np.where((peak_mw <= 0) & (periods.bus_peak_mw > 0), periods.bus_peak_mw, peak_mw)
    one, zero, none = np.ones(1), _zeros(1), _zeros(0)
    load = Load(("peak",), None, None, zero, one, peak_mw[None], np.arange(len(peak_mw)), np.ones(len(peak_mw)))
    calendar = Calendar(zero, none, np.ones((1, 0)))
    return replace(problem, case=case, periods=Periods(load, calendar, one, one, daily_peaks=False))


@lean
def _evaluate_copperplate(
    grid: Grid,
    topology: Any,
    physics: Any,
    areas: Any,
    program: Any,
    conditions: Any,
    batch: StateBatch,
    answers: Answers,
    first: int,
    compiled: bool,
) -> int:
    """As `evaluate` where its first tier settles every state, which spares compiling the others."""
    set_load(grid, conditions.series_mw, 0, 1.0)
    dispatch(grid, conditions.by_voll)
    return 1


@inner
def curtail(at: WiresAt) -> float:
    """Put the shed on the grid's buses, and give its sum; inf if the state cannot be solved."""
    wires, first = at[0], 0
    while not wires.evaluate(*wires.model, wires.batch, wires.answers, first, wires.compiled != 0):
        wires.tiers[-1] += wires.last_tier()
        first += 1  # the second call only puts the grid back as it was
    wires.tiers[wires.answers.tier[0]] += 1
    shed_mw = 0.0
    for bus in wires.grid.bus:
        shed_mw += bus.shed_mw
    return np.inf if wires.tiers[-1] else shed_mw
