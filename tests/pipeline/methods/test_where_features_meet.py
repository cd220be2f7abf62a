"""Cases small enough to work by hand, in which two features act on each other."""

from dataclasses import replace

import numpy as np
import pytest

from gridrisk.pipeline.case.chronology import Interfaces, Series, VaryingOutages
from gridrisk.pipeline.case.model import Contingencies, Load
from gridrisk.pipeline.errors import InputError
from tests.support import figure, make_case, problem, solve

PEAKS = {"periods": "daily-peak"}


def hourly(case, series_mw, hours_a_day=24):
    series_mw = np.array(series_mw, float).reshape(len(series_mw), -1)
    hours, buses = np.arange(len(series_mw)), np.arange(len(case.buses.name))
    columns = series_mw, buses % series_mw.shape[1], case.buses.load_mw
    return replace(case, load=Load(tuple(map(str, hours)), None, None, hours // hours_a_day, hours * 0 + 1.0, *columns))


def test_daily_peaks_take_the_outage_rates_of_their_own_hours():
    rate = np.array([[0.5], [0.1], [0.5], [0.1]])
    case = hourly(make_case([1], [(0, 100, 0.5)]), [20, 90, 20, 90], hours_a_day=2)
    case = replace(case, varying_outages=VaryingOutages(np.array([0]), rate, rate * np.nan, rate * np.nan))
    lole = figure(solve(case, load=PEAKS), "lole")
    assert abs(float(lole) - 0.2) < 4 * lole.std_error < 0.02
    with pytest.raises(InputError, match="outage rates by period"):
        solve(case, method="enumeration", load=PEAKS)


def test_the_daily_peak_is_net_of_injections():
    case = hourly(make_case([1, 1], [(0, 80, 0.01)]), [[100, -60], [90, 0]])
    found = solve(case, method="enumeration", network="copperplate", load=PEAKS)
    assert float(figure(found, "lole")) == pytest.approx(1)


def test_two_loads_that_nearly_agree_hide_no_bend():
    found = solve(hourly(make_case([1], [(0, 100, 0)]), [50, 50 + 1e-7, 90, 150]), method="enumeration")
    assert [float(figure(found, metric)) for metric in ("lolh", "eens")] == pytest.approx([1, 50])


@pytest.mark.parametrize("seed", range(1, 6))
def test_load_that_is_always_shed_does_not_hide_a_rare_outage(seed):
    edns = figure(solve(make_case([100], [(0, 99, 1e-4)]), seed=seed, monte_carlo={"sampling": "crude"}), "edns")
    assert abs(float(edns) - 1.0099) < 3 * edns.std_error


@pytest.mark.parametrize("varying", [(), (np.array([0]), np.array([[60.0], [40.0]]))])
def test_an_interface_is_no_contingency(varying):
    limit = Series(np.array([60.0]), *varying)
    interface = Interfaces(("north",), np.array([0, 2]), np.array([0, 1]), np.ones(2), limit, limit)
    case = hourly(make_case([0, 50], [(0, 100, 0.1)], [(0, 1, np.nan, 50, 0.1)] * 2, interfaces=interface), [1, 1])
    assert solve(case, method="contingency-list").tables["contingencies"]["contingency"].to_pylist() == [
        "G0",
        "L0",
        "L1",
    ]


def test_a_case_with_nothing_to_take_out_has_no_contingencies():
    with pytest.raises(InputError, match="no generator or branch"):
        solve(make_case([10], []), method="contingency-list")


@pytest.mark.parametrize(("gap", "shed_mw"), [(1e-9, [10, 10]), (5e-7, [10, 10]), (2e-6, [20, 0])])
@pytest.mark.parametrize(("capacity_mw", "rating_mw"), [(80, 500), (500, 80)])
@pytest.mark.parametrize("network", ["dc", "transport"])
def test_volls_tie_alike_whatever_causes_the_shortfall(network, capacity_mw, rating_mw, gap, shed_mw):
    lines = [(0, 1, 0.1, rating_mw, 0), (1, 2, 0.1, 500, 0)]
    case = make_case([0, 50, 50], [(0, capacity_mw, 0)], lines, voll=[1, 3000, 3000 * (1 + gap)])
    found = solve(case, method="enumeration", network=network)
    assert figure(found, "edns", "bus").value == pytest.approx([0, *shed_mw], abs=1e-5)


def test_a_new_line_is_firm_when_branches_are():
    case = make_case([0, 50], [(0, 100, 0)], [(0, 1, np.nan, 10, 0.1)])
    line = {"from_bus": "B0", "to_bus": "B1", "mw": 50, "forced_outage_rate": 0.1}
    assert figure(solve(case, method="enumeration", branches={"outages": False}, build={"N": line}), "edns").value == 0


def test_contingencies_within_an_area_get_a_warning_by_areas():
    listed = Contingencies(("line",), np.array([0, 1]), np.array([1]))
    case = make_case([0, 50], [(0, 120, 0.1)], [(0, 1, 0.1, 60, 0.01)], contingencies=listed)
    assert "those outages do nothing" in problem(case, resolution="area").case.warnings[0].cause
