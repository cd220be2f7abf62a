from itertools import product

import numpy as np
import pytest

from gridrisk.pipeline.methods.sequential.simulator import Simulator
from tests.pipeline.methods.sequential.plain import (
    copperplate_year,
    histories,
    shed_mw,
    store,
    with_repairs,
    with_series,
    with_stores,
    year_figures,
)
from tests.support import figure, make_case, problem, solve


def shed_with(load_mw, *stores):
    """With 100 MW of firm generation."""
    case = with_stores(with_series(make_case([1], [(0, 100, 0)]), load_mw), *stores)
    return shed_mw(problem(case, network="copperplate"))


@pytest.mark.parametrize(
    ("load_mw", "stores", "expected"),
    [
        pytest.param([130, 130, 130], [store(20, 50)], [10, 10, 20], id="power and energy"),
        pytest.param(
            [90, 150],
            [store(50, 50, initial_mwh=0, charge_efficiency=0.9, discharge_efficiency=0.8)],
            [0, 42.8],
            id="losses",
        ),
        pytest.param([100, 200], [store(100, 100, self_discharge_per_h=0.1)], [0, 19], id="self-discharge"),
        pytest.param([110, 120], [store(10, 15), store(10, 15)], [0, 0], id="equals drain together"),
        pytest.param([110, 120], [store(10, 10), store(10, 20)], [0, 0], id="longest time to go first"),
        pytest.param([100, 140], [store(10, 100), store(30, 30, initial_mwh=0)], [0, 30], id="no store feeds another"),
        pytest.param(
            [100, 100, 150], [store(50, 15, initial_mwh=0, charge_mw=0, inflow_mw=10)], [0, 0, 25], id="inflow"
        ),
        pytest.param(
            [110, 96, 96, 96], [store(10, 10, defers=True, payback_h=2)], [0, 0, 2, 0], id="payback falls due"
        ),
        pytest.param(
            [110, 100], [store(10, 20, defers=True, interest_per_h=0.5)], [0, 15], id="debt at the year's end"
        ),
        pytest.param([110, 100], [store(10, 10, defers=True), store(10, 10)], [0, 0], id="storage before demand"),
    ],
)
def test_by_hand(load_mw, stores, expected):
    assert shed_with(load_mw, *stores) == pytest.approx(expected)


def random_store(rng, steps, buses=1):
    def some(low, high, otherwise):
        kind = rng.choice(3, p=[0.55, 0.35, 0.1])
        return (otherwise, rng.uniform(low, high), rng.uniform(low, high, steps))[kind]

    row = store(some(5, 30, 10.0), some(10, 80, 40.0), bus=rng.integers(buses), charge_mw=some(5, 30, 10.0))
    row |= {name: some(0.7, 1, 1.0) for name in ("charge_efficiency", "discharge_efficiency")}
    kind = rng.choice(["storage", "reservoir", "demand"], p=[0.5, 0.25, 0.25])
    if kind == "demand":
        return row | {"defers": True, "payback_h": some(0, 6, np.inf), "interest_per_h": some(-0.1, 0.1, 0.0)}
    row |= {"self_discharge_per_h": some(0, 0.03, 0.0), "initial_mwh": row["initial_mwh"] * rng.choice([0, 0.5, 1])}
    if kind == "reservoir":
        row |= {"inflow_mw": some(0, 25, 2.0), "charge_mw": some(0, 9, 0.0)}
        row |= {"fill_mw": some(0, 9, rng.choice([0, np.inf])), "release_mw": some(2, 20, np.inf)}
    return row


def swells(rng, steps, columns=1):
    """Loads with calm days, which can be passed over, between hard ones."""
    days = np.repeat(rng.choice([0.3, 0.6, 1.0], steps // 20 + 1), 20)[:steps]
    return days[:, None] * rng.uniform(0.6, 1.35, (steps, columns))


@pytest.mark.parametrize("seed", range(30))
def test_any_fleet_agrees_with_the_plain_twin(seed):
    rng, steps = np.random.default_rng(seed), 200
    duration_h = (np.ones(steps), np.full(steps, 0.25), rng.choice([0.5, 2.0], steps))[seed % 3]
    load_mw, rows = 125 * swells(rng, steps)[:, 0], [random_store(rng, steps) for _ in range(rng.integers(1, 4))]
    load_mw[-3:] = 160  # so that what is left at the end shows
    case = with_stores(with_series(make_case([1], [(0, 100, 0)]), load_mw, duration_h), *rows)
    expected = copperplate_year(rows, load_mw, np.full(steps, 100), np.ones((steps, len(rows))), duration_h)
    assert expected.any()
    assert shed_mw(problem(case, network="copperplate")) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("rows", "duration_h"),
    [
        ([store(30, 45, charge_efficiency=0.8, out=0.25, mttr_h=3.0)], [1, 1, 1, 1]),
        ([store(20, 200, initial_mwh=90, out=0.3, mttr_h=9.0), store(15, 99, defers=True, payback_h=8)], [6, 12, 9, 3]),
    ],
)
def test_tiny_systems_agree_with_enumeration_of_their_histories(rows, duration_h):
    load_mw, duration_h = np.array([70.0, 40, 85, 75]), np.array(duration_h, float)
    case = with_repairs(make_case([1], [(0, 50, 0.3), (0, 40, 0)]), 4)
    case = with_stores(with_series(case, load_mw, duration_h), *rows)
    exact, by_step = np.zeros(4), np.zeros(4)
    pairs = product(histories(0.3, 4, duration_h), histories(rows[0]["out"], rows[0]["mttr_h"], duration_h))
    for (unit, chance), (first, its_chance) in pairs:
        in_service = np.column_stack([first, np.ones((4, len(rows) - 1))])
        shed = copperplate_year(rows, load_mw, 40 + 50 * unit, in_service, duration_h)
        exact += chance * its_chance * year_figures(shed, duration_h)
        by_step += chance * its_chance * shed
    findings = solve(case, method="sequential", network="copperplate", stop={"samples": 300_000})
    for metric, expected in zip(("eens", "lolh", "lole", "lolf"), exact, strict=True):
        found = figure(findings, metric)
        assert found.relative_error < 0.005
        assert abs(found.value - expected) < 4 * found.std_error
    periods = findings.tables["periods"]
    assert (np.abs(np.array(periods["edns"]) - by_step) <= 4 * np.array(periods["edns_std_error"])).all()


def test_passing_over_safe_blocks_changes_nothing():
    simulated = np.zeros(2)
    for seed in range(20):
        rng = np.random.default_rng(seed)
        rows = [random_store(rng, 300, 2) | {"out": 0.1 * (seed % 2)} for _ in range(seed % 3 + 1)]
        case = make_case([70, 40], [(0, 60, 0.05), (1, 30, 0.1), (1, 20, 0.1)], area=[0, 1])
        case = with_stores(with_series(case, swells(rng, 300, 2)), *rows)
        posed = problem(
            case, network="copperplate", sharing=("share", "isolated")[seed % 4 // 2], load={"uncertainty": 0.1}
        )
        quick, slow = (Simulator(posed, skips=skips).run(0, 20) for skips in (True, False))
        assert slow.by_year.any()
        assert quick.sums == pytest.approx(slow.sums, rel=1e-9, abs=1e-6)
        simulated += quick.counts["steps"][0], slow.counts["steps"][0]
    assert simulated[0] < 0.9 * simulated[1]
