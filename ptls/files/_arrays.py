"""NumPy's formats, and Matrix Market."""

import zipfile
from typing import IO

import numpy as np
import scipy.sparse
from numpy.lib import format as npy_format

from ptls._core.check import Array, Matrix
from ptls.files import _checks
from ptls.files._checks import Unreadable
from ptls.files._layout import Layout
from ptls.files._numbers import Numbers
from ptls.files._text import Text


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


def npz(source: IO[bytes], variable: str | None) -> Matrix:
    """One array of an archive, or the sparse matrix that all of them make up."""
    with zipfile.ZipFile(source) as archive:
        members = {
            member.filename.removesuffix(".npy"): member
            for member in archive.infolist()
            if member.filename.endswith(".npy")
        }
        if not members:
            raise Unreadable("it is an archive with no NumPy arrays. Unpack it")
        if not {"format", "shape", "data"} <= members.keys():
            member = members[_checks.choose(list(members), variable)]
            with archive.open(member) as file:
                return npy(file, member.file_size)
        if variable is not None:
            raise Unreadable("it is one sparse matrix; leave out variable")
        for member in members.values():
            with archive.open(member) as file:
                _check_header(file, member.file_size, "biufcSU")
        with archive.open(members["shape"]) as file:
            _checks.size(npy_format.read_array(file).tolist(), sparse=True)
    source.seek(0)
    return _checks.result(scipy.sparse.load_npz(source))


def matrix_market(text: Text) -> Matrix:
    """Not `scipy.io.mmread`, which reads ``1,5`` and ``1D-3`` as 1 in silence."""
    _, _, layout, field, symmetry = (
        text.decode(1, text.data.find(b"\n", 1)).lower().split()
    )
    sparse = {"coordinate": True, "array": False}[layout]
    n, line = text.sample()[0]
    sizes = [int(word) for word in line.split()]
    M, N = sizes[:2]
    expected = _checks.size((M, N), sparse=sparse)
    skew = symmetry == "skew-symmetric"
    if sparse:
        expected = _checks.size([sizes[2]])
    elif symmetry != "general":
        expected = N * (N - 1) // 2 if skew else N * (N + 1) // 2
    indices = 2 if sparse else 0
    width = indices + {"pattern": 0, "complex": 2}.get(field, 1)
    text.skip_to(n + 1)
    table = Numbers(text, Layout(" ", width, 0), {}).without([])
    if len(table) != expected:
        raise ValueError(f"it declares {expected} entries and has {len(table)}")

    values = table[:, indices:].copy() if field != "pattern" else np.ones(expected)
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
