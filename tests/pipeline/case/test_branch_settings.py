from dataclasses import replace

import numpy as np
import pytest

from gridrisk.pipeline.errors import InputError
from gridrisk.pipeline.networks import Network
from tests.cold_lp import ColdLP
from tests.pipeline.readers.load_flow import dc_flows
from tests.random_grids import as_outages, random_fractions
from tests.support import example, figure, make_case, problem, solve


def test_emergency_ratings_hold_in_every_state():
    case = make_case([0, 80], [(0, 100, 0)], [(0, 1, 0.1, (70, 35), 0.1), (0, 1, 0.1, 70, 0.1)])
    case = replace(case, branches=replace(case.branches, emergency_rating_mw=np.array([90, np.nan])))
    branches = problem(case, branches={"ratings": "emergency", "rating_scale": 2}).case.branches
    assert (branches.rating_mw.tolist(), branches.reverse_rating_mw.tolist()) == ([180, 140], [90, 140])
    for ratings, lolp in ("normal", 0.19), ("emergency", 0.1):
        assert figure(solve(case, method="enumeration", branches={"ratings": ratings}), "lolp").value == pytest.approx(
            lolp
        )


def test_a_zero_reactance_makes_two_buses_one():
    case = make_case(
        [0, 0, 900],
        [(0, 999, 0)],
        [(0, 1, 0, 999, 0), (0, 2, 0.01, 999, 0), (1, 2, 0.02, 999, 0), (0, 1, 0.01, 999, 0)],
    )
    assert list(dc_flows(case, {"B0": 900, "B2": -900}).values()) == pytest.approx([300, 600, 300, 0], abs=0.01)
    assert "'L0'" in problem(case).case.warnings[0].cause
    with pytest.raises(InputError, match="every branch has a zero reactance"):
        problem(make_case([0, 9], [(0, 10, 0)], [(0, 1, 0, 10, 0)]))


class ExactCouplers(ColdLP):
    """The cold LP, in which a coupler in service holds the angles at its ends equal and has any flow."""

    def __init__(self, posed, fraction, couplers):
        branches = posed.case.branches
        as_links = replace(posed, case=replace(posed.case, branches=replace(branches, links=couplers)))
        super().__init__(as_links, fraction, posed.periods.bus_load_mw(0))
        angles = 2 * self.n + len(branches.name)
        for b in couplers[fraction[len(posed.case.generators.name) + couplers] > 0]:
            for sign in (1, -1):
                self._limit([(angles + branches.from_bus[b], sign), (angles + branches.to_bus[b], -sign)], 0.0)


@pytest.mark.parametrize("couplers", [[0, 6, 20], [2, 10, 14, 22, 27]])
def test_couplers_shed_as_exact_ones_do_whatever_is_out(couplers):
    case, couplers = example("rts79"), np.array(couplers)
    reactance_pu = np.where(np.isin(np.arange(len(case.branches.name)), couplers), 0, case.branches.reactance_pu)
    case = replace(case, branches=replace(case.branches, reactance_pu=reactance_pu))
    posed = problem(case, load={"periods": "base"}, branches={"rating_scale": 0.6})
    fractions = random_fractions(np.random.default_rng(1), case, 60, 4)
    found = Network(posed).curtail(as_outages(posed.case, fractions), np.zeros(len(fractions), int))
    programs = [ExactCouplers(posed, fraction, couplers) for fraction in fractions]
    assert found.shed_mw.sum(axis=1) == pytest.approx([lp.least(np.ones(lp.n)) for lp in programs], abs=0.01)
    assert (fractions[:, len(case.generators.name) + couplers] == 0).any()
