"""The tables with a row for each member of a group: common modes and interfaces."""

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints, Names, starts
from gridrisk.pipeline.case.chronology import CommonModes, Interfaces
from gridrisk.pipeline.readers.tables.grid import GridTables, warn_of_near_twins
from gridrisk.pipeline.readers.tables.profiles import Profiles
from gridrisk.pipeline.readers.tables.rates import SUSPECT_RATE, outage_data
from gridrisk.pipeline.readers.tables.rows import Rows, numbered
from gridrisk.pipeline.readers.tables.schema import RATE
from gridrisk.pipeline.spelling import quoted

DIRECTIONS = ("forward", "reverse")


class _Groups:
    """A group's own figures may be in one of its rows, or repeated in several."""

    def __init__(self, rows: Rows, column: str, member_column: str, member: Ints) -> None:
        groups, members = rows.text[column], rows.text[member_column]
        pairs = [pair if all(pair) else None for pair in zip(groups, members, strict=True)]
        rows.refuse_repeats(pairs, member_column, lambda i: f"{quoted(members[i])} of {quoted(groups[i])}")
        warn_of_near_twins(rows, column)
        self.rows = rows
        self.name, self.of_row = numbered(groups)
        self.order = np.lexsort((member, self.of_row))  # the rows by group, then by member
        self.start = starts(np.bincount(self.of_row))

    def figure(self, values: Floats, column: str, needed: str | None = None) -> Floats:
        given, first = np.flatnonzero(~np.isnan(values))[::-1], np.full(len(self.name), -1)
        first[self.of_row[given]] = given
        figure, row = np.r_[values, np.nan][first], self.rows.row[first[self.of_row]]
        differs, names = ~np.isnan(values) & (values != figure[self.of_row]), [self.name[g] for g in self.of_row]
        self.rows.refuse(differs, column, lambda i: f"this differs from what row {row[i]} gives {quoted(names[i])}")
        if needed:
            sound = np.bincount(self.of_row, self.rows.bad) == 0
            is_first = np.isin(np.arange(len(values)), np.unique(self.of_row, return_index=True)[1])
            lacks = is_first & (sound & (first < 0))[self.of_row]
            self.rows.refuse(lacks, column, lambda i: f"{quoted(names[i])} needs {needed}")
        return figure


def read_common_modes(rows: Rows, grid: GridTables, stores: Names) -> CommonModes | None:
    if not len(rows):
        return None
    index, count = grid.component_index, len(grid.nominal_mw) - 1
    index = index and index | {name: count + s for s, name in enumerate(stores)}
    asset = rows.look_up("component", index, "generator, branch or store", grid.out_of_service)
    rate, mttr_h = outage_data(rows, np.zeros(len(rows), np.bool_), SUSPECT_RATE[1])
    groups = _Groups(rows, "group", "component", asset)
    figures = groups.figure(rate, RATE, "outage data in one of its rows"), groups.figure(mttr_h, "mttr_h")
    return CommonModes(groups.name, groups.start, asset[groups.order], *figures)


def read_interfaces(rows: Rows, grid: GridTables, profiles: Profiles) -> Interfaces | None:
    if not len(rows):
        return None
    index = grid.component_index and {name: b for b, name in enumerate(grid.branches.name)}
    branch = rows.look_up("branch", index, "branch", grid.out_of_service)
    sign = np.where(rows.keyword("direction", DIRECTIONS) == 1, -1.0, 1.0)
    rows.refuse(rows.number["weight"] == 0, "weight", lambda i: "a weight of 0 leaves the branch out; delete the row")
    weight = sign * np.nan_to_num(rows.number["weight"], nan=1.0)
    groups = _Groups(rows, "interface", "branch", branch)
    if not rows.bad.any():
        _warn_of_opposites(rows, grid, groups.of_row, branch, weight)
    limit_mw = groups.figure(rows.number["limit_mw"], "limit_mw", "a limit in one of its rows")
    forward = profiles.series(groups.name, "limit_mw", limit_mw)
    reverse_mw = groups.figure(rows.number["reverse_limit_mw"], "reverse_limit_mw")
    reverse = profiles.series(groups.name, "reverse_limit_mw", reverse_mw, forward)
    return Interfaces(groups.name, groups.start, branch[groups.order], weight[groups.order], forward, reverse)


def _warn_of_opposites(rows: Rows, grid: GridTables, group: Ints, branch: Ints, weight: Floats) -> None:
    ends = np.stack([grid.branches.from_bus[branch], grid.branches.to_bus[branch]])
    ways = list(zip(group.tolist(), *np.where(weight > 0, ends, ends[::-1]).tolist(), strict=True))
    known = set(ways)
    opposed = np.array([(g, far, near) in known and near > far for g, near, far in ways], np.bool_)
    rows.warn(opposed, "direction", lambda i: "a branch in parallel counts the other way, so their flows cancel")
