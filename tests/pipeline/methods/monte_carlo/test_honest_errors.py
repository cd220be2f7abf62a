"""Errors where a rare cause can go unseen, and where an allowance for one must not swamp the measured error."""

from dataclasses import replace

import numpy as np
import pytest

from gridrisk.pipeline.case.model import Load
from gridrisk.pipeline.case.periods import calendar_of
from tests.support import example, figure, make_case, solve

BASE = {"periods": "base"}


def exactly(case, generators, branches, **settings):
    found = solve(case, method="enumeration", enumeration={"generators": generators, "branches": branches}, **settings)
    assert figure(found, "edns").upper < 1.0001 * figure(found, "edns").lower
    return found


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


def worst_miss(runs, exact, *key):
    """In standard errors."""
    found = [figure(run, *key) for run in runs]
    return max(np.max(np.abs(x.value - figure(exact, *key).value) / x.std_error) for x in found)


def planned(case, load_factor, duration_h, capacity_factors):
    """`capacity_factors` has, for some components, a factor in each period."""
    periods, shares = np.arange(len(load_factor)), (np.zeros(len(case.buses.name), np.int64), case.buses.load_mw)
    load = Load(tuple(map(str, periods)), None, None, periods, np.array(duration_h, float), np.c_[load_factor], *shares)
    calendar = calendar_of(np.array(list(capacity_factors)), np.column_stack(list(capacity_factors.values())))
    return replace(case, load=load, calendar=calendar)


def test_samples_beyond_the_enumerated_orders_that_hide_a_rarer_kind():
    """Nearly all that is sampled has the three units fully out, and not one of them derated."""
    second, third = [(1, 0.9844), (0.5, 0.0149), (0, 0.0007)], [(1, 0.9959), (0.5, 0.0001), (0, 0.004)]
    case = make_case([100], [(0, 84, 0.0013), (0, 66, second), (0, 72, third)])
    case = planned(case, [0.42, 0.74, 0.67], [2, 1, 6], {2: [1.0, 0, 0]})
    runs = [solve(case, seed=seed) for seed in range(10)]
    assert any(run.counts["enumerated_states"] for run in runs)
    assert worst_miss(runs, exactly(case, 3, 0), "edns") < 4


def test_a_reliable_line_is_out_by_coincidence_in_the_shortfalls_of_others():
    """Either line carries all the load, so they matter when both are out, and are bystanders when the units are."""
    generators = [(0, 20 + unit, 0.02) for unit in range(8)]
    case = make_case([0, 130], generators, [(0, 1, 0.1, 200, 1e-5), (0, 1, 0.1, 200, 1e-6)])
    runs, exact = [solve(case, seed=seed) for seed in range(10)], exactly(case, 8, 2)
    assert worst_miss(runs, exact, "eens_while_out", "branch") < 4


def test_a_quiet_period_in_which_the_tie_is_on_maintenance():
    """Generation is ample then, so the weights pass it over; but the first bus is on its own."""
    units = [(0, 36, 0.016), *[(0, 13.1, 0.02)] * 3, (0, 6.2, 0.1), (0, 4.1, 0.25)]
    case = make_case([60, 45], [*units, (1, 32, 0), (1, 13, 0.1), (1, 14, 0.25)], [(0, 1, 0.1, 15, 1e-5)], area=[0, 1])
    case = planned(case, [0.417, 0.417, 1, 0.71], [2, 6, 6, 12], {0: [1, 0.3, 1, 0.7], 9: [0.0, 0, 1, 1]})
    exact = exactly(case, 9, 1).tables["periods"].to_pylist()[1]
    for seed in range(10):
        quiet = solve(case, seed=seed).tables["periods"].to_pylist()[1]
        assert abs(quiet["lolp"] - exact["lolp"]) < 4 * quiet["lolp_std_error"]


