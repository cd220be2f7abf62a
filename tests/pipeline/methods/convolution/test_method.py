from dataclasses import replace

import numpy as np
import pytest

from gridrisk.pipeline.case.chronology import VaryingOutages
from gridrisk.pipeline.case.model import Calendar, Priorities
from gridrisk.pipeline.errors import InputError
from gridrisk.pipeline.methods.convolution import assistance, supply
from gridrisk.pipeline.registry import method_for
from tests.pipeline.methods.convolution.systems import areas, convolve, load_table, random_system
from tests.support import example, figure, make_case, problem


def refused(case, **settings):
    """The message, which must come before any work."""
    with pytest.raises(InputError) as caught:
        method_for(problem(case, method="convolution", **settings))
    return str(caught.value)


def metrics(found, scope):
    return {rows.metric for rows in found.figures if rows.scope == scope}


def test_a_meshed_grid_is_never_passed_off_as_generation_only():
    message = refused(example("rts79"))
    assert all(word in message for word in ('network = "copperplate"', 'resolution = "area"', "decomposition"))


def test_meshed_areas_are_sent_to_decomposition():
    assert 'method = "decomposition"' in refused(example("seven-area"))


def test_meshed_areas_in_isolation_need_no_network():
    found = convolve(example("seven-area"), sharing="isolated", load={"periods": "base"})
    assert figure(found, "lolp", "area").value == pytest.approx([0.4, 0.77, 1, 0.04, 0, 0, 0])
    assert float(figure(found, "edns")) == pytest.approx(1846.9905, abs=5e-5)


def test_other_networks_that_cannot_be_treated_exactly():
    units, chain = [(0, 50, 0.1), (2, 50, 0.1)], [(0, 1, 0.1, 10, 0), (1, 2, 0.1, 10, 0)]
    assert "parallel" in refused(make_case([5, 5, 5], units, [*chain, (0, 1, 0.3, 10, 0)]))
    assert "AC" in refused(make_case([5, 5, 5], units, chain), network="ac")
    assert "to be one bus" in refused(make_case([5, 5, 5], units, chain, area=[0, 0, 1]))
    priorities = Priorities(np.array([1, 1]), np.array([0, 2]), np.array([0, 1]))
    listed = make_case([5, 5, 5], units, chain, area=[0, 1, 2], priorities=priorities)
    assert "priority lists" in refused(listed, sharing="local-first")
    mixed = make_case([5, 5, 5], units, area=[0, 0, 1], voll=[1, 2, 1])
    assert "one VOLL" in refused(mixed, network="copperplate", sharing="local-first")


def test_a_nodal_case_by_its_areas():
    units, lines = (
        [(0, 50, 0.1), (1, 20, 0.2), (2, 40, 0.1)],
        [(0, 1, 0.1, 1, 0), (0, 2, 0.1, 10, 0.1), (2, 1, 0.2, 5, 0)],
    )
    found = convolve(make_case([20, 25, 30], units, lines, area=[0, 0, 1]), resolution="area")
    merged = areas([45, 30], [(0, 50, 0.1), (0, 20, 0.2), (1, 40, 0.1)], [(0, 1, 10, 0.1), (0, 1, 5, 0)])
    assert figure(found, "eens", "area").value == pytest.approx(figure(convolve(merged), "eens", "area").value)
    assert not metrics(found, "bus")


def test_a_star_too_large_is_refused_until_it_is_rounded():
    rng = np.random.default_rng(1)
    units = [(area, round(rng.uniform(20, 200), 2), 0.05) for area in range(4) for _ in range(20)]
    star = areas([1] * 4, units, [(0, leaf, 300, 0) for leaf in (1, 2, 3)], load=load_table([[1900.5] * 4]))
    assert "step_mw" in refused(star)
    eens = figure(convolve(star, convolution={"step_mw": 20, "effort": 0.01}), "eens")
    assert 0 < eens.lower < eens.value < eens.upper < 2 * eens.lower


def test_rows_are_taken_fewer_at_a_time_where_memory_is_short(monkeypatch):
    case = replace(random_system(1, 3), load=load_table(np.random.default_rng(1).uniform(20, 60, (40, 3))))
    expected = float(figure(convolve(case, convolution={"effort": 1e-6}), "edns"))
    monkeypatch.setattr(assistance, "_MOST_CELLS", 150)
    assert float(figure(convolve(case, convolution={"effort": 1e-6}), "edns")) == pytest.approx(expected, rel=1e-12)


