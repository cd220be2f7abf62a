"""One vector that holds every figure of a composite study, and the way from it to indices and tables."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pyarrow as pa

from gridrisk.pipeline.arrays import Bools, Floats, Records, gather, owners, starts
from gridrisk.pipeline.methods.base import Figures
from gridrisk.pipeline.methods.composite.tally import (
    FIRST_BUS,
    LEVEL,
    PLACE,
    SCOPE,
    STATE,
    SUM,
    SYSTEM,
    SYSTEM_COST,
    RiskSums,
    SumScratch,
    tally,
)
from gridrisk.pipeline.methods.indices import component_figures, demand_by, period_table, risk_figures, shortfall_metric
from gridrisk.pipeline.networks import Network, Outages
from gridrisk.pipeline.networks.sweep import Knots
from gridrisk.pipeline.statistics.estimates import Estimate, Sampled


@dataclass(frozen=True)
class Sections:
    """Of the vector. Scopes run: system, system's cost, buses, areas, areas' costs. The system's EDNS is entry 0."""

    edns: slice  # by scope
    lolp: slice
    level_edns: slice  # the system's, given the load level
    level_lolp: slice
    while_out: slice  # by component: the system's EDNS in the states that have it out
    plain: slice  # the system's EDNS again, never with a control variate


