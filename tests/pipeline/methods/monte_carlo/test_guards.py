"""Weights are right only if the guards draw just as their densities say."""

from itertools import product

import numpy as np
from scipy import sparse, stats

from gridrisk.pipeline.arrays import owners
from gridrisk.pipeline.networks.sweep import Runs
from gridrisk.pipeline.sampling.guards import Guards
from tests.support import make_case, problem

RUNS = Runs(np.arange(3), np.array([0.9, 0.1]))


def guards_of(case, stressed):
    return Guards(problem(case), RUNS, stressed, case.generators.capacity_mw)


def test_each_guard_draws_at_its_density():
    units = [(0, 50, [(1, 0.98), (0.5, 0.015), (0, 0.005)]), (0, 30, 0), (1, 10, 0.2), (1, 70, 1e-4)]
    case = make_case([40, 60], units, [(0, 1, 0.1, 30, [(1, 0.999), (0.4, 0.0009), (0, 0.0001)])])
    states, guards, draws = case.states, guards_of(case, np.array([0.2, 0.8])), 20_000
    sizes = np.diff(states.start)
    cells = np.array(list(product(*map(range, sizes), range(2))))
    held, run = np.eye(len(states.probability))[states.start[:-1] + cells[:, :-1]].sum(axis=1), cells[:, -1]
    true = np.exp(held @ np.log(states.probability)) * RUNS.probability[run]
    held[:, states.start[:-1]] = 0
    chance = (true[:, None] * guards.density(sparse.csr_array(held), run)).T
    assert len(guards) > 10
    np.testing.assert_allclose(chance.sum(axis=1), 1)

    drawn = guards.draw(np.random.default_rng(0), np.full(len(guards), draws))
    depth, component = np.zeros((len(drawn), len(sizes)), int), states.component[drawn.outage]
    depth[owners(drawn.start), component] = drawn.outage - states.start[component]
    cell = np.ravel_multi_index((*depth.T, drawn.run), (*sizes, 2)).reshape(len(guards), draws)
    seen = np.array([np.bincount(row, minlength=len(cells)) for row in cell])
    law = stats.binom(draws, chance)
    assert np.minimum(law.cdf(seen), law.sf(seen - 1)).min() > 1e-4 / chance.size


def test_a_case_in_which_nothing_fails_has_no_guards():
    assert len(guards_of(make_case([40], [(0, 50, 0)]), RUNS.probability)) == 0


def test_no_guard_takes_out_dozens_of_ties():
    """Such states carry no risk, and in a large grid they are the slowest to solve."""
    case = make_case([40, 60], [(0, 70, 0.1), (1, 70, 0.1)], [(0, 1, 0.1, 5, 1e-3)] * 40)
    guards = guards_of(case, RUNS.probability)
    drawn = guards.draw(np.random.default_rng(0), np.full(len(guards), 100))
    assert np.diff(drawn.start).reshape(len(guards), -1).mean(axis=1).max() < 10
