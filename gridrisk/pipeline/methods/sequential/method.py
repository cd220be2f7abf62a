"""Sequential simulation: years are simulated until the target is met."""

from dataclasses import dataclass
from functools import cached_property

from gridrisk.pipeline.case.changes import Change
from gridrisk.pipeline.errors import InputError
from gridrisk.pipeline.methods.base import Findings, Method, Progress, Round
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.sampling.states import tier_counts
from gridrisk.pipeline.spelling import listed
from gridrisk.pipeline.statistics.estimates import Estimate
from gridrisk.pipeline.statistics.stopping import ENOUGH_SHORTFALLS, Convergence
from . import pace
from .simulator import Simulators
from .tally import EENS
from .totals import Totals, YearErrors, indices, no_totals, tables


@dataclass(frozen=True)
class SequentialState:
    totals: Totals
    work_per_year: float = 0.0  # in the first unit


class Sequential(Method[SequentialState, tuple[int, int], Totals]):
    """A unit is a first year and a number of years."""

    models = pace.MODELS

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        if faults := pace.faults_of(problem):
            raise InputError(faults)
        self._simulators = Simulators(problem)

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
        return self._simulators.of(Change()).totals(*unit)

    def merge(self, state: SequentialState, unit: tuple[int, int], partial: Totals) -> SequentialState:
        totals = state.totals.merged(partial, self.problem.study.sequential.most_events)
        return SequentialState(totals, state.work_per_year or partial.work / partial.years)

    @cached_property
    def _errors(self) -> YearErrors:
        return YearErrors(self.problem)

    def _eens(self, totals: Totals) -> Estimate:
        return self._errors.estimate(totals.sampled[:1])[0, EENS]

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
        year, missed = self._errors.estimate(totals.sampled), self._why_missed(state)
        counts = {"years": totals.years, "shortfall_years": totals.shortfall_years, "events": int(year.events[0, 0])}
        return Findings(
            indices(problem, totals, year),
            tables(problem, totals, year),
            target_met=not missed,
            counts={**counts, "steps_simulated": totals.steps, **tier_counts(totals.tiers)},
            details={"events_years": totals.listed_years},
            warnings=[*missed, *pace.cautions_of(problem)],
        )

    def _why_missed(self, state: SequentialState) -> list[str]:
        names, totals = self.problem.periods.years.name, state.totals
        if undrawn := [name for name, years in zip(names, totals.by_weather, strict=True) if not years]:
            cause = f"None of {totals.years:,} years had the weather of {listed(undrawn)}"
            return [f"{cause}, so the figures and their errors leave it out. Raise stop.samples."]
        return self._convergence(state).why_missed("years")
