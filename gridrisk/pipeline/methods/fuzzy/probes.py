"""Tightened copies of a network, whose prices show which loads to lower in search of a worse corner.

A mixed corner adds to some flows what the high corner does not. Lower ratings imitate that without knowing the corner.
Probes only suggest where to look: every figure comes from the true network.
"""

from dataclasses import dataclass, replace

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints
from gridrisk.pipeline.networks import Network
from gridrisk.pipeline.networks.grid import build_grid, factorisation, modelled_branches
from gridrisk.pipeline.problem import Problem

_LEAST_PART = 0.05
_LOADS_AT_ONCE = 256


@dataclass(frozen=True)
class Probe:
    network: Network
    height: float  # how far up the cut its loads stand, from 0 to 1


def probes(problem: Problem, uncertain: Ints, width_mw: Floats) -> list[Probe]:
    """`width_mw` is that of each uncertain load's widest cut."""
    branches = problem.case.branches
    ratings_mw = np.stack([branches.rating_mw, branches.reverse_rating_mw])

    def probe(tighter_mw: Floats, height: float) -> Probe:
        # Without phase shifts, which might drive more round a loop than the lower ratings allow.
        tight = replace(branches, rating_mw=tighter_mw[0], reverse_rating_mw=tighter_mw[1], shift_deg=0 * branches.tap)
        return Probe(Network(replace(problem, case=replace(problem.case, branches=tight)), split=False), height)

    left_mw = np.maximum(ratings_mw - _swings_mw(problem, uncertain, width_mw), _LEAST_PART * ratings_mw)
    return [probe(0.97 * ratings_mw, 1.0), probe(0.85 * ratings_mw, 0.5), probe(left_mw, 1.0)]


def _swings_mw(problem: Problem, uncertain: Ints, width_mw: Floats) -> Floats:
    """Both ways × branches: the most that lowering loads adds to a flow, with nothing out and all units backing off."""
    grid, swings_mw = build_grid(problem), np.zeros((2, len(problem.case.branches.name)))
    if not len(grid.branch) or (load_flow := factorisation(grid)) is None:
        return swings_mw
    island, top_mw, live = grid.bus["island"], grid.bus["top_mw"], modelled_branches(problem)
    share = top_mw / np.bincount(island, top_mw).clip(min=1e-9)[island]
    for first in range(0, len(uncertain), _LOADS_AT_ONCE):
        bus = uncertain[first : first + _LOADS_AT_ONCE]
        injection = -share[:, None] * (island[:, None] == island[bus])
        injection[bus, np.arange(len(bus))] += 1
        rise = load_flow.flow_per_rad @ load_flow.lu.solve(injection)
        np.add.at(rise, grid.member["interface"], grid.member["weight"][:, None] * rise[grid.member["branch"]])
        swings_mw[:, live] += np.stack([rise, -rise]).clip(min=0) @ width_mw[first : first + _LOADS_AT_ONCE]
    return swings_mw
