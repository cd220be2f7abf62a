"""The profiles: figures of components, stores and interfaces that differ from one period of the load to the next."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
import pyarrow as pa

from gridrisk.pipeline.arrays import Bools, Floats, Ints, Names, owners
from gridrisk.pipeline.case.chronology import Series
from gridrisk.pipeline.case.model import Calendar
from gridrisk.pipeline.case.periods import calendar_of
from gridrisk.pipeline.readers.cells.numbers import NumberReader
from gridrisk.pipeline.readers.cells.table import Table
from gridrisk.pipeline.readers.cells.times import read_times
from gridrisk.pipeline.readers.faults import MOST_PER_FILE, Faults
from gridrisk.pipeline.readers.tables.grid import GridTables
from gridrisk.pipeline.readers.tables.labels import WEATHER_YEAR, Headings, find_labels, is_duration, read_labels
from gridrisk.pipeline.readers.tables.rows import Checks, occurrences
from gridrisk.pipeline.readers.tables.schema import DURATION, PROFILES, Column
from gridrisk.pipeline.readers.tables.timeline import PeriodOrder, labels_end, period_times
from gridrisk.pipeline.readers.tables.years import rows_by_year
from gridrisk.pipeline.spelling import choices, plain, quoted, suggestion

_SUSPECT_FACTOR = 1.25  # cold air and high water give some percent above a nameplate
_SHORT_ZONE = re.compile(r"(?<![A-Za-z])[A-Z]{1,3}T(?![A-Za-z])")  # CET or EST, which may or may not keep summer time

Key = tuple[str, str]
"""The name of a component, store or interface, and which of its figures varies."""


@dataclass
class Profiles:
    checks: Checks | None = None
    values: dict[Key, Floats] = field(default_factory=dict)  # by period of the load; NaN where there is a fault
    heading: dict[Key, str] = field(default_factory=dict)

    def refuse(self, key: Key, cause: str) -> None:
        assert self.checks is not None
        self.checks.refuse_header(cause, self.heading[key])

    def warn(self, key: Key, cause: str) -> None:
        assert self.checks is not None
        self.checks.warn_of_header(cause, self.heading[key])

    def series(self, names: Names, figure: str, given: Floats, default: float | Series = np.nan) -> Series:
        """One figure of `names`: its profile, else the value `given` in their own table, else the default."""
        fallback = default if isinstance(default, Series) else Series(np.full(len(names), default))
        columns = {int(i): fallback.by_period[:, k] for k, i in enumerate(fallback.varying) if np.isnan(given[i])}
        columns |= {i: self.values[name, figure] for i, name in enumerate(names) if (name, figure) in self.values}
        value, varying = np.where(np.isnan(given), fallback.value, given), np.array(sorted(columns), np.int64)
        return Series(value, varying, np.column_stack([columns[i] for i in varying])) if columns else Series(value)


class ProfileColumns:
    """What the headings mean: NAME:figure, or the name alone for the capacity of a generator or a branch."""

    def __init__(self, grid: GridTables, stores: Sequence[str], interfaces: Sequence[str]) -> None:
        self.absent = grid.out_of_service
        self.figures: dict[str, dict[str, Column]] = {}
        names = {"generator": grid.generators.name, "branch": grid.branches.name, "store": stores}
        for kind, of_kind in (names | {"interface": interfaces}).items():
            known = {plain(column.name): column for column in PROFILES[kind]}
            for name in filter(None, of_kind):
                self.figures[name] = self.figures[name] | known if name in self.figures else known
        self._headings = Headings((name, name) for name in self.figures)

    def meaning(self, heading: str) -> tuple[str, Column] | None:
        name, _, figure = (part.strip() for part in heading.rpartition(":"))
        for spelling, word in (name, plain(figure)), (heading, "capacitymw"), (heading, "ratingmw"):
            found = self._headings.find(spelling, lambda owner: True)
            if len(found) == 1 and word in self.figures[found[0]]:
                return found[0], self.figures[found[0]][word]
        return None

    def is_known(self, heading: str) -> bool:
        return self.meaning(heading) is not None or is_duration(heading)

    def why_unknown(self, heading: str) -> str:
        name, colon, figure = (part.strip() for part in heading.rpartition(":"))
        if heading in self.figures:
            first = next(iter(self.figures[heading].values())).name
            return f"say which figure this is, as in {quoted(f'{heading}:{first}')}"
        if name in self.figures:
            return f"{quoted(name)} has no such profile{choices(figure, [c.name for c in self.figures[name].values()])}"
        name = name if colon else heading
        if name in self.absent:
            return f"{quoted(name)} is out of service in the case"
        return f"{quoted(name)} is not a generator, a branch, a store or an interface{suggestion(name, self.figures)}"


def read_profiles(table: Table, columns: ProfileColumns, timeline: PeriodOrder | None, faults: Faults) -> Profiles:
    """Read the profiles table. Without a timeline (a faulty load table), rows are not matched to periods."""
    checks, header = Checks(table, faults), table.header
    profiles, labels = Profiles(checks), find_labels(header, columns.is_known)
    durations = [j for j, cell in enumerate(header) if columns.is_known(cell) and not columns.meaning(cell)]
    found = {j: meaning for j, cell in enumerate(header) if (meaning := columns.meaning(cell))}
    for j in (j for j in range(len(header)) if not (j in found or j in durations or labels.holds(j))):
        cause = columns.why_unknown(header[j]) if len(faults.errors) < MOST_PER_FILE else "this column is unknown"
        checks.refuse_header(cause if header[j] else "a column has no heading", header[j])
    if not len(checks) or len(header) < 2 - bool(found):
        checks.refuse_header("the table needs a row for each period, and a column for each profile")
        return profiles
    units = {j: column.unit or "" for j, (_, column) in found.items()}
    reader = NumberReader(table, units | dict.fromkeys(durations, "h"))
    duration_h = checks.read_numbers(reader, durations[0], DURATION) if durations else None
    heading, label, years = read_labels(checks, labels, duration_h)
    row = None if timeline is None else _rows(checks, heading, label, years, timeline, labels.label is None)
    if row is not None and timeline is not None and duration_h is not None:
        differs = np.isin(np.arange(len(checks)), row[np.abs(duration_h[row] - timeline.duration_h) > 1e-6])
        checks.refuse(differs, header[durations[0]], "the load table gives this period another duration")
    pa.default_memory_pool().release_unused()  # what reading the labels took
    # One allocation for all, which goes back to the system whole once the case is built.
    by_period = np.empty((len(found), len(timeline.label) if timeline else 1))
    for (j, (name, column)), profile in zip(found.items(), by_period, strict=True):
        values, key = checks.read_numbers(reader, j, replace(column, required=True)), (name, column.name)
        if key in profiles.heading:
            checks.refuse_header(f"{quoted(profiles.heading[key])} gives this too", header[j])
        profiles.heading[key] = header[j]
        profile[:] = np.nan if row is None else values[row]
        profiles.values[key] = profile
    checks.table = table.without_cells()
    return profiles


def _rows(
    checks: Checks, heading: str, label: list[str], years: list[str] | None, timeline: PeriodOrder, unlabelled: bool
) -> Ints | None:
    """The row for each period of the load. A table without weather years serves each of the load's."""
    if years is not None and timeline.years is None:
        checks.refuse_header("the load table has no weather years", WEATHER_YEAR)
        return None
    if unlabelled:
        checks.refuse_header("the first column must label the periods, as the load's does")
        return None
    found, named = [], timeline.years.name if timeline.years else ("",)
    parts = [(np.arange(len(label)), timeline)]
    if years is not None:
        rows_of = dict(zip(*rows_by_year(years), strict=True))
        parts = [(rows_of.get(name, np.arange(0)), year) for name, year in zip(named, timeline.by_year(), strict=True)]
    for rows, part in parts:
        keys = _keys(checks.only(rows), heading, [label[i] for i in rows], part)
        if keys is None:
            return None
        # A label that repeats, as an hour does when the clocks go back, is matched in order.
        row_of = dict(zip(occurrences(keys[0]), rows.tolist(), strict=True))
        for low, high in pairwise(part.years.start if part.years else (0, len(part.label))):
            found += [row_of.get(key, -1) for key in occurrences(keys[1][low:high])]
    row = np.array(found, np.int64)
    if len(missing := np.flatnonzero(row < 0)):
        cause = f"there is no row for the load's period {quoted(timeline.label[missing[0]])}"
        cause += f" of weather year {quoted(named[owners(timeline.years.start)[missing[0]]])}" if timeline.years else ""
        more = f", nor for {len(missing) - 1:,} more" if len(missing) > 1 else ""
        checks.refuse_header(cause + more, heading)
        return None
    unused = np.bincount(row, minlength=len(label)) == 0
    if timeline.start_s is not None and unused.sum() >= len(row) and _are_between(label, unused):
        cause = "this is within a period of the load, which has one figure; give both tables the same periods"
        checks.refuse(unused, heading, cause)
    checks.warn(unused, heading, lambda i: f"the load table has no period {quoted(label[i])}, so this row is not used")
    return row


