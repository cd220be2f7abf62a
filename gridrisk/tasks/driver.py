"""The one loop that runs every method."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic

from gridrisk.pipeline.methods.base import Method, Progress, State
from gridrisk.tasks.pauses import Pauses
from gridrisk.tasks.pool import Pool, Window

History = tuple[tuple[int, Progress], ...]


@dataclass(frozen=True)
class Position(Generic[State]):
    """How far a run has come. It is replaced whole after each merge, so an interrupt cannot catch it half changed."""

    state: State
    units: int = 0
    history: History = ()


def is_milestone(units: int) -> bool:
    """Every count up to 64, then 32 for each doubling: a million units leave about 500 rows of history."""
    return units % (1 << max(units.bit_length() - 6, 0)) == 0


class Driver:
    """Takes a method through its rounds: `while driver.plan(pool): driver.finish_round(tick)`."""

    def __init__(
        self, method: Method[Any, Any, Any], position: Position | None = None, pauses: Pauses | None = None
    ) -> None:
        self.method = method
        self.position = position or Position(method.start())
        self.pauses = pauses or Pauses()
        self._round: tuple[str, Window] | None = None

    def plan(self, pool: Callable[[], Pool]) -> str | None:
        """Set the workers going on the next round, unless they are already. Gives its name, or None at the end."""
        if self._round is None and (planned := self.method.plan(self.position.state)):
            self._round = planned.name, Window(pool(), planned.units, self.pauses)
        return self._round[0] if self._round else None

    def finish_round(self, tick: Callable[[], None] = lambda: None) -> None:
        assert self._round is not None, "there is no round planned"
        (name, window), method, before = self._round, self.method, self.position
        try:
            for unit, partial in window.results(tick):
                state = method.merge(self.position.state, unit, partial)
                units, history = self.position.units + 1, self.position.history
                if is_milestone(units):
                    history += ((units, method.progress(state)),)
                self.position = Position(state, units, history)
                self.pauses.forget(unit)
                if method.enough(state):
                    break
        finally:
            self.close()
        self.pauses = Pauses()  # any that are left are of units that the round did not need
        if self.position is before:
            raise ValueError(f"round {name!r} has no units, so the study would never end")

    @property
    def progress(self) -> Progress:
        return self.method.progress(self.position.state)

    @property
    def next_unit_fraction(self) -> float | None:
        return self._round[1].next_unit_fraction if self._round else None

    @property
    def history(self) -> History:
        """The milestones, and where the run stands now."""
        earlier = tuple(row for row in self.position.history if row[0] != self.position.units)
        return (*earlier, (self.position.units, self.progress))

    def close(self) -> None:
        if self._round:
            self._round[1].close()
            self._round = None
