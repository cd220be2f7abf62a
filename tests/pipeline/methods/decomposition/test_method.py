import pickle
from dataclasses import replace

import numpy as np
import pytest

from gridrisk.pipeline.case.model import Calendar, Load
from gridrisk.pipeline.errors import InputError
from gridrisk.pipeline.methods.capacity_table import capacity_table, fleet_of
from gridrisk.pipeline.methods.decomposition import arcs, jobs, method, mix
from gridrisk.pipeline.methods.decomposition.points import OperatingPoints
from gridrisk.pipeline.registry import method_for
from gridrisk.pipeline.results.tables import indices_table
from gridrisk.tasks.driver import Driver
from gridrisk.tasks.pool import Pool
from tests.pipeline.methods.convolution.systems import load_table
from tests.pipeline.methods.decomposition.brute_force import random_case
from tests.support import example, figure, make_case, problem, solve
from tests.tasks.resuming import through_checkpoint


def decomposition(case, **settings):
    return method_for(problem(case, method="decomposition", **settings))


def states_of(run, state=None):
    """Every state that the driver would hold."""
    state = state or run.start()
    while round_ := run.plan(state):
        for unit in round_.units:
            state = run.merge(state, unit, run.evaluate(unit))
            yield state


def ring(areas, load_mw, tie_mw, tie_rate=0.01):
    units = [(area, mw, 0.05) for area in range(areas) for mw in (10, 20, 20, 30, 50, 50, 70, 100)]
    ties = [(area, (area + 1) % areas, np.nan, tie_mw, tie_rate) for area in range(areas)]
    return make_case([load_mw] * areas, units, ties, area=range(areas))


def assert_agree(one, other):
    assert np.all(np.abs(one.value - other.value) <= 4 * np.hypot(one.std_error, other.std_error) + 1e-12)


def test_a_dc_study_is_refused():
    case = make_case([10, 10], [(0, 30, 0.1)], [(0, 1, 0.1, 20, 0)], area=[0, 1])
    with pytest.raises(InputError, match=r'key network: .* is dc; set network = "transport"'):
        decomposition(case)
    assert float(figure(decomposition(case, network="transport").finish_here(), "lolp")) == pytest.approx(0.1)


def test_a_nodal_case_is_refused_unless_studied_by_areas():
    case = make_case([10, 10, 5], [(0, 30, 0.1)], [(0, 1, 0.1, 1, 0), (1, 2, 0.1, 4, 0)], area=[0, 0, 1])
    with pytest.raises(InputError, match=r'^key resolution: .* 3 buses in 2 areas; set resolution = "area"[^\n]*$'):
        decomposition(case)
    edns = figure(decomposition(case, resolution="area").finish_here(), "edns", "area")
    assert edns.value == pytest.approx([2.0, 0.9 * 1 + 0.1 * 5])


def test_tables_that_are_too_large_are_refused_with_a_step_that_works(monkeypatch):
    monkeypatch.setattr(arcs, "MOST_LEVELS", 2000)
    odd = [(0, mw, 0.1) for mw in np.random.default_rng(0).uniform(10, 20, 12).round(3)]
    case = make_case([150, 0], [*odd, (1, 500, 0.1), (1, 500, 0.1)], area=[0, 1])
    with pytest.raises(InputError, match=r"set step_mw = 0\.2 or more"):
        decomposition(case)
    findings = decomposition(case, decomposition={"step_mw": 0.2, "threshold": 0}).finish_here()
    exact = capacity_table(fleet_of(case, range(12)))
    assert float(figure(findings, "edns")) == pytest.approx(exact.shortfall_mw(150), rel=1e-3)


def test_rounding_errors_do_not_add_up_and_leave_no_bounds():
    """Rounded one by one, these units would lose a sixth of their capacity."""
    case = make_case([200], [(0, 12, 0.1)] * 20)
    findings = decomposition(case, decomposition={"step_mw": 5, "threshold": 0}).finish_here()
    exact = capacity_table(fleet_of(case))
    assert float(figure(findings, "edns")) == pytest.approx(exact.shortfall_mw(200), rel=1e-6)
    assert all(np.isnan([rows.estimate.lower, rows.estimate.upper]).all() for rows in findings.figures)
    for table, column in ("transfer", "lower"), ("transfer", "upper"), ("periods", "lolp_upper"):
        assert findings.tables[table][column].null_count == findings.tables[table].num_rows
    assert "rounded to 5 MW" in findings.warnings[0]


def test_tables_are_judged_in_the_hardest_hour(monkeypatch):
    monkeypatch.setattr(arcs, "MOST_LEVELS", 100)
    sun = np.r_[np.zeros((1, 8)), np.random.default_rng(0).random((1, 8))]
    calendar = Calendar(np.arange(2), np.arange(8), sun)
    with pytest.raises(InputError, match="set step_mw"):
        decomposition(make_case([1], [(0, 10, 0.1)] * 8, load=load_table([[30], [20]]), calendar=calendar))


