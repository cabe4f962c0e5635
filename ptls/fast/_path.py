"""The regularisation path: solutions at falling λ, each warm-started from the last.

This is a predictor–corrector method. The predictor extrapolates the last two solutions
along their secant, and the corrector is the sequence of subproblems in `_stages.py`.
That sequence minimises the cost ‖Ax − b‖²/D + λ Σ pⱼ|xⱼ|, with D = 1 + Σ wⱼ|xⱼ|². If
the cost is far from convex, it first finds the lasso whose penalty τ and solution
satisfy τ = λD, the *matching lasso*, and goes on from there in a FINAL stage. The path
is then predicted from those lassos, since the cost's local minima may jump with λ.

`follow_path` is the only loop over λ. For a small A it is compiled together with the
back end in `_kernel.py`, so that a whole batch of λ costs one call from Python. For a
large A it is interpreted, with the back end in `_outer.py`.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
from numba.extending import register_jitable
from numpy.typing import ArrayLike

from ptls._core.check import Array
from ptls._core.compiling import jit
from ptls.fast._stages import TAU_RATIO, Plan, next_plan, subproblem_of
from ptls.fast._subproblem import (
    DIRECT,
    DONE,
    FINAL,
    PAUSED,
    KKTStatus,
    SolverState,
    is_nearly_indefinite,
)

# The predictor is used only if the step in λ is less than this times the step before.
# Further out, the support is unlikely to be the same (empirical).
_LONGEST_EXTRAPOLATION = 1.5

# One record for each λ holds its KKTStatus, its SolverState and its Plan.
_RECORD = np.dtype(
    [
        (name, np.int64 if kind is int else np.float64)
        for part in (KKTStatus, SolverState, Plan)
        for name, kind in part.__annotations__.items()
    ],
    align=True,
)


@functools.cache
def _unsolved_record(stage: int) -> Array:
    kkt = KKTStatus(f=0.0, D=1.0, cost=0.0, optimality=np.inf)
    state = SolverState(n_iter=0, inverse_curvature=0.0, sweep_work=0.0)
    return np.array([(*kkt, *state, *Plan(stage))], _RECORD)


class SolutionPath(NamedTuple):
    """The solutions at L values of λ. Each array has one row for each λ."""

    lams: Array
    X: Array  # The solutions.
    # The points from which the path goes on: the matching lasso's solution where
    # `from_lasso` is true, and a copy of X elsewhere.
    warm_starts: Array
    # records["f"], ["D"], ["cost"] and ["optimality"] are the solutions' KKTStatus.
    # The fields of SolverState and Plan follow, such as records["n_iter"].
    records: Array

    @classmethod
    def unsolved(
        cls, lams: ArrayLike, stage: int, shape: tuple[int, ...], dtype: Any
    ) -> Self:
        """A path of zeros of this shape, on which each λ will begin in `stage`."""
        lams = np.array(lams, float)
        records = _unsolved_record(stage).repeat(len(lams))
        shape = len(lams), *shape
        return cls(lams, np.zeros(shape, dtype), np.zeros(shape, dtype), records)

    @property
    def from_lasso(self) -> Array:
        """For each λ, whether its solution started from the matching lasso."""
        return self.records["k"] >= 0  # The search's exponent. See `Plan`.

    @property
    def lasso_penalties(self) -> Array:
        """The matching lassos' τ, where `from_lasso` is true."""
        return self.lams * TAU_RATIO ** self.records["k"]

    def widened(self, positions: Array, N: int) -> "SolutionPath":
        """The path with its entries at these positions out of N, and 0 elsewhere."""
        X, warm_starts = np.zeros((2, len(self.lams), N), self.X.dtype)
        X[:, positions], warm_starts[:, positions] = self.X, self.warm_starts
        return SolutionPath(self.lams, X, warm_starts, self.records)

    def restarted(self, first: int) -> "SolutionPath":
        """A copy whose rows from `first` on are to be solved from their warm starts.

        They keep their counts of steps, and so the predictor leaves them alone.
        """
        path = SolutionPath(*[values.copy() for values in self])
        path.X[first:] = path.warm_starts[first:]
        for name, value in Plan(DIRECT)._asdict().items():
            path.records[name][first:] = value
        return path

    def status(self, i: int) -> tuple[KKTStatus, int]:
        """Row i's KKTStatus and its number of steps, as Python numbers."""
        f, D, cost, optimality, n_iter, *_ = self.records.item(i)
        return KKTStatus(f, D, cost, optimality), n_iter

    def take(self, index: Any) -> "SolutionPath":
        return SolutionPath(*[values[index] for values in self])

    def tail(self, before: "SolutionPath | None") -> "SolutionPath":
        """A copy of the last two rows, which is all that the predictor needs.

        `before` is the tail from which this path went on, if there was one.
        """
        if len(self.lams) == 1 and before is not None:
            pairs = zip(before, self, strict=True)
            return SolutionPath(
                *[np.concatenate([old[-1:], new]) for old, new in pairs]
            )
        return SolutionPath(*[values[-2:].copy() for values in self])


