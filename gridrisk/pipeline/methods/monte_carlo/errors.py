"""From the sums of a Monte Carlo run to figures with honest errors."""

import numpy as np

from gridrisk.pipeline.arrays import Floats, ratio
from gridrisk.pipeline.methods.monte_carlo.pilot import Design
from gridrisk.pipeline.methods.monte_carlo.sampler import Sampler
from gridrisk.pipeline.sampling.importance import TRUE
from gridrisk.pipeline.statistics.estimates import Estimate, Sampled
from gridrisk.pipeline.statistics.stopping import FEW_SHORTFALLS


def effective_shortfalls(sampled: Sampled) -> float:
    """How many shortfalls of equal weight would say as much about the system's EDNS (Kish's effective size)."""
    count, mean, squares = sampled.moments.count, sampled.moments.mean[0], sampled.moments.squares[0]
    return float((count * mean) ** 2 / (squares + count * mean**2)) if mean else 0.0


def _unweighted_part(design: Design) -> float:
    return 1.0 if design.mixture is None else float(design.mixture.share[TRUE])


def unseen_errors(sampler: Sampler, design: Design, samples: int) -> Floats:
    """For a figure with no events: a third of its 95% bound, by the rule of three on the unweighted draws."""
    accumulator, runs = sampler.accumulator, sampler.runs
    draws = np.full(accumulator.size, samples * _unweighted_part(design))
    for section in (accumulator.at.level_edns, accumulator.at.level_lolp):
        draws[section] *= np.repeat(runs.probability, np.diff(runs.start))
    chance = 3 / draws.clip(min=3)
    chance[accumulator.at.while_out] = np.minimum(
        chance[accumulator.at.while_out], sampler.problem.case.states.outage_probability
    )
    return chance * accumulator.peak_ceiling / 3


def unseen_outage(sampler: Sampler, design: Design, sampled: Sampled) -> Floats:
    """If load is shed with nothing out, unweighted samples may all be alike. One more might lose the largest part."""
    count, most_mw = sampled.moments.count, sampler.largest_loss
    return most_mw / max(count, 1) * (2 * sampled.events > count) * (design.mixture is None)


def estimates(sampler: Sampler, design: Design, known: Floats, sampled: Sampled) -> Estimate:
    """Of the ledger's whole vector. `known` is the part that was not sampled."""
    moments, at = sampled.moments, sampler.accumulator.at
    value = (known + moments.mean).clip(min=0)
    events, unseen = sampled.events, unseen_errors(sampler, design, moments.count)
    # A few events can be alike by chance. They say no more of a figure, known part and all, than their number does.
    by_count = np.minimum(unseen, ratio(value, np.sqrt(events))) * (events < FEW_SHORTFALLS)
    error = np.where(events > 0, np.maximum(moments.std_error, by_count), unseen)
    error = np.hypot(error, unseen_outage(sampler, design, sampled))
    error = np.hypot(error, one_event(design, value, events))
    error[at.while_out] = np.hypot(error[at.while_out], _one_coincidence(sampler, value[at.plain], sampled))
    if design.mixture is not None and (shortfalls := events[at.plain.start]):
        for scopes, levels in ((at.edns, at.level_edns), (at.lolp, at.level_lolp)):
            most = np.where(events[levels] < FEW_SHORTFALLS, unseen[levels], value[levels]) * (events[levels] > 0)
            error[levels] = np.hypot(error[levels], _one_in_its_level(sampler, value[scopes.start] / shortfalls, most))
    if value[at.lolp.start] > 0 and value[0] > 0:
        # With no events, the rule of three has allowed for it.
        stray = _one_stray_shortfall(sampler, design, value, sampled) * (events[: at.lolp.stop] > 0)
        error[: at.lolp.stop] = np.hypot(error[: at.lolp.stop], stray)
    # The noise of weights can take a probability past 1.
    for section in (at.lolp, at.level_lolp):
        value[section] = value[section].clip(max=1)
    return Estimate.of(value, error, events=events)


def one_event(design: Design, value: Floats, events: Floats) -> Floats:
    """Weights can make the samples beyond the enumerated orders all alike, and hide a rarer kind of state among them.

    So no figure is taken to be surer than one event's part of the whole, the enumerated states included.
    """
    return ratio(value, events) * (design.orders is not None)


def _one_in_its_level(sampler: Sampler, usual: float, most: Floats) -> Floats:
    """The weights are not fitted to quiet periods, so each is charged with a shortfall adding `usual` to the mean."""
    runs = sampler.runs
    return np.minimum(most, ratio(usual, np.repeat(runs.probability, np.diff(runs.start))))


def _one_coincidence(sampler: Sampler, edns: Floats, sampled: Sampled) -> Floats:
    """By component: one shortfall of another cause in which it happens to be out; all of those, if they weigh less."""
    each = 1 / sampled.events[sampler.accumulator.at.plain].clip(min=1)
    return edns * np.minimum(sampler.problem.case.states.outage_probability, each)


def _one_stray_shortfall(sampler: Sampler, design: Design, value: Floats, sampled: Sampled) -> Floats:
    """By scope, EDNS then LOLP: what one more shortfall of the usual size would add, if it fell just there.

    A place's main cause, such as its one feeder, may not have been drawn, while its share of others' shortfalls looks
    precise. So each is charged with one, unless the mixture was fitted to it. Even then, a control variate leaves of
    its variance only the rare states that split a deficit in an unusual way, and a run may have seen none of them.
    """
    accumulator, at, moments = sampler.accumulator, sampler.accumulator.at, sampled.moments
    square, ceiling, usual_mw = moments.mean_square, accumulator.peak_ceiling, value[0] / value[at.lolp.start]
    is_unfitted = ~accumulator.by_place(*sampler.fitted_to) if design.mixture else np.ones(accumulator.scopes, bool)
    is_unfitted &= sampler.problem.network != "copperplate"
    # Twice that of the shortfalls that carry the LOLP: the causes that go unseen are those that are drawn too seldom.
    weight = min(2 * ratio(square, moments.mean)[at.lolp.start], 1 / _unweighted_part(design)) * np.tile(is_unfitted, 2)
    if design.beta is not None:
        usual = np.sqrt(moments.count * square[at.plain] / sampled.events[at.plain].clip(min=1)) / usual_mw
        weight = np.maximum(weight, usual * (design.beta > 0))
    size = np.minimum(ceiling[at.edns], usual_mw * accumulator.per_mw)
    is_part = ceiling[at.edns] < (1 - 1e-9) * ceiling[0] * accumulator.per_mw
    return weight / moments.count * np.r_[size * is_part, ceiling[at.lolp] * is_part]


def avoidable(sampler: Sampler, known: Floats, sampled: Sampled, while_out: Estimate) -> Estimate:
    """By component: the fall in EDNS if it never failed, which is E[shed × (out − q)] / (1 − q)."""
    at, moments, q = sampler.accumulator.at, sampled.moments, sampler.problem.case.states.outage_probability
    square = moments.mean_square
    mean, whole = ((x[at.while_out] - q * x[at.plain]) / (1 - q) for x in (moments.mean, known + moments.mean))
    variance = (square[at.while_out] * (1 - 2 * q) + q**2 * square[at.plain]) / (1 - q) ** 2 - mean**2
    # What `while_out` was charged for states that may have gone unseen holds here too.
    charged = (while_out.std_error**2 - moments.std_error[at.while_out] ** 2) / (1 - q) ** 2
    error = np.sqrt(variance.clip(min=0) / max(moments.count - 1, 1) + charged.clip(min=0))
    return Estimate.of(whole, error, events=while_out.events)
