"""The optimal mix of decomposition and sampling (section VI), planned from counts of work.

The search is made in *passes*. The first only measures what a coarse threshold leaves. After each one the next either
keeps the threshold and adds samples, or begins again with a finer threshold, whichever should reach the target sooner.
"""

import math
from dataclasses import dataclass

import numpy as np

from gridrisk.pipeline.arrays import Bools, Floats, Ints, ratio
from gridrisk.pipeline.statistics.errors import FEW_SHORTFALLS
from gridrisk.pipeline.statistics.estimates import Estimate
from gridrisk.pipeline.statistics.stopping import ENOUGH_SHORTFALLS
from gridrisk.pipeline.study.model import Study
from .subsets import KINDS, LOSS, UNCLASSIFIED, UNSPLIT
from .tally import EDNS, LOLP, Evidence
from .walk import COST, SAMPLES, SPLITS

MOST_SAMPLES = 10**9
MOST_BLANK_SAMPLES = 10**7
"""Unless the study sets its own number, sampling is given up after this many with no loss of load found at all."""

_PILOT_SAMPLES = 300
_LEAST_SAMPLES = 1200  # of each kind: fewer can meet a target, but their standard errors run low
_MOST_GROWTH = 16.0  # of a sample with few events, from one pass to the next
_LONGEST_STEP = 1 / 32  # of the threshold
_LITTLE_WORK = 1000.0  # is less than a pass costs to start, so short steps would be a waste
_AIM = 0.85  # of the variance allowed, since falling just short would cost another pass
_PAPER_EXPONENTS = 0.4, -0.6
_SAMPLE_COST = COST[SAMPLES] + COST[SPLITS] * (np.arange(KINDS) == UNSPLIT)


@dataclass(frozen=True)
class Mix:
    threshold: float
    rate: Floats  # by kind of subset: samples for a unit of effort, over all passes at this threshold


@dataclass(frozen=True)
class PassSummary:
    """What decomposing to a threshold took, and what it left."""

    threshold: float
    work: float
    effort: Floats  # by kind: its mass, times the bias with which it is sampled


@dataclass(frozen=True)
class Target:
    """Kinds of subset × figures, in units of the standard error allowed."""

    variance: Floats
    margin: Floats  # what too few events could hide; it falls as one over the rate
    ceiling: Floats  # what the bounds allow that to be

    @property
    def met(self) -> bool:
        return bool((self.variance + np.minimum(self.margin, self.ceiling) ** 2).sum(axis=0).max() <= 1.0)


