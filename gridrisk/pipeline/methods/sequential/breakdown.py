"""The sums behind the events' mean duration, the areas' bad years, and the risk that each outage carries."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gridrisk.pipeline.arrays import Floats, ratio
from gridrisk.pipeline.statistics.estimates import Moments, Sampled
from .distribution import Histogram
from .tally import LOLF, LOLH, YearSums


@dataclass(frozen=True)
class Breakdown:
    """Over its own number of years, which leaves out any that release 0.1.0 simulated."""

    frequency: Moments  # (LOLH, LOLF, their sum) × scopes
    while_out: Sampled  # laid out as in YearSums
    area_mwh: Histogram  # of the years in which each area lost load
    operation: Floats  # as in YearSums

    @classmethod
    def of(cls, tally: YearSums) -> Self:
        years, out, lost = len(tally.by_year), tally.while_out, tally.area_year[: tally.counts["area_years"][0]]
        hours, events = tally.sums[:, :, LOLH], tally.sums[:, :, LOLF]
        both = hours + events + np.outer([0, 2], tally.crossed)
        return cls(
            Moments.from_sums(years, *np.stack([hours, events, both], axis=1)),
            Sampled.from_sums(years, out["total"], out["squares"], out["events"]),
            Histogram.of(lost["mwh"], lost["area"].astype(np.int64)),
            tally.operation,
        )

    @property
    def years(self) -> int:
        return self.frequency.count

    @property
    def correlation(self) -> Floats:
        """By scope: that of a year's LOLH and LOLF."""
        hours, events, both = self.frequency.squares
        return ratio((both - hours - events) / 2, np.sqrt(hours * events)).clip(-1, 1)

    def merged(self, later: Self) -> Self:
        return type(self)(
            self.frequency.merged(later.frequency),
            self.while_out.merged(later.while_out),
            self.area_mwh.merged(later.area_mwh),
            self.operation + later.operation,
        )
