"""An island whose first dispatch breaks a limit: a small LP that gains a row for each limit found broken.

Under DC flow its columns are outputs, sheds, stores and links, and its rows are the balance and the flows of some
branches and interfaces. Under transport the columns are sheds and stores alone, and each row says how much a pocket of
buses must shed.
"""

from typing import NamedTuple

from gridrisk.pipeline.jit import inlined, inner
from gridrisk.pipeline.networks.dc import Factors, find_overloads, link_factor, ptdf_row
from gridrisk.pipeline.networks.even_split import begin_split, loosen, minimise_unevenness
from gridrisk.pipeline.networks.grid import DC, LINK_MW_PER_RAD, OVERLOAD_MW, SHORT_MW, TRANSPORT, Grid
from gridrisk.pipeline.networks.local_first import Areas, add_area_columns, add_area_rows, set_area_costs
from gridrisk.pipeline.networks.program import Program, close_row, set_column
from gridrisk.pipeline.networks.simplex import is_optimal, keep_optimal_face, minimise_cost, reduce_rows, restart
from gridrisk.pipeline.networks.transport import FlowGraph, find_pockets

# How a state was settled, from the cheapest way to the dearest.
CERTIFICATE, EVEN_SPLIT, REPAIR, SMALL_LP, HIGHS = range(5)
TIERS = ("certificate", "even_split", "repair", "small_lp", "highs")

_COST, _SPLIT_ON_FACE, _SPLIT_AT_ONCE = range(3)


class FlowModels(NamedTuple):
    factors: Factors
    graph: FlowGraph


@inlined
def find_cuts(grid: Grid, models: FlowModels, tolerance_mw: float) -> None:
    grid.now[0].cuts = 0
    if grid.now[0].kind == DC:
        find_overloads(grid, models.factors, tolerance_mw)
    elif grid.now[0].kind == TRANSPORT:
        find_pockets(grid, models.graph, tolerance_mw)


@inner
def _add_bus_columns(grid: Grid, program: Program, island: int, only_partly_shed: bool) -> None:
    size, columns = program.size[0], 0
    with_output = grid.now[0].kind == DC and not only_partly_shed
    for b in range(len(grid.bus)):
        bus = grid.bus[b]
        if bus.island == island:
            if with_output and bus.supply_mw > 0:
                set_column(program.column, columns, min(bus.output_mw, bus.supply_mw), bus.supply_mw, b)
                columns += 1
            if bus.load_mw > 0 and (0 < bus.shed_mw < bus.load_mw or not only_partly_shed):
                set_column(program.column, columns, bus.shed_mw, bus.load_mw, b)
                program.column[columns].load_mw, program.column[columns].cost = bus.load_mw, bus.voll
                columns += 1
    for s in range(0 if only_partly_shed else grid.now[0].stores):
        store = grid.store[s]
        if grid.bus[store.bus].island == island and store.most_mw > 0:
            set_column(program.column, columns, store.given_mw, store.most_mw, store.bus)
            column = program.column[columns]
            column.load_mw, column.cost, column.owner = store.most_mw, store.cost, s
            columns += 1
    size.columns, size.rows = columns, 0


@inner
def _add_link_columns(grid: Grid, program: Program, island: int) -> None:
    size, most_mw = program.size[0], grid.island[island].supply_mw + grid.island[island].load_mw
    for k in range(len(grid.branch)):
        link = grid.branch[k]
        if link.is_link and not link.is_out and grid.bus[link.start].island == island:
            # Wider than any flow but one round a loop. The link's ratings are rows, as any branch's are.
            reach_mw = min(max(link.high_mw, -link.low_mw), 10 * most_mw) + 100 * LINK_MW_PER_RAD
            set_column(program.column, size.columns, link.forced_mw, reach_mw, -1)
            program.column[size.columns].low, program.column[size.columns].owner = -reach_mw, k
            size.columns += 1


@inner
def _add_balance(grid: Grid, program: Program, island: int) -> None:
    is_dc, whole = grid.now[0].kind == DC, grid.island[island]
    for j in range(program.size[0].columns):
        program.matrix[0, j] = 0.0 if program.column[j].bus < 0 else -1.0
    close_row(program, 0.0 if is_dc else min(whole.load_mw - whole.store_mw - whole.supply_mw, 0.0), is_dc)


@inner
def _add_cut(grid: Grid, models: FlowModels, program: Program, c: int, goal: int) -> None:
    size, column, matrix, cut = program.size[0], program.column, program.matrix, grid.cut[c]
    k, is_dc = size.rows, grid.now[0].kind == DC
    if is_dc:
        ptdf_row(grid, models.factors, cut.item, cut.sign)
    moved_mw = 0.0
    for j in range(size.columns):
        b = column[j].bus
        if b < 0:
            link = column[j].owner
            matrix[k, j] = link_factor(grid, models.factors, cut.item, cut.sign, link) if link >= 0 else 0.0
        elif is_dc:
            matrix[k, j] = models.factors.vector[grid.bus[b].position]
        else:
            matrix[k, j] = -1.0 if models.graph.node[b].pocket == cut.item else 0.0
        moved_mw += matrix[k, j] * (column[j].value - column[j].mid)
    # The split starts from a point that is feasible only to a tolerance, which no new row may cut off.
    close_row(program, min(cut.excess_mw, moved_mw) if goal == _SPLIT_ON_FACE else cut.excess_mw, False)
    if goal != _COST:
        loosen(program, size.columns + k)


