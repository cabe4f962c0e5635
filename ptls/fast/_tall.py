"""A tall array through its moments, which are all that the cost needs of it.

A fold's moments are the whole ones less its own rows', so all of them together cost
one pass over A. Their square root is a small problem with the same cost. That squares
the condition number, so a final answer is checked against A.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import get_lapack_funcs

from ptls._core.check import Array
from ptls.fast._model import Model
from ptls.fast._rows import Rows, slabs


def moments(model: Model, b: Array, index: Array) -> Array:
    """ZᴴZ, where Z is these rows of [A b 1], scaled by the roots of their weights."""
    A, rows, size = model.A, model.rows, model.A.shape[1] + 2
    if rows.centred:  # Any origin serves. One amid the data saves digits.
        few = np.flatnonzero(rows.each(len(b)) > 0)[:9]
        origin = np.median(np.c_[A[few], b[few], 0 * few], axis=0)
    total = np.zeros((size, size), np.result_type(A, b))
    for piece in slabs(len(index), min(size, 128)):
        Z = np.empty((len(at := index[piece]), size), total.dtype)
        Z[:, :-2], Z[:, -2], Z[:, -1] = A[at], b[at], 1
        if rows.centred:
            Z -= origin
        if rows.weights is not None:
            Z *= np.sqrt(rows.weights[at, None])
        total += Z.T.conj() @ Z
    return total


class Root(NamedTuple):
    """A small model and b with the cost of some rows, to be tried on others."""

    model: Model
    b: Array
    means: Array  # Of [A b 1] over those rows, or zeros if there is no intercept.
    held: Array  # The other rows' moments.

    @classmethod
    def of(cls, model: Model, sums: Array, whole: Array, held: Array) -> "Root":
        """From the rows' moments `sums`, which may be what is left of `whole`."""
        means = sums[-1] / sums[-1, -1] if model.rows.centred else np.zeros(len(sums))
        G = (sums - np.outer(sums[:, -1], means))[:-1, :-1]
        squares = G.diagonal().real
        kept = squares > 1e-13 * whole.diagonal().real[:-1]  # More than rounding error.
        norms = np.sqrt(np.where(kept, squares, np.inf))
        G = G / np.outer(norms, norms)
        factor, pivots, rank, _ = get_lapack_funcs("pstrf", [G])(G)  # Pivoted Cholesky.
        R = np.zeros((max(rank, 1), len(G)), G.dtype, order="F")
        R[:rank, pivots - 1] = np.triu(factor[:rank])
        R *= np.where(kept, norms, 0)
        return cls(replace(model, A=R[:, :-1], rows=Rows()), R[:, -1], means, held)

    def misfits(self, X: Array) -> Array | None:
        """The mean square residual of each row of X, on the other rows.

        None if it is too small to tell from the sums' rounding error.
        """
        held = self.held
        Z = np.zeros((len(X), len(held)), held.dtype)
        Z[:, :-2], Z[:, -2] = X, -1
        Z[:, -1] = -(Z @ self.means)
        squares = np.sum(Z.conj() * (Z @ held.T), axis=1).real
        resolved = squares > 1e-9 * (abs(Z) ** 2 @ held.diagonal().real)
        return squares / held[-1, -1].real if resolved.all() else None
