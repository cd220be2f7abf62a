"""A unit that pauses, even within a year, gives what it would have given in one go."""

import numpy as np
import pytest

from gridrisk.pipeline.methods.base import Pause
from gridrisk.pipeline.methods.sequential import pace
from gridrisk.pipeline.registry import method_for
from gridrisk.pipeline.results.encoding import flatten
from tests.pipeline.methods.sequential.plain import with_repairs, with_series, with_stores
from tests.pipeline.methods.sequential.test_stores import random_store, swells
from tests.random_grids import random_case
from tests.support import problem


def study(seed, **settings):
    """Its repairs are so long that the first unit surveys them."""
    rng = np.random.default_rng(seed)
    case = with_series(
        with_repairs(random_case(rng, buses=4), 4000), 3 + swells(rng, 100) * 3, 30.0 if seed % 2 else 1.0
    )
    case = with_series(case, case.load.series_mw[:4], 30.0) if seed % 2 else case
    case = with_stores(case, *(random_store(rng, len(case.load.label), 4) for _ in range(3)))
    return problem(case, network=("dc", "transport", "copperplate")[seed % 3], stop={"samples": 5}, **settings)


def in_stints(posed):
    """The first unit's result and its pauses. Each stint is the first work of a new worker."""
    method = method_for(posed)
    unit, pauses = next(iter(method.plan(method.start()).units)), [None]
    while isinstance(found := method_for(posed).proceed(unit, pauses[-1]), Pause):
        pauses.append(found)
    return found, pauses[1:]


def numbers(*parts):
    arrays = []
    flatten(parts, arrays)
    return np.concatenate(
        [array[name].ravel() if name else array.ravel() for array in arrays for name in array.dtype.names or [""]]
    )


def sums(totals):
    breakdown = totals.breakdown
    figures = totals.figures, totals.given_mwh, totals.by_period, totals.events, totals.long_outages
    return numbers(*figures, breakdown.frequency, breakdown.while_out, breakdown.area_mwh.sums, breakdown.operation)


@pytest.mark.parametrize("seed", range(6))
def test_pauses_change_no_sum(seed, monkeypatch):
    posed = study(seed, method="sequential", sequential={"by_period": seed >= 3})
    whole, none = in_stints(posed)
    monkeypatch.setattr(pace, "STINT_WORK", whole.work // 8)
    found, pauses = in_stints(posed)
    assert none == []
    assert any(pause.arrays["place"][1] % 24 for pause in pauses if "place" in pause.arrays)
    assert (np.diff([0, *(pause.fraction for pause in pauses), 1]) > 0).all()
    assert whole.shortfall_years
    assert sums(found) == pytest.approx(sums(whole), rel=1e-6, abs=1e-5)


def test_a_capacity_credit_pauses_within_and_between_its_variants(monkeypatch):
    posed = study(2, method="capacity-credit", capacity_credit={"resources": ["G0"]})
    whole, _ = in_stints(posed)
    monkeypatch.setattr(pace, "STINT_WORK", int(whole.work_per_year * 2))
    found, pauses = in_stints(posed)
    assert {"place" in pause.arrays for pause in pauses} == {True, False}
    assert whole.moments.mean.any()
    assert numbers(found.moments) == pytest.approx(numbers(whole.moments), rel=1e-6, abs=1e-5)
