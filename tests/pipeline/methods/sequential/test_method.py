from dataclasses import replace

import numpy as np
import pytest

from gridrisk.pipeline.case.changes import Change
from gridrisk.pipeline.case.chronology import CommonModes, VaryingOutages, WeatherYears
from gridrisk.pipeline.errors import InputError
from gridrisk.pipeline.methods.sequential.distribution import Histogram
from gridrisk.pipeline.methods.sequential.simulator import Simulator
from gridrisk.pipeline.registry import method_for
from tests.pipeline.methods.sequential.plain import store, with_repairs, with_series, with_stores
from tests.support import example, figure, make_case, problem, solve
from tests.tasks.resuming import through_checkpoint

COPPERPLATE = {"method": "sequential", "network": "copperplate"}


def simulate(case, years, **settings):
    return solve(case, **COPPERPLATE, stop={"samples": years}, **settings)


def assert_near(found, expected, within=0.02):
    assert np.all(found.std_error <= within * np.abs(expected))
    assert np.all(np.abs(found.value - expected) <= 4 * found.std_error)


def exact_lolf(case):
    """Of a copperplate seen once an hour, from the joint distribution of two hours' capacities, in whole MW."""
    load_mw = problem(case).periods.system_demand_mw
    size = int(case.generators.capacity_mw.sum()) + 1
    joint = np.zeros((size, size), np.float32)
    joint[0, 0], top = 1, 1
    units = zip(
        case.generators.capacity_mw.astype(int), case.states.outage_probability, case.states.mttr_h, strict=False
    )
    for mw, out, mttr_h in sorted(unit for unit in units if unit[0]):
        changes = out * (1 - out) * -np.expm1(-1 / (mttr_h * (1 - out)))
        before = joint[:top, :top].copy()
        joint[:top, :top] *= out - changes
        for i, j, chance in ((mw, 0, changes), (0, mw, changes), (mw, mw, 1 - out - changes)):
            joint[i : i + top, j : j + top] += np.float32(chance) * before
        top += mw
    below, short = joint.cumsum(axis=0, dtype=float).cumsum(axis=1), np.ceil(load_mw - 1e-4).astype(int) - 1
    return below[-1, short].sum() - below[short[:-1], short[1:]].sum()


@pytest.fixture(scope="module")
def rts79():
    return simulate(example("rts79"), 30_000)


def test_rts79_agrees_with_convolution(rts79):
    assert_near(figure(rts79, "lolh"), 9.394175)
    assert_near(figure(rts79, "eens"), 1176.2985)
    assert figure(rts79, "eens", "bus").value.sum() == pytest.approx(float(figure(rts79, "eens")))


def test_rts79_agrees_with_frequency_and_duration(rts79):
    hourly = exact_lolf(example("rts79"))
    assert_near(figure(rts79, "lolf"), hourly, 0.01)
    # In continuous time there are also the events that begin and end within an hour.
    assert 0.93 < hourly / 2.019675 < 1


