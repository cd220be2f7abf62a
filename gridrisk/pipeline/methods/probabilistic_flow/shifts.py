"""A sum of independent shifts, one for each unit: the capacity that is out, or the change in one line's flow."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints, gather
from gridrisk.pipeline.jit import lean

NO_SHIFT_MW = 1e-9
"""Less than this is the rounding error of a distribution factor."""


@dataclass(frozen=True)
class Shifts:
    """Unit `u` has the states `start[u]:start[u + 1]`. The first shifts nothing; the last shifts furthest."""

    start: Ints
    mw: Floats  # by state; of one sign in each unit
    probability: Floats

    @cached_property
    def furthest_mw(self) -> Floats:
        """Each unit's largest shift."""
        return self.mw[self.start[1:] - 1]

    def scaled(self, factor: Floats) -> Self:
        """The sum with each unit's shifts multiplied by its factor."""
        return replace(self, mw=self.mw * np.repeat(factor, np.diff(self.start)))

    def of_units(self, units: Ints) -> Self:
        start, state = gather(self.start, units)
        return type(self)(start, self.mw[state], self.probability[state])

    def at_most_one_out(self) -> Self:
        """The states with at most one unit out, as one unit whose probabilities add up to less than 1."""
        top = self.start[:-1]
        odds = np.delete(self.probability / np.repeat(self.probability[top], np.diff(self.start)), top)
        probability = self.probability[top].prod() * np.r_[1.0, odds]
        return type(self)(np.array([0, len(probability)]), np.r_[0.0, np.delete(self.mw, top)], probability)

    def reach_mw(self, probability: float) -> float:
        """The MW that the sum exceeds with at most this probability, by Chernoff's bound."""
        most_mw = float(self.furthest_mw.clip(min=0).sum())
        if most_mw <= NO_SHIFT_MW:
            return most_mw
        return min(most_mw, _chernoff_mw(self.start, self.mw, self.probability, -math.log(probability)))

    def window_mw(self, probability: float) -> tuple[float, float]:
        """A range that every partial sum stays in, but for this probability at each end."""
        down, up = (replace(self, mw=(sign * self.mw).clip(min=0)).reach_mw(probability) for sign in (-1, 1))
        return -down, up


@lean
def _chernoff_mw(start: Ints, mw: Floats, probability: Floats, log_rarity: float) -> float:
    """The least Chernoff bound found by halving the tilt until the bound rises. Any tilt gives a true bound."""
    highest_mw = 0.0
    for state in range(len(mw)):
        highest_mw = max(highest_mw, mw[state])
    tilt, best_mw = min(4 * log_rarity, 500.0) / highest_mw, math.inf
    while True:
        log_moment = 0.0
        for unit in range(len(start) - 1):
            moment = probability[start[unit]]
            for state in range(start[unit] + 1, start[unit + 1]):
                moment += probability[state] * math.exp(tilt * mw[state])
            log_moment += math.log(moment)
        bound_mw = (log_moment + log_rarity) / tilt
        if not bound_mw < best_mw:
            return best_mw
        tilt, best_mw = tilt / 2, bound_mw
