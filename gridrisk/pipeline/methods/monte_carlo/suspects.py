"""Small sets of components whose joint outage may cause a shortfall, however rare it is."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import sparse

from gridrisk.pipeline.arrays import Floats, Ints, Records, starts
from gridrisk.pipeline.case.model import CapacityStates
from gridrisk.pipeline.networks.grid import build_grid, build_topology
from gridrisk.pipeline.problem import Problem

_ALL_PAIRS_UP_TO = 60
_LARGEST_FAMILY = 12
_MOST_AREA_PAIRS = 40_000


@dataclass(frozen=True)
class Suspects:
    """Sets of capacity states: every outage alone, pairs of branch outages, and pairs with a many-state generator."""

    members: sparse.csr_array  # sets × capacity states
    prior: Floats  # how often to force each, before anything is known
    likelihood: Floats  # the logarithm of the probability that all of a set holds


def find_suspects(problem: Problem) -> Suspects:
    states, generators = problem.case.states, len(problem.case.generators.name)
    live = generators + np.flatnonzero(problem.live_branches)
    outage = np.flatnonzero(np.diff(states.component, prepend=-1) == 0)
    of_unit, of_branch = outage[states.component[outage] < generators], outage[np.isin(states.component[outage], live)]
    deepest = states.start[1:][live[_pairs(problem, states.outage_probability[live] > 0)]] - 1
    kinds = [of_unit[:, None], of_branch[:, None], deepest, _area_pairs(states, of_unit, of_branch)]
    prior = []
    for sets, share in zip(kinds, (0.15, 0.45, 0.4, 0.4), strict=True):
        # Half alike for all, so that the rarest are tried; half towards the likely.
        likely = np.sqrt(states.probability[sets]).prod(axis=1)
        prior.append(share * (1 / max(len(sets), 1) + likely / max(likely.sum(), 1e-300)))
    start = starts(np.repeat([sets.shape[1] for sets in kinds], [len(sets) for sets in kinds]))
    state, chance = np.concatenate([sets.ravel() for sets in kinds]), np.concatenate(prior)
    members = sparse.csr_array((np.ones(len(state)), state, start), (len(chance), len(states.probability)))
    return Suspects(members, chance / chance.sum() if len(chance) else chance, members @ np.log(states.probability))


def _area_pairs(states: CapacityStates, of_unit: Ints, of_branch: Ints) -> Ints:
    """A many-state generator stands for a whole fleet, and no one tilt reaches each level at which it matters.

    So each of its levels is paired with every other outage; if those are too many, with the branches' alone, or none.
    """
    level = of_unit[np.diff(states.start)[states.component[of_unit]] > 3]
    others = (np.r_[of_unit, of_branch], of_branch, of_branch[:0])
    partner = next(other for other in others if len(level) * len(other) <= _MOST_AREA_PAIRS)
    pairs = np.unique(np.sort(np.stack(np.meshgrid(level, partner), axis=-1).reshape(-1, 2), axis=1), axis=0)
    return pairs[states.component[pairs[:, 0]] != states.component[pairs[:, 1]]]


def _pairs(problem: Problem, fails: np.ndarray) -> Ints:
    """Of live branches. In a large grid: those that meet at a bus, and those that together split it."""
    failing = np.flatnonzero(fails).tolist()
    families: dict[int, list[int]] = {0: failing}
    if len(failing) > _ALL_PAIRS_UP_TO:
        grid, families = build_grid(problem), {}
        start, end = grid.branch["start"].tolist(), grid.branch["end"].tolist()
        topology = build_topology(problem, grid)
        loops = _loop_labels(topology.twig, topology.chord.tolist(), start, end)
        for k in failing:
            for key in (-1 - start[k], -1 - end[k], *([loops[k]] if loops[k] else [])):
                families.setdefault(key, []).append(k)
        # A large family would give too many pairs; it keeps those of its members that come near each other in order.
        families = dict(
            enumerate(
                f[at : at + _LARGEST_FAMILY] for f in families.values() for at in range(0, len(f), _LARGEST_FAMILY // 2)
            )
        )
    return np.array(
        sorted({pair for family in families.values() for pair in combinations(family, 2)}), np.int64
    ).reshape(-1, 2)


def _loop_labels(twigs: Records, chords: list[int], start: list[int], end: list[int]) -> list[int]:
    """Two branches split the grid if they lie on just the same loops, and then have the same label; a bridge has 0.

    Each chord's loop gets a random number, and a branch's label is the XOR of its loops' (Pritchard and Thurimella).
    """
    label, through = [0] * len(start), [0] * len(twigs)
    for k, number in zip(chords, np.random.default_rng(0).integers(1, 2**62, len(chords)).tolist(), strict=True):
        label[k] = number
        through[start[k]] ^= number
        through[end[k]] ^= number
    for k, bus, parent in twigs[["branch", "bus", "parent"]][::-1].tolist():
        if k >= 0:
            label[k] = through[bus]
            through[parent] ^= through[bus]
    return label
