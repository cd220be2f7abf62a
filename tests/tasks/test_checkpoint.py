import io
import json
import zipfile
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np
import pytest

from gridrisk import Estimate, InputError
from gridrisk.pipeline.arrays import Bools, Floats, Ints, Records
from gridrisk.pipeline.methods.base import Progress
from gridrisk.tasks import checkpoint
from gridrisk.tasks.checkpoint import FORMAT_VERSION, Checkpoint, read_checkpoint
from gridrisk.tasks.driver import Position
from gridrisk.tasks.migrations import MIGRATIONS, records_with

Bound = TypeVar("Bound")


@dataclass(frozen=True)
class Interval(Generic[Bound]):
    low: Bound
    high: list[Bound]


@dataclass(frozen=True)
class State:
    columns: Floats
    strided: Ints
    empty: Bools
    records: Records
    numbers: list[float]
    counts: dict[str, int]
    pair: tuple[bool, str]
    interval: Interval[float] | None
    absent: Interval[int] | None = None


class Reader:
    """All that reading needs of a method."""

    problem = "the problem"

    def state_type(self):
        return State


STATE = State(
    columns=np.asfortranarray(np.arange(6.0).reshape(2, 3) / 7),
    strided=np.arange(10)[::3],
    empty=np.zeros((0, 4), bool),
    records=np.array([(1, 2.5)], [("bus", np.int64), ("shed_mw", np.float64)]),
    numbers=[np.float64(0.1), 1 / 3, float("inf"), float("nan"), 2],
    counts={"array": 0, "fields": 10**30, "narrow": np.int32(4)},
    pair=(True, "é"),
    interval=Interval(0.5, [1.5]),
)


def written(state):
    return Checkpoint(Position(state, 7, ((7, Progress(0.5, 9, estimate=Estimate.of(1, 2))),)), "abc", 1.5).to_bytes()


DATA = written(STATE)


def read(data):
    return read_checkpoint(data, "checkpoint.zip", Reader(), "abc")


def exactly(value):
    with np.printoptions(precision=20):
        return repr(value)


def with_header(edit):
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(DATA)) as old, zipfile.ZipFile(buffer, "w") as new:
        header = json.loads(old.read("header.json"))
        edit(header)
        new.writestr("header.json", json.dumps(header))
        new.writestr("arrays.bin", old.read("arrays.bin"))
    return buffer.getvalue()


def state_fields(header):
    return header["position"]["fields"]["state"]["fields"]


def test_a_state_comes_back_bit_for_bit_and_type_for_type():
    position = read(DATA).position
    assert exactly(position.state) == exactly(STATE)
    assert position.state.columns.flags.f_contiguous
    assert position.state.columns.flags.writeable
    assert (position.units, str(position.history[0][1].estimate)) == (7, "1.0 ± 2.0")


def test_the_file_names_no_module_or_class():
    header = zipfile.ZipFile(io.BytesIO(DATA)).read("header.json").decode()
    assert "interval" in header
    assert [name for name in (__name__, "gridrisk.", "State", "Interval", "Progress") if name in header] == []


def test_a_class_that_the_file_names_is_not_built():
    data = with_header(lambda header: state_fields(header)["interval"].update(record="fractions:Fraction"))
    assert read(data).position.state.interval == STATE.interval


@pytest.mark.parametrize("size", [0, 10, len(DATA) // 2, len(DATA) - 1])
def test_a_cut_file_is_refused(size):
    with pytest.raises(InputError, match="damaged"):
        read(DATA[:size])


@pytest.mark.parametrize("bit", [1, 4, 128])
def test_a_flipped_bit_anywhere_is_refused_or_changes_nothing(bit):
    intact, refused = exactly(read(DATA)), 0
    for place in range(len(DATA)):
        data = bytearray(DATA)
        data[place] ^= bit
        try:
            assert exactly(read(bytes(data))) == intact
        except InputError:
            refused += 1
    assert refused > len(DATA) / 2


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format_version": FORMAT_VERSION + 1, "gridrisk": "9.0"}, "a newer gridrisk, 9.0, .* upgrade"),
        ({"format_version": 0}, "damaged"),
        ({"format_version": "2"}, "damaged"),
        ({"inputs_hash": "x"}, "other inputs"),
        ({"seconds": None}, "seconds has the wrong type"),
        ({"arrays": []}, "not of the sizes"),
        ({"arrays": [["|O", [1], "C"]]}, "damaged"),
    ],
    ids=str,
)
def test_a_checkpoint_of_something_else_is_refused(change, cause):
    with pytest.raises(InputError, match=f"cannot resume.*{cause}"):
        read(with_header(lambda header: header.update(change)))


def test_a_missing_field_is_refused_even_if_it_has_a_default():
    with pytest.raises(InputError, match=r"cannot resume.*state\.absent is missing"):
        read(with_header(lambda header: state_fields(header).pop("absent")))


def test_an_extra_field_is_refused():
    with pytest.raises(InputError, match=r"cannot resume.*state\.spare is not a known field"):
        read(with_header(lambda header: state_fields(header).update(spare=1)))


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("columns", None),
        ("columns", [1.0]),
        ("columns", np.arange(3)),
        ("strided", np.zeros(3)),
        ("numbers", ["1"]),
        ("numbers", [np.ones(2)]),
        ("counts", {"a": 1.5}),
        ("counts", {"a": True}),
        ("counts", {1: 1}),
        ("pair", (1, "a")),
        ("pair", (True,)),
        ("interval", 0.5),
        ("interval", Interval(0.5, ["high"])),
        ("absent", Interval(0.5, [])),
    ],
    ids=str,
)
def test_a_mistyped_field_is_refused(field, value):
    with pytest.raises(InputError, match=rf"cannot resume.*state\.{field}\S* has the wrong type"):
        read(written(replace(STATE, **{field: value})))


def test_the_integer_zeros_of_an_empty_weighted_count_pass_for_floats():
    assert read(written(replace(STATE, columns=np.zeros(2, int)))).position.state.columns.tolist() == [0, 0]


def test_only_the_later_migrations_run_and_in_order(monkeypatch):
    def rename(tree, problem):
        for interval in records_with(tree, "least", "high"):
            interval["low"] = interval.pop("least")
        return tree

    def reshape(tree, problem):
        state = tree["state"]
        state["strided"] = state["strided"][:2]
        state["pair"] = [state["interval"]["low"] == 0.5, problem]
        return tree

    def with_old_name(header):
        interval = state_fields(header)["interval"]["fields"]
        interval["least"] = interval.pop("low")

    monkeypatch.setattr(checkpoint, "MIGRATIONS", [*MIGRATIONS, rename, reshape])
    monkeypatch.setattr(checkpoint, "FORMAT_VERSION", FORMAT_VERSION + 2)
    state = read(with_header(with_old_name)).position.state
    assert (state.interval, state.strided.tolist(), state.pair) == (STATE.interval, [0, 3], (True, "the problem"))
