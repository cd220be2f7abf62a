"""The distribution of the capacity available from independent units (Srivastava 1979, sections 2.2 and 2.3).

    fleet = fleet_of(case)                               # or some of its generators, or scaled for a calendar epoch
    fleet = fleet.rounded(affordable_step_mw(fleet))     # only where an exact table would take too long
    capacity_table(fleet).loss_probability(load_mw)

Probabilities are only multiplied and added, never subtracted or put through a Fourier transform, so a figure of 1e-30
has as many good digits as one of 0.1.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count, pairwise
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from gridrisk.pipeline.arrays import Floats, Ints, gather, owners, starts
from gridrisk.pipeline.case.model import LOSS_MW, CapacityStates, Case
from gridrisk.pipeline.errors import Fault, InputError

NEGLIGIBLE = 1e-50
"""A large table leaves out tails that are certainly less likely than this."""
MOST_WORK = 1e10
"""Multiplications allowed for one table."""
MOST_LEVELS = 20_000_000

# Capacities are added as whole numbers of ticks, which hold six decimals, thirds and sevenths of a MW exactly.
TICKS_PER_MW = 63_000_000
_MOST_MW = 1e10  # of a fleet, so that its ticks fit in 64 bits even when added to other fleets'
# A level in a sorted list costs about this many times what it does on a grid.
_LIST_COST = 32
# Up to this much work, planning costs more than it saves.
_SMALL_WORK = 4e6

Rounding = Literal["nearest", "down", "up"]


class TableTooLarge(InputError):
    """The capacities have no common step that is coarse enough."""


@dataclass(frozen=True)
class Fleet:
    """Independent units: unit `u` has the states `start[u]:start[u + 1]`, its top state first."""

    start: Ints
    capacity_mw: Floats  # by state
    probability: Floats  # by state
    mttr_h: Floats  # by unit; each outage state is entered from the top state, and repaired to it

    @classmethod
    def of(cls, states: CapacityStates, components: Ints, size_mw: Floats) -> Self:
        """The fleet of some components. `size_mw` is the capacity that each one's states are fractions of."""
        start, entry = gather(states.start, components)
        capacity_mw = np.repeat(size_mw, np.diff(start)) * states.fraction[entry]
        return cls(start, capacity_mw, states.probability[entry], states.mttr_h[components])

    @cached_property
    def unit(self) -> Ints:
        """The unit that each state belongs to."""
        return owners(self.start)

    def rounded(self, step_mw: float, way: Rounding = "nearest") -> Self:
        """The same states in the same order, each with its capacity on a multiple of the step."""
        steps = np.round(self.capacity_mw / step_mw, 9)  # or 0.3 / 0.1 would round down to 2
        rounding: dict[str, Callable[[Floats], Floats]] = {"nearest": np.rint, "down": np.floor, "up": np.ceil}
        return replace(self, capacity_mw=rounding[way](steps) * step_mw)

    @property
    def has_repair_times(self) -> bool:
        """Whether every unit whose capacity varies has a repair time."""
        varies = self.capacity_mw != self.capacity_mw[self.start[self.unit]]
        return bool((self.mttr_h[self.unit[varies]] > 0).all())

    @property
    def net_repairs_per_h(self) -> Floats:
        """By state: how often it is left by a repair, less how often it is entered by one."""
        repairs = np.nan_to_num(self.probability / self.mttr_h[self.unit])
        repairs[self.start[:-1]] = 0.0
        repairs[self.start[:-1]] = -np.bincount(self.unit, repairs, len(self.mttr_h))
        return repairs


def fleet_of(case: Case, generators: Ints | None = None, scale: Floats | None = None) -> Fleet:
    """Some generators of a case, or all. `scale` has a factor for every generator of the case, chosen or not.

    With all of them, the fleet's states are numbered as in `case.states`.
    """
    chosen = np.arange(len(case.generators.name)) if generators is None else np.asarray(generators, np.int64)
    size_mw = case.generators.capacity_mw[chosen] * (1.0 if scale is None else scale[chosen])
    return Fleet.of(case.states, chosen, size_mw)


