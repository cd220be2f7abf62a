"""The `local-first` rule, as further columns, rows and objectives of an island's Program.

Each area has a column for what it sheds beyond its own deficit, and each entry of a priority list has one for the help
that the exporter gives that neighbour. The objectives come in turn: least shed beyond the deficits, then most help of
each rank.
"""

from typing import NamedTuple

import numpy as np

from gridrisk.pipeline.arrays import Records, record
from gridrisk.pipeline.case.model import Case
from gridrisk.pipeline.jit import inner
from gridrisk.pipeline.networks.grid import COPPERPLATE, LOAD, SUPPLY, Grid
from gridrisk.pipeline.networks.program import Program, add_column, close_row

AREA = record(floats="load_mw surplus_mw", ints="column")
OFFER = record(ints="area neighbour rank column")


class Areas(NamedTuple):
    area: Records
    offer: Records


def build_areas(case: Case) -> Areas:
    offer = np.zeros(0 if case.priorities is None else len(case.priorities.area), OFFER)
    for name in ("area", "neighbour", "rank") if len(offer) else ():
        offer[name] = getattr(case.priorities, name)
    return Areas(np.zeros(len(case.areas), AREA), offer)


@inner
def _tie_mw(grid: Grid, island: int, area: int, neighbour: int) -> float:
    if grid.now[0].kind == COPPERPLATE:
        return np.inf
    tie_mw = 0.0
    for branch in grid.branch:
        start, end = grid.bus[branch.start], grid.bus[branch.end]
        if start.island == island and start.area == area and end.area == neighbour:
            tie_mw += branch.high_mw
        if start.island == island and end.area == area and start.area == neighbour:
            tie_mw -= branch.low_mw
    return tie_mw


@inner
def add_area_columns(grid: Grid, areas: Areas, program: Program, island: int) -> None:
    for area in areas.area:
        area.load_mw = area.surplus_mw = 0.0
    for b in range(len(grid.bus)):
        if grid.bus[b].island == island:
            area = areas.area[grid.bus[b].area]
            area.load_mw += grid.mw[LOAD, b]
            area.surplus_mw += grid.mw[SUPPLY, b] - grid.mw[LOAD, b]
    for area in areas.area:
        area.column = -1
        if area.load_mw > 0:
            area.column = add_column(program.size, program.column, 0.0, area.load_mw, -1)
    for offer in areas.offer:
        offer.column = -1
        help_mw = min(areas.area[offer.area].surplus_mw, -areas.area[offer.neighbour].surplus_mw)
        if help_mw > 0:
            help_mw = min(help_mw, _tie_mw(grid, island, offer.area, offer.neighbour))
            offer.column = add_column(program.size, program.column, 0.0, help_mw, -1)


@inner
def _close(program: Program, limit_mw: float) -> None:
    size = program.size[0]
    for j in range(size.columns):
        limit_mw -= program.matrix[size.rows, j] * program.column[j].value
    close_row(program, -limit_mw, False)


@inner
def add_area_rows(grid: Grid, areas: Areas, program: Program) -> bool:
    """Shed + help taken - shed beyond ≤ deficit, and help given ≤ surplus. False if there is no room for them."""
    size, column, matrix = program.size[0], program.column, program.matrix
    for a in range(len(areas.area)):
        area = areas.area[a]
        if size.rows + 2 > len(matrix):
            return False
        if area.column >= 0:
            for j in range(size.columns):
                matrix[size.rows, j] = 1.0 if column[j].load_mw > 0 and grid.bus[column[j].bus].area == a else 0.0
            matrix[size.rows, area.column] = -1.0
            for offer in areas.offer:
                if offer.column >= 0 and offer.neighbour == a:
                    matrix[size.rows, offer.column] = 1.0
            _close(program, max(-area.surplus_mw, 0.0))
        offers = 0
        for j in range(size.columns):
            matrix[size.rows, j] = 0.0
        for offer in areas.offer:
            if offer.column >= 0 and offer.area == a:
                matrix[size.rows, offer.column] = 1.0
                offers += 1
        if offers > 1:
            _close(program, area.surplus_mw)
    return True


@inner
def set_area_costs(areas: Areas, program: Program, rank: int) -> bool:
    """The objective for one rank, or with -1 for the shed beyond the deficits. False if it has no terms."""
    terms = 0
    for j in range(program.size[0].columns):
        program.column[j].cost = 0.0
    for area in areas.area:
        if area.column >= 0 and rank < 0:
            program.column[area.column].cost, terms = 1.0, terms + 1
    for offer in areas.offer:
        if offer.column >= 0 and offer.rank == rank:
            program.column[offer.column].cost, terms = -1.0, terms + 1
    return terms > 0
