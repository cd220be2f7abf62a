"""Assistance tables (section 4.5): the distribution of the margin that one side of a tie offers the other.

Capacities lie on a grid and loads do not. So that nothing need be rounded, a table is kept in *parts*, one for each
set of loads that has been taken from its levels. Levels are shared by many rows, which are worked on together.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from gridrisk.pipeline.arrays import Floats, Ints
from gridrisk.pipeline.case.model import LOSS_MW
from gridrisk.pipeline.jit import lean
from gridrisk.pipeline.methods.capacity_table import TICKS_PER_MW

Mass = NDArray[Any]
"""Probabilities. They are complex where frequencies are carried along."""
Measure = Literal["loss", "shortfall", None]
"""What to record of a *stranded* deficit, one beyond what the ties can import: its probability ("loss", which drops
those states from the table), its mean in MW ("shortfall"), or nothing."""

_MOST_CELLS = 10_000_000


class TooWide(Exception):
    """A table would not fit in memory for this many rows."""


@dataclass(frozen=True)
class Part:
    """In row `r`, the margin is `level_mw[i] + shift_mw[r]` with probability `mass[i, r]`."""

    ticks: Ints  # rising
    shift_mw: Floats
    mass: Mass  # one column may stand for all rows

    @classmethod
    def at(cls, margin_mw: float, mass: Mass) -> "Part":
        return cls(np.array([round(margin_mw * TICKS_PER_MW)]), np.zeros(len(mass)), mass[None, :])

    @cached_property
    def level_mw(self) -> Floats:
        return self.ticks / TICKS_PER_MW

    def _count_below(self, limit_mw: Floats | float) -> Ints:
        return self.level_mw.searchsorted(limit_mw - self.shift_mw)

    def between(self, low_mw: Floats | float, high_mw: Floats | float) -> "Part":
        """The part of the table with margins from `low_mw` up to, but not including, `high_mw`."""
        first, end = self._count_below(low_mw), self._count_below(high_mw)
        kept = slice(first.min(), end.max())
        level = np.arange(len(self.ticks))[kept, None]
        return Part(self.ticks[kept], self.shift_mw, self.mass[kept] * ((level >= first) & (level < end)))

    def below(self, limit_mw: float) -> Mass:
        return _leading_sums(self.mass, self._count_below(limit_mw))

    def from_(self, limit_mw: float) -> Mass:
        return _leading_sums(self.mass[::-1], len(self.ticks) - self._count_below(limit_mw))

    def short_of_mw(self, limit_mw: float) -> Floats:
        """By row, the expected MW by which the margin is below `limit_mw`."""
        level_mw = _leading_sums(self.mass * self.level_mw[:, None], self._count_below(limit_mw))
        return (self.below(limit_mw) * (limit_mw - self.shift_mw) - level_mw).clip(min=0)


def _leading_sums(mass: Mass, count: Ints) -> Mass:
    """For each row, the sum of its first `count` entries."""
    fewest = count.min()
    sums = np.concatenate([mass[:fewest].sum(axis=0, keepdims=True), mass[fewest : count.max()]]).cumsum(axis=0)
    return sums[count - fewest, np.arange(mass.shape[1])]


@dataclass(frozen=True)
class Assistance:
    parts: list[Part]
    stranded: Mass  # by row
    measure: Measure

    @property
    def levels(self) -> int:
        return sum(len(part.ticks) for part in self.parts)

    def limited(self, low_mw: float, high_mw: float) -> "Assistance":
        """The margin clipped to a tie's limits. Deficits beyond `low_mw` are added to `stranded`."""
        parts, stranded = [part.between(low_mw, high_mw) for part in self.parts], self.stranded
        if high_mw < np.inf:
            parts.append(Part.at(high_mw, np.sum([part.from_(high_mw) for part in self.parts], axis=0)))
        if low_mw > -np.inf:
            if self.measure == "loss":
                stranded = stranded + np.sum([part.below(low_mw - LOSS_MW) for part in self.parts], axis=0)
                at_limit = [part.between(low_mw - LOSS_MW, low_mw).mass.sum(axis=0) for part in self.parts]
            else:
                if self.measure == "shortfall":
                    stranded = stranded + np.sum([part.short_of_mw(low_mw) for part in self.parts], axis=0)
                at_limit = [part.below(low_mw) for part in self.parts]
            parts.append(Part.at(low_mw, np.sum(at_limit, axis=0)))
        return replace(self, parts=merged(parts), stranded=stranded)

    def plus(self, other: "Assistance") -> "Assistance":
        """The sum of two independent margins."""
        stranded = self.stranded + other.stranded - (self.stranded * other.stranded if self.measure == "loss" else 0.0)
        parts, cells = [], 0
        for ours in self.parts:
            for theirs in other.parts:
                parts.append(_convolved(ours, theirs))
                cells += parts[-1].mass.size
                if cells > _MOST_CELLS:
                    raise TooWide
        return replace(self, parts=merged(parts), stranded=stranded)


