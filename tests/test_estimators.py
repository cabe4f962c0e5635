import pickle

import dask
import numpy as np
import pandas as pd
import pytest
import reference
import scipy.sparse
from numpy.testing import assert_allclose
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import Lasso
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import ptls
from ptls.estimators import RecoveryRegressor, SparseTLS, SparseTLSCV

X, y, _ = reference.draw(0, 40, 12, 3)
X, y = X + np.arange(12), y + 7


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "estimator", [SparseTLS(), SparseTLSCV(folds=3, workers=1), RecoveryRegressor()]
)
def test_scikit_learns_checks(estimator):
    check_estimator(estimator)


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_the_intercept_is_exact_and_free(form):
    model = SparseTLS(0.05).fit(form(X), y)
    assert reference.optimality(X, y - model.intercept_, 0.05, model.coef_) < 1.01e-6
    assert np.mean(model.predict(form(X)) - y) == pytest.approx(0, abs=1e-10)
    lasso = Lasso(0.05 / 80, tol=1e-12).fit(X, y)
    ours = SparseTLS(0.05, noise_ratio=0).fit(form(X), y)
    assert_allclose(ours.coef_, lasso.coef_, atol=1e-6)
    assert ours.intercept_ == pytest.approx(lasso.intercept_, abs=1e-5)


def test_without_an_intercept_they_are_the_functions():
    A, b, _ = reference.draw(0)
    fixed = SparseTLS(0.05, fit_intercept=False, positive=True).fit(A, b)
    assert_allclose(fixed.coef_, ptls.solve(A, b, 0.05, positive=True).x)
    options = {"folds": 5, "rule": "1se", "seed": 3, "n_lams": 11}
    tuned = SparseTLSCV(fit_intercept=False, **options).fit(A, b)
    assert tuned.lam_ == ptls.cross_validate(A, b, **options).lam
    assert fixed.intercept_ == tuned.intercept_ == 0


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_each_fold_fits_its_own_intercept(form):
    lams, roots = [1.0, 0.02, 1e-5], np.empty((40, 3))
    for i, k in np.ndindex(40, 3):
        fit = SparseTLS(lams[k]).fit(np.delete(X, i, 0), np.delete(y, i))
        roots[i, k] = (
            reference.quotient(X[[i]], y[i] - fit.intercept_, fit.coef_) ** 0.5
        )
    model = SparseTLSCV(lams=lams, folds=40, tol=1e-9).fit(form(X), y)
    assert_allclose(model.scores_, roots.mean(axis=0), rtol=1e-4)
    assert_allclose(model.coef_, SparseTLS(model.lam_).fit(X, y).coef_, atol=1e-6)


def test_an_intercept_beside_columns_that_are_all_sparse():
    thin = X * (np.random.default_rng(0).random(X.shape) < 0.2)
    model = SparseTLS(lam=0.5, noise_ratio=0)
    dense = model.fit(thin, y).predict(thin)
    sparse = model.fit(scipy.sparse.csr_array(thin), y).predict(thin)
    assert_allclose(sparse, dense, atol=1e-4)


def test_a_used_generator_of_folds_is_named():
    model = SparseTLSCV(
        folds=GroupKFold(4).split(X, y, np.arange(40) % 8), noise_ratio=0
    )
    model.fit(X, y)
    with pytest.raises(ValueError, match="folds is empty. A generator"):
        model.fit(X, y)


def test_a_constant_target():
    model = SparseTLSCV().fit(X, np.full(40, 0.1))
    assert not model.coef_.any() and model.intercept_ == pytest.approx(0.1)


def test_frames_pipelines_searches_and_pickles():
    frame = pd.DataFrame(X, columns=list("abcdefghijkl"))
    model = pickle.loads(pickle.dumps(SparseTLSCV().fit(frame, y)))
    assert list(model.feature_names_in_) == list(frame) and model.score(frame, y) > 0.9
    with pytest.raises(ValueError, match="feature names"):
        model.predict(frame[frame.columns[::-1]])
    pipeline = make_pipeline(StandardScaler(), SparseTLS())
    search = GridSearchCV(pipeline, {"sparsetls__lam": [1e3, 0.1]}).fit(frame, y)
    assert search.best_params_ == {"sparsetls__lam": 0.1}


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_whole_weights_are_repeated_rows(form):
    n = np.arange(40) % 3
    weighted = SparseTLS(0.05).fit(form(X), y, sample_weight=n)
    repeated = SparseTLS(0.05).fit(np.repeat(X, n, 0), np.repeat(y, n))
    assert_allclose(weighted.predict(X), repeated.predict(X), atol=1e-5)


