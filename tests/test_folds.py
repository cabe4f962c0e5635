"""The kinds of folds, and what a cross-validation asks of the machine."""

import io
import os
import sys
import tracemalloc
from functools import partial

import joblib
import numpy as np
import pytest
import reference
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import KFold, ShuffleSplit, TimeSeriesSplit

import ptls
from ptls._core.parallel import in_order
from ptls.estimators import SparseTLSCV
from ptls.selection import _search

A, b, _ = reference.draw(0, 30, 50)
LAMS = [1.0, 0.05, 1e-4]


@pytest.mark.filterwarnings("ignore:The best score is at the edge")
@pytest.mark.parametrize("N", [8, 50])  # Through the Gram matrix, and not.
@pytest.mark.parametrize(
    "splitter",
    [KFold(3), TimeSeriesSplit(2), ShuffleSplit(3, train_size=20, random_state=0)],
)
def test_splitters_and_pairs_against_fits_on_the_rows(splitter, N):
    A, b, _ = reference.draw(0, 60, N)
    pairs, lams = list(splitter.split(A)), [1.0, 0.1]
    table = [
        [
            reference.quotient(A[out], b[out], ptls.solve(A[fit], b[fit], lam).x)
            / len(out)
            for lam in lams
        ]
        for fit, out in pairs
    ]
    for folds in (splitter, pairs, iter(pairs)):
        found = ptls.cross_validate(A, b, lams=lams, folds=folds, tol=1e-9)
        assert_allclose(found.scores, np.sqrt(table).mean(axis=0), rtol=1e-4)


def test_labels_of_any_kind():
    expected = ptls.cross_validate(A, b, lams=LAMS, folds=KFold(3)).scores
    for labels in (["x", "y", "z"], [2.5, -1, 7]):
        found = ptls.cross_validate(A, b, lams=LAMS, folds=np.repeat(labels, 10))
        assert_allclose(found.scores, expected)


@pytest.mark.filterwarnings("ignore:The best score is at the edge")
def test_the_default_gives_way_to_few_rows():
    few = partial(ptls.cross_validate, A[:7], b[:7], lams=LAMS)
    assert_allclose(few().scores, few(folds=np.arange(7)).scores)


@pytest.mark.parametrize(
    ("folds", "message"),
    [
        ([0, 1], "one label for each of the 30 rows"),
        ([0] * 30, "some weight to fit"),
        ([0] * 29 + [np.nan], r"missing label, first at \[29\]"),
        ([([0, 1], [1, 2])], r"folds\[0\] .* none in both"),
        ([([0, 1], [30])], r"folds\[0\] must be \(train, test\)"),
        ("ten", "folds must be a whole number"),
        (object(), "folds must be a number, a label"),
    ],
)
def test_bad_folds_are_named(folds, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ptls.cross_validate(A, b, folds=folds)


@pytest.mark.parametrize("complex_", [False, True])
def test_a_tall_answer_is_certified_against_the_matrix(complex_):
    A, b, _ = reference.draw(0, 400, 6, 6, 1e-7, complex_)
    A[:, 1] = A[:, 0] + 1e-4 * A[:, 1]
    b = A @ np.arange(6.0) + 1e-6 * b[::-1]
    with pytest.warns(ptls.ConvergenceWarning, match="edge of lams"):
        found = ptls.cross_validate(A, b, lams=[1e-5, 1e-8], noise_ratio=0).result
    assert reference.optimality(A, b, found.lam, found.x, 0) < 2e-6


@pytest.mark.parametrize("backend", ["threading", "loky", "multiprocessing"])
def test_every_joblib_backend_gives_the_same_bits(backend):
    A, b, _ = reference.draw(0, 100, 150)
    expected = ptls.cross_validate(A, b, lams=LAMS, workers=1)
    with joblib.parallel_config(backend=backend):
        pids = in_order([os.getpid] * 2, 2, 2)
        assert (os.getpid() in pids) == (backend == "threading")
        found = ptls.cross_validate(A, b, lams=LAMS, workers=2)
    assert_array_equal(found.scores, expected.scores)
    assert_array_equal(found.result.x, expected.result.x)


@pytest.mark.parametrize("shape", [(600, 8000), (40_000, 100)])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_folds_weights_and_an_intercept_need_no_copy(shape, dtype):
    A, b, _ = reference.draw(0, *shape, noise=0.001)
    A, weights = A.astype(dtype), 1.0 + np.arange(len(b)) % 2
    model = SparseTLSCV(lams=[1, 0.1, 0.02], folds=3, workers=1)
    with pytest.warns(ptls.ConvergenceWarning, match="edge of lams"):
        model.fit(A[:300], b[:300])  # Compiling takes memory of its own.
        tracemalloc.start()
        model.fit(A, b, sample_weight=weights)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.5 * A.nbytes


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csc_array])
def test_single_precision_is_solved_in_double(form):
    single = A.astype(np.float32)
    x = ptls.solve(form(single), b, 0.02, tol=1e-10).x
    assert reference.optimality(single.astype(float), b, 0.02, x) < 1.01e-10


@pytest.mark.parametrize("terminal", [True, False])
def test_a_long_search_shows_progress_in_a_terminal(monkeypatch, terminal):
    screen = type("Screen", (io.StringIO,), {"isatty": lambda _: terminal})()
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(_search, "_PATIENCE", 0)
    ptls.solve(A, b)
    assert ("Choosing" in screen.getvalue()) == terminal
