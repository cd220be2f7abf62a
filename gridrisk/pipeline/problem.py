"""A study joined with its case: all that a method needs, with no file left to read."""

from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np

from gridrisk.pipeline.arrays import Bools, Ints
from gridrisk.pipeline.case import assets, interfaces
from gridrisk.pipeline.case.areas import by_areas
from gridrisk.pipeline.case.branch_settings import at_emergency_ratings, with_couplers
from gridrisk.pipeline.case.changes import Change, changed, enlarged
from gridrisk.pipeline.case.model import Branches, Case
from gridrisk.pipeline.case.periods import Periods, study_periods
from gridrisk.pipeline.case.reinforcements import built
from gridrisk.pipeline.errors import Fault, InputError
from gridrisk.pipeline.study.model import BranchSettings, NetworkName, Study


@dataclass(frozen=True)
class Problem:
    study: Study
    case: Case  # with the study's branch settings and [build]; its load and calendar have moved to `periods`
    periods: Periods
    network: NetworkName
    is_annualised: bool = False  # its one period is the buses' base load, held for a year
    merged_buses: dict[str, str] = field(default_factory=dict)  # by areas: each of the case's buses, and its area

    @property
    def live_branches(self) -> Bools:
        """The branches that the network model has: they can carry power in some state."""
        case, live = self.case, self.case.closed_branches
        if self.study.sharing == "isolated":
            live &= case.buses.area[case.branches.from_bus] == case.buses.area[case.branches.to_bus]
        return live & (self.network != "copperplate")

    def pools(self, in_service: Bools | bool = True) -> Ints:
        """By bus, a number shared by those that can help each other: an island, a copperplate or an isolated area."""
        if self.network == "copperplate":
            return self.case.buses.area * (self.study.sharing == "isolated")
        return self.case.islands(self.live_branches & in_service)

    def changed(self, change: Change) -> "Problem":
        case, periods = changed(self.case, self.periods, change)
        return replace(self, case=case, periods=periods)

    def stream(self, *unit: int) -> np.random.Generator:
        """The random numbers of one work unit, which depend on the seed and the unit's number alone."""
        return np.random.default_rng(np.random.SeedSequence(self.study.seed, spawn_key=unit))


def pose(study: Study, case: Case) -> Problem:
    """Apply a study's settings to a case. Raises InputError where the two do not fit."""
    case = _as_studied(study, case)
    has_reactances = study.resolution == "bus" and np.isfinite(case.branches.reactance_pu).any()
    network: NetworkName = study.network or ("dc" if has_reactances else "transport")
    faults = _reactance_faults(study, case) if network in ("dc", "ac") else []
    faults += [
        Fault(f"the case has no branch {name!r}", key=f"branches.rating_mw.{name}")
        for name in sorted(study.branches.rating_mw.keys() - set(case.branches.name))
    ]
    # `[build]` is applied later, but the periods must allow for it: more wind or sun moves a day's tightest hour.
    added_mw = [(part.component or name, part.mw or 0.0) for name, part in study.build.items()]
    as_built = enlarged(case, [(name, mw) for name, mw in added_mw if name in case.generators.name])
    try:
        load = study.load
        periods = study_periods(as_built, load.periods, load.scale, load.add_mw, load.uncertainty)
    except InputError as error:
        raise InputError([*faults, *error.faults]) from None
    if not periods.system_demand_mw.any():
        faults.append(Fault("there is no load in any period", study.case))
    if faults:
        raise InputError(faults)
    if network in ("dc", "ac"):
        case = with_couplers(case, study.case)
    is_annualised = load.periods == "base" or case.load is None
    rated = replace(rerated(case.branches, study.branches), category=())
    case = replace(case, branches=rated, load=None, calendar=None)
    if periods.source is not None:
        case = assets.in_periods(case, periods.source)
    limits = interfaces.binding(case, periods, study.sharing == "isolated", _branch_growth_mw(study, case, added_mw))
    case = replace(case, interfaces=None if network == "copperplate" else limits)
    merged_buses: dict[str, str] = {}
    if study.resolution == "area":
        merged_buses = {bus: case.areas[area] for bus, area in zip(case.buses.name, case.buses.area, strict=True)}
        case, periods = by_areas(case, periods)
    case, periods = interfaces.with_limits_as_branches(case, periods)
    return built(Problem(study, case, periods, network, is_annualised, merged_buses), study.build)


def _branch_growth_mw(study: Study, case: Case, added_mw: list[tuple[str, float]]) -> dict[str, float]:
    """The most that the study adds to each rating, which decides the interfaces that can be left out."""
    # A method that holds interfaces keeps them all once anything is built, so that each can be enlarged by name.
    holds_interfaces = study.method not in ("convolution", "decomposition", "probabilistic-flow")
    if study.ranking or study.convolution.tie_mw or (study.build and holds_interfaces):
        return dict.fromkeys(case.branches.name, np.inf)
    growth_mw: dict[str, float] = defaultdict(float)
    for name, mw in added_mw:
        growth_mw[name] += mw * study.branches.rating_scale
    return growth_mw


def _as_studied(study: Study, case: Case) -> Case:
    if not study.stores.include:
        case = assets.only_stores(case, np.zeros(0, np.int64))
    if study.branches.ratings == "emergency":
        case = at_emergency_ratings(case)
    if not study.branches.outages:
        number = np.arange(len(case.asset_names))
        number[len(case.generators.name) : len(case.component_names)] = -1
        case = replace(
            assets.renumbered(case, number), states=case.states.firm(number[: len(case.component_names)] < 0)
        )
    return replace(case, interfaces=case.interfaces and interfaces.scaled(case.interfaces, study.branches.rating_scale))


def rerated(branches: Branches, settings: BranchSettings) -> Branches:
    """A new rating is that of the stronger direction. The other keeps its proportion, so one-way ties stay so."""
    ratings = np.stack([branches.rating_mw, branches.reverse_rating_mw])
    for name, mw in settings.rating_mw.items():
        both = ratings[:, branches.name.index(name)]
        stronger = both.max()
        weaker = both.min() * mw / stronger if 0 < stronger < np.inf else min(both.min(), mw)
        both[:] = np.where(both == stronger, mw, weaker)
    rating_mw, reverse_rating_mw = ratings * settings.rating_scale
    return replace(branches, rating_mw=rating_mw, reverse_rating_mw=reverse_rating_mw)


def _reactance_faults(study: Study, case: Case) -> list[Fault]:
    if study.resolution == "area":
        return [Fault('ties between areas have no reactances; use "transport", or resolution = "bus"', key="network")]
    branches, advice = case.branches, 'give it one (0 for a bus coupler), or set network = "transport"'
    lacking = np.setdiff1d(np.flatnonzero(np.isnan(branches.reactance_pu)), branches.links)
    return [Fault(f"branch {branches.name[b]!r} has no reactance; {advice}", study.case) for b in lacking]
