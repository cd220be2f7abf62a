"""Figures with their errors, and the running moments that sampled figures come from."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from gridrisk.pipeline.arrays import Floats, ratio


@dataclass(frozen=True)
class Estimate:
    """One figure, or an array of them. `lower` and `upper` hold with certainty, and are NaN where there are none.

    `events` is the number of sampled shortfalls behind a figure, and NaN where it was not sampled. With none seen,
    `value + 3 * std_error` is an upper bound at 95% confidence.
    """

    value: Floats
    std_error: Floats
    lower: Floats
    upper: Floats
    events: Floats

    @classmethod
    def of(
        cls,
        value: ArrayLike,
        std_error: ArrayLike = 0.0,
        lower: ArrayLike = np.nan,
        upper: ArrayLike = np.nan,
        events: ArrayLike = np.nan,
    ) -> Self:
        """Broadcast the parts to one shape. Those of a single figure come back as plain numbers."""
        parts = np.broadcast_arrays(*(np.asarray(x, np.float64) for x in (value, std_error, lower, upper, events)))
        return cls(*(part[()] for part in parts))

    @classmethod
    def exact(cls, value: ArrayLike) -> Self:
        return cls.of(value, 0.0, value, value)

    def scaled(self, factor: ArrayLike) -> Self:
        """The same figures in another unit; `factor` is not negative."""
        parts = self.value, self.std_error, self.lower, self.upper
        value, error, lower, upper = (np.multiply(part, factor) for part in parts)
        return self.of(value, error, lower, upper, self.events)

    def clipped(self, low: ArrayLike, high: ArrayLike) -> Self:
        """The same figures with their values and bounds kept within what is possible."""
        value, lower, upper = (np.clip(part, low, high) for part in (self.value, self.lower, self.upper))
        return replace(self, value=value, lower=lower, upper=upper)

    def __getitem__(self, index: Any) -> Self:
        return self.of(*(x[index] for x in (self.value, self.std_error, self.lower, self.upper, self.events)))

    def __float__(self) -> float:
        return float(self.value.item())

    @property
    def relative_error(self) -> float:
        """Of a single figure; infinite while it is 0 with an error."""
        value, error = abs(float(self)), float(self.std_error.item())
        return error / value if value else (math.inf if error else 0.0)

    def __format__(self, form: str) -> str:
        """A number's format, such as `.1f`, gives the value alone."""
        return format(float(self) if form.endswith(tuple("eEfFgGn%")) else str(self), form)

    def __str__(self) -> str:
        """The figure, to the digits that its error supports."""
        if self.value.size != 1:
            return f"[{', '.join(str(self[i]) for i in range(len(self.value)))}]"
        value, error, lower, upper, events = (
            float(x.item()) for x in (self.value, self.std_error, self.lower, self.upper, self.events)
        )
        if error > 0 and events == 0 and value == 0:
            return f"< {_figure(3 * error, 2)} (95%; none seen)"
        if error > 1e-13 * abs(value):
            return _with_error(value, error)
        if _figure(lower, 6) != _figure(upper, 6):
            return f"{_figure(value, 6)} (certainly {_figure(lower, 6)} to {_figure(upper, 6)})"
        return _figure(value, 6)


def _figure(value: float, digits: int) -> str:
    if not 1e-4 <= abs(value) < 1e12:
        return f"{value:.{digits}g}"
    text = f"{float(f'{value:.{digits}g}'):,.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def _with_error(value: float, error: float) -> str:
    """Two digits of the error, and the value to the same place."""
    size = max(abs(value), error)
    exponent = math.floor(math.log10(size)) if not 1e-4 <= size < 1e12 else 0
    value, error = value / 10.0**exponent, error / 10.0**exponent
    places = min(1 - math.floor(math.log10(error)), 11 - math.floor(math.log10(size)) + exponent)
    text = " ± ".join(f"{round(x, places):,.{max(places, 0)}f}" for x in (value, error))
    return f"({text})e{exponent}" if exponent else text


@dataclass(frozen=True)
class Moments:
    """The mean and the summed squared deviations of some quantities over `count` independent samples."""

    count: int
    mean: Floats
    squares: Floats

    @classmethod
    def empty(cls, size: int) -> Self:
        return cls(0, np.zeros(size), np.zeros(size))

    @classmethod
    def from_sums(cls, count: int, total: Floats, total_of_squares: Floats) -> Self:
        squares = total_of_squares - total**2 / count
        return cls(count, total / count, np.where(squares > 1e-12 * total_of_squares, squares, 0.0))  # else rounding

    def merged(self, other: Self) -> Self:
        """The pairwise update of Chan, Golub and LeVeque (1979), which stays accurate over any number of merges."""
        count = self.count + other.count
        step, part = other.mean - self.mean, other.count / count
        return type(self)(count, self.mean + step * part, self.squares + other.squares + step**2 * (self.count * part))

    @property
    def mean_square(self) -> Floats:
        return self.squares / max(self.count, 1) + self.mean**2

    @property
    def std_error(self) -> Floats:
        """Of the mean."""
        return np.sqrt(self.squares / max(self.count * (self.count - 1.0), 1.0))

    @property
    def event_size(self) -> Floats:
        """What one of the events that carry the mean adds to it: their mean size, weighted by size."""
        return ratio(self.mean_square, self.count * np.abs(self.mean))

    def __getitem__(self, index: Any) -> Self:
        return type(self)(self.count, self.mean[index], self.squares[index])


@dataclass(frozen=True)
class Sampled:
    """The accumulator of a sampled study: some quantities' moments, and the samples in which each was not 0."""

    moments: Moments
    events: Floats

    @classmethod
    def empty(cls, size: int) -> Self:
        return cls(Moments.empty(size), np.zeros(size))

    @classmethod
    def from_sums(cls, count: int, total: Floats, total_of_squares: Floats, events: Floats) -> Self:
        return cls(Moments.from_sums(count, total, total_of_squares), np.array(events))

    def merged(self, other: Self) -> Self:
        return type(self)(self.moments.merged(other.moments), self.events + other.events)

    def __getitem__(self, index: Any) -> Self:
        return type(self)(self.moments[index], self.events[index])

    @property
    def effective_events(self) -> Floats:
        """The number of equal events that would say as much (Kish's effective sample size)."""
        return ratio(np.abs(self.moments.mean), self.moments.event_size)


def sums_of(rows: Any, repeats: ArrayLike | None = None) -> Floats:
    """The total, the total of squares and the events in each column of a dense or sparse matrix of samples."""
    times = np.ones(rows.shape[0]) if repeats is None else repeats
    return np.array([times @ rows, times @ rows**2, times @ (1.0 * (rows != 0))])