def _are_between(label: list[str], unused: Bools) -> bool:
    """Whether rows that are not used lie between most of those that are, as with a finer time step."""
    used = ~unused[np.argsort(read_times(label).local_s, kind="stable")]
    return bool((used[:-1] & ~used[1:]).sum() > used.sum() / 2)


def _keys(
    checks: Checks, heading: str, label: list[str], year: PeriodOrder
) -> tuple[Sequence[Hashable], Sequence[Hashable]] | None:
    """What the rows and the periods are matched by: their labels, or the moments that those stand for."""
    if year.start_s is None or not label:
        return label, year.label
    checks.refuse([not text for text in label], heading, "the period needs a label")
    zoned = period_times(checks, heading, label, np.full(len(label), np.median(year.duration_h)))
    if zoned is None:
        return None
    ends, length_s = labels_end(heading, zoned), year.duration_h * 3600
    mine_s, theirs_s = zoned.local_s, year.start_s + ends * length_s
    if not np.isnan(zoned.offset_s[0]):
        if year.offset_s is None:
            cause = "these times have a zone or an offset from UTC, and the load table's have none"
            checks.refuse_header(cause, heading)
            return None
        mine_s, theirs_s = mine_s - zoned.offset_s, theirs_s - year.offset_s
    elif year.offset_s is not None:
        cause = "these times have no zone or offset from UTC, and are taken to be on the load table's clock"
        checks.warn_of_header(cause, heading)
    elif len({found[0] for text in (heading, year.heading) if (found := _SHORT_ZONE.search(text))}) > 1:
        cause = f"these times are taken to be on the clock of {quoted(year.heading)}"
        checks.warn_of_header(f"{cause}; name zones as in time (Europe/Paris)", heading)
    return np.round(mine_s / 10).tolist(), np.round(theirs_s / 10).tolist()


