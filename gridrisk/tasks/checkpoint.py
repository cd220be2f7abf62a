"""A run's position as one file: a zip archive of its arrays' bytes, and of their structure as JSON. No pickle."""

import io
import json
import math
import zipfile
import zlib
from dataclasses import dataclass, field
from types import GenericAlias
from typing import Any

import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr

from gridrisk.pipeline.errors import Fault, InputError
from gridrisk.pipeline.methods.base import Method, Pause
from gridrisk.pipeline.results.encoding import flatten, plain_tree, rebuild
from gridrisk.pipeline.results.provenance import build
from gridrisk.tasks.driver import Position
from gridrisk.tasks.migrations import MIGRATIONS

CHECKPOINT = "checkpoint.zip"
FORMAT_VERSION = 1 + len(MIGRATIONS)
"""Covers every method's state, as well as the archive. docs/architecture.md says how to change either."""
_DAMAGE = zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, OverflowError
_MISFIT = LookupError, ValueError, TypeError, AttributeError


@dataclass(frozen=True)
class Checkpoint:
    position: Position
    inputs_hash: str
    seconds: float  # that the run has taken so far, over all its sittings
    build: str = field(default_factory=build)  # of the gridrisk that wrote it
    pauses: dict[str, Pause] = field(default_factory=dict)  # only that same gridrisk reads them, so they have no format

    def to_bytes(self) -> bytes:
        """Arrays are stored end to end, since a state may have thousands of small ones."""
        arrays: list[np.ndarray] = []
        tree, pauses = flatten(self.position, arrays), flatten(self.pauses, arrays)
        # Sums can round differently in another memory order, so each array keeps its own.
        layout = [(dtype_to_descr(array.dtype), array.shape, "F" if np.isfortran(array) else "C") for array in arrays]
        content = b"".join(array.tobytes(order) for array, (_, _, order) in zip(arrays, layout, strict=True))  # type: ignore[arg-type]
        header = {
            "format_version": FORMAT_VERSION,
            "gridrisk": self.build,
            "inputs_hash": self.inputs_hash,
            "seconds": self.seconds,
            "arrays": layout,
            "position": tree,
            "pauses": pauses,
        }
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            archive.writestr("header.json", json.dumps(header))
            archive.writestr("arrays.bin", content)
        return buffer.getvalue()


def read_checkpoint(data: bytes, file: str, method: Method[Any, Any, Any], inputs_hash: str) -> Checkpoint:
    """Return a checkpoint of this format or an older one. Raises InputError if it is damaged, or of other inputs."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            header = json.loads(archive.read("header.json"))
            version, writer = header["format_version"], rebuild(str, header["gridrisk"], "gridrisk")
            if rebuild(int, version, "format_version") < 1:
                raise ValueError(f"there is no format {version}")
            if version > FORMAT_VERSION:
                cause = f"a newer gridrisk, {writer}, wrote it in format {version}; upgrade gridrisk to resume, or"
            elif header["inputs_hash"] != inputs_hash:
                cause = "it is of other inputs;"
            else:
                arrays = _arrays(header["arrays"], archive.read("arrays.bin"))
                tree = plain_tree(header["position"], arrays)
                for migrate in MIGRATIONS[version - 1 :]:
                    tree = migrate(tree, method.problem)
                position = rebuild(GenericAlias(Position, method.state_type()), tree, "position")
                paused = plain_tree(header.get("pauses", {}), arrays) if writer == build() else {}
                seconds = rebuild(float, header["seconds"], "seconds")
                return Checkpoint(position, inputs_hash, seconds, writer, rebuild(dict[str, Pause], paused, "pauses"))
    except _DAMAGE + _MISFIT as error:
        cause = f"it is damaged ({error});"
    raise InputError([Fault(f"cannot resume from this checkpoint: {cause} delete it to start the run again", file)])


def _arrays(layout: list[Any], content: bytes) -> list[np.ndarray]:
    arrays, offset = [], 0
    for dtype, shape, order in layout:
        array = np.frombuffer(content, descr_to_dtype(dtype), math.prod(shape), offset)
        arrays.append(array.reshape(shape, order=order).copy(order))
        offset += array.nbytes
    if offset != len(content):
        raise ValueError("its arrays are not of the sizes that it lists")
    return arrays
