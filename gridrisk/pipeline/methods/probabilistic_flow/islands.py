"""The parts of a network that each serve themselves, with the load of the study's peak period."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints, Names
from gridrisk.pipeline.case.model import LOSS_MW, Case
from gridrisk.pipeline.methods.capacity_table import Fleet, fleet_of
from .shifts import Shifts


@dataclass(frozen=True)
class Island:
    """One island. Its *sources* are its generators, then its negative loads as units that never fail.

    `buses`, `branches` and `generators` hold the case's numbers. All else is numbered within the island.
    """

    case: Case
    buses: Ints
    branches: Ints
    generators: Ints
    load_mw: Floats  # by bus, in the peak period

    @cached_property
    def from_bus(self) -> Ints:
        return np.searchsorted(self.buses, self.case.branches.from_bus[self.branches])

    @cached_property
    def to_bus(self) -> Ints:
        return np.searchsorted(self.buses, self.case.branches.to_bus[self.branches])

    @cached_property
    def source_bus(self) -> Ints:
        generator_bus = np.searchsorted(self.buses, self.case.generators.bus[self.generators])
        return np.r_[generator_bus, np.flatnonzero(self.load_mw < 0)]

    @cached_property
    def source_number(self) -> Ints:
        """Each source's index in `source_names`."""
        return np.r_[self.generators, len(self.case.generators.name) + self.buses[self.load_mw < 0]]

    @cached_property
    def fleet(self) -> Fleet:
        """The capacity states of the sources."""
        fleet, firm_mw = fleet_of(self.case, self.generators), -self.load_mw[self.load_mw < 0]
        ones = np.ones(len(firm_mw))
        return Fleet(
            np.r_[fleet.start, fleet.start[-1] + 1 + np.arange(len(firm_mw))],
            np.r_[fleet.capacity_mw, firm_mw],
            np.r_[fleet.probability, ones],
            np.r_[fleet.mttr_h, ones],
        )

    @cached_property
    def capacity_mw(self) -> Floats:
        """Each source's capacity in its top state."""
        return self.fleet.capacity_mw[self.fleet.start[:-1]]

    @cached_property
    def injection_mw(self) -> Floats:
        """Each source's MW if it is a negative load; 0 for a generator."""
        return np.where(np.arange(len(self.source_bus)) < len(self.generators), 0.0, self.capacity_mw)

    @cached_property
    def outages(self) -> Shifts:
        fleet = self.fleet
        return Shifts(fleet.start, self.capacity_mw[fleet.unit] - fleet.capacity_mw, fleet.probability)

    @cached_property
    def load_share(self) -> Floats:
        """By bus: its part of the island's demand."""
        demand_mw = self.load_mw.clip(min=0)
        return demand_mw / demand_mw.sum()

    @property
    def carries_power(self) -> bool:
        return len(self.branches) > 0 and bool((self.load_mw > 0).any()) and self.capacity_mw.sum() > LOSS_MW


def source_names(case: Case) -> Names:
    return case.generators.name + tuple(f"injection at {bus}" for bus in case.buses.name)


def split(case: Case, load_mw: Floats, rating_fraction: Floats) -> list[Island]:
    """The islands that the branches form when each has this fraction of its ratings."""
    closed = case.closed_branches & (rating_fraction > 0)
    label = case.islands(closed)
    labels = label, np.where(closed, label[case.branches.from_bus], -1), label[case.generators.bus]
    members = ([np.flatnonzero(of_kind == island) for of_kind in labels] for island in range(label.max() + 1))
    return [Island(case, buses, lines, generators, load_mw[buses]) for buses, lines, generators in members]
