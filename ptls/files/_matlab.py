"""MATLAB files: up to v7 through SciPy, and v7.3, which is HDF5, through h5py."""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import scipy.io
import scipy.sparse

from ptls._core import extras
from ptls._core.check import Array, Matrix
from ptls.files import _checks
from ptls.files._checks import Unreadable

# Bytes 124 to 127 give the version and the byte order. Version 4 has no such mark.
MARKS = {b"\0\1IM": "<", b"\1\0MI": ">", b"\0\2IM": "hdf5", b"\2\0MI": "hdf5"}
_CLASSES = {"double", "single", "logical", "sparse"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_ELEMENT_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16}
_COMPRESSED, _SPARSE, _UINT64, _COMPLEX = 15, 5, 15, 0x800


def read(file: IO[bytes], start: bytes, variable: str | None) -> Matrix:
    """One numeric variable of the file whose first 128 bytes are `start`."""
    mark = MARKS.get(start[124:])
    if mark == "hdf5":
        return _checks.result(_hdf5(file, variable))
    if start.startswith(b"\x89HDF"):
        raise Unreadable("it is HDF5, but not MATLAB's. Save it with -v7")
    if not mark and 0 not in start[:4]:
        raise ValueError("it has no MATLAB header")
    size = _checks.length(file)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)  # "Data may be corrupt".
        warnings.simplefilter("error", RuntimeWarning)
        listing = _numeric(file, start, mark) if mark else scipy.io.whosmat(file)
        arrays = {
            n: rest for n, *rest in listing if rest[1] in _CLASSES and n[:2] != "__"
        }
        name = _checks.choose(list(arrays), variable)
        shape, kind, *place = arrays[name]
        if mark:
            file.seek(place[0])
            file = io.BytesIO(start + _element(file, mark, size, shape))
        elif kind != "sparse" and _checks.size(shape) > size:
            raise ValueError(f"it is too short for the shape {shape}")
        else:
            file.seek(0)
            file = io.BytesIO(file.read())
        # About the default for `spmatrix`, which older SciPy does not take.
        warnings.simplefilter("ignore", DeprecationWarning)
        return _checks.result(scipy.io.loadmat(file, variable_names=[name])[name])


def _numeric(file: IO[bytes], start: bytes, order: str) -> Iterator[tuple[Any, ...]]:
    """Each numeric variable's name, shape, class and place. SciPy fails on objects."""
    place = file.seek(128)
    while head := file.read(1024):
        kind, length = struct.unpack_from(order + "II", head)
        if kind == _COMPRESSED:
            head = zlib.decompressobj().decompress(head[8:], 1024)
        if _SPARSE <= struct.unpack_from(order + "I", head, 16)[0] & 0xFF <= _UINT64:
            alone = head[: 8 + struct.unpack_from(order + "I", head, 4)[0]]
            yield *scipy.io.whosmat(io.BytesIO(start + alone))[0], place
        place = file.seek(place + 8 + length)


def _element(file: IO[bytes], order: str, size: int, shape: tuple[int, ...]) -> bytes:
    """The next variable, unpacked and checked: a wrong tag crashes SciPy's reader."""
    tag = struct.Struct(order + "II")
    data = file.read(8)
    kind, length = tag.unpack(data)
    data += file.read(min(length, size))
    packed = memoryview(data)[8:]
    head = zlib.decompressobj().decompress(packed, 24) if kind == _COMPRESSED else data
    length, flags = tag.unpack_from(head)[1], tag.unpack_from(head, 16)[0]
    sparse = flags & 0xFF == _SPARSE
    entries = _checks.size(shape, sparse=sparse)
    if sparse:
        entries = _checks.size([tag.unpack_from(head, 16)[1]]) + shape[1]
    if length > 24 * entries + 4096:
        raise ValueError(f"{length} bytes are too many for the shape {shape}")
    if kind == _COMPRESSED:
        stream = zlib.decompressobj()
        data = stream.decompress(packed, length + 16)
        if not stream.eof:
            raise ValueError("its compressed data do not end")
    offset = 24
    indices = 2 if sparse else 0
    parts = 2 if flags & _COMPLEX else 1
    for _ in range(2 + indices + parts):  # The shape and the name come first.
        kind, length = tag.unpack_from(data, offset)
        if kind >> 16:  # Up to four bytes are stored within the tag.
            kind, length = kind & 0xFFFF, 0
        if kind not in _ELEMENT_TYPES or offset + 8 + length > len(data):
            raise ValueError("an element has the wrong type or length")
        offset += 8 + length + -length % 8
    return data


def _hdf5(source: IO[bytes], variable: str | None) -> Matrix:
    h5py = extras.require("h5py", "h5py", "Reading a MATLAB v7.3 file")
    with h5py.File(source, "r") as file:
        names = [
            name
            for name in file
            if isinstance(file.get(name, getlink=True), h5py.HardLink)
            and np.bytes_(file[name].attrs.get("MATLAB_class", b"")).decode()
            in _CLASSES
        ]
        node = file[_checks.choose(names, variable)]
        if node.attrs.get("MATLAB_empty", 0):
            raise Unreadable("the array is empty")
        if "MATLAB_sparse" not in node.attrs:
            return _dataset(node).T  # MATLAB stores columns first.
        shape = (int(node.attrs["MATLAB_sparse"]), node["jc"].size - 1)
        _checks.size(shape, sparse=True)
        if "data" not in node:  # All zeros.
            return scipy.sparse.csc_array(shape)
        parts = tuple(_dataset(node[key]).ravel() for key in ("data", "ir", "jc"))
        return scipy.sparse.csc_array(parts, shape=shape)


def _dataset(node: Any) -> Array:
    _checks.size(node.shape)
    _checks.size(node.chunks or ())
    if node.external or node.is_virtual:
        raise Unreadable("its data are in other files. Save it again from MATLAB")
    if node.dtype.names == ("real", "imag") and node.dtype.itemsize <= 16:
        return node[()].astype([("real", float), ("imag", float)]).view(complex)
    if node.dtype.kind not in "biufc":
        raise ValueError(f"it holds values of type {node.dtype}")
    return node[()]
