"""`solve_joint`, for many right-hand sides that share a support and a correction."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ptls._core import check
from ptls._core.check import Array, Matrix
from ptls._solve import settle
from ptls.fast._joint import JointModel
from ptls.fast._model import Model
from ptls.result import Result


def solve_joint(
    A: Matrix,
    B: ArrayLike,
    lam: float | None = None,
    *,
    noise_ratio: ArrayLike = 1.0,
    weights: ArrayLike | None = None,
    tol: float = 1e-6,
    max_iter: int = 100_000,
) -> Result:
    """Solve for snapshots of the same sources, seen through the same wrong matrix.

    Finds a stationary point of ``tr[R (I + XᴴWX)⁻¹ Rᴴ] + λ Σⱼ ‖row j of X‖₂``, where
    ``R = AX − B`` and W holds the noise ratios. This extends the paper's cost, and is
    that cost for one column. The chapter "Directions of arrival" derives it.

    Parameters
    ----------
    A, lam, noise_ratio, weights, tol, max_iter
        As in `solve`. The columns of A that are in use are copied into a dense block.
        On coherent columns, choosing λ takes a second even for a small A.
    B : array of shape (M, L)
        One snapshot a column, real or complex. More than M are first reduced to M,
        with no loss.

    Returns
    -------
    Result
        Its `x` has shape (N, L), and its `support` lists the nonzero rows.

    Examples
    --------
    >>> import ptls
    >>> A, B = [[1, 0, 0.6], [0, 1, 0.8]], [[0.6, -1.2], [0.8, -1.6]]
    >>> result = ptls.solve_joint(A, B, 0.01)
    >>> result.support, result.x[2].round(1)
    (array([2]), array([ 1., -2.]))
    """
    model = JointModel.checked(A, noise_ratio, weights, tol=tol, max_iter=max_iter)
    M, L = (B := check.columns(B, model.A.shape[0])).shape
    if L == 1:
        result = settle(Model(**vars(model)), B[:, 0], lam, "solve_joint")
        return replace(result, x=result.x[:, None])
    if L <= M:
        return _settle(model, B, lam)
    Q, R = np.linalg.qr(B.T)  # B = RᵀQᵀ, and the cost is the same for X as for XQᵀ.
    result = _settle(model, R.T, lam)
    X = np.zeros((len(result.x), L), result.x.dtype)
    X[result.support] = result.x[result.support] @ Q.T
    return replace(result, x=X)


def _settle(model: JointModel, B: Array, lam: float | None) -> Result:
    try:
        return settle(model, B, lam, "solve_joint")
    except np.linalg.LinAlgError:
        raise ValueError(
            "B is too large beside A: rounding error hides the I in I + XᴴWX. Rescale "
            "B, and check that noise_ratio is the ratio of their noises' variances"
        ) from None
