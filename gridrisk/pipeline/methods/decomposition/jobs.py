"""A work unit: some load points and subsets, searched for a bounded amount of work. It returns what is left."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints
from .arcs import Arcs, Interconnection
from .cuts import cuts_around, likely_sets, tilts_for
from .sampling import CutProposal, new_proposal
from .split import Splitter
from .subsets import new_stack
from .tally import TallyLayout, wants_split
from .walk import FoundShortfalls, Task, new_outcomes, new_scratch, new_totals, walk, work_of

UNIT_WORK = 6e6
"""The budget of one work unit, in samples times arcs."""
_PEAKS = 64
_OUTCOME_CELLS = 500_000
# Convolving an epoch's tables is charged as this many samples, so that a long calendar is shared out too.
_LEVEL_COST, _ARC_COST = 0.05, 50.0


@dataclass(frozen=True)
class SearchJob:
    roots: Ints  # points not yet begun, rising
    subsets: dict[str, np.ndarray]  # the fields of a Stack, all of one epoch, and no later than the roots'

    @property
    def depth(self) -> int:
        return len(self.subsets["kind"]) if self.subsets else 0

    def pieces(self, count: int) -> list[Self]:
        """Divide this job into at most `count` jobs."""
        jobs = []
        begun = self.depth > 0 and self.subsets["due"][-1] > count
        for piece, roots in enumerate(np.array_split(self.roots, count)):
            rows = np.arange(piece, self.depth - begun, count)
            subsets = {name: part[np.r_[rows, -1] if begun else rows] for name, part in self.subsets.items()}
            if begun:
                # Every piece draws its part of the samples of the subset that was being sampled.
                subsets["due"][-1] /= count
            jobs.append(type(self)(roots, subsets))
        return [job for job in jobs if len(job.roots) or job.depth]


@dataclass(frozen=True)
class DecompositionPartial:
    """What a unit found, in the columns of the tally that it touched."""

    columns: Ints
    tally: Floats
    counts: Ints
    effort: Floats  # by kind
    rest: SearchJob


class Searcher:
    def __init__(self, interconnection: Interconnection, columns: TallyLayout) -> None:
        self.interconnection, self.columns = interconnection, columns
        self.splitter = Splitter(interconnection, columns.points)
        # A priority list can make the split on the sink side depend on what any other area has to spare.
        problem = interconnection.problem
        self.confine = problem.study.sharing != "local-first" or problem.case.priorities is None
        # The cuts are listed once, in the epoch of the system's peak, for the highest loads and each area's own peak.
        points = columns.points
        highest = np.argsort(-points.net_mw.sum(axis=1), kind="stable")[:_PEAKS]
        arcs = interconnection.arcs(int(points.epoch[highest[0]]))
        self.sets = likely_sets(arcs, tilts_for(arcs), points.net_mw[np.r_[highest, points.net_mw.argmax(axis=0)]])
        self._latest: tuple[int, Arcs, CutProposal] | None = None

    def _epoch(self, epoch: int) -> tuple[Arcs, CutProposal]:
        if self._latest is None or self._latest[0] != epoch:
            self._latest = None  # so that two are never held at once
            arcs = self.interconnection.arcs(epoch)
            tilts = tilts_for(arcs)
            self._latest = epoch, arcs, new_proposal(cuts_around(arcs, tilts, self.sets), tilts)
        return self._latest[1:]

    def run(self, job: SearchJob, threshold: float, rate: Floats, random: np.random.Generator) -> DecompositionPartial:
        points, areas, width = self.columns.points, self.interconnection.areas, len(self.interconnection)
        top, roots, budget = job.depth, job.roots, UNIT_WORK / (width + 10)
        stack = new_stack(top + 6 * width + 512, areas, width)
        for name, part in job.subsets.items():
            getattr(stack, name)[:top] = part
        out = new_outcomes(_OUTCOME_CELLS // (width + 3 * areas + 30) + 1, areas, width)
        tally, totals = self.columns.empty(), new_totals(len(points.weight))
        scratch, epoch = new_scratch(areas, width), -1
        while top or len(roots):
            before, epoch = epoch, int(points.epoch[stack.point[0] if top else roots[0]])
            arcs, proposal = self._epoch(epoch)
            alike = roots[: np.searchsorted(points.epoch[roots], epoch, "right")]
            task = Task(points.load_mw, points.net_mw, points.weight, alike, threshold, rate, self.confine)
            top, begun, found = walk(arcs, proposal, task, stack, top, random, budget, out, totals, scratch)
            roots = roots[begun:]
            if found:
                outcomes = FoundShortfalls(*(part[:found] for part in out))  # type: ignore[arg-type]
                rows = wants_split(outcomes)
                split_mw = self.splitter.shed_mw(arcs, outcomes.level[rows], outcomes.point[rows])
                self.columns.add_outcomes(tally, outcomes, split_mw)
            budget -= (_LEVEL_COST * len(arcs.upto) + _ARC_COST * width) * (epoch != before)
            stack_is_full = top and found < len(out.kind)
            if stack_is_full or work_of(totals.counts) >= budget:
                break
        self.columns.add_left(tally, totals)
        touched = np.flatnonzero(tally.any(axis=0))
        rest = SearchJob(roots, {name: _compact(part[:top]) for name, part in stack._asdict().items()})
        return DecompositionPartial(touched, tally[:, touched], totals.counts, totals.effort, rest)


def _compact(part: np.ndarray) -> np.ndarray:
    """A copy that is half the size in a checkpoint."""
    return part.astype(np.int32 if part.dtype == np.int64 else part.dtype)
