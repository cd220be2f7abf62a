"""A case as a flow network with random capacities (section II.2).

The *arcs* are each area's generation that can fail, then the ties. Parallel branches are convolved into one tie where
their limits keep the same proportion between the two directions.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints, starts
from gridrisk.pipeline.errors import Fault, InputError
from gridrisk.pipeline.jit import inner
from gridrisk.pipeline.methods.area_supply import NO_LIMIT_MW, is_firm, supply_table
from gridrisk.pipeline.methods.capacity_table import (
    CapacityTable,
    Fleet,
    TableTooLarge,
    capacity_table,
    rounding_step_mw,
)
from gridrisk.pipeline.networks import network_model
from gridrisk.pipeline.problem import Problem

MOST_LEVELS = 1_000_000
"""The most capacity levels in all arcs together; a level takes 170 bytes, or 300 on a tie."""
_MOST_WORK = 1e9


class Arcs(NamedTuple):
    """One epoch's network.

    Tie `t` is arc `areas + t`. Its two directions, or *ways*, are `2 * t` (forward) and `2 * t + 1`. Arc `a`'s capacity
    levels rise from `lowest[a]` to `highest[a]`. The slot before them holds zeros, so a range's sum is a difference.
    """

    areas: int
    head: Ints  # by way: the area that it leads to
    leaving_start: Ints  # the ways out of area `k` are `leaving[leaving_start[k]:leaving_start[k + 1]]`
    leaving: Ints
    lowest: Ints
    highest: Ints
    mw: Floats  # 2 × levels: forward and reverse
    upto: Floats  # the probability of this level or a lower one
    mw_upto: Floats  # 2 × levels: the same sum, of probability × MW


@inner
def chance(arcs: Arcs, low: int, high: int) -> float:
    return arcs.upto[high] - arcs.upto[low - 1]


@inner
def mean_mw(arcs: Arcs, way: int, low: int, high: int) -> float:
    """The mean capacity over a range of levels (equation 29)."""
    probability = chance(arcs, low, high)
    if low == high or probability <= 0.0:
        return arcs.mw[way, low]
    mean = (arcs.mw_upto[way, high] - arcs.mw_upto[way, low - 1]) / probability
    return min(max(mean, arcs.mw[way, low]), arcs.mw[way, high])


@inner
def quantile(upto: Floats, low: int, high: int, fraction: float) -> int:
    """The level below which lies at most `fraction` of a range's probability."""
    target = upto[low - 1] + fraction * (upto[high] - upto[low - 1])
    while low < high:
        middle = (low + high + 1) >> 1
        if upto[middle - 1] <= target:
            low = middle
        else:
            high = middle - 1
    return low


@inner
def covering(arcs: Arcs, way: int, low: int, high: int, need_mw: float) -> int:
    """The lowest level of a range that is at least `need_mw` (equation 12), or else its highest."""
    if arcs.mw[way, low] >= need_mw:
        return low
    while low < high:
        middle = (low + high) >> 1
        if arcs.mw[way, middle] >= need_mw:
            high = middle
        else:
            low = middle + 1
    return low


@dataclass(frozen=True)
class _Arc:
    """The components whose capacities add up to an arc's. `ways` scales that sum for each direction."""

    components: Ints
    size_mw: Floats
    ways: tuple[float, float] = (1.0, 0.0)

    @property
    def has_no_limit(self) -> bool:
        """Whether either direction is unlimited. Such an arc has one component of size 1, or none and is firm."""
        return max(self.ways) > NO_LIMIT_MW