@pytest.mark.parametrize("model", [SparseTLS(0.05), SparseTLSCV(), RecoveryRegressor()])
def test_several_targets_are_fitted_apart(model):
    Y = np.c_[y, y + X[:, 5]]
    apart = [model.fit(X, target).predict(X) for target in Y.T]
    assert_allclose(model.fit(X, Y).predict(X).T, apart)


def test_groups_are_held_out_together():
    groups = np.arange(40) // 10
    expected = SparseTLSCV(folds=groups).fit(X, y).scores_
    for folds in (None, 4, GroupKFold(4)):
        found = SparseTLSCV(folds=folds).fit(X, y, groups=groups)
        assert_allclose(found.scores_, expected)
    splits = GroupKFold(4).split(X, groups=groups)
    assert_allclose(SparseTLSCV(folds=splits).fit(X, np.c_[y, y]).scores_[1], expected)


def test_a_warm_start_saves_the_steps():
    model = SparseTLS(0.01, warm_start=True).fit(X, y)
    coef, steps = model.coef_, model.n_iter_
    assert model.fit(X, y).n_iter_ == 1 < steps
    assert_allclose(model.coef_, coef)
    with pytest.raises(ValueError, match="warm_start needs the shapes"):
        model.fit(X[:, :3], y)


def test_select_from_model_keeps_every_nonzero():
    chosen = SelectFromModel(SparseTLS(1e-3)).fit(X, X[:, :4] @ [10, 5, 1, 0.5])
    assert chosen.get_support(indices=True).tolist() == [0, 1, 2, 3]


def test_labels_and_missing_values_in_a_frame():
    frame, w = pd.DataFrame(X, columns=list("abcdefghijkl")), np.arange(12.0)
    labelled = SparseTLS(0.05, noise_ratio=pd.Series(w, frame.columns)[::-1])
    expected = SparseTLS(0.05, noise_ratio=w).fit(X, y).coef_
    assert_allclose(labelled.fit(frame, y).coef_, expected)
    frame = frame.astype("Float64")
    frame.iloc[3, 2] = pd.NA
    with pytest.raises(ValueError, match=r"X contains NaN, first at \[3, 2\]"):
        labelled.fit(frame, y)


def test_the_recovery_regressor_finds_the_line_and_names_its_columns():
    frame = pd.DataFrame(X, columns=[f"gene{j}" for j in range(12)])
    model = RecoveryRegressor().fit(frame, 3 + 2 * X[:, 4] + 0.01 * np.cos(range(40)))
    assert model.recovery_.support.tolist() == [4] and "gene4" in repr(model.recovery_)
    assert (model.coef_[4], model.intercept_) == pytest.approx((2, 3), abs=0.1)


def test_a_warm_start_on_a_sparse_matrix_keeps_its_intercept():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((60, 20)) * (rng.random((60, 20)) < 0.3)
    y = 5 + X[:, 0] + 0.1 * rng.standard_normal(60)
    model = SparseTLS(1.0, warm_start=True).fit(scipy.sparse.csc_array(X), y)
    model.set_params(lam=0.1).fit(scipy.sparse.csc_array(X), y)
    assert_allclose(model.predict(X), SparseTLS(0.1).fit(X, y).predict(X), atol=1e-5)


@pytest.mark.parametrize("kind", [SparseTLS, SparseTLSCV, RecoveryRegressor])
def test_a_fitted_estimator_comes_through_dask_whole(kind):
    model = kind().fit(X, y)  # Dask would rebuild a dataclass from its fields alone.
    _, back = dask.compute(dask.delayed(1), model, scheduler="sync")
    assert_allclose(back.coef_, model.coef_)


@pytest.mark.parametrize("kind", [SparseTLS, SparseTLSCV, RecoveryRegressor])
def test_a_mask_is_not_dropped(kind):
    hidden = np.ma.masked_equal(X, X[0, 0])
    with pytest.raises(ValueError, match="X has masked entries"):
        kind().fit(hidden, y)
    with pytest.raises(ValueError, match="y has masked entries"):
        kind().fit(X, np.ma.masked_equal(y, y[0]))
    with pytest.raises(ValueError, match="X has masked entries"):
        kind().fit(X, y).predict(hidden)


def test_two_rows_and_an_intercept_are_too_few_to_trust():
    with pytest.warns(ptls.ConvergenceWarning, match="one row cannot tell"):
        RecoveryRegressor().fit(X[:2], y[:2])