def test_small_units_behind_a_weak_line_in_an_area_of_large_ones():
    """A tenth of the risk comes when all three units at the last bus are out, mostly along with others."""
    units = [(0, 40, 0.006), (1, 67.5, 0.0002), (0, 17.6, 0.1), (0, 9.9, 0.25), *[(0, 15.4, 0.25)] * 3, (1, 16.5, 0.1)]
    case = make_case([52, 37, 30], units + [(2, 10.3, 0.02)] * 3, [(0, 1, 0.1, 88, 4e-5), (2, 0, 0.1, 24, 0.00024)])
    runs, exact = [solve(case, seed=seed) for seed in range(10)], exactly(case, 11, 2)
    assert worst_miss(runs, exact, "edns") < 4
    assert worst_miss(runs, exact, "lolp") < 4


def fleet(bus, *kinds):
    """Each kind is (how many, MW, outage rate)."""
    return [(bus, mw, rate) for count, mw, rate in kinds for _ in range(count)]


def misses_against_convolution(case, scope):
    """By seed: the worst, in standard errors."""
    settings, stop = {"network": "transport", "sharing": "local-first"}, {"relative_error": 0.03, "samples": 20_000}
    exact = solve(case, method="convolution", **settings)
    runs = [solve(case, seed=seed, stop=stop, **settings) for seed in range(20)]
    assert all(run.target_met for run in runs)
    return np.array([max(worst_miss([run], exact, metric, scope) for metric in ("edns", "lolp")) for run in runs])


def test_many_small_units_out_where_a_tilt_in_mw_goes_for_the_large_one():
    """They are 4% of the LOLP. Fitted tilts alone miss them in most runs; with the guards, a run in twenty does."""
    units = fleet(0, (1, 527, 0.00034), (3, 20, 0.02), (3, 11, 0.25), (6, 31, 0.25))
    assert np.median(misses_against_convolution(make_case([593.5], units), "system")) < 2


def test_an_area_that_loses_all_three_of_its_ties():
    """Tilts fitted to the other area's shortfalls would leave its own to a few huge weights."""
    units = fleet(0, (2, 581, 0.011), (2, 254, 0.0018), (9, 50, 0.05), (7, 52, 0.1), (6, 7, 0.02))
    units += fleet(1, (1, 209, 0.0018), (4, 5, 0.02), (3, 52, 0.02))
    ties = [(0, 1, 0.1, 147, 0.003), (0, 1, 0.1, 193, 0.009), (0, 1, 0.1, 46, 0.0003)]
    assert misses_against_convolution(make_case([970.5, 216.5], units, ties, area=[0, 1]), "area").max() < 4


def test_a_bus_whose_feeder_was_not_drawn_but_which_shares_a_rarer_blackout():
    load_mw = np.r_[0, np.geomspace(1, 300, 300)]
    case = make_case(load_mw, [(0, 1e5, 1e-7)], [(0, bus, 0.1, 500, 5e-4) for bus in range(1, 301)])
    lolp = 1 - (1 - 5e-4) * (1 - 1e-7)
    for seed in range(3):
        found = solve(case, seed=seed, stop={"relative_error": 0.02})
        for metric, exact in (("lolp", lolp), ("edns", lolp * load_mw[1:])):
            estimate = figure(found, metric, "bus")[1:]
            assert (np.abs(estimate.value - exact) > 4 * estimate.std_error).mean() <= 0.01
            assert np.median(estimate.std_error / exact) < 1


def test_an_area_that_is_one_bus_has_the_error_of_that_bus():
    """The grid has too many buses for the weights to be fitted to each, but few enough areas."""
    feeders = [(0, bus, 0.1, 500, 1e-6 if bus == 60 else 1e-3) for bus in range(1, 61)]
    case = make_case([0] + [10] * 60, [(0, 1e4, 1e-4)], feeders, area=[0] * 60 + [1])
    found = solve(case, stop={"samples": 4000})
    for metric in ("lolp", "edns", "interruption_cost"):
        area, bus = figure(found, metric, "area", "A1"), figure(found, metric, "bus", "B60")
        assert (area.value, area.std_error) == pytest.approx((bus.value, bus.std_error), rel=1e-9)


