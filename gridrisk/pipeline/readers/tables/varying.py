"""Outages by period: from outage rates to transition probabilities, or the other way."""

import numpy as np

from gridrisk.pipeline.arrays import Bools, Floats, Names, row_slices
from gridrisk.pipeline.case.chronology import VaryingOutages, WeatherYears, steps_of
from gridrisk.pipeline.readers.tables.profiles import Profiles
from gridrisk.pipeline.readers.tables.schema import FAILURE, RATE, REPAIR
from gridrisk.pipeline.readers.tables.timeline import PeriodOrder
from gridrisk.pipeline.spelling import quoted

_NEARLY_ONE = 1 - 1e-13  # so that a component which is surely out in some period keeps its top state


class OutageProfiles:
    """The probability that each asset is out, by period, for those that have one."""

    def __init__(self, profiles: Profiles, assets: Names, timeline: PeriodOrder | None) -> None:
        self._profiles, self._assets, self._timeline = profiles, assets, timeline
        self._first = first_periods(len(timeline.label), timeline.years) if timeline else first_periods(1, None)
        values = profiles.values
        self._probability = {a: values[name, RATE] for a, name in enumerate(assets) if (name, RATE) in values}
        if stepped := [a for a, name in enumerate(assets) if self._has_steps(name)]:
            failure, repair = (np.column_stack([values[assets[a], way] for a in stepped]) for way in (FAILURE, REPAIR))
            self._probability |= zip(stepped, probability_of(failure, repair, self._first).T, strict=True)

    def _has_steps(self, name: str) -> bool:
        values, refuse = self._profiles.values, self._profiles.refuse
        given = [(name, way) for way in (FAILURE, REPAIR) if (name, way) in values]
        if given and (name, RATE) in values:
            refuse(given[0], f"{quoted(name)} has a profile of {RATE} too; give one or the other")
        elif len(given) == 1:
            refuse(given[0], f"{quoted(name)} needs profiles of both {FAILURE} and {REPAIR}")
        elif given and ((values[given[0]] + values[given[1]])[self._first] == 0).any():
            refuse(given[0], f"{quoted(name)} can neither fail nor be repaired at first, so its state is not known")
        return len(given) == 2

    @property
    def highest(self) -> Floats:
        """Each asset's highest probability of being out; NaN without a profile."""
        highest = np.full(len(self._assets), np.nan)
        for asset, probability in self._probability.items():
            highest[asset] = min(np.nan_to_num(probability).max(), _NEARLY_ONE)
        return highest

    def outages(self, mttr_h: Floats) -> VaryingOutages | None:
        """The case's varying outages, or None if it has none. The case must have no faults."""
        asset = np.flatnonzero(self.highest > 0)
        if not len(asset) or self._timeline is None:
            return None
        probability = np.column_stack([self._probability[a] for a in asset.tolist()])
        failure, repair, duration_h = np.empty_like(probability), np.empty_like(probability), self._timeline.duration_h
        for some in row_slices(len(asset), len(probability)):
            failure[:, some], repair[:, some] = steps_of(
                probability[:, some], mttr_h[asset[some]], duration_h, self._first
            )
        for i, a in enumerate(asset):
            if (self._assets[a], FAILURE) in self._profiles.values:
                failure[:, i], repair[:, i] = (self._profiles.values[self._assets[a], way] for way in (FAILURE, REPAIR))
        return VaryingOutages(asset, probability, failure, repair)


def first_periods(count: int, years: WeatherYears | None) -> Bools:
    return np.isin(np.arange(count), years.start if years else 0)


def probability_of(failure: Floats, repair: Floats, first: Bools) -> Floats:
    """The probability of being out, by period. Each year starts from the steady state of its first period."""
    with np.errstate(invalid="ignore"):
        probability = failure / (failure + repair)
    stays = 1 - failure - repair
    for t in np.flatnonzero(~first):
        probability[t] = failure[t] + stays[t] * probability[t - 1]
    return probability.clip(0, 1)
