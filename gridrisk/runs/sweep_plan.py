"""The points of a sweep: one study with some of its settings varied."""

import itertools
import json
import math
import tomllib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from operator import getitem
from typing import Any, Self

from pydantic import BaseModel, Field

from gridrisk.pipeline.case.model import Case
from gridrisk.pipeline.errors import Fault, InputError
from gridrisk.pipeline.methods.base import Method
from gridrisk.pipeline.problem import pose
from gridrisk.pipeline.readers import case_of
from gridrisk.pipeline.readers.faults import Faults
from gridrisk.pipeline.registry import method_for
from gridrisk.pipeline.results.provenance import inputs_hash
from gridrisk.pipeline.spelling import choices
from gridrisk.pipeline.study.file import anchored, study_from
from gridrisk.pipeline.study.model import Study
from gridrisk.pipeline.study.section import Section

MOST_POINTS = 10_000


class Axis(Section):
    """One setting to vary."""

    key: str = Field(min_length=1)
    """A key of the study, with dots: load.scale, branches.rating_scale, branches.rating_mw.NAME, sharing."""
    values: str = Field(min_length=1)
    """Its values, with commas between: 1.0, 1.05, 1.1"""

    @classmethod
    def parse(cls, text: str) -> Self:
        key, _, values = (part.strip() for part in text.partition("="))
        if not (key and values):
            raise InputError([Fault(f"--vary takes a key and its values, such as load.scale=1,1.05, not {text!r}")])
        return cls(key=key, values=values)

    @classmethod
    def of(cls, key: str, values: Iterable[Any]) -> Self:
        listed = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
        plain = [value.item() if hasattr(value, "item") else value for value in listed]
        if not (key and plain):
            raise InputError([Fault("there are no values to sweep over", key=key)])
        return cls(key=key, values=", ".join(json.dumps(value, default=str, ensure_ascii=False) for value in plain))

    @property
    def parsed(self) -> list[Any]:
        """The values, read as in a study file, except that a word needs no quotes."""
        whole = _toml(f"[{self.values}]")
        return whole if isinstance(whole, list) else [_toml(text.strip()) for text in self.values.split(",")]


def _toml(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except ValueError:
        return text


@dataclass(frozen=True)
class Point:
    settings: dict[str, Any]  # of the varied keys
    study: Study
    inputs_hash: str


class Sweep:
    def __init__(self, study: Study, axes: list[Axis], grid: bool) -> None:
        """Check every point. Raises InputError with the faults of all of them."""
        self.study = anchored(study)
        self._last_read: tuple[object, Case] | None = None
        faults, self.points = Faults(), []
        for values in _combinations(axes, grid):
            with faults.gathering():
                point = _varied(self.study, dict(zip((axis.key for axis in axes), values, strict=True)))
                settings = {axis.key: _value(point, axis.key) for axis in axes}
                self.points.append(Point(settings, point, inputs_hash(self.method(point).problem)))
        faults.raise_errors()

    def method(self, study: Study) -> Method[Any, Any, Any]:
        """A point's method. It is built on each call, since those of all the points might not fit in memory."""
        files = study.case, study.tables, study.columns, study.load.time_zone
        if self._last_read is None or self._last_read[0] != files:
            self._last_read = files, case_of(study)
        return method_for(pose(study, self._last_read[1]))


def _combinations(axes: list[Axis], grid: bool) -> Iterable[tuple[Any, ...]]:
    lists, keys = [axis.parsed for axis in axes], [axis.key for axis in axes]
    counts = [len(values) for values in lists]
    if not axes or not all(counts):
        cause = "a sweep needs a setting to vary, with at least one value"
    elif len(set(keys)) < len(keys):
        cause = "a key is varied twice; give all its values at once"
    elif not grid and len(set(counts)) > 1:
        cause = f"without a grid, every key needs the same number of values; they have {counts}"
    elif (points := math.prod(counts) if grid else counts[0]) > MOST_POINTS:
        cause = f"this sweep has {points:,} points, and the most is {MOST_POINTS:,}"
    else:
        return itertools.product(*lists) if grid else zip(*lists, strict=True)
    raise InputError([Fault(cause)])


def _path(node: Any, rest: str, key: str) -> list[str]:
    """The steps down to a setting. A name in a table may have dots of its own."""
    if isinstance(node, BaseModel) and rest:
        step, _, rest = rest.partition(".")
        if step not in (known := list(type(node).model_fields)):
            inside = [f"{name}.{step}" for name, section in node if step in getattr(type(section), "model_fields", ())]
            advice = f"; did you mean {inside[0]!r}?" if inside else choices(step, known)
            raise InputError([Fault(f"unknown key {step!r}{advice}", key=key)])
        return [step, *_path(getattr(node, step), rest, key)]
    if isinstance(node, dict) and rest:
        name = rest.rpartition(".")[0]
        if isinstance(node.get(name), BaseModel):
            return [name, *_path(node[name], rest.removeprefix(f"{name}."), key)]
        return [rest]
    if rest or isinstance(node, BaseModel | dict):
        raise InputError([Fault("this is not the key of a single setting that the study has", key=key)])
    return []


def _varied(study: Study, settings: dict[str, Any]) -> Study:
    content = study.model_dump(mode="json")
    for key, value in settings.items():
        *sections, name = _path(study, key, key)
        reduce(getitem, sections, content)[name] = value
    return anchored(study_from(content))


def _value(study: Study, key: str) -> Any:
    """A key's value after validation, so that 1 and 1.05 make one column of floats."""
    return reduce(getitem, _path(study, key, key), study.model_dump(mode="json"))
