"""The dual simplex method with long steps, for a Program. It carries on from its last basis as rows are added."""

import numpy as np

from gridrisk.pipeline.arrays import Floats, Records
from gridrisk.pipeline.jit import inlined, inner, summing
from gridrisk.pipeline.networks.program import (
    FALLS_AT,
    PRICE,
    RISES_AT,
    STEP,
    Program,
    add_multiple,
    combine_rows,
    dot,
    order_events,
    put_event,
    sift_event,
)

OPTIMAL, INFEASIBLE, STALLED = range(3)

_INFEASIBLE_MW = 1e-8
SMALLEST_ENTRY = 1e-9
TIED = 1e-7
"""Reduced costs below this, in units of the least VOLL, are ties."""
_DRIFT_MW = 1e-6
_FINEST_TIE = 1e-10
_GROUP = 64
"""The ratio test orders groups of this many columns, and looks into a group only when its turn comes."""


@inlined
def _point(column: Records, j: int, place: int) -> float:
    return column[j].low if place == 0 else column[j].mid if place == 1 else column[j].high


@inlined
def _mark(program: Program, j: int) -> None:
    """Note the prices at which a column would leave its place. Those of the basis have none."""
    column, rises_at, falls_at = program.column[j], np.inf, -np.inf
    if column.row < 0:
        bias = column.bias * program.size[0].bias
        has_lower, has_upper = column.mid > column.low, column.high > column.mid
        rises_at = -bias if has_lower and column.place == 0 else bias if has_upper and column.place < 2 else np.inf
        falls_at = bias if has_upper and column.place == 2 else -bias if has_lower and column.place > 0 else -np.inf
    program.pricing[RISES_AT, j], program.pricing[FALLS_AT, j] = rises_at, falls_at


@inlined
def _move(program: Program, j: int, place: int) -> None:
    """Put a column at one of its three points, and note the move for `_follow`."""
    column = program.column[j]
    value = _point(program.column, j, place)
    if value != column.value:
        move = program.move[program.size[0].moves]
        move.column, move.by = j, value - column.value
        program.size[0].moves += 1
    column.value, column.place = value, place
    _mark(program, j)


@summing
def _moved(entries: Floats, moves: Records) -> float:
    total = 0.0
    for m in range(len(moves)):
        total += entries[moves[m].column] * moves[m].by
    return total


@inner
def _follow(program: Program) -> None:
    """The basic columns make up for the moves, and for what is in `change`."""
    rows, moves = program.size[0].rows, program.move[: program.size[0].moves]
    program.size[0].moves = 0
    for k in range(rows):
        program.change[k] += _moved(program.matrix[k], moves)
    for i in range(rows):
        program.column[program.row[i].basic].value -= dot(program.inverse[i], program.change, rows)
    for k in range(rows):
        program.change[k] = 0.0


@inner
def _price(program: Program, biased: bool) -> None:
    size, row = program.size[0], program.row
    for k in range(size.rows):
        row[k].dual = program.change[k] = 0.0
    for i in range(size.rows):
        basic = program.column[row[i].basic]
        cost = basic.cost + ((2 * basic.place - 1) * basic.bias * size.bias if biased else 0.0)
        for k in range(size.rows if cost != 0.0 else 0):
            row[k].dual += cost * program.inverse[i, k]
    combine_rows(program)
    for j in range(size.columns):
        program.pricing[PRICE, j] = program.along[j] - program.column[j].cost


@inner
def restart(program: Program) -> None:
    """Make the basis dual feasible for new costs or new columns."""
    size = program.size[0]
    _price(program, True)
    for j in range(size.columns):
        column, price = program.column[j], program.pricing[PRICE, j]
        if column.row < 0:
            bias = column.bias * size.bias
            _move(program, j, 0 if price < -bias else 2 if price > bias else 1)
    _follow(program)


@inner
def _worst_row(program: Program) -> int:
    """By the dual steepest edge; -1 if all basic columns are within their bounds."""
    rows, worst, most = program.size[0].rows, -1, 0.0
    for i in range(rows):
        basic = program.column[program.row[i].basic]
        outside = max(basic.low - basic.value, basic.value - basic.high)
        if not outside <= _INFEASIBLE_MW:
            length = dot(program.inverse[i], program.inverse[i], rows)
            if not outside * outside <= most * length:
                worst, most = i, outside * outside / length
    return worst


