"""Ranking in an ordinary study: the fall in EENS, as paired differences on common random numbers."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from gridrisk.pipeline.arrays import Bools, Floats, Ints, Records, owners
from gridrisk.pipeline.case.reinforcements import site
from gridrisk.pipeline.methods.indices import shortfall_metric
from gridrisk.pipeline.methods.monte_carlo.figures import estimates
from gridrisk.pipeline.methods.monte_carlo.method import MonteCarlo
from gridrisk.pipeline.methods.monte_carlo.pilot import Design, DesignSelector, Pilot
from gridrisk.pipeline.methods.monte_carlo.sampler import Sampler
from gridrisk.pipeline.methods.monte_carlo.state import (
    ENUMERATE,
    SAMPLE,
    MonteCarloPartial,
    MonteCarloState,
    MonteCarloUnit,
)
from gridrisk.pipeline.networks import Network, Outages
from gridrisk.pipeline.networks.sweep import Knots, sweep
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.sampling.states import States, added, batch_size
from gridrisk.pipeline.statistics.errors import estimate_from, with_error
from gridrisk.pipeline.statistics.estimates import Estimate, Sampled, sums_of
from .method import BENEFITS, BaseCaseResult, PlanResults, PlanTrial, Ranking, RankingState, by_plan
from .plans import Plan
from .tables import PlanBenefits
from .variants import Variant, places
from .worth import Priced, StateLevels, price, worth_per_mw

_SAME_MW = 1e-5
_ADDED_VARIANCE = 0.25
_LEAST_CHANCE = 0.01

# A plan's figures. The last is the square of a state's shed with the plan, less that without.
FALL, COST_SAVED, SQUARE = range(3)


@dataclass(frozen=True)
class Replay:
    unit: MonteCarloUnit
    priced: NDArray[np.uint8]  # a bit for each state: whether any limit that a plan could widen had a price


@dataclass(frozen=True)
class _PricedBatch:
    number: Ints  # of each state, within its unit
    states: States
    outages: Outages
    weight: Floats
    knots: Knots
    priced: Priced
    share: Floats  # the probability of the load levels that each priced point stands for


class PairedRanking(Ranking):
    models, stages = MonteCarlo.models - {"common-modes"}, (BENEFITS,)

    def __init__(self, problem: Problem) -> None:
        study, self._sampler = MonteCarlo(problem), Sampler(problem)
        self._network = self._sampler.accumulator.network
        super().__init__(problem, study, Network(problem, split=False))

    @classmethod
    def state_type(cls) -> object:
        return RankingState[MonteCarloState, Replay]

    def merge_base_case(
        self, study: MonteCarloState, unit: MonteCarloUnit, found: MonteCarloPartial
    ) -> MonteCarloState:
        """Merge, keeping only the mixture of the pilot's design: with a plan built, a control's mean is not known."""
        sampling: MonteCarloState = super().merge_base_case(study, unit, found)
        if unit.stage == SAMPLE or sampling.stage not in (SAMPLE, ENUMERATE):
            return sampling
        design = sampling.design
        if design.orders is not None:  # its mixture avoids the states that it would have enumerated
            assert isinstance(found.found, Pilot)
            pilot, sampler = study.pilot.merged(found.found) if study.pilot else found.found, self._sampler
            design = DesignSelector(self.problem, sampler.importance, len(sampler.runs), pilot, study.trials).refitted()
        design = Design(design.mixture, cost=design.cost)
        return replace(sampling, stage=SAMPLE, design=design, known=0 * sampling.known, to_enumerate=0)

    def batch(self, state: RankingState, kept: Replay) -> Replay:
        return replace(kept, unit=replace(kept.unit, design=state.study.design))

    def _drawn(self, unit: MonteCarloUnit, wanted: Bools | None) -> Iterator[tuple[Ints, States, Floats]]:
        """The wanted states with their numbers and weights, gathered into batches that are worth a call."""
        sampler, rng = self._sampler, self.problem.stream(unit.number)
        size, held = batch_size(self.problem.case, max(unit.design.cost / 8, 1)), []
        for first in range(0, unit.count, size):
            drawn, real = sampler.draw(rng, unit.design, min(size, unit.count - first))
            rows = np.arange(len(real)) if wanted is None else np.flatnonzero(wanted[first : first + len(real)])
            held.append((first + rows, drawn[rows], real[rows]))
            if sum(len(part[0]) for part in held) > size / 2 or first + size >= unit.count:
                number, as_drawn, as_real = map(list, zip(*held, strict=True))
                weight = sampler.weight(unit.design, States.joined(as_drawn))
                yield np.concatenate(number), States.joined(as_real), weight
                held = []

    def _solved(self, unit: MonteCarloUnit, wanted: Bools | None = None) -> Iterator[_PricedBatch]:
        sampler, network, case = self._sampler, self._network, self.problem.case
        for number, states, weight in self._drawn(unit, wanted):
            outages = states.outages(case)
            if len(sampler.runs) < len(network.levels):
                knots = sweep(network, outages, sampler.runs, states.run)
                points, share = self._points(knots)
                priced = price(network, outages, points)
            else:  # each state has one load level, so one solve gives both its shed and its prices
                priced = price(network, outages, StateLevels(np.arange(len(states)), states.run))
                short = np.flatnonzero(np.diff(priced.found.shed_mw.indptr))
                share = sampler.runs.probability[states.run]
                shed_mw = priced.found.shed_mw[short]
                knots = Knots(short, np.arange(len(short) + 1), states.run[short], shed_mw, priced.found.tiers)
            yield _PricedBatch(number, states, outages, weight, knots, priced, share)

    @cached_property
    def _can_widen(self) -> Bools:
        """By place of a price: whether some plan could raise that limit."""
        buses, place = self.problem.case.buses.name, places(self.problem)
        sites = [site(self.problem, part.bus) for part in self.settings.candidates.values() if part.bus is not None]
        return np.isin(np.arange(len(buses) + len(self.problem.case.branches.name)), [*place, *sites])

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
        sums = [np.bincount(state, share * (knots.shed_mw @ by), count) for by in (voll**0, voll)]
        return np.column_stack(sums).astype(float)

    def _points(self, knots: Knots) -> tuple[StateLevels, Floats]:
        """Where to price, and for what probability. The duals hold throughout a gap, since the cost is linear there."""
        sheds, (knot, probability, _) = np.diff(knots.shed_mw.indptr) > 0, self._gaps(knots)
        at, within = np.flatnonzero(sheds), sheds[knot] | sheds[knot + 1]
        knot, state = knot[within], knots.state[owners(knots.start)]
        level = np.r_[knots.level[at], (knots.level[knot] + knots.level[knot + 1]) // 2]
        share = np.r_[self._network.levels.probability[knots.level[at]], probability[within]]
        return StateLevels(state[np.r_[at, knot]], level), share

    def _explored(self, unit: MonteCarloUnit) -> MonteCarloPartial:
        """A unit of the pilot, with the shortfalls that new lines would cause beside those of the grid as it is.

        A mixture fitted to the latter alone would seldom draw the former, and a harmful line would look harmless.
        """
        outcome, sampler = self._study.evaluate(unit), self._sampler
        plans = [plan for plan in self.catalogue.given if plan.has_new_line and self._network.model.has_flow_law]
        if not plans:
            return outcome
        pilot = outcome.found
        assert isinstance(pilot, Pilot)
        drawn, real = sampler.draw(self.problem.stream(unit.number), unit.design, unit.count, unit.cut_sets)
        outages, weight = real.outages(self.problem.case), sampler.weight(unit.design, drawn)
        before = self._means(sweep(self._network, outages, sampler.runs, real.run), len(real))
        state, harm_mw, risk = np.arange(len(real)), np.zeros(len(real)), weight @ before[:, 0]
        for plan in plans:
            rise_mw = -self._fall(self.variants.of(plan), plan, outages, real.run, state, before)[:, FALL]
            # All the plans together get no more of the mixture's attention than the grid as it is.
            excess = len(plans) * (weight @ rise_mw.clip(min=0)) / risk if risk else 0.0
            harm_mw += rise_mw.clip(min=0) / max(excess, 1.0)
        state = np.flatnonzero(harm_mw)
        edns, nowhere = harm_mw[state] / sampler.runs.probability[real.run[state]], (len(state), pilot.where.shape[1])
        harm = Pilot(0, 0, drawn[state], edns, 0 * edns, np.zeros(nowhere), 0 * pilot.split)
        return replace(outcome, found=pilot.merged(harm))

    def evaluate_base_case(self, unit: MonteCarloUnit) -> BaseCaseResult:
        if unit.stage != SAMPLE:
            return BaseCaseResult(self._explored(unit))
        accumulator, tiers, is_priced = self._sampler.accumulator, dict[str, int](), np.zeros(unit.count, bool)
        sums, worth = accumulator.open(), np.zeros((3, len(self.problem.case.component_names)))
        for solved in self._solved(unit):
            accumulator.add(sums, solved.outages, solved.knots, solved.weight[solved.knots.state])
            state, prices, tiers = solved.priced.points.state, solved.priced.prices, added(tiers, solved.knots.tiers)
            is_priced[solved.number[state[prices["row"][self._can_widen[prices["place"]]]]]] = True
            entries = solved.share * solved.weight[state], (state, np.arange(len(state)))
            by_state = sparse.csr_array(entries, (len(solved.states), len(state)))
            worth += sums_of(by_state @ worth_per_mw(self._network, solved.outages, solved.priced))
        return BaseCaseResult(
            MonteCarloPartial(accumulator.sampled(sums, unit.count), tiers),
            Sampled.from_sums(unit.count, *worth),
            Replay(replace(unit, design=Design()), np.packbits(is_priced)),
        )

    def evaluate_plans(self, trial: PlanTrial) -> PlanResults:
        variants, unit, again = [self.variants.of(plan) for plan in trial.plans], trial.batch.unit, 0
        wanted = None if any(plan.has_new_line for plan in trial.plans) else np.unpackbits(trial.batch.priced) > 0
        sums, uniform = np.zeros((len(variants), 3, 3)), self.problem.stream(unit.number, 1).random(unit.count)
        for solved in self._solved(unit, wanted):
            before, prices = self._means(solved.knots, len(solved.states)), solved.priced.prices
            prices = prices[np.isin(prices["place"], np.concatenate([variant.places for variant in variants]))]
            for plan, variant, into in zip(trial.plans, variants, sums, strict=True):
                chance = self._chances(variant, plan, solved, before, prices)
                state = np.flatnonzero(uniform[solved.number] < chance)
                weight = solved.weight[state]
                fall = self._fall(variant, plan, solved.outages, solved.states.run, state, before)
                fall *= (weight / chance[state])[:, None]
                figures = np.column_stack([fall, fall[:, FALL] * (fall[:, FALL] - 2 * weight * before[state, 0])])
                into += sums_of(figures)
                again += len(state)
        found = [Sampled.from_sums(unit.count, *some) for some in sums]
        return PlanResults(found, np.zeros(len(found)), again)

    def _chances(self, variant: Variant, plan: Plan, solved: _PricedBatch, before: Floats, prices: Records) -> Floats:
        """By state: the probability with which to solve it again. It is 0 where the plan cannot change anything.

        States in which the duals allow only a tiny gain are most of the work and little of the answer. They are solved
        now and then, and count for as much more (Russian roulette), which leaves the mean as it is.
        """
        if plan.has_new_line:
            return np.where(variant.can_harm | (before[:, 0] > 0), 1.0, 0.0)
        point, gain = solved.priced.points.state, variant.most_gain(prices, len(solved.share))
        most = np.minimum(np.bincount(point, solved.share * gain, len(before)) * (plan.mw or 0.0), before[:, 1])
        most[most > 0] *= variant.in_service(solved.outages, np.flatnonzero(most > 0))
        most *= solved.weight
        # Where VOLLs differ, a tiny fall in cost can come with a large change in MW.
        if self.problem.study.monte_carlo.sampling == "crude" or np.ptp(self.problem.case.buses.voll) or not most.any():
            return np.where(most > 0, 1.0, 0.0)
        most /= most.max()
        return np.where(most > 0, (most * most.sum() / (_ADDED_VARIANCE * most @ most)).clip(_LEAST_CHANCE, 1), 0.0)

    def _fall(self, variant: Variant, plan: Plan, base: Outages, run: Ints, state: Ints, before: Floats) -> Floats:
        """`state` × 2: the fall in MW shed and in its cost with the plan. `run` and `before` are by state of `base`."""
        run, before, runs, fall = run[state], before[state], self._sampler.runs, np.zeros((len(state), 2))
        rounding = np.outer(_SAME_MW * runs.probability[run], [1, self.problem.case.buses.voll.max()])
        for working, chance in variant.services() if len(state) else ():
            outages = variant.outages(base, state, plan.mw or 0.0, working)
            change = before - self._means(sweep(variant.network, outages, runs, run), len(state))
            fall += chance * change * (np.abs(change) > rounding)
        return fall

    def _one_shortfall(self, state: RankingState) -> tuple[float, Estimate]:
        """The probability that one more shortfall like those seen would add, and the study's EDNS.

        The first is also a third of the 95% bound on a kind of shortfall that none of those sampled was.
        """
        sampling = state.study
        found = estimates(self._sampler, sampling.design, sampling.known, sampling.sampled)
        lolp = found[self._sampler.accumulator.at.lolp.start]
        return float(lolp) / max(sampling.sampled[0].effective_events, 3) or float(lolp.std_error), found[0]

    def worth(self, state: RankingState) -> tuple[str, str, Estimate]:
        metric, unit, hours = shortfall_metric(self.problem)
        chance, _ = self._one_shortfall(state)
        worth = estimate_from(state.worth, largest=np.where(state.worth.events > 0, np.inf, chance), hidden=chance)
        return f"{metric}_per_mw", f"{unit}/MW", worth.scaled(hours)

    def benefits(self, state: RankingState, plans: list[Plan]) -> PlanBenefits:
        metric, unit, hours = shortfall_metric(self.problem)
        chance, edns = self._one_shortfall(state)
        found, base = by_plan(state, BENEFITS, 3), state.study.sampled[0]
        usual_mw = float(edns) / max(base.effective_events, 3)
        mean = base.moments.mean - found.moments.mean[:, FALL]
        variance = base.moments.mean_square + found.moments.mean[:, SQUARE] - mean**2
        measured = np.sqrt(variance.clip(min=0) / max(base.moments.count - 1, 1))
        # What may be hidden from the study may be so with a plan. And a plan that cures all that was seen may miss one.
        hidden_mw = max(usual_mw, edns.std_error * (edns.std_error > base.moments.std_error))
        after = with_error(
            mean.clip(min=0), measured, base.events, largest=max(3 * usual_mw, hidden_mw), hidden=hidden_mw
        )
        most_mw = chance * np.minimum([plan.mw or 0.0 for plan in plans], self._network.levels.demand_mw.max())

        def gain(figure: int, per_mw: float) -> Estimate:
            most = most_mw * per_mw
            largest = np.where(found.events[:, figure] > 0, np.inf, most)
            hidden = np.minimum(most, usual_mw * per_mw)
            return estimate_from(found[:, figure], largest=largest, usual=most, hidden=hidden).scaled(hours)

        fall, saved = gain(FALL, 1.0), gain(COST_SAVED, self.problem.case.buses.voll.max())
        more = {"interruption_cost_saved": saved.value, "interruption_cost_saved_std_error": saved.std_error}
        return PlanBenefits(metric, unit, after.scaled(hours), fall, {} if self.problem.periods.daily_peaks else more)
