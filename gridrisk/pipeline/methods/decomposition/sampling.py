"""States drawn from a subset (section V).

Loss of load may be as rare in an unclassified subset as in the whole space, so such a subset is sampled by importance.
A state is drawn with its true probability times an *emphasis*: the sum over the listed cuts of exp(tilt × deficit),
plus a little for all states alike. The emphasis is at least 1 wherever a listed cut falls short, so such a sample
weighs no more than a plain one, and its mean is close to the risk, so hours and subsets with little risk cost little.
"""

import math
from typing import NamedTuple

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints
from gridrisk.pipeline.jit import inner
from gridrisk.pipeline.methods.decomposition.arcs import Arcs, chance, quantile
from gridrisk.pipeline.methods.decomposition.cuts import Cuts, Tilts
from gridrisk.pipeline.methods.decomposition.subsets import Subset

_NEGLIGIBLE = 1e-6  # of the likeliest cut's bound
# The emphasis that all states have, for the cuts that are not listed: parts of the subset's and of the point's mean.
_EVEN_OF_SUBSET, _EVEN_OF_POINT = 0.15, 0.01
# Entries of Aim.now
POINT, ACTIVE = 0, 1
# Entries of Aim.emphasis
_OF_POINT, _EVEN, MEAN = 0, 1, 2


class Aim(NamedTuple):
    """The cuts that matter at one point, which are the first `now[ACTIVE]` entries, and their parts in one subset."""

    cuts: Cuts
    tilts: Tilts
    now: Ints
    emphasis: Floats
    cut: Ints
    tilt: Ints
    net_mw: Floats
    bound: Floats  # the mean of its term over all states
    part: Floats  # and over the subset


def new_aim(cuts: Cuts, tilts: Tilts) -> Aim:
    count = len(cuts.least_mw)
    cut, tilt = np.zeros(count, np.int64), np.zeros(count, np.int64)
    return Aim(cuts, tilts, np.array([-1, 0]), np.zeros(3), cut, tilt, *np.zeros((3, count)))


@inner
def _arc_and_way(areas: int, feed: int) -> tuple[int, int]:
    return (feed, 0) if feed < areas else (areas + ((feed - areas) >> 1), (feed - areas) & 1)


@inner
def aim_at_point(aim: Aim, point: int, net_mw: Floats) -> None:
    """Give each cut the tilt of its least bound, and drop those that cannot fall short or hardly ever do."""
    cuts, per_mw = aim.cuts, aim.tilts.per_mw
    highest = -np.inf
    for cut in range(len(aim.cut)):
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
        aim.tilt[cut], aim.net_mw[cut] = best, total_mw
        aim.bound[cut] = least if total_mw > cuts.least_mw[cut] else -np.inf
        highest = max(highest, aim.bound[cut])
    active, total = 0, 1e-100
    for cut in range(len(aim.cut)):
        if aim.bound[cut] > min(highest, 0.0) + math.log(_NEGLIGIBLE):
            aim.cut[active], aim.tilt[active], aim.net_mw[active] = cut, aim.tilt[cut], aim.net_mw[cut]
            aim.bound[active] = math.exp(min(aim.bound[cut], 600.0))
            total += aim.bound[active]
            active += 1
    aim.now[POINT], aim.now[ACTIVE], aim.emphasis[_OF_POINT] = point, active, total


@inner
def aim_at_subset(arcs: Arcs, subset: Subset, aim: Aim) -> float:
    """Gives the subset's mean emphasis. It is exactly 1 where plain sampling is as good."""
    cuts, upto, total = aim.cuts, aim.tilts.upto, 0.0
    for arc in range(len(subset.low)):
        whole = subset.low[arc] == arcs.lowest[arc] and subset.high[arc] == arcs.highest[arc]
        subset.below[arc] = 0.0 if whole else 1.0 / chance(arcs, subset.low[arc], subset.high[arc])
    for active in range(aim.now[ACTIVE]):
        cut, tilt, part = aim.cut[active], aim.tilt[active], aim.bound[active]
        for entry in range(cuts.start[cut], cuts.start[cut + 1]):
            arc, way = _arc_and_way(arcs.areas, cuts.feed[entry])
            if subset.below[arc] > 0.0:
                shift = way * aim.tilts.reverse
                tilted = upto[tilt, shift + subset.high[arc]] - upto[tilt, shift + subset.low[arc] - 1]
                part *= tilted * subset.below[arc]
        aim.part[active] = part
        total += part
    aim.emphasis[_EVEN] = _EVEN_OF_SUBSET * total + _EVEN_OF_POINT * min(aim.emphasis[_OF_POINT], 10.0)
    mean = total + aim.emphasis[_EVEN]
    aim.emphasis[MEAN] = mean if mean < 1.0 else 1.0
    return aim.emphasis[MEAN]


@inner
def draw(arcs: Arcs, subset: Subset, aim: Aim, random: np.random.Generator, level: Ints) -> None:
    for arc in range(len(level)):
        low, high = subset.low[arc], subset.high[arc]
        level[arc] = low if low == high else quantile(arcs.upto, low, high, random.random())
    left = random.random() * aim.emphasis[MEAN]
    for active in range(aim.now[ACTIVE] if aim.emphasis[MEAN] < 1.0 else 0):
        left -= aim.part[active]
        if left < 0.0:
            cut, upto = aim.cut[active], aim.tilts.upto[aim.tilt[active]]
            for entry in range(aim.cuts.start[cut], aim.cuts.start[cut + 1]):
                arc, way = _arc_and_way(arcs.areas, aim.cuts.feed[entry])
                shift = way * aim.tilts.reverse
                level[arc] = quantile(upto, shift + subset.low[arc], shift + subset.high[arc], random.random()) - shift
            break


@inner
def weight_of(arcs: Arcs, aim: Aim, level: Ints) -> float:
    """One over a state's emphasis."""
    if aim.emphasis[MEAN] == 1.0:
        return 1.0
    emphasis = aim.emphasis[_EVEN]
    for active in range(aim.now[ACTIVE]):
        cut, deficit_mw = aim.cut[active], aim.net_mw[active]
        for entry in range(aim.cuts.start[cut], aim.cuts.start[cut + 1]):
            arc, way = _arc_and_way(arcs.areas, aim.cuts.feed[entry])
            deficit_mw -= arcs.mw[way, level[arc]]
        emphasis += math.exp(aim.tilts.per_mw[aim.tilt[active]] * deficit_mw)
    return 1.0 / emphasis
