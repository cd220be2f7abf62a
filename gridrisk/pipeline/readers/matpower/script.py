"""The variables that a MATPOWER file defines.

Assignments and `if` are followed. Any other statement could change the data in a way unknown, so it is refused.
"""

import io
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridrisk.pipeline.arrays import Floats, Ints
from gridrisk.pipeline.files import decode, read_bytes, refusal, refusing, stem_and_suffix
from gridrisk.pipeline.readers.matpower.constants import CONSTANTS, INDEX_FUNCTIONS
from gridrisk.pipeline.readers.matpower.expressions import Expressions, Value, numeric, scalar
from gridrisk.pipeline.readers.matpower.tokens import NotUnderstood, Tokens, without_comments

MAX_BYTES = 500_000_000
MAX_VARIABLES = 1000
_ENDS = (";", ",", "\n", "")
_BLOCKS = ("if", "for", "parfor", "while", "switch", "try")
_ADVICE = "The file is not executed; if it is right, load it in MATPOWER and write it out with savecase"


@dataclass
class Workspace:
    """A file's variables. The fields of a structure are variables of their own, such as "mpc.bus"."""

    path: str
    variables: dict[str, Value] = field(default_factory=dict)
    lines: dict[str, Ints] = field(default_factory=dict)  # of each row of a matrix
    outputs: list[str] = field(default_factory=list)

    def matrix(self, name: str, columns: int) -> tuple[Floats, Ints]:
        """A matrix of at least `columns` columns, and the line of each row; in a .mat file, the row's number."""
        value, lines = self.variables.get(name), self.lines.get(name)
        if not isinstance(value, np.ndarray):
            raise refusal(f"the file does not define the matrix {name}", self.path)
        if not value.size:
            return np.zeros((0, columns)), np.zeros(0, np.int64)
        lines = np.arange(1, len(value) + 1) if lines is None else lines
        if value.shape[1] < columns:
            raise refusal(f"{name} has {value.shape[1]} columns, and needs {columns}", self.path, int(lines[0]))
        return numeric(value), lines


def read_workspace(path: str) -> Workspace:
    data = read_bytes(path, MAX_BYTES)
    if stem_and_suffix(path)[1] == ".mat":
        return _read_mat(data, path)
    tokens = Tokens(without_comments(decode(data, path)[0]))
    workspace = Workspace(path)
    try:
        with np.errstate(all="ignore"):
            _Script(tokens, workspace).run()
    except NotUnderstood as error:
        raise refusal(f"{error}. {_ADVICE}", path, error.line or tokens.line) from None
    except RecursionError:
        raise refusal("the code is nested too deeply", path, tokens.line) from None
    return workspace


