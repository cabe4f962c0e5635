"""The compiled back end: a working-set method on a block of columns.

It solves one subproblem: with r = b − Ax and D = 1 + Σ wⱼ|xⱼ|², it minimises the total
least-squares cost ‖r‖²/D + λ Σ pⱼ|xⱼ|. In the LASSO stage it takes D as 1. In the
DIRECT stage it gives up if the Hessian proves nearly indefinite, and in the FINAL stage
it does not (see `_stages.py`). It repeats three steps:

1. Compute r and c = Aᴴr, and check the KKT conditions.
2. Select a working set: the nonzeros, and the zeros that most violate their conditions.
3. Minimise over the working set (`_coordinate_descent.py`).

A zero entry meets its KKT condition if its *entry threshold*, 2|cⱼ|/pⱼ, is at most the
effective penalty τ = λD. From a distant start, most thresholds exceed τ. *Continuation*
then keeps the working set small: it solves lassos loosely, at penalties that fall
towards τ.

The celer and skglm packages use working sets in the same way: see Massias, Gramfort and
Salmon (arXiv:1802.07481). Entries of x outside the block must be zero, and stay so.
"""

from typing import Any, NamedTuple

import numpy as np

from ptls._core.calculus import kkt_violation, modulus
from ptls._core.check import Array
from ptls._core.compiling import fast_jit, inlined, jit
from ptls._core.kernels import abs2, vdot
from ptls._core.parallel import stop_if_asked
from ptls.fast._block import ColumnBlock, GramCache, centre, dot_column, subtract_column
from ptls.fast._coordinate_descent import WORK_LIMIT, minimise_on_working_set
from ptls.fast._path import SolutionPath, follow_path, secant_predictor
from ptls.fast._subproblem import (
    ABANDONED,
    DIRECT,
    FINAL,
    FINISHED,
    LASSO,
    LOOSE_TOL,
    NOTHING_YET,
    OVERFLOW_STATUS,
    PAUSED,
    KKTStatus,
    Parameters,
    SolverState,
    Subproblem,
    continuation_step,
    effective_penalty,
    has_converged,
    is_nearly_indefinite,
    should_stop,
    tolerance,
    update_best,
)

# A zero may join the working set once its entry threshold is this share of τ, since it
# is then likely to violate its condition soon (empirical).
_NEAR = 0.95
# The working set takes at most as many zeros as there are nonzeros, but always has room
# for `_FEWEST_NEW`, and for one in every `_ROWS_PER_NEW` rows (both empirical).
_FEWEST_NEW, _ROWS_PER_NEW = 16, 14
# To thin out the zeros, the cut-off moves this share of the way towards the top
# threshold, on a logarithmic scale. Thresholds above `_TIED` times the top are ties.
_CUTOFF_STEP, _TIED = 0.1, 0.999

# What the kernel's c holds.
_UNKNOWN = 0  # Nothing of use.
_OUTDATED = 1  # Aᴴr at the last λ: good for selecting a working set, not for a check.
_CURRENT = 2  # Aᴴr at the present x, whose residual is in r.


class Kernel(NamedTuple):
    """The data and the workspace."""

    block: ColumnBlock
    parameters: Parameters
    # The right-hand sides, one a row: a single b for the whole path, or one for each λ.
    # In the second case the problems are independent, and each starts from its X[i].
    B: Array
    r: Array  # Workspace of length M. It ends as the last x's residual.
    c: Array  # Workspace of length N. It holds Aᴴr, on the block's columns.


class _Cache(NamedTuple):
    """What the kernel remembers from one subproblem to the next."""

    row: int  # Which row of B is b.
    correlations: int  # _UNKNOWN, _OUTDATED or _CURRENT.
    gram: GramCache
    work: float  # Multiplications since the call from Python.


def solve_path(kernel: Kernel, path: SolutionPath, first: int, tol: float) -> None:
    """Solve the path from row `first`, over the block's columns, in compiled code."""
    while (first := _follow_path(kernel, path, first, tol)) < len(path.lams):
        stop_if_asked()


def solve_subproblem(
    kernel: Kernel, subproblem: Subproblem, x: Array, state: SolverState
) -> tuple[int, KKTStatus, SolverState]:
    """Improve x in place, over the block's columns, in compiled code.

    Returns the outcome, x's status over those columns, and the new state.
    """
    while True:
        outcome, status, counters = _solve_subproblem(kernel, subproblem, x, state)
        state = SolverState(*counters)
        if outcome != PAUSED:
            return outcome, KKTStatus(*status), state
        stop_if_asked()


