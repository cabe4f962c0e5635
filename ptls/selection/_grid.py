"""The values of λ to try, found from the lasso's path so that they suit any units."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ptls._core import check
from ptls._core.check import Array
from ptls.fast._model import Model
from ptls.fast._rows import times
from ptls.fast._terms import LASSO, Path

_SPAN = 2  # The decades of τ that n_lams points cover.
_ABOVE_ALL = 1e200  # A λ at which no penalised entry leaves zero.
_DEEPEST = 9  # So many decades down, rounding error hides which columns pull.
_EXACT = 1e-9  # The optimality at which a lasso counts as solved exactly.
_CROWDED = 0.75  # With nonzeros for this share of the rows, the misfit says little.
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
        # At the top, the first penalised entry leaves zero. No λ moves the others.
        exact = replace(model, tol=_EXACT)
        self._path = exact.path(b, [_ABOVE_ALL], stage=LASSO)
        self._count, self._D = 0, self._path.reports.D[0]
        self._estimates: list[float] = []
        self.top = self._top(self._path)
        # The true cost fits the unpenalised entries otherwise, and may need a larger λ.
        true = self._path if model.p.all() else exact.path(b, [_ABOVE_ALL])
        self._first = self._top(true) / true.reports.D[0]

    def _top(self, path: Path) -> float:
        """The strongest pull, and a little more so that rounding cannot pass it."""
        return (1 + 1e-12) * self._look(path.X[0])[0].max()

    def more(self, count: int) -> Array:
        """The next values."""
        steps = self._count + np.arange(count)
        taus = (self.top or 1.0) * 10 ** (-steps * _SPAN / (self.n_lams - 1))
        path = self._model.path(self._b, taus, self._path, LASSO)
        self._path = path.end(self._path)
        used = path.X.reshape(count, len(self._model.p), -1).any(axis=2).sum(axis=1)
        spare = np.where(used < _CROWDED * self.rows, self.rows - used, np.nan)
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
        while not self.exhausted and self._is_gain(*self._estimates[-2:]):
            lams.append(self.more(2))
        estimates = np.nan_to_num(self._estimates[first:], nan=np.inf)
        steps = np.arange(len(estimates))
        far = (estimates > _FAR * estimates.min()) & (steps < estimates.argmin())
        return np.concatenate(lams)[~far | (steps % 3 == 0)]

    def _is_gain(self, before: float, after: float) -> bool:
        """Whether a misfit fell by more than three needless columns would make it."""
        return after < (1 - 3 / self.rows) * before

    @property
    def exhausted(self) -> bool:
        return not self.top or self._path.lams[-1] <= self.top * 10**-_DEEPEST

    def has_more_to_fit(self) -> bool:
        """Whether the lasso, carried on to τ = 0, fits better or leaves a zero pulling.

        A column that shares a large mean with one in use keeps very little of its pull.
        To see that little, the path must be exact.
        """
        model, tau = replace(self._model, tol=_EXACT), self._path.lams[-1]
        path = model.path(self._b, [tau, 0.99 * tau], self._path, LASSO)
        x, below = path.X
        pulls, noise = self._look(x)
        # While its support holds, the lasso's path is straight.
        last_pulls, last_noise = self._look(x + 100 * (below - x))
        used = model.sizes(x) > 0
        kept = last_pulls > pulls / 2
        if used.sum() < _CROWDED * self.rows:
            if self._is_gain(noise**2, last_noise**2):
                return True
            # The pulls of those in use would be zero, and so show the error. A path
            # that bent, or stopped well short, rules nothing out.
            kept |= last_pulls > 10 * last_pulls[used].max(initial=0)
            bent = np.any(used != (model.sizes(below) > 0))
            kept |= bent or path.reports.optimality.max() > 1000 * _EXACT
        real = last_pulls > 1e-7 * noise * self._norms
        return bool(np.any(kept & real & ~used))

    def is_too_high_to_overfit(self) -> bool:
        """Whether τ is still above what any zero would pull with at τ = 0.

        Columns with much in common all pull with about τ, until τ comes down to what
        sets them apart. A rise of the score before that is only a bump.
        """
        (above, tau), X = self._path.lams, self._path.X
        pulls, last_noise = self._look(X[1] + tau / (above - tau) * (X[1] - X[0]))
        kept = last_noise / self._look(X[1])[1]  # Pulls shrink with the residual.
        zeros = self._model.sizes(X[1]) == 0
        return bool(zeros.any() and pulls[zeros].max() < kept * tau)

    def promise(self) -> float:
        """The share of the misfit that columns in small units could still explain.

        τ holds such a column back even though it pulls harder than chance would.
        """
        pulls, noise = self._look(self._path.X[-1])
        chance = 2 * noise * self._norms
        small = self._path.lams[-1] > 3 * chance
        ratios = pulls[small] / chance[small]
        # The largest of n normal draws is about √(2 log n). This is seldom passed.
        telling = ratios**2 > 2 * np.log(2 * max(len(ratios), 1))
        return min(1.0, np.sum(ratios[telling] ** 2) / self.rows)

    def _look(self, x: Array) -> tuple[Array, float]:
        """Each penalised column's pull at x, and the residual's root mean square."""
        model, r = self._model, self._b - times(self._model.A, x)
        pushes = 2 * model.sizes(model.correlations(r))
        pulls = np.divide(pushes, model.p, out=np.zeros(len(x)), where=model.p > 0)
        noise = np.linalg.norm(model.rows.weigh(r)) / np.sqrt(self.rows)
        return pulls, max(noise, 1e-300)

    @cached_property
    def _norms(self) -> Array:
        """Over the penalty factors. Infinite if unpenalised, or mere rounding error."""
        norms, p = self._model.column_norms(), self._model.p
        counted = (p > 0) & (norms > 1e-13 * norms.max())
        return np.divide(norms, p, out=np.full(len(p), np.inf), where=counted)
