"""Stored energy, surplus and flows by period, against hand figures, enumerated histories and cold LPs."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from gridrisk.pipeline.case.chronology import Interfaces, Series, WeatherYears
from gridrisk.pipeline.errors import InputError
from gridrisk.pipeline.methods.sequential import operation_sums
from gridrisk.pipeline.networks import Network
from tests.cold_lp import ColdLP
from tests.pipeline.methods.sequential.plain import histories, store, with_repairs, with_series, with_stores
from tests.pipeline.methods.sequential.test_networks import never_failing
from tests.random_grids import as_outages, random_case
from tests.support import figure, make_case, problem, solve

BY_PERIOD = {"method": "sequential", "sequential": {"by_period": True}}


def column(findings, table, name):
    """Periods × names."""
    return findings.tables[table][name].to_numpy().reshape(findings.tables["periods"].num_rows, -1)


def test_means_agree_with_every_history_of_a_unit():
    """Area 1 has 30 MW that can fail, a battery, and a tie of 20 MW to an area with 35 MW to spare."""
    load_mw = [25, 45, 40, 10, 35, 5]
    case = make_case([1, 1], [(0, 50, 0), (1, 30, 0.3)], [(1, 0, 0.1, 20, 0)], area=[0, 1])
    case = with_series(with_repairs(case, 3), np.column_stack([[15] * 6, load_mw]))
    case = with_stores(case, store(10, 25, bus=1, initial_mwh=12))
    exact = np.zeros((6, 5))
    for up, chance in histories(0.3, 3, np.ones(6)):
        stored = 12.0
        for t, mw in enumerate(load_mw):
            spare = 30 * up[t] + 20 - mw
            charge = min(spare, 10, 25 - stored) if spare > 0 else -min(-spare, 10, stored)
            stored += charge
            imported = np.clip(mw + charge - 30 * up[t], 0, 20)
            exact[t] += chance * np.array(
                [stored, 35 - imported, max(30 * up[t] - mw - charge, 0), imported, imported / 20]
            )
    findings = solve(case, network="transport", stop={"samples": 400}, **BY_PERIOD)
    names = [("store", "stored_mwh"), ("area", "surplus_mw"), ("tie", "flow_mw"), ("tie", "utilisation_pu")]
    value, error = (
        np.hstack([column(findings, f"{of}_periods", name + end) for of, name in names]) for end in ("", "_std_error")
    )
    assert (np.abs(value - exact) <= 4 * error).all()
    assert 0.4 < np.sqrt(np.mean(((value - exact) / error) ** 2)) < 2
    without = solve(case, network="transport", method="sequential", stop={"samples": 400})
    assert float(figure(findings, "eens")) == pytest.approx(float(figure(without, "eens")))
    assert "area_periods" not in without.tables


@pytest.mark.parametrize("network", ["transport", "dc"])
def test_flows_serve_the_load_and_no_dispatch_sends_less_over_ties(network):
    carried = 0
    for seed in range(12):
        rng = np.random.default_rng(seed)
        case = never_failing(random_case(rng, buses=5, links=True))
        case = with_series(
            replace(case, areas=("A", "B", "C"), buses=replace(case.buses, area=np.arange(5) % 3), priorities=None),
            [1.0],
        )
        posed, fraction = problem(case, network=network), np.ones(len(case.component_names))
        findings = solve(case, network=network, stop={"samples": 2}, **BY_PERIOD)
        shed_mw = Network(posed).curtail(as_outages(case, fraction[None]), np.zeros(1, int)).shed_mw.toarray()[0]
        lp, area = ColdLP(posed, fraction, posed.periods.bus_load_mw(0)), case.buses.area
        lp.low[:5], lp.high[:5] = (shed_mw - 1e-6).clip(min=0), shed_mw + 1e-6
        rows = {
            (tie["from_area"], tie["to_area"]): tie["flow_mw"] for tie in findings.tables["tie_periods"].to_pylist()
        }
        sizes, members, export_mw = [], {}, np.zeros(3)
        for a, b in combinations(range(3), 2):
            ends = area[case.branches.from_bus], area[case.branches.to_bus]
            sign = 1 * ((ends[0] == a) & (ends[1] == b)) - 1 * ((ends[0] == b) & (ends[1] == a))
            members[rows.get(("ABC"[a], "ABC"[b]), 0.0), a, b] = sign
            sizes.append(lp._variable(np.inf))
            for way in (1, -1):
                lp._limit([(10 + np.arange(len(sign)), way * sign), (sizes[-1], -1)], 0)
        least_mw = lp.least(lp._row([(sizes, 1)]))
        assert sum(map(abs, rows.values())) == pytest.approx(least_mw, rel=2e-3, abs=1e-3)
        for (flow_mw, a, b), sign in members.items():
            export_mw[[a, b]] += flow_mw, -flow_mw
            for way in (1, -1):
                lp._limit([(10 + np.arange(len(sign)), way * sign)], way * flow_mw + 1e-3)
        assert lp.least(np.zeros(1)) is not None
        spare_mw = np.bincount(area, lp.supply_mw - lp.load_mw + shed_mw) - export_mw
        assert column(findings, "area_periods", "surplus_mw")[0] == pytest.approx(spare_mw, abs=1e-2)
        carried += least_mw > 1
    assert carried >= 6


def two_areas(load_mw, duration_h=1.0, **more):
    lines = [(0, 1, 0.1, 30, 0), (1, 0, 0.1, (5, 50), 0)]
    case = make_case([0, 1], [(0, 100, 0), (1, 10, 0)], lines, area=[0, 1], **more)
    return with_series(case, load_mw, duration_h)


@pytest.mark.parametrize(("limit_mw", "utilisation"), [(None, [0, 0.25, 0.5]), (50.0, [0, 0.4, 0.8])])
def test_a_tie_is_all_its_branches_and_its_interface(limit_mw, utilisation):
    limit = limit_mw and Series(np.array([limit_mw]))
    interfaces = limit and Interfaces(("I",), np.array([0, 2]), np.arange(2), np.array([1.0, -1.0]), limit, limit)
    findings = solve(
        two_areas([5, 30, 50], interfaces=interfaces), network="transport", stop={"samples": 2}, **BY_PERIOD
    )
    assert column(findings, "tie_periods", "flow_mw").ravel() == pytest.approx([0, 20, 40])
    assert column(findings, "tie_periods", "utilisation_pu").ravel() == pytest.approx(utilisation)
    assert not column(findings, "tie_periods", "flow_mw_std_error").any()


def test_a_long_period_has_the_mean_of_its_steps_and_the_energy_that_it_ends_with(monkeypatch):
    monkeypatch.setattr(operation_sums, "_TRACE_CELLS", 1)  # so that a period spans several traces
    case = with_stores(two_areas([20, 100], [40.0, 50.0]), store(10, 600, bus=1, initial_mwh=0))
    findings = solve(case, network="transport", stop={"samples": 2}, **BY_PERIOD)
    assert column(findings, "store_periods", "stored_mwh").ravel() == pytest.approx([400, 0])
    assert column(findings, "tie_periods", "flow_mw").ravel() == pytest.approx([20, 80])


def test_on_a_copperplate_areas_export_the_same_part_of_their_surplus():
    case = with_series(make_case([10, 10, 30], [(0, 50, 0), (1, 30, 0)], area=[0, 1, 2]), [1, 2])
    findings = solve(case, network="copperplate", stop={"samples": 2}, **BY_PERIOD)
    assert column(findings, "area_periods", "surplus_mw") == pytest.approx(np.array([[20, 10, 0], [0, 0, 0]]))
    assert "tie_periods" not in findings.tables


def test_a_weather_year_that_was_not_drawn_has_no_figures():
    case = two_areas([20, 30])
    case = replace(
        case, load=replace(case.load, years=WeatherYears(("a", "b"), np.arange(3), np.array([1 - 1e-9, 1e-9])))
    )
    ties = solve(case, network="transport", stop={"samples": 3}, **BY_PERIOD).tables["tie_periods"].to_pydict()
    assert (ties["weather_year"], ties["flow_mw"]) == (["a", "b"], [pytest.approx(10), None])


def test_too_many_figures_are_refused(monkeypatch):
    monkeypatch.setattr(operation_sums, "_MOST_FIGURES", 11)
    with pytest.raises(InputError, match="12 figures"):
        solve(two_areas([5, 30, 50]), network="transport", **BY_PERIOD)