def test_units_are_rounded_with_a_warning_where_no_exact_table_can_be_had(monkeypatch):
    mw = np.random.default_rng(2).uniform(20, 200, 60).round(2)
    case = make_case([0.85 * mw.sum()], [(0, size, 0.05) for size in mw])
    exact = convolve(case)
    monkeypatch.setattr(supply, "MOST_WORK", 5e6)
    found = convolve(case)
    assert not exact.warnings
    assert f"rounded to {found.details['step_mw']:g} MW" in found.warnings[0]
    for metric in "lolp", "edns":
        rounded, true = figure(found, metric), float(figure(exact, metric))
        assert rounded.lower < true < rounded.upper
        assert float(rounded) == pytest.approx(true, rel=0.01)


def test_a_step_that_moves_nothing_leaves_the_figures_exact():
    found = convolve(example("rbts"), network="copperplate", convolution={"step_mw": 5})
    assert "step_mw" not in found.details
    assert figure(found, "lolf").lower == figure(found, "lolf").upper


def test_frequency_needs_the_repair_times_of_all_that_can_fail():
    case = areas([30, 30], [(0, 40, 0.1), (1, 40, 0.1), (1, 5, 0)], [(0, 1, 10, 0.1)])

    def without(component, **settings):
        mttr_h = np.where(np.arange(4) == component, np.nan, 50.0)
        return convolve(replace(case, states=replace(case.states, mttr_h=mttr_h)), **settings)

    assert [{"lolf", "lold"} <= metrics(without(c), "system") for c in range(4)] == [False, False, True, False]
    assert [rows.names for rows in without(0, sharing="isolated").figures if rows.metric == "lolf"] == [("A1",)]


def test_a_calendar_weighs_its_epochs_by_duration():
    units, epochs = [(0, 60, 0.1), (0, 50, 0.2)], 40
    factor = np.linspace(1, 0, epochs)[:, None]
    load = load_table(np.full((epochs, 1), 70), np.arange(1, epochs + 1))
    found = convolve(make_case([1], units, load=load, calendar=Calendar(np.arange(epochs), np.array([1]), factor)))
    apart = [float(figure(convolve(make_case([70], [units[0], (0, 50 * f, 0.2)])), "edns")) for (f,) in factor]
    assert found.tables["periods"]["edns"].to_numpy() == pytest.approx(apart)
    assert float(figure(found, "eens")) == pytest.approx(load.duration_h @ apart)
    assert figure(found, "lolf").lower == figure(found, "lolf").upper


def test_a_run_resumes_from_any_unit():
    settings = {"tie_mw": [0, 50], "target_lolh": 2}
    method = method_for(problem(example("two-area"), method="convolution", convolution=settings))
    state = method.start()
    while round_ := method.plan(state):
        unit = next(iter(round_.units))
        state = method.merge(state, unit, method.evaluate(unit))
    assert method.progress(state).fraction == 1
    assert method.report(state).tables == method.finish_here().tables


def test_a_profile_of_firm_output_is_as_good_as_less_load():
    rng, units = np.random.default_rng(3), [(0, 60, 0.1), (0, 50, 0.2)]
    load_mw, factor = rng.uniform(40, 120, (30, 1)), rng.random((30, 1))
    calendar = Calendar(np.arange(30), np.array([2]), factor)
    found = convolve(make_case([1], [*units, (0, 35, 0)], load=load_table(load_mw), calendar=calendar))
    netted = convolve(make_case([1], units, load=load_table(load_mw - 35 * factor)))
    for metric in "lolh", "eens", "lolf":
        estimate = figure(found, metric)
        assert [estimate.lower, estimate.upper] == pytest.approx([float(figure(netted, metric))] * 2)


def test_no_frequency_is_given_where_repairs_vary_by_period():
    repair = np.array([[0.9], [0.009]])
    steady = VaryingOutages(np.array([0]), np.full((2, 1), 0.1), repair / 9, repair)
    found = convolve(make_case([1], [(0, 60, 0.1)], load=load_table([[50], [50]]), varying_outages=steady))
    assert float(figure(found, "lolp")) == pytest.approx(0.1)
    assert "lolf" not in metrics(found, "system")


def test_a_very_long_chain_is_refused():
    feeder = make_case([1] * 500, [(0, 600, 0.1)], [(bus, bus + 1, 0.1, 600, 0) for bus in range(499)])
    assert "joins 100 buses at most" in refused(feeder)
    pool = areas([1] * 500, [(0, 600, 0.1)])
    assert "joins 100 areas at most" in refused(pool, network="copperplate", sharing="local-first")


def test_capacities_that_would_overflow_a_table_are_refused():
    assert "add up to 1e+12 MW" in refused(areas([30, 20], [(0, 1e12, 0.1), (0, 15.5, 0.2)], [(0, 1, 5, 0)]))
