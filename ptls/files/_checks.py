"""What the readers share: limits, the choice of a variable, the form of the result."""

import io
import math
from collections.abc import Sequence
from typing import IO

import numpy as np
import scipy.sparse

from ptls._core.check import Matrix

MAX_ENTRIES = 10**9
MAX_SPARSE_SIDE = 10**8
MAX_TEXT_BYTES = 10**9


class Unreadable(Exception):
    """The cause and the fix. `load` adds the file's name."""


def length(file: IO[bytes]) -> int:
    """The number of bytes in a file, which is left at its start."""
    end = file.seek(0, io.SEEK_END)
    file.seek(0)
    return end


def bytes_within_limit(count: int) -> None:
    if count > MAX_TEXT_BYTES:
        raise Unreadable(
            f"it is past the limit of {MAX_TEXT_BYTES:,} bytes, for text and for what "
            "is unpacked or piped. Save it as a .npy or .mat file"
        )


def size(shape: Sequence[int], *, sparse: bool = False) -> int:
    """The number of entries in a declared shape, if it is within the limits."""
    sides = [int(side) for side in shape]
    if min(sides, default=0) < 0:
        raise ValueError(f"its shape is {tuple(sides)}")
    limit = MAX_SPARSE_SIDE if sparse else MAX_ENTRIES
    if (max(sides) if sparse else math.prod(sides)) > limit:
        raise Unreadable(
            f"it declares the shape {tuple(sides)}, past the limit of {limit:,} "
            f"{'rows or columns' if sparse else 'entries'}. If that is right, read it "
            "with the library that wrote it"
        )
    return math.prod(sides)


def choose(names: Sequence[str], variable: str | None) -> str:
    """`variable`, or else the only name."""
    if not names:
        raise Unreadable(
            "it holds no array of numbers. Structs, cells and tables are not read; "
            "save the matrix as a variable of its own"
        )
    if variable is None and len(names) == 1:
        return names[0]
    if variable is not None and variable in names:
        return variable
    cause = "several arrays or sheets"
    if variable is not None:
        cause = f"no numeric array or sheet {variable!r}"
    raise Unreadable(
        f"it has {cause}; pass variable= one of {', '.join(map(repr, names))}"
    )


def result(value: Matrix, *, flatten: bool = True) -> Matrix:
    """`value` in double precision; with `flatten`, a dense row or column as 1-D."""
    if 0 in value.shape:
        raise Unreadable(f"the array is empty: its shape is {value.shape}")
    dtype = complex if value.dtype.kind == "c" else float
    if scipy.sparse.issparse(value):
        size(value.shape, sparse=True)
        if value.format in ("csc", "csr", "bsr"):
            # SciPy's compiled loops trust the indices.
            value.check_format(full_check=True)
            if (value.indptr[1:] < value.indptr[:-1]).any():
                raise ValueError("its index pointers decrease")
        return scipy.sparse.csc_array(value, dtype=dtype)
    value = np.asarray(value, dtype)
    return value.ravel() if flatten and value.ndim == 2 and 1 in value.shape else value
