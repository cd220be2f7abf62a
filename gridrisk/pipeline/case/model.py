"""A case as frozen arrays.

Buses, areas, generators and branches are sorted by name, so nothing downstream can depend on the order of a file's
rows. *Components* are the generators followed by the branches, and are numbered that way everywhere. An optional figure
that was not given is NaN.
"""

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridrisk.pipeline.arrays import Bools, Floats, Ints, Names, owners, starts
from gridrisk.pipeline.case.chronology import CommonModes, Interfaces, Stores, VaryingOutages, WeatherYears
from gridrisk.pipeline.errors import Fault

BASE_MVA = 100.0
HOURS_PER_YEAR = 8760.0
LOSS_MW = 1e-4
"""Load counts as lost when more than this is shed."""


_LEFT_OUT: Any = None
"""The default of a column that its table may be made without. The column is then blank: NaN, or "" for a label."""


class _NamedRows:
    """A table with a row for each name."""

    def __post_init__(self: Any) -> None:
        for column in fields(self):
            if column.default is _LEFT_OUT and getattr(self, column.name) is None:
                count = len(self.name)
                object.__setattr__(self, column.name, ("",) * count if column.type is Names else np.full(count, np.nan))


@dataclass(frozen=True)
class Buses(_NamedRows):
    name: Names
    area: Ints  # index into Case.areas
    load_mw: Floats  # a negative load is an injection that can be curtailed at no cost
    voll: Floats  # above 0; 1 where not given
    load_mvar: Floats
    shunt_mvar: Floats  # injected at 1 pu
    base_kv: Floats
    label: Names = _LEFT_OUT  # what people call it, where its name is a number
    latitude: Floats = _LEFT_OUT
    longitude: Floats = _LEFT_OUT
    min_voltage_pu: Floats = _LEFT_OUT
    max_voltage_pu: Floats = _LEFT_OUT


@dataclass(frozen=True)
class Generators(_NamedRows):
    name: Names
    bus: Ints
    capacity_mw: Floats
    category: Names  # the table's `class`; "" where not given
    cost_per_mwh: Floats
    voltage_pu: Floats
    label: Names = _LEFT_OUT
    output_mw: Floats = _LEFT_OUT  # the case's own dispatch
    min_mvar: Floats = _LEFT_OUT
    max_mvar: Floats = _LEFT_OUT


@dataclass(frozen=True)
class Branches(_NamedRows):
    name: Names
    from_bus: Ints
    to_bus: Ints  # from_bus only in the entry for an interface's limit
    rating_mw: Floats  # from → to; inf is unlimited; with 0 both ways the branch is open
    reverse_rating_mw: Floats  # to → from
    reactance_pu: Floats  # on BASE_MVA, as are resistance and charging
    tap: Floats  # 1 where not given
    shift_deg: Floats  # 0 where not given; flow = (angle_from − angle_to − shift) / (reactance × tap)
    resistance_pu: Floats
    charging_pu: Floats
    links: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    """The branches that are DC links: lossless, with any flow within their ratings. Their impedances are NaN."""
    category: Names = ()
    """The table's `class`. It has done its work once the case is read, so a posed case has none."""
    label: Names = _LEFT_OUT
    emergency_rating_mw: Floats = _LEFT_OUT  # from → to, as the case gives it, whatever the study does to ratings
    length_km: Floats = _LEFT_OUT

    @property
    def mw_per_rad(self) -> Floats:
        """The DC model's susceptance."""
        return BASE_MVA / (self.reactance_pu * self.tap)

    @property
    def size_mw(self) -> Floats:
        """The rating of the stronger direction; 0 where the branch is open."""
        return np.maximum(self.rating_mw, self.reverse_rating_mw)


@dataclass(frozen=True)
class InterfaceLimits:
    """A problem's interfaces: members as in `Interfaces`, and limits as the ratings of entries in the branch table."""

    name: Names
    start: Ints
    branch: Ints
    weight: Floats
    limit: Ints  # the entries, rising
    of_limit: Ints  # the interface that each limits
    way: Ints  # 1 if it limits only the sum forward, −1 if only in reverse, and 0 if both

    @property
    def is_one_sided(self) -> Bools:
        """By entry: whether its interface is unlimited the other way."""
        return (self.way != 0) & (np.bincount(self.of_limit)[self.of_limit] == 1)


