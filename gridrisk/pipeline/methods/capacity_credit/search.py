"""The MW at which a simulated risk crosses a reference, and the standard error of that.

All points of a search come from the same years, so the risk is one fixed function of MW, whose crossing can be
bracketed as closely as one likes. Its error is that of the difference from the reference, year by year, over the
slope there.
"""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from gridrisk.pipeline.arrays import Floats, Records, record
from gridrisk.pipeline.estimates import Estimate

# gap_error: of risk less reference. shortfall_years: the fewer of the two's. differs: years in which they do.
POINT = record(floats="mw risk risk_error reference reference_error gap_error shortfall_years differs")

_FINEST = 1e-4
_FARTHEST = 64


@dataclass(frozen=True)
class Search:
    """Where the risk `rises` with MW, the most at which it is no worse than the reference; else the least."""

    measure: str
    rises: bool
    size_mw: float  # a nameplate, or the peak load
    is_firm: bool  # the resources are all there in every step of every year
    opening_mw: Floats  # to try first
    points: Records = field(default_factory=lambda: np.zeros(0, POINT))  # rising in MW

    def with_points(self, more: Records) -> Self:
        return replace(self, points=np.sort(np.concatenate([self.points, more]), order="mw"))

    def afresh(self) -> Self:
        """For more years: it opens around the answer so far."""
        opening_mw = self.opening_mw
        if self._crosses and self._tie is None:
            found = self.estimate()
            reach_mw = 3 * max(float(found.std_error), _FINEST * self.size_mw)
            opening_mw = np.unique(np.r_[opening_mw[0], float(found) + np.array([-reach_mw, reach_mw])].clip(min=0))
            opening_mw = opening_mw[1:] if self.measure == "carried_peak" and len(opening_mw) > 2 else opening_mw
        return replace(self, opening_mw=opening_mw, points=np.zeros(0, POINT))

    @property
    def _past(self) -> int:
        """The first point that lies beyond the crossing, or their number."""
        is_worse = self.points["risk"] > self.points["reference"] * (1 + 1e-12)
        return int(np.argmax(np.r_[is_worse == self.rises, True]))

    @property
    def _crosses(self) -> bool:
        return 0 < self._past < len(self.points)

    @property
    def _tie(self) -> Floats | None:
        """Those of 0 and the nameplate at which no year differs from the reference, as for a firm unit."""
        same_mw = self.points["mw"][(self.points["differs"] == 0) & np.isin(self.points["mw"], (0.0, self.size_mw))]
        return same_mw if len(same_mw) and self.measure != "carried_peak" else None

    @property
    def nearest(self) -> np.void:
        """The point that is closest to the answer."""
        return self.points[np.abs(self.points["mw"] - float(self.estimate())).argmin()]

    @property
    def doubt(self) -> str | None:
        """Why the estimate is no crossing, if it is not."""
        if self._tie is not None:
            return "the index is the same at 0 MW as at the nameplate" if len(self._tie) > 1 else None
        if self._past == 0:
            return "the risk is past its reference even at 0 MW"
        return None if self._crosses else f"the risk has not reached its reference at {self.points['mw'][-1]:,.0f} MW"

    def next_mw(self) -> Floats:
        """The points to try next; none once the bracket is within the error."""
        mw, past = self.points["mw"], self._past
        if not len(mw):
            return self.opening_mw
        if (
            self._tie is not None
            or (past == 0 and mw[0] == 0)
            or (past == len(mw) and mw[-1] > _FARTHEST * self.size_mw)
        ):
            return np.zeros(0)
        if not self._crosses:
            reach_mw = mw[-1] - mw[0] or self.size_mw / 8
            return np.array([mw[-1] + reach_mw if past else max(mw[0] - reach_mw, 0.0)])
        low, high = mw[past - 1], mw[past]
        within_mw = max(self._sampling_error_mw(), _FINEST * self.size_mw)
        if high - low <= within_mw:
            return np.zeros(0)
        tried = self._interpolated_mw() + np.array([-1, 1]) * max(0.4 * within_mw, (high - low) / 40)
        # A risk that moves in jumps defeats interpolation.
        if len(mw) > 6:
            tried = np.r_[tried, low + (high - low) * np.array([1, 2]) / 3]
        return np.unique(tried[(low < tried) & (tried < high)])

    def _gaps(self, pair: list[int]) -> tuple[Floats, float]:
        """On a scale on which the risk is nearly straight; and how far that scale moves for a unit of risk."""
        risk, reference = self.points["risk"][pair], self.points["reference"][pair]
        if risk.min() > 0 and reference.min() > 0:
            return np.log(risk / reference), 1 / reference[0]
        return risk - reference, 1.0

    def _interpolated_mw(self) -> float:
        pair = [self._past - 1, self._past]
        (before, after), (low, high) = self._gaps(pair)[0], self.points["mw"][pair]
        return float(low + (high - low) * np.clip(before / (before - after), 0, 1))

    def _sampling_error_mw(self) -> float:
        """The slope is taken between the nearest points that differ from the reference beyond doubt."""
        points, past = self.points, self._past
        gap = (points["risk"] - points["reference"]) * (1 if self.rises else -1)
        below, above = (np.flatnonzero(sign * gap > 2 * points["gap_error"]) for sign in (-1, 1))
        pair = [int(below[below < past].max(initial=0)), int(above[above >= past].min(initial=len(points) - 1))]
        gaps, per_risk = self._gaps(pair)
        error = np.interp(self._interpolated_mw(), points["mw"], points["gap_error"]) * per_risk
        span_mw = np.ptp(points["mw"][pair])
        return float(error * span_mw / np.ptp(gaps) if np.ptp(gaps) else span_mw)

    def estimate(self) -> Estimate:
        mw, past = self.points["mw"], self._past
        if (tie := self._tie) is not None:
            if self.is_firm and tie[-1] == self.size_mw:
                return Estimate.of(self.size_mw)
            # By the rule of three, at most 3 in so many shortfalls can go otherwise.
            unseen_mw = self.size_mw / max(self.points["shortfall_years"][mw == tie[0]][0], 3)
            return Estimate.of(tie.mean(), max(np.ptp(tie) / 12**0.5, unseen_mw), events=np.nan if tie.any() else 0)
        if not self._crosses:
            return Estimate.of(mw[-1] if past else mw[0], np.nan)
        bracket_mw = (mw[past] - mw[past - 1]) / 12**0.5
        return Estimate.of(self._interpolated_mw(), np.hypot(self._sampling_error_mw(), bracket_mw))
