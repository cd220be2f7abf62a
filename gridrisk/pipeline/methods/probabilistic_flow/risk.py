"""Loss of load from a shortage of generation, with what the lines add to it (Preston et al., steps 2 and 19)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gridrisk.pipeline.arrays import Floats
from gridrisk.pipeline.methods.capacity_table import CapacityTable, capacity_table, rounding_step_mw
from gridrisk.pipeline.study.methods import ProbabilisticFlowSettings
from .islands import Island
from .loads import IslandLoad, LoadPoints
from .quadratic import QuadraticTail
from .unloading import Constraint, remaining_parts


@dataclass(frozen=True)
class QuadraticSupply:
    """The paper's generation distribution, read like a CapacityTable."""

    top_mw: float
    outage: QuadraticTail

    def loss_probability(self, load_mw: Floats) -> Floats:
        return self.outage.probability(self.top_mw - load_mw)

    def shortfall_mw(self, load_mw: Floats) -> Floats:
        return self.outage.excess_mw(self.top_mw - load_mw)


Generation = CapacityTable | QuadraticSupply


def rounding_mw(island: Island, settings: ProbabilisticFlowSettings) -> float | None:
    """What capacities are rounded to for the capacity table, if an exact one is too large."""
    return rounding_step_mw(island.fleet) if settings.convolution == "auto" and island.outages.mw.any() else None


def supply_of(island: Island, settings: ProbabilisticFlowSettings) -> Generation:
    """The distribution of an island's available generation."""
    if not island.outages.mw.any():
        return CapacityTable(np.array([island.capacity_mw.sum()]), np.ones(1))
    if settings.convolution == "auto":
        step_mw = rounding_mw(island, settings)
        return capacity_table(island.fleet if step_mw is None else island.fleet.rounded(step_mw))
    reach_mw = island.outages.reach_mw(settings.least_probability**2)
    return QuadraticSupply(island.capacity_mw.sum(), QuadraticTail.of(island.outages, 0, reach_mw, settings.grid_steps))


@dataclass(frozen=True)
class PointRisk:
    """LOLP and EDNS, as load points × (the system, then the areas)."""

    lolp: Floats
    edns: Floats

    @classmethod
    def of_shortage(cls, supply: Generation, load: IslandLoad) -> Self:
        """The risk from a shortage of generation, which areas share in proportion to load."""
        part = np.column_stack([load.area_part.sum(axis=1), load.area_part])
        lolp, edns = supply.loss_probability(load.level_mw), supply.shortfall_mw(load.level_mw)
        return cls(lolp[:, None] * (part > 0), edns[:, None] * part)

    @classmethod
    def of_blackout(cls, load: IslandLoad) -> Self:
        demand_mw = load.demand_mw[:, None] * np.column_stack([load.area_part.sum(axis=1), load.area_part])
        return cls((demand_mw > 0).astype(np.float64), demand_mw)

    def with_island(self, other: Self) -> Self:
        """This risk combined with another island's. They have different generators, so they are independent."""
        return type(self)(self.lolp + other.lolp * (1 - self.lolp), self.edns + other.edns)


def island_risk(
    island: Island, supply: Generation, load: IslandLoad, shortage: PointRisk, constraints: list[Constraint]
) -> tuple[PointRisk, Floats]:
    """The island's risk, and each constraint's share of its EDNS at each knot."""
    if not constraints:
        return shortage, np.zeros((0, len(load.knot_mw)))
    part = remaining_parts(constraints)[:, :, None]
    edns = part * np.array([line.shedding.edns for line in constraints])
    # However many lines ask for it, an area cannot shed more load than it has left.
    area_share = np.bincount(island.case.buses.area[island.buses], island.load_share, edns.shape[2])
    served_mw = np.outer(load.knot_mw - supply.shortfall_mw(load.knot_level_mw), area_share).clip(min=0)
    asked_mw = edns.sum(axis=0)
    edns *= np.divide(served_mw, asked_mw, out=np.ones_like(asked_mw), where=asked_mw > served_mw)
    # Given enough generation, branches are taken to shed independently. The two directions of one cannot both do so.
    enough = (1 - supply.loss_probability(load.knot_level_mw)).clip(min=1e-12)[:, None]
    branch = np.unique([line.branch for line in constraints], return_inverse=True)[1]
    by_branch = np.zeros((branch.max() + 1, *constraints[0].shedding.lolp.shape))
    np.add.at(by_branch, branch, part * np.array([line.shedding.lolp for line in constraints]))
    chance = np.zeros_like(by_branch[0])
    for branch_chance in (by_branch / enough).clip(max=1.0):
        chance += branch_chance * (1 - chance)
    area_edns = load.from_knots @ edns.sum(axis=0)
    risk = PointRisk(
        shortage.lolp + (load.from_knots @ chance) * (1 - shortage.lolp),
        shortage.edns + np.column_stack([area_edns.sum(axis=1), area_edns]),
    )
    return risk, edns.sum(axis=2)


@dataclass(frozen=True)
class Risk:
    """The system's risk by period; and `lolp` and `edns` as (the study, then each level) × (the system, then areas)."""

    period_lolp: Floats
    period_edns: Floats
    lolp: Floats
    edns: Floats

    @classmethod
    def of(cls, risk: PointRisk, points: LoadPoints) -> Self:
        by_period, summary = points.to_periods, points.to_summary
        return cls(by_period @ risk.lolp[:, 0], by_period @ risk.edns[:, 0], summary @ risk.lolp, summary @ risk.edns)
