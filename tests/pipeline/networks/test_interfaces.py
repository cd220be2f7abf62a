"""Interface limits of any shape and weights, against an LP built from nothing."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from gridrisk.pipeline.case.chronology import Interfaces, Series
from gridrisk.pipeline.errors import RunError
from gridrisk.pipeline.networks import Network, network_model
from gridrisk.pipeline.networks.optimal_flow import OptimalFlow
from tests.cold_lp import ColdLP
from tests.random_grids import as_outages, random_case, random_fractions, with_interfaces, with_load
from tests.support import activsg, figure, make_case, problem, solve

EACH_NETWORK = pytest.mark.parametrize("network", ["dc", "transport"])


def limited(case, branch, weight, limit_mw):
    limit = Series(np.array([limit_mw], float))
    members = np.array([0, len(branch)]), np.array(branch), np.array(weight, float)
    return replace(case, interfaces=Interfaces(("X",), *members, limit, limit))


def padded(posed, fractions):
    """With the interfaces' limits in their top state."""
    more = len(posed.case.component_names) - fractions.shape[1]
    return np.pad(fractions, ((0, 0), (0, more)), constant_values=1)


def check_random_grids(network, sharing, seeds, buses=None):
    used, binding = Counter(), 0
    for seed in seeds:
        rng = np.random.default_rng([seed, len(network), len(sharing)])
        plain = with_load(rng, random_case(rng, buses, shifters=seed % 5 == 0, links=seed % 2 == 0), 2, 5)
        case, fractions = with_interfaces(rng, plain, 5), random_fractions(rng, plain, 5)
        free, posed = (problem(each, network=network, sharing=sharing) for each in (plain, case))
        loads_mw, voll = [free.periods.bus_load_mw(t) for t in range(5)], case.buses.voll
        programs = [ColdLP(free, fractions[t], loads_mw[t]).hold_interfaces(case.interfaces, t) for t in range(5)]
        least, model = [lp.least(voll) for lp in programs], Network(posed)
        states = as_outages(posed.case, padded(posed, fractions)), model.levels.of_period[:, 0]
        if None in least:
            with pytest.raises(RunError, match="no feasible curtailment"):
                model.curtail(*states)
            continue
        found = model.curtail(*states)
        # An interface that binds across islands needs the whole LP. The compiled tiers must settle nearly all else.
        for t, lp in enumerate(programs):
            if len(set(lp.island[case.branches.from_bus[case.interfaces.branch]])) == 1:
                used.update(model.curtail(states[0], states[1][[t]], np.array([t])).tiers)
        shed_mw = found.shed_mw.toarray()
        assert shed_mw @ voll == pytest.approx(least, abs=1e-3), seed
        assert model.curtail(*states, highs=True).shed_mw.toarray() == pytest.approx(shed_mw, abs=1e-3), seed
        worst = np.count_nonzero(shed_mw, axis=1).argmax()
        programs[worst].check_split(shed_mw[worst], sharing == "local-first")
        whole = OptimalFlow(posed, model.fractions(states[0], worst, states[1][worst]))
        assert whole.least_shed_mw(loads_mw[worst], loads_mw[worst]) @ voll == pytest.approx(least[worst], abs=1e-3)
        binding += least[worst] > ColdLP(free, fractions[worst], loads_mw[worst]).least(voll) + 0.01
    assert binding
    assert used["highs"] <= 0.05 * used.total()


@pytest.mark.parametrize("sharing", ["share", "local-first", "isolated"])
@EACH_NETWORK
def test_small_random_grids(network, sharing):
    check_random_grids(network, sharing, range(24))


@pytest.mark.slow
@EACH_NETWORK
def test_many_random_grids(network):
    check_random_grids(network, "share", range(100, 300))
    check_random_grids(network, "local-first", range(300, 340), 20)


@pytest.mark.slow
def test_the_imports_of_an_area_of_2000_buses():
    plain = activsg()
    inside = np.stack([plain.buses.area[end] == 4 for end in (plain.branches.from_bus, plain.branches.to_bus)])
    ties = np.flatnonzero(inside[0] != inside[1])
    case = limited(plain, ties, np.where(inside[1, ties], 1, -1) * np.linspace(0.5, 1, len(ties)), 500)
    free, posed, fractions = problem(plain), problem(case), random_fractions(np.random.default_rng(1), plain, 4, 5)
    found = Network(posed).curtail(as_outages(posed.case, padded(posed, fractions)), np.zeros(4, int))
    programs = (ColdLP(free, each, plain.buses.load_mw).hold_interfaces(case.interfaces) for each in fractions)
    assert found.shed_mw.sum(axis=1) == pytest.approx([lp.least(np.ones(lp.n)) for lp in programs], abs=1e-3)
    assert found.shed_mw.sum(axis=1).min() > 100
    assert found.tiers["highs"] == 0


