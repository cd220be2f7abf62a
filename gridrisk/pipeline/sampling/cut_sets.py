"""Small sets of components whose joint outage may cause a shortfall, however rare it is."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import sparse

from gridrisk.pipeline.arrays import Floats, Ints, Records, starts
from gridrisk.pipeline.case.model import CapacityStates
from gridrisk.pipeline.networks import network_model
from gridrisk.pipeline.networks.grid import build_grid
from gridrisk.pipeline.networks.topology import build_topology
from gridrisk.pipeline.problem import Problem

_ALL_PAIRS_UP_TO = 60
_LARGEST_FAMILY = 12
_MOST_AREA_PAIRS = 40_000
_MOST_UNITS_IN_A_POCKET = 8


@dataclass(frozen=True)
class CutSets:
    """Sets of capacity states: each outage, pairs of branches or with a many-state generator, and a pocket's units."""

    members: sparse.csr_array  # sets × capacity states
    prior: Floats  # how often to force each, before anything is known
    likelihood: Floats  # the logarithm of the probability that all of a set holds


def find_cut_sets(problem: Problem, modes: Ints) -> CutSets:
    """`modes` are the generators that stand for common modes, which get more of the prior than the others."""
    states, generators = problem.case.states, len(problem.case.generators.name)
    live = generators + np.flatnonzero(problem.live_branches)
    outage = np.flatnonzero(np.diff(states.component, prepend=-1) == 0)
    of_unit, of_branch = outage[states.component[outage] < generators], outage[np.isin(states.component[outage], live)]
    deepest = states.start[1:][live[_pairs(problem, states.outage_probability[live] > 0)]] - 1
    is_mode = np.isin(states.component[of_unit], modes)
    kinds = [of_unit[~is_mode, None], of_branch[:, None], deepest, _area_pairs(states, of_unit, of_branch)]
    kinds.append(of_unit[is_mode, None])
    kinds += (pockets := _pocket_sets(problem))
    prior = []
    for sets, share in zip(kinds, (0.15, 0.45, 0.4, 0.4, 0.4, *(0.3 / len(pockets) for _ in pockets)), strict=True):
        # Half alike for all, so that the rarest are tried; half towards the likely.
        likely = np.sqrt(states.probability[sets]).prod(axis=1)
        prior.append(share * (1 / max(len(sets), 1) + likely / max(likely.sum(), 1e-300)))
    start = starts(np.repeat([sets.shape[1] for sets in kinds], [len(sets) for sets in kinds]))
    state, chance = np.concatenate([sets.ravel() for sets in kinds]), np.concatenate(prior)
    members = sparse.csr_array((np.ones(len(state)), state, start), (len(chance), len(states.probability)))
    return CutSets(members, chance / chance.sum() if len(chance) else chance, members @ np.log(states.probability))


def _pocket_sets(problem: Problem) -> list[Ints]:
    """By size: the least sets of a bus's units without which its branches cannot bring in enough for its peak.

    A tilt of the whole area goes for its large units, and would pass these over.
    """
    case, periods, found = problem.case, problem.periods, dict[int, set[tuple[int, ...]]]()
    if not network_model(problem).has_branches:
        return []
    states, branches, bus, live = case.states, case.branches, case.generators.bus, problem.live_branches
    into = np.r_[bus, branches.to_bus[live], branches.from_bus[live]]
    component = np.r_[np.arange(len(bus)), np.tile(len(bus) + np.flatnonzero(live), 2)]
    size_mw = np.r_[case.generators.capacity_mw, branches.rating_mw[live], branches.reverse_rating_mw[live]]
    deepest, failing = states.start[1:] - 1, np.flatnonzero(states.outage_probability[: len(bus)])
    for planned in (periods.calendar.factor.max(axis=0), periods.calendar.factor.min(axis=0)):
        factor = np.ones(len(deepest))
        factor[periods.calendar.component] = planned
        planned_mw = size_mw.clip(max=1e15) * factor[component]
        margin_mw = np.bincount(into, planned_mw * states.top_fraction[component], len(case.buses.name))
        margin_mw = margin_mw - periods.bus_peak_mw * periods.step_factor.max()
        loss_mw = planned_mw * (states.top_fraction - states.fraction[deepest])[component]
        for pocket in np.flatnonzero(np.bincount(bus[failing], loss_mw[failing], len(margin_mw)) > margin_mw):
            units = failing[bus[failing] == pocket].tolist()
            for size in range(2, len(units) + 1) if len(units) <= _MOST_UNITS_IN_A_POCKET else ():
                sets = np.array(list(combinations(units, size)))
                short_mw = loss_mw[sets].sum(axis=1) - margin_mw[pocket]
                for least in deepest[sets[(short_mw > 0) & (short_mw <= loss_mw[sets].min(axis=1))]].tolist():
                    found.setdefault(size, set()).add(tuple(least))
    return [np.array(sorted(found[size])) for size in sorted(found)]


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
        loops = _loop_labels(topology.forest, topology.chord.tolist(), start, end)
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


def _loop_labels(forest: Records, chords: list[int], start: list[int], end: list[int]) -> list[int]:
    """Two branches split the grid if they lie on just the same loops, and then have the same label; a bridge has 0.

    Each chord's loop gets a random number, and a branch's label is the XOR of its loops' (Pritchard and Thurimella).
    """
    label, through = [0] * len(start), [0] * len(forest)
    for k, number in zip(chords, np.random.default_rng(0).integers(1, 2**62, len(chords)).tolist(), strict=True):
        label[k] = number
        through[start[k]] ^= number
        through[end[k]] ^= number
    for k, bus, parent in forest[["branch", "bus", "parent"]][::-1].tolist():
        if k >= 0:
            label[k] = through[bus]
            through[parent] ^= through[bus]
    return label
