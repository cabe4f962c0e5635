"""Writing an estimate: at full precision, whole or not at all, never over an input."""

import os
import re
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, TypeAlias

import numpy as np
import scipy.io
from numpy.typing import ArrayLike

from ptls._core import check

PathLike: TypeAlias = str | os.PathLike[str]


def check_target(path: PathLike, inputs: Iterable[PathLike] = ()) -> Path:
    """The file that `save` would write, links resolved, if it may be written."""
    if Path(path).suffix.lower() not in (".npz", ".mat", ".csv"):
        raise ValueError(f"{path}: the output's name must end in .npz, .mat or .csv")
    target = Path(os.path.realpath(Path(path).expanduser()))
    for name in [inputs] if isinstance(inputs, str | os.PathLike) else inputs:
        source = Path(os.path.realpath(Path(name).expanduser()))
        if source == target or (
            source.exists() and target.exists() and source.samefile(target)
        ):
            raise ValueError(f"{path} is the input {name}. Choose another output")
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"{path}: there is no folder {target.parent}. Create it"
        )
    if target.exists() and not target.is_file():
        raise ValueError(f"{path} is a folder or a device. Choose another output")
    if not os.access(target.parent, os.W_OK | os.X_OK) or (
        target.exists() and not os.access(target, os.W_OK)
    ):
        raise PermissionError(f"{path} cannot be written. Choose another output")
    return target


def save(
    path: PathLike,
    x: ArrayLike,
    *,
    extras: Mapping[str, ArrayLike] | None = None,
    inputs: Iterable[PathLike] = (),
) -> None:
    """Write the vector `x` and `extras` to .npz or .mat, or `x` alone to .csv."""
    target = check_target(path, inputs)
    x = check.array("x", x)
    if x.ndim != 1 or not np.isfinite(x).all():
        raise ValueError("x must be a vector of finite numbers")
    arrays = {"x": x}
    for name, value in (extras or {}).items():
        # MATLAB's rule for names, less the arguments of np.savez.
        valid = re.fullmatch(r"[A-Za-z]\w{0,62}", name, re.ASCII)
        if not valid or name in ("x", "file", "allow_pickle"):
            raise ValueError(f"an extra cannot be named {name!r}")
        arrays[name] = np.asarray(value)
        if arrays[name].dtype.kind not in "biufcU":
            raise ValueError(f"the extra {name!r} must hold numbers or text")
    with replacing(target) as file:
        _write(file, Path(path).suffix.lower(), arrays)


@contextmanager
def replacing(target: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of `target` once it has been written whole."""
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with temporary.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def _write(file: IO[bytes], suffix: str, arrays: dict[str, Any]) -> None:
    if suffix == ".npz":
        np.savez(file, **arrays)
    elif suffix == ".mat":
        scipy.io.savemat(file, arrays, oned_as="column")
    else:
        for z in arrays["x"].tolist():
            line = f"{z.real}{z.imag:+}j" if isinstance(z, complex) else repr(z)
            file.write(f"{line}\n".encode())
