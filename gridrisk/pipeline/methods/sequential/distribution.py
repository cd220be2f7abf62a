"""How a year's figures are distributed, from a histogram whose size does not depend on the number of years.

Bins are a fixed part of their value wide, and each keeps the sum and the sum of squares of what fell in it. So a
quantile is within a bin's width of the sample's, and exact where all the bin's years are alike, as counts mostly are.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa

from gridrisk.pipeline.arrays import Floats, Ints
from gridrisk.pipeline.statistics.estimates import Estimate
from .tally import METRICS, UNITS

_LEVELS = (0.5, 0.9, 0.95, 0.99)
_FEWEST_YEARS_ABOVE = 20
_BINS_PER_DOUBLING = 256


@dataclass(frozen=True)
class Histogram:
    """The bins that are not empty, in rising order."""

    bin: Ints
    sums: Floats  # (years, total, total of squares) × bins

    @classmethod
    def of(cls, values: Floats) -> Self:
        number = np.floor(np.log2(values.clip(min=1e-12)) * _BINS_PER_DOUBLING + 0.5).astype(np.int64)
        return cls._gathered(number, np.stack([np.ones(len(values)), values, values**2]))

    @classmethod
    def _gathered(cls, number: Ints, sums: Floats) -> Self:
        bins, at = np.unique(number, return_inverse=True)
        return cls(bins, np.array([np.bincount(at, row, len(bins)) for row in sums], np.float64))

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
    return histogram.quantile(level) if statistic == "quantile" else histogram.cvar(level)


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
