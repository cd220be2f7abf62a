"""The course of a sequential study: years are simulated until the target is met."""

from dataclasses import dataclass

from gridrisk.pipeline.errors import InputError
from gridrisk.pipeline.estimates import Estimate
from gridrisk.pipeline.methods.base import Findings, Method, Progress, Round
from gridrisk.pipeline.methods.composite.states import tier_counts
from gridrisk.pipeline.methods.sequential import pace
from gridrisk.pipeline.methods.sequential.simulator import Simulators
from gridrisk.pipeline.methods.sequential.system import Change
from gridrisk.pipeline.methods.sequential.tally import EENS, LOLF
from gridrisk.pipeline.methods.sequential.totals import Totals, indices, no_totals, tables, year_estimates
from gridrisk.pipeline.problem import Problem


@dataclass(frozen=True)
class Course:
    totals: Totals
    work_per_year: float = 0.0  # in the first unit


class Sequential(Method[Course, tuple[int, int], Totals]):
    """A unit is a first year and a number of years."""

    models = pace.MODELS

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        if faults := pace.faults_of(problem):
            raise InputError(faults)
        self._simulators = Simulators(problem)

    def start(self) -> Course:
        return Course(no_totals(self.problem))

    def plan(self, state: Course) -> Round[tuple[int, int]] | None:
        samples = self.problem.study.stop.samples
        if not state.totals.years:
            years = pace.first_years(self.problem)
            return Round("first years", [(0, min(years, samples or years))])
        if self.enough(state):
            return None
        stop = samples or pace.most_years(state.work_per_year, True)
        return Round("years", pace.spans(state.totals.years, stop, state.work_per_year))

    def evaluate(self, unit: tuple[int, int]) -> Totals:
        return self._simulators.of(Change()).totals(*unit)

    def merge(self, state: Course, unit: tuple[int, int], partial: Totals) -> Course:
        totals = state.totals.merged(partial, self.problem.study.sequential.most_events)
        return Course(totals, state.work_per_year or partial.work / partial.years)

    def _eens(self, totals: Totals) -> Estimate:
        mean, years = totals.figures.mean[0], totals.years
        error = (totals.figures.squares[0, EENS] / max(years * (years - 1), 1)) ** 0.5
        return Estimate.of(mean[EENS], error, events=round(mean[LOLF] * years))

    def _toward_error(self, totals: Totals) -> float:
        """The part of the years that the relative error needs; 0 if there is no such target."""
        target, error = self.problem.study.stop.target_error, self._eens(totals).relative_error
        if target is None:
            return 0.0
        return min(totals.shortfall_years / pace.ENOUGH_SHORTFALL_YEARS, (target / error) ** 2 if error else 1.0)

    def _toward_end(self, state: Course) -> float:
        totals = state.totals
        if not totals.years:
            return 0.0
        most = self.problem.study.stop.samples or pace.most_years(state.work_per_year, totals.shortfall_years > 0)
        return min(max(self._toward_error(totals), totals.years / most), 1.0)

    def enough(self, state: Course) -> bool:
        return self._toward_end(state) >= 1

    def progress(self, state: Course) -> Progress:
        estimate = self._eens(state.totals) if state.totals.shortfall_years else None
        return Progress(self._toward_end(state) or None, state.totals.years, estimate=estimate)

    def report(self, state: Course) -> Findings:
        problem, totals = self.problem, state.totals
        year, missed = year_estimates(problem, totals.figures), self._why_missed(totals)
        counts = {"years": totals.years, "shortfall_years": totals.shortfall_years, "events": int(year.events[0, 0])}
        return Findings(
            indices(problem, totals, year),
            tables(problem, totals, year),
            target_met=not missed,
            counts={**counts, "steps_simulated": totals.steps, **tier_counts(totals.tiers)},
            details={"events_years": totals.listed_years},
            warnings=[*missed, *pace.cautions_of(problem)],
        )

    def _why_missed(self, totals: Totals) -> list[str]:
        target, seen = self.problem.study.stop.target_error, totals.shortfall_years
        years, error = f"{totals.years:,} years", self._eens(totals).relative_error
        if not seen:
            cause = f"No shortfall was simulated in {years}, so there are only bounds"
        elif seen < pace.FEW_SHORTFALL_YEARS:
            cause = f"Only {seen} of {years} had a shortfall, too few to trust the standard errors"
        elif target is None or self._toward_error(totals) >= 1:
            return []
        elif error <= target:
            cause = f"After {years} the estimate rests on too few shortfalls to count as converged"
        else:
            cause = f"After {years} the relative error is {error:.2g}, not {target:g}"
        return [f"{cause}. Raise stop.samples."]
