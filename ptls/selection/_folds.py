"""One fold of a cross-validation: a path on some rows, scored on the others."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ptls._core.check import Array
from ptls._core.parallel import on_threads
from ptls.fast._model import Model
from ptls.fast._rows import Rows, times
from ptls.fast._state import FINAL
from ptls.fast._tall import Tall, moments
from ptls.selection._splits import Split

NEARLY_ALL = 0.7  # A correction that claims this share of A's variation is unsafe.


class Scores(NamedTuple):
    """One entry for each λ. The roots keep one bad fold from deciding for all."""

    quotient: Array  # The root of the quotient, per held-out row.
    lasso: Array  # The root mean square residual of the lasso that it started from.
    flat: Array  # Whether the negative ridge nearly cancelled A's curvature on a step.
    short: Array  # The steps that it took, if it stopped short; otherwise −1.


@dataclass
class Fold:
    whole: Model
    b: Array
    split: Split
    held: Array | None = None  # The held-out rows' moments, if they are kept.

    def score(self, lams: Array, start: Array | None) -> tuple[Scores, Array]:
        """The scores along these λ, and the start for the next ones."""
        whole, b, test = self.whole, self.b, self.split.test
        weights = whole.rows.each(len(b)) * self.split.counts(len(b))
        model = replace(whole, rows=Rows(weights, whole.rows.centred))
        if isinstance(model, Tall):
            held = moments(whole, b, test) if self.held is None else self.held
            if self.split.train is None:
                model = model.less(held)
            else:
                model = replace(model, sums=moments(whole, b, self.split.train))
        run = model.run(b[None], lams, start, hint=True)
        apart = run.reports["stage"] == FINAL
        X = np.concatenate([run.X, run.lassos[apart]])
        if isinstance(model, Tall) and (plain := model.misfits(held, X)) is not None:
            quotient = plain / model.denominators(X)
        else:
            plain, quotient = model.errors(X, self._residuals(model.rows, X))
        lasso = plain[: len(lams)].copy()
        lasso[apart] = plain[len(lams) :]
        flat = run.reports["f"] * run.reports["softness"] > NEARLY_ALL
        short = np.where(run.reports["optimality"] > run.tol, run.reports["n_iter"], -1)
        scores = Scores(np.sqrt(quotient[: len(lams)]), np.sqrt(lasso), flat, short)
        return scores, run.lassos[-1].copy()

    def _residuals(self, rows: Rows, X: Array) -> Array:
        """On the held-out rows, one row each, scaled to give a weighted mean square."""
        A, b, test, X = self.whole.A, self.b, self.split.test, X.swapaxes(0, 1)
        if rows.centred:
            R = times(A, X) - b[:, None]
            R = R[test] - rows.mean(R)
        else:
            R = times(A, X, test) - b[test, None]
        weights = self.whole.rows.each(len(b))[test]
        return Rows(weights / weights.sum()).scale(R)


def make_folds(
    model: Model, b: Array, splits: list[Split], workers: int
) -> tuple[Model, list[Fold]]:
    """The model in the form that is quickest for many fits, and its folds."""
    M, N = model.A.shape
    kept: list[Any] = [None] * len(splits)
    if isinstance(model.A, np.ndarray) and M >= 2 * N and b.ndim == 1:
        tests = [split.test for split in splits]
        once = np.bincount(np.concatenate(tests), minlength=M) == 1
        keep = np.all(once | (model.rows.each(M) == 0))
        keep &= len(splits) * N * N <= max(M * N / 5, 2**20)
        pieces = tests if keep else np.array_split(np.arange(M), 2)
        sums = on_threads([partial(moments, model, b, p) for p in pieces], workers)
        model = Tall(**vars(model), sums=np.sum(sums, axis=0))
        kept = sums if keep else kept
    # A score needs few digits.
    rough = replace(model, tol=max(model.tol, min(1000 * model.tol, 1e-3)))
    return model, [Fold(rough, b, *own) for own in zip(splits, kept, strict=True)]
