"""Failure and repair in time, drawn from one change to the next and not step by step.

A *cause* is an asset's own failure or a common mode. It is a two-state process in continuous time, seen at the start of
each step. Each outage of a component with several states takes one of them, in proportion to their probabilities. One
that is found out in two steps running may have been repaired and failed again between them: a *relapse*.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridrisk.pipeline.arrays import Bools, Floats, Ints, Records, gather, ratio, record, starts
from gridrisk.pipeline.case.chronology import steps_of
from gridrisk.pipeline.case.timeline import Timeline
from gridrisk.pipeline.errors import Fault
from gridrisk.pipeline.jit import inlined, inner
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.sampling.streams import bits, pick, stream_keys, uniform
from gridrisk.pipeline.spelling import listed

_CERTAIN = 1 - 2.0**-53
_FAILURE, _REPAIR, _RELAPSE = range(3)

# It strikes `asset[first:last]`, which go to one of the states `first_state:last_state`. With constant chances, each
# of the `_steps` is one over the hazard of a step; else `table` is the first of its rows of `hazard` and `first_out`.
# This year's outages that have not ended yet are `outage[cursor:end]`.
CAUSE = record(floats="out up_steps down_steps state_steps", ints="table first last first_state last_state cursor end")
OUTAGE = record(floats="fraction", ints="start end cause")


class Causes(NamedTuple):
    cause: Records
    key: Ints
    asset: Ints
    fraction: Floats  # by state
    cumulative: Floats  # by state: the probability of it or an earlier one, given an outage
    hazard: Floats  # (table + the kind of change) × steps: the sum of −log(1 − its chance) up to each step
    first_out: Floats  # the same rows × weather years: the probability of starting the year out


@dataclass(frozen=True)
class Rates:
    """The causes that can arise: assets' own, then common modes."""

    name: tuple[str, ...]
    own: Ints  # the assets
    modes: Ints
    out: Floats
    mttr_h: Floats
    varying: Ints  # each one's column of the case's varying outages, or -1


def rates_of(problem: Problem) -> Rates:
    case = problem.case
    stores, modes, names = case.stores, case.common_modes, case.asset_names
    out = np.concatenate([case.states.outage_probability, *(x.outage_rate for x in (stores, modes) if x)])
    mttr_h = np.concatenate([case.states.mttr_h, *(x.mttr_h for x in (stores, modes) if x)])
    varying = np.full(len(out), -1)
    if case.varying_outages:
        varying[case.varying_outages.asset] = np.arange(len(case.varying_outages.asset))
    kept = np.flatnonzero(out > 0)
    every = names + (modes.name if modes else ())
    own, common = kept[kept < len(names)], kept[kept >= len(names)] - len(names)
    return Rates(tuple(every[c] for c in kept), own, common, out[kept], mttr_h[kept], varying[kept])


def untimed(problem: Problem) -> list[Fault]:
    """One fault for all that can fail but have no repair time."""
    rates, given = rates_of(problem), problem.case.varying_outages
    lacking = ~(rates.mttr_h > 0)
    if given:
        lacking = np.where(rates.varying < 0, lacking, np.isnan(given.repair.sum(axis=0)[rates.varying]))
    names = [rates.name[c] for c in np.flatnonzero(lacking)]
    if not names:
        return []
    otherwise = 'use method = "monte-carlo"'
    if problem.case.stores:
        otherwise = 'leave the stores out with stores.include = false and use method = "monte-carlo"'
    elif problem.study.method == "monte-carlo":
        otherwise = "set monte_carlo.frequency = false"
    cause = (
        f"{listed(names)} can fail but {'has' if len(names) == 1 else 'have'} no repair time, which a simulation in "
        f"time needs; give mttr_h, or {otherwise}"
    )
    return [Fault(cause, problem.study.case, column="mttr_h")]


