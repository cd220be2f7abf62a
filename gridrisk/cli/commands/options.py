"""The options of every command that starts a run."""

from dataclasses import asdict, dataclass
from typing import Any

from cyclopts import Parameter


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class RunOptions:
    out: str | None = None
    """The folder to write, as a path or URL. By default, a new one under runs/."""
    workers: int | None = None
    """How many workers. By default, one for each core."""
    cluster: str | None = None
    """A Dask scheduler's address, or a cluster file. By default, this machine."""
    no_track: bool = False
    """Run without Prefect. It starts sooner, and the figures are the same."""
    resume: bool = False
    """Continue what is in --out, or else the latest under runs/ with these inputs."""

    def arguments(self) -> dict[str, Any]:
        """As the Python API takes them."""
        arguments = asdict(self)
        return {"track": not arguments.pop("no_track"), **arguments}


USUAL = RunOptions()