@dataclass(frozen=True)
class CapacityTable:
    """Every level that the available capacity can take, rising, with its probability."""

    capacity_mw: Floats
    probability: Floats
    net_repairs_per_h: Floats | None = None  # as for a Fleet; its running sum is the frequency of a cumulative state

    @cached_property
    def cumulative(self) -> Floats:
        """Entry `k` is the probability of the lowest `k` levels, so there is one more entry than there are levels."""
        return _running_sum(self.probability).clip(max=1.0)

    @cached_property
    def cumulative_frequency_per_h(self) -> Floats:
        """Entry `k` is how often the capacity falls into the lowest `k` levels (equation 2.3.7); NaN if unknown."""
        if self.net_repairs_per_h is None:
            return np.full(len(self.cumulative), np.nan)
        # The terms sum to 0, so each tail is summed from its own end, where nothing large has to cancel.
        from_below, from_above = _running_sum(self.net_repairs_per_h), _running_sum(-self.net_repairs_per_h[::-1])[::-1]
        return np.where(self.cumulative < 0.5, from_below, from_above).clip(min=0.0)

    @cached_property
    def _at_last_level_below(self) -> tuple[Floats, Floats]:
        """Entry `k`: the highest of the lowest `k` levels, and the mean shortfall of a load of that size."""
        level_mw = np.concatenate([self.capacity_mw[:1], self.capacity_mw])
        return level_mw, _running_sum(self.cumulative[:-1] * np.diff(level_mw))

    @cached_property
    def _grid_index(self) -> tuple[float, Ints] | None:
        """The step of a grid that the levels mostly fill, and how many lie below each of its points; else None."""
        above_mw = self.capacity_mw - self.capacity_mw[0]
        steps = round(above_mw[-1] / np.diff(above_mw).min(initial=np.inf))
        if not 0 < steps < 8 * len(above_mw):
            return None
        point = above_mw * (steps / above_mw[-1])
        if np.abs(point - np.rint(point)).max() * above_mw[-1] / steps > 1e-9:
            return None
        return above_mw[-1] / steps, starts(np.bincount(np.rint(point).astype(np.int64)))

    def levels_below(self, mw: ArrayLike) -> Ints:
        """How many levels lie below each figure. On a grid, division is several times faster than a search."""
        if self._grid_index is None:
            return np.searchsorted(self.capacity_mw, mw)
        step_mw, below = self._grid_index
        point = np.ceil(np.subtract(mw, self.capacity_mw[0]) * (1 / step_mw))
        return below[np.clip(point, 0, len(below) - 1).astype(np.int64)]

    def levels_short_of(self, load_mw: ArrayLike) -> Ints:
        """How many levels fall short of each load by more than LOSS_MW."""
        return self.levels_below(np.subtract(load_mw, LOSS_MW))

    def loss_probability(self, load_mw: ArrayLike) -> Floats:
        """P(load − capacity > LOSS_MW), for loads of any shape."""
        return self.cumulative[self.levels_short_of(load_mw)]

    def shortfall_mw(self, load_mw: ArrayLike) -> Floats:
        """E[max(load − capacity, 0)], for loads of any shape."""
        below, (level_mw, shortfall_mw) = self.levels_below(load_mw), self._at_last_level_below
        return shortfall_mw[below] + self.cumulative[below] * np.abs(np.asarray(load_mw, np.float64) - level_mw[below])


def _running_sum(terms: Floats) -> Floats:
    total = np.zeros(len(terms) + 1)
    np.cumsum(terms, out=total[1:])
    return total


