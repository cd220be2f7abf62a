import itertools
import math

import numpy as np
import pytest
from scipy.stats import binom

from gridrisk.pipeline.methods.capacity_table import (
    TableTooLarge,
    affordable_step_mw,
    capacity_table,
    fleet_of,
    rounding_step_mw,
)
from tests.support import make_case


def fleet(units):
    return fleet_of(make_case([1], [(0, mw, outage) for mw, outage in units]))


def odd_fleet(count, decimals=2):
    rng = np.random.default_rng(count)
    return fleet([(mw, 0.05) for mw in rng.lognormal(4, 1, count).round(decimals)])


@pytest.mark.parametrize("decimals", [0, 2, 4, 12])
@pytest.mark.parametrize("seed", range(4))
def test_agrees_with_every_combination_of_states(seed, decimals):
    rng = np.random.default_rng(seed)
    outages = [0.1, 0, [(1, 0.8), (0.5, 0.15), (0, 0.05)], [(0.75, 0.6), (0.25, 0.4)], 0.02, 0.3, 0.07]
    units = fleet(zip(rng.uniform(1, 90, 7).round(decimals), outages, strict=True))
    states = np.array(list(itertools.product(*map(range, units.start[:-1], units.start[1:]))))
    capacity, probability = units.capacity_mw[states].sum(axis=1), units.probability[states].prod(axis=1)
    load = np.r_[-5, 0, rng.uniform(0, 400, 40), capacity[::9], capacity[::9] + 5e-5, capacity[::9] + 2e-4, 1e4]
    short = load[:, None] - capacity
    repair_mw = units.capacity_mw[units.start[:-1]] - units.capacity_mw[states]
    cures = (short[:, :, None] > 1e-4) & (short[:, :, None] - repair_mw <= 1e-4)

    table = capacity_table(units, frequency=True)

    assert table.loss_probability(load) == pytest.approx((short > 1e-4) @ probability, rel=1e-12, abs=0)
    assert table.shortfall_mw(load) == pytest.approx(short.clip(min=0) @ probability, abs=1e-7)
    assert table.cumulative_frequency_per_h[table.levels_short_of(load)] == pytest.approx(
        cures.sum(axis=2) @ probability / 50, rel=1e-10, abs=0
    )


def test_far_tail_of_a_large_fleet_keeps_its_digits():
    table = capacity_table(fleet([(10.01, 0.05)] * 3000))
    out = np.array([150, 200, 280, 320])
    expected = binom.sf(out, 3000, 0.05)
    assert expected[-1] < 1e-34
    assert table.loss_probability((3000 - out) * 10.01) == pytest.approx(expected, rel=1e-10, abs=0)
    assert len(table.capacity_mw) < 500


def test_a_large_odd_fleet_has_the_right_moments():
    units = odd_fleet(150)
    table, mw = capacity_table(units), units.capacity_mw[::2]
    mean = table.probability @ table.capacity_mw
    assert affordable_step_mw(units, np.inf, np.inf) == pytest.approx(0.01)
    assert rounding_step_mw(units, np.inf, np.inf) is None
    assert mean == pytest.approx(0.95 * mw.sum(), rel=1e-12)
    assert table.probability @ (table.capacity_mw - mean) ** 2 == pytest.approx(0.0475 * mw @ mw, rel=1e-10)


def test_one_odd_unit_does_not_need_a_fine_grid():
    table = capacity_table(fleet([(50, 0.1)] * 40 + [(math.pi, 0.5)]), most_work=1e6)
    assert len(table.capacity_mw) == 82
    assert table.loss_probability(2001) == pytest.approx(1 - 0.5 * 0.9**40)


def test_chosen_and_scaled_generators():
    case = make_case([1], [(0, 10, 0.1), (0, 20, 0.2), (0, 30, 0.3)])
    table = capacity_table(fleet_of(case, np.array([0, 2]), np.array([0, 1, 0.5])))
    assert table.capacity_mw.tolist() == [0, 15]
    assert table.probability == pytest.approx([0.3, 0.7])


def test_no_units_at_all():
    table = capacity_table(fleet([]), frequency=True)
    assert table.loss_probability([0, 5]).tolist() == [0, 1]
    assert table.shortfall_mw([0, 5]).tolist() == [0, 5]
    assert table.cumulative_frequency_per_h[table.levels_short_of([0, 5])].tolist() == [0, 0]


def test_rounding_keeps_each_state_in_place():
    units = fleet([(0.3, 0.1), (1.26, 0.1)])
    assert units.rounded(0.1).capacity_mw == pytest.approx([0.3, 0, 1.3, 0])
    assert units.rounded(0.1, "down").capacity_mw == pytest.approx([0.3, 0, 1.2, 0])
    assert units.rounded(0.5, "up").capacity_mw == pytest.approx([0.5, 0, 1.5, 0])


@pytest.mark.parametrize(("count", "decimals"), [(10_000, 3), (300, 12)])
def test_a_hopeless_table_is_refused_and_a_rounded_one_is_not(count, decimals):
    units = odd_fleet(count, decimals)
    with pytest.raises(TableTooLarge, match="round their capacities to a step of"):
        capacity_table(units)
    rounded = units.rounded(affordable_step_mw(units, 5e7))
    table = capacity_table(rounded, most_work=1e8)
    assert table.probability @ table.capacity_mw == pytest.approx(rounded.probability @ rounded.capacity_mw, rel=1e-10)


def test_an_affordable_fleet_keeps_its_own_step():
    assert affordable_step_mw(fleet([(25, 0.1), (75, 0.1)]), most_work=20) == 25
