"""Three or more nodes in a chain, a star or any other tree, by assistance tables (section 4.5).

Tables are passed inwards from the leaves, each limited by the tie that it crosses. That gives the island's risk.

The thesis gives the area under study the first call on all assistance, so areas that are short together count the same
help twice. Sharing is exact here instead: a node sheds more than a part `p` of its demand just when it is still short
with every node of its VOLL relieved of the part `p`. LOLP is that at one `p`. EDNS is its integral over `p`, and on any
interval of `p` the assistance at the two ends bounds it.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Literal

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints, ratio
from gridrisk.pipeline.case.model import LOSS_MW
from gridrisk.pipeline.methods.capacity_table import TICKS_PER_MW
from .assistance import Assistance, Mass, Measure, Part, TooWide, merged, mixed
from .layout import RadialIsland
from .risk import FAILURES_PER_H, LEAST_RISE, PROBABILITY, ForecastPeriods, IslandRisk, NodeLoads, rises, risk_by_node
from .supply import Supply

# A frequency is the derivative of a probability along the net repairs. Carried as a tiny imaginary part, it comes out
# of the same sums and products with no error of differencing (the complex step).
_TINY = 1e-20

# Work is counted in multiplications of the compiled convolution; these are the rough costs of everything else.
_LOOK_UP, _CALL = 60, 400_000
_SPLIT_WORK = 5e9  # for narrowing the EDNS of each node, over and above...
_SPLIT_FACTOR = 1.5  # ...this many times the work of the exact figures
_CLOSE_ENOUGH = 1e-11

Rule = Literal["all", "own deficit", "beyond own deficit"]
"""Under local-first, relief goes first to each node's own deficit, and beyond it only for the sake of dearer load."""


@dataclass(frozen=True)
class _TreeLoads:
    """The loads for one pass over the tree, as nodes × rows."""

    net_mw: Floats
    relief_mw: dict[int, Floats] = field(default_factory=dict)  # by node
    rule: Rule = "all"
    measure: Measure = None


