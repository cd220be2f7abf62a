"""Two joined nodes, exactly (sections 4.1 to 4.3).

The thesis fills an array with every pair of outages. Here, for each level of the neighbour and each state of the tie,
a node is short when its own capacity is below a threshold, so a whole column of that array is one look-up.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridrisk.pipeline.arrays import Floats, ratio
from gridrisk.pipeline.case.model import LOSS_MW
from gridrisk.pipeline.methods.capacity_table import CapacityTable
from .layout import RadialIsland
from .risk import FAILURES_PER_H, LEAST_RISE, PROBABILITY, ForecastPeriods, IslandRisk, NodeLoads, exact, risk_by_node
from .supply import Supply, TieStates

_CELLS = 30_000  # in a batch, so that its arrays stay in the processor's cache


def pair_work(supply: Supply) -> int:
    """The most cells that one row needs."""
    return sum(len(table.capacity_mw) for table in supply.tables) * len(supply.ties[0][1].probability)


def pair_risk(island: RadialIsland, supply: Supply, rows: ForecastPeriods) -> IslandRisk:
    loads, count = NodeLoads.of(island, rows), len(rows.weight)
    loss, shed_mw = np.zeros((3, 4, count)), np.zeros((3, count))  # of each node, then of both
    in_full = rows.wanted in ("all", "events")
    size = max(2 * _CELLS // pair_work(supply), 4)
    for start in range(0, count, size):
        # A batch begins a row early, for the change of load into its first row.
        early = min(start, 1)
        batch, kept = slice(start - early, start + size), slice(start, start + size)
        sides = [_Side.of(supply, loads, node, batch, island.local_first) for node in (0, 1)]
        for node, side in enumerate(sides if rows.wanted != "system" else ()):
            loss[node, :, kept] = side.loss(side.own_threshold_mw(), in_full)[:, early:]
            if rows.wanted == "all":
                shed_mw[node, kept] = side.own_shed_mw()[early:]
        if rows.wanted != "area":
            loss[2, :, kept] = sides[0].loss(sides[0].joint_threshold_mw(), in_full)[:, early:]
            shed_mw[2, kept] = shed_mw[:2, kept].sum(axis=0) if in_full else sides[0].joint_shed_mw()[early:]
    edns_mw = shed_mw[:2] @ rows.weight
    whole = loss[2], shed_mw[2], float(edns_mw @ loads.voll)
    return risk_by_node(island, rows, loads, whole, list(loss[:2]), exact(edns_mw))


@dataclass(frozen=True)
class _Side:
    """A pair as one of its nodes sees it. Arrays broadcast to tie states × rows × the neighbour's levels."""

    table: CapacityTable
    ties: TieStates
    net_mw: Floats
    demand_mw: Floats
    their_margin_mw: Floats
    their_demand_mw: Floats
    their_probability: Floats
    their_repairs_per_h: Floats
    rank: float  # the sign of the node's VOLL less the neighbour's
    local_first: bool

    @classmethod
    def of(cls, supply: Supply, loads: NodeLoads, node: int, batch: slice, local_first: bool) -> "_Side":
        other = 1 - node
        ties, theirs = supply.ties[node][other], supply.tables[other]
        net_mw, demand_mw = loads.net_mw[:, batch, None], loads.demand_mw[:, batch, None]
        # All the levels at which the neighbour can fill the tie are merged into one.
        levels = np.searchsorted(theirs.capacity_mw, net_mw[other].max() + ties.import_mw.max()) + 1
        first = np.arange(min(levels, len(theirs.capacity_mw)))
        repairs = np.diff(theirs.cumulative_frequency_per_h[np.r_[first, -1]])
        own = supply.tables[node], ties, net_mw[node], demand_mw[node]
        surplus_mw, probability = theirs.capacity_mw[first] - net_mw[other], np.add.reduceat(theirs.probability, first)
        dearer = np.sign(loads.voll[node] - loads.voll[other])
        return cls(*own, surplus_mw, demand_mw[other], probability, repairs, dearer, local_first)

    @cached_property
    def _limits_mw(self) -> tuple[Floats, Floats]:
        return -self.ties.export_mw[:, None, None], self.ties.import_mw[:, None, None]

    @property
    def _shares(self) -> bool:
        return self.rank == 0 and not self.local_first

    def _needed_mw(self, their_margin_mw: Floats) -> Floats:
        """The node's own capacity that serves its load, given what the tie brings or takes."""
        return self.net_mw - their_margin_mw.clip(*self._limits_mw)

    @cached_property
    def _unshared_mw(self) -> Floats:
        """The capacity that the node needs where the two do not shed in proportion."""
        if self.rank == 0:
            return self._needed_mw(self.their_margin_mw.clip(min=0))
        return self._needed_mw(self.their_margin_mw + (self.their_demand_mw if self.rank > 0 else 0.0))

    def _mean(self, cells: Floats) -> Floats:
        return self.ties.probability @ (cells @ self.their_probability)

    def own_threshold_mw(self) -> Floats:
        if self._shares:
            needed_mw = self._needed_mw(self.their_margin_mw + LOSS_MW * ratio(self.their_demand_mw, self.demand_mw))
        else:
            needed_mw = self._unshared_mw
        return np.where(self.demand_mw > LOSS_MW, needed_mw, -np.inf)

    def own_shed_mw(self) -> Floats:
        short_mw = self.table.shortfall_mw
        if not self._shares:
            cells = short_mw(self._unshared_mw)
            # Exports to dearer load can take all that the node has, but it cannot shed more than its demand.
            return self._mean(cells - short_mw(self._unshared_mw - self.demand_mw) if self.rank < 0 else cells)
        # The node bears a shortfall alone while the tie is full. Between the two limits, both shed in proportion.
        their_part = ratio(self.their_demand_mw, self.demand_mw + self.their_demand_mw)
        cells = short_mw(self._needed_mw(self.their_margin_mw))
        for limit_mw, sign in zip(self._limits_mw, (-1, 1), strict=True):
            their_shed_mw = (limit_mw - self.their_margin_mw).clip(0.0, self.their_demand_mw)
            own_shed_mw = their_shed_mw * ratio(self.demand_mw, self.their_demand_mw)
            cells += sign * their_part * short_mw(self._needed_mw(self.their_margin_mw + their_shed_mw) - own_shed_mw)
        return np.where(self.demand_mw[:, 0] > 0, self._mean(cells).clip(min=0), 0.0)

    @cached_property
    def _beyond_help_mw(self) -> Floats:
        """What the neighbour sheds even with the tie full."""
        return (self._limits_mw[0] - self.their_margin_mw).clip(min=0)

    def joint_threshold_mw(self) -> Floats:
        beyond_mw = self._beyond_help_mw
        return np.where(beyond_mw > LOSS_MW, np.inf, self._needed_mw(self.their_margin_mw) + beyond_mw)

    def joint_shed_mw(self) -> Floats:
        return self._mean(self._beyond_help_mw + self.table.shortfall_mw(self._needed_mw(self.their_margin_mw)))

    def loss(self, threshold_mw: Floats, in_full: bool) -> Floats:
        """The loss array of the event that the node's capacity is short of a threshold."""
        levels = self.table.levels_short_of(threshold_mw)
        short = self.table.cumulative[levels]
        loss = np.zeros((4, len(self.net_mw)))
        loss[PROBABILITY] = self._mean(short)
        if not in_full:
            return loss
        failures = self._mean(self.table.cumulative_frequency_per_h[levels])
        failures += self.ties.probability @ (short @ self.their_repairs_per_h)
        if len(self.ties.probability) > 1:
            # A node that exports is made short by a tie's repair rather than its failure, which turns the sign.
            failures += np.abs(np.tensordot(self.ties.net_repairs_per_h, short - short[0], 1)) @ self.their_probability
        loss[FAILURES_PER_H] = failures.clip(min=0)
        loss[LEAST_RISE:, 1:] = self._mean(np.diff(short, axis=1).clip(min=0))
        return loss
