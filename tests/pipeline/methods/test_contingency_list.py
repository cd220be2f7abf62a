from dataclasses import replace

import numpy as np
import pytest

from gridrisk.pipeline.arrays import starts
from gridrisk.pipeline.case.model import Contingencies
from tests.cold_lp import ColdLP
from tests.random_grids import with_load
from tests.support import example, figure, make_case, problem, solve


def listing(case, **lists):
    members = [sorted(case.component_names.index(name) for name in names) for names in lists.values()]
    return replace(
        case, contingencies=Contingencies(tuple(lists), starts([len(m) for m in members]), np.concatenate(members))
    )


def test_each_contingency_against_a_cold_lp():
    lists = {"a": ["L6-10", "L2-6"], "b": ["G18/1", "G21/1"], "c": ["L1-2"], "d": ["G23/3", "L7-8", "G13/1"]}
    case = listing(example("rts79"), **lists)
    posed, found = problem(case, load={"periods": "base"}), solve(case, method="contingency-list")
    fractions = [np.array([name not in out for name in case.component_names], float) for out in lists.values()]
    expected = [ColdLP(posed, fraction, case.buses.load_mw).least(np.ones(24)) for fraction in fractions]
    table, buses = found.tables["contingencies"].to_pydict(), found.tables["contingency_buses"].to_pylist()
    assert table["contingency"] == list(lists)
    assert table["shed_mw"] == pytest.approx(expected, abs=1e-3)
    assert [label is None for label in table["worst_period"]] == [False, False, True, False]
    assert [row for row in buses if row["contingency"] == "a"] == [
        {"contingency": "a", "bus": "6", "shed_mw": pytest.approx(136)}
    ]


@pytest.mark.parametrize("shapes", [1, 2])
def test_means_probabilities_and_repeats(shapes):
    case = make_case([0, 100], [(0, 80, 0.1), (0, 50, 0.2)], [(0, 1, 0.1, 200, 0)])
    case = listing(with_load(np.random.default_rng(1), case, shapes), big=["G0"], again=["G0"], firm=["L0"])
    periods, found = problem(case).periods, solve(case, method="contingency-list")
    short_mw, table = (periods.system_demand_mw - 50).clip(min=0), found.tables["contingencies"].to_pydict()
    assert table["shed_mw"] == pytest.approx([short_mw.max()] * 2 + [periods.system_demand_mw.max()])
    assert table["mean_shed_mw"][:2] == pytest.approx([periods.weight @ short_mw] * 2)
    assert table["probability"] == pytest.approx([0.08, 0.08, 0])
    intact_mw = (periods.system_demand_mw - 130).clip(min=0)
    assert float(figure(found, "edns")) == pytest.approx(periods.weight @ (0.08 * short_mw + 0.72 * intact_mw))
    assert found.details["probability_left_out"] == pytest.approx(0.2)


def test_the_state_with_nothing_out_counts_once_and_has_no_row():
    found = solve(make_case([100], [(0, 90, 0.25)]), method="contingency-list")
    edns = figure(found, "edns")
    assert [edns.value, edns.lower, edns.upper] == pytest.approx([0.75 * 10 + 0.25 * 100] * 3)
    assert [found.tables[name]["shed_mw"].to_pylist() for name in ("contingencies", "contingency_buses")] == [[100]] * 2


def test_without_a_list_every_single_outage_is_tried():
    found = solve(example("rbts"), method="contingency-list")
    rows = found.tables["contingencies"].to_pylist()
    assert len(rows) == 20
    assert [(row["contingency"], round(row["shed_mw"])) for row in rows if row["shed_mw"]] == [("L9", 20)]
    assert "no contingencies table" in found.warnings[0]


def test_a_list_that_sheds_nothing():
    found = solve(listing(example("rbts"), one=["G1"]), method="contingency-list")
    assert found.tables["contingencies"]["shed_mw"].to_pylist() == [0]
    assert found.tables["contingency_buses"].num_rows == 0
