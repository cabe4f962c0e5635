"""The decorators that compile a function with numba, and keep the code on disk."""

import gc
import inspect
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, wraps
from pathlib import Path
from threading import RLock
from types import FunctionType
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event
from numba.extending import overload

from ptls._core.progress import tell

_Function = TypeVar("_Function", bound=Callable[..., Any])
_STRICT = {"nogil": True, "error_model": "numpy", "fastmath": False}
# Calls are inlined. Otherwise the process that compiles a kernel links other copies of
# its callees than one that loads it from disk, and their last bits differ.
_FAST = _STRICT | {"fastmath": {"reassoc", "contract", "nsz"}, "forceinline": True}
_TURN = RLock()  # Threads that need the same code wait for the first to make it.


def jit(function: _Function) -> _Function:
    """Compile to strict IEEE arithmetic: every processor gives the same bits."""
    return _compiled(function, _STRICT)


def fast_jit(function: _Function) -> _Function:
    """Compile with leave to reorder sums and fuse products. NaN still propagates."""
    return _compiled(function, _FAST)


def inlined(function: _Function) -> _Function:
    """For a large step with one caller, which compiles sooner as a part of that."""
    return numba.njit(inline="always")(function)  # type: ignore[return-value]


def _compiled(function: Any, options: Any) -> Any:
    """For Python and for other kernels to call, with positional arguments."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return np.errstate(all="ignore")(function)  # Compiled code does not warn.
    versions: dict[Any, Any] = {}
    by_signature = cache(
        lambda signature: _load(function, signature, options | {"forceinline": False})
    )

    @wraps(function)
    def call(*arguments: Any) -> Any:
        # The true signature is slow to find. These nearly always tell versions apart.
        kinds = tuple([getattr(value, "dtype", type(value)) for value in arguments])
        try:
            return versions[kinds](*arguments)
        except (KeyError, TypeError):
            pass
        with _TURN:
            version = by_signature(tuple(map(numba.typeof, arguments)))
        versions[kinds] = version
        return version(*arguments)

    # Where a kernel calls it, it needs no way in from Python, which is slow to compile.
    overload(call, jit_options=options, strict=False)(lambda *types: function)
    return call


def _load(function: Any, signature: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """The code for one signature: from the disk if it is sound, or else made anew."""
    # numba names its cache files after the function. With the signature in that name,
    # two processes never write different code under one index. With the checksum, an
    # edit to a callee in another file counts too.
    checksum = _checksum(Path(inspect.getfile(function)).parent)
    copy = FunctionType(function.__code__, function.__globals__)
    copy.__qualname__ += f"-{zlib.crc32(str(signature).encode(), checksum):x}"
    with event.install_listener("numba:compile", _NOTICE), _no_collecting():
        with suppress(Exception):  # A damaged file can raise anything.
            return numba.njit([signature], cache=True, **options)(copy)
        with suppress(OSError, RuntimeError):  # As with a full disk, or no folder.
            numba.njit(cache=True)(copy).recompile()  # This empties its cache.
            return numba.njit([signature], cache=True, **options)(copy)
        return numba.njit([signature], **options)(copy)


@contextmanager
def _no_collecting() -> Iterator[None]:
    """Collecting the compiler's many objects would take a tenth of its time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@cache
def _checksum(folder: Path) -> int:
    """Of all the source that a kernel in `folder` may call."""
    files = sorted({*folder.glob("*.py"), *Path(__file__).parent.glob("*.py")})
    return zlib.crc32(b"".join(path.read_bytes() for path in files))


class _Notice(event.Listener):
    """Explains the wait, the first time that something is not found on disk."""

    given = False

    def on_start(self, _: Any) -> None:
        if not self.given:
            self.given = True
            tell("ptls is compiling. That takes some seconds, once for each install.")

    def on_end(self, _: Any) -> None:
        pass


_NOTICE = _Notice()
