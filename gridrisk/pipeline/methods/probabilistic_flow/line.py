"""One line in one direction: its flow distribution, its load shedding table, and what it costs alone."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints
from gridrisk.pipeline.case.model import LOSS_MW
from gridrisk.pipeline.study.methods import ProbabilisticFlowSettings
from .distribution import FlowDistribution
from .islands import Island
from .joint import overloaded_states
from .loads import IslandLoad
from .shedding import Shedding, SheddingTable
from .shifts import Shifts


@dataclass(frozen=True)
class Line:
    """A branch in one direction. Flows and factors are positive in that direction."""

    island: Island
    settings: ProbabilisticFlowSettings
    least_probability: float
    rating_mw: float
    top_mw: float
    source_factor: Floats
    bus_factor: Floats

    @cached_property
    def shifts(self) -> Shifts:
        return self.island.outages.scaled(-self.source_factor)

    @cached_property
    def reach_mw(self) -> float:
        """A flow that is exceeded with at most the least probability."""
        return self.top_mw + self.shifts.reach_mw(self.least_probability)

    @cached_property
    def distribution(self) -> FlowDistribution:
        return FlowDistribution.of(self.top_mw, self.shifts, self.settings, self.least_probability)

    @cached_property
    def overload_probability(self) -> float:
        """The probability of exceeding the rating; 0 for a line that is screened out (steps 7 and 9)."""
        if self.reach_mw <= self.rating_mw + LOSS_MW:
            return 0.0
        probability = float(self.distribution.probability(self.rating_mw + LOSS_MW))
        return probability if probability >= self.least_probability else 0.0

    @property
    def overload_bound(self) -> float:
        """A certain upper bound on the probability of overload: on a grid, a power of ten by Chernoff's bound."""
        room_mw, least = self.rating_mw + LOSS_MW - self.top_mw, self.least_probability
        if self.shifts.furthest_mw.clip(min=0).sum() <= room_mw:
            return 0.0
        if self.reach_mw <= self.rating_mw + LOSS_MW:
            return least
        if self.distribution.is_exact:
            return max(self.overload_probability, least)
        # No bound is below the probability itself, so start there.
        powers = range(math.floor(math.log10(max(self.overload_probability, least))), 0)
        return next((10.0**power for power in powers if self.shifts.reach_mw(10.0**power) <= room_mw), 1.0)

    @cached_property
    def _loads(self) -> tuple[Floats, Floats, Ints]:
        """The factor, share and area of each virtual generator: one for each bus of the island, or each area."""
        case, share = self.island.case, self.island.load_share
        area = case.buses.area[self.island.buses]
        if self.settings.shed_by == "bus":
            return self.bus_factor, share, area
        area_share, flow = (np.bincount(area, weight, len(case.areas)) for weight in (share, share * self.bus_factor))
        return flow / np.where(area_share > 0, area_share, 1.0), area_share.astype(float), np.arange(len(case.areas))

    @property
    def load_factor(self) -> Floats:
        return self._loads[0]

    @cached_property
    def table(self) -> SheddingTable:
        return SheddingTable.of(self.source_factor, self.island.capacity_mw, self.island.injection_mw, *self._loads[:2])

    def shedding(self, load: IslandLoad) -> Shedding | None:
        """The shedding that this line alone needs at each of the load's knots; None if there is none at any."""
        island, growth = self.island, load.injection_growth
        # Injections grow with the load, and so move the flow. The states are those that overload at the worst knot.
        rise_mw = growth * (self.source_factor @ island.injection_mw)
        most_rise_mw, overload_mw = rise_mw.max(), self.reach_mw - self.rating_mw
        if not (self.overload_probability or (most_rise_mw > 0 and overload_mw + most_rise_mw > LOSS_MW)):
            return None
        reserve_mw = island.capacity_mw.sum() - load.knot_level_mw
        surplus_mw = reserve_mw[-1] - np.array([island.outages.reach_mw(self.least_probability), 0.0])
        # At the highest knot. Relief is concave in the surplus, so it is least at one end.
        if surplus_mw[0] >= 0 and self.table.relief_mw(surplus_mw, growth[-1]).min() >= overload_mw + rise_mw[-1]:
            return None
        excess_mw, reserves_mw = self.top_mw + most_rise_mw - self.rating_mw, np.sort(reserve_mw) + LOSS_MW
        accuracy = self.settings.grid_steps, self.least_probability
        states = overloaded_states(island.outages, self.shifts, excess_mw, reserves_mw, *accuracy)
        return self.table.shed(states, most_rise_mw - rise_mw, load, self._loads[2])
