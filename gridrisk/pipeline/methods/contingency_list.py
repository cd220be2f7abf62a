"""Named outages, each over all the study's periods. A case that names none gets every single outage."""

from dataclasses import astuple, dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from gridrisk.pipeline.arrays import Floats, Ints, gather, owners
from gridrisk.pipeline.case.model import LOSS_MW, Contingencies
from gridrisk.pipeline.errors import Fault, InputError
from gridrisk.pipeline.methods.base import Findings, Method, Progress, Round
from gridrisk.pipeline.methods.enumeration import EnumeratedSums, bounds_warnings, slices, swept_batch_size
from gridrisk.pipeline.methods.indices import risk_progress, state_figures, state_periods
from gridrisk.pipeline.networks import Network, Outages
from gridrisk.pipeline.networks.sweep import Runs, runs_of, sweep
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.sampling.states import tier_counts
from gridrisk.pipeline.statistics.estimates import Estimate
from gridrisk.pipeline.statistics.state_accumulator import StateAccumulator


@dataclass(frozen=True)
class ContingencyShortfalls:
    """Rows for the pairs of a contingency and a run that shed load; several may be of one contingency."""

    contingency: Ints
    edns_mw: Floats  # the run's part of the mean over all periods
    worst_mw: Floats
    level: Ints  # of the worst


@dataclass(frozen=True)
class ContingencyListState:
    counted: EnumeratedSums
    outcomes: list[ContingencyShortfalls]