def with_capacities(calendar: Calendar | None, profiles: Profiles, grid: GridTables) -> Calendar | None:
    """The calendar, times each profile's part of its component's capacity. Those profiles are overwritten."""
    factors: dict[int, Floats] = {}
    for key, values in profiles.values.items():
        if key[1] in ("capacity_mw", "rating_mw", "capacity_pu") and grid.component_index:
            component = grid.component_index[key[0]]
            if component in factors:
                profiles.refuse(key, f"{quoted(key[0])} has a profile both in MW and per unit")
            factors[component] = _factor(profiles, key, values, float(grid.nominal_mw[component]))
    if not factors or profiles.checks is None or profiles.checks.faults.errors:
        return calendar
    if calendar is not None:
        for component, planned in zip(calendar.component.tolist(), calendar.factor.T, strict=True):
            factors.setdefault(component, np.ones(len(calendar.epoch)))
            factors[component] *= planned[calendar.epoch]
    changed = sorted(component for component, factor in factors.items() if (factor != 1).any())
    return calendar_of(np.array(changed, np.int64), [factors[c] for c in changed]) if changed else None


def _factor(profiles: Profiles, key: Key, values: Floats, nominal_mw: float) -> Floats:
    name, most = quoted(key[0]), values.max()
    if key[1] == "capacity_pu":
        if most > 2 * _SUSPECT_FACTOR:
            profiles.warn(key, f"this reaches {most:g} times the capacity of {name}; is it in MW, or in percent?")
        return values
    if np.isinf(nominal_mw) or (nominal_mw == 0 and most > 0):
        profiles.refuse(key, f"{name} is {'unlimited' if nominal_mw else 'rated 0'}, so it cannot have a profile in MW")
    elif most > _SUSPECT_FACTOR * nominal_mw:
        profiles.warn(key, f"this reaches {most:g} MW, well above the {nominal_mw:g} MW of {name}; it counts as given")
    elif 0 < most <= 1 and nominal_mw > 5:
        heading = quoted(f"{key[0]}:capacity_pu")
        profiles.warn(key, f"this peaks at {most:g} MW of {nominal_mw:g} MW; if it is per unit, head it {heading}")
    return np.divide(values, nominal_mw, out=values) if nominal_mw else np.ones(len(values))
