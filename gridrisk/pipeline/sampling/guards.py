"""Tilts that are never fitted, and so keep looking for causes that the pilot has not seen.

Fitted tilts all move to the first cause that turns up, though a far likelier one may lie elsewhere. Guards go in
several directions, and to several depths in each, since no margin says how deep a shortfall lies.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from gridrisk.pipeline.arrays import Bools, Floats, Ints, ratio, starts
from gridrisk.pipeline.case.model import CapacityStates
from gridrisk.pipeline.networks.sweep import Runs
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.sampling.draw import draw_from_each
from gridrisk.pipeline.sampling.states import States

# A guard draws states about e^depth times rarer than the usual ones: that is its divergence from the true distribution.
_DEPTHS = np.array([4.0, 9.0, 18.0])
# With more, each guard would get too few draws to see anything.
_MOST_PLACES = 10
# More are as good as never all out, and a large grid with dozens of them out takes very long to solve.
_MOST_TIES = 6
_STEEPEST = 30


class Guards:
    def __init__(self, problem: Problem, runs: Runs, stressed: Floats, outage_mw: Floats) -> None:
        """Half of the guards' runs are drawn at the probabilities `stressed`, and half at the true ones."""
        states, self._run_probability = problem.case.states, (runs.probability + stressed) / 2
        self._run_gain = self._run_probability / runs.probability
        tilt = np.vstack(list(_tilts(problem, outage_mw)))
        probability, self._constant = _tilted(states, tilt)
        start, fraction = starts(np.tile(np.diff(states.start), len(tilt))), np.tile(states.fraction, len(tilt))
        self._stacked = CapacityStates(start, fraction, probability.ravel(), np.tile(states.mttr_h, len(tilt)))
        self._tilt = np.ascontiguousarray(tilt.T)

    def __len__(self) -> int:
        return len(self._constant)

    def draw(self, rng: np.random.Generator, counts: Ints) -> States:
        """Draw `counts[i]` states from guard `i`."""
        return draw_from_each(rng, counts, self._stacked, self._run_probability)

    def density(self, held: sparse.csr_array, run: Ints) -> Floats:
        """States × guards: how many times likelier each makes the state and its run."""
        return np.exp((held @ self._tilt - self._constant).clip(-600, 300)) * self._run_gain[run, None]


def _tilts(problem: Problem, outage_mw: Floats) -> Iterator[Floats]:
    """Guards × capacity states: towards rare outages; and in the system and each place, MW lost and many outages."""
    case, states = problem.case, problem.case.states
    of, likelihood = states.component, np.log(states.probability.clip(min=1e-300))
    matters = np.r_[outage_mw > 0, problem.live_branches]
    lost = (states.top_fraction[of] - states.fraction) * matters[of]
    lost_mw = lost * np.r_[outage_mw, np.zeros(len(case.branches.name))][of]
    outages = ratio(lost, lost[states.start[1:] - 1][of])
    rarity = (likelihood[states.start[of]] - likelihood).clip(min=0) * matters[of]

    def by_mw(part: Bools) -> Floats:
        return _ladder(states, _STEEPEST * ratio(lost_mw * part, (lost_mw * part).max(initial=0)))

    yield from (_ladder(states, rarity), by_mw(matters[of]), _ladder(states, _STEEPEST * outages))
    for place in _places(problem):
        yield from (low := by_mw(place[of]), _ladder(states, _STEEPEST * outages * place[of]))
        # The place cut off, with each tie three times likelier out than in: that alone, and with MW lost as well.
        is_tie_out = place[of] & (of >= len(case.generators.name)) & (outages == 1)
        if 0 < is_tie_out.sum() <= _MOST_TIES:
            yield (rarity + np.log(3)) * is_tie_out + np.vstack([np.zeros(len(of)), low[:2]])


def _places(problem: Problem) -> list[Bools]:
    """By component: the units and ties of each bus if those are few, else of each area if those are."""
    case = problem.case
    place = np.arange(len(case.buses.name)) if len(case.buses.name) <= _MOST_PLACES else case.buses.area
    unit, start, end = place[case.generators.bus], place[case.branches.from_bus], place[case.branches.to_bus]
    count = int(place.max()) + 1
    return [np.r_[unit == p, (start == p) != (end == p)] for p in range(count if 1 < count <= _MOST_PLACES else 0)]


def _tilted(states: CapacityStates, tilt: Floats) -> tuple[Floats, Floats]:
    """Tilts × capacity states: the probabilities times exp(tilt), normalised. And the logarithm of what normalises."""
    mass = states.probability * np.exp(tilt)
    total = np.add.reduceat(mass, states.start[:-1], axis=1)
    return mass / total[:, states.component], np.log(total).sum(axis=1)


def _ladder(states: CapacityStates, furthest: Floats) -> Floats:
    """A tilt for each depth on the way to `furthest`; where that is not so deep, one a little short of it."""
    if not furthest.any():
        return np.zeros((0, len(furthest)))
    part = np.r_[0, np.geomspace(1e-3, 1, 23)]
    probability, constant = _tilted(states, np.outer(part, furthest))
    depth = np.maximum.accumulate(part * (probability @ furthest) - constant)
    return np.outer(np.interp(np.unique(_DEPTHS.clip(max=0.85 * depth[-1])), depth, part), furthest)