def mixed(tables: list[Assistance], probability: Mass) -> Assistance:
    """The mixture of several tables, with these probabilities."""
    parts = [
        replace(part, mass=part.mass * chance)
        for table, chance in zip(tables, probability, strict=True)
        for part in table.parts
    ]
    return replace(tables[0], parts=merged(parts), stranded=probability @ [table.stranded for table in tables])


def merged(parts: Iterable[Part]) -> list[Part]:
    """Join the parts that have the same shift, and drop levels that no row reaches. One part is always left."""
    alike: dict[bytes, list[Part]] = {}
    for part in parts:
        alike.setdefault(part.shift_mw.tobytes(), []).append(part)
    joined = []
    for group in alike.values():
        ticks, shift_mw, mass = group[0].ticks, group[0].shift_mw, group[0].mass
        if len(group) > 1:
            ticks = np.unique(np.concatenate([part.ticks for part in group]))
            mass = np.zeros((len(ticks), len(shift_mw)), np.result_type(*(part.mass for part in group)))
            for part in group:
                mass[np.searchsorted(ticks, part.ticks)] += part.mass
        reached = mass.any(axis=1)
        if reached.any():
            kept = slice(None) if reached.all() else reached  # a slice makes no copy
            joined.append(Part(ticks[kept], shift_mw, mass[kept]))
    return joined or [Part.at(0.0, np.zeros(len(shift_mw), mass.dtype))]


def _convolved(first: Part, second: Part) -> Part:
    rows, pairs = len(first.shift_mw), len(first.ticks) * len(second.ticks)
    if pairs > 3 * _MOST_CELLS:
        raise TooWide
    ours, theirs = first.ticks - first.ticks[0], second.ticks - second.ticks[0]
    step = np.gcd.reduce(np.r_[ours, theirs]) or 1
    if (ours[-1] + theirs[-1]) // step < pairs:
        ticks, position = np.arange(0, ours[-1] + theirs[-1] + 1, step), ours[:, None] // step + theirs // step
    else:
        ticks, position = np.unique(ours[:, None] + theirs, return_inverse=True)
    if len(ticks) * rows > _MOST_CELLS:
        raise TooWide
    total = np.zeros((len(ticks), rows), np.result_type(first.mass, second.mass))
    masses = (np.array(np.broadcast_to(x.mass, (len(x.ticks), rows)), total.dtype, order="C") for x in (first, second))
    _add_products(total, position.reshape(len(ours), len(theirs)), *masses)
    return Part(ticks + first.ticks[0] + second.ticks[0], first.shift_mw + second.shift_mw, total)


@lean
def _add_products(total: Mass, position: Ints, first: Mass, second: Mass) -> None:
    for i in range(first.shape[0]):
        for j in range(second.shape[0]):
            into, ours, theirs = total[position[i, j]], first[i], second[j]
            for row in range(len(into)):
                into[row] += ours[row] * theirs[row]
