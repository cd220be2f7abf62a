"""Every index of every scope against the joint Markov chain of a tiny grid, followed step by step."""

from dataclasses import replace
from functools import reduce
from itertools import pairwise, product

import numpy as np
import pytest
from scipy.linalg import expm

from gridrisk.pipeline.case.chronology import CommonModes, VaryingOutages, WeatherYears, steps_of
from gridrisk.pipeline.case.model import LOSS_MW, CapacityStates
from gridrisk.pipeline.case.periods import calendar_of
from gridrisk.pipeline.networks import Network
from tests.pipeline.methods.sequential.plain import with_repairs, with_series
from tests.random_grids import as_outages, random_case
from tests.support import figure, make_case, problem, solve

METRICS = ("eens", "lolh", "lole", "lolf")


def moves(probability, mttr_h, duration_h):
    """The top state leads to each of the others, and each of those back to it."""
    rates = np.zeros((len(probability),) * 2)
    rates[0, 1:], rates[1:, 0] = probability[1:] / probability[0] / mttr_h, 1 / mttr_h
    return expm((rates - np.diag(rates.sum(axis=1))) * duration_h)


def exact_figures(posed):
    return exact_with_outages(posed)[0]


def exact_with_outages(posed):
    """METRICS × (the system, areas, buses); and by component and then common mode, the system's EENS while out."""
    case, periods, states, modes = posed.case, posed.periods, posed.case.states, posed.case.common_modes
    chains = [(states.probability[a:b], r) for (a, b), r in zip(pairwise(states.start), states.mttr_h, strict=True)]
    chains += [(np.array([1 - out, out]), modes.mttr_h[0]) for out in modes.outage_rate] if modes else []
    joint = np.array(list(product(*(range(len(chance)) for chance, _ in chains))))
    fraction = states.fraction[states.start[:-1] + joint[:, : len(states.mttr_h)]]
    if modes:
        fraction[:, modes.asset] *= 1 - joint[:, [-1]]
    network, outages, buses = Network(posed), as_outages(case, fraction), len(case.buses.name)
    member = np.column_stack([np.ones(buses), np.eye(len(case.areas))[case.buses.area], np.eye(buses)])
    steady, load = reduce(np.kron, [chance for chance, _ in chains]), periods.load
    passing = {h: reduce(np.kron, [moves(*chain, h) for chain in chains]) for h in set(load.duration_h)}
    found, years = np.zeros((4, member.shape[1])), periods.years
    is_out = np.column_stack([fraction < states.top_fraction, joint[:, len(states.mttr_h) :]])
    while_out = np.zeros(is_out.shape[1])
    for y, k in product(range(len(years.name)), range(len(periods.step_factor))):
        # By scope and state: the probability of it with no loss in the step before; and with none so far today.
        calm = clear = np.tile(steady, (member.shape[1], 1))
        for t in range(*years.start[y : y + 2]):
            shed_mw = (network.curtail(outages, np.full(len(joint), network.levels.of_period[t, k])).shed_mw @ member).T
            lost, h = shed_mw > LOSS_MW, load.duration_h[t]
            clear = clear if t and load.day[t] == load.day[t - 1] else steady
            terms = shed_mw * steady * h, lost * steady * h, lost * clear, lost * calm
            found += years.probability[y] * periods.step_probability[k] * np.sum(terms, axis=2)
            while_out += years.probability[y] * periods.step_probability[k] * terms[0][0] @ is_out
            calm, clear = (steady * ~lost) @ passing[h], (clear * ~lost) @ passing[h]
    return found, while_out


