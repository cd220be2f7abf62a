"""Batches of outage states in terms of the case's capacity states, and how large a batch should be."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gridrisk.pipeline.arrays import Ints, gather, starts
from gridrisk.pipeline.case.model import Case
from gridrisk.pipeline.networks import Outages

# The cost of each tier in certificates, roughly. Plans use this and never a clock, so that runs repeat.
_TIER_COST = {"certificate": 1, "even_split": 8, "repair": 6, "small_lp": 12, "highs": 2000}
_BATCH_WORK = 2**22


@dataclass(frozen=True)
class States:
    """In state `i`, the capacity states `outage[start[i]:start[i + 1]]` hold, over the load levels of `run[i]`."""

    start: Ints
    outage: Ints
    run: Ints

    def __len__(self) -> int:
        return len(self.run)

    def __getitem__(self, rows: Ints) -> Self:
        start, entry = gather(self.start, rows)
        return type(self)(start, self.outage[entry], self.run[rows])

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        start = starts(np.concatenate([np.diff(part.start) for part in parts]))
        return cls(start, np.concatenate([part.outage for part in parts]), np.concatenate([part.run for part in parts]))

    def outages(self, case: Case) -> Outages:
        return Outages(self.start, case.states.component[self.outage], case.states.fraction[self.outage])


def grid_size(case: Case) -> int:
    """What one certificate costs, in units of a bus or a branch."""
    return 24 + len(case.buses.name) + len(case.branches.name) + len(case.generators.name) // 8


def batch_size(case: Case, cost: float = 1.0) -> int:
    """States to hold in memory at once, if each takes `cost` certificates."""
    return max(16, int(_BATCH_WORK / grid_size(case) / cost))


def work_of(tiers: dict[str, int]) -> int:
    return sum(_TIER_COST[tier] * count for tier, count in tiers.items())


def added(counts: dict[str, int], more: dict[str, int]) -> dict[str, int]:
    return {key: counts.get(key, 0) + more.get(key, 0) for key in counts | more}


def tier_counts(tiers: dict[str, int]) -> dict[str, int]:
    """The counts of solves for run.json."""
    return {"solves": sum(tiers.values())} | {f"settled_by_{tier}": tiers.get(tier, 0) for tier in _TIER_COST}
