"""A sample's figures: a guess from its shortfall with the stores idle, plus the changes that longer windows make.

The last window would reach back to the year's start, where the stores' levels are known, so the sum is exact. Each
change is simulated only with some probability, and divided by it, which leaves the sum without bias
(Rhee and Glynn 2015).
"""

import numpy as np
from scipy import sparse

from gridrisk.pipeline.arrays import Bools, Floats, Ints, owners
from gridrisk.pipeline.case.model import LOSS_MW
from gridrisk.pipeline.sampling.states import States
from gridrisk.pipeline.statistics.state_sums import SYSTEM
from .roulette import BOUNDED, GUESS, ONE_STEP, RECENT, STAGES, Roulette
from .simulator import Simulated, WindowSimulator

# The steps before the sampled one in the first window of a stage. Each further window has _GROWTH times as many.
_RECENT_STEPS, _BOUNDED_STEPS, _GROWTH = 6, 24, 4
# The part of the samples that go on to each longer window once full and empty stores have given the same figures.
_BEYOND_BOUNDS = 1 / 16
# The part of the pasts with a young outage: where the stores help, and where only the frequencies are left to find.
YOUNG_IF_HELPED, YOUNG_OTHERWISE = 0.25, 0.4
_SAME = 1e-4


class StagedSamples:
    """Takes the samples of one batch that shed load with the stores idle through the stages. Arrays are by sample."""

    def __init__(
        self,
        simulator: WindowSimulator,
        rng: np.random.Generator,
        states: States,
        weight: Floats,
        shed_mw: sparse.csr_array,
    ) -> None:
        """`shed_mw` is samples × buses, with the stores idle."""
        self._simulator, self._level, self._weight = simulator, states.run, weight
        self._shed_mw, self._idle_mw = shed_mw, shed_mw.sum(axis=1)
        self._doubtful_mw = np.zeros(len(states))  # of the guess, while it stands: what a store might save
        self._anchors = simulator.anchors(rng, states)
        self._step, self._first = self._anchors.anchor["step"], self._anchors.anchor["first"]
        self._day_start, self._start = simulator.day_start[self._step], self._step.copy()
        self._luck, self._chance = rng.random(len(states)), np.ones(len(states))
        self._latest = sparse.csr_array((len(states), simulator.sections.lole.stop))
        self._terms = [self._latest]
        self.score, self.at_stake, self.reached, self.change, self.work = np.zeros((5, len(states), len(STAGES)))

    def run(self, roulette: Roulette) -> sparse.csr_array:
        """Give the weighted estimates, as samples × columns."""
        stages = (GUESS, self._guess), (ONE_STEP, self._one_step), (RECENT, self._recent), (BOUNDED, self._bounded)
        rows = np.arange(len(self._step))
        for stage, simulate in stages if self._simulator.has_stores else stages[:BOUNDED]:
            self._stage = stage
            weight, open_mw = self._full_weight[rows], self._open_mw()[rows]
            self.at_stake[rows, stage] = weight * open_mw
            self.score[rows, stage] = score = roulette.score(stage, weight, open_mw)
            self._chance[rows] = np.minimum(self._chance[rows], roulette.chance(stage, score))
            rows = rows[self._luck[rows] < self._chance[rows]]
            self.reached[rows, stage] = 1 / self._chance[rows]
            simulate(rows)
        if self._simulator.has_stores:
            self._beyond_bounds(rows)
        return _without_rounding(sum(self._terms), sum(map(abs, self._terms)))

    @property
    def _full_weight(self) -> Floats:
        return self._weight * self._anchors.anchor["weight"]

    def _open_mw(self) -> Floats:
        """By how much each sample's shed could differ from that of its latest window: what the stores saved there."""
        return self._saved_mw() + self._doubtful_mw

    def _saved_mw(self) -> Floats:
        if self._simulator.defers:
            return self._idle_mw
        return (self._idle_mw - _sums(self._latest, slice(SYSTEM, SYSTEM + 1))).clip(min=0)

    def _simulate(self, rows: Ints, start: Ints, *, empty: bool = False) -> Simulated:
        found = self._simulator.run(self._anchors, self._level, rows, start, empty=empty)
        self.work[rows, self._stage] += found.work
        return found

    def _take(self, rows: Ints, start: Ints, figures: sparse.csr_array) -> None:
        """Add the change from each row's latest window to this one."""
        if not len(rows):
            return
        change = _without_rounding(figures - self._latest[rows], figures)
        self._latest.data[np.isin(owners(self._latest.indptr), rows)] = 0.0
        self._latest = self._latest + self._spread(rows, figures)
        self._start[rows], self._doubtful_mw[rows] = start, 0.0
        weight = self._full_weight[rows] / self._chance[rows]
        self._terms.append(self._spread(rows, change, weight))
        system = _sums(change, slice(SYSTEM, SYSTEM + 1))
        self.change[rows, self._stage] += weight * system / self.reached[rows, self._stage]

    def _spread(self, rows: Ints, matrix: sparse.csr_array, by_row: Floats | None = None) -> sparse.csr_array:
        """With its rows in their places among all the samples', and scaled."""
        start, counts = np.zeros(len(self._step) + 1, np.int64), np.diff(matrix.indptr)
        start[rows + 1] = counts
        values = matrix.data if by_row is None else matrix.data * np.repeat(by_row, counts)
        return sparse.csr_array((values, matrix.indices, np.cumsum(start)), self._latest.shape)

    def _back(self, rows: Ints, steps: Ints | int) -> Ints:
        return np.maximum(self._step[rows] - steps, self._first[rows])

    def _longer(self, rows: Ints) -> Ints:
        """The start of the next window. It covers the day so far, as LOLE needs."""
        steps = np.maximum(_GROWTH * (self._step[rows] - self._start[rows]), _BOUNDED_STEPS)
        return self._back(rows, np.maximum(steps, self._step[rows] - self._day_start[rows] + 1))

    def _guess(self, rows: Ints) -> None:
        """A bus that is cut off mostly stays so for longer than a store lasts. This stage takes every sample."""
        figures, beside_store_mw = self._simulator.guess(self._anchors, self._level, self._shed_mw)
        self._take_without_past(rows, figures)
        self._doubtful_mw = beside_store_mw

    def _one_step(self, rows: Ints) -> None:
        """Where the guess has all of the shed, full stores would make no better one."""
        rows = rows[self._saved_mw()[rows] > LOSS_MW]
        self._take_without_past(rows, self._simulate(rows, self._step[rows]).figures)

    def _take_without_past(self, rows: Ints, figures: sparse.csr_array) -> None:
        """Whatever loses load is taken to have lost it in the step before too."""
        step, sections = self._step[rows], self._simulator.sections
        row, column = owners(figures.indptr), figures.indices
        is_first = np.where(
            column < sections.lole.start, (step == self._first[rows])[row], (step == self._day_start[rows])[row]
        )
        figures.data *= (column < sections.lolf.start) | is_first
        figures.eliminate_zeros()
        self._take(rows, step, figures)

    def _recent(self, rows: Ints) -> None:
        """Go back to a step in which no store gives, or until the stores are spent; and as far as LOLE needs."""
        is_helped = self._open_mw()[rows] > LOSS_MW
        self._simulator.draw_ages(self._anchors, rows, np.where(is_helped, YOUNG_IF_HELPED, YOUNG_OTHERWISE))
        start = self._back(rows, np.where(is_helped, _RECENT_STEPS, 1))
        while len(rows):
            found = self._simulate(rows, start)
            self._take(rows, start, found.figures)
            is_busy = (found.window["starts_quiet"] == 0) & (self._open_mw()[rows] > LOSS_MW)
            is_new_day = _sums(found.figures, self._simulator.sections.lole) > 0
            earlier = np.where(is_busy, self._back(rows, _GROWTH * (self._step[rows] - start)), start)
            earlier = np.where(is_new_day, np.minimum(earlier, self._day_start[rows]), earlier)
            rows, start = rows[earlier < start], earlier[earlier < start]

    def _bounded(self, rows: Ints) -> None:
        """Go back until stores that start empty give the figures that full ones give."""
        rows = rows[self._start[rows] > self._first[rows]]
        start = np.where(self._open_mw()[rows] > LOSS_MW, self._longer(rows), self._start[rows])
        while len(rows):
            empty = self._simulate(rows, start, empty=True)
            at_first = np.flatnonzero(start == self._first[rows])
            self._take(rows[at_first], start[at_first], empty.figures[at_first])
            again = np.flatnonzero(~self._agree(rows, empty) & (start < self._start[rows]))
            self._take(rows[again], start[again], self._simulate(rows[again], start[again]).figures)
            self._start[rows] = start
            rows = rows[~self._agree(rows, empty) & (start > self._first[rows])]
            start = self._longer(rows)

    def _agree(self, rows: Ints, empty: Simulated) -> Bools:
        """A debt that is written off makes a loss that less debt would not, so it must have been paid back in time."""
        latest = self._latest[rows]
        differs = abs(empty.figures - latest) - _SAME * latest
        is_paid = empty.window["paid_back"] < np.minimum(self._day_start[rows], self._step[rows] - 1)
        is_same = np.bincount(owners(differs.indptr), differs.data > 0, len(rows)) == 0
        return is_same & (is_paid | (not self._simulator.defers))

    def _beyond_bounds(self, rows: Ints) -> None:
        """Under DC flow, or with deferred load, stores that are part full can do worse than full or empty ones."""
        while len(rows := rows[self._start[rows] > self._first[rows]]):
            self._chance[rows] *= _BEYOND_BOUNDS
            rows = rows[self._luck[rows] < self._chance[rows]]
            start = self._longer(rows)
            self._take(rows, start, self._simulate(rows, start).figures)


def _sums(matrix: sparse.csr_array, columns: slice) -> Floats:
    within = (columns.start <= matrix.indices) & (matrix.indices < columns.stop)
    return np.bincount(owners(matrix.indptr)[within], matrix.data[within], matrix.shape[0]).astype(np.float64)


def _without_rounding(matrix: sparse.csr_array, scale: sparse.csr_array) -> sparse.csr_array:
    """Without the entries that are only what rounding has left of a difference from `scale`."""
    return sparse.csr_array(matrix.multiply(abs(matrix) > 1e-9 * abs(scale)))
