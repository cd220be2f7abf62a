"""The branch outages that are enumerated on top of the generators' states (Preston et al., section XI)."""

from collections.abc import Iterator
from itertools import combinations, product

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints
from gridrisk.pipeline.case.model import Case

OutageCase = tuple[int, ...]
"""Numbers of capacity states: one below the top for each branch that is out."""


class OutageCases:
    def __init__(self, case: Case, branches: Ints, depth: int) -> None:
        """Every way for one to `depth` of the branches to be out, fully or in part. The other branches do not fail."""
        self._case, self._first = case, len(case.generators.name)
        start, probability = case.states.start, case.states.probability
        components = self._first + branches if depth else branches[:0]
        self._choices = [range(start[c] + 1, start[c + 1]) for c in components if start[c + 1] - start[c] > 1]
        self._depth = min(depth, len(self._choices))
        self.intact_probability = float(probability[start[components]].prod())
        # The number of cases, and the probability, with each number of branches out. The last is for all beyond.
        counts, chance = [1] + [0] * self._depth, np.eye(1, self._depth + 2)[0]
        for states in self._choices:
            counts = [same + len(states) * fewer for same, fewer in zip(counts, [0, *counts], strict=False)]
            moves = chance[:-1] * probability[states].sum()
            chance += np.r_[0.0, moves] - np.r_[moves, 0.0]
        self.count: int = sum(counts[1:])
        self.probability_beyond = float(chance[-1])

    def __iter__(self) -> Iterator[OutageCase]:
        for order in range(1, self._depth + 1):
            for choices in combinations(self._choices, order):
                yield from product(*choices)

    def probability(self, outage: OutageCase) -> float:
        states, out = self._case.states, list(outage)
        odds = states.probability[out] / states.probability[states.start[states.component[out]]]
        return self.intact_probability * float(odds.prod())

    def rating_fraction(self, outage: OutageCase) -> Floats:
        """By branch; 0 is out of service."""
        states, out = self._case.states, list(outage)
        fraction = states.fraction[states.start[self._first : -1]]
        fraction[states.component[out] - self._first] = states.fraction[out]
        return fraction

    def name(self, outage: OutageCase) -> str:
        states, branch_names = self._case.states, self._case.branches.name
        return " + ".join(
            branch_names[states.component[state] - self._first]
            + (f" at {states.fraction[state]:.0%}" if states.fraction[state] else "")
            for state in outage
        )
