"""Failure and repair in time, drawn from one change to the next and not step by step.

A *cause* is an asset's own failure or a common mode. It is a two-state process in continuous time, seen at the start of
each step. Each outage of a component with several states takes one of them, in proportion to their probabilities.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints, Records, gather, record, starts
from gridrisk.pipeline.errors import Fault
from gridrisk.pipeline.jit import inner
from gridrisk.pipeline.methods.sequential.streams import bits, pick, stream_keys, uniform
from gridrisk.pipeline.methods.sequential.timeline import Timeline
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.spelling import listed

_CERTAIN = 1 - 2.0**-53

# It strikes `asset[first:last]`, which go to one of the states `first_state:last_state`. With constant chances,
# `up_steps` and `down_steps` are one over the hazard of a step; else `table` is its row of `hazard` and `first_out`.
# This year's outages that have not ended yet are `outage[cursor:end]`.
CAUSE = record(floats="out up_steps down_steps", ints="table first last first_state last_state cursor end")
OUTAGE = record(floats="fraction", ints="start end cause")


class Causes(NamedTuple):
    cause: Records
    key: Ints
    asset: Ints
    fraction: Floats  # by state
    cumulative: Floats  # by state: the probability of it or an earlier one, given an outage
    hazard: Floats  # (2 × table, + 1 for repair) × steps: the sum of −log(1 − chance of a change) up to each step
    first_out: Floats  # tables × weather years: the probability of starting the year out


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
    cause = (
        f"{listed(names)} can fail but {'has' if len(names) == 1 else 'have'} no repair time, which a simulation in "
        'time needs; give mttr_h, or use method = "monte-carlo"'
    )
    return [Fault(cause, problem.study.case, column="mttr_h")]


def build_causes(problem: Problem, timeline: Timeline) -> Causes:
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

    fail, repair = _chances(rates.out, rates.mttr_h, timeline.duration_h[0])
    cause["out"], cause["up_steps"], cause["down_steps"] = rates.out, 1 / _hazard(fail), 1 / _hazard(repair)
    cause["table"], hazard, first_out = _tables(problem, timeline, rates)
    key = np.r_[stream_keys(seed, "asset", rates.name[:own]), stream_keys(seed, "common mode", rates.name[own:])]
    return Causes(cause, key, asset.astype(np.int64), np.r_[states.fraction, 0.0], cumulative, hazard, first_out)


def _chances(out: Floats, mttr_h: Floats, duration_h: Floats) -> tuple[Floats, Floats]:
    """Of being found failed after a time, and of being found repaired."""
    with np.errstate(divide="ignore", invalid="ignore"):
        forgotten = -np.expm1(-duration_h / (mttr_h * (1 - out)))
    return out * forgotten, (1 - out) * forgotten


def _hazard(chance: Floats) -> Floats:
    return -np.log1p(-chance.clip(1e-300, _CERTAIN))


def _tables(problem: Problem, timeline: Timeline, rates: Rates) -> tuple[Ints, Floats, Floats]:
    """For the causes whose chances differ between steps. Those with the same rates share a table."""
    table, given, firsts = np.full(len(rates.out), -1), problem.case.varying_outages, timeline.year_start[:-1]
    chances: list[Floats] = []
    first_out: list[Floats] = []
    known: dict[object, int] = {}
    opens_period = np.diff(timeline.period, prepend=-1) > 0
    for c in np.flatnonzero((rates.varying >= 0) | (not timeline.is_even)):
        if given and (column := rates.varying[c]) >= 0:
            pair = [chance[timeline.period, column] * opens_period for chance in (given.failure, given.repair)]
            out = given.probability[timeline.period[firsts], column]
        else:
            pair = list(_chances(rates.out[c], rates.mttr_h[c], np.roll(timeline.duration_h, 1)))
            out = np.full(len(firsts), rates.out[c])
        table[c] = known.setdefault(np.concatenate([*pair, out]).tobytes(), len(known))
        if table[c] == len(first_out):
            chances += pair
            first_out.append(out)
    hazard = np.cumsum(_hazard(np.reshape(chances, (-1, len(timeline)))), axis=1)
    return table, hazard, np.reshape(first_out, (-1, len(firsts)))


@inner
def draw_outages(causes: Causes, outage: Records, year: int, weather: int, first: int, last: int) -> int:
    """The outages of the steps `first:last`, by cause and then in time. Gives how many, or -1 if there is no room."""
    count = 0
    for c in range(len(causes.cause)):
        cause, key = causes.cause[c], bits(causes.key[c], year)
        table, cause.cursor = cause.table, count
        is_out = uniform(key, 0) < (cause.out if table < 0 else causes.first_out[table, weather])
        step, draws = first, 0
        while step < last:
            draws += 1
            wait = -np.log(uniform(key, draws))
            if table < 0:
                change = step + 1 + int(min(wait * (cause.down_steps if is_out else cause.up_steps), 1e9))
            else:
                hazard = causes.hazard[2 * table + is_out]
                change = pick(hazard, step + 1, last, hazard[step] + wait)
            if is_out:
                if count == len(outage):
                    return -1
                state = cause.first_state
                if cause.last_state > state + 1:
                    state = pick(causes.cumulative, state, cause.last_state - 1, uniform(key, -draws))
                new = outage[count]
                new.start, new.end, new.cause, new.fraction = step, min(change, last), c, causes.fraction[state]
                count += 1
            step, is_out = change, not is_out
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
