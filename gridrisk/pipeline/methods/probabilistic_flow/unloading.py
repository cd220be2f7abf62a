"""The unloading of jointly overloaded lines (Preston, Grady and Baughman, steps 10 and 20 to 22).

Shedding for one line also relieves those in series or parallel with it, so their ratings are in effect raised. As in
the paper, lines are taken to be at their worst in the same states, and shedding that loads another line is ignored.
The paper raises a rating once, with a ratio of probabilities; here it is raised separately at each probability.
"""

from dataclasses import dataclass

import numpy as np

from gridrisk.pipeline.arrays import Floats
from .shedding import Shedding

# The edges of bands of probability, from the rarest states to all of them.
_BAND = np.r_[0.0, np.geomspace(1e-20, 1.0, 201)]


@dataclass(frozen=True)
class Constraint:
    """A line that takes load shedding in one direction, with its factors in that direction."""

    branch: int
    island: int
    source_factor: Floats
    load_factor: Floats
    shedding: Shedding


def remaining_parts(constraints: list[Constraint]) -> Floats:
    """Lines × load levels: the part of each line's own shedding that is still needed after that for costlier lines."""
    coupling = _coupling(constraints)
    edns = np.array([line.shedding.edns.sum(axis=1) for line in constraints])
    part = np.zeros_like(edns)
    for level in range(edns.shape[1]):
        order = np.argsort(-edns[:, level], kind="stable")[: np.count_nonzero(edns[:, level])]
        relieved_mw = np.zeros((len(constraints), len(_BAND) - 1))
        for line in order:
            overload_mw = _overload_by_band(constraints[line].shedding, level)
            relieved_mw[line] = (overload_mw - coupling[line] @ relieved_mw).clip(min=0)
            part[line, level] = relieved_mw[line].sum() / overload_mw.sum()
    return np.where(part > 1e-9, part, 0.0)


def _coupling(constraints: list[Constraint]) -> Floats:
    """Entry (k, j): the MW by which line k is relieved for each MW of relief that is given to line j."""
    factors = np.array([np.r_[line.source_factor, -line.load_factor] for line in constraints])
    actions = np.array([np.r_[line.shedding.source_part, line.shedding.load_part] for line in constraints])
    relief = factors @ actions.T
    return (relief / relief.diagonal()).clip(min=0)


def _overload_by_band(shedding: Shedding, level: int) -> Floats:
    """The expected overload that falls in each band, the states being ranked by their overload."""
    probability, overload_mw = (
        np.r_[0.0, np.cumsum(by_bin[level])] for by_bin in (shedding.bin_probability, shedding.bin_overload_mw)
    )
    return np.diff(np.interp(_BAND, probability, overload_mw))
