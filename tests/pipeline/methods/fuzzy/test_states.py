"""Single states, against brute force over all corners."""

from dataclasses import replace

import numpy as np
import pytest

from gridrisk.pipeline.methods.fuzzy.corners import Corners
from gridrisk.pipeline.methods.fuzzy.edge import find_edge
from gridrisk.pipeline.methods.fuzzy.membership import memberships
from gridrisk.pipeline.networks import Network
from tests.cold_lp import ColdLP
from tests.pipeline.methods.fuzzy import brute_force
from tests.random_grids import as_outages, random_case, random_fractions
from tests.support import example, figure, make_case, problem, solve

ALPHAS = np.array([0, 0.5, 1])
WIDE = (0.5, 0.8, 1.2, 1.6)


def found_for(posed, fractions):
    outages = as_outages(posed.case, fractions)
    return memberships(Corners(Network(posed)), outages, np.zeros(len(fractions), int), ALPHAS)


@pytest.mark.parametrize("corners", ["all", "search"])
def test_the_worst_corner_can_be_mixed(corners):
    case, intact = brute_force.counterflow_case(load_mw=93), np.ones((1, 5))
    posed = problem(case, method="fuzzy", fuzzy={"corners": corners})
    found = found_for(posed, intact)
    # Bus 2 can take 45 MW more than bus 1: 93 (1.1 - 0.05 a) - 60 (0.9 + 0.05 a) = 45.
    assert found.exposure[0] == pytest.approx(3.3 / 7.65)
    assert found.exposure[0] == pytest.approx(brute_force.exposure(posed, intact[0]), abs=1e-4)
    assert found.high_mw[0] == pytest.approx([3.3, 0, 0])
    assert found_for(problem(case, method="fuzzy", fuzzy={"corners": "ends"}), intact).exposure[0] == 0


def test_the_central_loads_count_when_both_ends_can_be_served():
    fuzzy = {"corners": "ends", "bus_load": {"B1": (0.9, 0.95, 1.05, 1.4)}}
    found = found_for(problem(brute_force.counterflow_case(110), method="fuzzy", fuzzy=fuzzy), np.ones((1, 5)))
    assert (found.exposure[0], found.central_mw[0]) == pytest.approx((1, 110 - 60 - 45))
    assert found.high_mw[0] == pytest.approx([1.05 * (110 - 60) - 45] * 3)


@pytest.mark.parametrize("corners", ["all", "ends"])
def test_the_kindest_loads_are_not_all_low(corners):
    posed = problem(brute_force.counterflow_case(load_mw=125), method="fuzzy", fuzzy={"corners": corners})
    assert found_for(posed, np.ones((1, 5))).low_mw[0] == pytest.approx([1.5, 6.125, 10.75])


@pytest.mark.parametrize("network", ["dc", pytest.param("transport", marks=pytest.mark.slow)])
def test_random_grids_equal_brute_force(network):
    between = 0
    for seed in range(8 if network == "dc" else 3):
        rng = np.random.default_rng(seed)
        case = random_case(rng, buses=4, links=seed % 4 == 3)
        case = replace(case, buses=replace(case.buses, voll=np.ones(4)))
        fuzzy = {"load": WIDE, "bus_load": {"B1": (1, 1, 1, 1), "B2": (0, 1, 1, 2)}}
        posed, fractions = problem(case, method="fuzzy", network=network, fuzzy=fuzzy), random_fractions(rng, case, 2)
        found = found_for(posed, fractions)
        for s, fraction in enumerate(fractions):
            for k, alpha in enumerate(ALPHAS):
                assert found.high_mw[s, k] == pytest.approx(brute_force.worst_mw(posed, fraction, alpha), abs=1e-4)
                assert found.low_mw[s, k] == pytest.approx(brute_force.least_mw(posed, fraction, alpha), abs=1e-4)
            if (exposure := found.exposure[s]) > 0:
                assert brute_force.worst_mw(posed, fraction, exposure - 1e-4) > 0
            if exposure < 1:
                assert brute_force.worst_mw(posed, fraction, exposure) < 1e-4
            between += 0 < exposure < 1
    assert between