# The two entries to compiled code follow. Each has `_minimise` inlined, which compiles
# far sooner than a call would. The first runs the same loop over λ as Python does.
_compiled_loop = inlined(follow_path)


@fast_jit
def _follow_path(kernel: Kernel, path: SolutionPath, first: int, tol: float) -> int:
    cache = _empty_cache(kernel)
    return _compiled_loop(_warm_start, _minimise, kernel, path, first, tol, cache)


@fast_jit
def _solve_subproblem(
    kernel: Kernel, subproblem: Subproblem, x: Array, state: SolverState
) -> tuple[int, tuple[Any, ...], tuple[Any, ...]]:
    outcome, kkt, state, _ = _minimise(
        kernel, subproblem, x, state, _empty_cache(kernel)
    )
    # Slicing makes plain tuples. To return a named one, numba would run Python code,
    # and it crashes if a pending Ctrl-C is raised there.
    return outcome, kkt[:], state[:]


@jit
def _warm_start(kernel: Kernel, path: SolutionPath, i: int, cache: _Cache) -> _Cache:
    """Prepare row i of the path."""
    if len(kernel.B) > 1:  # An independent problem must not depend on the one before.
        no_gram = GramCache(cache.gram.columns[:0], cache.gram.gram)
        return _Cache(i, _UNKNOWN, no_gram, cache.work)
    secant_predictor(path, i)
    lower = i > 0 and path.lams[i] < path.lams[i - 1]
    reusable = lower and cache.correlations != _UNKNOWN
    return _Cache(0, _OUTDATED if reusable else _UNKNOWN, cache.gram, cache.work)


