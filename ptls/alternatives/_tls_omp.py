"""A greedy support, then total least squares on it."""

import numpy as np
from numpy.typing import ArrayLike

from ptls._core import check
from ptls._core.calculus import adjoint
from ptls.alternatives._tls import Fit, tls


def tls_omp(A: ArrayLike, b: ArrayLike, n_nonzero: int) -> Fit:
    """Choose columns by orthogonal matching pursuit, and fit them by `tls`.

    Each step adds the column most aligned with the least-squares residual. (A TLS
    fit to the first few columns would overshoot, and mislead the next choice.)

    Parameters
    ----------
    A : array of shape (M, N)
    b : array of shape (M,)
        Both may be complex.
    n_nonzero : int
        The most columns to choose, up to min(M, N). Fewer are used if they leave
        nothing that another column can explain.

    Examples
    --------
    >>> from ptls.alternatives import tls_omp
    >>> tls_omp([[1, 0, 0.6], [0, 1, 0.8]], [1.2, 1.6], 1).x.round(6)
    array([0., 0., 2.])
    """
    A, b = check.dense_problem(A, b, real=False)
    if (n_nonzero := check.count("n_nonzero", n_nonzero, minimum=0)) > min(A.shape):
        raise ValueError(
            f"n_nonzero must be at most min(M, N) = {min(A.shape)}, not {n_nonzero}"
        )
    norms = np.linalg.norm(A, axis=0)
    norms[norms == 0] = np.inf
    x = np.zeros(A.shape[1], np.result_type(A, b))
    basis = np.zeros((len(b), n_nonzero), x.dtype)
    r, negligible = b, 1e-12 * np.linalg.norm(b)
    support: list[int] = []
    for k in range(n_nonzero):
        alignment = np.abs(adjoint(A, r)) / norms
        j = int(alignment.argmax())
        if alignment[j] <= negligible:
            break
        q = A[:, j]
        for _ in range(2):  # Twice, for orthogonality to working precision.
            q = q - basis @ adjoint(basis, q)
        # A column that is new only in its last digits is taken for single-precision
        # rounding, unless those digits explain most of the residual.
        fresh = np.linalg.norm(q)
        explains = abs(np.vdot(q, r)) ** 2 > fresh**2 * np.vdot(r, r).real / 2
        if fresh < (1e-12 if explains else 1e-6) * norms[j]:
            break
        basis[:, k] = q = q / fresh
        r = r - q * np.vdot(q, r)
        support.append(j)
    if not support:
        return Fit(x, float(np.vdot(b, b).real))
    try:
        fit = tls(A[:, support], b)
    except ValueError as error:
        raise ValueError(f"On columns {support}, {error}. Lower n_nonzero") from None
    x[support] = fit.x
    return Fit(x, fit.cost)
