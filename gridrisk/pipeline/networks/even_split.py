"""The `share` rule: among a Program's feasible points, the one of least Σ shed² / load.

Given the rows' duals, each column's best value is its `aim`, clipped to its bounds. Newton's method with an exact line
search finds the duals that satisfy the rows. Generators and slacks cost nothing, so they are tied loosely to an anchor
that follows them until the split stops changing (the proximal point method), which leaves no bias.
With thousands of them Newton's method can lose its way, so later attempts tie them tightly at first.
"""

from gridrisk.pipeline.arrays import Floats, Records
from gridrisk.pipeline.jit import inner
from gridrisk.pipeline.networks.program import (
    STEP,
    Program,
    add_multiple,
    combine_rows,
    dot,
    drop_first_event,
    order_events,
    put_event,
)

_RESIDUAL_MW = 1e-8
_SETTLED_MW = 1e-9
_UNCHANGED_MW = 1e-7
_LOOSE, _LOOSEST = 1e5, 5e7
_TIGHT_TURNS = 5
_DEPENDENT, _DAMPING = 1e-13, 1e-12
_LARGEST_GAIN = 1e-6
_NO_EFFECT = 1e-7
"""MW of shed moved for each MW of output."""


@inner
def loosen(program: Program, j: int) -> None:
    """Tie a column that costs nothing to where it stands."""
    column = program.column[j]
    column.value = column.aim = column.anchor = min(max(column.value, column.low), column.high)
    column.weight = program.size[0].loose_mw


@inner
def begin_split(program: Program, feasible: bool) -> None:
    """If the present values are `feasible`, they are kept in `mid`, and the rows are made to hold for them exactly."""
    size, column, load_mw = program.size[0], program.column, 0.0
    for j in range(size.columns):
        if column[j].high > column[j].low:
            load_mw += column[j].load_mw
    size.load_mw, size.loose_mw = load_mw, _LOOSE * load_mw
    size.tight_turns = _TIGHT_TURNS if size.attempt else 0
    size.loose_mw /= 10.0**size.tight_turns
    for j in range(size.columns):
        loosen(program, j)
        column[j].mid = column[j].value
    if feasible:
        for k in range(size.rows):
            program.row[k].rhs = 0.0
            for j in range(size.columns):
                program.row[k].rhs += program.matrix[k, j] * column[j].value
    for j in range(size.columns):
        if column[j].load_mw > 0:
            column[j].weight, column[j].aim, column[j].value = column[j].load_mw, 0.0, column[j].low


@inner
def _find_residuals(program: Program) -> float:
    size, largest = program.size[0], 0.0
    for j in range(size.columns):
        program.along[j] = program.column[j].value
    for k in range(size.rows):
        residual = program.row[k].rhs - dot(program.matrix[k], program.along, size.columns)
        program.change[k] = residual
        if not abs(residual) <= largest:
            largest = abs(residual)
    return largest


@inner
def _build_hessian(program: Program) -> None:
    size, hessian, entries = program.size[0], program.inverse, program.pricing[STEP]
    for k in range(size.rows):
        for m in range(k + 1):
            hessian[k, m] = 0.0
    for j in range(size.columns):
        column = program.column[j]
        if column.low < column.aim < column.high or (column.load_mw > 0 and column.low == column.aim < column.high):
            for k in range(size.rows):
                entries[k] = program.matrix[k, j]
            for k in range(size.rows):
                if entries[k] != 0.0:
                    add_multiple(hessian[k], column.weight * entries[k], entries, k + 1)


@inner
def _find_direction(hessian: Floats, row: Records, change: Floats, rows: int, floor: float) -> None:
    """Solve by L D Lᵀ. A row that depends on earlier ones is left alone if it agrees with them, else it leads."""
    for k in range(rows):
        smallest, residual = _DEPENDENT * hessian[k, k] + floor, change[k]
        for m in range(k):
            hessian[k, m] -= dot(hessian[k], hessian[m], m)
        for m in range(k):
            entry = hessian[k, m] * hessian[m, m]
            hessian[k, k] -= entry * hessian[k, m]
            hessian[k, m] = entry
            residual -= entry * row[m].dual
        row[k].dual = residual
        if hessian[k, k] > smallest:
            hessian[k, k] = 1 / hessian[k, k]
        else:
            hessian[k, k] = 1 / smallest if abs(residual) > _RESIDUAL_MW / 2 else 0.0
    for k in range(rows - 1, -1, -1):
        row[k].dual *= hessian[k, k]
        for m in range(k + 1, rows):
            row[k].dual -= hessian[m, k] * row[m].dual


