"""The two studies of a large grid with wind, sun and batteries, which a script outside this repository writes.

MODERN_GRID names that script. The tables need data that the repository may not hold.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

NOT_RUN = "not run: MODERN_GRID is not set"
BATTERIES = {"2000": 100, "10k": 300}
"""By the size of the grid."""


@contextmanager
def modern_grid(size: str) -> Iterator[str | None]:
    """The path of a study file, which lasts as long as the `with`. None if there is no script."""
    if not (script := os.environ.get("MODERN_GRID")):
        yield None
        return
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(
            [sys.executable, script, size, f"{folder}/case", "--batteries", str(BATTERIES[size])], check=True
        )
        yield str(Path(folder, "case", "study.toml"))
