"""What a worker does for the Monte Carlo method."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from gridrisk.pipeline.arrays import Floats, Ints, Records
from gridrisk.pipeline.case.assets import rates_vary
from gridrisk.pipeline.case.levels import Levels, levels_by_period
from gridrisk.pipeline.networks import Network, Outages
from gridrisk.pipeline.networks.sweep import Knots, Runs, runs_of, sweep
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.sampling.draw import draw_states, thinned
from gridrisk.pipeline.sampling.importance import Importance
from gridrisk.pipeline.sampling.low_orders import LowOrders
from gridrisk.pipeline.sampling.stand_ins import StandIns
from gridrisk.pipeline.sampling.states import States, added, batch_size, work_of
from gridrisk.pipeline.statistics.estimates import Sampled
from gridrisk.pipeline.statistics.scopes import largest_outage_mw
from gridrisk.pipeline.statistics.state_accumulator import Grouping, StateAccumulator
from .control import GenerationOnly
from .pilot import Design, Pilot, orders_of

_MOST_PLACES = 50
GROUPS = 50
"""In a sweep, the samples are dealt out at random to this many groups, the same at every point."""


@dataclass(frozen=True)
class SweptBatch:
    outages: Outages
    knots: Knots
    short: States  # those that have knots


class _NetworkByPeriod(Network):
    @cached_property
    def levels(self) -> Levels:
        return levels_by_period(self.problem.periods)


class Sampler:
    def __init__(self, given: Problem, *, by_period: bool = False) -> None:
        """`problem` has stand-ins for the stores and common modes of the given one.

        With `by_period`, each state lies in one period, and is to be followed through time.
        """
        self.given, self.by_period, self.stand_ins = given, by_period, StandIns(given)
        self.problem = self.stand_ins.problem
        self.accumulator = StateAccumulator((_NetworkByPeriod if by_period else Network)(self.problem))
        self._borrowed: Importance | None = None

    @property
    def are_states_plain(self) -> bool:
        """Whether a state is the components' own failures, at fixed rates, and all that its figures depend on."""
        return not (self.by_period or self.stand_ins.count or rates_vary(self.problem.case))

    @cached_property
    def runs(self) -> Runs:
        return runs_of(self.accumulator.network.levels, sweep=self.problem.study.monte_carlo.sampling != "crude")

    @cached_property
    def importance(self) -> Importance:
        return Importance(self.stand_ins, self.accumulator.network.levels, self.runs)

    def importance_of(self, design: Design) -> Importance:
        """A run has at most one basis other than its own."""
        if design.basis is None:
            return self.importance
        if self._borrowed is None:
            self._borrowed = Importance(self.stand_ins, self.accumulator.network.levels, self.runs, design.basis)
        return self._borrowed

    def borrowed(self, design: Design) -> Design | None:
        """Another problem's design as this one can draw from it, or None if it cannot."""
        assert design.basis is not None
        assert design.mixture is not None
        sizes = len(design.basis.outage_mw), len(design.basis.stress_mw)
        if sizes != (len(self.problem.case.generators.name), len(self.runs)):
            return None
        if design.orders is not None and not self.are_states_plain:
            return None
        mixture = self.importance_of(design).adapted(design.mixture)
        return replace(design, mixture=mixture) if mixture else None

    @cached_property
    def control(self) -> GenerationOnly:
        return GenerationOnly(self.accumulator, self.runs)

    @cached_property
    def largest_outage_mw(self) -> float:
        return largest_outage_mw(self.problem)

    def solve(self, states: States, real: States) -> SweptBatch:
        outages = self.stand_ins.outages(real)
        knots = sweep(self.accumulator.network, outages, self.runs, states.run)
        return SweptBatch(outages, knots, states[knots.state])

    def _add(
        self, sums: Records, solved: SweptBatch, weight: Floats, controlled: bool, groups: Grouping | None = None
    ) -> Records:
        capacity_mw = self.control.capacity_mw(solved.short) if controlled else None
        return self.accumulator.add(sums, solved.outages, solved.knots, weight, capacity_mw, groups)

    def draw(
        self, rng: np.random.Generator, design: Design, count: int, sets: Ints | None = None
    ) -> tuple[States, States]:
        """The states as drawn, which decide the weights, and as they are to be solved."""
        case, levels = self.problem.case, self.accumulator.network.levels
        if design.mixture is None:
            states = draw_states(rng, count, case.states, self.runs.probability)
        else:
            states = self.importance_of(design).draw(rng, design.mixture, count, sets)
        if design.orders is not None:
            states = states[np.flatnonzero((orders_of(self.problem, states) > design.orders).any(axis=1))]
        if rates_vary(case):
            return states, thinned(rng, case, states, levels.period[self.runs.start[states.run]])
        return states, states

    def weight(self, design: Design, states: States) -> Floats:
        weight = 1 / self.runs.probability[states.run]
        if design.mixture is not None:
            importance = self.importance_of(design)
            weight /= importance.density(design.mixture, importance.features(states))
        return weight

    def sample(
        self, rng: np.random.Generator, design: Design, count: int, grouping: np.random.Generator | None = None
    ) -> tuple[Sampled, dict[str, int], Floats | None]:
        """With the random numbers for `grouping`, it also gives the sums of each group."""
        by_group = np.zeros((GROUPS, 2 * self.accumulator.scopes)) if grouping else None
        sums, size = self.accumulator.open(design.beta), batch_size(self.problem.case, max(design.cost / 8, 1))
        tiers: dict[str, int] = {}
        for first in range(0, count, size):
            draws, groups = min(size, count - first), None
            solved = self.solve(*self.draw(rng, design, draws))
            if grouping and by_group is not None:
                group = (grouping.permutation(draws) + grouping.integers(GROUPS)) % GROUPS
                groups = Grouping(group[solved.knots.state], by_group)
            self._add(sums, solved, self.weight(design, solved.short), design.beta is not None, groups)
            tiers = added(tiers, solved.knots.tiers)
            del solved  # before the next batch is made
        return self.accumulator.sampled(sums, count), tiers, by_group

    def explore(
        self, rng: np.random.Generator, design: Design, count: int, sets: Ints | None
    ) -> tuple[Pilot, dict[str, int]]:
        solved = self.solve(*self.draw(rng, design, count, sets))
        weight = self.weight(design, solved.short)
        is_controlled = self.control.applies and not self.by_period
        found, split = self._add(self.accumulator.open(), solved, weight, is_controlled), self.accumulator.open()
        if found["control_edns"].any():
            self._add(split, solved, weight * found["control_edns"] / found["edns"].clip(min=1e-300), False)
        run_probability, tiers = self.runs.probability[solved.short.run], solved.knots.tiers
        figures = found["edns"] / run_probability, found["control_edns"] / run_probability
        by_scope = split["total"][: 2 * self.accumulator.scopes].copy()
        return Pilot(count, work_of(tiers), solved.short, *figures, self.by_place(solved.knots), by_scope), tiers

    def by_place(self, knots: Knots) -> Floats:
        """States × places: each place's part of the shortfall at the highest load."""
        where = (knots.shed_mw[knots.start[1:] - 1] @ self._places).toarray()
        return where / where.sum(axis=1, keepdims=True).clip(min=1e-300)

    @property
    def fits_each_bus(self) -> bool:
        """Whether the mixture is fitted to each bus. In a larger grid it is fitted to areas."""
        return len(self.problem.case.buses.name) <= _MOST_PLACES

    @cached_property
    def _places(self) -> sparse.csr_array:
        """Buses × places: the buses themselves if they are few, else areas, or groups of areas."""
        area = self.problem.case.buses.area
        place = np.arange(len(area)) if self.fits_each_bus else area % _MOST_PLACES
        return sparse.csr_array((np.ones(len(area)), (np.arange(len(area)), place)))

    def enumerate(self, design: Design, first: int, stop: int) -> tuple[Floats, dict[str, int]]:
        assert design.orders is not None
        orders = LowOrders(self.problem, *design.orders.tolist())
        states, probability = orders.states(first, stop, len(self.runs))
        solved, sums = self.solve(states, states), self.accumulator.open(design.beta)
        self._add(sums, solved, probability[solved.knots.state], design.beta is not None)
        total, while_out = sums["total"].copy(), self.accumulator.at.while_out
        total[while_out] = orders.evened(total[while_out])
        return total, solved.knots.tiers
