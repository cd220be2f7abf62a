"""Cases small enough to work by hand, and what an answer must not depend on."""

import csv
import pickle
import random
from dataclasses import replace

import highspy
import numpy as np
import pytest

from gridrisk.pipeline.case.model import Priorities
from gridrisk.pipeline.errors import InputError, RunError
from gridrisk.pipeline.networks import Network
from gridrisk.pipeline.readers import read_case
from tests.random_grids import as_outages, random_fractions
from tests.support import EXAMPLES, example, make_case, problem


def shed(case, out=(), highs=False, **settings):
    fraction = np.array([[name not in out for name in case.component_names]], float)
    found = Network(problem(case, **settings)).curtail(as_outages(case, fraction), np.zeros(1, int), highs=highs)
    return found.shed_mw.toarray()[0]


@pytest.fixture(params=[False, True], ids=["compiled", "highs"])
def highs(request):
    return request.param


def test_share_is_in_proportion_to_load_as_far_as_the_network_allows(highs):
    lines = [(0, 1, 0.1, 500, 0), (0, 2, 0.1, 500, 0)]
    assert shed(make_case([100, 100, 200], [(0, 360, 0)], lines), highs=highs) == pytest.approx([10, 10, 20])
    lines[0] = (0, 1, 0.1, 75, 0)
    assert shed(make_case([100, 100, 200], [(0, 360, 0)], lines), highs=highs) == pytest.approx([5, 25, 10])


def test_the_cheapest_load_goes_first(highs):
    case = make_case([30, 100, 200], [(0, 270, 0)], voll=[1, 5, 5])
    assert shed(case, highs=highs, network="copperplate") == pytest.approx([30, 10, 20])


def test_each_island_serves_itself(highs):
    case = make_case([50, 80], [(0, 200, 0), (1, 30, 0)], [(0, 1, 0.1, 100, 0.1)])
    assert shed(case, highs=highs) == pytest.approx([0, 0])
    assert shed(case, ["L0"], highs=highs) == pytest.approx([0, 50])


def test_losing_a_line_can_help(highs):
    case = make_case([0, 100], [(0, 200, 0)], [(0, 1, 0.1, 10, 0.1), (0, 1, 0.1, 100, 0.1)])
    assert shed(case, highs=highs) == pytest.approx([0, 80])
    assert shed(case, ["L0"], highs=highs) == pytest.approx([0, 0])
    assert shed(case, highs=highs, network="transport") == pytest.approx([0, 0])


def test_a_dc_link_carries_its_rating_whatever_lies_beside_it(highs):
    case = make_case([0, 100], [(0, 200, 0)], [(0, 1, 0.1, 10, 0.1), (0, 1, np.nan, 70, 0.1)])
    case = replace(case, branches=replace(case.branches, links=np.array([1])))
    assert [shed(case, out, highs)[1] for out in ([], ["L0"], ["L1"])] == pytest.approx([20, 30, 90])


def test_a_one_way_tie_helps_one_way(highs):
    for load_mw, expected in (([10, 80], [0, 10]), ([80, 10], [30, 0])):
        case = make_case(load_mw, [(0, 50, 0), (1, 50, 0)], [(0, 1, np.nan, (20, 0), 0)])
        assert shed(case, highs=highs) == pytest.approx(expected)


def test_the_three_sharing_rules(highs):
    ties = [(0, 1, np.nan, 100, 0), (0, 2, np.nan, 100, 0)]
    case = make_case([100, 100, 100], [(0, 130, 0), (1, 80, 0), (2, 60, 0)], ties, area=[0, 1, 2])
    assert shed(case, highs=highs, sharing="share") == pytest.approx([10, 10, 10])
    assert shed(case, highs=highs, sharing="isolated") == pytest.approx([0, 20, 40])
    assert shed(case, highs=highs, sharing="local-first") == pytest.approx([0, 15, 15])
    ranked = replace(case, priorities=Priorities(np.array([0, 0]), np.array([1, 2]), np.array([1, 0])))
    assert shed(ranked, highs=highs, sharing="local-first") == pytest.approx([0, 20, 10])


