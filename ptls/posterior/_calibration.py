"""Regression calibration: replace A by the true matrix's expected value, given A."""

import numpy as np

from ptls._core.check import Array
from ptls.posterior._block import TINY, Block

# Along no direction may the errors claim more of the variance than this. The correction
# divides by what they leave, so it multiplies by twenty at most.
LARGEST_SHARE = 0.95


def _shrink(values: Array, N: int, rows: float) -> Array:
    """The true variance along a sample covariance's eigenvectors, and along the rest.

    Chance spreads a sample's eigenvalues. This nonlinear shrinkage, of Ledoit and
    Wolf's kind, undoes that, with the spectrum smoothed by a complex step.
    """
    z, size = values * (1 - 1j * rows ** -(1 / 3)), max(rows, len(values))
    resolvent = (values / (z[:, None] - values)).sum(axis=1) / size
    unseen = size / (1 / values).sum() / max(N / size - 1, TINY)
    shrunk = np.append(values / abs(1 + resolvent) ** 2, unseen)
    return np.clip(shrunk, TINY, values[0])


def calibrate(block: Block, C: Array) -> Array:
    """The matrix W for which AVWᴴ is the expected true matrix, A(I − Σ⁻¹C).

    V holds the block's principal vectors. Σ is the covariance of the rows, and C is
    that of their errors.
    """
    values, V = block.principal
    shrunk, errors = _shrink(values, len(V), block.data.rows), C @ V
    claimed = (V.conj() * errors).real
    total = np.maximum(shrunk[:-1], claimed.sum(axis=0) / LARGEST_SHARE)
    W = V - errors / total
    # Σ was learnt from these same rows, which weakens the correction. Rescale each
    # column so that, were it alone in the support, its entry would be unbiased.
    wanted = (W.conj() * (V * values - errors * (shrunk[:-1] / total))).real.sum(axis=1)
    if unseen := len(V) - len(values):
        # The directions in which A is zero count too, and are all alike.
        rest = (C.diagonal().real - claimed.sum(axis=1)).clip(0)
        squares = (abs(C) ** 2).sum(axis=1) - (abs(errors) ** 2).sum(axis=1)
        each = max(shrunk[-1], rest.sum() / unseen / LARGEST_SHARE)
        wanted -= shrunk[-1] / each * (rest - squares.clip(0) / each)
    return W * np.clip(wanted / (abs(W) ** 2 @ values), 0.5, 1)[:, None]
