"""The plans that a study ranks."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gridrisk.pipeline.arrays import Floats
from gridrisk.pipeline.case.reinforcements import faults_of, kind_of, outage_rate, sizes_mw
from gridrisk.pipeline.errors import Fault, InputError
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
