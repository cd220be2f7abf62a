"""The columns of an island's small LP: outputs, sheds, stores and links.

In a large island, a load that sheds nothing is at first left out. It is *dormant* until the duals call for it.
"""

from gridrisk.pipeline.arrays import Records
from gridrisk.pipeline.jit import inlined, inner
from gridrisk.pipeline.networks.grid import DC, LINK_MW_PER_RAD, LOAD, OUTPUT, SHED, SUPPLY, Grid
from gridrisk.pipeline.networks.program import Program, add_column


@inlined
def add_shed_column(size: Records, column: Records, b: int, shed_mw: float, load_mw: float, cost: float) -> int:
    """Or that of a store. Gives its number."""
    j = add_column(size, column, shed_mw, load_mw, b)
    column[j].load_mw, column[j].cost = load_mw, cost
    return j


@inner
def add_bus_columns(grid: Grid, program: Program, island: int, only_partly_shed: bool) -> None:
    """Begin a program with the island's outputs, sheds and stores; or with only the loads that are shed in part."""
    now, mw, bus, size, column = grid.now[0], grid.mw, grid.bus, program.size, program.column
    with_output = now.kind == DC and not only_partly_shed
    has_dormant = with_output and now.leaves_loads_out != 0 and not now.local_first
    size[0].columns = size[0].rows = size[0].moves = 0
    size[0].has_dormant, size[0].attempt = has_dormant, now.attempt
    for b in range(len(bus) if with_output else 0):
        if mw[SUPPLY, b] > 0 and bus[b].island == island:
            add_column(size, column, min(mw[OUTPUT, b], mw[SUPPLY, b]), mw[SUPPLY, b], b)
    needed = SHED if has_dormant or only_partly_shed else LOAD
    for b in range(len(bus)):
        if mw[needed, b] > 0 and bus[b].island == island and (mw[SHED, b] < mw[LOAD, b] or not only_partly_shed):
            add_shed_column(size, column, b, mw[SHED, b], mw[LOAD, b], bus[b].voll)
    for s in range(0 if only_partly_shed else now.stores):
        store = grid.store[s]
        if bus[store.bus].island == island and store.most_mw > 0:
            column[add_shed_column(size, column, store.bus, store.given_mw, store.most_mw, store.cost)].owner = s


@inner
def add_link_columns(grid: Grid, program: Program, island: int) -> None:
    most_mw = grid.island[island].supply_mw + grid.island[island].load_mw
    for k in range(len(grid.branch)):
        link = grid.branch[k]
        if link.is_link and not link.is_out and grid.bus[link.start].island == island:
            # Wider than any flow but one round a loop. The link's ratings are rows, as any branch's are.
            reach_mw = min(max(link.high_mw, -link.low_mw), 10 * most_mw) + 100 * LINK_MW_PER_RAD
            j = add_column(program.size, program.column, link.forced_mw, reach_mw, -1)
            program.column[j].low, program.column[j].owner = -reach_mw, k


@inner
def apply_columns(grid: Grid, program: Program, start: bool) -> float:
    """Put the program's values, or those it started from, on the buses. Gives how far they upset the balance."""
    change_mw = 0.0
    for j in range(program.size[0].columns):
        column = program.column[j]
        mw = column.mid if start else min(max(column.value, column.low), column.high)
        if column.owner >= 0 and column.bus < 0:
            grid.branch[column.owner].forced_mw = mw
        elif column.owner >= 0:
            change_mw += mw - grid.store[column.owner].given_mw
            grid.store[column.owner].given_mw = mw
        elif column.bus >= 0:
            kind = SHED if column.load_mw > 0 else OUTPUT
            change_mw += mw - grid.mw[kind, column.bus]
            grid.mw[kind, column.bus] = mw
    return change_mw
