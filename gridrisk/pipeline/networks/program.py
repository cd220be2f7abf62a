"""A small dense program: bounded columns, and the few rows that have turned out to matter.

Row `k` reads `matrix[k] @ value = rhs`, and has a column of its own as a slack. Every column is bounded, so any basis
can be made dual feasible by moving columns between their bounds.
"""

from typing import NamedTuple

import numpy as np

from gridrisk.pipeline.arrays import Floats, Records, record
from gridrisk.pipeline.jit import inlined, inner, summing

_IDLE_MW = 1e-3
_GOLDEN = 0.6180339887498949

# bias: a factor on every column's. load_mw, loose_mw and tight_turns belong to the even split.
# has_dormant: whether loads that shed nothing may have been left out of the columns.
# moves: how many the basic columns have yet to follow. attempt: each has biases of its own.
SIZE = record(floats="bias load_mw loose_mw", ints="columns rows has_dormant moves attempt tight_turns")

# A column costs `cost * value + bias * |value - mid|`. In the end the bias only picks, among equally good answers,
# one near `mid`. place: for a column outside the basis 0, 1 or 2 as it stands at low, mid or high; in the basis, 0 or 1
# as it is priced below or above mid. row: its row in the basis, or -1. load_mw: the most that a shed or a store can
# be, else 0. bus: where it injects, or -1. owner: with a bus, the store that it is; without, the DC link that it
# drives; or -1. weight, aim and anchor belong to the even split.
COLUMN = record(floats="low mid high value cost bias load_mw weight aim anchor", ints="place row bus owner")
# item, sign and excess_mw are those of the cut that it stands for. dual is scratch; multiplier is the even split's.
# idle: for how many rounds of cuts it has not been binding. `basic` belongs to the basis's row of the same number.
ROW = record(floats="rhs dual multiplier sign excess_mw", ints="basic slack item idle")
EVENT = record(floats="step", ints="column segment")
MOVE = record(floats="by", indices="column")

# The rows of `Program.pricing`, which every pivot passes over in vector instructions. PRICE: the duals' value of the
# column, less its cost. RISES_AT and FALLS_AT: the prices at which it would leave its place. STEP: scratch.
PRICE, RISES_AT, FALLS_AT, STEP = range(4)


class Program(NamedTuple):
    size: Records
    column: Records
    row: Records
    matrix: Floats
    inverse: Floats  # of the basis; the even split keeps its Hessian here
    pricing: Floats
    along: Floats  # a combination of the rows
    change: Floats  # by row: scratch
    event: Records  # a heap
    move: Records


def build_program(columns: int, rows: int) -> Program:
    width = columns + rows
    records = np.zeros(1, SIZE), np.zeros(width, COLUMN), np.zeros(rows, ROW)
    dense = np.zeros((rows, width)), np.zeros((rows, rows)), np.zeros((STEP + 1, width))
    lists = np.zeros(2 * width, EVENT), np.zeros(2 * width + 2, MOVE)
    return Program(*records, *dense, np.zeros(width), np.zeros(rows), *lists)


@inner
def add_column(size: Records, column: Records, mid: float, high: float, bus: int) -> int:
    """A column from 0 to `high` that stands at `mid` and costs nothing. Gives its number."""
    j = size[0].columns
    size[0].columns += 1
    new = column[j]
    new.low, new.mid, new.high = 0.0, mid, high
    new.value, new.place = mid, 1
    new.cost = new.load_mw = 0.0
    turns = j * _GOLDEN * (1 + size[0].attempt)
    new.bias = 1 + turns - int(turns)  # unequal, so that ratio tests do not tie
    new.bus = bus
    new.row = new.owner = -1
    return j


@summing
def dot(one: Floats, other: Floats, size: int) -> float:
    total = 0.0
    for i in range(size):
        total += one[i] * other[i]
    return total


@inlined
def add_multiple(target: Floats, factor: float, source: Floats, size: int) -> None:
    for i in range(size):
        target[i] += factor * source[i]


