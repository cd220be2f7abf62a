"""The base case's outage states on a changed case, so that the two can be compared state by state.

Setting up a network for each plan and size would cost more than solving its states. So one network has room for many
changes, and a state says how much of each is built by the fractions of its components.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import product

import numpy as np

from gridrisk.pipeline.arrays import Bools, Floats, Ints, Records, gather, owners, starts
from gridrisk.pipeline.case.assets import numbers_among
from gridrisk.pipeline.case.changes import Change
from gridrisk.pipeline.case.model import Case
from gridrisk.pipeline.case.reinforcements import change_of, is_new
from gridrisk.pipeline.networks import Network, Outages
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.study.ranking import Candidate
from .plans import Plan

_MOST_NETWORKS = 16


class Variant:
    """A change that builds or enlarges, on a network that has room for it. It can be scaled from its size, `mw`."""

    def __init__(self, base: Problem, network: Network, change: Change, mw: float) -> None:
        self.network, case = network, network.problem.case
        parts = [(unit.name, unit.capacity_mw, unit.outage_rate) for unit in change.units]
        parts += [(line.name, line.rating_mw, line.outage_rate) for line in change.branches]
        self._is_new = np.arange(len(parts) + len(change.added_mw)) < len(parts)
        names, part_mw, self._rate = zip(*parts, *((name, added, 0.0) for name, added in change.added_mw), strict=True)
        self._component, share = numbers_among(names, case.component_names), np.array(part_mw) / mw
        self._per_mw = share / case.size_mw[self._component]
        self._widening = np.where(self._component < len(case.generators.name), share, self._per_mw)
        self._units = len(base.case.generators.name), len(case.generators.name)
        self.can_harm = bool(change.branches) and network.model.has_flow_law
        """Otherwise the change only widens limits, so it cannot cause a shortfall."""
        self.places = places(network.problem)[self._component]

    def services(self) -> Iterator[tuple[Bools, float]]:
        """Each set of parts that can be in service, with its probability. Summing over them spares sampling them."""
        rate = np.array(self._rate)
        for working in product(*([True, False] if can_fail else [True] for can_fail in rate)):
            if any(working):
                yield np.array(working), float(np.where(working, 1 - rate, rate).prod())

    def _renumbered(self, outages: Outages, state: Ints) -> tuple[Outages, Floats]:
        """These states of the base's in the network's numbers, and states × parts: the parts' fractions."""
        some, (before, after) = picked(outages, state), self._units
        some = replace(some, component=some.component + (after - before) * (some.component >= before))
        own = fractions_of(self.network.problem.case, some, np.arange(len(state))[:, None], self._component)
        return some, np.where(self._is_new, 1.0, own)

    def in_service(self, outages: Outages, state: Ints) -> Bools:
        """By state, whether any part is: more of a component that is out adds nothing."""
        return np.asarray(self._renumbered(outages, state)[1].any(axis=1))

    def most_gain(self, prices: Records, rows: int) -> Floats:
        """By row of the base's prices: the most that the cost can fall for each MW, as it is convex in the limits."""
        at, part = np.nonzero(prices["place"][:, None] == self.places)
        gain = np.where(prices["sure"][at], prices["cost"][at] * self._widening[part], np.inf)
        return np.bincount(prices["row"][at], gain, rows).astype(float)

    def outages(self, outages: Outages, state: Ints, mw: Floats | float, working: Bools | bool = True) -> Outages:
        """These states of the base's, with the change made at a size of `mw`."""
        some, own = self._renumbered(outages, state)
        grown = own * (~self._is_new + np.reshape(mw, (-1, 1)) * self._per_mw) * working
        return with_fractions(some, self._component, grown)


class Variants:
    """Gives each plan its Variant. All new units share one network; each set of new lines needs its own."""

    def __init__(self, network: Network, candidates: Mapping[str, Candidate]) -> None:
        self._base, self._candidates, self._networks = network, candidates, dict[tuple[str, ...], Network]()
        self._units = [name for name, part in candidates.items() if part.bus is not None]

    def of(self, plan: Plan) -> Variant:
        problem, network, plan = self._base.problem, self._base, plan.sized(1.0)
        if any(map(is_new, plan.parts.values())):
            lines = tuple(name for name, part in plan.parts.items() if part.from_bus is not None)
            if lines not in self._networks:
                if len(self._networks) == _MOST_NETWORKS:
                    self._networks.popitem()  # the newest: plans come in turn, so dropping the oldest would keep none
                self._networks[lines] = Network(self._with_room([*self._units, *lines]), split=False)
            network = self._networks[lines]
        return Variant(problem, network, change_of(problem, plan.parts), plan.mw or 1.0)

    def _with_room(self, names: list[str]) -> Problem:
        """With these candidates built and firm. The new units have no capacity until a state gives them some."""
        base, parts = self._base.problem, {name: self._candidates[name] for name in names}
        typical_mw, firm = float(base.periods.bus_peak_mw.max()), {"forced_outage_rate": None, "mttr_h": None}
        parts = {name: part.model_copy(update={"mw": part.mw or typical_mw} | firm) for name, part in parts.items()}
        problem, first = base.changed(change_of(base, parts)), len(base.case.generators.name)
        states = replace(problem.case.states, fraction=problem.case.states.fraction.copy())
        states.fraction[states.start[first : first + len(self._units)]] = 0.0
        return replace(problem, case=replace(problem.case, states=states))


def places(problem: Problem) -> Ints:
    """By component: where a network's prices have it."""
    case = problem.case
    return np.r_[case.generators.bus, len(case.buses.name) + np.arange(len(case.branches.name))]


def picked(outages: Outages, state: Ints) -> Outages:
    start, entry = gather(outages.start, state)
    return Outages(start, outages.component[entry], outages.fraction[entry])


def fractions_of(case: Case, outages: Outages, state: Ints, component: Ints) -> Floats:
    """Of each component in its state, before the calendar. `state` and `component` broadcast."""
    count = len(case.component_names)
    keys, wanted = owners(outages.start) * count + outages.component, state * count + component
    order = np.argsort(keys, kind="stable")
    at = np.searchsorted(keys[order], wanted)
    is_out = np.r_[keys[order], -1][at] == wanted
    return np.where(is_out, np.r_[outages.fraction[order], 0.0][at], case.states.top_fraction[component])


def with_fractions(outages: Outages, component: Ints, fraction: Floats) -> Outages:
    """Each state with some components set. `fraction` is states × components, and `component` broadcasts to that."""
    component, row = np.broadcast_to(component, fraction.shape), owners(outages.start)
    kept = (outages.component[:, None] != component[row]).all(axis=1)
    start, each = starts(np.bincount(row[kept], minlength=len(outages))), fraction.shape[1]
    at = np.repeat(start[1:], each)
    return Outages(
        start + each * np.arange(len(start)),
        np.insert(outages.component[kept], at, component.ravel()),
        np.insert(outages.fraction[kept], at, fraction.ravel()),
    )
