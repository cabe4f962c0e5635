"""Finished trials on disk. An entry may be missed, but is never stale.

The folder's name is a hash of the trial and all that it refers to. Each entry lists the
packages that were loaded when its trial ended, with a hash of their sources.
"""

import ast
import hashlib
import io
import os
import pickle
import re
import sys
import time
import uuid
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from types import CodeType
from typing import Any

import cloudpickle
import numpy as np

from ptls._core.check import Array

PACKAGES = "_packages"  # The entry in which a trial's `loaded()` travels.
_STARTED = time.time()
_UNREADABLE = OSError, ValueError, SyntaxError, EOFError, KeyError, zipfile.BadZipFile


class Cache:
    """One .npz file a trial. A damaged file is as good as none."""

    def __init__(self, folder: str | os.PathLike[str], trial: object) -> None:
        try:
            _Describer(stream := io.BytesIO()).dump((sys.version, trial, *_settings()))
        except (pickle.PicklingError, TypeError, AttributeError, ValueError) as error:
            raise ValueError(f"cache cannot identify this trial: {error}") from None
        name = hashlib.sha256(stream.getvalue()).hexdigest()[:32]
        self._folder, self._stamp = Path(folder).expanduser() / name, cache(_stamp)
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise ValueError(f"cache must be a writable folder: {error}") from None

    def read(self, seed: int) -> dict[str, Array] | None:
        try:
            with open(self._folder / f"{seed}.npz", "rb") as file:
                saved = np.load(file)
                names = ast.literal_eval(str(saved["names"]))
                row = {name: saved[f"arr_{i}"] for i, name in enumerate(names)}
                return row if saved["sources"] == self._sources(row) else None
        except _UNREADABLE:
            return None

    def write(self, seed: int, row: dict[str, Array]) -> None:
        partial = self._folder / f"{uuid.uuid4().hex}.npz"
        # As a literal, so that a name such as 0.1 does not come back as text.
        names = repr([n.item() if isinstance(n, np.generic) else n for n in row])
        np.savez(partial, *row.values(), names=names, sources=self._sources(row))
        partial.replace(self._folder / f"{seed}.npz")

    def _sources(self, row: dict[str, Array]) -> str:
        stamps = map(self._stamp, str(row[PACKAGES]).split())
        return hashlib.sha256(b"".join(stamps)).hexdigest()


def loaded() -> str:
    """The packages and top-level modules in this process, but for Python's own."""
    names = set()
    for name, module in list(sys.modules.items()):
        spec = None if "." in name else getattr(module, "__spec__", None)
        if spec and spec.name == name:
            names.add(name)
    return " ".join(sorted(names - sys.stdlib_module_names))


def _stamp(name: str) -> bytes:
    """A hash of a package's sources, or the date on which pip installed it."""
    if not (spec := find_spec(name)):
        return b""
    folders = list(spec.submodule_search_locations or ())
    origin = str(spec.origin)
    files = [Path(origin)] if os.path.isfile(origin) else []
    installed = "-packages" in f"{origin}{folders}"
    if not installed:
        files += sorted(file for top in folders for file in Path(top).rglob("*.py"))
    changed = max((file.stat().st_mtime for file in files), default=0)
    if changed > _STARTED:  # What is loaded may not be what is on disk.
        return uuid.uuid4().bytes
    parts = [b"%f" % changed] if installed else map(Path.read_bytes, files)
    return hashlib.sha256(b"\0".join(parts)).digest()


def _settings() -> Iterator[bytes]:
    """The values in the user's modules, since a program may assign to them."""
    libraries = [p for p in sys.path if p and any(Path(p).glob("*.dist-info"))]
    libraries.append(os.path.dirname(os.__file__))
    for name, module in sorted(sys.modules.items()):
        space = getattr(module, "__dict__", {})
        own = not str(space.get("__file__") or os.__file__).startswith(tuple(libraries))
        own &= name.partition(".")[0] not in sys.stdlib_module_names  # As in DLLs.
        if own and not re.match(r"__|(ptls|ptls_book)\b", name):
            for key in sorted(key for key in space if key[:2] != "__"):
                with suppress(Exception):
                    yield pickle.dumps(space[key])


class _Describer(cloudpickle.Pickler):
    """What a worker is sent, less what differs from one session to the next."""

    def persistent_id(self, obj: Any) -> Any:
        if isinstance(obj, CodeType):
            return [obj.co_code, obj.co_consts, obj.co_names, obj.co_varnames]
        return sorted(obj, key=repr) if type(obj) in (set, frozenset) else None

    def reducer_override(self, obj: Any) -> Any:
        wrapper = type(obj).__module__.startswith(("functools", "numba"))
        if wrapper and hasattr(obj, "__wrapped__"):  # lru_cache gives only a name.
            return list, (), None, iter([obj.__wrapped__])
        found = super().reducer_override(obj)
        if isinstance(obj, type) and found is not NotImplemented:  # It has a random id.
            given = [a for a in found[1] if not re.fullmatch(r"[\da-f]{32}", str(a))]
            return found[0], tuple(given), *found[2:]
        return found