def capacity_table(fleet: Fleet, *, frequency: bool = False, most_work: float = MOST_WORK) -> CapacityTable:
    """Convolve a fleet exactly. Raises TableTooLarge, and soon, if that needs more than `most_work` multiplications.

    With `frequency`, the table has frequencies if the fleet has repair times.
    """
    grid = _Grid.of(fleet)
    frequency = frequency and fleet.has_repair_times
    # Row 0 is the probability, and row 1, if any, the net repairs.
    weights = np.stack([fleet.probability, fleet.net_repairs_per_h] if frequency else [fleet.probability])
    level, mass = np.zeros(1, np.int64), np.eye(len(weights), 1)
    # Few units, or a few odd ones, reach few of the grid's points: list those until the grid fills up.
    done = 0
    while done < len(grid.states) and not grid.is_small and len(level) * _LIST_COST < grid.width[done:].mean():
        states = grid.states[done]
        listed = len(level) * (states.stop - states.start)
        if listed * _LIST_COST * (len(grid.states) - done) > most_work or listed > MOST_LEVELS / 4:
            raise _too_large(fleet, grid, most_work)
        level, mass = _add_to_list(level, mass, grid.offset[states], weights[:, states])
        kept = slice(*np.searchsorted(level, [grid.low[done], grid.high[done] + 1]))
        level, mass, done = level[kept], mass[:, kept], done + 1
    if done < len(grid.states):
        if not grid.fits(most_work, done):
            raise _too_large(fleet, grid, most_work)
        level, mass = _finish_on_grid(grid, done, level, mass, weights)
    return CapacityTable(grid.floor_mw + level * grid.ticks / TICKS_PER_MW, mass[0], mass[1] if frequency else None)


def affordable_step_mw(fleet: Fleet, most_work: float = 2e8, most_levels: float = MOST_LEVELS) -> float:
    """A step that keeps the table within the limits: the fleet's own, or else the finest of 0.001, 0.002, 0.005..."""
    grid = _Grid.of(fleet)
    step_mw = grid.ticks / TICKS_PER_MW
    # Work goes as one over the step, unless rounding happens to find a coarser common step.
    needed_mw = step_mw * max((grid.width - 1) @ grid.sizes / most_work, (grid.width.max(initial=1) - 1) / most_levels)
    if needed_mw <= step_mw:
        return step_mw
    steps = (digit * 10.0**power for power in count(-3) for digit in (1, 2, 5))
    return next(round(step, 3) for step in steps if step >= needed_mw)


def rounding_step_mw(fleet: Fleet, most_work: float = 2e8, most_levels: float = MOST_LEVELS) -> float | None:
    """The step that the fleet must be rounded to for the limits; None if its exact table is within them."""
    step_mw = affordable_step_mw(fleet, most_work, most_levels)
    return step_mw if step_mw > _Grid.of(fleet).ticks / TICKS_PER_MW else None


@dataclass(frozen=True)
class _Grid:
    """A fleet in whole steps above its least capacity, with the units whose capacity varies in the order of adding."""

    ticks: int  # in a step
    floor_mw: float
    offset: Ints  # by state: steps above its unit's lowest state
    states: list[slice]  # of each unit
    sizes: Ints  # how many states each has
    low: Ints  # the first and last step that matter once each has been added
    high: Ints

    @classmethod
    def of(cls, fleet: Fleet) -> Self:
        first = fleet.start[:-1]
        if (total_mw := fleet.capacity_mw[first].sum()) > _MOST_MW:
            cause = f"capacities add up to {total_mw:.3g} MW, and a capacity table holds {_MOST_MW:g} MW at most"
            raise InputError([Fault(f"{cause}; give an unlimited source the size of the whole load")])
        least_mw = np.minimum.reduceat(fleet.capacity_mw, first)
        offset = np.rint((fleet.capacity_mw - least_mw[fleet.unit]) * TICKS_PER_MW).astype(np.int64)
        ticks = int(np.gcd.reduce(offset)) or TICKS_PER_MW
        offset //= ticks
        span = np.maximum.reduceat(offset, first)
        # Small units first, so that the table stays narrow for as long as it can.
        order = np.argsort(span, kind="stable")[np.count_nonzero(span == 0) :]
        every = [slice(*ends) for ends in pairwise(fleet.start.tolist())]
        states, sizes, high = [every[u] for u in order], np.diff(fleet.start)[order], np.cumsum(span[order])
        grid = cls(ticks, float(least_mw.sum()), offset, states, sizes, np.zeros_like(high), high)
        if grid.is_small:
            return grid
        low = high - _chernoff_bound(fleet, span[fleet.unit] - offset, order)
        return replace(grid, low=low, high=_chernoff_bound(fleet, offset, order))

    @cached_property
    def width(self) -> Floats:
        return self.high - self.low + 1.0

    @cached_property
    def is_small(self) -> bool:
        return bool((self.high + 1.0) @ self.sizes <= _SMALL_WORK)

    def fits(self, most_work: float, done: int) -> bool:
        return bool(self.width[done:] @ self.sizes[done:] <= most_work and self.width.max() <= MOST_LEVELS)


