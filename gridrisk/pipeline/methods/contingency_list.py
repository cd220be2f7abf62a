"""Named outages, each over all the study's periods. A case that names none gets every single outage."""

from dataclasses import astuple, dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa

from gridrisk.pipeline.arrays import Floats, Ints, gather, owners
from gridrisk.pipeline.case.model import LOSS_MW, Contingencies
from gridrisk.pipeline.errors import Fault, InputError
from gridrisk.pipeline.methods.base import Findings, Method, Progress, Round
from gridrisk.pipeline.methods.enumeration import EnumeratedSums, Enumerator
from gridrisk.pipeline.networks import Outages
from gridrisk.pipeline.problem import Problem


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
        self._enumerator, names = Enumerator(problem), problem.case.component_names
        real = np.flatnonzero(np.r_[np.ones(len(problem.case.generators.name)), ~problem.case.is_interface_limit])
        singles = Contingencies(tuple(names[c] for c in real), np.arange(len(real) + 1), real)
        listed = problem.case.contingencies or singles
        if not listed.name:
            raise InputError([Fault("the case has no generator or branch to take out", key="method")])
        # The state with nothing out comes last. It counts in the indices, and has no row in the tables.
        self._names = listed.name
        self._list = Contingencies((*listed.name, ""), np.r_[listed.start, listed.start[-1]], listed.component)
        self._count = len(self._list.name) * len(self._enumerator.runs)

    @cached_property
    def _probability(self) -> Floats:
        """By contingency: the probability that its components have no capacity, and all others their most."""
        states = self.problem.case.states
        top, last = states.probability[states.start[:-1]], states.start[1:] - 1
        outage_odds = states.probability[last] * (states.fraction[last] == 0) / top
        odds = np.ones(len(self._list.name))
        np.multiply.at(odds, owners(self._list.start), outage_odds[self._list.component])
        return top.prod() * odds

    @cached_property
    def _weight(self) -> Floats:
        """The probabilities, with 0 for a state that the list has had under another name."""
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
        return ContingencyListState(self._enumerator.empty, [])

    def plan(self, state: ContingencyListState) -> Round[tuple[int, int]] | None:
        return self._enumerator.remaining(state.counted, self._count)

    def evaluate(self, unit: tuple[int, int]) -> ContingencyListState:
        contingency, run = np.divmod(np.arange(*unit), len(self._enumerator.runs))
        sums, knots, edns_mw = self._enumerator.solve(self._outages(contingency), run, self._weight[contingency])
        # The worst of a piecewise linear curve is at a knot.
        by_knot = np.zeros(len(knots.level))
        by_knot[knots.start[:-1]] = edns_mw
        owner = contingency[knots.state][owners(knots.start)]
        outcomes = ContingencyShortfalls(owner, by_knot, knots.shed_mw.sum(axis=1), knots.level)
        return ContingencyListState(sums, [_condensed([outcomes])])

    def merge(
        self, state: ContingencyListState, unit: tuple[int, int], partial: ContingencyListState
    ) -> ContingencyListState:
        outcomes = _condensed(state.outcomes + partial.outcomes)
        return ContingencyListState(state.counted.merged(partial.counted), [outcomes])

    def progress(self, state: ContingencyListState) -> Progress:
        return self._enumerator.progress(state.counted, self._count)

    def report(self, state: ContingencyListState) -> Findings:
        left_out = max(1 - float(self._weight.sum()), 0.0)
        found = self._enumerator.findings(state.counted, left_out, "contingencies.parquet is this method's main result")
        if self.problem.case.contingencies is None:
            found.warnings.insert(0, "The case has no contingencies table, so each component was taken out alone.")
        counts = {"contingencies": len(self._names)} | found.counts
        return replace(found, tables=found.tables | self._tables(state.outcomes[0]), counts=counts)

    def _tables(self, found: ContingencyShortfalls) -> dict[str, pa.Table]:
        network, names = self._enumerator.accumulator.network, pa.array(self._names, pa.string())
        found = ContingencyShortfalls(*(column[found.contingency < len(names)] for column in astuple(found)))
        shed_mw, edns_mw, period = np.zeros(len(names)), np.zeros(len(names)), np.zeros(len(names), np.int64)
        shed_mw[found.contingency], edns_mw[found.contingency] = found.worst_mw, found.edns_mw
        period[found.contingency] = network.levels.period[found.level]
        label = pa.array(self.problem.periods.load.label, pa.string()).take(pa.array(period, mask=shed_mw <= LOSS_MW))
        by_bus = network.curtail(self._outages(found.contingency), found.level).shed_mw
        summary = {"contingency": names, "shed_mw": shed_mw, "worst_period": label, "mean_shed_mw": edns_mw}
        buses = {
            "contingency": names.take(found.contingency[owners(by_bus.indptr)]),
            "bus": pa.array(self.problem.case.buses.name, pa.string()).take(by_bus.indices),
            "shed_mw": by_bus.data,
        }
        summary["probability"] = self._probability[:-1]
        return {"contingencies": pa.table(summary), "contingency_buses": pa.table(buses)}


def _condensed(parts: list[ContingencyShortfalls]) -> ContingencyShortfalls:
    """The parts joined into one row for each contingency, with its EDNS and its worst shortfall."""
    contingency, edns_mw, worst_mw, level = map(np.concatenate, zip(*map(astuple, parts), strict=True))
    order = np.lexsort((-level, -worst_mw.round(6), contingency))
    which, first = np.unique(contingency[order], return_index=True)
    worst = order[first]
    return ContingencyShortfalls(which, np.bincount(contingency, edns_mw)[which], worst_mw[worst], level[worst])
