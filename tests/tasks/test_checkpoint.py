import io
import json
import zipfile
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pytest

from gridrisk import Estimate, InputError
from gridrisk.pipeline.methods.base import Progress
from gridrisk.tasks.checkpoint import Checkpoint, read_checkpoint
from gridrisk.tasks.driver import Position


class Pair(NamedTuple):
    low: float
    high: float


@dataclass(frozen=True)
class State:
    parts: dict


PARTS = {
    "columns": np.asfortranarray(np.arange(6.0).reshape(2, 3) / 7),
    "strided": np.arange(10)[::3],
    "empty": np.zeros((0, 4), bool),
    "records": np.array([(1, 2.5)], [("bus", np.int64), ("shed_mw", np.float64)]),
    "scalars": [np.float64(0.1), np.int32(4), np.array(2.0), 10**30, 1 / 3, float("inf"), None, True, "é"],
    "nested": (Pair(0.5, 1.5), {"array": 0}),
}
DATA = Checkpoint(
    Position(State(PARTS), 7, ((7, Progress(0.5, 9, estimate=Estimate.of(1, 2))),)), "abc", 1.5
).to_bytes()


def read(data, inputs_hash="abc"):
    return read_checkpoint(data, "checkpoint.zip", State({}), inputs_hash)


def with_header(edit):
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(DATA)) as old, zipfile.ZipFile(buffer, "w") as new:
        new.writestr("header.json", edit(old.read("header.json").decode()))
        new.writestr("arrays.bin", old.read("arrays.bin"))
    return buffer.getvalue()


def test_a_state_comes_back_bit_for_bit_and_type_for_type():
    position = read(DATA).position
    with np.printoptions(precision=20):
        assert repr(position.state) == repr(State(PARTS))
    assert position.state.parts["columns"].flags.f_contiguous
    assert position.state.parts["columns"].flags.writeable
    assert (position.units, str(position.history[0][1].estimate)) == (7, "1.0 ± 2.0")


@pytest.mark.parametrize("size", [0, 10, len(DATA) // 2, len(DATA) - 1])
def test_a_cut_file_is_refused(size):
    with pytest.raises(InputError, match="damaged"):
        read(DATA[:size])


def test_a_flipped_bit_is_refused():
    data = bytearray(DATA)
    data[DATA.index(b"arrays.bin") + 30] ^= 1
    with pytest.raises(InputError, match="damaged"):
        read(bytes(data))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format_version": 2}, "format version 2"),
        ({"inputs_hash": "x"}, "other inputs"),
    ],
)
def test_a_checkpoint_of_something_else_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        read(with_header(lambda text: json.dumps(json.loads(text) | change)))


def test_only_a_methods_own_records_are_built():
    with pytest.raises(InputError, match="not one of gridrisk's records"):
        read(with_header(lambda text: text.replace(f"{__name__}:Pair", "fractions:Fraction")))
