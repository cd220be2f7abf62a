"""Column generation: the loads that a small LP has left out, and which of them it turns out to need."""

from gridrisk.pipeline.jit import inner
from gridrisk.pipeline.networks.columns import add_shed_column
from gridrisk.pipeline.networks.dc import add_to_ptdf, clear_ptdf, solve_ptdf
from gridrisk.pipeline.networks.factors import Factors
from gridrisk.pipeline.networks.grid import LOAD, Grid
from gridrisk.pipeline.networks.program import Program
from gridrisk.pipeline.networks.rows import fill_flow_rows
from gridrisk.pipeline.networks.simplex import SMALLEST_ENTRY, TIED

_PROMISING = 0.3
"""Loads are woken down to this part of the best one's worth, since each waking costs a sweep for every few rows."""


@inner
def _weigh_loads(grid: Grid, factors: Factors, program: Program, island: int) -> float:
    """Put in `along`, by bus, what the duals would pay for a dormant load, per unit of its VOLL. Gives the most."""
    size, row, worth = program.size[0], program.row, program.along
    clear_ptdf(factors.lanes)
    for k in range(1, size.rows):
        if row[k].dual != 0.0:
            add_to_ptdf(grid, factors, 0, row[k].item, row[k].sign * row[k].dual)
    solve_ptdf(grid, factors, 1)
    for b in range(len(grid.bus)):
        is_load = (grid.mw[LOAD, b] > 0) & (grid.bus[b].island == island)
        value = (factors.lanes[factors.feed[b].at, 0] - row[0].dual) / grid.bus[b].voll
        worth[b] = value if is_load else 0.0
    for j in range(size.columns):
        column = program.column[j]
        if column.load_mw > 0 and column.owner < 0:
            worth[column.bus] = 0.0
    most = 0.0
    for b in range(len(grid.bus)):
        most = max(most, worth[b])
    return most


@inner
def wake_loads(grid: Grid, factors: Factors, program: Program, island: int, is_feasible: bool) -> bool:
    """Give columns to the dormant loads that the rows' duals call for. False if they call for none.

    The duals are those of the optimum, or else those that prove the program infeasible.
    """
    size, column = program.size[0], program.column
    if not size.has_dormant:
        return False
    most = _weigh_loads(grid, factors, program, island)
    if most <= (1 - 10 * TIED if is_feasible else SMALLEST_ENTRY):
        return False
    first, least = size.columns, _PROMISING * (min(most, 1.0) if is_feasible else most)
    for b in range(len(grid.bus)):
        if program.along[b] >= least:
            j = add_shed_column(program.size, column, b, 0.0, grid.mw[LOAD, b], grid.bus[b].voll)
            program.matrix[0, j] = -1.0
    fill_flow_rows(grid, factors, program, 1, size.rows, first)
    for k in range(1, size.rows):
        slack = column[program.row[k].slack]
        for j in range(first, size.columns):
            slack.high -= min(program.matrix[k, j], 0.0) * column[j].high
    return True
