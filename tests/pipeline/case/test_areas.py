from dataclasses import replace

import numpy as np
import pytest

from gridrisk.pipeline.case.areas import by_areas
from gridrisk.pipeline.case.model import Calendar, Contingencies, Load
from gridrisk.pipeline.case.periods import study_periods
from tests.support import make_case


def grid(load_mw=(10, 30, 50, 0), **more):
    """Buses 0 and 2 are area 1, buses 1 and 3 area 0. Branches 1 and 3 (components 3 and 5) are the ties."""
    generators = [(0, 100, 0.1), (3, 40, [(1.0, 0.7), (0.5, 0.2), (0.0, 0.1)])]
    branches = [(0, 2, 0.1, 5, 0.01), (2, 1, 0.1, (20, 0), 0.02), (1, 3, 0.1, 5, 0), (3, 0, 0.1, np.inf, 0.04)]
    return make_case(load_mw, generators, branches, area=[1, 0, 1, 0], **more)


def reduced(case):
    return by_areas(case, study_periods(case, "all", 1.0, 0.0, 0.0))


def hours(series_mw, column, share):
    count = len(series_mw)
    day = np.zeros(count, np.int64)
    return Load(tuple("abc"[:count]), None, None, day, np.ones(count), *map(np.array, (series_mw, column, share)))


def test_areas_become_buses_and_the_branches_between_them_ties():
    case, periods = reduced(grid())
    assert case.buses.name == case.areas
    assert case.buses.load_mw.tolist() == periods.bus_load_mw(0).tolist() == [30, 60]
    assert case.generators.bus.tolist() == [1, 0]
    ties = case.branches
    assert (ties.name, ties.from_bus.tolist(), ties.to_bus.tolist()) == (("L1", "L3"), [1, 0], [0, 1])
    assert (ties.rating_mw.tolist(), ties.reverse_rating_mw.tolist()) == ([20, np.inf], [0, np.inf])
    assert np.isnan(ties.reactance_pu).all()
    assert len(ties.links) == 0
    assert case.states.outage_probability == pytest.approx([0.1, 0.3, 0.02, 0.04])
    assert case.warnings == ()


def test_load_calendar_and_contingencies_follow():
    load = hours([[100.0, 7.0], [50.0, 9.0], [10.0, 1.0]], [0, 0, 1, 0], [0.25, 0.75, 1.0, 0.0])
    calendar = Calendar(np.arange(3), np.array([1, 2, 5]), np.array([[1, 1, 1], [1, 0, 1], [0, 1, 0.5]]))
    listed = Contingencies(("inside", "mixed"), np.array([0, 1, 4]), np.array([2, 0, 4, 5]))
    case, periods = reduced(grid(load=load, calendar=calendar, contingencies=listed))
    assert [periods.bus_load_mw(t).tolist() for t in range(3)] == [[75, 32], [37.5, 21.5], [7.5, 3.5]]
    calendar = periods.calendar
    assert [case.component_names[c] for c in calendar.component] == ["G1", "L3"]
    assert calendar.factor[calendar.epoch].tolist() == [[1, 1], [1, 1], [0, 0.5]]
    assert len(calendar.factor) == 2
    assert (case.contingencies.start.tolist(), case.contingencies.component.tolist()) == ([0, 0, 2], [0, 3])


def test_a_calendar_of_inner_branches_alone_leaves_one_epoch():
    load = hours([[1.0], [2.0]], [0] * 4, [1.0] * 4)
    _, periods = reduced(grid(load=load, calendar=Calendar(np.arange(2), np.array([2]), np.array([[1.0], [0.0]]))))
    assert (periods.calendar.epoch.tolist(), periods.calendar.factor.shape) == ([0, 0], (1, 0))


def test_mixed_voll_is_averaged_with_a_warning():
    case, _ = reduced(grid(voll=[7, 0.1, 1, 99]))
    assert case.buses.voll.tolist() == [0.1, 2.0]
    (warning,) = case.warnings
    assert "VOLL differs between the buses of area 'A1';" in warning.cause


def test_injections_are_netted_with_a_warning():
    case, periods = reduced(grid((10, 30, 50, -45)))
    assert periods.bus_load_mw(0).tolist() == [-15, 60]
    (warning,) = case.warnings
    assert "negative loads in area 'A0';" in warning.cause


def test_reducing_twice_changes_nothing():
    case, periods = reduced(grid((10, 30, 50, -45)))
    again, same = by_areas(replace(case, warnings=()), periods)
    assert again.warnings == ()
    assert again.component_names == case.component_names
    assert np.array_equal(same.load.series_mw, periods.load.series_mw)