def tiny_study(seed):
    rng, steps = np.random.default_rng(seed), 8
    case = random_case(rng, buses=3, links=True)
    count = len(case.component_names)
    many = [(1.0, 0.1), (0.7, 0.6), (0.2, 0.3)]
    outages = [many, *rng.permutation([0.2, 0.1, 0.3] + [0] * (count - 4))]
    states = make_case([1], [(0, 1, outage) for outage in outages]).states
    states = CapacityStates(states.start, states.fraction, states.probability, rng.uniform(2, 20, count))
    duration_h = rng.choice([1.0, 6.0, 12.0], steps) if seed % 2 else 8.0
    case = with_series(replace(case, states=states), rng.uniform(0.4, 1.6, (steps, 2)).round(2), duration_h)
    if rng.random() < 0.5:
        years = WeatherYears(("a", "b"), np.array([0, 3, steps]), np.array([0.3, 0.7]))
        case = replace(case, load=replace(case.load, years=years, day=case.load.day + (np.arange(steps) >= 3)))
    if rng.random() < 0.5:
        case = replace(case, calendar=calendar_of(np.array([0, count - 1]), rng.choice([0, 0.5, 1], (steps, 2))))
    if rng.random() < 0.5:
        members = np.array([0, 2]), np.array([0, count - 1])
        case = replace(case, common_modes=CommonModes(("storm",), *members, np.array([0.1]), np.array([7.0])))
    network = ("dc", "transport", "copperplate")[seed % 3]
    return case, {
        "network": network,
        "seed": seed,
        "sharing": rng.choice(["share", "local-first", "isolated"]).item(),
        "resolution": "area" if network == "transport" and rng.random() < 0.3 else "bus",
        "load": {"uncertainty": rng.choice([0, 0.1]).item(), "add_mw": rng.choice([0.0, 7.0]).item()},
        "branches": {"rating_scale": rng.choice([1, 0.7]).item(), "outages": rng.random() < 0.8},
    }


def misses(seed, years):
    """In standard errors."""
    case, settings = tiny_study(seed)
    (exact, while_out), findings = (
        exact_with_outages(problem(case, **settings)),
        solve(case, method="sequential", stop={"samples": years}, **settings),
    )
    for metric, expected in zip(METRICS, exact, strict=True):
        found = [figure(findings, metric, scope) for scope in ("system", "area", "bus")]
        value, error = np.hstack([x.value for x in found]), np.hstack([x.std_error for x in found])
        yield (value - expected) / np.maximum(error, 1e-4)
    posed = problem(case, **settings).case
    places = {"system": ("system",), "area": posed.areas, "bus": posed.buses.name}
    places = [(scope, name) for scope, names in places.items() for name in names]
    duration_h = dict(zip(places, exact[1] / exact[3].clip(min=1e-300), strict=True))
    names = posed.component_names + (posed.common_modes.name if posed.common_modes else ())
    while_out = dict(zip(names, while_out, strict=True))
    for rows in findings.figures:
        if rows.metric in ("lold", "eens_while_out"):
            expected = [duration_h[rows.scope, n] if rows.metric == "lold" else while_out.pop(n) for n in rows.names]
            yield (rows.estimate.value - expected) / np.maximum(rows.estimate.std_error, 1e-4)
    assert not any(while_out.values())


@pytest.mark.parametrize("seed", range(6))
def test_tiny_grids_agree_with_their_markov_chains(seed):
    assert np.abs(np.concatenate(list(misses(seed, 20_000)))).max() < 4


@pytest.mark.parametrize("duration_h", [[1.0], [1.0, 0.5]])
def test_a_component_that_is_seldom_in_its_top_state_still_changes_state_as_it_is_repaired(duration_h):
    case = with_repairs(make_case([50], [(0, 100, [(1, 0.02), (0.7, 0.68), (0.3, 0.3)])]), 10)
    case = with_series(case, np.ones(60), np.resize(duration_h, 60))
    found = figure(solve(case, method="sequential", network="copperplate", stop={"samples": 20_000}), "lolf")
    assert abs(found.value - exact_figures(problem(case))[-1, 0]) < 4 * found.std_error < 0.03 * found.value


def test_a_rate_by_month_leaves_repairs_as_quick_as_they_are():
    out, duration_h = np.array([[0.2], [0.1]]), np.array([700.0, 500.0])
    rates = VaryingOutages(np.array([0]), out, *steps_of(out, np.array([10.0]), duration_h, np.array([True, False])))
    case = replace(
        with_series(with_repairs(make_case([50], [(0, 60, 0.2)]), 10), [1, 1], duration_h), varying_outages=rates
    )
    findings = solve(case, method="sequential", network="copperplate", stop={"samples": 5000})
    per_h = [(1 - rate) * moves(np.array([1 - rate, rate]), 10, 1)[0, 1] for rate in out[:, 0]]
    for metric, expected in (("lolh", 190), ("lolf", 0.2 + np.dot(per_h, duration_h - 1))):
        found = figure(findings, metric)
        assert abs(found.value - expected) < 4 * found.std_error < 0.02 * expected
