"""What long, rare outages add to the spread of the years, found by putting each out in turn.

A transformer that is out for weeks once in thirty years can hold most of the risk. Years that do not have it show
neither that risk nor its spread, so the spread is worked out here, and is the least that an error can be.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints
from gridrisk.pipeline.case.model import HOURS_PER_YEAR, LOSS_MW
from gridrisk.pipeline.case.timeline import Timeline
from gridrisk.pipeline.errors import RunError
from gridrisk.pipeline.methods.base import Pause
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.sampling.histories import rates_of
from gridrisk.pipeline.statistics.errors import FEW_SHORTFALLS
from . import pace
from .tally import COST, EENS, LOLF, LOLH

if TYPE_CHECKING:
    from .simulator import Simulator

_LEAST_REPAIR_H = 24.0
_MOST_OUTAGES_A_YEAR = 1.0
_MOST_CAUSES, _DAYS = 40, 8
_WORK_PER_TRIAL = 100_000

Rise = Callable[[int, int, int, bool], Floats]
"""From a cause, a first step, a last step and whether stores take part: what it adds to each scope's metrics."""


@dataclass(frozen=True)
class LongOutages:
    """The variance that some causes add to a year's figures. In a group, they come about equally often."""

    outages: Floats  # by group: in a year, at least
    variance: Floats  # groups × scopes × metrics
    number: Ints  # by cause, as are the next two: its row of `YearSums.while_out`
    group: Ints
    eens_variance: Floats  # of the system

    def _weight(self, years: int) -> Floats:
        """By group. Once a cause has come often, the years themselves show its spread."""
        return (1 - years * self.outages / FEW_SHORTFALLS).clip(min=0) / max(years, 1)

    def least_error(self, years: int, scopes: int) -> Floats:
        """The first scopes × metrics, for the mean of so many years."""
        return np.sqrt(np.tensordot(self._weight(years), self.variance[:, :scopes], 1))

    def least_error_while_out(self, years: int) -> Floats:
        """By cause."""
        return np.sqrt(self._weight(years)[self.group] * self.eens_variance)

    def names(self, problem: Problem, years: int) -> list[str]:
        """Of the causes that add to the error of EENS, the most first."""
        case, error = problem.case, self.least_error_while_out(years)
        names = case.asset_names + (case.common_modes.name if case.common_modes else ())
        return [names[self.number[i]] for i in np.argsort(-error, kind="stable") if error[i] > 0]


