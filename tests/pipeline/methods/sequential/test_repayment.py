"""Demand response that storage repays, by hand."""

import numpy as np
import pytest

from gridrisk.pipeline.readers import read_case
from tests.pipeline.methods.sequential.plain import shed_mw, store, with_series, with_stores
from tests.pipeline.readers.foreign import published
from tests.support import figure, make_case, problem, solve

NETWORKS = ("copperplate", "transport", "dc")


def mill(**more):
    return store(10, 10, bus=1, defers=True, by_storage=True, payback_h=2) | more


def shed_with(load_mw, network, *stores, line_mw=500, outage=0):
    """100 MW of generation at bus 0, and the load at bus 1."""
    case = make_case([0, 1], [(0, 100, outage)], [(0, 1, 0.1, line_mw, 0)])
    case = with_stores(with_series(case, load_mw), *stores)
    return shed_mw(problem(case, network=network)) if not outage else case


@pytest.mark.parametrize("network", NETWORKS)
@pytest.mark.parametrize(
    ("load_mw", "stores", "expected"),
    [
        pytest.param([120, 100, 100, 100], [store(10, 40), mill()], [0, 0, 0, 0], id="storage repays"),
        pytest.param([120, 100, 100, 100], [store(10, 40), mill(by_storage=False)], [0, 0, 10, 0], id="unless asked"),
        pytest.param([120, 100, 100, 100], [store(10, 13), mill()], [0, 0, 7, 0], id="with what it has"),
        pytest.param([120, 96, 110, 110], [store(10, 26), mill()], [0, 0, 0, 10], id="after the surplus"),
        pytest.param(
            [120, 90, 100, 90, 90], [mill(payback_h=4), mill(payback_h=1)], [0, 0, 0, 0, 0], id="nearest deadline first"
        ),
    ],
)
def test_by_hand(network, load_mw, stores, expected):
    assert shed_with(load_mw, network, *stores) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("network", NETWORKS[1:])
def test_storage_repays_only_what_the_line_carries(network):
    found = shed_with([112, 100, 100, 100], network, store(10, 40), mill(), line_mw=102)
    assert found == pytest.approx([0, 0, 6, 0], abs=1e-6)


def test_monte_carlo_follows_the_same_rule():
    load_mw = np.tile([90, 120, 100, 100, 115, 100, 100, 80], 6)
    case = shed_with(load_mw, "dc", store(10, 14), mill(), outage=[(1.0, 0.9), (0.9, 0.1)])
    windows, years = solve(case, stop={"samples": 20_000}), solve(case, method="sequential", stop={"samples": 4000})
    for metric in ("eens", "lolh", "lolf"):
        one, other = figure(windows, metric), figure(years, metric)
        assert abs(one.value - other.value) < 4 * np.hypot(one.std_error, other.std_error) < 0.2 * other.value


def test_a_pras_file_s_deferred_load_is_repaid_from_storage():
    case = read_case(published("../faults/pras-deferred-load/system.pras"))
    assert not shed_mw(problem(case)).any()