class _Script:
    def __init__(self, tokens: Tokens, workspace: Workspace) -> None:
        self.tokens, self.workspace, self.variables = tokens, workspace, workspace.variables
        self.expressions = Expressions(tokens, workspace.variables)
        self.open_ifs = 0

    def run(self) -> None:
        tokens = self.tokens
        while tokens.accept(";", ",", "\n"):
            pass
        if tokens.accept("function"):
            header = self._skip_statement()
            self.workspace.outputs = [w for w in header[: header.index("=")] if w[0].isalpha()] if "=" in header else []
        while tokens.next.text not in ("", "return", "function"):
            if tokens.accept(";", ",", "\n"):
                continue
            if tokens.accept("if"):
                self._enter_if()
            elif tokens.next.text in ("else", "elseif") and self.open_ifs:
                tokens.take()
                self._skip_to("end")
                self.open_ifs -= 1
            elif tokens.accept("end", "endif", "endfunction"):
                self.open_ifs = max(0, self.open_ifs - 1)
            else:
                self._statement()
                if tokens.next.text not in _ENDS:
                    raise tokens.unexpected()

    def _enter_if(self) -> None:
        word = "elseif"
        while word == "elseif":
            condition = numeric(self.expressions.value())
            word = "else" if condition.size and condition.all() else self._skip_to("end", "else", "elseif")
        self.open_ifs += word == "else"

    def _skip_to(self, *words: str) -> str:
        """Pass over statements that are not reached, up to and including one of these words of the same block."""
        depth = 0
        while self.tokens.next.text:
            word = "end" if self.tokens.next.text in ("endif", "endfor", "endwhile") else self.tokens.next.text
            if word in words and not depth:
                self.tokens.take()
                return word
            depth += (word in _BLOCKS) - (word == "end")
            if not self.tokens.accept("else", ";", ",", "\n"):
                self._skip_statement()
        raise NotUnderstood("an if has no end")

    def _skip_statement(self) -> list[str]:
        words, depth = [], 0
        while self.tokens.next.text and (depth > 0 or self.tokens.next.text not in _ENDS):
            words.append(self.tokens.take().text)
            depth += (words[-1] in ("(", "[", "{")) - (words[-1] in (")", "]", "}"))
        return words

    def _statement(self) -> None:
        tokens, line = self.tokens, self.tokens.line
        if tokens.accept("define_constants"):
            self.variables.update({name: scalar(float(value)) for name, value in CONSTANTS.items()})
        elif tokens.next.text == "[":
            self._name_constants()
        elif tokens.next.kind != "name":
            raise tokens.unexpected()
        elif (name := tokens.take().text) in self.variables and tokens.next.text == "(":
            self._assign_part(name)
        elif tokens.accept("="):
            self._assign(name, line)
        else:
            raise NotUnderstood(f"the statement that starts with {name!r} is not understood, and may change the data")

    def _name_constants(self) -> None:
        words = [word for word in self._skip_statement() if word not in ("[", "]", ",", "(", ")")]
        if words[-2:-1] != ["="] or words[-1] not in INDEX_FUNCTIONS:
            raise NotUnderstood("several values can only be taken from idx_bus, idx_gen, idx_brch, idx_cost or idx_ct")
        for name, value in zip(words[:-2], INDEX_FUNCTIONS[words[-1]].values(), strict=False):
            self.variables[name] = scalar(float(value))

    def _assign(self, name: str, line: int) -> None:
        for old in [old for old in self.variables if old.startswith(name + ".")]:
            del self.variables[old]
        if self.tokens.accept("struct"):
            if self.tokens.accept("("):
                self.tokens.expect(")")
            return
        if len(self.variables) > MAX_VARIABLES:
            raise NotUnderstood(f"the file has more variables than the limit of {MAX_VARIABLES:,}")
        self.expressions.written = None
        value = self.expressions.value()
        if isinstance(value, np.ndarray):
            matrix, lines = self.expressions.written or (None, None)
            self.workspace.lines[name] = lines if matrix is value and lines is not None else np.full(len(value), line)
            self.expressions.spend(value.size)
            value = value.copy()  # so that a change to a part of it changes no other variable
        self.variables[name] = value

    def _assign_part(self, name: str) -> None:
        old = self.variables[name]
        if not isinstance(old, np.ndarray):
            raise NotUnderstood(f"changes to a part of {name}, which is not a matrix, are not understood")
        part = self.expressions.subscripts(old)
        self.tokens.expect("=")
        value, shape = numeric(self.expressions.value()), np.broadcast_shapes(part[0].shape, part[1].shape)
        if value.size != 1 and [n for n in value.shape if n != 1] != [n for n in shape if n != 1]:
            raise NotUnderstood("the two sides of = differ in size" if value.size else "deleting is not understood")
        new = self.variables[name] = numeric(old)
        new[part] = value if value.size == 1 else value.reshape(shape)


def _read_mat(data: bytes, path: str) -> Workspace:
    from scipy.io import loadmat

    with refusing("cannot be read as a .mat file", path):
        try:
            contents = loadmat(io.BytesIO(data))
        except NotImplementedError:
            raise refusal("this .mat file is of version 7.3; save it with the option -v7", path) from None
    workspace = Workspace(path)
    for name, value in contents.items():
        if not name.startswith("__"):
            _store(workspace.variables, name, value)
    return workspace


def _store(variables: dict[str, Value], name: str, value: Any) -> None:
    if not isinstance(value, np.ndarray):
        variables[name] = [value]  # a sparse matrix: only that it is there matters
    elif value.dtype.names and value.size == 1:
        for part in value.dtype.names:
            _store(variables, f"{name}.{part}", value[part].item())
    elif value.dtype.kind in "fiub" and value.ndim == 2:
        variables[name] = value.astype(np.float64)
    else:
        variables[name] = [item if isinstance(item, str) else "".join(map(str, np.ravel(item))) for item in value.flat]
