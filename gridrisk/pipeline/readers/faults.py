"""Gathers what is wrong with a case, so that the user hears all of it at once."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from gridrisk.pipeline.errors import Fault, InputError
from gridrisk.pipeline.files import NOT_UTF8

MOST_PER_FILE = 100


class Faults:
    def __init__(self) -> None:
        self.errors: list[Fault] = []
        self.warnings: list[Fault] = []

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """Keep the faults of a step that cannot go on, and go on with the next."""
        try:
            yield
        except InputError as error:
            self.errors.extend(error.faults)

    def raise_errors(self) -> None:
        if not all(error.cause.isascii() for error in self.errors):
            # A name that does not match may have been read in the wrong code page.
            self.errors += [warning for warning in self.warnings if warning.cause.startswith(NOT_UTF8)]
        if self.errors:
            raise InputError(in_reading_order(self.errors))


def in_reading_order(faults: list[Fault]) -> tuple[Fault, ...]:
    """The distinct faults by file and row, with at most MOST_PER_FILE of each file."""
    faults = list(dict.fromkeys(faults))
    ordered: list[Fault] = []
    for file, count in Counter(fault.file for fault in faults).items():
        ordered += sorted((f for f in faults if f.file == file), key=lambda f: f.row or 0)[:MOST_PER_FILE]
        if count > MOST_PER_FILE:
            ordered.append(Fault(f"and {count - MOST_PER_FILE:,} more", file))
    return tuple(ordered)
