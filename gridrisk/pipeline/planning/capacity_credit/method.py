"""Capacity credit: each search is solved on some years, then again on as many as it needs.

At a target the load carried has an error too, and a credit moves with the load: by jumps, if the index is a count.
So each credit is sought again at the ends of the load's interval, and its error reaches to what is found there.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from gridrisk.pipeline.arrays import Floats
from gridrisk.pipeline.case.changes import Change
from gridrisk.pipeline.errors import InputError
from gridrisk.pipeline.methods.base import Figures, Findings, Method, Pause, Progress, Round, without_pause
from gridrisk.pipeline.methods.sequential import pace
from gridrisk.pipeline.methods.sequential.simulator import Simulators
from gridrisk.pipeline.methods.sequential.tally import EENS
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.spelling import listed
from gridrisk.pipeline.statistics.errors import FEW_SHORTFALLS
from gridrisk.pipeline.statistics.estimates import Estimate, Moments
from gridrisk.pipeline.statistics.stopping import ENOUGH_SHORTFALLS, Convergence
from gridrisk.pipeline.study.model import StopSettings
from .question import question_of
from .search import CARRIED, FINEST, POINT, Search

_FIRST_WORK = 2**22
_FIRST_YEARS = 200
_MOST_GROWTH = 7
_VARIANTS = 8  # that a search simulates, roughly
_SMALL_CREDIT = 0.1
"""The error of a smaller part of the nameplate is taken relative to this part."""
_FEWEST_DRAWS = 5
"""The draws that the rarest weather year needs on average, since it may hold most of the risk."""
_Z95 = 1.959964
_Z_WHEN_STOPPING = 2.5
"""A run that ends on its error looks several times, and ends just when a jump seems ruled out."""
_OWN_ERRORS = 1.5
"""How far an interval reaches past a figure at another load, in its errors. Less than 1.96, as both are seldom off."""

_RISK, _REFERENCE, _GAP, _DIFFERS, _ENERGY_DIFFERS, _SHORT, _REFERENCE_SHORT = range(7)


@dataclass(frozen=True)
class CreditTrial:
    search: int  # counting on from `searches` into `elsewhere`
    mw: float
    measure: str
    peak_mw: float | None  # to which the load is scaled first


@dataclass(frozen=True)
class CreditUnit:
    first_year: int
    years: int
    trials: list[CreditTrial]


@dataclass(frozen=True)
class CreditPartial:
    moments: Moments  # trials × the seven above
    work_per_year: float  # of one variant


@dataclass(frozen=True)
class CreditState:
    """A *pass* takes `trials` through all of `years`."""

    searches: list[Search]
    elsewhere: list[Search] = field(default_factory=list)  # for the credits again, at the other loads
    years: int = 0  # none until the work of a year is known
    work_per_year: float = 0.0
    trials: list[CreditTrial] = field(default_factory=list)
    moments: Moments | None = None  # of the pass so far
    passes: int = 0
    simulated_years: int = 0
    latest: Estimate | None = None  # of the last search, when it last ended


class CapacityCredit(Method[CreditState, CreditUnit, CreditPartial]):
    models = pace.MODELS

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        faults = pace.faults_of(problem)
        try:
            self._question = question_of(problem)
        except InputError as error:
            faults += error.faults
        if faults:
            raise InputError(faults)
        self._simulators = Simulators(problem, kept=12)

    def start(self) -> CreditState:
        return CreditState(self._question.searches())

    def plan(self, state: CreditState) -> Round[CreditUnit] | None:
        if not state.years:
            return Round("first years", [CreditUnit(0, pace.first_years(self.problem), self._trials(state.searches))])
        state = self._in_pass(state)
        if not state.trials:
            return None
        done = state.moments.count if state.moments else 0
        work = state.work_per_year * len(self._variants(state.trials))
        units = (CreditUnit(*span, state.trials) for span in pace.units(done, state.years, work))
        return Round(f"pass {state.passes + 1}, on {state.years:,} years", units)

    def _trials(self, searches: list[Search]) -> list[CreditTrial]:
        """The next trials. They are at one load, so that a worker can keep all the variants of a pass."""
        trials: list[CreditTrial] = []
        carried_mw = None
        for s, search in enumerate(searches):
            if trials and search.peak_mw != searches[s - 1].peak_mw:
                break
            tried, peak_mw = search.next_mw(), search.peak_mw or carried_mw
            if search.measure == CARRIED and not len(tried):
                wanted = (end.next_mw(for_error=False) for end in self._ends(search))
                tried = next(filter(len, wanted), tried)
            trials += [CreditTrial(s, mw, search.measure, peak_mw) for mw in tried.tolist()]
            if search.measure == CARRIED:
                if trials or search.no_crossing:
                    break
                # A count can jump at the crossing, and the credits must not be taken beyond that jump.
                carried_mw = search.last_before_mw if self._is_count else float(search.estimate())
        return trials

    def _compared(self, trial: CreditTrial) -> tuple[Change, Change | None]:
        return self._question.compared(trial.measure, trial.mw, trial.peak_mw)

    def _variants(self, trials: list[CreditTrial]) -> list[Change]:
        return list(dict.fromkeys(change for trial in trials for change in self._compared(trial) if change))

    @property
    def _is_count(self) -> bool:
        return self._question.column != EENS

    def _ends(self, carried: Search) -> list[Search]:
        """The searches for the least and the most load that may be carried, where credits can jump between them."""
        is_needed = self._is_count and self._question.resources and not carried.no_crossing
        errors = _Z95 if self.problem.study.stop.target_error is None else _Z_WHEN_STOPPING
        return [carried.moved(-errors), carried.moved(errors)] if is_needed else []

    def _elsewhere(self, searches: list[Search]) -> list[Search]:
        """The searches for the credits at the ends of the load's interval, once `searches` have ended."""
        carried, *credits = searches
        if carried.measure != CARRIED or carried.no_crossing:
            return []
        if self._is_count:
            peaks_mw = {end.last_before_mw for end in self._ends(carried) if not end.no_crossing} - {
                carried.last_before_mw
            }
        else:
            # A credit by energy moves smoothly with the load, so one end tells of both.
            found = carried.estimate()
            peaks_mw = {float(found.value + _Z95 * found.std_error)}
        answered = [credit for credit in credits if not credit.no_crossing]
        return [replace(credit.restarted(), peak_mw=mw) for mw in sorted(peaks_mw - {0.0}) for credit in answered]

    def _in_pass(self, state: CreditState) -> CreditState:
        """The state with the trials of the pass that is under way or comes next; with none at the end."""
        if state.trials:
            return state
        trials = self._trials(state.searches + state.elsewhere)
        # There is no use in closing in on a crossing that more years will move far.
        if (not trials or self._has_few_shortfalls(state)) and (years := self._years_needed(state)) > state.years:
            searches = [search.restarted() for search in state.searches]
            return replace(state, searches=searches, elsewhere=[], years=years, trials=self._trials(searches))
        return replace(state, trials=trials)

    def _has_few_shortfalls(self, state: CreditState) -> bool:
        credits = [search for search in state.searches if search.measure != CARRIED and len(search.points)]
        return any(search.points["shortfall_years"].max() < FEW_SHORTFALLS for search in credits)

    def _judged(self, state: CreditState) -> list[Search]:
        """The searches that the target is for: the credits, if there are any."""
        begun = [search for search in state.searches if len(search.points)]
        return [search for search in begun if search.measure != CARRIED] or begun

    def _error(self, state: CreditState, search: Search) -> float:
        """The relative error of a credit, or of the index at the load carried."""
        if search.measure == CARRIED:
            return float(search.nearest["risk_error"] / search.nearest["reference"])
        found = _figure(state, search)
        return float(found.std_error) / max(float(found), _SMALL_CREDIT * search.size_mw)

    @property
    def _years_for_weather(self) -> float:
        chance = self.problem.periods.years.probability
        return _FEWEST_DRAWS / float(chance.min()) if len(chance) > 1 else 0.0

    def _years_needed(self, state: CreditState) -> int:
        stop, searches = self.problem.study.stop, self._judged(state)
        seen = min(search.nearest["shortfall_years"] for search in searches)
        most = stop.samples or pace.most_years(state.work_per_year * _VARIANTS * len(state.searches), seen > 0)
        if stop.target_error is None:
            return most
        errors = [self._error(state, search) for search in searches if not search.no_crossing]
        wanted = ENOUGH_SHORTFALLS / max(seen, 1), self._years_for_weather / state.years
        short = max([*wanted, *((error / stop.target_error) ** 2 for error in errors)])
        # Parts of an error fall faster than the root of the years, so a long way is gone in steps.
        growth = min(1.25 * short, _MOST_GROWTH if seen else _MOST_GROWTH**2)
        return state.years if short <= 1 else min(int(state.years * growth) + 1, most)

    def evaluate(self, unit: CreditUnit) -> CreditPartial:
        return without_pause(lambda pause: self.proceed(unit, pause))

    def proceed(self, unit: CreditUnit, pause: Pause | None) -> CreditPartial | Pause:
        question, variants = self._question, self._variants(unit.trials)
        arrays = dict(pause.arrays) if pause else {}
        done, work = list(arrays.pop("variants_done", ())), int(arrays.pop("variants_work", 0))
        within, most_work = Pause(0.0, arrays) if arrays else None, work + pace.STINT_WORK
        for change in variants[len(done) :]:
            simulator = self._simulators.of(change)
            # A pause with no arrays is one before the variant's first step.
            found = (
                Pause(0.0, {})
                if work > most_work
                else simulator.proceed(unit.first_year, unit.years, within, question.area)
            )
            if isinstance(found, Pause):
                so_far = {"variants_done": np.array(done), "variants_work": np.array(work)}
                return Pause((len(done) + found.fraction) / len(variants), found.arrays | so_far)
            done.append(np.ascontiguousarray(found.by_year[:, [question.column, EENS]].T))
            work, within = work + simulator.work(found), None
        return self._partial(unit, dict(zip(variants, done, strict=True)), work)

    def _partial(self, unit: CreditUnit, figures: dict[Change, Floats], work: int) -> CreditPartial:
        """From each variant's index and EENS, by year."""
        question = self._question
        rows = []
        for variant, compared_with in map(self._compared, unit.trials):
            own, per_figure = figures[variant], question.per_figure(variant)
            if compared_with is None:
                other, reference, differs = own, np.full(unit.years, question.target), np.ones(own.shape, np.bool_)
            else:
                other = figures[compared_with]
                reference, differs = other[0] * per_figure, ~np.isclose(own, other, rtol=1e-9, atol=1e-4)
            risk = own[0] * per_figure
            rows.append([risk, reference, risk - reference, *differs, own[0] > 0, other[0] > 0])
        by_year = np.array(rows, np.float64)
        moments = Moments(unit.years, by_year.mean(axis=2), by_year.var(axis=2) * unit.years)
        return CreditPartial(moments, work / unit.years / len(figures))

    def merge(self, state: CreditState, unit: CreditUnit, partial: CreditPartial) -> CreditState:
        state = replace(state, simulated_years=state.simulated_years + unit.years * len(self._variants(unit.trials)))
        if not state.years:
            years = max(_FIRST_YEARS, int(_FIRST_WORK / partial.work_per_year))
            most = self.problem.study.stop.samples or pace.most_years(partial.work_per_year * _VARIANTS, True)
            return replace(state, years=min(years, most), work_per_year=partial.work_per_year)
        state = self._in_pass(state)
        moments = state.moments.merged(partial.moments) if state.moments else partial.moments
        if moments.count < state.years:
            return replace(state, moments=moments)
        points, owner = _points(state.trials, moments), np.array([trial.search for trial in state.trials])
        tried = [search.with_points(points[owner == s]) for s, search in enumerate(state.searches + state.elsewhere)]
        searches, elsewhere = tried[: len(state.searches)], tried[len(state.searches) :]
        if not elsewhere and not self._trials(searches):
            elsewhere = self._elsewhere(searches)
        state = replace(state, searches=searches, elsewhere=elsewhere, trials=[], moments=None, passes=state.passes + 1)
        is_open = any(len(search.next_mw()) for search in (searches[-1], *elsewhere))
        return state if is_open else replace(state, latest=_figure(state, searches[-1]))

    def progress(self, state: CreditState) -> Progress:
        return Progress(None, state.simulated_years, state.searches[-1].measure, "MW", state.latest, "years")

    def report(self, state: CreditState) -> Findings:
        question, names = self._question, self.problem.case.asset_names
        begun = [search for search in state.searches if len(search.points)]
        answered = [s for s in begun if s.nearest["shortfall_years"] > 0 and np.isfinite(s.estimate().std_error)]
        missed = [cause for search in begun if (cause := self._why_missed(state, search))]
        if state.years < self._years_for_weather:
            missed.append(f"{state.years:,} years are too few to be sure of every weather year. Raise stop.samples.")
        details: dict[str, str | float | int | bool] = {"metric": question.metric}
        if question.resources:
            resources = listed([names[asset] for asset in question.resources], 20)
            details |= {"resources": resources, "nameplate_mw": question.nameplate_mw}
        if question.target is not None:
            details["target"] = question.target
        tables = {"credit": self._credit_table(state, answered), "search": self._search_table(begun)}
        counts = {"years": state.years, "simulated_years": state.simulated_years, "passes": state.passes}
        warnings = [*missed, *self._cautions(answered), *pace.cautions_of(self.problem)]
        return Findings(self._figures(state, answered), tables, not missed, counts, details, warnings)

    def _why_missed(self, state: CreditState, search: Search) -> str | None:
        seen, stop = int(search.nearest["shortfall_years"]), self.problem.study.stop
        if not seen and search.measure != CARRIED:
            cause = f"No shortfall was seen in {state.years:,} years, at least with the resources"
            return f"{search.measure}: {cause}. Raise stop.samples, or give capacity_credit.target."
        if search.no_crossing:
            return f"{search.measure}: {search.no_crossing}. See search.parquet."
        if all(search is not judged for judged in self._judged(state)):
            stop = StopSettings(samples=state.years)
        stands = Convergence(stop, state.years, seen, self._error(state, search), seen / ENOUGH_SHORTFALLS, state.years)
        return next((f"{search.measure}: {cause}" for cause in stands.why_missed("years")), None)

    def _cautions(self, answered: list[Search]) -> list[str]:
        return [
            f"{search.measure} is more than the nameplate. That can be so where the resources stand nearer to the "
            "shortfalls than the MW that they are measured by, where they ease the network, or where a profile passes "
            "the nameplate."
            for search in answered
            if search.measure != CARRIED and float(search.estimate()) > (1 + FINEST) * search.size_mw
        ]

    def _figures(self, state: CreditState, answered: list[Search]) -> list[Figures]:
        question, rows = self._question, []
        for search in answered:
            rows.append((search.measure, "MW", found := _figure(state, search)))
            if search.measure != CARRIED:
                rows.append((f"{search.measure}_share", "1", found.scaled(1 / search.size_mw)))
        last = state.searches[-1]
        if last.measure != CARRIED and len(last.points):
            # At 0 MW, one side of the comparison is the system with the resources and the other that without.
            sides = ("risk", "reference") if last.rises else ("reference", "risk")
            for name, side in zip(("with", "without"), sides, strict=True):
                if last.points[0][side] > 0:
                    rows.append((f"{question.metric}_{name}", question.unit, _figure(state, last, side)))
        return [Figures(*question.scope, metric, unit, found.scaled(np.ones(1))) for metric, unit, found in rows]

    def _credit_table(self, state: CreditState, answered: list[Search]) -> pa.Table:
        found = [_figure(state, search) for search in answered]
        mw, error = np.array([float(x) for x in found]), np.array([float(x.std_error) for x in found])
        most_mw = [np.inf if search.measure == CARRIED else self._question.most_mw for search in answered]
        return pa.table(
            {
                "measure": pa.array([search.measure for search in answered], pa.string()),
                "metric": pa.array([self._question.metric] * len(found), pa.string()),
                "value_mw": mw,
                "value_mw_std_error": error,
                "ci95_low_mw": (mw - _Z95 * error).clip(min=0),
                "ci95_high_mw": np.minimum(mw + np.where(mw > 0, _Z95, 3) * error, np.maximum(most_mw, mw)),
                "years": np.full(len(found), state.years),
            }
        )

    def _search_table(self, searches: list[Search]) -> pa.Table:
        points = np.concatenate([search.points for search in searches])
        return pa.table(
            {
                "measure": [search.measure for search in searches for _ in search.points],
                "mw": np.array(points["mw"]),
                "metric": [self._question.metric] * len(points),
                "unit": [self._question.unit] * len(points),
                "risk": np.array(points["risk"]),
                "risk_std_error": np.array(points["risk_error"]),
                "reference": np.array(points["reference"]),
            }
        )


