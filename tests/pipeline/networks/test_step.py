"""The short cuts of a simulated step on a network."""

import pytest

from gridrisk.pipeline.methods.sequential.simulator import Simulator
from gridrisk.pipeline.networks import grid
from tests.pipeline.methods.sequential.plain import shed_mw, store, with_series, with_stores
from tests.pipeline.methods.sequential.test_networks import check_a_step
from tests.support import make_case, problem

CUT_OFF = [(1.0, 1e-12), (0.0, 1 - 1e-12)]


@pytest.mark.parametrize("interfaces", [False, True])
def test_stores_agree_with_a_cold_lp_where_loads_join_only_when_needed(interfaces, monkeypatch):
    monkeypatch.setattr(grid, "_FEW_BUSES", 0)
    assert sum(check_a_step(seed, "dc", interfaces) for seed in range(12)) >= 3


@pytest.mark.parametrize(("initial_mwh", "solves"), [(40, 1), (0, 2)])
def test_a_load_that_is_cut_off_does_not_send_distant_stores_through_the_lp(initial_mwh, solves):
    case = make_case([20, 7], [(0, 100, 0)], [(0, 1, 0.1, 50, CUT_OFF)])
    case = with_stores(with_series(case, [1]), store(10, 40, initial_mwh=initial_mwh))
    simulator = Simulator(problem(case))
    assert simulator.run(0, 1).by_period[0, 2] == pytest.approx(7)
    assert simulator._model.fleet.store["stored_mwh"][0] == pytest.approx(max(initial_mwh, 10))
    assert sum(simulator._network.tiers.values()) == solves


def test_behind_a_weak_line_the_stores_with_the_longest_time_to_go_discharge_first():
    hours = [3, 9, 1, 7, 5, 11, 2, 8, 4, 10, 6, 12]
    lines = [(0, 1, 0.1, 55, 0)] + [(1, 2 + s, 0.1, 99, 0) for s in range(len(hours))]
    case = make_case([0, 100] + [0] * len(hours), [(0, 200, 0)], lines)
    stores = (store(10, 10 * h, bus=2 + s) for s, h in enumerate(hours))
    posed = problem(with_stores(with_series(case, [1]), *stores))
    simulator = Simulator(posed)
    simulator.run(0, 1)
    assert shed_mw(posed) == pytest.approx([0])
    expected = [10 if h > 8 else 5 if h == 8 else 0 for h in hours]
    assert simulator._model.fleet.store["flow_mw"] == pytest.approx(expected, abs=1e-5)
