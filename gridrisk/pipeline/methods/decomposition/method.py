"""The decomposition method as the driver sees it: passes, made of rounds, made of jobs."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa

from gridrisk.pipeline.arrays import Floats, Ints
from gridrisk.pipeline.errors import Fault, InputError
from gridrisk.pipeline.methods.area_supply import hardest_epoch
from gridrisk.pipeline.methods.base import Findings, Method, Progress, Round
from gridrisk.pipeline.methods.indices import nullable, period_table, risk_figures, risk_progress
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.statistics.estimates import Estimate
from .arcs import Arcs, Interconnection
from .jobs import DecompositionPartial, Searcher, SearchJob
from .mix import Mix, PassSummary, Planner, too_few_shortfalls
from .points import OperatingPoints
from .subsets import KINDS
from .tally import COST, DECOMPOSED, EDNS, LOLP, Evidence, TallyLayout
from .walk import REROUTES, SAMPLES, SPLITS, SUBSETS, new_totals, work_of

MOST_JOBS = 256
"""In a round. With the depth of a job's stack, this bounds the memory of a run whatever its threshold."""
MOST_STATES, MOST_SUBSETS = 1e12, 1e15
"""A threshold is refused if there are more states than the one, and it leaves room for more subsets than the other."""
_MOST_AREAS = 1000  # every tally has a transfer index for each pair
_PIECES = 8  # that an unfinished job is cut into
_POINTS_IN_A_BLOCK = 512


@dataclass(frozen=True)
class DecompositionUnit:
    number: int
    threshold: float
    rate: Floats  # of this pass alone
    job: SearchJob


@dataclass(frozen=True)
class DecompositionState:
    mix: Mix
    rate_before: Floats  # of the earlier passes at this threshold
    again: bool  # whether there were any, so that only the samples of this pass are new
    tally: Floats
    summary: PassSummary
    earlier: PassSummary | None  # at the threshold before
    queue: list[SearchJob]  # what is left of this round
    waiting: list[SearchJob]  # for the next round
    passes: int
    units: int
    counts: Ints  # over all passes
    samples: int  # at this threshold
    edns: Estimate | None  # as of the last pass that was finished


