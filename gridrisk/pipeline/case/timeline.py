"""The steps that a year is simulated in, and the blocks of steps that can be proved safe together."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints, owners, starts
from gridrisk.pipeline.case.periods import Periods

BLOCK_STEPS = 24
LONGEST_STEP_H = 24.0
"""A longer period, such as the year at base load, is cut into steps of about an hour."""


@dataclass(frozen=True)
class Timeline:
    """The weather years lie end to end: year `y` has the steps `year_start[y]:year_start[y + 1]`."""

    period: Ints  # by step, as are the next three
    duration_h: Floats
    start_h: Floats  # since its year began
    day: Ints
    year_start: Ints

    def __len__(self) -> int:
        return len(self.period)

    @cached_property
    def year_block(self) -> Ints:
        """Each year's first block, and the number of all."""
        return starts(-(-np.diff(self.year_start) // BLOCK_STEPS))

    @cached_property
    def block_start(self) -> Ints:
        """Each block's first step."""
        year = owners(self.year_block)
        return self.year_start[year] + BLOCK_STEPS * (np.arange(len(year)) - self.year_block[year])

    def first_step(self) -> "Timeline":
        """The timeline of that step alone, for what is the same in all."""
        return Timeline(self.period[:1], self.duration_h[:1], self.start_h[:1], self.day[:1], np.array([0, 1]))

    @cached_property
    def is_even(self) -> bool:
        return bool((self.duration_h == self.duration_h[0]).all())

    def least(self, by_step: Floats) -> Floats:
        """In each block."""
        return np.minimum.reduceat(by_step, self.block_start)

    def most(self, by_step: Floats) -> Floats:
        return np.maximum.reduceat(by_step, self.block_start)


def steps_in(duration_h: Floats) -> Floats:
    """By period."""
    return np.where(duration_h > LONGEST_STEP_H, np.ceil(duration_h), 1)


def timeline_of(periods: Periods) -> Timeline:
    load = periods.load
    pieces = steps_in(load.duration_h).astype(np.int64)
    first = starts(pieces)
    period, year_start = owners(first), first[periods.years.start]
    duration_h = (load.duration_h / pieces)[period]
    start_h = np.concatenate([np.cumsum(part) - part for part in np.split(duration_h, year_start[1:-1])])
    days = np.floor(start_h / 24 + 1e-9).astype(np.int64)
    return Timeline(period, duration_h, start_h, load.day[period] + days - days[first[period]], year_start)
