"""`recover` under noise that is uneven, runs from row to row, or spans columns."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.random import default_rng
from numpy.testing import assert_allclose, assert_array_equal
from reference import heard
from scipy.signal import lfilter
from sklearn.datasets import load_wine

import ptls
from ptls.estimators import RecoveryRegressor

X = np.r_[1, -1, 0.7, np.zeros(9)]


def running(rng, rho, *shape):
    """Noise of unit variance, correlated along its first axis."""
    fresh = rng.normal(size=(shape[0] + 300, *shape[1:], 2)) @ [1, 1j * bool(rho.imag)]
    fresh = fresh if rho.imag else fresh.real
    return lfilter([(1 - abs(rho) ** 2) ** 0.5], [1, -rho], fresh, axis=0)[300:]


# Each kind of noise returns A and the noise in b.


def proportional(rng):
    A = np.exp(1.5 * rng.normal(size=(300, 12)))
    return A, 0.1 * (A @ X) * rng.normal(size=300)


def correlated(rng, rho=0.85):
    return running(rng, 0.9, 400, 12), 0.5 * running(rng, rho, 400)


def under_peaks(rng):
    A = np.exp(-(((np.arange(600)[:, None] - np.arange(25, 600, 50)) / 14) ** 2))
    return A, 0.05 * running(rng, 0.9, 600)


def in_a_band(rng):
    A = np.exp(1j * np.arange(400)[:, None] * np.linspace(0.7, 1.2, 12))
    return A, 0.3 * running(rng, 0.8 * np.exp(0.75j), 400)


def batches(rng):
    A = rng.normal(size=(60, 12)).repeat(10, axis=0) + rng.normal(0, 0.5, (600, 12))
    return A, rng.normal(0, 0.4, 60).repeat(10) + rng.normal(0, 0.4, 600)


def outliers(rng):
    return rng.normal(size=(300, 12)), 0.3 * rng.standard_t(2, 300)


@pytest.mark.parametrize(
    "kind", [proportional, correlated, under_peaks, in_a_band, batches, outliers]
)
def test_intervals_hold_and_zeros_are_not_sure(kind):
    held, false = [], 0
    for seed in range(40):
        A, noise = kind(default_rng(seed))
        found, _ = heard(ptls.recover, A, A @ X + noise)
        low, high = np.real(found.interval())
        held += list(((low <= X) & (high >= X))[:3])
        false += np.count_nonzero(found.probability[3:] > 0.9)
    assert np.mean(held) > 0.85
    assert false <= 0.02 * 40 * 9


@pytest.mark.parametrize(
    "order", ["as drawn", "sorted by b", "grouped by b", "each row twice"]
)
def test_tidy_noise_keeps_the_intervals_of_least_squares(order):
    ratios = []
    for seed in range(20):
        rng = default_rng(seed)
        A = rng.normal(size=(200, 3))
        b = A @ X[:3] + 1.5 * rng.normal(size=200)
        rows = {
            "sorted by b": b.argsort(),
            "grouped by b": np.argsort(b > 0, kind="stable"),
            "each row twice": np.arange(400) // 2,
        }
        A, b = (each[rows.get(order, slice(None))] for each in (A, b))
        variance = np.linalg.lstsq(A, b, rcond=None)[1][0] / (len(b) - 3)
        plain = np.sqrt(variance * np.linalg.inv(A.T @ A).diagonal())
        ratios.append(ptls.recover(A, b).standard_error[:2] / plain[:2])
    assert np.mean(ratios) == pytest.approx(1, abs=0.03)


def test_with_many_rows_the_errors_are_the_true_sandwichs():
    rng, M = default_rng(0), 20_000
    A = np.c_[running(rng, 0.9, M), rng.normal(size=M)]
    found = ptls.recover(A, A @ [1, 1] + running(rng, 0.8, M))
    # The first column's variance grows by (1 + ab)/(1 − ab), for correlations a and b.
    expected = np.sqrt(np.array([1.72 / 0.28, 1]) / M)
    assert_allclose(found.standard_error, expected, rtol=0.1)
    assert_allclose(found.draws.toarray().std(axis=0), expected, rtol=0.15)


def test_noise_that_runs_too_long_gets_a_warning_whose_advice_works():
    held = []
    for seed in range(20):
        rng = default_rng(seed)
        A = rng.normal(size=(300, 12)).cumsum(axis=0)
        b = A @ X + 0.3 * rng.normal(size=300).cumsum()
        rho = float(re.search(r"rho = (\d\.\d+)", heard(ptls.recover, A, b)[1])[1])
        found = ptls.recover(A[1:] - rho * A[:-1], b[1:] - rho * b[:-1])
        low, high = found.interval()
        held += list(((low <= X) & (high >= X))[:3])
    assert np.mean(held) > 0.85


def test_a_few_large_batches_get_a_warning_whose_advice_works():
    warned, held = [], []
    for seed in range(20):
        rng = default_rng(seed)
        batch = np.eye(6).repeat(100, axis=0)
        A = rng.normal(batch @ rng.normal(size=(6, 12)), 0.5)
        b = rng.normal(A @ X + batch @ rng.normal(0, 0.4, 6), 0.4)
        warned.append("batches" in heard(ptls.recover, A, b)[1])
        low, high = heard(ptls.recover, np.c_[A, batch], b)[0].interval()
        held += list((low[:3] <= X[:3]) & (high[:3] >= X[:3]))
    assert np.mean(warned) > 0.7 and np.mean(held) > 0.85


def test_a_table_in_order_of_its_classes_keeps_its_fit():
    A, b = load_wine(return_X_y=True)
    found, said = heard(ptls.recover, A, b)
    assert "shuffle" in said
    order = default_rng(0).permutation(len(b))
    shuffled = ptls.recover(A[order], b[order])
    assert np.mean((A @ (found.x - shuffled.x)) ** 2) < 0.05 * shuffled.noise_variance


def test_the_advice_to_whiten_allows_for_errors_in_the_matrix():
    rng = default_rng(0)
    exact = running(rng, 0.9, 3000, 12)
    A, b = rng.normal(exact, 0.2), exact @ X + 3 * running(rng, 0.999, 3000)
    said = heard(
        ptls.recover, np.c_[A, np.ones(3000)], b, variance=np.r_[np.full(12, 0.04), 0]
    )[1]
    assert "1 + |rho|²" in said
    rho = float(re.search(r"rho = (\d\.\d+)", said)[1])
    whitened = A[1:] - rho * A[:-1], b[1:] - rho * b[:-1]
    assert_allclose(
        heard(ptls.recover, *whitened, variance=0.04 * (1 + rho**2))[0].x, X, atol=0.06
    )


def test_a_wild_row_is_named():
    rng = default_rng(0)
    A = rng.normal(size=(100, 12))
    b = rng.normal(A @ X, 0.5)
    b[17], others = -999, np.arange(100) != 17
    assert "row 17 alone" in heard(ptls.recover, A, b)[1]
    assert ptls.recover(A, b, weights=others).support.tolist() == [0, 1, 2]


@pytest.mark.parametrize("arms", [1, 2])
def test_rows_that_repeat_by_chance_all_count(arms):
    rng = default_rng(0)
    A = np.eye(arms)[rng.integers(arms, size=2000)]
    b = A[:, 0] * (rng.random(2000) < 0.3)
    found, treated = ptls.recover(A, b), b[A[:, 0] == 1]
    assert found.x[0] == pytest.approx(treated.mean(), abs=0.002)
    error = treated.std() / len(treated) ** 0.5
    assert found.standard_error[0] == pytest.approx(error, rel=0.3)


@pytest.mark.parametrize("scale", [1e-9, 1, 100])
def test_precision_is_never_a_count(scale):
    rng = default_rng(0)
    A, precision = rng.normal(size=(200, 12)), np.repeat([100, 25], 100)
    b = A @ X + rng.normal(size=200) / precision**0.5
    root = np.sqrt(precision / precision.mean())
    whitened = ptls.recover(A * root[:, None], b * root, variance=1e-3)
    found = ptls.recover(A, b, precision=scale * precision, variance=1e-3)
    assert_allclose(found.interval(), whitened.interval(), atol=1e-8)
    assert found.noise_variance == pytest.approx(whitened.noise_variance)


def test_precision_and_counts_go_together():
    rng = default_rng(0)
    A, precision, counts = (
        rng.normal(size=(90, 12)),
        rng.uniform(1, 9, 90),
        rng.integers(3, size=90),
    )
    b = A @ X + rng.normal(size=90) / precision**0.5
    found = ptls.recover(A, b, precision=precision, weights=counts)
    rows = np.arange(90).repeat(counts)
    repeated = ptls.recover(A[rows], b[rows], precision=precision[rows])
    assert_allclose(found.interval(), repeated.interval(), atol=1e-8)


@pytest.mark.parametrize("pair", [(100, 25), (100, 11), (9, 1), (400, 400)])
def test_whole_weights_that_look_like_precisions_get_a_word(pair):
    rng = default_rng(0)
    A, weights = rng.normal(size=(200, 12)), np.repeat(pair, 100)
    b = A @ X + rng.normal(size=200) / weights**0.5
    assert "as precision" in heard(ptls.recover, A, b, weights=weights)[1]
    advised = ptls.recover(A, b, weights=weights / weights.sum())
    assert_allclose(advised.x, ptls.recover(A, b, precision=weights).x, atol=1e-9)


def test_true_counts_get_none():
    rng = default_rng(0)
    A = rng.normal(size=(200, 12))
    assert not heard(
        ptls.recover, A, A @ X + rng.normal(size=200), weights=rng.poisson(8, 200)
    )[1]


def shared(M=2000, phase=1.0, seed=0):
    """Errors that two columns share. A phase that is not real makes it all complex."""
    rng, mixing = default_rng(seed), 0.5 * np.eye(12, dtype=type(phase))
    mixing[0, 1], mixing[1, 1] = 0.4 * phase, 0.3
    parts = [0.5**0.5, 0.5**0.5 * 1j] if phase.imag else [1, 0]
    exact, fresh = rng.normal(size=(2, M, 12, 2)) @ parts
    b = exact @ X + 0.3 * rng.normal(size=(M, 2)) @ parts
    return exact + fresh @ mixing, b, mixing.T @ mixing.conj(), fresh @ mixing


@pytest.mark.parametrize("phase", [1.0, 1j])
def test_with_many_rows_a_covariance_gives_the_method_of_moments(phase):
    A, b, C, errors = shared(20_000, phase)
    assert_allclose(np.cov(errors, rowvar=False), C, atol=0.01)
    found = ptls.recover(A, b, covariance=C)
    moments = np.linalg.solve(A.conj().T @ A - 20_000 * C.conj(), A.conj().T @ b)
    assert_allclose(found.x[:3], moments[:3], atol=0.01)
    assert_allclose(found.x, X, atol=0.03)
    assert found.noise_variance == pytest.approx(0.09, rel=0.3)
    assert (
        abs(heard(ptls.recover, A, b, variance=C.diagonal().real)[0].x - X).max() > 0.1
    )


def test_a_covariances_intervals_hold():
    held = []
    for seed in range(40):
        A, b, C, _ = shared(300, seed=seed)
        low, high = heard(ptls.recover, A, b, covariance=C)[0].interval()
        held += list(((low <= X) & (high >= X))[:3])
    assert np.mean(held) > 0.88


@pytest.mark.parametrize("form", [np.diag, scipy.sparse.diags_array])
@pytest.mark.parametrize("M", [10, 200])
def test_a_diagonal_covariance_is_a_variance(M, form):
    (A, b, _, _), variance = shared(M), np.linspace(0, 0.1, 12)
    one, other = (
        heard(ptls.recover, A, b, variance=variance),
        heard(ptls.recover, A, b, covariance=form(variance)),
    )
    assert_allclose(one[0].x, other[0].x, atol=1e-9)
    assert_allclose(one[0].interval(), other[0].interval(), atol=1e-9)


def test_a_singular_covariance_in_mixed_units():
    rng, units = default_rng(0), np.geomspace(1e-6, 1e6, 12)
    exact, along = rng.normal(size=(2000, 12)), np.r_[0.6, -0.6, np.zeros(10)]
    A, b = exact + rng.normal(size=(2000, 1)) * along, rng.normal(exact @ X, 0.3)
    C = np.outer(along * units, along * units).astype(np.float32)
    assert_allclose(ptls.recover(A * units, b, covariance=C).x * units, X, atol=0.08)


def test_a_labelled_covariance_is_matched_by_name():
    (A, b, C, _), names = shared(300), list("abcdefghijkl")
    frame, labelled = pd.DataFrame(A, columns=names), pd.DataFrame(C, names, names)
    shuffled = labelled.iloc[::-1, np.roll(np.arange(12), 5)]
    expected = ptls.recover(A, b, covariance=C).x
    assert_allclose(ptls.recover(frame, b, covariance=shuffled).x, expected)
    model = RecoveryRegressor(covariance=shuffled, fit_intercept=False).fit(frame, b)
    assert_allclose(model.coef_, expected)
    with pytest.raises(ValueError, match="covariance must be labelled.*'a', 'z'"):
        ptls.recover(frame, b, covariance=labelled.rename(columns={"a": "z"}))


def test_a_covariance_that_the_data_cannot_hold():
    A, b, C, _ = shared(300)
    assert (
        "covariance is more than the data can hold"
        in heard(ptls.recover, A, b, covariance=9 * C)[1]
    )
    along = np.r_[1.1, -1.1, np.zeros(10)]  # Each variance alone would be possible.
    assert (
        "combination"
        in heard(ptls.recover, A, A[:, 5] + b[::-1], covariance=np.outer(along, along))[
            1
        ]
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"covariance": [1, 1]}, "covariance must be 2×2.*goes in variance"),
        ({"covariance": np.eye(3)}, "covariance must be 2×2"),
        ({"covariance": [[1e6, 1e-4], [0, 1e-12]]}, r"symmetric.*0.0001 at \[0, 1\]"),
        ({"covariance": [[1e6, 2], [2, 1e-6]]}, "positive semidefinite"),
        ({"covariance": [[0, 1e-3], [1e-3, 1]]}, "positive semidefinite"),
        ({"covariance": [[-1e-20, 0], [0, 1]]}, "positive semidefinite"),
        ({"covariance": [[1, np.nan], [0, 1]]}, "covariance contains NaN"),
        (
            {"covariance": [[1, 0.5j], [-0.5j, 1]]},
            "covariance is complex, but A is real",
        ),
        ({"covariance": np.eye(2), "variance": 1}, "variance or covariance, not both"),
        ({"precision": [1, -1, 1]}, "precision must be zero or positive"),
        ({"precision": [1, 1]}, "precision has 2 entries"),
        ({"precision": [1, np.inf, 1]}, "precision contains infinity"),
        ({"precision": [1, 0, 0], "weights": [0, 1, 1]}, "no row that counts"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        ptls.recover([[1, 0], [0, 1], [1, 1]], [1, 2, 3], **change)


@pytest.mark.parametrize("options", [{}, {"positive": True}, {"noise_ratio": 1}])
def test_the_draws_agree_with_the_intervals(options):
    A, noise = correlated(default_rng(0))
    found = ptls.recover(A * np.geomspace(1e-3, 1e3, 12), A @ abs(X) + noise, **options)
    draws, (low, high) = found.draws.toarray(), found.interval(0.8)
    assert 200 < len(draws) < 1000
    assert_allclose((draws != 0).mean(axis=0), found.probability, atol=0.1)
    inside = ((low <= draws) & (draws <= high)).mean(axis=0)
    assert_allclose(inside[:3], 0.8, atol=0.08)
    assert inside.min() > 0.72


def test_the_sum_of_twins_is_sure_when_neither_is():
    held = []
    for seed in range(20):
        rng = default_rng(seed)
        A = rng.normal(size=(100, 12))
        A[:, 3] = A[:, 0] + 1e-3 * rng.normal(size=100)
        found = ptls.recover(A, A @ X + 0.3 * rng.normal(size=100))
        low, high = np.quantile(found.draws[:, [0, 3]].sum(axis=1), [0.025, 0.975])
        assert high - low < 0.2 * np.ptp(found.interval(), axis=0)[0]
        held.append(low < 1 < high)
    assert np.mean(held) >= 0.85


def test_the_draws_grow_with_the_support_and_survive_a_pickle():
    rng = default_rng(0)
    A = rng.normal(size=(60, 20_000))
    found = ptls.recover(A, A[:, -1] - A[:, 7] + 0.1 * rng.normal(size=60))
    assert found.draws.shape[1] == 20_000
    assert len(pickle.dumps(found.draws)) < 30_000
    assert_allclose(found.draws.mean(axis=0), found.x, atol=0.01)
    again = pickle.loads(pickle.dumps(found))
    assert_array_equal(again.draws.toarray(), found.draws.toarray())
