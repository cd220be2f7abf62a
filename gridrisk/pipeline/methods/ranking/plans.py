"""The plans that a study ranks, and outage states as they would be with a plan built."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from gridrisk.pipeline.arrays import Bools, Floats, Ints, Records, gather, owners, starts
from gridrisk.pipeline.case.assets import numbers_among
from gridrisk.pipeline.errors import Fault, InputError
from gridrisk.pipeline.methods.ranking.build import built, faults_of, kind_of, sizes_mw
from gridrisk.pipeline.networks import Network, Outages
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
        self._given = [Plan(name, {name: part}) for name, part in parts.items()]
        self._given += [Plan(name, {n: parts[n] for n in names}) for name, names in settings.plans.items()]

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
            if sum(bool(parts[name].forced_outage_rate) for name in known) > _MOST_FALLIBLE:
                causes.append(f"a plan can have at most {_MOST_FALLIBLE} new parts that fail; study it with [build]")
            yield from (Fault(cause, key=f"ranking.plans.{plan}") for cause in causes)
        if not parts and not self._settings.from_duals:
            yield Fault("there is nothing to rank: there are no candidates either", key="ranking.from_duals")

    def _completed(self, name: str, part: Candidate) -> Candidate:
        """With the section's size and price where it has none."""
        case, settings = self._problem.case, self._settings
        kind, mw, cost_per_mw = kind_of(case, name, part), part.mw or settings.mw, part.cost_per_mw
        if mw is None and kind in ("generator", "branch") and self._problem.study.method != "fuzzy":
            mw = _DEFAULT_GROWTH * float(sizes_mw(case)[case.component_names.index(part.component or name)])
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
        return self._given + [Plan(name, {name: self._completed(name, Candidate())}) for name in best]


class Variant:
    """A plan on a network that has room for it. Its size and its new parts' outages go by the states' fractions."""

    def __init__(self, base: Problem, network: Network, plan: Plan) -> None:
        self.network, self._base, case = network, base, network.problem.case
        parts, kinds = plan.parts.values(), [kind_of(base.case, name, part) for name, part in plan.parts.items()]
        self._component = numbers_among(tuple(p.component or n for n, p in plan.parts.items()), case.component_names)
        self._is_new = np.isin(kinds, ("new unit", "new line"))
        self._rate = np.array([part.forced_outage_rate or 0.0 for part in parts])
        share = np.array([part.mw or 1.0 for part in parts]) / (plan.mw or 1.0)
        self._per_mw = share / sizes_mw(case)[self._component]
        self._widening = np.where(self._component < len(case.generators.name), share, self._per_mw)
        self._top = case.states.fraction[case.states.start[self._component]]
        self.has_new_line = "new line" in kinds
        self.can_harm = self.has_new_line and base.network == "dc"
        """Otherwise the plan only widens limits, so it cannot cause a shortfall."""
        self.places = places(network.problem)[self._component]

    @cached_property
    def _number(self) -> Ints:
        """The network's number for each of the base's components."""
        moved = len(self.network.problem.case.generators.name) - len(self._base.case.generators.name)
        number = np.arange(len(self._base.case.component_names))
        number[len(self._base.case.generators.name) :] += moved
        return number

    def services(self) -> Iterator[tuple[Bools, float]]:
        """Each set of parts that can be in service, with its probability. Summing over them spares sampling them."""
        for working in product(*([True, False] if rate else [True] for rate in self._rate)):
            if any(working):
                yield np.array(working), float(np.where(working, 1 - self._rate, self._rate).prod())

    def _split(self, outages: Outages, state: Ints) -> tuple[Outages, Floats]:
        """The other components' outages, and states × parts: the parts' fractions."""
        start, entry = gather(outages.start, state)
        row, component, fraction = owners(start), self._number[outages.component[entry]], outages.fraction[entry]
        at, part = np.nonzero(component[:, None] == self._component)
        own = np.tile(np.where(self._is_new, 1.0, self._top), (len(state), 1))
        own[row[at], part] = fraction[at]
        kept = np.delete(np.arange(len(row)), at)
        return Outages(starts(np.bincount(row[kept], minlength=len(state))), component[kept], fraction[kept]), own

    def in_service(self, outages: Outages, state: Ints) -> Bools:
        """Whether any part is: more of a component that is out adds nothing."""
        return np.asarray(self._split(outages, state)[1].any(axis=1))

    def most_gain(self, prices: Records, rows: int) -> Floats:
        """By row of the base's prices: the most that the cost can fall for each MW, as it is convex in the limits."""
        at, part = np.nonzero(prices["place"][:, None] == self.places)
        gain = np.where(prices["sure"][at], prices["cost"][at] * self._widening[part], np.inf)
        return np.bincount(prices["row"][at], gain, rows).astype(float)

    def outages(self, outages: Outages, state: Ints, mw: Floats | float, working: Bools | bool = True) -> Outages:
        """These states of the base's, with `mw` added in all."""
        others, own = self._split(outages, state)
        own *= (~self._is_new + np.reshape(mw, (-1, 1)) * self._per_mw) * working
        at = np.repeat(others.start[1:], len(self._component))
        return Outages(
            others.start + np.arange(len(state) + 1) * len(self._component),
            np.insert(others.component, at, np.tile(self._component, len(state))),
            np.insert(others.fraction, at, own.ravel()),
        )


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
        firm = {
            n: p.model_copy(update={"mw": p.mw or typical_mw, "forced_outage_rate": None}) for n, p in parts.items()
        }
        problem = built(base, firm)
        states, first = problem.case.states, len(base.case.generators.name)
        fraction = states.fraction.copy()
        fraction[states.start[first : first + len(self._units)]] = 0.0
        return replace(problem, case=replace(problem.case, states=replace(states, fraction=fraction)))
