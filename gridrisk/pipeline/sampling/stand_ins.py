"""Stores and common modes as generators, so that whatever draws and weighs states can draw theirs too.

A store's stand-in gives the inflow that goes straight to the grid and nothing else, so the store is idle. A common
mode's gives nothing, and its outage takes the mode's members out.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints, gather, owners, starts
from gridrisk.pipeline.case.changes import Change, NewUnit
from gridrisk.pipeline.case.chronology import Stores, VaryingOutages
from gridrisk.pipeline.case.model import Calendar
from gridrisk.pipeline.case.periods import calendar_of
from gridrisk.pipeline.networks import Outages
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.sampling.states import States

_NEARLY_ONE = 1 - 1e-12


class StandIns:
    """`problem` is the given one with stand-ins, numbered after its generators. Without any, it is the given one."""

    def __init__(self, given: Problem) -> None:
        case = given.case
        self._given = given
        generators, components, assets = len(case.generators.name), len(case.component_names), len(case.asset_names)
        self.count = assets - components + (len(case.common_modes.name) if case.common_modes else 0)
        branches = np.arange(generators, components) + self.count
        self.component: Ints = np.r_[np.arange(generators), branches, generators + np.arange(self.count)]
        """The number in `problem` of each of the given assets, and then of each common mode."""
        self.modes: Ints = self.component[assets:]
        self.problem = self._idle_problem() if self.count else given

    def _idle_problem(self) -> Problem:
        case, stores, modes = self._given.case, self._given.case.stores, self._given.case.common_modes
        units: list[NewUnit] = []
        varying: dict[int, Floats] = {}
        for s, name in enumerate(stores.name) if stores else ():
            assert stores is not None
            direct_mw = _direct_mw(stores, s)
            units.append(NewUnit(name, stores.bus[s], direct_mw.max(), None, min(stores.outage_rate[s], _NEARLY_ONE)))
            if np.ptp(direct_mw):
                varying[int(self.component[len(case.component_names) + s])] = direct_mw / direct_mw.max()
        for name, rate in zip(modes.name, modes.outage_rate, strict=True) if modes else ():
            units.append(NewUnit(name, case.generators.bus.min(initial=0), 0.0, None, min(rate, _NEARLY_ONE)))
        bare = replace(self._given, case=replace(case, stores=None, common_modes=None, varying_outages=None))
        idle = bare.changed(Change(units=tuple(units)))
        rates = case.varying_outages and _renumbered(case.varying_outages, self.component)
        periods = replace(idle.periods, calendar=_with_profiles(idle.periods.calendar, varying))
        return replace(idle, case=replace(idle.case, varying_outages=rates), periods=periods)

    @cached_property
    def _members(self) -> tuple[Ints, Ints]:
        """Ragged, by component of `problem`: the others that its outage takes out."""
        modes, counts = self._given.case.common_modes, np.zeros(len(self.component), np.int64)
        if modes is None:
            return starts(counts), counts[:0]
        counts[self.modes] = np.diff(modes.start)
        return starts(counts), self.component[modes.asset]

    def outages(self, states: States) -> Outages:
        """What is out in each state, by its own failure or through a common mode."""
        own = states.outages(self.problem.case)
        if not len(self.modes):
            return own
        start, entry = gather(self._members[0], own.component)
        row = owners(own.start)
        # Those that a mode strikes come first, and so prevail over their own partial outage.
        keys = np.r_[row[owners(start)], row] * len(self.component) + np.r_[self._members[1][entry], own.component]
        keys, first = np.unique(keys, return_index=True)
        row, component = np.divmod(keys, len(self.component))
        fraction = np.r_[np.zeros(len(entry)), own.fraction][first]
        return Outages(starts(np.bincount(row, minlength=len(own))), component, fraction)

    @cached_property
    def outage_probability(self) -> Floats:
        """By component of `problem`: the probability of being out for any cause, at its highest."""
        own, (start, member) = self.problem.case.states.outage_probability, self._members
        spared = np.ones(len(own))
        np.multiply.at(spared, member, 1 - own[owners(start)])
        return own + (1 - own) * (1 - spared)

    @cached_property
    def outage_mw(self) -> Floats:
        """By generator of `problem`: about the supply that its outage takes away, which says how far to tilt it."""
        case, stores, (start, member) = self.problem.case, self._given.case.stores, self._members
        generators = len(case.generators.name)
        size_mw = np.r_[case.generators.capacity_mw, case.branches.size_mw]
        if stores:
            first = len(self._given.case.generators.name)
            size_mw[first : first + len(stores.name)] = stores.discharge_mw.value
        # A branch's rating can be far above any flow, and a store's power may be unlimited.
        most_mw = max(case.generators.capacity_mw.max(initial=0), self.problem.periods.bus_peak_mw.max())
        size_mw = size_mw.clip(max=most_mw)
        return (size_mw + np.bincount(owners(start), size_mw[member], len(size_mw)))[:generators]


def _direct_mw(stores: Stores, number: int) -> Floats:
    """The inflow that a store passes to the grid: by period, or one figure if it does not vary."""
    inflow_mw, most_mw = (
        series.by_period[:, np.searchsorted(series.varying, number)]
        if number in series.varying
        else series.value[[number]]
        for series in (stores.inflow_mw, stores.discharge_mw)
    )
    return np.minimum(inflow_mw, most_mw).clip(max=1e9)


def _renumbered(rates: VaryingOutages, component: Ints) -> VaryingOutages:
    """States of one period need no probabilities of passing from one to the next."""
    order = np.argsort(component[rates.asset])
    unknown = np.broadcast_to(np.nan, rates.probability.shape)
    is_sorted = (np.diff(order) > 0).all()
    probability = rates.probability if is_sorted else rates.probability[:, order]
    return VaryingOutages(component[rates.asset][order], probability, unknown, unknown)


def _with_profiles(calendar: Calendar, profiles: dict[int, Floats]) -> Calendar:
    if not profiles:
        return calendar
    component = np.union1d(calendar.component, list(profiles)).astype(np.int64)
    factor = np.empty((len(calendar.epoch), len(component)))
    for column, place in enumerate(np.searchsorted(component, calendar.component)):
        factor[:, place] = calendar.factor[calendar.epoch, column]
    for number, profile in profiles.items():
        factor[:, np.searchsorted(component, number)] = profile
    return calendar_of(component, factor)