@inner
def _search_line(program: Program) -> float:
    """The step at which the dual stops rising, or -1 if it never does: then the rows cannot all hold."""
    size, column, along, event = program.size[0], program.column, program.along, program.event
    slope = length = curvature = step = 0.0
    for k in range(size.rows):
        slope += program.row[k].dual * program.change[k]
        length = max(length, abs(program.row[k].dual))
    count = 0
    for j in range(size.columns):
        if abs(along[j]) <= 1e-12 * length:
            along[j] = 0.0
        speed = column[j].weight * along[j]
        if speed != 0.0 and column[j].high > column[j].low:
            one, other = (column[j].low - column[j].aim) / speed, (column[j].high - column[j].aim) / speed
            if max(one, other) > 0:
                put_event(event, count, max(one, other), j, -1)
                count += 1
                if min(one, other) > 0:
                    put_event(event, count, min(one, other), j, 1)
                    count += 1
                else:
                    curvature += speed * along[j]
    order_events(event, count)
    while count:
        fall = curvature * (event[0].step - step)
        if fall >= slope:
            return step + slope / curvature if slope > 0 else step
        j = event[0].column
        slope, step = slope - fall, event[0].step
        # A face with no interior leaves the dual flat in some directions, along which rounding must not carry it away.
        if slope <= length * _RESIDUAL_MW / 2:
            return step
        curvature = max(curvature + event[0].segment * column[j].weight * along[j] ** 2, 0.0)
        count = drop_first_event(event, count)
    return step if slope <= length * _RESIDUAL_MW else -1.0


@inner
def _satisfy_rows(program: Program) -> bool:
    size = program.size[0]
    for _ in range(40 + 8 * size.rows):
        if _find_residuals(program) <= _RESIDUAL_MW:
            return True
        _build_hessian(program)
        floor = _DEPENDENT * size.load_mw
        # Rows that are nearly dependent can make the factors overflow. Damping is slower, but cannot.
        for k in range(size.rows if size.attempt % 2 else 0):
            program.inverse[k, k] += _DAMPING * program.inverse[k, k] + 2 * floor
        _find_direction(program.inverse, program.row, program.change, size.rows, floor)
        combine_rows(program)
        step = _search_line(program)
        if not step > 0:
            break
        for k in range(size.rows):
            program.row[k].multiplier += step * program.row[k].dual
        for j in range(size.columns):
            column = program.column[j]
            column.aim += step * column.weight * program.along[j]
            column.value = min(max(column.aim, column.low), column.high)
    # Rounding in sums over tens of thousands of columns can keep it from the last digit.
    return _find_residuals(program) <= 50 * _RESIDUAL_MW


@inner
def _is_stationary(program: Program) -> bool:
    """The proof: with the multipliers applied afresh, no column would gain by moving."""
    size = program.size[0]
    for k in range(size.rows):
        program.row[k].dual = program.row[k].multiplier
    combine_rows(program)
    for j in range(size.columns):
        column = program.column[j]
        gain = program.along[j] - (column.value / column.load_mw if column.load_mw > 0 else 0.0)
        room_mw = column.high - column.value if gain > 0 else column.value - column.low
        if not (abs(gain) <= _LARGEST_GAIN or room_mw <= _UNCHANGED_MW):
            return False
    return True


@inner
def minimise_unevenness(program: Program) -> bool:
    """False if it finds no feasible point, or cannot prove the one that it settles on."""
    size = program.size[0]
    first = -size.tight_turns
    size.tight_turns = 0
    for turn in range(first, 60):
        if not _satisfy_rows(program):
            return False
        moved_mw = reshed_mw = deepest = 0.0
        for j in range(size.columns):
            column = program.column[j]
            step_mw, column.anchor = column.value - column.anchor, column.value
            if column.load_mw > 0:
                reshed_mw = max(reshed_mw, abs(step_mw))
                if column.high > column.low:
                    deepest = max(deepest, column.value / column.load_mw)
            else:
                moved_mw, column.aim = max(moved_mw, abs(step_mw)), column.aim + step_mw
        is_futile = turn >= 3 and moved_mw <= _NO_EFFECT * deepest * size.loose_mw
        if turn >= 0 and (moved_mw <= _SETTLED_MW * _LOOSE or reshed_mw <= _UNCHANGED_MW or is_futile):
            return _is_stationary(program)
        # A generator that barely affects the split would creep for ever at the first looseness.
        slacken = 10.0 if turn < 0 or (turn >= 3 and size.loose_mw < _LOOSEST * size.load_mw) else 1.0
        size.loose_mw *= slacken
        for j in range(size.columns):
            column = program.column[j]
            if column.load_mw == 0:
                column.aim, column.weight = column.anchor + slacken * (column.aim - column.anchor), size.loose_mw
            column.value = min(max(column.aim, column.low), column.high)
    return False
