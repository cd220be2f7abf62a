"""The stages before the samples: whether a pilot pays, how large its rounds are, and when they end.

On a large grid the states that a pilot seeks out are far dearer to solve than the usual ones. So crude samples come
first, to tell what crude sampling would cost, and the pilot may spend only a part of that.
"""

from dataclasses import replace

import numpy as np

from gridrisk.pipeline.sampling.low_orders import LowOrders
from gridrisk.pipeline.sampling.states import grid_size, work_of
from gridrisk.pipeline.statistics.estimates import Sampled
from gridrisk.pipeline.study.model import DEFAULT_RELATIVE_ERROR
from .pilot import Design, DesignSelector, Pilot, PilotRound
from .sampler import GROUPS, Sampler
from .state import ENUMERATE, PILOT, SAMPLE, SCOUT, SCREEN, MonteCarloState, Pairing

SCOUT_SAMPLES = 1000
_LEAST_DRAWS = 2000
_MOST_PILOT_ROUNDS = 7
_PILOT_PART = 0.25
# In buses and branches evaluated, of which one core does some hundred million a second.
_PILOT_ROUND_WORK = 2**27
_DEAR_ROUND_WORK = 2**23
# Until it is measured, a pilot's state is taken to cost this many crude ones and as many certificates again.
_PILOT_COST = 4.0
# A sweep's point keeps the first point's design unless that needs this many times the samples of its own.
_BORROWED_SLACK = 4.0
# The units that test a borrowed design are numbered from here, so that no samples share their streams.
_FIRST_BORROWING_UNIT = 2**30


