"""Compilation, and the vector operations that the compiled solvers share."""

import inspect
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.extending import overload, register_jitable

from ptls._core.check import Array

_Function = TypeVar("_Function", bound=Callable[..., Any])
_STRICT = {"nogil": True, "error_model": "numpy", "fastmath": False}
_STRICT |= {"no_cfunc_wrapper": True}
# Calls are inlined. Otherwise the process that compiles a kernel links other copies of
# its callees than one that loads it from disk, and their last bits differ.
FAST: Any = _STRICT | {"fastmath": {"reassoc", "contract", "nsz"}, "forceinline": True}


@cache
def _checksum(folder: Path) -> int:
    """Of all the source that a kernel in `folder` may call."""
    here = Path(__file__)
    files = [here, here.with_name("calculus.py")]
    if folder != here.parent:
        files += sorted(folder.glob("*.py"))
    return zlib.crc32(b"".join(path.read_bytes() for path in files if path.is_file()))


class _Cache(FunctionCache):
    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # As on a full disk. The code is in memory even so.
            super().save_overload(signature, compiled)


def _compile(function: _Function, **options: Any) -> _Function:
    compiled: Any = numba.njit(**options)(function)
    # numba misses an edit to a kernel that is called from another file. It names its
    # cache files after the function, so a checksum in that name makes up for it.
    name = function.__qualname__
    function.__qualname__ += f"-{_checksum(Path(inspect.getfile(function)).parent):x}"
    with suppress(RuntimeError, OSError):  # With no folder, each process compiles anew.
        compiled._cache = _Cache(function)
    function.__qualname__ = name
    return compiled


def jit(function: _Function) -> _Function:
    """Compile to strict IEEE arithmetic: every processor gives the same bits."""
    return _compile(function, **_STRICT)


def fast_jit(function: _Function) -> _Function:
    """Compile with leave to reorder sums and fuse products. NaN still propagates."""
    return _compile(function, **FAST)


def inner_jit(function: _Function) -> _Function:
    """`fast_jit` for what only kernels call. It needs no way in from Python."""
    return register_jitable(**FAST)(function)


def leaf_jit(function: _Function) -> _Function:
    """`inner_jit` for what allocates nothing. Counting references is then spared."""
    return register_jitable(**FAST, _nrt=False)(function)


def method(default: _Function) -> _Function:
    """Call the first argument's method of this name, in kernels and in Python alike.

    In a kernel that argument is a named tuple, and `default` serves if it has none.
    """

    def call(self: Any, *arguments: Any) -> Any:
        return getattr(self, default.__name__)(*arguments)

    @overload(call, jit_options=FAST, strict=False)
    def choose(self: Any, *arguments: Any) -> Any:
        return getattr(self.instance_class, default.__name__, default)

    vars(call)["default"] = default
    return cast(_Function, call)


@jit
def dot(u: Array, v: Array) -> float:
    """uᵀv for real vectors, in a fixed order. Four sums keep the processor busy."""
    s0 = s1 = s2 = s3 = 0.0
    for block in range(len(u) // 4):
        i = 4 * block
        s0 += u[i] * v[i]
        s1 += u[i + 1] * v[i + 1]
        s2 += u[i + 2] * v[i + 2]
        s3 += u[i + 3] * v[i + 3]
    for i in range(len(u) - len(u) % 4, len(u)):
        s0 += u[i] * v[i]
    return (s0 + s1) + (s2 + s3)


@fast_jit
def vdot(u: Array, v: Array) -> Any:
    """uᴴv, in whichever order is quickest."""
    total = u.dtype.type(0)
    for i in range(len(u)):
        total += u[i].conjugate() * v[i]
    return total


@leaf_jit
def axpy(y: Array, scale: Any, v: Array) -> None:
    """`add_scaled`, in whichever way is quickest."""
    for i in range(len(y)):
        y[i] += scale * v[i]


@jit
def add_scaled(y: Array, scale: Any, v: Array) -> None:
    """y += scale * v, with no temporary."""
    for i in range(len(y)):
        y[i] += scale * v[i]


@jit
def combine(columns: Array, x: Array) -> Array:
    """Σ xⱼ columns[j]: a matrix times x, at the cost of x's nonzeros alone."""
    total = np.zeros(columns.shape[1], x.dtype)
    for j in range(len(x)):
        if x[j] != 0:
            add_scaled(total, x[j], columns[j])
    return total
