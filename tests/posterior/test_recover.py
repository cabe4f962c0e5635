"""`recover` against the truth, and what it promises of any input."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import aslinearoperator
from sklearn.datasets import load_diabetes
from with_intercept import estimate

import ptls

BLUR = np.exp(-(np.subtract.outer(np.arange(100), np.arange(100)) ** 2) / 18)
SIZES = [{}, {"variance": 0.09}, {"noise_ratio": 1}]


def draw(M=60, N=30, K=4, sd=0.3, seed=0, parts=(1, 0)):
    rng, x = np.random.default_rng(seed), np.zeros(N)
    x[rng.choice(N, K, replace=False)] = rng.choice([-1, 1], K) * rng.uniform(1, 2, K)
    A, E = rng.normal(size=(2, M, N, 2)) @ parts
    return A + sd * E, A @ x + sd * rng.normal(size=(M, 2)) @ parts, x


def quietly(*problem, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ptls.ConvergenceWarning)
        return estimate(*problem, **options)[0]


def numbers(result):
    return np.array([result.x, result.probability, result.standard_error])


@pytest.mark.parametrize("parts", [(1, 0), (0.5**0.5, 0.5**0.5 * 1j)])
@pytest.mark.parametrize("size", [{"variance": 0.25}, {"noise_ratio": 1}])
@pytest.mark.parametrize(("M", "N"), [(400, 20), (100, 120)])
def test_its_intervals_cover_and_its_sure_entries_are_true(M, N, size, parts):
    covered, true, lengths = [], [], []
    for seed in range(30):
        A, b, x = draw(M, N, 4, 0.5, seed, parts)
        result = ptls.recover(A, b, **size)
        low, high = result.interval()
        covered += list(((low.real <= x) & (x <= high.real))[result.support])
        true += list(x[result.probability > 0.9] != 0)
        lengths.append(result.x.real @ x / (x @ x))
    assert np.mean(covered) > 0.88
    assert np.mean(true) > 0.95 and len(true) > 100
    assert abs(np.mean(lengths) - 1) < 0.05  # With no correction it would be 0.8.


@pytest.mark.parametrize("shape", [(20, 40), (200, 10), (60, 700)])
def test_pure_noise_gives_next_to_nothing(shape):
    problems = [draw(*shape, K=0, seed=seed)[:2] for seed in range(20)]
    assert sum((quietly(*p).probability > 0.9).sum() for p in problems) <= 1


@pytest.mark.parametrize("positive", [False, True])
def test_it_finds_the_support_among_thousands_of_columns(positive):
    A, b, x = draw(200, 3000, 20, 0.05)
    signs = np.where(positive & (x < 0), -1, 1)
    result = ptls.recover(A * signs, b, noise_ratio=1, positive=positive)
    assert_array_equal(result.support, np.flatnonzero(x))
    assert_allclose(result.x, x * signs, atol=0.1)


def test_a_positive_x_is_real_and_so_are_its_intervals():
    A, b, x = draw(parts=(1, 1j))
    result = ptls.recover(A, b, positive=True)
    assert_array_equal(result.support, np.flatnonzero(x > 0))
    assert result.x.dtype == float and result.x.min() >= 0
    assert result.interval()[0].min() == 0


@pytest.mark.parametrize(("name", "power"), [("variance", 0), ("noise_ratio", 2)])
def test_units_do_not_matter(name, power):
    (A, b, _), units = draw(), np.geomspace(1e-8, 1e8, 30)
    plain = ptls.recover(A, b, **{name: 0.09})
    scaled = ptls.recover(A * units, b * 1e5, **{name: 0.09 * units**2 / 1e5**power})
    assert_allclose(scaled.x * units / 1e5, plain.x, atol=1e-8)
    assert_allclose(scaled.probability, plain.probability, atol=1e-8)
    assert_allclose(scaled.noise_variance, plain.noise_variance * 1e10)


def test_a_seed_fixes_it_and_its_arguments_are_left_alone():
    A, b, _ = draw()
    A.flags.writeable = b.flags.writeable = False
    first, again, other = (ptls.recover(A, b, seed=seed) for seed in (1, 1, 2))
    assert_array_equal(numbers(first), numbers(pickle.loads(pickle.dumps(again))))
    assert 0 < abs(first.x - other.x).max() < 0.05


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array])
@pytest.mark.parametrize("M", [15, 60])
@pytest.mark.parametrize("intercept", [False, True])
def test_whole_weights_are_repeated_rows_in_any_order(intercept, M, form, size):
    (A, b, _), rng = draw(M), np.random.default_rng(0)
    w, order = rng.integers(0, 4, M), rng.permutation(M)
    options = size | {"intercept": intercept}
    repeated = quietly(A.repeat(w, axis=0), b.repeat(w), **options)
    weighted = quietly(form(A[order]), b[order], weights=w[order], **options)
    assert_allclose(numbers(weighted), numbers(repeated), atol=1e-8)


def test_other_weights_are_relative_precisions():
    (A, b, _), w = draw(), np.random.default_rng(0).uniform(0.1, 10, 60)
    root = np.sqrt(w / w.mean())
    whitened = ptls.recover(A * root[:, None], b * root, variance=0.05)
    for scale in 1e-6, 1e6:
        result = ptls.recover(A, b, variance=0.05, weights=scale * w)
        assert_allclose(numbers(result), numbers(whitened), atol=1e-8)
        assert_allclose(result.noise_variance, whitened.noise_variance)


def test_an_intercept_takes_up_any_shift():
    A, b, _ = draw()
    result, level = estimate(A, b, noise_ratio=1, intercept=True)
    shifted, moved = estimate(A + 100, b + 7, noise_ratio=1, intercept=True)
    assert_allclose(shifted.x, result.x, atol=1e-8)
    assert_allclose(moved, level + 7 - 100 * result.x.sum())


@pytest.mark.parametrize("size", [{}, {"noise_ratio": 1}])
@pytest.mark.parametrize("A", [draw(40, 100)[0], BLUR])
def test_noise_free_data_give_the_exact_x(A, size):
    x = draw(N=100, K=5)[2]
    assert_allclose(ptls.recover(A, A @ x, **size).x, x, atol=1e-6)


def test_twins_share_an_entry_and_a_column_of_zeros_is_unknown():
    A, b, x = draw(sd=0.05)
    j = np.flatnonzero(x)[0]
    result = ptls.recover(np.column_stack([A, A[:, j], 0 * b]), b, tol=0.02)
    assert_allclose(result.probability[[j, 30]], 0.55, atol=0.1)
    assert_allclose(result.x[j] + result.x[30], x[j], atol=0.05)
    assert [end[31] for end in result.interval()] == [-np.inf, np.inf]


def test_raw_diabetes_fits_as_well_as_least_squares_and_prints_its_names():
    X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    X["one"] = 1.0
    result, least = ptls.recover(X, y), np.linalg.lstsq(X, y, rcond=None)[1][0]
    assert ((X @ result.x - y) ** 2).sum() < 1.02 * least
    rows = {line.split()[0]: line.split()[1:] for line in repr(result).splitlines()[2:]}
    assert list(rows) == list(X.columns[result.support])
    shown = [result.x[2], *np.array(result.interval())[:, 2], 1]
    assert_allclose(np.array(rows["bmi"], float), shown, rtol=1e-3)


@pytest.mark.parametrize("name", ["variance", "noise_ratio"])
def test_sizes_meet_a_data_frames_columns_by_name(name):
    A, b, _ = draw(N=4, K=2)
    sizes = pd.Series([0.09, 0, 0.05, 0.02], list("abcd"))
    frame = pd.DataFrame(A, columns=sizes.index)
    named = ptls.recover(frame, b, **{name: sizes[::-1]})
    assert_allclose(named.x, ptls.recover(A, b, **{name: sizes.to_numpy()}).x)


@pytest.mark.parametrize("options", [*SIZES, {"intercept": True}, {"positive": True}])
def test_tiny_and_degenerate_problems_give_finite_answers(options):
    rng = np.random.default_rng(0)
    matrices = [rng.normal(size=(M, N)) for M in (1, 2, 3) for N in (1, 3, 8)]
    matrices += [
        np.zeros((4, 2)),
        np.ones((4, 3)),
        np.vander(np.linspace(0, 1, 40), 20),
    ]
    matrices.append(rng.normal(size=(30, 5)) @ rng.normal(size=(5, 20)))
    for A in matrices:
        for b in A.sum(axis=1), np.zeros(len(A)), rng.normal(size=len(A)):
            result = quietly(A, b, max_iter=100, **options)
            assert np.isfinite([*result.x, result.noise_variance]).all()
            assert ((result.probability >= 0) & (result.probability <= 1)).all()
            assert np.less_equal(*result.interval()).all()


def test_three_rows_make_it_sure_of_nothing():
    problems = [draw(3, 10, 2, seed=seed)[:2] for seed in range(10)]
    assert max(quietly(*problem).probability.max() for problem in problems) < 0.9


@pytest.mark.parametrize("size", [{}, {"variance": 1e-4}])
def test_on_a_blur_it_is_right_or_it_warns(size):
    true, warned = [], 0
    for seed in range(25):
        rng, x = np.random.default_rng(seed), np.zeros(100)
        x[rng.choice(100, 3, replace=False)] = rng.uniform(1, 3, 3)
        A, b = rng.normal(BLUR, 0.01), rng.normal(BLUR @ x, 0.05)
        result = quietly(A, b, **size)
        warned += not result.converged
        true += list(x[result.probability > 0.9] != 0) * result.converged
    assert np.mean(true) > 0.9
    assert warned <= 1 if size else warned > 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variance": 5}, "variance is more than the data can hold.*whole of column"),
        ({"variance": 0.4}, "variance is more than the data can hold.*larger residual"),
        ({"tol": 1e-9, "max_iter": 5}, "chains disagree.*max_iter=5"),
    ],
)
def test_it_says_why_it_is_in_doubt(options, message):
    with pytest.warns(ptls.ConvergenceWarning) as caught:
        assert not ptls.recover(*draw(300, sd=0.1)[:2], **options).converged
    assert caught[0].filename == __file__
    assert pd.Series([str(w.message) for w in caught]).str.contains(message).any()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"variance": 1, "noise_ratio": 1}, "not both"),
        ({"variance": -1}, "variance must be"),
        ({"noise_ratio": [1, 2]}, "noise_ratio has 2 entries"),
        ({"weights": [0, 0, 0]}, "weights must not be all zero"),
        ({"b": [1, np.nan, 3]}, "b contains NaN"),
        ({"A": aslinearoperator(np.eye(3))}, "not an operator"),
        ({"positive": "no"}, "positive must be True or False"),
        ({"seed": -1}, "seed must be at least 0"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ptls.recover(**{"A": np.eye(3), "b": [1, 2, 3]} | change)


def test_a_level_must_be_a_probability():
    with pytest.raises(ValueError, match="level must be below 1"):
        ptls.recover(*draw()[:2]).interval(95)


def test_it_finds_a_support_that_is_a_third_of_the_rows():
    for seed in range(20):
        p = ptls.experiments.Scenario(80, 200, 28).draw(0.001, seed=seed)
        assert np.sum((ptls.recover(p.A, p.b, noise_ratio=1).x - p.x_true) ** 2) < 0.05
