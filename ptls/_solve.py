"""The front door: `solve`, and `solve_many` for many right-hand sides."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields, replace

import numpy as np
from numpy.typing import ArrayLike

from ptls._core import check
from ptls._core.check import Matrix
from ptls._core.parallel import one_thread
from ptls._warn import warn_if_any_short, warn_if_short
from ptls.fast._model import Model
from ptls.result import Result, Results
from ptls.selection import _cross_validate


def solve(
    A: Matrix,
    b: ArrayLike,
    lam: float | None = None,
    *,
    noise_ratio: ArrayLike = 1.0,
    positive: bool = False,
    x0: ArrayLike | None = None,
    tol: float = 1e-6,
    max_iter: int = 100_000,
) -> Result:
    """Find a stationary point of ``‖Ax − b‖² / (1 + Σ wⱼ|xⱼ|²) + λ‖x‖₁``.

    With the default w = 1 this is the paper's equation (5).

    Parameters
    ----------
    A : array, sparse matrix or operator of shape (M, N)
        Real or complex. An operator is anything with ``shape``, ``matvec`` and
        ``rmatvec``. An array in C or Fortran order is not copied if it is float64
        (complex128, for a complex b).
    b : array of shape (M,)
        Real or complex.
    lam : float, optional
        The weight λ > 0 of the ℓ1 norm. By default `cross_validate` chooses it, with
        ten folds (one a row, for fewer rows), and `Result.lam` reports the choice.
    noise_ratio : float or array of shape (N,)
        The weights w: the variance of the errors in each column of A, divided by
        that of the errors in b. 0 marks an exact column; all 0 is the lasso.
    positive : bool
        Allow no negative entries in x. Needs real data.
    x0 : array of shape (N,), optional
        The start, zero by default.
    tol : float
        Stop when the optimality is at most this. Zero means go on until rounding
        error or `max_iter` stops it, and give no warning.
    max_iter : int
        The most steps to take. A step is a sweep over the working set, a Newton
        step, or a step of Table II.

    Examples
    --------
    >>> import ptls
    >>> A, b = [[1, 0, 0.6], [0, 1, 0.8]], [0.6, 0.8]
    >>> ptls.solve(A, b, 0.1).x.round(3)
    array([0.   , 0.   , 0.912])
    >>> ptls.solve(A, b, 0.1, noise_ratio=0).x.round(3)  # the lasso
    array([0.  , 0.  , 0.95])
    """
    model = Model.checked(A, noise_ratio, positive, tol, max_iter, scan=lam is None)
    M, N = model.A.shape
    b = check.vector("b", b, M, "row")
    if x0 is not None:
        real = "c" not in model.A.dtype.kind + b.dtype.kind
        x0 = check.start(x0, N, real=real)
        if positive and x0.real.min() < 0:
            raise ValueError("x0 has negative entries, but positive=True")
    if lam is None:
        if M < 2:
            raise ValueError("lam must be given: A has one row, too few to choose it")
        return _cross_validate(model, b, folds=min(10, M), x0=x0).result
    result = model.run(b[None], np.array([check.number("lam", lam)]), x0)[0]
    return warn_if_short(result, "solve", model.tol, model.max_iter)


def solve_many(
    A: Matrix,
    B: ArrayLike,
    lam: ArrayLike,
    *,
    noise_ratio: ArrayLike = 1.0,
    positive: bool = False,
    tol: float = 1e-6,
    max_iter: int = 100_000,
    workers: int = -1,
) -> Results:
    """Solve for each column of B on its own, as `solve` would, on all cores.

    A dense A is checked and put in Fortran order once, and the first product with
    it is shared. An operator is called by one thread at a time.

    Parameters
    ----------
    A, noise_ratio, positive, tol, max_iter
        As in `solve`.
    B : array of shape (M, L)
    lam : float or array of shape (L,)
        One λ for all columns, or one for each.
    workers : int
        The number of threads; -1 is one a core. The answer does not depend on it.

    Examples
    --------
    >>> import ptls
    >>> ptls.solve_many([[1, 0, 0.6], [0, 1, 0.8]], [[1, 0], [0, 1]], 0.1).x.shape
    (3, 2)
    """
    model = Model.checked(A, noise_ratio, positive, tol, max_iter)
    M, N = model.A.shape
    B = check.array("B", B)
    if B.ndim != 2 or len(B) != M:
        raise ValueError(f"B must be 2-D with A's {M} rows, but its shape is {B.shape}")
    L = check.finite("B", B).shape[1]
    lams = check.penalties("lam", lam)
    if len(lams) not in (1, L):
        raise ValueError(f"lam has {len(lams)} entries, but B has {L} columns")
    lams = np.resize(lams, L)
    if (workers := check.workers(workers)) < 0:
        cores = getattr(os, "sched_getaffinity", None)
        workers = len(cores(0)) if cores else os.cpu_count() or 1
    if isinstance(model.A, np.ndarray):
        dtype = np.result_type(model.A, B)
        model = replace(model, A=np.asfortranarray(model.A, dtype))

    # Enough pieces to keep the threads level, each short enough to wait for on Ctrl-C.
    width = max(1, min(L // 64, 10**7 // (M * N)))
    x = np.empty((N, L), np.result_type(model.A.dtype, B), order="F")

    def piece(i: int) -> Results:
        results = model.run(B[:, i : i + width].T, lams[i : i + width])
        x[:, i : i + width] = results.x
        return replace(results, x=x)

    with one_thread(), ThreadPoolExecutor(workers) as pool:
        pieces = list(pool.map(piece, range(0, L, width)))
    names = [field.name for field in fields(Results)[1:]]
    joined = [np.concatenate([getattr(p, name) for p in pieces]) for name in names]
    return warn_if_any_short(Results(x, *joined), "solve_many", tol, max_iter)
