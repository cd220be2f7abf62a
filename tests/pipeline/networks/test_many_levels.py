"""The proof for many load levels at once, against solving each and against a cold LP."""

from dataclasses import replace

import numpy as np
import pytest

from gridrisk.pipeline.case.periods import calendar_of
from gridrisk.pipeline.errors import RunError
from gridrisk.pipeline.networks import Network, many_levels, solver
from tests.cold_lp import ColdLP
from tests.random_grids import as_outages, random_case, random_fractions, with_load
from tests.support import activsg, matpower_file, problem


@pytest.fixture
def proved(monkeypatch):
    """What each call proved."""
    calls = []

    def served_rows(*arguments):
        calls.append(many_levels.served_rows(*arguments))
        return calls[-1]

    monkeypatch.setattr(solver, "served_rows", served_rows)
    return calls


def test_random_grids_shed_the_same_whether_or_not_a_state_s_levels_come_together(proved, monkeypatch):
    monkeypatch.setattr(many_levels, "_FEWEST_LEVELS", 5)
    monkeypatch.setattr(many_levels, "_FEWEST_BUS_LEVELS", 0)
    monkeypatch.setattr(many_levels, "_LEVELS_IN_A_BOX", 8)
    served = shedding = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        case = with_load(rng, random_case(rng, shifters=seed % 3 == 0), shapes=3, periods=40)
        planned = np.array([0, len(case.component_names) - 1])
        case = replace(case, calendar=calendar_of(planned, rng.choice([0, 0.5, 1], (2, 2)).repeat(20, axis=0)))
        network = Network(problem(case, load={"scale": 0.6, "uncertainty": 0.05 * (seed % 2)}))
        outages = as_outages(case, random_fractions(rng, case, 4))
        which, level = np.divmod(np.arange(4 * len(network.levels)), len(network.levels))
        mixed = np.argsort(level, kind="stable")
        try:
            each = network.curtail(outages, level[mixed], which[mixed], prices=True)
        except RunError:
            assert case.branches.shift_deg.any()
            continue
        together = network.curtail(outages, level, which, prices=True)
        assert together.shed_mw[mixed].toarray() == pytest.approx(each.shed_mw.toarray(), abs=1e-6)
        assert sorted(together.prices["row"]) == sorted(mixed[each.prices["row"]])
        assert sum(together.tiers.values()) == len(level)
        served += (proved[-1][mixed] & ~proved[-2]).sum()
        shedding += np.count_nonzero(np.diff(each.shed_mw.indptr))
    assert min(served, shedding) > 1000


@pytest.mark.slow
def test_single_outages_of_2000_buses_over_a_year(proved):
    case = activsg(load=str(matpower_file("scenarios_ACTIVSg2000.m")))
    network, components = Network(problem(case)), len(case.component_names)
    peak = np.full(components, len(network.levels) - 1)
    at_peak = network.curtail(as_outages(case, 1 - np.eye(components)), peak).shed_mw.sum(axis=1)
    for out in np.r_[np.flatnonzero(at_peak > 1e-3)[:2], 0:components:900]:
        fraction, level = 1.0 * (np.arange(components) != out), np.arange(len(network.levels))
        outages = as_outages(case, fraction[None])
        shed_mw = network.curtail(outages, level, 0 * level).shed_mw.sum(axis=1)
        for at in {level[proved[-1]].max(initial=0), level[-1]}:
            lp = ColdLP(network.problem, fraction, network.problem.periods.bus_load_mw(network.levels.period[at]))
            assert shed_mw[at] == pytest.approx(lp.least(np.ones(lp.n)), abs=1e-3)
    assert any(served.mean() > 0.5 for served in proved)
