"""Sequential simulation: years are simulated until the target is met."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from gridrisk.pipeline.case.changes import Change
from gridrisk.pipeline.errors import InputError
from gridrisk.pipeline.methods.base import Findings, Method, Pause, Progress, Round, without_pause
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.sampling.states import tier_counts
from gridrisk.pipeline.spelling import listed
from gridrisk.pipeline.statistics.estimates import Estimate
from gridrisk.pipeline.statistics.stopping import ENOUGH_SHORTFALLS, Convergence
from . import pace
from .long_outages import LongOutages, LongOutageSurvey
from .operation_sums import too_many_figures
from .simulator import Simulators
from .tally import EENS
from .totals import Totals, indices, no_totals, tables
from .year_errors import YearErrors, is_random

_SURVEYED, _SURVEY_PART = "surveyed ", 0.25
_MUCH_WIDER = 1.5


@dataclass(frozen=True)
class SequentialState:
    totals: Totals
    work_per_year: float = 0.0  # in the first unit


class Sequential(Method[SequentialState, tuple[int, int], Totals]):
    """A unit is a first year and a number of years."""

    models = pace.MODELS

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        by_period, faults = problem.study.sequential.by_period, pace.faults_of(problem)
        if by_period and not faults:
            faults += too_many_figures(problem)
        if faults:
            raise InputError(faults)
        self._simulators = Simulators(problem, by_period=by_period)

    def start(self) -> SequentialState:
        return SequentialState(no_totals(self.problem))

    def plan(self, state: SequentialState) -> Round[tuple[int, int]] | None:
        if not state.totals.years:
            return Round("first years", [(0, pace.first_years(self.problem))])
        if self.enough(state):
            return None
        stop = self.problem.study.stop.samples or pace.most_years(state.work_per_year, True)
        return Round("years", pace.units(state.totals.years, stop, state.work_per_year))

    def evaluate(self, unit: tuple[int, int]) -> Totals:
        return without_pause(lambda pause: self.proceed(unit, pause))

    def proceed(self, unit: tuple[int, int], pause: Pause | None) -> Totals | Pause:
        """The first unit begins with the survey of long outages, whose findings its pauses carry along."""
        simulator, surveyed = self._simulators.of(Change()), {}
        if unit[0] == 0 and pause and _SURVEYED + "variance" in pause.arrays:
            surveyed = {name: array for name, array in pause.arrays.items() if name.startswith(_SURVEYED)}
        elif unit[0] == 0:
            survey = LongOutageSurvey(self.problem).proceed(simulator, pause)
            if isinstance(survey, Pause):
                return replace(survey, fraction=_SURVEY_PART * survey.fraction)
            surveyed, pause = {_SURVEYED + name: array for name, array in vars(survey).items()}, None
        found, before = simulator.proceed(*unit, pause), _SURVEY_PART * bool(surveyed)
        if isinstance(found, Pause):
            return Pause(before + (1 - before) * found.fraction, found.arrays | surveyed)
        arrays = {name.removeprefix(_SURVEYED): array for name, array in surveyed.items()}
        return replace(simulator.totals(found), long_outages=LongOutages(**arrays) if arrays else None)

    def merge(self, state: SequentialState, unit: tuple[int, int], partial: Totals) -> SequentialState:
        totals = state.totals.merged(partial, self.problem.study.sequential.most_events)
        return SequentialState(totals, state.work_per_year or partial.work / partial.years)

    @cached_property
    def _errors(self) -> YearErrors:
        return YearErrors(self.problem)

    def _eens(self, totals: Totals) -> Estimate:
        return self._errors.estimate(totals.sampled[:1], totals.long_outages)[0, EENS]

    def _convergence(self, state: SequentialState) -> Convergence:
        """A run goes on until every weather year has come up, since any may hold most of the risk."""
        totals, seen = state.totals, state.totals.shortfall_years
        trust = min(seen / ENOUGH_SHORTFALLS, float((totals.by_weather > 0).mean()))
        most, error = pace.most_years(state.work_per_year or 1.0, seen > 0), self._eens(totals).relative_error
        return Convergence(self.problem.study.stop, totals.years, seen, error, trust, most)

    def enough(self, state: SequentialState) -> bool:
        return self._convergence(state).is_over

    def progress(self, state: SequentialState) -> Progress:
        estimate = self._eens(state.totals) if state.totals.shortfall_years else None
        return Progress(self._convergence(state).fraction or None, state.totals.years, estimate=estimate, noun="years")

    def report(self, state: SequentialState) -> Findings:
        problem, totals = self.problem, state.totals
        year, missed = self._errors.estimate(totals.sampled, totals.long_outages), self._why_missed(state)
        counts = {"years": totals.years, "shortfall_years": totals.shortfall_years, "events": int(year.events[0, 0])}
        return Findings(
            indices(problem, totals, self._errors, year),
            tables(problem, totals, year),
            target_met=not missed,
            counts={**counts, "steps_simulated": totals.steps, **tier_counts(totals.tiers)},
            details={"events_years": totals.listed_years},
            warnings=[*missed, *self._doubts(totals, year[0, EENS]), *pace.cautions_of(problem)],
        )

    def _doubts(self, totals: Totals, eens: Estimate) -> Iterator[str]:
        """A warning if the error of EENS is much more than the years' own spread, where sampling hours would help."""
        measured, long_outages = totals.figures.std_error[0, EENS], totals.long_outages
        is_doubtful = is_random(self.problem) and eens.std_error > _MUCH_WIDER * measured
        if self.problem.study.method != "sequential" or not is_doubtful:
            return
        cause = f"In {totals.years:,} years too few had a large shortfall to show how large one can be"
        if long_outages and long_outages.least_error(totals.years, 1)[0, EENS] > _MUCH_WIDER * measured:
            names = long_outages.names(self.problem, totals.years)
            cause = (
                f"Long outages, as of {listed(names, 3)}, shed load and are too rare for {totals.years:,} years to show"
            )
        yield (
            f"{cause}. The figures may well be too low, and their errors have been widened for that. "
            'method = "monte-carlo" seeks out such shortfalls, and gives the same indices much sooner.'
        )

    def _why_missed(self, state: SequentialState) -> list[str]:
        names, totals = self.problem.periods.years.name, state.totals
        if undrawn := [name for name, years in zip(names, totals.by_weather, strict=True) if not years]:
            cause = f"None of {totals.years:,} years had the weather of {listed(undrawn)}"
            return [f"{cause}, so the figures and their errors leave it out. Raise stop.samples."]
        return self._convergence(state).why_missed("years")
