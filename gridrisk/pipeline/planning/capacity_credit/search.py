"""The MW at which a simulated risk crosses a reference, and the standard error of that.

All points of a search come from the same years, so the risk is one fixed function of MW, whose crossing can be
bracketed as closely as one likes. Its error is that of the difference from the reference, year by year, over the
slope there. A count of hours or days can stay level over many MW, so the error also reaches as far as the points whose
risk cannot be told from the reference (Fieller's interval).
"""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from gridrisk.pipeline.arrays import Floats, Records, record
from gridrisk.pipeline.statistics.estimates import Estimate

# gap_error: of risk less reference. shortfall_years: the fewer of the two's. differs: years in which they do.
# energy_differs: years in which their energy not served does, which shows what a count of hours or days may not.
POINT = record(floats="mw risk risk_error reference reference_error gap_error shortfall_years differs energy_differs")

CARRIED = "carried_peak"
FINEST = 1e-4
_FARTHEST = 64
_JUST_BELOW = 0.999
_EDGE_RATIO = 1.5


@dataclass(frozen=True)
class Search:
    """Where the risk `rises` with MW, the most at which it is no worse than the reference; else the least."""

    measure: str
    rises: bool
    size_mw: float  # a nameplate, or the peak load
    is_firm: bool  # the nameplate makes the two systems the same in every year that there could be
    opening_mw: Floats  # to try first
    points: Records = field(default_factory=lambda: np.zeros(0, POINT))  # rising in MW
    peak_mw: float | None = None  # of a credit that is sought at another load than the load carried

    def with_points(self, more: Records) -> Self:
        return replace(self, points=np.sort(np.concatenate([self.points, more]), order="mw"))

    def restarted(self) -> Self:
        """The search without its points, to be made on more years. It opens around the answer so far."""
        opening_mw = self.opening_mw
        if self._crosses and self._tie is None:
            found = self.estimate()
            reach_mw = 3 * max(float(found.std_error), FINEST * self.size_mw)
            opening_mw = np.unique(np.r_[opening_mw[0], float(found) + np.array([-reach_mw, reach_mw])].clip(min=0))
            opening_mw = opening_mw[1:] if self.measure == CARRIED and len(opening_mw) > 2 else opening_mw
        return replace(self, opening_mw=opening_mw, points=np.zeros(0, POINT))

    def moved(self, errors: float) -> Self:
        """The same points, against a reference that is higher by so many standard errors."""
        points = self.points.copy()
        points["reference"] += errors * points["gap_error"]
        return replace(self, points=points)

    @property
    def _past(self) -> int:
        """The first point that lies beyond the crossing, or their number."""
        is_worse = (self.points["risk"] > self.points["reference"] * (1 + 1e-12)) & (self.points["differs"] > 0)
        return int(np.argmax(np.r_[is_worse == self.rises, True]))

    @property
    def _crosses(self) -> bool:
        return 0 < self._past < len(self.points)

    @property
    def _tie(self) -> Floats | None:
        """Those of 0 and the nameplate at which no year differs from the reference, as for a firm unit.

        The nameplate is no answer if less does just as well, as where a line cannot carry it all.
        """
        mw = self.points["mw"]
        is_idle = ((mw < self.size_mw) & (self.points["energy_differs"] == 0)).any()
        same_mw = mw[(self.points["differs"] == 0) & ((mw == 0) | ((mw == self.size_mw) & ~is_idle))]
        return same_mw if len(same_mw) else None

    @property
    def nearest(self) -> np.void:
        """The point that is closest to the answer."""
        return self._nearest_to(float(self.estimate()))

    def _nearest_to(self, mw: float) -> np.void:
        return self.points[np.abs(self.points["mw"] - mw).argmin()]

    @property
    def last_before_mw(self) -> float:
        """The last point that is short of the crossing."""
        return float(self.points["mw"][self._past - 1])

    @property
    def no_crossing(self) -> str | None:
        """Why the estimate is no crossing, if it is not."""
        if self._tie is not None:
            return "The index is the same at 0 MW as at the nameplate" if len(self._tie) > 1 else None
        if self._past == 0:
            return "The risk is past its reference even at 0 MW"
        return None if self._crosses else f"The risk has not reached its reference at {self.points['mw'][-1]:,.0f} MW"

    def next_mw(self, *, for_error: bool = True) -> Floats:
        """The points to try next; none once the bracket is within the error, and that is known if it is wanted."""
        mw, past = self.points["mw"], self._past
        if not len(mw):
            return self.opening_mw
        if (tie := self._tie) is not None:
            return np.setdiff1d([_JUST_BELOW * self.size_mw] * int(self.measure == "efc" and tie[-1] > 0), mw)
        if (past == 0 and mw[0] == 0) or (past == len(mw) and mw[-1] > _FARTHEST * self.size_mw):
            return np.zeros(0)
        if not self._crosses:
            reach_mw = mw[-1] - mw[0] or self.size_mw / 8
            return np.array([mw[-1] + reach_mw if past else max(mw[0] - reach_mw, 0.0)])
        low, high = mw[past - 1], mw[past]
        # Only a trial can say that a credit is above the nameplate; interpolation must not.
        if low < self.size_mw < high and self.measure != CARRIED:
            return np.array([self.size_mw])
        within_mw = max(self._sampling_error_mw(), FINEST * self.size_mw)
        if high - low <= within_mw:
            return self._edges_to_try_mw() if for_error else np.zeros(0)
        tried = self._interpolated_mw() + np.array([-1, 1]) * max(0.4 * within_mw, (high - low) / 40)
        # A risk that moves in jumps defeats interpolation.
        if len(mw) > 6:
            tried = np.r_[tried, low + (high - low) * np.array([1, 2]) / 3]
        return np.unique(tried[(low < tried) & (tried < high)])

    def _edges_to_try_mw(self) -> Floats:
        """A point on each side where it is not known closely how far the undecided points reach."""
        found, tried = self.estimate(), []
        beyond_mw = 2.5 * max(float(found.std_error), FINEST * self.size_mw)
        for side, inner_mw, outer_mw in self._undecided_mw():
            if outer_mw > max(_EDGE_RATIO * inner_mw, 1.2 * beyond_mw):
                away_mw = beyond_mw if inner_mw < 0.5 * beyond_mw else min((inner_mw * outer_mw) ** 0.5, 8 * inner_mw)
                tried.append(max(float(found) + side * away_mw, 0.0))
        return np.setdiff1d(tried, self.points["mw"])

    def _sure(self) -> tuple[int, int]:
        """The nearest points below and above the crossing that are surely on their side; else one past the end."""
        points, past = self.points, self._past
        gap = (points["risk"] - points["reference"]) * (1 if self.rises else -1)
        is_end = (points["differs"] == 0) | (points["mw"] > _FARTHEST * self.size_mw)
        below, above = (np.flatnonzero((side * gap > 2 * points["gap_error"]) | is_end) for side in (-1, 1))
        return int(below[below < past].max(initial=-1)), int(above[above >= past].min(initial=len(points)))

    def _undecided_mw(self) -> list[tuple[int, float, float]]:
        """For each side with undecided points: its sign, and how far off are the last of them and the next point."""
        away_mw = np.r_[np.abs(self.points["mw"] - self._interpolated_mw()), np.inf]
        sides = zip((-1, 1), self._sure(), (self._past - 1, self._past), strict=True)
        return [(side, away_mw[sure - side], away_mw[sure]) for side, sure, nearest in sides if sure != nearest]

    def _gaps(self, pair: list[int]) -> tuple[Floats, float]:
        """Risk less reference on a scale that makes it nearly straight, and that scale's change for a unit of risk."""
        risk, reference = self.points["risk"][pair], self.points["reference"][pair]
        if risk.min() > 0 and reference.min() > 0:
            return np.log(risk / reference), 1 / reference[0]
        return risk - reference, 1.0

    def _interpolated_mw(self) -> float:
        pair = [self._past - 1, self._past]
        (before, after), (low, high) = self._gaps(pair)[0], self.points["mw"][pair]
        return float(low + (high - low) * np.clip(before / (before - after), 0, 1))

    def _sampling_error_mw(self) -> float:
        """The risk's error over its slope between the nearest points that differ significantly from the reference."""
        points, pair = self.points, np.clip(self._sure(), 0, len(self.points) - 1).tolist()
        gaps, per_risk = self._gaps(pair)
        error = np.interp(self._interpolated_mw(), points["mw"], points["gap_error"]) * per_risk
        span_mw = np.ptp(points["mw"][pair])
        return float(error * span_mw / np.ptp(gaps) if np.ptp(gaps) else span_mw)

    def estimate(self) -> Estimate:
        mw, past = self.points["mw"], self._past
        if (tie := self._tie) is not None:
            if self.is_firm and tie[-1] == self.size_mw:
                return Estimate.of(self.size_mw)
            error_mw = max(np.ptp(tie) / 12**0.5, self._unseen_mw(tie[0]))
            return Estimate.of(tie.mean(), error_mw, events=np.nan if tie.any() else 0)
        if not self._crosses:
            return Estimate.of(mw[-1] if past else mw[0], np.nan)
        found_mw, bracket_mw = self._interpolated_mw(), (mw[past] - mw[past - 1]) / 12**0.5
        undecided_mw = [(inner + min(outer, _EDGE_RATIO * inner)) / 4 for _, inner, outer in self._undecided_mw()]
        sampling_mw = max(self._sampling_error_mw(), *undecided_mw, 0.0)
        return Estimate.of(found_mw, math.hypot(sampling_mw, bracket_mw, self._unseen_mw(found_mw)))

    def _unseen_mw(self, mw: float) -> float:
        """What one shortfall unlike any seen, as when the resources fail, could change the credit by."""
        return 0.0 if self.measure == CARRIED else self.size_mw / max(self._nearest_to(mw)["shortfall_years"], 3)
