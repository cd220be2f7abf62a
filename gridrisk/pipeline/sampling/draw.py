"""Random outage states, at a cost that goes with the outages drawn rather than with the components."""

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints, owners, starts
from gridrisk.pipeline.case.model import CapacityStates, Case
from gridrisk.pipeline.sampling.states import States

_COMMON = 0.3


def draw_states(
    rng: np.random.Generator,
    count: int,
    states: CapacityStates,
    run_probability: Floats,
    forced: tuple[Ints, Ints] | None = None,
) -> States:
    """Draw `count` independent states. `forced` has rows, and capacity states that are imposed on those rows."""
    q = states.outage_probability
    bits = len(q).bit_length()
    kind = np.int32 if count << bits < 2**31 else np.int64
    # A component is out in the rows that a Poisson process hits at least once.
    hits = rng.poisson(-np.log1p(-q * (q < _COMMON)) * count)
    keys = [rng.integers(count, size=hits.sum(), dtype=kind) << bits | np.repeat(np.arange(len(q), dtype=kind), hits)]
    common = np.flatnonzero(q >= _COMMON)
    if len(common):
        row, which = np.nonzero(rng.random((count, len(common))) < q[common])
        keys.append((row << bits | common[which]).astype(kind))
    if forced is not None:
        keys.append((forced[0] << bits | states.component[forced[1]]).astype(kind))
    key = np.sort(np.concatenate(keys))
    key = key[np.diff(key, prepend=-1) > 0]
    start = starts(np.bincount(key >> bits, minlength=count))
    run = _runs(rng, count, run_probability)
    outage = _depths(rng, states, (key & (1 << bits) - 1).astype(np.int64))
    if forced is not None:
        outage[np.searchsorted(key, keys[-1])] = forced[1]
    return States(start, outage, run)


def draw_from_each(rng: np.random.Generator, counts: Ints, stacked: CapacityStates, run_probability: Floats) -> States:
    """`counts[i]` draws from the `i`th of some distributions of the same components, which `stacked` has in turn."""
    q, source = stacked.outage_probability.reshape(len(counts), -1), np.repeat(np.arange(len(counts)), counts)
    row, component = np.nonzero(rng.random((len(source), q.shape[1])) < q[source])
    outage = _depths(rng, stacked, source[row] * q.shape[1] + component) % stacked.start[q.shape[1]]
    run = rng.permutation(_runs(rng, len(source), run_probability))
    return States(starts(np.bincount(row, minlength=len(source))), outage, run)


def thinned(rng: np.random.Generator, case: Case, states: States, period: Ints) -> States:
    """Rates that vary by period are drawn at their highest; this brings each state down to those of its `period`."""
    rates, q = case.varying_outages, case.states.outage_probability
    assert rates is not None
    row, component = owners(states.start), case.states.component[states.outage]
    varies = np.flatnonzero(np.isin(component, rates.asset))
    rate = rates.probability[period[row[varies]], np.searchsorted(rates.asset, component[varies])]
    kept = np.delete(np.arange(len(row)), varies[rng.random(len(varies)) * q[component[varies]] >= rate])
    return States(starts(np.bincount(row[kept], minlength=len(states))), states.outage[kept], states.run)


def _runs(rng: np.random.Generator, count: int, probability: Floats) -> Ints:
    """Draw `count` runs, in rising order."""
    return np.repeat(np.arange(len(probability)), rng.multinomial(count, probability / probability.sum()))


def _depths(rng: np.random.Generator, states: CapacityStates, component: Ints) -> Ints:
    """Draw which of its outage states each of these failed components is in."""
    outage, sizes = states.start[component] + 1, np.diff(states.start)
    if sizes.max(initial=0) > 2:
        many = np.flatnonzero(sizes[component] > 2)
        chance = states.probability / states.outage_probability.clip(min=1e-300)[states.component]
        chance[states.start[:-1]] = 0.0
        reach, c = np.cumsum(chance), component[many]
        found = np.searchsorted(reach, reach[states.start[c]] + rng.random(len(many)), "right")
        outage[many] = found.clip(states.start[c] + 1, states.start[c + 1] - 1)
    return outage
