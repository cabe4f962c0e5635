"""A checked matrix and options, ready to be solved for any b and λ."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ptls._core import check
from ptls._core.calculus import denominator
from ptls._core.check import Array, Matrix
from ptls._core.parallel import stop_if_asked
from ptls.fast._forms import Dense, Form, Sparse
from ptls.fast._products import Products
from ptls.fast._rows import Rows, adjoint_times, times
from ptls.fast._state import FINAL, REPORT, Options, Run, Scratch
from ptls.fast._working_set import advance
from ptls.result import Result


@dataclass
class Model:
    A: Matrix
    w: Array
    p: Array
    rows: Rows
    positive: bool
    tol: float
    max_iter: int

    @classmethod
    def checked(
        cls,
        A: Matrix,
        *,
        noise_ratio: ArrayLike = 1.0,
        penalty_factor: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        intercept: bool = False,
        positive: bool = False,
        tol: float = 1e-6,
        max_iter: int = 100_000,
        scan: bool = True,
    ) -> Self:
        """Without `scan`, a dense A is searched for NaN by the first product."""
        M, N = (checked := check.matrix(A, scan=scan, single=True)).shape
        w = check.by_column("noise_ratio", noise_ratio, A, N)
        p = 1.0 if penalty_factor is None else penalty_factor
        p = check.by_column("penalty_factor", p, A, N)
        rows = Rows(check.row_weights(weights, M), intercept)
        positive = check.flag("positive", positive)
        return cls(checked, w, p, rows, positive, *check.stopping(tol, max_iter))

    def solve(self, b: Array, lam: float, x0: Array | None = None) -> Result:
        return self.run(b[None], [lam], x0).result()

    def intercept_for(self, b: Array, x: Array) -> Any:
        return self.rows.mean(b - times(self.A, x)).item() if self.rows.centred else 0.0

    def run(
        self, B: Array, lams: Any, x0: Array | None = None, *, hint: bool = False
    ) -> Run:
        """Solve for each row of B at its λ; if there is one row, as a path.

        The start x0 is taken at its word, unless it is a `hint` to the lasso.
        """
        if self.A.dtype.kind == "c" or B.dtype.kind == "c":
            if self.positive:
                raise ValueError(
                    "positive=True needs real A and b. For a real x, stack the real "
                    "parts of both above the imaginary parts"
                )
            B = B.astype(complex)
        (M, N), dtype = self.A.shape, B.dtype
        X = np.zeros((len(lams), N, *B.shape[2:]), dtype)
        reports = np.zeros(len(lams), REPORT)
        reports["lam"] = lams
        if x0 is not None and x0.any():
            X[0], reports["stage"][0] = x0, 0 if hint else FINAL
        scratch = Scratch(np.zeros(N, bool), np.empty(N), np.empty(X.shape[1:], dtype))
        run = Run(X, np.zeros(X.shape, dtype), reports, scratch, self.tol)

        p, tol = self.p, self.tol
        if p.min() < 1:
            tol *= p.min(initial=1, where=p > 0)
            reports["reach"] = [2 * abs(self.correlations(b)).max() for b in B]
        depth = getattr(self.A, "nnz", M * N) / N
        options = Options(self.w, p, self.positive, tol, self.max_iter, M, depth)
        step, form, B = self.prepare(B)
        while not step(form, options, B, run):
            stop_if_asked()
            room = scratch.chosen.sum()
            if isinstance(form, Dense) and room > len(form.block):
                del form  # Never two blocks at once.
                form = Dense.of(self.A, self.rows, dtype, room + room // 4)
        if not max(reports["cost"].tolist()) < np.inf:
            self.scan()
            raise ValueError(
                "A, b or x0 is too large: the cost overflows. Rescale them"
            )
        return run

    def prepare(self, B: Array) -> tuple[Callable[..., bool], Form, Array]:
        """The solver, the form of A that it is to read, and B in that form's terms."""
        A, rows = self.A, self.rows
        if hasattr(A, "nnz"):
            means = rows.mean(B.T) if rows.centred else np.zeros(len(B))
            B = np.concatenate([B - means[:, None], 0 * B[:, :1]], axis=1)
            return advance, Sparse.of(A, rows, B.dtype), np.ascontiguousarray(B)
        B = np.array(rows.weigh(B.T).T, order="C")
        if isinstance(A, np.ndarray):
            room = A.shape[1] * A.itemsize // (6 * B.itemsize)  # A sixth of A's bytes.
            return advance, Dense.of(A, rows, B.dtype, room), B
        return advance.py_func, Products(A, rows), B  # type: ignore[attr-defined]

    def scan(self) -> None:
        if isinstance(self.A, np.ndarray):
            check.finite("A", self.A)

    def correlations(self, r: Array) -> Array:
        """Aᴴr, with the weights and the centring."""
        return adjoint_times(self.A, self.rows.scale(self.rows.weigh(r)))

    def column_norms(self) -> Array:
        """To within about 15%, from products with random vectors."""
        probes = np.random.default_rng(0).random((self.A.shape[0], 24)) - 0.5
        return np.sqrt(12 * np.mean(abs(self.correlations(probes)) ** 2, axis=1))

    def denominators(self, X: Array) -> Array:
        """D for each answer in X."""
        return denominator(X.T, self.w)

    def errors(self, X: Array, R: Array) -> tuple[Array, Array]:
        """The plain misfit and the quotient of each answer X[k], given its R[:, k]."""
        plain = np.sum(abs(R) ** 2, axis=0)
        return plain, plain / self.denominators(X)

    def certified(self, b: Array, run: Run) -> Run:
        return run
