"""Small systems, and their indices from every state solved one at a time by the network models."""

import itertools
from dataclasses import replace

import numpy as np

from gridrisk.pipeline.case.model import LOSS_MW, Calendar, Load
from gridrisk.pipeline.networks import Network, Outages
from tests.support import make_case, solve

NAN = float("nan")


def convolve(case, **settings):
    return solve(case, method="convolution", **settings)


def load_table(series_mw, duration_h=None, column=None, share=None):
    """Hourly unless told otherwise, with one column a bus."""
    series_mw = np.array(series_mw, float)
    periods, columns = series_mw.shape
    duration_h = np.ones(periods) if duration_h is None else np.array(duration_h, float)
    column = np.arange(columns) if column is None else np.array(column)
    share = np.ones(len(column)) if share is None else np.array(share, float)
    day = ((np.cumsum(duration_h) - duration_h) // 24).astype(np.int64)
    return Load(tuple(map(str, range(periods))), None, None, day, duration_h, series_mw, column, share)


def areas(load_mw, generators, ties=(), **tables):
    """An area model. A tie is (from, to, MW, outage)."""
    branches = [(start, end, NAN, mw, outage) for start, end, mw, outage in ties]
    return make_case(load_mw, generators, branches, **{"area": range(len(load_mw)), **tables})


def random_system(seed, nodes):
    """A tree of areas. Every other seed has round figures, for exact balances and tied cuts."""
    rng = np.random.default_rng([nodes, seed])

    def mw(low, high, size=None):
        return np.round(rng.uniform(low, high, size), 3 if seed % 2 else -1)

    def outage():
        return [(1.0, 0.7), (0.5, 0.2), (0.0, 0.1)] if rng.random() < 0.2 else rng.uniform(0.05, 0.3)

    sites = [*range(nodes), *rng.integers(nodes, size=max(5 - nodes, 1))]
    generators = [(bus, mw(20, 70), outage()) for bus in sites]
    ties = []
    for node in [*range(1, nodes), *([1] if nodes > 1 and seed % 3 == 0 else [])]:
        rating = [mw(6, 40), (mw(6, 40), 0), (mw(6, 40), mw(6, 40)), np.inf][rng.choice(4, p=[0.4, 0.2, 0.3, 0.1])]
        ties.append((*rng.permutation([node, rng.integers(node)]), rating, outage() if rng.random() < 0.5 else 0))
    series_mw = mw(10, 70, (3, nodes)) * rng.choice([1, 0, -0.5], (3, nodes), p=[0.84, 0.08, 0.08])
    series_mw[0, 0] = 60
    tables = {"load": load_table(series_mw, [5, 1, 9])}
    if seed % 4 == 3:
        component = np.sort(rng.choice(len(generators) + len(ties), 3, replace=False))
        tables["calendar"] = Calendar(np.array([0, 0, 1]), component, rng.choice([0, 0.8, 1], (2, 3)))
    voll = rng.integers(1, 3 + seed % 2, nodes) if seed % 5 >= 3 else None
    case = areas(series_mw[0], generators, ties, voll=voll, **tables)
    return replace(case, states=replace(case.states, mttr_h=rng.uniform(5, 80, len(case.states.mttr_h))))


def brute_force(problem):
    """By scope and metric, the figure of each name."""
    case, periods, network = problem.case, problem.periods, Network(problem)
    states, sizes = case.states, np.diff(case.states.start)
    index = np.array(list(itertools.product(*map(range, sizes))))
    chosen = index + states.start[:-1]
    probability = states.probability[chosen].prod(axis=1)
    component = np.tile(np.arange(len(sizes)), len(index))
    outages = Outages(np.arange(len(index) + 1) * len(sizes), component, states.fraction[chosen].ravel())
    shed_mw = np.array(
        [
            [network.curtail(outages, np.full(len(index), level)).shed_mw.toarray() for level in steps]
            for steps in network.levels.of_period
        ]
    )
    weight = periods.weight[:, None, None] * periods.step_probability[:, None] * probability
    buses = len(case.buses.name)
    members = {"system": np.ones((buses, 1)), "area": np.eye(len(case.areas))[case.buses.area], "bus": np.eye(buses)}
    found = {}
    for scope, member in members.items():
        lost = shed_mw @ member > LOSS_MW
        follows = np.where(np.isin(np.arange(len(lost)), periods.years.start), 0, periods.year_probability)[1:]
        events = np.einsum("t,k,s,tksn->n", follows, periods.step_probability, probability, lost[1:] & ~lost[:-1])
        for c in range(len(sizes)):
            repaired = np.ravel_multi_index(np.where(np.arange(len(sizes)) == c, 0, index).T, sizes)
            # Failure and repair are equally frequent, and where the two states differ one of them starts a loss.
            events += np.tensordot(weight, lost != lost[:, :, repaired], 3) * periods.hours / states.mttr_h[c]
        found[scope, "lolf"] = events
        found[scope, "lolp"] = np.tensordot(weight, lost, 3)
        found[scope, "edns"] = np.tensordot(weight, shed_mw @ member, 3)
        found[scope, "interruption_cost"] = periods.hours * np.tensordot(weight, shed_mw * case.buses.voll @ member, 3)
        if scope == "system":
            found["period", "lolp"] = (weight * lost[..., 0]).sum(axis=(1, 2)) / periods.weight
            found["period", "edns"] = (weight * shed_mw.sum(axis=-1)).sum(axis=(1, 2)) / periods.weight
    return found
