"""scikit-learn estimators for regression with noisy covariates."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ptls._core import check
from ptls._core import rows as _rows
from ptls._core.check import Array, Matrix
from ptls._core.extras import require
from ptls._warn import warn_if_short
from ptls.fast._model import Model
from ptls.result import Result
from ptls.selection import _cross_validate

require("sklearn", "scikit-learn", "ptls.estimators")

from sklearn.base import BaseEstimator, RegressorMixin  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

__all__ = ["SparseTLS", "SparseTLSCV"]


class _Regressor(RegressorMixin, BaseEstimator):
    def _fit(self, model: Model, y: Array, intercept: bool) -> Result:
        raise NotImplementedError

    def fit(self, X: Matrix, y: ArrayLike) -> Self:
        """Fit to covariates X (an array, data frame or sparse matrix) and targets y."""
        X, y = validate_data(self, X, y, accept_sparse="csc", y_numeric=True)
        model = Model.checked(
            X, self.noise_ratio, self.positive, self.tol, self.max_iter
        )
        y = check.vector("y", y, X.shape[0], "row", "X")
        intercept = check.flag("fit_intercept", self.fit_intercept)
        result = self._fit(model, y, intercept)
        self.coef_, self.n_iter_ = result.x, max(result.n_iter, 1)
        self.intercept_ = float(np.mean(y - model.A @ result.x)) if intercept else 0.0
        return self

    def predict(self, X: Matrix) -> Array:
        """``X @ coef_ + intercept_``, which suits covariates that are free of noise."""
        check_is_fitted(self, "coef_")
        X = validate_data(self, X, accept_sparse="csr", reset=False)
        return X @ self.coef_ + self.intercept_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


class SparseTLS(_Regressor):
    """`ptls.solve` at a given λ, as a regressor.

    Parameters
    ----------
    lam : float
        The weight λ > 0 of the ℓ1 norm. As in the paper, and unlike `alpha` in
        scikit-learn's Lasso, it is set against a sum over the rows, not a mean.
    noise_ratio, positive, tol, max_iter
        As in `ptls.solve`, with X for A and y for b.
    fit_intercept : bool
        Fit an intercept, which is free of noise and not penalised.

    Attributes
    ----------
    coef_ : ndarray of shape (N,)
    intercept_ : float
    n_iter_ : int
    feature_names_in_ : ndarray of shape (N,)
        The column names, if X was a data frame.

    Examples
    --------
    >>> from ptls.estimators import SparseTLS
    >>> model = SparseTLS(1e-6).fit([[0, 1], [1, 0], [2, 1], [3, 0]], [1, 3, 5, 7])
    >>> model.coef_.round(3) + 0, round(model.intercept_, 3)
    (array([2., 0.]), 1.0)
    """

    def __init__(
        self,
        lam: float = 1.0,
        *,
        noise_ratio: ArrayLike = 1.0,
        positive: bool = False,
        fit_intercept: bool = True,
        tol: float = 1e-6,
        max_iter: int = 100_000,
    ) -> None:
        self.lam = lam
        self.noise_ratio = noise_ratio
        self.positive = positive
        self.fit_intercept = fit_intercept
        self.tol = tol
        self.max_iter = max_iter

    def _fit(self, model: Model, y: Array, intercept: bool) -> Result:
        if intercept:
            centred, y = _rows.centre(model.A, y)
            model = replace(model, A=centred)
        result = model.run(y[None], np.array([check.number("lam", self.lam)]))[0]
        return warn_if_short(result, "SparseTLS", model.tol, model.max_iter)


class SparseTLSCV(_Regressor):
    """`SparseTLS` with λ chosen by `ptls.cross_validate`.

    Parameters
    ----------
    lams, n_lams, folds, rule, seed, workers
        As in `ptls.cross_validate`. Each fold fits its own intercept.
    noise_ratio, positive, fit_intercept, tol, max_iter
        As in `SparseTLS`.

    Attributes
    ----------
    coef_, intercept_, n_iter_, feature_names_in_
        As in `SparseTLS`.
    lam_, lams_, scores_, standard_errors_
        As in `ptls.CrossValidation`.

    Examples
    --------
    >>> import numpy as np
    >>> from ptls.estimators import SparseTLSCV
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((500, 20))
    >>> y = 2 * X[:, 0] + 0.5 * rng.standard_normal(500)
    >>> noisy = X + 0.5 * rng.standard_normal(X.shape)
    >>> round(SparseTLSCV().fit(noisy, y).coef_[0])
    2
    """

    def __init__(
        self,
        *,
        lams: ArrayLike | None = None,
        n_lams: int = 21,
        folds: int = 10,
        rule: str = "min",
        seed: int = 0,
        noise_ratio: ArrayLike = 1.0,
        positive: bool = False,
        fit_intercept: bool = True,
        tol: float = 1e-6,
        max_iter: int = 100_000,
        workers: int = -1,
    ) -> None:
        self.lams = lams
        self.n_lams = n_lams
        self.folds = folds
        self.rule = rule
        self.seed = seed
        self.noise_ratio = noise_ratio
        self.positive = positive
        self.fit_intercept = fit_intercept
        self.tol = tol
        self.max_iter = max_iter
        self.workers = workers

    def _fit(self, model: Model, y: Array, intercept: bool) -> Result:
        if len(y) < 2:
            raise ValueError("X has 1 sample, too few to cross-validate")
        options = self.lams, self.n_lams, self.folds, self.rule, self.seed, self.workers
        validation = _cross_validate(model, y, *options, intercept=intercept)
        self.lam_, self.lams_ = validation.lam, validation.lams
        self.scores_ = validation.scores
        self.standard_errors_ = validation.standard_errors
        return validation.result