def test_the_events_add_up_to_the_indices_and_the_distribution(rts79):
    events, years = rts79.tables["events"], rts79.counts["years"]
    year, energy_mwh = np.array(events["year"]), np.array(events["energy_mwh"])
    assert len(year) / years == pytest.approx(float(figure(rts79, "lolf")))
    assert np.sum(events["duration_h"]) / years == pytest.approx(float(figure(rts79, "lolh")))
    assert (energy_mwh <= np.array(events["depth_mw"]) * np.array(events["duration_h"]) + 1e-9).all()
    assert np.array_equal(events["start_h"], np.array(events["period"]) - 1)
    by_year = np.sort(np.bincount(year - 1, energy_mwh, years))
    assert float(figure(rts79, "eens").std_error) == pytest.approx(by_year.std(ddof=1) / years**0.5)
    assert float(figure(rts79, "eens_p95")) == pytest.approx(by_year[years * 95 // 100 - 1], rel=0.003)
    assert float(figure(rts79, "eens_cvar95")) == pytest.approx(by_year[years * 95 // 100 :].mean(), rel=1e-4)
    assert np.sum(rts79.tables["periods"]["eens"]) == pytest.approx(by_year.mean())


def test_the_errors_of_quantiles_and_cvar_are_their_scatter():
    rng = np.random.default_rng(0)
    histograms = [Histogram.of(rng.exponential(size=2000) * (rng.random(2000) < 0.5)) for _ in range(200)]
    for statistic, exact in ((Histogram.quantile, np.log(10)), (Histogram.cvar, np.log(10) + 1)):
        misses = [(found.value - exact) / found.std_error for found in (statistic(h, 0.95) for h in histograms)]
        assert 0.85 < np.sqrt(np.mean(np.square(misses))) < 1.2


def test_base_load_is_a_year_of_hours():
    findings = simulate(make_case([50], [(0, 60, 0.1)]), 2000)
    assert_near(figure(findings, "lolp"), 0.1)
    assert_near(figure(findings, "lolf"), 0.1 + 8759 * 0.09 * -np.expm1(-1 / 45))
    assert findings.tables["periods"]["lolp_std_error"][0].as_py() == pytest.approx(figure(findings, "lolp").std_error)


def test_many_states_load_uncertainty_and_injections_agree_with_enumeration():
    derated = [(0.9, 0.7), (0.5, 0.2), (0.0, 0.1)]
    case = make_case([60, 50, -10], [(0, 70, derated), (1, 60, 0.1)], area=[0, 1, 1], voll=[3, 1, 1])
    case, load = with_series(with_repairs(case, 3), [0.5, 1.0, 0.8], [2, 1, 4]), {"uncertainty": 0.1}
    exact, found = (
        solve(case, method="enumeration", network="copperplate", load=load),
        simulate(case, 200_000, load=load),
    )
    for scope in ("system", "area"):
        for metric in ("lolh", "eens", "interruption_cost"):
            assert_near(figure(found, metric, scope), figure(exact, metric, scope).value)


def test_a_common_mode_takes_out_its_group():
    case = with_series(make_case([50], [(0, 60, 0.1), (0, 60, 0.2)]), [1, 1, 1])
    modes = CommonModes(("gas",), np.array([0, 3]), np.arange(3), np.array([0.05]), np.array([5.0]))
    findings = simulate(replace(with_stores(case, store(50, 999, out=0.5)), common_modes=modes), 100_000)
    assert_near(figure(findings, "lolp"), 0.05 + 0.95 * 0.1 * 0.2 * 0.5)


def test_outage_rates_by_period_and_weighted_weather_years():
    failure, repair = np.array([0, 0.5, 0, 0, 0.1]), np.array([0, 0.25, 1, 0, 0.5])
    out = np.array([0.2, 0.55, 0, 0.4, 0.26])
    years = WeatherYears(("mild", "cold"), np.array([0, 3, 5]), np.array([0.75, 0.25]))
    case = with_series(
        make_case([50], [(0, 99, 0.55)]), [1, 1, 1, 1.5, 1.5], years=years, day=np.array([0, 0, 0, 1, 1])
    )
    varying = VaryingOutages(np.array([0]), out[:, None], failure[:, None], repair[:, None])
    findings = simulate(replace(case, varying_outages=varying), 100_000)
    periods = findings.tables["periods"]
    assert (np.abs(np.array(periods["lolp"]) - out) <= 4 * np.array(periods["lolp_std_error"])).all()
    assert_near(figure(findings, "eens"), 0.75 * 50 * 0.75 + 0.25 * 75 * 0.66)
    assert_near(figure(findings, "lolf"), 0.75 * (0.2 + 0.8 * 0.5) + 0.25 * (0.4 + 0.6 * 0.1))
    assert set(findings.tables["events"]["weather_year"].to_pylist()) == {"mild", "cold"}


def test_a_component_s_history_does_not_depend_on_the_others_or_on_the_units():
    case = with_series(make_case([70], [(0, 30, 0.2), (0, 60, 0.1), (0, 40, 0.1)]), np.ones(500))
    fewer = with_series(make_case([70], [(0, 60, 0.1), (0, 40, 0.1)]), np.ones(500))
    fewer = replace(fewer, generators=replace(fewer.generators, name=("G1", "G2")))
    expected = Simulator(problem(fewer, **COPPERPLATE)).run(0, 50).by_year
    without = Simulator(problem(case, **COPPERPLATE).changed(Change(retired=("G0",))))
    assert expected[20:].any()
    assert np.array_equal(without.run(20, 30).by_year, expected[20:])
    assert not np.array_equal(Simulator(problem(fewer, **COPPERPLATE, seed=2)).run(0, 50).by_year, expected)


def test_the_list_of_events_ends_with_a_whole_year():
    case = make_case([50], [(0, 60, 0.1)])
    whole, cut = (simulate(case, 300, sequential={"most_events": most}) for most in (10**6, 1000))
    years, all_years = cut.details["events_years"], np.array(whole.tables["events"]["year"])
    assert (all_years <= years).sum() == cut.tables["events"].num_rows <= 1000 < (all_years <= years + 1).sum()
    assert cut.counts["events"] == len(all_years)


def test_no_shortfall_gives_a_bound_and_a_warning():
    findings = simulate(with_series(make_case([50], [(0, 60, 1e-9)]), [1, 1]), 1000)
    found = figure(findings, "eens")
    assert (found.value, found.std_error, found.events) == (0, pytest.approx(100 / 1000), 0)
    assert figure(findings, "eens_cvar95").std_error > 0
    assert not findings.target_met
    assert "only bounds" in findings.warnings[0]


@pytest.mark.parametrize(("years", "levels"), [(30, set()), (399, {0.5, 0.9}), (400, {0.5, 0.9, 0.95})])
def test_a_tail_is_given_only_where_enough_years_lie_in_it(years, levels):
    findings = simulate(with_series(make_case([50], [(0, 60, 0.3)]), np.ones(50)), years)
    assert set(findings.tables["quantiles"]["level"].to_pylist()) == levels
    assert any(figures.metric == "eens_cvar95" for figures in findings.figures) == (0.95 in levels)


@pytest.mark.slow
def test_a_rare_weather_year_is_waited_for():
    years = WeatherYears(("usual", "dire"), np.array([0, 1, 2]), np.array([1 - 1e-5, 1e-5]))
    case = with_series(make_case([1], [(0, 100, 0)]), [101, 1e6], years=years, day=np.arange(2))
    assert_near(figure(solve(case, **COPPERPLATE, stop={"relative_error": 0.2}), "eens"), 11, within=0.5)
    findings = simulate(case, 200)
    assert not findings.target_met
    assert "None of 200 years had the weather of 'dire'" in findings.warnings[0]


@pytest.mark.parametrize(
    ("start_h", "duration_h", "warning"),
    [([0, 1, 2], 1, None), ([0, 1, 50], 1, "the 48 h before '2'"), ([0, 8, 16], 8, "a period of up to 8 h")],
)
def test_gaps_and_long_steps_get_a_warning(start_h, duration_h, warning):
    timestamp = np.datetime64("2030-01-01T00:00:00") + np.array(start_h, "timedelta64[h]")
    case = with_series(make_case([50], [(0, 60, 0.1)]), [1, 1, 1], duration_h, timestamp=timestamp)
    assert [warning in given for given in simulate(case, 1000).warnings] == [True] * bool(warning)


def test_more_steps_than_can_be_held_are_refused():
    with pytest.raises(InputError, match="1,000,000,000 steps"):
        simulate(with_series(make_case([50], [(0, 60, 0.1)]), [1], 1e9), 10)


def test_it_stops_at_the_target_and_goes_on_from_a_checkpoint_to_a_tighter_one():
    def finish(error, state=None):
        method = method_for(problem(make_case([50], [(0, 60, 0.001)]), **COPPERPLATE, stop={"relative_error": error}))
        state = state or method.start()
        while round_ := method.plan(state):
            for unit in round_.units:
                state = method.merge(state, unit, method.evaluate(unit))
                if method.enough(state):
                    break
        return through_checkpoint(method, state), figure(method.report(state), "eens")

    state, loose = finish(0.05)
    assert 0.03 < loose.relative_error <= 0.05
    resumed, fresh = finish(0.03, state)[1], finish(0.03)[1]
    assert (resumed.value, resumed.std_error) == (fresh.value, fresh.std_error)


def test_what_cannot_be_simulated_is_refused():
    case = with_series(with_repairs(make_case([50], [(0, 60, 0.1), (0, 9, 0)]), np.nan), [1, 1])
    with pytest.raises(InputError) as caught:
        simulate(with_stores(case, store(1, 1, out=0.1, mttr_h=np.nan)), 10, load={"periods": "daily-peak"})
    assert "'G0', 'S0' can fail but have no repair time" in str(caught.value)
    assert "key load.periods" in str(caught.value)


@pytest.mark.parametrize("rate", [0, 1e-4])
def test_years_that_are_all_alike_have_an_error_unless_nothing_can_fail(rate):
    findings = simulate(with_series(make_case([1], [(0, 90, rate)]), [100, 100]), 50)
    edns, periods = figure(findings, "edns"), findings.tables["periods"].to_pydict()
    assert [edns.value, *periods["edns"]] == pytest.approx([10] * 3)
    assert [edns.std_error, *periods["edns_std_error"]] == pytest.approx([100 / 50 * (rate > 0)] * 3)


def test_weather_years_of_unequal_length_give_no_probability_above_1():
    case = with_series(make_case([1], [(0, 90, 0)]), [100] * 10)
    case = replace(case, load=replace(case.load, years=WeatherYears(("a", "b"), np.array([0, 1, 10]), np.full(2, 0.5))))
    runs = [simulate(case, 51, seed=seed) for seed in range(6)]
    assert max(figure(run, "lolh").value for run in runs) > 5
    assert max(figure(run, "lolp").value for run in runs) == 1
