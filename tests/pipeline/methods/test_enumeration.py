from dataclasses import replace

import numpy as np
import pytest

from gridrisk.pipeline.errors import InputError
from gridrisk.pipeline.networks import Network
from gridrisk.pipeline.registry import method_for
from tests.brute_force import brute_force, paired
from tests.cold_lp import ColdLP
from tests.random_grids import as_outages, random_case, random_fractions, with_load
from tests.support import activsg, example, figure, make_case, problem, solve


def enumerated(case, generators, branches, /, **settings):
    return solve(case, method="enumeration", enumeration={"generators": generators, "branches": branches}, **settings)


@pytest.mark.parametrize(
    ("orders", "expected"),
    [
        ((11, 9), (0.00976131, 0.12000835, 11.085727, 132.69449)),
        ((3, 2), (0.00972841, 0.11854491, 11.021356, 131.50980)),
    ],
)
def test_rbts(orders, expected):
    base = enumerated(example("rbts"), *orders, load={"periods": "base"})
    year = enumerated(example("rbts"), *np.minimum(orders, (6, 4)).tolist())
    found = figure(base, "lolp"), figure(base, "edns"), figure(year, "lolh"), figure(year, "eens")
    assert [float(x) for x in found] == pytest.approx(expected, rel=1e-6)
    for estimate, exact in zip(found, (0.00976131, 0.12000835, 11.085727, 132.69449), strict=True):
        assert estimate.lower <= exact * (1 + 1e-6)
        assert estimate.upper >= exact * (1 - 1e-6)


def test_rts79_generation_to_four_units():
    found = enumerated(
        example("rts79"), 4, 0, load={"periods": "base"}, network="copperplate", branches={"outages": False}
    )
    assert float(figure(found, "lolp")) == pytest.approx(0.07665039, abs=5e-9)
    assert float(figure(found, "edns")) == pytest.approx(12.231322, abs=5e-7)


def test_the_other_indices_follow_from_eens():
    found = enumerated(example("rbts"), 2, 1)
    eens, periods = float(figure(found, "eens")), found.tables["periods"].to_pydict()
    assert sum(periods["eens"]) == pytest.approx(eens)
    assert figure(found, "eens", "bus").value.sum() == pytest.approx(eens)
    assert float(figure(found, "neue")) == pytest.approx(1e6 * eens / sum(periods["load_mw"]))
    assert float(figure(found, "system_minutes")) == pytest.approx(60 * eens / 185)
    assert float(figure(found, "system_minutes", "bus", "6")) == pytest.approx(
        3 * float(figure(found, "eens", "bus", "6"))
    )


@pytest.mark.parametrize("seed", range(24))
def test_random_grids_against_brute_force(seed):
    rng = np.random.default_rng(seed)
    case = random_case(rng, 3)
    if seed % 4 == 0:  # identical units
        case = make_case(
            [40, 90], [(0, 40, 0.1)] * 3 + [(1, 40, 0.1)] * 2, [(0, 1, 0.1, 30, 0.1), (0, 1, 0.2, 40, 0.2)]
        )
    if seed % 8 == 4:  # a phase shifter, with which light load need not be the safer
        case = replace(case, branches=replace(case.branches, shift_deg=np.array([3.0, 0.0])))
    case = with_load(rng, case, shapes=1 + (seed % 5 == 1), periods=30, calendar=seed % 3 == 0)
    settings = {
        "sharing": ["share", "local-first", "isolated"][seed % 7 % 3],
        "load": {"uncertainty": 0.1 * (seed % 6 == 2)},
    }
    posed = problem(case, **settings)
    exact = brute_force(posed)
    for orders in ((9, 9), (2, 1)):
        found, counted = enumerated(case, *orders, **settings), brute_force(posed, orders)
        for (label, estimate, value), (*_, whole) in zip(
            paired(posed, found, counted), paired(posed, found, exact), strict=True
        ):
            assert estimate.value == pytest.approx(value, rel=1e-6, abs=1e-7), label
            assert (estimate.lower <= whole * (1 + 1e-6) + 1e-7).all(), label
            assert (estimate.upper >= whole * (1 - 1e-6) - 1e-7).all(), label
        for metric in ("lolp", "edns"):
            periods = found.tables["periods"]
            assert periods[metric].to_numpy() == pytest.approx(counted["period", metric], abs=1e-6)
            assert (periods[f"{metric}_upper"].to_numpy() >= exact["period", metric] - 1e-6).all()


@pytest.mark.parametrize("seed", range(6))
def test_levels_and_the_calendar_against_a_cold_lp(seed):
    rng = np.random.default_rng(seed)
    case = with_load(rng, random_case(rng, 5), shapes=1 + seed % 2, calendar=True)
    posed = problem(case, load={"uncertainty": 0.05, "add_mw": 5.0 * (seed % 3)})
    periods, network, fractions = posed.periods, Network(posed), random_fractions(rng, case, 12)
    step = rng.integers(7, size=12)
    shed_mw = network.curtail(as_outages(case, fractions), network.levels.of_period[np.arange(12), step]).shed_mw
    fractions[:, periods.calendar.component] *= periods.calendar.factor[periods.calendar.epoch]
    programs = [ColdLP(posed, fractions[t], periods.bus_load_mw(t) * periods.step_factor[step[t]]) for t in range(12)]
    assert shed_mw @ case.buses.voll == pytest.approx([lp.least(case.buses.voll) for lp in programs], abs=1e-3)


def test_a_year_of_one_shape_takes_few_solves():
    counts = enumerated(example("rbts"), 3, 2).counts
    assert counts["solves"] < 15 * counts["states"]


def test_wide_bounds_get_a_warning():
    assert "may be much higher" in enumerated(example("rbts"), 1, 1).warnings[0]
    assert not enumerated(example("rbts"), 6, 3, load={"periods": "base"}).warnings


def test_orders_that_would_never_finish_are_refused():
    with pytest.raises(InputError, match="lower them"):
        method_for(problem(activsg(), method="enumeration", enumeration={"generators": 400, "branches": 3000}))
