"""Classical total least squares, by the singular value decomposition."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ptls._core import check
from ptls._core.check import Array
from ptls.result import Estimate


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Estimate):
    """The answer of a direct method, which has no λ and nothing to converge.

    Attributes
    ----------
    x : ndarray of shape (N,)
        The estimate.
    cost : float
        The quotient ``‖Ax − b‖² / (‖x‖² + 1)`` at `x`.
    support : ndarray of int
        The indices of the nonzero entries of `x`.

    Examples
    --------
    >>> from ptls.alternatives import tls
    >>> tls([[2], [1]], [1, 2])
    Fit(1 of 1 nonzero, cost=1)
    """

    x: Array
    cost: float

    def __repr__(self) -> str:
        return (
            f"Fit({len(self.support)} of {len(self.x)} nonzero, cost={self.cost:.6g})"
        )


def tls(A: ArrayLike, b: ArrayLike) -> Fit:
    """Minimise ``‖Ax − b‖² / (‖x‖² + 1)``, with no regard for sparsity.

    The vector (x, −1) lies along the last right singular vector of [A b].

    Parameters
    ----------
    A : array of shape (M, N), with M ≥ N
    b : array of shape (M,)
        Both may be complex.

    Raises
    ------
    ValueError
        If there is no solution, or more than one.

    Examples
    --------
    >>> from ptls.alternatives import tls
    >>> tls([[2], [1]], [1, 2]).x.round(6)
    array([1.])
    """
    A, b = check.dense_problem(A, b, real=False)
    M, N = A.shape
    if M < N:
        raise ValueError(
            f"A has {M} rows and {N} columns, so total least squares has no unique "
            "solution. ptls.solve looks for a sparse one"
        )
    R = np.zeros((N + 1, N + 1), np.result_type(A, b))
    R[:M] = np.linalg.qr(np.column_stack([A, b]), mode="r")
    _, sigma, Vh = np.linalg.svd(R)
    of_A = np.linalg.svd(R[:, :N], compute_uv=False)
    if of_A[-1] - sigma[-1] <= 10 * (N + 1) * np.finfo(float).eps * of_A[0]:
        raise ValueError(
            "A and b have no unique total least-squares solution: the least singular "
            f"value of A, {of_A[-1]:.3g}, is not above that of [A b], {sigma[-1]:.3g}"
        )
    v = Vh[-1].conj()
    return Fit(-v[:N] / v[N], float(sigma[-1] ** 2))
