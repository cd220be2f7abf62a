"""Numba compilation, with a cache that cannot go stale.

Numba invalidates a cached function only when that function's own file changes, although it compiles callees and
constants from other files into it. After an upgrade that would run old science without a word. So each module's cache
folder is named by a hash of its source, its numeric constants, and the hashes of the kernels it imports.
"""

import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from platformdirs import user_cache_dir

F = TypeVar("F", bound=Callable[..., Any])

_stamps: dict[str, str] = {}


def _stamp(function: Callable[..., Any]) -> str:
    if function.__module__ not in _stamps:
        digest = hashlib.sha256(Path(__file__).read_bytes() + Path(function.__code__.co_filename).read_bytes())
        for name, value in sorted(function.__globals__.items()):
            if isinstance(value, int | float | np.dtype):
                digest.update(f"{name}={value!r}".encode())
            elif isinstance(value, type):
                digest.update(repr(getattr(value, "_fields", "")).encode())
            elif hasattr(value, "py_func"):
                digest.update(_stamps.get(value.py_func.__module__, "").encode())
        _stamps[function.__module__] = digest.hexdigest()[:16]
    return _stamps[function.__module__]


def _compile(function: F, **options: Any) -> F:
    before = numba.config.CACHE_DIR
    root = os.environ.get("NUMBA_CACHE_DIR") or user_cache_dir("gridrisk")
    numba.config.CACHE_DIR = os.path.join(root, "kernels", _stamp(function))
    try:
        return cast(F, numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function))
    finally:
        numba.config.CACHE_DIR = before


def kernel(function: F) -> F:
    """Compile a function. It releases the GIL, so that a busy worker still answers its scheduler."""
    return _compile(function)


def lean(function: F) -> F:
    """Compile a function that creates and returns no array.

    It is built without reference counts, which otherwise cost more than the arithmetic when a small kernel is handed
    a tuple of arrays.
    """
    return _compile(function, _nrt=False)


def inner(function: F) -> F:
    """As `lean`, for a function that only compiled code calls. Python must not: it has no entry point for it.

    Leaving out the entry point halves the time to compile. The code is cached as part of its callers.
    """
    _stamp(function)
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    dispatcher = numba.njit(error_model="numpy", **options)(function)
    # Numba would compile it again for each constant and each width of integer that it is called with.
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda arguments, keywords: template(tuple(map(_widened, arguments)), keywords)
    return cast(F, dispatcher)


def _widened(kind: Any) -> Any:
    return numba.int64 if isinstance(kind, numba.types.Integer) else numba.types.unliteral(kind)
