"""Load levels: the distinct conditions, of load and of planned capacity, that a study's periods come down to."""

from dataclasses import dataclass

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints
from gridrisk.pipeline.case.chronology import VaryingOutages
from gridrisk.pipeline.case.periods import Periods


@dataclass(frozen=True)
class Levels:
    """Level `i` is period `period[i]` with all loads multiplied by `factor[i]`.

    They rise in demand within a *regime*: a set of periods with the same planned capacities and outage rates.
    """

    period: Ints
    factor: Floats
    epoch: Ints
    regime: Ints  # rising
    probability: Floats
    demand_mw: Floats
    net_mw: Floats  # demand less injections
    of_period: Ints  # periods × steps of load uncertainty
    one_shape: bool  # the bus loads of any level are a multiple of those of any other

    def __len__(self) -> int:
        return len(self.period)


def load_levels(periods: Periods, outages: VaryingOutages | None = None) -> Levels:
    load, steps = periods.load, len(periods.step_factor)
    period = np.repeat(np.arange(len(load.label)), steps)
    factor = np.tile(periods.step_factor, len(load.label))
    demand_mw, epoch = periods.system_demand_mw[period] * factor, periods.calendar.epoch[period]
    one_shape = _has_one_shape(periods)
    rates = np.unique(outages.probability, axis=0, return_inverse=True)[1][period] if outages else 0
    regime = epoch * len(load.label) + rates
    keys = [regime, np.round(demand_mw / demand_mw.max(), 13)]
    if not one_shape:
        keys += [np.unique(load.series_mw, axis=0, return_inverse=True)[1][period], factor]
    _, first, level = np.unique(np.column_stack(keys), axis=0, return_index=True, return_inverse=True)
    probability = np.bincount(level, np.outer(periods.weight, periods.step_probability).ravel()).astype(np.float64)
    net_mw = periods.net_mw[period] * factor
    rows = period[first], factor[first], epoch[first], regime[first], probability, demand_mw[first], net_mw[first]
    return Levels(*rows, level.reshape(-1, steps), one_shape)


def levels_by_period(periods: Periods) -> Levels:
    """With none merged, for studies in which what came before a period matters. Each is a regime of its own."""
    count, steps = len(periods.load.label), len(periods.step_factor)
    period, factor = np.repeat(np.arange(count), steps), np.tile(periods.step_factor, count)
    level, probability = np.arange(count * steps), np.outer(periods.weight, periods.step_probability).ravel()
    loads = periods.system_demand_mw[period] * factor, periods.net_mw[period] * factor
    rows = period, factor, periods.calendar.epoch[period], level, probability, *loads
    return Levels(*rows, level.reshape(count, steps), one_shape=False)


def _has_one_shape(periods: Periods) -> bool:
    series_mw, demand_mw = periods.load.series_mw, periods.system_demand_mw
    peak = demand_mw.argmax()
    return np.allclose(series_mw, np.outer(demand_mw / demand_mw[peak], series_mw[peak]), rtol=1e-12, atol=0)