@inner
def _add_cuts(grid: Grid, models: FlowModels, program: Program, island: int, goal: int) -> int:
    """Rows for the island's worst few cuts. Gives how many, or -1 if there is no room."""
    size, added = program.size[0], 0
    for _ in range(3 + size.rows // 3):
        worst, most_mw = -1, 0.0
        for c in range(grid.now[0].cuts):
            if grid.cut[c].island == island and not grid.cut[c].excess_mw <= most_mw:
                worst, most_mw = c, grid.cut[c].excess_mw
        if worst < 0:
            break
        if size.rows == len(program.row):
            return -1
        _add_cut(grid, models, program, worst, goal)
        grid.cut[worst].excess_mw = 0.0
        added += 1
    return added


@inner
def _apply(grid: Grid, program: Program, start: bool) -> float:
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
            bus = grid.bus[column.bus]
            if column.load_mw > 0:
                change_mw, bus.shed_mw = change_mw + mw - bus.shed_mw, mw
            else:
                change_mw, bus.output_mw = change_mw + mw - bus.output_mw, mw
    return change_mw


@inner
def _optimise(grid: Grid, models: FlowModels, program: Program, island: int, goal: int) -> bool:
    """Solve, check against the whole network, add what is broken, and again. The last check is the proof."""
    imbalance_mw = 0.0
    while minimise_cost(program) if goal == _COST else minimise_unevenness(program):
        imbalance_mw += _apply(grid, program, False)
        if grid.now[0].kind == DC and not abs(imbalance_mw) <= OVERLOAD_MW:
            return False
        find_cuts(grid, models, OVERLOAD_MW if goal == _COST else 2 * OVERLOAD_MW)
        added = _add_cuts(grid, models, program, island, goal)
        if added <= 0:
            return added == 0
    return False


@inner
def _shed_mw(program: Program) -> float:
    """With what the stores give."""
    shed_mw = 0.0
    for j in range(program.size[0].columns):
        shed_mw += program.column[j].value if program.column[j].load_mw > 0 else 0.0
    return shed_mw


@inner
def _needs_split(program: Program, stores: int) -> bool:
    """Whether several loads are free to shed more or less. Where stores take part, only their answers are wanted."""
    free = free_stores = 0
    for j in range(program.size[0].columns):
        column = program.column[j]
        if column.load_mw > 0 and column.high > column.low:
            free += 1
            free_stores += 1 if column.owner >= 0 else 0
    return free > 1 and (free_stores > 0 or not stores)


@inner
def _has_link_at_its_reach(program: Program) -> bool:
    """Then that made-up bound may have cut off a better answer, such as a loop flow that relieves an interface."""
    for j in range(program.size[0].columns):
        column = program.column[j]
        if column.bus < 0 <= column.owner and column.low < column.high <= abs(column.value) + OVERLOAD_MW:
            return True
    return False


@inner
def _minimise(grid: Grid, models: FlowModels, program: Program, island: int) -> bool:
    """Over tens of thousands of columns the bias can add up to a cost that matters; then it is made smaller."""
    for attempt in range(3):
        program.size[0].bias = 30.0**-attempt
        restart(program)
        if not _optimise(grid, models, program, island, _COST):
            return False
        if _shed_mw(program) <= SHORT_MW or is_optimal(program):
            return True
    return False


@inner
def _pose(grid: Grid, models: FlowModels, areas: Areas, program: Program, island: int, goal: int) -> bool:
    now = grid.now[0]
    _add_bus_columns(grid, program, island, goal == _SPLIT_AT_ONCE and now.kind == DC)
    if now.links:
        _add_link_columns(grid, program, island)
    if now.local_first:
        add_area_columns(grid, areas, program, island)
    _add_balance(grid, program, island)
    return _add_cuts(grid, models, program, island, _COST) >= 0


@inner
def solve_island(grid: Grid, models: FlowModels, areas: Areas, program: Program, island: int) -> int:
    """Gives the tier that did it. The grid's cuts must be those of its present dispatch, and are so again after."""
    now = grid.now[0]
    has_one_cost = now.one_voll != 0 and now.stores == 0
    # Where the least cost is known, or follows from the split, the split is all there is to solve.
    if not now.local_first and (grid.island[island].shed > 0 if now.kind == DC else has_one_cost):
        if _pose(grid, models, areas, program, island, _SPLIT_AT_ONCE):
            begin_split(program, False)
            if _optimise(grid, models, program, island, _SPLIT_AT_ONCE):
                return EVEN_SPLIT
        _apply(grid, program, True)
        find_cuts(grid, models, OVERLOAD_MW)
    if not _pose(grid, models, areas, program, island, _COST):
        return HIGHS
    for stage in range(now.ranks + 2 if now.local_first else 1):
        if stage == 1 and not add_area_rows(grid, areas, program):
            return HIGHS
        if stage == 0 or set_area_costs(areas, program, stage - 2):
            if not _minimise(grid, models, program, island):
                return HIGHS
            if _shed_mw(program) <= SHORT_MW:
                return REPAIR
            if now.links and _has_link_at_its_reach(program):
                return HIGHS
            keep_optimal_face(program)
            if not _needs_split(program, now.stores):
                return SMALL_LP
    reduce_rows(program)
    if not _needs_split(program, now.stores):
        return SMALL_LP
    begin_split(program, True)
    return SMALL_LP if _optimise(grid, models, program, island, _SPLIT_ON_FACE) else HIGHS
