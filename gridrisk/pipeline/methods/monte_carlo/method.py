"""Monte Carlo: pilot rounds, an enumerated part if one pays, then samples until the target."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import takewhile
from typing import ClassVar

from gridrisk.pipeline.methods.base import Findings, Method, Progress, Round
from gridrisk.pipeline.methods.indices import outage_figures, place_figures, risk_progress, state_periods
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.sampling.states import added, batch_size, grid_size, tier_counts
from gridrisk.pipeline.statistics.estimates import Estimate, Sampled
from gridrisk.pipeline.statistics.stopping import ENOUGH_SHORTFALLS, Convergence, spans
from .figures import avoidable, estimates, group_table, system_edns
from .pilot import LEAST_WEIGHTED_SAMPLES, Pilot
from .sampler import Sampler
from .stages import SCOUT_SAMPLES, PilotPlanner
from .state import ENUMERATE, PILOT, SAMPLE, SCOUT, SCREEN, MonteCarloPartial, MonteCarloState, MonteCarloUnit

# In buses and branches evaluated, of which one core does some hundred million a second.
_LARGEST_UNIT_WORK = 2**28
_MOST_WORK = 2**37
_MOST_WORK_WITHOUT_SHORTFALLS = 2**27


class MonteCarlo(Method[MonteCarloState, MonteCarloUnit, MonteCarloPartial]):
    models = Method.models | {"varying-outages", "common-modes"}
    by_period: ClassVar[bool] = False

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.sampler, self._size = Sampler(problem, by_period=self.by_period), grid_size(problem.case)
        self.planner = PilotPlanner(self.sampler)

    def start(self) -> MonteCarloState:
        return self.planner.start()

    def start_in_sweep(self, first: object) -> MonteCarloState:
        return self.planner.start_in_sweep(first if isinstance(first, MonteCarloState) else None)

    def plan(self, state: MonteCarloState) -> Round[MonteCarloUnit] | None:
        size = batch_size(self.problem.case, state.design.cost)
        if state.stage in (SCREEN, PILOT):
            name = "screening" if state.stage == SCREEN else f"pilot {len(state.trials) - 1}"
            return Round(name, _units(state, state.piloted, sum(trial.draws for trial in state.trials), size, size))
        if state.stage == ENUMERATE:
            return Round("low orders", _units(state, state.enumerated, state.to_enumerate, size, size))
        if self.enough(state):
            return None
        units = self.sampling_units(state, size)
        if state.stage == SCOUT:
            return Round("crude samples", takewhile(lambda unit: unit.first < SCOUT_SAMPLES, units))
        return Round("samples", units)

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
        if unit.stage in (SCOUT, SAMPLE):
            grouping = self.problem.stream(unit.number, 0) if unit.is_grouped else None
            return MonteCarloPartial(*sampler.sample(rng, unit.design, unit.count, grouping))
        return MonteCarloPartial(*sampler.explore(rng, unit.design, unit.count, unit.cut_sets))

    def merge(self, state: MonteCarloState, unit: MonteCarloUnit, partial: MonteCarloPartial) -> MonteCarloState:
        state, found = replace(state, units=state.units + 1, tiers=added(state.tiers, partial.tiers)), partial.found
        if isinstance(found, Sampled):
            state = replace(state, sampled=state.sampled.merged(found))
            if state.pairing and partial.groups is not None:
                state = replace(state, pairing=replace(state.pairing, groups=state.pairing.groups + partial.groups))
            if state.stage == SCOUT and state.samples >= SCOUT_SAMPLES:
                own = self.convergence(replace(state, pairing=None))
                return self.planner.after_scouting(state, own.toward_error)
            return state
        if isinstance(found, Pilot):
            pilot = found if state.pilot is None else state.pilot.merged(found)
            state = replace(state, pilot=pilot, piloted=pilot.draws)
            is_over = pilot.draws == sum(trial.draws for trial in state.trials)
            return self.planner.after_round(state, pilot) if is_over else state
        state = replace(state, known=state.known + found, enumerated=state.enumerated + unit.count)
        return self.planner.sample(state) if state.enumerated == state.to_enumerate else state

    def _edns(self, state: MonteCarloState) -> Estimate:
        return system_edns(self.sampler, state.design, state.known, state.sampled)

    def convergence(self, state: MonteCarloState) -> Convergence:
        seen, least = int(state.sampled.events[0]), LEAST_WEIGHTED_SAMPLES if state.design.mixture else 1
        least = max(least, state.pairing.least_samples if state.pairing else 0)
        trust = min(float(state.sampled[0].effective_events) / ENOUGH_SHORTFALLS, state.samples / least)
        most = self._affordable(state, _MOST_WORK if seen else _MOST_WORK_WITHOUT_SHORTFALLS)
        return Convergence(self.problem.study.stop, state.samples, seen, self._edns(state).relative_error, trust, most)

    def enough(self, state: MonteCarloState) -> bool:
        return self.convergence(state).is_over

    def progress(self, state: MonteCarloState) -> Progress:
        states = state.discarded + state.piloted + state.enumerated + state.samples
        fraction = self.convergence(state).fraction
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
        counts = {"samples": state.samples, "shortfalls": int(state.sampled.events[0])}
        counts["pilot_samples"] = state.discarded + state.piloted
        tables, details = {"periods": state_periods(accumulator, estimate)}, {}
        if state.pairing:
            tables["groups"] = group_table(accumulator, state.known, state.pairing.groups / state.samples)
            details["shared_pilot"] = state.pairing.borrowed is not None
        return Findings(
            figures,
            tables,
            target_met=not warnings,
            counts={**counts, "enumerated_states": state.enumerated, **tier_counts(state.tiers)},
            details={
                "importance_sampling": design.mixture is not None,
                "control_variate": design.beta is not None,
                "enumerated_orders": orders,
                "hours_swept": len(sampler.runs) < len(accumulator.network.levels),
                **details,
            },
            warnings=warnings,
        )


def _units(state: MonteCarloState, first: int, stop: int, smallest: int, largest: int) -> Iterator[MonteCarloUnit]:
    for number, span in enumerate(spans(first, stop, smallest, largest), state.units):
        yield MonteCarloUnit(state.stage, number, *span, state.design, state.pairing is not None)
