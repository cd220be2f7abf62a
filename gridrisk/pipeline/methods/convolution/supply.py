"""What an island can call on in one epoch of the calendar: each node's capacity table, and the states of its links."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from gridrisk.pipeline.arrays import Bools, Floats
from gridrisk.pipeline.case.model import Case
from gridrisk.pipeline.methods.capacity_table import (
    MOST_LEVELS,
    MOST_WORK,
    CapacityTable,
    Fleet,
    TableTooLarge,
    affordable_step_mw,
    capacity_table,
    fleet_of,
)
from gridrisk.pipeline.methods.convolution.layout import USE_DECOMPOSITION, Island, Link, Node, refusal
from gridrisk.pipeline.methods.convolution.risk import sum_by
from gridrisk.pipeline.problem import Problem

Way = Literal["nearest", "down", "up"]

_LEAST_WORK = 2e7  # allowed for a table, however many epochs there are
_LINKED_WORK = 4e8  # allowed for the table of a node with neighbours, which is built again for each block of periods
_MOST_TIE_STATES = 1000
_NO_LIMIT_MW = 1e9  # more than this would overflow a count of ticks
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
class NodeTable:
    table: CapacityTable
    installed_mw: float
    step_mw: float  # the coarsest step that rounding moved a capacity to; 0 if the table is exact

    def raised(self, by_mw: float) -> "NodeTable":
        if not by_mw:
            return self
        table = replace(self.table, capacity_mw=self.table.capacity_mw + by_mw)
        return NodeTable(table, self.installed_mw + by_mw, self.step_mw)


@dataclass(frozen=True)
class Supply:
    """Of one island."""

    nodes: list[NodeTable]
    ties: list[dict[int, TieStates]]  # by node and neighbour

    @property
    def tables(self) -> list[CapacityTable]:
        return [node.table for node in self.nodes]


class Supplies:
    """Builds each table when it is first needed. Where a table must be rounded, it is rounded the given way.

    It may serve several problems, if they differ only in loads and ties.
    """

    def __init__(self, way: Way = "nearest") -> None:
        self.way: Way = way
        self.step_mw = 0.0  # the coarsest so far
        self._tables: dict[tuple[str, bytes], NodeTable] = {}
        self._levels = self._builds = 0

    def of(self, problem: Problem, island: Island, epoch: int, netted: Bools | None = None) -> Supply:
        """`netted` marks the calendar's components that are left out, to be taken from the load instead."""
        calendar, scale = problem.periods.calendar, np.ones(len(problem.case.states.mttr_h))
        scale[calendar.component] = calendar.factor[epoch] if netted is None else calendar.factor[epoch] * ~netted
        self._builds = self._builds or _builds(problem)
        work = min(max(MOST_WORK / self._builds, _LEAST_WORK), _LINKED_WORK if island.links else MOST_WORK)
        ties: list[dict[int, TieStates]] = [{} for _ in island.nodes]
        for link in island.links:
            near, far = link.ends
            ties[near][far] = _tie_states(problem.case, link, island.nodes[near], scale)
            ties[far][near] = ties[near][far].reversed
        by_generator = scale[: len(problem.case.generators.name)]
        return Supply([self._table(problem, node, by_generator, work) for node in island.nodes], ties)

    def _table(self, problem: Problem, node: Node, scale: Floats, work: float) -> NodeTable:
        """Units that cannot fail only shift a table, so an hourly profile of their output needs no new ones."""
        firm_mw = firm_capacity_mw(problem.case)[node.generators]
        others = node.generators[firm_mw == 0]
        key = node.name, scale[others].tobytes()
        if key not in self._tables:
            if self._levels > _MOST_KEPT_LEVELS:
                self._tables, self._levels = {}, 0
            fleet = fleet_of(problem.case, others, scale)
            built = self._tables[key] = _node_table(fleet, problem.study.convolution.step_mw, self.way, work)
            self.step_mw = max(self.step_mw, built.step_mw)
            self._levels += len(built.table.capacity_mw)
        return self._tables[key].raised(float(firm_mw @ scale[node.generators]))