def shed_mw(case, **settings):
    posed = problem(case, **settings)
    intact = as_outages(posed.case, np.ones((1, len(posed.case.component_names))))
    return Network(posed).curtail(intact, np.zeros(1, int)).shed_mw.toarray()[0]


@EACH_NETWORK
def test_an_interface_ties_two_islands_together(network):
    case = make_case([0, 60, 0, 30], [(0, 99, 0), (2, 99, 0)], [(0, 1, 0.1, 99, 0), (2, 3, 0.1, 99, 0)])
    assert shed_mw(limited(case, [0, 1], [1, 1], 60), network=network) == pytest.approx([0, 20, 0, 10])
    assert shed_mw(limited(case, [0, 1], [1, 2], 80), network=network) == pytest.approx([0, 0, 0, 20])


def test_a_loop_flow_far_larger_than_the_load_can_relieve_an_interface():
    lines = [(0, 1, 0.1, np.inf, 0), (0, 1, 0.1, np.inf, 0)]
    case = limited(make_case([0, 100], [(0, 100, 0)], lines), [0, 1], [1, 0.999], 10)
    assert shed_mw(case, network="transport") == pytest.approx([0, 0])


def test_less_load_can_do_harm_on_a_transport_network_with_an_interface():
    case = make_case([0, 50, 50], [(0, 999, 0)], [(0, 1, 0.1, 99, 0), (0, 2, 0.1, 99, 0)])
    opposed, alike = limited(case, [0, 1], [1, -1], 10), limited(case, [0, 1], [1, 1], 10)
    assert network_model(problem(alike, network="transport")).is_monotone_in_load
    assert not network_model(problem(opposed, network="transport")).is_monotone_in_load
    found = solve(opposed, network="transport", method="fuzzy", fuzzy={"load": [0.8, 1, 1, 1.2]}, stop={"samples": 10})
    assert found.tables["pns_membership"]["high_mw"][0].as_py() == pytest.approx(60 - 40 - 10)


@EACH_NETWORK
def test_the_price_of_a_limit_is_the_saving_from_a_little_more(network):
    sure, step = 0, 1e-4
    for seed in range(50):
        rng = np.random.default_rng(seed)
        plain = random_case(rng, links=seed % 2)
        case, fraction = with_interfaces(rng, plain), random_fractions(rng, plain, 1)
        free, posed = (problem(each, network=network) for each in (plain, case))
        found = Network(posed).curtail(as_outages(posed.case, padded(posed, fraction)), np.zeros(1, int), prices=True)
        listed = {price["place"] - len(case.buses.name): price for price in found.prices}

        def cost(limits, free=free, fraction=fraction[0], buses=case.buses):
            return ColdLP(free, fraction, buses.load_mw).hold_interfaces(limits).least(buses.voll)

        for entry in np.flatnonzero(posed.case.is_interface_limit):
            if entry in listed and not listed[entry]["sure"]:
                continue
            limits = case.interfaces
            more = 1 + step * np.array(
                [f"{name} (interface)" == posed.case.branches.name[entry] for name in limits.name]
            )
            forth, back = (Series(each.value * more) for each in (limits.limit_mw, limits.reverse_limit_mw))
            saving = (cost(limits) - cost(replace(limits, limit_mw=forth, reverse_limit_mw=back))) / step
            claimed = listed[entry]["cost"] if entry in listed else 0
            assert claimed == pytest.approx(saving, rel=1e-3, abs=1e-3 * case.buses.voll.max()), seed
            sure += claimed > 0
    assert sure >= 3


@pytest.mark.parametrize("sign", [1, -1])
@EACH_NETWORK
def test_a_limit_on_one_way_alone_is_ranked(network, sign):
    case = limited(make_case([0, 100], [(0, 200, 0)], [(0, 1, 0.1, 500, 0)]), [0], [sign], 70)
    unlimited = {"reverse_limit_mw" if sign > 0 else "limit_mw": Series(np.array([np.inf]))}
    case = replace(case, interfaces=replace(case.interfaces, **unlimited))
    (plan,) = solve(case, network=network, ranking={"mw": 10}, stop={"samples": 100}).tables["plans"].to_pylist()
    assert (plan["plan"], plan["benefit"]) == ("X (interface)", pytest.approx(10 * 8760))


@EACH_NETWORK
def test_a_limit_is_enlarged_by_its_name(network):
    case = make_case([0, 100], [(0, 200, 0)], [(0, 1, 0.1, 99, 0), (1, 0, 0.1, 99, 0)])
    settings = {"method": "enumeration", "network": network, "build": {"X (interface)": {"mw": 15}}}
    assert figure(solve(limited(case, [0, 1], [0.5, -0.5], 30), **settings), "edns").value == pytest.approx(10)
