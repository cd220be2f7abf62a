"""The dual simplex method with long steps, for a Program. It carries on from its last basis as rows are added."""

from gridrisk.pipeline.arrays import Records
from gridrisk.pipeline.jit import inner
from gridrisk.pipeline.networks.program import Program, combine_rows, drop_first_event, order_events, put_event

_INFEASIBLE_MW = 1e-8
_SMALLEST_ENTRY = 1e-9
_TIED = 1e-7
"""Reduced costs below this, in units of the least VOLL, are ties."""
_LARGEST_GAP = 1e-5
_FEW_ROWS = 30


@inner
def _point(column: Records, j: int, place: int) -> float:
    return column[j].low if place == 0 else column[j].mid if place == 1 else column[j].high


@inner
def _move(program: Program, j: int, place: int) -> None:
    """Put a column at one of its three points, and note what that does to the rows."""
    column = program.column[j]
    value = _point(program.column, j, place)
    if value != column.value:
        for k in range(program.size[0].rows):
            program.row[k].change += program.matrix[k, j] * (value - column.value)
    column.value, column.place = value, place


@inner
def _follow(program: Program) -> None:
    """The basic columns make up for the moves."""
    rows, row = program.size[0].rows, program.row
    for i in range(rows):
        change = 0.0
        for k in range(rows):
            change += program.inverse[i, k] * row[k].change
        program.column[row[i].basic].value -= change
    for k in range(rows):
        row[k].change = 0.0


@inner
def _price(program: Program, biased: bool) -> None:
    size, row = program.size[0], program.row
    for k in range(size.rows):
        row[k].dual = row[k].change = 0.0
    for i in range(size.rows):
        basic = program.column[row[i].basic]
        cost = basic.cost
        if biased and row[i].basic < size.columns:
            cost += (2 * basic.place - 1) * basic.bias * size.bias
        for k in range(size.rows):
            row[k].dual += cost * program.inverse[i, k]
    combine_rows(program)
    for j in range(size.columns + size.rows):
        program.column[j].price = program.along[j] - program.column[j].cost


@inner
def restart(program: Program) -> None:
    """Make the basis dual feasible for new costs."""
    size = program.size[0]
    _price(program, True)
    for j in range(size.columns + size.rows):
        column = program.column[j]
        if column.row < 0:
            bias = column.bias * size.bias if j < size.columns else 0.0
            _move(program, j, 0 if column.price < -bias else 2 if column.price > bias else 1)
    _follow(program)


@inner
def _worst_row(program: Program) -> int:
    """By the dual steepest edge; -1 if all basic columns are within their bounds."""
    rows, worst, most = program.size[0].rows, -1, 0.0
    for i in range(rows):
        basic = program.column[program.row[i].basic]
        outside = max(basic.low - basic.value, basic.value - basic.high)
        if not outside <= _INFEASIBLE_MW:
            length = 0.0
            for k in range(rows):
                length += program.inverse[i, k] ** 2
            if not outside * outside <= most * length:
                worst, most = i, outside * outside / length
    return worst


@inner
def _list_events(program: Program) -> int:
    """The dual steps at which a column outside the basis would cross one of its two segments."""
    size, count = program.size[0], 0
    for j in range(size.columns + size.rows):
        rate, column = program.along[j], program.column[j]
        if abs(rate) > _SMALLEST_ENTRY and column.row < 0:
            bias = column.bias * size.bias if j < size.columns else 0.0
            if column.mid > column.low and (column.place == 0) == (rate > 0):
                put_event(program.event, count, (-bias - column.price) / rate, j, 0)
                count += 1
            if column.high > column.mid and (column.place < 2) == (rate > 0):
                put_event(program.event, count, (bias - column.price) / rate, j, 1)
                count += 1
    order_events(program.event, count)
    return count


@inner
def _exchange(program: Program, i: int, j: int) -> None:
    """Column `j` takes row `i` of the basis."""
    rows, row, inverse = program.size[0].rows, program.row, program.inverse
    for m in range(rows):
        entry = 0.0
        for k in range(rows):
            entry += inverse[m, k] * program.matrix[k, j]
        row[m].dual = entry
    for k in range(rows):
        inverse[i, k] /= row[i].dual
    for m in range(rows):
        entry = row[m].dual
        if m != i and entry != 0.0:
            for k in range(rows):
                inverse[m, k] -= entry * inverse[i, k]
    row[i].basic, program.column[j].row = j, i


