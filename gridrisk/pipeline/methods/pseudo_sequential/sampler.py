"""What a worker does for Monte Carlo in time."""

import threading
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from gridrisk.pipeline.arrays import Floats, owners, ratio
from gridrisk.pipeline.methods.monte_carlo.pilot import Design, Pilot
from gridrisk.pipeline.methods.monte_carlo.sampler import Sampler
from gridrisk.pipeline.networks import Outages
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.sampling.states import added, batch_size, grid_size, work_of
from gridrisk.pipeline.statistics.estimates import Sampled
from gridrisk.pipeline.statistics.state_sums import SYSTEM
from .roulette import Roulette, StageRecord
from .simulator import WindowSimulator, frequency_sections
from .stages import StagedSamples

# Drawing and weighing a state, in certificates.
_DRAWING_COST = 2


@dataclass(frozen=True)
class WindowSums:
    sampled: Sampled  # the accumulator's vector
    frequency: Sampled  # by scope: LOLF, then LOLE, then LOLF + LOLP, whose spread gives the covariance of those two
    tiers: dict[str, int]
    record: StageRecord | None  # in a trial, as is `pilot`, whose control is the shortfall with the stores idle
    pilot: Pilot | None


class WindowSampler:
    """Cheap to build and to send. The simulator is set up on first use, once in each thread."""

    def __init__(self, problem: Problem, idle: Sampler) -> None:
        self._problem, self._idle, self._local = problem, idle, threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._problem, self._idle)

    def sample(
        self, rng: np.random.Generator, design: Design, roulette: Roulette, count: int, is_trial: bool
    ) -> WindowSums:
        if not hasattr(self._local, "simulator"):
            self._local.simulator = WindowSimulator(self._problem, self._idle)
        idle, simulator, case = self._idle, self._local.simulator, self._problem.case
        simulator.reset()
        sums = np.zeros((3, idle.accumulator.size + 3 * idle.accumulator.scopes))
        size, tiers, records, pilots = batch_size(case), dict[str, int](), [], []
        for first in range(0, count, size):
            draws = min(size, count - first)
            drawn, real = idle.draw(rng, design, draws)
            solved = idle.solve(drawn, real)
            knots, short = solved.knots, solved.short
            weight = idle.weight(design, short) * idle.runs.probability[short.run]
            idle_mw = knots.shed_mw.sum(axis=1)
            staged = StagedSamples(simulator, rng, real[knots.state], weight, knots.shed_mw)
            edns = self._add(sums, staged.run(roulette), idle.stand_ins.outages(real[knots.state]))
            tiers = added(tiers, knots.tiers)
            if is_trial:
                work = (work_of(knots.tiers) + _DRAWING_COST * draws) * grid_size(case)
                by_stage = staged.score, staged.at_stake, staged.reached, staged.change, staged.work
                records.append(StageRecord(draws, work, *by_stage))
                where = idle.by_place(knots) * (edns > 0)[:, None]
                pilots.append(Pilot(draws, 0, short, ratio(edns, weight).clip(min=0), idle_mw, where, np.zeros(2)))
        sampled = Sampled.from_sums(count, *sums)
        record = reduce(StageRecord.merged, records) if is_trial else None
        pilot = reduce(Pilot.merged, pilots) if is_trial else None
        last = idle.accumulator.size
        return WindowSums(sampled[:last], sampled[last:], added(tiers, simulator.tiers), record, pilot)

    def _add(self, sums: Floats, figures: sparse.csr_array, outages: Outages) -> Floats:
        """Add the samples' figures, and those that follow from them. Gives each one's EDNS of the system."""
        at, sections = self._idle.accumulator.at, frequency_sections(self._idle.accumulator)
        edns = figures[:, [SYSTEM]].toarray().ravel()
        both = figures[:, at.lolp] + figures[:, sections.lolf]
        entries = (
            (figures.indices, figures.data),
            (sections.lole.stop + both.indices, both.data),
            (at.while_out.start + outages.component, edns[owners(outages.start)]),
            (np.full(len(edns), at.plain.start), edns),
        )
        column, value = map(np.concatenate, zip(*entries, strict=True))
        for row, term in zip(sums, (value, value**2, 1.0 * (value != 0)), strict=True):
            np.add.at(row, column, term)
        return edns
