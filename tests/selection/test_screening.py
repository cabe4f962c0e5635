"""Batch screening must give the scores that all the columns give."""

import joblib
import numpy as np
import pytest
import reference
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from reference import heard

import ptls
from ptls.selection import _screening

M, N = 60, 600
FOLDS = np.arange(M) % 4
LAMS = np.geomspace(1, 0.03, 8)


@pytest.fixture(autouse=True)
def checks(monkeypatch):
    """Screen these small matrices, and record which folds failed each check."""
    failed, check = [], _screening.ScreenedFolds._check

    def recording(folds, fits):
        failed.append(check(folds, fits))
        return failed[-1]

    monkeypatch.setattr(_screening, "_FEWEST_ENTRIES", 0)
    monkeypatch.setattr(_screening.ScreenedFolds, "_check", recording)
    return failed


def scores_fold_by_fold(A, b, lams, weights=None, **options):
    """The documented score, from a separate path on each fold's training rows."""
    A, scores = np.asarray(A.todense() if scipy.sparse.issparse(A) else A), []
    weights = np.ones(len(b)) if weights is None else weights
    for k in range(4):
        train, test = k != FOLDS, k == FOLDS
        path = ptls.solve_path(
            A[train], b[train], lams=lams, weights=weights[train], tol=1e-9, **options
        )
        R = A[test] @ path.x + path.intercept - b[test, None]
        mean_square = np.average(abs(R) ** 2, 0, weights[test])
        scores.append(np.sqrt(mean_square / (1 + np.sum(abs(path.x) ** 2, axis=0))))
    return np.mean(scores, axis=0)


FORMS = {
    "array": lambda A: A,
    "single precision": lambda A: A.astype(np.complex64 if A.imag.any() else "f"),
    "sparse": lambda A: scipy.sparse.csr_array(A * (abs(A) > 0.03)),
}
OPTIONS = {
    "plain": {},
    "weights": {"weights": np.arange(M) % 3 / 2},
    "intercept": {"intercept": True, "weights": 1 + np.arange(M) % 3},
    "positive": {"positive": True},
    "penalty factors": {"penalty_factor": np.r_[1, 0, np.linspace(0.7, 2, N - 2)]},
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("options", OPTIONS)
def test_the_scores_are_those_of_separate_paths(checks, form, options):
    options = OPTIONS[options]
    A, _, x = reference.draw(0, M, N)
    A = FORMS[form](A)
    b = A @ abs(x) + 0.02 * np.random.default_rng(1).standard_normal(M)
    found, _ = heard(
        ptls.cross_validate, A, b, lams=LAMS, folds=FOLDS, tol=1e-10, **options
    )
    assert any(checks)  # Some fold had to take in more columns.
    assert_allclose(found.scores, scores_fold_by_fold(A, b, LAMS, **options), 1e-4)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("real_A", [True, False])
def test_complex_scores_are_those_of_separate_paths(checks, form, real_A):
    A, _, x = reference.draw(0, M, N, complex_=True)
    A = FORMS[form](A.real if real_A else A)
    b = A @ x + 0.02 * np.random.default_rng(1).standard_normal(M)
    found, _ = heard(
        ptls.cross_validate, A, b, lams=LAMS, folds=FOLDS, tol=1e-10, intercept=True
    )
    assert any(checks)
    assert_allclose(found.scores, scores_fold_by_fold(A, b, LAMS, intercept=True), 1e-4)


def test_a_long_list_of_lams_goes_in_batches_until_screening_ends(checks, monkeypatch):
    monkeypatch.setattr(_screening, "_MOST_KEPT", 0.08)
    (A, b, _), lams = reference.draw(0, M, N), np.geomspace(1, 0.01, 60)
    found, _ = heard(ptls.cross_validate, A, b, lams=lams, folds=FOLDS, tol=1e-10)
    assert checks
    assert_allclose(found.scores, scores_fold_by_fold(A, b, lams), 1e-4)


def test_screening_is_skipped_if_the_support_nearly_fills_the_rows(checks):
    (A, b, _), lams = reference.draw(0, M, 300), np.geomspace(1, 0.001, 8)
    found, _ = heard(ptls.cross_validate, A, b, lams=lams, folds=FOLDS, tol=1e-10)
    assert not checks
    assert_allclose(found.scores, scores_fold_by_fold(A, b, lams), 1e-4)
    heard(ptls.cross_validate, A, b, lams=lams[:3], folds=FOLDS)
    assert checks  # At these larger λ, the support is small.


def test_correlated_columns_get_the_same_lam_as_without_screening(monkeypatch):
    """The folds start from the matching lasso here, so that is checked too."""
    rng = np.random.default_rng(0)
    problems = [reference.library(rng, 60, 400)[:2] for _ in range(6)]
    screened = [heard(ptls.solve, *problem)[0].lam for problem in problems]
    monkeypatch.setattr(_screening, "_FEWEST_ENTRIES", np.inf)
    whole = [heard(ptls.solve, *problem)[0].lam for problem in problems]
    assert np.median(abs(np.log(screened) - np.log(whole))) < 1e-9


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_the_bits_do_not_depend_on_the_workers(checks, backend):
    A, b, _ = reference.draw(0, 100, 1200)
    expected = ptls.cross_validate(A, b, workers=1)
    with joblib.parallel_config(backend=backend):
        found = ptls.cross_validate(A, b, workers=2)
    assert any(checks)
    assert_array_equal(found.scores, expected.scores)
    assert_array_equal(found.result.x, expected.result.x)


def test_a_wide_sparse_matrix_needs_a_few_times_its_own_memory():
    rng = np.random.default_rng(0)
    A = scipy.sparse.random(1000, 60_000, 0.01, "csc", None, rng)
    A.data -= 0.5
    b = A @ (np.arange(60_000) < 10) + 0.02 * rng.standard_normal(1000)
    _, peak = reference.peak_bytes(lambda: heard(ptls.solve, A, b))
    assert peak < 5 * (A.data.nbytes + A.indices.nbytes)
