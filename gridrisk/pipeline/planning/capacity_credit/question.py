"""What a study of capacity credit asks: of which resources, by which index, and which variants must be compared."""

import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridrisk.pipeline.arrays import Floats
from gridrisk.pipeline.case.changes import Change, NewUnit, changing_buses
from gridrisk.pipeline.errors import Fault, InputError
from gridrisk.pipeline.methods.indices import demand_by
from gridrisk.pipeline.methods.sequential.tally import METRICS, UNITS
from gridrisk.pipeline.networks import network_model
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.spelling import listed, quoted, suggestion
from .search import CARRIED, Search

_COUNTED_AS = {"neue": "eens", "lolp": "lolh"}


@dataclass(frozen=True)
class Question:
    problem: Problem
    resources: tuple[int, ...]  # assets
    area: int | None

    @property
    def metric(self) -> str:
        return self.problem.study.capacity_credit.metric

    @property
    def target(self) -> float | None:
        return self.problem.study.capacity_credit.target

    @property
    def column(self) -> int:
        """Of a year's figures."""
        return METRICS.index(_COUNTED_AS.get(self.metric, self.metric))

    @property
    def unit(self) -> str:
        return {"neue": "ppm", "lolp": "1"}.get(self.metric, UNITS[self.column])

    @property
    def scope(self) -> tuple[str, tuple[str]]:
        return ("system", ("system",)) if self.area is None else ("area", (self.problem.case.areas[self.area],))

    @cached_property
    def demand_mw(self) -> tuple[float, float]:
        """The mean and the peak."""
        _, mean_mw, peak_mw = demand_by(self.problem, self.scope[0])
        return float(mean_mw[self.area or 0]), float(peak_mw[self.area or 0])

    @cached_property
    def _nameplates_mw(self) -> Floats:
        """By resource: capacity, the higher rating, or the highest rate of discharge."""
        case, periods = self.problem.case, len(self.problem.periods.load.label)
        store_mw = case.stores.discharge_mw.dense(periods).max(axis=0) if case.stores else []
        return np.r_[case.size_mw, store_mw][list(self.resources)]

    @property
    def nameplate_mw(self) -> float:
        return float(self._nameplates_mw.sum())

    def _firm_units(self, mw: float) -> tuple[NewUnit, ...]:
        """Where the resources are, in proportion to their nameplates; for a branch, spread as the load is."""
        case, size_mw = self.problem.case, self._nameplates_mw
        home = np.r_[case.generators.bus, np.full(len(case.branches.name), -1), case.stores.bus if case.stores else []]
        home = home[list(self.resources)].astype(np.int64)
        demand_mw = self.problem.periods.bus_mean_mw * changing_buses(case, self.area)
        placed_mw = np.bincount(home[home >= 0], size_mw[home >= 0], len(demand_mw))
        placed_mw = (placed_mw + size_mw[home < 0].sum() * demand_mw / demand_mw.sum()) * mw / size_mw.sum()
        # No name that a case can have begins with a space.
        return tuple(NewUnit(f" firm {bus}", bus, placed_mw[bus]) for bus in np.flatnonzero(placed_mw).tolist())

    def per_figure(self, change: Change) -> float:
        """From a year's figure to the index. Load that is added to measure a credit is no part of NEUE's base."""
        hours = self.problem.periods.hours
        if self.metric == "neue":
            return 1e6 / (hours * self.demand_mw[0] * change.load_scale) if change.load_scale else 0.0
        return 1 / hours if self.metric == "lolp" else 1.0

    def searches(self) -> list[Search]:
        """That for the load carried comes first, as the others take place at its answer."""
        found, peak_mw, size_mw = [], self.demand_mw[1], self.nameplate_mw
        if self.target is not None:
            found.append(Search(CARRIED, True, peak_mw, False, peak_mw * np.array([0.9, 1.0])))
        for measure in dict.fromkeys(self.problem.study.capacity_credit.measures if self.resources else ()):
            rises = measure == "elcc" and self.target is None
            is_firm = self._is_firm() and (measure == "efc" or self._is_one_plate)
            found.append(Search(measure, rises, size_mw, is_firm, size_mw * np.array([0.0, 0.5, 1.0])))
        return found

    def compared(self, measure: str, mw: float, peak_mw: float | None) -> tuple[Change, Change | None]:
        """A variant, and the one whose risk it must match; None for the target. `peak_mw` is the load carried."""
        whole = Change(load_scale=1.0 if peak_mw is None else peak_mw / self.demand_mw[1], area=self.area)
        without = replace(whole, retired=tuple(self.problem.case.asset_names[a] for a in self.resources))
        if measure == CARRIED:
            return replace(whole, load_scale=mw / self.demand_mw[1]), None
        if measure == "efc":
            return replace(without, units=self._firm_units(mw)), whole
        # At a target, it is the whole system that sets the risk, and the one without must shed load to match it.
        return (replace(whole, load_mw=mw), without) if self.target is None else (replace(without, load_mw=-mw), whole)

    @property
    def _is_one_plate(self) -> bool:
        """Whether a MW does the same to the index at every bus."""
        problem, case = self.problem, self.problem.case
        is_whole = len(case.areas) == 1 or (self.area is None and problem.study.sharing != "isolated")
        return is_whole and (not network_model(problem).has_branches or len(case.buses.name) == 1)

    @property
    def most_mw(self) -> float:
        """The nameplate where no credit can be more; else inf."""
        calendar = self.problem.periods.calendar
        is_raised = (calendar.factor[:, np.isin(calendar.component, self.resources)] > 1).any()
        return self.nameplate_mw if self._is_one_plate and not is_raised and self.metric != "lolf" else np.inf

    def _is_firm(self) -> bool:
        case, resources = self.problem.case, list(self.resources)
        shared = case.common_modes.asset if case.common_modes else np.zeros(0, np.int64)
        if max(resources) >= len(case.generators.name) or case.states.outage_probability[resources].any():
            return False
        return not np.isin(resources, np.r_[self.problem.periods.calendar.component, shared]).any()