def test_reactances_that_cancel_go_to_highs():
    case = make_case([0, 100], [(0, 200, 0)], [(0, 1, 0.1, 60, 0.1), (0, 1, -0.1, 60, 0.1)])
    assert shed(case) == pytest.approx([0, 100])
    assert shed(case, ["L1"]) == pytest.approx([0, 40])


def test_a_state_that_no_curtailment_makes_feasible_is_named():
    lines = [(0, 1, 0.1, 10, 0.1), (0, 1, 0.1, 10, 0.1), (0, 1, 0.1, 10, 0.1)]
    case = make_case([0, 5], [(0, 200, 0)], lines, shift_deg=[20, 0, 0])
    with pytest.raises(RunError, match="in period base with L2 out has no feasible curtailment"):
        shed(case, ["L2"])


def test_a_failed_solve_fails_the_run(monkeypatch):
    monkeypatch.setattr(highspy.Highs, "run", lambda self: highspy.HighsStatus.kError)
    with pytest.raises(RunError, match="with G1/1 out could not be solved"):
        shed(example("rts79"), ["G1/1"], highs=True, load={"periods": "base"})


def test_a_grid_of_only_zero_reactances_and_the_ac_model_are_refused():
    with pytest.raises(InputError, match="every branch has a zero reactance"):
        problem(make_case([0, 5], [(0, 9, 0)], [(0, 1, 0.0, 10, 0)]))
    with pytest.raises(InputError, match="no AC model"):
        Network(problem(example("rts79"), network="ac"))


def test_an_answer_does_not_depend_on_the_states_before_it():
    case = example("mrts")
    network, level = Network(problem(case, load={"scale": 1.1})), np.zeros(3000, int)
    outages = as_outages(case, random_fractions(np.random.default_rng(0), case, 3000, 2))
    forward = network.curtail(outages, level)
    backward = pickle.loads(pickle.dumps(network)).curtail(outages, level, np.arange(3000)[::-1])
    assert forward.tiers["small_lp"] > 1000
    assert (forward.shed_mw.toarray() == backward.shed_mw.toarray()[::-1]).all()


def test_an_answer_does_not_depend_on_the_order_of_rows_or_on_names(tmp_path):
    """Rows are sorted by name when read, so the buses are renamed too, which does reorder them."""
    renamed = {str(bus): str(25 - bus) for bus in range(1, 25)}
    for table in ("buses", "generators", "branches"):
        rows = list(csv.DictReader((EXAMPLES / "mrts" / f"{table}.csv").read_text().splitlines()))
        random.Random(0).shuffle(rows)
        with (tmp_path / f"{table}.csv").open("w", newline="") as file:
            writer = csv.DictWriter(file, rows[0])
            writer.writeheader()
            writer.writerows({k: renamed[v] if k.endswith("bus") else v for k, v in row.items()} for row in rows)
    cases = example("mrts"), read_case(str(tmp_path))
    outages = as_outages(cases[0], random_fractions(np.random.default_rng(0), cases[0], 3000, 2))
    one, other = (Network(problem(c)).curtail(outages, np.zeros(3000, int)).shed_mw.toarray() for c in cases)
    assert (np.count_nonzero(one, axis=1) > 1).sum() > 100
    assert one == pytest.approx(other[:, ::-1], abs=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_faces_with_no_interior_split_as_in_highs(seed):
    """Round figures under local-first tie many limits at once, which leaves the split's multipliers unbounded."""
    rng = np.random.default_rng(seed)
    ties = [(b, rng.integers(b), np.nan, 5.0 * rng.integers(1, 6), 0.2) for b in range(1, 5)]
    units = [(b % 5, 5.0 * rng.integers(2, 10), 0.4) for b in range(10)]
    case = make_case(10.0 * rng.integers(2, 8, 5), units, ties, area=range(5))
    network, level = Network(problem(case, sharing="local-first")), np.zeros(60, int)
    outages = as_outages(case, random_fractions(rng, case, 60))
    compiled, full = (network.curtail(outages, level, highs=highs) for highs in (False, True))
    assert compiled.tiers["highs"] <= 1
    assert compiled.shed_mw.toarray() == pytest.approx(full.shed_mw.toarray(), abs=1e-5)