def _builds(problem: Problem) -> int:
    """About how often a study builds a node's table: for each set of capacities that can fail, or in each block."""
    calendar = problem.periods.calendar
    failing = calendar.factor[:, firm_capacity_mw(problem.case)[calendar.component] == 0]
    return max(len({row.tobytes() for row in failing}), min(len(failing), 32))


def firm_capacity_mw(case: Case) -> Floats:
    """By component: the capacity of a generator that cannot fail, and 0 for the rest."""
    start, count = case.states.start, len(case.generators.name)
    firm_mw = np.where(np.diff(start) == 1, case.states.fraction[start[:-1]], 0.0)
    return firm_mw * np.pad(case.generators.capacity_mw, (0, len(firm_mw) - count))


def _tie_states(case: Case, link: Link, near: Node, scale: Floats) -> TieStates:
    branches, states = case.branches, case.states
    limit_mw, probability, repairs = np.full((1, 2), 0.0 if len(link.branches) else np.inf), np.ones(1), np.zeros(1)
    for branch in link.branches:
        component = len(case.generators.name) + branch
        own = slice(states.start[component], states.start[component + 1])
        part, chance = states.fraction[own] * scale[component], states.probability[own]
        unit = Fleet(np.array([0, len(part)]), part, chance, states.mttr_h[[component]])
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
    limit_mw[limit_mw > _NO_LIMIT_MW] = np.inf
    return TieStates(limit_mw[:, 0], limit_mw[:, 1], probability, repairs)


def _node_table(fleet: Fleet, step_mw: float | None, way: Way, work: float) -> NodeTable:
    """Units are rounded only where they must be: their errors add up, while a table's is one step at most."""
    used_mw = lost_mw = 0.0
    try:
        table = capacity_table(fleet, frequency=True, most_work=work)
    except TableTooLarge:
        used_mw = affordable_step_mw(fleet, work / 4, MOST_LEVELS / 4)
        given, fleet = fleet, fleet.rounded(used_mw, way)
        table = capacity_table(fleet, frequency=True, most_work=np.inf)
        if way == "nearest":
            # Most of the error would be a shift of the whole table, so its mean is put back.
            lost_mw = float(fleet.probability @ (given.capacity_mw - fleet.capacity_mw))
    installed_mw = float(fleet.capacity_mw[fleet.start[:-1]].sum())
    if step_mw is not None and (rounded := rounded_table(table, installed_mw, step_mw, way)) is not table:
        table, used_mw = rounded, max(used_mw, step_mw)
    return NodeTable(table, installed_mw, used_mw).raised(lost_mw)


def rounded_table(table: CapacityTable, installed_mw: float, step_mw: float, way: Way) -> CapacityTable:
    """Move each outage to multiples of the step. "nearest" splits it between two, keeping the mean (section 2.2.1)."""
    steps = np.round((installed_mw - table.capacity_mw) / step_mw, 7)
    below_mw, above_mw = ((installed_mw - whole(steps) * step_mw).clip(min=0) for whole in (np.ceil, np.floor))
    between = above_mw > below_mw
    if not between.any():
        return table
    raised = np.full(len(steps), float(way == "up"))
    if way == "nearest":
        raised[between] = ((table.capacity_mw - below_mw)[between] / (above_mw - below_mw)[between]).clip(0, 1)
    part = np.r_[1 - raised, raised]
    capacity_mw, level = np.unique(np.r_[below_mw, above_mw][part > 0], return_inverse=True)

    def spread(weight: Floats) -> Floats:
        return sum_by(level, (part * np.tile(weight, 2))[part > 0])

    repairs = table.net_repairs_per_h
    return CapacityTable(capacity_mw, spread(table.probability), None if repairs is None else spread(repairs))
