"""Sets up the compiled windows for a problem, and turns what they lose into rows of figures."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridrisk.pipeline.arrays import Floats, Ints, Records, owners, starts
from gridrisk.pipeline.case.model import LOSS_MW
from gridrisk.pipeline.case.timeline import BLOCK_STEPS, timeline_of
from gridrisk.pipeline.errors import RunError
from gridrisk.pipeline.jit import entry_point
from gridrisk.pipeline.methods.monte_carlo.sampler import Sampler
from gridrisk.pipeline.networks.compiled import CompiledNetwork
from gridrisk.pipeline.operation.advance import SITE
from gridrisk.pipeline.operation.stores import StoreFleet, build_fleet
from gridrisk.pipeline.operation.system import build_system
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.sampling.histories import OUTAGE, build_causes, rates_of
from gridrisk.pipeline.sampling.pasts import ANCHOR, HELD, Anchors, draw_ages
from gridrisk.pipeline.sampling.states import States, grid_size, work_of
from gridrisk.pipeline.statistics.state_accumulator import StateAccumulator
from gridrisk.pipeline.statistics.state_sums import FIRST_BUS, SYSTEM, SYSTEM_COST
from . import window
from .window import CURSOR, LOSS, SEEN, WINDOW, WindowModel, WindowScratch, simulate_windows


class FrequencySections(NamedTuple):
    """The columns that follow the accumulator's vector. Each is by scope, and for one hour of the study."""

    lolf: slice
    lole: slice


def frequency_sections(accumulator: StateAccumulator) -> FrequencySections:
    first, scopes = accumulator.size, accumulator.scopes
    return FrequencySections(slice(first, first + scopes), slice(first + scopes, first + 2 * scopes))


@dataclass(frozen=True)
class Simulated:
    """Some windows' results."""

    figures: sparse.csr_array  # windows × columns, each as if its step stood for the whole study
    window: Records
    work: Floats  # in buses and branches evaluated


