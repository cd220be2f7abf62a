"""The values of MATLAB expressions: numbers, matrices, text and cells, with arithmetic, indexing and functions."""

import re
from array import array
from collections.abc import Callable
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridrisk.pipeline.arrays import Ints
from gridrisk.pipeline.readers.matpower.tokens import CONTINUED, NotUnderstood, Tokens

Matrix = NDArray[Any]  # always of two dimensions; of floats, or of booleans
Value = Matrix | str | list[Any]  # a cell array is the list of its elements, row by row

MAX_ELEMENTS = 200_000_000
"""All the numbers that a file's code may compute, which bounds both its time and its memory."""

_LEVELS: list[dict[str, Callable[[Matrix, Matrix], Matrix]]] = [
    {"||": np.logical_or},
    {"&&": np.logical_and},
    {"|": np.logical_or},
    {"&": np.logical_and},
    {"==": np.equal, "~=": np.not_equal, "!=": np.not_equal}
    | {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal},
    {},  # ranges
    {"+": np.add, "-": np.subtract},
    {"*": np.multiply, ".*": np.multiply, "/": np.divide, "./": np.divide},
]
_NAMED = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "true": True, "false": False}
_ELEMENTWISE: dict[str, Callable[[Matrix], Matrix]] = {
    **{name: getattr(np, name) for name in ("sqrt", "abs", "exp", "log", "sin", "cos", "tan", "isinf", "isnan")},
    **{name: getattr(np, f"arc{name[1:]}") for name in ("asin", "acos", "atan")},
}
_NOT_IN_PLAIN_ROWS = re.compile(r"""[\[\]{}'"]""")
_ROW = re.compile(r"[^;\n]*[;\n]?")


def scalar(number: float) -> Matrix:
    return np.array([[number]])


def numeric(value: Value) -> Matrix:
    if not isinstance(value, np.ndarray):
        raise NotUnderstood("text is used where a number is needed")
    return value.astype(np.float64, copy=False)