class LongOutageSurvey:
    """Each such cause is tried in the two tightest steps, without stores. The worst are then tried on some days."""

    def __init__(self, problem: Problem) -> None:
        rates, hours = rates_of(problem), problem.periods.hours
        out, mttr_h = rates.out, rates.mttr_h
        is_long = (mttr_h >= _LEAST_REPAIR_H) & (out * HOURS_PER_YEAR < _MOST_OUTAGES_A_YEAR * mttr_h)
        self.causes = np.flatnonzero(is_long)
        out, mttr_h = out[is_long], mttr_h[is_long]
        self._problem, self._number = problem, np.r_[rates.own, len(problem.case.asset_names) + rates.modes][is_long]
        self._outages = out * (1 + hours / mttr_h)
        # The variance of the hours that a two-state process is out in a year.
        memory_h = mttr_h * (1 - out)
        self._hours_variance = 2 * out * (1 - out) * memory_h**2 * (hours / memory_h + np.expm1(-hours / memory_h))

    def proceed(self, simulator: "Simulator", pause: Pause | None) -> LongOutages | Pause:
        """For one stint of work."""
        simulator.reset()
        work = 0

        @cache
        def base(first: int, last: int, with_stores: bool) -> Floats:
            return figures(None, first, last, with_stores)

        def figures(cause: int | None, first: int, last: int, with_stores: bool) -> Floats:
            nonlocal work
            found, more = simulator.with_cause_out(cause, first, last, with_stores)
            work += more + _WORK_PER_TRIAL
            return found

        def rise(cause: int, first: int, last: int, with_stores: bool) -> Floats:
            try:
                return (figures(cause, first, last, with_stores) - base(first, last, with_stores)).clip(min=0)
            except RunError:  # a state with no answer stops the run only if a year has it
                simulator.reset()
                return np.zeros(self._shape)

        return self._stint(simulator.timeline, rise, lambda: work > pace.STINT_WORK, pause)

    @property
    def _shape(self) -> tuple[int, int]:
        return 1 + len(self._problem.case.areas) + len(self._problem.case.buses.name), COST + 1

    def _stint(
        self, timeline: Timeline, rise: Rise, is_over: Callable[[], bool], pause: Pause | None
    ) -> LongOutages | Pause:
        count, tightest, days = len(self.causes), self._tightest_steps(timeline), self._days(timeline)
        found = {name: array.copy() for name, array in pause.arrays.items()} if pause else {}
        done, rise_mwh = (
            found.setdefault("trials", np.zeros(2, np.int64)),
            found.setdefault("rise_mwh", np.zeros(count)),
        )
        while done[0] < count:
            if is_over():
                return Pause(done[0] / count / 2, found)
            rise_mwh[done[0]] = sum(rise(self.causes[done[0]], step, step + 1, False)[0, EENS] for step in tightest)
            done[0] += 1
        worst = np.argsort(-(rise_mwh**2) * self._hours_variance, kind="stable")
        worst = worst[rise_mwh[worst] > LOSS_MW][:_MOST_CAUSES]
        outages, group = np.unique(2 ** np.floor(np.log2(self._outages[worst])), return_inverse=True)
        variance = found.setdefault("variance", np.zeros((len(outages), *self._shape)))
        eens_variance = found.setdefault("eens_variance", np.zeros(len(worst)))
        while done[1] < len(worst) * len(days):
            if is_over():
                return Pause(0.5 + done[1] / len(worst) / len(days) / 2, found)
            turn, day = divmod(done[1], len(days))
            first, last = days[day]
            added = self._variance(
                worst[turn], rise(self.causes[worst[turn]], first, last, True), timeline.duration_h[first:last].sum()
            )
            variance[group[turn]] += added / len(days)
            eens_variance[turn] += added[0, EENS] / len(days)
            done[1] += 1
        return LongOutages(outages, variance, self._number[worst], group, eens_variance)

    def _variance(self, which: int, rise: Floats, hours: float) -> Floats:
        """Scopes × metrics, if all of an outage were like these hours of it."""
        variance = (rise / hours) ** 2 * self._hours_variance[which]
        is_unbroken = rise[:, LOLH] > (1 - 1e-9) * hours
        variance[is_unbroken, LOLF] = self._outages[which]
        return variance

    def _tightest_steps(self, timeline: Timeline) -> list[int]:
        """That of the highest load, and that of the least margin."""
        periods, capacity_mw = self._problem.periods, self._problem.case.generators.capacity_mw
        calendar = periods.calendar
        unit_mw = np.r_[capacity_mw, np.zeros(len(self._problem.case.branches.name))][calendar.component]
        tightest = {periods.net_mw.argmax(), (periods.net_mw - (calendar.factor @ unit_mw)[calendar.epoch]).argmax()}
        return np.searchsorted(timeline.period, sorted(tightest)).tolist()

    def _days(self, timeline: Timeline) -> list[tuple[int, int]]:
        """The first and last steps of some blocks that are spread over the seasons and the weather years."""
        places, years = (np.arange(_DAYS) + 0.5) / _DAYS, self._problem.periods.years
        year = np.searchsorted(np.cumsum(years.probability), places[np.arange(_DAYS) * 3 % _DAYS])
        block = timeline.year_block[year] + (places * np.diff(timeline.year_block)[year]).astype(np.int64)
        edges = np.r_[timeline.block_start, len(timeline)].tolist()
        return [(edges[b], edges[b + 1]) for b in block]