@dataclass(frozen=True)
class CapacityStates:
    """The capacity distribution of every component: component `c` has the states `start[c]:start[c + 1]`.

    Each has at least one. They fall strictly in `fraction`, have positive probabilities and sum to 1. The first is the
    component's *top state*; any other is an *outage*, full or partial.
    """

    start: Ints
    fraction: Floats  # of capacity_mw, or of both ratings
    probability: Floats
    mttr_h: Floats  # by component

    @cached_property
    def component(self) -> Ints:
        """The component that each state belongs to."""
        return owners(self.start)

    @cached_property
    def top_fraction(self) -> Floats:
        """By component."""
        return self.fraction[self.start[:-1]]

    def firm(self, which: Bools) -> "CapacityStates":
        """With these components always in their top state."""
        is_top = np.diff(self.component, prepend=-1) > 0
        kept, probability = is_top | ~which[self.component], np.where(which[self.component], 1.0, self.probability)
        start = starts(np.where(which, 1, np.diff(self.start)))
        return CapacityStates(start, self.fraction[kept], probability[kept], self.mttr_h)

    @cached_property
    def outage_probability(self) -> Floats:
        """By component: the probability of not being in the top state."""
        below_top = self.probability.copy()
        below_top[self.start[:-1]] = 0.0
        return np.bincount(self.component, below_top, len(self.start) - 1).astype(np.float64)


@dataclass(frozen=True)
class Load:
    """Load by period. Bus `b` has `share[b] * series_mw[period, column[b]]`."""

    label: Names
    timestamp: NDArray[np.datetime64] | None  # each period's start where labels are times; in UTC if there is a zone
    timezone: str | None  # an IANA name or an offset such as "+01:00"
    day: Ints  # rising day number: the local date, or else elapsed hours over 24; no two weather years share one
    duration_h: Floats
    series_mw: Floats  # periods × columns
    column: Ints
    share: Floats
    years: WeatherYears | None = None  # without them, the periods are one span, of any length


@dataclass(frozen=True)
class Calendar:
    """Planned changes and profiles of capacity. An *epoch* is a set of periods in which all capacities are the same.

    In period `t`, every state of `component[i]` is scaled by `factor[epoch[t], i]`; 0 is out of service.
    """

    epoch: Ints
    component: Ints  # rising, without repeats
    factor: Floats  # epochs × len(component)

    def factors(self, epoch: int, components: int) -> Floats:
        """For all of the case's components: 1 where the calendar says nothing."""
        factor = np.ones(components)
        factor[self.component] = self.factor[epoch]
        return factor


@dataclass(frozen=True)
class Priorities:
    """Under `local-first`, `area[i]` offers its surplus to `neighbour[i]` in turn `rank[i]`.

    Each area's ranks count from 0 without gaps; neighbours may tie.
    """

    area: Ints
    neighbour: Ints
    rank: Ints


@dataclass(frozen=True)
class Contingencies:
    """Named outages, in the file's order: contingency `i` takes out `component[start[i]:start[i + 1]]`, rising."""

    name: Names
    start: Ints
    component: Ints


@dataclass(frozen=True)
class Case:
    areas: Names
    buses: Buses
    generators: Generators
    branches: Branches
    states: CapacityStates
    load: Load | None = None
    calendar: Calendar | None = None  # over the periods of `load`
    priorities: Priorities | None = None
    contingencies: Contingencies | None = None
    warnings: tuple[Fault, ...] = ()
    stores: Stores | None = None  # None, here and below, rather than empty
    varying_outages: VaryingOutages | None = None
    common_modes: CommonModes | None = None
    interfaces: Interfaces | None = None
    interface_limits: InterfaceLimits | None = None  # in a problem, in place of `interfaces`
    stated_firm: Names = ()  # the components whose outage rate was given as 0, so that no class may replace it

    @property
    def component_names(self) -> Names:
        """Unique across generators and branches."""
        return self.generators.name + self.branches.name

    @property
    def asset_names(self) -> Names:
        """Unique across components and stores."""
        return self.component_names + (self.stores.name if self.stores else ())

    @property
    def size_mw(self) -> Floats:
        """By component: a generator's capacity, or a branch's stronger rating."""
        return np.r_[self.generators.capacity_mw, self.branches.size_mw]

    @property
    def is_interface_limit(self) -> Bools:
        """By branch."""
        return self.branches.from_bus == self.branches.to_bus

    @property
    def closed_branches(self) -> Bools:
        """Those that can carry power in their top state."""
        is_closed = (self.states.top_fraction[len(self.generators.name) :] > 0) & (self.branches.size_mw > 0)
        return is_closed & ~self.is_interface_limit

    def islands(self, closed: Bools) -> Ints:
        """By bus: the number of its island, from 0, when only these branches join buses."""
        count, ends = len(self.buses.name), (self.branches.from_bus[closed], self.branches.to_bus[closed])
        graph = sparse.coo_array((np.ones(len(ends[0])), ends), (count, count))
        return connected_components(graph, directed=False)[1].astype(np.int64)
