"""One fold of a cross-validation: a path on some rows, scored on the others."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ptls._core.check import Array
from ptls._core.parallel import on_threads
from ptls.fast._model import Model
from ptls.fast._rows import Rows, times
from ptls.fast._tall import Root, moments
from ptls.fast._terms import Path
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

    def score(self, lams: Array, trail: Path | None) -> tuple[Scores, Path]:
        """The scores along these λ, and the trail that leads on to the next ones."""
        model, b = self.training()
        path = model.path(b, lams, trail)
        apart = (path.lassos != path.X).reshape(len(lams), -1).any(axis=1)
        plain, quotient = self.errors(np.concatenate([path.X, path.lassos[apart]]))
        lasso = plain[: len(lams)].copy()
        lasso[apart] = plain[len(lams) :]
        reports, progress = path.reports, path.progress
        flat = reports.f * progress.softness > NEARLY_ALL
        short = np.where(reports.optimality > model.tol, progress.n_iter, -1)
        scores = Scores(np.sqrt(quotient[: len(lams)]), np.sqrt(lasso), flat, short)
        return scores, path.end(trail)

    def training(self) -> tuple[Model, Array]:
        return replace(self.whole, rows=self._rows()), self.b

    def errors(self, X: Array) -> tuple[Array, Array]:
        """The plain misfit and the quotient of each X[k], per held-out row."""
        A, b, test, rows = self.whole.A, self.b, self.split.test, self.whole.rows
        if rows.centred:
            R = times(A, X.swapaxes(0, 1)) - b[:, None]
            R = R[test] - self._rows().mean(R)
        else:
            R = times(A, X.swapaxes(0, 1), test) - b[test, None]
        weights = rows.each(len(b))[test]
        return self.whole.errors(X, Rows(weights / weights.sum()).scale(R))

    def _rows(self) -> Rows:
        M, rows = len(self.b), self.whole.rows
        return Rows(rows.each(M) * self.split.counts(M), rows.centred)


@dataclass
class TallFold(Fold):
    """The same from moments."""

    sums: Array  # Those of all the rows.
    root: Root | None  # Kept from one stretch of λ to the next, if there is room.

    def score(self, lams: Array, trail: Path | None) -> tuple[Scores, Path]:
        if self.root is not None:
            return super().score(lams, trail)
        held = moments(self.whole, self.b, self.split.test)
        return self.given(held).score(lams, trail)

    def given(self, held: Array) -> "TallFold":
        """This fold, with the root that follows from its held-out rows' moments."""
        train = self.split.train
        sums = self.sums - held if train is None else moments(self.whole, self.b, train)
        return replace(self, root=Root.of(self.whole, sums, self.sums, held))

    def training(self) -> tuple[Model, Array]:
        assert self.root
        return self.root.model, self.root.b

    def errors(self, X: Array) -> tuple[Array, Array]:
        assert self.root
        if (plain := self.root.misfits(X)) is None:
            return super().errors(X)
        return self.whole.errors(X, np.sqrt(plain)[None])


def make_folds(
    model: Model, b: Array, splits: list[Split], threads: int
) -> tuple[Model, Array, list[Fold]]:
    """The model and b in the form that is quickest for many fits, and their folds."""
    rough = replace(model, tol=max(model.tol, model.rough * min(1, 1e6 * model.tol)))
    M, N = model.A.shape
    if not (model.compiled and isinstance(model.A, np.ndarray) and M >= 2 * N):
        return model, b, [Fold(rough, b, split) for split in splits]
    tests = [split.test for split in splits]
    once = np.bincount(np.concatenate(tests), minlength=M) == 1
    keep = np.all(once | (model.rows.each(M) == 0))
    keep &= len(splits) * N * N <= max(M * N / 10, 2**20)
    pieces = tests if keep else np.array_split(np.arange(M), 2)
    held = on_threads([partial(moments, model, b, p) for p in pieces], threads)
    sums = np.sum(held, axis=0)
    folds = [TallFold(rough, b, split, sums, None) for split in splits]
    if keep:
        folds = [fold.given(own) for fold, own in zip(folds, held, strict=True)]
    root = Root.of(model, sums, sums, sums)
    return root.model, root.b, list(folds)
