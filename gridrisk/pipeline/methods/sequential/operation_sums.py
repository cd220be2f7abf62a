"""The figures by period: stored energy, each area's surplus, and each tie's flow and utilisation."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from gridrisk.pipeline.arrays import Floats, Ints, owners, ratio
from gridrisk.pipeline.case.timeline import BLOCK_STEPS, Timeline
from gridrisk.pipeline.errors import Fault
from gridrisk.pipeline.methods.indices import nullable
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.sampling.states import grid_size
from gridrisk.pipeline.statistics.errors import few_samples_factor, with_error
from . import pace
from .exchange import Exchange, Ties
from .tally import YearSums
from .trace import build_trace

_MOST_FIGURES = 10_000_000
_TRACE_CELLS = 2**20


def _widths(problem: Problem, ties: Ties) -> list[int]:
    """The figures of a period run: stores, areas, ties' flows, ties' utilisation."""
    case = problem.case
    return [len(case.stores.name) if case.stores else 0, len(case.areas), len(ties), len(ties)]


def too_many_figures(problem: Problem) -> Iterator[Fault]:
    if (figures := len(problem.periods.load.label) * sum(_widths(problem, Ties(problem)))) > _MOST_FIGURES:
        cause = (
            f"that would be {figures:,} figures, and the most is {_MOST_FIGURES:,}; study fewer weather years at once"
        )
        yield Fault(cause, key="sequential.by_period")


class OperationSums:
    """Adds the steps that the simulation has noted in `trace` to a tally."""

    def __init__(self, problem: Problem, timeline: Timeline) -> None:
        self._problem, self._timeline, self._ties = problem, timeline, Ties(problem)
        widths, size = _widths(problem, self._ties), grid_size(problem.case)
        self.width, self.work_per_exchange = sum(widths), 40_000 + 100 * size
        rows = max(BLOCK_STEPS, min(_TRACE_CELLS // (size + self.width), pace.STINT_WORK // self.work_per_exchange))
        self.trace = build_trace(rows, len(problem.case.buses.name), widths[0], len(problem.case.branches.name))
        self._ends_period = np.diff(timeline.period, append=-1) != 0
        self.reset()

    def reset(self) -> None:
        self._exchange = Exchange(self._problem, self._ties)
        self.trace.rows[0] = 0

    def add_trace(self, tally: YearSums) -> None:
        """A period of several steps has their mean, but the stored energy with which it ends."""
        trace, rows = self.trace, slice(self.trace.rows[0])
        step, solves = trace.step[rows], self._exchange.solves
        trace.rows[0] = 0
        if not len(step):
            return
        period, ends = self._timeline.period[step], self._ends_period[step]
        part = self._timeline.duration_h[step] / self._problem.periods.load.duration_h[period]
        exchanged = self._exchange.figures(trace.load_mw[rows], trace.supply_mw[rows], trace.fraction[rows])
        tally.counts["exchanges"] += self._exchange.solves - solves
        by_step = np.hstack([trace.stored_mwh[rows] * ends[:, None], np.hstack(exchanged) * part[:, None]])
        by_step[0] += tally.open_period
        by_period = np.add.reduceat(by_step, np.flatnonzero(np.r_[True, ends[:-1]]))
        tally.open_period[:] = 0.0 if ends[-1] else by_period[-1]
        closed = by_period[: np.count_nonzero(ends)]
        np.add.at(tally.operation[0], period[ends], closed)
        np.add.at(tally.operation[1], period[ends], closed**2)


def operation_tables(
    problem: Problem, sums: Floats, by_weather: Ints, periods: pa.Table, is_random: bool
) -> dict[str, pa.Table]:
    """`store_periods`, `area_periods` and `tie_periods`. Each figure is the mean over the years of its weather."""
    case, ties = problem.case, Ties(problem)
    years = by_weather[owners(problem.periods.years.start)][:, None].astype(np.float64)
    mean, spread = ratio(sums[0], years), (sums[1] - ratio(sums[0] ** 2, years)).clip(min=0)
    are_alike = spread <= 1e-12 * sums[1]
    measured = np.sqrt(ratio(spread * ~are_alike, years * (years - 1.0)))
    # One more year could take a figure over its whole range. What is rare for a store is to be less than full.
    ranges, stores = _ranges(problem, ties), _widths(problem, ties)[0]
    largest = ranges / years.clip(min=3) * is_random
    size = np.hstack([ranges[:stores] - mean[:, :stores], mean[:, stores:]])
    error = with_error(
        size,
        measured,
        np.inf,
        largest=largest,
        hidden=largest * are_alike,
        least=measured * few_samples_factor(years),
    ).std_error
    edges = np.cumsum(_widths(problem, ties))[:-1]
    values, errors = (np.split(np.where(years > 0, x, np.nan), edges, axis=1) for x in (mean, error))

    def table(names: dict[str, list[str]], **parts: int) -> pa.Table:
        count = values[min(parts.values())].shape[1]
        period, place = np.divmod(np.arange(len(years) * count), max(count, 1))
        kept = [
            name
            for name in ("period", "label", "weather_year", "year_probability", "timestamp")
            if name in periods.column_names
        ]
        columns = {name: periods[name].take(period) for name in kept}
        columns |= {column: pa.array(text, pa.string()).take(place) for column, text in names.items()}
        for column, part in parts.items():
            columns |= {column: nullable(values[part].ravel()), f"{column}_std_error": nullable(errors[part].ravel())}
        return pa.table(columns)

    tables = {"area_periods": table({"area": list(case.areas)}, surplus_mw=1)}
    if case.stores:
        tables["store_periods"] = table({"store": list(case.stores.name)}, stored_mwh=0)
    if len(ties):
        first, second = ([case.areas[area] for area in end] for end in ties.areas.T)
        tables["tie_periods"] = table({"from_area": first, "to_area": second}, flow_mw=2, utilisation_pu=3)
    return tables


def _ranges(problem: Problem, ties: Ties) -> Floats:
    """About the most that each figure of a period can be."""
    case, units = problem.case, problem.case.generators
    capacity_mw = np.bincount(case.buses.area[units.bus], units.capacity_mw, len(case.areas))
    rating_mw = abs(ties.members) @ case.branches.size_mw[ties.modelled].clip(
        max=problem.periods.system_demand_mw.max()
    )
    return np.concatenate(
        [case.stores.energy_mwh.value if case.stores else [], capacity_mw, rating_mw, np.ones(len(ties))]
    )