def test_the_search_lies_between_the_high_corner_and_all_corners():
    mixed = missed = 0
    for seed in range(25):
        rng = np.random.default_rng(seed)
        case = random_case(rng, buses=7, shifters=False)
        outages, level, cost = as_outages(case, random_fractions(rng, case, 8)), np.zeros(8, int), {}
        for way in ("all", "search", "ends"):
            corners = Corners(Network(problem(case, method="fuzzy", fuzzy={"corners": way})))
            cost[way] = corners.worst(outages, level, np.arange(8), 0.0).cost
        assert (cost["ends"] - 1e-4 <= cost["search"]).all()
        assert (cost["search"] <= cost["all"] + 1e-4).all()
        mixed += (cost["all"] > cost["ends"] + 1e-3).sum()
        missed += (cost["all"] > cost["search"] + 1e-3).sum()
    assert missed < mixed / 4


def test_an_edge_is_found_past_several_bends_and_a_plateau_has_none():
    def shortfall(rows, x):
        return np.max([10 - 5 * x, 4 - x, 1.4 - 0.2 * x, 0.5 * rows], axis=0)

    assert find_edge(shortfall, np.zeros(2), np.full(2, 10.0), 1000.0) == pytest.approx([7, np.inf])


def priced(case, costs):
    return replace(case, generators=replace(case.generators, cost_per_mwh=np.array(costs, float)))


def ends_of(findings, name):
    rows = [row for row in findings.tables["dispatch_membership"].to_pylist() if row["name"] == name]
    return [end for row in rows for end in (row["low_mw"], row["high_mw"])]


def test_one_state_is_dispatched_by_cost():
    case = make_case([0, 100], [(0, 300, 0), (1, 8, 0), (1, 50, 0.1)], [(0, 1, 0.1, 100, 0)])
    findings = solve(priced(case, [10, 30, 20]), method="fuzzy", fuzzy={"state": ("G2",), "cuts": 2})
    assert ends_of(findings, "G0") == ends_of(findings, "L0") == pytest.approx([90, 100, 95, 100])
    assert ends_of(findings, "G1") == pytest.approx([0, 8, 0, 5])
    assert ends_of(findings, "G2") == [0, 0, 0, 0]
    assert float(figure(findings, "exposure")) == pytest.approx(0.4)
    assert findings.tables["pns_membership"]["high_mw"].to_pylist() == pytest.approx([2, 0])


def test_a_flow_is_widest_at_mixed_corners():
    findings = solve(priced(brute_force.counterflow_case(70), [1, 2]), method="fuzzy", fuzzy={"state": (), "cuts": 2})
    assert ends_of(findings, "L2") == pytest.approx(np.array([63 - 66, 77 - 54, 66.5 - 63, 73.5 - 57]) / 3, abs=1e-5)


def test_flows_that_nothing_decides_are_not_given():
    case = priced(brute_force.counterflow_case(70), [1, 2])
    findings = solve(case, method="fuzzy", network="transport", fuzzy={"state": (), "cuts": 2})
    assert set(findings.tables["dispatch_membership"]["scope"].to_pylist()) == {"generator"}


def test_the_dispatch_of_a_large_state_costs_what_a_cold_lp_finds():
    case, fuzzy = example("mrts"), {"state": ("L1-3",), "cuts": 2, "load": (0.8, 0.9, 0.9, 1.0)}
    findings = solve(case, method="fuzzy", fuzzy=fuzzy)
    ends = np.array([ends_of(findings, name) for name in case.generators.name])
    assert ends[:, 2] == pytest.approx(ends[:, 3], abs=1e-3)
    assert (ends[:, 0] <= ends[:, 2]).all()
    assert ends[:, 1].sum() >= case.buses.load_mw.sum() - 1e-3
    # Two units at a bus have their own prices, so each gets a column beside the bus's.
    fraction = np.r_[np.zeros(32), [name != "L1-3" for name in case.branches.name]]
    lp = ColdLP(problem(case), fraction, 0.9 * case.buses.load_mw)
    units = np.zeros((lp.rows.shape[0], 32))
    units[case.generators.bus, range(32)] = 1
    lp.rows, lp.high[: lp.n] = np.hstack([units, lp.rows.toarray()]), 0
    lp.low, lp.high = np.r_[np.zeros(32), lp.low], np.r_[case.generators.capacity_mw, lp.high]
    assert ends[:, 2] @ case.generators.cost_per_mwh == pytest.approx(lp.least(case.generators.cost_per_mwh))
