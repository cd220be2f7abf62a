"""States at and past the room that the compiled tiers have. `test_jit.py` runs these with bounds checking too."""

import numpy as np
import pytest

from gridrisk.pipeline.networks import Network, solver
from gridrisk.pipeline.networks.factors import MOST_REMOVED
from tests.pipeline.methods.sequential.plain import shed_mw, store, with_series, with_stores
from tests.random_grids import as_outages
from tests.support import make_case, problem


@pytest.mark.parametrize(("out", "tier"), [(MOST_REMOVED, "small_lp"), (MOST_REMOVED + 1, "highs")])
def test_the_most_branches_out(out, tier):
    case = make_case([0, 100], [(0, 200, 0)], [(0, 1, 0.1, 1, 0.1)] * (out + 20))
    fraction = np.r_[1, np.zeros(out), np.ones(20)][None]
    found = Network(problem(case)).curtail(as_outages(case, fraction), np.zeros(1, int), prices=True)
    assert found.tiers[tier] == 1
    assert found.shed_mw.toarray()[0] == pytest.approx([0, 80])
    assert len(found.prices) > 20


def star(feeders):
    """Each load is behind a line that is 1 MW too weak, so each needs a row."""
    return make_case([0] + [10] * feeders, [(0, 1e6, 0)], [(0, 1 + k, 0.1, 9, 0) for k in range(feeders)])


@pytest.mark.parametrize("network", ["dc", "transport"])
@pytest.mark.parametrize(("feeders", "is_over"), [(39, False), (40, True)])
def test_the_most_rows(network, feeders, is_over, monkeypatch):
    monkeypatch.setattr(solver, "_MOST_ROWS", 40)
    case = star(feeders)
    intact = as_outages(case, np.ones((1, 1 + feeders)))
    found = Network(problem(case, network=network)).curtail(intact, np.zeros(1, int), prices=True)
    assert found.tiers["highs"] == is_over
    assert found.shed_mw.toarray()[0] == pytest.approx([0] + [1] * feeders)
    with_a_store = with_stores(with_series(case, [1, 1]), store(5, 1.5, bus=1))
    assert shed_mw(problem(with_a_store, network=network)) == pytest.approx([feeders - 1, feeders - 0.5])


def test_more_limits_bind_than_the_duals_have_room_for():
    case = star(210)
    found = Network(problem(case)).curtail(as_outages(case, np.ones((1, 211))), np.zeros(1, int), prices=True)
    assert found.shed_mw.sum() == pytest.approx(210)
    assert len(found.prices) == 211 + 210
    assert not found.prices["sure"].any()
