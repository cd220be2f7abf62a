"""A small real method, with handles for making its units slow, fail or die."""

import os
import time
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from gridrisk.pipeline.methods.base import Findings, Method, Round
from gridrisk.pipeline.methods.indices import period_table, risk_figures, risk_progress
from gridrisk.pipeline.statistics.estimates import Estimate, Moments
from tests.support import make_case, problem

BATCH = 500
PILOT_UNITS = 3


@dataclass(frozen=True)
class Tally:
    units: int
    moments: Moments


class Dice(Method):
    """Crude sampling of generation against the base load, in a pilot round and an endless one."""

    def __init__(self, problem, unit_s=0.0, fail_at=None, die_at=None, diary=None):
        super().__init__(problem)
        self.unit_s, self.fail_at, self.die_at, self.diary = unit_s, fail_at, die_at, diary

    def __setstate__(self, state):
        self.__dict__.update(state)
        self._note("received")

    def _note(self, event):
        if self.diary:
            with open(self.diary, "a") as file:
                file.write(f"{event} {os.getpid()}\n")

    def start(self) -> Tally:
        return Tally(0, Moments.empty(2))

    def plan(self, state):
        if state.units < PILOT_UNITS:
            return Round("pilot", range(state.units, PILOT_UNITS))
        return None if self.enough(state) else Round("sampling", count(state.units))

    def evaluate(self, unit):
        self._note("evaluated")
        if unit == self.fail_at:
            raise ArithmeticError(f"no solution in unit {unit}")
        if unit == self.die_at:
            os._exit(1)
        random, case = self.problem.stream(unit), self.problem.case
        is_up = random.random((BATCH, len(case.generators.name))) >= case.states.outage_probability
        shed_mw = (case.buses.load_mw.sum() - is_up @ case.generators.capacity_mw).clip(min=0)
        time.sleep(self.unit_s * 2 * random.random())  # so that units finish out of order
        samples = np.column_stack([shed_mw > 0, shed_mw])
        return Moments.from_sums(BATCH, samples.sum(axis=0), (samples**2).sum(axis=0))

    def merge(self, state, unit, partial):
        assert unit == state.units, "merged out of order"
        return replace(state, units=unit + 1, moments=state.moments.merged(partial))

    def enough(self, state):
        stop, moments = self.problem.study.stop, state.moments
        is_precise = stop.target_error and 0 < moments.std_error[1] <= stop.target_error * moments.mean[1]
        return state.units >= PILOT_UNITS and bool(is_precise or moments.count >= (stop.samples or np.inf))

    def _estimate(self, state):
        moments = state.moments
        return Estimate.of(moments.mean, moments.std_error, events=moments.mean[0] * moments.count)

    def progress(self, state):
        samples, wanted = state.moments.count, self.problem.study.stop.samples
        return risk_progress(self.problem, wanted and samples / wanted, samples, self._estimate(state)[1])

    def report(self, state):
        lolp, edns = self._estimate(state)[:1], self._estimate(state)[1:]
        figures = risk_figures(self.problem, "system", lolp, edns, edns)
        tables = {"periods": period_table(self.problem, lolp, edns)}
        return Findings(figures, tables, True, {"states": state.moments.count}, {"batch": BATCH})


def dice(units=None, relative_error=None, load_mw=150.0, seed=1, **handles):
    case = make_case([load_mw], [(0, 100.0, 0.1), (0, 61.7, 0.05), (0, 43.3, 0.2)])
    stop = {"samples": units and units * BATCH, "relative_error": relative_error}
    return Dice(problem(case, stop=stop, seed=seed), **handles)
