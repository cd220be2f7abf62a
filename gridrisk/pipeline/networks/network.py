"""A network model: from a batch of states to the curtailment at each bus."""

import threading
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from gridrisk.pipeline.arrays import Floats, Ints, Records
from gridrisk.pipeline.case.levels import Levels, load_levels
from gridrisk.pipeline.errors import Fault, InputError, RunError
from gridrisk.pipeline.networks.models import network_model
from gridrisk.pipeline.problem import Problem


@dataclass(frozen=True)
class Outages:
    """In state `i`, the components `component[start[i]:start[i + 1]]` are at those entries of `fraction`.

    A fraction is of a generator's capacity or of a branch's ratings, before the calendar. A state names a component
    once at most, and those that it does not name are in their top state.
    """

    start: Ints
    component: Ints
    fraction: Floats

    def __len__(self) -> int:
        return len(self.start) - 1


@dataclass(frozen=True)
class Curtailment:
    shed_mw: sparse.csr_array  # states × buses
    tiers: dict[str, int]  # how many states each tier settled
    prices: Records | None = None  # if asked for; see duals.PRICE


class Network:
    """Cheap to build and to send. The compiled solver is set up on first use, once in each thread."""

    def __init__(self, problem: Problem, split: bool = True) -> None:
        """Without `split`, a curtailment is of least cost but need not follow the sharing rule, which can be dear."""
        self.model = network_model(problem)
        if not self.model.is_linear:
            cause = f'method "{problem.study.method}" has no AC model; use "dc", or method = "probabilistic-flow"'
            raise InputError([Fault(cause, key="network")])
        self.problem, self._split = problem, split
        self._local = threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.problem, self._split)

    @cached_property
    def levels(self) -> Levels:
        return load_levels(self.problem.periods, self.problem.case.varying_outages)

    def curtail(
        self,
        outages: Outages,
        level: Ints,
        which: Ints | None = None,
        *,
        load_mw: Floats | None = None,
        prices: bool = False,
        highs: bool = False,
    ) -> Curtailment:
        """Row `i` is state `which[i]`, by default state `i`, at load level `level[i]`.

        `load_mw`, rows × buses, replaces the levels' loads, but not their calendar. With `prices`, it gives the duals.
        With `highs`, every state goes to the last tier. Raises RunError, naming the state, if one cannot be solved.
        """
        from gridrisk.pipeline.networks.evaluate import StateBatch
        from gridrisk.pipeline.networks.solver import BatchSolver, UnsolvedError

        if not hasattr(self._local, "solver"):
            self._local.solver = BatchSolver(self.problem, self.levels, self._split)
        which = np.arange(len(outages)) if which is None else which
        arrays = [np.require(x, np.int64, ("C", "W")) for x in (outages.start, outages.component, which, level)]
        batch = StateBatch(arrays[0], arrays[1], np.require(outages.fraction, float, ("C", "W")), arrays[2], arrays[3])
        try:
            return Curtailment(*self._local.solver.solve(batch, load_mw, prices, highs))
        except BaseException as error:
            del self._local.solver  # it may have been left in the middle of a state
            if isinstance(error, UnsolvedError):
                raise RunError(f"{self._describe(outages, which[error.row], level[error.row])} {error}") from None
            raise

    def fractions(self, outages: Outages, state: int, level: int) -> Floats:
        """Each component's part of its capacity in one state, with the calendar applied."""
        fraction, out = self.problem.case.states.top_fraction.copy(), slice(*outages.start[state : state + 2])
        fraction[outages.component[out]] = outages.fraction[out]
        return fraction * self.problem.periods.calendar.factors(self.levels.epoch[level], len(fraction))

    def _describe(self, outages: Outages, state: int, level: int) -> str:
        names = self.problem.case.component_names
        out = ", ".join(names[c] for c in outages.component[outages.start[state] : outages.start[state + 1]])
        period = self.problem.periods.load.label[self.levels.period[level]]
        return f"The state in period {period} with {out or 'nothing'} out"
