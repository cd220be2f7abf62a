"""What all studies that simulate years share: what they refuse, and how the years are cut into units.

Work is counted, never timed, so that runs repeat. One core does about a hundred million of its units a second.
"""

from collections.abc import Iterator

import numpy as np

from gridrisk.pipeline.errors import Fault
from gridrisk.pipeline.methods.composite.states import grid_size
from gridrisk.pipeline.methods.coverage import Feature
from gridrisk.pipeline.methods.sequential.outages import untimed
from gridrisk.pipeline.methods.sequential.timeline import LONGEST_STEP_H, timeline_of
from gridrisk.pipeline.problem import Problem

MODELS: frozenset[Feature] = frozenset({"stores", "varying-outages", "common-modes", "interfaces", "dc-links"})

FEW_SHORTFALL_YEARS = 30
"""With fewer, standard errors are not to be trusted."""
ENOUGH_SHORTFALL_YEARS = 100
"""A run does not count as converged on fewer."""

MOST_WORK = 2**37
MOST_WORK_WITHOUT_SHORTFALLS = 2**31
_SMALLEST_UNIT_WORK = 2**22
_LARGEST_UNIT_WORK = 2**27
_LARGEST_UNIT_YEARS = 2**17


def faults_of(problem: Problem) -> list[Fault]:
    method, faults = problem.study.method, untimed(problem)
    if problem.network == "ac":
        faults.append(Fault(f'method "{method}" has no AC model; use "dc"', key="network"))
    if problem.periods.daily_peaks:
        cause = f'method "{method}" follows every period in turn, and gives the LOLE in days from them; use "all"'
        faults.append(Fault(cause, key="load.periods"))
    return faults


def cautions_of(problem: Problem) -> list[str]:
    duration_h = problem.periods.load.duration_h
    if len(duration_h) == 1 or duration_h.max() <= LONGEST_STEP_H:
        return []
    return [
        "Periods longer than a day were simulated as that many hours of constant load, in the table's order. If they "
        "are blocks of a load duration curve, then LOLE, LOLF, the events and all that stores do mean nothing."
    ]


def first_years(problem: Problem) -> int:
    """For the unit that measures the work of a year: few, in case every step needs the network."""
    steps = np.diff(timeline_of(problem.periods).year_start).max()
    return int(min(max(1, 4 * _SMALLEST_UNIT_WORK // (steps * grid_size(problem.case))), 4096))


def most_years(work_per_year: float, has_shortfalls: bool) -> int:
    """Where the study sets no number."""
    return max(100, int((MOST_WORK if has_shortfalls else MOST_WORK_WITHOUT_SHORTFALLS) / work_per_year))


def spans(first: int, stop: int, work_per_year: float) -> Iterator[tuple[int, int]]:
    """First years and counts. They grow with the work done, so a short run ends soon and a long one is cheap."""
    smallest, largest = (
        min(max(1, int(work / work_per_year)), _LARGEST_UNIT_YEARS)
        for work in (_SMALLEST_UNIT_WORK, _LARGEST_UNIT_WORK)
    )
    while first < stop:
        count = min(max(smallest, first // 8), largest, stop - first)
        yield first, count
        first += count
