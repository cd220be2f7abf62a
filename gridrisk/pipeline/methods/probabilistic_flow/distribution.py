"""The distribution of one line's flow in one direction (Preston, Grady and Baughman, section VIII).

A few large units make a flow's distribution a staircase, which no smooth curve follows. So the largest shifts are
convolved exactly. The rest are too if they have few distinct sums, and otherwise go on a grid that need only span them.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from gridrisk.pipeline.arrays import Floats, Ints
from gridrisk.pipeline.jit import inner, kernel
from gridrisk.pipeline.study.methods import ProbabilisticFlowSettings
from .quadratic import QuadraticTail
from .shifts import NO_SHIFT_MW, Shifts

_MOST_LEADING_SUMS = 512
_MOST_OTHER_SUMS = 1 << 16
_LEAST_LISTED = 1e-3
BEYOND_GRID = 1e-4
"""What a grid leaves out, per unit of the least probability that matters."""


@dataclass(frozen=True)
class ExactTail:
    """Every value that a sum can take, rising, with its probability."""

    mw: Floats
    mass: Floats

    @classmethod
    def of_first_units(cls, shifts: Shifts, most_sums: int) -> tuple[Self, int]:
        """Convolve as many units as have at most `most_sums` distinct sums, and say how many that was."""
        mw, mass, units = _list_sums(shifts.start, shifts.mw, shifts.probability, most_sums)
        return cls(mw, mass), units

    @cached_property
    def _from_above(self) -> Floats:
        return np.r_[np.cumsum(self.mass[::-1])[::-1], 0.0]

    def probability(self, mw: ArrayLike) -> Floats:
        return self._from_above[np.searchsorted(self.mw, mw, side="right")]


@dataclass(frozen=True)
class MixedTail:
    """A sum on a grid, except that states with at most one unit out are listed: a grid cannot follow their steps."""

    listed: ExactTail
    rest: QuadraticTail  # given that more units are out

    @classmethod
    def of(cls, shifts: Shifts, low_mw: float, high_mw: float, steps: int) -> Self | QuadraticTail:
        whole, few = QuadraticTail.of(shifts, low_mw, high_mw, steps), shifts.at_most_one_out()
        part = few.probability.sum()
        if part < _LEAST_LISTED:
            return whole
        # Convolution is linear, so the grid's own image of those states can be taken off it.
        image = QuadraticTail.of(replace(few, probability=few.probability / part), low_mw, high_mw, steps)
        rest = replace(whole, nodes=(whole.nodes - part * image.nodes) / max(1 - part, 1e-15))
        order = np.argsort(few.mw)
        return cls(ExactTail(few.mw[order], few.probability[order]), rest)

    def probability(self, mw: ArrayLike) -> Floats:
        return self.listed.probability(mw) + max(1 - self.listed.mass.sum(), 0.0) * self.rest.probability(mw)


@dataclass(frozen=True)
class FlowDistribution:
    """The flow is `top_mw` plus two independent sums."""

    top_mw: float
    leading: ExactTail
    others: ExactTail | MixedTail | QuadraticTail

    @classmethod
    def of(cls, top_mw: float, shifts: Shifts, settings: ProbabilisticFlowSettings, least_probability: float) -> Self:
        size_mw = np.abs(shifts.furthest_mw)
        order = np.argsort(-size_mw, kind="stable")[: np.count_nonzero(size_mw > NO_SHIFT_MW)]
        most_leading, most_other = (_MOST_LEADING_SUMS, _MOST_OTHER_SUMS) if settings.convolution == "auto" else (1, 1)
        leading, done = ExactTail.of_first_units(shifts.of_units(order), most_leading)
        rest = shifts.of_units(order[done:])
        listed, more = ExactTail.of_first_units(rest, most_other)
        if done + more == len(order):
            return cls(top_mw, leading, listed)
        window_mw = rest.window_mw(least_probability * BEYOND_GRID)
        grid = MixedTail.of if settings.convolution == "auto" else QuadraticTail.of
        return cls(top_mw, leading, grid(rest, *window_mw, settings.grid_steps))

    @property
    def is_exact(self) -> bool:
        return isinstance(self.others, ExactTail)

    def probability(self, flow_mw: ArrayLike) -> Floats:
        """P(flow > flow_mw)."""
        needed_mw = np.subtract.outer(np.subtract(flow_mw, self.top_mw), self.leading.mw)
        return np.minimum(self.others.probability(needed_mw) @ self.leading.mass, 1.0)


@kernel
def _list_sums(start: Ints, shift_mw: Floats, probability: Floats, most: int) -> tuple[Floats, Floats, int]:
    mw, mass = np.zeros(1), np.zeros(1)
    mass[0] = 1.0
    for unit in range(len(start) - 1):
        sum_mw, sum_mass = mw[:0], mass[:0]
        for state in range(start[unit], start[unit + 1]):
            out_mw, out_mass = np.empty(len(sum_mw) + len(mw)), np.empty(len(sum_mw) + len(mw))
            count = _merge(sum_mw, sum_mass, mw, mass, shift_mw[state], probability[state], out_mw, out_mass)
            if count > most:
                return mw, mass, unit
            sum_mw, sum_mass = out_mw[:count], out_mass[:count]
        mw, mass = sum_mw, sum_mass
    return mw, mass, len(start) - 1


@inner
def _merge(
    a_mw: Floats, a: Floats, b_mw: Floats, b: Floats, shift_mw: float, weight: float, out_mw: Floats, out: Floats
) -> int:
    """Merge two rising lists, the second shifted and weighted, joining equal values. Returns the new length."""
    i = j = count = 0
    while i < len(a) or j < len(b):
        if j == len(b) or (i < len(a) and a_mw[i] <= b_mw[j] + shift_mw):
            mw, mass = a_mw[i], a[i]
            i += 1
        else:
            mw, mass = b_mw[j] + shift_mw, b[j] * weight
            j += 1
        if count and mw - out_mw[count - 1] <= NO_SHIFT_MW:
            out[count - 1] += mass
        else:
            out_mw[count], out[count] = mw, mass
            count += 1
    return count
