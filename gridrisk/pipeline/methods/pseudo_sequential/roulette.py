"""Russian roulette: which samples go on to each dearer stage of simulation, and how that is tuned from a trial."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gridrisk.pipeline.arrays import Floats, ratio
from gridrisk.pipeline.methods.monte_carlo.pilot import LEAST_WEIGHTED_SAMPLES
from gridrisk.pipeline.statistics.stopping import ENOUGH_SHORTFALLS
from gridrisk.pipeline.study.model import DEFAULT_RELATIVE_ERROR

GUESS, ONE_STEP, RECENT, BOUNDED = STAGES = range(4)

# By stage. A score is more than the MW at stake: it counts this part of the usual shortfall for the LOLP and the
# frequencies, and this part of the mean score for the places whose shortfalls have small weights.
_USUAL_PART = 1.0, 0.25, 0.4, 0.1
_MEAN_PART = 1.0, 0.1, 0.05, 0.02
# How many samples a trial takes through each stage at least, and about what each costs in certificates.
_LEAST_TRIED = np.array([np.inf, 400.0, 200.0, 60.0])
_STAGE_COST = np.array([1.0, 30.0, 200.0, 1000.0])
_TRIAL_WORK = 2**27
# So little work, a few seconds', is not worth saving at the cost of the other figures' precision.
_SLIGHT_WORK = 2**28
_BY_SAMPLE = "score", "at_stake", "reached", "change", "work"


@dataclass(frozen=True)
class Roulette:
    """A sample goes through stage `k` with the probability `score / threshold[k]`, or surely if that is over 1."""

    threshold: Floats
    usual_mw: float  # the mean depth of a shortfall with the stores idle
    idle_edns: float

    @classmethod
    def none(cls, usual_mw: float = 1.0, idle_edns: float = 0.0) -> Self:
        return cls(np.zeros(len(STAGES)), usual_mw, idle_edns)

    def for_trial(self, draws: int, grid_size: int) -> Self:
        tried = np.maximum(_LEAST_TRIED, _TRIAL_WORK / grid_size / _STAGE_COST)
        return replace(self, threshold=np.where(tried < draws, self.idle_edns * draws / tried, 0.0))

    def score(self, stage: int, weight: Floats, open_mw: Floats) -> Floats:
        """`open_mw` is the most by which a stage can change the shortfall."""
        return weight * (open_mw + _USUAL_PART[stage] * self.usual_mw) + _MEAN_PART[stage] * self.idle_edns

    @property
    def spared_weight(self) -> float:
        """About the most weight that a sample has from the roulette once its past is simulated."""
        return float(self.threshold[RECENT] / (_USUAL_PART[RECENT] * self.usual_mw))

    def chance(self, stage: int, score: Floats) -> Floats:
        return np.minimum(score / max(self.threshold[stage], 1e-300), 1.0)


@dataclass(frozen=True)
class StageRecord:
    """What became of the samples that shed load with the stores idle. Each array is samples × stages."""

    draws: int
    idle_work: float  # in buses and branches evaluated
    score: Floats
    at_stake: Floats  # the most by which the stage could change the weighted EDNS
    reached: Floats  # one over the probability of going through the stage; 0 if the sample did not
    change: Floats  # in the system's weighted EDNS
    work: Floats

    def merged(self, other: Self) -> Self:
        arrays = (np.r_[getattr(self, name), getattr(other, name)] for name in _BY_SAMPLE)
        return type(self)(self.draws + other.draws, self.idle_work + other.idle_work, *arrays)

    @property
    def edns(self) -> float:
        return float((self.change * self.reached).sum() / self.draws)

    @property
    def work_per_draw(self) -> float:
        return (self.idle_work + float(self.work.sum())) / self.draws

    def needs(self, threshold: Floats) -> tuple[float, float]:
        """The samples that a 1% error would need with these thresholds, and the work of each."""
        chance = np.minimum.accumulate(np.minimum(self.score / threshold.clip(min=1e-300), 1.0), axis=1)
        work = (self.idle_work + (self.work * self.reached * chance).sum()) / self.draws
        if not (edns := self.edns) > 0:
            return np.inf, float(work)
        # A stage may have missed a change of half of what was at stake.
        unseen = ratio((self.at_stake / 2) ** 2, (self.reached > 0).sum(axis=0))
        terms = ratio(self.change, chance)
        squares = self.change * (2 * np.cumsum(terms, axis=1) - terms) + unseen * ratio(1 - chance, chance)
        square = (squares * self.reached).sum() / self.draws
        for_error = (square - edns**2) / (DEFAULT_RELATIVE_ERROR * edns) ** 2
        # An error is never less than what one sample can add, which is about the highest threshold.
        for_one_sample = 2 * threshold.max() / (DEFAULT_RELATIVE_ERROR * edns)
        least = max(ENOUGH_SHORTFALLS * square / edns**2, LEAST_WEIGHTED_SAMPLES)
        return float(max(for_error, for_one_sample, least)), float(work)

    def total_work(self, threshold: Floats) -> float:
        samples, work = self.needs(threshold)
        return samples * work


def tuned(roulette: Roulette, record: StageRecord, stages: Sequence[int]) -> Roulette:
    """With the thresholds of least work for the system's EENS, lowered for as long as that costs little.

    Every sample goes through the stages that are not listed.
    """
    threshold = np.zeros(len(STAGES))
    if not record.edns > 0:
        return replace(roulette, threshold=roulette.threshold * np.isin(STAGES, stages))
    if record.total_work(threshold) <= _SLIGHT_WORK:
        return replace(roulette, threshold=threshold)
    choices = np.r_[0.0, record.score.max() * 2.0 ** np.arange(-14, 12, 0.5)]
    for stage in [*reversed(stages)] * 3:
        options = [np.where(np.arange(len(STAGES)) == stage, choice, threshold) for choice in choices]
        threshold = min(options, key=record.total_work)
    allowed = max(1.05 * record.total_work(threshold), _SLIGHT_WORK)
    scales = (0.0, *2.0 ** np.arange(-12, 0.25, 0.25))
    return replace(
        roulette, threshold=threshold * next(x for x in scales if record.total_work(x * threshold) <= allowed)
    )
