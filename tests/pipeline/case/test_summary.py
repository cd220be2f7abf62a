"""What `gridrisk check` says about a problem."""

import numpy as np
import pytest

from gridrisk.pipeline.check.summary import summarise
from gridrisk.pipeline.networks.optimal_flow import OptimalFlow
from tests.cold_lp import ColdLP
from tests.pipeline.readers.cases import FULL, SMALL, read
from tests.random_grids import random_case, with_load
from tests.support import example, make_case, problem


def warnings(case, **settings):
    return [warning.cause for warning in summarise(problem(case, **settings)).warnings]


def test_rts79():
    summary = summarise(problem(example("rts79")))
    rows = dict(summary.rows)
    assert (rows["Capacity"], rows["Reserve margin"]) == ("3,405 MW", "555 MW, 19.5% of the peak")
    assert (rows["Buses"], rows["Islands"], rows["Never fail"], summary.warnings) == ("24 in 3 areas", "1", "none", ())
    assert rows["Peak load"].startswith("2,850 MW")
    assert rows["Periods"].endswith("8,736 h in all")


def test_components_that_never_fail(tmp_path):
    case = read(tmp_path, generators=SMALL["generators"] + "G3,1,5,\n")
    assert dict(summarise(problem(case)).rows)["Never fail"] == "1 generator ('G3'); every branch"


@pytest.mark.parametrize(
    ("settings", "short"),
    [
        ({}, []),
        ({"load": {"scale": 1.5}, "network": "copperplate"}, ["the system is 30 MW"]),
        ({"branches": {"rating_scale": 0.5}}, ["bus '3' is 5 MW"]),
        ({"branches": {"rating_scale": 0.5}, "network": "copperplate"}, []),
        ({"load": {"add_mw": 15}, "sharing": "isolated"}, ["area 'South' is 5 MW"]),
    ],
)
def test_load_that_cannot_be_served(tmp_path, settings, short):
    expected = [f"even with nothing out, {text} short in period 'base'" for text in short]
    assert warnings(read(tmp_path), **settings) == expected


def test_islands_and_one_way_ties(tmp_path):
    branches = "name,from_bus,to_bus,rating_mw,reverse_rating_mw\nL1,1,2,inf,\nL2,3,2,30,0\n"
    assert warnings(read(tmp_path, branches=branches)) == [
        "with nothing out the grid is 2 islands, and each serves itself",
        "even with nothing out, bus '3' is 20 MW short in period 'base'",
    ]


def test_the_calendar_counts(tmp_path):
    calendar = "component,event,start,end\nG2,maintenance,2,3\n"
    case = read(tmp_path, load="hour,system\n1,105\n2,108\n3,90\n", calendar=calendar)
    summary = summarise(problem(case, network="copperplate"))
    assert dict(summary.rows)["Capacity"] == "150 MW, 100 MW at the peak"
    assert [w.cause for w in summary.warnings] == ["even with nothing out, the system is 8 MW short in period '2'"]


def test_a_bottleneck_inside_the_network(tmp_path):
    """Two thirds of what bus 0 sends to bus 2 takes the direct line, so 60 MW arrive."""
    case = make_case([0, 0, 90], [(0, 200, 0.1)], [(0, 1, 0.1, 99, 0), (1, 2, 0.1, 99, 0), (0, 2, 0.1, 40, 0)])
    short = "even with nothing out, the network leaves load 30 MW short in period 'base', at the limit of 'L2'"
    assert (warnings(case), warnings(case, network="transport")) == ([short], [])


@pytest.mark.parametrize("network", ["dc", "transport"])
def test_the_least_shed_agrees_with_a_cold_lp(network):
    rng, short = np.random.default_rng(1), 0
    for _ in range(25):
        case = with_load(rng, random_case(rng, shifters=True, links=True), shapes=2, calendar=True)
        posed, period = problem(case, network=network, load={"scale": 1.5}), int(rng.integers(12))
        fraction = case.calendar.factors(case.calendar.epoch[period], len(case.size_mw))
        expected_mw = ColdLP(posed, fraction, posed.periods.bus_load_mw(period)).least(np.ones(len(case.buses.name)))
        found_mw = OptimalFlow(posed, fraction).bottleneck(posed.periods.bus_load_mw(period))[0]
        assert found_mw == pytest.approx(np.inf if expected_mw is None else expected_mw, abs=1e-5)
        short += found_mw > 1
    assert short > 5


def test_the_margin_counts_negative_loads(tmp_path):
    case = read(tmp_path, buses=SMALL["buses"].replace("1,North,0", "1,North,-30"))
    assert dict(summarise(problem(case)).rows)["Reserve margin"] == "60 MW, 50.0% of the peak"


def test_interfaces_are_not_counted_as_buses_and_branches(tmp_path):
    rows = dict(summarise(problem(read(tmp_path, **FULL), network="transport")).rows)
    assert (rows["Buses"], rows["Branches"], rows["Interfaces that can bind"]) == ("4 in 2 areas", "4", "1")


def test_the_section_of_another_method_is_pointed_out(tmp_path):
    (warning,) = warnings(read(tmp_path), enumeration={"generators": 1})
    assert warning.startswith('[enumeration] is for method = "enumeration"')
    assert warnings(read(tmp_path), enumeration={"generators": 1}, method="enumeration") == []
