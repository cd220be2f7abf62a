"""The tables of a ranking."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from gridrisk.pipeline.arrays import Bools, Floats
from gridrisk.pipeline.case.model import Case
from gridrisk.pipeline.case.reinforcements import kind_of
from gridrisk.pipeline.methods.indices import nullable
from gridrisk.pipeline.statistics.estimates import Estimate
from .plans import Plan


@dataclass(frozen=True)
class PlanBenefits:
    """By plan: the risk with it, and the fall in risk."""

    metric: str
    unit: str
    after: Estimate
    benefit: Estimate
    more: dict[str, np.ndarray]


def non_dominated(cost: Floats, benefit: Floats) -> Bools:
    """The plans that no other beats on both counts. Building nothing is among the others."""
    other_cost, other_benefit = np.r_[cost, 0.0][:, None], np.r_[benefit, 0.0][:, None]
    gain = np.where(np.isclose(other_benefit, benefit, rtol=1e-9, atol=0), 0.0, other_benefit - benefit)
    return np.asarray(~((other_cost <= cost) & (gain >= 0) & ((other_cost < cost) | (gain > 0))).any(axis=0))


def plan_table(case: Case, plans: list[Plan], benefits: PlanBenefits) -> pa.Table:
    cost, benefit = np.array([plan.cost for plan in plans], float), benefits.benefit
    per_cost = np.divide(1, cost, out=np.full(len(cost), np.nan), where=cost > 0)
    kinds = [[kind_of(case, name, part) for name, part in plan.parts.items()] for plan in plans]
    figures = {
        "after": benefits.after.value,
        "after_std_error": benefits.after.std_error,
        "benefit": benefit.value,
        "benefit_std_error": benefit.std_error,
        "benefit_events": benefit.events,
        "benefit_per_cost": benefit.value * per_cost,
        "benefit_per_cost_std_error": benefit.std_error * per_cost,
    }
    columns = {
        "plan": pa.array([plan.name for plan in plans], pa.string()),
        "kind": pa.array([some[0] if len(some) == 1 else "combined" for some in kinds], pa.string()),
        "mw": pa.array([plan.mw for plan in plans], pa.float64()),
        "cost": nullable(cost),
        "metric": pa.array([benefits.metric] * len(plans), pa.string()),
        "unit": pa.array([benefits.unit] * len(plans), pa.string()),
        **{name: nullable(column) for name, column in figures.items()},
        "non_dominated": pa.array(non_dominated(cost, benefit.value), mask=np.isnan(cost)),
        **{name: nullable(column) for name, column in benefits.more.items()},
    }
    best_first = pa.table(columns).take(np.argsort(-benefit.value, kind="stable"))
    return best_first.add_column(0, "rank", pa.array(np.arange(1, len(plans) + 1)))


def part_table(plans: list[Plan]) -> pa.Table:
    rows = [{"plan": plan.name, "name": name, "mw": part.mw} for plan in plans for name, part in plan.parts.items()]
    return pa.Table.from_pylist(rows, pa.schema({"plan": pa.string(), "name": pa.string(), "mw": pa.float64()}))
