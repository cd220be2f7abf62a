"""One outage state over many load levels, from a few solves.

Where all loads follow one shape, a state's curtailment is piecewise linear in the load, and its cost is convex. So
bisection stops wherever three solves lie on a line, and everything between them follows by interpolation.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridrisk.pipeline.arrays import Bools, Floats, Ints, owners
from gridrisk.pipeline.case.levels import Levels
from gridrisk.pipeline.networks import Network, Outages

_STRAIGHT_MW = 1e-6


@dataclass(frozen=True)
class Runs:
    """Run `r` is the levels `start[r]:start[r + 1]`, which one sweep covers."""

    start: Ints
    probability: Floats

    def __len__(self) -> int:
        return len(self.probability)

    @property
    def cost(self) -> float:
        """Of a state over one run, in certificates, roughly."""
        return 1.0 if len(self) == self.start[-1] else 16.0


def runs_of(levels: Levels, sweep: bool = True) -> Runs:
    """Each regime is one run where the load's shape allows; else each level is its own."""
    first = np.flatnonzero(np.diff(levels.regime, prepend=-1)) if sweep and levels.one_shape else np.arange(len(levels))
    return Runs(np.r_[first, len(levels)], np.add.reduceat(levels.probability, first))


@dataclass(frozen=True)
class Knots:
    """The curtailment of those states that have any: linear between one state's knots, which rise in level."""

    state: Ints  # which of the batch's states they are, rising
    start: Ints  # of each one's knots
    level: Ints
    shed_mw: sparse.csr_array  # knots × buses
    tiers: dict[str, int]


def sweep(network: Network, outages: Outages, runs: Runs, run: Ints) -> Knots:
    """State `i` over all the levels of run `run[i]`."""
    tiers: Counter[str] = Counter()
    found: list[tuple[Ints, Ints, sparse.csr_array]] = []

    def solve(state: Ints, level: Ints) -> sparse.csr_array:
        curtailment = network.curtail(outages, level, state)
        tiers.update(curtailment.tiers)
        found.append((state, level, curtailment.shed_mw))
        return curtailment.shed_mw

    state, high = np.arange(len(run)), runs.start[1:][run] - 1
    at_high = solve(state, high)
    if len(runs) < len(network.levels):
        state = np.flatnonzero((runs.start[run] < high) & (_sheds(at_high) | (not network.model.scales_down)))
        low, high, at_high = runs.start[run[state]], high[state], at_high[state]
        at_low, bent, demand_mw = solve(state, low), np.ones(len(state), bool), network.levels.demand_mw
        while len(keep := np.flatnonzero(bent & (high - low > 1) & (_sheds(at_low) | _sheds(at_high)))):
            state, low, high, at_low, at_high = state[keep], low[keep], high[keep], at_low[keep], at_high[keep]
            middle = (low + high) // 2
            at_middle = solve(state, middle)
            part = (demand_mw[middle] - demand_mw[low]) / (demand_mw[high] - demand_mw[low])
            off = at_middle - _scaled(at_low, 1 - part) - _scaled(at_high, part)
            # A level very near an end says little of what lies between the ends.
            reach, row = 2 * np.minimum(part, 1 - part), owners(off.indptr)
            crooked = np.bincount(row, np.abs(off.data) > _STRAIGHT_MW * reach[row], len(state)) > 0
            bent = np.tile(crooked | (reach < 1e-3), 2)
            state, low, high = np.tile(state, 2), np.r_[low, middle], np.r_[middle, high]
            at_low, at_high = _stacked([at_low, at_middle]), _stacked([at_middle, at_high])
    return _knots(found, len(run), dict(tiers))


def _sheds(shed_mw: sparse.csr_array) -> Bools:
    return np.diff(shed_mw.indptr) > 0


def _scaled(matrix: sparse.csr_array, by_row: Floats) -> sparse.csr_array:
    return sparse.csr_array(
        (matrix.data * np.repeat(by_row, np.diff(matrix.indptr)), matrix.indices, matrix.indptr), matrix.shape
    )


def _stacked(matrices: list[sparse.csr_array]) -> sparse.csr_array:
    return sparse.vstack(matrices, format="csr")


def _knots(found: list[tuple[Ints, Ints, sparse.csr_array]], states: int, tiers: dict[str, int]) -> Knots:
    if len(found) == 1:
        _, level, shed_mw = found[0]
        state = np.flatnonzero(_sheds(shed_mw))
        start = np.r_[shed_mw.indptr[state], shed_mw.nnz]
        shed_mw = sparse.csr_array((shed_mw.data, shed_mw.indices, start), (len(state), shed_mw.shape[1]))
        return Knots(state, np.arange(len(state) + 1), level[state], shed_mw, tiers)
    state, level = (np.concatenate([part[i] for part in found]) for i in (0, 1))
    shed_mw = _stacked([part[2] for part in found])
    kept = np.flatnonzero(np.bincount(state, _sheds(shed_mw), states)[state])
    kept = kept[np.lexsort((level[kept], state[kept]))]
    which, first = np.unique(state[kept], return_index=True)
    return Knots(which, np.r_[first, len(kept)], level[kept], shed_mw[kept], tiers)
