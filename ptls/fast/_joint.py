"""A problem and a model for a matrix X, whose rows are zero or not together.

With R = B − AX and D = I + XᴴWX, the smooth term is tr(R D⁻¹ Rᴴ). The rounds and the
route are those for a vector, with a row's norm for an entry's size.
"""

import numpy as np

from ptls._core.calculus import corrections
from ptls._core.check import Array, Matrix
from ptls._core.parallel import stop_if_asked
from ptls.fast._forms import columns_of
from ptls.fast._group_lasso import descend_rows, norms, violation
from ptls.fast._model import Model
from ptls.fast._problem import Problem
from ptls.fast._rows import Rows
from ptls.fast._terms import LASSO, SOFTNESS, Aim, Path, Progress, Report, Terms


class JointModel(Model):
    n_lams, rough = 13, 1e-2
    compiled = False

    @property
    def kind(self) -> type[Problem]:
        return JointProblem

    def sizes(self, values: Array) -> Array:
        return norms(values)

    def errors(self, X: Array, R: Array) -> tuple[Array, Array]:
        pairs = zip(X, R.swapaxes(0, 1), strict=True)
        quotients = [np.vdot(r, corrections(r, x, self.w)).real for x, r in pairs]
        return np.sum(abs(R) ** 2, axis=(0, 2)), np.array(quotients)


class JointProblem(Problem):
    def __init__(
        self, A: Matrix, rows: Rows, b: Array, terms: Terms, small: int
    ) -> None:
        self.A, self.rows, self.b, self.terms = A, rows, rows.weigh(b), terms
        self.small, self.c = False, None
        self._slow = False  # Whether sweeps have proved too slow at this λ.

    def start(self, path: Path, i: int) -> None:
        path.X[i], self._slow = path.lassos[i - 1], False
        path.table[i, SOFTNESS] = path.table[i - 1, SOFTNESS]

    def denominator(self, x: Array) -> float:
        """D is a matrix, so its mean along the rows of X stands in for it."""
        inner = x.conj().T * self.terms.w @ x
        return float(1 + np.vdot(inner, inner).real / max(inner.trace().real, 1e-300))

    def pulls(self, aim: Aim, x: Array) -> Array:
        C = self.c
        if aim.stage != LASSO:
            C = self.denominator(x) * corrections(C, x, self.terms.w)
        return np.where(x.any(axis=1), np.inf, 2 * norms(C))

    def improve(
        self, index: Array, aim: Aim, x: Array, progress: Progress
    ) -> tuple[Report, Progress]:
        """Gauss–Newton steps on these columns.

        Each holds D and the corrected matrix A + E fixed, which leaves a group lasso.
        """
        A, B, X = self.rows.weigh(columns_of(self.A, index)), self.b, x[index]
        terms = self.terms
        lasso, ratio, lam = aim.stage == LASSO, terms.w[index, None], aim.lam
        w = np.zeros_like(ratio) if lasso else ratio
        AH, target = A.conj().T, aim.tol
        gram = AH @ A
        n_iter, softness = progress.n_iter, progress.softness

        def measure(X: Array) -> tuple[float, float, Array, Array, Array]:
            """The cost, the optimality, the push, D − I, and E's part of the push."""
            R, inner = B - A @ X, X.conj().T @ (WX := w * X)
            U = R if lasso else R @ np.linalg.inv(np.eye(len(inner)) + inner)
            EU = (WX @ U.conj().T) @ U  # In this order, since XUᴴ cancels heavily.
            push = AH @ U + EU
            cost = np.vdot(R, U).real + lam * norms(X).sum()
            return cost, violation(X, push, lam) / lam, push, inner, EU

        cost, worst, push, inner, EU = measure(X)
        for _ in range(20):
            if worst <= target or n_iter >= terms.max_iter:
                break
            stop_if_asked()
            d, V = np.linalg.eigh(inner)  # D's own basis.
            cross = (push - EU / 2) @ (w * X).conj().T
            corrected, metric = gram + cross + cross.conj().T, 1 / (1 + d.clip(0))
            # Unless w is zero, the next step has another model, so a rough answer does.
            goal = lam * max(0.3 * target, 0.03 * worst if w.any() else 0)
            patience = 3 if self._slow else 30 + len(X) // 2
            most = min(patience, terms.max_iter - n_iter)
            Z, steps = descend_rows(corrected, metric, push @ V, X @ V, lam, goal, most)
            n_iter += steps
            self._slow |= steps == most
            step, before = Z @ V.conj().T - X, (cost, worst)
            for _ in range(40):
                cost, worst, push, inner, EU = measure(X + step)
                if cost <= before[0] * (1 + 1e-13):
                    break
                step /= 2
            if (curvature := np.vdot(step, gram @ step).real * X.shape[1]) > 0:
                softness = max(softness, np.vdot(step, ratio * step).real / curvature)
            X = X + step
            if cost >= before[0] and worst >= before[1]:
                break
        x[index], R = X, B - A @ X
        self.c = self.correlate(R)
        f = float(np.vdot(R, corrections(R, X, terms.w[index])).real)
        report = Report(f, self.denominator(x), float(cost), worst)
        return report, Progress(n_iter, softness)
