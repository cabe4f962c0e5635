"""Other solvers, set up to be timed fairly against `solve`."""

import importlib
import importlib.util
import os
import subprocess
import tempfile
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.optimize
import scipy.sparse
from sklearn.linear_model import LassoCV, LassoLars
from sklearn.model_selection import KFold

import ptls
from ptls._core.calculus import quotient
from ptls._core.check import Array, Matrix
from ptls._core.parallel import one_thread
from ptls_book.timing import seconds

_TOLERANCES = 10.0 ** -np.arange(1, 15.1, 0.5)
EXTRAS = [name for name in ("celer", "skglm") if importlib.util.find_spec(name)]

# Each peer minimises ‖Ax − b‖² + τ‖x‖₁, which it writes with alpha = τ / 2M.


def _lasso(module: str, A: Matrix, b: Array, tau: float, tol: float) -> Array:
    """The library's Lasso, or its MultiTaskLasso if b is a matrix."""
    if module == "celer" and b.ndim > 1:  # Its class fails under scikit-learn 1.9.
        from celer.homotopy import mtl_path

        options = {"alphas": np.array([tau / (2 * len(b))]), "max_iter": 200}
        return mtl_path(np.asfortranarray(A), b, tol=tol, **options)[1][..., 0].T
    kind = getattr(
        importlib.import_module(module), "MultiTask" * (b.ndim - 1) + "Lasso"
    )
    options = (
        {"copy_X": False, "max_iter": 10**6}
        if "sklearn" in module
        else {"max_iter": 200}
    )
    model = kind(tau / (2 * len(b)), tol=tol, fit_intercept=False, **options)
    return model.fit(A, b).coef_.T


def _lars(A: Array, b: Array, tau: float, tol: float) -> Array:
    # LARS has no tolerance, but ends within 1.2e-7 of alpha. Larger units for b put
    # that out of the way.
    unit = 2 * len(b) / tau
    lars = LassoLars(1.0, fit_intercept=False, fit_path=False, max_iter=10**5)
    return np.ravel(lars.fit(A, unit * b).coef_) / unit


def _lbfgsb(A: Array, b: Array, lam: float, tol: float) -> Array:
    """(5) itself, made smooth by writing x as the difference of two positive parts."""
    N = A.shape[1]

    def objective(parts: Array) -> tuple[float, Array]:
        f, g = quotient(A, b, parts[:N] - parts[N:])
        return f + lam * parts.sum(), np.concatenate([lam + g, lam - g])

    options = {"gtol": tol * lam, "ftol": 0, "maxiter": 10**5, "maxfun": 10**5}
    parts = scipy.optimize.minimize(
        objective,
        np.zeros(2 * N),
        method="L-BFGS-B",
        jac=True,
        bounds=scipy.optimize.Bounds(0, np.inf),
        options=options,
    ).x
    return parts[:N] - parts[N:]


def _ours(A: Matrix, b: Array, lam: float, tol: float, w: float = 1.0) -> Array:
    solver = ptls.solve if b.ndim == 1 else ptls.solve_joint
    return solver(A, b, lam, noise_ratio=w, tol=tol).x


_LASSOS = {"Lasso": partial(_lasso, "sklearn.linear_model"), "LassoLars": _lars}
_LASSOS |= {name: partial(_lasso, name) for name in EXTRAS}
LASSOS = list(_LASSOS)
_LASSOS["ours, on their cost"] = partial(_ours, w=0.0)
_SOLVERS = {"solve": _ours, "L-BFGS-B": _lbfgsb} | _LASSOS


def optimality(A: Matrix, b: Array, lam: float, x: Array, w: float) -> float:
    """Recomputed from a real answer, which may have a column for each snapshot."""
    X = x.reshape(len(x), -1).astype(float)
    R = A @ X - b.reshape(len(b), -1)
    U = R @ np.linalg.inv(np.eye(X.shape[1]) + w * X.T @ X)
    sizes = np.linalg.norm(X, axis=1, keepdims=True)
    misses = 2 * (A.T @ U - w * X @ (U.T @ U)) + lam * X / np.maximum(sizes, 1e-300)
    return np.max(np.linalg.norm(misses, axis=1) / lam - (sizes[:, 0] == 0))


def orders(A: Matrix) -> list[Matrix]:
    """A in each layout that some solver may prefer."""
    if scipy.sparse.issparse(A):
        return [scipy.sparse.csc_matrix(A)]
    return [np.asfortranarray(A), np.ascontiguousarray(A)]


