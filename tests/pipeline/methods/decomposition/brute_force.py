"""The plain twin of the decomposition: every state of every component, judged by every cut, with no flow at all."""

import itertools
from dataclasses import replace

import numpy as np

from gridrisk.pipeline.case.model import LOSS_MW, Calendar, Load, Priorities
from gridrisk.pipeline.networks import Network, Outages
from tests.support import figure, make_case


def random_case(seed, *, periods=1, voll=False, priorities=False):
    """Round figures, so that minimal cuts often tie; one-way, lopsided, parallel and unlimited ties; injections."""
    random = np.random.default_rng(seed)
    n = int(random.integers(2, 6))

    def outage():
        rate = random.choice([0.02, 0.1, 0.3])
        return [0.0, rate, [(1.0, 1 - rate), (0.5, rate * 0.7), (0.0, rate * 0.3)]][
            random.choice(3, p=[0.2, 0.55, 0.25])
        ]

    def rating():
        mw = 10.0 * random.integers(1, 4)
        return [mw, (mw, 0), (0, mw), (mw, 10), np.inf, (np.inf, 10)][
            random.choice(6, p=[0.45, 0.2, 0.1, 0.15, 0.05, 0.05])
        ]

    generators = [(bus % n, 20.0 * random.integers(1, 4), outage()) for bus in random.permutation(n + 2)[: n + 1]]
    ties = [(*random.choice(n, 2, replace=False), np.nan, rating(), outage()) for _ in range(random.integers(1, n + 2))]
    load_mw = 10.0 * random.choice([-1, 0, 1, 2, 3, 4, 5], n, p=[0.05, 0.15, 0.2, 0.2, 0.2, 0.1, 0.1])
    load_mw[0] = max(load_mw[0], 20)
    area = random.permutation(n)
    case = make_case(load_mw, generators, ties, area=area, voll=random.integers(1, 4, n) if voll else None)
    if priorities:
        offers = [(a, b, rank) for a in range(n) for rank, b in enumerate(random.permutation(np.delete(range(n), a)))]
        case = replace(case, priorities=Priorities(*np.array(offers).T.copy()))
    if periods > 1:
        series_mw = random.choice([0.5, 1.0, 1.25], (periods, n)) * load_mw
        series_mw[-1] = series_mw[0]
        labels, hours = tuple(map(str, range(periods))), random.integers(1, 9, periods).astype(float)
        load = Load(labels, None, None, np.arange(periods) // 2, hours, series_mw, np.arange(n), np.ones(n))
        changed = np.array([0, 1, len(generators)])
        calendar = Calendar(random.integers(0, 2, periods), changed, random.choice([0, 0.5, 1, 1.5], (2, 3)))
        case = replace(case, load=load, calendar=calendar)
    return case


def brute_force(problem):
    """The figures that `found` gives, and under "tied" the probability of a loss with more than one minimal cut."""
    case, periods, states = problem.case, problem.periods, problem.case.states
    n, branches, bus = len(case.areas), case.branches, np.argsort(case.buses.area)
    entry = np.array(list(itertools.product(*itertools.starmap(range, itertools.pairwise(states.start)))))
    probability, width = states.probability[entry].prod(axis=1), entry.shape[1]
    outages = Outages(
        np.arange(len(entry) + 1) * width, np.tile(range(width), len(entry)), states.fraction[entry].ravel()
    )
    network = Network(problem)
    inside = np.array(list(itertools.product([False, True], repeat=n)))
    forward = inside[:, branches.to_bus] & ~inside[:, branches.from_bus]
    back = ~inside[:, branches.to_bus] & inside[:, branches.from_bus]
    tie_mw = np.where(forward, branches.rating_mw, 0) + np.where(back, branches.reverse_rating_mw, 0)
    tie_mw = tie_mw.clip(max=1e6) * (problem.study.sharing != "isolated" and problem.network != "copperplate")
    into_mw = np.column_stack([inside[:, case.generators.bus] * case.generators.capacity_mw, tie_mw])
    total = dict.fromkeys(["tied", "cost", "area_lolp", "area_edns", "transfer"], 0.0)
    period_lolp, period_edns = np.zeros((2, len(periods.weight)))
    for period, step in np.ndindex(len(periods.weight), len(periods.step_factor)):
        factor = np.ones(width)
        factor[periods.calendar.component] = periods.calendar.factor[periods.calendar.epoch[period]]
        load_mw = periods.bus_load_mw(period) * periods.step_factor[step]
        deficit_mw = inside @ load_mw - (states.fraction[entry] * factor) @ into_mw.T
        if problem.network == "copperplate" and problem.study.sharing != "isolated":
            deficit_mw[:, 1:-1] = -np.inf
        shed_mw = deficit_mw.max(axis=1)
        minimal = deficit_mw > shed_mw[:, None] - 1e-7
        sink, source = (np.column_stack([~(minimal @ x)[:, bus], np.ones(len(entry))]) for x in (~inside, inside))
        lost = probability * (shed_mw > LOSS_MW) * periods.step_probability[step]
        period_lolp[period] += lost.sum()
        period_edns[period] += lost @ shed_mw
        lost *= periods.weight[period]
        split_mw = network.curtail(
            outages, np.full(len(entry), network.levels.of_period[period, step])
        ).shed_mw.toarray()
        total["tied"] += lost @ (minimal.sum(axis=1) > 1)
        total["cost"] += lost @ split_mw @ case.buses.voll * periods.hours
        total["area_lolp"] += lost @ (split_mw[:, bus] > LOSS_MW)
        total["area_edns"] += lost @ split_mw[:, bus]
        total["transfer"] += ((source.T * lost) @ sink)[~np.eye(n + 1, dtype=bool)]
    system = {"lolp": periods.weight @ period_lolp, "edns": periods.weight @ period_edns}
    return {**total, **system, "period_lolp": period_lolp, "period_edns": period_edns}


def found(findings):
    """Each figure's value, standard error, lower bound and upper bound."""
    parts = "value", "std_error", "lower", "upper"
    estimates = {
        "lolp": figure(findings, "lolp"),
        "edns": figure(findings, "edns"),
        "cost": figure(findings, "interruption_cost"),
        "area_lolp": figure(findings, "lolp", "area"),
        "area_edns": figure(findings, "edns", "area"),
    }
    figures = {name: [getattr(estimate, part) for part in parts] for name, estimate in estimates.items()}
    figures["transfer"] = [findings.tables["transfer"][part].to_numpy() for part in parts]
    for name in ("lolp", "edns"):
        columns = name, *(f"{name}_{part}" for part in parts[1:])
        figures[f"period_{name}"] = [findings.tables["periods"][column].to_numpy() for column in columns]
    return figures
