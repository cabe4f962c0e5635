"""What the solvers return, and how they say that they fell short."""

import os
import sys
import warnings
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from ptls._core.check import Array

__all__ = ["ConvergenceWarning", "Result", "Results"]

# The fields that an answer prints, and their formats.
_PRINTED = {"lam": ".4g", "optimality": ".1e", "noise_variance": ".3g"}
_PRINTED |= dict.fromkeys(["cost", "lower_bound", "upper_bound"], ".6g")
_PRINTED |= dict.fromkeys(["n_iter", "n_nodes", "converged"], "")


class ConvergenceWarning(UserWarning):
    """A solver stopped short of what was asked. The message says what to try.

    Examples
    --------
    >>> import warnings, ptls
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", ptls.ConvergenceWarning)
    ...     result = ptls.ad_cd([[1, 0.9], [0.9, 1]], [1, 2], 0.01, max_iter=1)
    >>> result.converged, caught[0].category.__name__
    (False, 'ConvergenceWarning')
    """


class Estimate:
    """What every kind of answer shares."""

    @property
    def support(self: Any) -> Array:
        """The entries or rows of x that are nonzero, or probably so."""
        if hasattr(self, "probability"):
            return np.flatnonzero(self.probability > 0.5)
        return np.flatnonzero(self.x.reshape(len(self.x), -1).any(axis=1))

    def __repr__(self: Any) -> str:
        sure = "probably nonzero" if hasattr(self, "probability") else "nonzero"
        parts = [f"{len(self.support)} of {len(self.x)} {sure}"]
        for name in (entry.name for entry in fields(self)):
            if name in _PRINTED:
                parts.append(f"{name}={getattr(self, name):{_PRINTED[name]}}")
        return f"{type(self).__name__}({', '.join(parts)})"


@dataclass(frozen=True, eq=False, repr=False)
class Result(Estimate):
    """An estimate, and the evidence that it is a stationary point.

    Attributes
    ----------
    x : ndarray of shape (N,)
        The estimate. From `solve_joint`, its shape is (N, L).
    lam : float
        The λ that it was found for.
    cost : float
        The cost at `x`.
    optimality : float
        The largest violation of the first-order conditions, divided by λ. Zero marks
        a stationary point, which need not be the global minimum.
    n_iter : int
        The number of iterations.
    converged : bool
        Whether `optimality` is at most the `tol` that was asked for.
    iterates : ndarray of shape (n_iter + 1, N), or None
        Row n is xₙ, and row 0 the start. None unless asked for.
    support : ndarray of int
        The indices of the nonzero entries of `x`, or rows.

    Examples
    --------
    >>> import ptls
    >>> result = ptls.proximal_gradient([[1, 0, 0.6], [0, 1, 0.8]], [0.6, 0.8], 0.1)
    >>> result.support, result.converged
    (array([2]), True)
    """

    x: Array
    lam: float
    cost: float
    optimality: float
    n_iter: int
    converged: bool
    iterates: Array | None = field(default=None, kw_only=True)


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """L answers side by side. ``results[k]`` is the k-th, as a `Result`.

    Attributes
    ----------
    x : ndarray of shape (N, L)
        One estimate a column.
    lam, cost, optimality, n_iter, converged : ndarray of shape (L,)
        As in `Result`.

    Examples
    --------
    >>> import ptls
    >>> results = ptls.solve_many([[1, 0, 0.6], [0, 1, 0.8]], [[1, 0], [0, 1]], 0.1)
    >>> [result.support for result in results]
    [array([0]), array([1])]
    """

    x: Array
    lam: Array
    cost: Array
    optimality: Array
    n_iter: Array
    converged: Array

    def __len__(self) -> int:
        return len(self.lam)

    def __getitem__(self, k: int) -> Result:
        if isinstance(k, slice):
            raise TypeError(
                "Results takes one index; slice its arrays, as in .x[:, :3]"
            )
        numbers = self.lam, self.cost, self.optimality, self.n_iter, self.converged
        return Result(self.x[:, k], *[values.item(k) for values in numbers])

    def __repr__(self) -> str:
        return (
            f"Results({len(self)} estimates of {len(self.x)} entries, "
            f"{np.count_nonzero(self.converged)} converged)"
        )


def warn(message: str) -> None:
    """Raise a ConvergenceWarning at the first caller outside the package."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ConvergenceWarning, stacklevel=level)


def warn_if_short(result: Result, name: str, tol: float, max_iter: int) -> Result:
    """Pass `result` on, with a warning if `name` stopped short of a positive tol."""
    if tol > 0 and not result.converged:
        if result.n_iter >= max_iter:
            cause = f"it reached max_iter={max_iter}. Raise max_iter or tol"
        else:
            cause = (
                "rounding error hides any further progress. Raise tol, or ask for a "
                f"sparser x: lam={result.lam:.3g} is too small for this precision"
            )
        warn(
            f"{name} stopped at optimality {result.optimality:.2g}, "
            f"short of tol={tol:g}: {cause}."
        )
    return result


def warn_if_any_short(
    results: Results, name: str, tol: float, max_iter: int
) -> Results:
    """The same for many answers: one warning, which describes the worst."""
    if short := np.count_nonzero(~results.converged):
        worst = int(np.argmax(results.optimality))
        name = f"{name} fell short on {short} of {len(results)}. Column {worst}"
        warn_if_short(results[worst], name, tol, max_iter)
    return results
