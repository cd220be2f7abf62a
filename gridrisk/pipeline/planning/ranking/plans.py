"""The plans that a study ranks, and outage states as they would be with a plan built."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from gridrisk.pipeline.arrays import Bools, Floats, Ints, Records
from gridrisk.pipeline.case.assets import numbers_among
from gridrisk.pipeline.errors import Fault, InputError
from gridrisk.pipeline.networks import Network, Outages
from gridrisk.pipeline.planning.ranking.build import built, faults_of, is_new, kind_of, outage_rate, sizes_mw
from gridrisk.pipeline.planning.ranking.outages import fractions_of, picked, with_fractions
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.spelling import quoted, suggestion
from gridrisk.pipeline.study.ranking import Candidate, RankingSettings

_DEFAULT_GROWTH = 0.25
_MOST_FALLIBLE = 6
_CANDIDATES = "ranking.candidates"


@dataclass(frozen=True)
class Plan:
    """One candidate, or several. Only a plan of one can be without a size."""

    name: str
    parts: dict[str, Candidate]

    @property
    def mw(self) -> float | None:
        return sum(part.mw or 0.0 for part in self.parts.values()) or None

    @property
    def cost(self) -> float | None:
        parts = self.parts.values()
        if any(part.mw is None or (part.cost is None and part.cost_per_mw is None) for part in parts):
            return None
        return sum((part.cost or 0.0) + (part.cost_per_mw or 0.0) * (part.mw or 0.0) for part in parts)

    @property
    def has_new_line(self) -> bool:
        return any(part.from_bus is not None for part in self.parts.values())

    def sized(self, mw: float) -> "Plan":
        """If it has no size yet; 0 leaves it so."""
        if self.mw or not mw:
            return self
        return Plan(self.name, {name: part.model_copy(update={"mw": mw}) for name, part in self.parts.items()})


class Catalogue:
    """The user's plans, and those that the duals suggest. Raises InputError with all that is wrong with the former."""

    def __init__(self, problem: Problem, settings: RankingSettings) -> None:
        self._problem, self._settings = problem, settings
        faults = [f for name, part in settings.candidates.items() for f in faults_of(problem, name, part, _CANDIDATES)]
        if faults:
            raise InputError([*faults, *self._plan_faults(settings.candidates)])
        parts = {name: self._completed(name, part) for name, part in settings.candidates.items()}
        if problem.study.method != "fuzzy":
            faults = [Fault("this needs its size, mw", key=f"{_CANDIDATES}.{n}") for n in parts if not parts[n].mw]
        if faults := [*faults, *self._plan_faults(parts, sized=not faults)]:
            raise InputError(faults)
        # By name, since a run may be resumed from a study file that lists them in another order.
        self.given = [Plan(name, {name: parts[name]}) for name in sorted(parts)]
        self.given += [Plan(name, {n: parts[n] for n in names}) for name, names in sorted(settings.plans.items())]

    def _plan_faults(self, parts: dict[str, Candidate], sized: bool = False) -> Iterator[Fault]:
        for plan, names in self._settings.plans.items():
            known = [name for name in names if name in parts]
            causes = [f"there is no candidate {quoted(n)}{suggestion(n, parts)}" for n in names if n not in parts]
            causes += [f"{quoted(n)} needs its size, mw, to be in a plan" for n in known if sized and not parts[n].mw]
            if plan in parts or plan in self._problem.case.component_names:
                causes.append("a candidate or a component has this name already")
            if not names:
                causes.append("a plan needs at least one candidate")
            if len({parts[name].component or name for name in known}) < len(known):
                causes.append("a plan can reinforce each component only once")
            if sum(outage_rate(self._problem, parts[name]) > 0 for name in known) > _MOST_FALLIBLE:
                causes.append(f"a plan can have at most {_MOST_FALLIBLE} new parts that fail; study it with [build]")
            yield from (Fault(cause, key=f"ranking.plans.{plan}") for cause in causes)
        if not parts and not self._settings.from_duals:
            yield Fault("there is nothing to rank: there are no candidates either", key="ranking.from_duals")

    def _completed(self, name: str, part: Candidate) -> Candidate:
        """With the section's size and price where it has none."""
        case, settings = self._problem.case, self._settings
        kind, mw, cost_per_mw = kind_of(case, name, part), part.mw or settings.mw, part.cost_per_mw
        if mw is None and kind in ("generator", "branch") and self._problem.study.method != "fuzzy":
            mw = _DEFAULT_GROWTH * float(sizes_mw(self._problem)[case.component_names.index(part.component or name)])
        if part.cost is None and cost_per_mw is None:
            is_unit = kind in ("generator", "new unit")
            cost_per_mw = settings.generator_cost_per_mw if is_unit else settings.branch_cost_per_mw
        return part.model_copy(update={"mw": mw, "cost_per_mw": cost_per_mw})

    def plans(self, worth: Floats) -> list[Plan]:
        """`worth` is that of one more MW, by component. Of the generators at a bus, only the best is suggested."""
        case, candidates = self._problem.case, self._settings.candidates
        names, site = case.component_names, np.r_[case.generators.bus, -1 - np.arange(len(case.branches.name))]
        order = np.argsort(-worth, kind="stable")
        order = order[np.sort(np.unique(site[order], return_index=True)[1])]
        taken = {*candidates, *(part.component for part in candidates.values())}
        best = [names[c] for c in order if worth[c] > 0 and names[c] not in taken][: self._settings.from_duals or 0]
        return self.given + [Plan(name, {name: self._completed(name, Candidate())}) for name in best]


