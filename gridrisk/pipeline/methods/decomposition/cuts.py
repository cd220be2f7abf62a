"""The cuts that importance sampling favours, and the exponentially tilted distributions that it draws from.

Load is lost when some connected set of areas has more load than its generation and the ties into it can bring. Those
are the *feeds* of its cut: feed `k` is area `k`'s generation, and feed `areas + w` is way `w` of a tie. For any tilt,
the mean of exp(tilt × deficit) bounds the probability of a deficit (Chernoff), which ranks the cuts.
"""

from typing import NamedTuple

import numpy as np

from gridrisk.pipeline.arrays import Bools, Floats, Ints, starts
from .arcs import Arcs

TILTS = 16
MOST_CUTS = 256
_BEAM = 40  # sets of one size that are grown further
_KEPT_OF_EACH_SIZE = 2  # however unlikely, for the loads and epochs that the search did not see


class Tilts(NamedTuple):
    """One epoch's feeds, with each level's probability multiplied by exp(−tilt × MW) and scaled to sum to 1."""

    per_mw: Floats
    upto: Floats  # tilts × slots, laid out as Arcs.upto and followed by the ties' reverse ways
    reverse: int  # from a tie's level to the slot of its reverse way
    log_moment: Floats  # feeds × tilts: the logarithm of the mean of exp(−tilt × MW)
    least_mw: Floats  # by feed


class Cuts(NamedTuple):
    """Cut `c` has the feeds `feed[start[c]:start[c + 1]]`, rising."""

    start: Ints
    feed: Ints
    log_moment: Floats  # cuts × tilts
    least_mw: Floats


def tilts_for(arcs: Arcs) -> Tilts:
    slots, areas = len(arcs.upto), arcs.areas
    reverse = slots - 1 - int(arcs.highest[areas - 1])
    feeds = [(area, 0) for area in range(areas)] + [(areas + way // 2, way % 2) for way in range(len(arcs.head))]
    levels = [slice(arcs.lowest[arc], arcs.highest[arc] + 1) for arc, _ in feeds]
    mws = [arcs.mw[way, at] for (_, way), at in zip(feeds, levels, strict=True)]
    # From a tilt that hardly moves the whole system to one that sends the smallest feed to its bottom.
    span_mw = np.array([mw[-1] - mw[np.searchsorted(arcs.upto[at], 1e-7)] for mw, at in zip(mws, levels, strict=True)])
    widest_mw = span_mw[:areas].max() or span_mw.max() or 1.0
    span_mw = np.r_[widest_mw, span_mw[span_mw > 0].clip(widest_mw / 100, widest_mw)]
    per_mw = np.geomspace(2 / np.linalg.norm(span_mw), 20 / span_mw.min(), TILTS)
    upto, log_moment = np.zeros((TILTS, slots + reverse)), np.zeros((len(feeds), TILTS))
    for feed, ((_, way), at, mw) in enumerate(zip(feeds, levels, mws, strict=True)):
        probability = np.diff(arcs.upto[at], prepend=0.0)
        sums = np.cumsum(probability * np.exp(-per_mw[:, None] * (mw - mw[0])), axis=1)
        upto[:, at.start + way * reverse : at.stop + way * reverse] = sums / sums[:, -1:]
        log_moment[feed] = np.log(sums[:, -1]) - per_mw * mw[0]
    return Tilts(per_mw, upto, reverse, log_moment, np.array([mw[0] for mw in mws]))


def _feeds(arcs: Arcs, inside: Bools) -> Bools:
    """Which feeds each set has, as sets × feeds, from which areas it has."""
    return np.column_stack([inside, inside[:, arcs.head] & ~inside[:, arcs.head[np.arange(len(arcs.head)) ^ 1]]])


def cuts_around(arcs: Arcs, tilts: Tilts, inside: Bools) -> Cuts:
    feeds = _feeds(arcs, inside)
    feed = np.nonzero(feeds)[1].copy()
    return Cuts(starts(feeds.sum(axis=1)), feed, feeds @ tilts.log_moment, feeds @ tilts.least_mw)


def likely_sets(arcs: Arcs, tilts: Tilts, load_mw: Floats) -> Bools:
    """Sets × areas: the connected sets most likely to fall short of some loads, by a beam search over their size.

    Up to seven areas, that is every connected set.
    """
    areas = arcs.areas
    joined = np.zeros((areas, areas))
    joined[arcs.head, arcs.head[np.arange(len(arcs.head)) ^ 1]] = 1.0
    alone = np.eye(areas, dtype=bool)
    sets: list[Bools] = []
    ranks, level = [], alone
    while len(level):
        log_moment = _feeds(arcs, level) @ tilts.log_moment
        # One load stands for all: the bound rises with the set's load alone.
        log_bound = (log_moment + np.outer((level @ load_mw.T).max(axis=1), tilts.per_mw)).min(axis=1)
        best = np.argsort(-log_bound, kind="stable")[: _BEAM if sets else areas]
        sure = np.arange(len(best)) < (_KEPT_OF_EACH_SIZE if sets else areas)
        level = level[best]
        sets.append(level)
        ranks.append(np.where(sure, np.inf, log_bound[best]))
        row, area = np.nonzero((level @ joined > 0) & ~level)
        grown = np.packbits(level[row] | alone[area], axis=1)
        level = np.unpackbits(np.unique(grown, axis=0), axis=1, count=areas).astype(bool)
    rank = np.concatenate(ranks)
    return np.concatenate(sets)[np.argsort(-rank, kind="stable")[: MOST_CUTS + np.isinf(rank).sum()]]
