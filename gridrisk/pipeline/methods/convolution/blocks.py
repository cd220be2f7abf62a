"""The risk in a block of consecutive periods, over all islands, epochs and forecast steps, with rounding bounds."""

from dataclasses import dataclass, fields

import numpy as np

from gridrisk.pipeline.arrays import Floats
from gridrisk.pipeline.errors import InputError
from gridrisk.pipeline.methods.area_supply import hardest_epoch, table_epochs
from gridrisk.pipeline.networks import network_model
from gridrisk.pipeline.problem import Problem
from .assistance import TooWide
from .layout import USE_DECOMPOSITION, RadialIsland, refusal
from .pair import pair_risk, pair_work
from .pool import pool_risk
from .radial import Radial, radial_risk
from .risk import (
    FAILURES_PER_H,
    LEAST_RISE,
    MOST_RISE,
    PROBABILITY,
    ForecastPeriods,
    IslandRisk,
    NodeLoads,
    WantedFigures,
    exact,
    union_of_losses,
)
from .supply import Supply, SupplyCache

# The most that a study may take: of the order of ten minutes on one core.
_MOST_PAIR_CELLS = 5e9
_MOST_RADIAL_WORK = 3e11
_MOST_TRIAL_WORK = 1e9


@dataclass(frozen=True)
class BoundedSums:
    """A scope's figures as 3 × names: value, lower and upper bound. Those of blocks add up; NaN is not known."""

    lolp: Floats
    edns_mw: Floats
    cost_per_h: Floats
    lolf: Floats

    @classmethod
    def zeros(cls, names: int) -> "BoundedSums":
        return cls(*np.zeros((4, 3, names)))

    @property
    def parts(self) -> list[Floats]:
        return [getattr(self, field.name) for field in fields(self)]

    def plus(self, other: "BoundedSums") -> "BoundedSums":
        return BoundedSums(*map(np.add, self.parts, other.parts))


@dataclass(frozen=True)
class BlockRisk:
    lolp: Floats  # 3 × periods, as in BoundedSums
    edns_mw: Floats
    sums: dict[str, BoundedSums]  # by scope


