import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridrisk import Estimate
from gridrisk.pipeline.report.charts import Bars, Curve, Plot
from gridrisk.pipeline.report.scales import Scale
from gridrisk.pipeline.report.wording import figure, percent, roughly
from gridrisk.pipeline.spelling import visible
from gridrisk.runs import summary

seeded = settings(derandomize=True, deadline=None, database=None)
sizes = st.floats(1e-15, 1e13)


def parsed(text):
    plain = text.translate(str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹−", "-0123456789-", ",≥\xa0"))
    return float(plain.replace("×10", "e"))


@pytest.mark.parametrize(
    ("estimate", "text"),
    [
        (Estimate.of(1292.3456, 10.2), "1,292 ± 10"),
        (Estimate.of(-3.21e-7, 4.4e-8), "−3.21 × 10⁻⁷ ± 0.44 × 10⁻⁷"),
        (Estimate.exact(1.368863), "1.369"),
        (Estimate.exact(0), "0"),
        (Estimate.of(1292.3, 1e-12), "1,290"),
        (Estimate.of(12.3456), "12.3"),
        (Estimate.of(131.9, 0, 131.9, 165.2), "≥ 131 (at most 166)"),
        (Estimate.of(20.04, 0, 19.61, 20.52), "20.04 (19.61 to 20.52)"),
        (Estimate.of(0, 4.37, events=0), "none seen (95% bound: 14)"),
        (Estimate.of(0, 4.37), "none seen (95% bound: 14)"),
        (Estimate.of(0, 4.37, 0, 2.01, events=0), "none found (at most 2.1)"),
        (Estimate.of(0, 0, 0, 0.5), "none found (at most 0.5)"),
        (Estimate.of(math.inf), "∞"),
        (Estimate.of(math.nan), "–"),
    ],
)
def test_a_figure_has_the_digits_that_are_known(estimate, text):
    assert str(figure(estimate)).replace("\xa0", " ") == text


@seeded
@given(sizes, st.floats(1e-3, 1e3))
def test_printed_bounds_still_hold(lower, width):
    upper = lower * (1 + width)
    shown = figure(Estimate.of(lower, 0, lower, upper))
    assert lower * 0.9 <= parsed(shown.value) <= lower * (1 + 1e-12)
    assert upper * (1 - 1e-12) <= parsed(shown.bounds.removeprefix("at most ")) <= upper * 1.1


@seeded
@given(sizes, st.floats(1e-6, 10))
def test_rounding_is_far_within_the_error(value, part):
    shown = figure(Estimate.of(value, value * part))
    assert parsed(shown.value) == pytest.approx(value, abs=0.06 * value * part, rel=0)
    assert parsed(shown.error[1:]) == pytest.approx(value * part, rel=0.06, abs=0)


def test_sentences_claim_no_more_than_is_known():
    estimates = Estimate.of(1292, 10), Estimate.of(1292, 400), Estimate.exact(1.3689), Estimate.of(7.99, 0, 7.99, 20)
    assert list(map(roughly, estimates)) == ["about 1,300", "about 1,000", "1.37", "at least 7.9"]
    assert [roughly(Estimate.exact(value)) for value in (1176.3, 2000)] == ["about 1,180", "2,000"]
    assert list(map(percent, (0.001, 0.5, 0.999, 1.0))) == ["under 1%", "50%", "over 99%", "100%"]


def test_the_terminal_gets_plain_signs():
    assert summary.shown(Estimate.of(-3.21e-7, 4.4e-8)) == "-3.21e-7 ± 0.44e-7"
    assert summary.shown(Estimate.of(131.9, 0, 131.9, 165.2)) == ">= 131 (at most 166)"


def test_hidden_codes_are_spelt_out():
    assert visible("a\x1b[31m\u202eb é\n") == "a\\x1b[31m\\u202eb é\n"


@seeded
@given(st.lists(sizes | sizes.map(lambda x: -x) | st.just(0.0), min_size=1, max_size=5), st.booleans())
def test_an_axis_covers_its_values_with_distinct_ticks(values, zero):
    scale = Scale.over("", np.array(values), zero=zero)
    slack = 1e-8 * (scale.marks[-1] - scale.marks[0])
    assert scale.marks[0] - slack <= min(values) <= max(values) <= scale.marks[-1] + slack
    assert 2 <= len({text for _, text in scale.ticks}) == len(scale.marks) <= 7


def test_geometry():
    bars = Bars.of(("", ""), "abc", Estimate.of([30, 15, -10], [0, 5 / 1.96, 0])).rows
    assert [bar.span for bar in bars] == [(25, 100), (25, 62.5), (0, 25)]
    assert bars[1].whisker == (50, 75)
    curve = Curve("", np.array([0, 5, 10.0]), Estimate.of([0, 1, 100], [0.01 / 3, 0, 0]), dots=True)
    plot = Plot.of("x", "y", [curve], log_y=True)
    assert [(x, y, is_bound) for x, y, _, is_bound in plot.traces[0].dots] == [(0, 0, 1), (50, 50, 0), (100, 100, 0)]
    assert plot.traces[0].line == "M50,50 100,0"
