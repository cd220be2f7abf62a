"""Compiles kernels with Numba. This is the only file that imports it, or knows anything of its internals.

Numba invalidates a cached function only when that function's own file changes, although it compiles callees and
constants from other files into it. After an upgrade that would run old science without a word. So each module's cache
folder is named by a hash of its source, its numeric constants, and the hashes of the kernels it imports. Where that
folder cannot be written, nothing is cached.

With NUMBA_DISABLE_JIT=1 the kernels run as plain Python, thousands of times slower, so that a debugger can enter them.
"""

import hashlib
import os
import warnings
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, codegen, compiler
from numba.core.types.function_type import CompileResultWAP
from numba.extending import intrinsic
from platformdirs import user_cache_dir

F = TypeVar("F", bound=Callable[..., Any])

LANES = 8
"""How many numbers `subtract_lanes` treats at once."""

_stamps: dict[str, str] = {}
_compiled: dict[object, Any] = {}


class _InnerLibrary(codegen.JITCodeLibrary):
    """Code that is only ever linked into its callers. Numba would optimise it again at every level of the calls."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> Any:
        """Once it is final, Numba asks for this only to store Python objects in machine code, of which it has none."""
        return SimpleNamespace(set_env=lambda name, environment: None) if self._finalized else self._codegen


class _InnerCompiler(compiler.Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _InnerLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


def kernel(function: F) -> F:
    """Compile a function. It releases the GIL, so that a busy worker still answers its scheduler."""
    return _compile(function)


def lean(function: F) -> F:
    """Compile a function that creates and returns no array.

    It is built without reference counts, which otherwise cost more than the arithmetic when a small kernel is handed
    a tuple of arrays.
    """
    return _compile(function, _nrt=False)


def inner(function: F, **options: Any) -> F:
    """As `lean`, for a function that only compiled code calls. Python must not: it has no entry point for it.

    It is optimised, turned into machine code and cached only as part of the kernels that call it.
    """
    if numba.config.DISABLE_JIT:
        return function
    _stamp(function)
    options |= {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "pipeline_class": _InnerCompiler}
    dispatcher = numba.njit(error_model="numpy", **options)(function)
    # Numba would compile it again for each constant and each width of integer that it is called with.
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda arguments, keywords: template(tuple(map(_widened, arguments)), keywords)
    return cast(F, dispatcher)


def inlined(function: F) -> F:
    """As `inner`, for a step of a hot loop. It is copied into each caller, which spares passing it dozens of arrays."""
    return inner(function, forceinline=True)


def summing(function: F) -> F:
    """As `inner`, for a loop that only takes sums or a minimum of numbers, none of them NaN.

    They are taken in vector instructions, and so in another order than is written, but always in the same one.
    """
    return inner(function, fastmath={"reassoc", "nnan", "nsz"})


def entry_point(function: F, arguments: tuple[Any, ...]) -> F:
    """The kernel compiled for arguments like these. Numba would type a hundred arrays afresh in every call."""
    return function if numba.config.DISABLE_JIT else _overload(function, arguments).entry_point


def function_pointer(function: Any, arguments: tuple[Any, ...]) -> Any:
    """The kernel as a value that compiled code can call. Linking it in would optimise it again for each caller."""
    return function if numba.config.DISABLE_JIT else CompileResultWAP(_overload(function, arguments))


@intrinsic
def _stack_copy(typing_context: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, arguments[0])

    return numba.types.CPointer(value)(value), build


pointer_to: Callable[[Any], Any] = (lambda value: (value,)) if numba.config.DISABLE_JIT else _stack_copy
"""In a kernel, `pointer_to(value)[0]` is the value. Passing fifty arrays by value costs more than a small solve."""


@intrinsic
def _subtract_vector(typing_context: Any, rows: Any, target: Any, factor: Any, source: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.DoubleType(), LANES)
        data = builder.bitcast(context.make_array(rows)(context, builder, arguments[0]).data, vector.as_pointer())
        to, of = (builder.gep(data, [arguments[i]]) for i in (1, 3))
        factors = ir.Constant(vector, None)
        for lane in range(LANES):
            factors = builder.insert_element(factors, arguments[2], ir.IntType(32)(lane))
        product = builder.fmul(factors, builder.load(of, align=8))
        builder.store(builder.fsub(builder.load(to, align=8), product), to, align=8)
        return context.get_dummy_value()

    return numba.void(rows, numba.int64, numba.float64, numba.int64), build


def _subtract_one_by_one(rows: Any, target: int, factor: float, source: int) -> None:
    for lane in range(LANES):
        rows[target, lane] -= factor * rows[source, lane]


def _stamp(function: Callable[..., Any]) -> str:
    if function.__module__ not in _stamps:
        digest = hashlib.sha256(Path(__file__).read_bytes() + Path(function.__code__.co_filename).read_bytes())
        digest.update(repr(numba.config.BOUNDSCHECK).encode())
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
    if numba.config.DISABLE_JIT:
        return _interpreted(function)
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    config, root = numba.config, os.environ.get("NUMBA_CACHE_DIR") or user_cache_dir("gridrisk")
    before = config.CACHE_DIR, config.CACHE_LOCATOR_CLASSES
    config.CACHE_DIR = os.path.join(root, "kernels", _stamp(function))
    config.CACHE_LOCATOR_CLASSES = "UserProvidedCacheLocator"  # the others would cache without the stamp
    try:
        dispatcher.enable_caching()
    except RuntimeError:
        warnings.warn(f"cannot write to {root}, so every run compiles afresh; set NUMBA_CACHE_DIR", stacklevel=1)
    finally:
        config.CACHE_DIR, config.CACHE_LOCATOR_CLASSES = before
    return cast(F, dispatcher)


def _widened(kind: Any) -> Any:
    return numba.int64 if isinstance(kind, numba.types.Integer) else numba.types.unliteral(kind)


def _type_key(value: Any) -> object:
    """All that decides a value's type. Functions are told apart by class, so each place must keep one signature."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.c_contiguous, value.flags.f_contiguous, value.flags.writeable
    return (type(value), *map(_type_key, value)) if isinstance(value, tuple) else type(value)


def _overload(dispatcher: Any, arguments: tuple[Any, ...]) -> Any:
    key = dispatcher, _type_key(arguments)
    if key not in _compiled:
        signature = tuple(map(numba.typeof, arguments))
        dispatcher.compile(signature)
        _compiled[key] = dispatcher.overloads[signature]
    return _compiled[key]


def _interpreted(function: F) -> F:
    @wraps(function)
    def call(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*map(_with_attributes, arguments))

    return cast(F, call)


class _Record(np.void):  # type: ignore[misc]
    """Its fields are attributes, as in compiled code, and integers are widened as they are there."""

    def __getattribute__(self, name: str) -> Any:
        if name not in super().__getattribute__("dtype").names:
            return super().__getattribute__(name)
        return int(self[name]) if isinstance(self[name], np.integer) else self[name]

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value


def _with_attributes(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple.__new__(type(value), map(_with_attributes, value))
    is_records = isinstance(value, np.ndarray) and value.dtype.names
    return value.view((_Record, value.dtype)) if is_records else value


subtract_lanes: Callable[[Any, int, float, int], None] = (
    inner(_subtract_one_by_one) if numba.config.DISABLE_JIT or numba.config.BOUNDSCHECK else _subtract_vector
)
"""`rows[target] -= factor * rows[source]` as one vector operation, for a contiguous array with LANES columns."""
