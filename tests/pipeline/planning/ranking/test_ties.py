"""Curtailments of one cost that differ in MW: a limit with no price then changes the energy not served."""

import numpy as np
import pytest

from gridrisk.pipeline.case.model import Priorities
from tests.pipeline.planning.ranking.test_paired import CRUDE, assert_worth_is_the_finite_difference, plans_of
from tests.random_grids import random_case, random_fractions
from tests.support import figure, make_case, problem, solve


def ranked(case, name, **settings):
    """The fall in MW for one more MW, and in MW and in cost an hour for 20 more."""
    findings = solve(case, ranking={"candidates": {name: {"mw": 20}}}, stop={"samples": 10}, **CRUDE, **settings)
    worth, plan = figure(findings, "eens_per_mw", "generator" if name[0] == "G" else "branch", name), plans_of(findings)
    return np.array([float(worth), plan[name]["benefit"], plan[name]["interruption_cost_saved"]]) / 8760


def triangle(unit_mw, l0_mw, l1_mw, **more):
    """With s1 and s2 MW served at buses 1 and 2, L0 carries (2 s1 + s2) / 3, and they are worth 1000 (2 s1 + s2)."""
    lines = [(0, 1, 0.1, l0_mw, 0), (0, 2, 0.1, l1_mw, 0), (1, 2, 0.1, 500, 0)]
    return make_case([0, 90, 90], [(0, unit_mw, 0)], lines, voll=[1000, 2000, 1000], **more)


def test_a_unit_with_no_price_can_save_energy():
    # The evenest split that L0 allows serves (54, 72), but the unit can serve only (60, 60).
    assert ranked(triangle(120, 60, 500), "G0") == pytest.approx([1, 6, 0], abs=1e-4)


def test_a_tie_with_room_to_spare_can_move_priority_help():
    # Bus 2 is helped first, up to L1's rating: (40, 70) are served, and then (30, 90). L1 carries only 60 of its 70.
    offers = Priorities(np.array([0, 0]), np.array([2, 1]), np.array([0, 1]))
    case = triangle(500, 50, 70, area=[0, 1, 2], priorities=offers)
    assert ranked(case, "L1", sharing="local-first") == pytest.approx([0.5, 10, 0], abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("sharing", ["share", "local-first"])
def test_worth_in_grids_that_are_full_of_ties(sharing):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        case = random_case(rng)
        case.branches.reactance_pu[:], case.buses.voll[:] = 0.1, rng.choice([1000, 2000, 3000], len(case.buses.name))
        posed = problem(case, sharing=sharing, load={"scale": 1.5})
        assert_worth_is_the_finite_difference(posed, random_fractions(rng, case, 12))
