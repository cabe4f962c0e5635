"""Finished trials on disk, filed under a fingerprint of all that produced them."""

import hashlib
import io
import os
import pickle
import sys
import zipfile
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
import scipy

import ptls
from ptls._core.check import Array
from ptls.files._save import replacing


class Cache:
    """One .npz file a trial. A damaged file is as good as none."""

    def __init__(self, folder: str | os.PathLike[str], trial: object) -> None:
        stream = io.BytesIO()
        try:
            _Describer(stream).dump((trial, ptls, np, scipy, numba))
        except (pickle.PicklingError, TypeError, AttributeError) as error:
            raise ValueError(f"cache cannot identify this trial: {error}") from None
        name = hashlib.sha256(stream.getvalue()).hexdigest()[:32]
        self._folder = Path(folder).expanduser() / name
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise ValueError(f"cache must be a writable folder: {error}") from None

    def read(self, seed: int) -> dict[str, Array] | None:
        try:
            with open(self._folder / f"{seed}.npz", "rb") as file:
                saved = np.load(file)
                return {str(n): saved[f"arr_{i}"] for i, n in enumerate(saved["names"])}
        except (OSError, ValueError, EOFError, KeyError, zipfile.BadZipFile):
            return None

    def write(self, seed: int, row: dict[str, Array]) -> None:
        with replacing(self._folder / f"{seed}.npz") as file:
            np.savez(file, *row.values(), names=list(row))


class _Describer(pickle.Pickler):
    """Pickles code by what it does, not by its name. Never read back."""

    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream, protocol=4)
        self.fast = True  # No memo, so equal values look alike, shared or not.
        self._seen: dict[int, int] = {}

    def persistent_id(self, obj: Any) -> Any:
        if isinstance(obj, set | frozenset):
            return sorted(map(repr, obj))
        if isinstance(obj, partial):
            return [obj.func, obj.args, sorted(obj.keywords.items())]
        if isinstance(obj, CodeType):
            return [obj.co_code, obj.co_consts, obj.co_names, obj.co_varnames]
        if isinstance(obj, property):
            return [obj.fget]
        if not isinstance(obj, FunctionType | type | ModuleType):
            wrapped = callable(obj) and getattr(
                obj, "__wrapped__", None
            )  # As by numba.
            return [wrapped] if isinstance(wrapped, FunctionType) else None
        if id(obj) in self._seen:
            return self._seen[id(obj)]
        self._seen[id(obj)] = len(self._seen)
        module = obj.__name__ if isinstance(obj, ModuleType) else obj.__module__
        release = _release(module or "")
        if isinstance(obj, FunctionType):
            cells = [cell.cell_contents for cell in obj.__closure__ or ()]
            if release:
                local = "<locals>" in obj.__qualname__
                return [module, obj.__qualname__, release, cells if local else None]
            names = sorted(_names(obj.__code__) & obj.__globals__.keys())
            used = [obj.__globals__[name] for name in names]
            return [obj.__code__, obj.__defaults__, obj.__kwdefaults__, cells, used]
        if release:
            return [module, getattr(obj, "__qualname__", ""), release]
        # The user's own class or module: all that it defines.
        special = ("__init__", "__post_init__", "__call__")
        items = [i for i in vars(obj).items() if i[0][:2] != "__" or i[0] in special]
        return [items, getattr(obj, "__bases__", ())]


def _names(code: CodeType) -> set[str]:
    inner = [_names(c) for c in code.co_consts if isinstance(c, CodeType)]
    return set(code.co_names).union(*inner)


def _release(module: str) -> str | None:
    """What identifies the library that holds `module`; None for the user's code."""
    name = module.partition(".")[0]
    if name in sys.stdlib_module_names:
        return sys.version
    if name == "ptls":
        sources = sorted(Path(ptls.__file__).parent.rglob("*.py"))
        return hashlib.sha256(b"".join(p.read_bytes() for p in sources)).hexdigest()
    package = sys.modules.get(name)
    if name != "__main__" and "-packages" in (getattr(package, "__file__", None) or ""):
        return str(getattr(package, "__version__", name))
    return None
