"""A changed problem is the case with that change made to its tables."""

from dataclasses import replace

import numpy as np
import pytest

from gridrisk.pipeline.case.changes import Change, NewBranch, NewUnit
from gridrisk.pipeline.case.chronology import CommonModes
from gridrisk.pipeline.errors import InputError
from gridrisk.pipeline.methods.sequential.simulator import Simulator
from gridrisk.pipeline.registry import method_for
from tests.pipeline.methods.sequential.plain import store, with_series, with_stores
from tests.support import figure, make_case, problem, solve

LINES = [(0, 1, 0.1, (40, 20), 0.1), (1, 2, 0.1, 30, 0.1)]


def test_build_is_made_once_however_often_a_method_is_asked_for():
    posed = problem(make_case([150], [(0, 200, 0.1)]), build={"G0": {"mw": 10}})
    again = method_for(method_for(posed).problem).problem
    assert [each.case.generators.capacity_mw[0] for each in (posed, again)] == [210, 210]


def test_every_kind_of_change_at_once():
    case = make_case([10, 50, 30], [(0, 60, 0.1), (2, 20, 0.2)], LINES, area=[0, 0, 1])
    change = Change(
        units=(NewUnit("U", 1, 15.0, outage_rate=0.3),),
        branches=(NewBranch("N", 0, 2, 12.0, 12.0, 0.2, outage_rate=0.05),),
        added_mw=(("U", 5.0), ("L0", 10.0)),
        retired=("G1",),
        load_scale=1.2,
        area=0,
    )
    lines = [(0, 1, 0.1, (50, 25), 0.1), LINES[1], (0, 2, 0.2, 12, 0.05)]
    by_hand = make_case([12, 60, 30], [(0, 60, 0.1), (1, 20, 0.3)], lines, area=[0, 0, 1])
    settings = {"method": "enumeration", "enumeration": {"generators": 3, "branches": 3}}
    found = method_for(problem(case, **settings).changed(change)).finish_here()
    assert figure(found, "eens", "bus").value == pytest.approx(figure(solve(by_hand, **settings), "eens", "bus").value)


def test_a_retired_store_leaves_the_others_their_profiles_and_common_modes():
    case = with_series(make_case([50], [(0, 60, 0.2)]), np.ones(48))
    stores = store(5, 20, out=0.1), store(np.linspace(5, 30, 48), 60, out=0.1)

    def with_a_flood(case, assets):
        modes = CommonModes(("Flood",), np.array([0, len(assets)]), np.array(assets), np.array([0.2]), np.array([9.0]))
        return replace(case, common_modes=modes)

    both, one = with_a_flood(with_stores(case, *stores), [1, 2]), with_a_flood(with_stores(case, stores[1]), [1])
    one = replace(one, stores=replace(one.stores, name=("S1",)))
    found = Simulator(problem(both).changed(Change(retired=("S0",)))).run(0, 50).by_year
    assert np.array_equal(found, Simulator(problem(one)).run(0, 50).by_year)
    assert not np.array_equal(found, Simulator(problem(both)).run(0, 50).by_year)


def test_a_constant_load_has_no_forecast_error_and_is_refused_where_it_would_be_left_out():
    case, load = with_series(make_case([100], [(0, 50, 0)]), [1.0]), {"uncertainty": 0.1}
    more, base = (Simulator(problem(case, load=load).changed(Change(load_mw=mw))).run(0, 40) for mw in (7.0, 0.0))
    assert more.by_year[:, 0] - base.by_year[:, 0] == pytest.approx(np.full(40, 7.0))
    assert np.ptp(base.by_year[:, 0]) > 10
    with pytest.raises(InputError, match="constant load"):
        method_for(problem(case).changed(Change(load_mw=7.0)))
