"""Reading and setting the fractions of chosen components in a batch of outage states."""

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints, gather, owners, starts
from gridrisk.pipeline.case.model import Case
from gridrisk.pipeline.networks import Outages


def picked(outages: Outages, state: Ints) -> Outages:
    start, entry = gather(outages.start, state)
    return Outages(start, outages.component[entry], outages.fraction[entry])


def fractions_of(case: Case, outages: Outages, state: Ints, component: Ints) -> Floats:
    """Of each component in its state, before the calendar. `state` and `component` broadcast."""
    count = len(case.component_names)
    keys, wanted = owners(outages.start) * count + outages.component, state * count + component
    order = np.argsort(keys, kind="stable")
    at = np.searchsorted(keys[order], wanted)
    is_out = np.r_[keys[order], -1][at] == wanted
    return np.where(is_out, np.r_[outages.fraction[order], 0.0][at], case.states.top_fraction[component])


def with_fractions(outages: Outages, component: Ints, fraction: Floats) -> Outages:
    """Each state with some components set. `fraction` is states × components, and `component` broadcasts to that."""
    component, row = np.broadcast_to(component, fraction.shape), owners(outages.start)
    kept = (outages.component[:, None] != component[row]).all(axis=1)
    start, each = starts(np.bincount(row[kept], minlength=len(outages))), fraction.shape[1]
    at = np.repeat(start[1:], each)
    return Outages(
        start + each * np.arange(len(start)),
        np.insert(outages.component[kept], at, component.ravel()),
        np.insert(outages.fraction[kept], at, fraction.ravel()),
    )
