"""The cost (5), its gradient, and what follows from them.

The chapters "The problem" and "The gradient" derive all of this. With weights w, the
noise ratios, the denominator 1 + ‖x‖² becomes 1 + Σ wⱼ|xⱼ|². The paper has w = 1.
"""

import numpy as np
from numpy.typing import ArrayLike

from ptls._core import check
from ptls._core.calculus import denominator, quotient
from ptls._core.check import Array, Matrix

__all__ = ["cost", "gradient", "perturbations"]


def cost(
    A: Matrix, b: ArrayLike, lam: float, x: ArrayLike, *, noise_ratio: ArrayLike = 1.0
) -> float:
    """The cost ``‖Ax − b‖² / (‖x‖² + 1) + λ‖x‖₁`` of equation (5).

    Parameters
    ----------
    A : array, sparse matrix or operator of shape (M, N)
    b : array of shape (M,)
    lam : float
        The weight λ > 0 of the ℓ1 norm.
    x : array of shape (N,)
    noise_ratio : float or array of shape (N,)
        As in `solve`.

    Examples
    --------
    >>> import ptls
    >>> ptls.cost([[1, 2]], [3], 0.5, [1, 0])
    2.5
    """
    A, b, x, w = _checked(A, b, x, noise_ratio)
    r = A @ x - b
    f = np.vdot(r, r).real / denominator(x, w)
    return float(f + check.number("lam", lam) * np.abs(x).sum())


def gradient(
    A: Matrix, b: ArrayLike, x: ArrayLike, *, noise_ratio: ArrayLike = 1.0
) -> Array:
    """The gradient of the quotient ``f(x) = ‖Ax − b‖² / (‖x‖² + 1)``, equation (7).

    For complex data it is ``∂f/∂Re(x) + i ∂f/∂Im(x)``.

    Parameters
    ----------
    A, b, x, noise_ratio
        As in `cost`.

    Examples
    --------
    >>> import ptls
    >>> ptls.gradient([[1, 2]], [3], [1, 0])
    array([-4., -4.])
    """
    return quotient(*_checked(A, b, x, noise_ratio))[1]


def perturbations(
    A: Matrix, b: ArrayLike, x: ArrayLike, *, noise_ratio: ArrayLike = 1.0
) -> tuple[Array, Array]:
    """The smallest E and e for which ``(A + E) x = b + e``.

    Parameters
    ----------
    A, b, x, noise_ratio
        As in `cost`. "Smallest" means the least ``‖e‖² + Σ ‖Eⱼ‖² / noise_ratio[j]``,
        which equals the quotient f(x).

    Returns
    -------
    E : ndarray of shape (M, N)
        Dense, whatever A is. It has rank one: ``E = −e (noise_ratio · conj(x))ᵀ``.
    e : ndarray of shape (M,)

    Examples
    --------
    >>> import ptls
    >>> ptls.perturbations([[1, 2]], [3], [1, 0])
    (array([[1., 0.]]), array([-1.]))
    """
    A, b, x, w = _checked(A, b, x, noise_ratio)
    e = (A @ x - b) / denominator(x, w)
    return np.outer(-e, w * x.conj()), e


def _checked(
    A: Matrix, b: ArrayLike, x: ArrayLike, noise_ratio: ArrayLike
) -> tuple[Matrix, Array, Array, Array]:
    A = check.matrix(A)
    M, N = A.shape
    b, x = check.vector("b", b, M, "row"), check.vector("x", x, N, "column")
    return A, b, x, check.weights("noise_ratio", noise_ratio, N)
