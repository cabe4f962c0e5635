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


def calibrate(block: Block, D: Array) -> Array:
    """The matrix W for which AVWᴴ is the expected true matrix, A(I − Σ⁻¹D).

    V holds the block's principal vectors. Σ is the covariance of the rows, and the
    diagonal D is that of their errors.
    """
    values, V = block.principal
    shrunk = _shrink(values, len(V), block.data.rows)
    # The directions in which A is zero are all alike, and make one last column.
    unseen, energy = len(V) - len(values), abs(V) ** 2
    rest = (1 - energy.sum(axis=1)).clip(0) if unseen else np.zeros(len(V))
    energy, values = np.column_stack([energy, rest]), np.append(values, 0)
    claimed = D @ energy
    claimed[-1] /= max(unseen, 1)
    removed = D[:, None] / np.maximum(shrunk, claimed / LARGEST_SHARE)
    # Σ was learnt from these same rows, which weakens the correction. Rescale each
    # column so that, were it alone in the support, its entry would be unbiased.
    kept = energy * (1 - removed)
    wanted = (kept * (values - shrunk * removed)).sum(axis=1)
    scale = np.clip(wanted / ((kept * (1 - removed)) @ values), 0.5, 1)
    return scale[:, None] * V * (1 - removed[:, :-1])
