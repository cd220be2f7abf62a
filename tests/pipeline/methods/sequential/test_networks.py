from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from gridrisk.pipeline.case.changes import Change
from gridrisk.pipeline.case.periods import calendar_of
from gridrisk.pipeline.errors import RunError
from gridrisk.pipeline.methods.sequential.simulator import Simulator
from gridrisk.pipeline.networks import Network, Outages
from tests.cold_lp import ColdLP
from tests.pipeline.methods.sequential.plain import shed_mw, store, with_repairs, with_series, with_stores
from tests.pipeline.methods.sequential.test_stores import random_store, swells
from tests.random_grids import random_case, with_interfaces
from tests.support import example, figure, make_case, problem, solve

NETWORKS = ("transport", "dc")


def never_failing(case):
    components = len(case.component_names)
    return replace(case, states=make_case([1], [(0, 1, 0)] * components).states)


@pytest.mark.parametrize("network", NETWORKS)
@pytest.mark.parametrize(
    ("load_mw", "stores", "expected"),
    [
        pytest.param([80, 80], [store(50, 40, bus=1)], [0, 20], id="beyond the line"),
        pytest.param([80, 80], [store(50, 40)], [30, 30], id="behind the line"),
        pytest.param([40, 80], [store(50, 40, bus=1, initial_mwh=0)], [0, 20], id="charges within the limit"),
        pytest.param([60, 70], [store(10, 15, bus=1), store(10, 15, bus=1)], [0, 0], id="equals drain together"),
        pytest.param([50, 90], [store(10, 99, bus=1), store(30, 30, bus=1, initial_mwh=0)], [0, 30], id="no feeding"),
    ],
)
def test_stores_work_within_a_line_s_limit(network, load_mw, stores, expected):
    case = with_stores(with_series(make_case([0, 1], [(0, 200, 0)], [(0, 1, 0.1, 50, 0)]), load_mw), *stores)
    assert shed_mw(problem(case, network=network)) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("network", NETWORKS)
def test_a_store_charges_from_surplus_that_cannot_reach_a_shortfall(network):
    case = make_case([1, 1], [(0, 100, 0)], [(0, 1, 0.1, 50, 0)])
    case = with_stores(with_series(case, [[20, 80], [140, 0]]), store(50, 50, initial_mwh=0))
    assert shed_mw(problem(case, network=network)) == pytest.approx([30, 10])


@pytest.mark.parametrize("network", ["copperplate", *NETWORKS])
@pytest.mark.parametrize("programmes", [1, 2])
@pytest.mark.parametrize(("rating_mw", "expected"), [(999, 50), (30, 70)])
def test_load_is_deferred_only_once_and_is_not_shed_as_well(network, programmes, rating_mw, expected):
    case = make_case([10, 100], [(0, 50, 0)], [(0, 1, 0.1, rating_mw, 0)], voll=[1, 5])
    case = with_stores(with_series(case, [1, 0]), *[store(10, 99, defers=True)] * programmes)
    found = Simulator(problem(case, network=network)).run(0, 1).sums[0, -2:, 0]
    assert found == pytest.approx([0, 50 if network == "copperplate" else expected], abs=1e-5)


