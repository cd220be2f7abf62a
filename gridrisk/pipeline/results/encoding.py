"""Nested dataclasses of arrays as JSON and a list of arrays, to store without pickle."""

import dataclasses
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Any

import numpy as np


def flatten(value: Any, arrays: list[np.ndarray]) -> Any:
    """A tree that JSON can hold. Its arrays are appended to `arrays`, and stand in the tree as their positions."""
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.hasobject:
            raise TypeError("an array of Python objects cannot be stored")
        arrays.append(np.asarray(value))
        return {"array" if isinstance(value, np.ndarray) else "scalar": len(arrays) - 1}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list):
        return [flatten(item, arrays) for item in value]
    if isinstance(value, dict):
        return {"dict": [[flatten(key, arrays), flatten(item, arrays)] for key, item in value.items()]}
    if type(value) is tuple:
        return {"tuple": [flatten(item, arrays) for item in value]}
    kind = type(value)
    fields = {name: flatten(getattr(value, name), arrays) for name in _field_names(kind)}
    return {"record": f"{kind.__module__}:{kind.__name__}", "fields": fields}


def rebuild(tree: Any, arrays: Sequence[np.ndarray], trusted_module: str = "") -> Any:
    """The inverse of `flatten`. It builds only records of gridrisk's pipeline or of `trusted_module`."""

    def build(node: Any) -> Any:
        match node:
            case list():
                return [build(item) for item in node]
            case {"array": position}:
                return arrays[position]
            case {"scalar": position}:
                return arrays[position][()]
            case {"dict": pairs}:
                return {build(key): build(item) for key, item in pairs}
            case {"tuple": items}:
                return tuple(build(item) for item in items)
            case {"record": name, "fields": fields}:
                return _record(name, {field: build(item) for field, item in fields.items()}, trusted_module)
        return node

    return build(tree)


def _field_names(kind: Any) -> tuple[str, ...]:
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        return tuple(field.name for field in dataclasses.fields(kind))
    if isinstance(kind, type) and issubclass(kind, tuple) and hasattr(kind, "_fields"):
        return tuple(kind._fields)
    raise TypeError(f"{kind!r} cannot be stored")


def _record(name: str, fields: dict[str, Any], trusted_module: str) -> Any:
    module, _, attribute = name.partition(":")
    if module != trusted_module and not module.startswith("gridrisk.pipeline."):
        raise TypeError(f"{name} is not one of gridrisk's records")
    kind = getattr(sys.modules.get(module) or import_module(module), attribute)
    if tuple(fields) != _field_names(kind):
        raise TypeError(f"{name} has other fields")
    if issubclass(kind, tuple):
        return tuple.__new__(kind, fields.values())
    record = object.__new__(kind)
    for field, value in fields.items():
        object.__setattr__(record, field, value)
    return record
