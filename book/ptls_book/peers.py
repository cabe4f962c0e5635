"""Other solvers, set up to be timed fairly against `solve`."""

import importlib.util
import platform
import re
import time
import tracemalloc
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np
import scipy.optimize

from ptls._core.calculus import optimality_of, quotient
from ptls._core.check import Array
from ptls._core.parallel import one_thread
from ptls._solve import solve

_TOLERANCES = 10.0 ** -np.arange(1, 15.1, 0.5)


def seconds(calls: Sequence[Callable[[], object]], budget: float = 0.02) -> list[float]:
    """Each call's least time on one thread.

    The calls take three turns, so that a busy spell falls on all of them. A turn is
    one call, repeated until it has used the `budget`.
    """
    least = [np.inf] * len(calls)
    with warnings.catch_warnings(), one_thread():
        warnings.simplefilter("ignore")
        for k in 3 * list(range(len(calls))):
            end = (now := time.perf_counter()) + budget
            while (began := now) < end:
                calls[k]()
                now = time.perf_counter()
                least[k] = min(least[k], now - began)
    return least


def peak_bytes(call: Callable[[], object]) -> int:
    """The most memory that the call holds at once, in NumPy and in compiled code."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def machine() -> str:
    """The processor, and the versions of all that is timed."""
    processor = platform.processor() or platform.machine()
    with suppress(OSError, IndexError):
        text = Path("/proc/cpuinfo").read_text()
        processor = re.findall(r"model name\s*: (.*)", text)[0]
    names = ["numpy", "scipy", "numba", "scikit-learn", *installed_peers()[2:]]
    versions = ", ".join(f"{name} {version(name)}" for name in names)
    versions = f"Python {platform.python_version()}, {versions}"
    return f"{processor}, {platform.system()}; {versions}"


# Each peer minimises ‖Ax − b‖² + τ‖x‖₁, which it writes with alpha = τ / 2M.


def _sklearn(A: Array, b: Array, tau: float, tol: float) -> Array:
    from sklearn.linear_model import Lasso

    options = {"fit_intercept": False, "copy_X": False, "max_iter": 10**6}
    return Lasso(tau / (2 * len(b)), tol=tol, **options).fit(A, b).coef_


def _lars(A: Array, b: Array, tau: float, tol: float) -> Array:
    from sklearn.linear_model import LassoLars

    # LARS has no tolerance, but ends within 1.2e-7 of alpha. Larger units for b put
    # that out of the way.
    unit = 2 * len(b) / tau
    lars = LassoLars(1.0, fit_intercept=False, fit_path=False, max_iter=10**5)
    return np.ravel(lars.fit(A, unit * b).coef_) / unit


def _celer(A: Array, b: Array, tau: float, tol: float) -> Array:
    from celer import Lasso

    options = {"fit_intercept": False, "max_iter": 200}
    return Lasso(tau / (2 * len(b)), tol=tol, **options).fit(A, b).coef_


def _skglm(A: Array, b: Array, tau: float, tol: float) -> Array:
    from skglm import Lasso

    options = {"fit_intercept": False, "max_iter": 200}
    return Lasso(tau / (2 * len(b)), tol=tol, **options).fit(A, b).coef_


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


def _solve(A: Array, b: Array, lam: float, tol: float) -> Array:
    return solve(A, b, lam, tol=tol).x


_LASSOS = {"Lasso": _sklearn, "LassoLars": _lars, "celer": _celer, "skglm": _skglm}
_SOLVERS = {"solve": _solve, "L-BFGS-B": _lbfgsb} | _LASSOS


def installed_peers() -> list[str]:
    """The lasso solvers that can be timed here."""
    extras = [name for name in ("celer", "skglm") if importlib.util.find_spec(name)]
    return ["Lasso", "LassoLars", *extras]


class Entrant:
    """One solver on one problem, with A in both memory orders."""

    def __init__(self, name: str, A: Array, b: Array, lam: float) -> None:
        self._w = 1.0
        if name in _LASSOS:
            x = solve(A, b, lam).x
            self._w, lam = 0.0, lam * (1 + x @ x)
        self._solver, self._A, self._b, self._lam = _SOLVERS[name], A, b, lam
        self.tolerances = [1.0] if name == "LassoLars" else list(_TOLERANCES)

    def call(self, A: Array, tol: float) -> Callable[[], Array]:
        return partial(self._solver, A, self._b, self._lam, tol)

    def optimality(self, tol: float) -> float:
        """Recomputed from the answer, for the problem that this solver was given."""
        with warnings.catch_warnings(), one_thread():
            warnings.simplefilter("ignore")  # A miss shows in the optimality.
            x = self.call(self._A, tol)()
        return optimality_of(x, quotient(self._A, self._b, x, self._w)[1], self._lam)

    def loosest(self, goal: float) -> tuple[float, float]:
        """The loosest tolerance that reaches the goal, and the optimality it gives.

        If none does, the loosest that comes within a factor of two of the best.
        """
        tried, low, high = {}, 0, len(self.tolerances)
        while low < high:
            middle = (low + high) // 2
            tried[middle] = self.optimality(self.tolerances[middle])
            low, high = (low, middle) if tried[middle] <= goal else (middle + 1, high)
        if low == len(self.tolerances):
            low = min(k for k in tried if tried[k] <= 2 * min(tried.values()))
        return self.tolerances[low], tried[low]


def race(names: Sequence[str], A: Array, b: Array, lam: float) -> dict[str, Array]:
    """Each solver's seconds in its better memory order, and its optimality.

    `solve` runs at its default tolerance. The others get their loosest for 1e-6.
    """
    orders = np.asfortranarray(A), np.ascontiguousarray(A)
    calls, reached = [], []
    for name in names:
        entrant = Entrant(name, orders[0], b, lam)
        tol, optimality = (
            (1e-6, entrant.optimality(1e-6))
            if name == "solve"
            else entrant.loosest(1e-6)
        )
        calls += [entrant.call(order, tol) for order in orders]
        reached.append(optimality)
    times = np.reshape(seconds(calls), (-1, 2)).min(axis=1)
    return {"seconds": times, "optimality": np.array(reached)}
