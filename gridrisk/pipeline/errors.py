"""The two ways a study fails: its input is bad (exit status 2), or it cannot be finished (exit status 1)."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Fault:
    """One thing wrong with the input, and where. `row` counts as an editor or a spreadsheet does, from 1."""

    cause: str
    file: str | None = None
    row: int | None = None
    column: str | None = None
    key: str | None = None

    def __str__(self) -> str:
        parts = (("", self.file), ("row ", self.row), ("column ", self.column), ("key ", self.key))
        place = ", ".join(f"{word}{value}" for word, value in parts if value is not None)
        return f"{place}: {self.cause}" if place else self.cause


class InputError(ValueError):
    """Every fault that was found in a study and its case."""

    def __init__(self, faults: Iterable[Fault]) -> None:
        self.faults = tuple(faults)
        super().__init__(self.faults)

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))


class RunError(RuntimeError):
    """A run that cannot be finished, with a message meant for the user."""
