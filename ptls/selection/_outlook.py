"""What the lasso on all the rows says of the values of λ that are still to come."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ptls._core.check import Array
from ptls.fast._model import Model
from ptls.fast._rows import times
from ptls.fast._terms import LASSO, Path

EXACT = 1e-9  # The optimality at which a lasso counts as solved exactly.
CROWDED = 0.75  # With nonzeros for this share of the rows, the misfit says little.


class Outlook:
    """For a model that stands for so many rows. An `end` is a path's last two rows."""

    def __init__(self, model: Model, b: Array, rows: int) -> None:
        self._model, self._b, self._rows = model, b, rows

    def is_gain(self, before: float, after: float) -> bool:
        """Whether a misfit fell by more than three needless columns would make it."""
        return after < (1 - 3 / self._rows) * before

    def has_more_to_fit(self, end: Path) -> bool:
        """Whether the lasso, carried on to τ = 0, fits better or leaves a zero pulling.

        A column that shares a large mean with one in use keeps very little of its pull.
        To see that little, the path must be exact.
        """
        model, tau = replace(self._model, tol=EXACT), end.lams[-1]
        path = model.path(self._b, [tau, 0.99 * tau], end, LASSO)
        x, below = path.X
        pulls, noise = self.look(x)
        # While its support holds, the lasso's path is straight.
        last_pulls, last_noise = self.look(x + 100 * (below - x))
        used = model.sizes(x) > 0
        kept = last_pulls > pulls / 2
        if used.sum() < CROWDED * self._rows:
            if self.is_gain(noise**2, last_noise**2):
                return True
            # The pulls of those in use would be zero, and so show the error. A path
            # that bent, or stopped well short, rules nothing out.
            kept |= last_pulls > 10 * last_pulls[used].max(initial=0)
            bent = np.any(used != (model.sizes(below) > 0))
            kept |= bent or path.reports.optimality.max() > 1000 * EXACT
        real = last_pulls > 1e-7 * noise * self._norms
        return bool(np.any(kept & real & ~used))

    def is_too_high_to_overfit(self, end: Path) -> bool:
        """Whether τ is still above what any zero would pull with at τ = 0.

        Columns with much in common all pull with about τ, until τ comes down to what
        sets them apart. A rise of the score before that is only a bump.
        """
        (above, tau), X = end.lams, end.X
        pulls, last_noise = self.look(X[1] + tau / (above - tau) * (X[1] - X[0]))
        kept = last_noise / self.look(X[1])[1]  # Pulls shrink with the residual.
        zeros = self._model.sizes(X[1]) == 0
        return bool(zeros.any() and pulls[zeros].max() < kept * tau)

    def promise(self, end: Path) -> float:
        """The share of the misfit that columns in small units could still explain.

        τ holds such a column back even though it pulls harder than chance would.
        """
        pulls, noise = self.look(end.X[-1])
        chance = 2 * noise * self._norms
        small = end.lams[-1] > 3 * chance
        ratios = pulls[small] / chance[small]
        # The largest of n normal draws is about √(2 log n). This is seldom passed.
        telling = ratios**2 > 2 * np.log(2 * max(len(ratios), 1))
        return min(1.0, np.sum(ratios[telling] ** 2) / self._rows)

    def look(self, x: Array) -> tuple[Array, float]:
        """Each penalised column's pull at x, and the residual's root mean square."""
        model, r = self._model, self._b - times(self._model.A, x)
        pushes = 2 * model.sizes(model.correlations(r))
        pulls = np.divide(pushes, model.p, out=np.zeros(len(x)), where=model.p > 0)
        noise = np.linalg.norm(model.rows.weigh(r)) / np.sqrt(self._rows)
        return pulls, max(noise, 1e-300)

    @cached_property
    def _norms(self) -> Array:
        """Over the penalty factors. Infinite if unpenalised, or mere rounding error."""
        norms, p = self._model.column_norms(), self._model.p
        counted = (p > 0) & (norms > 1e-13 * norms.max())
        return np.divide(norms, p, out=np.full(len(p), np.inf), where=counted)
