"""A run's position as one file: a zip archive of its arrays' bytes, and of their structure as JSON. No pickle."""

import io
import json
import zipfile
import zlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr

from gridrisk.pipeline.errors import Fault, InputError
from gridrisk.pipeline.results.encoding import flatten, rebuild
from gridrisk.pipeline.results.provenance import build
from gridrisk.tasks.driver import Position

CHECKPOINT = "checkpoint.zip"
FORMAT_VERSION = 1
"""Covers every method's state, as well as the archive. docs/architecture.md says how to change either."""


@dataclass(frozen=True)
class Checkpoint:
    position: Position
    inputs_hash: str
    seconds: float  # that the run has taken so far, over all its sittings
    build: str = field(default_factory=build)  # of the gridrisk that wrote it

    def to_bytes(self) -> bytes:
        """Arrays are stored end to end, since a state may have thousands of small ones."""
        arrays: list[np.ndarray] = []
        tree = flatten([self.position.state, self.position.units, self.position.history], arrays)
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
        }
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            archive.writestr("header.json", json.dumps(header))
            archive.writestr("arrays.bin", content)
        return buffer.getvalue()


def read_checkpoint(data: bytes, file: str, method: object, inputs_hash: str) -> Checkpoint:
    """Raises InputError if the file is damaged, or is not of these inputs."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            header = json.loads(archive.read("header.json"))
            if header["format_version"] != FORMAT_VERSION:
                cause = f"it has format version {header['format_version']}, and only {FORMAT_VERSION} is known"
            elif header["inputs_hash"] != inputs_hash:
                cause = "it is of other inputs"
            else:
                arrays = _arrays(header["arrays"], archive.read("arrays.bin"))
                position = Position(*rebuild(header["position"], arrays, type(method).__module__))
                return Checkpoint(position, inputs_hash, header["seconds"], header["gridrisk"])
    except (zipfile.BadZipFile, zlib.error, EOFError, LookupError, ValueError, TypeError, AttributeError) as error:
        cause = f"it is damaged ({error})"
    raise InputError([Fault(f"cannot resume from this checkpoint: {cause}; delete it to start the run again", file)])


def _arrays(layout: list[Any], content: bytes) -> list[np.ndarray]:
    arrays, offset = [], 0
    for dtype, shape, order in layout:
        array = np.frombuffer(content, descr_to_dtype(dtype), int(np.prod(shape)), offset)
        arrays.append(array.reshape(shape, order=order).copy(order))
        offset += array.nbytes
    return arrays