def check_a_step(seed, network, interfaces):
    """The cost is the least that the stores allow, and the network carries their flows. True if they discharge."""
    rng = np.random.default_rng(seed)
    case = never_failing(random_case(rng, buses=4, links=True))
    rows = [store(rng.uniform(5, 60), 200, bus=rng.integers(4), defers=rng.random() < 0.5) for _ in range(4)]
    rows = [row if row["defers"] else row | {"initial_mwh": rng.uniform(60, 140)} for row in rows]
    case = with_stores(with_series(case, [rng.uniform(0.5, 2.5)]), *rows)
    settings = {"network": network, "sharing": ("share", "local-first", "isolated")[seed % 3]}
    posed, case = problem(case, **settings), with_interfaces(rng, case) if interfaces else case
    simulator, voll, bus, defers = (
        Simulator(problem(case, **settings)),
        case.buses.voll,
        case.stores.bus,
        case.stores.demand_response,
    )
    lost_mw, flow_mw = simulator.run(0, 1).sums[0, -4:, 0], simulator._model.fleet.store["flow_mw"]
    shed_mw = lost_mw - np.bincount(bus, flow_mw * defers, 4)  # the year ends, so what was deferred is lost
    demand_mw, fraction = posed.periods.bus_load_mw(0), np.ones(len(case.component_names))
    assert (lost_mw <= demand_mw.clip(min=0) + 1e-5).all()

    most_mw = [np.bincount(bus, case.stores.discharge_mw.value * kind, 4) for kind in (~defers, defers)]
    lp = ColdLP(posed, fraction, demand_mw).hold_interfaces(case.interfaces)
    # Storage is more output. Deferring is shedding that costs nothing, in a second column for each bus.
    lp.rows, free_mw = lp.rows.tocsc()[:, [*range(lp.rows.shape[1]), *range(4)]], np.minimum(most_mw[1], lp.load_mw)
    lp.high[:8] += np.r_[-free_mw, most_mw[0]]
    lp.low, lp.high = np.r_[lp.low, np.zeros(4)], np.r_[lp.high, free_mw]
    assert shed_mw @ voll == pytest.approx(lp.least(voll), abs=1e-4 * voll.max())

    lp = ColdLP(posed, fraction, demand_mw).hold_interfaces(case.interfaces)
    given_mw, slack_mw = np.bincount(bus, flow_mw * ~defers, 4), 1e-4
    lp.low[:8] = np.r_[lost_mw, given_mw] - slack_mw
    lp.high[:8] = np.r_[lost_mw, given_mw + lp.supply_mw] + slack_mw
    assert lp.least(voll) is not None
    return bool((flow_mw > 1e-3).any())


@pytest.mark.parametrize(("network", "interfaces"), [("copperplate", False), *product(NETWORKS, (False, True))])
def test_a_step_of_several_stores_agrees_with_a_cold_lp(network, interfaces):
    assert sum(check_a_step(seed, network, interfaces) for seed in range(12)) >= 3


def lp_year(posed, row):
    """With one store: the least cost of shed, then the least discharge; or with no shed, the most charge."""
    stored, periods, voll, cost = row["initial_mwh"], posed.periods, posed.case.buses.voll, 0.0
    for t in range(len(periods.load.label)):
        lp, n = ColdLP(posed, np.ones(len(posed.case.component_names)), periods.bus_load_mw(t)), len(voll)
        idle = lp.least(voll)
        # The store is one more variable, with the column of its bus's output.
        lp.rows = lp.rows.tocsc()[:, [*range(lp.rows.shape[1]), n + row["bus"]]]
        is_short = idle > 1e-6
        give, take = min(row["discharge_mw"], stored), min(row["charge_mw"], row["energy_mwh"] - stored)
        lp.low, lp.high = np.r_[lp.low, 0 if is_short else -take], np.r_[lp.high, give if is_short else 0]
        cost += lp.least(voll)
        lp.hold_least(voll)
        flow = lp.least(np.r_[np.zeros(len(lp.low) - 1), 1.0])
        if (
            is_short and flow < 1e-9 and take > 1e-9
        ):  # it may charge beside a shortfall, by how the shed is split; that is tested by hand
            return t + 1, cost
        stored -= flow
    return t + 1, cost


@pytest.mark.slow
@pytest.mark.parametrize("network", NETWORKS)
def test_one_store_agrees_with_cold_lps(network):
    steps = used = 0
    for seed in range(12):
        rng = np.random.default_rng(seed)
        case, factors = never_failing(random_case(rng, links=True)), np.array([1.5, 0.1, 1.2, 0.3, 1.5, 1.5])
        row = store(15, 20, bus=rng.integers(len(case.buses.name)))
        count, cost = lp_year(problem(with_series(case, factors), network=network), row)
        tally = Simulator(problem(with_stores(with_series(case, factors[:count]), row), network=network)).run(0, 1)
        assert tally.sums[0, 0, -1] == pytest.approx(cost, rel=1e-6, abs=1e-3)
        steps, used = steps + count, used + (tally.by_store[0, 0] > 20)
    assert steps > 50
    assert used >= 2


