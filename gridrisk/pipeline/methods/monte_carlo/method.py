"""Monte Carlo: pilot rounds, an enumerated part if one pays, then samples until the target."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints
from gridrisk.pipeline.methods.base import Findings, Method, Progress, Round
from gridrisk.pipeline.methods.indices import outage_figures, place_figures, risk_progress, state_periods
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.sampling.low_orders import LowOrders
from gridrisk.pipeline.sampling.states import added, batch_size, grid_size, tier_counts
from gridrisk.pipeline.statistics.estimates import Estimate, Sampled
from gridrisk.pipeline.statistics.stopping import ENOUGH_SHORTFALLS, Convergence, spans
from .figures import avoidable, estimates, system_edns
from .pilot import LEAST_WEIGHTED_SAMPLES, Design, DesignSelector, Pilot, PilotRound
from .sampler import Sampler

SCREEN, PILOT, ENUMERATE, SAMPLE = "screen", "pilot", "enumerate", "sample"
_MOST_PILOT_ROUNDS = 7

# In buses and branches evaluated, of which one core does some hundred million a second.
_PILOT_ROUND_WORK = 2**27
_LARGEST_UNIT_WORK = 2**28
_MOST_WORK = 2**37
_MOST_WORK_WITHOUT_SHORTFALLS = 2**27


@dataclass(frozen=True)
class MonteCarloUnit:
    stage: str
    number: int  # in the whole study; it picks the random stream
    first: int  # within the stage
    count: int
    design: Design

    @property
    def cut_sets(self) -> Ints | None:
        """In screening, the cut set to force out in each draw."""
        mixture = self.design.mixture
        return mixture.cut_set[self.first : self.first + self.count] if mixture and self.stage == SCREEN else None


@dataclass(frozen=True)
class MonteCarloPartial:
    found: Pilot | Floats | Sampled
    tiers: dict[str, int]


@dataclass(frozen=True)
class MonteCarloState:
    stage: str
    design: Design
    known: Floats  # the control variate's mean, and the enumerated part
    sampled: Sampled
    pilot: Pilot | None = None  # kept only while the pilot lasts
    trials: list[PilotRound] = field(default_factory=list)
    units: int = 0
    piloted: int = 0
    enumerated: int = 0
    to_enumerate: int = 0
    tiers: dict[str, int] = field(default_factory=dict)

    @property
    def samples(self) -> int:
        return self.sampled.moments.count


class MonteCarlo(Method[MonteCarloState, MonteCarloUnit, MonteCarloPartial]):
    models = Method.models | {"varying-outages", "common-modes"}
    by_period: ClassVar[bool] = False

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.sampler, self._size = Sampler(problem, by_period=self.by_period), grid_size(problem.case)
        # Enough to force each component out a few times, if the grid is not so large that this would take too long.
        wanted = max(2000, 3 * int(np.count_nonzero(problem.case.states.outage_probability)))
        self.round_draws = int(max(200, min(wanted, _PILOT_ROUND_WORK // self._size)))

    def start(self) -> MonteCarloState:
        study, size = self.problem.study, self.sampler.accumulator.size
        state = MonteCarloState(SAMPLE, Design(), np.zeros(size), Sampled.empty(size))
        if study.monte_carlo.sampling == "crude":
            return state
        cost = self.sampler.runs.cost
        unweighted = replace(state, design=Design(cost=cost))
        if study.stop.samples is not None and study.stop.samples < self.round_draws:
            return unweighted
        importance = self.sampler.importance
        screened = min(len(importance.cut_sets.prior), max(200, _PILOT_ROUND_WORK // self._size))
        if not screened:
            return unweighted
        return _pilot_round(state, Design(importance.screening(screened), cost=cost), screened, SCREEN)

    def plan(self, state: MonteCarloState) -> Round[MonteCarloUnit] | None:
        size = batch_size(self.problem.case, state.design.cost)
        if state.stage in (SCREEN, PILOT):
            name = "screening" if state.stage == SCREEN else f"pilot {len(state.trials) - 1}"
            return Round(name, _units(state, state.piloted, sum(trial.draws for trial in state.trials), size, size))
        if state.stage == ENUMERATE:
            return Round("low orders", _units(state, state.enumerated, state.to_enumerate, size, size))
        if self.enough(state):
            return None
        return Round("samples", self.sampling_units(state, size))

    def sampling_units(self, state: MonteCarloState, smallest: int) -> Iterator[MonteCarloUnit]:
        largest = max(16, int(_LARGEST_UNIT_WORK / self._size / state.design.cost))
        stop = self.problem.study.stop.samples or self._affordable(state, _MOST_WORK)
        return _units(state, state.samples, stop, min(smallest, 4096), largest)

    def _affordable(self, state: MonteCarloState, work: int) -> int:
        return max(1000, int(work / self._size / state.design.cost))

    def evaluate(self, unit: MonteCarloUnit) -> MonteCarloPartial:
        sampler, rng = self.sampler, self.problem.stream(unit.number)
        if unit.stage == ENUMERATE:
            return MonteCarloPartial(*sampler.enumerate(unit.design, unit.first, unit.first + unit.count))
        if unit.stage == SAMPLE:
            return MonteCarloPartial(*sampler.sample(rng, unit.design, unit.count))
        return MonteCarloPartial(*sampler.explore(rng, unit.design, unit.count, unit.cut_sets))

    def merge(self, state: MonteCarloState, unit: MonteCarloUnit, partial: MonteCarloPartial) -> MonteCarloState:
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

    def _after_pilot_round(self, state: MonteCarloState, pilot: Pilot) -> MonteCarloState:
        """Start the next stage. Pilot rounds go on while the main run looks long enough to repay a better mixture."""
        sampler, trials, design = self.sampler, state.trials, state.design
        if state.stage == SCREEN:
            return _pilot_round(state, replace(design, mixture=sampler.importance.first_guess()), self.round_draws)
        draws = self.round_draws << max(len(trials) - 3, 0)
        if not len(pilot.edns):
            design = replace(design, cost=pilot.work / pilot.draws)
            if len(trials) < 3:
                return _pilot_round(state, design, draws)
        else:
            selector = self.selector(pilot, trials)
            if len(trials) < _MOST_PILOT_ROUNDS and selector.needed_so_far() > (2 if len(trials) < 3 else 6) * draws:
                return _pilot_round(state, selector.refitted(), draws)
            design = selector.choose(sampler.are_states_plain)
        state = replace(state, stage=SAMPLE, design=design, pilot=None, trials=[])
        if design.beta is not None:
            state = replace(state, known=sampler.control.exact(design.beta))
        if design.orders is not None:
            count = int(LowOrders(self.problem, *design.orders.tolist()).count) * len(sampler.runs)
            state = replace(state, stage=ENUMERATE, to_enumerate=count)
        return state

    def selector(self, pilot: Pilot, trials: list[PilotRound]) -> DesignSelector:
        return DesignSelector(self.sampler.problem, self.sampler.importance, len(self.sampler.runs), pilot, trials)

    def _edns(self, state: MonteCarloState) -> Estimate:
        return system_edns(self.sampler, state.design, state.known, state.sampled)

    def convergence(self, state: MonteCarloState) -> Convergence:
        seen, least = int(state.sampled.events[0]), LEAST_WEIGHTED_SAMPLES if state.design.mixture else 1
        trust = min(float(state.sampled[0].effective_events) / ENOUGH_SHORTFALLS, state.samples / least)
        most = self._affordable(state, _MOST_WORK if seen else _MOST_WORK_WITHOUT_SHORTFALLS)
        return Convergence(self.problem.study.stop, state.samples, seen, self._edns(state).relative_error, trust, most)

    def enough(self, state: MonteCarloState) -> bool:
        return self.convergence(state).is_over

    def progress(self, state: MonteCarloState) -> Progress:
        states, fraction = state.piloted + state.enumerated + state.samples, self.convergence(state).fraction
        edns = self._edns(state) if state.sampled.events[0] else None
        return risk_progress(self.problem, fraction or None, states, edns)

    def report(self, state: MonteCarloState) -> Findings:
        estimate = estimates(self.sampler, state.design, state.known, state.sampled)
        return self.report_of(state, estimate, self.convergence(state))

    def report_of(self, state: MonteCarloState, estimate: Estimate, convergence: Convergence) -> Findings:
        """`estimate` is of the accumulator's vector."""
        sampler, accumulator, design = self.sampler, self.sampler.accumulator, state.design
        while_out, given = estimate[accumulator.at.while_out], sampler.stand_ins.component
        can_fail = sampler.stand_ins.outage_probability[given] > 0
        figures = place_figures(accumulator, estimate) + outage_figures(
            self.problem, "while_out", while_out[given], can_fail
        )
        if sampler.are_states_plain:
            spared = avoidable(sampler, state.known, state.sampled, while_out)
            figures += outage_figures(self.problem, "avoidable", spared)
        or_else = ', or use sampling = "auto"' if self.problem.study.monte_carlo.sampling == "crude" else ""
        warnings = convergence.why_missed(advice=f"Raise stop.samples{or_else}.")
        orders = "none" if design.orders is None else "{} generators, {} branches".format(*design.orders)
        counts = {"samples": state.samples, "shortfalls": int(state.sampled.events[0]), "pilot_samples": state.piloted}
        return Findings(
            figures,
            {"periods": state_periods(accumulator, estimate)},
            target_met=not warnings,
            counts={**counts, "enumerated_states": state.enumerated, **tier_counts(state.tiers)},
            details={
                "importance_sampling": design.mixture is not None,
                "control_variate": design.beta is not None,
                "enumerated_orders": orders,
                "hours_swept": len(sampler.runs) < len(accumulator.network.levels),
            },
            warnings=warnings,
        )


def _pilot_round(state: MonteCarloState, design: Design, draws: int, stage: str = PILOT) -> MonteCarloState:
    assert design.mixture is not None
    return replace(state, stage=stage, design=design, trials=[*state.trials, PilotRound(design.mixture, draws)])


def _units(state: MonteCarloState, first: int, stop: int, smallest: int, largest: int) -> Iterator[MonteCarloUnit]:
    for number, span in enumerate(spans(first, stop, smallest, largest), state.units):
        yield MonteCarloUnit(state.stage, number, *span, state.design)
