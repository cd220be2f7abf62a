"""A case's profiles are held once. benchmarks/memory.py measures whole processes."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from gridrisk.pipeline.case.periods import calendar_of
from gridrisk.pipeline.case.timeline import timeline_of
from gridrisk.pipeline.operation.system import build_bounds, build_system
from gridrisk.pipeline.results.provenance import inputs_hash
from tests.pipeline.methods.sequential.plain import with_series
from tests.support import make_case, problem

HOURS, FARMS = 30_000, 200


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.fixture(scope="module")
def columns():
    """Every third hour is calm."""
    return list(np.random.default_rng(1).random((FARMS, HOURS)) * (np.arange(HOURS) % 3 > 0))


def test_a_calendar_is_made_from_its_columns_with_no_other_copy(columns):
    calendar, dense = calendar_of(np.arange(FARMS), columns), np.column_stack(columns)
    assert np.array_equal(calendar.factor[calendar.epoch], dense)
    assert calendar.epoch[:7].tolist() == [0, 1, 2, 0, 3, 4, 0]
    assert len(calendar.factor) == 1 + HOURS * 2 // 3
    assert peak_bytes(lambda: calendar_of(np.arange(FARMS), columns)) < 1.25 * calendar.factor.nbytes


def test_neither_a_simulation_nor_the_hash_copies_the_profiles(columns):
    case = make_case([50, 60], [(farm % 2, 1.0, 0.0) for farm in range(FARMS)], [(0, 1, 0.1, 30, 0.01)])
    posed = problem(replace(with_series(case, np.ones(HOURS)), calendar=calendar_of(np.arange(FARMS), columns)))
    factor, timeline = posed.periods.calendar.factor, timeline_of(posed.periods)
    system = build_system(posed, timeline)
    assert system.factor is factor
    assert peak_bytes(lambda: build_bounds(posed, system, timeline, False)) < factor.nbytes / 3
    assert peak_bytes(lambda: inputs_hash(posed)) < factor.nbytes / 2
