import json

import numpy as np
import pytest

from gridrisk.pipeline.statistics.estimates import Estimate, Moments


@pytest.mark.parametrize(
    ("estimate", "text"),
    [
        (Estimate.of(1234.567, 12.34), "1,235 ± 12"),
        (Estimate.of(0.20041, 0.0398), "0.200 ± 0.040"),
        (Estimate.of(3.1416e-7, 2.5e-9), "(3.142 ± 0.025)e-7"),
        (Estimate.exact(0.26569649), "0.265696"),
        (Estimate.of(10, 0, 10, 15), "10 (certainly 10 to 15)"),
        (Estimate.of(0, 0.01, events=0), "< 0.03 (95%; none seen)"),
    ],
)
def test_only_the_digits_that_the_error_supports(estimate, text):
    assert str(estimate) == f"{estimate}" == text


def test_one_figure_acts_as_plain_numbers():
    estimate = Estimate.of([1, 2.26], 0.5)[1]
    assert json.dumps([estimate.value, estimate.std_error]) == "[2.26, 0.5]"
    assert (f"{estimate:.1f}", f"{estimate:>12}") == ("2.3", " 2.26 ± 0.50")


def test_merged_moments_are_those_of_all_the_samples():
    samples, merged = np.random.default_rng(0).exponential(size=(100, 3)), Moments.empty(3)
    for part in np.split(samples, [1, 30, 32]):
        merged = merged.merged(Moments.from_sums(len(part), part.sum(axis=0), (part**2).sum(axis=0)))
    assert merged.mean == pytest.approx(samples.mean(axis=0))
    assert merged.std_error == pytest.approx(samples.std(axis=0, ddof=1) / 10)