class Radial:
    def __init__(self, supply: Supply, loads: NodeLoads, local_first: bool, most_work: float = np.inf) -> None:
        self.tables, self.ties, self.loads, self.local_first = supply.tables, supply.ties, loads, local_first
        self.work, self.calls, self._most_work = 0.0, 0, most_work
        self._batch = int(np.clip(40_000 // max(len(table.capacity_mw) for table in self.tables), 48, 2048))
        self.hub = max(range(len(self.ties)), key=lambda node: len(self.ties[node]))

    @property
    def spent(self) -> float:
        return self.work + _CALL * self.calls

    def work_for(self, rows: int) -> float:
        """The work for this many rows, extrapolated from that spent so far on one."""
        return self.work * rows + _CALL * self.calls * (1 + rows // self._batch)

    def _margin(self, node: int, query: _TreeLoads) -> Assistance:
        table, rows = self.tables[node], query.net_mw.shape[1]
        mass = _with_repairs(table.probability, table.net_repairs_per_h, query.measure)
        own = Part(np.rint(table.capacity_mw * TICKS_PER_MW).astype(np.int64), -query.net_mw[node], mass[:, None])
        parts = _relieved(own, query.relief_mw[node], query.rule) if node in query.relief_mw else [own]
        self.work += 10 * len(own.ticks) * rows * len(parts)
        return Assistance(parts, np.zeros(rows), query.measure)

    def _plus(self, first: Assistance, second: Assistance) -> Assistance:
        self.work += first.levels * second.levels * len(first.stranded) * (4 if first.measure == "loss" else 1)
        self.calls += len(first.parts) * len(second.parts)
        if self.spent > self._most_work:
            raise TooWide
        return first.plus(second)

    def _assistance(self, node: int, neighbours: list[int], query: _TreeLoads) -> Assistance:
        return reduce(self._plus, (self._offer(other, node, query) for other in neighbours))

    def _offer(self, node: int, to: int, query: _TreeLoads) -> Assistance:
        """What `node`, with all that lies behind it, adds to the margin of its neighbour."""
        ties, margin = self.ties[to][node], self._margin(node, query)
        if behind := [other for other in self.ties[node] if other != to]:
            # Margins past these limits fill the tie whatever the assistance, so they need not be convolved.
            low_mw = -ties.export_mw.max() - sum(self.ties[node][other].import_mw.max() for other in behind)
            high_mw = ties.import_mw.max() + sum(self.ties[node][other].export_mw.max() for other in behind)
            margin = self._plus(margin.limited(low_mw, high_mw), self._assistance(node, behind, query))
        self.calls += len(margin.parts) * len(ties.probability)
        offers = [margin.limited(-out, into) for out, into in zip(ties.export_mw, ties.import_mw, strict=True)]
        return mixed(offers, _with_repairs(ties.probability, ties.net_repairs_per_h, query.measure))

    def _mean(self, node: int, query: _TreeLoads, outcome: Callable[[Floats], Mass]) -> tuple[Mass, Mass]:
        """By row: the mean of a function of the assistance to a node, and what is stranded on the way there."""
        table = self._assistance(node, list(self.ties[node]), query)
        self.work += _LOOK_UP * table.levels * len(table.stranded)
        self.calls += len(table.parts)
        means = [(part.mass * outcome(part.level_mw[:, None] + part.shift_mw)).sum(axis=0) for part in table.parts]
        return np.sum(means, axis=0), table.stranded

    def _in_batches(self, net_mw: Floats, answer: Callable[[Ints], Mass]) -> Mass:
        """`answer` for all rows. Rows of similar load are batched together, since they reach the same levels."""
        order = np.argsort(net_mw.sum(axis=0), kind="stable")
        results, done = [np.zeros(0)], 0
        while done < len(order):
            try:
                results.append(answer(order[done : done + self._batch]))
                done += self._batch
            except TooWide:
                if min(self._batch, len(order) - done) == 1:
                    raise
                self._batch = max(self._batch // 4, 1)
        return np.concatenate(results)[np.argsort(order)]

    def loss(self, net_mw: Floats) -> tuple[Floats, Floats]:
        """The island's probability of loss, and its frequency from failures."""
        table = self.tables[self.hub]
        short = _with_repairs(table.cumulative, table.cumulative_frequency_per_h, "loss")

        def answer(rows: Ints) -> Mass:
            query = _TreeLoads(net_mw[:, rows], measure="loss")
            own_mw = query.net_mw[self.hub]
            return np.add(*self._mean(self.hub, query, lambda help_mw: short[table.levels_short_of(own_mw - help_mw)]))

        both = self._in_batches(net_mw, answer)
        known = all(table.net_repairs_per_h is not None for table in self.tables) and not any(
            np.isnan(link.net_repairs_per_h).any() for ties in self.ties for link in ties.values()
        )
        return both.real.clip(max=1.0), (both.imag / _TINY).clip(min=0) + (0.0 if known else np.nan)

    def shed_mw(self, net_mw: Floats) -> Floats:
        """The island's mean shortfall."""
        short_mw = self.tables[self.hub].shortfall_mw

        def answer(rows: Ints) -> Floats:
            query = _TreeLoads(net_mw[:, rows], measure="shortfall")
            return np.add(*self._mean(self.hub, query, lambda help_mw: short_mw(query.net_mw[self.hub] - help_mw)))

        return self._in_batches(net_mw, answer)

    def _node_mean(self, node: int, rows: Ints, part: Floats, outcome: Callable[[Floats], Floats]) -> Floats:
        """The mean of `outcome` of the capacity that a node needs, with nodes of its VOLL shedding `part` of load."""
        voll, demand_mw = self.loads.voll[:, None], self.loads.demand_mw[:, rows]
        net_mw = self.loads.net_mw[:, rows] - demand_mw * (voll < voll[node])
        relief_mw = {other: demand_mw[other] * part for other in np.flatnonzero(voll == voll[node]).tolist()}
        query, own_mw = _TreeLoads(net_mw, relief_mw), net_mw[node]
        if not self.local_first:
            return self._mean(node, query, lambda help_mw: outcome(own_mw - help_mw))[0]
        query = replace(query, rule="own deficit")
        mean = self._mean(node, query, lambda help_mw: outcome(own_mw - help_mw.clip(min=0)))[0]
        if voll.max() > voll[node]:
            query = replace(query, rule="beyond own deficit")
            mean += self._mean(node, query, lambda help_mw: outcome(own_mw - help_mw.clip(max=0)) - outcome(own_mw))[0]
        return mean

    def node_probability(self, node: int) -> Floats:
        demand_mw, outcome = self.loads.demand_mw[node], self.tables[node].loss_probability
        part = LOSS_MW / np.maximum(demand_mw, LOSS_MW)
        found = self._in_batches(self.loads.net_mw, lambda rows: self._node_mean(node, rows, part[rows], outcome))
        return np.where(demand_mw > LOSS_MW, found.clip(max=1.0), 0.0)

    def _shed_between_mw(self, node: int, rows: Ints, first: Floats, last: Floats, part: Floats) -> Floats:
        """The mean of a node's shortfall that lies between two parts of its demand, with the assistance at `part`."""
        short_mw = self.tables[node].shortfall_mw

        def answer(some: Ints) -> Floats:
            from_mw, to_mw = (end[some] * self.loads.demand_mw[node, rows[some]] for end in (first, last))
            return self._node_mean(
                node, rows[some], part[some], lambda mw: short_mw(mw - from_mw) - short_mw(mw - to_mw)
            )

        return self._in_batches(self.loads.net_mw[:, rows] - part * self.loads.demand_mw[:, rows], answer)

    def node_edns_mw(self, node: int, weight: Floats, island_mw: Floats, work: float) -> tuple[float, float]:
        """Bounds on a node's EDNS, narrowed by splitting the intervals with the widest gaps until `work` is spent."""
        row = np.flatnonzero(weight * island_mw * self.loads.demand_mw[node] > 0)
        first, last, low, high = np.zeros(len(row)), np.ones(len(row)), np.zeros(len(row)), (weight * island_mw)[row]
        started, splits = self.spent, 0
        while (gap := high - low).sum() > _CLOSE_ENOUGH * high.sum() and (spent := self.spent - started) < work:
            affordable = int(splits * (work - spent) / spent) + 1 if splits else self._batch // 4 + 1
            worst = np.argsort(-gap, kind="stable")[: min(affordable, np.count_nonzero(gap > gap.max() / 8))]
            # A batch that is not full costs little less than one that is, so a few intervals are cut finer.
            pieces = int(np.clip(self._batch // (8 * len(worst)), 2, 16)) if affordable > 8 * len(worst) else 2
            # Shortfalls are mostly a small part of the demand, so the last interval is cut nearer its start.
            cuts = np.linspace(0, 1, pieces + 1)[:, None] ** np.where(last[worst] == 1, 3, 1)
            cuts = first[worst] * (1 - cuts) + last[worst] * cuts
            rows, starts, ends = np.tile(row[worst], pieces), cuts[:-1].ravel(), cuts[1:].ravel()
            twice = np.tile(rows, 2), np.tile(starts, 2), np.tile(ends, 2), np.r_[ends, starts]
            lows, highs = self._shed_between_mw(node, *twice).reshape(2, -1) * weight[rows]
            pairs = zip((row, first, last, low, high), (rows, starts, ends, lows, highs), strict=True)
            row, first, last, low, high = (np.r_[np.delete(old, worst), new] for old, new in pairs)
            splits += len(rows) // 2
        return float(low.sum()), float(max(low.sum(), high.sum()))


def _relieved(margin: Part, relief_mw: Floats, rule: Rule) -> list[Part]:
    raised = replace(margin, shift_mw=margin.shift_mw + relief_mw)
    if rule == "all":
        return [raised]
    if rule == "beyond own deficit":
        return merged([Part.at(0.0, raised.below(0.0)), raised.between(0.0, np.inf)])
    # Every range is cut from `margin`, so that rounding cannot put a level in two of them or in none.
    short = replace(margin.between(-np.inf, -relief_mw), shift_mw=raised.shift_mw)
    cured = Part.at(0.0, margin.between(-relief_mw, 0.0).mass.sum(axis=0))
    return merged([short, cured, margin.between(0.0, np.inf)])


def _with_repairs(probability: Floats, net_repairs_per_h: Floats | None, measure: Measure) -> Mass:
    if measure != "loss":
        return probability
    return probability + 1j * _TINY * (0.0 if net_repairs_per_h is None else np.nan_to_num(net_repairs_per_h))


def radial_risk(island: RadialIsland, supply: Supply, rows: ForecastPeriods) -> IslandRisk:
    loads, nodes = NodeLoads.of(island, rows), range(len(island.nodes))
    tree = Radial(supply, loads, island.local_first)
    loss, shed_mw = np.zeros((4, len(rows.weight))), np.zeros(len(rows.weight))
    node_loss = np.full((len(nodes), *loss.shape), np.nan)
    edns_mw, cost_per_h = np.zeros((3, len(nodes))), 0.0
    if rows.wanted != "area":
        loss[PROBABILITY], loss[FAILURES_PER_H] = tree.loss(loads.net_mw)
    if rows.wanted in ("all", "system"):
        shed_mw = tree.shed_mw(loads.net_mw)
    if rows.wanted in ("all", "area"):
        node_loss[:, PROBABILITY] = [tree.node_probability(node) for node in nodes]
    if rows.wanted in ("all", "events"):
        loss[LEAST_RISE:] = _rise_bounds(tree, loss)
    if rows.wanted == "all":
        cost_per_h = _cost_per_h(tree, rows.weight, shed_mw)
        work = _SPLIT_WORK * rows.weight.sum() + _SPLIT_FACTOR * tree.spent / len(nodes)
        work *= rows.problem.study.convolution.effort
        low_mw, high_mw = np.array([tree.node_edns_mw(node, rows.weight, shed_mw, work) for node in nodes]).T
        edns_mw = _apportioned(low_mw, high_mw, float(rows.weight @ shed_mw))
    return risk_by_node(island, rows, loads, (loss, shed_mw, cost_per_h), list(node_loss), edns_mw)


def _rise_bounds(tree: Radial, loss: Floats) -> tuple[Floats, Floats]:
    """Bounds on the probability that a change of load starts a loss. The upper one counts only the rising loads."""
    net_mw, probability = tree.loads.net_mw, loss[PROBABILITY]
    least, most, change_mw = rises(probability), rises(probability), np.diff(net_mw)
    if not np.isnan(loss[FAILURES_PER_H]).any():
        both = np.flatnonzero((change_mw > 0).any(axis=0) & (change_mw < 0).any(axis=0)) + 1
        at_higher = tree.loss(np.maximum(net_mw[:, both - 1], net_mw[:, both]))[0]
        most[both] = np.maximum(np.minimum(at_higher - probability[both - 1], probability[both]), least[both])
    return least, most


def _cost_per_h(tree: Radial, weight: Floats, shed_mw: Floats) -> float:
    """The expected cost of shedding. Load at or above a VOLL sheds what it would if there were no cheaper load."""
    loads, tiers = tree.loads, np.unique(tree.loads.voll)
    dearer = [tree.shed_mw(loads.net_mw - loads.demand_mw * (loads.voll < tier)[:, None]) for tier in tiers[1:]]
    return float(np.diff(tiers, prepend=0.0) @ np.array([shed_mw, *dearer]) @ weight)


def _apportioned(low_mw: Floats, high_mw: Floats, total_mw: float) -> Floats:
    """Values between the bounds that add up to `total_mw`, and those bounds as the total tightens them."""
    gap_mw, left_mw = high_mw - low_mw, max(total_mw - low_mw.sum(), 0.0)
    value_mw = low_mw + gap_mw * ratio(np.minimum(left_mw, gap_mw.sum()), gap_mw.sum())
    least_mw = np.maximum(low_mw, total_mw - (high_mw.sum() - high_mw))
    most_mw = np.minimum(high_mw, low_mw + left_mw)
    return np.stack([value_mw, np.minimum(least_mw, value_mw), most_mw.clip(min=value_mw)])
