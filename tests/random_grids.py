"""Seeded random grids that are small and nasty."""

from dataclasses import replace

import numpy as np

from gridrisk.pipeline.arrays import starts
from gridrisk.pipeline.case.chronology import Interfaces, Series
from gridrisk.pipeline.case.model import Calendar, Load, Priorities
from gridrisk.pipeline.networks import Outages
from tests.support import make_case


def random_case(rng, buses=None, shifters=False, links=False):
    """With ties in the data, parallel and one-way branches, negative loads, and negative and tiny reactances."""
    n = buses or int(rng.integers(2, 10))
    round_figures = rng.random() < 0.5

    def mw(low, high, size=None):
        return np.round(rng.uniform(low, high, size), -1 if round_figures else 3)

    load_mw = mw(10, 100, n) * rng.choice([1, 0, -0.3], n, p=[0.7, 0.2, 0.1])
    load_mw[0] = 50
    derated = [(1.0, 0.7), (0.5, 0.2), (0.0, 0.1)]
    generators = [(rng.integers(n), mw(20, 120), derated if rng.random() < 0.3 else 0.15) for _ in range(n + 1)]
    pairs = [(b, rng.integers(b)) for b in range(1, n) if rng.random() < 0.95]
    pairs += [rng.choice(n, 2, replace=False) for _ in range(rng.integers(1, n + 1))]
    branches = []
    for start, end in pairs:
        reactance = 0.1 if round_figures else rng.uniform(0.02, 0.4)
        reactance = rng.choice([reactance, 1e-5, -0.013], p=[0.9, 0.05, 0.05])
        rating = [mw(10, 90), np.inf, (mw(10, 90), mw(10, 90)), (mw(10, 90), 0)][
            rng.choice(4, p=[0.7, 0.1, 0.15, 0.05])
        ]
        branches.append((start, end, reactance, rating, derated if rng.random() < 0.2 else 0.12))
    areas = min(n, int(rng.integers(1, 5)))
    area = np.r_[np.arange(areas), rng.integers(areas, size=n - areas)]
    offers = [
        (a, b, rank) for a in range(areas) for rank, b in enumerate(rng.permutation(np.delete(np.arange(areas), a)))
    ]
    case = make_case(
        load_mw,
        generators,
        branches,
        area=area,
        voll=rng.choice([1000.0, 2000.0, 9000.0], n) if rng.random() < 0.4 else None,
        shift_deg=rng.uniform(-2, 2, len(branches)) * (rng.random(len(branches)) < 0.3) * shifters,
        priorities=Priorities(*np.array(offers).T) if offers and rng.random() < 0.6 else None,
    )
    links = np.flatnonzero(rng.random(len(branches)) < 0.25 * links)
    case.branches.reactance_pu[links], case.branches.shift_deg[links] = np.nan, 0.0
    return replace(case, branches=replace(case.branches, links=links))


def with_interfaces(rng, case, periods=0):
    """One to three, of any branches and weights. With `periods`, some limits vary and reach 0."""
    count, branches = int(rng.integers(1, 4)), len(case.branches.name)
    members = [np.sort(rng.choice(branches, rng.integers(1, min(branches, 4) + 1), False)) for _ in range(count)]
    branch = np.concatenate(members)
    weight = rng.choice([1, -1, 0.5, -0.3, 2] if rng.random() < 0.7 else [1.0, -1.0], len(branch))

    def limits():
        value = rng.choice([5, 10, 23.7, 40, np.inf], count)
        varying = np.flatnonzero(np.isfinite(value) & (rng.random(count) < 0.5 * bool(periods)))
        return Series(value, varying, value[varying] * rng.choice([0, 0.5, 1, 1], (periods, len(varying))))

    names = tuple(f"I{i}" for i in range(count))
    return replace(
        case, interfaces=Interfaces(names, starts(list(map(len, members))), branch, weight, limits(), limits())
    )


def random_fractions(rng, case, count, more_branches=0.0):
    """States × components, at the case's probabilities, with `more_branches` further branches out on average."""
    states, generators = case.states, len(case.generators.name)
    below = np.cumsum(states.probability) - states.probability - states.component
    draw = rng.random((count, len(case.component_names)))
    passed = np.add.reduceat(draw[:, states.component] >= below - 1e-12, states.start[:-1], axis=1)
    fraction = states.fraction[states.start[:-1] + passed - 1]
    branches = fraction[:, generators:]
    branches[rng.random(branches.shape) * branches.shape[1] < more_branches] = 0
    return fraction


def as_outages(case, fraction):
    changed = fraction != case.states.fraction[case.states.start[:-1]]
    return Outages(starts(changed.sum(axis=1)), np.nonzero(changed)[1], fraction[changed])


def with_load(rng, case, shapes=1, periods=12, calendar=False):
    """Random periods of unequal length, with repeats, in which buses follow one of so many shapes."""
    series = np.round(rng.uniform(0.3, 1.3, (periods, shapes)), 2)
    column, label = rng.integers(shapes, size=len(case.buses.name)), tuple(map(str, range(periods)))
    load = Load(
        label, None, None, np.arange(periods) // 4, rng.choice([1.0, 3.0], periods), series, column, case.buses.load_mw
    )
    planned = np.array([0, len(case.component_names) - 1]), np.array([[1, 1], [0, 0.5], [1.2, 0]])
    return replace(case, load=load, calendar=Calendar(np.arange(periods) % 3, *planned) if calendar else None)
