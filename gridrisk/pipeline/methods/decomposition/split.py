"""The split of a shortfall between areas where the cut leaves it open, by the network model that all methods use."""

from dataclasses import replace

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints
from gridrisk.pipeline.case.model import Branches, Calendar, CapacityStates, Generators
from gridrisk.pipeline.networks import Network, Outages, network_model
from gridrisk.pipeline.problem import Problem
from .arcs import Arcs, Interconnection
from .points import OperatingPoints


class Splitter:
    """Solves an equivalent network: a generator for each area, a one-way branch for each way of a tie, of one size."""

    def __init__(self, interconnection: Interconnection, points: OperatingPoints) -> None:
        problem = interconnection.problem
        ends = interconnection.ends if network_model(problem).has_branches else interconnection.ends[:0]
        # A power of two, so that a capacity comes back from its fraction unrounded.
        self._size_mw = 2.0 ** np.ceil(np.log2(np.abs(points.load_mw).sum(axis=1).max()))
        self._network = Network(_equivalent(problem, ends, self._size_mw))
        self._bus, self._points = np.argsort(problem.case.buses.area), points
        areas, ways = np.arange(interconnection.areas), np.arange(ends.size)
        self._arc, self._way = np.r_[areas, len(areas) + ways // 2], np.r_[0 * areas, ways % 2]

    def shed_mw(self, arcs: Arcs, level: Ints, point: Ints) -> Floats:
        """The MW shed, as states × areas, for capacity levels given as states × arcs."""
        states, width = len(level), len(self._arc)
        if states == 0:
            return np.zeros((0, arcs.areas))
        capacity_mw = arcs.mw[self._way, level[:, self._arc]]
        capacity_mw[:, : arcs.areas] += self._points.load_mw[point] - self._points.net_mw[point]
        fraction = capacity_mw.ravel() / self._size_mw
        outages = Outages(np.arange(states + 1) * width, np.tile(np.arange(width), states), fraction)
        pattern, step = np.divmod(point, self._points.steps)
        load_level = self._network.levels.of_period[self._points.period[pattern], step]
        return self._network.curtail(outages, load_level).shed_mw.toarray()[:, self._bus]


def _equivalent(problem: Problem, ends: Ints, size_mw: float) -> Problem:
    case, periods = problem.case, problem.periods
    bus, areas, ways = np.argsort(case.buses.area), len(case.areas), ends.size
    unknown = np.full(areas, np.nan)
    names = tuple(f"generation of {area}" for area in case.areas)
    generators = Generators(names, bus, np.full(areas, size_mw), ("",) * areas, unknown, unknown)
    tail, head = ends.ravel(), ends[:, ::-1].ravel()
    names = tuple(f"tie from {case.areas[one]} to {case.areas[other]}" for one, other in zip(tail, head, strict=True))
    zero, none = np.zeros(ways), np.full(ways, np.nan)
    branches = Branches(names, bus[tail], bus[head], zero + size_mw, zero, none, zero + 1, zero, none, none)
    count = areas + ways
    firm = CapacityStates(np.arange(count + 1), np.ones(count), np.ones(count), np.full(count, np.nan))
    unplanned = Calendar(np.zeros_like(periods.calendar.epoch), np.zeros(0, np.int64), np.ones((1, 0)))
    case = replace(case, generators=generators, branches=branches, states=firm)
    # These number the original components.
    case = replace(case, contingencies=None, varying_outages=None)
    return replace(problem, case=case, periods=replace(periods, calendar=unplanned))
