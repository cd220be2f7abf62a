"""Whether whole years reach the target with less work than windows, as they do where a store's memory is long."""

import numpy as np

from gridrisk.pipeline.case.timeline import steps_in
from gridrisk.pipeline.methods.sequential.method import Sequential, SequentialState
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.sampling.states import grid_size
from gridrisk.pipeline.statistics.stopping import ENOUGH_SHORTFALLS
from gridrisk.pipeline.study.model import DEFAULT_RELATIVE_ERROR

# Windows that take only some seconds are not worth a trial of years, which may cost this part of their work.
_LEAST_WINDOW_WORK = 2**29
_TRIAL_PART = 1 / 8
# The spread of a few years is more often too small than too large.
_CAUTION = 2.0


def are_years_worth_a_trial(problem: Problem, window_work: float) -> bool:
    """Never where the study asks only for a number of samples, since as many years could take far longer."""
    periods = problem.periods
    year_work = np.dot(steps_in(periods.load.duration_h), periods.year_probability) * grid_size(problem.case)
    least_work = max(_LEAST_WINDOW_WORK, ENOUGH_SHORTFALLS * year_work / _TRIAL_PART)
    return problem.study.stop.target_error is not None and bool(window_work > least_work)


def are_years_better(sequential: Sequential, state: SequentialState, window_work: float) -> bool | None:
    """`window_work` is that for an error of 1%. None while it is too soon to say."""
    totals, eens = state.totals, sequential.progress(state).estimate
    if eens is not None and totals.shortfall_years >= ENOUGH_SHORTFALLS:
        return _CAUTION * totals.work * (eens.relative_error / DEFAULT_RELATIVE_ERROR) ** 2 < window_work
    return False if totals.work > _TRIAL_PART * window_work or sequential.enough(state) else None
