"""The tables that only list other things: contingencies and priorities."""

import numpy as np

from gridrisk.pipeline.arrays import starts
from gridrisk.pipeline.case.model import Contingencies, Priorities
from gridrisk.pipeline.readers.tables.grid import GridTables
from gridrisk.pipeline.readers.tables.rows import Rows
from gridrisk.pipeline.spelling import quoted


def read_contingencies(rows: Rows, grid: GridTables) -> Contingencies | None:
    component = grid.components(rows, "component")
    if not len(rows):
        return None
    index: dict[str, int] = {}
    contingency = [index.setdefault(name, len(index)) for name in rows.text["contingency"]]
    pairs = np.unique(np.column_stack([contingency, component]), axis=0)
    return Contingencies(tuple(index), starts(np.bincount(pairs[:, 0])), pairs[:, 1].copy())


def read_priorities(rows: Rows, grid: GridTables) -> Priorities | None:
    area, neighbour = (rows.look_up(column, grid.area_index, "area") for column in ("area", "neighbour"))
    pairs = list(zip(area.tolist(), neighbour.tolist(), strict=True))

    def pair(i: int) -> str:
        return f"{quoted(grid.areas[area[i]])} to {quoted(grid.areas[neighbour[i]])}"

    rows.refuse((area == neighbour) & (area >= 0), "neighbour", "an area is not its own neighbour")
    known_pairs = [p if min(p) >= 0 else None for p in pairs]
    rows.refuse_repeats(known_pairs, "neighbour", lambda i: f"the priority of {pair(i)}")
    if not len(rows) or rows.faults.errors:
        return None
    ends = grid.buses.area[grid.branches.from_bus].tolist(), grid.buses.area[grid.branches.to_bus].tolist()
    tied = {*zip(*ends, strict=True), *zip(*ends[::-1], strict=True)}
    rows.warn([p not in tied for p in pairs], "neighbour", lambda i: f"no branch joins {pair(i)}")
    order = np.lexsort((neighbour, rows.number["priority"], area))
    area, neighbour, priority = area[order], neighbour[order], rows.number["priority"][order]
    turn = np.cumsum(np.r_[0, np.diff(priority) != 0])
    return Priorities(area, neighbour, turn - turn[np.searchsorted(area, area)])
