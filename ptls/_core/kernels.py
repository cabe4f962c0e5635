"""Compilation, and the vector operations that the compiled solvers share."""

import inspect
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np

from ptls._core.check import Array

_Function = TypeVar("_Function", bound=Callable[..., Any])


@cache
def _checksum(folder: Path) -> int:
    """Of all the source that a kernel in `folder` may call."""
    here = Path(__file__)
    files = [here, here.with_name("calculus.py")]
    if folder != here.parent:
        files += sorted(folder.glob("*.py"))
    return zlib.crc32(b"".join(path.read_bytes() for path in files if path.is_file()))


def _compile(function: _Function, **options: Any) -> _Function:
    options |= {"nogil": True, "error_model": "numpy"}
    # numba misses an edit to a kernel that is called from another file. It names its
    # cache files after the function, so a checksum in that name makes up for it.
    name = function.__qualname__
    function.__qualname__ += f"-{_checksum(Path(inspect.getfile(function)).parent):x}"
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No folder is writable, so each process compiles anew.
        return numba.njit(**options)(function)
    finally:
        function.__qualname__ = name


def jit(function: _Function) -> _Function:
    """Compile to strict IEEE arithmetic: every processor gives the same bits."""
    return _compile(function, fastmath=False)


def fast_jit(function: _Function) -> _Function:
    """Compile with leave to reorder sums and fuse products. NaN still propagates.

    Calls are inlined. Otherwise the process that compiles a kernel links other copies
    of its callees than one that loads it from disk, and their last bits differ.
    """
    return _compile(function, fastmath={"reassoc", "contract", "nsz"}, forceinline=True)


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
