"""The generation-only shortfall as a control variate: its mean is known exactly, by convolution."""

from functools import cached_property

import numpy as np

from gridrisk.pipeline.arrays import Floats, owners
from gridrisk.pipeline.case.assets import rates_vary
from gridrisk.pipeline.methods.capacity_table import Fleet, capacity_table, fleet_of, rounding_step_mw
from gridrisk.pipeline.networks.sweep import Runs
from gridrisk.pipeline.sampling.states import States
from gridrisk.pipeline.statistics.state_accumulator import StateAccumulator

_MOST_EPOCHS = 120
_WORK = 2e8


def _affordable(fleet: Fleet, work: float) -> Fleet:
    step_mw = rounding_step_mw(fleet, work)
    return fleet.rounded(step_mw, "up") if step_mw else fleet


class GenerationOnly:
    """Capacities are rounded up where a table needs it, so a state that sheds nothing has no deficit here either."""

    def __init__(self, accumulator: StateAccumulator, runs: Runs) -> None:
        self._accumulator, self._runs = accumulator, runs
        case, epochs = accumulator.problem.case, len(accumulator.problem.periods.calendar.factor)
        self.applies = epochs <= _MOST_EPOCHS and bool(case.generators.name) and not rates_vary(case)

    @cached_property
    def fleets(self) -> list[Fleet]:
        """The generators of each epoch."""
        case, calendar = self._accumulator.problem.case, self._accumulator.problem.periods.calendar
        scale = (calendar.factors(epoch, len(case.component_names)) for epoch in range(len(calendar.factor)))
        fleets = [fleet_of(case, scale=factors[: len(case.generators.name)]) for factors in scale]
        return [_affordable(fleet, _WORK / len(fleets)) for fleet in fleets]

    @cached_property
    def _top_and_lost_mw(self) -> tuple[Floats, Floats]:
        lost_mw = np.zeros((len(self.fleets), len(self._accumulator.problem.case.states.fraction)))
        for row, fleet in zip(lost_mw, self.fleets, strict=True):
            row[: len(fleet.unit)] = fleet.capacity_mw[fleet.start[fleet.unit]] - fleet.capacity_mw
        return np.array([fleet.capacity_mw[fleet.start[:-1]].sum() for fleet in self.fleets]), lost_mw

    def capacity_mw(self, states: States) -> Floats:
        top_mw, lost_mw = self._top_and_lost_mw
        epoch, row = self._accumulator.network.levels.epoch[self._runs.start[states.run]], owners(states.start)
        return top_mw[epoch] - np.bincount(row, lost_mw[epoch[row], states.outage], len(states))

    def exact(self, beta: Floats) -> Floats:
        """The mean of all that the control takes off the accumulator's figures."""
        accumulator, levels = self._accumulator, self._accumulator.network.levels
        mean = np.zeros(accumulator.size)
        edns, lolp = mean[accumulator.at.level_edns], mean[accumulator.at.level_lolp]
        for epoch, fleet in enumerate(self.fleets):
            table, within = capacity_table(fleet), levels.epoch == epoch
            edns[within] = table.shortfall_mw(levels.net_mw[within])
            lolp[within] = table.loss_probability(levels.net_mw[within])
        mean[: len(beta)] = beta * np.repeat([levels.probability @ edns, levels.probability @ lolp], accumulator.scopes)
        return mean
