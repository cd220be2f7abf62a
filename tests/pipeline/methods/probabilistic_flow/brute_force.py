"""Plain twins of the method: every state in turn, with dense algebra or a cold LP."""

from dataclasses import replace
from itertools import product

import numpy as np

from gridrisk.pipeline.arrays import starts
from gridrisk.pipeline.methods.probabilistic_flow.shifts import Shifts
from tests.cold_lp import ColdLP
from tests.support import problem, solve


def run(case, settings=None, **study):
    return solve(case, method="probabilistic-flow", probabilistic_flow=settings or {}, **study)


def warns(findings, words):
    return any(words in warning for warning in findings.warnings)


def shifts_of(units):
    """From a list of (MW, probability) for each unit."""
    mw, probability = np.array([state for unit in units for state in unit], float).T
    return Shifts(starts([len(unit) for unit in units]), mw.copy(), probability.copy())


def every_sum(shifts):
    mw, probability = np.zeros(1), np.ones(1)
    for first, end in zip(shifts.start[:-1], shifts.start[1:], strict=True):
        mw = np.add.outer(mw, shifts.mw[first:end]).ravel()
        probability = np.outer(probability, shifts.probability[first:end]).ravel()
    return mw, probability


def every_state(case, branch_depth=0):
    """The probability and the fractions by component. Deeper branch outages count as none."""
    states, generators = case.states, len(case.generators.name)
    choices = [range(first, end) for first, end in zip(states.start[:-1], states.start[1:], strict=True)]
    top = states.start[generators:-1]
    branch_states = {tuple(top): 1.0}
    for chosen in product(*choices[generators:]) if branch_depth else ():
        if 0 < (chosen != top).sum() <= branch_depth:
            branch_states[chosen] = states.probability[list(chosen)].prod()
            branch_states[tuple(top)] -= branch_states[chosen]
    for chosen in product(*choices[:generators]):
        for branches, probability in branch_states.items():
            yield probability * states.probability[list(chosen)].prod(), states.fraction[[*chosen, *branches]]


def scaled_flows(case, fraction):
    """The DC flows with each island's load scaled to its generation, and the ratings both ways."""
    lp, branches = ColdLP(problem(case), fraction, case.buses.load_mw), case.branches
    supply_mw, load_mw = (np.bincount(lp.island, mw)[lp.island] for mw in (lp.supply_mw, lp.load_mw))
    net_mw = np.where(load_mw > 0, lp.supply_mw - lp.load_mw * supply_mw / np.maximum(load_mw, 1e-300), 0)
    ends = np.eye(lp.n)[branches.from_bus] - np.eye(lp.n)[branches.to_bus]
    per_rad, shift = branches.mw_per_rad * (lp.high_mw + lp.back_mw > 0), np.radians(branches.shift_deg)
    angle = np.linalg.pinv(ends.T * per_rad @ ends, 1e-12) @ (net_mw + ends.T @ (per_rad * shift))
    return per_rad * (ends @ angle - shift), lp.high_mw, lp.back_mw


def least_shedding(case, branch_depth=0, scale=1.0):
    """LOLP and EDNS at the base load."""
    posed, lolp, edns = problem(case), 0.0, 0.0
    for probability, fraction in every_state(case, branch_depth):
        shed_mw = ColdLP(posed, fraction, case.buses.load_mw * scale).least(np.ones(len(case.buses.name)))
        lolp, edns = lolp + probability * (shed_mw > 1e-4), edns + probability * shed_mw
    return lolp, edns


def with_one_limit(case, branch, rating_mw):
    limits = np.where(np.arange(len(case.branches.name)) == branch, float(rating_mw), np.inf)
    return replace(case, branches=replace(case.branches, rating_mw=limits, reverse_rating_mw=limits))
