"""A tall array through its Gram matrix, which is all that the cost needs of it.

A fold's Gram matrix is the whole one less its own rows', so all of them together cost
one pass over A. That squares the condition number, so an answer is checked against A.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from ptls._core.calculus import denominator, optimality_of
from ptls._core.check import Array
from ptls.fast._forms import Form, Gram
from ptls.fast._model import Model
from ptls.fast._rows import slabs, times
from ptls.fast._state import Run
from ptls.fast._working_set import advance


def moments(model: Model, b: Array, index: Array) -> Array:
    """ZᴴZ, where Z is these rows of [A b 1], scaled by the roots of their weights."""
    A, rows, size = model.A, model.rows, model.A.shape[1] + 2
    if rows.centred:  # Any origin serves. One amid the data saves digits.
        few = np.flatnonzero(rows.each(len(b)) > 0)[:9]
        origin = np.median(np.c_[A[few], b[few], 0 * few], axis=0)
    total = np.zeros((size, size), np.result_type(A, b))
    for piece in slabs(len(index), min(size, 128)):
        Z = np.empty((len(at := index[piece]), size), total.dtype)
        Z[:, :-2], Z[:, -2], Z[:, -1] = A[at], b[at], 1
        if rows.centred:
            Z -= origin
        if rows.weights is not None:
            Z *= np.sqrt(rows.weights[at, None])
        total += Z.T.conj() @ Z if Z.dtype.kind == "c" else Z.T @ Z
    return total


@dataclass
class Tall(Model):
    """A model for one b, whose rows have been summed into their `moments`."""

    sums: Array

    def less(self, held: Array) -> Self:
        sums = self.sums - held
        gone = sums.diagonal().real <= 1e-13 * self.sums.diagonal().real
        sums[gone], sums[:, gone] = 0, 0  # Only rounding error is left of them.
        return replace(self, sums=sums)

    def prepare(self, B: Array) -> tuple[Callable[..., bool], Form, Array]:
        G = self.sums[:-1, :-1]
        if self.rows.centred:
            G = G - np.outer(self.sums[:-1, -1], self.sums[-1, :-1] / self.sums[-1, -1])
            lost = G.diagonal().real <= 1e-13 * self.sums.diagonal().real[:-1]
            G[lost], G[:, lost] = 0, 0
        b = np.zeros((1, 2 * len(G)), G.dtype)
        b[0, : len(G)], b[0, -1] = G[:, -1], 1
        return advance, Gram(G.T.copy(), G.diagonal().real.copy()), b

    def column_norms(self) -> Array:
        return np.sqrt(self.prepare(self.sums)[1].squares[:-1])

    def misfits(self, held: Array, X: Array) -> Array | None:
        """The mean square residual of each row of X, on rows with the moments `held`.

        None if it is too small to tell from the sums' rounding error.
        """
        Z = np.zeros((len(X), len(held)), held.dtype)
        Z[:, :-2], Z[:, -2] = X, -1
        if self.rows.centred:
            Z[:, -1] = -(Z @ self.sums[-1]) / self.sums[-1, -1]
        squares = np.sum(Z.conj() * (Z @ held.T), axis=1).real
        resolved = squares > 1e-9 * (abs(Z) ** 2 @ held.diagonal().real)
        return squares / held[-1, -1].real if resolved.all() else None

    def certified(self, b: Array, run: Run) -> Run:
        """The run, judged against A itself, and carried on with A if it falls short."""
        x, report = run.X[0], run.reports[0]
        r, D = b - times(self.A, x), denominator(x, self.w)
        f = np.linalg.norm(self.rows.weigh(r)) ** 2 / D
        g = -2 / D * (self.correlations(r) + f * self.w * x)
        report.cost = f + report.lam * self.p @ abs(x)
        report.optimality = optimality_of(x, g, report.lam, self.positive, self.p)
        if report.optimality <= self.tol or report.n_iter >= self.max_iter:
            return run
        direct = Model(*[getattr(self, field.name) for field in fields(Model)])
        direct.max_iter -= report.n_iter
        again = direct.run(b[None], [report.lam], x)
        again.reports["n_iter"] += report.n_iter
        return again._replace(lassos=run.lassos)
