"""A run's progress in the terminal."""

import time
from collections.abc import Callable
from typing import Self

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar as Bar
from rich.spinner import Spinner
from rich.table import Table

from gridrisk.runs.job import Status, T, Watcher
from gridrisk.runs.terminal import plain

_PATIENCE_S = 8.0


class ProgressBar(Watcher):
    """A progress bar on standard error, or an occasional line where that is not a terminal."""

    def __init__(self) -> None:
        self._console = Console(stderr=True)
        self._is_live = self._console.is_terminal or self._console.is_jupyter
        self._live = Live(console=self._console, transient=True, refresh_per_second=4, redirect_stdout=False)
        self._started = self._printed = time.monotonic()
        self._idle_since: float | None = None
        self._may_be_compiling = True

    def __enter__(self) -> Self:
        if self._is_live:
            self._live.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._live.stop()

    def stage(self, name: str, work: Callable[[], T]) -> T:
        self._live.update(Spinner("dots", plain(name)))
        return work()

    def _explain_a_wait(self, status: Status) -> None:
        if status.progress.states or status.fraction or status.unit_fraction is not None:
            self._may_be_compiling = False
        elif self._may_be_compiling and status.workers:
            self._idle_since = self._idle_since or time.monotonic()
            if time.monotonic() - self._idle_since >= _PATIENCE_S:
                self._may_be_compiling = False
                self.say("No results yet. A method's first run after an install compiles for a minute or two.")

    def show(self, status: Status) -> None:
        self._explain_a_wait(status)
        if self._is_live:
            line, fraction = Table.grid(padding=(0, 2)), status.fraction
            bar = Bar(1.0, fraction or 0.0, width=16, pulse=fraction is None)
            texts = "" if fraction is None else f"{fraction:.0%}", status.figure, status.outlook
            line.add_row(plain(status.title), bar, *map(plain, texts))
            self._live.update(line)
        elif is_due(self._started, self._printed):
            self._printed = time.monotonic()
            self.say(str(status))

    def say(self, text: str) -> None:
        self._console.print(plain(text), soft_wrap=True)

    def warn(self, text: str) -> None:
        self._console.print(plain(f"warning: {text}", "yellow"), soft_wrap=True)


def is_due(started: float, last: float) -> bool:
    """Whether to log another line of progress. They thin out, so that a run of days leaves about a hundred."""
    now = time.monotonic()
    return now - last >= max(10.0, (now - started) / 10)
