"""MATLAB source as tokens, without its comments, and with its line numbers."""

import re
from typing import NamedTuple

CONTINUED = "\x0c"
"""Stands for "..." and the line end after it: white space that counts as a line."""

_STRING = r"""(?<![\w)\]}.'])'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\""""
_STRING_OR_COMMENT = re.compile(rf"{_STRING}|(?P<rest>[%#]|\.\.\.)")
_TOKEN = re.compile(
    rf"(?P<space>[ \t\xa0{CONTINUED}]*)(?:"
    r"(?P<number>(?:[0-9]+(?:\.(?![*/^'])[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?(?!\w))"
    rf"|(?P<name>[A-Za-z]\w*(?:\.[A-Za-z]\w*)*)|(?P<string>{_STRING})"
    r"|(?P<sign>\.[*/^']|[=~!<>]=|&&|\|\||.|\Z))",
    re.DOTALL,
)


class NotUnderstood(Exception):
    """Code that is wrong, or beyond what is interpreted."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line


class Token(NamedTuple):
    kind: str  # number, name, string or sign; the end of the text is the sign ""
    text: str
    spaced: bool  # white space comes before it, which separates elements inside brackets
    start: int
    end: int


class Tokens:
    def __init__(self, text: str) -> None:
        self.text = text
        self.next = self._at(0)
        self._counted, self._line = 0, 1

    def take(self) -> Token:
        token = self.next
        self.next = self._at(token.end)
        return token

    def accept(self, *signs: str) -> str | None:
        return self.take().text if self.next.text in signs else None

    def expect(self, sign: str) -> None:
        if self.accept(sign) is None:
            raise self.unexpected()

    def unexpected(self) -> NotUnderstood:
        what = {"": "the end of the file", "\n": "the end of the line"}.get(self.next.text, repr(self.next.text[:30]))
        return NotUnderstood(f"{what} is not expected here")

    def after_next(self) -> Token:
        return self._at(self.next.end)

    def move_to(self, position: int) -> None:
        self.next = self._at(position)

    @property
    def line(self) -> int:
        """The line of the next token. Counting goes on from the last call, so all calls together take one pass."""
        low, high = sorted((self._counted, self.next.start))
        lines = self.text.count("\n", low, high) + self.text.count(CONTINUED, low, high)
        self._line += lines if self.next.start >= self._counted else -lines
        self._counted = self.next.start
        return self._line

    def _at(self, position: int) -> Token:
        found = _TOKEN.match(self.text, position)
        assert found is not None
        kind = found.lastgroup or "sign"
        return Token(kind, found[kind], bool(found["space"]), found.start(kind), found.end())


def without_comments(text: str) -> str:
    lines: list[str] = []
    depth = 0
    for line in text.replace(CONTINUED, " ").split("\n"):
        ending = "\n"
        if depth or "%" in line or "#" in line or "..." in line:
            bare = line.strip()
            depth += bare in ("%{", "#{")
            if depth:
                depth -= bare in ("%}", "#}")
                line = ""
            elif rest := next((found for found in _STRING_OR_COMMENT.finditer(line) if found["rest"]), None):
                line, ending = line[: rest.start()], CONTINUED if rest["rest"] == "..." else "\n"
            if not line.strip() and lines and lines[-1].endswith(CONTINUED):
                ending = CONTINUED  # a line of comment does not end a continued statement
        lines.append(line + ending)
    return "".join(lines)
