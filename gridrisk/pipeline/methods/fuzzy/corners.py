"""The worst load combination in a cut.

The least cost of curtailment is convex in the loads, so it is greatest at a corner of the cut. Under DC flow that need
not be the corner with every load high, since a load can relieve a branch by counterflow.
"""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from gridrisk.pipeline.arrays import Bools, Floats, Ints
from gridrisk.pipeline.errors import Fault, InputError
from gridrisk.pipeline.networks import Curtailment, Network, Outages
from .loads import FuzzyLoads
from .probes import Probe, probes

ALL_CORNERS_UP_TO = 10
_MOST_ENUMERATED = 20
_MOST_ENTRIES = 2**20  # of a matrix of loads
_MOST_CLIMBS = 8
_TIED = 1e-6


@dataclass(frozen=True)
class Shortfalls:
    """By row. `cost` is Σ VOLL × shed over the least VOLL, so it is in MW where all VOLLs are equal."""

    cost: Floats
    mw: Floats
    lowered: Bools  # rows × uncertain loads: the corner at which it arises

    def __getitem__(self, rows: Ints) -> Self:
        return type(self)(self.cost[rows], self.mw[rows], self.lowered[rows])

    def raise_to(self, rows: Ints, found: Self) -> None:
        """Keep, for each row, the worst that was found. A row may come several times."""
        order = np.lexsort((found.cost, rows))
        last = order[np.diff(rows[order], append=-1) != 0]
        last = last[found.cost[last] > self.cost[rows[last]] + _TIED]
        at = rows[last]
        self.cost[at], self.mw[at], self.lowered[at] = found.cost[last], found.mw[last], found.lowered[last]


def every_corner(loads: int) -> Bools:
    return np.arange(2**loads)[:, None] >> np.arange(loads) & 1 > 0