class Expressions:
    def __init__(self, tokens: Tokens, variables: dict[str, Value]) -> None:
        self.tokens, self.variables = tokens, variables
        self.written: tuple[Matrix, Ints] | None = None  # the last matrix written out in rows, and the line of each
        self._in_brackets = False
        self._end: int | None = None
        self._elements = 0

    def value(self, level: int = 0) -> Value:
        if level == len(_LEVELS):
            return self._signed(self._power)
        left = self.value(level + 1)
        if not _LEVELS[level]:
            return self._range(left, level)
        while self.tokens.next.text in _LEVELS[level] and not self._starts_element():
            sign = self.tokens.take().text
            left = self._combine(sign, _LEVELS[level][sign], left, self.value(level + 1))
        return left

    def subscripts(self, matrix: Matrix) -> tuple[Ints, Ints]:
        """Parse the subscripts after a name, and return the chosen rows and columns, shaped as the result is."""
        self.tokens.expect("(")
        start = self.tokens.next.start
        first = self._subscript(matrix.shape[0])
        if self.tokens.accept(","):
            rows, columns = self._positions(first, matrix.shape[0]), self._subscript(matrix.shape[1])
            self.tokens.expect(")")
            chosen = rows[:, None], self._positions(columns, matrix.shape[1])[None, :]
            self.spend(chosen[0].size * chosen[1].size)
            return chosen
        if "end" in self.tokens.text[start : self.tokens.next.start] or min(matrix.shape) > 1:
            raise NotUnderstood("a matrix is indexed by one subscript, where only rows and columns are understood")
        self.tokens.expect(")")
        along, zero = self._positions(first, matrix.size), np.zeros((1, 1), np.int64)
        across = along[:, None] if first is None else along[None, :]
        return (along[:, None], zero) if matrix.shape[1] == 1 else (zero, across)

    def spend(self, elements: float) -> None:
        self._elements += int(min(elements, MAX_ELEMENTS + 1))
        if self._elements > MAX_ELEMENTS:
            raise NotUnderstood(f"the code computes more than the limit of {MAX_ELEMENTS:,} numbers")

    def _starts_element(self) -> bool:
        """Whether the next sign starts a new element: in brackets, [1 -2] has two elements and [1 - 2] has one."""
        token = self.tokens.next
        return self._in_brackets and token.spaced and token.text in "+-" and not self.tokens.after_next().spaced

    def _combine(self, sign: str, operation: Callable[[Matrix, Matrix], Matrix], left: Value, right: Value) -> Matrix:
        a, b = numeric(left), numeric(right)
        if {"*": min(a.size, b.size), "/": b.size, "^": max(a.size, b.size)}.get(sign, 1) > 1:
            raise NotUnderstood(f"{sign} between matrices is not understood")
        try:
            self.spend(prod(np.broadcast_shapes(a.shape, b.shape)))
        except ValueError:
            raise NotUnderstood(f"the two sides of {sign} differ in size") from None
        return operation(a, b)

    def _range(self, first: Value, level: int) -> Value:
        parts = [first]
        while len(parts) < 3 and self.tokens.accept(":"):
            parts.append(self.value(level + 1))
        if len(parts) == 1:
            return first
        start, stop, step = _single(parts[0]), _single(parts[-1]), _single(parts[1]) if len(parts) == 3 else 1.0
        count = max(0.0, np.floor((stop - start) / step + 1e-10) + 1) if step else 0.0
        self.spend(count)
        return (start + step * np.arange(int(count)))[None, :]

    def _signed(self, operand: Callable[[], Value]) -> Value:
        sign = self.tokens.accept("-", "+", "~", "!")
        if sign is None:
            return operand()
        value = numeric(self._signed(operand))
        self.spend(value.size)
        return -value if sign == "-" else value if sign == "+" else value == 0

    def _power(self) -> Value:
        value = self._primary()
        while sign := self.tokens.accept("^", ".^", "'", ".'"):
            if "^" in sign:
                value = self._combine(sign, np.power, value, self._signed(self._primary))
            elif isinstance(value, np.ndarray):
                value = value.T
        return value

    def _primary(self) -> Value:
        token = self.tokens.next
        if token.kind == "sign" and token.text not in ("(", "[", "{"):
            raise self.tokens.unexpected()
        self.tokens.take()
        if token.kind == "number":
            return scalar(float(token.text.lower().replace("d", "e")))
        if token.kind == "string":
            return token.text[1:-1].replace(token.text[0] * 2, token.text[0])
        if token.kind == "name":
            return self._named(token.text)
        if token.text == "(":
            value = self._inside(False)
            self.tokens.expect(")")
            return value
        if token.text == "{":
            return [element for row in self._rows("}") for element in row]
        plain = self._plain_matrix(token.end)
        return self._joined(self._rows("]")) if plain is None else plain

    def _inside(self, brackets: bool) -> Value:
        outer, self._in_brackets = self._in_brackets, brackets
        value = self.value()
        self._in_brackets = outer
        return value

    def _named(self, name: str) -> Value:
        called = self.tokens.next.text == "(" and not (self._in_brackets and self.tokens.next.spaced)
        if name in self.variables:
            value = self.variables[name]
            if not called:
                return value
            if not isinstance(value, np.ndarray):
                raise NotUnderstood(f"parts of {name}, which is not a matrix, are not understood")
            return value[self.subscripts(value)]
        if name == "end" and self._end is not None:
            return scalar(float(self._end))
        if name in _NAMED and not called:
            return scalar(_NAMED[name])
        if not called or name not in (*_ELEMENTWISE, "find", "size", "zeros", "ones"):
            raise NotUnderstood(f"{name!r} is not defined in the file, and is not one of the functions understood")
        self.tokens.expect("(")
        arguments = [numeric(self._inside(False))]
        while self.tokens.accept(","):
            arguments.append(numeric(self._inside(False)))
        self.tokens.expect(")")
        return self._call(name, arguments)

    def _call(self, name: str, arguments: list[Matrix]) -> Matrix:
        first = arguments[0]
        self.spend(first.size)
        if name in _ELEMENTWISE and len(arguments) == 1:
            return _ELEMENTWISE[name](first)
        if name == "find" and len(arguments) == 1:
            found = np.flatnonzero(first.T) + 1.0
            return found[None, :] if len(first) == 1 else found[:, None]
        if name == "size" and len(arguments) == 2 and _single(arguments[1]) in (1, 2):
            return scalar(float(first.shape[int(_single(arguments[1])) - 1]))
        if name in ("zeros", "ones") and len(arguments) == 2:
            shape = [max(0, int(_single(argument))) for argument in arguments]
            self.spend(max(prod(shape), *shape))
            return np.full(shape, float(name == "ones"))
        raise NotUnderstood(f"this use of {name} is not understood")

    def _subscript(self, size: int) -> Value | None:
        if self.tokens.next.text == ":" and self.tokens.after_next().text in (",", ")"):
            self.tokens.take()
            return None
        outer, self._end = self._end, size
        value = self._inside(False)
        self._end = outer
        return value

    def _positions(self, subscript: Value | None, size: int) -> Ints:
        if subscript is None:
            return np.arange(size)
        logical = isinstance(subscript, np.ndarray) and subscript.dtype == np.bool_
        index = numeric(subscript).ravel("F")
        index = np.flatnonzero(index) + 1.0 if logical else index
        if not ((index >= 1) & (index <= size) & (index == np.floor(index))).all():
            raise NotUnderstood(f"a subscript is not a whole number from 1 to {size}")
        return index.astype(np.int64) - 1

    def _rows(self, closing: str) -> list[list[Value]]:
        rows: list[list[Value]] = [[]]
        while not self.tokens.accept(closing):
            if self.tokens.accept(";", "\n"):
                rows.append([])
            elif not self.tokens.accept(","):
                rows[-1].append(self._element())
        return [row for row in rows if row]

    def _element(self) -> Value:
        tokens = self.tokens
        if tokens.next.kind == "string" and tokens.after_next().text in (";", "\n"):
            return self._primary()  # lists of names are long, and need none of the operators
        value = self._inside(True)
        if not (tokens.next.spaced or tokens.next.text in (",", ";", "\n", "]", "}")):
            raise tokens.unexpected()
        return value

    def _joined(self, rows: list[list[Value]]) -> Matrix:
        blocks = [[part for part in row if numeric(part).size] for row in rows]
        self.spend(sum(numeric(part).size for row in blocks for part in row))
        try:
            return np.vstack([np.hstack(row) for row in blocks if row]) if any(blocks) else np.zeros((0, 0))
        except ValueError:
            raise NotUnderstood("the parts of a matrix differ in size") from None

    def _plain_matrix(self, start: int) -> Matrix | None:
        """Read a matrix of plain numbers quickly, a row at a time. None if it is not of that kind."""
        text = self.tokens.text
        close = _NOT_IN_PLAIN_ROWS.search(text, start)
        if close is None:
            raise NotUnderstood("a matrix is not closed with ]; is the file cut short?")
        if close[0] != "]":
            return None
        line = self.tokens.line - text.count(CONTINUED, start, self.tokens.next.start)
        numbers, lines, width = array("d"), list[int](), 0
        known = {
            name: float(v.item()) for name, v in self.variables.items() if isinstance(v, np.ndarray) and v.size == 1
        }
        for found in _ROW.finditer(text, start, close.start()):
            row = found[0]
            if words := row.replace(",", " ").rstrip(";").split():
                values = self._plain_row(row, words, known, line)
                if values is None:
                    return None
                if lines and len(values) != width:
                    raise NotUnderstood(f"this row has {len(values)} numbers, and the one before it {width}", line)
                numbers.extend(values)
                lines.append(line)
                width = len(values)
            line += row.endswith("\n") + row.count(CONTINUED)
        self.tokens.move_to(close.end())
        self.written = np.array(numbers).reshape(len(lines), width), np.array(lines, np.int64)
        return self.written[0]

    def _plain_row(self, row: str, words: list[str], known: dict[str, float], line: int) -> list[float] | None:
        try:
            return [known[word] if word in known else float(word) for word in words] if known else [*map(float, words)]
        except ValueError:
            outer, self.tokens = self.tokens, Tokens(row + "]")
        try:
            parts = [part for found in self._rows("]") for part in found]
        except NotUnderstood as error:
            raise NotUnderstood(str(error), line) from None
        finally:
            self.tokens = outer
        if all(isinstance(part, np.ndarray) and part.size == 1 and part.dtype != np.bool_ for part in parts):
            return [numeric(part).item() for part in parts]
        return None


def _single(value: Value) -> float:
    matrix = numeric(value)
    if matrix.size != 1 or not np.isfinite(matrix).all():
        raise NotUnderstood("one finite number is needed")
    return float(matrix.item())
