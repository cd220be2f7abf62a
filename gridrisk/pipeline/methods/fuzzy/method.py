"""The fuzzy Monte Carlo simulation: sampled outages, each with a fuzzy shortfall (Saraiva, section 3)."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints
from gridrisk.pipeline.methods.base import Findings, Method, Progress, Round
from gridrisk.pipeline.networks import Network
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.sampling.draw import draw_states
from gridrisk.pipeline.sampling.low_orders import alike
from gridrisk.pipeline.sampling.states import States, added, batch_size, grid_size, tier_counts
from gridrisk.pipeline.statistics.errors import FEW_SHORTFALLS, estimate_from
from gridrisk.pipeline.statistics.estimates import Estimate, Sampled, sums_of
from gridrisk.pipeline.statistics.scopes import largest_outage_mw
from gridrisk.pipeline.statistics.stopping import Convergence, spans
from . import tables
from .control import Control
from .corners import Corners
from .membership import memberships
from .tables import COST, EDNS, EXPOSURE, LOLP

_SMALLEST_BATCH = 250
_MOST_WORK = 2**31  # samples times the size of the grid


@dataclass(frozen=True)
class FuzzyUnit:
    number: int  # it picks the random stream
    count: int


@dataclass(frozen=True)
class FuzzyPartial:
    """The sums of the figures less their controls."""

    sampled: Sampled
    exposed: int = 0  # samples with any exposure
    distinct: int = 0
    tiers: dict[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class FuzzyStudyState:
    known: Floats  # the controls' means
    tally: FuzzyPartial
    batches: int = 0

    @property
    def samples(self) -> int:
        return self.tally.sampled.moments.count


class Fuzzy(Method[FuzzyStudyState, FuzzyUnit, FuzzyPartial]):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.corners = Corners(Network(problem, split=False))

    @cached_property
    def control(self) -> Control:
        return Control(self.corners)

    @cached_property
    def _alike(self) -> Ints:
        return alike(self.problem)

    def start(self) -> FuzzyStudyState:
        known = self.control.mean()
        return FuzzyStudyState(known, FuzzyPartial(Sampled.empty(len(known))))

    def plan(self, state: FuzzyStudyState) -> Round[FuzzyUnit] | None:
        if (convergence := self._convergence(state)).is_over:
            return None
        # Batches grow fast, since a state is solved once in each batch that has it.
        largest = batch_size(self.problem.case, max(len(self.corners.listed) / 32, 1))
        sizes = spans(state.samples, convergence.limit, _SMALLEST_BATCH, largest, part=2)
        return Round("samples", (FuzzyUnit(number, count) for number, (_, count) in enumerate(sizes, state.batches)))

    def draw(self, batch: FuzzyUnit, apart: Ints | None = None) -> tuple[States, Ints]:
        """The batch's distinct states, and how often each came. Identical units count as one, unless kept `apart`."""
        states, levels = self.problem.case.states, self.corners.network.levels
        drawn = draw_states(self.problem.stream(batch.number), batch.count, states, levels.probability)
        salt = np.random.default_rng(0).integers(2**63, size=len(states.fraction) + 1)
        twin = np.arange(len(states.fraction)) + (states.start[self._alike] - states.start[:-1])[states.component]
        own = np.isin(states.component, () if apart is None else apart)
        reach = np.r_[0, np.cumsum(np.where(own, salt[:-1] * salt[-1], salt[twin])[drawn.outage])]
        key = np.diff(reach[drawn.start]) + drawn.run * (salt[-1] | 1)  # a 64-bit hash, whatever the outages' order
        _, first, repeats = np.unique(key, return_index=True, return_counts=True)
        return drawn[first], repeats

    def evaluate(self, unit: FuzzyUnit) -> FuzzyPartial:
        (states, repeats), corners = self.draw(unit), self.corners
        corners.tiers.clear()
        found = memberships(corners, states.outages(self.problem.case), states.run, tables.cut_levels(self.problem))
        figures = tables.as_rows(found)
        rest = figures - self.control.of(states)
        rest[np.abs(rest) <= 1e-6 * (1 + figures)] = 0.0
        sampled = Sampled.from_sums(unit.count, *sums_of(rest, repeats))
        return FuzzyPartial(sampled, int(repeats @ (found.exposure > 0)), len(states), dict(corners.tiers))

    def merge(self, state: FuzzyStudyState, unit: FuzzyUnit, partial: FuzzyPartial) -> FuzzyStudyState:
        before = state.tally
        counts = before.exposed + partial.exposed, before.distinct + partial.distinct
        tally = FuzzyPartial(before.sampled.merged(partial.sampled), *counts, added(before.tiers, partial.tiers))
        return FuzzyStudyState(state.known, tally, state.batches + 1)

    @cached_property
    def most_load_mw(self) -> float:
        periods, settings = self.problem.periods, self.problem.study.fuzzy
        most = max(points[3] for points in (settings.load, *settings.bus_load.values()))
        return float(periods.system_demand_mw.max() * periods.step_factor.max() * most)

    def _losing(self, mw: float) -> Floats:
        """Each figure of a state that sheds so much."""
        figures = np.full(tables.FIRST_CUT + 2 * self.problem.study.fuzzy.cuts, mw)
        figures[[LOLP, EXPOSURE, COST]] = 1, 1, mw * self.problem.case.buses.voll.max()
        return figures

    def estimate(self, state: FuzzyStudyState) -> Estimate:
        """The study's vector. The control may leave only small differences in the samples, and hide a rare outage."""
        count, ceiling = max(state.samples, 3), self._losing(self.most_load_mw)
        outage = self._losing(largest_outage_mw(self.problem))
        found = estimate_from(state.tally.sampled, state.known, largest=ceiling / count, hidden=outage / count)
        return found.clipped(0, ceiling)

    def _convergence(self, state: FuzzyStudyState) -> Convergence:
        """Judged by the paper's uncertainty coefficient (equation 6): the relative error at the central loads."""
        edns, most = self.estimate(state)[EDNS], max(1000, _MOST_WORK // grid_size(self.problem.case))
        # A few events understate the error. With none, it is the rule of three's, which needs no such guard.
        trust = float(edns.events) / FEW_SHORTFALLS or float(state.samples > 0)
        stop = self.problem.study.stop
        return Convergence(stop, state.samples, state.tally.exposed, edns.relative_error, trust, most)

    def enough(self, state: FuzzyStudyState) -> bool:
        return self._convergence(state).is_over

    def progress(self, state: FuzzyStudyState) -> Progress:
        exposure = self.estimate(state)[EXPOSURE] if state.samples else None
        return Progress(self._convergence(state).fraction, state.samples, "exposure", "1", exposure)

    def report(self, state: FuzzyStudyState) -> Findings:
        estimate, missed = self.estimate(state), self._convergence(state).why_missed()
        figures, membership = tables.figures(self.problem, estimate), tables.membership_table(self.problem, estimate)
        counts = {"samples": state.samples, "distinct_states": state.tally.distinct} | tier_counts(state.tally.tiers)
        details = tables.corner_details(self.corners) | {"control_variate": self.control.is_used}
        warnings = missed + tables.cautions(self.corners)
        return Findings(figures, {"pns_membership": membership}, not missed, counts, details, warnings)
