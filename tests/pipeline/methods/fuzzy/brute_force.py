"""Fuzzy figures the slow way: a cold LP at every corner, and bisection."""

from itertools import product

import numpy as np

from tests.cold_lp import ColdLP
from tests.support import make_case


def counterflow_case(load_mw=100, unit_rate=0.0, line_rate=0.0):
    """A triangle fed from bus 0. Branch L2, from bus 1 to bus 2, carries a third of bus 2's load less bus 1's."""
    lines = [(0, 1, 0.1, 500, 0), (0, 2, 0.1, 500, 0), (1, 2, 0.1, 15, line_rate)]
    return make_case([0, 60, load_mw], [(0, 150, 0), (0, 60, unit_rate)], lines)


def ends_mw(posed, alpha):
    fuzzy, buses = posed.study.fuzzy, posed.case.buses
    least, low, high, most = np.array([fuzzy.bus_load.get(name, fuzzy.load) for name in buses.name]).T
    return np.sort(buses.load_mw * [least + alpha * (low - least), most + alpha * (high - most)], axis=0)


def corners_mw(posed, alpha):
    return np.array(list(product(*map(np.unique, ends_mw(posed, alpha).T))))


def shed_mw(posed, fraction, load_mw):
    return ColdLP(posed, fraction, load_mw).least(posed.case.buses.voll)


def worst_mw(posed, fraction, alpha):
    return max(shed_mw(posed, fraction, load_mw) for load_mw in corners_mw(posed, alpha))


def least_mw(posed, fraction, alpha):
    """A load above its low end is as good as an optional one, which is a negative output."""
    low_mw, high_mw = ends_mw(posed, alpha)
    lp = ColdLP(posed, fraction, low_mw)
    lp.low[lp.n : 2 * lp.n] = low_mw.clip(min=0) - high_mw.clip(min=0)
    return lp.least(posed.case.buses.voll)


def edge(is_short, low, high, steps=16):
    for _ in range(steps):
        middle = (low + high) / 2
        low, high = (middle, high) if is_short(middle) else (low, middle)
    return high


def exposure(posed, fraction):
    if worst_mw(posed, fraction, 0) < 1e-4 or worst_mw(posed, fraction, 1) > 1e-4:
        return float(worst_mw(posed, fraction, 0) >= 1e-4)
    return edge(lambda alpha: worst_mw(posed, fraction, alpha) > 1e-7, 0.0, 1.0)


def all_states(case):
    """Each state's fractions by component, with its probability."""
    states = case.states
    for chosen in product(*map(range, states.start[:-1], states.start[1:])):
        yield states.fraction[list(chosen)], states.probability[list(chosen)].prod()