def blocks_of(problem: Problem, islands: tuple[RadialIsland, ...]) -> list[range]:
    """Split the periods into blocks of similar work, none of which needs many tables or much memory."""
    periods = problem.periods
    count, steps, epoch = len(periods.load.label), len(periods.step_factor), periods.calendar.epoch
    widths = len(problem.case.areas), periods.load.series_mw.shape[1], len(periods.calendar.component)
    rows = 2_000_000 // max(widths)
    size = max(min(rows, 1100 if any(island.links for island in islands) else 100_000) // steps, 1)
    new_epochs = np.sort(np.unique(epoch, return_index=True)[1])
    cuts = np.unique(np.r_[np.arange(0, count, size), new_epochs[:: max(16, len(new_epochs) // 32)], count]).tolist()
    return [range(*cuts[i : i + 2]) for i in range(len(cuts) - 1)]


def block_risk(
    problem: Problem,
    islands: tuple[RadialIsland, ...],
    block: range,
    supplies: SupplyCache,
    wanted: WantedFigures = "all",
) -> BlockRisk:
    """The risk in one block, with the tables from `supplies`. Only the figures in `wanted` are valid."""
    periods, case = problem.periods, problem.case
    # The period before the block is there only for the rise in load from it.
    period = np.arange(max(block.start - 1, 0), block.stop)
    inside, epoch, steps = period >= block.start, table_epochs(problem, period), len(periods.step_factor)
    weight = np.outer(periods.step_probability, periods.weight[period] * inside)
    system, area, bus = (BoundedSums.zeros(count) for count in (1, len(case.areas), len(case.buses.name)))
    if any(len(node.buses) > 1 for island in islands if island.links for node in island.nodes):
        bus.lolp[:] = np.nan
    bus.lolf[:] = np.nan
    shed_mw = np.zeros(weight.shape)
    losses: dict[int, Floats] = {}  # by area, and -1 for the system
    alike = [np.flatnonzero(epoch == one) for one in np.flatnonzero(np.bincount(epoch))]
    # Frequencies are taken only from the tables that give the values.
    events = wanted == "all" and supplies.way == "nearest" and not periods.daily_peaks
    for island in islands:
        own: dict[int, Floats] = {}
        # An island that lies within one area adds its own loss to that area's.
        whole = wanted == "area" and np.ptp(case.buses.area[[node.buses[0] for node in island.nodes]]) == 0
        for at in alike:
            rows = ForecastPeriods(problem, period[at], weight[:, at].ravel(), "system" if whole else wanted)
            risk = _island_risk(island, supplies.of(problem, island, epoch[at[0]]), rows)
            shed_mw[:, at] += risk.shed_mw.reshape(steps, -1)
            system.cost_per_h[:] += risk.cost_per_h
            for sums, shed in (area, risk.areas), (bus, risk.buses):
                sums.edns_mw[:, shed.index] += shed.edns_mw
                sums.cost_per_h[:, shed.index] += shed.cost_per_h
            bus.lolp[:, risk.buses.index] += risk.bus_lolp
            for key, loss in _losses(risk, steps).items():
                if len(at) == len(period):
                    own[key] = loss
                else:
                    own.setdefault(key, np.zeros((4, *weight.shape)))[:, :, at] = loss
        if events and not np.isnan(own[-1][FAILURES_PER_H]).any():
            for change in np.flatnonzero(np.diff(epoch)).tolist():
                both = slice(change, change + 2)
                rows = ForecastPeriods(problem, period[both], np.zeros(2 * steps), "events")
                worst = _island_risk(island, supplies.of(problem, island, *epoch[both]), rows)
                for key, loss in _losses(worst, steps).items():
                    _bound_rise(own[key][:, :, both], loss)
        for key, loss in own.items():
            losses[key] = union_of_losses(losses[key], loss) if key in losses else loss
    # A weather year does not follow the one before it.
    rise_weight = np.where(np.isin(period, periods.years.start), 0.0, periods.year_probability[period])[1:]
    for key, loss in losses.items():
        sums = system if key < 0 else area
        sums.lolp[:, key] = np.vdot(weight, loss[PROBABILITY])
        least, most = periods.hours * np.vdot(weight, loss[FAILURES_PER_H]) + (
            loss[LEAST_RISE:, :, 1:] @ rise_weight @ periods.step_probability
        )
        sums.lolf[:, key] = (least + most) / 2, least, most
    system.edns_mw[:] = np.vdot(weight, shed_mw)
    by_period = (exact((periods.step_probability @ rows)[inside]) for rows in (losses[-1][PROBABILITY], shed_mw))
    return BlockRisk(next(by_period), next(by_period), {"system": system, "area": area, "bus": bus})


def _losses(risk: IslandRisk, steps: int) -> dict[int, Floats]:
    """An island's loss arrays, each 4 × steps × periods, keyed by area, and by -1 for the whole island."""
    losses = zip([-1, *risk.areas.index.tolist()], [risk.loss, *risk.area_loss], strict=True)
    return {key: loss.reshape(4, steps, -1) for key, loss in losses}


def _island_risk(island: RadialIsland, supply: Supply, rows: ForecastPeriods) -> IslandRisk:
    if len(island.nodes) <= 2:
        return (pair_risk if island.links else pool_risk)(island, supply, rows)
    try:
        return radial_risk(island, supply, rows)
    except TooWide:
        raise _too_much_work(rows.problem, island, supply) from None


def _bound_rise(loss: Floats, worst: Floats) -> None:
    """Set the bounds on the probability that a loss starts between two periods whose tables differ.

    `worst` is the loss in the same periods with each capacity at the lesser of its two. That event contains the true
    one, so its probability bounds that of a loss in either period. The bounds meet if all changes go one way.
    """
    old, new = loss[PROBABILITY].T
    least = (new - old).clip(min=0)
    most = np.minimum(worst[PROBABILITY, :, 0] + worst[MOST_RISE, :, 1] - old, np.minimum(new, 1 - old))
    loss[LEAST_RISE:, :, 1] = least, np.where(most > least + 1e-12 * (old + new), most, least)  # else rounding


def bounded_risk(problem: Problem, islands: tuple[RadialIsland, ...], block: range, supplies: SupplyCache) -> BlockRisk:
    """`block_risk` with bounds for the unrounded capacities, valid since no LOLP or shortfall grows with capacity."""
    found = block_risk(problem, islands, block, supplies)
    if not supplies.step_mw:
        return found
    best, worst = (block_risk(problem, islands, block, SupplyCache(way)) for way in ("up", "down"))

    def bounded(value: Floats, least: Floats, most: Floats) -> Floats:
        return np.stack([value[0].clip(least[1], most[2]), least[1], most[2]])

    sums = {
        scope: BoundedSums(*map(bounded, *(risk.sums[scope].parts for risk in (found, best, worst))))
        for scope in found.sums
    }
    for scope, scope_sums in sums.items():
        # A frequency can go either way with capacity, so rounding leaves it without bounds.
        scope_sums.lolf[0], scope_sums.lolf[1:] = found.sums[scope].lolf[0], np.nan
    lolp = bounded(found.lolp, best.lolp, worst.lolp)
    return BlockRisk(lolp, bounded(found.edns_mw, best.edns_mw, worst.edns_mw), sums)


def check_work(problem: Problem, islands: tuple[RadialIsland, ...], supplies: SupplyCache) -> None:
    """Refuse joined nodes that would take too long, judging by the largest tables and the highest demand."""
    periods, steps = problem.periods, len(problem.periods.step_factor)
    rows = len(periods.load.label) * steps
    for island in (island for island in islands if island.links):
        supply = supplies.of(problem, island, hardest_epoch(problem))
        if len(island.nodes) == 2:
            feasible = pair_work(supply) * rows <= _MOST_PAIR_CELLS
        else:
            hour = np.array([periods.system_demand_mw.argmax()])
            peak = NodeLoads.of(island, ForecastPeriods(problem, hour, np.ones(steps), "system"))
            loads = NodeLoads(peak.net_mw[:, [steps // 2]], peak.demand_mw[:, [steps // 2]], peak.voll)
            tree = Radial(supply, loads, island.local_first, _MOST_TRIAL_WORK)
            feasible = _trial_work(tree, rows) <= _MOST_RADIAL_WORK
        if not feasible:
            raise _too_much_work(problem, island, supply)


def _trial_work(tree: Radial, rows: int) -> float:
    try:
        tree.node_probability(tree.hub)
    except TooWide:
        return np.inf
    return tree.work_for(rows) * (len(tree.tables) + 5)


def _too_much_work(problem: Problem, island: RadialIsland, supply: Supply) -> InputError:
    levels = max(len(table.capacity_mw) for table in supply.tables)
    cause = f"joining {len(island.nodes)} capacity tables of up to {levels:,} levels would take too long"
    advice = [USE_DECOMPOSITION]
    if levels > 50:
        advice.insert(0, "set a coarser convolution.step_mw" if supply.nodes[0].step_mw else "set convolution.step_mw")
    if not network_model(problem).has_branches:
        advice.insert(0, 'set sharing = "share" for the same system indices')
    return refusal(f"{cause}; {', or '.join(advice)}")