@inner
def close_row(program: Program, excess: float, equal: bool) -> None:
    """Take in the next row of the matrix, as an upper limit that the present values pass by `excess`."""
    size, column, row, matrix, inverse = program.size[0], program.column, program.row, program.matrix, program.inverse
    k = size.rows
    activity = least = 0.0
    for j in range(size.columns):
        activity += matrix[k, j] * column[j].value
        least += min(matrix[k, j] * column[j].low, matrix[k, j] * column[j].high)
    slack = add_column(program.size, column, 0.0, 0.0 if equal else max(activity - excess - least, 0.0) + 1.0, -1)
    column[slack].value, column[slack].row = -excess, k
    column[slack].bias = program.pricing[PRICE, slack] = 0.0
    program.pricing[RISES_AT, slack], program.pricing[FALLS_AT, slack] = np.inf, -np.inf
    row[k].rhs = activity - excess
    row[k].multiplier = program.change[k] = 0.0
    row[k].idle = 0
    row[k].basic = row[k].slack = slack
    for i in range(k):
        matrix[i, slack] = inverse[k, i] = inverse[i, k] = 0.0
    for i in range(k):
        entry = matrix[k, row[i].basic]
        if entry != 0.0:
            add_multiple(inverse[k], -entry, inverse[i], k)
    matrix[k, slack] = inverse[k, k] = 1.0
    size.rows += 1


@inner
def _drop_row(program: Program, k: int) -> None:
    """Its slack must be basic. The last row takes its place, and the last column that of the slack."""
    size, column, row, matrix, inverse = program.size[0], program.column, program.row, program.matrix, program.inverse
    slack = row[k].slack
    i = column[slack].row
    size.rows -= 1
    size.columns -= 1
    last, last_column = size.rows, size.columns
    for m in range(last + 1):
        inverse[i, m] = inverse[last, m]
    for m in range(last):
        inverse[m, k] = inverse[m, last]
    row[i].basic = row[last].basic
    column[row[i].basic].row = i

    basic = row[k].basic
    row[k] = row[last]
    row[k].basic = basic
    for j in range(last_column + 1):
        matrix[k, j] = matrix[last, j]

    column[slack] = column[last_column]
    for m in range(STEP):
        program.pricing[m, slack] = program.pricing[m, last_column]
    for m in range(last):
        matrix[m, slack] = matrix[m, last_column]
        if row[m].slack == last_column:
            row[m].slack = slack
        if row[m].basic == last_column:
            row[m].basic = slack


@inner
def drop_idle_rows(program: Program, rounds: int) -> None:
    """Count a round, and drop the rows after the first that have not been binding for so many. The optimum stays."""
    for k in range(program.size[0].rows - 1, 0, -1):
        row = program.row[k]
        slack = program.column[row.slack]
        row.idle = row.idle + 1 if slack.row >= 0 and slack.value > _IDLE_MW else 0
        if row.idle >= rounds:
            _drop_row(program, k)


@inner
def combine_rows(program: Program) -> None:
    """`along` becomes the sum of the rows, each times its `dual`."""
    size, along = program.size[0], program.along
    columns = size.columns
    for j in range(columns):
        along[j] = 0.0
    for k in range(size.rows):
        if program.row[k].dual != 0.0:
            add_multiple(along, program.row[k].dual, program.matrix[k], columns)


@inner
def sift_event(event: Records, at: int, count: int) -> None:
    step, column, segment = event[at].step, event[at].column, event[at].segment
    while 2 * at + 1 < count:
        child = 2 * at + 1
        if child + 1 < count and event[child + 1].step < event[child].step:
            child += 1
        if event[child].step >= step:
            break
        put_event(event, at, event[child].step, event[child].column, event[child].segment)
        at = child
    put_event(event, at, step, column, segment)


@inner
def put_event(event: Records, at: int, step: float, column: int, segment: int) -> None:
    event[at].step, event[at].column, event[at].segment = step, column, segment


@inner
def order_events(event: Records, count: int) -> None:
    """Make the first `count` events a heap, with the least step in front."""
    for at in range(count // 2 - 1, -1, -1):
        sift_event(event, at, count)


@inner
def drop_first_event(event: Records, count: int) -> int:
    last = event[count - 1]
    put_event(event, 0, last.step, last.column, last.segment)
    sift_event(event, 0, count - 1)
    return count - 1