def follow_path(
    warm_start: Callable[..., Any],
    minimise: Callable[..., tuple[int, KKTStatus, SolverState, Any]],
    backend: Any,
    path: SolutionPath,
    first: int,
    tol: float,
    cache: Any,
) -> int:
    """Solve the path in place from row `first`, and return the first unsolved row.

    That is len(path.lams) unless the back end paused. To resume, call this again from
    the row that it returned: the row's record says how far it had got.

    The back end's two methods are passed as functions, so that numba can inline them:

    - warm_start(backend, path, i, cache) puts the start for row i in path.X[i], and
      returns the new cache.
    - minimise(backend, subproblem, x, state, cache) improves x in place. It returns the
      outcome, x's KKTStatus, the new state and the new cache.

    `cache` is whatever the back end wants to remember from one call to the next.
    """
    for i in range(first, len(path.lams)):
        cache = warm_start(backend, path, i, cache)
        x, record = path.X[i], path.records[i]
        state, plan = _load(record)
        while plan.stage != DONE:
            subproblem = subproblem_of(plan, path.lams[i], tol)
            outcome, kkt, state, cache = minimise(backend, subproblem, x, state, cache)
            if outcome == PAUSED:
                _store(record, kkt, state, plan)
                return i
            started_from_lasso = plan.stage == FINAL and plan.k >= 0
            if not started_from_lasso:  # Otherwise the lasso stays the warm start.
                _copy(x, path.warm_starts[i])
            plan = next_plan(plan, outcome, kkt.D)
            if plan.stage == FINAL:
                # The timing of Newton steps can decide which local minimum is reached.
                # Reset the sweeps' work, which sets that timing, so that the answer
                # depends on the matching lasso alone.
                state = SolverState(
                    state.n_iter, state.inverse_curvature, sweep_work=0.0
                )
            _store(record, kkt, state, plan)
    return len(path.lams)


@jit
def secant_predictor(path: SolutionPath, i: int) -> None:
    """Start row i by extrapolating the warm starts of the two rows before it.

    While its support stays the same, the lasso's path is linear in τ, and so nearly
    linear in λ. An entry that would change sign is set to zero. Row i also takes over
    the last row's SolverState, apart from n_iter.

    Row 0 holds its own start, and so does a row that is being resumed.
    """
    lams, X, warm_starts, records = path
    if i == 0 or records[i]["n_iter"] > 0:
        return
    last, before = i - 1, max(i - 2, 0)
    records[i]["inverse_curvature"] = records[last]["inverse_curvature"]
    records[i]["sweep_work"] = records[last]["sweep_work"]

    step, last_step = lams[last] - lams[i], lams[before] - lams[last]
    t = step / last_step if 0 < step < _LONGEST_EXTRAPOLATION * last_step else 0.0
    if is_nearly_indefinite(records[last]["f"], records[last]["inverse_curvature"]):
        t /= 2  # Such a cost changes its support often, so go half as far (empirical).
    for j in range(X.shape[1]):
        entry = warm_starts[last, j]
        predicted = entry + t * (entry - warm_starts[before, j])
        same_sign = (predicted * entry.conjugate()).real > 0
        X[i, j] = predicted if same_sign else 0


@register_jitable
def _load(record: Any) -> tuple[SolverState, Plan]:
    state = SolverState(
        record["n_iter"], record["inverse_curvature"], record["sweep_work"]
    )
    return state, Plan(record["stage"], record["k"], record["low"], record["high"])


@register_jitable
def _store(record: Any, kkt: KKTStatus, state: SolverState, plan: Plan) -> None:
    record["f"], record["D"], record["cost"], record["optimality"] = kkt
    record["n_iter"], record["inverse_curvature"], record["sweep_work"] = state
    record["stage"], record["k"], record["low"], record["high"] = plan


@jit
def _copy(source: Array, target: Array) -> None:
    """target[:] = source, which would take numba seconds to compile."""
    for j in range(source.size):
        target.flat[j] = source.flat[j]
