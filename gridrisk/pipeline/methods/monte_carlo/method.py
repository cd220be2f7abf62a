"""The course of a Monte Carlo study: pilot rounds, an enumerated part if one pays, then samples until the target."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from gridrisk.pipeline.arrays import Floats
from gridrisk.pipeline.case.assets import rates_vary
from gridrisk.pipeline.estimates import Estimate, Moments
from gridrisk.pipeline.methods.base import Findings, Method, Progress, Round
from gridrisk.pipeline.methods.composite.low_orders import LowOrders
from gridrisk.pipeline.methods.composite.states import added, batch_size, grid_size, tier_counts
from gridrisk.pipeline.methods.indices import risk_progress
from gridrisk.pipeline.methods.monte_carlo.errors import avoidable, effective_shortfalls, estimates, unseen_outage
from gridrisk.pipeline.methods.monte_carlo.pilot import (
    ENOUGH_SHORTFALLS,
    LEAST_WEIGHTED_SAMPLES,
    Chooser,
    Design,
    Pilot,
    Trial,
)
from gridrisk.pipeline.methods.monte_carlo.sampler import Sampled, Sampler
from gridrisk.pipeline.problem import Problem

SCREEN, PILOT, ENUMERATE, SAMPLE = "screen", "pilot", "enumerate", "sample"
_MOST_PILOT_ROUNDS = 7
_FEW_SHORTFALLS = 30

# In buses and branches evaluated, of which one core does some hundred million a second.
_PILOT_ROUND_WORK = 2**27
_LARGEST_UNIT_WORK = 2**28
_MOST_WORK = 2**37
_MOST_WORK_WITHOUT_SHORTFALLS = 2**27


@dataclass(frozen=True)
class Unit:
    stage: str
    number: int  # in the whole study; it picks the random stream
    first: int  # within the stage
    count: int
    design: Design


@dataclass(frozen=True)
class Outcome:
    found: Pilot | Floats | Sampled
    tiers: dict[str, int]


@dataclass(frozen=True)
class Course:
    stage: str
    design: Design
    known: Floats  # the control variate's mean, and the enumerated part
    sampled: Sampled
    pilot: Pilot | None = None  # kept only while the pilot lasts
    trials: list[Trial] = field(default_factory=list)
    units: int = 0
    piloted: int = 0
    enumerated: int = 0
    to_enumerate: int = 0
    tiers: dict[str, int] = field(default_factory=dict)

    @property
    def samples(self) -> int:
        return self.sampled.moments.count


class MonteCarlo(Method[Course, Unit, Outcome]):
    models = Method.models | {"varying-outages"}

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._sampler, self._size = Sampler(problem), grid_size(problem.case)
        # Enough to force each component out a few times, if the grid is not so large that this would take too long.
        wanted = max(2000, 3 * int(np.count_nonzero(problem.case.states.outage_probability)))
        self._round_draws = int(max(200, min(wanted, _PILOT_ROUND_WORK // self._size)))

    def start(self) -> Course:
        study, size = self.problem.study, self._sampler.ledger.size
        course = Course(SAMPLE, Design(), np.zeros(size), Sampled(Moments.empty(size), np.zeros(size)))
        if study.monte_carlo.sampling == "crude":
            return course
        cost = self._sampler.runs.cost
        if study.stop.samples is not None and study.stop.samples < self._round_draws:
            return replace(course, design=Design(cost=cost))
        importance = self._sampler.importance
        screened = min(len(importance.suspects.prior), max(200, _PILOT_ROUND_WORK // self._size))
        if not screened:
            return replace(course, design=Design(cost=cost))
        return _pilot_round(course, Design(importance.screening(screened), cost=cost), screened, SCREEN)

    def plan(self, state: Course) -> Round[Unit] | None:
        size = batch_size(self.problem.case, state.design.cost)
        if state.stage in (SCREEN, PILOT):
            name = "screening" if state.stage == SCREEN else f"pilot {len(state.trials) - 1}"
            return Round(name, _units(state, state.piloted, sum(trial.draws for trial in state.trials), size, size))
        if state.stage == ENUMERATE:
            return Round("low orders", _units(state, state.enumerated, state.to_enumerate, size, size))
        if self.enough(state):
            return None
        largest = max(size, int(_LARGEST_UNIT_WORK / self._size / state.design.cost))
        return Round("samples", _units(state, state.samples, self._cap(state, _MOST_WORK), min(size, 4096), largest))

    def _cap(self, state: Course, work: int) -> int:
        return self.problem.study.stop.samples or max(1000, int(work / self._size / state.design.cost))

    def evaluate(self, unit: Unit) -> Outcome:
        if unit.stage == ENUMERATE:
            return Outcome(
                *self._sampler.enumerate(unit.design, self._orders(unit.design), unit.first, unit.first + unit.count)
            )
        rng, mixture = self.problem.stream(unit.number), unit.design.mixture
        if unit.stage == SAMPLE:
            return Outcome(*self._sampler.sample(rng, unit.design, unit.count))
        sets = mixture.culprit[unit.first : unit.first + unit.count] if mixture and unit.stage == SCREEN else None
        return Outcome(*self._sampler.explore(rng, unit.design, unit.count, sets))

    def _orders(self, design: Design) -> LowOrders:
        assert design.orders is not None
        return LowOrders(self.problem, *design.orders.tolist())

    def merge(self, state: Course, unit: Unit, partial: Outcome) -> Course:
        state, found = replace(state, units=state.units + 1, tiers=added(state.tiers, partial.tiers)), partial.found
        if isinstance(found, Sampled):
            return replace(state, sampled=state.sampled.merged(found))
        if isinstance(found, Pilot):
            pilot = found if state.pilot is None else state.pilot.merged(found)
            state = replace(state, pilot=pilot, piloted=pilot.draws)
            is_over = pilot.draws == sum(trial.draws for trial in state.trials)
            return self._after_pilot_round(state, pilot) if is_over else state
        enumerated = state.enumerated + unit.count
        stage = SAMPLE if enumerated == state.to_enumerate else ENUMERATE
        return replace(state, stage=stage, known=state.known + found, enumerated=enumerated)

    def _after_pilot_round(self, state: Course, pilot: Pilot) -> Course:
        """Rounds go on while the main run looks long enough to repay a better mixture."""
        sampler, trials, design = self._sampler, state.trials, state.design
        if state.stage == SCREEN:
            return _pilot_round(state, replace(design, mixture=sampler.importance.first_guess()), self._round_draws)
        chooser = (
            Chooser(self.problem, sampler.importance, len(sampler.runs), pilot, trials) if len(pilot.edns) else None
        )
        draws = self._round_draws << max(len(trials) - 3, 0)
        if chooser is None:
            design = replace(design, cost=pilot.work / pilot.draws)
            if len(trials) < 3:
                return _pilot_round(state, design, draws)
        elif len(trials) < _MOST_PILOT_ROUNDS and chooser.needed_so_far() > (2 if len(trials) < 3 else 6) * draws:
            return _pilot_round(state, chooser.refitted(), draws)
        else:
            design = chooser.choose()
        state = replace(state, stage=SAMPLE, design=design, pilot=None, trials=[])
        if design.beta is not None:
            state = replace(state, known=sampler.control.exact(design.beta))
        if design.orders is not None:
            state = replace(state, stage=ENUMERATE, to_enumerate=int(self._orders(design).count) * len(sampler.runs))
        return state

    def _edns(self, state: Course) -> Estimate:
        count, moments = state.samples, state.sampled.moments
        error = np.sqrt(moments.squares[0] / max(count * (count - 1.0), 1.0))
        if 2 * state.sampled.events[0] > count:
            error = np.hypot(error, unseen_outage(self._sampler, state.design, state.sampled)[0])
        return Estimate.of(state.known[0] + moments.mean[0], error, events=state.sampled.events[0])

    def _toward_error(self, state: Course) -> float:
        """The part of the samples that the relative error needs; 0 if there is no such target."""
        target, error = self.problem.study.stop.target_error, self._edns(state).relative_error
        if target is None:
            return 0.0
        least = LEAST_WEIGHTED_SAMPLES if state.design.mixture else 1
        trust = min(effective_shortfalls(state.sampled) / ENOUGH_SHORTFALLS, state.samples / least)
        return min(trust, (target / error) ** 2 if error else 1.0)

    def _toward_end(self, state: Course) -> float:
        work = _MOST_WORK if state.sampled.events[0] else _MOST_WORK_WITHOUT_SHORTFALLS
        return max(self._toward_error(state), state.samples / self._cap(state, work))

    def enough(self, state: Course) -> bool:
        return self._toward_end(state) >= 1

    def progress(self, state: Course) -> Progress:
        states = state.piloted + state.enumerated + state.samples
        if not state.sampled.events[0]:
            return risk_progress(self.problem, min(self._toward_end(state), 1.0) or None, states, None)
        return risk_progress(self.problem, min(self._toward_end(state), 1.0), states, self._edns(state))

    def report(self, state: Course) -> Findings:
        sampler, ledger, design = self._sampler, self._sampler.ledger, state.design
        estimate = estimates(sampler, design, state.known, state.sampled)
        figures = ledger.figures(estimate)
        if not rates_vary(self.problem.case):
            spared = avoidable(sampler, state.known, state.sampled, estimate[ledger.at.while_out])
            figures += ledger.component_figures("avoidable", spared)
        warnings, shortfalls = self._warnings(state), int(state.sampled.events[0])
        counts = {"samples": state.samples, "shortfalls": shortfalls, "pilot_samples": state.piloted}
        return Findings(
            figures,
            {"periods": ledger.periods(estimate)},
            target_met=not warnings,
            counts={**counts, "enumerated_states": state.enumerated, **tier_counts(state.tiers)},
            details={
                "importance_sampling": design.mixture is not None,
                "control_variate": design.beta is not None,
                "enumerated_orders": "none"
                if design.orders is None
                else "{} generators, {} branches".format(*design.orders),
                "hours_swept": len(sampler.runs) < len(ledger.network.levels),
            },
            warnings=warnings,
        )

    def _warnings(self, state: Course) -> list[str]:
        """Why the target was not met; empty if it was."""
        stop, seen, samples = self.problem.study.stop, int(state.sampled.events[0]), f"{state.samples:,} samples"
        advice = "Raise stop.samples" + (
            ', or use sampling = "auto".' if self.problem.study.monte_carlo.sampling == "crude" else "."
        )
        if not seen:
            return [f"No shortfall was sampled in {samples}, so there are only bounds. {advice}"]
        if seen < _FEW_SHORTFALLS:
            return [f"Only {seen} of {samples} had a shortfall, too few to trust the standard errors. {advice}"]
        if stop.target_error is None or self._toward_error(state) >= 1:
            return []
        error = self._edns(state).relative_error
        if error <= stop.target_error:
            return [f"After {samples} the estimate rests on too few shortfalls to count as converged. {advice}"]
        return [f"After {samples} the relative error is {error:.2g}, not {stop.target_error:g}. {advice}"]


def _pilot_round(state: Course, design: Design, draws: int, stage: str = PILOT) -> Course:
    assert design.mixture is not None
    return replace(state, stage=stage, design=design, trials=[*state.trials, Trial(design.mixture, draws)])


def _units(state: Course, first: int, stop: int, smallest: int, largest: int) -> Iterator[Unit]:
    """Units grow with the work done, so a short run ends soon after its target and a long one is cheap to drive."""
    number = state.units
    while first < stop:
        count = min(max(smallest, first // 8), largest, stop - first)
        yield Unit(state.stage, number, first, count, state.design)
        first, number = first + count, number + 1
