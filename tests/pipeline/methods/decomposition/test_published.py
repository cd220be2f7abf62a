"""Figures that were computed independently, by full enumeration or convolution, to the digits that they are known."""

from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest

from gridrisk.pipeline.case.model import Priorities
from gridrisk.pipeline.readers import read_problem
from gridrisk.pipeline.registry import method_for
from tests.support import EXAMPLES, example, figure, solve

HOURLY_LOLP = "346.517 342.905 61.199 56.260 5.744 5.743 0.126 0.126 0.013 0.013 0.000"


@pytest.fixture(scope="module")
def seven():
    return example("seven-area")


def decompose(case, threshold=0, periods="base", load=None, **settings):
    load = {"periods": periods, **(load or {})}
    return solve(case, method="decomposition", load=load, decomposition={"threshold": threshold}, **settings)


def assert_digits(values, printed, scale=1.0):
    for value, text in zip(np.atleast_1d(values) * scale, printed.split(), strict=True):
        assert abs(value - float(text)) <= 0.5 * 10.0 ** Decimal(text).as_tuple().exponent, (value, text)


def assert_certain(estimate, printed):
    """Both bounds, and so the true figure."""
    assert_digits(estimate.lower, printed)
    assert_digits(estimate.upper, printed)


def transfer(findings, source, sinks):
    rows = {(row["from_area"], row["to_area"]): row["value"] for row in findings.tables["transfer"].to_pylist()}
    return [rows[source, sink] for sink in sinks]


@pytest.mark.slow
def test_seven_areas_at_the_peak(seven):
    exact = decompose(seven)
    assert (exact.target_met, exact.counts["samples"]) == (True, 0)
    assert_certain(figure(exact, "lolp"), "3.4651721e-4")
    assert_certain(figure(exact, "edns"), "0.05706956")
    assert_certain(figure(exact, "lolp", "area")[:4], "9.026725e-6 3.429376e-6 3.240660e-6 3.378930e-4")
    assert_digits(transfer(exact, "D", [*"ABC", "system"]), "8.2 2.5 2.4 8.6", 1e6)
    assert_digits(transfer(exact, "E", [*"ABCD", "system"]), "7.3 1.4 1.4 299.5 307.0", 1e6)
    assert transfer(exact, "generation", "ABCD") == pytest.approx(figure(exact, "lolp", "area").value[:4], rel=1e-12)
    assert figure(exact, "edns", "area").value.sum() == pytest.approx(float(figure(exact, "edns")), rel=1e-8)


def test_seven_areas_by_the_hour(seven):
    periods = decompose(seven, 1e-13, "all").tables["periods"]
    assert_digits(periods["lolp_lower"].to_numpy(), HOURLY_LOLP, 1e6)
    assert_digits(periods["lolp_upper"].to_numpy(), HOURLY_LOLP, 1e6)


def test_seven_areas_isolated(seven):
    exact = decompose(seven, sharing="isolated")
    assert_certain(figure(exact, "lolp", "area")[:4], "0.400000 0.770000 1.000000 0.040000")
    assert_certain(figure(exact, "edns"), "1846.9905")


def test_seven_areas_without_sharing_of_loss(seven):
    """The memorandum's priority lists are lost. These give its figures for A, C and D; none gives its 1e-6 for B."""
    lists = {"B": "ACD", "E": "BD", "F": "BC", "G": "AC"}
    offers = [(seven.areas.index(a), seven.areas.index(b), i) for a in lists for i, b in enumerate(lists[a])]
    case = replace(seven, priorities=Priorities(*np.array(offers).T.copy()))
    lolp = figure(decompose(case, 1e-10, sharing="local-first"), "lolp", "area")
    assert_digits(lolp.value[[0, 2, 3]], "8e-6 1e-6 3.37e-4")


@pytest.mark.slow
def test_seven_areas_with_stronger_ties(seven):
    exact = decompose(seven, branches={"rating_mw": {"B-D": 600}})
    assert_certain(figure(exact, "lolp"), "1.4535551e-5")
    assert_certain(figure(exact, "edns"), "0.00940814")
    two_way = seven.branches.reverse_rating_mw > 0
    limits = {
        name: np.where(two_way, np.inf, getattr(seven.branches, name)) for name in ("rating_mw", "reverse_rating_mw")
    }
    exact = decompose(replace(seven, branches=replace(seven.branches, **limits)), branches={"outages": False})
    assert_certain(figure(exact, "lolp"), "2.9392162e-6")
    assert_certain(figure(exact, "edns"), "0.00143458")


@pytest.mark.parametrize("seed", range(5))
def test_the_optimal_mix_needs_fewer_flows_than_the_memorandum(seven, seed):
    settings = {"load": {"periods": "base"}, "decomposition": {"lolp_std_error": 1.8e-7}}
    findings = solve(seven, method="decomposition", seed=seed, **settings)
    lolp = figure(findings, "lolp")
    assert findings.target_met
    assert findings.counts["maximal_flows"] + findings.counts["splits"] <= 17_480
    assert 0 < lolp.std_error <= 1.8e-7
    assert figure(findings, "lolp", "area").std_error.max() <= 1.8e-7
    assert findings.tables["transfer"]["std_error"].to_numpy().max() <= 1.8e-7
    assert abs(lolp.value - 3.4651721e-4) < 4 * lolp.std_error


def test_the_packaged_study():
    lolp = figure(method_for(read_problem(str(EXAMPLES / "seven-area" / "study.toml"))).finish_here(), "lolp")
    assert abs(lolp.value - 1e-6 * np.mean([float(x) for x in HOURLY_LOLP.split()])) < 4 * lolp.std_error < 1e-6


@pytest.mark.parametrize(
    ("tie_mw", "lolh", "eens"),
    [(25, "4.355739 0.099858", "87.344278 2.715594"), (75, "0.2656965 0.010978", "4.875745 0.111716")],
)
def test_two_areas(tie_mw, lolh, eens):
    case = example("two-area")
    exact = decompose(case, 0, "all", sharing="local-first", branches={"rating_mw": {case.branches.name[0]: tie_mw}})
    order = [case.areas.index(name) for name in ("Roorkee", "Bareilly")]
    assert_certain(figure(exact, "lolh", "area")[order], lolh)
    assert_certain(figure(exact, "eens", "area")[order], eens)


def test_a_nodal_case_as_one_area_gives_the_figures_of_its_generation():
    case = example("rts79")
    case = replace(case, areas=("all",), buses=replace(case.buses, area=0 * case.buses.area))
    year = decompose(case, 0, "all", resolution="area")
    assert_certain(figure(year, "lolh"), "9.394175")
    assert_certain(figure(year, "eens"), "1176.2985")
    days = decompose(case, 0, "daily-peak", {"uncertainty": 0.05}, resolution="area")
    assert_certain(figure(days, "lole"), "1.911288")
