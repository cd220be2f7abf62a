"""From outcomes to sums, and from sums to figures with bounds and standard errors (sections IV.4 and V).

A *tally* is a matrix with a column for each figure. Tallies of any two pieces of work add up.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from gridrisk.pipeline.arrays import Bools, Floats, ratio
from gridrisk.pipeline.case.model import LOSS_MW, Case
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.statistics.errors import with_error
from gridrisk.pipeline.statistics.estimates import Estimate
from .maxflow import SINK, SOURCE, TINY_MW
from .points import OperatingPoints
from .subsets import KINDS, LOSS, UNCLASSIFIED, UNSPLIT
from .walk import LEFT_UNSPLIT, ONE_STATE, SAME_CUT, FoundShortfalls, WalkTotals

# Rows. LOWER is certain. GUESS splits what UNSPLIT subsets shed in proportion to load; their samples correct it. The
# others have a row for each kind of subset: the most that those left could add, and sums over their samples.
LOWER, GUESS = 0, 1
GAP, TOTAL, SQUARES, EVENTS = (slice(2 + KINDS * i, 2 + KINDS * (i + 1)) for i in range(4))
ROWS = EVENTS.stop
DECOMPOSED = slice(0, GAP.stop)
"""The rows that do not depend on sampling."""

LOLP, EDNS, COST = 0, 1, 2


class TallyLayout:
    """Where each figure stands in a tally, and how outcomes add to it.

    `transfer` is a square of one more than the areas: its last row is from generation, its last column to the system.
    """

    def __init__(self, problem: Problem, points: OperatingPoints) -> None:
        case, areas, patterns = problem.case, len(problem.case.areas), len(points.pattern_weight)
        self.points, self.areas = points, areas
        ends = np.cumsum([3, areas, areas, (areas + 1) ** 2, patterns, patterns]).tolist()
        self.area_lolp, self.area_edns, self.transfer, self.pattern_lolp, self.pattern_edns = map(slice, ends, ends[1:])
        self.count: int = ends[-1]
        self.voll = case.buses.voll[np.argsort(case.buses.area)]
        voll = self.voll[points.load_mw.max(axis=0) > 0]
        self.top_voll = float(voll.max())
        one_voll = bool(voll.min() == voll.max())
        # The figures before `transfer` that the cut alone does not settle. Where areas share a loss, each one with
        # load on the sink side loses some (equation 7).
        self.needs_split = np.zeros(self.transfer.start, bool)
        self.needs_split[COST], self.needs_split[self.area_edns] = not one_voll, True
        self.needs_split[self.area_lolp] = not (one_voll and problem.study.sharing == "share")
        # By figure: the column of its probability, what a MW adds to it, and the most that one state can.
        self.probability, self.per_mw, self.ceiling = np.arange(self.count), np.ones(self.count), np.ones(self.count)
        load_mw = points.load_mw.clip(min=0)
        system_mw = load_mw.sum(axis=1).reshape(patterns, -1).max(axis=1)
        self.per_mw[COST] = self.top_voll
        for columns, probability, most in (
            (EDNS, LOLP, system_mw.max()),
            (COST, LOLP, system_mw.max() * self.top_voll),
            (self.area_edns, self.area_lolp, load_mw.max(axis=0)),
            (self.pattern_edns, self.pattern_lolp, system_mw),
        ):
            self.probability[columns], self.ceiling[columns] = self.probability[probability], most
        self.is_probability = self.probability == np.arange(self.count)
        self.largest_drop_mw = min(_largest_drop_mw(case), system_mw.max())

    def empty(self) -> Floats:
        return np.zeros((ROWS, self.count))

    def add_outcomes(self, tally: Floats, out: FoundShortfalls, split_mw: Floats) -> None:
        """`split_mw` is the shortfall by area of the outcomes that `wants_split` picks."""
        total_mw = out.shed_mw.sum(axis=1)
        load_mw = np.where(out.side == SINK, self.points.load_mw[out.point].clip(min=0), 0.0)
        even_mw = load_mw * (total_mw / load_mw.sum(axis=1))[:, None]
        shed_mw = np.where(out.settled[:, None], out.shed_mw, even_mw)
        shed_mw[wants_split(out)] = split_mw
        values = self._values(total_mw, shed_mw > LOSS_MW, shed_mw)
        front, split = slice(0, self.transfer.start), self.needs_split
        for kind in np.unique(out.kind):
            rows = out.kind == kind
            weight, value = out.weight[rows], values[rows]
            if kind == SAME_CUT:
                value[:, self.area_lolp] = load_mw[rows] > 0
                value[~out.settled[rows]] *= ~split
                tally[LOWER] += self._sums(out, rows, value, 1)
            elif kind == ONE_STATE:
                tally[LOWER, front] += split * _weighted(weight, value)
            elif kind == LEFT_UNSPLIT:
                most = self._values(total_mw[rows], load_mw[rows] > 0, load_mw[rows].clip(max=total_mw[rows, None]))
                most[:, COST] = self.top_voll * total_mw[rows]
                tally[GAP][UNSPLIT, front] += split * _weighted(weight, most)
                tally[GUESS, front] += split * _weighted(weight, value)
            elif kind == UNSPLIT:
                change = split * (value - self._values(total_mw[rows], even_mw[rows] > LOSS_MW, even_mw[rows]))
                change[np.abs(change) < TINY_MW] = 0.0
                for row, term in ((TOTAL, change), (SQUARES, change**2), (EVENTS, change != 0)):
                    tally[row][UNSPLIT, front] += term.sum(axis=0)
            else:
                # That a LOSS subset loses load is known already.
                value[:, LOLP] = kind == UNCLASSIFIED
                for row, power in ((TOTAL, 1), (SQUARES, 2), (EVENTS, 0)):
                    tally[row][kind] += self._sums(out, rows, value, power)

    def _values(self, total_mw: Floats, lost: Bools, shed_mw: Floats) -> Floats:
        return np.column_stack([np.ones(len(total_mw)), total_mw, _weighted(self.voll, shed_mw.T), lost, shed_mw])

    def _sums(self, out: FoundShortfalls, rows: Bools, value: Floats, power: int) -> Floats:
        """Every figure's sum, over some outcomes, of a power of weight × value. Power 0 counts those that are not 0."""
        weight, side = out.weight[rows] ** power, out.side[rows]
        term = weight[:, None] * (value**power if power else value != 0)
        source, sink = (np.column_stack([side == mark, np.ones(len(side))]) for mark in (SOURCE, SINK))
        pattern, patterns = out.point[rows] // self.points.steps, len(self.points.pattern_weight)
        by_pattern = [np.bincount(pattern, term[:, column], patterns) for column in (LOLP, EDNS)]
        transfer = (sparse.csr_array(sink).T @ (source * weight[:, None])).T
        return np.concatenate([term.sum(axis=0), transfer.ravel(), *by_pattern])

    def add_left(self, tally: Floats, totals: WalkTotals) -> None:
        """Add the bounds of the subsets whose cut is not known."""
        for kind in (UNCLASSIFIED, LOSS):
            point = np.flatnonzero(totals.left_mass[kind])
            mass, load_mw = totals.left_mass[kind, point], self.points.load_mw[point].clip(min=0)
            shed_mw = totals.left_shed_mw[kind, point].clip(max=mass * load_mw.sum(axis=1))
            pattern, patterns = point // self.points.steps, len(self.points.pattern_weight)
            gap = tally[GAP][kind]
            loss = tally[LOWER] if kind == LOSS else gap
            loss[LOLP] += mass.sum()
            loss[self.pattern_lolp] += np.bincount(pattern, mass, patterns)
            gap[EDNS] += shed_mw.sum()
            gap[COST] += shed_mw.sum() * self.top_voll
            gap[self.pattern_edns] += np.bincount(pattern, shed_mw, patterns)
            gap[self.area_lolp] += _weighted(mass, load_mw > 0)
            gap[self.area_edns] += (mass[:, None] * load_mw).clip(max=shed_mw[:, None]).sum(axis=0)
            gap[self.transfer] += mass.sum() * (1 - np.eye(self.areas + 1)).ravel()


