"""Ranking in an ordinary study: the fall in EENS, as paired differences on common random numbers."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from gridrisk.pipeline.arrays import Floats, Ints, owners
from gridrisk.pipeline.estimates import Estimate, Moments
from gridrisk.pipeline.methods.composite.states import States, added, batch_size
from gridrisk.pipeline.methods.composite.sweep import Knots, sweep
from gridrisk.pipeline.methods.monte_carlo.draw import draw_states, rates_vary, thinned
from gridrisk.pipeline.methods.monte_carlo.errors import effective_shortfalls, estimates
from gridrisk.pipeline.methods.monte_carlo.method import ENUMERATE, SAMPLE, Course, MonteCarlo, Outcome, Unit
from gridrisk.pipeline.methods.monte_carlo.pilot import Design
from gridrisk.pipeline.methods.monte_carlo.sampler import Sampled, Sampler
from gridrisk.pipeline.methods.ranking.method import (
    BENEFITS,
    Ranking,
    Standing,
    Survey,
    Trial,
    Tried,
    stacked,
    with_unseen,
)
from gridrisk.pipeline.methods.ranking.plans import Plan, Variant
from gridrisk.pipeline.methods.ranking.tables import Verdicts
from gridrisk.pipeline.methods.ranking.worth import Points, price, worth_per_mw
from gridrisk.pipeline.networks import Outages
from gridrisk.pipeline.problem import Problem

_SAME_MW = 1e-5
FALL, COST_SAVED, AFTER = range(3)


@dataclass(frozen=True)
class _Solved:
    states: States
    outages: Outages
    knots: Knots
    weight: Floats  # by state


class PairedRanking(Ranking):
    models, stages = MonteCarlo.models, (BENEFITS,)

    def __init__(self, problem: Problem) -> None:
        study, self._sampler = MonteCarlo(problem), Sampler(problem)
        self._network = self._sampler.ledger.network
        super().__init__(problem, study, self._network)

    def advanced(self, study: Course, unit: Unit, found: Outcome) -> Course:
        """Of the pilot's design only the mixture stays: a control variate's mean is not known with a plan built."""
        course: Course = super().advanced(study, unit, found)
        if unit.stage == SAMPLE or course.stage not in (SAMPLE, ENUMERATE):
            return course
        # A mixture made to go with an enumeration avoids the enumerated states; the last round's does not.
        mixture = course.design.mixture if course.design.orders is None else unit.design.mixture
        design = Design(mixture, cost=course.design.cost)
        return replace(course, stage=SAMPLE, design=design, known=0 * course.known, to_enumerate=0)

    def kept(self, unit: Unit) -> Unit:
        return replace(unit, design=Design())

    def batch(self, state: Standing, kept: Unit) -> Unit:
        return replace(kept, design=state.study.design)

    def _solved(self, unit: Unit) -> Iterator[_Solved]:
        sampler, mixture, case = self._sampler, unit.design.mixture, self.problem.case
        rng, size = self.problem.stream(unit.number), batch_size(case, max(unit.design.cost / 8, 1))
        for first in range(0, unit.count, size):
            count = min(size, unit.count - first)
            if mixture is None:
                states = draw_states(rng, count, case.states, sampler.runs.probability)
            else:
                states = sampler.importance.draw(rng, mixture, count)
            weight = 1 / sampler.runs.probability[states.run]
            if mixture is not None:
                weight /= sampler.importance.density(mixture, sampler.importance.traits(states))
            if rates_vary(case):
                states = thinned(rng, case, states, self._network.levels.period[sampler.runs.start[states.run]])
            outages = states.outages(case)
            yield _Solved(states, outages, sweep(self._network, outages, sampler.runs, states.run), weight)

    @cached_property
    def _below(self) -> tuple[Floats, Floats]:
        """Entry `k`: the sum of probability, and of probability × demand, over the levels before `k`."""
        levels = self._network.levels
        return np.r_[0, np.cumsum(levels.probability)], np.r_[0, np.cumsum(levels.probability * levels.demand_mw)]

    def _gaps(self, knots: Knots) -> tuple[Ints, Floats, Floats]:
        """The knots with levels between them and the next; those levels' probability; how far along their mean is."""
        state, level, demand_mw = owners(knots.start), knots.level, self._network.levels.demand_mw
        knot = np.flatnonzero((np.diff(state) == 0) & (np.diff(level) > 1))
        low, high = level[knot], level[knot + 1]
        probability, moment = (below[high] - below[low + 1] for below in self._below)
        return knot, probability, (moment / probability - demand_mw[low]) / (demand_mw[high] - demand_mw[low])

    def _means(self, knots: Knots, count: int) -> Floats:
        """States × 2: the MW shed and its cost, summed over the load levels at their probabilities."""
        share, (knot, probability, along) = self._network.levels.probability[knots.level], self._gaps(knots)
        share[knot] += probability * (1 - along)
        share[knot + 1] += probability * along
        state, voll = knots.state[owners(knots.start)], self.problem.case.buses.voll
        return np.column_stack([np.bincount(state, share * (knots.shed_mw @ by), count) for by in (voll**0, voll)])

    def _points(self, knots: Knots) -> tuple[Points, Floats]:
        """Where to price, and for what probability. The duals hold throughout a gap, since the cost is linear there."""
        sheds, (knot, probability, _) = np.diff(knots.shed_mw.indptr) > 0, self._gaps(knots)
        at, within = np.flatnonzero(sheds), sheds[knot] | sheds[knot + 1]
        knot, state = knot[within], knots.state[owners(knots.start)]
        level = np.r_[knots.level[at], (knots.level[knot] + knots.level[knot + 1]) // 2]
        share = np.r_[self._network.levels.probability[knots.level[at]], probability[within]]
        return Points(state[np.r_[at, knot]], level), share

    def survey(self, unit: Unit) -> Survey:
        if unit.stage != SAMPLE:
            return Survey(self._study.evaluate(unit), None)
        ledger, tiers = self._sampler.ledger, dict[str, int]()
        sums, worth = ledger.open(), np.zeros((3, len(self.problem.case.component_names)))
        for solved in self._solved(unit):
            ledger.add(sums, solved.outages, solved.knots, solved.weight[solved.knots.state])
            (points, share), tiers = self._points(solved.knots), added(tiers, solved.knots.tiers)
            entries = share * solved.weight[points.state], (points.state, np.arange(len(share)))
            by_state = sparse.csr_array(entries, (len(solved.states), len(share)))
            found = by_state @ worth_per_mw(self._network, solved.outages, points)
            worth += [
                np.bincount(found.indices, x, worth.shape[1]) for x in (found.data, found.data**2, found.data != 0)
            ]
        sampled = Sampled(Moments.from_sums(unit.count, sums["total"], sums["squares"]), sums["events"].copy())
        return Survey(Outcome(sampled, tiers), Sampled(Moments.from_sums(unit.count, *worth[:2]), worth[2]))

    def attempt(self, trial: Trial) -> Tried:
        variants, again = [self.workshop.variant(plan) for plan in trial.plans], 0
        sums = np.zeros((len(variants), 3, 3))
        for solved in self._solved(trial.batch):
            count, points = len(solved.states), self._points(solved.knots)[0]
            before, prices = self._means(solved.knots, count), price(self._network, solved.outages, points)[0]
            for plan, variant, into in zip(trial.plans, variants, sums, strict=True):
                if variant.has_new_line:
                    state = np.arange(count) if variant.can_harm else solved.knots.state
                else:
                    state = np.unique(points.state[variant.may_gain(prices, len(points.state))])
                    state = state[variant.in_service(solved.outages, state)]
                fall = np.zeros((count, 2))
                fall[state] = self._fall(variant, plan, solved, state, before[state])
                figures = np.column_stack([fall, before[:, 0] - fall[:, 0]]) * solved.weight[:, None]
                into += figures.sum(axis=0), (figures**2).sum(axis=0), (figures != 0).sum(axis=0)
                again += len(state)
        found = [Sampled(Moments.from_sums(trial.batch.count, *some[:2]), some[2]) for some in sums]
        return Tried(found, np.zeros(len(found)), again)

    def _fall(self, variant: Variant, plan: Plan, solved: _Solved, state: Ints, before: Floats) -> Floats:
        fall, run, runs = np.zeros_like(before), solved.states.run[state], self._sampler.runs
        rounding = np.outer(_SAME_MW * runs.probability[run], [1, self.problem.case.buses.voll.max()])
        for working, chance in variant.services() if len(state) else ():
            outages = variant.outages(solved.outages, state, plan.mw or 0.0, working)
            change = before - self._means(sweep(variant.network, outages, runs, run), len(state))
            fall += chance * change * (np.abs(change) > rounding)
        return fall

    @property
    def _scale(self) -> tuple[str, str, float]:
        periods = self.problem.periods
        return ("edns", "MW", 1.0) if periods.daily_peaks else ("eens", "MWh", periods.hours)

    def _unseen_chance(self, state: Standing) -> float:
        """A third of the 95% bound on the probability of a kind of shortfall that none of those sampled was."""
        course = state.study
        lolp = estimates(self._sampler, course.design, course.known, course.sampled)[self._sampler.ledger.at.lolp][0]
        return float(lolp) / max(effective_shortfalls(course.sampled), 3) or float(lolp.std_error)

    def worth(self, state: Standing) -> tuple[str, str, Estimate]:
        (metric, unit, hours), worth = self._scale, stacked([state.worth], len(state.worth.events))[0]
        return f"{metric}_per_mw", f"{unit}/MW", with_unseen(worth, self._unseen_chance(state)).scaled(hours)

    def verdicts(self, state: Standing, plans: list[Plan]) -> Verdicts:
        (metric, unit, hours), voll = self._scale, self.problem.case.buses.voll.max()
        most_mw = np.minimum([plan.mw or 0.0 for plan in plans], self._network.levels.demand_mw.max())
        unseen = np.outer(most_mw * self._unseen_chance(state), [1, voll, 1])
        found = with_unseen(stacked(state.figures.get(BENEFITS, []), 3), unseen).scaled(hours)
        saved = found[:, COST_SAVED]
        more = {"interruption_cost_saved": saved.value, "interruption_cost_saved_std_error": saved.std_error}
        return Verdicts(metric, unit, found[:, AFTER], found[:, FALL], {} if self.problem.periods.daily_peaks else more)
