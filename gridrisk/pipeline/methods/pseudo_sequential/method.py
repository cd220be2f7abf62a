"""Monte Carlo in time: a pilot with the stores idle, a trial, then windows or whole years until the target."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from gridrisk.pipeline.errors import InputError
from gridrisk.pipeline.methods.base import Findings, Method, Pause, Progress, Round
from gridrisk.pipeline.methods.monte_carlo.figures import estimates
from gridrisk.pipeline.methods.monte_carlo.method import MonteCarlo
from gridrisk.pipeline.methods.monte_carlo.pilot import Pilot, PilotRound
from gridrisk.pipeline.methods.monte_carlo.state import (
    SAMPLE,
    MonteCarloPartial,
    MonteCarloState,
    MonteCarloUnit,
)
from gridrisk.pipeline.methods.sequential import pace
from gridrisk.pipeline.methods.sequential.method import Sequential, SequentialState
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.sampling.states import added, batch_size, grid_size
from gridrisk.pipeline.statistics.estimates import Sampled
from gridrisk.pipeline.statistics.stopping import Convergence, spans
from gridrisk.pipeline.study.model import DEFAULT_RELATIVE_ERROR
from .figures import frequency_figures, largest_debt_mw, with_least_error
from .roulette import BOUNDED, ONE_STEP, STAGES, Roulette, StageRecord, tuned
from .sampler import WindowSampler, WindowSums
from .whole_years import are_years_better, are_years_worth_a_trial

IDLE, TRIAL, TRIAL_OF_YEARS, WINDOWS, YEARS = "idle", "trial", "trial of years", "windows", "years"
_TRIAL_DRAWS = 1500
_MOST_TRIALS = 4
# A trial's units are this many times smaller than a batch, since its windows may be long.
_TRIAL_UNIT_COST = 4.0
# A mixture that is fitted to the stores' shortfalls still gives this much weight to those of idle stores.
_IDLE_PART = 0.2
# Of windows in whose trial nothing was lost.
_UNKNOWN_WORK = 2.0**32


class _IdleStudy(MonteCarlo):
    """Runs the pilot, and keeps the books of the windows' samples."""

    models, by_period = MonteCarlo.models | {"stores"}, True


@dataclass(frozen=True)
class WindowUnit:
    states: MonteCarloUnit
    roulette: Roulette
    is_trial: bool


@dataclass(frozen=True)
class PseudoSequentialState:
    stage: str
    study: MonteCarloState
    roulette: Roulette
    frequency: Sampled
    trials: list[PilotRound] = field(default_factory=list)  # these three are kept only while the trials last
    pilot: Pilot | None = None  # of all of them
    record: StageRecord | None = None  # of the present one
    window_work: float = 0.0  # that windows would need for an error of 1%
    years: SequentialState | None = None