class Planner:
    def __init__(self, study: Study, points: int) -> None:
        self.fixed, self.lolp_error = study.decomposition.threshold, study.decomposition.lolp_std_error
        self.samples = study.stop.samples
        self.relative_error = study.stop.relative_error if self.lolp_error else study.stop.target_error
        self.first = Mix(min(1e-3 * points, 0.5) if self.fixed is None else self.fixed, np.zeros(KINDS))

    def met(self, evidence: Evidence, summary: PassSummary) -> bool:
        """Whether the study has the accuracy that it asked for, or failing any, its samples and some events."""
        if not summary.effort.any():
            return True
        if (evidence.rate[summary.effort > 0] == 0).any():
            return False
        targets = self._targets(evidence, summary, self.relative_error)
        if targets:
            return any(target.met for target in targets)
        return self._room(evidence, summary) <= 0 and not too_few_shortfalls(evidence)

    def next(self, evidence: Evidence, summary: PassSummary, earlier: PassSummary | None) -> Mix | None:
        """The mix of the next pass, or None if the study is finished."""
        rate, effort, room = evidence.rate, summary.effort, self._room(evidence, summary)
        if self.met(evidence, summary):
            least = np.maximum(rate, self._rates_for(_LEAST_SAMPLES, effort))
            return Mix(summary.threshold, least) if 0 < (least - rate) @ effort <= room else None
        if (rate[effort > 0] == 0).any():
            return Mix(summary.threshold, np.where(rate > 0, rate, self._rates_for(_PILOT_SAMPLES, effort)))
        if room <= 0:
            return None
        targets, thin = self._targets(evidence, summary, self.relative_error), _thin(evidence, summary)
        use_all = not targets
        if use_all:
            # With only a number of samples to go by, they are spread as if for an error that is just out of reach.
            drawn = float(rate @ effort)
            error = Estimate.of(evidence.value[EDNS], _planning_error(evidence, EDNS))
            reach = min(error.relative_error, 1.0) * math.sqrt(drawn / (drawn + room)) / 4
            targets = self._targets(evidence, summary, reach or 1e-3)
        plans = [_rates(target, rate, effort, thin) for target in targets]
        more = (min(plans, key=lambda rates: rates @ (effort * _SAMPLE_COST)) - rate).clip(min=0)
        if not (more > 0.05 * rate)[effort > 0].any():
            more = rate
        capped = use_all or more @ effort > room
        wanted = rate + more * (room / (more @ effort) if capped else 1.0)
        finer = None if self.fixed is not None else self._finer(evidence, summary, earlier, wanted, capped)
        return finer or Mix(summary.threshold, wanted)

    def _rates_for(self, samples: float, effort: Floats) -> Floats:
        """The rates that draw `samples` of each kind, but only a small part of all that the study allows."""
        return ratio(min(samples, (self.samples or MOST_SAMPLES) / 8), effort)

    def _room(self, evidence: Evidence, summary: PassSummary) -> float:
        """How many more samples may be drawn."""
        most = self.samples or (MOST_SAMPLES if evidence.value[LOLP] > 0 else MOST_BLANK_SAMPLES)
        room = most - float(evidence.rate @ summary.effort)
        return room if room > 1e-6 * most else 0.0

    def _targets(self, evidence: Evidence, summary: PassSummary, relative_error: float | None) -> list[Target]:
        """The study's targets. That on the system's EENS holds for each area's, and a LOLP's for any probability."""
        columns, thin = evidence.columns, _thin(evidence, summary)
        targets = []
        if relative_error:
            targets.append((np.r_[EDNS, columns.area_edns], relative_error * evidence.value[EDNS]))
        if self.lolp_error:
            targets.append((np.r_[LOLP, columns.area_lolp, columns.transfer], self.lolp_error))
        return [_target(evidence, figures, thin, allowed) for figures, allowed in targets]

    def _finer(
        self, evidence: Evidence, summary: PassSummary, earlier: PassSummary | None, wanted: Floats, capped: bool
    ) -> Mix | None:
        """The threshold of least total work (equation 47) with its rates (equation 50), if it is worth a new start."""
        rate, effort = evidence.rate, summary.effort
        b, d = _exponents(summary, earlier, wanted * _SAMPLE_COST)
        sampling, done = float(wanted @ (effort * _SAMPLE_COST)), float(rate @ (effort * _SAMPLE_COST))
        best = (-d * summary.work / (2 * b * sampling)) ** (1 / (2 * b - d))
        step = max(best, _LONGEST_STEP)
        # A fixed number of samples is drawn whatever the threshold, so there a finer one always pays.
        saves = capped or summary.work * step**d + sampling * step ** (2 * b) < summary.work + sampling - done
        if step > 0.5 or not saves:
            return None
        if summary.work < _LITTLE_WORK:
            step = _LONGEST_STEP
        rates = wanted * step**b
        if step > best or capped or self.samples is not None:
            rates = np.minimum(rates / 4, 2 * rate / step**b)
        rates = np.where(
            effort > 0, np.maximum(rates, self._rates_for(_PILOT_SAMPLES, effort) / step**b / 2), rates.max()
        )
        # All the loss that is left may pass to the other two kinds, which must not take many times the samples meant.
        hidden = evidence.value[LOLP] - evidence.estimate.lower[LOLP] + 3 * _planning_error(evidence, LOLP)
        samples = float(rates @ effort) * step**b
        most = min(4 * samples, (self.samples or math.inf) / 4) / max(hidden + effort[LOSS] + effort[UNSPLIT], 1e-200)
        rates = np.where(np.arange(KINDS) == UNCLASSIFIED, rates, rates.clip(max=most))
        return Mix(summary.threshold * step, rates)


