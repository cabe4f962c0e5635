"""How the solvers say that they fell short."""

import os
import sys
import warnings

import numpy as np

from ptls.result import ConvergenceWarning, Result, Results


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
