"""How a year's figures are distributed, from a histogram whose size does not depend on the number of years.

Bins are a fixed part of their value wide, and each keeps the sum and the sum of squares of what fell in it. So a
quantile is within a bin's width of the sample's, and exact where all the bin's years are alike, as counts mostly are.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa

from gridrisk.pipeline.arrays import Floats, Ints
from gridrisk.pipeline.statistics.estimates import Estimate, Moments
from .tally import METRICS, UNITS

_LEVELS = (0.5, 0.9, 0.95, 0.99)
_FEWEST_YEARS_ABOVE = 20
_BINS_PER_DOUBLING = 256
_BINS_PER_PLACE = 2**20


@dataclass(frozen=True)
class Histogram:
    """The bins that are not empty, in rising order."""

    bin: Ints
    sums: Floats  # (years, total, total of squares) × bins

    @classmethod
    def of(cls, values: Floats, place: Ints | int = 0) -> Self:
        """With a `place` for each value, it holds the histograms of all places, which `of_place` takes apart."""
        number = np.floor(np.log2(values.clip(min=1e-12)) * _BINS_PER_DOUBLING + 0.5).astype(np.int64)
        return cls._gathered(number + place * _BINS_PER_PLACE, np.stack([np.ones(len(values)), values, values**2]))

    @classmethod
    def _gathered(cls, number: Ints, sums: Floats) -> Self:
        bins, at = np.unique(number, return_inverse=True)
        return cls(bins, np.array([np.bincount(at, row, len(bins)) for row in sums], np.float64))

    def of_place(self, place: int, years: int) -> Self:
        """The histogram of one place over so many years, of which those that it does not hold were 0."""
        first, last = np.searchsorted(self.bin, (place + np.array([-0.5, 0.5])) * _BINS_PER_PLACE)
        zeros, held = self.of(np.zeros(1)), self.sums[:, first:last]
        sums = np.hstack([zeros.sums * (years - held[0].sum()), held])
        number = np.r_[zeros.bin, self.bin[first:last] - place * _BINS_PER_PLACE]
        return self._gathered(number[sums[0] > 0], sums[:, sums[0] > 0])

    def merged(self, other: Self) -> Self:
        return self._gathered(np.r_[self.bin, other.bin], np.hstack([self.sums, other.sums]))

    @property
    def years(self) -> float:
        return float(self.sums[0].sum())

    @property
    def values(self) -> Floats:
        return self.sums[1] / self.sums[0]

    @property
    def levels(self) -> list[float]:
        """The quantile levels that have enough years above them to estimate an error."""
        return [level for level in _LEVELS if (1 - level) * self.years > _FEWEST_YEARS_ABOVE - 1e-6]

    def _at(self, level: float) -> int:
        return min(int(np.searchsorted(np.cumsum(self.sums[0]), level * self.years - 1e-9)), len(self.bin) - 1)

    def quantile(self, level: float) -> Estimate:
        """A quantile. Its error is a quarter of the span of the order statistics within two standard deviations."""
        at, reach = self._at(level), 2 * np.sqrt(level * (1 - level) / self.years)
        span = self.values[self._at(level + reach)] - self.values[self._at(level - reach)]
        within = max(self.sums[2, at] / self.sums[0, at] - self.values[at] ** 2, 0.0)
        within *= within > 1e-12 * self.values[at] ** 2
        return Estimate.of(self.values[at], np.sqrt(span**2 / 16 + within))

    def cvar(self, level: float) -> Estimate:
        """The mean of the years above a level, as the quantile plus the mean excess (Rockafellar and Uryasev 2000)."""
        at = self._at(level)
        quantile, (count, total, squares) = self.values[at], self.sums[:, at + 1 :].sum(axis=1)
        mean = (total - count * quantile) / self.years
        variance = (squares - 2 * quantile * total + count * quantile**2) / self.years - mean**2
        error = np.sqrt(max(variance, 0.0) / max(self.years - 1, 1))
        return Estimate.of(quantile + mean / (1 - level), error / (1 - level))


def distribution_table(histograms: list[Histogram]) -> pa.Table:
    parts = []
    for metric, unit, histogram in zip(METRICS, UNITS, histograms, strict=True):
        chance, size = histogram.sums[0] / histogram.years, len(histogram.bin)
        columns = {"metric": [metric] * size, "unit": [unit] * size, "value": histogram.values, "probability": chance}
        parts.append(pa.table({**columns, "exceedance_probability": np.cumsum(chance[::-1])[::-1].clip(max=1)}))
    return pa.concat_tables(parts)


def tail_figure(histogram: Histogram, statistic: str, level: float, mean: Estimate) -> Estimate:
    """A quantile or a CVaR. With no shortfall seen, the bound on the `mean` bounds it too, by Markov's inequality."""
    if not mean.events:
        return mean.scaled(1 / (1 - level))
    if statistic == "quantile":
        return histogram.quantile(level)
    # What the mean's error allows for years that were not drawn, all lies in the tail.
    found, measured = histogram.cvar(level), Moments.from_sums(int(histogram.years), *histogram.sums[1:].sum(axis=1))
    unseen = np.sqrt(np.maximum(mean.std_error**2 - measured.std_error**2, 0.0)) / (1 - level)
    return Estimate.of(found.value, np.hypot(found.std_error, unseen))


def quantile_table(histograms: list[Histogram], means: Estimate) -> pa.Table:
    rows = []
    for m, histogram in enumerate(histograms):
        for statistic in ("quantile", "cvar"):
            for level in histogram.levels:
                found = tail_figure(histogram, statistic, level, means[m])
                row = {"metric": METRICS[m], "unit": UNITS[m], "statistic": statistic, "level": level}
                rows.append({**row, "value": float(found), "std_error": float(found.std_error)})
    texts, numbers = ("metric", "unit", "statistic"), ("level", "value", "std_error")
    return pa.Table.from_pylist(
        rows, pa.schema(dict.fromkeys(texts, pa.string()) | dict.fromkeys(numbers, pa.float64()))
    )
