"""The outages before and after a given state, drawn outwards from its step.

A sample's history depends on its key alone, so a longer stretch of it holds every shorter one.
"""

from typing import NamedTuple

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints, Records, record
from gridrisk.pipeline.jit import inner, lean
from gridrisk.pipeline.sampling.histories import Causes, draw_course, draw_repair, repair_probability
from gridrisk.pipeline.sampling.streams import bits, uniform

# A sampled state lies in `step`, of the year with the steps `first:last`. Its causes are `held[first_held:last_held]`.
# weight: of the ages of its outages.
ANCHOR = np.dtype(
    [
        *((name, "f8") for name in ("load_factor", "weight")),
        *((name, "i8") for name in ("key", "step", "first", "last", "first_held", "last_held")),
    ]
)

# A cause that is out in a state, at `fraction`, and has been for `age` steps with that one. They rise in `cause`.
HELD = record(floats="fraction", ints="cause age")


class Anchors(NamedTuple):
    anchor: Records
    held: Records


@inner
def _past_key(causes: Causes, c: int, key: int) -> int:
    return bits(causes.key[c], key)


@lean
def draw_ages(backward: Causes, steps: int, anchors: Anchors, rows: Ints, tilted_part: Floats) -> None:
    """Draw how long each cause in those rows has been out, and set the weight that makes up for how they were drawn.

    A shortfall begins, and a store runs out, soon after an outage does, which is seldom where outages are long. So in
    `tilted_part` of the draws one cause, the rarer the likelier, has the age `a` with probability 1 / (a (a + 1)).
    """
    for i in range(len(rows)):
        anchor = anchors.anchor[rows[i]]
        now, last = steps - 1 - anchor.step, steps - anchor.first
        held, rarity = anchors.held[anchor.first_held : anchor.last_held], 0.0
        for one in held:
            rarity += 1 / backward.cause[one.cause].out
        left = uniform(anchor.key, 0) * rarity / tilted_part[i]
        density = 1 - tilted_part[i] if len(held) else 1.0
        for one in held:
            c, own_rarity = one.cause, 1 / backward.cause[one.cause].out
            repair = draw_repair(backward, c, now, last, uniform(_past_key(backward, c, anchor.key), 1))
            if 0 <= left < own_rarity:
                repair = min(now + int(1 / uniform(anchor.key, 1)), last)
            left -= own_rarity
            one.age = age = repair - now
            chance = 1 / age if repair == last else 1 / age / (age + 1)
            true_chance = max(repair_probability(backward, c, now, repair, last), 1e-200)
            density += tilted_part[i] * own_rarity / rarity * chance / true_chance
        anchor.weight = 1 / density


@inner
def draw_past(backward: Causes, steps: int, anchors: Anchors, row: int, start: int, outage: Records) -> bool:
    """Put the outages from step `start` to the anchor's in `outage`, as `draw_outages` does. False if no room."""
    anchor = anchors.anchor[row]
    now, last, count, at = steps - 1 - anchor.step, steps - start, 0, anchor.first_held
    for c in range(len(backward.cause)):
        cause, fraction, repair = backward.cause[c], -1.0, -1
        if at < anchor.last_held and anchors.held[at].cause == c:
            fraction, repair = anchors.held[at].fraction, now + max(anchors.held[at].age, 1)
            at += 1
        cause.cursor = count
        if repair >= 0 or start < anchor.step:
            key = _past_key(backward, c, anchor.key)
            count = draw_course(backward, outage, count, c, key, repair >= 0, now, last, fraction, repair)
            if count < 0:
                return False
            _turn_round(outage[cause.cursor : count], steps)
        cause.end = count
    return True


@inner
def _turn_round(outage: Records, steps: int) -> None:
    """From backward time to forward time, and into its order."""
    for i in range((len(outage) + 1) // 2):
        one, other = outage[i], outage[len(outage) - 1 - i]
        start, end, fraction = steps - one.end, steps - one.start, one.fraction
        one.start, one.end, one.fraction = steps - other.end, steps - other.start, other.fraction
        other.start, other.end, other.fraction = start, end, fraction


@inner
def draw_future(forward: Causes, anchors: Anchors, row: int, outage: Records) -> bool:
    """As `draw_past`, from the anchor's step to the end of its year."""
    anchor = anchors.anchor[row]
    count, at = 0, anchor.first_held
    for c in range(len(forward.cause)):
        cause, fraction = forward.cause[c], -1.0
        if at < anchor.last_held and anchors.held[at].cause == c:
            fraction = anchors.held[at].fraction
            at += 1
        cause.cursor, key = count, bits(_past_key(forward, c, anchor.key), 0)
        count = draw_course(forward, outage, count, c, key, fraction >= 0, anchor.step, anchor.last, fraction, -1)
        if count < 0:
            return False
        cause.end = count
    return True
