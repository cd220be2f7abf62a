"""What went into a run: a hash of its inputs, and the software that ran it."""

import hashlib
import json
import platform
from dataclasses import replace
from functools import cache
from importlib import metadata
from pathlib import Path

import numpy as np

import gridrisk
from gridrisk.pipeline.problem import Problem
from gridrisk.pipeline.results.encoding import flatten

_LIBRARIES = ("numpy", "scipy", "numba", "highspy", "pyarrow", "dask", "distributed", "prefect")


def inputs_hash(problem: Problem) -> str:
    """SHA-256 of all that decides the figures, apart from when to stop.

    It is of the content as read, so it stays the same when files move or rows change places.
    """
    settings = problem.study.model_dump(mode="json", exclude={"case", "tables", "network", "stop"})
    arrays: list[np.ndarray] = []
    tree = flatten([replace(problem.case, warnings=()), problem.periods, problem.network], arrays)
    digest = hashlib.sha256(json.dumps([settings, tree], sort_keys=True).encode())
    for array in arrays:
        if array.dtype.kind == "f":  # NaN has many bit patterns, and zero has two
            array = np.where(np.isnan(array), np.nan, array + 0.0)
        digest.update(f"{array.dtype.str}{array.shape}".encode() + array.tobytes())
    return digest.hexdigest()


@cache
def build() -> str:
    """The version with a hash of the science, since installs from two commits can have one version number."""
    root = Path(gridrisk.__file__).parent
    digest = hashlib.sha256()
    for name in sorted(path.relative_to(root).as_posix() for path in root.glob("pipeline/**/*.py")):
        digest.update(name.encode() + (root / name).read_bytes().replace(b"\r\n", b"\n"))
    return f"{gridrisk.__version__}+{digest.hexdigest()[:10]}"


def versions() -> dict[str, str]:
    found = {"gridrisk": build(), "python": platform.python_version()}
    for library in _LIBRARIES:
        try:
            found[library] = metadata.version(library)
        except metadata.PackageNotFoundError:
            continue
    return found
