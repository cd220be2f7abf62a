"""The figures of a Monte Carlo run, with the sizes of unseen events that the error policy asks for."""

import numpy as np
import pyarrow as pa

from gridrisk.pipeline.arrays import Floats, ratio, starts
from gridrisk.pipeline.methods.indices import place_figures
from gridrisk.pipeline.sampling.states import States
from gridrisk.pipeline.statistics.errors import Values, estimate_from
from gridrisk.pipeline.statistics.estimates import Estimate, Sampled
from gridrisk.pipeline.statistics.state_accumulator import StateAccumulator
from gridrisk.pipeline.statistics.state_sums import SYSTEM_COST
from .pilot import Design
from .sampler import Sampler


def estimates(sampler: Sampler, design: Design, known: Floats, sampled: Sampled) -> Estimate:
    """The accumulator's whole vector. `known` is the part that was not sampled."""
    accumulator, at, ceiling = sampler.accumulator, sampler.accumulator.at, sampler.accumulator.peak_ceiling
    value, q = (known + sampled.moments.mean).clip(min=0), sampler.stand_ins.outage_probability
    ceiling = np.maximum(ceiling, accumulator.vector(while_out=ceiling[0] * (q > 0)))
    # The probability that a draw bears on a figure, which for a load level is that of its run.
    of_run = np.repeat(sampler.runs.probability, np.diff(sampler.runs.start))
    share = accumulator.vector(1.0, level_edns=of_run, level_lolp=of_run)
    # A place that has all the load, or the only load level, is the system under another name and gets its error.
    place, level = ceiling[at.edns] < (1 - 1e-9) * ceiling[0] * accumulator.per_mw, len(of_run) > 1
    is_part = accumulator.vector(edns=place, lolp=place, level_edns=level, level_lolp=level, while_out=1)
    hidden = ratio(_usual_shortfall(sampler, design, value, sampled) * is_part, share)
    usual = np.zeros(accumulator.size)
    if design.mixture is not None:
        usual[: at.while_out.start] = hidden[: at.while_out.start]
    if design.mixture is not None and sampler.fits_each_bus:
        # The mixture seeks out each bus's own causes, so the shortfall counts in full only while there are few events.
        # A LOLP keeps some of it, because the control variate can leave no trace of a rare way to split a deficit.
        hidden[at.edns] = 0.0
        hidden[at.lolp] /= 4
        hidden = np.maximum(hidden, _bus_cut_off(sampler, design, sampled.moments.count) * is_part)
    if design.beta is not None and level:
        # What the control variate leaves of a level's figure may rest on a few large events, or miss them at the peak.
        levels = slice(at.level_edns.start, at.level_lolp.stop)
        usual[levels] = np.maximum(usual[levels], sampled.moments.event_size[levels])
        hidden[levels] = np.maximum(hidden[levels], ratio(value[levels], sampled.events[at.plain]))
    if np.ptp(voll := sampler.problem.case.buses.voll):
        # A cost is as unsure as that of its dearest bus, where one shortfall can outweigh many elsewhere.
        for size in (usual, hidden):
            cost = size[accumulator.buses] * voll
            size[SYSTEM_COST] = max(size[SYSTEM_COST], cost.max())
            np.maximum.at(size[accumulator.area_costs], sampler.problem.case.buses.area, cost)
    per_mw = accumulator.vector(1.0, edns=accumulator.per_mw)
    largest, other_kind = _largest_and_other_kind(sampler, design, value, sampled, ceiling, per_mw, share)
    largest[at.while_out] = np.minimum(largest[at.while_out], q * ceiling[at.while_out] / 3)
    found = estimate_from(sampled, known, largest=largest, usual=usual, hidden=np.maximum(hidden, other_kind))
    # The noise of weights can take a probability past 1.
    return found.clipped(0, np.where(accumulator.vector(lolp=1, level_lolp=1), 1, np.inf))


def group_table(accumulator: StateAccumulator, known: Floats, groups: Floats) -> pa.Table:
    """groups.parquet: each index of a place as each group of the samples alone has it. `groups` sums to their mean."""
    # Each index is a multiple of one entry of the vector. Two probes tell how many times, and of which.
    entries = np.arange(groups.shape[1])
    probes = [place_figures(accumulator, Estimate.of(0.0, errors)) for errors in (entries**0, entries)]
    scale, scaled_entry = (np.concatenate([rows.estimate.std_error for rows in figures]) for figures in probes)
    entry = ratio(scaled_entry, scale).round().astype(np.int64)
    values = scale[:, None] * (known[entries] + len(groups) * groups).T[entry]
    labels = [(rows.scope, name, rows.metric) for rows in probes[0] for name in rows.names]
    kept = np.flatnonzero(np.ptp(values, axis=1))
    text = {
        key: pa.array([labels[i][k] for i in kept], pa.string()) for k, key in enumerate(("scope", "name", "metric"))
    }
    return pa.table({**text, "values": pa.array(list(values[kept]), pa.list_(pa.float64()))})


