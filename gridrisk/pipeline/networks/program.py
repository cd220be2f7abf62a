"""A small dense program: bounded columns, and the few rows that have turned out to matter.

Row `k` reads `matrix[k] @ value = rhs`, and has its own slack, column `columns + k`. Every column is bounded, so any
basis can be made dual feasible by moving columns between their bounds.
"""

from typing import NamedTuple

import numpy as np

from gridrisk.pipeline.arrays import Floats, Records, record
from gridrisk.pipeline.jit import inner

# bias: a factor on every column's. load_mw and loose_mw belong to the even split.
SIZE = record(floats="bias load_mw loose_mw", ints="columns rows")

# A column costs `cost * value + bias * |value - mid|`. The bias is tiny: it only picks, among equally good answers,
# one near `mid`. price: the duals' value of the column, less its cost. place: for a column outside the basis 0, 1 or
# 2 as it stands at low, mid or high; in the basis, 0 or 1 as it is priced below or above mid. row: its row in the
# basis, or -1. load_mw: the most that a shed or a store can be, else 0. bus: where it injects, or -1.
# owner: with a bus, the store that it is; without, the DC link that it drives; or -1.
# weight, aim and anchor belong to the even split.
COLUMN = record(floats="low mid high value cost bias price load_mw weight aim anchor", ints="place row bus owner")
# change and dual are scratch; multiplier belongs to the even split.
ROW = record(floats="rhs change dual multiplier", ints="basic")
EVENT = record(floats="step", ints="column segment")


class Program(NamedTuple):
    size: Records
    column: Records
    row: Records
    matrix: Floats
    inverse: Floats  # of the basis; the even split keeps its Hessian here
    along: Floats  # a combination of the rows
    event: Records  # a heap


def build_program(columns: int, rows: int) -> Program:
    width = columns + rows
    column = np.zeros(width, COLUMN)
    # Unequal, so that ratio tests do not tie.
    column["bias"] = 1e-9 * np.random.default_rng(0).uniform(1, 2, width)
    dense = np.zeros((rows, width)), np.zeros((rows, rows)), np.zeros(width)
    return Program(np.zeros(1, SIZE), column, np.zeros(rows, ROW), *dense, np.zeros(2 * width, EVENT))


@inner
def set_column(column: Records, j: int, mid: float, high: float, bus: int) -> None:
    """A column from 0 to `high` that stands at `mid` and costs nothing."""
    new = column[j]
    new.low, new.mid, new.value, new.high, new.bus = 0.0, mid, mid, high, bus
    new.cost = new.price = new.load_mw = 0.0
    new.place, new.row, new.owner = 1, -1, -1


@inner
def close_row(program: Program, excess: float, equal: bool) -> None:
    """Take in the next row of the matrix, as an upper limit that the present values pass by `excess`."""
    size, column, row, matrix, inverse = program.size[0], program.column, program.row, program.matrix, program.inverse
    k, slack = size.rows, size.columns + size.rows
    activity = least = 0.0
    for j in range(size.columns):
        activity += matrix[k, j] * column[j].value
        least += min(matrix[k, j] * column[j].low, matrix[k, j] * column[j].high)
    set_column(column, slack, 0.0, 0.0 if equal else max(activity - excess - least, 0.0) + 1.0, -1)
    column[slack].value, column[slack].row = -excess, k
    row[k].rhs, row[k].change, row[k].multiplier, row[k].basic = activity - excess, 0.0, 0.0, slack
    for i in range(k):
        matrix[k, size.columns + i] = matrix[i, slack] = inverse[k, i] = inverse[i, k] = 0.0
    for i in range(k):
        entry = matrix[k, row[i].basic]
        if entry != 0.0:
            for m in range(k):
                inverse[k, m] -= entry * inverse[i, m]
    matrix[k, slack] = inverse[k, k] = 1.0
    size.rows += 1


@inner
def combine_rows(program: Program) -> None:
    """`along` becomes the sum of the rows, each times its `dual`."""
    size, along, matrix = program.size[0], program.along, program.matrix
    width = size.columns + size.rows
    for j in range(width):
        along[j] = 0.0
    for k in range(size.rows):
        dual = program.row[k].dual
        if dual != 0.0:
            for j in range(width):
                along[j] += dual * matrix[k, j]


@inner
def _sift(event: Records, at: int, count: int) -> None:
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
        _sift(event, at, count)


@inner
def drop_first_event(event: Records, count: int) -> int:
    last = event[count - 1]
    put_event(event, 0, last.step, last.column, last.segment)
    _sift(event, 0, count - 1)
    return count - 1