class PilotPlanner:
    """Each method takes a run's state, and gives it at the start of its next stage."""

    def __init__(self, sampler: Sampler) -> None:
        self._sampler, self._study, size = sampler, sampler.problem.study, grid_size(sampler.problem.case)
        # Enough to force each component out a few times, if the grid is not so large that this would take too long.
        wanted = max(_LEAST_DRAWS, 3 * int(np.count_nonzero(sampler.given.case.states.outage_probability)))
        self._most_draws = max(200, _PILOT_ROUND_WORK // size)
        self.round_draws = min(wanted, self._most_draws)
        self._is_dear = self.round_draws * size > _DEAR_ROUND_WORK
        # A cheap pilot is the same for every target, and serves as well if the run is resumed with a tighter one.
        self._target = (self._is_dear and self._study.stop.target_error) or DEFAULT_RELATIVE_ERROR

    def start(self, pairing: Pairing | None = None) -> MonteCarloState:
        study, size = self._study, self._sampler.accumulator.size
        state = MonteCarloState(SAMPLE, Design(), np.zeros(size), Sampled.empty(size), pairing=pairing)
        if study.monte_carlo.sampling == "crude":
            return state
        state = replace(state, design=Design(cost=self._sampler.runs.cost))
        if study.stop.samples is not None and study.stop.samples < self.round_draws:
            return state
        if self._is_dear and study.stop.target_error and not (study.ranking or self._sampler.by_period):
            return replace(state, stage=SCOUT)
        return self._screen(state)

    def start_in_sweep(self, first: MonteCarloState | None) -> MonteCarloState:
        state = self.start(Pairing(np.zeros((GROUPS, 2 * self._sampler.accumulator.scopes))))
        assert state.pairing is not None
        if first is None or first.pairing is None:
            return state
        least = min(first.samples, self._study.stop.samples or first.samples)
        pairing = replace(first.pairing, groups=state.pairing.groups, least_samples=least)
        if first.design.mixture is None:
            return replace(state, pairing=pairing)
        design = replace(first.design, basis=pairing.basis)
        if state.stage == SAMPLE or (borrowed := self._sampler.borrowed(design)) is None:
            return state
        design, pairing = Design(cost=state.design.cost, basis=design.basis), replace(pairing, borrowed=borrowed)
        numbers = {"units": _FIRST_BORROWING_UNIT, "crude_work": first.crude_work}
        return self._screen(replace(state, design=design, trials=[], pairing=pairing, **numbers))  # type: ignore[arg-type]

    def after_scouting(self, state: MonteCarloState, toward_error: float) -> MonteCarloState:
        """`toward_error` is the part of the crude samples that the target needs which there are."""
        cost = work_of(state.tiers) / state.samples
        needed = min(state.samples / max(toward_error, 1e-12), self._study.stop.samples or np.inf)
        least_pilot = 2 * min(_LEAST_DRAWS, self.round_draws) * _PILOT_COST * (cost + 1)
        if toward_error and _PILOT_PART * needed * cost < least_pilot:
            return replace(state, stage=SAMPLE)
        known = needed * cost if toward_error else 0.0
        return self._screen(replace(_afresh(state, state.samples), crude_work=known))

    def _draws(self, state: MonteCarloState, most: int) -> int:
        """As many as a third of the pilot's allowance pays for, going by the states solved so far."""
        if not state.crude_work:
            return most
        cost = _PILOT_COST * (work_of(state.tiers) / max(state.discarded + state.piloted, 1) + 1)
        return min(most, max(_LEAST_DRAWS, int(_PILOT_PART / 3 * state.crude_work / cost)))

    def _screen(self, state: MonteCarloState) -> MonteCarloState:
        importance = self._sampler.importance_of(state.design)
        if not (screened := self._draws(state, min(len(importance.cut_sets.prior), self._most_draws))):
            return replace(state, stage=SAMPLE)
        return _pilot_round(state, replace(state.design, mixture=importance.screening(screened)), screened, SCREEN)

    def selector(self, state: MonteCarloState, pilot: Pilot, trials: list[PilotRound]) -> DesignSelector:
        sampler = self._sampler
        return DesignSelector(sampler.problem, sampler.importance_of(state.design), len(sampler.runs), pilot, trials)

    def after_round(self, state: MonteCarloState, pilot: Pilot) -> MonteCarloState:
        """Pilot rounds go on while the main run looks long enough to repay a better mixture."""
        trials, design, borrowed = state.trials, state.design, state.pairing and state.pairing.borrowed
        scale = (DEFAULT_RELATIVE_ERROR / self._target) ** 2
        if state.stage == SCREEN:
            draws = min(self.round_draws, max(_LEAST_DRAWS, int(scale * self.round_draws)))
            mixture = borrowed.mixture if borrowed else self._sampler.importance.first_guess()
            return _pilot_round(state, replace(design, mixture=mixture), self._draws(state, draws))
        if borrowed:
            return self._after_borrowing(state, pilot, borrowed)
        draws = trials[1].draws << max(len(trials) - 3, 0)
        is_affordable = not state.crude_work or pilot.work * (1 + draws / pilot.draws) < _PILOT_PART * state.crude_work
        if not len(pilot.edns):
            design = replace(design, cost=pilot.work / pilot.draws)
            return _pilot_round(state, design, draws) if len(trials) < 3 else self._begin(state, design)
        selector, repays = self.selector(state, pilot, trials), 2 if len(trials) < 3 else 10 if self._is_dear else 6
        if len(trials) < _MOST_PILOT_ROUNDS and is_affordable and scale * selector.needed_so_far() > repays * draws:
            return _pilot_round(state, selector.refitted(), draws)
        design = selector.choose(self._sampler.are_states_plain)
        if state.crude_work and selector.work(design, scale) > max(state.crude_work, selector.work(Design(), scale)):
            design = Design(cost=self._sampler.runs.cost)
        return self._begin(state, design)

    def _after_borrowing(self, state: MonteCarloState, pilot: Pilot, borrowed: Design) -> MonteCarloState:
        """This point has screened for its own causes, and has drawn one round from the first point's mixture."""
        assert state.pairing is not None
        if design := self.selector(state, pilot, state.trials).adopted(borrowed, _BORROWED_SLACK):
            return self._begin(state, design)
        own = self.start(Pairing(state.pairing.groups))
        return replace(own, discarded=pilot.draws, tiers=state.tiers if own.stage != SCOUT else {})

    def _begin(self, state: MonteCarloState, design: Design) -> MonteCarloState:
        sampler, state = self._sampler, replace(state, design=design, pilot=None, trials=[])
        if state.pairing and state.pairing.basis is None:
            state = replace(state, pairing=replace(state.pairing, basis=sampler.importance.basis))
        if design.beta is not None:
            state = replace(state, known=sampler.control.exact(design.beta))
        if design.orders is None:
            return self.sample(state)
        count = int(LowOrders(sampler.problem, *design.orders.tolist()).count) * len(sampler.runs)
        return replace(state, stage=ENUMERATE, to_enumerate=count)

    @staticmethod
    def sample(state: MonteCarloState) -> MonteCarloState:
        if state.pairing is None:
            return replace(state, stage=SAMPLE)
        units = state.pairing.first_unit if state.pairing.borrowed else state.units
        return replace(state, stage=SAMPLE, units=units, pairing=replace(state.pairing, first_unit=units))


def _afresh(state: MonteCarloState, discarded: int) -> MonteCarloState:
    """Without the crude samples, and so without the need to have as many as a sweep's first point."""
    pairing = state.pairing and Pairing(0 * state.pairing.groups)
    return replace(
        state, sampled=Sampled.empty(len(state.known)), discarded=state.discarded + discarded, pairing=pairing
    )


def _pilot_round(state: MonteCarloState, design: Design, draws: int, stage: str = PILOT) -> MonteCarloState:
    assert design.mixture is not None
    return replace(state, stage=stage, design=design, trials=[*state.trials, PilotRound(design.mixture, draws)])
