"""The rows of an island's small LP: its balance, and the limits that were found broken.

Under DC flow a row is the flow of a branch or an interface. Under transport it says how much a pocket must shed.
"""

from gridrisk.pipeline.jit import LANES, inner
from gridrisk.pipeline.networks.dc import add_to_ptdf, clear_ptdf, link_factor, solve_ptdf
from gridrisk.pipeline.networks.even_split import loosen
from gridrisk.pipeline.networks.factors import Factors
from gridrisk.pipeline.networks.flows import FlowModels
from gridrisk.pipeline.networks.grid import DC, Grid
from gridrisk.pipeline.networks.program import Program, close_row

# What a program seeks: the least cost; the sharing rule's split among the answers of least cost; or that split alone.
COST, SPLIT_ON_FACE, SPLIT_AT_ONCE = range(3)


@inner
def add_balance(grid: Grid, program: Program, island: int) -> None:
    is_dc, whole = grid.now[0].kind == DC, grid.island[island]
    for j in range(program.size[0].columns):
        program.matrix[0, j] = 0.0 if program.column[j].bus < 0 else -1.0
    close_row(program, 0.0 if is_dc else min(whole.load_mw - whole.store_mw - whole.supply_mw, 0.0), is_dc)


@inner
def fill_flow_rows(grid: Grid, factors: Factors, program: Program, first: int, last: int, first_column: int) -> None:
    """Write the entries of the rows `first:last`, from a column on. One sweep serves LANES rows."""
    row, column, matrix, ptdf = program.row, program.column, program.matrix, factors.lanes
    for k in range(first, last, LANES):
        lanes = min(last - k, LANES)
        clear_ptdf(ptdf)
        for lane in range(lanes):
            add_to_ptdf(grid, factors, lane, row[k + lane].item, row[k + lane].sign)
        solve_ptdf(grid, factors, lanes)
        for j in range(first_column, program.size[0].columns):
            if column[j].bus >= 0:
                at = factors.feed[column[j].bus].at
                for lane in range(lanes):
                    matrix[k + lane, j] = ptdf[at, lane]
                continue
            link = column[j].owner
            for lane in range(lanes):
                limit = row[k + lane]
                matrix[k + lane, j] = link_factor(grid, ptdf, lane, limit.item, limit.sign, link) if link >= 0 else 0.0


@inner
def _pick_cuts(grid: Grid, program: Program, island: int) -> int:
    """Note the island's worst few cuts in the next rows. Gives how many, or -1 if there is no room."""
    rows, picked = program.size[0].rows, 0
    for _ in range(LANES * (1 + rows // (3 * LANES))):
        worst, most_mw = -1, 0.0
        for c in range(grid.now[0].cuts):
            if grid.cut[c].island == island and not grid.cut[c].excess_mw <= most_mw:
                worst, most_mw = c, grid.cut[c].excess_mw
        if worst < 0:
            break
        if rows + picked == len(program.row):
            return -1
        row, cut = program.row[rows + picked], grid.cut[worst]
        row.item, row.sign, row.excess_mw = cut.item, cut.sign, cut.excess_mw
        cut.excess_mw = 0.0
        picked += 1
    return picked


@inner
def add_cuts(grid: Grid, models: FlowModels, program: Program, island: int, goal: int) -> int:
    """Rows for the island's worst few cuts. Gives how many, or -1 if there is no room."""
    size, column, matrix = program.size[0], program.column, program.matrix
    first, filled, added = size.rows, 0, _pick_cuts(grid, program, island)
    if grid.now[0].kind == DC:
        fill_flow_rows(grid, models.factors, program, first, first + added, 0)
        filled = size.columns
    for k in range(first, first + added):
        row = program.row[k]
        for j in range(filled, size.columns):
            matrix[k, j] = -1.0 if column[j].bus >= 0 and models.graph.node[column[j].bus].pocket == row.item else 0.0
        excess_mw = row.excess_mw
        if goal == SPLIT_ON_FACE:
            # The split starts from a point that is feasible only to a tolerance, which no new row may cut off.
            moved_mw = 0.0
            for j in range(size.columns):
                moved_mw += matrix[k, j] * (column[j].value - column[j].mid)
            excess_mw = min(excess_mw, moved_mw)
        close_row(program, excess_mw, False)
        if goal != COST:
            loosen(program, row.slack)
    return added
