"""What HiGHS says is taken only with a proof, and no use of it spoils the next."""

from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pytest

from gridrisk.pipeline.errors import RunError
from gridrisk.pipeline.networks import Network
from gridrisk.pipeline.networks.optimal_flow import OptimalFlow
from tests.random_grids import as_outages
from tests.support import make_case, problem

WEAK_LINE = make_case([0, 100], [(0, 200, 0)], [(0, 1, 0.1, 60, 0)])
# Its columns: two sheds, two outputs, the flow and two angles.
SHEDS_TOO_MUCH, OVERLOADS = [0, 50, 50, 0, 50, 0, -5], [0, 30, 70, 0, 70, 0, -7]


def mislead(monkeypatch, columns, times):
    true_solution, left = highspy.Highs.getSolution, iter(range(times))

    def solution(highs):
        found = true_solution(highs)
        if next(left, None) is not None:
            found.col_value = columns
        return found

    monkeypatch.setattr(highspy.Highs, "getSolution", solution)


def shed_mw():
    intact = as_outages(WEAK_LINE, np.ones((1, 2)))
    return Network(problem(WEAK_LINE)).curtail(intact, np.zeros(1, int), highs=True).shed_mw.sum()


@pytest.mark.parametrize("columns", [SHEDS_TOO_MUCH, OVERLOADS])
def test_a_wrong_optimum_is_solved_again(columns, monkeypatch):
    mislead(monkeypatch, columns, 2)
    assert shed_mw() == pytest.approx(40)


def test_an_answer_that_is_never_proved_fails_the_run(monkeypatch):
    mislead(monkeypatch, SHEDS_TOO_MUCH, 99)
    with pytest.raises(RunError, match="do not prove its answer"):
        shed_mw()


def test_the_simplex_method_follows_the_interior_point_method():
    case = make_case([0, 5], [(0, 50, 0)], [(0, 1, 0.1, 10, 0), (0, 1, 0.1, 10, 0)], shift_deg=[20, 0])
    flow = OptimalFlow(problem(case), np.ones(3))
    assert flow.bottleneck(case.buses.load_mw)[0] == np.inf
    flow._lp.grid.branch["shift_rad"] = 0.0
    assert flow.bottleneck(np.array([0.0, 30.0]))[0] == pytest.approx(10)
    assert flow._lp.highs.getOptionValue("solver")[1] == "simplex"


def test_a_bottleneck_is_found_after_another_use_of_highs_with_more_threads():
    def in_a_notebook():
        other = highspy.Highs()
        other.setOptionValue("output_flag", False)
        other.setOptionValue("threads", 2)
        other.addVars(1, np.zeros(1), np.ones(1))
        assert other.run() == highspy.HighsStatus.kOk
        return OptimalFlow(problem(WEAK_LINE), np.ones(2)).bottleneck(WEAK_LINE.buses.load_mw)

    with ThreadPoolExecutor(1) as fresh_thread:
        least_mw, branches = fresh_thread.submit(in_a_notebook).result()
    assert least_mw == pytest.approx(40)
    assert branches.tolist() == [0]