class PseudoSequential(Method[PseudoSequentialState, Any, Any]):
    """A unit is a MonteCarloUnit of the pilot, a WindowUnit, or one of sequential simulation."""

    models = _IdleStudy.models

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        if faults := pace.faults_of(problem):
            raise InputError(faults)
        self._study, self._size = _IdleStudy(problem), grid_size(problem.case)
        self._sampler = WindowSampler(problem, self._study.sampler)

    @cached_property
    def _debt_mw(self) -> float:
        return largest_debt_mw(self.problem)

    @cached_property
    def _sequential(self) -> Sequential:
        return Sequential(self.problem)

    def start(self) -> PseudoSequentialState:
        study, frequency = self._study.start(), Sampled.empty(3 * self._study.sampler.accumulator.scopes)
        state = PseudoSequentialState(IDLE, study, Roulette.none(), frequency)
        return self._untried(state) if study.stage == SAMPLE else state

    def plan(self, state: PseudoSequentialState) -> Round[Any] | None:
        study = state.study
        if state.stage == IDLE:
            return self._study.plan(study)
        if state.years is not None:
            return self._sequential.plan(state.years)
        if state.stage == WINDOWS:
            if self._convergence(state).is_over:
                return None
            return Round(
                "samples", self._units(state, self._study.sampling_units(study, batch_size(self.problem.case)))
            )
        size, done = batch_size(self.problem.case, _TRIAL_UNIT_COST), state.record.draws if state.record else 0
        parts = enumerate(spans(done, state.trials[-1].draws, size, size), study.units)
        units = (MonteCarloUnit(SAMPLE, number, *span, study.design) for number, span in parts)
        return Round(f"trial {len(state.trials)}", self._units(state, units))

    @staticmethod
    def _units(state: PseudoSequentialState, units: Iterable[MonteCarloUnit]) -> Iterable[WindowUnit]:
        return (WindowUnit(unit, state.roulette, state.stage == TRIAL) for unit in units)

    def evaluate(self, unit: Any) -> Any:
        if isinstance(unit, MonteCarloUnit):
            return self._study.evaluate(unit)
        if not isinstance(unit, WindowUnit):
            return self._sequential.evaluate(unit)
        rng, states = self.problem.stream(unit.states.number), unit.states
        return self._sampler.sample(rng, states.design, unit.roulette, states.count, unit.is_trial)

    def proceed(self, unit: Any, pause: Pause | None) -> Any:
        return self._sequential.proceed(unit, pause) if isinstance(unit, tuple) else self.evaluate(unit)

    def merge(self, state: PseudoSequentialState, unit: Any, partial: Any) -> PseudoSequentialState:
        if isinstance(unit, MonteCarloUnit):
            assert isinstance(partial, MonteCarloPartial)
            return self._merge_idle(state, unit, partial)
        if not isinstance(unit, WindowUnit):
            assert state.years is not None
            return self._judge_years(replace(state, years=self._sequential.merge(state.years, unit, partial)))
        assert isinstance(partial, WindowSums)
        if unit.is_trial:
            return self._merge_trial(state, partial)
        study = self._study.merge(state.study, unit.states, MonteCarloPartial(partial.sampled, partial.tiers))
        return replace(state, study=study, frequency=state.frequency.merged(partial.frequency))

    def _merge_idle(
        self, state: PseudoSequentialState, unit: MonteCarloUnit, partial: MonteCarloPartial
    ) -> PseudoSequentialState:
        before, state = state.study, replace(state, study=self._study.merge(state.study, unit, partial))
        if state.study.stage != SAMPLE:
            return state
        assert before.pilot is not None
        assert isinstance(partial.found, Pilot)
        pilot = before.pilot.merged(partial.found)
        if not len(pilot.edns):
            return self._untried(state)
        edns, lolp = self._study.planner.selector(before, pilot, before.trials).means()
        return self._new_trial(replace(state, roulette=Roulette.none(edns / lolp, edns)), _TRIAL_DRAWS)

    def _untried(self, state: PseudoSequentialState) -> PseudoSequentialState:
        """With nothing to tune by, every sample goes through every stage."""
        design = replace(state.study.design, cost=state.study.design.cost + 8)
        return replace(state, stage=WINDOWS, study=replace(state.study, design=design))

    def _new_trial(self, state: PseudoSequentialState, draws: int) -> PseudoSequentialState:
        assert state.study.design.mixture is not None
        trials = [*state.trials, PilotRound(state.study.design.mixture, draws)]
        roulette = state.roulette.for_trial(draws, self._size)
        return replace(state, stage=TRIAL, trials=trials, roulette=roulette, record=None)

    def _merge_trial(self, state: PseudoSequentialState, partial: WindowSums) -> PseudoSequentialState:
        assert partial.record is not None
        assert partial.pilot is not None
        record = state.record.merged(partial.record) if state.record else partial.record
        pilot = state.pilot.merged(partial.pilot) if state.pilot else partial.pilot
        study, tiers = state.study, added(state.study.tiers, partial.tiers)
        study = replace(study, units=study.units + 1, piloted=study.piloted + partial.record.draws, tiers=tiers)
        state = replace(state, study=study, record=record, pilot=pilot)
        return self._after_trial(state, record, pilot) if record.draws == state.trials[-1].draws else state

    def _after_trial(self, state: PseudoSequentialState, record: StageRecord, pilot: Pilot) -> PseudoSequentialState:
        """Where the stores end most shortfalls, the mixture is fitted again, to those that they leave."""
        # Tuned for EENS, the roulette can leave few samples to tell where events begin.
        stages = [BOUNDED] if self.problem.study.monte_carlo.frequency else STAGES[ONE_STEP:]
        roulette, study = tuned(state.roulette, record, stages), state.study
        samples, work = record.needs(roulette.threshold)
        draws, left = max(self._study.planner.round_draws, 2 * record.draws), record.edns / roulette.idle_edns
        if left < 0.5 and len(state.trials) < _MOST_TRIALS and samples * work > 6 * draws * record.work_per_draw:
            design = study.design
            if pilot.edns.any():
                edns = pilot.edns + _IDLE_PART * max(left, 1e-9) * pilot.control_edns
                blend = replace(pilot, edns=edns, control_edns=0 * edns)
                design = replace(
                    design, mixture=self._study.planner.selector(study, blend, state.trials).refitted().mixture
                )
            return self._new_trial(replace(state, study=replace(study, design=design)), draws)
        study = replace(study, design=replace(study.design, cost=max(work / self._size, 1.0)))
        # That one sample which loses a whole debt must not add more than the error either.
        samples = max(samples, self._debt_mw / roulette.usual_mw / DEFAULT_RELATIVE_ERROR)
        window_work = samples * work if record.edns > 0 else _UNKNOWN_WORK
        state = PseudoSequentialState(WINDOWS, study, roulette, state.frequency, window_work=window_work)
        if are_years_worth_a_trial(self.problem, window_work):
            return replace(state, stage=TRIAL_OF_YEARS, years=self._sequential.start())
        return state

    def _judge_years(self, state: PseudoSequentialState) -> PseudoSequentialState:
        assert state.years is not None
        if state.stage == YEARS:
            return state
        verdict = are_years_better(self._sequential, state.years, state.window_work)
        if verdict is None:
            return state
        return replace(state, stage=YEARS) if verdict else replace(state, stage=WINDOWS, years=None)

    def _least_error(self, state: PseudoSequentialState) -> float:
        """Relative: what one more sample could add to the EDNS, through a stage that it was spared or a debt lost."""
        sampled = state.study.sampled.moments
        if not sampled.mean[0] > 0:
            return 0.0
        weight = sampled[self._study.sampler.accumulator.at.lolp.start].event_size
        return float(max(state.roulette.threshold.max() / sampled.count, weight * self._debt_mw) / sampled.mean[0])

    def _convergence(self, state: PseudoSequentialState) -> Convergence:
        convergence = self._study.convergence(state.study)
        return replace(convergence, relative_error=max(convergence.relative_error, self._least_error(state)))

    def enough(self, state: PseudoSequentialState) -> bool:
        if state.years is not None:
            return self._sequential.enough(state.years)
        # With no samples yet, a trial has just ended.
        return state.stage == WINDOWS and (not state.study.samples or self._convergence(state).is_over)

    def progress(self, state: PseudoSequentialState) -> Progress:
        if state.stage == YEARS and state.years is not None:
            return self._sequential.progress(state.years)
        return replace(self._study.progress(state.study), fraction=self._convergence(state).fraction or None)

    def report(self, state: PseudoSequentialState) -> Findings:
        if state.years is not None:
            findings = self._sequential.report(state.years)
            return replace(findings, details={**findings.details, "histories": "whole years"})
        sampler, study, least = self._study.sampler, state.study, self._least_error(state)
        estimate = with_least_error(estimates(sampler, study.design, study.known, study.sampled), least)
        findings = self._study.report_of(study, estimate, self._convergence(state))
        spared = state.roulette.spared_weight / study.samples
        return replace(
            findings,
            figures=findings.figures + frequency_figures(sampler, study, estimate, state.frequency, spared),
            details={**findings.details, "histories": "windows"},
            warnings=[*findings.warnings, *pace.cautions_of(self.problem)],
        )
