"""What all studies that simulate years share: what they refuse, and how the years are cut into units.

Work is counted, never timed, so that runs repeat. One core does about a hundred million of its units a second.
"""

from collections.abc import Iterator
from typing import get_args

import numpy as np

from gridrisk.pipeline.case.timeline import LONGEST_STEP_H, steps_in, timeline_of
from gridrisk.pipeline.errors import Fault
from gridrisk.pipeline.methods.coverage import Feature
from gridrisk.pipeline.networks import network_model
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.sampling.histories import rates_of, untimed
from gridrisk.pipeline.sampling.states import grid_size
from gridrisk.pipeline.spelling import quoted
from gridrisk.pipeline.statistics.stopping import spans

MODELS: frozenset[Feature] = frozenset(get_args(Feature))

STINT_WORK = 2**29
"""A unit pauses after so much, even in the middle of a year."""

_MOST_STEPS = 2_000_000
_MOST_WORK = 2**37
_MOST_WORK_WITHOUT_SHORTFALLS = 2**31
_SMALLEST_UNIT_WORK = 2**22
_LARGEST_UNIT_WORK = 2**27
_LARGEST_UNIT_YEARS = 2**17


def faults_of(problem: Problem) -> list[Fault]:
    method, faults = problem.study.method, untimed(problem)
    if not network_model(problem).is_linear:
        faults.append(Fault(f'method "{method}" has no AC model; use "dc"', key="network"))
    if problem.periods.daily_peaks:
        subject = "Monte Carlo with stores or frequency" if method == "monte-carlo" else f'method "{method}"'
        cause = f'{subject} follows every period in turn, and gives the LOLE in days from them; use "all"'
        faults.append(Fault(cause, key="load.periods"))
    if (steps := steps_in(problem.periods.load.duration_h).sum()) > _MOST_STEPS:
        cause = f'the periods come to {steps:,.0f} steps, and method "{method}" follows at most {_MOST_STEPS:,}'
        faults.append(Fault(cause, problem.study.case, column="duration_h"))
    return faults


def cautions_of(problem: Problem) -> Iterator[str]:
    """Where the load table does not say how time passes as closely as the figures need."""
    load, is_cut = problem.periods.load, problem.periods.load.duration_h > LONGEST_STEP_H
    if len(is_cut) > 1 and is_cut.any():
        yield (
            "Periods longer than a day were simulated as that many hours of constant load, in the table's order. If "
            "they are blocks of a load duration curve, then LOLE, LOLF, the events and all that stores do mean nothing."
        )
    if (longest_h := load.duration_h[~is_cut].max(initial=0)) > 1.001 and rates_of(problem).name:
        yield (
            f"Nothing fails or is repaired within a period of up to {longest_h:g} h, so LOLF and LOLE can be too low "
            "and events too long. Hourly periods are more exact."
        )
    if load.timestamp is not None:
        gap_h = np.diff(load.timestamp) / np.timedelta64(1, "h") - load.duration_h[:-1]
        gap_h[problem.periods.years.start[1:-1] - 1] = 0.0
        # An hour may be no more than a change of the clocks.
        if gap_h.max(initial=0) > 1.001:
            yield (
                f"No time passes in the load table's gaps, such as the {gap_h.max():g} h before "
                f"{quoted(load.label[gap_h.argmax() + 1])}: stores do not charge, and outages and events run on. If "
                "the parts are seasons of different years, make them weather years."
            )


def first_years(problem: Problem) -> int:
    """For the unit that measures the work of a year: few, in case every step needs the network."""
    steps = np.diff(timeline_of(problem.periods).year_start).max()
    years = max(1, 4 * _SMALLEST_UNIT_WORK // (steps * grid_size(problem.case)))
    return int(min(years, 4096, problem.study.stop.samples or years))


def most_years(work_per_year: float, has_shortfalls: bool) -> int:
    """Where the study sets no number."""
    return max(100, int((_MOST_WORK if has_shortfalls else _MOST_WORK_WITHOUT_SHORTFALLS) / work_per_year))


def units(first: int, stop: int, work_per_year: float) -> Iterator[tuple[int, int]]:
    """First years and counts."""
    smallest, largest = (
        min(max(1, int(work / work_per_year)), _LARGEST_UNIT_YEARS)
        for work in (_SMALLEST_UNIT_WORK, _LARGEST_UNIT_WORK)
    )
    return spans(first, stop, smallest, largest)
