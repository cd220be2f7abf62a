"""Nested dataclasses as a tree of named fields and arrays, which names no class and is read back by declared types."""

from collections.abc import Sequence
from dataclasses import fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

_SCALARS = {bool: (bool, np.bool_), int: (int, np.integer), float: (float, np.floating, int, np.integer), str: (str,)}


def flatten(value: Any, arrays: list[np.ndarray]) -> Any:
    """Return what JSON can hold of `value`. Its arrays are appended to `arrays`, and stand in it as their positions."""
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.hasobject:
            raise TypeError("an array of Python objects cannot be stored")
        arrays.append(np.asarray(value))
        return {"array" if isinstance(value, np.ndarray) else "scalar": len(arrays) - 1}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list | tuple):
        return [flatten(item, arrays) for item in value]
    if isinstance(value, dict):
        return {"dict": [[key, flatten(item, arrays)] for key, item in value.items()]}
    return {"fields": {field.name: flatten(getattr(value, field.name), arrays) for field in fields(value)}}


def plain_tree(flat: Any, arrays: Sequence[np.ndarray]) -> Any:
    """Return the output of `flatten` as dicts, lists, arrays and scalars. Only format 1 marks its tuples."""
    match flat:
        case {"array": position}:
            return arrays[position]
        case {"scalar": position}:
            return arrays[position][()]
        case {"fields": named} | {"dict": named}:
            return {name: plain_tree(item, arrays) for name, item in dict(named).items()}
        case list(items) | {"tuple": items}:
            return [plain_tree(item, arrays) for item in items]
    return flat


def rebuild(declared: Any, tree: Any, path: str) -> Any:
    """Return a plain tree as the `declared` type. Raises TypeError, with the field's path, if it does not fit."""
    kind, arguments, members = parts_of(declared)
    if kind is np.ndarray and isinstance(tree, np.ndarray | np.generic) and _has_dtype(tree, *arguments):
        return tree
    if isinstance(tree, _SCALARS.get(kind, ())) and (kind is bool or not isinstance(tree, bool)):
        return tree
    if members and isinstance(tree, dict):
        if odd := sorted(tree.keys() ^ members.keys()):
            raise TypeError(f"{path}.{odd[0]} is {'missing' if odd[0] in members else 'not a known field'}")
        return kind(**{name: rebuild(member, tree[name], f"{path}.{name}") for name, member in members.items()})
    if kind in (Union, UnionType) and arguments[1:] == (NoneType,):
        return None if tree is None else rebuild(arguments[0], tree, path)
    if kind is dict and isinstance(tree, dict):
        keys, items = arguments
        return {rebuild(keys, key, path): rebuild(items, item, f"{path}.{key}") for key, item in tree.items()}
    if kind in (list, tuple) and isinstance(tree, list):
        each = arguments[:1] * len(tree) if kind is list or ... in arguments else arguments
        if len(each) == len(tree):
            return kind(rebuild(one, item, f"{path}[]") for one, item in zip(each, tree, strict=True))
    raise TypeError(f"{path} has the wrong type")


@cache
def parts_of(declared: Any) -> tuple[Any, tuple[Any, ...], dict[str, Any]]:
    """Return a type's class, its arguments (an array's is its element type), and its fields' types if it has fields."""
    kind: Any = get_origin(declared) or declared
    arguments = get_args(declared)
    if kind is np.ndarray and arguments:
        return kind, get_args(arguments[1]), {}
    if not is_dataclass(kind):
        return kind, arguments, {}
    given = dict(zip(getattr(kind, "__parameters__", ()), arguments, strict=False))
    hints = get_type_hints(kind)
    return kind, arguments, {field.name: _substituted(hints[field.name], given) for field in fields(kind)}


def _substituted(hint: Any, given: dict[TypeVar, Any]) -> Any:
    variables = getattr(hint, "__parameters__", ())
    return hint[tuple(given[variable] for variable in variables)] if variables else given.get(hint, hint)


def _has_dtype(array: np.ndarray | np.generic, element: Any = Any) -> bool:
    """Any width will do. So will zeros of another kind, which is what `np.bincount` makes of no weights."""
    if element is Any or array.dtype.kind == np.dtype(element).kind:
        return True
    return element is np.float64 and array.dtype.kind == "i" and not array.any()