class Corners:
    def __init__(self, network: Network) -> None:
        self.network, self.loads, problem = network, FuzzyLoads(network), network.problem
        voll, count = problem.case.buses.voll, len(self.loads.uncertain)
        self.least_voll = float(voll[problem.periods.bus_peak_mw > 0].min())
        self.voll = voll / self.least_voll
        self.tiers: Counter[str] = Counter()
        self.way: str = problem.study.fuzzy.corners
        if network.model.is_monotone_in_load:
            self.way = "monotone"
        elif self.way == "auto":
            self.way = "all" if count <= ALL_CORNERS_UP_TO else "search"
        elif self.way == "all" and count > _MOST_ENUMERATED:
            cause = (
                f'{count:,} uncertain loads have too many corners (the most is {_MOST_ENUMERATED} loads); use "auto"'
            )
            raise InputError([Fault(cause, key="fuzzy.corners")])

    @property
    def is_exact(self) -> bool:
        """Otherwise a worse corner may be missed."""
        return self.way == "monotone" or len(self.listed) == 2 ** len(self.loads.uncertain)

    @cached_property
    def _probes(self) -> list[Probe]:
        low_mw, high_mw = self.loads.ends_mw(np.array([self.network.levels.demand_mw.argmax()]), 0.0)
        return probes(self.network.problem, self.loads.uncertain, (high_mw - low_mw)[0, self.loads.uncertain])

    @cached_property
    def listed(self) -> Bools:
        """The corners that are always tried."""
        count = len(self.loads.uncertain)
        if self.way == "all":
            return every_corner(count)
        return np.repeat([[False], [True]], count, axis=1)[: 2 if self.way == "ends" else 1]

    def chunks(self, count: int) -> list[Ints]:
        """Row numbers, few enough at a time for their loads to stay small in memory."""
        size = max(_MOST_ENTRIES // len(self.voll), 1)
        return [np.arange(first, min(first + size, count)) for first in range(0, count, size)]

    def curtail(self, outages: Outages, level: Ints, state: Ints, load_mw: Floats, prices: bool = False) -> Curtailment:
        found = self.network.curtail(outages, level[state], state, load_mw=load_mw, prices=prices)
        self.tiers.update(found.tiers)
        return found

    def totals(self, found: Curtailment) -> tuple[Floats, Floats]:
        """Cost and MW, by row."""
        return found.shed_mw @ self.voll, found.shed_mw @ np.ones(len(self.voll))

    def in_core(self, outages: Outages, level: Ints, state: Ints) -> tuple[Floats, Floats]:
        """Cost and MW at the worse of the central loads and the core's high corner, which lie in every cut.

        They are 0 where `worst` cannot miss these: it is exact, or they are a wider cut's high corner scaled down.
        """
        problem, (cost, mw) = self.network.problem, np.zeros((2, len(state)))
        if self.is_exact or not (problem.study.fuzzy.bus_load or not self.network.model.scales_down):
            return cost, mw
        for rows in self.chunks(len(state)):
            at = level[state[rows]]
            for load_mw in (self.loads.central_mw(at), self.loads.ends_mw(at, 1.0)[1]):
                found = np.stack(self.totals(self.curtail(outages, level, state[rows], load_mw)))
                cost[rows], mw[rows] = np.where(found[0] > cost[rows], found, (cost[rows], mw[rows]))
        return cost, mw

    def worst(
        self, outages: Outages, level: Ints, state: Ints, alpha: Floats | float, hint: Bools | None = None
    ) -> Shortfalls:
        """Of each of these states in its cut. `level` is by state of `outages`; a search also starts from `hint`."""
        alpha, count = np.broadcast_to(alpha, len(state)), len(self.loads.uncertain)
        worst = Shortfalls(np.zeros(len(state)), np.zeros(len(state)), np.zeros((len(state), count), bool))
        if self.way == "search":
            for rows in self.chunks(len(state)):
                found = self._search(outages, level, state[rows], alpha[rows], None if hint is None else hint[rows])
                worst.raise_to(rows, found)
            return worst
        for pairs in self.chunks(len(state) * len(self.listed)):
            rows, corner = np.divmod(pairs, len(self.listed))
            load_mw = self.loads.corner_mw(level[state[rows]], alpha[rows], self.listed[corner])
            shed = self.totals(self.curtail(outages, level, state[rows], load_mw))
            worst.raise_to(rows, Shortfalls(*shed, self.listed[corner]))
        return worst

    def _search(self, outages: Outages, level: Ints, state: Ints, alpha: Floats, hint: Bools | None) -> Shortfalls:
        """Climb from the high corner, and from those that the probes and the hint suggest.

        The duals at one corner give a plane below the cost, and the corner at which that plane is highest is no better.
        """
        high, rows = np.zeros((len(state), len(self.loads.uncertain)), bool), np.arange(len(state))
        low_mw, high_mw = self.loads.ends_mw(level[state], alpha)
        found = self.curtail(outages, level, state, high_mw, prices=True)
        worst, starts = Shortfalls(*self.totals(found), high.copy()), [self._uphill(found, high)]
        for probe in self._probes:
            load_mw = low_mw + probe.height * (high_mw - low_mw)
            found = probe.network.curtail(outages, level[state], state, load_mw=load_mw, prices=True)
            self.tiers.update(found.tiers)
            starts.append(self._uphill(found, high))
        starts += [] if hint is None else [hint]
        seen, rows, lowered = self._keys(rows, high), np.tile(rows, len(starts)), np.concatenate(starts)
        for _ in range(_MOST_CLIMBS):
            keys, first = np.unique(self._keys(rows, lowered), return_index=True)
            new = np.sort(first[~np.isin(keys, seen)])
            if not len(new):
                break
            seen, rows, lowered = np.r_[seen, keys], rows[new], lowered[new]
            load_mw = self.loads.corner_mw(level[state[rows]], alpha[rows], lowered)
            found = self.curtail(outages, level, state[rows], load_mw, prices=True)
            worst.raise_to(rows, Shortfalls(*self.totals(found), lowered))
            lowered = self._uphill(found, lowered)
        return worst

    def _uphill(self, found: Curtailment, lowered: Bools) -> Bools:
        """Lower the loads whose price is negative, and raise those whose price is positive."""
        assert found.prices is not None
        column = self._column[found.prices["place"]]
        kept = (column >= 0) & (np.abs(found.prices["cost"]) > _TIED * self.least_voll)
        lowered = lowered.copy()
        lowered[found.prices["row"][kept], column[kept]] = found.prices["cost"][kept] < 0
        return lowered

    @cached_property
    def _column(self) -> Ints:
        """By place of a price: its number among the uncertain loads, or -1."""
        column = np.full(len(self.voll) + len(self.network.problem.case.branches.name), -1)
        column[self.loads.uncertain] = np.arange(len(self.loads.uncertain))
        return column

    @cached_property
    def _salt(self) -> Ints:
        return np.random.default_rng(0).integers(2**63, size=len(self.loads.uncertain) + 1)

    def _keys(self, rows: Ints, lowered: Bools) -> Ints:
        """A 64-bit hash of each row with its corner."""
        return rows * (self._salt[-1] | 1) + lowered @ self._salt[:-1]

    def could_fall(self, found: Curtailment) -> Ints:
        """The rows in which more of some uncertain load might lessen the shortfall."""
        assert found.prices is not None
        prices = found.prices[self._column[found.prices["place"]] >= 0]
        return np.unique(prices["row"][(prices["cost"] < -_TIED * self.least_voll) | (prices["sure"] == 0)])
