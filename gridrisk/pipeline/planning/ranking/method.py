"""Ranking: a study that also prices each limit, then the plans tried on that study's own samples."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

import numpy as np

from gridrisk.pipeline.arrays import Floats
from gridrisk.pipeline.methods.base import Findings, Method, Progress, Round, State
from gridrisk.pipeline.methods.indices import component_figures
from gridrisk.pipeline.networks import Network
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.spelling import listed
from gridrisk.pipeline.statistics.estimates import Estimate, Moments, Sampled
from gridrisk.pipeline.study.ranking import RankingSettings
from .plans import Catalogue, Plan
from .tables import PlanBenefits, part_table, plan_table
from .variants import Variants

SIZES, BENEFITS = "sizes", "benefits"
KeptBatch = TypeVar("KeptBatch")

# Each unit solves its batch once without any plan. It takes as many plans as make that cost little beside theirs.
_BLOCK_WEIGHT = 64
_NEW_LINE_WEIGHT = 8


@dataclass(frozen=True)
class BaseCaseResult:
    """What one of the study's own units found."""

    found: Any
    worth: Sampled | None = None  # by component; None if the unit took no samples that count
    batch: Any = None  # what a trial needs to draw its states again


@dataclass(frozen=True)
class PlanTrial:
    """Some plans on one batch of the study's states."""

    stage: str
    batch: Any
    first: int  # the number of the first plan
    plans: list[Plan]


@dataclass(frozen=True)
class PlanResults:
    """For each plan of a trial: its figures over the batch, and the most MW that a state needed."""

    figures: list[Sampled]
    needed_mw: Floats
    solved: int  # pairs of a plan and a state that had to be solved again


@dataclass(frozen=True)
class RankingState(Generic[State, KeptBatch]):
    study: State  # of the underlying method
    worth: Sampled
    batches: list[KeptBatch] = field(default_factory=list)  # those of its units that can be drawn again
    figures: dict[str, list[Sampled]] = field(default_factory=dict)  # by stage, then by plan
    needed_mw: list[float] = field(default_factory=list)
    trials: int = 0
    solved: int = 0


