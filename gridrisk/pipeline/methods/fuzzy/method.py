"""The fuzzy Monte Carlo simulation: sampled outages, each with a fuzzy shortfall (Saraiva, section 3)."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints
from gridrisk.pipeline.estimates import Estimate, Moments
from gridrisk.pipeline.methods.base import Findings, Method, Progress, Round
from gridrisk.pipeline.methods.composite.low_orders import alike
from gridrisk.pipeline.methods.composite.states import States, added, batch_size, grid_size, tier_counts
from gridrisk.pipeline.methods.fuzzy import tables
from gridrisk.pipeline.methods.fuzzy.control import Control
from gridrisk.pipeline.methods.fuzzy.corners import Corners
from gridrisk.pipeline.methods.fuzzy.membership import memberships
from gridrisk.pipeline.methods.fuzzy.tables import COST, EDNS, EXPOSURE, LOLP
from gridrisk.pipeline.methods.monte_carlo.draw import draw_states
from gridrisk.pipeline.methods.monte_carlo.sampler import Sampled
from gridrisk.pipeline.networks import Network
from gridrisk.pipeline.problem import Problem

_FEW_SHORTFALLS = 30
_SMALLEST_BATCH = 250
_MOST_WORK = 2**31  # samples times the size of the grid


@dataclass(frozen=True)
class Batch:
    number: int  # it picks the random stream
    count: int


@dataclass(frozen=True)
class Tally:
    """Of the figures less their controls."""

    sampled: Sampled
    distinct: int = 0
    tiers: dict[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Course:
    known: Floats  # the controls' means
    tally: Tally
    batches: int = 0

    @property
    def samples(self) -> int:
        return self.tally.sampled.moments.count


def repeated(figures: Floats, repeats: Ints) -> Sampled:
    """The moments of a sample in which each row of figures came so many times."""
    moments = Moments.from_sums(int(repeats.sum()), repeats @ figures, repeats @ figures**2)
    return Sampled(moments, repeats @ (1.0 * (figures != 0)))


class Fuzzy(Method[Course, Batch, Tally]):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.corners = Corners(Network(problem, split=False))

    @cached_property
    def control(self) -> Control:
        return Control(self.corners)

    @cached_property
    def _alike(self) -> Ints:
        return alike(self.problem)

    def start(self) -> Course:
        known = self.control.mean()
        return Course(known, Tally(Sampled(Moments.empty(len(known)), np.zeros(len(known)))))

    def plan(self, state: Course) -> Round[Batch] | None:
        return None if self.enough(state) else Round("samples", self._batches(state))

    def _batches(self, state: Course) -> Iterator[Batch]:
        """They grow, so that a short run ends soon after its target, and a long one meets each state less often."""
        first, number = state.samples, state.batches
        largest = batch_size(self.problem.case, max(len(self.corners.listed) / 32, 1))
        while first < self._most_samples:
            count = min(max(_SMALLEST_BATCH, first // 2), largest, self._most_samples - first)
            yield Batch(number, count)
            first, number = first + count, number + 1

    @property
    def _most_samples(self) -> int:
        return self.problem.study.stop.samples or max(1000, _MOST_WORK // grid_size(self.problem.case))

    def draw(self, batch: Batch, apart: Ints | None = None) -> tuple[States, Ints]:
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

    def evaluate(self, unit: Batch) -> Tally:
        (states, repeats), corners = self.draw(unit), self.corners
        corners.tiers.clear()
        found = memberships(corners, states.outages(self.problem.case), states.run, tables.cut_levels(self.problem))
        figures = tables.as_rows(found)
        rest = figures - self.control.of(states)
        rest[np.abs(rest) <= 1e-6 * (1 + figures)] = 0.0
        return Tally(repeated(rest, repeats), len(states), dict(corners.tiers))

    def merge(self, state: Course, unit: Batch, partial: Tally) -> Course:
        before = state.tally
        parts = before.distinct + partial.distinct, added(before.tiers, partial.tiers)
        return Course(state.known, Tally(before.sampled.merged(partial.sampled), *parts), state.batches + 1)

    @cached_property
    def most_load_mw(self) -> float:
        periods, settings = self.problem.periods, self.problem.study.fuzzy
        most = max(points[3] for points in (settings.load, *settings.bus_load.values()))
        return float(periods.system_demand_mw.max() * periods.step_factor.max() * most)

    @cached_property
    def _ceiling(self) -> Floats:
        """Each figure if all load were lost."""
        ceiling = np.full(tables.FIRST_CUT + 2 * self.problem.study.fuzzy.cuts, self.most_load_mw)
        ceiling[[LOLP, EXPOSURE, COST]] = 1, 1, self.most_load_mw * self.problem.case.buses.voll.max()
        return ceiling

    def estimate(self, state: Course) -> Estimate:
        moments, events = state.tally.sampled.moments, state.tally.sampled.events
        value = (state.known + moments.mean).clip(0, self._ceiling)
        error = np.where(events > 0, moments.std_error, self._ceiling / max(state.samples, 3))
        return Estimate.of(value, error, events=events)

    def _toward_error(self, state: Course) -> float:
        """The part of the samples that the paper's uncertainty coefficient (equation 6) needs to reach its target."""
        target, edns = self.problem.study.stop.target_error, self.estimate(state)[EDNS]
        if target is None or not state.samples:
            return 0.0
        # A few events understate the error. With none, it is the rule of three's, which needs no such guard.
        trust = float(edns.events) / _FEW_SHORTFALLS or 1.0
        return min(trust, (target / edns.relative_error) ** 2 if edns.relative_error else 1.0)

    def _toward_end(self, state: Course) -> float:
        return min(max(self._toward_error(state), state.samples / self._most_samples), 1.0)

    def enough(self, state: Course) -> bool:
        return self._toward_end(state) >= 1

    def progress(self, state: Course) -> Progress:
        exposure = self.estimate(state)[EXPOSURE] if state.samples else None
        return Progress(self._toward_end(state), state.samples, "exposure", "1", exposure)

    def report(self, state: Course) -> Findings:
        estimate, warnings = self.estimate(state), []
        if self.problem.study.stop.target_error and self._toward_error(state) < 1:
            warnings.append(
                f"After {state.samples:,} samples the shortfall at the central loads, {estimate[EDNS]} MW, has not "
                "converged. Raise stop.samples."
            )
        return Findings(
            tables.figures(self.problem, estimate),
            {"pns_membership": tables.membership_table(self.problem, estimate)},
            target_met=not warnings,
            counts={"samples": state.samples, "distinct_states": state.tally.distinct} | tier_counts(state.tally.tiers),
            details=tables.corner_details(self.corners) | {"control_variate": self.control.is_used},
            warnings=warnings,
        )
