"""What `gridrisk check` says about a problem."""

import pytest

from gridrisk.pipeline.case.summary import summarise
from tests.pipeline.readers.cases import SMALL, read
from tests.support import example, problem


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