class Interconnection:
    """The areas and ties of a problem that has one bus an area. Areas are numbered as `case.areas`."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        case = problem.case
        self.areas = len(case.areas)
        home = case.buses.area[case.generators.bus]
        can_fail = ~is_firm(case)[: len(home)]
        fleets = [np.flatnonzero(can_fail & (home == area)) for area in range(self.areas)]
        ties = _ties(problem)
        self.ends = np.array([ends for ends, _ in ties], np.int64).reshape(-1, 2)
        self._arcs = [_Arc(units, case.generators.capacity_mw[units]) for units in fleets] + [arc for _, arc in ties]
        # No flow can exceed the whole load, so this is as good as no limit, and keeps infinities out of the sums.
        peak_mw = problem.periods.system_demand_mw.max() * problem.periods.step_factor.max()
        self._unlimited_mw = 2.0 * float(peak_mw) + 1.0
        self._tables: dict[int, tuple[bytes, CapacityTable]] = {}
        self._latest: tuple[int, Arcs] | None = None

    def __len__(self) -> int:
        return len(self._arcs)

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_tables": {}, "_latest": None}

    def arcs(self, epoch: int) -> Arcs:
        """An epoch's network. Only the latest is cached, so a long calendar takes no more memory than none."""
        latest = self._latest
        if latest is None or latest[0] != epoch:
            latest = self._latest = epoch, self._build(epoch)
        return latest[1]

    def _build(self, epoch: int) -> Arcs:
        tables = self._convolve(self.problem.periods.calendar.factors(epoch, len(self.problem.case.states.mttr_h)))
        start = starts(np.array([len(table.probability) + 1 for table in tables]))
        mw, upto, mw_upto = np.zeros((2, start[-1])), np.zeros(start[-1]), np.zeros((2, start[-1]))
        for number, (arc, table) in enumerate(zip(self._arcs, tables, strict=True)):
            levels = slice(start[number] + 1, start[number + 1])
            for way, scale in enumerate(arc.ways):
                unlimited = np.where(table.capacity_mw > 0, self._unlimited_mw, 0.0)
                mw[way, levels] = unlimited if np.isinf(scale) else (table.capacity_mw * scale).clip(0, unlimited)
            upto[levels] = np.cumsum(table.probability)
            mw_upto[:, levels] = np.cumsum(table.probability * mw[:, levels], axis=1)
        tail, head = self.ends.ravel(), self.ends[:, ::-1].flatten()
        leaving = starts(np.bincount(tail, minlength=self.areas)), np.argsort(tail, kind="stable")
        return Arcs(self.areas, head, *leaving, start[:-1] + 1, start[1:] - 1, mw, upto, mw_upto)

    def _convolve(self, factor: Floats) -> list[CapacityTable]:
        tables: list[CapacityTable] = []
        room = MOST_LEVELS
        for number, arc in enumerate(self._arcs):
            key, known = factor[arc.components].tobytes(), self._tables.get(number)
            if known is None or known[0] != key:
                try:
                    known = self._tables[number] = key, self._table(arc, factor)
                except TableTooLarge:
                    raise self._too_fine(factor) from None
            tables.append(known[1])
            room -= len(known[1].probability)
            if room < 0:
                raise self._too_fine(factor)
        return tables

    def _table(self, arc: _Arc, factor: Floats) -> CapacityTable:
        fleet, step_mw = self._fleet(arc, factor), self.problem.study.decomposition.step_mw
        if len(arc.components) == 0:
            return CapacityTable(np.array([float(arc.has_no_limit)]), np.ones(1))
        if arc.has_no_limit:
            fraction, level = np.unique(fleet.capacity_mw, return_inverse=True)
            return CapacityTable(fraction, np.bincount(level, fleet.probability).astype(np.float64))
        if step_mw is None:
            return capacity_table(fleet, most_work=_MOST_WORK)
        return supply_table(fleet, step_mw, "nearest", _MOST_WORK, frequency=False).table

    def _fleet(self, arc: _Arc, factor: Floats) -> Fleet:
        return Fleet.of(self.problem.case.states, arc.components, arc.size_mw * factor[arc.components])

    def _too_fine(self, factor: Floats) -> InputError:
        fleets = [self._fleet(arc, factor) for arc in self._arcs if len(arc.components) > 1]
        steps_mw = (rounding_step_mw(fleet, _MOST_WORK / 4, MOST_LEVELS / len(fleets)) for fleet in fleets)
        step_mw = max(filter(None, steps_mw), default=1.0)
        cause = f"the capacity tables of the areas and ties are too large; set step_mw = {step_mw:g} or more"
        return InputError([Fault(cause, key="decomposition.step_mw")])


def _ties(problem: Problem) -> list[tuple[tuple[int, int], _Arc]]:
    """Each tie's areas and arc."""
    case = problem.case
    if problem.study.sharing == "isolated":
        return []
    if not network_model(problem).has_branches:
        firm = _Arc(np.zeros(0, np.int64), np.zeros(0), (np.inf, np.inf))
        return [(ends, firm) for ends in pairwise(range(len(case.areas)))]
    branches, area = case.branches, case.buses.area
    bundles: dict[tuple[tuple[int, int], tuple[float, float], int], list[tuple[int, float]]] = {}
    for branch in range(len(branches.name)):
        one, other = int(area[branches.from_bus[branch]]), int(area[branches.to_bus[branch]])
        forward, reverse = float(branches.rating_mw[branch]), float(branches.reverse_rating_mw[branch])
        if one > other:
            one, other, forward, reverse = other, one, reverse, forward
        unlimited = max(forward, reverse) > NO_LIMIT_MW
        size_mw = 1.0 if unlimited else max(forward, reverse)
        if size_mw > 0:
            key = (one, other), (forward / size_mw, reverse / size_mw), branch if unlimited else -1
            bundles.setdefault(key, []).append((len(case.generators.name) + branch, size_mw))
    return [
        (ends, _Arc(np.array([c for c, _ in members], np.int64), np.array([mw for _, mw in members]), ways))
        for (ends, ways, _), members in bundles.items()
    ]