def build_causes(problem: Problem, timeline: Timeline, *, backward: bool = False) -> Causes:
    """With `backward`, the same processes in reverse: their step 0 is the timeline's last."""
    case, rates, seed = problem.case, rates_of(problem), problem.study.seed
    cause, own = np.zeros(len(rates.name), CAUSE), len(rates.own)
    counts, asset = np.ones(own, np.int64), rates.own
    if case.common_modes:
        start, entry = gather(case.common_modes.start, rates.modes)
        counts, asset = np.r_[counts, np.diff(start)], np.r_[asset, case.common_modes.asset[entry]]
    cause["first"], cause["last"] = starts(counts)[:-1], starts(counts)[1:]

    # Stores and common modes share one last state: out altogether.
    states = case.states
    cause["first_state"], cause["last_state"] = len(states.fraction), len(states.fraction) + 1
    cumulative = np.ones(len(states.fraction) + 1)
    for c, component in enumerate(rates.own[rates.own < len(case.component_names)]):
        below = slice(states.start[component] + 1, states.start[component + 1])
        cause["first_state"][c], cause["last_state"][c] = below.start, below.stop
        cumulative[below] = np.cumsum(states.probability[below]) / rates.out[c]

    even = _chances(rates.out[None], rates.mttr_h, timeline.duration_h[:1], np.ones(1, np.bool_))[:, 0]
    cause["out"], (cause["up_steps"], cause["down_steps"], cause["state_steps"]) = rates.out, 1 / _hazard(even)
    depths = cause["last_state"] - cause["first_state"]
    cause["table"], hazard, first_out = _tables(problem, timeline, rates, depths, backward)
    key = np.r_[stream_keys(seed, "asset", rates.name[:own]), stream_keys(seed, "common mode", rates.name[own:])]
    return Causes(cause, key, asset.astype(np.int64), np.r_[states.fraction, 0.0], cumulative, hazard, first_out)


def _chances(out: Floats, mttr_h: Floats, duration_h: Floats, first: Bools) -> Floats:
    """Kinds of change × steps × causes: the chance of each since the step before."""
    failure, repair = steps_of(out, mttr_h, duration_h, first)
    with np.errstate(divide="ignore", invalid="ignore"):
        relapse = 1 - np.exp(-np.roll(duration_h, 1)[:, None] / mttr_h) / (1 - repair)
    return np.stack([failure, repair, relapse])


def _hazard(chance: Floats) -> Floats:
    return -np.log1p(-chance.clip(1e-300, _CERTAIN))


def _reversed(chances: Floats, out: Floats) -> Floats:
    """The chances of each kind of change as time runs back, by Bayes' rule. `out` is the probability of an outage."""
    before = np.roll(out, 1)
    back = chances.copy()
    back[_FAILURE] = ratio(before * chances[_REPAIR], 1 - out)
    back[_REPAIR] = ratio((1 - before) * chances[_FAILURE], out)
    return np.roll(back[:, ::-1], 1, axis=1)


def _tables(
    problem: Problem, timeline: Timeline, rates: Rates, states: Ints, backward: bool
) -> tuple[Ints, Floats, Floats]:
    """For the causes whose chances differ between steps. Those with the same rates share a table."""
    table, given, steps = np.full(len(rates.out), -1), problem.case.varying_outages, len(timeline)
    rows: list[Floats] = []
    first_out: list[Floats] = []
    known: dict[bytes, int] = {}
    opens_period, opens_year = np.diff(timeline.period, prepend=-1) > 0, np.isin(np.arange(steps), timeline.year_start)
    follows_whole_period = opens_period & np.roll(opens_period, 1)
    for c in np.flatnonzero((rates.varying >= 0) | (not timeline.is_even)):
        column = rates.varying[c]
        out = given.probability[timeline.period, column] if given and column >= 0 else np.full(steps, rates.out[c])
        chances = _chances(out[:, None], rates.mttr_h[[c]], timeline.duration_h, opens_year)[:, :, 0]
        if given and column >= 0:
            # The case's chances are from period to period. Within one that is cut up, the repair time rules if known.
            stated = np.stack([given.failure[timeline.period, column], given.repair[timeline.period, column]])
            chances = np.where(follows_whole_period | np.isnan(rates.mttr_h[c]), stated * opens_period, chances[:2])
        if backward:
            chances = _reversed(chances, out)
        chances, out = chances[: 3 if states[c] > 1 else 2], out[opens_year]
        table[c] = known.setdefault(chances.tobytes() + out.tobytes(), len(rows))
        if table[c] == len(rows):
            rows += list(chances)
            first_out += [out] * len(chances)
    hazard = np.cumsum(_hazard(np.reshape(rows, (-1, steps))), axis=1)
    return table, hazard, np.reshape(first_out, (-1, len(timeline.year_start) - 1))


