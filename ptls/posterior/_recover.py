"""`recover`: its arguments, its units, and its reasons for doubt."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ptls._core import check
from ptls._core.check import Array, Matrix
from ptls._warn import warn
from ptls.posterior._chains import Chains
from ptls.posterior._data import Data
from ptls.posterior._result import Recovery


def recover(
    A: Matrix,
    b: ArrayLike,
    *,
    variance: ArrayLike | None = None,
    noise_ratio: ArrayLike | None = None,
    positive: bool = False,
    weights: ArrayLike | None = None,
    seed: int = 0,
    tol: float = 0.05,
    max_iter: int = 3000,
) -> Recovery:
    """Estimate a sparse x, with error bars and no λ to choose.

    This is not the paper's method. It replaces A by the true matrix's expected value
    (regression calibration), and samples x under a spike-and-slab prior whose
    settings it learns. The answer does not depend on the units of b or of a column,
    so long as `variance` or `noise_ratio` is in those units too.

    It takes no operator, and only one b. Errors must be independent from entry to
    entry. Of more than 500 columns it samples the likeliest, and reports the rest as
    zero. Time grows as the square of the support's size: beyond a few hundred
    nonzeros, use `solve`.

    Parameters
    ----------
    A : array or sparse matrix of shape (M, N)
        Real or complex. A data frame's column names label the printed result.
    b : array of shape (M,)
        The measurements.
    variance : float or array of shape (N,), optional
        The variance of the errors in A, or in each column, as replicates give it.
    noise_ratio : float or array of shape (N,), optional
        That variance over the variance of the errors in b. Give one of the two, or
        neither to take A as exact.
    positive : bool
        Whether x is real, with no negative entry.
    weights : array of shape (M,), optional
        How many times each row counts. Their scale matters: their sum is taken as
        the number of measurements.
    seed : int
        Fixes the answer.
    tol : float
        Sampling stops once each probability's standard error is below this, and each
        estimate's is below three times this, in units of its `standard_error`.
    max_iter : int
        The most rounds that each of four chains may take, after burning in.

    Returns
    -------
    Recovery

    Warns
    -----
    ConvergenceWarning
        If the chains disagree, or the data cannot hold errors of the size given.

    Examples
    --------
    >>> import ptls
    >>> problem = ptls.experiments.Scenario(40, 60, 3).draw(0.001, seed=0)
    >>> result = ptls.recover(problem.A, problem.b, noise_ratio=1)
    >>> result.support.tolist() == problem.x_true.nonzero()[0].tolist()
    True
    """
    return estimate(
        A,
        b,
        variance=variance,
        noise_ratio=noise_ratio,
        positive=positive,
        weights=weights,
        seed=seed,
        tol=tol,
        max_iter=max_iter,
    )[0]


def estimate(
    A: Matrix,
    b: ArrayLike,
    *,
    variance: ArrayLike | None = None,
    noise_ratio: ArrayLike | None = None,
    positive: bool = False,
    weights: ArrayLike | None = None,
    seed: int = 0,
    intercept: bool = False,
    tol: float = 0.05,
    max_iter: int = 3000,
) -> tuple[Recovery, Any]:
    """`recover`, and the value of a free intercept, or zero if none is asked for."""
    if variance is not None and noise_ratio is not None:
        raise ValueError("give variance or noise_ratio, not both")
    positive, seed = (
        check.flag("positive", positive),
        check.count("seed", seed, minimum=0),
    )
    tol, max_iter = check.number("tol", tol), check.count("max_iter", max_iter)
    data = Data(A, b, weights, check.flag("intercept", intercept), positive)
    N, relative = len(data.c), noise_ratio is not None
    name, given = ("noise_ratio", noise_ratio) if relative else ("variance", variance)
    shares = check.by_column(name, 0.0 if given is None else given, A, N)
    shares *= ((data.b_norm if relative else np.sqrt(data.rows)) / data.norms) ** 2

    moments, noise, doubts = np.zeros((3, N), data.c.dtype), 1.0, []
    if data.b_norm and len(data.usable):
        chains = Chains(data, shares, relative, seed)
        settled = chains.settle()
        moments[:, chains.columns], error = chains.sample(tol, max_iter)
        residual, spread = chains.residual, chains.spread
        noise = residual / (1 + spread) if relative else max(residual - spread, 0)
        if cause := _excess(chains, np.flatnonzero(moments[0].real > 0.5)):
            doubts.append(
                f"{name} is more than the data can hold: {cause}. Check its units, "
                "and give 0 for a column that is exact."
            )
        if not settled:
            doubts.append("x is not sparse enough to find its columns. Try solve.")
        if not error <= tol:
            doubts.append(
                f"its chains disagree by {error:.2g}, above tol={tol:g}. Columns may be "
                f"too alike, or rows too few, to tell apart. Raise max_iter={max_iter}."
            )
    for doubt in doubts:
        warn(f"recover's answer is in doubt, as {doubt}")

    units = data.b_norm / data.norms
    x, deviation = moments[1] * units, np.sqrt(moments[2].real) * units
    result = Recovery(
        x,
        np.minimum(moments[0].real, 1),
        np.where(np.isinf(data.norms), np.inf, deviation),
        float(noise * data.b_norm**2 / data.rows),
        not doubts,
        tuple(" ".join(str(name).split()) for name in getattr(A, "columns", ())),
        positive,
    )
    return result, (data.b_mean - data.A_mean @ x).item()


def _excess(chains: Chains, support: Array) -> str:
    """How the errors exceed what the data hold, by more than chance, if they do."""
    shares, data = chains.level * chains.shares, chains.data
    if not shares.any():
        return ""
    chance = np.exp(5 * np.sqrt(2 / max(data.rows - len(support), 1)))
    if shares.max() > chance:
        return f"the errors would exceed the whole of column {shares.argmax()}"
    if chains.level * chains.spread > chance * chains.residual:
        return "the errors in A alone would leave a larger residual than there is"
    # Errors alone keep the least singular value above `edge` times their size.
    edge = max(1 - (np.sqrt(len(chains.columns)) + 3) / np.sqrt(data.rows), 0)
    for at, limit in (chains.columns, edge**2), (support, 1 / 0.9):
        rest = data.gram(at, at) - np.diag(limit * shares[at]) if limit else np.eye(0)
        if (np.linalg.eigvalsh(rest) < -1e-9).any():
            return "the errors would be nearly all of some combination of the columns"
    return ""
