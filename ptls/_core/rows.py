"""Selecting and centring the rows of any kind of matrix, without densifying it."""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ptls._core.check import Array, Matrix


def take(A: Matrix, mask: Array) -> Matrix:
    """A[mask]"""
    if not isinstance(A, LinearOperator):
        return A[np.flatnonzero(mask)]

    def rmatvec(r: Array) -> Array:
        full = np.zeros(len(mask), r.dtype)
        full[mask] = r
        return A.rmatvec(full)

    shape = np.count_nonzero(mask), A.shape[1]
    return LinearOperator(shape, lambda x: (A @ x)[mask], rmatvec, dtype=A.dtype)


def centre(A: Matrix, b: Array) -> tuple[Matrix, Array]:
    """A and b less their mean rows: what fitting an exact, free intercept leaves."""
    if isinstance(A, np.ndarray):
        return _less_mean(A), _less_mean(b)
    products = (lambda x: _less_mean(A @ x)), (lambda r: A.T @ _less_mean(r))
    return LinearOperator(A.shape, *products, dtype=A.dtype), _less_mean(b)


def _less_mean(values: Array) -> Array:
    shifted = values - values[0]  # So that a constant becomes exactly zero.
    shifted -= shifted.mean(axis=0)
    return shifted
