"""Some of A's columns, and y, reduced to few rows with no loss of digits."""

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from ptls._core.check import Array
from ptls.posterior._data import Data
from ptls.posterior._factor import RESOLUTION

TINY = 1e-20  # A smaller squared singular value, for unit columns, is rounding error.
_ROWS = 4000  # So many are written out at a time.


def _reduced(data: Data, at: Array) -> Array:
    """A dense matrix with few rows, and the Gram matrix of these columns and y."""
    if len(data.y) > len(at):
        c = data.c[at, None]
        gram = np.block([[data.gram(at, at), c], [c.conj().T, 1]])
        # Its own factor is far quicker than QR, and will do if it has the digits.
        with suppress(np.linalg.LinAlgError):
            np.linalg.cholesky(gram - RESOLUTION**0.5 * np.eye(len(gram)))
            return np.linalg.cholesky(gram).conj().T
    R: Any = np.zeros((0, len(at) + 1), data.dtype)
    for first in range(0, len(data.y), _ROWS):
        rows = slice(first, first + _ROWS)
        more = np.column_stack([data.dense(rows, at), data.y[rows]])
        if data.positive and np.iscomplexobj(more):
            more = np.vstack([more.real, more.imag])
        R = np.vstack([R, more])
        if len(R) > len(at) + 1:
            R = np.linalg.qr(R, mode="r")
    return R


class Block:
    """`A` and `y` have the same products as the data's `columns` and y have."""

    def __init__(self, data: Data, columns: Array) -> None:
        self.data, self.columns = data, columns
        reduced = _reduced(data, columns)
        self.A, self.y = reduced[:, :-1], reduced[:, -1]

    @cached_property
    def gram(self) -> Array:
        return self.A.conj().T @ self.A

    @cached_property
    def principal(self) -> tuple[Array, Array]:
        """AᴴA's eigenvalues that are not zero, largest first, and their vectors."""
        if len(self.A) > len(self.columns):
            values, V = np.linalg.eigh(self.gram)
            if values[0] > RESOLUTION**0.5 and len(values) <= self.data.equations:
                return values[::-1], V[:, ::-1].copy()
        V, singular, _ = np.linalg.svd(self.A.conj().T, full_matrices=False)
        rank = min(np.count_nonzero(singular**2 > TINY), int(self.data.equations))
        return singular[:rank] ** 2, V[:, :rank]

    @cached_property
    def collinear(self) -> bool:
        """Whether the columns fill under a fifth of the dimensions that they could.

        That is by the effective rank, (Σλ)²/Σλ². Random columns fill half or more.
        """
        N = len(self.columns)
        return bool(N**2 / np.linalg.norm(self.gram) ** 2 < min(N, self.data.rows) / 5)

    def orthonormal(self) -> tuple[Array, Array]:
        """A matrix B for which AB is orthonormal, and AB in the measured rows."""
        values, V = self.principal
        basis, data = V / np.sqrt(values), self.data
        return basis, (data.dense(slice(None), self.columns) @ basis)[data.measured]

    def fit(self) -> Array:
        """Least squares, with no negative entry if x is positive."""
        if self.data.positive and len(self.columns):  # With none, nnls would abort.
            most = 30 * len(self.columns)
            return scipy.optimize.nnls(self.A, self.y, maxiter=most)[0]
        return np.linalg.lstsq(self.A, self.y, rcond=None)[0]
