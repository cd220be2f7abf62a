"""One vector that holds every figure of a study of independent states, and the sums that fill it."""

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gridrisk.pipeline.arrays import Floats, Ints, Records, gather, owners, ratio, starts
from gridrisk.pipeline.networks import Network, Outages
from gridrisk.pipeline.networks.sweep import Knots
from gridrisk.pipeline.statistics import state_sums
from gridrisk.pipeline.statistics.estimates import Estimate, Sampled
from gridrisk.pipeline.statistics.scopes import SCOPES, total_loss
from gridrisk.pipeline.statistics.state_sums import FIRST_BUS, LEVEL, PLACE, SCOPE, STATE, SUM, RiskSums, SumScratch


class Sections(NamedTuple):
    """Where each metric lies in the vector. The system's EDNS is entry 0.

    A new metric needs a field here, its size in `at`, its most in `ceiling`, and a sum in `add`.
    """

    edns: slice  # by scope: system, system's cost, buses, areas, areas' costs
    lolp: slice
    level_edns: slice  # the system's, given the load level
    level_lolp: slice
    while_out: slice  # by component: the system's EDNS in the states that have it out
    plain: slice  # the system's EDNS again, never with a control variate


class Grouping(NamedTuple):
    group: Ints  # of each state that has knots
    sums: Floats  # groups × (EDNS by scope, then LOLP)


def _slices(sizes: list[int], first: int = 0) -> list[slice]:
    return [slice(*pair) for pair in pairwise((first + starts(np.array(sizes))).tolist())]


class StateAccumulator:
    def __init__(self, network: Network) -> None:
        self.network, self.problem = network, network.problem
        case = self.problem.case
        sizes = [len(case.buses.name), len(case.areas), len(case.areas)]
        self.buses, self.areas, self.area_costs = _slices(sizes, FIRST_BUS)
        self.scopes: int = self.area_costs.stop

    @cached_property
    def at(self) -> Sections:
        levels, components = len(self.network.levels), len(self.problem.case.component_names)
        return Sections(*_slices([self.scopes, self.scopes, levels, levels, components, 1]))

    @property
    def size(self) -> int:
        return self.at[-1].stop

    def vector(self, elsewhere: float = 0.0, **sections: ArrayLike) -> Floats:
        """A vector with these values in the sections that are named."""
        vector = np.full(self.size, elsewhere)
        for name, values in sections.items():
            vector[getattr(self.at, name)] = values
        return vector

    def by_scope(self, bus_mw: Floats) -> Floats:
        """The sums by scope of a loss at each bus, and of its cost."""
        area, cost = self.problem.case.buses.area, bus_mw * self.problem.case.buses.voll
        return np.r_[bus_mw.sum(), cost.sum(), bus_mw, np.bincount(area, bus_mw), np.bincount(area, cost)]

    @cached_property
    def place(self) -> Records:
        buses = self.problem.case.buses
        place = np.zeros(len(buses.name), PLACE)
        place["voll"] = buses.voll
        place["area"], place["area_cost"] = self.areas.start + buses.area, self.area_costs.start + buses.area
        return place

    @cached_property
    def _level(self) -> Records:
        levels = self.network.levels
        level = np.zeros(len(levels), LEVEL)
        level["probability"], level["demand_mw"], level["net_mw"] = levels.probability, levels.demand_mw, levels.net_mw
        return level

    def open(self, beta: Floats | None = None) -> Records:
        """Empty sums. `beta` is each scope's part of the generation-only EDNS, then of its LOLP."""
        sums = np.zeros(self.size, SUM)
        if beta is not None:
            sums["beta"][: len(beta)] = beta
        return sums

    def add(
        self,
        sums: Records,
        outages: Outages,
        knots: Knots,
        weight: Floats,
        capacity_mw: Floats | None = None,
        groups: Grouping | None = None,
    ) -> Records:
        """Add the states that have knots, each at its weight. Return each one's own figures."""
        at, shed = self.at, knots.shed_mw
        states = np.zeros(len(knots.state), STATE)
        states["weight"], states["capacity_mw"] = weight, np.inf if capacity_mw is None else capacity_mw
        states["group"], by_group = groups or (0, np.zeros((0, 0)))
        parts = RiskSums(sums[at.edns], sums[at.lolp], sums[at.level_edns], sums[at.level_lolp], by_group)
        scratch = SumScratch(np.zeros(self.scopes, SCOPE), np.zeros(self.scopes, np.int64))
        rows = np.asarray(shed.indptr, np.int64), np.asarray(shed.indices, np.int64), shed.data
        state_sums.add_states(parts, scratch, self.place, self._level, states, (knots.start, knots.level), rows)
        edns, (start, entry) = weight * states["edns"], gather(outages.start, knots.state)
        components = at.plain.start - at.while_out.start
        for field, figure in (("total", edns), ("squares", edns**2), ("events", np.ones(len(edns)))):
            sums[field][at.while_out] += np.bincount(outages.component[entry], figure[owners(start)], components)
            sums[field][at.plain] += figure.sum()
        return states

    @staticmethod
    def sampled(sums: Records, count: int) -> Sampled:
        return Sampled.from_sums(count, sums["total"], sums["squares"], sums["events"])

    def ceiling(self, *, peak: bool) -> Floats:
        """Each figure if all load were lost: at its highest, or else at its mean."""
        system, areas, buses = (total_loss(self.problem, scope, peak=peak) for scope in SCOPES)
        edns, level_mw = np.concatenate([*system, buses[0], *areas]), self.network.levels.demand_mw
        while_out = edns[0] * (self.problem.case.states.outage_probability > 0)
        return self.vector(
            edns=edns, lolp=edns > 0, level_edns=level_mw, level_lolp=level_mw > 0, while_out=while_out, plain=edns[0]
        )

    @cached_property
    def peak_ceiling(self) -> Floats:
        return self.ceiling(peak=True)

    @cached_property
    def per_mw(self) -> Floats:
        """By scope: 1, or for a cost the mean VOLL of its load."""
        ceiling, per_mw = self.peak_ceiling, np.ones(self.scopes)
        per_mw[state_sums.SYSTEM_COST] = ceiling[state_sums.SYSTEM_COST] / ceiling[state_sums.SYSTEM]
        per_mw[self.area_costs] = ratio(ceiling[self.area_costs], ceiling[self.areas])
        return per_mw

    def bounded(self, total: Floats, left_out: float) -> Estimate:
        """The sums over some states, with upper bounds that allow for the probability `left_out` of the others."""
        chance = np.full(self.size, left_out)
        chance[self.at.while_out] = self.problem.case.states.outage_probability.clip(max=left_out)
        return Estimate.of(total, 0.0, total, total + chance * self.ceiling(peak=False))