def _chernoff_bound(fleet: Fleet, steps: Ints, order: Ints) -> Ints:
    """The value that each running sum of `steps` over the units exceeds with at most a NEGLIGIBLE probability."""
    first = fleet.start[:-1]
    most = np.maximum.reduceat(steps, first)
    total = np.cumsum(most[order])
    tilt = np.geomspace(1 / total[-1], 30 / most[order[0]], 48)[:, None]
    moment = np.add.reduceat(fleet.probability * np.exp(tilt * (steps - most[fleet.unit])), first, axis=1)
    spare = ((np.cumsum(np.log(moment[:, order]), axis=1) - np.log(NEGLIGIBLE)) / tilt).min(axis=0)
    return total + np.ceil(spare).clip(max=0).astype(np.int64)


def _add_to_list(level: Ints, mass: Floats, offset: Ints, weights: Floats) -> tuple[Ints, Floats]:
    reached = (offset[:, None] + level).ravel()
    terms = weights[0, :, None] * mass[:, None, :]
    terms[1:] += weights[1:, :, None] * mass[0]
    order = np.argsort(reached, kind="stable")
    first = np.flatnonzero(np.diff(reached[order], prepend=-1))
    return reached[order[first]], np.add.reduceat(terms.reshape(len(mass), -1)[:, order], first, axis=1)


def _finish_on_grid(grid: _Grid, done: int, level: Ints, listed: Floats, weights: Floats) -> tuple[Ints, Floats]:
    """Add the remaining units. Net repairs follow the product rule, since one unit changes at a time."""
    origin, frequency = int(level[0]), len(weights) > 1
    mass = np.zeros((len(weights), level[-1] - origin + 1))
    mass[:, level - origin] = listed
    offset, probability, repairs = grid.offset.tolist(), weights[0].tolist(), weights[-1].tolist()
    for states, low, high in zip(grid.states[done:], grid.low[done:].tolist(), grid.high[done:].tolist(), strict=True):
        width = mass.shape[1]
        grown = np.zeros((len(mass), width + max(offset[states])))
        for state in range(states.start, states.stop):
            shifted = grown[:, offset[state] : offset[state] + width]
            if state == states.start:
                np.multiply(mass, probability[state], out=shifted)
            else:
                shifted += probability[state] * mass
            if frequency:
                shifted[1] += repairs[state] * mass[0]
        mass, origin = grown[:, max(low - origin, 0) : high - origin + 1], max(low, origin)
    reached = np.flatnonzero(mass[0])
    return origin + reached, mass[:, reached]


def _too_large(fleet: Fleet, grid: _Grid, most_work: float) -> TableTooLarge:
    cause = (
        f"an exact capacity table of {len(grid.states):,} units, whose sizes have a common step of only "
        f"{grid.ticks / TICKS_PER_MW:.3g} MW, is too large; round their capacities to a step of "
        f"{affordable_step_mw(fleet, most_work / 2, MOST_LEVELS / 2):g} MW or more"
    )
    return TableTooLarge([Fault(cause)])
