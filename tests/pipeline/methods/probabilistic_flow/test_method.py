import pickle
from dataclasses import replace

import numpy as np
import pytest

from gridrisk.pipeline.case.model import Calendar, Load
from gridrisk.pipeline.errors import InputError, RunError
from gridrisk.pipeline.methods.probabilistic_flow import method
from gridrisk.pipeline.registry import method_for
from tests.pipeline.methods.probabilistic_flow.brute_force import run, warns
from tests.support import activsg, example, figure, make_case, problem
from tests.tasks.resuming import through_checkpoint

SMALL = [20, 100], [(0, 150, 0.1)], [(0, 1, 0.1, 70, 0.01)]


def test_the_run_says_what_its_figures_are():
    findings = run(make_case(*SMALL, voll=[5000, 5000]))
    assert findings.details["heuristic"] is True
    assert findings.details["probability_left_out"] == pytest.approx(0.01)
    for words in ("heuristic estimate", "load scaled to match", "Branch outages are not counted"):
        assert warns(findings, words)
    assert float(figure(findings, "interruption_cost")) == pytest.approx(5000 * float(figure(findings, "eens")))
    firm = run(make_case(*SMALL), {"outage_depth": 1}, branches={"outages": False})
    assert warns(firm, "No branch outage is counted")


@pytest.mark.parametrize(
    ("case", "study", "words"),
    [
        ({}, {"network": "transport"}, 'needs "dc" or "ac"'),
        ({"area": [0, 1]}, {"sharing": "local-first"}, 'set sharing = "share"'),
        ({"voll": [1, 2]}, {}, "buses differ in voll"),
        ({}, {"settings": {"monitored": ["L00"]}}, "monitored: the case has no branch 'L00'; did you mean 'L0'"),
        ({}, {"settings": {"outage_depth": 1, "outage_branches": ["G0"]}}, "outage_branches: the case has no branch"),
        ({}, {"settings": {"outage_branches": ["L0"]}}, "no effect unless"),
    ],
)
def test_what_cannot_be_honoured_is_refused(case, study, words):
    with pytest.raises(InputError, match=words):
        run(make_case(*SMALL, **case), **study)


def test_a_calendar_is_refused():
    load = Load(("1",), None, None, np.zeros(1, int), np.ones(1), np.ones((1, 1)), np.zeros(2, int), np.ones(2))
    calendar = Calendar(np.zeros(1, int), np.zeros(1, int), np.full((1, 1), 0.5))
    with pytest.raises(InputError, match="not a calendar"):
        run(make_case(*SMALL, load=load, calendar=calendar))


def test_too_many_outage_cases_are_refused_before_any_work():
    with pytest.raises(InputError, match="over 1,000,000 outage cases"):
        run(example("rts79"), {"outage_depth": 10**9})


def test_reactances_that_cancel_are_named():
    with pytest.raises(RunError, match="reactances cancel"):
        run(make_case(*SMALL[:2], [(0, 1, 0.1, 70, 0), (0, 1, -0.1, 70, 0)]))


@pytest.mark.parametrize(
    ("case", "expected"),
    [
        (([100], [(0, 150, 0.1)], []), (0.1, 10)),
        (([20, 100], [], [(0, 1, 0.1, 70, 0)]), (1, 120)),
        (([20, 100], [(0, 150, 0)], [(0, 1, 0.1, np.inf, 0)]), (0, 0)),
    ],
    ids=["no branches", "no generators", "nothing fails"],
)
def test_bare_cases(case, expected):
    findings = run(make_case(*case), {"outage_depth": 1}, network="dc")
    assert (float(figure(findings, "lolp")), float(figure(findings, "edns"))) == pytest.approx(expected)


def test_blocks_copies_and_checkpoints_change_nothing(monkeypatch):
    settings = {"outage_depth": 2, "outage_branches": ["L7-8", "L8-9", "L3-24"]}
    study = {"load": {"periods": "base"}, "branches": {"rating_scale": 0.7}}
    whole = run(example("rts79"), settings, **study)
    monkeypatch.setattr(method, "_LINES_IN_BLOCK", 10)
    monkeypatch.setattr(method, "_BRANCHES_IN_BLOCK_OF_CASES", 4 * 38)
    driver = method_for(problem(example("rts79"), method="probabilistic-flow", probabilistic_flow=settings, **study))
    state, fractions = driver.start(), []
    while round_ := driver.plan(state):
        unit = next(iter(round_.units))
        worker, sent = pickle.loads(pickle.dumps((driver, unit)))
        state = through_checkpoint(driver, driver.merge(state, unit, worker.evaluate(sent)))
        fractions.append(driver.progress(state).fraction)
    assert len(fractions) == 4 + 1 + 2
    assert fractions == sorted(fractions)
    assert fractions[-1] == 1
    divided = driver.report(state)
    for ours, theirs in zip(divided.figures, whole.figures, strict=True):
        assert ours.estimate.value == pytest.approx(theirs.estimate.value, rel=1e-9)
    for table, column in (("outage_cases", "outage"), ("branch_flows", "worst_outage"), ("load_shedding", "branch")):
        assert divided.tables[table][column] == whole.tables[table][column]


@pytest.mark.slow
def test_2000_buses_agree_with_sampled_flows():
    from benchmarks.probabilistic_flow import Sampler

    case = activsg()
    case = replace(case, branches=replace(case.branches, rating_mw=case.branches.rating_mw * 0.9))
    found, samples = figure(run(case), "overload_probability", "branch").value, 200_000
    sampled = Sampler(case).overloads(samples) / samples
    assert (found > 1e-3).sum() >= 10
    assert (np.abs(sampled - found) <= 4 * np.sqrt(found * (1 - found) / samples) + 2 / samples).all()