def _figure(state: CreditState, search: Search, side: str | None = None) -> Estimate:
    """The answer, or one side's risk at 0 MW, with an error that reaches to the same figure at the other loads."""
    again = [other for other in state.elsewhere if other.measure == search.measure and len(other.points)]
    found, *others = (
        Estimate.of(each.points[0][side], each.points[0][f"{side}_error"]) if side else each.estimate()
        for each in (search, *again)
    )
    reaches = [abs(other.value - found.value) + _OWN_ERRORS * np.nan_to_num(other.std_error) for other in others]
    return replace(found, std_error=np.maximum(found.std_error, max(reaches, default=0.0) / _Z95))


def _points(trials: list[CreditTrial], moments: Moments) -> np.ndarray:
    points, mean, error = np.zeros(len(trials), POINT), moments.mean, moments.std_error
    years: Floats = np.round(mean * moments.count)
    points["mw"], points["gap_error"], points["differs"] = [t.mw for t in trials], error[:, _GAP], years[:, _DIFFERS]
    points["energy_differs"] = years[:, _ENERGY_DIFFERS]
    points["risk"], points["risk_error"] = mean[:, _RISK], error[:, _RISK]
    points["reference"], points["reference_error"] = mean[:, _REFERENCE], error[:, _REFERENCE]
    points["shortfall_years"] = years[:, [_SHORT, _REFERENCE_SHORT]].min(axis=1)
    return points
