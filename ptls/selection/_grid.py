"""The values of λ to try, found from the lasso's path so that they suit any units."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ptls._core import check
from ptls._core.check import Array
from ptls.fast._model import Model

_FIRST_DECADES = 2  # The span of τ that n_lams points cover.
_MOST_DECADES = 7  # Much further down, rounding error spoils the certificate ...
_FOR_SMALL_COLUMNS = 2  # ... but a column in small units may need these too.


class Grid:
    """Falling values of λ: n_lams of them, then a few more at a time.

    They are evenly spaced in log τ, where τ = λD is the penalty of the matching
    lasso. That lasso's own answer stands in for x in D = 1 + Σ wⱼ|xⱼ|².
    """

    def __init__(self, model: Model, b: Array, n_lams: int) -> None:
        self._model, self._b = model, b
        self._n_lams = check.count("n_lams", n_lams, minimum=2)
        self._lasso = replace(model, w=0 * model.w, tol=max(model.tol, 1e-3))
        self._used, self._D, self._until = 0, 1.0, 0.0

        # The top is where the first penalised entry leaves zero.
        self._run = replace(self._lasso, max_iter=0).run(b[None], [1.0])
        if not model.p.all():
            free = replace(self._lasso, p=1e100 * (model.p > 0), tol=1e-9)
            self._run = free.run(b[None], [2 * abs(self._run.scratch.c).max() or 1.0])
            self._run = replace(self._lasso, max_iter=0).run(
                b[None], [1.0], self._run.X[0]
            )
        pull = self._run.scratch.pull
        self.top = pull.max(initial=0, where=pull < np.inf)

    def more(self) -> Array:
        """The next values."""
        # A joint fit is slow at small λ, so its grid comes in short stretches alone.
        short = self._used or self._b.ndim > 1
        count = max(3, self._used // 9) if short else self._n_lams
        steps = self._used + np.arange(count)
        taus = (self.top or 1.0) * 10 ** (-steps * _FIRST_DECADES / (self._n_lams - 1))
        self._run = self._lasso.run(self._b[None], taus, self._run.X[-1], hint=True)
        D = np.maximum(self._model.denominators(self._run.X), self._D)
        D = np.maximum.accumulate(D)
        self._used, self._D = self._used + count, D[-1]
        return taus / D

    def should_go_on(self, settled: bool) -> bool:
        """Whether more values are wanted, given whether the scores have `settled`."""
        decades = (self._used - 1) * _FIRST_DECADES / (self._n_lams - 1)
        if not self.top or decades >= _MOST_DECADES + _FOR_SMALL_COLUMNS:
            return False
        if self.is_waiting():  # Once it is in, it takes a while to show in the scores.
            self._until = decades + 0.85
        return decades < (self._until if settled else max(self._until, _MOST_DECADES))

    @cached_property
    def _sizes(self) -> Array:
        return self._model.column_norms()

    def is_waiting(self) -> bool:
        """Whether a column would explain the residual, but is too small to come in yet.

        Each scale of columns gives the score a plateau or a bump of its own.
        """
        pull, p = self._run.scratch.pull, self._model.p
        out, rows = pull < np.inf, np.count_nonzero(self._model.rows.each(len(self._b)))
        chance = np.sqrt(self._run.reports[-1].f / rows)  # For a column of unit norm.
        size = np.divide(self._sizes, p, out=0 * self._sizes, where=p > 0)
        usual = np.median(size[~out & (p > 0)]) if np.any(~out & (p > 0)) else 0
        small = out & (size < usual / 4) & (size > 1e-13 * usual)
        bar = np.sqrt(2 * np.log(7 * max(small.sum(), 1)))  # Seldom passed by chance.
        telling = pull[small] / 2 > bar * chance * size[small]
        return bool(telling.any() and np.sum(~out) < rows - 2)
