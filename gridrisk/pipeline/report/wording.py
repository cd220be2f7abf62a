"""Figures as a reader should see them: only the digits that are known, and never a plain 0 for what went unseen."""

import math
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal

import numpy as np

from gridrisk.pipeline.arrays import Bools, Floats
from gridrisk.pipeline.statistics.estimates import Estimate

Z95 = 1.96
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def number(value: float, digits: int = 4, rounding: str = ROUND_HALF_EVEN, keep_zeros: bool = False) -> str:
    """A number as text, to `digits` significant digits."""
    if not math.isfinite(value):
        return "–" if math.isnan(value) else "∞" if value > 0 else "−∞"
    if value == 0:
        return "0"
    rounded = Context(digits, rounding).plus(Decimal(f"{value:.13e}"))
    exponent = 0 if -4 <= rounded.adjusted() < 12 else rounded.adjusted()
    mantissa = rounded.scaleb(-exponent)
    return f"{mantissa if keep_zeros else mantissa.normalize():,f}".replace("-", "−") + _power(exponent)


def power_of_ten(exponent: int) -> str:
    return "10" + str(exponent).translate(_RAISED)


def _power(exponent: int) -> str:
    return f"\xa0×\xa0{power_of_ten(exponent)}" if exponent else ""


def percent(part: float) -> str:
    """A fraction as a whole percent, but never rounded to none or all."""
    return "under 1%" if 0 < part < 0.005 else "over 99%" if 0.995 <= part < 1 - 1e-9 else f"{part:.0%}"


@dataclass(frozen=True)
class Figure:
    value: str
    error: str = ""
    bounds: str = ""
    is_number: bool = True

    def __str__(self) -> str:
        if self.error or not self.bounds:
            return f"{self.value} {self.error}".rstrip()
        return f"{self.value} ({self.bounds})"


def figure(estimate: Estimate, digits: int = 4) -> Figure:
    """An estimate as text. One with no sampling error gets at most `digits` digits; one of unknown accuracy, three."""
    parts = estimate.value, estimate.std_error, estimate.lower, estimate.upper
    value, error, lower, upper = (float(part.item()) for part in parts)
    if math.isnan(value):
        return Figure("–", is_number=False)
    if error <= 1e-13 * abs(value):  # rounding, which `Estimate` does not print either
        error = 0.0
    if is_unseen(estimate):
        if error > 0 and not upper <= 3 * error:
            return Figure("none seen", f"(95% bound: {number(3 * error, 2, ROUND_CEILING)})", is_number=False)
        return Figure("none found", "", f"at most {number(upper, 2, ROUND_CEILING)}", is_number=False)
    width = upper - lower
    if width > abs(value) * 10.0**-digits / 2:
        known = math.floor(math.log10(abs(value) or width)) - math.floor(math.log10(min(width, 1e300))) + 2
        digits = min(max(known, 2), digits + 1)
        low, high = number(lower, digits, ROUND_FLOOR, True), number(upper, digits, ROUND_CEILING, True)
        if error > 0:
            return Figure(*_with_error(value, error), f"{low} to {high}")
        if value <= lower:
            return Figure(f"≥\xa0{low}", "", f"at most {high}")
        return Figure(number(value, digits, keep_zeros=True), "", f"{low} to {high}")
    if error > 0:
        return Figure(*_with_error(value, error))
    return Figure(number(value, 3 if math.isnan(lower) and math.isnan(upper) else digits))


def _with_error(value: float, error: float) -> tuple[str, str]:
    """The digits of `Estimate`'s own text, so that the page and the terminal agree."""
    text, _, exponent = str(Estimate.of(value, error)).partition("e")
    mean, spread = (part.replace("-", "−") + _power(int(exponent or 0)) for part in text.strip("()").split(" ± "))
    return mean, f"±\xa0{spread}"


def roughly(estimate: Estimate) -> str:
    """An estimate for use in a sentence, with no digit that is in doubt."""
    value, error = float(estimate), float(estimate.std_error.item())
    if error > 0:
        digits = math.floor(math.log10(abs(value) or error)) - math.floor(math.log10(error))
        return f"about {number(value, min(max(digits, 2 if estimate.relative_error < 0.1 else 1), 3))}"
    shown = figure(estimate, 3)
    if shown.value.startswith("≥"):
        return shown.value.replace("≥\xa0", "at least ")
    hides_units = abs(float(f"{value:.3g}") - value) > 0.5  # 1,180 for 1,176 does not look rounded
    return f"about {shown.value}" if shown.bounds or hides_units or np.isnan(estimate.lower) else shown.value


def is_unseen(estimate: Estimate) -> Bools:
    """Whether each figure is 0 only because nothing was found: its error or upper bound allows more."""
    return (estimate.value == 0) & ((estimate.std_error > 0) & ~(estimate.events > 0) | (estimate.upper > 0))


def interval(estimate: Estimate) -> tuple[Floats, Floats]:
    """The 95% interval of a sampled figure, within its certain bounds; else those bounds; else the figure itself."""
    value, error = estimate.value, estimate.std_error
    reach = np.where(error > 0, np.where(is_unseen(estimate), 3, Z95) * error, np.nan)
    low, high = np.fmax(value - reach, estimate.lower), np.fmin(value + reach, estimate.upper)
    return np.fmin(low, value), np.fmax(high, value)
