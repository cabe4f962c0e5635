"""Paths in λ, and cross-validation. The chapter "Choosing λ" explains both."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ptls._core import check
from ptls._core import rows as _rows
from ptls._core.calculus import adjoint
from ptls._core.check import Array, Matrix
from ptls._core.parallel import in_order, one_thread
from ptls._warn import warn, warn_if_any_short, warn_if_short
from ptls.fast._model import Model
from ptls.result import Result, Results

__all__ = ["CrossValidation", "cross_validate", "solve_path"]

_FIRST_DECADES = 2  # The span of τ that n_lams points cover.
_MOST_DECADES = 7  # Much further down, rounding error spoils the certificate.
_CLEAR = 1.01  # Two scores differ clearly if their ratio is above this.


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """The λ that `cross_validate` chose, and the curve that it chose from.

    Attributes
    ----------
    result : Result
        The answer at the chosen λ, from all the rows.
    lam : float
        The chosen λ.
    lams : ndarray of shape (L,)
        The values tried, largest first.
    scores : ndarray of shape (L,)
        The square root of the quotient per held-out row, averaged over the folds.
    standard_errors : ndarray of shape (L,)
        The standard errors of those averages.

    Examples
    --------
    >>> import ptls
    >>> from ptls.experiments import SCENARIOS
    >>> problem = SCENARIOS[2].draw(seed=0)
    >>> validation = ptls.cross_validate(problem.A, problem.b)
    >>> bool(validation.lam == validation.lams[validation.scores.argmin()])
    True
    """

    result: Result
    lams: Array
    scores: Array
    standard_errors: Array

    @property
    def lam(self) -> float:
        return self.result.lam

    def __repr__(self) -> str:
        return (
            f"CrossValidation(lam={self.lam:.4g}, chosen from {len(self.lams)} values "
            f"between {self.lams[-1]:.3g} and {self.lams[0]:.3g})"
        )


def solve_path(
    A: Matrix,
    b: ArrayLike,
    *,
    lams: ArrayLike | None = None,
    n_lams: int = 21,
    noise_ratio: ArrayLike = 1.0,
    positive: bool = False,
    tol: float = 1e-6,
    max_iter: int = 100_000,
) -> Results:
    """Solve for many λ from the largest down, each starting from the answer before.

    Parameters
    ----------
    A, b, noise_ratio, positive, tol, max_iter
        As in `solve`.
    lams : array of shape (L,), optional
        The values of λ. The answers come back in the same order.
    n_lams : int
        The length of the default grid. That starts at the smallest λ at which x = 0
        is stationary, and covers two decades of ``τ = λ (1 + Σ wⱼ|xⱼ|²)`` evenly,
        which suits any units.

    Examples
    --------
    >>> import ptls
    >>> path = ptls.solve_path([[1, 0, 0.6], [0, 1, 0.8]], [0.6, 0.8], lams=[3, 0.1])
    >>> path.x[2].round(3)
    array([0.   , 0.912])
    """
    model = Model.checked(A, noise_ratio, positive, tol, max_iter)
    b = check.vector("b", b, model.A.shape[0], "row")
    if lams is None:
        lams = next(_grid(model, b, n_lams))
    lams = check.penalties("lams", lams)
    order = np.argsort(-lams, kind="stable")
    path, back = _path(model, b, lams[order]), np.argsort(order)
    path = Results(*[values[..., back] for values in vars(path).values()])
    return warn_if_any_short(path, "solve_path", model.tol, model.max_iter)


def cross_validate(
    A: Matrix,
    b: ArrayLike,
    *,
    lams: ArrayLike | None = None,
    n_lams: int = 21,
    folds: int = 10,
    rule: Literal["min", "1se"] = "min",
    seed: int = 0,
    noise_ratio: ArrayLike = 1.0,
    positive: bool = False,
    tol: float = 1e-6,
    max_iter: int = 100_000,
    workers: int = -1,
) -> CrossValidation:
    """Choose λ by how well it fits held-out rows, as scored by the quotient.

    Parameters
    ----------
    A, b, noise_ratio, positive, tol, max_iter
        As in `solve`. A score needs few digits, so the folds stop at 1000 × `tol` or at
        1e-3, whichever is less.
    lams, n_lams
        As in `solve_path`. The default grid is extended, by up to five more decades,
        until the score has clearly risen again. A best score at an edge of the grid
        gives a warning.
    folds : int
        The number of groups that the rows are dealt into, from 2 to M.
    rule : {"min", "1se"}
        Take the λ with the least score, or the largest λ within one standard error
        of that, which gives a sparser x.
    seed : int
        Seeds the dealing.
    workers : int
        The number of folds to run at once; -1 is one a core. They run on threads, or
        on the active joblib backend. The answer does not depend on either.

    Examples
    --------
    >>> import ptls
    >>> from ptls.experiments import SCENARIOS
    >>> problem = SCENARIOS[2].draw(seed=0)
    >>> least = ptls.cross_validate(problem.A, problem.b)
    >>> sparser = ptls.cross_validate(problem.A, problem.b, rule="1se")
    >>> sparser.lam > least.lam
    True
    """
    model = Model.checked(A, noise_ratio, positive, tol, max_iter)
    b = check.vector("b", b, model.A.shape[0], "row")
    return _cross_validate(model, b, lams, n_lams, folds, rule, seed, workers)


def _cross_validate(
    model: Model,
    b: Array,
    lams: ArrayLike | None = None,
    n_lams: int = 21,
    folds: int = 10,
    rule: str = "min",
    seed: int = 0,
    workers: int = -1,
    *,
    x0: Array | None = None,
    intercept: bool = False,
) -> CrossValidation:
    M, workers = len(b), check.workers(workers)
    if (folds := check.count("folds", folds, minimum=2)) > M:
        raise ValueError(f"folds is {folds}, but there are only {M} rows to deal out")
    if rule not in ("min", "1se"):
        raise ValueError(f"rule must be 'min' or '1se', not {rule!r}")
    rng = np.random.default_rng(check.count("seed", seed, minimum=0))
    groups = rng.permutation(M) % folds
    whole, whole_b = model, b
    if intercept:
        centred, whole_b = _rows.centre(model.A, b)
        whole = replace(model, A=centred)
    if lams is None:
        stretches = _grid(whole, whole_b, n_lams)
    else:
        stretches = iter([np.unique(check.penalties("lams", lams))[::-1].copy()])

    grid, table, short = np.empty(0), np.empty((folds, 0)), 0
    starts: tuple[Array | None, ...] = (None,) * folds
    with one_thread():
        for stretch in stretches:
            tasks = [
                partial(_fold, model, b, groups == k, stretch, starts[k], intercept)
                for k in range(folds)
            ]
            rows, starts, misses = zip(*in_order(tasks, workers), strict=True)
            grid, table = np.append(grid, stretch), np.hstack([table, rows])
            scores, short = table.mean(axis=0), short + sum(misses)
            if scores[-1] > _CLEAR * scores.min() and scores.argmin() < len(grid) - 2:
                break
    errors = table.std(axis=0, ddof=1) / np.sqrt(folds)
    best = int(scores.argmin())
    bar = scores[best] + (errors[best] if rule == "1se" else 0)
    lam = grid[np.flatnonzero(scores <= bar)[:1]]
    result = whole.run(whole_b[None], lam, x0)[0]

    if short and model.tol > 0:
        warn(
            f"{short} of {table.size} fits on the folds stopped short, so their "
            "scores are rough. Raise max_iter or tol."
        )
    misfit = np.linalg.norm(whole.A @ result.x - whole_b)
    if misfit**2 > 2 * np.vdot(whole_b, whole_b).real:
        warn(
            "The chosen x fits b far worse than zero does: it scores well only by "
            "being long. noise_ratio is probably too large, or A cannot explain b."
        )
    elif len(grid) > 1 and scores.max() > 0:
        _warn_at_edge(grid, scores, lams is not None)
    warn_if_short(result, "The final fit", model.tol, model.max_iter)
    return CrossValidation(result, grid, scores, errors)


def _warn_at_edge(grid: Array, scores: Array, given: bool) -> None:
    best = scores.argmin()
    if given and best in (0, len(grid) - 1):
        warn(f"The best score is at the edge of lams, {grid[best]:.3g}. Widen lams.")
    elif best == 0:
        warn(
            "The best score is at the top edge of the grid: no lam predicts held-out "
            "rows better than x = 0 does. There may be too few rows, or no sparse x."
        )
    elif best == len(grid) - 1 and scores[-2] > _CLEAR * scores[-1]:
        warn(
            f"The score is still falling at the lower edge of the grid, lam="
            f"{grid[-1]:.3g}, so the data look free of noise, or A of low rank. "
            "Pass lam to go lower."
        )


def _path(model: Model, b: Array, lams: Array, x0: Array | None = None) -> Results:
    return model.run(np.tile(b, (len(lams), 1)), lams, x0, chained=True)


def _grid(model: Model, b: Array, n_lams: int) -> Iterator[Array]:
    """Falling values of λ: n_lams of them, then half a decade more at a time.

    They are evenly spaced in log τ, where τ = λD is the penalty of the matching
    lasso. That lasso's own answer stands in for x in D = 1 + Σ wⱼ|xⱼ|².
    """
    n_lams = check.count("n_lams", n_lams, minimum=2)
    c = adjoint(model.A, b)
    top = 2 * (c.real if model.positive else np.abs(c)).max()
    if not top > 0:  # x = 0 is stationary at every λ.
        yield np.geomspace(1, 10.0**-_FIRST_DECADES, n_lams)
        return
    per_decade = (n_lams - 1) / _FIRST_DECADES
    taus = top * 10 ** -(np.arange(int(_MOST_DECADES * per_decade) + 1) / per_decade)
    lasso = replace(model, w=np.zeros_like(model.w), tol=max(model.tol, 1e-6))
    x, D = None, np.ones(1)
    for stretch in np.split(taus, range(n_lams, len(taus), max(1, n_lams // 4))):
        if model.w.any():
            X = _path(lasso, b, stretch, x).x
            D = np.maximum.accumulate(np.maximum(1 + model.w @ np.abs(X) ** 2, D[-1]))
            x = X[:, -1]
        yield stretch / D


def _fold(
    model: Model, b: Array, held: Array, lams: Array, x0: Array | None, intercept: bool
) -> tuple[Array, Array, int]:
    """Scores on the `held` rows, the last x, and the number of unconverged fits."""
    A, kept_b = _rows.take(model.A, ~held), b[~held]
    if intercept:
        A, kept_b = _rows.centre(A, kept_b)
    rough = max(model.tol, min(1000 * model.tol, 1e-3))
    path = _path(replace(model, A=A, tol=rough), kept_b, lams, x0)
    R = model.A @ path.x - b[:, None]
    if intercept:
        R -= R[0].copy()  # First, so that a constant leaves exactly zero.
        R -= R[~held].mean(axis=0)
    scores = np.mean(np.abs(R[held]) ** 2, axis=0) / (1 + model.w @ np.abs(path.x) ** 2)
    # The root keeps one badly fitted fold from deciding for all of them.
    return np.sqrt(scores), path.x[:, -1].copy(), int(np.sum(~path.converged))
