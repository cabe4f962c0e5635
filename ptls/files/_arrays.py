"""NumPy's formats, and Matrix Market."""

import zipfile
from pathlib import Path
from typing import IO

import numpy as np
import scipy.sparse
from numpy.lib import format as npy_format

from ptls._core.check import Array, Matrix
from ptls.files import _checks, _text
from ptls.files._checks import Unreadable


def npy(file: IO[bytes], length: int) -> Array:
    """The array in an open .npy file of `length` bytes."""
    _check_header(file, length, "biufc")
    file.seek(0)
    value = npy_format.read_array(file, allow_pickle=False)
    return _checks.result(value, flatten=False)


def _check_header(file: IO[bytes], length: int, kinds: str) -> None:
    if npy_format.read_magic(file) == (1, 0):
        shape, _, dtype = npy_format.read_array_header_1_0(file)
    else:
        shape, _, dtype = npy_format.read_array_header_2_0(file)
    if dtype.kind not in kinds or dtype.itemsize > 32:
        raise Unreadable(
            f"it holds values of type {dtype}, not numbers, and nothing is unpickled. "
            "Save an array of floats, or use scipy.sparse.save_npz"
        )
    if _checks.size(shape) * dtype.itemsize > length - file.tell():
        raise ValueError(f"it is too short for its shape {shape}")


def npz(path: Path, variable: str | None) -> Matrix:
    """One array of an archive, or the sparse matrix that all of them make up."""
    with zipfile.ZipFile(path) as archive:
        members = {
            member.filename.removesuffix(".npy"): member
            for member in archive.infolist()
            if member.filename.endswith(".npy")
        }
        if not members:
            raise Unreadable("it has no NumPy arrays. Save a spreadsheet as CSV")
        if not {"format", "shape", "data"} <= members.keys():
            member = members[_checks.choose(list(members), variable)]
            with archive.open(member) as file:
                return npy(file, member.file_size)
        if variable is not None:
            raise Unreadable("it is one sparse matrix; leave out variable")
        for member in members.values():
            with archive.open(member) as file:
                _check_header(file, member.file_size, "biufcSU")
    with np.load(path, allow_pickle=False) as parts:
        _checks.size(parts["shape"], sparse=True)
    return _checks.result(scipy.sparse.load_npz(path))


def matrix_market(lines: list[str]) -> Matrix:
    """Not `scipy.io.mmread`, which reads ``1,5`` and ``1D-3`` as 1 in silence."""
    _, _, layout, field, symmetry = lines[0].lower().split()
    sparse = {"coordinate": True, "array": False}[layout]
    numbered = [
        (n, line) for n, line in enumerate(lines, 1) if line.strip()[:1] not in "%"
    ]
    sizes = [int(word) for word in numbered.pop(0)[1].split()]
    M, N = sizes[:2]
    expected = _checks.size((M, N), sparse=sparse)
    skew = symmetry == "skew-symmetric"
    if sparse:
        expected = _checks.size([sizes[2]])
    elif symmetry != "general":
        expected = N * (N + 1) // 2 - N * skew
    if len(numbered) != expected:
        raise ValueError(f"it declares {expected} entries and has {len(numbered)}")

    width = 2 * sparse + {"pattern": 0, "complex": 2}.get(field, 1)
    table = np.empty((expected, width))
    for k, (n, line) in enumerate(numbered):
        if len(words := line.split()) != width:
            raise Unreadable(f"line {n} has {len(words)} values; it needs {width}")
        table[k] = _text.numbers(n, "\t".join(words))
    values = table[:, 2 * sparse :].copy() if field != "pattern" else np.ones(expected)
    values = (values.view(complex) if field == "complex" else values).ravel()
    if sparse:
        if (table[:, :2] % 1).any() or (table[:, :2] > (M, N)).any():
            raise ValueError("an index is fractional or outside the matrix")
        i, j = table[:, :2].T.astype(int) - 1
    elif symmetry == "general":
        return _checks.result(values.reshape(N, M).T)
    else:
        j, i = np.triu_indices(N, int(skew))
    if symmetry != "general":
        mirrors = {"symmetric": values, "hermitian": values.conj()}
        off = i != j
        values = np.r_[values, (-values if skew else mirrors[symmetry])[off]]
        i, j = np.r_[i, j[off]], np.r_[j, i[off]]
    A = scipy.sparse.coo_array((values, (i, j)), shape=(M, N))
    return _checks.result(A if sparse else A.toarray())
