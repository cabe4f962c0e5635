"""Classical total least squares, by the singular value decomposition."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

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
    norms = np.linalg.norm(R[:, :N], axis=0)
    singular = np.linalg.svd(R[:N, :N] / np.where(norms, norms, 1), compute_uv=False)
    rounding = 10 * (N + 1) * np.finfo(float).eps * singular[0]
    if singular[-1] <= rounding:
        raise ValueError(
            "A's columns are linearly dependent, to within rounding error, so total "
            "least squares has no unique solution"
        )
    # An SVD of R would lose its small singular values beside a column in large units.
    # They are the large ones of R⁻¹, here times R's last entry, which may be zero.
    of_A = solve_triangular(R[:N, :N], np.eye(N))
    inverse = np.block([[R[N, N] * of_A, -of_A @ R[:N, N:]], [np.zeros(N), 1]])
    _, largest, Vh = np.linalg.svd(inverse)
    least, least_of_A = abs(R[N, N]) / largest[0], 1 / np.linalg.norm(of_A, 2)
    if least >= least_of_A * (1 - rounding / singular[-1]):
        raise ValueError(
            "A and b have no unique total least-squares solution: A and [A b] have the "
            f"same least singular value, {least_of_A:.3g}, to within rounding error"
        )
    v = inverse @ Vh[0].conj()
    return Fit(-v[:N] / v[N], float(least**2))