class Ranking(Method[RankingState, Any, Any]):
    stages: tuple[str, ...]

    def __init__(self, problem: Problem, study: Method[Any, Any, Any], network: Network) -> None:
        super().__init__(problem)
        self.settings = problem.study.ranking or RankingSettings()
        self._study, self.catalogue = study, Catalogue(problem, self.settings)
        self.variants = Variants(network, self.settings.candidates)

    @abstractmethod
    def evaluate_base_case(self, unit: Any) -> BaseCaseResult:
        """Evaluate a unit of the study, and the worth of one more MW in its states."""

    @abstractmethod
    def evaluate_plans(self, trial: PlanTrial) -> PlanResults: ...

    @abstractmethod
    def benefits(self, state: RankingState, plans: list[Plan]) -> PlanBenefits: ...

    @abstractmethod
    def worth(self, state: RankingState) -> tuple[str, str, Estimate]:
        """The metric and unit of the worth of one more MW, and its figure by component."""

    def merge_base_case(self, study: Any, unit: Any, found: Any) -> Any:
        return self._study.merge(study, unit, found)

    def batch(self, state: RankingState, kept: Any) -> Any:
        """A batch as a worker needs it, from what the state keeps of it."""
        return kept

    def start(self) -> RankingState:
        count = len(self.problem.case.component_names)
        return RankingState(self._study.start(), Sampled.empty(count))

    def _plans(self, state: RankingState, stage: str) -> list[Plan]:
        plans = self.catalogue.plans(state.worth.moments.mean)
        if stage == BENEFITS and SIZES in state.figures:
            return [plan.sized(mw) for plan, mw in zip(plans, state.needed_mw, strict=True)]
        return plans

    def plan(self, state: RankingState) -> Round[Any] | None:
        if round_ := self._study.plan(state.study):
            return round_
        firsts = _blocks(self._plans(state, SIZES))
        each = (len(firsts) - 1) * len(state.batches)
        if state.trials == each * len(self.stages):
            return None
        stage = self.stages[state.trials // each]
        return Round(f"plans' {stage}", self._trials(state, stage, firsts, range(state.trials % each, each)))

    def _trials(self, state: RankingState, stage: str, firsts: list[int], numbers: range) -> Iterator[PlanTrial]:
        plans = self._plans(state, stage)
        for number in numbers:
            batch, block = divmod(number, len(firsts) - 1)
            some = plans[firsts[block] : firsts[block + 1]]
            yield PlanTrial(stage, self.batch(state, state.batches[batch]), firsts[block], some)

    def evaluate(self, unit: Any) -> BaseCaseResult | PlanResults:
        return self.evaluate_plans(unit) if isinstance(unit, PlanTrial) else self.evaluate_base_case(unit)

    def merge(self, state: RankingState, unit: Any, partial: BaseCaseResult | PlanResults) -> RankingState:
        if isinstance(partial, BaseCaseResult):
            # Any trials so far are dropped: after a resume with a tighter target, the plans themselves may change.
            study = self.merge_base_case(state.study, unit, partial.found)
            if partial.worth is None:
                return RankingState(study, state.worth)
            return RankingState(study, state.worth.merged(partial.worth), [*state.batches, partial.batch])
        figures, needed_mw = list(state.figures.get(unit.stage, [])), list(state.needed_mw)
        for p, (found, mw) in enumerate(zip(partial.figures, partial.needed_mw.tolist(), strict=True), unit.first):
            figures[p : p + 1] = [figures[p].merged(found) if p < len(figures) else found]
            needed_mw[p : p + 1] = [max([mw, *needed_mw[p : p + 1]])]
        state = replace(state, figures=state.figures | {unit.stage: figures}, needed_mw=needed_mw)
        return replace(state, trials=state.trials + 1, solved=state.solved + partial.solved)

    def enough(self, state: RankingState) -> bool:
        return not state.trials and self._study.enough(state.study)

    def progress(self, state: RankingState) -> Progress:
        at = self._study.progress(state.study)
        if state.trials:
            done = sum(found.moments.count for found in state.figures.get(BENEFITS, ())[-1:])
            done += sum(found.moments.count for found in state.figures.get(SIZES, ())[-1:])
            return replace(at, fraction=0.4 + 0.6 * done / (len(self.stages) * state.worth.moments.count))
        return replace(at, fraction=at.fraction and 0.4 * at.fraction)

    def report(self, state: RankingState) -> Findings:
        findings, plans, case = self._study.report(state.study), self._plans(state, BENEFITS), self.problem.case
        sized = (case.size_mw > 0) & (case.size_mw < np.inf)
        tables = {"plans": plan_table(case, plans, self.benefits(state, plans)), "reinforcements": part_table(plans)}
        return replace(
            findings,
            figures=[*findings.figures, *component_figures(case, sized, *self.worth(state))],
            tables=findings.tables | tables,
            counts=findings.counts | {"plans": len(plans), "states_solved_again": state.solved},
            warnings=findings.warnings + list(self._cautions(plans)),
        )

    def _cautions(self, plans: list[Plan]) -> Iterator[str]:
        case, periods = self.problem.case, self.problem.periods
        if not plans:
            yield "No limit was seen to bind, so there is nothing to rank."
        if unsized := [plan.name for plan in plans if plan.mw is None]:
            yield (
                f"No size of {listed(unsized, 3)} brings a sampled state to the target, so none was tried and the "
                "benefit is 0. Give mw to see what a size would gain."
            )
        varying = [*periods.calendar.component, *(case.varying_outages.asset if case.varying_outages else ())]
        units = {case.generators.name[c] for c in varying if c < len(case.generators.name)}
        units &= {part.component or name for plan in plans for name, part in plan.parts.items()}
        if units and periods.daily_peaks:
            yield (
                f"More of {listed(sorted(units), 3)} may move a day's tightest hour. The ranking keeps today's, so it "
                'can overstate the benefit: use load.periods = "all", or check with `gridrisk confirm`.'
            )


def _blocks(plans: list[Plan]) -> list[int]:
    """Where each block of plans starts, and where the last ends."""
    firsts, weight = list[int](), _BLOCK_WEIGHT
    for p, plan in enumerate(plans):
        if weight >= _BLOCK_WEIGHT:
            firsts, weight = [*firsts, p], 0
        weight += _NEW_LINE_WEIGHT if plan.has_new_line else 1
    return [*firsts, len(plans)]


def by_plan(state: RankingState, stage: str, size: int) -> Sampled:
    """Plans × figures: the `size` figures that each plan has in a stage."""
    parts = [(found.moments.mean, found.moments.squares, found.events) for found in state.figures.get(stage, [])]
    mean, squares, events = np.reshape(parts, (-1, 3, size)).transpose(1, 0, 2)
    return Sampled(Moments(state.worth.moments.count, mean, squares), events)
