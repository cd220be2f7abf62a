"""Axes: round ticks, and where a value falls along one."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from gridrisk.pipeline.arrays import Floats
from gridrisk.pipeline.report.wording import number, power_of_ten

_MOST_DECADES = 12


@dataclass(frozen=True)
class Scale:
    title: str
    marks: Floats  # the ticks' values; the first and last are the ends
    is_log: bool

    @classmethod
    def over(cls, title: str, values: Floats, log: bool = False, zero: bool = False, steps: int = 5) -> Self:
        """A scale with round ticks that covers `values`. `log` applies only if they span over a decade and a half."""
        values = values[np.isfinite(values)]
        positive = values[values > 0]
        if log and len(positive) and positive.max() > 30 * positive.min():
            high = math.ceil(math.log10(positive.max()) - 1e-9)
            decades = min(high - math.floor(math.log10(positive.min()) + 1e-9), _MOST_DECADES)
            stride = math.ceil(decades / (steps + 1))
            marks = 10 ** (high + stride * np.arange(-decades // stride, 1.0, dtype=np.float64))
            return cls(f"{title}, log scale", marks, True)
        values = np.r_[values, 0.0] if zero or not len(values) else values
        low, top = float(values.min()), float(values.max())
        if top - low <= 1e-9 * abs(top):
            low, top = (low - abs(low) / 10, top + abs(top) / 10) if top else (0.0, 1.0)
        power = 10.0 ** math.floor(math.log10((top - low) / steps))
        step = next(power * factor for factor in (1, 2, 5, 10) if power * factor * steps >= (top - low) * (1 - 1e-9))
        first, last = math.floor(low / step + 1e-9), math.ceil(top / step - 1e-9)
        return cls(title, step * np.arange(first, last + 1, dtype=np.float64), False)

    def place(self, values: ArrayLike) -> Floats:
        """The values' positions in percent of the axis. Those beyond it are put at its end."""
        low, high = self.marks[[0, -1]]
        within = np.clip(np.asarray(values, np.float64), low, high)
        part = np.log(within / low) / np.log(high / low) if self.is_log else (within - low) / (high - low)
        return np.round(100 * part, 2)

    @property
    def ticks(self) -> list[tuple[float, str]]:
        return [(float(self.place(mark)), _short(mark, np.abs(self.marks).max(), self.is_log)) for mark in self.marks]


def _short(value: float, largest: float, is_log: bool) -> str:
    """A tick's label, short enough for six to stand side by side on a phone."""
    for size, letter in ((1e9, "bn"), (1e6, "M"), (1e3, "k")):
        if largest >= 1e4 and abs(value) >= size:
            return number(value / size, 8) + letter
    if is_log and value < 0.005:
        return power_of_ten(round(math.log10(value)))
    return number(value, 8).replace("\xa0", "")
