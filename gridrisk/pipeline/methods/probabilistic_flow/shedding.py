"""The load shedding table of one line, and the shedding that it leads to (Preston et al., steps 11 and 16 to 19).

An entry of the table pairs a generator with a load, and relieves the line by the difference of their factors for each
MW that both are reduced (equation 7). Best pairs first is then a walk down two ranked lists at once.

The flows are those of a load scaled to the available generation. At a real load level the difference is made up first,
at no cost: a surplus is taken off the top of the generators' list, and a deficit off the top of the loads'.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints
from gridrisk.pipeline.case.model import LOSS_MW
from gridrisk.pipeline.jit import inner, lean
from .joint import OverloadedStates
from .loads import IslandLoad

_SAME_FACTOR = 1e-9
_OVERLOAD_BINS = 96


class ReliefCurve(NamedTuple):
    """Tier `i` spans `amount[i]` to `amount[i + 1]`, and relieves the line by `factor[i]` for each unit of that."""

    factor: Floats  # falling
    amount: Floats
    relief: Floats  # accumulated like `amount`


def _relief_curve(factor: Floats, size: Floats) -> ReliefCurve:
    return ReliefCurve(factor, np.r_[0.0, np.cumsum(size)], np.r_[0.0, np.cumsum(size * factor)])


@dataclass(frozen=True)
class ReliefOrder:
    """Generators or loads, best relief first. Those that are equally good share a tier, in proportion to their size."""

    curve: ReliefCurve
    member: Ints  # those with a size, in order
    tier: Ints  # by member
    part: Floats  # by member, of its tier
    count: int  # with or without a size

    @classmethod
    def of(cls, factor: Floats, size: Floats) -> Self:
        member = np.flatnonzero(size > 0)
        member = member[np.argsort(-factor[member], kind="stable")]
        is_first = np.r_[True, np.diff(factor[member]) < -_SAME_FACTOR]
        tier = np.cumsum(is_first) - 1
        tier_size = np.bincount(tier, size[member]).astype(np.float64)
        curve = _relief_curve(factor[member[is_first]], tier_size)
        return cls(curve, member, tier, size[member] / tier_size[tier], len(size))

    @property
    def largest(self) -> Ints:
        """The largest member of each tier, which names it in the table."""
        order = np.lexsort((self.member, -self.part, self.tier))
        return self.member[order[np.diff(self.tier, prepend=-1) > 0]]

    def spread(self, by_tier: Floats) -> Floats:
        """Share out an amount for each tier between its members."""
        return np.bincount(self.member, by_tier[self.tier] * self.part, self.count).astype(np.float64)


class _Tally(NamedTuple):
    """Expected values of one line's shedding, by load level."""

    generation_mw: Floats  # by tier: reduced along with the load
    shed_mw: Floats  # by tier
    reached: Floats  # by tier: the probability of shedding there although generation is not short
    bin_probability: Floats  # by size of the overload that takes shedding
    bin_overload_mw: Floats


@dataclass(frozen=True)
class Shedding:
    """What one line alone adds to the loss of load, at each load level."""

    lolp: Floats  # levels × (the system, then the areas)
    edns: Floats  # levels × areas
    bin_probability: Floats  # levels × bins: the states that shed, by falling overload
    bin_overload_mw: Floats  # their overload times their probability
    source_part: Floats  # by source: its usual part of each MW that is shed
    load_part: Floats  # by load