class Variant:
    """A plan on a network that has room for it. Its size and its new parts' outages go by the states' fractions."""

    def __init__(self, base: Problem, network: Network, plan: Plan) -> None:
        self.network, case, parts = network, network.problem.case, plan.parts.values()
        self._component = numbers_among(tuple(p.component or n for n, p in plan.parts.items()), case.component_names)
        self._is_new = np.array([is_new(part) for part in parts])
        self._rate = np.array([outage_rate(base, part) for part in parts])
        share = np.array([part.mw or 1.0 for part in parts]) / (plan.mw or 1.0)
        self._per_mw = share / sizes_mw(network.problem)[self._component]
        self._widening = np.where(self._component < len(case.generators.name), share, self._per_mw)
        self._units = len(base.case.generators.name), len(case.generators.name)
        self.can_harm = plan.has_new_line and network.model.has_flow_law
        """Otherwise the plan only widens limits, so it cannot cause a shortfall."""
        self.places = places(network.problem)[self._component]

    def services(self) -> Iterator[tuple[Bools, float]]:
        """Each set of parts that can be in service, with its probability. Summing over them spares sampling them."""
        for working in product(*([True, False] if rate else [True] for rate in self._rate)):
            if any(working):
                yield np.array(working), float(np.where(working, 1 - self._rate, self._rate).prod())

    def _renumbered(self, outages: Outages, state: Ints) -> tuple[Outages, Floats]:
        """These states of the base's in the network's numbers, and states × parts: the parts' fractions."""
        some, (before, after) = picked(outages, state), self._units
        some = replace(some, component=some.component + (after - before) * (some.component >= before))
        own = fractions_of(self.network.problem.case, some, np.arange(len(state))[:, None], self._component)
        return some, np.where(self._is_new, 1.0, own)

    def in_service(self, outages: Outages, state: Ints) -> Bools:
        """Whether any part is: more of a component that is out adds nothing."""
        return np.asarray(self._renumbered(outages, state)[1].any(axis=1))

    def most_gain(self, prices: Records, rows: int) -> Floats:
        """By row of the base's prices: the most that the cost can fall for each MW, as it is convex in the limits."""
        at, part = np.nonzero(prices["place"][:, None] == self.places)
        gain = np.where(prices["sure"][at], prices["cost"][at] * self._widening[part], np.inf)
        return np.bincount(prices["row"][at], gain, rows).astype(float)

    def outages(self, outages: Outages, state: Ints, mw: Floats | float, working: Bools | bool = True) -> Outages:
        """These states of the base's, with `mw` added in all."""
        some, own = self._renumbered(outages, state)
        grown = own * (~self._is_new + np.reshape(mw, (-1, 1)) * self._per_mw) * working
        return with_fractions(some, self._component, grown)


def places(problem: Problem) -> Ints:
    """By component: where a network's prices have it."""
    case = problem.case
    return np.r_[case.generators.bus, len(case.buses.name) + np.arange(len(case.branches.name))]


class Workshop:
    """Makes the variants of a problem. All new units share one network; each set of new lines needs its own."""

    _MOST_KEPT = 16

    def __init__(self, network: Network, settings: RankingSettings) -> None:
        self._base, self._candidates, self._networks = network, settings.candidates, dict[tuple[str, ...], Network]()
        self._units = {name: part for name, part in settings.candidates.items() if part.bus is not None}

    def variant(self, plan: Plan) -> Variant:
        problem = self._base.problem
        lines = {name: self._candidates[name] for name, part in plan.parts.items() if part.from_bus is not None}
        if not lines and not plan.parts.keys() & self._units.keys():
            return Variant(problem, self._base, plan)
        if tuple(lines) not in self._networks:
            if len(self._networks) == self._MOST_KEPT:
                self._networks.popitem()  # the newest: plans come round in turn, so dropping the oldest would keep none
            self._networks[tuple(lines)] = Network(self._with_room(self._units | lines), split=False)
        return Variant(problem, self._networks[tuple(lines)], plan)

    def _with_room(self, parts: dict[str, Candidate]) -> Problem:
        """The new units have no capacity until a state gives them some."""
        base = self._base.problem
        typical_mw = float(base.periods.bus_peak_mw.max())
        never_fails = {"forced_outage_rate": None, "mttr_h": None}
        firm = {
            name: part.model_copy(update={"mw": part.mw or typical_mw} | never_fails) for name, part in parts.items()
        }
        problem = built(base, firm)
        states, first = problem.case.states, len(base.case.generators.name)
        fraction = states.fraction.copy()
        fraction[states.start[first : first + len(self._units)]] = 0.0
        return replace(problem, case=replace(problem.case, states=replace(states, fraction=fraction)))
