"""The rows' weights and the intercept; and products with A that never convert it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ptls._core.calculus import adjoint
from ptls._core.check import Array, Matrix
from ptls._core.compiling import fast_jit


class Rows(NamedTuple):
    """How each row counts. The methods take a vector, or a matrix of them."""

    weights: Array | None = None
    centred: bool = False  # As fitting an exact, free intercept leaves them.

    @property
    def plain(self) -> bool:
        return self.weights is None and not self.centred

    def mean(self, values: Array) -> Array:
        # From a first entry that counts, so that a constant is its own mean exactly.
        origin = values[0 if self.weights is None else np.argmax(self.weights > 0)]
        return origin + np.average(values - origin, 0, self.each(len(values)))

    def scale(self, values: Array) -> Array:
        return values if self.weights is None else (values.T * self.weights**0.5).T

    def weigh(self, values: Array) -> Array:
        """The values as the cost sees them: centred, then scaled."""
        return self.scale(values - self.mean(values) if self.centred else values)

    def each(self, M: int) -> Array:
        return np.ones(M) if self.weights is None else self.weights


def slabs(count: int, width: int, least: int = 64) -> Iterator[slice]:
    """`count` rows or columns, in pieces that are small enough to copy."""
    height = max(least, 2**16 // max(width, 1))
    return (slice(top, top + height) for top in range(0, count, height))


def times(A: Matrix, X: Array, index: Array | None = None) -> Array:
    """A[index] @ X, reading only the columns in use if A is an array."""
    if X.ndim > 2:
        return times(A, X.reshape(len(X), -1), index).reshape(-1, *X.shape[1:])
    if not isinstance(A, np.ndarray):
        return A @ X if index is None else (A @ X)[index]
    if index is None and A.dtype == X.dtype:
        return A @ X
    index = np.arange(len(A)) if index is None else index
    used = np.flatnonzero(X.reshape(len(X), -1).any(axis=1))
    pieces, X = slabs(len(index), len(used)), X[used]
    return np.concatenate([A[index[piece, None], used] @ X for piece in pieces])


def adjoint_times(A: Matrix, R: Array) -> Array:
    """AᴴR"""
    if not isinstance(A, np.ndarray) or A.dtype == R.dtype:
        return adjoint(A, R)
    if R.ndim > 1:
        return sum(adjoint(A[piece], R[piece]) for piece in slabs(*A.shape))  # type: ignore[return-value]
    c = np.zeros(A.shape[1], R.dtype)
    if A.flags.c_contiguous:
        _add_rows(A, R, c)
    else:
        _dot_columns(A.T, R, c)
    return c


# BLAS would need all of A converted, to double precision or to complex numbers.


@fast_jit
def _add_rows(A: Array, r: Array, c: Array) -> None:
    for m in range(len(r)):
        for j in range(len(c)):
            c[j] += A[m, j].conjugate() * r[m]


@fast_jit
def _dot_columns(columns: Array, r: Array, c: Array) -> None:
    N = len(c)
    for j in range(0, N, 4):  # Four at a time share the reading of r.
        k, m, n = min(j + 1, N - 1), min(j + 2, N - 1), min(j + 3, N - 1)
        cj = ck = cm = cn = r.dtype.type(0)
        for row in range(len(r)):
            cj += columns[j, row].conjugate() * r[row]
            ck += columns[k, row].conjugate() * r[row]
            cm += columns[m, row].conjugate() * r[row]
            cn += columns[n, row].conjugate() * r[row]
        c[j], c[k], c[m], c[n] = cj, ck, cm, cn
