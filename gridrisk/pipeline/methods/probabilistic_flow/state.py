"""The state of a probabilistic-flow run, as its checkpoint holds it."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gridrisk.pipeline.arrays import Floats, Ints
from .bounds import Bounded
from .network import Flows
from .risk import Risk


@dataclass(frozen=True)
class ArrangementResult:
    """The risk of one arrangement of the branches, or the mean of several. Branches are the monitored ones."""

    risk: Risk
    shortage: Risk  # were there no ratings, each island serving itself
    share: Floats  # branches × (the study, then each level): EDNS
    overload_probability: Floats
    overload_bound: float  # on the probability that ratings shed any load


def _moved(mean: Any, weight: float, start: Any, end: Any) -> Any:
    """A mean result, field by field, with `weight` of the probability taken from `start` and given to `end`."""
    if not isinstance(mean, ArrangementResult | Risk):
        return mean + weight * (end - start)
    return type(mean)(**{key: _moved(x, weight, vars(start)[key], vars(end)[key]) for key, x in vars(mean).items()})


@dataclass(frozen=True)
class CaseRows:
    """One entry for each outage case."""

    lolp: Floats
    edns: Floats
    islands: Ints
    overloads: Floats  # the expected number of overloaded branches
    worst_branch: Ints  # of the monitored ones; −1 if none is loaded
    loading: Floats
    dc_instead: Ints  # 1 where the AC load flow had no solution

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        empty: NDArray[Any] = np.zeros(0, np.int64)
        return cls(*(np.concatenate([empty, *(getattr(part, field.name) for part in parts)]) for field in fields(cls)))


@dataclass(frozen=True)
class OutageCaseResults:
    """Some outage cases, in order."""

    probability: float
    mean: ArrangementResult
    loading: Floats  # by branch: the largest in any of them
    worst_case: Ints  # where that was, counted from the first of all outage cases
    circulating: Ints
    rows: list[CaseRows]

    def merged(self, later: Self) -> Self:
        probability, worse = self.probability + later.probability, later.loading > self.loading + 1e-9
        return replace(
            self,
            probability=probability,
            mean=_moved(self.mean, later.probability / probability if probability else 0.0, self.mean, later.mean),
            loading=np.where(worse, later.loading, self.loading),
            worst_case=np.where(worse, later.worst_case, self.worst_case),
            circulating=np.union1d(self.circulating, later.circulating),
            rows=self.rows + later.rows,
        )


@dataclass(frozen=True)
class Intact:
    generation: Bounded  # without the network
    all_load: Risk  # were nothing served
    outcome: ArrangementResult
    islands: int


@dataclass(frozen=True)
class ProbabilisticFlowState:
    blocks: list[Flows]  # of the intact network
    intact: Intact | None
    cases_done: int
    outages: OutageCaseResults | None

    @property
    def mean(self) -> ArrangementResult | None:
        """The mean result over all states of the branches, taking those that are not enumerated as intact."""
        if self.intact is None:
            return None
        intact, outages = self.intact.outcome, self.outages
        return intact if outages is None else _moved(intact, outages.probability, intact, outages.mean)
