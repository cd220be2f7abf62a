import numpy as np
import pytest

from gridrisk.pipeline.methods.decomposition import jobs
from tests.pipeline.methods.decomposition.brute_force import brute_force, found, random_case
from tests.support import problem, solve

# What a random case has, and the study's settings.
VARIANTS = {
    "share": ({}, {}),
    "isolated": ({}, {"sharing": "isolated"}),
    "local-first": ({}, {"sharing": "local-first"}),
    "priorities": ({"priorities": True}, {"sharing": "local-first"}),
    "voll": ({"voll": True}, {}),
    "voll and priorities": ({"voll": True, "priorities": True}, {"sharing": "local-first"}),
    "copperplate": ({"priorities": True}, {"network": "copperplate", "sharing": "local-first"}),
    "calendar": ({"periods": 4}, {}),
    "uncertainty": ({"periods": 2}, {"load": {"uncertainty": 0.1}}),
}


def decompose(case, threshold, **settings):
    return found(solve(case, method="decomposition", decomposition={"threshold": threshold}, **settings))


def check(variant, seeds):
    has, settings = VARIANTS[variant]
    tied = 0
    for seed in seeds:
        case = random_case(seed, **has)
        truth = brute_force(problem(case, **settings))
        tied += truth["tied"] > 0
        for name, (value, error, lower, upper) in decompose(case, 0, **settings).items():
            assert value == pytest.approx(truth[name], rel=1e-7, abs=1e-9), (seed, name)
            assert not error.any()
            assert np.array_equal([lower, upper], [value, value])
        for threshold in (1, 0.1, 1e-2, 1e-3, 1e-5):
            figures = decompose(case, threshold, stop={"samples": 100}, **settings)
            for name, (value, _, lower, upper) in figures.items():
                slack = 1e-9 + 1e-7 * truth[name]
                assert np.all((lower - slack <= truth[name]) & (truth[name] <= upper + slack)), (seed, threshold, name)
                assert np.all((lower <= value) & (value <= upper))
    return tied


@pytest.mark.parametrize("variant", VARIANTS)
def test_every_index_is_exact_at_threshold_0_and_within_its_bounds_at_any_other(variant):
    tied = check(variant, range(5))
    assert tied or variant == "copperplate", "no case had tied minimal cuts"


@pytest.mark.slow
@pytest.mark.parametrize("variant", VARIANTS)
def test_the_same_on_many_more_cases(variant):
    tied = check(variant, range(5, 25))
    assert tied or variant == "copperplate", "no case had tied minimal cuts"


@pytest.mark.slow
def test_work_that_is_cut_into_many_units_adds_up_to_the_same(monkeypatch):
    monkeypatch.setattr(jobs, "UNIT_WORK", 400)
    monkeypatch.setattr(jobs, "_OUTCOME_CELLS", 100)
    check("calendar", range(2))


@pytest.mark.slow
@pytest.mark.parametrize(("variant", "seed"), [("calendar", 0), ("voll and priorities", 4), ("share", 7)])
def test_standard_errors_match_the_scatter_of_repeated_runs(variant, seed, monkeypatch):
    # Small units, so that subsets are handed on and cut up while they are being sampled.
    monkeypatch.setattr(jobs, "UNIT_WORK", 6e4)
    has, settings = VARIANTS[variant]
    case, runs = random_case(seed, **has), 40
    truth = brute_force(problem(case, **settings))
    results = [decompose(case, 0.2, seed=run, stop={"samples": 3000}, **settings) for run in range(runs)]
    for name in results[0]:
        value, error, lower, upper = np.array([result[name] for result in results]).swapaxes(0, 1)
        assert np.all(np.abs(value - truth[name]) <= 5 * error + 1e-9), name
        assert np.all(np.abs(value.mean(axis=0) - truth[name]) <= 4 * error.mean(axis=0) / runs**0.5 + 1e-9), name
        if name == "edns":
            scatter = np.sqrt(np.mean(((value - truth[name]) / error) ** 2))
            assert scatter < 1.35
            # A figure that is held back by a bound scatters less than its error says.
            assert scatter > 0.65 or np.any((value == lower) | (value == upper))
