"""Over many seeds, 95% intervals must hold the exact figures, and be no wider than the spread warrants."""

import numpy as np
import pytest

from tests.support import example, figure, make_case, solve

BASE = {"periods": "base"}


def exactly(case, generators, branches, **settings):
    found = solve(case, method="enumeration", enumeration={"generators": generators, "branches": branches}, **settings)
    assert figure(found, "edns").upper < 1.0001 * figure(found, "edns").lower
    return found


def check_coverage(runs, exact, least=0.9):
    for scope in ("system", "bus"):
        for metric in ("edns", "lolp"):
            true = np.atleast_1d(figure(exact, metric, scope).value)
            value, error = (
                np.array([np.atleast_1d(getattr(figure(run, metric, scope), part)) for run in runs])[:, true > 0]
                for part in ("value", "std_error")
            )
            held = (np.abs(value - true[true > 0]) <= 1.96 * error).mean(axis=0)
            assert (held >= least).all(), (scope, metric, held)
            if scope == "system":
                assert np.sqrt((error**2).mean()) < 1.3 * value.std()


def test_crude_sampling_of_rbts():
    settings = {"load": BASE, "monte_carlo": {"sampling": "crude"}, "stop": {"relative_error": 0.07}}
    case = example("rbts")
    check_coverage([solve(case, seed=seed, **settings) for seed in range(200)], exactly(case, 7, 4, load=BASE))


@pytest.mark.slow
def test_a_control_variate_and_enumerated_low_orders_on_rbts():
    case = example("rbts")
    runs = [solve(case, seed=seed, load=BASE) for seed in range(200)]
    assert np.mean([run.details["control_variate"] and run.counts["enumerated_states"] > 0 for run in runs]) > 0.8
    check_coverage(runs, exactly(case, 7, 4, load=BASE))


@pytest.mark.slow
def test_swept_hours_and_enumerated_low_orders_on_rbts():
    case = example("rbts")
    runs = [solve(case, seed=seed) for seed in range(200)]
    assert all(run.details["hours_swept"] for run in runs)
    check_coverage(runs, exactly(case, 6, 4))


@pytest.mark.slow
def test_a_control_variate_alone():
    generators = [(b % 3, 20 + b, 0.25) for b in range(16)]
    case = make_case([90, 90, 120], generators, [(0, 1, 0.1, 70, 0.1), (1, 2, 0.1, 70, 0.1), (0, 2, 0.1, 70, 0.1)])
    runs = [solve(case, seed=seed) for seed in range(200)]
    assert np.mean([run.details["control_variate"] and not run.counts["enumerated_states"] for run in runs]) > 0.8
    check_coverage(runs, exactly(case, 16, 3))


def ring_with_a_rare_double_outage(buses):
    """A ladder of firm supply, and one load on two lines that each fail once in a million and do not meet at it."""
    rails = [(b, (b + 1) % buses, 0.1, 900, 0.002) for b in range(buses)]
    feeders = [(0, buses, 0.1, 90, 1e-6), (buses, buses + 1, 0.1, 90, 0), (buses + 1, buses // 2, 0.1, 90, 1e-6)]
    return make_case([10] * buses + [30, 20], [(b, 100, 0) for b in range(buses)], rails + feeders)


@pytest.mark.parametrize(("buses", "seeds"), [(6, 10), (80, 4), pytest.param(6, 200, marks=pytest.mark.slow)])
def test_risk_that_lies_only_in_a_rare_double_outage(buses, seeds):
    runs = [solve(ring_with_a_rare_double_outage(buses), seed=seed) for seed in range(seeds)]
    z = np.array([(float(figure(run, "edns")) - 50e-12) / figure(run, "edns").std_error for run in runs])
    assert all(run.target_met for run in runs)
    assert np.abs(z).max() < 4
    assert seeds < 200 or (np.abs(z) <= 1.96).mean() >= 0.9


@pytest.mark.slow
def test_weights_alone_on_seven_areas():
    case = example("seven-area")
    runs = [solve(case, seed=seed, load=BASE, stop={"relative_error": 0.02}) for seed in range(200)]
    assert not any(run.details["control_variate"] for run in runs)
    for scope, metric, name, exact in (
        ("system", "edns", None, 0.05706956),
        ("system", "lolp", None, 3.4651721e-4),
        *(
            ("bus", "lolp", *pair)
            for pair in zip("ABCD", (9.026725e-6, 3.429376e-6, 3.240660e-6, 3.378930e-4), strict=True)
        ),
    ):
        found = [figure(run, metric, scope, name) for run in runs]
        assert np.mean([abs(float(x) - exact) <= 1.96 * x.std_error for x in found]) >= 0.9, (metric, name)
