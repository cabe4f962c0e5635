"""The working-set solver for a matrix X whose rows are zero or not together.

With R = B − AX and D = I + XᴴWX, the smooth term is tr(R D⁻¹ Rᴴ). The stages and the
working set are planned as for a vector, with a row's norm for an entry's size.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ptls._core.calculus import corrections
from ptls._core.check import Array
from ptls._core.parallel import stop_if_asked
from ptls.fast._group_lasso import descend_rows, norms, violation
from ptls.fast._model import Model
from ptls.fast._plan import plan
from ptls.fast._rows import adjoint_times, times
from ptls.fast._state import FINAL, LASSO, Options, Report, Run, Scratch


class Shared(Model):
    """A model whose b is a matrix."""

    def prepare(self, B: Array) -> tuple[Callable[..., bool], Any, Array]:
        return Shared.advance, self, self.rows.weigh(B[0])

    def denominators(self, X: Array) -> Array:
        return np.array([_mean_along(x.conj().T * self.w @ x) for x in X])

    def errors(self, X: Array, R: Array) -> tuple[Array, Array]:
        pairs = zip(X, R.swapaxes(0, 1), strict=True)
        quotients = [np.vdot(r, corrections(r, x, self.w)).real for x, r in pairs]
        return np.sum(abs(R) ** 2, axis=(0, 2)), np.array(quotients)

    def advance(self, options: Options, B: Array, run: Run) -> bool:
        before = None
        for X, lasso, report in zip(run.X, run.lassos, run.reports, strict=True):
            report.high = report.tau = np.inf
            if before:
                X[:], report.tau, report.softness = before
            run.scratch.chosen[:] = X.any(axis=1)
            while not report.done:
                index = np.flatnonzero(run.scratch.chosen)
                A = self.rows.weigh(self.columns(index))
                if report.begun:
                    X[index] = _improve(options, index, A, B, X[index], report)
                self._look(options, run.scratch, B - A @ X[index], X, report)
                if report.stage != FINAL:
                    lasso[:] = X
                plan(options, run.scratch, report)
                report.begun = True
                stop_if_asked()
            before = lasso, report.tau, report.softness
        return True

    def columns(self, index: Array) -> Array:
        if isinstance(self.A, np.ndarray):
            return self.A[:, index]
        picks = 1.0 * np.equal.outer(range(self.A.shape[1]), index)
        return times(self.A, picks) if len(index) else np.empty((self.A.shape[0], 0))

    def _look(
        self, options: Options, scratch: Scratch, R: Array, X: Array, report: Report
    ) -> None:
        """As `judge` does for a vector."""
        scratch.c[:] = C = adjoint_times(self.A, self.rows.scale(R))
        used, lam = scratch.chosen, report.lam
        sizes, WX = norms(Z := X[used]), options.w[used, None] * X[used]
        inner = Z.conj().T @ WX
        inverse, D = np.linalg.inv(np.eye(len(inner)) + inner), _mean_along(inner)
        U, push = R @ inverse, C @ inverse
        push[used] += WX @ (U.conj().T @ U)
        report.f, report.goal = np.vdot(R, U).real, lam * D
        report.cost = report.f + lam * sizes.sum()
        report.optimality = violation(X, push, lam) / lam
        if (lasso := report.stage == LASSO) and report.tau < np.inf:
            report.lasso_optimality = violation(X, C, report.tau) / report.tau
        scratch.pull[:] = 2 * norms(C) if lasso else 2 * D * norms(push)
        scratch.pull[np.flatnonzero(used)[sizes > 0]] = np.inf


def _mean_along(inner: Array) -> Any:
    """D = I + inner is a matrix, so its mean along the rows of X stands in for it."""
    return 1 + np.vdot(inner, inner).real / max(inner.trace().real, 1e-300)


def _improve(
    options: Options, index: Array, A: Array, B: Array, X: Array, report: Report
) -> Array:
    """Gauss–Newton steps on the working set, whose columns are A.

    Each holds D and the corrected matrix A + E fixed, which leaves a group lasso.
    """
    on, ratio = report.stage != LASSO, options.w[index, None]
    lam, w = report.lam if on else report.tau, on * ratio
    target, AH = report.target, A.conj().T
    gram = AH @ A

    def measure(X: Array) -> tuple[float, float, Array, Array, Array]:
        """The cost, the optimality, the push, D − I, and e, up to its sign."""
        R, inner = B - A @ X, X.conj().T @ (WX := w * X)
        U = R @ np.linalg.inv(np.eye(len(inner)) + inner) if on else R
        push = AH @ U + WX @ (U.conj().T @ U)
        cost = np.vdot(R, U).real + lam * norms(X).sum()
        return cost, violation(X, push, lam) / lam, push, inner, U

    cost, worst, push, inner, U = measure(X)
    for _ in range(20):
        d, V = np.linalg.eigh(inner)  # D's own basis.
        cross = (push - w * X @ (U.conj().T @ U / 2)) @ (w * X).conj().T
        corrected, metric = gram + cross + cross.conj().T, 1 / (1 + d.clip(0))
        aim = max(target, 0.03 * worst * w.any()) * lam
        Z = descend_rows(corrected, metric, push @ V, X @ V, lam, aim, options, report)
        step, before = Z @ V.conj().T - X, (cost, worst)
        for _ in range(40):
            cost, worst, push, inner, U = measure(X + step)
            if cost <= before[0] * (1 + 1e-13):
                break
            step /= 2
        if (curvature := np.vdot(step, gram @ step).real * X.shape[1]) > 0:
            ridge = np.vdot(step, ratio * step).real
            report.softness = max(report.softness, ridge / curvature)
        X, stuck = X + step, cost >= before[0] and worst >= before[1]
        if stuck or worst <= target or report.n_iter >= options.max_iter:
            report.idle += stuck and target < 0.1
            break
    return X
