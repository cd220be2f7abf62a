"""Piecewise-quadratic convolution (Preston, Grady and Baughman, section V)."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from gridrisk.pipeline.arrays import Floats, Ints
from gridrisk.pipeline.jit import inner, kernel
from .shifts import NO_SHIFT_MW, Shifts

# Interpolation spreads a step over a few nodes, which must not fall off the grid.
_MARGIN = 4


@dataclass(frozen=True)
class QuadraticTail:
    """P(sum > x) at the nodes `first_mw + j * step_mw`. It is 1 before them and 0 after them."""

    first_mw: float
    step_mw: float
    nodes: Floats

    @classmethod
    def of(cls, shifts: Shifts, low_mw: float, high_mw: float, steps: int) -> Self:
        """Convolve on a grid that divides the range into `steps` and has a node at 0 (equations 4, 5 and 8)."""
        step_mw = max(high_mw - low_mw, NO_SHIFT_MW) / steps
        zero = math.ceil(-low_mw / step_mw) + _MARGIN
        nodes = np.zeros(steps + 2 * _MARGIN + 2)
        nodes[:zero], nodes[zero] = 1.0, 0.5
        return cls(-zero * step_mw, step_mw, _convolve(nodes, shifts.start, shifts.mw / step_mw, shifts.probability))

    @cached_property
    def _padded(self) -> Floats:
        return np.r_[1.0, 1.0, self.nodes, 0.0, 0.0, 0.0]

    def _locate(self, mw: ArrayLike) -> tuple[Ints, Floats]:
        """The padded node to the left of each point, and the part of a step beyond it."""
        position = (np.subtract(mw, self.first_mw) / self.step_mw + 2).clip(0, len(self.nodes) + 2)
        node = position.astype(np.int64)
        return node, position - node

    def probability(self, mw: ArrayLike) -> Floats:
        """P(sum > mw), by equation 3."""
        (node, r), f = self._locate(mw), self._padded
        return ((r - 1) * (r - 2) / 2 * f[node] + r * (2 - r) * f[node + 1] + r * (r - 1) / 2 * f[node + 2]).clip(0, 1)

    def excess_mw(self, mw: ArrayLike) -> Floats:
        """E[max(sum − mw, 0)], the integral of the tail: equation 6."""
        (node, r), f = self._locate(mw), self._padded
        steps = (
            np.cumsum(f[::-1])[::-1][node]
            + (-(r**3) / 6 + 3 * r**2 / 4 - r - 7 / 12) * f[node]
            + (r**3 / 3 - r**2 + 1 / 12) * f[node + 1]
            + (-(r**3) / 6 + r**2 / 4) * f[node + 2]
        )
        before_grid_mw = np.subtract(self.first_mw - 2 * self.step_mw, mw).clip(min=0)
        return (steps * self.step_mw).clip(min=0) + before_grid_mw


@kernel
def _convolve(nodes: Floats, start: Ints, shift: Floats, probability: Floats) -> Floats:
    count = len(nodes)
    pad = count + 2
    old, new = np.zeros(count + 2 * pad), np.zeros(count + 2 * pad)
    for j in range(pad):
        old[j] = new[j] = 1.0
    for j in range(count):
        old[pad + j] = nodes[j]
    for unit in range(len(start) - 1):
        before, after = old[pad : pad + count], new[pad : pad + count]
        stays = probability[start[unit]]
        for j in range(count):
            after[j] = stays * before[j]
        for state in range(start[unit] + 1, start[unit + 1]):
            steps = min(max(shift[state], -count - 1.0), count + 1.0)
            whole = int(steps)
            _add_shifted(after, old[pad - whole - 1 :], steps - whole, probability[state])
        old, new = new, old
    return old[pad : pad + count]


@inner
def _add_shifted(total: Floats, tail: Floats, r: float, probability: float) -> None:
    left, middle, right = probability * r * (r + 1) / 2, probability * (1 - r * r), probability * r * (r - 1) / 2
    for j in range(len(total)):
        total[j] += left * tail[j] + middle * tail[j + 1] + right * tail[j + 2]
