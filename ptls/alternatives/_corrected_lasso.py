"""The corrected lasso of Loh and Wainwright (2012), doi:10.1214/12-AOS1018."""

import numpy as np
from numpy.typing import ArrayLike

from ptls._core import check
from ptls._core.calculus import optimality_of
from ptls._core.check import Array
from ptls._core.descent import descend, shrink_all
from ptls.result import Result, warn_if_short


def corrected_lasso(
    A: ArrayLike,
    b: ArrayLike,
    variance: ArrayLike,
    radius: float,
    *,
    tol: float = 1e-6,
    max_iter: int = 100_000,
) -> Result:
    """Minimise ``‖Ax − b‖² − M Σ varianceⱼ xⱼ²`` over ``‖x‖₁ ≤ radius``.

    Errors in A add M·varianceⱼ to the diagonal of AᵀA on average, and this takes it
    off again. The cost is then not convex, and the answer is a stationary point.

    Parameters
    ----------
    A : real array of shape (M, N)
    b : real array of shape (M,)
    variance : float or array of shape (N,)
        The variance of the error in one entry of A, or one such value a column.
    radius : float
        The radius of the ℓ1 ball, ideally the true ‖x‖₁.
    tol, max_iter
        As in `ptls.solve`.

    Returns
    -------
    Result
        Its `lam` is the constraint's multiplier, zero inside the ball. `optimality`
        is relative to that, or to a thousandth of the gradient at zero if larger.

    Examples
    --------
    >>> from ptls.alternatives import corrected_lasso
    >>> corrected_lasso([[1, 0], [0, 1]], [1, 0.5], 0.0, 1.0).x.round(4)
    array([0.75, 0.25])
    """
    A, b = check.dense_problem(A, b)
    ridge = len(b) * check.weights("variance", variance, A.shape[1])
    radius = check.number("radius", radius)
    tol, max_iter = check.stopping(tol, max_iter)
    least = 2e-3 * np.abs(A.T @ b).max() or 1.0

    def smooth(x: Array) -> tuple[float, Array]:
        r = A @ x - b
        return r @ r - x @ (ridge * x), 2 * (A.T @ r - ridge * x)

    def multiplier(x: Array, g: Array) -> float:
        return np.abs(g).max() if np.abs(x).sum() > radius * (1 - 1e-9) else 0.0

    def optimality(x: Array, g: Array) -> float:
        if lam := multiplier(x, g):
            return optimality_of(x, g, lam) * lam / max(lam, least)
        return np.abs(g).max() / least

    x, n_iter = descend(
        smooth,
        lambda x: 0.0,
        lambda z, mu: _project(z, radius),
        optimality,
        np.zeros(A.shape[1]),
        0.5 / (np.square(A).sum(axis=0).max() or 1.0),
        tol,
        max_iter,
    )
    cost, g = smooth(x)
    lam, reached = float(multiplier(x, g)), float(optimality(x, g))
    result = Result(x, lam, float(cost), reached, n_iter, reached <= tol)
    return warn_if_short(result, "corrected_lasso", tol, max_iter)


def _project(z: Array, radius: float) -> Array:
    """The nearest point of the ℓ1 ball: shrink by just enough."""
    totals = np.cumsum(np.sort(np.abs(z))[::-1])
    if totals[-1] <= radius:
        return z
    x = shrink_all(z, np.max((totals - radius) / np.arange(1, len(z) + 1)))
    # This mends rounding, if z is far out.
    return x * (radius / (np.abs(x).sum() or radius))