def test_the_only_load_and_the_only_period_have_the_systems_error():
    units = [(0, 20 + unit, 0.05) for unit in range(8)]
    found = solve(make_case([0, 130], units, [(0, 1, 0.1, 100, 1e-3)] * 2))
    for metric in ("lolp", "edns"):
        others = figure(found, metric, "bus", "B1").std_error, found.tables["periods"][f"{metric}_std_error"][0].as_py()
        assert others == pytest.approx([figure(found, metric).std_error] * 2, rel=1e-6)


def test_a_rating_far_above_any_flow_does_not_swamp_the_error_where_most_samples_shed():
    feeders = [(0, bus, 0.1, 1e6, 1e-4) for bus in range(1, 201)]
    case = make_case([0] + [50] * 200, [(0, 100, 0.05)] * 103, feeders)
    runs = [solve(case, seed=seed, monte_carlo={"sampling": "crude"}, stop={"samples": 200}) for seed in range(40)]
    value, error = np.transpose([(figure(run, "edns").value, figure(run, "edns").std_error) for run in runs])
    assert all(run.counts["shortfalls"] > 100 for run in runs)
    assert np.median(error) < 1.5 * value.std(ddof=1)


@pytest.mark.slow
def test_the_buses_and_the_quietest_hour_of_rts79():
    """Most of that hour's risk is a bus losing both its lines, which weights fitted to the year seldom draw."""
    case = example("rts79")
    runs = [solve(case, seed=seed) for seed in range(30)]
    load_mw = runs[0].tables["periods"]["load_mw"].to_numpy()
    lowest = {"periods": "base", "scale": load_mw.min() / load_mw.max()}
    exact = solve(case, method="enumeration", enumeration={"generators": 3, "branches": 2}, load=lowest)
    rows = [run.tables["periods"].slice(load_mw.argmin(), 1).to_pylist()[0] for run in runs]
    assert (
        np.mean([abs(row["edns"] - float(figure(exact, "edns"))) <= 1.96 * row["edns_std_error"] for row in rows])
        >= 0.9
    )
    value, error = np.stack([(x.value, x.std_error) for x in (figure(run, "edns", "bus") for run in runs)], axis=1)
    sheds = value.any(axis=0)
    assert np.median(np.median(error, axis=0)[sheds] / value.std(axis=0, ddof=1)[sheds]) < 1.5


def test_thousands_of_samples_beyond_the_enumerated_orders_can_still_hide_a_rarer_kind():
    """Most hours lose load with nothing out, and the weights of the states that are drawn are nearly all alike."""
    lines = [(0, 1, 0.1, 80, 1e-4), (1, 2, 0.1, 50, 1e-4), (0, 2, 0.1, 60, 1e-4), (2, 3, 0.1, 60, 1e-4)]
    case = make_case([0, 80, 60, 60], [(0, 60, 0.002), (0, 60, 0.002), (2, 30, 0.002)], lines, area=[0, 0, 1, 2])
    case = planned(case, [0.6, 0.8, 1, 0.9, 0.7, 1.1], [1] * 6, {0: [1.0] * 6})
    runs = [solve(case, seed=seed, network="copperplate") for seed in range(10)]
    assert any(run.counts["enumerated_states"] for run in runs)
    assert worst_miss(runs, exactly(case, 3, 4, network="copperplate"), "lolp") < 4


def test_the_cost_of_a_dear_bus_whose_feeder_is_seldom_drawn():
    units, lines = [(0, 50, 0.1), (0, 50, 0.1), (0, 10, 0)], [(0, 1, 0.1, 200, 0), (0, 2, 0.1, 50, 2e-5)]
    case = make_case([0, 100, 10], units, lines, voll=[1, 1, 1e4])
    runs = [solve(case, seed=seed, monte_carlo={"sampling": "crude"}) for seed in range(20)]
    assert worst_miss(runs, exactly(case, 2, 1), "interruption_cost") < 4