@inlined
def _set_step(pricing: Floats, along: Floats, j: int) -> None:
    """The dual step at which a column would leave its place."""
    rate, rises_at, falls_at = along[j], pricing[RISES_AT, j], pricing[FALLS_AT, j]
    step = ((rises_at if rate > 0 else falls_at) - pricing[PRICE, j]) / rate
    pricing[STEP, j] = step if (abs(rate) > SMALLEST_ENTRY) & (step == step) else np.inf


@summing
def _least(values: Floats) -> float:
    least = np.inf
    for i in range(len(values)):
        least = values[i] if values[i] < least else least
    return least


@inlined
def _list_groups(program: Program) -> int:
    """Make a heap of the groups of columns, by the least step in each. Gives its size."""
    columns, pricing, along = program.size[0].columns, program.pricing, program.along
    for j in range(columns):
        _set_step(pricing, along, j)
    groups = 0
    for first in range(0, columns, _GROUP):
        put_event(program.event, groups, _least(pricing[STEP, first : min(first + _GROUP, columns)]), first, 0)
        groups += 1
    order_events(program.event, groups)
    return groups


@inner
def _exchange(program: Program, i: int, j: int) -> None:
    """Column `j` takes row `i` of the basis."""
    rows, inverse, entering = program.size[0].rows, program.inverse, program.pricing[STEP]
    for k in range(rows):
        entering[k] = program.matrix[k, j]
    pivot = dot(inverse[i], entering, rows)
    for k in range(rows):
        inverse[i, k] /= pivot
    for m in range(rows):
        entry = dot(inverse[m], entering, rows)
        if m != i and entry != 0.0:
            add_multiple(inverse[m], -entry, inverse[i], rows)
    program.row[i].basic, program.column[j].row = j, i
    _mark(program, j)


@inner
def _pivot(program: Program, i: int) -> bool:
    """False if nothing can bring row `i` within its bounds. The rows' duals then weigh them into the proof of that."""
    size, column, leaving = program.size[0], program.column, program.row[i].basic
    pricing, along, event = program.pricing, program.along, program.event
    sign = 1.0 if column[leaving].value > column[leaving].high else -1.0
    for k in range(size.rows):
        program.row[k].dual = sign * program.inverse[i, k]
    combine_rows(program)
    old_place = column[leaving].place
    place = old_place + (1 if sign > 0 else 0)
    outside = abs(column[leaving].value - _point(column, leaving, place))
    column[leaving].row = -1
    _move(program, leaving, place)
    groups = _list_groups(program)
    while event[0].step < np.inf:
        step, first = event[0].step, event[0].column
        j = first
        while pricing[STEP, j] != step:
            j += 1
        rises = along[j] > 0
        if rises:
            segment = 0 if column[j].place == 0 and column[j].mid > column[j].low else 1
        else:
            segment = 1 if column[j].place == 2 and column[j].high > column[j].mid else 0
        outside -= abs(along[j]) * (_point(column, j, segment + 1) - _point(column, j, segment))
        if outside <= _INFEASIBLE_MW / 2:
            add_multiple(pricing[PRICE], max(step, 0.0), along, size.columns)
            column[j].place = segment
            _exchange(program, i, j)
            _follow(program)
            return True
        _move(program, j, segment + (1 if rises else 0))
        _set_step(pricing, along, j)
        event[0].step = _least(pricing[STEP, first : min(first + _GROUP, size.columns)])
        sift_event(event, 0, groups)
    column[leaving].row, column[leaving].place = i, old_place
    _mark(program, leaving)
    _follow(program)
    return False


@inner
def _invert(program: Program) -> None:
    """Work out the inverse of the basis afresh: from the slacks, bring in the other columns by the largest pivots."""
    size, column, row, inverse = program.size[0], program.column, program.row, program.inverse
    for i in range(size.rows):
        for k in range(size.rows):
            inverse[i, k] = 1.0 if i == k else 0.0
        row[i].basic = row[i].slack
        if column[row[i].slack].row >= 0:
            column[row[i].slack].row = i
    for j in range(size.columns):
        if column[j].row >= 0 and column[j].bias > 0:
            for k in range(size.rows):
                program.change[k] = program.matrix[k, j]
            best, most = 0, -1.0
            for i in range(size.rows):
                if column[row[i].basic].row < 0:
                    entry = abs(dot(inverse[i], program.change, size.rows))
                    if entry > most:
                        best, most = i, entry
            _exchange(program, best, j)


