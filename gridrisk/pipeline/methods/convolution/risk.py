"""The loads of an island, and its risk. A *row* is one period at one step of the load forecast."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints
from gridrisk.pipeline.methods.area_supply import firm_output_mw
from gridrisk.pipeline.problem import Problem
from .layout import Node, RadialIsland

WantedFigures = Literal["all", "events", "system", "area"]
"""Which figures to compute: all, the system's and areas' loss arrays, the system's LOLP and EDNS, or areas' LOLP."""

# The parts of a *loss array*, of 4 × rows, which describes a loss-of-load event.
PROBABILITY = 0
FAILURES_PER_H = 1  # how often failures start it; NaN where that is not known
LEAST_RISE, MOST_RISE = 2, 3  # bounds on the probability that it starts with the change from the row before


@dataclass(frozen=True)
class ForecastPeriods:
    """Some periods at the first step of the forecast, then at the second, and so on."""

    problem: Problem
    period: Ints
    weight: Floats  # by row: its part of the study
    wanted: WantedFigures

    @cached_property
    def series_mw(self) -> Floats:
        """Rows × the columns of the load table."""
        periods = self.problem.periods
        return np.concatenate([factor * periods.load.series_mw[self.period] for factor in periods.step_factor])

    @cached_property
    def _parts_mw(self) -> dict[int, Floats]:
        """The positive (key 1) and negative (key -1) parts of `series_mw`, as magnitudes; no -1 if there are none."""
        if self.series_mw.min(initial=0.0) >= 0:
            return {1: self.series_mw}
        return {sign: (sign * self.series_mw).clip(min=0) for sign in (1, -1)}

    def net_mw(self, node: Node) -> Floats:
        """Demand less injections and firm output."""
        periods, firm_mw = self.problem.periods, firm_output_mw(self.problem, node.generators, self.period)
        net_mw = self._sum(self.series_mw, node.buses, periods.load.share[node.buses])
        return net_mw - np.tile(firm_mw, len(periods.step_factor))

    def demand_mw(self, buses: Ints) -> Floats:
        share = self.problem.periods.load.share[buses]
        total_mw = np.zeros(len(self.weight))
        for sign, part_mw in self._parts_mw.items():
            if (sign * share > 0).any():
                total_mw += self._sum(part_mw, buses, (sign * share).clip(min=0))
        return total_mw

    def _sum(self, series_mw: Floats, buses: Ints, share: Floats) -> Floats:
        by_column = np.bincount(self.problem.periods.load.column[buses], share)
        columns = np.flatnonzero(by_column)
        if len(columns) == 1:
            return series_mw[:, columns[0]] * by_column[columns[0]]
        return series_mw[:, columns] @ by_column[columns]


@dataclass(frozen=True)
class NodeLoads:
    """The loads of an island's nodes, as nodes × rows."""

    net_mw: Floats
    demand_mw: Floats
    voll: Floats  # by node

    @classmethod
    def of(cls, island: RadialIsland, rows: ForecastPeriods) -> Self:
        voll, peak_mw = rows.problem.case.buses.voll, rows.problem.periods.bus_peak_mw
        buses = [node.buses for node in island.nodes]
        return cls(
            np.array([rows.net_mw(node) for node in island.nodes]),
            np.array([rows.demand_mw(at) for at in buses]),
            np.array([voll[at[peak_mw[at].argmax()]] for at in buses]),
        )


@dataclass(frozen=True)
class Shed:
    """The mean shedding and cost of some areas or buses, as 3 × names: value, lower and upper bound."""

    index: Ints
    edns_mw: Floats
    cost_per_h: Floats


@dataclass(frozen=True)
class IslandRisk:
    loss: Floats
    shed_mw: Floats  # by row
    cost_per_h: float  # this and the figures below are summed over the rows, by weight
    areas: Shed
    area_loss: list[Floats]  # not summed: a loss array for each of `areas`
    buses: Shed
    bus_lolp: Floats


def exact(value: Floats) -> Floats:
    """A value with itself as both bounds."""
    return np.stack([value] * 3)


def sum_by(group: Ints, terms: Floats) -> Floats:
    return np.bincount(group, terms.ravel()).astype(np.float64)


def rises(probability: Floats) -> Floats:
    """The increase in a probability from each row to the next, along the last axis; 0 where it falls."""
    rise = np.zeros_like(probability)
    np.maximum(probability[..., 1:] - probability[..., :-1], 0.0, out=rise[..., 1:])
    return rise


def union_of_losses(first: Floats, second: Floats) -> Floats:
    """The loss array of the union of two independent losses. Periods are on the last axis."""
    served_first, served_second = 1 - first[PROBABILITY], 1 - second[PROBABILITY]
    before_first, before_second = np.roll(served_first, 1, axis=-1), np.roll(served_second, 1, axis=-1)
    loss = np.empty_like(first)
    loss[PROBABILITY] = first[PROBABILITY] + served_first * second[PROBABILITY]
    loss[FAILURES_PER_H] = first[FAILURES_PER_H] * served_second + served_first * second[FAILURES_PER_H]
    loss[LEAST_RISE:] = first[LEAST_RISE:] * before_second + (before_first - first[LEAST_RISE:]) * second[LEAST_RISE:]
    return loss


def risk_by_node(
    island: RadialIsland,
    rows: ForecastPeriods,
    loads: NodeLoads,
    whole: tuple[Floats, Floats, float],
    loss: list[Floats],
    edns: Floats,
) -> IslandRisk:
    """Assemble an IslandRisk from the island's loss, shortfall and cost, and each node's loss and bounded EDNS."""
    first = np.array([node.buses[0] for node in island.nodes])
    area, cost = rows.problem.case.buses.area[first], edns * loads.voll
    # A node of several buses is an area on a copperplate, whose split between buses is not worked out.
    known = np.array([len(node.buses) == 1 for node in island.nodes])
    buses = Shed(first, np.where(known, edns, np.nan), np.where(known, cost, np.nan))
    bus_lolp = np.array([rows.weight @ node[PROBABILITY] for node in loss])
    if area[0] != area[1]:
        return IslandRisk(*whole, Shed(area, edns, cost), loss, buses, bus_lolp)
    one_area = Shed(area[:1], exact(np.array([rows.weight @ whole[1]])), exact(np.array([whole[2]])))
    return IslandRisk(*whole, one_area, [whole[0]], buses, bus_lolp)