def too_few_shortfalls(evidence: Evidence) -> bool:
    return bool(evidence.gap[:, EDNS].any() and evidence.effective_events[:, EDNS].sum() < ENOUGH_SHORTFALLS)


def _thin(evidence: Evidence, summary: PassSummary) -> Bools:
    """The kinds whose samples hold too few shortfalls to judge by. Every UNSPLIT sample is one."""
    events = evidence.effective_events[:, EDNS].copy()
    events[UNSPLIT] = evidence.rate[UNSPLIT] * summary.effort[UNSPLIT]
    return (events < ENOUGH_SHORTFALLS) & (summary.effort > 0)


def _margin(evidence: Evidence) -> Floats:
    """Kinds × figures: the error to plan for beyond the measured one, so that a pass does not fall just short.

    It is two events, falling to one as enough are seen; or one deep event, falling to none.
    """
    events = evidence.effective_events
    usual = (2 - events / ENOUGH_SHORTFALLS).clip(min=1) * evidence.one_event
    deep_mw = (1 - events.sum(axis=0) / FEW_SHORTFALLS).clip(min=0) * evidence.columns.largest_drop_mw
    return np.maximum(usual, evidence.event(deep_mw * evidence.columns.per_mw[evidence.chosen]))


def _planning_error(evidence: Evidence, figure: int) -> float:
    variance = evidence.variance.sum(axis=0) + evidence.combined(_margin(evidence)) ** 2
    return float(min(np.sqrt(variance[figure]), evidence.gap[:, figure].sum()))


def _target(evidence: Evidence, figures: Ints, thin: Bools, allowed: float) -> Target:
    margin = np.maximum(_margin(evidence), np.where(thin, 3.0, 1.0)[:, None] * evidence.one_event)
    allowed = max(allowed, 1e-100)
    return Target(
        evidence.variance[:, figures] / allowed**2, margin[:, figures] / allowed, evidence.gap[:, figures] / allowed
    )


def _rates(target: Target, rate: Floats, effort: Floats, thin: Bools) -> Floats:
    """The rates that meet a target at least cost, by Neyman's allocation, as far as the events seen can tell."""
    margin = np.minimum(target.margin, target.ceiling)
    allowed = _AIM - (margin.clip(max=0.4) ** 2).sum(axis=0)
    spread, cost = np.sqrt(target.variance * rate[:, None]), np.sqrt(effort * _SAMPLE_COST)[:, None]
    wanted = (ratio(spread, cost) * (spread * cost).sum(axis=0) / allowed).max(axis=1)
    wanted = np.maximum(wanted, rate * np.where(margin > 0.4, target.margin, 0.0).max(axis=1) / 0.4)
    return np.where(thin, np.minimum(wanted, _MOST_GROWTH * rate), wanted)


def _exponents(summary: PassSummary, earlier: PassSummary | None, worth: Floats) -> tuple[float, float]:
    """The powers of the threshold in the effort left and in the work (equations 43 and 44), from the last two passes.

    The limits keep a level stretch from ending the decomposition for good, or from making it look free.
    """
    if earlier is None or not earlier.effort @ worth > 0:
        return _PAPER_EXPONENTS
    step = math.log(summary.threshold / earlier.threshold)
    b, d = (
        math.log((summary.effort @ worth) / (earlier.effort @ worth)) / step,
        math.log(summary.work / earlier.work) / step,
    )
    return min(max(b, 0.03), 1.0), min(max(d, -1.0), _PAPER_EXPONENTS[1])