@dataclass(frozen=True)
class SheddingTable:
    sources: ReliefOrder  # in MW
    loads: ReliefOrder  # per unit of the load level
    injection_mw: Floats  # by tier of the sources

    @classmethod
    def of(
        cls, source_factor: Floats, capacity_mw: Floats, injection_mw: Floats, load_factor: Floats, load_share: Floats
    ) -> Self:
        """Rank sources and loads. Factors are flows per MW injected, so shedding a load relieves by minus its own."""
        sources = ReliefOrder.of(source_factor, capacity_mw)
        by_tier_mw = np.bincount(sources.tier, injection_mw[sources.member]).astype(np.float64)
        return cls(sources, ReliefOrder.of(-load_factor, load_share), by_tier_mw)

    def _sources_with(self, injection_growth: float) -> ReliefCurve:
        peak = self.sources.curve
        if not injection_growth:
            return peak
        return _relief_curve(peak.factor, np.diff(peak.amount) + injection_growth * self.injection_mw)

    def relief_mw(self, surplus_mw: Floats, injection_growth: float) -> Floats:
        """The line's relief from leaving `surplus_mw` of generation unused, best generators first."""
        sources = self._sources_with(injection_growth)
        return np.interp(surplus_mw, sources.amount, sources.relief)

    def entries(self, overload_mw: float) -> tuple[Ints, Ints, Floats, Floats]:
        """The pairs that remove an overload in the top state: source tier, load tier, factor and MW of each."""
        sources, loads = self.sources.curve, self.loads.curve
        load_mw = loads.amount * sources.amount[-1]
        edge_mw = np.union1d(sources.amount, load_mw)
        edge_mw = edge_mw[np.r_[True, np.diff(edge_mw) > LOSS_MW]]
        middle_mw, width_mw = (edge_mw[:-1] + edge_mw[1:]) / 2, np.diff(edge_mw)
        source, load = np.searchsorted(sources.amount, middle_mw) - 1, np.searchsorted(load_mw, middle_mw) - 1
        factor = sources.factor[source] + loads.factor[load]
        left_mw = overload_mw - (np.cumsum(factor * width_mw) - factor * width_mw)
        used = (factor > _SAME_FACTOR) & (left_mw > 0)
        return source[used], load[used], factor[used], np.minimum(width_mw[used], left_mw[used] / factor[used])

    def shed(self, states: OverloadedStates, eased_mw: Floats, load: IslandLoad, load_area: Ints) -> Shedding | None:
        """Unload the line in every state at every knot, where its overload is less by `eased_mw`."""
        sources, loads, knots, areas = self.sources, self.loads, len(load.knot_mw), load.area_part.shape[1]
        tiers = len(loads.curve.factor)
        widths = len(sources.curve.factor), tiers, tiers, _OVERLOAD_BINS, _OVERLOAD_BINS
        tally = _Tally(*(np.zeros((knots, width)) for width in widths))
        together = 1 if load.peak_injection_mw else knots
        for first in range(0, knots, together):
            at, curve = slice(first, first + together), self._sources_with(load.injection_growth[first])
            available_mw = (curve.amount[-1] - states.outage_mw).clip(min=0)
            overload_mw, part = states.overload_mw - eased_mw[first], _Tally(*(sums[at] for sums in tally))
            _shed_all(curve, loads.curve, states.probability, available_mw, overload_mw, load.knot_mw[at], part)
        total_mw = tally.shed_mw.sum(axis=1)
        if not total_mw.any():
            return None
        area_part = np.zeros((tiers, areas))
        np.add.at(area_part, (loads.tier, load_area[loads.member]), loads.part)
        area_lolp = tally.reached[:, (area_part > 0).argmax(axis=0)] * area_part.any(axis=0)
        # The study's own figures should not depend on which levels are tabulated.
        sheds = (total_mw > 0) & (load.in_study | (not total_mw[load.in_study].any()))
        per_mw = 1 / total_mw[sheds] / sheds.sum()
        return Shedding(
            np.column_stack([tally.reached[:, 0], area_lolp]),
            tally.shed_mw @ area_part,
            tally.bin_probability,
            tally.bin_overload_mw,
            sources.spread(per_mw @ tally.generation_mw[sheds]),
            loads.spread(per_mw @ tally.shed_mw[sheds]),
        )


@inner
def _tier_at(curve: ReliefCurve, amount: float) -> int:
    low, high = 0, len(curve.factor) - 1
    while low < high:
        middle = (low + high + 1) // 2
        if curve.amount[middle] <= amount:
            low = middle
        else:
            high = middle - 1
    return low


@inner
def _relief(curve: ReliefCurve, tier: int, amount: float) -> float:
    return curve.relief[tier] + curve.factor[tier] * (amount - curve.amount[tier])


@lean
def _shed_all(
    sources: ReliefCurve,
    loads: ReliefCurve,
    probability: Floats,
    available_mw: Floats,
    overload_mw: Floats,
    level_mw: Floats,
    tally: _Tally,
) -> None:
    most_mw = LOSS_MW
    for state in range(len(probability)):
        most_mw = max(most_mw, overload_mw[state])
    for state in range(len(probability)):
        for level in range(len(level_mw) - 1, -1, -1):
            load_mw = level_mw[level]
            if load_mw <= LOSS_MW:
                break
            surplus_mw, deficit_mw = max(available_mw[state] - load_mw, 0.0), max(load_mw - available_mw[state], 0.0)
            source, load = _tier_at(sources, surplus_mw), _tier_at(loads, deficit_mw / load_mw)
            left_mw = overload_mw[state] - _relief(sources, source, surplus_mw)
            left_mw -= load_mw * _relief(loads, load, deficit_mw / load_mw)
            if left_mw > LOSS_MW:
                # Bins narrow towards small overloads, and the largest come first.
                size = max(_OVERLOAD_BINS - 1 - int(_OVERLOAD_BINS * math.sqrt(left_mw / most_mw)), 0)
                tally.bin_probability[level, size] += probability[state]
                tally.bin_overload_mw[level, size] += probability[state] * left_mw
                at = _Position(level, load_mw, source, surplus_mw, load, deficit_mw)
                _walk(sources, loads, at, left_mw, probability[state], tally)
            elif deficit_mw == 0:
                break  # a dispatch that serves this load can be scaled down to serve any lower one


class _Position(NamedTuple):
    """Where a walk down the table starts."""

    level: int
    load_mw: float
    source: int
    surplus_mw: float
    load: int
    deficit_mw: float


@inner
def _walk(
    sources: ReliefCurve, loads: ReliefCurve, at: _Position, left_mw: float, probability: float, tally: _Tally
) -> None:
    source, load, counted, shed_mw = at.source, at.load, -1, 0.0
    while source < len(sources.factor) and load < len(loads.factor):
        factor = sources.factor[source] + loads.factor[load]
        if factor <= _SAME_FACTOR:
            return
        source_mw = sources.amount[source + 1] - at.surplus_mw - shed_mw
        load_mw = loads.amount[load + 1] * at.load_mw - at.deficit_mw - shed_mw
        step_mw = max(min(source_mw, load_mw, left_mw / factor), 0.0)
        tally.generation_mw[at.level, source] += probability * step_mw
        tally.shed_mw[at.level, load] += probability * step_mw
        if load > counted and at.deficit_mw <= LOSS_MW:
            tally.reached[at.level, load] += probability
            counted = load
        shed_mw += step_mw
        left_mw -= factor * step_mw
        if left_mw <= LOSS_MW:
            return
        if source_mw <= load_mw:
            source += 1
        else:
            load += 1
