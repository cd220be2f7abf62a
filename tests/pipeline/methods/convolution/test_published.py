"""Figures computed independently for the test systems, and the worked examples of Srivastava (1979)."""

from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest

from gridrisk.pipeline.readers import read_problem
from gridrisk.pipeline.registry import method_for
from tests.pipeline.methods.convolution.systems import convolve, load_table
from tests.support import EXAMPLES, example, figure, make_case

TWO_AREA = {  # tie MW: LOLH of Roorkee and of Bareilly, then their EENS
    0: ["12.659761", "1.758449", "291.71753", "19.055759"],
    25: ["4.355739", "0.099858", "87.344278", "2.715594"],
    50: ["1.411306", "0.076244", "21.847353", "0.878047"],
    75: ["0.2656965", "0.010978", "4.875745", "0.111716"],
}
COLUMNS = [("lolh", "Roorkee"), ("lolh", "Bareilly"), ("eens", "Roorkee"), ("eens", "Bareilly")]


def printed(text):
    return pytest.approx(float(text), abs=0.5 * 10.0 ** Decimal(text).as_tuple().exponent)


def outages(found, name):
    return {row["outage_mw"]: row for row in found.tables["capacity_outages"].to_pylist() if row["name"] == name}


@pytest.mark.parametrize(
    ("load", "expected"),
    [
        ({"periods": "base"}, {"lolp": "0.08457806", "edns": "14.693678"}),
        ({}, {"lolh": "9.394175", "eens": "1176.2985", "lolf": "2.019675"}),
        ({"periods": "daily-peak"}, {"lole": "1.368863"}),
        ({"periods": "daily-peak", "uncertainty": 0.02}, {"lole": "1.451098"}),
        ({"periods": "daily-peak", "uncertainty": 0.05}, {"lole": "1.911288"}),
    ],
)
def test_rts79_generation_only(load, expected):
    found = convolve(example("rts79"), network="copperplate", load=load)
    assert found.details["covers"] == "generation only"
    for metric, text in expected.items():
        estimate = figure(found, metric)
        assert float(estimate) == printed(text)
        assert estimate.lower == estimate.value == estimate.upper
    assert ("lolf" in {rows.metric for rows in found.figures}) == ("lole" not in expected)


def test_rts79_periods_buses_and_duration_agree_with_the_system():
    found = convolve(example("rts79"), network="copperplate")
    assert found.tables["periods"]["eens"].to_numpy().sum() == printed("1176.2985")
    assert figure(found, "eens", "bus", "18").value == pytest.approx(1176.2985 * 333 / 2850)
    assert float(figure(found, "lold")) == pytest.approx(9.394175 / 2.019675)


@pytest.mark.parametrize("tie_mw", TWO_AREA)
def test_two_area(tie_mw):
    found = convolve(example("two-area"), sharing="local-first", branches={"rating_mw": {"tie": tie_mw}})
    assert [float(figure(found, metric, "area", name)) for metric, name in COLUMNS] == [*map(printed, TWO_AREA[tie_mw])]


def test_the_shipped_two_area_study_gives_the_whole_table():
    found = method_for(read_problem(str(EXAMPLES / "two-area" / "study.toml"))).finish_here()
    value = {(r["tie_mw"], r["metric"], r["name"]): r["value"] for r in found.tables["interconnection"].to_pylist()}
    for tie_mw, texts in TWO_AREA.items():
        assert [value[tie_mw, metric, name] for metric, name in COLUMNS] == [*map(printed, texts)]
    cumulative = {
        "Bareilly": {12: "0.2152833", 20: "0.0871663", 66: "0.0588084", 132: "0.0011840"},
        "Roorkee": {10: "0.3842197", 60: "0.1426861", 120: "0.0094566"},
    }
    for name, expected in cumulative.items():
        rows = outages(found, name)
        assert [rows[mw]["cumulative_probability"] for mw in expected] == [*map(printed, expected.values())]
        assert rows[0]["cumulative_frequency_per_year"] is None


def test_thesis_tables_2_2_and_2_3():
    case = make_case([100], [(0, 25, 0.02)] * 3 + [(0, 40, 0.03)] * 2)
    rows = outages(convolve(case), "B0")
    assert list(rows) == [0, 25, 40, 50, 65, 75, 80, 90, 105, 115, 130, 155]
    assert [rows[mw]["probability"] for mw in (0, 25, 40)] == [*map(printed, ["0.8855676", "0.05421842", "0.0547774"])]
    rounded = outages(convolve(case, convolution={"step_mw": 25}), "B0")
    assert list(rounded) == [0, 25, 50, 75, 100, 125, 150, 155]
    assert [rounded[mw]["probability"] for mw in (25, 50)] == [*map(printed, ["0.0761294", "0.0353144"])]


def test_thesis_table_2_5():
    rows = outages(convolve(make_case([160], [(0, 60, 0.02)] * 4)), "B0")
    found = [row["cumulative_probability"] for row in rows.values()]
    # The thesis worked in single precision.
    assert found == pytest.approx([1, 0.07763171, 0.002336476, 0.0000315198, 0.00000016], rel=1e-5)


def test_thesis_table_2_91():
    case = make_case([1], [(0, 20, 0.02), (0, 30, 0.02)], load=load_table([[25]]))
    case = replace(case, states=replace(case.states, mttr_h=np.full(2, 24 / 0.49)))
    first, *rows = outages(convolve(case), "B0").values()
    assert (first["cumulative_frequency_per_year"], first["cumulative_duration_h"]) == (0, None)
    assert [row["cumulative_probability"] for row in rows] == pytest.approx([0.0396, 0.02, 0.0004])
    cycle_days = [365 / row["cumulative_frequency_per_year"] for row in rows]
    assert cycle_days == [*map(printed, ["52.06", "102.04", "2551.02"])]
    assert rows[-1]["cumulative_duration_h"] == pytest.approx(24 / 0.98)
