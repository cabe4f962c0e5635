"""Some of A's columns, and y, reduced to few rows with no loss of digits."""

from functools import cached_property

import numpy as np
from scipy.optimize import nnls

from ptls._core.check import Array
from ptls.posterior._data import Data

TINY = 1e-20  # A smaller squared singular value, for unit columns, is rounding error.


class Block:
    """`A` and `y` have the same products as the data's `columns` and y have."""

    def __init__(self, data: Data, columns: Array) -> None:
        self.data, self.columns = data, columns
        reduced = data.reduced(columns)
        self.A, self.y = reduced[:, :-1], reduced[:, -1]

    @cached_property
    def gram(self) -> Array:
        return self.A.conj().T @ self.A

    @cached_property
    def principal(self) -> tuple[Array, Array]:
        """AᴴA's eigenvalues that are not zero, largest first, and their vectors."""
        V, singular, _ = np.linalg.svd(self.A.conj().T, full_matrices=False)
        rank = min(np.count_nonzero(singular**2 > TINY), int(self.data.equations))
        return singular[:rank] ** 2, V[:, :rank]

    @cached_property
    def collinear(self) -> bool:
        """Whether the columns fill under a fifth of the dimensions that they could.

        That is by the effective rank, (Σλ)²/Σλ². Random columns fill half or more.
        """
        N = len(self.columns)
        return N**2 / np.linalg.norm(self.gram) ** 2 < min(N, self.data.rows) / 5

    def fit(self) -> Array:
        """Least squares, with no negative entry if x is positive."""
        if self.data.positive:
            return nnls(self.A, self.y, maxiter=30 * len(self.columns))[0]
        return np.linalg.lstsq(self.A, self.y, rcond=None)[0]
