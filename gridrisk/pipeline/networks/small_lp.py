"""An island whose first dispatch breaks a limit: a small LP that gains a row for each limit found broken.

`columns` and `rows` pose it, `simplex` finds its least cost, and `even_split` shares the shed between buses.
"""

from gridrisk.pipeline.jit import inner
from gridrisk.pipeline.networks.columns import add_bus_columns, add_link_columns, apply_columns
from gridrisk.pipeline.networks.dormant import wake_loads
from gridrisk.pipeline.networks.even_split import begin_split, minimise_unevenness
from gridrisk.pipeline.networks.flows import FlowModels, find_cuts
from gridrisk.pipeline.networks.grid import DC, OVERLOAD_MW, SHORT_MW, Grid
from gridrisk.pipeline.networks.local_first import Areas, add_area_columns, add_area_rows, set_area_costs
from gridrisk.pipeline.networks.program import Program, drop_idle_rows
from gridrisk.pipeline.networks.rows import COST, SPLIT_AT_ONCE, SPLIT_ON_FACE, add_balance, add_cuts
from gridrisk.pipeline.networks.simplex import (
    INFEASIBLE,
    OPTIMAL,
    can_move,
    duality_gap,
    keep_optimal_face,
    minimise_cost,
    reduce_rows,
    restart,
)

# How a state was settled, from the cheapest way to the dearest.
CERTIFICATE, EVEN_SPLIT, REPAIR, SMALL_LP, HIGHS = range(5)
TIERS = ("certificate", "even_split", "repair", "small_lp", "highs")

ATTEMPTS = 6
"""Where rounding defeats one, the next takes another path. HiGHS would cost hundreds of them."""

# What it costs to move a column by 1 MW, where the least VOLL is 1. With stores it starts below their cost.
_LARGE_BIAS, _BIAS_WITH_STORES, _SMALL_BIAS, _LEAST_BIAS = 1e-3, 3e-5, 1e-9, 5e-13
_BIAS_STEP = 32.0
_LARGEST_GAP, _NO_GAP = 1e-5, 1e-9
_FEW_ROWS = 24
_IDLE_ROUNDS = 2
_MOST_ROUNDS_WITH_DROPS = 200
"""A row that was dropped can come back, so only an end to dropping makes sure of an end to the rounds."""


@inner
def _may_drop_rows(grid: Grid, program: Program) -> bool:
    """Those of `local-first` are not found again, and it keeps the numbers of its columns."""
    return program.size[0].rows > _FEW_ROWS and grid.now[0].kind == DC and not grid.now[0].local_first


@inner
def _find_least_cost(grid: Grid, models: FlowModels, program: Program, island: int) -> bool:
    """Over the rows that there are so far. False if it finds no feasible point."""
    while True:
        outcome = minimise_cost(program)
        if outcome != INFEASIBLE or not wake_loads(grid, models.factors, program, island, False):
            return outcome == OPTIMAL
        restart(program)


@inner
def _optimise(grid: Grid, models: FlowModels, program: Program, island: int, goal: int) -> bool:
    """Solve, check against the whole network, add what is broken, and again. The last check is the proof."""
    imbalance_mw, rounds = 0.0, 0
    while _find_least_cost(grid, models, program, island) if goal == COST else minimise_unevenness(program):
        imbalance_mw += apply_columns(grid, program, False)
        if grid.now[0].kind == DC and not abs(imbalance_mw) <= OVERLOAD_MW:
            return False
        find_cuts(grid, models, OVERLOAD_MW if goal == COST else 2 * OVERLOAD_MW)
        rounds += 1
        if goal == COST and rounds < _MOST_ROUNDS_WITH_DROPS and _may_drop_rows(grid, program):
            drop_idle_rows(program, _IDLE_ROUNDS)
        added = add_cuts(grid, models, program, island, goal)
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
        if program.column[j].load_mw > 0 and can_move(program, j):
            free += 1
            free_stores += 1 if program.column[j].owner >= 0 else 0
            if free > 1 and (free_stores > 0 or not stores):
                return True
    return False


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
    """Solve with less and less bias, until the duals prove the answer.

    Where a line forces a shed, every generator that eases it in the slightest must move, until scores of other limits
    bind. A large bias holds the far ones still while the near ones settle, which spares most pivots (ε-scaling).
    """
    size = program.size[0]
    size.bias = _SMALL_BIAS if not size.has_dormant else _BIAS_WITH_STORES if grid.now[0].stores else _LARGE_BIAS
    while size.bias > _LEAST_BIAS:
        restart(program)
        if not _optimise(grid, models, program, island, COST):
            return False
        if _shed_mw(program) <= SHORT_MW:
            return True
        gap = duality_gap(program)
        if wake_loads(grid, models.factors, program, island, True):
            continue
        # Under a large bias, a small gap can still hide a load that ties with another.
        if gap <= (_LARGEST_GAP if size.bias <= _SMALL_BIAS else _NO_GAP):
            return True
        size.bias = _SMALL_BIAS if gap <= _LARGEST_GAP else size.bias / _BIAS_STEP
    return False


@inner
def _pose(grid: Grid, models: FlowModels, areas: Areas, program: Program, island: int, goal: int) -> bool:
    now = grid.now[0]
    add_bus_columns(grid, program, island, goal == SPLIT_AT_ONCE and now.kind == DC)
    if now.links:
        add_link_columns(grid, program, island)
    if now.local_first:
        add_area_columns(grid, areas, program, island)
    add_balance(grid, program, island)
    return add_cuts(grid, models, program, island, COST) >= 0


@inner
def solve_island(grid: Grid, models: FlowModels, areas: Areas, program: Program, island: int) -> int:
    """Gives the tier that did it. The grid's cuts must be those of its present dispatch, and are so again after."""
    now = grid.now[0]
    has_one_cost = now.one_voll != 0 and now.stores == 0
    # Where the least cost is known, or follows from the split, the split is all there is to solve.
    if not now.local_first and (grid.island[island].shed > 0 if now.kind == DC else has_one_cost):
        if _pose(grid, models, areas, program, island, SPLIT_AT_ONCE):
            begin_split(program, False)
            if _optimise(grid, models, program, island, SPLIT_AT_ONCE):
                return EVEN_SPLIT
        apply_columns(grid, program, True)
        find_cuts(grid, models, OVERLOAD_MW)
    if not _pose(grid, models, areas, program, island, COST):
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
    if now.attempt % 2 == 0 and _may_drop_rows(grid, program):
        drop_idle_rows(program, 1)
    reduce_rows(program)
    begin_split(program, True)
    return SMALL_LP if _optimise(grid, models, program, island, SPLIT_ON_FACE) else HIGHS