def _largest_drop_mw(case: Case) -> float:
    """From any state of a component to its next: all of a plain unit or tie, but one step of an area's own table."""
    states = case.states
    below_top = np.flatnonzero(np.diff(states.component) == 0) + 1
    drop = states.fraction[below_top - 1] - states.fraction[below_top]
    return float((drop * case.size_mw[states.component[below_top]]).max(initial=0))


def _weighted(weight: Floats, rows: np.ndarray) -> Floats:
    """The weighted sum of rows. It avoids BLAS, whose sums can depend on how many threads a worker gives it."""
    return (weight[:, None] * rows).sum(axis=0)


def wants_split(out: FoundShortfalls) -> Bools:
    """The single states whose cut leaves their split between areas open."""
    return ~out.settled & (out.kind != SAME_CUT) & (out.kind != LEFT_UNSPLIT)


@dataclass(frozen=True)
class Evidence:
    """What a finished tally says of its first columns, which reach to the end of `transfer` at least.

    Arrays of kinds × columns give the part of each kind of subset.
    """

    columns: TallyLayout
    tally: Floats
    rate: Floats  # by kind: samples for a unit of effort
    chosen: slice

    @cached_property
    def _rows(self) -> Floats:
        return self.tally[:, self.chosen]

    @cached_property
    def _per_sample(self) -> Floats:
        return ratio(1.0, self.rate)[:, None]

    @property
    def gap(self) -> Floats:
        return self._rows[GAP]

    @cached_property
    def value(self) -> Floats:
        """The figures by equations 36 and 41, kept within the bounds."""
        rest = self._rows[GUESS] + (self._rows[TOTAL] * self._per_sample).sum(axis=0)
        return self._rows[LOWER] + rest.clip(0.0, self.gap.sum(axis=0))

    @cached_property
    def variance(self) -> Floats:
        """The variance that the samples show."""
        return np.where(self.gap > 0, self._rows[SQUARES] * self._per_sample**2, 0.0)

    @cached_property
    def effective_events(self) -> Floats:
        """How many events of one size would tell as much as those that were seen."""
        total, squares = self._rows[TOTAL], self._rows[SQUARES]
        events = ratio(total**2, squares)
        events[UNSPLIT] = self._rows[EVENTS][UNSPLIT]
        return events

    def event(self, size: Floats) -> Floats:
        """What one more event, of weight 1, would add."""
        size = np.where(self.columns.is_probability[self.chosen], 1.0, size).clip(max=self.columns.ceiling[self.chosen])
        return np.where(self.rate[:, None] > 0, size * self._per_sample, np.inf)

    @cached_property
    def one_event(self) -> Floats:
        """What one more event would add. Its size is twice the system's or the figure's mean shortfall.

        That is no less than the mean shortfall that the bounds allow, and it is the peak load if none is known.
        """
        columns, lolp, edns = self.columns, self.value[LOLP], self.value[EDNS]
        size_mw = 2 * edns / lolp if lolp > 0 and edns > 0 else columns.ceiling[EDNS]
        # Any transfer index could gain all the mass whose cut is not known.
        mass = self.gap[:, columns.transfer].max(axis=1)
        size_mw = np.maximum(size_mw, ratio(self.gap[:, EDNS], mass))
        own = 2 * ratio(self.value, self.value[columns.probability[self.chosen]])
        return self.event(np.maximum(size_mw[:, None] * columns.per_mw[self.chosen], own))

    @property
    def deep_event(self) -> Floats:
        """What one more event would add that is as deep as the largest step of a unit or tie."""
        return self.event(self.columns.largest_drop_mw * self.columns.per_mw[self.chosen])

    def combined(self, by_kind: Floats) -> Floats:
        """The root sum of squares over the kinds. Three times the result need not reach past the bounds."""
        return np.minimum(np.linalg.norm(np.minimum(by_kind, self.gap), axis=0), self.gap.sum(axis=0) / 3)

    @cached_property
    def estimate(self) -> Estimate:
        """The figures and their errors. The events seen may all have had slight weights, and hide one of full."""
        lower, gap = self._rows[LOWER], self.gap.sum(axis=0)
        events, measured = self._rows[EVENTS].sum(axis=0), np.sqrt(self.variance.sum(axis=0))
        hidden = self.combined(self.one_event)
        usual = self.combined(np.maximum(self.one_event, self.deep_event / 3))
        largest = np.minimum(3 * usual, gap / 3)
        found = with_error(self.value, measured, events, largest=largest, usual=usual, hidden=hidden, known=lower)
        error = np.minimum(found.std_error, gap)
        return Estimate.of(self.value, error, lower, lower + gap, np.where(gap > 0, events, np.nan))
