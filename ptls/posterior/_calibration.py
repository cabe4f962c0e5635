"""Regression calibration: replace A by the true matrix's expected value, given A."""

import numpy as np

from ptls._core.check import Array


def _shrink(values: Array, rows: float) -> Array:
    """The true variance along each of a sample covariance's eigenvectors."""
    seen = values > 1e-10
    own = values[seen]
    z = own * (1 - 1j * ETA * rows ** -(1 / 3))
    size = max(rows, len(own))
    resolvent = (own / (z[:, None] - own)).sum(axis=1) / size
    shrunk = np.empty_like(values)
    shrunk[seen] = own / abs(1 + resolvent) ** 2
    shrunk[~seen] = size / (1 / own).sum() / max(len(values) / size - 1, 1e-300)
    return np.clip(shrunk, 1e-10, values[-1])


ETA = 1.0


class Calibration:
    """For unit columns, of whose energy the errors make up `level` times `shares`.

    If the rows have covariance Σ and their errors D, the expected true matrix is
    A(I − Σ⁻¹D). Σ is AᴴA, shrunk towards I as in Ledoit and Wolf's estimate.
    """

    def __init__(self, gram: Array, shares: Array, rows: float) -> None:
        self.gram, self._corrects = gram, shares.any()
        if not self._corrects:
            return
        values, vectors = np.linalg.eigh(gram)
        values, root = _shrink(values, rows), np.sqrt(shares)
        self._covariance = (vectors * values) @ vectors.conj().T
        solved = (vectors / values) @ vectors.conj().T * root
        self.claims, vectors = np.linalg.eigh(root[:, None] * solved)
        self._left, self._right = solved @ vectors, vectors.conj().T * root

    def apply(self, c: Array, level: float) -> tuple[Array, Array]:
        """AᴴA and Aᴴb, with the expected true matrix in place of A."""
        if not (self._corrects and level):
            return self.gram, c
        # Along no direction may the errors claim more than 95% of the energy.
        levels = level / np.maximum(1, level * self.claims / 0.95)
        removed = (self._left * levels) @ self._right
        kept = np.eye(len(c)) - removed
        product = self.gram @ kept
        gram = kept.conj().T @ product
        # Σ was learnt from these same rows, which weakens the correction. Rescale each
        # column so that, were it alone in the support, its entry would be unbiased.
        wanted = (kept.conj() * (self.gram - self._covariance @ removed)).sum(axis=0)
        scale = np.clip(wanted.real / gram.diagonal().real, 0.5, 1)
        return scale[:, None] * gram * scale, scale * (c @ kept.conj())