@pytest.mark.parametrize("threshold", [0, 1e-20])
def test_a_threshold_that_would_never_be_reached_is_refused(threshold):
    settings = {"decomposition": {"threshold": threshold}}
    with pytest.raises(InputError, match=r"key decomposition\.threshold: .* too many to decompose"):
        decomposition(ring(10, 250, 40), **settings)
    alone = capacity_table(fleet_of(ring(10, 250, 40), range(8))).shortfall_mw(250)
    isolated = decomposition(ring(10, 250, 40), sharing="isolated", **settings).finish_here()
    assert float(figure(isolated, "edns")) == pytest.approx(10 * alone)


def test_too_many_areas_are_refused():
    with pytest.raises(InputError, match="1,000 areas at most"):
        decomposition(make_case([1] * 1001, [], area=range(1001)))


def test_a_huge_rating_beside_an_ordinary_one():
    ties = [(0, 1, np.nan, 1e12, 0.1), (0, 1, np.nan, 5, 0.2)]
    findings = solve(make_case([30, 0], [(1, 50, 0)], ties, area=[0, 1]), method="decomposition")
    assert float(figure(findings, "edns")) == pytest.approx(0.1 * (0.8 * 25 + 0.2 * 30))


def test_a_target_that_the_bounds_nearly_meet_still_gets_a_fair_sample():
    findings = solve(ring(3, 250, 40), method="decomposition", stop={"relative_error": 0.3})
    assert findings.counts["samples"] > 1000


@pytest.mark.parametrize(("units", "lolp"), [([], 1.0), ([(0, 20, 0)], 0.0), ([(0, 20, 0), (1, 5, 0.5)], 0.0)])
def test_a_certain_outcome_is_exact_at_once(units, lolp):
    findings = solve(make_case([10, 10], units, [(0, 1, np.nan, 10, 0)], area=[0, 1]), method="decomposition")
    assert (findings.target_met, findings.counts["samples"]) == (True, 0)
    assert (float(figure(findings, "lolp")), figure(findings, "lolp").std_error) == (lolp, 0)


def test_no_shortfall_seen_is_neither_zero_error_nor_a_target_met(monkeypatch):
    monkeypatch.setattr(mix, "MOST_BLANK_SAMPLES", 2000)
    # It can fall short, but never by enough to count.
    case = make_case([10.00005], [(0, 10, 0), (0, 5, 0.1)])
    findings = solve(case, method="decomposition", decomposition={"threshold": 1})
    lolp = figure(findings, "lolp")
    assert (lolp.value, lolp.events, findings.target_met) == (0, 0, False)
    assert 0 < 3 * lolp.std_error < lolp.upper
    assert "too few of them lost load" in findings.warnings[0]


def test_stop_settings():
    case = ring(6, 250, 40)
    loose, tight = (solve(case, method="decomposition", stop={"relative_error": error}) for error in (0.05, 0.004))
    assert [loose.target_met, tight.target_met] == [True, True]
    assert figure(tight, "eens").relative_error <= 0.004 < figure(loose, "eens").relative_error <= 0.05
    counted = solve(case, method="decomposition", stop={"samples": 5000})
    assert counted.target_met
    assert abs(counted.counts["samples"] - 5000) < 4 * 5000**0.5
    cut_short = solve(case, method="decomposition", stop={"samples": 2000, "relative_error": 1e-4})
    assert not cut_short.target_met
    assert cut_short.counts["samples"] < 2000 + 4 * 2000**0.5
    assert "The target was not met" in cut_short.warnings[0]
    assert not solve(case, method="decomposition", stop={"samples": 10}).target_met


@pytest.mark.parametrize("stop", [{"samples": 3000}, {"relative_error": 0.001}])
def test_the_mix_settles_in_few_passes(stop):
    """Also where nearly all is exact, and the samples of what is left show no variance to plan by."""
    for seed in range(25):
        assert solve(random_case(seed, periods=2), method="decomposition", stop=stop).counts["passes"] <= 15


def test_a_very_rare_loss_across_many_areas_takes_few_samples():
    """With unlimited firm ties, convolution of the whole pool gives the answer."""
    case = ring(12, 240, np.inf, 0)
    findings, pool = solve(case, method="decomposition", stop={"relative_error": 0.02}), capacity_table(fleet_of(case))
    assert pool.loss_probability(12 * 240) < 1e-9
    assert findings.target_met
    assert findings.counts["samples"] < 100_000
    for metric, truth in (("lolp", pool.loss_probability(12 * 240)), ("edns", pool.shortfall_mw(12 * 240))):
        assert abs(figure(findings, metric).value - truth) < 4 * figure(findings, metric).std_error


