"""The values of λ to try, found from the lasso's path so that they suit any units."""

from dataclasses import replace

import numpy as np

from ptls._core import check
from ptls._core.check import Array
from ptls.fast._model import Model
from ptls.fast._terms import LASSO, Path
from ptls.selection._outlook import CROWDED, EXACT, Outlook

_SPAN = 2  # The decades of τ that n_lams points cover.
_ABOVE_ALL = 1e200  # A λ at which no penalised entry leaves zero.
_DEEPEST = 9  # So many decades down, rounding error hides which columns pull.
_FAR = 1.5  # Points are thinned where the estimated score is so many times its least.
_FEW = 50  # With fewer measurements, a fold holds out so few that its score is bumpy.


class Grid:
    """Falling values of λ, a few at a time, for a model that stands for so many `rows`.

    They are evenly spaced in log τ, where τ = λD is the penalty of the matching
    lasso. That lasso's own answer stands in for x in D = 1 + Σ wⱼ|xⱼ|².
    """

    def __init__(self, model: Model, b: Array, n_lams: int, rows: int) -> None:
        self.n_lams, self.rows = check.count("n_lams", n_lams, minimum=2), rows
        self._model, self._b = replace(model, tol=max(model.tol, model.rough)), b
        self.outlook = Outlook(self._model, b, rows)
        # At the top, the first penalised entry leaves zero. No λ moves the others.
        exact = replace(model, tol=EXACT)
        self.end = exact.path(b, [_ABOVE_ALL], stage=LASSO)
        self._count, self._D = 0, self.end.reports.D[0]
        self._estimates: list[float] = []
        self.top = self._top(self.end)
        # The true cost fits the unpenalised entries otherwise, and may need a larger λ.
        true = self.end if model.p.all() else exact.path(b, [_ABOVE_ALL])
        self._first = self._top(true) / true.reports.D[0]

    def _top(self, path: Path) -> float:
        """The strongest pull, and a little more so that rounding cannot pass it."""
        return (1 + 1e-12) * self.outlook.look(path.X[0])[0].max()

    def more(self, count: int) -> Array:
        """The next values."""
        steps = self._count + np.arange(count)
        taus = (self.top or 1.0) * 10 ** (-steps * _SPAN / (self.n_lams - 1))
        path = self._model.path(self._b, taus, self.end, LASSO)
        self.end = path.end(self.end)
        used = path.X.reshape(count, len(self._model.p), -1).any(axis=2).sum(axis=1)
        spare = np.where(used < CROWDED * self.rows, self.rows - used, np.nan)
        misfits = path.reports.f * path.reports.D
        self._estimates += list(misfits / spare**2)
        D = np.maximum(np.where(steps > 0, path.reports.D, 1), self._D)
        D = np.maximum.accumulate(D)
        self._count, self._D = self._count + count, D[-1]
        return np.where(steps > 0, taus / D, np.maximum(taus / D, self._first))

    def opening(self) -> Array:
        """The first stretch: one decade, or two if a bump could pass for the turn."""
        bumpy = self.rows * self._b[0].size < _FEW
        return self.stretch(self.n_lams if bumpy else self.n_lams // 2 + 1)

    def stretch(self, least: int) -> Array:
        """At least so many values, and more while the score is all but sure to fall.

        That is judged with no folds, by generalised cross-validation of the lasso.
        """
        first, lams = self._count, [self.more(least)]
        while not self.exhausted and self.outlook.is_gain(*self._estimates[-2:]):
            lams.append(self.more(2))
        estimates = np.nan_to_num(self._estimates[first:], nan=np.inf)
        steps = np.arange(len(estimates))
        far = (estimates > _FAR * estimates.min()) & (steps < estimates.argmin())
        return np.concatenate(lams)[~far | (steps % 3 == 0)]

    @property
    def exhausted(self) -> bool:
        return not self.top or self.end.lams[-1] <= self.top * 10**-_DEEPEST