class Entrant:
    """One solver on one problem."""

    def __init__(self, name: str, A: Matrix, b: Array, lam: float) -> None:
        self._w = 1.0
        if name in _LASSOS:  # τ = λD. With many snapshots, D's mean along X's rows.
            X = _ours(A, b, lam, 1e-6).reshape(A.shape[1], -1)
            self._w, lam = 0.0, lam * (1 + np.sum((X.T @ X) ** 2) / np.sum(X**2))
        self._solver, self._A, self._b, self._lam = _SOLVERS[name], A, b, lam
        self.tolerances = [1.0] if name == "LassoLars" else list(_TOLERANCES)

    def call(self, A: Matrix, tol: float) -> Callable[[], Array]:
        return partial(self._solver, A, self._b, self._lam, tol)

    def optimality(self, tol: float) -> float:
        """For the problem that this solver was given."""
        with warnings.catch_warnings(), one_thread():
            warnings.simplefilter("ignore")  # A miss shows in the optimality.
            x = self.call(self._A, tol)()
        return optimality(self._A, self._b, self._lam, x, self._w)

    def loosest(self, goal: float) -> tuple[float, float]:
        """The loosest tolerance that reaches the goal, and the optimality it gives.

        If none does, the loosest that comes within a factor of two of the best.
        """
        tried = {}
        for tol in self.tolerances:  # A needlessly tight one can take minutes.
            tried[tol] = self.optimality(tol)
            if tried[tol] <= goal:
                return tol, tried[tol]
            if self._A.dtype == np.float32 and tol < 1e-7:
                break
        tol = max(tol for tol in tried if tried[tol] <= 2 * min(tried.values()))
        return tol, tried[tol]


def race(
    names: Sequence[str], A: Matrix, b: Array, lam: float, goal: float = 1e-6
) -> Array:
    """Each solver's seconds in its better memory order, above its optimality.

    Ours runs with the goal as its tolerance. The others get their loosest for it.
    """
    layouts, calls, found = orders(A), {}, np.full((2, len(names)), np.nan)
    for k, name in enumerate(names):
        if name == "LassoLars" and (len(layouts) == 1 or b.ndim > 1):
            continue
        entrant = Entrant(name, layouts[0], b, lam)
        tol, found[1, k] = (
            (goal, entrant.optimality(goal))
            if name == "solve"
            else entrant.loosest(goal)
        )
        calls |= {(k, i): entrant.call(A, tol) for i, A in enumerate(layouts)}
    for (k, _), time in zip(calls, seconds(list(calls.values())), strict=True):
        found[0, k] = np.fmin(found[0, k], time)
    return found


# With no λ given, a peer gets ten folds, 21 values over two decades, and its defaults.


def _alphas(A: Matrix, b: Array) -> Array:
    return abs(A.T @ b).max() / len(b) * np.geomspace(1, 0.01, 21)


def _sklearn_cv(A: Matrix, b: Array) -> Any:
    return LassoCV(alphas=_alphas(A, b), cv=10, fit_intercept=False).fit(A, b)


def _celer_cv(A: Matrix, b: Array) -> Any:
    """celer's LassoCV does not start under scikit-learn 1.9, so this is its loop."""
    from celer import Lasso, celer_path

    alphas, errors = _alphas(A, b), 0
    for fit, out in KFold(10).split(b):
        X = celer_path(A[fit], b[fit], "lasso", alphas=alphas, tol=1e-4)[1]
        errors += np.sum((A[out] @ X - b[out, None]) ** 2, axis=0)
    return Lasso(alphas[np.argmin(errors)], fit_intercept=False).fit(A, b)


def _adelie_seconds(A: Matrix, b: Array) -> float:
    """ADELIE_PYTHON names the interpreter of an environment that has it."""
    if scipy.sparse.issparse(A):
        return np.nan
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := Path(folder, "problem.npz"), A=A, b=b)
        script = Path(__file__).with_name("adelie_timer.py")
        command = [os.environ["ADELIE_PYTHON"], "-I", script, path]
        alone = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        return float(subprocess.check_output(command, env=alone).split()[-1])


def race_by_default(A: Matrix, b: Array) -> dict[str, float]:
    """Each cross-validation's seconds on one thread, in its better memory order."""
    calls = {"solve": partial(ptls.cross_validate, workers=1), "LassoCV": _sklearn_cv}
    calls |= {"celer": _celer_cv} if "celer" in EXTRAS else {}
    layouts = orders(A)
    times = seconds([partial(call, A, b) for call in calls.values() for A in layouts])
    found = dict(
        zip(calls, np.reshape(times, (len(calls), -1)).min(axis=1), strict=True)
    )
    if os.environ.get("ADELIE_PYTHON"):
        found["adelie"] = _adelie_seconds(A, b)
    return found
