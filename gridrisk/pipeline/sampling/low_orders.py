"""The states up to given orders of outage, numbered so that any slice can be made on its own."""

from dataclasses import dataclass
from functools import cached_property
from math import comb

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints, gather, starts
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.sampling.states import States


@dataclass(frozen=True)
class _Choices:
    """The ways in which one kind of component can be out. A state takes at most one choice from each group."""

    start: Ints  # choice `i` is the capacity states `outage[start[i]:start[i + 1]]`
    outage: Ints
    odds: Floats  # against the group's top state
    ways: Floats  # [k, i]: the sets of choices from `i` on that have `k` components out

    @property
    def count(self) -> float:
        return float(self.ways[:, 0].sum())

    def pick(self, rank: Ints) -> Ints:
        """Ranks × orders: the choices that make up each, with -1 for none."""
        ways = self.ways.astype(np.int64)
        first = starts(ways[:, 0])
        left = np.searchsorted(first, rank, "right") - 1
        rank, picked = rank - first[left], np.full((len(rank), len(ways) - 1), -1)
        for order in range(len(ways) - 1, 0, -1):
            rows = np.flatnonzero(left == order)
            choice = np.searchsorted(-ways[order], -rank[rows]) - 1
            picked[rows, order - 1] = choice
            rank[rows] -= ways[order, choice + 1]
            left[rows] -= np.diff(self.start)[choice]
        return picked


def alike(problem: Problem) -> Ints:
    """By component, a group number. Two-state generators share one if nothing but their names tells them apart."""
    case, states = problem.case, problem.case.states
    number = np.arange(len(case.component_names))
    count = len(case.generators.name)
    plain = (np.diff(states.start)[:count] == 2) & ~np.isin(number[:count], problem.periods.calendar.component)
    top = states.start[:count][plain]
    traits = [case.generators.bus[plain], case.generators.capacity_mw[plain], states.probability[top + 1]]
    traits += [states.fraction[top], states.fraction[top + 1]]
    _, first, group = np.unique(np.column_stack(traits), axis=0, return_index=True, return_inverse=True)
    number[:count][plain] = np.flatnonzero(plain)[first][group]
    return number


class LowOrders:
    """Of identical generators, the first `k` being out stands for any `k` of them, and has that probability."""

    def __init__(self, problem: Problem, generators: int, branches: int) -> None:
        self._problem, self._states = problem, problem.case.states
        fails, count = np.flatnonzero(self._states.outage_probability > 0), len(problem.case.generators.name)
        self._kinds = (fails[fails < count], fails[fails >= count])
        self.orders = min(generators, len(self._kinds[0])), min(branches, len(self._kinds[1]))

    @cached_property
    def group(self) -> Ints:
        return alike(self._problem)

    @cached_property
    def _choices(self) -> list[_Choices]:
        return [self._choices_of(kind, most) for kind, most in zip(self._kinds, self.orders, strict=True)]

    def _choices_of(self, components: Ints, most: int) -> _Choices:
        start, probability = self._states.start.tolist(), self._states.probability.tolist()
        members: dict[int, list[int]] = {}
        for c in components.tolist() if most else ():
            members.setdefault(self.group[c], []).append(c)
        outages: list[list[int]] = []
        odds: list[float] = []
        after: list[int] = []
        for same in members.values():
            top = start[same[0]]
            for state in range(1, start[same[0] + 1] - top):
                for out in range(1, min(len(same), most) + 1):
                    outages.append([start[c] + state for c in same[:out]])
                    odds.append(comb(len(same), out) * (probability[top + state] / probability[top]) ** out)
            after += [len(odds)] * (len(odds) - len(after))
        size, following = np.array([len(x) for x in outages], np.int64), np.array(after, np.int64)
        ways = np.zeros((most + 1, len(odds) + 1))
        ways[0] = 1
        for order in range(1, most + 1):
            beginning = np.where(size <= order, ways[(order - size).clip(min=0), following], 0)
            ways[order, :-1] = np.cumsum(beginning[::-1])[::-1]
            if ways[order, 0] > 2.0**53:  # far more than can be run, and all that a caller needs to know
                break
        return _Choices(starts(size), np.array([s for x in outages for s in x], np.int64), np.array(odds), ways)

    @property
    def count(self) -> float:
        return self._choices[0].count * self._choices[1].count

    def states(self, first: int, stop: int, runs: int) -> tuple[States, Floats]:
        """A slice of all `count * runs` pairs of a state and a run, with each state's probability."""
        rank, run = np.divmod(np.arange(first, stop), runs)
        probability = np.full(len(rank), self._states.probability[self._states.start[:-1]].prod())
        row, outage = [], []
        for choices, part in zip(self._choices, np.divmod(rank, int(self._choices[1].count)), strict=True):
            picked = choices.pick(part)
            probability *= np.r_[choices.odds, 1.0][picked].prod(axis=1)
            start, entry = gather(choices.start, picked[picked >= 0])
            row.append(np.repeat(np.nonzero(picked >= 0)[0], np.diff(start)))
            outage.append(choices.outage[entry])
        rows = np.concatenate(row)
        start = starts(np.bincount(rows, minlength=len(rank)))
        return States(start, np.concatenate(outage)[np.argsort(rows, kind="stable")], run), probability

    def evened(self, by_component: Floats) -> Floats:
        """The figures with each group of identical generators given its mean, since only the first are taken out."""
        return np.bincount(self.group, by_component)[self.group] / np.bincount(self.group)[self.group]

    @cached_property
    def left_out(self) -> float:
        """The probability of all other states, summed directly so that a tiny one keeps its digits."""
        beyond = []
        for components, most in zip(self._kinds, self.orders, strict=True):
            by_order = np.eye(1, most + 2)[0]
            for q in self._states.outage_probability[components]:
                moving = by_order[:-1] * q
                by_order[:-1] -= moving
                by_order[1:] += moving
            beyond.append(float(by_order[-1]))
        return beyond[0] + beyond[1] * (1 - beyond[0])
