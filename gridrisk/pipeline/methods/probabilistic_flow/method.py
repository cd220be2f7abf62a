"""The probabilistic-flow method: blocks of lines in the intact network, their joint unloading, then outage cases."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from gridrisk.pipeline.arrays import Ints
from gridrisk.pipeline.errors import Fault, InputError
from gridrisk.pipeline.methods.base import Findings, Method, Progress, Round
from gridrisk.pipeline.methods.indices import risk_progress
from gridrisk.pipeline.problem import Problem
from . import checks
from .bounds import Bounded
from .islands import Island
from .load_flow import NoLoadFlow
from .loads import LoadPoints
from .network import BranchArrangement, Flows
from .outage_cases import OutageCase, OutageCases
from .report import Report
from .risk import Generation, PointRisk, Risk, rounding_mw, supply_of
from .state import ArrangementResult, CaseRows, Intact, OutageCaseResults, ProbabilisticFlowState

MOST_CASES = 1_000_000
_SEEN_IN_EVERY_CASE = 1e-6
_LINES_IN_BLOCK = 512
_BRANCHES_IN_BLOCK_OF_CASES = 1000


@dataclass(frozen=True)
class Lines:
    branch: Ints


@dataclass(frozen=True)
class Unloading:
    blocks: list[Flows]


@dataclass(frozen=True)
class Cases:
    first: int
    stop: int


WorkUnit = Lines | Unloading | Cases
Partial = Flows | Intact | OutageCaseResults


class ProbabilisticFlow(Method[ProbabilisticFlowState, WorkUnit, Partial]):
    models = frozenset()

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._settings = settings = problem.study.probabilistic_flow
        case, faults = problem.case, checks.faults(problem)
        names, failing = case.branches.name, checks.chosen(case.branches.name, settings.outage_branches)
        self._cases = OutageCases(problem, failing, settings.outage_depth)
        if self._cases.count > MOST_CASES:
            cause = f"this makes over {MOST_CASES:,} outage cases; lower it, or name fewer outage_branches"
            faults.append(Fault(cause, key="probabilistic_flow.outage_depth"))
        if settings.outage_branches and not settings.outage_depth:
            cause = "outage_branches has no effect unless this is 1 or more"
            faults.append(Fault(cause, key="probabilistic_flow.outage_depth"))
        if faults:
            raise InputError(faults)
        self._monitored = checks.chosen(names, settings.monitored)
        self._points = LoadPoints(problem)
        self._ac = problem.network == "ac"
        # Each AC load flow gives a factor of every line, so dividing the lines would only repeat the load flows.
        size = max(len(self._monitored), 1) if self._ac else _LINES_IN_BLOCK
        self._blocks = np.split(self._monitored, range(size, len(self._monitored), size))

    @cached_property
    def _copper_plate(self) -> Island:
        case, load_mw = self.problem.case, self._points.peak_load_mw
        no_branches = np.zeros(0, np.int64)
        return Island(case, np.arange(len(load_mw)), no_branches, np.arange(len(case.generators.bus)), load_mw)

    def _network(self, outage: OutageCase | None = None) -> BranchArrangement:
        case, least = self.problem.case, self._settings.least_probability
        fraction = case.states.top_fraction[len(case.generators.name) :].copy()
        if outage:
            fraction[outage.branch] = outage.fraction
            # What counts is the probability of the outage and the overload together, but each case's own row in the
            # table should still show all that is likely in it.
            least = max(least, min(least / max(outage.probability, least), _SEEN_IN_EVERY_CASE))
        return BranchArrangement(self.problem, self._points, fraction, least)

    def start(self) -> ProbabilisticFlowState:
        return ProbabilisticFlowState([], None, 0, None)

    def plan(self, state: ProbabilisticFlowState) -> Round[WorkUnit] | None:
        if len(state.blocks) < len(self._blocks):
            return Round("flow distributions", [Lines(block) for block in self._blocks[len(state.blocks) :]])
        if state.intact is None:
            return Round("load shedding", [Unloading([replace(block, tables={}) for block in state.blocks])])
        if state.cases_done < (count := self._cases.count):
            size = max(_BRANCHES_IN_BLOCK_OF_CASES // len(self.problem.case.branches.name), 1)
            firsts = range(state.cases_done, count, size)
            return Round("branch outages", (Cases(first, min(first + size, count)) for first in firsts))
        return None

    def evaluate(self, unit: WorkUnit) -> Partial:
        if isinstance(unit, Lines):
            return self._network().flows(unit.branch, ac=self._ac, tabulate=True)
        supply = supply_of(self._copper_plate, self._settings)
        if isinstance(unit, Unloading):
            network, load = self._network(), self._points.of_buses(self._copper_plate.buses)
            generation = Bounded.of_generation(self.problem, self._copper_plate, supply, self._points)
            all_load = Risk.of(PointRisk.of_blackout(load), self._points)
            return Intact(generation, all_load, self._outcome(network, unit.blocks, supply), len(network.islands))
        cases = enumerate(self._cases.between(unit.first, unit.stop), unit.first)
        outages = reduce(OutageCaseResults.merged, (self._outage(number, outage, supply) for number, outage in cases))
        return replace(outages, rows=[CaseRows.joined(outages.rows)])

    def _outcome(self, network: BranchArrangement, blocks: list[Flows], supply: Generation) -> ArrangementResult:
        risk, shortage, share = network.risk([line for block in blocks for line in block.constraints], supply)
        probability = np.concatenate([block.probability.sum(axis=1) for block in blocks])
        # A flow that phase shifters drive does not fall with the load.
        bound = sum(block.probability_bound.sum() + len(block.circulating) for block in blocks)
        bound = min(float(bound), 1.0)
        return ArrangementResult(risk, shortage, share[self._monitored], probability.clip(max=1.0), bound)

    def _outage(self, number: int, outage: OutageCase, supply: Generation) -> OutageCaseResults:
        network, dc_instead = self._network(outage), False
        try:
            flows = network.flows(self._monitored, ac=self._ac, tabulate=False)
        except NoLoadFlow:
            flows, dc_instead = network.flows(self._monitored, ac=False, tabulate=False), True
        outcome, loading = self._outcome(network, [flows], supply), flows.loading
        row = CaseRows(
            lolp=outcome.risk.lolp[0, :1],
            edns=outcome.risk.edns[0, :1],
            islands=np.array([len(network.islands)]),
            overloads=outcome.overload_probability.sum(keepdims=True),
            worst_branch=np.array([loading.argmax() if loading.any() else -1]),
            loading=loading.max(keepdims=True),
            dc_instead=np.array([dc_instead], np.int64),
        )
        worst_case = np.full(len(loading), number)
        return OutageCaseResults(outage.probability, outcome, loading, worst_case, flows.circulating, [row])

    def merge(self, state: ProbabilisticFlowState, unit: WorkUnit, partial: Partial) -> ProbabilisticFlowState:
        if isinstance(partial, Flows):
            return replace(state, blocks=[*state.blocks, partial])
        if isinstance(partial, Intact):
            return replace(state, blocks=[replace(block, constraints=[]) for block in state.blocks], intact=partial)
        outages = partial if state.outages is None else state.outages.merged(partial)
        return replace(state, cases_done=state.cases_done + len(partial.rows[0].lolp), outages=outages)

    def progress(self, state: ProbabilisticFlowState) -> Progress:
        intact_done = (len(state.blocks) + (state.intact is not None)) / (len(self._blocks) + 1)
        fraction = (intact_done + state.cases_done) / (1 + self._cases.count)
        # No running figure: it would stand without its bounds.
        progress = risk_progress(self.problem, fraction, int(intact_done) + state.cases_done, None)
        return replace(progress, noun="networks")

    def report(self, state: ProbabilisticFlowState) -> Findings:
        step_mw = rounding_mw(self._copper_plate, self._settings)
        return Report(self.problem, self._points, self._cases, self._monitored, step_mw, state).findings()