def system_edns(sampler: Sampler, design: Design, known: Floats, sampled: Sampled) -> Estimate:
    """Entry 0 of `estimates`, at a cost that does not grow with the grid."""
    value, ceiling = known[0] + sampled.moments.mean[0], sampler.accumulator.peak_ceiling[0]
    largest, other_kind = _largest_and_other_kind(sampler, design, value, sampled[0], ceiling, 1.0, 1.0)
    return estimate_from(sampled[0], known[0], largest=largest, hidden=other_kind)


def _largest_and_other_kind(
    sampler: Sampler, design: Design, value: Floats, sampled: Sampled, ceiling: Floats, per_mw: Values, share: Values
) -> tuple[Floats, Floats]:
    """What a draw at the true probabilities would add if it lost all load, and an event unlike those seen."""
    draws = sampled.moments.count * share
    chance = 1 / np.maximum(draws * design.unweighted_share, 3)
    is_random = len(sampler.runs) > 1 or sampler.problem.case.states.outage_probability.any()
    largest = chance * ceiling * (is_random | (sampled.events == 0))
    if design.orders is not None:
        # The events beyond the enumerated orders may be all of one kind. Another has an event's part of the whole.
        return largest, ratio(value, sampled.events)
    # If load is shed with nothing out, unweighted draws may all be alike. Another may lose the largest component.
    mostly_sheds = (2 * sampled.events > draws) & (design.mixture is None)
    return largest, chance * sampler.largest_outage_mw * per_mw * mostly_sheds


def _usual_shortfall(sampler: Sampler, design: Design, value: Floats, sampled: Sampled) -> Floats:
    """What one more of the system's sampled shortfalls would add to each figure, if it fell wholly there."""
    accumulator, at, size = sampler.accumulator, sampler.accumulator.at, sampled.moments.event_size
    edns, lolp = size[at.edns.start], size[at.lolp.start]
    chance = max(lolp, float(ratio(edns * value[at.lolp.start], value[at.edns.start])))
    by_scope = np.minimum(edns * accumulator.per_mw, chance * accumulator.peak_ceiling[at.edns])
    # With weights, the events that go unseen are those that are drawn too seldom, and so weigh more.
    weight = 1 if design.mixture is None else 2
    usual = weight * accumulator.vector(edns=by_scope, lolp=lolp, level_edns=edns, level_lolp=lolp)
    # On a copperplate that shares its shortfalls, no place has a cause of its own.
    usual[: at.lolp.stop] *= accumulator.network.model.has_branches or sampler.problem.study.sharing != "share"
    # A component that is out by coincidence has no more of the EDNS than its outage probability.
    q = sampler.stand_ins.outage_probability
    usual[at.while_out] = np.minimum(weight * size[at.plain], q * value[at.plain])
    return usual


def _bus_cut_off(sampler: Sampler, design: Design, samples: int) -> Floats:
    """What one more draw would add in which a bus loses all its branches, up to that state's whole probability."""
    problem, case, runs = sampler.problem, sampler.problem.case, sampler.runs
    buses, units = len(case.buses.name), case.generators
    live = problem.live_branches
    ends = np.r_[case.branches.from_bus[live], case.branches.to_bus[live]]
    outage, degree = np.tile(case.states.start[len(units.name) + 1 :][live] - 1, 2), np.bincount(ends, minlength=buses)
    probability = np.ones(buses)
    np.multiply.at(probability, ends, (case.states.probability * (case.states.fraction == 0))[outage])
    states = States(starts(degree), outage[np.argsort(ends)], np.full(buses, runs.probability.argmax()))
    chance = np.minimum(probability, sampler.weight(design, states) * runs.probability.max() / samples)
    lost_mw = problem.periods.bus_mean_mw - np.bincount(units.bus, units.capacity_mw, buses)
    is_sampled = degree > (0 if design.orders is None else design.orders[1])
    chance *= is_sampled & (lost_mw > 0)
    edns, lolp = sampler.accumulator.by_scope(chance * lost_mw), sampler.accumulator.by_scope(chance)
    # A place's error must hold this beside its own noise. A level's is the sum over all buses, which has room enough.
    return sampler.accumulator.vector(edns=2 * edns, lolp=2 * lolp, level_edns=edns[0], level_lolp=lolp[0])


def avoidable(sampler: Sampler, known: Floats, sampled: Sampled, while_out: Estimate) -> Estimate:
    """By component: the fall in EDNS if it never failed, which is E[shed × (out − q)] / (1 − q)."""
    at, moments, q = sampler.accumulator.at, sampled.moments, sampler.problem.case.states.outage_probability
    square = moments.mean_square
    mean, whole = ((x[at.while_out] - q * x[at.plain]) / (1 - q) for x in (moments.mean, known + moments.mean))
    variance = (square[at.while_out] * (1 - 2 * q) + q**2 * square[at.plain]) / (1 - q) ** 2 - mean**2
    # The events that `while_out` may have missed are missed here too.
    unseen = (while_out.std_error**2 - moments.std_error[at.while_out] ** 2) / (1 - q) ** 2
    error = np.sqrt(variance.clip(min=0) / max(moments.count - 1, 1) + unseen.clip(min=0))
    return Estimate.of(whole, error, events=while_out.events)
