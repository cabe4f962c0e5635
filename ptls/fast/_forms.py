"""A's columns as the cost sees them, weighted and centred, handed out as blocks."""

from typing import Any

import numpy as np
import scipy.sparse

from ptls._core.check import Array, Matrix
from ptls.fast._block import Block
from ptls.fast._rows import Rows, slabs

_DENSE = np.empty(0, np.uint32)


def columns_of(A: Matrix, index: Array) -> Array:
    """A[:, index] as an array, whatever A is."""
    if isinstance(A, np.ndarray):
        return A[:, index]
    if scipy.sparse.issparse(A):
        return A[:, index].toarray()
    columns = np.empty((len(index), A.shape[0]), A.dtype)
    for column, j in zip(columns, index, strict=True):
        column[:] = A @ np.eye(1, A.shape[1], j)[0]
    return columns.T


def whole_block(A: Matrix, rows: Rows, dtype: np.dtype, small: int) -> Block | None:
    """All of A, if it is sparse, small, or can be read where it lies."""
    M, N = A.shape
    if isinstance(A, np.ndarray):
        ready = A.flags.f_contiguous and A.dtype == dtype and rows.plain
        if not ready and A.size > small:
            return None
        data = np.asfortranarray(rows.weigh(A.astype(dtype, copy=False))).T
        offsets = np.arange(0, M * N + 1, M, dtype=np.int64)
        return Block.of(data, _DENSE, offsets[:-1], offsets[1:])
    if scipy.sparse.issparse(A):
        data, offsets = A.data.astype(dtype, copy=False), A.indptr.astype(np.int64)
        if rows.weights is not None:
            data = data * np.sqrt(rows.weights)[A.indices]
        indices = np.ascontiguousarray(A.indices, np.int32)
        return Block.of(data, indices, offsets[:-1], offsets[1:])
    return None


def with_constants(A: Any, rows: Rows, signs: list[int]) -> tuple[Any, float]:
    """A sparse A with a constant column of each sign at its end, and their level."""
    A, M = A.astype(np.result_type(A.dtype, float)), A.shape[0]
    # Columns that are mostly full lose little by being centred, and gain digits.
    full = np.diff(A.indptr) > M // 2
    centred = A[:, full].toarray()
    centred -= rows.mean(centred)
    # Far above any column's mean, so that its own violation hardly adds to theirs.
    level = 1000 * abs(A.data).max(initial=1e-100)
    constants = np.outer(np.full(M, level), signs)
    pieces = map(scipy.sparse.csc_array, (A[:, ~full], centred, constants))
    places = np.r_[np.argsort(full, kind="stable"), len(full) + np.arange(len(signs))]
    return scipy.sparse.hstack(list(pieces), "csc")[:, np.argsort(places)], level


class Store:
    """Copies of the columns that have been asked for, kept while there is room."""

    def __init__(self, A: Matrix, rows: Rows, dtype: np.dtype) -> None:
        self._A, self._rows, N = A, rows, A.shape[1]
        self._copies, self._count = np.empty((0, A.shape[0]), dtype), 0
        starts = np.full(N, -1, np.int64)  # Negative for a column with no copy.
        self._block = Block.of(self._copies, _DENSE, starts, starts.copy())

    def missing(self, index: Array) -> Array:
        return index[self._block.starts[index] < 0]

    def block(self, index: Array) -> Block:
        new, M = self.missing(index), self._A.shape[0]
        if self._count + len(new) > len(self._copies):
            self._clear(len(index))
            new = index
        seats = self._count + np.arange(len(new))
        for piece in slabs(len(new), 4 * M, 1):
            columns = columns_of(self._A, new[piece])
            columns = columns.astype(self._copies.dtype, copy=False)
            self._copies[seats[piece]] = self._rows.weigh(columns).T
        self._block.starts[new], self._block.ends[new] = M * seats, M * (seats + 1)
        self._count += len(new)
        data = self._copies.reshape(-1)
        data.flags.writeable = False
        return self._block._replace(columns=index, data=data)

    def _clear(self, needed: int) -> None:
        """Forget every copy, and make room for so many and some more."""
        (M, N), dtype = self._A.shape, self._copies.dtype
        self._block.starts[:], self._count = -1, 0
        if 1.25 * needed > len(self._copies):
            share = getattr(self._A, "nbytes", 0) // 6 // (M * dtype.itemsize)
            del self._copies  # Never two at once.
            self._copies = np.empty((min(N, max(share, int(1.5 * needed))), M), dtype)