def test_many_events_of_slight_weight_do_not_hide_a_heavy_one(monkeypatch):
    """With outages this rare, two fifths of the risk lies in states that a pilot sample all but never draws."""
    monkeypatch.setattr(mix, "_LEAST_SAMPLES", 0)
    case, random = random_case(339, priorities=True), np.random.default_rng(339)
    capacity_mw = (case.generators.capacity_mw * random.uniform(1, 2.5, len(case.generators.bus))).round(3)
    states, top = case.states, case.states.start[:-1]
    probability = states.probability * 10.0 ** -random.integers(0, 5)
    probability[top] = 0
    probability[top] = 1 - np.bincount(states.component, probability)
    generators = replace(case.generators, capacity_mw=capacity_mw)
    case = replace(case, generators=generators, states=replace(states, probability=probability))
    exact, sampled = (
        figure(solve(case, method="decomposition", network="copperplate", decomposition=settings), "edns")
        for settings in ({"threshold": 0}, {"lolp_std_error": 1e-4})
    )
    assert sampled.events > 100
    assert 0.3 * exact.value < exact.value - sampled.value < 3 * sampled.std_error


def test_firm_generation_that_changes_every_hour_needs_one_table():
    hours, case = 50, make_case([60], [(0, 40, 0.1), (0, 30, 0.2), (0, 25, 0)])
    one = np.ones(hours)
    load = Load(("",) * hours, None, None, np.arange(hours), one, one[:, None], np.zeros(1, int), np.array([60.0]))
    wind = np.linspace(0, 1, hours)
    case = replace(case, load=load, calendar=Calendar(np.arange(hours), np.array([2]), wind[:, None]))
    assert not OperatingPoints.of(problem(case)).epoch.any()
    edns = decomposition(case, decomposition={"threshold": 0}).finish_here().tables["periods"]["edns"].to_numpy()
    assert edns == pytest.approx(capacity_table(fleet_of(case, [0, 1])).shortfall_mw(60 - 25 * wind))


def test_a_run_resumes_from_any_stored_state(monkeypatch):
    monkeypatch.setattr(jobs, "UNIT_WORK", 1.5e4)
    run = decomposition(ring(4, 250, 40), stop={"relative_error": 0.03})
    states = list(states_of(run))
    assert states[-1].units > states[-1].passes > 2
    for state in states[:: len(states) // 5]:
        stored = through_checkpoint(run, state)
        *_, last = stored, *states_of(pickle.loads(pickle.dumps(run)), stored)
        assert np.array_equal(last.tally, states[-1].tally)
    tighter = decomposition(ring(4, 250, 40), stop={"relative_error": 0.005})
    *_, last = states_of(tighter, states[-1])
    assert figure(tighter.report(last), "eens").relative_error <= 0.005


def test_what_the_driver_holds_is_bounded_at_any_threshold(monkeypatch):
    monkeypatch.setattr(jobs, "UNIT_WORK", 2e4)
    monkeypatch.setattr(method, "MOST_JOBS", 16)
    endless = states_of(decomposition(ring(10, 250, 40), decomposition={"threshold": 1e-14}))
    held = [[job.depth for job in state.queue + state.waiting] for _, state in zip(range(300), endless, strict=False)]
    assert len(held) == 300
    assert max(map(len, held)) == 16
    assert max(map(max, held)) < 300


@pytest.mark.parametrize("sharing", ["share", "local-first", "isolated"])
def test_area_figures_equal_those_of_enumeration(sharing):
    case = random_case(3, periods=3, voll=True, priorities=True)
    exact = solve(case, method="decomposition", sharing=sharing, decomposition={"threshold": 0})
    listed = solve(case, method="enumeration", sharing=sharing, enumeration={"generators": 9, "branches": 9})
    for metric in ("lolh", "eens", "interruption_cost"):
        assert figure(exact, metric, "area").value == pytest.approx(figure(listed, metric, "area").value, abs=1e-7)


@pytest.mark.slow
def test_twelve_areas_agree_with_crude_monte_carlo():
    case = ring(12, 270, 40)
    ours = solve(case, method="decomposition")
    crude = solve(case, monte_carlo={"sampling": "crude"}, stop={"samples": 300_000})
    for metric in ("lolp", "edns"):
        assert_agree(figure(ours, metric), figure(crude, metric))
        assert_agree(figure(ours, metric, "area"), figure(crude, metric, "area"))


@pytest.mark.slow
def test_two_workers_give_the_figures_of_one_process(cluster):
    run = decomposition(example("seven-area"), load={"uncertainty": 0.02}, stop={"relative_error": 2e-4})
    here = run.finish_here()
    pool, driver = Pool(cluster.client, run, cluster.size, cluster.check), Driver(run)
    try:
        while driver.plan(lambda: pool):
            driver.finish_round()
    finally:
        pool.close()
    there = run.report(driver.position.state)
    assert driver.position.units > there.counts["passes"]
    assert indices_table(there.figures).equals(indices_table(here.figures))
    assert (there.tables, there.counts) == (here.tables, here.counts)
