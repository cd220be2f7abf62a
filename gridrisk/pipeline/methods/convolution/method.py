"""The convolution method as the driver sees it: blocks of periods, and the searches that a study asks for."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from gridrisk.pipeline.arrays import Floats
from gridrisk.pipeline.methods.area_supply import firm_output_mw
from gridrisk.pipeline.methods.base import Findings, Method, Progress, Round
from gridrisk.pipeline.methods.indices import demand_by, period_table, risk_progress
from gridrisk.pipeline.problem import Problem
from . import benefit, tables
from .blocks import BoundedSums, blocks_of, bounded_risk, check_work
from .layout import islands_of
from .supply import SupplyCache
from .tables import OutageTable, estimate


@dataclass(frozen=True)
class Block:
    variant: int  # 0 is the case as it stands, and each capacity in tie_mw follows
    periods: range


@dataclass(frozen=True)
class CarryingSearch:
    variant: int
    area: int | None  # None is the system


@dataclass(frozen=True)
class SaturationSearch:
    tie: int


WorkUnit = Block | CarryingSearch | SaturationSearch


@dataclass(frozen=True)
class BlockResult:
    sums: dict[str, BoundedSums]
    by_period: Floats  # LOLP and EDNS, each 3 × periods
    outage_tables: list[OutageTable]  # from the block that has the peak
    step_mw: float


@dataclass(frozen=True)
class ConvolutionState:
    done: int  # units
    sums: list[dict[str, BoundedSums]]  # by variant and scope
    by_period: list[Floats]  # by block, of the case as it stands
    outage_tables: list[OutageTable]
    step_mw: float  # the coarsest that anything was rounded to
    searches: list[Floats]  # the answers, in the order of their units


class Convolution(Method[ConvolutionState, WorkUnit, BlockResult | Floats]):
    models = frozenset({"dc-links"})  # its networks have no loops, so a link is like any other tie

    def __init__(self, problem: Problem) -> None:
        problem, supplies = _without_varying_repairs(problem), SupplyCache()
        super().__init__(problem)
        self._tie, self._target_lolp = benefit.swept_tie(problem), benefit.target_lolp(problem)
        variants = range(1 + len(problem.study.convolution.tie_mw))
        self._islands = [islands_of(self._variant(variant)) for variant in variants]
        self._units: list[WorkUnit] = []
        for variant, islands in enumerate(self._islands):
            check_work(self._variant(variant), islands, supplies)
            self._units += [Block(variant, block) for block in blocks_of(problem, islands)]
        self._carrying: list[CarryingSearch] = []
        if self._target_lolp is not None:
            loaded = np.flatnonzero(demand_by(problem, "area")[2] > 0).tolist()
            areas = [None, *loaded] if len(problem.case.areas) > 1 else [None]
            self._carrying = [CarryingSearch(variant, area) for variant in variants for area in areas]
        self._units += self._carrying
        if self._tie is not None:
            unlimited = benefit.with_tie(problem, self._tie, benefit.UNLIMITED_MW)
            check_work(unlimited, islands_of(unlimited), supplies)
            self._units.append(SaturationSearch(self._tie))

    def _variant(self, variant: int) -> Problem:
        if self._tie is None or variant == 0:
            return self.problem
        return benefit.with_tie(self.problem, self._tie, self.problem.study.convolution.tie_mw[variant - 1])

    def start(self) -> ConvolutionState:
        case = self.problem.case
        names = {"system": 1, "area": len(case.areas), "bus": len(case.buses.name)}
        sums = [{scope: BoundedSums.zeros(count) for scope, count in names.items()} for _ in self._islands]
        return ConvolutionState(0, sums, [], [], 0.0, [])

    def plan(self, state: ConvolutionState) -> Round[WorkUnit] | None:
        return Round("convolution", self._units[state.done :]) if state.done < len(self._units) else None

    def evaluate(self, unit: WorkUnit) -> BlockResult | Floats:
        if isinstance(unit, SaturationSearch):
            return np.array([benefit.saturation_mw(self.problem, unit.tie)])
        problem, islands = self._variant(unit.variant), self._islands[unit.variant]
        if isinstance(unit, CarryingSearch):
            assert self._target_lolp is not None
            return benefit.carried_peak_mw(problem, unit.area, self._target_lolp)
        supplies, peak = SupplyCache(), int(problem.periods.system_demand_mw.argmax())
        risk = bounded_risk(problem, islands, unit.periods, supplies)
        outage_tables: list[OutageTable] = []
        if unit.variant == 0 and peak in unit.periods:
            for island in islands:
                built = supplies.of(problem, island, problem.periods.calendar.epoch[peak]).nodes
                for node, table in zip(island.nodes, built, strict=True):
                    (firm_mw,) = firm_output_mw(problem, node.generators, np.array([peak]))
                    outage_tables.append(OutageTable.of(node, table.raised(firm_mw)))
        return BlockResult(risk.sums, np.stack([risk.lolp, risk.edns_mw]), outage_tables, supplies.step_mw)

    def merge(self, state: ConvolutionState, unit: WorkUnit, partial: BlockResult | Floats) -> ConvolutionState:
        if not isinstance(partial, BlockResult):
            return replace(state, done=state.done + 1, searches=[*state.searches, partial])
        assert isinstance(unit, Block)
        sums = list(state.sums)
        sums[unit.variant] = {scope: old.plus(partial.sums[scope]) for scope, old in sums[unit.variant].items()}
        by_period = state.by_period if unit.variant else [*state.by_period, partial.by_period]
        outage_tables, step_mw = state.outage_tables + partial.outage_tables, max(state.step_mw, partial.step_mw)
        return ConvolutionState(state.done + 1, sums, by_period, outage_tables, step_mw, state.searches)

    def progress(self, state: ConvolutionState) -> Progress:
        # A sum over some of the periods is no estimate of the whole.
        covered = sum(block.shape[-1] for block in state.by_period) == len(self.problem.periods.load.label)
        edns = estimate(state.sums[0]["system"].edns_mw)[0] if covered else None
        return risk_progress(self.problem, state.done / len(self._units), _levels(state), edns)

    def report(self, state: ConvolutionState) -> Findings:
        problem, tie_mw = self.problem, self.problem.study.convolution.tie_mw
        figures = [tables.figures(problem, sums) for sums in state.sums]
        lolp, edns = map(estimate, np.concatenate(state.by_period, axis=-1))
        found: dict[str, pa.Table] = {
            "periods": period_table(problem, lolp, edns),
            "capacity_outages": tables.capacity_outages(state.outage_tables),
        }
        details: dict[str, str | float | int | bool] = {"covers": self._covers()}
        if state.step_mw:
            details["step_mw"] = state.step_mw
        if self._tie is not None:
            name, saturation_mw = problem.case.branches.name[self._tie], float(state.searches[-1][0])
            found["interconnection"] = tables.interconnection(name, tie_mw, figures[1:])
            figures[0].append(tables.saturation(name, saturation_mw))
        if self._carrying:
            asked = [((None, *tie_mw)[unit.variant], unit.area) for unit in self._carrying]
            carried_mw = np.array(state.searches[: len(asked)]).T
            found["carrying_capability"] = tables.carrying_capability(problem, asked, carried_mw)
            figures[0] += tables.carried_figures(problem, asked, carried_mw)
        counts = {"states": _levels(state), "periods": len(problem.periods.load.label)}
        return Findings(figures[0], found, True, counts, details, self._warnings(state))

    def _covers(self) -> str:
        if any(len(link.branches) for island in self._islands[0] for link in island.links):
            return "generation and ties"
        return "generation only" if len(self._islands[0]) == 1 else "generation only, each island on its own"

    def _warnings(self, state: ConvolutionState) -> list[str]:
        warnings = []
        if state.step_mw > (self.problem.study.convolution.step_mw or 0.0):
            warnings.append(
                f"An exact capacity table would take too long, so units were rounded to {state.step_mw:g} MW. "
                "The bounds hold for the capacities as given."
            )
        if any(len(island.nodes) > 2 for island in self._islands[0]) and not state.step_mw:
            sums = state.sums[0]
            gap_mw = np.nanmax([np.ptp(sums[scope].edns_mw, axis=0).max() for scope in ("area", "bus")])
            if gap_mw > 1e-3 * sums["system"].edns_mw[0, 0]:
                warnings.append(
                    "The system's shortfall is exact, but its split between areas or buses is known only within the "
                    'bounds given. Raise convolution.effort to narrow them, or set method = "decomposition".'
                )
        least, most = state.sums[0]["system"].lolf[1:, 0]
        if most > 1.05 * least and not self.problem.periods.daily_peaks:
            warnings.append(
                f"The number of events is known only to lie between {least:.3g} and {most:.3g}; lolf is the middle. "
                'Set method = "sequential" to count them.'
            )
        return warnings


def _without_varying_repairs(problem: Problem) -> Problem:
    """Blank the repair times of components with outage rates by period, for which they do not give a frequency."""
    case = problem.case
    if case.varying_outages is None:
        return problem
    varies = np.isin(np.arange(len(case.states.mttr_h)), case.varying_outages.asset)
    mttr_h = np.where(varies, np.nan, case.states.mttr_h)
    return replace(problem, case=replace(case, states=replace(case.states, mttr_h=mttr_h)))


def _levels(state: ConvolutionState) -> int:
    return sum(len(table.capacity_mw) for table in state.outage_tables)
