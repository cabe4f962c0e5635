"""Writing results: whole or not at all, never over an input, and losing nothing."""

import hashlib
import json
import os
import shutil
import uuid
from collections.abc import Iterable, Mapping, Sequence
from itertools import count
from pathlib import Path

from ptls_book.text import say

LEDGER = ".ptls-saved.json"


def check_target(name: str | Path, inputs: Iterable[str]) -> Path:
    """The file that would be written, links resolved, if it may be written."""
    target = _real(name)
    for source in inputs:
        if _same(source, target):
            raise ValueError(f"{name} is the input {source}. Choose another output")
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"{name}: there is no folder {target.parent}. Create it"
        )
    if target.exists() and not target.is_file():
        raise ValueError(f"{name} is a folder or a device. Choose another output")
    if not os.access(target.parent, os.W_OK | os.X_OK) or (
        target.exists() and not os.access(target, os.W_OK)
    ):
        raise PermissionError(f"{name} cannot be written. Choose another output")
    return target


class Folder:
    """One run's files in a folder.

    A ledger there has the hash of each file written, and its `owner`. Only a file that
    still matches is ever replaced. Those of the owner's last run go at the first write.
    """

    def __init__(self, path: Path, owner: str) -> None:
        self._path, self._owner, self._begun = path, _hash(owner.encode()), False
        self._spared: Sequence[str] = ()

    def protect(self, files: Sequence[str], names: Iterable[str]) -> None:
        """Never touch `files`, and refuse if any of `names` would."""
        self._spared = files
        for name in names:
            if any(_same(file, self._path / name) for file in files):
                raise ValueError(
                    f"save_to would write {self._path / name}, which is also an input "
                    "or the output. Choose another folder"
                )

    def write(self, files: Mapping[str, bytes]) -> None:
        try:
            ledger = dict(json.loads((self._path / LEDGER).read_bytes()))
        except (OSError, ValueError, TypeError):
            ledger = {}
        earlier = []
        for path in sorted(self._path.iterdir()):
            entry, due = ledger.get(path.name), path.name in files
            due |= bool(entry) and entry[0] == self._owner and not self._begun
            if not due or any(_same(file, path) for file in self._spared):
                continue
            if entry and path.is_file() and entry[1] == _hash(path.read_bytes()):
                earlier.append(path)
            elif path.name in files and path.exists():
                _keep(check_target(path, ()))
        for name, data in files.items():
            _replace(_real(self._path / name), data)
            ledger[name] = [self._owner, _hash(data)]
        for path in earlier:
            if path.name not in files:
                path.unlink()
                del ledger[path.name]
        _replace(self._path / LEDGER, json.dumps(ledger, indent=1).encode())
        if earlier:
            names = ", ".join(f"`{path.name}`" for path in earlier)
            say(f"This run replaces an earlier run's {names}.")
        self._begun = True


def _keep(path: Path) -> None:
    names = (path.with_stem(f"{path.stem}.kept-{k}") for k in count(1))
    shutil.copy2(path, kept := next(n for n in names if not os.path.lexists(n)))
    say(
        f"⚠ **Warning.** `{path.name}` was there already, and is not on record as a "
        f"chapter's output. It has been kept as `{kept.name}`."
    )


def _replace(target: Path, data: bytes) -> None:
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with temporary.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def _real(name: str | Path) -> Path:
    return Path(os.path.realpath(Path(name).expanduser()))


def _same(first: str | Path, second: str | Path) -> bool:
    a, b = _real(first), _real(second)
    return a == b or (a.exists() and b.exists() and a.samefile(b))


def _hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]
