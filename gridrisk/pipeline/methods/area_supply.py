"""An area's generation, as both convolution and decomposition model it.

Generators that cannot fail are *firm*. Their output is netted from the load and kept out of the capacity tables, so a
calendar that re-rates wind and sun in every hour needs no more tables than none.
"""

from dataclasses import dataclass, replace

import numpy as np

from gridrisk.pipeline.arrays import Bools, Floats, Ints
from gridrisk.pipeline.case.model import Case
from gridrisk.pipeline.case.periods import calendar_of
from gridrisk.pipeline.methods.capacity_table import (
    MOST_LEVELS,
    CapacityTable,
    Fleet,
    Rounding,
    TableTooLarge,
    affordable_step_mw,
    capacity_table,
)
from gridrisk.pipeline.problem import Problem

NO_LIMIT_MW = 1e9
"""A tie of more than this is kept out of sums of ticks, which it could overflow."""


def is_firm(case: Case) -> Bools:
    """Whether each component is a generator that cannot fail."""
    counts = np.diff(case.states.start)
    return (counts == 1) & (np.arange(len(counts)) < len(case.generators.name))


def firm_output_mw(problem: Problem, generators: Ints, period: Ints) -> Floats:
    """The total output of the firm units among `generators`, in each of the periods `period`."""
    case, calendar = problem.case, problem.periods.calendar
    units = generators[is_firm(case)[generators]]
    unit_mw, planned = case.generators.capacity_mw[units] * case.states.top_fraction[units], calendar.component
    output_mw = np.zeros(len(period))
    if len(units):
        varies = np.isin(units, planned)
        factor = calendar.factor[np.ix_(calendar.epoch[period], np.searchsorted(planned, units[varies]))]
        output_mw += unit_mw[~varies].sum() + (factor * unit_mw[varies]).sum(axis=1)
    return output_mw


def table_epochs(problem: Problem, period: Ints) -> Ints:
    """For each period in `period`, the first of their epochs that has the same capacity tables and ties."""
    calendar = problem.periods.calendar
    epoch, tabled = calendar.epoch[period], ~is_firm(problem.case)[calendar.component]
    if tabled.all():
        return epoch
    used, which = np.unique(epoch, return_inverse=True)
    alike = calendar_of(calendar.component[tabled], calendar.factor[np.ix_(used, np.flatnonzero(tabled))]).epoch
    return used[np.unique(alike, return_index=True)[1]][alike][which]


def hardest_epoch(problem: Problem) -> int:
    """The epoch whose tables are likely to be largest: with the most in service, and the most of that re-rated."""
    calendar = problem.periods.calendar
    factor = calendar.factor[:, ~is_firm(problem.case)[calendar.component]]
    odd = np.count_nonzero(factor, axis=1) + np.count_nonzero(factor % 1, axis=1)
    return int(calendar.epoch[odd[calendar.epoch].argmax()])


@dataclass(frozen=True)
class SupplyTable:
    table: CapacityTable
    installed_mw: float
    step_mw: float  # the coarsest step that rounding moved a capacity to; 0 if the table is exact

    def raised(self, by_mw: float) -> "SupplyTable":
        if not by_mw:
            return self
        table = replace(self.table, capacity_mw=self.table.capacity_mw + by_mw)
        return SupplyTable(table, self.installed_mw + by_mw, self.step_mw)


def supply_table(fleet: Fleet, step_mw: float | None, way: Rounding, work: float, *, frequency: bool) -> SupplyTable:
    """A fleet's capacity table, rounded to `step_mw` if given.

    Units are rounded only if an exact table needs over `work`: their errors add up, while a table's is one step.
    """
    used_mw = lost_mw = 0.0
    try:
        table = capacity_table(fleet, frequency=frequency, most_work=work)
    except TableTooLarge:
        used_mw = affordable_step_mw(fleet, work / 4, MOST_LEVELS / 4)
        given, fleet = fleet, fleet.rounded(used_mw, way)
        table = capacity_table(fleet, frequency=frequency, most_work=np.inf)
        if way == "nearest":
            # Most of the error would be a shift of the whole table, so its mean is put back.
            lost_mw = float(fleet.probability @ (given.capacity_mw - fleet.capacity_mw))
    installed_mw = float(fleet.capacity_mw[fleet.start[:-1]].sum())
    if step_mw is not None and (rounded := rounded_table(table, installed_mw, step_mw, way)) is not table:
        table, used_mw = rounded, max(used_mw, step_mw)
    return SupplyTable(table, installed_mw, used_mw).raised(lost_mw)


def rounded_table(table: CapacityTable, installed_mw: float, step_mw: float, way: Rounding) -> CapacityTable:
    """The table with each outage moved to a multiple of the step, except the outage of all capacity.

    "nearest" splits it between two, keeping the mean (Srivastava 1979, section 2.2.1).
    """
    steps = np.round((installed_mw - table.capacity_mw) / step_mw, 7)
    below_mw, above_mw = ((installed_mw - whole(steps) * step_mw).clip(min=0) for whole in (np.ceil, np.floor))
    between = (above_mw > below_mw) & (table.capacity_mw > 0)
    if not between.any():
        return table
    raised = between * float(way == "up")
    if way == "nearest":
        raised[between] = ((table.capacity_mw - below_mw)[between] / (above_mw - below_mw)[between]).clip(0, 1)
    part = np.r_[1 - raised, raised]
    capacity_mw, level = np.unique(np.r_[below_mw, above_mw][part > 0], return_inverse=True)

    def spread(weight: Floats) -> Floats:
        return np.bincount(level, (part * np.tile(weight, 2))[part > 0]).astype(np.float64)

    repairs = table.net_repairs_per_h
    return CapacityTable(capacity_mw, spread(table.probability), None if repairs is None else spread(repairs))
