"""States drawn from a subset (section V).

Loss of load may be as rare in an unclassified subset as in the whole space, so such a subset is sampled by importance.
A state is drawn with its true probability times a *bias*: the sum over the listed cuts of exp(tilt × deficit),
plus a little for all states alike. The bias is at least 1 wherever a listed cut falls short, so such a sample
weighs no more than a plain one, and its mean is close to the risk, so hours and subsets with little risk cost little.
"""

import math
from typing import NamedTuple

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints
from gridrisk.pipeline.jit import inner
from .arcs import Arcs, chance, quantile
from .cuts import Cuts, Tilts
from .subsets import Subset

_NEGLIGIBLE = 1e-6  # of the likeliest cut's bound
# The bias that all states have, for the cuts that are not listed: parts of the subset's and of the point's mean.
_UNIFORM_OF_SUBSET, _UNIFORM_OF_POINT = 0.15, 0.01
# Entries of CutProposal.now
POINT, ACTIVE = 0, 1
# Entries of CutProposal.bias
_OF_POINT, _UNIFORM, MEAN = 0, 1, 2


class CutProposal(NamedTuple):
    """The importance distribution in one subset. The first `now[ACTIVE]` entries are the cuts that matter there."""

    cuts: Cuts
    tilts: Tilts
    now: Ints
    bias: Floats
    cut: Ints
    tilt: Ints
    net_mw: Floats
    bound: Floats  # the mean of its term over all states
    part: Floats  # and over the subset


def new_proposal(cuts: Cuts, tilts: Tilts) -> CutProposal:
    count = len(cuts.least_mw)
    cut, tilt = np.zeros(count, np.int64), np.zeros(count, np.int64)
    return CutProposal(cuts, tilts, np.array([-1, 0]), np.zeros(3), cut, tilt, *np.zeros((3, count)))


@inner
def _arc_and_way(areas: int, feed: int) -> tuple[int, int]:
    return (feed, 0) if feed < areas else (areas + ((feed - areas) >> 1), (feed - areas) & 1)


@inner
def fit_to_point(proposal: CutProposal, point: int, net_mw: Floats) -> None:
    """Give each cut the tilt of its least bound, and drop those that cannot fall short or hardly ever do."""
    cuts, per_mw = proposal.cuts, proposal.tilts.per_mw
    highest = -np.inf
    for cut in range(len(proposal.cut)):
        total_mw, least, best = 0.0, np.inf, 0
        for entry in range(cuts.start[cut], cuts.start[cut + 1]):
            if cuts.feed[entry] >= len(net_mw):
                break
            total_mw += net_mw[cuts.feed[entry]]
        for tilt in range(len(per_mw)):
            log_bound = cuts.log_moment[cut, tilt] + per_mw[tilt] * total_mw
            if log_bound >= least:
                break
            least, best = log_bound, tilt
        proposal.tilt[cut], proposal.net_mw[cut] = best, total_mw
        proposal.bound[cut] = least if total_mw > cuts.least_mw[cut] else -np.inf
        highest = max(highest, proposal.bound[cut])
    active, total = 0, 1e-100
    for cut in range(len(proposal.cut)):
        if proposal.bound[cut] > min(highest, 0.0) + math.log(_NEGLIGIBLE):
            proposal.cut[active], proposal.tilt[active] = cut, proposal.tilt[cut]
            proposal.net_mw[active] = proposal.net_mw[cut]
            proposal.bound[active] = math.exp(min(proposal.bound[cut], 600.0))
            total += proposal.bound[active]
            active += 1
    proposal.now[POINT], proposal.now[ACTIVE], proposal.bias[_OF_POINT] = point, active, total


@inner
def fit_to_subset(arcs: Arcs, subset: Subset, proposal: CutProposal) -> float:
    """Weight the cuts for a subset, and return its mean bias; exactly 1 where crude sampling is as good."""
    cuts, upto, total = proposal.cuts, proposal.tilts.upto, 0.0
    for arc in range(len(subset.low)):
        whole = subset.low[arc] == arcs.lowest[arc] and subset.high[arc] == arcs.highest[arc]
        subset.below[arc] = 0.0 if whole else 1.0 / chance(arcs, subset.low[arc], subset.high[arc])
    for active in range(proposal.now[ACTIVE]):
        cut, tilt, part = proposal.cut[active], proposal.tilt[active], proposal.bound[active]
        for entry in range(cuts.start[cut], cuts.start[cut + 1]):
            arc, way = _arc_and_way(arcs.areas, cuts.feed[entry])
            if subset.below[arc] > 0.0:
                shift = way * proposal.tilts.reverse
                tilted = upto[tilt, shift + subset.high[arc]] - upto[tilt, shift + subset.low[arc] - 1]
                part *= tilted * subset.below[arc]
        proposal.part[active] = part
        total += part
    proposal.bias[_UNIFORM] = _UNIFORM_OF_SUBSET * total + _UNIFORM_OF_POINT * min(proposal.bias[_OF_POINT], 10.0)
    mean = total + proposal.bias[_UNIFORM]
    proposal.bias[MEAN] = mean if mean < 1.0 else 1.0
    return proposal.bias[MEAN]


@inner
def draw(arcs: Arcs, subset: Subset, proposal: CutProposal, random: np.random.Generator, level: Ints) -> None:
    for arc in range(len(level)):
        low, high = subset.low[arc], subset.high[arc]
        level[arc] = low if low == high else quantile(arcs.upto, low, high, random.random())
    left = random.random() * proposal.bias[MEAN]
    for active in range(proposal.now[ACTIVE] if proposal.bias[MEAN] < 1.0 else 0):
        left -= proposal.part[active]
        if left < 0.0:
            cut, upto = proposal.cut[active], proposal.tilts.upto[proposal.tilt[active]]
            for entry in range(proposal.cuts.start[cut], proposal.cuts.start[cut + 1]):
                arc, way = _arc_and_way(arcs.areas, proposal.cuts.feed[entry])
                shift = way * proposal.tilts.reverse
                level[arc] = quantile(upto, shift + subset.low[arc], shift + subset.high[arc], random.random()) - shift
            break


@inner
def weight_of(arcs: Arcs, proposal: CutProposal, level: Ints) -> float:
    """A state's importance weight: one over its bias."""
    if proposal.bias[MEAN] == 1.0:
        return 1.0
    bias = proposal.bias[_UNIFORM]
    for active in range(proposal.now[ACTIVE]):
        cut, deficit_mw = proposal.cut[active], proposal.net_mw[active]
        for entry in range(proposal.cuts.start[cut], proposal.cuts.start[cut + 1]):
            arc, way = _arc_and_way(arcs.areas, proposal.cuts.feed[entry])
            deficit_mw -= arcs.mw[way, level[arc]]
        bias += math.exp(proposal.tilts.per_mw[proposal.tilt[active]] * deficit_mw)
    return 1.0 / bias