class Decomposition(Method[DecompositionState, DecompositionUnit, DecompositionPartial]):
    models = frozenset({"dc-links"})  # on the transport model, a link is like any other tie

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        if faults := _faults(problem):
            raise InputError(faults)
        self._interconnection = Interconnection(problem)
        # Tables that are too large are refused here, before any work.
        self._check_threshold(self._interconnection.arcs(hardest_epoch(problem)))

    def _check_threshold(self, arcs: Arcs) -> None:
        threshold, periods = self.problem.study.decomposition.threshold, len(self.problem.periods.load.label)
        if threshold is None or threshold * MOST_SUBSETS >= periods:
            return
        levels = arcs.highest - arcs.lowest + 1
        if not len(arcs.head):
            levels = levels.clip(max=3)  # an area on its own is only short, even or in surplus
        digits = np.log10(levels).sum() + np.log10(len(self._columns.points.weight))
        if digits > np.log10(MOST_STATES):
            cause = f"the areas and ties have some 1e{digits:.0f} states, too many to decompose this far"
            advice = "leave the threshold out, and set stop.relative_error for the accuracy that you need"
            raise InputError([Fault(f"{cause}; {advice}", key="decomposition.threshold")])

    @cached_property
    def _columns(self) -> TallyLayout:
        return TallyLayout(self.problem, OperatingPoints.of(self.problem))

    @cached_property
    def _planner(self) -> Planner:
        return Planner(self.problem.study, len(self.problem.periods.load.label))

    @cached_property
    def _searcher(self) -> Searcher:
        return Searcher(self._interconnection, self._columns)

    def start(self) -> DecompositionState:
        mix, counts = self._planner.first, new_totals(0).counts
        summary = PassSummary(mix.threshold, 0.0, np.zeros(KINDS))
        return DecompositionState(
            mix, mix.rate, False, self._columns.empty(), summary, None, self._blocks(), [], 1, 0, counts, 0, None
        )

    def _blocks(self) -> list[SearchJob]:
        points = np.arange(len(self._columns.points.weight))
        return SearchJob(points, {}).pieces(min(-(-len(points) // _POINTS_IN_A_BLOCK), MOST_JOBS // 2))

    def _evidence(self, state: DecompositionState) -> Evidence:
        """The evidence on all figures but those of the periods."""
        return Evidence(self._columns, state.tally, state.mix.rate, slice(self._columns.transfer.stop))

    def _with_work(self, state: DecompositionState) -> DecompositionState:
        """The state at the start of the next pass if one has ended. Its queue is empty if the study is finished."""
        mix = None if state.queue else self._planner.next(self._evidence(state), state.summary, state.earlier)
        if mix is None:
            return state
        begun = replace(state, mix=mix, queue=self._blocks(), passes=state.passes + 1)
        if mix.threshold == state.mix.threshold:
            return replace(begun, rate_before=state.mix.rate, again=True)
        nothing = np.zeros(KINDS)
        begun = replace(begun, summary=PassSummary(mix.threshold, 0.0, nothing), earlier=state.summary, samples=0)
        return replace(begun, rate_before=nothing, again=False, tally=self._columns.empty())

    def plan(self, state: DecompositionState) -> Round[DecompositionUnit] | None:
        state = self._with_work(state)
        if not state.queue:
            return None
        threshold, rate = state.mix.threshold, state.mix.rate - state.rate_before
        name = f"pass {state.passes}: {'sample below' if state.again else 'decompose to'} {threshold:.2g}"
        return Round(
            name, [DecompositionUnit(state.units + i, threshold, rate, job) for i, job in enumerate(state.queue)]
        )

    def evaluate(self, unit: DecompositionUnit) -> DecompositionPartial:
        # A subset's mass is its probability times its period's part of the study, which for a mean period is this.
        threshold = unit.threshold / len(self.problem.periods.load.label)
        return self._searcher.run(unit.job, threshold, unit.rate, self.problem.stream(unit.number))

    def merge(
        self, state: DecompositionState, unit: DecompositionUnit, partial: DecompositionPartial
    ) -> DecompositionState:
        state = self._with_work(state)
        tally, summary, rows = state.tally.copy(), state.summary, slice(DECOMPOSED.stop if state.again else 0, None)
        tally[rows, partial.columns] += partial.tally[rows]
        if not state.again:
            work = work_of(partial.counts * np.isin(np.arange(len(partial.counts)), (SUBSETS, REROUTES)))
            summary = PassSummary(summary.threshold, summary.work + work, summary.effort + partial.effort)
        room = MOST_JOBS - len(state.waiting) - len(state.queue[1:])
        queue, waiting = state.queue[1:], state.waiting + partial.rest.pieces(min(_PIECES, room))
        state = replace(
            state,
            tally=tally,
            summary=summary,
            queue=queue or waiting,
            waiting=waiting if queue else [],
            units=state.units + 1,
            counts=state.counts + partial.counts,
            samples=state.samples + int(partial.counts[SAMPLES]),
        )
        return state if state.queue else replace(state, edns=self._as_given(self._evidence(state).estimate[EDNS]))

    def _as_given(self, found: Estimate) -> Estimate:
        """The estimate without its bounds if tables were rounded, since they do not then hold for the case."""
        rounded = self.problem.study.decomposition.step_mw is not None
        return Estimate.of(found.value, found.std_error, events=found.events) if rounded else found

    def progress(self, state: DecompositionState) -> Progress:
        return risk_progress(self.problem, None, _maximal_flows(state.counts), state.edns)

    def report(self, state: DecompositionState) -> Findings:
        problem, columns, points = self.problem, self._columns, self._columns.points
        found = self._as_given(Evidence(columns, state.tally, state.mix.rate, slice(None)).estimate)
        area_edns = found[columns.area_edns]
        period_lolp, period_edns = (
            found[of].scaled(1 / points.pattern_weight)[points.pattern]
            for of in (columns.pattern_lolp, columns.pattern_edns)
        )
        met = self._planner.met(self._evidence(state), state.summary)
        figures = risk_figures(problem, "system", found[LOLP], found[EDNS], found[COST])
        figures += risk_figures(problem, "area", found[columns.area_lolp], area_edns, area_edns.scaled(columns.voll))
        transfer = _transfer_table(problem, found[columns.transfer].clipped(0, 1))
        tables = {"periods": period_table(problem, period_lolp, period_edns), "transfer": transfer}
        counts = {"maximal_flows": _maximal_flows(state.counts), "subsets": int(state.counts[SUBSETS])}
        counts |= {"splits": int(state.counts[SPLITS]), "samples": state.samples, "passes": state.passes}
        return Findings(figures, tables, met, counts, {"threshold": state.mix.threshold}, self._warnings(state, met))

    def _warnings(self, state: DecompositionState, met: bool) -> list[str]:
        warnings = []
        if step_mw := self.problem.study.decomposition.step_mw:
            warnings.append(
                f"Capacity tables were rounded to {step_mw:g} MW, so the figures have no bounds, and their standard "
                "errors leave the rounding out."
            )
        if not met:
            few = ", and too few of them lost load to trust the standard errors"
            few = few if too_few_shortfalls(self._evidence(state)) else ""
            advice = "Raise stop.samples, or lower decomposition.threshold."
            warnings.append(f"The target was not met in {state.samples:,} samples{few}. {advice}")
        return warnings


def _faults(problem: Problem) -> list[Fault]:
    case, faults = problem.case, []
    if len(case.buses.name) != len(case.areas):
        areas = f"{len(case.areas)} areas" if len(case.areas) > 1 else "one area"
        cause = (
            f"decomposition needs one bus an area, and the case has {len(case.buses.name)} buses in {areas}; "
            'set resolution = "area" to ignore the branches within areas, or method = "monte-carlo" to keep them'
        )
        faults.append(Fault(cause, key="resolution"))
    if len(case.areas) > _MOST_AREAS:
        cause = f"decomposition takes {_MOST_AREAS:,} areas at most, and the case has {len(case.areas):,}"
        faults.append(Fault(f'{cause}; group the buses with an area column, or use "monte-carlo"', key="method"))
    if problem.network not in ("transport", "copperplate") and (not faults or problem.study.network):
        cause = (
            f"decomposition routes power as the transport model does, and this study's network is {problem.network}; "
            'set network = "transport", or method = "monte-carlo" to keep the network'
        )
        faults.append(Fault(cause, key="network"))
    return faults


def _maximal_flows(counts: Ints) -> int:
    return int(counts[[SUBSETS, REROUTES, SAMPLES]].sum())


def _transfer_table(problem: Problem, transfer: Estimate) -> pa.Table:
    """The inadequate transfer capability between areas, to the system, and from generation (equations 8 and 9)."""
    areas = problem.case.areas
    source, sink = np.nonzero(1 - np.eye(len(areas) + 1))
    transfer = transfer[source * (len(areas) + 1) + sink]
    kind = np.where(source == len(areas), "generation", np.where(sink == len(areas), "system", "area"))
    ends = {
        "from_area": pa.array([*areas, "generation"]).take(source),
        "to_area": pa.array([*areas, "system"]).take(sink),
    }
    parts = {name: nullable(part) for name, part in vars(transfer).items()}
    return pa.table({**ends, "kind": pa.array(kind.tolist()), **parts})
