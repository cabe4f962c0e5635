"""Which stationary point, and which λ, where columns are alike or badly scaled."""

import warnings

import numpy as np
import pytest
import reference
import scipy.sparse
from numpy.testing import assert_allclose
from reference import error
from scipy.optimize import brentq
from scipy.sparse.linalg import aslinearoperator

import ptls
from ptls.estimators import SparseTLSCV

KINDS = [(reference.blur, 0.01), (reference.steering, 0.05), (reference.library, 1e-3)]


def from_the_lasso(A, b, lam):
    def lasso(log_tau):
        return ptls.solve(A, b, np.exp(log_tau), noise_ratio=0).x

    def gap(log_tau):
        return np.log(lam * (1 + np.linalg.norm(lasso(log_tau)) ** 2)) - log_tau

    start = lasso(brentq(gap, np.log(lam) - 0.01, np.log(lam) + 8, xtol=0.01))
    return ptls.solve(A, b, lam, x0=start)


@pytest.mark.parametrize(("draw", "lam"), KINDS)
def test_the_cost_is_as_low_as_from_the_lassos_answer(draw, lam):
    problems = [draw(np.random.default_rng(seed))[:2] for seed in range(50)]
    ratios = [ptls.solve(*p, lam).cost / from_the_lasso(*p, lam).cost for p in problems]
    assert np.mean(np.less(ratios, 1.005)) >= 0.98


@pytest.mark.parametrize(("draw", "lam"), KINDS)
def test_every_form_reaches_one_minimum(draw, lam):
    for seed in range(5):
        A, b, _ = draw(np.random.default_rng(seed))
        for form in (scipy.sparse.csc_array, aslinearoperator):
            found = ptls.solve(form(A), b, lam)
            assert_allclose(found.x, ptls.solve(A, b, lam).x, atol=1e-3)


@pytest.mark.filterwarnings("ignore:noise_ratio is probably too large")
@pytest.mark.parametrize("ratio", [1, 0.04])
def test_the_default_does_not_run_away_on_a_blur(ratio):
    ours, lasso = 0, 0
    for seed in range(12):
        A, b, x = reference.blur(np.random.default_rng(seed))
        ours += error(ptls.solve(A, b, noise_ratio=ratio).x, x)
        lasso += error(ptls.solve(A, b, noise_ratio=0).x, x)
    assert ours < 1.25 * lasso


@pytest.mark.parametrize("M", [60, 40])
def test_the_search_passes_each_scale_of_columns(M):
    units, x = np.geomspace(1 / 32, 32, 30), np.zeros(30)
    for seed in range(10):
        rng = np.random.default_rng(seed)
        A, x[[0, 10, 20, 29]] = rng.standard_normal((M, 30)), [2, -1.5, 1, 0.7]
        b = A @ x + 0.05 * rng.standard_normal(M)
        A += 0.05 * rng.standard_normal(A.shape)
        found = ptls.cross_validate(A * units, b, noise_ratio=units**2)
        wide = ptls.cross_validate(
            A * units,
            b,
            noise_ratio=units**2,
            lams=np.geomspace(1e4, 1e-5, 91),
            tol=0,
            max_iter=300,
        )
        assert found.scores.min() < 1.05 * wide.scores[wide.eligible].min()
        assert error(found.result.x * units, x) < 0.05


def test_the_search_stops_where_the_score_is_flat():
    A, b, _ = reference.draw(0, 2000, 5, 5, 1e-3)
    assert len(ptls.cross_validate(A, b).lams) < 45


def said(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return call(), " ".join(str(w.message) for w in caught)


def test_the_advice_on_dummy_columns_helps():
    rng = np.random.default_rng(0)
    Z, levels = rng.standard_normal((200, 5)), np.eye(4)[rng.integers(0, 4, 200)]
    y = Z[:, :2] @ [2, -1] + levels @ [0, 1, -1, 2] + 0.3 * rng.standard_normal(200)
    X = np.c_[Z + 0.3 * rng.standard_normal(Z.shape), levels]
    model, text = said(lambda: SparseTLSCV().fit(X, y))
    assert abs(model.coef_).max() < 10 or "noise_ratio" in text
    coef = SparseTLSCV(noise_ratio=[1] * 5 + [0] * 4).fit(X, y).coef_
    assert_allclose(coef[5:] - coef[5], [0, 1, -1, 2], atol=0.4)


def test_the_advice_on_a_ratio_that_is_too_large_helps():
    rng = np.random.default_rng(0)
    A, x = 0.1 * rng.standard_normal((1000, 6)), np.array([2, -2, 2, 0, 0, 0])
    b = A @ x + rng.standard_normal(1000)
    with pytest.warns(ptls.ConvergenceWarning, match="use noise_ratio=0"):
        wrong = ptls.solve(A, b)
    assert error(ptls.solve(A, b, noise_ratio=0).x, x) < 0.1 < error(wrong.x, x)


def test_the_advice_on_tiny_columns_helps():
    A, b, x = reference.draw(0, 60, 10, 10, 0.001)
    units = np.array([1e-11] + [1] * 9)
    options = {"A": A * units, "b": b, "noise_ratio": units**2}
    with pytest.warns(ptls.ConvergenceWarning, match="norm as its penalty_factor"):
        ptls.solve(**options)
    found = ptls.solve(**options, penalty_factor=np.linalg.norm(A * units, axis=0))
    assert_allclose(found.x * units, x, atol=0.01)


def test_pure_noise_does_not_run_away_in_silence():
    for seed in range(20):
        noise = np.random.default_rng(seed).standard_normal((100, 11))
        result, text = said(lambda n=noise: ptls.solve(n[:, 1:], n[:, 0]))
        assert result.x @ result.x < 1 or "noise_ratio" in text
