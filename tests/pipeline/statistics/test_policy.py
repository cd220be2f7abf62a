"""The rules of docs/errors.md, one at a time."""

import numpy as np
import pytest
from scipy import stats

from gridrisk.pipeline.statistics.errors import with_error


def error(value, measured, events, largest=100.0, **sizes):
    return float(with_error(value, measured, events, largest=largest, **sizes).std_error)


def test_many_events_keep_the_measured_error():
    assert error(100, 10, 100, usual=5, hidden=9) == 10


def test_no_events_give_the_largest_event():
    assert error(0, 0, 0, largest=7) == 7


def test_a_hidden_cause_is_a_floor_up_to_the_largest_event():
    assert (error(100, 1, 10_000, hidden=4), error(100, 1, 10_000, hidden=4, largest=3)) == (4, 3)


def test_samples_that_are_all_alike_are_no_surer_than_one_of_them():
    assert error(100, 0, 50) == 2


def test_many_events_of_unequal_weight_count_as_few():
    assert error(100, 50, 1000) > 1.5 * 50


def test_a_sampled_part_with_few_events_allows_for_the_systems_usual_shortfall():
    assert error(1000, 1, 500, known=999, usual=10) > 25
    assert error(1000, 1, 500, known=900, usual=10) < 1.001


@pytest.mark.parametrize("mean", [0.5, 1, 2, 3, 5, 8, 12, 20, 30, 50])
def test_intervals_cover_a_poisson_count_of_any_mean(mean):
    count = np.arange(200.0)
    found = with_error(count, np.sqrt(count), count, largest=1.0)
    reach = np.where(count > 0, 1.96, 3) * found.std_error
    assert stats.poisson(mean).pmf(count) @ (np.abs(count - mean) <= reach) >= 0.9
