"""The one policy by which a sampled figure gets its standard error. docs/errors.md gives the reasons."""

import numpy as np
from scipy import special

from gridrisk.pipeline.arrays import Floats, ratio
from gridrisk.pipeline.statistics.estimates import Estimate, Sampled

Values = Floats | float

FEW_SHORTFALLS = 30
"""With fewer, the spread of the samples is not to be trusted."""
_UNSEEN_TAIL = 4.0
"""Of skewed events, one that was not drawn may exceed those that were by so many times their size."""


def with_error(
    value: Values,
    measured: Values,
    events: Values,
    *,
    largest: Values,
    usual: Values = 0.0,
    hidden: Values = 0.0,
    known: Values = 0.0,
    skewed: Values = 0.0,
    least: Values = 0.0,
) -> Estimate:
    """Return the figures with errors that allow for events that were not drawn.

    `measured` is the standard error of the samples, and `known` the part of `value` that was not sampled. The method
    says what one more event would add to each figure: at most `largest`; `usual` if it were like the system's other
    shortfalls; and `hidden` if it came from a cause that may be missed however many events the figure has.
    `skewed` is 1 for a figure whose few events say little of the largest, as they have no weights to even them out.
    `least` is a standard error that the model shows the figure to have, whatever was drawn.
    """
    size, sampled = np.abs(value), np.abs(np.subtract(value, known))
    count = np.maximum(_effective_events(size, measured, events), 1)
    own = _missing_events(count) * np.maximum(size, measured) / count
    own *= 1 + skewed * _UNSEEN_TAIL * (_missing_events(count) / 3) ** 3
    others = _missing_events(_effective_events(sampled, measured, events)) * usual
    allowance = np.minimum(np.maximum(own, others), largest)
    floor = np.minimum(np.maximum(ratio(sampled, events), hidden), largest)
    error = np.maximum(np.hypot(measured, allowance), floor)
    return Estimate.of(value, np.maximum(np.where(np.greater(events, 0), error, largest), least), events=events)


def estimate_from(sampled: Sampled, known: Values = 0.0, **event_sizes: Values) -> Estimate:
    """Return `known` plus the mean of the samples, with errors by `with_error`."""
    moments = sampled.moments
    return with_error(moments.mean + known, moments.std_error, sampled.events, known=known, **event_sizes)


def few_samples_factor(samples: Values) -> Floats:
    """Student's t over the normal's 1.96, below FEW_SHORTFALLS samples: by so much their spread may be too small."""
    freedom = np.maximum(np.subtract(samples, 1), 1)
    return np.where(np.less(samples, FEW_SHORTFALLS), special.stdtrit(freedom, 0.975) / special.ndtri(0.975), 1.0)


def error_of_difference(one: Estimate, other: Estimate, its_groups: Floats, other_groups: Floats) -> Floats:
    """Of figures from two runs that may have drawn the same states.

    The groups are figures × groups of samples: each figure as that group alone has it. Both runs have the same groups.
    """
    count, change = its_groups.shape[1], other_groups - its_groups
    first, second, measured = (groups.var(axis=1, ddof=1) / count for groups in (its_groups, other_groups, change))
    # What each run allows for unseen events cancels as far as the runs move together.
    apart = ratio(measured, first + second).clip(max=1)
    unseen = (one.std_error**2 + other.std_error**2 - first - second).clip(min=0)
    # Few samples may differ, or none. One more that did would be about the size of the runs' own events.
    is_changed = np.abs(change - np.median(change, axis=1, keepdims=True)) > 1e-9 * np.abs(its_groups)
    size = np.maximum(*(ratio(run.std_error, np.sqrt(run.events)) for run in (one, other)))
    paired = np.sqrt(measured + apart * unseen + (_missing_events(is_changed.sum(axis=1)) * size) ** 2)
    return np.minimum(np.maximum(paired, size), one.std_error + other.std_error)


def _effective_events(size: Floats, measured: Values, events: Values) -> Floats:
    """The number of equal events that would give the same relative error, up to the number that there were."""
    return np.where(np.greater(measured, 0), np.minimum(ratio(size, measured) ** 2, events), events)


def _missing_events(seen: Floats) -> Floats:
    """Three where none was seen, by the rule of three, falling to none at FEW_SHORTFALLS."""
    return 3 * np.maximum(1 - seen / FEW_SHORTFALLS, 0)
