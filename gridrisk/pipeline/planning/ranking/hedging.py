"""Ranking in a fuzzy study: the reinforcements that bring the exposure down to a target (Saraiva, section 4)."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints
from gridrisk.pipeline.case.model import LOSS_MW
from gridrisk.pipeline.errors import Fault, InputError, RunError
from gridrisk.pipeline.methods.fuzzy.corners import Corners, Shortfalls
from gridrisk.pipeline.methods.fuzzy.edge import find_edge
from gridrisk.pipeline.methods.fuzzy.membership import worst_side
from gridrisk.pipeline.methods.fuzzy.method import Fuzzy, FuzzyStudyState, FuzzyUnit
from gridrisk.pipeline.methods.fuzzy.tables import EXPOSURE
from gridrisk.pipeline.networks import Network, Outages
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.statistics.errors import estimate_from
from gridrisk.pipeline.statistics.estimates import Estimate, Sampled, sums_of
from .method import BENEFITS, SIZES, BaseCaseResult, PlanResults, PlanTrial, Ranking, RankingState, by_plan
from .plans import Plan
from .tables import PlanBenefits
from .variants import Variant
from .worth import StateLevels, price, worth_per_mw

_ENDS = np.array([0.0, 1.0])
_LEAST_MW = 1e-3
_SAME_EXPOSURE = 1e-6


class FuzzyRanking(Ranking):
    stages = (SIZES, BENEFITS)

    def __init__(self, problem: Problem) -> None:
        if problem.study.fuzzy.state is not None:
            raise InputError([Fault("a ranking is over all states, so it cannot have this key", key="fuzzy.state")])
        self._fuzzy = Fuzzy(problem)
        self._corners = self._fuzzy.corners
        self._searches: dict[Network, Corners] = {}
        super().__init__(problem, self._fuzzy, self._corners.network)

    @classmethod
    def state_type(cls) -> object:
        return RankingState[FuzzyStudyState, FuzzyUnit]

    def _corners_of(self, variant: Variant) -> Corners:
        if variant.network is self._corners.network:
            return self._corners
        if variant.network not in self._searches:
            self._searches = dict(list(self._searches.items())[:15]) | {variant.network: Corners(variant.network)}
        return self._searches[variant.network]

    def _bottlenecks(self, outages: Outages, level: Ints) -> tuple[StateLevels, Shortfalls]:
        """The states whose exposure is above the target, each at its worst corner there."""
        target = self.settings.target_exposure
        worst = self._corners.worst(outages, level, np.arange(len(level)), target)
        state = np.flatnonzero(worst.cost > LOSS_MW)
        load_mw = self._corners.loads.corner_mw(level[state], target, worst.lowered[state])
        return StateLevels(state, level[state], load_mw), worst[state]

    def evaluate_base_case(self, unit: FuzzyUnit) -> BaseCaseResult:
        case, network = self.problem.case, self._corners.network
        states, repeats = self._fuzzy.draw(unit, apart=np.arange(len(case.component_names)))
        outages = states.outages(case)
        points = self._bottlenecks(outages, states.run)[0]
        worth = worth_per_mw(network, outages, price(network, outages, points))
        sampled = Sampled.from_sums(unit.count, *sums_of(worth, repeats[points.state]))
        return BaseCaseResult(self._fuzzy.evaluate(unit), sampled, unit)

    def evaluate_plans(self, trial: PlanTrial) -> PlanResults:
        named = {part.component or name for plan in trial.plans for name, part in plan.parts.items()}
        case = self.problem.case
        states, repeats = self._fuzzy.draw(trial.batch, np.flatnonzero(np.isin(case.component_names, sorted(named))))
        if trial.stage == SIZES:
            return self._sizes(trial.plans, states.outages(case), states.run, repeats)
        control = self._fuzzy.control.of(states)[:, EXPOSURE]
        return self._benefits(trial.plans, states.outages(case), states.run, repeats, control)

    def _sizes(self, plans: list[Plan], outages: Outages, level: Ints, repeats: Ints) -> PlanResults:
        """The figures are two indicators: that a plan brings a state to the target (N1), and that it cannot (N0)."""
        points, worst = self._bottlenecks(outages, level)
        prices = price(self._corners.network, outages, points).prices
        figures, needed_mw, again = [], [], 0
        for plan in plans:
            variant = self.variants.of(plan)
            counted = variant.in_service(outages, points.state)
            rows = np.flatnonzero(counted & (plan.has_new_line | (variant.most_gain(prices, len(counted)) > 0)))
            mw = self._needed_mw(variant, plan, outages, level, points.state[rows], worst[rows])
            indicators = np.zeros((len(level), 2))
            indicators[points.state[counted]] = 0, 1
            indicators[points.state[rows[mw < np.inf]]] = 1, 0
            figures.append(Sampled.from_sums(int(repeats.sum()), *sums_of(indicators, repeats)))
            needed_mw.append(mw[mw < np.inf].max(initial=0.0))
            again += len(rows)
        return PlanResults(figures, np.array(needed_mw), again)

    def _needed_mw(
        self, variant: Variant, plan: Plan, outages: Outages, level: Ints, state: Ints, before: Shortfalls
    ) -> Floats:
        """The least size that brings each state to the target; infinite where none does, up to the plan's own."""
        corners, target, hint = self._corners_of(variant), self.settings.target_exposure, before.lowered.copy()

        def shortfall(rows: Ints, mw: Floats | float) -> Floats:
            reinforced = variant.outages(outages, state[rows], mw)
            found = corners.worst(reinforced, level[state[rows]], np.arange(len(rows)), target, hint[rows])
            hint[rows[found.cost > LOSS_MW]] = found.lowered[found.cost > LOSS_MW]
            return found.cost

        most_mw, needed_mw = plan.mw or 2 * self._fuzzy.most_load_mw, np.full(len(state), np.inf)
        fixed = np.flatnonzero(shortfall(np.arange(len(state)), most_mw) <= LOSS_MW)
        least_mw, start = 0.0, before.cost[fixed]
        if plan.has_new_line:
            least_mw, start = _least_rating(lambda mw: shortfall(fixed, mw), most_mw)
        needed_mw[fixed], rest = least_mw, fixed[start > LOSS_MW]
        bracket = np.full(len(rest), least_mw), start[start > LOSS_MW], most_mw
        needed_mw[rest] = find_edge(lambda rows, mw: shortfall(rest[rows], mw), *bracket)
        return needed_mw

    def _benefits(
        self, plans: list[Plan], outages: Outages, level: Ints, repeats: Ints, control: Floats
    ) -> PlanResults:
        """The figures are the fall in exposure, and the exposure with the plan less the study's control."""
        before = worst_side(self._corners, outages, level, np.arange(len(level)), _ENDS)[0]
        figures, again = [], 0
        for plan in plans:
            variant, fall = self.variants.of(plan), np.zeros(len(level))
            state = np.flatnonzero((before > 0) | variant.can_harm)
            state = state[variant.in_service(outages, state)]
            for working, chance in variant.services() if plan.mw else ():
                reinforced, rows = variant.outages(outages, state, plan.mw or 0.0, working), np.arange(len(state))
                change = before[state] - worst_side(self._corners_of(variant), reinforced, level[state], rows, _ENDS)[0]
                fall[state] += chance * change * (np.abs(change) > _SAME_EXPOSURE)
            sums = sums_of(np.column_stack([fall, before - fall - control]), repeats)
            figures.append(Sampled.from_sums(int(repeats.sum()), *sums))
            again += len(state) if plan.mw else 0
        return PlanResults(figures, np.zeros(len(plans)), again)

    def worth(self, state: RankingState) -> tuple[str, str, Estimate]:
        return "pns_per_mw", "MW/MW", _estimate(state.worth)

    def benefits(self, state: RankingState, plans: list[Plan]) -> PlanBenefits:
        found = by_plan(state, BENEFITS, 2)
        after = _estimate(found[:, 1], state.study.known[EXPOSURE]).clipped(0, 1)
        n1, n0 = by_plan(state, SIZES, 2).events.T
        # Equation 23, with the indicator's sample variance: β² = N0 / (N1 (N1 + N0 − 1)).
        beta = np.sqrt(np.divide(n0, n1 * (n1 + n0 - 1), out=np.full(len(n1), np.nan), where=(n1 > 0) & (n1 + n0 > 1)))
        needed_mw = np.where(n1 > 0, state.needed_mw, np.nan)
        more = {"n1": n1.astype(np.int64), "n0": n0.astype(np.int64), "needed_mw": needed_mw, "beta": beta}
        return PlanBenefits("exposure", "1", after, _estimate(found[:, 0]), more)


def _estimate(sampled: Sampled, known: float = 0.0) -> Estimate:
    """The estimate of figures that one sample changes by about 1 at most."""
    one_sample = 1 / max(sampled.moments.count, 3)
    return estimate_from(sampled, known, largest=one_sample, hidden=one_sample)


def _least_rating(shortfall: Callable[[float], Floats], most_mw: float) -> tuple[float, Floats]:
    """Where the search for a new line's size starts, with the shortfalls there.

    The line changes the flows however low its rating, so they are not the base's. And phase shifters may drive a flow
    through it that no curtailment can stop.
    """
    low_mw, high_mw = min(_LEAST_MW, most_mw), most_mw
    with suppress(RunError):
        return low_mw, shortfall(low_mw)
    while high_mw - low_mw > _LEAST_MW:
        mw = (low_mw + high_mw) / 2
        try:
            shortfall(mw)
            high_mw = mw
        except RunError:
            low_mw = mw
    return high_mw, shortfall(high_mw)
