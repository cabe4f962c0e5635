"""The cost (5), its gradient, and what follows from them.

The chapters "The problem" and "The gradient" derive all of this. With weights w, the
noise ratios, the denominator 1 + ‖x‖² becomes 1 + Σ wⱼ|xⱼ|². The paper has w = 1.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ptls._core import check
from ptls._core.calculus import corrections, denominator, quotient
from ptls._core.check import Array, Matrix

__all__ = ["cost", "gradient", "perturbations"]


def cost(
    A: Matrix,
    b: ArrayLike,
    lam: float,
    x: ArrayLike,
    *,
    noise_ratio: ArrayLike = 1.0,
    weights: ArrayLike | None = None,
    penalty_factor: ArrayLike | None = None,
) -> float:
    """The cost ``‖Ax − b‖² / (‖x‖² + 1) + λ‖x‖₁`` of equation (5).

    Parameters
    ----------
    A : array, sparse matrix or operator of shape (M, N)
    b : array of shape (M,)
    lam : float
        The weight λ > 0 of the ℓ1 norm.
    x : array of shape (N,)
    noise_ratio, weights, penalty_factor
        As in `solve`.

    Examples
    --------
    >>> import ptls
    >>> ptls.cost([[1, 2]], [3], 0.5, [1, 0])
    2.5
    """
    checked, w, weights = _checked(A, noise_ratio, weights)
    b, x = _vectors(checked, b, x)
    f = np.sum(weights * np.abs(checked @ x - b) ** 2) / denominator(x, w)
    p = 1.0 if penalty_factor is None else penalty_factor
    p = check.by_column("penalty_factor", p, A, len(x))
    return float(f + check.number("lam", lam) * p @ np.abs(x))


def gradient(
    A: Matrix,
    b: ArrayLike,
    x: ArrayLike,
    *,
    noise_ratio: ArrayLike = 1.0,
    weights: ArrayLike | None = None,
) -> Array:
    """The gradient of the quotient ``f(x) = ‖Ax − b‖² / (‖x‖² + 1)``, equation (7).

    For complex data it is ``∂f/∂Re(x) + i ∂f/∂Im(x)``.

    Parameters
    ----------
    A, b, x, noise_ratio, weights
        As in `cost`.

    Examples
    --------
    >>> import ptls
    >>> ptls.gradient([[1, 2]], [3], [1, 0])
    array([-4., -4.])
    """
    checked, w, weights = _checked(A, noise_ratio, weights)
    b, x = _vectors(checked, b, x)
    return quotient(checked, b, x, w, weights)[1]


def perturbations(
    A: Matrix,
    b: ArrayLike,
    x: ArrayLike,
    *,
    noise_ratio: ArrayLike = 1.0,
    weights: ArrayLike | None = None,
) -> tuple[Array, Array]:
    """The smallest E and e for which ``(A + E) x = b + e``.

    Parameters
    ----------
    A, b, x, noise_ratio, weights
        As in `cost`. "Smallest" means the least ``‖e‖² + Σ ‖Eⱼ‖² / noise_ratio[j]``,
        which equals the quotient f(x). Weights scale each row's share of that sum, and
        so leave E and e as they are. Given the B and X of `solve_joint`, one E serves
        every column, and e has B's shape.

    Returns
    -------
    E : ndarray of shape (M, N)
        Dense, whatever A is. It is ``−e (noise_ratio · conj(x))ᵀ``.
    e : ndarray of shape (M,)

    Examples
    --------
    >>> import ptls
    >>> ptls.perturbations([[1, 2]], [3], [1, 0])
    (array([[1., 0.]]), array([-1.]))
    """
    checked, w, _ = _checked(A, noise_ratio, weights)
    X = check.array("x", x)
    joint = X.ndim == 2 and X.shape[1] > 1 and np.shape(b)[1:] == X.shape[1:]
    if joint:
        B = check.columns(b, checked.shape[0])
        check.vector("x", check.finite("x", X)[:, 0], len(w), "column")
    else:
        B, X = (vector[:, None] for vector in _vectors(checked, b, X))
    e = corrections(checked @ X - B, X, w)
    return -e @ (w * X.conj().T), e if joint else e[:, 0]


def _checked(
    A: Matrix, noise_ratio: ArrayLike, weights: ArrayLike | None
) -> tuple[Matrix, Array, Any]:
    M, N = (checked := check.matrix(A)).shape
    w = check.by_column("noise_ratio", noise_ratio, A, N)
    weights = check.row_weights(weights, M)
    return checked, w, 1.0 if weights is None else weights


def _vectors(A: Matrix, b: ArrayLike, x: ArrayLike) -> tuple[Array, Array]:
    M, N = A.shape
    return check.vector("b", b, M, "row"), check.vector("x", x, N, "column")