@pytest.mark.parametrize("sharing", ["share", "local-first", "isolated"])
@pytest.mark.parametrize("network", ["copperplate", *NETWORKS])
def test_without_stores_each_bus_sheds_what_the_network_model_says(network, sharing):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        case = with_series(never_failing(random_case(rng, links=True)), 1.5 * swells(rng, 100, 2))
        planned = np.array([0, len(case.component_names) - 1])
        case = replace(case, calendar=calendar_of(planned, rng.choice([0, 0.5, 1], (10, 2)).repeat(10, axis=0)))
        posed = problem(case, network=network, sharing=sharing)
        model, intact = Network(posed), Outages(np.zeros(2, np.int64), np.zeros(0, np.int64), np.zeros(0))
        expected = model.curtail(intact, model.levels.of_period[:, 0], np.zeros(100, np.int64)).shed_mw.sum(axis=0)
        assert Simulator(posed).run(0, 1).sums[0, -len(expected) :, 0] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("network", NETWORKS)
def test_unlimited_lines_make_a_copperplate(network):
    rng = np.random.default_rng(1)
    case = make_case([60, 30, 30], [(0, 60, 0.1), (1, 50, 0.1)], [(0, 1, 0.1, np.inf, 0), (1, 2, 0.1, np.inf, 0)])
    case = with_stores(with_series(case, swells(rng, 200)), *(random_store(rng, 200, 3) for _ in range(5)))
    found, expected = (Simulator(problem(case, network=kind)).run(0, 20).sums for kind in (network, "copperplate"))
    assert expected.all()
    assert found == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("interfaces", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("network", NETWORKS)
def test_passing_over_safe_blocks_changes_nothing(network, interfaces):
    simulated = np.zeros(2)
    for seed in range(40):
        rng = np.random.default_rng(seed)
        case = with_repairs(random_case(rng, shifters=seed % 5 == 0, links=seed % 2), 400)
        case = with_series(case, swells(rng, 200, seed % 3 + 1) * rng.uniform(0.3, 1))
        planned = np.array([0, len(case.component_names) - 1])
        case = replace(case, calendar=calendar_of(planned, rng.choice([0, 0.5, 1], (5, 2)).repeat(40, axis=0)))
        if seed % 4:
            case = with_stores(case, *(random_store(rng, 200, len(case.buses.name)) for _ in range(seed % 4)))
        case = with_interfaces(rng, case, 200 * (seed % 2)) if interfaces else case
        posed = problem(case, network=network, load={"uncertainty": 0.05})
        try:
            slow = Simulator(posed, skips=False).run(0, 6)
        except RunError:
            assert case.branches.shift_deg.any()
            continue
        quick = Simulator(posed).run(0, 6)
        assert quick.sums[0] == pytest.approx(slow.sums[0], rel=1e-6, abs=1e-3)
        simulated += quick.counts["steps"][0], slow.counts["steps"][0]
    assert simulated[0] < (1 if interfaces else 0.9) * simulated[1]


def test_steps_that_neighbours_can_serve_are_passed_over_to_the_same_effect():
    """A ring of areas that lean on each other, over ties that fail, differ by direction and follow a calendar."""
    rng = np.random.default_rng(1)
    units = [(u % 6, rng.choice([10, 20, 30]), 0.1) for u in range(48)]
    ties = [(a, (a + 1) % 6, 0.1, (rng.uniform(5, 40), rng.uniform(5, 40)), 0.05) for a in range(6)]
    load_mw = 0.75 * np.bincount([unit[0] for unit in units], [unit[1] for unit in units])
    case = with_series(with_repairs(make_case(load_mw, units, ties), 6), rng.uniform(0.7, 1.15, (100, 6)))
    case = replace(case, calendar=calendar_of(np.array([0, 48]), rng.choice([0, 0.5, 1], (10, 2)).repeat(10, axis=0)))
    case = with_stores(case, store(10, 20, bus=1, out=0.01), store(10, 20, bus=4, self_discharge_per_h=0.01))
    posed = problem(case, network="transport", load={"uncertainty": 0.02})
    quick, slow = (Simulator(posed, skips=skips).run(0, 300) for skips in (True, False))
    assert quick.sums == pytest.approx(slow.sums, rel=1e-7)
    assert quick.by_store == pytest.approx(slow.by_store, rel=1e-7)
    assert quick.counts["steps"] < 0.7 * slow.counts["steps"]


def check_a_variant(seed, network):
    """Against the case with that change made to its tables. True if load is shed."""
    rng, steps = np.random.default_rng(seed), 72
    case = with_repairs(random_case(rng, buses=4, links=True), 100)
    case = with_stores(with_series(case, swells(rng, steps, 2)), store(15, 40, bus=1))
    load, area = problem(case).periods, (None, 0)[seed % 2]
    change = Change(retired=("G0", case.branches.name[-1]), load_scale=1.1, load_mw=rng.uniform(-40, 40), area=area)
    grows = (case.buses.area == 0) | (area is None)
    series_mw = np.array([load.bus_load_mw(t) for t in range(steps)]) * np.where(grows, 1.1, 1)
    series_mw += change.load_mw * load.bus_mean_mw * grows / (load.bus_mean_mw @ grows)
    gone = calendar_of(np.array([0, len(case.component_names) - 1]), np.zeros((steps, 2)))
    changed = with_series(replace(case, calendar=gone), series_mw, share=np.ones(4))
    expected = Simulator(problem(changed, network=network), skips=False).run(0, 3).sums[0]
    found = Simulator(problem(case, network=network).changed(change)).run(0, 3).sums[0]
    assert found == pytest.approx(expected, rel=1e-6, abs=1e-3)
    return bool(expected.any())


@pytest.mark.parametrize("network", ["copperplate", *NETWORKS])
def test_a_variant_is_the_case_with_that_change(network):
    assert sum(check_a_variant(seed, network) for seed in range(6)) >= 3


def test_states_that_are_left_to_highs_get_the_same_answer():
    rng = np.random.default_rng(3)
    case = with_series(random_case(rng, buses=5), swells(rng, 30) * 1.5)
    simulator = Simulator(problem(with_stores(case, store(10, 30, bus=1), store(20, 30)), network="dc"))
    expected = simulator.run(0, 2)
    call = simulator._model.network
    simulator._model = simulator._model._replace(network=call._replace(solver=call.solver._replace(is_compiled=0)))
    found = simulator.totals(simulator.run(0, 2))
    assert expected.by_store.any()
    assert found.tiers["highs"] == sum(found.tiers.values())
    assert found.figures.mean == pytest.approx(expected.sums[0] / 2, rel=1e-5, abs=1e-3)


def test_a_state_with_no_answer_fails_the_run():
    case = make_case([0, 5], [(0, 50, 0)], [(0, 1, 0.1, 10, 0), (0, 1, 0.1, 10, 0)], shift_deg=[20, 0])
    with pytest.raises(RunError, match="period 0 of year 1 with nothing out has no feasible curtailment"):
        solve(with_series(case, [1, 1]), method="sequential")


@pytest.mark.slow
def test_rts79_on_the_dc_network():
    findings = solve(example("rts79"), method="sequential", stop={"samples": 10_000})
    for metric, expected, error in (("lolh", 10.513, 0.010), ("eens", 1299.7, 1.5)):
        found = figure(findings, metric)
        assert found.relative_error < 0.03
        assert abs(found.value - expected) < 4 * np.hypot(found.std_error, error)
