"""A checked matrix and options, ready to be solved for any b and λ."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ptls._core import check
from ptls._core.calculus import adjoint
from ptls._core.check import Array, Matrix
from ptls.fast._matrix_free import solve_by_products
from ptls.fast._working_set import COST, LEVEL, N_ITER, OPTIMALITY, advance
from ptls.result import Results


@dataclass(slots=True)
class Model:
    A: Matrix
    w: Array
    positive: bool
    tol: float
    max_iter: int

    @classmethod
    def checked(
        cls,
        A: Matrix,
        noise_ratio: ArrayLike,
        positive: bool,
        tol: float,
        max_iter: int,
        *,
        scan: bool = True,
    ) -> "Model":
        """Without `scan`, a dense A is searched for NaN by the first product."""
        A = check.matrix(A, scan=scan)
        w = check.weights("noise_ratio", noise_ratio, A.shape[1])
        positive = check.flag("positive", positive)
        return cls(A, w, positive, *check.stopping(tol, max_iter))

    def run(
        self, B: Array, lams: Array, x0: Array | None = None, *, chained: bool = False
    ) -> Results:
        """Solve for each row of B at its λ, from x0 or from the answer before it."""
        A, w, positive, tol = self.A, self.w, self.positive, self.tol
        kinds = A.dtype.kind + B.dtype.kind
        dtype = np.complex128 if "c" in kinds else np.float64
        if positive and "c" in kinds:
            raise ValueError(
                "positive=True needs real A and b. For a real x, stack the real parts "
                "of both above the imaginary parts"
            )
        B = np.array(B, dtype, order="C")
        X = np.zeros((len(B), A.shape[1]), dtype)
        reports = np.zeros((len(B), 4))
        reports[:, LEVEL] = np.inf
        if x0 is not None and x0.any():  # A start is taken at its word: no descent.
            X[0], reports[0, LEVEL] = x0, lams[0]

        if isinstance(A, np.ndarray):
            self._run_dense(B, lams, X, reports, chained)
        else:
            for i, (b, lam) in enumerate(zip(B, lams, strict=True)):
                if chained and i:
                    X[i] = X[i - 1]
                solve_by_products(
                    A, b, lam, w, positive, X[i], reports[i], tol, self.max_iter
                )

        cost, optimality = reports[:, COST], reports[:, OPTIMALITY]
        if not cost.max() < np.inf:
            raise ValueError(
                "A, b or x0 is too large: the cost overflows. Rescale them"
            )
        n_iter = reports[:, N_ITER].astype(int)
        return Results(X.T, lams, cost, optimality, n_iter, optimality <= tol)

    def _run_dense(
        self, B: Array, lams: Array, X: Array, reports: Array, chained: bool
    ) -> None:
        A = self.A.astype(B.dtype, copy=False)
        C = np.empty_like(X)
        with np.errstate(all="ignore"):
            if len(B) > 1 and not chained:
                C[:] = (B.conj() @ A).conj()
            if len(B) == 1 or chained or X[0].any():
                r = B[0] - A @ X[0] if X[0].any() else B[0]
                C[0] = adjoint(A, r)
                # NaN and infinity in A show in this product, unless r has a zero
                # there, which BLAS may skip.
                if not (r.all() and np.vdot(C[0], C[0]).real < np.inf):
                    check.finite("A", A)

        transposed = not A.flags.c_contiguous
        data = A.T if transposed else A.view()
        data.flags.writeable = False  # One compiled version, for read-only arrays too.
        lams, w = lams.copy(), self.w.copy()
        problems = data, transposed, B, lams, w, self.positive, X, C, reports
        i = 0
        while i < len(B):
            i = advance(*problems, chained, self.tol, self.max_iter, i)
