"""Regression calibration: replace A by the true matrix's expected value, given A."""

import numpy as np

from ptls._core.check import Array

_TINY = 1e-10  # A smaller eigenvalue, for unit columns, is rounding error.


def _shrink(values: Array, rows: float) -> Array:
    """The true variance along each of a sample covariance's eigenvectors.

    Chance spreads a sample's eigenvalues. This nonlinear shrinkage, of Ledoit and
    Wolf's kind, undoes that, with the spectrum smoothed by a complex step.
    """
    own = values[values > _TINY]
    z, size = own * (1 - 1j * rows ** -(1 / 3)), max(rows, len(own))
    resolvent = (own / (z[:, None] - own)).sum(axis=1) / size
    unseen = size / (1 / own).sum() / max(len(values) / size - 1, _TINY)
    shrunk = np.full(len(values), unseen)
    shrunk[values > _TINY] = own / abs(1 + resolvent) ** 2
    return np.clip(shrunk, _TINY, values[-1])


class Calibration:
    """The expected true matrix is A(I − Σ⁻¹D), for columns of unit norm.

    Σ is the covariance of the rows, and the diagonal D is that of their errors.
    """

    def __init__(self, gram: Array, c: Array, rows: float, corrects: bool) -> None:
        self.gram, self.c = gram, c
        if corrects:
            self._values, self._vectors = np.linalg.eigh(gram)
            self._shrunk = _shrink(self._values, rows)

    def apply(self, D: Array) -> tuple[Array, Array]:
        """AᴴA and Aᴴb, with the expected true matrix in place of A."""
        if not D.any():
            return self.gram, self.c
        values, V, seen = self._values, self._vectors, self._values > _TINY
        # Along no eigenvector may the errors claim more than 95% of the variance.
        energy = abs(V) ** 2
        if not seen.all():  # Rounding picks these eigenvectors, so treat them alike.
            energy[:, ~seen] = energy[:, ~seen].mean(axis=1, keepdims=True)
        removed = D[:, None] / np.maximum(self._shrunk, D @ energy / 0.95)
        # Σ was learnt from these same rows, which weakens the correction. Rescale each
        # column so that, were it alone in the support, its entry would be unbiased.
        kept = energy * (1 - removed)
        wanted = (kept * (values - self._shrunk * removed)).sum(axis=1)
        scale = np.clip(wanted / ((kept * (1 - removed)) @ values), 0.5, 1)
        W = scale[:, None] * (V * (1 - removed))[:, seen]
        root = W * np.sqrt(values[seen])
        return root @ root.conj().T, W @ (self.c @ V[:, seen].conj())
