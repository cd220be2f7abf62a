"""The areas' bad years, and the risk while a store is out. test_markov.py has the other outages, and LOLD."""

from itertools import product

import numpy as np
import pytest
from scipy.stats import binom

from tests.pipeline.methods.sequential.plain import (
    copperplate_year,
    histories,
    store,
    with_repairs,
    with_series,
    with_stores,
)
from tests.support import figure, make_case, solve


def test_each_area_has_the_tail_of_its_own_years():
    """A year is one hour, and the areas are apart, so each one's loss is binomial. The last has none."""
    units = [(0, 10, 0.2)] * 12 + [(1, 25, 0.02)] * 4 + [(2, 99, 0)]
    case = with_series(make_case([100, 80, 5], units, area=[0, 1, 2]), [1])
    findings = solve(case, method="sequential", network="copperplate", sharing="isolated", stop={"samples": 20_000})
    for area, (count, mw, rate, load_mw) in enumerate([(12, 10, 0.2, 100), (4, 25, 0.02, 80)]):
        out = np.arange(count + 1)
        loss, below = (load_mw - mw * (count - out)).clip(min=0), binom.cdf(out, count, rate)
        cvar, quantile = (figure(findings, name, "area", f"A{area}") for name in ("eens_cvar95", "eens_p95"))
        assert (
            abs(cvar.value - loss @ np.diff(below.clip(min=0.95), prepend=0.95) / 0.05)
            < 4 * cvar.std_error
            < 0.3 * cvar.value
        )
        assert quantile.value == pytest.approx(loss[np.searchsorted(below, 0.95)])
    assert figure(findings, "eens_cvar95", "area", "A2").value == 0
    assert [rows.names for rows in findings.figures if (rows.scope, rows.metric) == ("area", "lold")] == [("A0", "A1")]


def test_the_risk_while_a_store_is_out_agrees_with_every_history():
    load_mw, duration_h, row = np.array([40, 55, 58, 30]), np.ones(4), store(15, 20, out=0.25, mttr_h=2.0)
    exact = np.zeros(2)
    for (unit, p), (battery, q) in product(histories(0.2, 3, duration_h), histories(0.25, 2, duration_h)):
        shed_mw = copperplate_year([row], load_mw, 30 + 20 * unit, battery[:, None], duration_h)
        exact += p * q * (np.array([1 - unit, 1 - battery]) @ shed_mw)
    case = with_series(with_repairs(make_case([1], [(0, 30, 0), (0, 20, 0.2)]), 3), load_mw)
    findings = solve(with_stores(case, row), method="sequential", stop={"samples": 20_000})
    for scope, expected in zip(("generator", "store"), exact, strict=True):
        found = figure(findings, "eens_while_out", scope)[0]
        assert abs(found.value - expected) < 4 * found.std_error < 0.1 * expected
