"""Pictures as plain geometry. The template draws them in HTML and SVG, so they reflow and need no script."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints
from gridrisk.pipeline.report.scales import Scale
from gridrisk.pipeline.report.wording import Figure, figure, interval, is_unseen, number
from gridrisk.pipeline.statistics.estimates import Estimate

MOST_BARS = 10
MOST_CURVES = 8
_MOST_POINTS = 400
_MOST_DOTS = 60


def largest(values: Floats, most: int = MOST_BARS) -> Ints:
    """The indices of the largest positive values, in falling order."""
    order = np.argsort(-np.nan_to_num(values, posinf=np.inf), kind="stable")[:most]
    return order[values[order] > 0]


@dataclass(frozen=True)
class Bar:
    name: str
    figure: Figure
    span: tuple[float, float]  # from and to, in percent
    whisker: tuple[float, float]
    is_cut: bool  # the whisker goes on beyond the picture


@dataclass(frozen=True)
class Bars:
    kind: ClassVar[str] = "bars"
    headings: tuple[str, str]
    rows: list[Bar]

    @classmethod
    def of(cls, headings: tuple[str, str], names: Sequence[str], estimate: Estimate) -> Self:
        """A bar for each name, in the order given. A whisker far longer than the bars is cut off."""
        low, high = interval(estimate)
        finite = np.nan_to_num(estimate.value, posinf=0.0, neginf=0.0)
        least, most = min(finite.min(), 0.0), max(finite.max(), 0.0)
        room = (most - least) / 4
        start = max(np.fmin.reduce(low, initial=0.0), least - room) if least < 0 else 0.0
        end = min(np.fmax.reduce(high, initial=0.0), most + room)
        scale = Scale("", np.array([start, end if end > start else start + 1]), False)

        def span(*ends: float) -> tuple[float, float]:
            first, last = sorted(scale.place(np.nan_to_num(ends)).tolist())
            return first, last

        bars = (
            Bar(name, figure(estimate[i]), span(0.0, estimate.value[i]), span(low[i], high[i]), bool(high[i] > end))
            for i, name in enumerate(names)
        )
        return cls(headings, list(bars))

    @classmethod
    def top(cls, headings: tuple[str, str], names: Sequence[str], estimate: Estimate) -> Self | None:
        order = largest(estimate.value)
        return cls.of(headings, [names[i] for i in order], estimate[order]) if len(order) else None


@dataclass(frozen=True)
class Cell:
    heat: float | None  # from 0 to 1; None where there is no such cell
    text: str
    is_unseen: bool = False


@dataclass(frozen=True)
class Heatmap:
    kind: ClassVar[str] = "heatmap"
    row_title: str
    column_title: str
    rows: Sequence[str]
    columns: Sequence[str]
    cells: list[list[Cell]]
    legend: tuple[str, str]  # what the colour stands for, and its darkest value
    labelled: bool = False  # whether the cells are large enough for their text

    @property
    def has_unseen(self) -> bool:
        return any(cell.is_unseen for row in self.cells for cell in row)


@dataclass(frozen=True)
class ColumnChart:
    """Shares of a whole, along a time axis."""

    kind: ClassVar[str] = "columns"
    title: str
    y: Scale
    names: Sequence[str]
    cells: list[Cell]  # `heat` is the height


@dataclass(frozen=True)
class Curve:
    name: str
    x: Floats
    y: Estimate
    dots: bool = False
    line: bool = True
    labels: Sequence[str] = ()  # of the dots
    is_named: bool = False  # whether the labels are printed, where there is room


@dataclass(frozen=True)
class Trace:
    name: str
    line: str
    band: str
    whiskers: str
    dots: list[tuple[float, float, str, bool]]  # across, up, tooltip, and whether it is only an upper bound
    names: list[tuple[float, float, str]]


@dataclass(frozen=True)
class Plot:
    kind: ClassVar[str] = "plot"
    x: Scale
    y: Scale
    traces: list[Trace]
    rules: list[tuple[float, str]]  # upright lines

    @classmethod
    def of(
        cls,
        x_title: str,
        y_title: str,
        curves: Sequence[Curve],
        *,
        log_x: bool = False,
        log_y: bool = False,
        zero: bool = True,
        rules: Sequence[tuple[float, str]] = (),
    ) -> Self:
        x = Scale.over(x_title, np.concatenate([*(c.x for c in curves), [at for at, _ in rules]]), log_x)
        y = Scale.over(y_title, np.concatenate([_reach(curve.y) for curve in curves]), log_y, zero)
        traces: list[Trace] = []
        for curve in curves:
            traces.append(_trace(curve, x, y, [name for trace in traces for name in trace.names]))
        return cls(x, y, traces, [(float(x.place(at)), name) for at, name in rules])

    @property
    def has_bounds(self) -> bool:
        return any(is_bound for trace in self.traces for *_, is_bound in trace.dots)


def _reach(estimate: Estimate) -> Floats:
    """What an axis must cover. A loose bound is cut off, or it would flatten the curve."""
    (low, high), value = interval(estimate), estimate.value
    near = np.clip([low, high], value - np.abs(value) / 2, value + np.abs(value))
    return np.r_[value, near.ravel(), high[is_unseen(estimate)]]


def _trace(curve: Curve, x: Scale, y: Scale, taken: list[tuple[float, float, str]]) -> Trace:
    known = np.flatnonzero(np.isfinite(curve.x) & np.isfinite(curve.y.value))
    across = x.place(curve.x[known])
    if len(known) > 2 * _MOST_POINTS:  # the first and last point of each narrow strip keep a staircase's steps
        edge = np.diff(np.round(across * _MOST_POINTS / 100), prepend=-1, append=-1) != 0
        kept = edge[:-1] | edge[1:]
        known, across = known[kept], across[kept]
    estimate = curve.y[known]
    unseen = is_unseen(estimate)
    low, high = (y.place(end) for end in interval(estimate))
    up = np.where(unseen, high, y.place(estimate.value))
    # A log scale has no place for 0, nor for what is below its range.
    shown = unseen | (estimate.value >= y.marks[0] * (1 - 1e-9)) | (not y.is_log)
    joined, has_dots = shown & ~unseen, curve.dots and (len(known) <= _MOST_DOTS or not curve.line)
    if not curve.dots:  # a distribution that falls off the scale is drawn down to its foot
        joined[1:] |= joined[:-1] & ~shown[1:]
    band = whiskers = ""
    if has_dots:
        whiskers = "".join(_path(across[[i, i]], np.r_[low[i], high[i]]) for i in np.flatnonzero(shown & (high > low)))
    elif (high > low)[shown].any():
        band = _path(np.r_[across[shown], across[shown][::-1]], np.r_[high[shown], low[shown][::-1]]) + "Z"

    def tooltip(i: int) -> str:
        name = curve.labels[known[i]] if curve.labels else curve.name
        return f"{name}{', ' * bool(name)}at {number(curve.x[known[i]], 6)}: {figure(estimate[i])}"

    dots = [(across[i], up[i], tooltip(i), bool(unseen[i])) for i in np.flatnonzero(shown & has_dots).tolist()]
    names: list[tuple[float, float, str]] = []
    for i in np.flatnonzero(shown & curve.is_named).tolist():
        if all(abs(across[i] - left) > 15 or abs(up[i] - height) > 8 for left, height, _ in (*taken, *names)):
            names.append((across[i], up[i], curve.labels[known[i]]))
    return Trace(curve.name, _path(across[joined], up[joined]) if curve.line else "", band, whiskers, dots, names)


def _path(across: Floats, up: Floats) -> str:
    return "M" * bool(len(across)) + " ".join(f"{x:g},{100 - y:.4g}" for x, y in zip(across, up, strict=True))