class WindowSimulator:
    """Holds the state that is being simulated, so each thread needs its own."""

    def __init__(self, problem: Problem, sampler: Sampler) -> None:
        self._problem, self._sampler, case = problem, sampler, problem.case
        self.timeline = timeline = timeline_of(problem.periods)
        self.sections = frequency_sections(sampler.accumulator)
        opens_day = np.diff(timeline.day, prepend=-1) != 0
        opens_day[timeline.year_start[:-1]] = True
        self.day_start: Ints = np.maximum.accumulate(np.arange(len(timeline)) * opens_day)
        """By step: the first of its day."""
        self.has_stores = case.stores is not None
        self.defers = bool(case.stores and case.stores.demand_response.any())

        system = build_system(problem, timeline)
        fleet = build_fleet(case.stores, len(case.component_names), system.bus["pool"], timeline)
        forward, backward = build_causes(problem, timeline), build_causes(problem, timeline, backward=True)
        self._network = CompiledNetwork(problem, fleet.store["bus"].astype(np.int64))
        tables = sampler.accumulator.place, timeline.start_h, _fastest_fill_mw(fleet)
        self._model = WindowModel(system, fleet, forward, backward, self._network.call, *tables)
        self._scratch = WindowScratch(
            np.zeros(1, CURSOR),
            np.zeros(1024, OUTAGE),
            np.zeros(1024, LOSS),
            np.zeros(sampler.accumulator.scopes, SEEN),
            np.zeros(len(forward.cause) * BLOCK_STEPS, np.int64),
            np.zeros(len(system.asset), np.int64),
            np.zeros(len(system.bus), SITE),
            np.zeros(system.pools),
        )
        rates, component = rates_of(problem), sampler.stand_ins.component
        self._cause = np.full(len(component), -1)  # by component of the sampler's problem
        self._cause[component[np.r_[rates.own, len(case.asset_names) + rates.modes]]] = np.arange(len(rates.name))
        self._period_start = starts(np.bincount(timeline.period))

    def reset(self) -> None:
        """Forget earlier work. A run that failed has stopped in the middle of a step."""
        self._network.reset()
        self._model.system.asset["fraction"] = self._model.system.asset["top"]

    @property
    def tiers(self) -> dict[str, int]:
        return self._network.tiers

    def anchors(self, rng: np.random.Generator, states: States) -> Anchors:
        """Place each state in one of the steps of its period, and give it the key of its history."""
        levels, table = self._sampler.accumulator.network.levels, self._sampler.problem.case.states
        anchor, period = np.zeros(len(states), ANCHOR), levels.period[states.run]
        anchor["step"] = rng.integers(self._period_start[period], self._period_start[period + 1])
        year = np.searchsorted(self.timeline.year_start, anchor["step"], "right") - 1
        anchor["first"], anchor["last"] = self.timeline.year_start[year], self.timeline.year_start[year + 1]
        anchor["load_factor"], anchor["key"] = levels.factor[states.run], rng.integers(2**63, size=len(states))
        anchor["first_held"], anchor["last_held"], anchor["weight"] = states.start[:-1], states.start[1:], 1.0
        held, cause = np.zeros(len(states.outage), HELD), self._cause[table.component[states.outage]]
        order = np.lexsort((cause, owners(states.start)))
        held["cause"], held["fraction"] = cause[order], table.fraction[states.outage[order]]
        return Anchors(anchor, held)

    def draw_ages(self, anchors: Anchors, rows: Ints, tilted_part: Floats) -> None:
        draw_ages(self._model.backward, len(self.timeline), anchors, rows, tilted_part)

    def run(self, anchors: Anchors, level: Ints, rows: Ints, start: Ints, *, empty: bool = False) -> Simulated:
        """Simulate those anchors from the steps `start`. `level` is by anchor. Raises RunError at an unsolved state."""
        windows, solved = np.zeros(len(rows), WINDOW), work_of(self.tiers)
        windows["row"], windows["start"], windows["empty"] = rows, start, empty
        self._scratch.cursor[0] = 0
        kernel = entry_point(simulate_windows, (self._model, self._scratch, anchors, windows))
        while (status := kernel(self._model, self._scratch, anchors, windows)) != window.DONE:
            if status == window.FAILED:
                raise self._unsolved()
            full = "outage" if status == window.NO_ROOM_FOR_OUTAGES else "loss"
            self._scratch = self._scratch._replace(**{full: np.tile(getattr(self._scratch, full), 2)})
        loss = self._scratch.loss[: self._scratch.cursor[0]["losses"]]
        steps, causes = windows["steps"], len(self._model.forward.cause)
        solving = (work_of(self.tiers) - solved) * grid_size(self._problem.case) / max(steps.sum(), 1)
        work = 100 + causes + steps * (solving + 4 + 6 * len(self._model.fleet.store) + causes / 16)
        return Simulated(self._figures(loss, anchors.anchor["step"][rows], level[rows]), windows, work)

    def guess(self, anchors: Anchors, level: Ints, shed_mw: sparse.csr_array) -> tuple[sparse.csr_array, Floats]:
        """The shortfall with the stores idle, where no bus loses only part of its load, as when buses are cut off.

        `shed_mw` is anchors × buses. Each loss counts as a new event and a new day. Also gives, by anchor, the MW of
        those buses that have a store.
        """
        accumulator, load, stores = self._sampler.accumulator, self._problem.periods.load, self._problem.case.stores
        row, bus, levels, place = owners(shed_mw.indptr), shed_mw.indices, accumulator.network.levels, accumulator.place
        load_mw = load.share[bus] * load.series_mw[levels.period[level[row]], load.column[bus]]
        is_partial = shed_mw.data < (1 - 1e-6) * load_mw * levels.factor[level[row]]
        is_lost = (np.bincount(row, is_partial, len(level)) == 0)[row] & (not self.defers)
        row, bus, mw = (x[is_lost] if stores else x for x in (row, bus, shed_mw.data))
        cost = mw * place["voll"][bus]
        scopes = 0 * bus + SYSTEM, FIRST_BUS + bus, place["area"][bus], 0 * bus + SYSTEM_COST, place["area_cost"][bus]
        entries = np.concatenate([mw, mw, mw, cost, cost]), (np.tile(row, len(scopes)), np.concatenate(scopes))
        by_scope = sparse.csr_array(entries, (len(level), accumulator.scopes)).tocoo()
        loss, step = np.zeros(by_scope.nnz, LOSS), anchors.anchor["step"]
        loss["window"], loss["scope"], loss["shed_mw"] = by_scope.row, by_scope.col, by_scope.data
        loss["step"] = step[by_scope.row]
        loss["is_new_event"] = loss["is_new_day"] = by_scope.data > LOSS_MW
        beside_store_mw = np.bincount(row, mw * np.isin(bus, stores.bus if stores else []), len(level))
        return self._figures(loss, step, level), beside_store_mw.astype(np.float64)

    def _figures(self, loss: Records, step: Ints, level: Ints) -> sparse.csr_array:
        """`step` and `level` are those of each window's anchor."""
        at, levels, timeline = self._sampler.accumulator.at, self._sampler.accumulator.network.levels, self.timeline
        row, scope = loss["window"], loss["scope"]
        per_h = 1 / timeline.duration_h[step[row]]
        part = timeline.duration_h[loss["step"]] * per_h
        edns, lolp = loss["shed_mw"] * part, (loss["shed_mw"] > LOSS_MW) * part
        # Levels go by period and then by step of load uncertainty, and that step holds all year.
        system = np.flatnonzero(scope == SYSTEM)
        own = levels.of_period[timeline.period[loss["step"][system]], level[row[system]] % levels.of_period.shape[1]]
        entries = (
            (row, at.edns.start + scope, edns),
            (row, at.lolp.start + scope, lolp),
            (row, self.sections.lolf.start + scope, loss["is_new_event"] * per_h),
            (row, self.sections.lole.start + scope, loss["is_new_day"] * per_h),
            (row[system], at.level_edns.start + own, edns[system] / levels.probability[own]),
            (row[system], at.level_lolp.start + own, lolp[system] / levels.probability[own]),
        )
        row, column, value = map(np.concatenate, zip(*entries, strict=True))
        kept = value != 0
        return sparse.csr_array((value[kept], (row[kept], column[kept])), (len(step), self.sections.lole.stop))

    def _unsolved(self) -> RunError:
        error, asset, names = self._network.failure(), self._model.system.asset, self._problem.case.asset_names
        out = ", ".join(names[a] for a in np.flatnonzero(asset["fraction"] < asset["top"]))
        period = self._problem.periods.load.label[self.timeline.period[self._scratch.cursor[0]["step"]]]
        return RunError(f"The state in period {period} with {out or 'nothing'} out {error}")


def _fastest_fill_mw(fleet: StoreFleet) -> Floats:
    limits = fleet.limits
    fill_mw = np.minimum(limits["fill_mw"], limits["inflow_mw"] + limits["charge_mw"]) * limits["charge_efficiency"]
    return np.maximum.reduceat(fill_mw, fleet.store["first"]) if len(fill_mw) else fill_mw