def question_of(problem: Problem) -> Question:
    """Raises InputError with all that is wrong in the `[capacity_credit]` section."""
    case, settings, faults = problem.case, problem.study.capacity_credit, []

    def refuse(cause: str, key: str) -> None:
        faults.append(Fault(cause, key=f"capacity_credit.{key}"))

    names, chosen = case.asset_names, set()
    classes = case.generators.category + ("",) * len(case.branches.name) + (case.stores.category if case.stores else ())
    limits = len(case.generators.name) + np.flatnonzero(case.is_interface_limit)
    real = {name: a for a, name in enumerate(names) if a not in limits}
    for wanted in settings.resources:
        pattern = re.compile(re.escape(wanted).replace(r"\*", ".*").replace(r"\?", "."), re.DOTALL)
        found = [real[wanted]] if wanted in real else [a for name, a in real.items() if pattern.fullmatch(name)]
        chosen.update(found)
        if not found:
            refuse(
                f"the case has no generator, store or branch {quoted(wanted)}{suggestion(wanted, real)}", "resources"
            )
    for wanted in settings.classes:
        chosen.update(a for a, name in enumerate(classes) if wanted and name == wanted)
        if not wanted or wanted not in classes:
            refuse(f"nothing in the case has the class {quoted(wanted)}{suggestion(wanted, set(classes))}", "classes")
    if not (settings.resources or settings.classes or settings.target):
        refuse("name the resources or classes to value, or give a target at which to find the load", "resources")
    if chosen and not settings.measures:
        refuse('choose "elcc", "efc" or both', "measures")
    if settings.area is not None and settings.area not in case.areas:
        refuse(f"the case has no area {quoted(settings.area)}{suggestion(settings.area, case.areas)}", "area")
    area = case.areas.index(settings.area) if settings.area in case.areas else None
    question = Question(problem, tuple(sorted(chosen)), area)
    if chosen and not 0 < question.nameplate_mw < np.inf:
        refuse(
            f"a credit needs a rating above 0 and not unlimited, unlike {listed([names[a] for a in sorted(chosen)])}",
            "resources",
        )
    if question.demand_mw[1] <= 0:
        refuse(f"area {quoted(settings.area or '')} has no load", "area")
    days = float(problem.periods.year_probability @ (np.diff(problem.periods.load.day, prepend=-1) != 0))
    hours = problem.periods.hours
    whole = {"lolp": 1.0, "neue": 1e6, "lolh": hours, "lole": max(days, hours / 24)}.get(settings.metric, np.inf)
    if settings.target and settings.target >= whole:
        refuse(f"any load meets this target, since losing all of it gives only {whole:g}", "target")
    if faults:
        raise InputError(faults)
    return question
