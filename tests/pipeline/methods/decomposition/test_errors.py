"""Standard errors of figures with few events, against exact answers."""

import numpy as np
import pytest

from gridrisk.pipeline.methods.capacity_table import capacity_table, fleet_of
from tests.support import figure, make_case, solve


def two_areas(small_mw):
    """With no tie. The first is often short by a few MW, the second seldom, by hundreds."""
    return make_case([small_mw, 1000], [(0, 2, 0.1)] * 10 + [(1, 400, 0.035)] * 4, area=[0, 1])


def sampled(case, seed, **stop):
    return solve(case, method="decomposition", decomposition={"threshold": 1}, seed=seed, stop=stop)


def deviations(small_mw, samples, runs):
    """Runs × areas, in standard errors: of LOLP, then of EDNS."""
    case = two_areas(small_mw)
    small, large = (capacity_table(fleet_of(case, units)) for units in (range(10), range(10, 14)))
    exact = {
        "lolp": [small.loss_probability(small_mw), large.loss_probability(1000)],
        "edns": [small.shortfall_mw(small_mw), large.shortfall_mw(1000)],
    }
    results = [sampled(case, seed, samples=samples) for seed in range(runs)]
    for metric, truth in exact.items():
        figures = [figure(result, metric, "area") for result in results]
        yield np.array([(found.value - truth) / (found.std_error + 1e-12) for found in figures])


def test_a_rare_deep_shortfall_is_within_its_error_beside_common_slight_ones():
    for deviation in deviations(18, 300, 60):
        assert np.abs(deviation[:, 1]).max() < 4


@pytest.mark.slow
def test_a_strong_area_whose_first_few_shortfalls_are_shallow():
    fleets = [
        {0.02: [10], 0.05: [5, 5, 5, 5], 0.1: [10]},
        {0.02: [5], 0.05: [10, 10], 0.1: [5, 5]},
        {0.02: [460, 160, 160, 165], 0.05: [260, 315, 210], 0.1: [395, 405, 165, 355]},
        {0.02: [15, 40], 0.05: [50, 90]},
    ]
    units = [(area, mw, rate) for area, fleet in enumerate(fleets) for rate in fleet for mw in fleet[rate]]
    ties = [(1, 0, np.nan, 30, 0.001), (2, 1, np.nan, 30, 0.001), (3, 2, np.nan, 10, 0.001)]
    case = make_case([23, 20.5, 1309, 142], units, ties, area=range(4))
    exact = figure(solve(case, method="convolution", sharing="local-first"), "edns", "area")[2]
    assert exact.upper - exact.lower < 1e-3 * exact.value
    for seed in range(100):
        found = figure(solve(case, method="decomposition", sharing="local-first", seed=seed), "edns", "area")[2]
        assert abs(found.value - exact.value) < 4 * found.std_error


@pytest.mark.parametrize("small_mw", [18, 21])
def test_a_target_that_is_met_holds_for_the_errors_that_are_reported(small_mw):
    for seed in range(5):
        findings = sampled(two_areas(small_mw), seed, relative_error=0.1)
        system, areas = figure(findings, "edns"), figure(findings, "edns", "area")
        assert findings.target_met
        assert max(system.std_error.max(), areas.std_error.max()) <= 0.1 * float(system)
