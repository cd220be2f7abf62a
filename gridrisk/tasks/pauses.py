"""The work units of a run that are part done."""

import hashlib
import json
from typing import Any

import numpy as np

from gridrisk.pipeline.methods.base import Pause
from gridrisk.pipeline.results.encoding import flatten


class Pauses:
    """The latest pause of each. A unit's result depends on the unit alone, so one that is lost costs only time."""

    def __init__(self, by_digest: dict[str, Pause] | None = None) -> None:
        self.by_digest = dict(by_digest or {})
        self.noted = 0  # how many pauses there have been

    def of(self, unit: Any) -> Pause | None:
        return self.by_digest.get(_digest(unit)) if self.by_digest else None

    def note(self, unit: Any, pause: Pause) -> None:
        self.by_digest[_digest(unit)] = pause
        self.noted += 1

    def forget(self, unit: Any) -> None:
        if self.by_digest:
            self.by_digest.pop(_digest(unit), None)


def _digest(unit: Any) -> str:
    """The same for equal units, also in another process."""
    arrays: list[np.ndarray] = []
    tree = json.dumps(flatten(unit, arrays))
    return hashlib.sha256(b"".join([tree.encode(), *(array.tobytes() for array in arrays)])).hexdigest()