@inner
def _pivot(program: Program, i: int) -> bool:
    """False if nothing can bring row `i` within its bounds."""
    size, column, leaving = program.size[0], program.column, program.row[i].basic
    sign = 1.0 if column[leaving].value > column[leaving].high else -1.0
    for k in range(size.rows):
        program.row[k].dual = sign * program.inverse[i, k]
    combine_rows(program)
    place = column[leaving].place + (1 if sign > 0 else 0)
    outside = abs(column[leaving].value - _point(column, leaving, place))
    _move(program, leaving, place)
    column[leaving].row = -1
    count = _list_events(program)
    while count:
        step, j, segment = program.event[0].step, program.event[0].column, program.event[0].segment
        rate = program.along[j]
        outside -= abs(rate) * (_point(column, j, segment + 1) - _point(column, j, segment))
        if outside <= _INFEASIBLE_MW / 2:
            for other in range(size.columns + size.rows):
                column[other].price += max(step, 0.0) * program.along[other]
            column[j].place = segment
            _exchange(program, i, j)
            _follow(program)
            return True
        _move(program, j, segment + (1 if rate > 0 else 0))
        count = drop_first_event(program.event, count)
    return False


@inner
def _refine(program: Program) -> None:
    """Take out of the basic columns the rounding that hundreds of pivots leave."""
    size = program.size[0]
    for k in range(size.rows):
        change = -program.row[k].rhs
        for j in range(size.columns + size.rows):
            change += program.matrix[k, j] * program.column[j].value
        program.row[k].change = change
    _follow(program)


@inner
def minimise_cost(program: Program) -> bool:
    """False if it finds no feasible point."""
    is_refined = program.size[0].rows <= _FEW_ROWS
    for _ in range(100 + 20 * program.size[0].rows):
        i = _worst_row(program)
        if i < 0 and is_refined:
            return True
        if i < 0:
            _refine(program)
            is_refined = True
        elif not _pivot(program, i):
            return False
    return False


@inner
def is_optimal(program: Program) -> bool:
    """Whether the duals, computed afresh and without the bias, prove that the present values are optimal."""
    size, gap = program.size[0], 0.0
    _price(program, False)
    for k in range(size.rows):
        gap -= program.row[k].dual * program.row[k].rhs
    for j in range(size.columns + size.rows):
        column = program.column[j]
        gap += program.along[j] * column.value
        gap += column.price * ((column.high if column.price > 0 else column.low) - column.value)
    return abs(gap) <= _LARGEST_GAP


@inner
def keep_optimal_face(program: Program) -> None:
    """After `is_optimal`: fix every column that cannot move without raising the cost."""
    size = program.size[0]
    for j in range(size.columns + size.rows):
        column = program.column[j]
        if abs(column.price) > _TIED and column.row < 0:
            column.low = column.mid = column.high = column.value


@inner
def reduce_rows(program: Program) -> None:
    """Rewrite each row to give one basic column in terms of the free columns outside the basis.

    Most rows then have no such terms, and their basic column is fixed. The even split could not tell those rows from
    rounding. The program is no use to the simplex method afterwards.
    """
    size, row, matrix = program.size[0], program.row, program.matrix
    for i in range(size.rows):
        row[i].dual = 0.0
    for j in range(size.columns + size.rows):
        column = program.column[j]
        if column.row >= 0:
            for i in range(size.rows):
                matrix[i, j] = 1.0 if i == column.row else 0.0
        elif column.high > column.low:
            for k in range(size.rows):
                row[k].change = matrix[k, j]
            for i in range(size.rows):
                entry = 0.0
                for k in range(size.rows):
                    entry += program.inverse[i, k] * row[k].change
                matrix[i, j] = entry if abs(entry) > _SMALLEST_ENTRY else 0.0
                row[i].dual += abs(matrix[i, j])
    for i in range(size.rows):
        if row[i].dual == 0:
            basic = program.column[row[i].basic]
            basic.low = basic.mid = basic.high = basic.value
