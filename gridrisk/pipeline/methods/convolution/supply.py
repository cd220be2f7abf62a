"""An island's supply: each node's capacity table, and the states of its links."""

from dataclasses import dataclass

import numpy as np

from gridrisk.pipeline.arrays import Floats
from gridrisk.pipeline.case.model import Case
from gridrisk.pipeline.methods.area_supply import NO_LIMIT_MW, SupplyTable, is_firm, supply_table
from gridrisk.pipeline.methods.capacity_table import MOST_WORK, CapacityTable, Fleet, Rounding, fleet_of
from gridrisk.pipeline.problem import Problem
from .layout import USE_DECOMPOSITION, Link, Node, RadialIsland, refusal
from .risk import sum_by

_LEAST_WORK = 2e7  # allowed for a table, however many epochs there are
_LINKED_WORK = 4e8  # allowed for the table of a node with neighbours, which is built again for each block of periods
_MOST_TIE_STATES = 1000
_MOST_KEPT_LEVELS = 2_000_000


@dataclass(frozen=True)
class TieStates:
    """The joint states of a link's branches, seen from one of its ends."""

    import_mw: Floats
    export_mw: Floats
    probability: Floats
    net_repairs_per_h: Floats  # NaN without repair times

    @property
    def reversed(self) -> "TieStates":
        return TieStates(self.export_mw, self.import_mw, self.probability, self.net_repairs_per_h)


@dataclass(frozen=True)
class Supply:
    """The capacity tables and ties of one island, without its firm generators."""

    nodes: list[SupplyTable]
    ties: list[dict[int, TieStates]]  # by node and neighbour

    @property
    def tables(self) -> list[CapacityTable]:
        return [node.table for node in self.nodes]


class SupplyCache:
    """Builds each table when it is first needed. Where a table must be rounded, it is rounded the given way.

    It may serve several problems, if they differ only in loads and ties.
    """

    def __init__(self, way: Rounding = "nearest") -> None:
        self.way: Rounding = way
        self.step_mw = 0.0  # the coarsest so far
        self._tables: dict[tuple[str, bytes], SupplyTable] = {}
        self._levels = self._builds = 0

    def of(self, problem: Problem, island: RadialIsland, *epochs: int) -> Supply:
        """An island's supply in an epoch; for several epochs, with each component at its least capacity in them."""
        components = len(problem.case.states.mttr_h)
        scale = np.min([problem.periods.calendar.factors(epoch, components) for epoch in epochs], axis=0)
        self._builds = self._builds or _builds(problem)
        work = min(max(MOST_WORK / self._builds, _LEAST_WORK), _LINKED_WORK if island.links else MOST_WORK)
        ties: list[dict[int, TieStates]] = [{} for _ in island.nodes]
        for link in island.links:
            near, far = link.ends
            ties[near][far] = _tie_states(problem.case, link, island.nodes[near], scale)
            ties[far][near] = ties[near][far].reversed
        return Supply([self._table(problem, node, scale, work) for node in island.nodes], ties)

    def _table(self, problem: Problem, node: Node, scale: Floats, work: float) -> SupplyTable:
        units = node.generators[~is_firm(problem.case)[node.generators]]
        key = node.name, scale[units].tobytes()
        if key not in self._tables:
            if self._levels > _MOST_KEPT_LEVELS:
                self._tables, self._levels = {}, 0
            fleet, step_mw = fleet_of(problem.case, units, scale), problem.study.convolution.step_mw
            built = self._tables[key] = supply_table(fleet, step_mw, self.way, work, frequency=True)
            self.step_mw = max(self.step_mw, built.step_mw)
            self._levels += len(built.table.capacity_mw)
        return self._tables[key]


def _builds(problem: Problem) -> int:
    """About how often a study builds a node's table: for each set of capacities that can fail, or in each block."""
    calendar = problem.periods.calendar
    failing = calendar.factor[:, ~is_firm(problem.case)[calendar.component]]
    return max(len({row.tobytes() for row in failing}), min(len(failing), 32))


def _tie_states(case: Case, link: Link, near: Node, scale: Floats) -> TieStates:
    branches = case.branches
    limit_mw, probability, repairs = np.full((1, 2), 0.0 if len(link.branches) else np.inf), np.ones(1), np.zeros(1)
    for branch in link.branches:
        component = np.array([len(case.generators.name) + branch])
        unit = Fleet.of(case.states, component, scale[component])
        part, chance = unit.capacity_mw, unit.probability
        own_repairs = unit.net_repairs_per_h if unit.has_repair_times else np.full(len(part), np.nan)
        ratings_mw = [branches.rating_mw[branch], branches.reverse_rating_mw[branch]]
        inward_mw = ratings_mw if branches.to_bus[branch] in near.buses else ratings_mw[::-1]
        own_mw = np.where(part[:, None] > 0, inward_mw, 0.0) * part[:, None]  # an unlimited tie that is out has 0
        limit_mw, state = np.unique((limit_mw[:, None] + own_mw).reshape(-1, 2), axis=0, return_inverse=True)
        repairs = sum_by(state, np.outer(repairs, chance) + np.outer(probability, own_repairs))
        probability = sum_by(state, np.outer(probability, chance))
        if len(probability) > _MOST_TIE_STATES:
            cause = f"the branches in parallel with {branches.name[branch]!r} have too many states to convolve"
            raise refusal(f"{cause}; set branches.outages = false, or {USE_DECOMPOSITION}")
    limit_mw[limit_mw > NO_LIMIT_MW] = np.inf
    return TieStates(limit_mw[:, 0], limit_mw[:, 1], probability, repairs)
