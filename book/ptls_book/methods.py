"""Every method on one problem, each over the grid on which it is tuned."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import ptls
from ptls import alternatives
from ptls._core.check import Array
from ptls.experiments._scenarios import Problem

_LAMS = np.geomspace(5e-4, 0.5, 13)  # For ‖x‖ = 1.
_RADII = np.array([0.5, 0.65, 0.8, 0.9, 1.0, 1.1])  # Times the true ‖x‖₁.
_SIZES = np.array([0.2, 0.3, 0.45, 0.6, 0.8, 1.0, 1.25, 1.6])  # Times the true K.


def calls(
    method: str, problem: Problem, variance: ArrayLike, noise_ratio: float = 1.0
) -> Sequence[Callable[[], Any]]:
    """One call for each setting. `variance` is that of the errors in A."""
    A, b, x = problem.A, problem.b, problem.x_true
    M, N = A.shape
    # For a signal that is only nearly sparse, K entries hold 99% of its energy.
    order = np.argsort(-np.abs(x))
    K = int(np.count_nonzero(x))
    if nearly := K == N:
        K = min(
            int(np.searchsorted(np.cumsum(x[order] ** 2), 0.99 * x @ x)) + 1, M // 2
        )
    sizes = np.clip(np.round(_SIZES * K), 1, max(1, min(M - 1, N))).astype(int)
    radii, fit = _RADII * np.abs(x).sum(), partial(ptls.solve, A, b)
    taus = 2 * _LAMS * np.sqrt(x @ x)
    lams = taus / (1 + noise_ratio * x @ x)
    if method == "sparse TLS":
        return [partial(fit, lam, noise_ratio=noise_ratio) for lam in lams]
    if method == "lasso":
        return [partial(fit, tau, noise_ratio=0) for tau in taus]
    if method == "Table II":
        return [partial(ptls.proximal_gradient, A, b, lam) for lam in lams]
    if method == "TLS-OMP":
        return [partial(alternatives.tls_omp, A, b, size) for size in sizes]
    if method == "corrected lasso":
        columns = np.broadcast_to(variance, A.shape).mean(axis=0)
        return [partial(alternatives.corrected_lasso, A, b, columns, r) for r in radii]
    if method == "MU-GAMP":
        return [partial(alternatives.mu_gamp, A, b, variance=variance)]
    if method == "oracle":
        tried = sizes if nearly else [min(K, M)]
        return [partial(_oracle, A, b, order[:size]) for size in tried]
    if method == "TLS":
        return [partial(alternatives.tls, A, b)]
    if method == "global":
        return [partial(alternatives.global_stls, A, b, r) for r in radii]
    parts = np.eye(M * N).reshape(-1, M, N)
    structured = partial(alternatives.structured_stls, A, b, A_parts=parts)
    return {"structured": [partial(structured, lam) for lam in lams]}[method]


def _oracle(A: Array, b: Array, support: Array) -> alternatives.Fit:
    fit, x = alternatives.tls(A[:, support], b), np.zeros(A.shape[1])
    x[support] = fit.x
    return alternatives.Fit(x, fit.cost)


def score(
    methods: Iterable[str],
    problem: Problem,
    variance: ArrayLike,
    noise_ratio: float = 1.0,
) -> dict[str, Array]:
    """For each method, three rows with an entry for each setting.

    They hold the relative squared error, the share of the K true nonzeros that are
    among the estimate's K largest, and whether the method converged.
    """
    x, scores = problem.x_true, {}
    K = np.count_nonzero(x)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ptls.ConvergenceWarning)  # The third row tells.
        for method in methods:
            results = [call() for call in calls(method, problem, variance, noise_ratio)]
            X = np.array([result.x for result in results])
            largest = np.argsort(-np.abs(X), axis=1)[:, :K]
            found = np.take_along_axis((X != 0) & (x != 0), largest, axis=1).mean(
                axis=1
            )
            converged = [getattr(result, "converged", True) for result in results]
            scores[method] = np.array(
                [((X - x) ** 2).sum(axis=1) / (x @ x), found, converged]
            )
    return scores


def tuned(scores: Array) -> tuple[Array, int]:
    """From one `score` a trial: each trial's three numbers at the best setting."""
    setting = int(scores[:, 0].mean(axis=0).argmin())
    return scores[:, :, setting], setting
