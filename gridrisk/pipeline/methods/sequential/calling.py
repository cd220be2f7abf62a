"""Finds the compiled form of a kernel that takes a hundred arrays.

Numba types such arguments afresh in every call, which takes longer than simulating hundreds of years.
"""

from typing import Any

import numba
import numpy as np

_compiled: dict[object, Any] = {}


def _kind(value: Any) -> object:
    """All that decides a value's type. Functions are told apart by class, so each place must keep one signature."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.c_contiguous, value.flags.f_contiguous, value.flags.writeable
    return (type(value), *map(_kind, value)) if isinstance(value, tuple) else type(value)


def compiled_for(kernel: Any, arguments: tuple[Any, ...]) -> Any:
    """Numba's CompileResult, whose `entry_point` can be called with these arguments."""
    key = kernel, _kind(arguments)
    if key not in _compiled:
        signature = tuple(map(numba.typeof, arguments))
        kernel.compile(signature)
        _compiled[key] = kernel.overloads[signature]
    return _compiled[key]
