import numpy as np
import pytest

from gridrisk.pipeline.methods.probabilistic_flow.distribution import FlowDistribution
from gridrisk.pipeline.methods.probabilistic_flow.joint import overloaded_states
from gridrisk.pipeline.methods.probabilistic_flow.quadratic import QuadraticTail
from gridrisk.pipeline.study.methods import ProbabilisticFlowSettings
from tests.pipeline.methods.probabilistic_flow.brute_force import every_sum, shifts_of


def fleet(count, seed=1):
    """Whole MW, like a utility's: many small units and a few large, of which the large can also be derated."""
    rng = np.random.default_rng(seed)
    sizes = np.rint(rng.lognormal(4.9, 0.95, count).clip(5, 1300))
    rates = 0.04 + 0.08 * sizes / 1300 + rng.uniform(0, 0.04, count)
    return [
        [(0, 0.9 - rate), (mw // 4, 0.1), (mw, rate)] if mw > 300 else [(0, 1 - rate), (mw, rate)]
        for mw, rate in zip(sizes, rates, strict=True)
    ]


def exact_masses(units):
    """Whole MW from the least sum up, with their probabilities: equation 2."""
    low, mass = 0, np.ones(1)
    for unit in units:
        mw, probability = np.array(unit).T
        mass = np.convolve(mass, np.bincount((mw - mw.min()).astype(int), probability))
        low += mw.min()
    return low + np.arange(len(mass)), mass


def test_quadratic_error_is_of_the_order_of_the_papers_table_2_and_falls_with_the_step():
    units = fleet(286)
    mw, mass = exact_masses(units)
    tail = np.cumsum(mass[::-1])[::-1]
    # The paper's three points, by their probability, and its three grids: 36% of the capacity in so many steps.
    at = np.searchsorted(-tail, [-0.54, -1.7e-3, -1.07e-8])
    printed = {180: [6.8e-4, 8.2e-3, 5.2e-2], 360: [6.4e-5, 1.3e-3, 7.0e-3], 720: [6.8e-6, 2.5e-4, 1.2e-3]}
    errors = []
    for steps, theirs in printed.items():
        quadratic = QuadraticTail.of(shifts_of(units), 0, 0.36 * mw[-1], steps)
        errors.append(np.abs(quadratic.probability(mw[at] - 0.5) / tail[at] - 1))
        assert (errors[-1] < 3 * np.array(theirs)).all()
    assert (errors[1] < errors[0] / 3).all()
    assert (errors[2] < errors[1] / 3).all()


def test_the_integral_of_the_tail_is_the_expected_excess():
    units = fleet(286)
    mw, mass = exact_masses(units)
    quadratic = QuadraticTail.of(shifts_of(units), 0, 0.4 * mw[-1], 1440)
    at = np.array([-5000.0, 0.0, 3333.3, 7000.7, 12000.1])
    assert quadratic.excess_mw(at) == pytest.approx((mw - at[:, None]).clip(min=0) @ mass, rel=1e-3)
    assert quadratic.excess_mw(1e6) == quadratic.probability(1e6) == 0
    assert quadratic.probability(-1e6) == 1


def test_the_compiled_convolution_is_equation_4():
    units = [[(0, 0.8), (33.3, 0.15), (71.9, 0.05)], [(0, 0.9), (-24.6, 0.1)], [(0, 1.0)], [(0, 0.7), (900, 0.3)]]
    found = QuadraticTail.of(shifts_of(units), -100, 200, 30)
    x = found.first_mw + found.step_mw * np.arange(len(found.nodes))
    nodes = 0.5 - np.sign(x.round(9)) / 2
    for unit in units:
        before, nodes = nodes, 0.0
        for mw, probability in unit:
            r, whole = np.modf(mw / found.step_mw)
            for offset, weight in ((1, r * (r + 1) / 2), (0, 1 - r * r), (-1, r * (r - 1) / 2)):
                index = np.arange(len(x))
                nodes = nodes + probability * weight * np.interp(index - whole - offset, index, before, 1, 0)
    assert found.nodes == pytest.approx(nodes, abs=1e-14)


def signed(units, seed=2):
    signs = np.random.default_rng(seed).choice([-1, 1], len(units))
    return [[(sign * mw, p) for mw, p in unit] for sign, unit in zip(signs, units, strict=True)]


def test_a_small_fleets_flow_distribution_is_exact():
    shifts = shifts_of(signed(fleet(14))).scaled(np.random.default_rng(3).random(14))
    mw, mass = every_sum(shifts)
    found = FlowDistribution.of(40.0, shifts, ProbabilisticFlowSettings(), 1e-12)
    at = np.linspace(mw.min() - 1, mw.max() + 1, 57)
    assert found.probability(40 + at) == pytest.approx((mw > at[:, None]) @ mass, rel=1e-9, abs=0)


@pytest.mark.parametrize(("convolution", "tolerance"), [("auto", 0.005), ("piecewise-quadratic", 0.02)])
def test_a_large_fleets_flow_distribution_holds_down_to_1e_12(convolution, tolerance):
    units = signed(fleet(300))
    mw, mass = exact_masses(units)
    tail = np.cumsum(mass[::-1])[::-1]
    at = np.searchsorted(-tail, -np.geomspace(0.5, 1e-12, 13))
    # Factors a hair apart keep the sums distinct, as a real network's do.
    shifts = shifts_of(units).scaled(1 + 1e-7 * np.random.default_rng(4).random(300))
    found = FlowDistribution.of(0.0, shifts, ProbabilisticFlowSettings(convolution=convolution), 1e-12)
    assert not found.is_exact
    assert found.probability(mw[at] - 0.5) == pytest.approx(tail[at], rel=tolerance, abs=0)


def test_a_reliable_fleets_flow_distribution_keeps_its_tall_steps():
    units = signed([[(0, 0.995), (mw, 0.005)] for mw in np.random.default_rng(6).integers(200, 600, 40)])
    mw, mass = exact_masses(units)
    tail = np.cumsum(mass[::-1])[::-1]
    shifts = shifts_of(units).scaled(1 + 1e-7 * np.random.default_rng(4).random(40))
    found, at = FlowDistribution.of(0.0, shifts, ProbabilisticFlowSettings(), 1e-12), np.abs(mw) < 600
    assert not found.is_exact
    assert found.probability(mw[at] - 0.5) == pytest.approx(tail[at], rel=0.01)


@pytest.mark.parametrize("probability", [1e-3, 1e-12, 1e-40])
def test_screening_never_drops_what_is_likelier_than_asked(probability):
    units = signed(fleet(300))
    mw, mass = exact_masses(units)
    beyond = mass[mw > shifts_of(units).reach_mw(probability)].sum()
    assert probability * 1e-5 < beyond <= probability


@pytest.mark.parametrize("top_overload_mw", [-60.0, 25.0])
def test_the_joint_distribution_agrees_with_every_state(top_overload_mw):
    outages = shifts_of(fleet(15))
    flow = outages.scaled(np.random.default_rng(5).uniform(-0.4, 0.4, 15))
    (outage_mw, mass), (flow_mw, _) = every_sum(outages), every_sum(flow)
    overload_mw = (top_overload_mw + flow_mw).clip(min=0)
    states = overloaded_states(outages, flow, top_overload_mw, np.array([100.5]), 1440, 1e-12)
    for least_mw in (0, 300, 800):
        found = states.probability @ (states.overload_mw * (states.outage_mw - least_mw).clip(min=0))
        assert found == pytest.approx(mass @ (overload_mw * (outage_mw - least_mw).clip(min=0)), rel=0.01)
