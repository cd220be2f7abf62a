"""A plain DC load flow, and the comparison of two cases that should be one grid."""

from collections import defaultdict

import numpy as np
import pytest

from tests.cold_lp import ColdLP
from tests.support import problem


def dc_flows(case, injection_mw):
    """By branch name. `injection_mw` is by bus name, and must balance in each island."""
    branches = problem(case, network="dc").case.branches
    count, ac = len(branches.name), np.isfinite(branches.reactance_pu)
    ends = np.zeros((count, len(case.buses.name)))
    ends[np.arange(count), branches.from_bus], ends[np.arange(count), branches.to_bus] = 1, -1
    susceptance, shift = np.where(ac, branches.mw_per_rad, 0), np.radians(branches.shift_deg)
    net_mw = np.array([injection_mw.get(name, 0.0) for name in case.buses.name]) + ends.T @ (susceptance * shift)
    angle = np.linalg.lstsq(ends.T @ (susceptance[:, None] * ends), net_mw, rcond=1e-14)[0]
    return dict(zip(branches.name, susceptance * (ends @ angle - shift), strict=True))


def _matched(mine, theirs):
    """For each of my keys, the place of an equal one among theirs."""
    places = defaultdict(list)
    for i, key in enumerate(theirs):
        places[key].append(i)
    assert sorted(mine) == sorted(theirs)
    return np.array([places[key].pop(0) for key in mine])


def assert_twins(case, twin, bus_name=lambda case, b: case.buses.name[b], states=6):
    """The same flows, and the same curtailment with the same random components out, at a load that sheds some."""

    def keys(one):
        names, branches = [bus_name(one, b) for b in range(len(one.buses.name))], one.branches
        units = zip(one.generators.bus, one.generators.capacity_mw.round(2), strict=True)
        ends = [(names[i], names[j]) for i, j in zip(branches.from_bus, branches.to_bus, strict=True)]
        return names, [(names[b], mw) for b, mw in units], ends

    (buses, units, ends), (twin_buses, twin_units, twin_ends) = keys(case), keys(twin)
    bus, unit = _matched(buses, twin_buses), _matched(units, twin_units)
    branch = _matched([tuple(sorted(pair)) for pair in ends], [tuple(sorted(pair)) for pair in twin_ends])
    way = np.array([1 if pair == twin_ends[b] else -1 for pair, b in zip(ends, branch, strict=True)])
    assert case.buses.load_mw == pytest.approx(twin.buses.load_mw[bus], abs=0.01)
    net_mw = case.buses.load_mw.mean() - case.buses.load_mw
    mine = dc_flows(case, dict(zip(case.buses.name, net_mw, strict=True)))
    theirs = dc_flows(twin, {twin.buses.name[b]: mw for b, mw in zip(bus, net_mw, strict=True)})
    assert list(mine.values()) == pytest.approx(way * np.array(list(theirs.values()))[branch], abs=0.01)
    scale = 0.9 * case.generators.capacity_mw.sum() / case.buses.load_mw.sum()
    posed = [problem(one, load={"periods": "base", "scale": scale}) for one in (case, twin)]
    rng, component, shed_mw = np.random.default_rng(1), np.r_[unit, len(unit) + branch], []
    for _ in range(states):
        fractions = np.ones((2, len(component)))
        fractions[0] = fractions[1, component] = rng.random(len(component)) > 0.15
        programs = [ColdLP(one, up, one.periods.bus_load_mw(0)) for one, up in zip(posed, fractions, strict=True)]
        shed_mw.append([lp.least(np.ones(lp.n)) for lp in programs])
    first_mw, second_mw = np.array(shed_mw).T
    assert first_mw == pytest.approx(second_mw, abs=0.01)
    assert first_mw.max() > 1
