"""A checked matrix and options, ready to be solved for any b and λ."""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from ptls._core import check
from ptls._core.calculus import denominator
from ptls._core.check import Array, Matrix
from ptls._core.operator import Operator
from ptls.fast._forms import with_constants
from ptls.fast._operator import OperatorProblem
from ptls.fast._problem import SMALL, SMALL_FOR_A_PATH, Problem
from ptls.fast._rows import Rows, adjoint_times, times
from ptls.fast._terms import COST, FINAL, TRIAL, Path, Terms
from ptls.result import Result, Results


@dataclass
class Model:
    A: Matrix
    w: Array
    p: Array
    rows: Rows
    positive: bool
    tol: float
    max_iter: int

    n_lams: ClassVar[int] = 21  # Values of λ to two decades, in the default search.
    rough: ClassVar[float] = 1e-3  # The optimality that is enough for a fold's score.
    compiled: ClassVar[bool] = True  # Whether its time goes to the kernel.

    @classmethod
    def checked(
        cls,
        A: Matrix,
        noise_ratio: ArrayLike = 1.0,
        weights: ArrayLike | None = None,
        penalty_factor: ArrayLike | None = None,
        positive: bool = False,
        tol: float = 1e-6,
        max_iter: int = 100_000,
        *,
        intercept: bool = False,
        scan: bool = True,
    ) -> Self:
        """Without `scan`, a NaN in a dense A is left for the first Aᴴr to show."""
        M, N = (checked := check.matrix(A, scan=scan, single=True)).shape
        w = check.by_column("noise_ratio", noise_ratio, A, N)
        p = 1.0 if penalty_factor is None else penalty_factor
        p = check.by_column("penalty_factor", p, A, N)
        rows = Rows(check.row_weights(weights, M), intercept)
        positive = check.flag("positive", positive)
        return cls(checked, w, p, rows, positive, *check.stopping(tol, max_iter))

    def solve(self, b: Array, lam: float, x0: Array | None = None) -> Result:
        if x0 is None or not x0.any():
            return self.result(self.path(b, [lam]))
        return self.result(self.path(b, [lam], x0, FINAL))

    def solve_each(self, B: Array, lams: Array) -> Results:
        """For each row of B, at its λ."""
        problem, tol = self.problem(B[0], SMALL)
        B, done = self.promoted(B), 0
        path = Path.blank(lams, self.w.shape, B.dtype)
        weighed = np.array(self.rows.weigh(B.T).T, order="C")
        # The kernel takes one set of terms, but a finite reach belongs to one b.
        together = problem.small and len(B) > 1 and problem.terms.reach == math.inf
        while done < len(B):
            if together:
                done = problem.in_kernel(weighed, path, done, TRIAL, tol)
            if done < len(B):
                alone = self.path(B[done], lams[[done]])
                path.X[done], path.table[done] = alone.X[0], alone.table[0]
                done += 1
        return self.results(self._finite(path))

    def result(self, path: Path) -> Result:
        _, _, cost, optimality, n_iter, _, _ = path.table[0].tolist()
        lam, converged = path.lams.item(0), optimality <= self.tol
        return Result(path.X[0], lam, cost, optimality, int(n_iter), converged)

    def results(self, path: Path) -> Results:
        _, _, cost, optimality = path.reports
        n_iter, converged = path.progress.n_iter.astype(int), optimality <= self.tol
        return Results(path.X.T, path.lams, cost, optimality, n_iter, converged)

    def path(
        self, b: Array, lams: Any, start: Path | Array | None = None, stage: int = TRIAL
    ) -> Path:
        """The answers at falling λ: from the end of an earlier path, an x, or zero."""
        if self.rows.centred and scipy.sparse.issparse(self.A):
            return self._path_beside_a_constant(b, lams, start, stage)
        problem, tol = self.problem(b, SMALL if len(lams) == 1 else SMALL_FOR_A_PATH)
        shape, dtype = (len(self.w), *b.shape[1:]), problem.b.dtype
        if isinstance(start, Path):
            first = len(start.lams)
            path = Path.blank([*start.lams, *lams], shape, dtype)
            path.lassos[:first], path.table[:first] = start.lassos, start.table
        else:
            first, path = 0, Path.blank(lams, shape, dtype)
            if start is not None:
                path.X[0] = start
        problem.follow(path, first, stage, tol)
        return self._finite(path.part(slice(first, None)) if first else path)

    @property
    def kind(self) -> type[Problem]:
        return OperatorProblem if isinstance(self.A, Operator) else Problem

    def problem(self, b: Array, small: int) -> tuple[Problem, float]:
        """The problem for this b, and the tolerance to solve it to."""
        b, tol, reach = self.promoted(b), self.tol, math.inf
        if self.p.min() < 1:  # Optimality is measured against λ, not against λpⱼ.
            tol *= float(self.p.min(initial=1, where=self.p > 0))
            reach = float(2 * abs(self.correlations(b)).max())
        terms = Terms(self.w, self.p, self.positive, self.max_iter, reach)
        return self.kind(self.A, self.rows, b, terms, small), tol

    def promoted(self, b: Array) -> Array:
        """b, in the type that x will have."""
        if self.A.dtype.kind != "c" and b.dtype.kind != "c":
            return b
        if self.positive:
            raise ValueError(
                "positive=True needs real A and b. For a real x, stack the real "
                "parts of both above the imaginary parts"
            )
        return b.astype(complex)

    def _path_beside_a_constant(
        self, b: Array, lams: Any, start: Any, stage: int
    ) -> Path:
        """Centring would fill a sparse A, so its intercept is a free, exact column."""
        N, signs = len(self.w), [1, -1] if self.positive else [1]
        A, level = with_constants(self.A, self.rows, signs)
        w, p = np.pad(self.w, (0, len(signs))), np.pad(self.p, (0, len(signs)))
        wider = replace(self, A=A, w=w, p=p, rows=Rows(self.rows.weights))
        b = self.promoted(b - self.rows.mean(b))

        def widened(X: Array) -> Array:
            X = np.pad(X.astype(b.dtype), [(0, 0), (0, len(signs))])
            constants = self.rows.mean(b[:, None] - A @ X.T)[:, None] * signs / level
            X[:, N:] = constants.clip(0) if self.positive else constants
            return X

        if isinstance(start, Path):
            start = start._replace(lassos=widened(start.lassos))
        elif start is not None:
            start = widened(start[None])[0]
        path = wider.path(b, lams, start, stage)
        return path._replace(X=path.X[:, :N], lassos=path.lassos[:, :N])

    def _finite(self, path: Path) -> Path:
        if not sum(path.table[:, COST].tolist()) < math.inf:
            self.scan()
            raise ValueError(
                "A, b or x0 is too large: the cost overflows. Rescale them"
            )
        return path

    def scan(self) -> None:
        if isinstance(self.A, np.ndarray):
            check.finite("A", self.A)

    def intercept_for(self, b: Array, x: Array) -> Any:
        return self.rows.mean(b - times(self.A, x)).item() if self.rows.centred else 0.0

    def correlations(self, r: Array) -> Array:
        """Aᴴr, with the weights and the centring."""
        return adjoint_times(self.A, self.rows.scale(self.rows.weigh(r)))

    def column_norms(self) -> Array:
        """To within about 15%, from products with random vectors."""
        probes = np.random.default_rng(0).random((self.A.shape[0], 24)) - 0.5
        return np.sqrt(12 * np.mean(abs(self.correlations(probes)) ** 2, axis=1))

    def sizes(self, values: Array) -> Array:
        """How far each entry of an x or a c lies from zero, in a way that x may go."""
        return values.clip(0) if self.positive else abs(values)

    def errors(self, X: Array, R: Array) -> tuple[Array, Array]:
        """The plain misfit and the quotient of each answer X[k], given its R[:, k]."""
        plain = np.sum(abs(R) ** 2, axis=0)
        return plain, plain / denominator(X.T, self.w)
