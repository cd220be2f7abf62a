from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from gridrisk.pipeline.case.chronology import CommonModes
from gridrisk.pipeline.errors import InputError
from tests.pipeline.methods.sequential.plain import store, with_series, with_stores
from tests.pipeline.methods.sequential.test_markov import exact_figures, tiny_study
from tests.support import example, figure, make_case, problem, solve


def with_mode(case, members, rate, mttr_h=np.nan):
    mode = np.array([0, len(members)]), np.array(members), np.array([rate]), np.array([mttr_h])
    return replace(case, common_modes=CommonModes(("storm",), *mode))


@pytest.mark.parametrize("seed", range(3))
def test_every_place_agrees_with_the_markov_chain(seed):
    case, settings = tiny_study(seed)
    case = with_mode(case, [0, 1, len(case.component_names) - 1], 0.08, 7.0)
    findings = solve(case, stop={"samples": 20_000}, **settings)
    for metric, expected in zip(("eens", "lolh"), exact_figures(problem(case, **settings)), strict=False):
        found = [figure(findings, metric, scope) for scope in ("system", "area", "bus")]
        value, error = np.hstack([x.value for x in found]), np.hstack([x.std_error for x in found])
        assert (np.abs(value - expected) <= 4 * error + 1e-4).all()
        assert error[0] < 0.02 * expected[0]


def test_the_risk_while_out_counts_outages_through_a_mode_and_needs_no_repair_time():
    case = with_mode(make_case([100], [(0, 60, 0.1), (0, 50, 0), (0, 40, 0.2)]), [0, 1], 0.05)
    exact = np.zeros(4)
    for first, last, storm in product((0, 1), repeat=3):
        chance = (0.9, 0.1)[first] * (0.8, 0.2)[last] * (0.95, 0.05)[storm]
        out = np.array([first or storm, storm, last, storm])
        exact += 8760 * chance * max(100 - np.dot([60, 50, 40], 1 - out[:3]), 0) * out
    findings = solve(case, network="copperplate", stop={"samples": 100_000})
    found = [figure(findings, "eens_while_out", scope) for scope in ("generator", "common_mode")]
    value, error = np.hstack([x.value for x in found]), np.hstack([x.std_error for x in found])
    assert (np.abs(value - exact) < 4 * error).all()
    assert (error < 0.02 * exact).all()


@pytest.mark.parametrize("seed", range(3))
def test_a_very_rare_mode_that_carries_the_risk_is_found(seed):
    case, settings = example("rts79"), {"network": "copperplate", "load": {"scale": 0.55}}
    largest = np.sort(np.argsort(case.generators.capacity_mw)[-7:])
    retired = case.generators.capacity_mw * ~np.isin(np.arange(len(case.generators.name)), largest)
    cases = case, replace(case, generators=replace(case.generators, capacity_mw=retired))
    calm, storm = (figure(solve(one, method="convolution", **settings), "eens").value for one in cases)
    assert 1e-6 * storm > 10 * calm
    found = figure(solve(with_mode(case, largest, 1e-6), seed=seed, **settings), "eens")
    assert abs(found.value - (1e-6 * storm + (1 - 1e-6) * calm)) < 4 * found.std_error < 0.05 * found.value


def test_what_needs_time_order_says_what_it_lacks():
    case = with_stores(with_series(make_case([50], [(0, 60, 0.1)]), np.ones(48)), store(10, 20))
    untimed = replace(case, states=replace(case.states, mttr_h=np.full(1, np.nan)))
    for posed, settings, message in (
        (untimed, {}, "give mttr_h, or leave the stores out"),
        (untimed, {"stores": {"include": False}, "monte_carlo": {"frequency": True}}, "or set monte_carlo.frequency"),
        (case, {"load": {"periods": "daily-peak"}}, "with stores or frequency follows every period"),
        (case, {"ranking": {}}, "which a ranking does not model"),
        (case, {"ranking": {}, "monte_carlo": {"frequency": True}}, "a ranking gives no frequencies"),
    ):
        with pytest.raises(InputError, match=message):
            solve(posed, **settings)
