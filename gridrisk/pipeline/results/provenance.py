"""What went into a run: a hash of its inputs, and the software that ran it."""

import hashlib
import json
import platform
from collections.abc import Iterator
from dataclasses import fields, is_dataclass, replace
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

import gridrisk
from gridrisk.pipeline.arrays import Floats
from gridrisk.pipeline.problem import Problem

_LIBRARIES = ("numpy", "scipy", "numba", "highspy", "pyarrow", "dask", "distributed", "prefect")


def inputs_hash(problem: Problem) -> str:
    """SHA-256 of all that decides the figures, apart from when to stop.

    It is of the content as read, so it stays the same when files move or rows change places. A stored run resumes only
    under its own hash, so a setting at its default and a figure that was not given are left out: a later release may
    have more of both. The order of a study's named entries counts, as a checkpoint refers to plans by number.
    """
    unhashed = {"case", "tables", "network", "stop"}
    digest = hashlib.sha256(json.dumps(problem.study.model_dump(exclude=unhashed, exclude_defaults=True)).encode())
    for name, part in (("case", replace(problem.case, warnings=())), ("periods", problem.periods)):
        for chunk in _content(name, part):
            digest.update(chunk)
    digest.update(problem.network.encode())
    return digest.hexdigest()


def _content(name: str, value: Any) -> Iterator[bytes]:
    if is_dataclass(value):
        for key in sorted(field.name for field in fields(value)):
            yield from _content(f"{name}.{key}", getattr(value, key))
    elif isinstance(value, np.ndarray):
        value = _settled(value) if value.dtype.kind == "f" else value
        if value.size and not (value.dtype.kind == "f" and np.isnan(value).all()):
            yield f"{name}:{value.dtype.str}{value.shape}".encode() + value.tobytes()
    elif value is not None and value != ():
        yield f"{name}={json.dumps(value)}".encode()


def _settled(value: Floats) -> Floats:
    """To 11 digits, as processors can differ in the last ones. NaN has many bit patterns, and zero has two."""
    mantissa, exponent = np.frexp(value)
    return np.where(np.isnan(value), np.nan, np.ldexp(np.rint(np.ldexp(mantissa, 36)), exponent - 36) + 0.0)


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