@inner
def _find_residuals(program: Program) -> float:
    """Put in `change` how far each row is from holding. Gives the largest."""
    size, largest = program.size[0], 0.0
    for j in range(size.columns):
        program.along[j] = program.column[j].value
    for k in range(size.rows):
        program.change[k] = dot(program.matrix[k], program.along, size.columns) - program.row[k].rhs
        largest = max(largest, abs(program.change[k]))
    return largest


@inner
def minimise_cost(program: Program) -> int:
    """Gives OPTIMAL, INFEASIBLE or STALLED. After either of the last two, it can go on only from a `restart`."""
    size, refinements = program.size[0], 0
    for _ in range(100 + 20 * size.rows):
        i = _worst_row(program)
        if i >= 0:
            if not _pivot(program, i):
                return INFEASIBLE
            continue
        if refinements == 3:
            return OPTIMAL
        # Small pivots, or hundreds of any size, leave rounding in the basic columns, and at worst in the inverse.
        refinements += 1
        residual_mw = _find_residuals(program)
        if residual_mw > _DRIFT_MW:
            _invert(program)
            restart(program)
            _find_residuals(program)
        _follow(program)
        if residual_mw <= _DRIFT_MW and _worst_row(program) < 0:
            return OPTIMAL
    return STALLED


@inner
def duality_gap(program: Program) -> float:
    """How far the cost may be above its least, by the duals computed afresh and without the bias."""
    size, gap = program.size[0], 0.0
    _price(program, False)
    for k in range(size.rows):
        gap -= program.row[k].dual * program.row[k].rhs
    for j in range(size.columns):
        column, price = program.column[j], program.pricing[PRICE, j]
        gap += program.along[j] * column.value
        gap += price * ((column.high if price > 0 else column.low) - column.value)
    return abs(gap)


@inner
def keep_optimal_face(program: Program) -> None:
    """After `duality_gap`: fix every column that cannot move without raising the cost.

    Hundreds of far generators can pass for ties and defeat the split, so later attempts draw the line more finely.
    """
    size = program.size[0]
    finer = max(TIED / 30.0**size.attempt, _FINEST_TIE)
    for j in range(size.columns):
        column = program.column[j]
        if abs(program.pricing[PRICE, j]) > (TIED if column.load_mw > 0 else finer) and column.row < 0:
            column.low = column.mid = column.high = column.value


@inner
def can_move(program: Program, j: int) -> bool:
    """After `keep_optimal_face`: whether a column is free, or answers by more than a tie to one that is."""
    size, column = program.size[0], program.column
    if column[j].row < 0:
        return column[j].high > column[j].low
    for k in range(size.rows):
        program.row[k].dual = program.inverse[column[j].row, k]
    combine_rows(program)
    for other in range(size.columns):
        if abs(program.along[other]) > TIED and column[other].row < 0 and column[other].high > column[other].low:
            return True
    return False


@inner
def reduce_rows(program: Program) -> None:
    """Rewrite each row to give one basic column in terms of the free columns outside the basis.

    Most rows then have no such terms, and their basic column is fixed. The even split could not tell those rows from
    rounding. The program is no use to the simplex method afterwards.
    """
    size, row, matrix = program.size[0], program.row, program.matrix
    for i in range(size.rows):
        row[i].dual = 0.0
    for j in range(size.columns):
        column = program.column[j]
        if column.row >= 0:
            for i in range(size.rows):
                matrix[i, j] = 1.0 if i == column.row else 0.0
        elif column.high > column.low:
            for k in range(size.rows):
                program.change[k] = matrix[k, j]
            # What is rounded off one injection goes to the largest, so that the balance still holds exactly.
            largest, most, rounded = 0, 0.0, 0.0
            for i in range(size.rows):
                entry = dot(program.inverse[i], program.change, size.rows)
                is_shed = program.column[row[i].basic].load_mw > 0
                matrix[i, j] = entry if abs(entry) > (TIED if is_shed else SMALLEST_ENTRY) else 0.0
                row[i].dual += abs(matrix[i, j])
                if program.column[row[i].basic].bus >= 0:
                    rounded += entry - matrix[i, j]
                    if abs(matrix[i, j]) > most:
                        largest, most = i, abs(matrix[i, j])
            if most > 0:
                matrix[largest, j] += rounded
    for i in range(size.rows):
        if row[i].dual == 0:
            basic = program.column[row[i].basic]
            basic.low = basic.mid = basic.high = basic.value