class ContingencyList(Method[ContingencyListState, tuple[int, int], ContingencyListState]):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._accumulator, names = StateAccumulator(Network(problem)), problem.case.component_names
        real = np.flatnonzero(np.r_[np.ones(len(problem.case.generators.name)), ~problem.case.is_interface_limit])
        singles = Contingencies(tuple(names[c] for c in real), np.arange(len(real) + 1), real)
        listed = problem.case.contingencies or singles
        if not listed.name:
            raise InputError([Fault("the case has no generator or branch to take out", key="method")])
        # The state with nothing out comes last. It counts in the indices, and has no row in the tables.
        self._names = listed.name
        self._list = Contingencies((*listed.name, ""), np.r_[listed.start, listed.start[-1]], listed.component)

    @cached_property
    def _runs(self) -> Runs:
        return runs_of(self._accumulator.network.levels)

    @property
    def _count(self) -> int:
        return len(self._list.name) * len(self._runs)

    @cached_property
    def _probability(self) -> Floats:
        """Of exactly those components having no capacity, and all others their most."""
        states = self.problem.case.states
        top, last = states.probability[states.start[:-1]], states.start[1:] - 1
        odds = np.ones(len(self._list.name))
        np.multiply.at(
            odds,
            owners(self._list.start),
            (states.probability[last] * (states.fraction[last] == 0) / top)[self._list.component],
        )
        return top.prod() * odds

    @cached_property
    def _weight(self) -> Floats:
        """A state that the list has under several names counts once."""
        has_capacity = self.problem.case.states.top_fraction > 0
        weight, seen = self._probability.copy(), set()
        for i, components in enumerate(np.split(self._list.component, self._list.start[1:-1])):
            key = components[has_capacity[components]].tobytes()
            weight[i] *= key not in seen
            seen.add(key)
        return weight

    def _outages(self, contingency: Ints) -> Outages:
        start, entry = gather(self._list.start, contingency)
        return Outages(start, self._list.component[entry], np.zeros(len(entry)))

    def start(self) -> ContingencyListState:
        return ContingencyListState(EnumeratedSums(0, np.zeros(self._accumulator.size), {}), [])

    def plan(self, state: ContingencyListState) -> Round[tuple[int, int]] | None:
        done = state.counted.states
        return (
            slices(done, self._count, swept_batch_size(self._accumulator, self._runs)) if done < self._count else None
        )

    def evaluate(self, unit: tuple[int, int]) -> ContingencyListState:
        contingency, run = np.divmod(np.arange(*unit), len(self._runs))
        outages, sums = self._outages(contingency), self._accumulator.open()
        knots = sweep(self._accumulator.network, outages, self._runs, run)
        contingency = contingency[knots.state]
        edns_mw = self._accumulator.add(sums, outages, knots, self._weight[contingency])["edns"]
        # The worst of a piecewise linear curve is at a knot.
        by_knot = np.zeros(len(knots.level))
        by_knot[knots.start[:-1]] = edns_mw
        outcomes = ContingencyShortfalls(
            contingency[owners(knots.start)], by_knot, knots.shed_mw.sum(axis=1), knots.level
        )
        return ContingencyListState(
            EnumeratedSums(len(run), sums["total"].copy(), knots.tiers), [_condensed([outcomes])]
        )

    def merge(
        self, state: ContingencyListState, unit: tuple[int, int], partial: ContingencyListState
    ) -> ContingencyListState:
        return ContingencyListState(
            state.counted.merged(partial.counted), [_condensed(state.outcomes + partial.outcomes)]
        )

    def progress(self, state: ContingencyListState) -> Progress:
        done = state.counted.states
        return risk_progress(self.problem, done / self._count, done, Estimate.of(state.counted.total[0]))

    def report(self, state: ContingencyListState) -> Findings:
        accumulator, left_out = self._accumulator, max(1 - float(self._weight.sum()), 0.0)
        estimate = accumulator.bounded(state.counted.total, left_out)
        warnings = bounds_warnings(estimate[0], left_out, "contingencies.parquet is this method's main result")
        if self.problem.case.contingencies is None:
            warnings.insert(0, "The case has no contingencies table, so each component was taken out alone.")
        return Findings(
            state_figures(accumulator, estimate),
            {"periods": state_periods(accumulator, estimate), **self._tables(state.outcomes[0])},
            target_met=True,
            counts={"contingencies": len(self._names), "states": self._count, **tier_counts(state.counted.tiers)},
            details={"probability_left_out": left_out},
            warnings=warnings,
        )

    def _tables(self, found: ContingencyShortfalls) -> dict[str, pa.Table]:
        network, names = self._accumulator.network, pa.array(self._names, pa.string())
        found = ContingencyShortfalls(*(column[found.contingency < len(names)] for column in astuple(found)))
        shed_mw, edns_mw, period = np.zeros(len(names)), np.zeros(len(names)), np.zeros(len(names), np.int64)
        shed_mw[found.contingency], edns_mw[found.contingency] = found.worst_mw, found.edns_mw
        period[found.contingency] = network.levels.period[found.level]
        label = pa.array(self.problem.periods.load.label, pa.string()).take(pa.array(period, mask=shed_mw <= LOSS_MW))
        by_bus = network.curtail(self._outages(found.contingency), found.level).shed_mw
        return {
            "contingencies": pa.table(
                {
                    "contingency": names,
                    "shed_mw": shed_mw,
                    "worst_period": label,
                    "mean_shed_mw": edns_mw,
                    "probability": self._probability[:-1],
                }
            ),
            "contingency_buses": pa.table(
                {
                    "contingency": names.take(found.contingency[owners(by_bus.indptr)]),
                    "bus": pa.array(self.problem.case.buses.name, pa.string()).take(by_bus.indices),
                    "shed_mw": by_bus.data,
                }
            ),
        }


def _condensed(parts: list[ContingencyShortfalls]) -> ContingencyShortfalls:
    """One row for each contingency."""
    contingency, edns_mw, worst_mw, level = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("contingency", "edns_mw", "worst_mw", "level")
    )
    order = np.lexsort((-level, -worst_mw.round(6), contingency))
    which, first = np.unique(contingency[order], return_index=True)
    return ContingencyShortfalls(
        which, np.bincount(contingency, edns_mw)[which], worst_mw[order[first]], level[order[first]]
    )