class StateAccumulator:
    def __init__(self, network: Network) -> None:
        self.network, self.problem = network, network.problem
        case = self.problem.case
        ends = FIRST_BUS + starts(np.array([len(case.buses.name), len(case.areas), len(case.areas)]))
        self._buses, self._areas, self._area_costs = (slice(*pair) for pair in pairwise(ends))
        self.scopes = int(ends[-1])

    @cached_property
    def at(self) -> Sections:
        sizes = [self.scopes] * 2 + [len(self.network.levels)] * 2 + [len(self.problem.case.component_names), 1]
        return Sections(*(slice(*pair) for pair in pairwise(starts(np.array(sizes)).tolist())))

    @property
    def size(self) -> int:
        return self.at.plain.stop

    @cached_property
    def _tables(self) -> tuple[Records, Records]:
        buses, levels = self.problem.case.buses, self.network.levels
        place, level = np.zeros(len(buses.name), PLACE), np.zeros(len(levels), LEVEL)
        place["voll"] = buses.voll
        place["area"], place["area_cost"] = self._areas.start + buses.area, self._area_costs.start + buses.area
        level["probability"], level["demand_mw"], level["net_mw"] = levels.probability, levels.demand_mw, levels.net_mw
        return place, level

    def open(self, beta: Floats | None = None) -> Records:
        """Empty sums. `beta` is each scope's part of the generation-only EDNS, then of its LOLP."""
        sums = np.zeros(self.size, SUM)
        if beta is not None:
            sums["beta"][: len(beta)] = beta
        return sums

    def add(
        self, sums: Records, outages: Outages, knots: Knots, weight: Floats, capacity_mw: Floats | None = None
    ) -> Records:
        """Add the states that have knots, each at its weight. Gives each one's own figures."""
        at, shed = self.at, knots.shed_mw
        states = np.zeros(len(knots.state), STATE)
        states["weight"], states["capacity_mw"] = weight, np.inf if capacity_mw is None else capacity_mw
        parts = RiskSums(sums[at.edns], sums[at.lolp], sums[at.level_edns], sums[at.level_lolp])
        scratch = SumScratch(np.zeros(self.scopes, SCOPE), np.zeros(self.scopes, np.int64))
        rows = np.asarray(shed.indptr, np.int64), np.asarray(shed.indices, np.int64), shed.data
        tally(parts, scratch, *self._tables, states, (knots.start, knots.level), rows)
        edns, (start, entry) = weight * states["edns"], gather(outages.start, knots.state)
        for field, figure in (("total", edns), ("squares", edns**2), ("events", np.ones(len(edns)))):
            blame = np.bincount(outages.component[entry], figure[owners(start)], at.plain.start - at.while_out.start)
            sums[field][at.while_out.start :] += np.r_[blame, figure.sum()]
        return states

    @staticmethod
    def sampled(sums: Records, count: int) -> Sampled:
        """What the sums say, if they are over so many samples."""
        return Sampled.from_sums(count, sums["total"], sums["squares"], sums["events"])

    def _ceiling(self, peak: bool) -> Floats:
        """Each figure if all load were lost: at its mean, or at its highest."""
        problem, periods = self.problem, self.problem.periods
        voll, area, step = problem.case.buses.voll, problem.case.buses.area, periods.step_factor.max() if peak else 1.0
        system, buses, areas = (
            step * (highest if peak else mean)
            for _, mean, highest in (demand_by(problem, s) for s in ("system", "bus", "area"))
        )
        edns = np.r_[system, buses @ voll, buses, areas, np.bincount(area, buses * voll)]
        levels_mw = self.network.levels.demand_mw
        can_fail = problem.case.states.outage_probability > 0
        return np.r_[edns, edns > 0, levels_mw, levels_mw > 0, can_fail * system, system]

    @cached_property
    def peak_ceiling(self) -> Floats:
        return self._ceiling(peak=True)

    @cached_property
    def per_mw(self) -> Floats:
        """By scope: 1, or for a cost the mean VOLL of its load."""
        ceiling, per_mw = self.peak_ceiling, np.ones(self.scopes)
        per_mw[SYSTEM_COST] = ceiling[SYSTEM_COST] / ceiling[SYSTEM]
        per_mw[self._area_costs] = ceiling[self._area_costs] / ceiling[self._areas].clip(min=1e-300)
        return per_mw

    def by_place(self, of_buses: bool, of_areas: bool) -> Bools:
        """By scope; true of the system."""
        holds = np.ones(self.scopes, bool)
        holds[self._buses], holds[self._areas], holds[self._area_costs] = of_buses, of_areas, of_areas
        return holds

    def bounded(self, total: Floats, left_out: float) -> Estimate:
        """The sums over some states, when the others have probability `left_out`."""
        chance = np.full(self.size, left_out)
        chance[self.at.while_out] = self.problem.case.states.outage_probability.clip(max=left_out)
        return Estimate.of(total, 0.0, total, total + chance * self._ceiling(peak=False))

    def figures(self, estimate: Estimate) -> list[Figures]:
        problem, edns, lolp = self.problem, estimate[self.at.edns], estimate[self.at.lolp]
        bus_edns = edns[self._buses]
        return [
            *risk_figures(problem, "system", lolp[[SYSTEM]], edns[[SYSTEM]], edns[[SYSTEM_COST]]),
            *risk_figures(problem, "area", lolp[self._areas], edns[self._areas], edns[self._area_costs]),
            *risk_figures(problem, "bus", lolp[self._buses], bus_edns, bus_edns.scaled(problem.case.buses.voll)),
            *self.component_figures("while_out", estimate[self.at.while_out]),
        ]

    def component_figures(self, name: str, edns: Estimate) -> list[Figures]:
        """For the components that can fail: `eens_<name>`, or in a study of daily peaks `edns_<name>`."""
        case, (metric, unit, hours) = self.problem.case, shortfall_metric(self.problem)
        fails = np.flatnonzero(case.states.outage_probability > 0)
        return component_figures(case, fails, f"{metric}_{name}", unit, edns.scaled(hours))

    def periods(self, estimate: Estimate) -> pa.Table:
        """Errors add across the steps of load uncertainty, as one sweep may lie behind them all."""
        level, chance = self.network.levels.of_period, self.problem.periods.step_probability

        def by_period(section: slice) -> Estimate:
            steps = estimate[section][level]
            parts = (part @ chance for part in (steps.value, steps.std_error, steps.lower, steps.upper))
            return Estimate(*parts, steps.events.sum(axis=1))  # type: ignore[call-arg]

        return period_table(self.problem, by_period(self.at.level_lolp), by_period(self.at.level_edns))