@inner
def _next_change(hazard: Floats, table: int, kind: int, mean_steps: float, step: int, last: int, chance: float) -> int:
    """The first step after `step` that shows it, or `last`."""
    wait = -np.log(chance)
    if table < 0:
        return min(step + 1 + int(min(wait * mean_steps, 1e9)), last)
    return pick(hazard[table + kind], step + 1, last, hazard[table + kind, step] + wait)


@inner
def draw_repair(causes: Causes, c: int, step: int, last: int, chance: float) -> int:
    """The first step after `step` in which cause `c`, now out, is back; or `last`."""
    cause = causes.cause[c]
    return _next_change(causes.hazard, cause.table, _REPAIR, cause.down_steps, step, last, chance)


@inner
def repair_probability(causes: Causes, c: int, step: int, repair: int, last: int) -> float:
    """The probability that `draw_repair` gives `repair`."""
    cause = causes.cause[c]
    before, then = (repair - 1 - step) / cause.down_steps, 1 / cause.down_steps
    if cause.table >= 0:
        hazard = causes.hazard[cause.table + _REPAIR]
        before, then = hazard[repair - 1] - hazard[step], hazard[min(repair, last - 1)] - hazard[repair - 1]
    return np.exp(-before) * (1.0 if repair == last else -np.expm1(-then))


@inlined
def draw_course(
    causes: Causes,
    outage: Records,
    count: int,
    c: int,
    key: int,
    is_out: bool,
    step: int,
    last: int,
    fraction: float,
    repair: int,
) -> int:
    """Add cause `c`'s outages in the steps `step:last` to the `count` there are. Gives the new count; -1 if no room.

    One that is out at first is at `fraction` and is back in step `repair`; either is drawn if it is below 0.
    """
    cause, hazard = causes.cause[c], causes.hazard
    table, draws, state_draws = cause.table, 0, 0
    while step < last:
        draws += 1
        kind, mean_steps = (_REPAIR, cause.down_steps) if is_out else (_FAILURE, cause.up_steps)
        change = min(repair, last)
        if change < 0:
            change = _next_change(hazard, table, kind, mean_steps, step, last, uniform(key, draws))
        while is_out and step < change:
            if count == len(outage):
                return -1
            state, end = cause.first_state, change
            if cause.last_state > state + 1:
                state_draws -= 2
                state = pick(causes.cumulative, state, cause.last_state - 1, uniform(key, state_draws + 1))
                end = _next_change(hazard, table, _RELAPSE, cause.state_steps, step, end, uniform(key, state_draws))
            new = outage[count]
            new.start, new.end, new.cause = step, end, c
            new.fraction = causes.fraction[state] if fraction < 0 else fraction
            step, count, fraction = end, count + 1, -1.0
        step, is_out, repair = change, not is_out, -1
    return count


@inner
def draw_outages(causes: Causes, outage: Records, year: int, weather: int, first: int, last: int) -> int:
    """The outages of the steps `first:last`, by cause and then in time. Gives how many, or -1 if there is no room."""
    count = 0
    for c in range(len(causes.cause)):
        cause, key = causes.cause[c], bits(causes.key[c], year)
        cause.cursor = count
        is_out = uniform(key, 0) < (cause.out if cause.table < 0 else causes.first_out[cause.table, weather])
        # As −log(u) ≥ 1 − u, most that stay in service all through a short year need no logarithm to show it.
        if is_out or cause.table >= 0 or (1 - uniform(key, 1)) * cause.up_steps < last - first:
            count = draw_course(causes, outage, count, c, key, is_out, first, last, -1.0, -1)
        if count < 0:
            return -1
        cause.end = count
    return count


@inner
def outages_during(causes: Records, outage: Records, first: int, last: int, found: Ints) -> int:
    """List those that touch the steps `first:last`, which must not lie before those last asked for."""
    count = 0
    for cause in causes:
        while cause.cursor < cause.end and outage[cause.cursor].end <= first:
            cause.cursor += 1
        at = cause.cursor
        while at < cause.end and outage[at].start < last:
            found[count] = at
            count, at = count + 1, at + 1
    return count