@inlined
def _minimise(
    kernel: Kernel, subproblem: Subproblem, x: Array, state: SolverState, cache: _Cache
) -> tuple[int, KKTStatus, SolverState, _Cache]:
    """Improve x in place. Return the outcome, x's status, the state and the cache."""
    block, parameters, B, r, c = kernel
    row, correlations, gram, work = cache
    candidates = np.empty(len(block.columns), np.int64)
    thresholds = np.empty(len(block.columns), np.float64)
    best = NOTHING_YET  # To detect a stall.
    # The penalty of the continuation's present lasso. It is zero once that is over.
    lasso_tau = np.inf if subproblem.continuation else 0.0
    while True:
        # 1. Check the KKT conditions.
        if correlations != _CURRENT:
            _compute_residual(block, B[row], x, r)
        if correlations == _UNKNOWN:
            for j in block.columns:
                c[j] = dot_column(block, j, r)
            correlations = _CURRENT
        kkt, n = _check_kkt(
            block.columns, parameters, subproblem, x, r, c, candidates, thresholds
        )
        if correlations == _OUTDATED:
            kkt = KKTStatus(kkt.f, kkt.D, kkt.cost, optimality=np.inf)

        tau = effective_penalty(subproblem, kkt.D)
        nonzeros, violators, top = _count_candidates(thresholds, n, tau)
        lasso_tau = continuation_step(lasso_tau, top, nonzeros, len(r))
        if lasso_tau <= tau:
            lasso_tau, best = 0.0, update_best(best, kkt)

        direct = subproblem.stage == DIRECT and lasso_tau == 0
        if direct and is_nearly_indefinite(kkt.f, state.inverse_curvature):
            converged = has_converged(parameters, subproblem, kkt)
            outcome = FINISHED if converged else ABANDONED
            break
        checked = correlations == _CURRENT
        if checked and should_stop(parameters, subproblem, kkt, state, best):
            outcome = FINISHED
            break
        if work > WORK_LIMIT:
            outcome = PAUSED
            break

        # 2. Select the working set.
        most = nonzeros + max(nonzeros, _FEWEST_NEW, len(r) // _ROWS_PER_NEW)
        cutoff = _NEAR * max(lasso_tau, tau)
        n = _select_working_set(candidates, thresholds, n, cutoff, top, most)

        # 3. Minimise over it.
        if lasso_tau > 0:
            inner = Subproblem(LASSO, lasso_tau, LOOSE_TOL, False)
        else:
            tol = tolerance(parameters, subproblem, kkt.D)
            if violators > nonzeros:  # The support is still far from its final one.
                tol = max(tol, LOOSE_TOL)
            inner = Subproblem(subproblem.stage, subproblem.lam, tol, False)
        state, gram, spent = minimise_on_working_set(
            block, candidates[:n], parameters, inner, x, r, state, gram
        )
        work, correlations = work + spent, _UNKNOWN

    if subproblem.stage == FINAL:
        # The next λ is warm-started from where this stage began, not from x. So keep
        # the Gram matrix of that support.
        gram = cache.gram
    return outcome, kkt, state, _Cache(row, correlations, gram, work)


@jit
def _empty_cache(kernel: Kernel) -> _Cache:
    gram = GramCache(np.empty(0, np.int64), np.empty((0, 0), kernel.r.dtype))
    return _Cache(0, _UNKNOWN, gram, 0.0)


@fast_jit
def _compute_residual(block: ColumnBlock, b: Array, x: Array, r: Array) -> None:
    """r = b − Ax, afresh, so that the rounding errors of updates do not add up."""
    for m in range(len(r)):
        r[m] = b[m]
    for j in block.columns:
        if x[j] != 0:
            subtract_column(block, j, x[j], r)
    centre(block.u, r)


@fast_jit
def _check_kkt(
    columns: Array,
    parameters: Parameters,
    subproblem: Subproblem,
    x: Array,
    r: Array,
    c: Array,
    candidates: Array,
    thresholds: Array,
) -> tuple[KKTStatus, int]:
    """x's status over these columns, and the number n of candidates for a working set.

    The candidates are the nonzeros, and the zeros that violate their KKT conditions or
    nearly do. They go in candidates[:n], and their entry thresholds in thresholds[:n].
    A nonzero or unpenalised entry gets an infinite threshold, so it is always selected.
    """
    w, p, positive = parameters.w, parameters.p, parameters.positive
    D, l1, c_squared, rss = 1.0, 0.0, 0.0, vdot(r, r).real
    for j in columns:
        c_squared += abs2(c[j])
        if x[j] != 0:
            D += w[j] * abs2(x[j])
            l1 += p[j] * modulus(x[j])

    f = 0.0 if subproblem.stage == LASSO else rss / D  # The weight of the ridge term.
    tau, worst, n = effective_penalty(subproblem, D), 0.0, 0
    for j in columns:
        correlation = 2 * (max(c[j].real, 0.0) if positive else modulus(c[j]))
        if x[j] != 0 or correlation >= _NEAR * tau * p[j]:
            # The gradient and the penalty are both multiplied by D. So a violation
            # over τ is the true one over λ.
            g = -2 * (c[j] + f * w[j] * x[j])
            worst = max(worst, kkt_violation(x[j], g, tau * p[j], positive))
            candidates[n] = j
            thresholds[n] = correlation / p[j] if x[j] == 0 and p[j] > 0 else np.inf
            n += 1

    cost = (rss if subproblem.stage == LASSO else rss / D) + subproblem.lam * l1
    if not c_squared + D < np.inf:  # This catches NaN too.
        return OVERFLOW_STATUS, 0
    return KKTStatus(rss / D, D, cost, worst / tau), n


@jit
def _count_candidates(thresholds: Array, n: int, tau: float) -> tuple[int, int, float]:
    """The numbers of nonzeros and of violators at τ, and the top threshold of a zero.

    Unpenalised entries count as nonzeros.
    """
    nonzeros, violators, top = 0, 0, 0.0
    for k in range(n):
        if thresholds[k] == np.inf:
            nonzeros += 1
        else:
            violators += thresholds[k] > tau
            top = max(top, thresholds[k])
    return nonzeros, violators, top


@jit
def _select_working_set(
    candidates: Array, thresholds: Array, n: int, cutoff: float, top: float, most: int
) -> int:
    """Move to the front the candidates whose thresholds exceed the cut-off; count them.

    The cut-off is raised until at most `most` are left, or the rest are tied. Unlike a
    sort, this keeps the columns in increasing order, and is quick to compile.
    """
    while True:
        kept = 0
        for k in range(n):
            if thresholds[k] > cutoff:
                candidates[kept], thresholds[kept] = candidates[k], thresholds[k]
                kept += 1
        if kept <= most or cutoff > _TIED * top:
            return kept
        n, cutoff = kept, cutoff * (top / cutoff) ** _CUTOFF_STEP
