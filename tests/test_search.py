"""Where the search for λ starts and stops, and what it says when it cannot judge."""

import numpy as np
import pytest
import scipy.sparse
from reference import blur, heard

import ptls
from ptls.estimators import SparseTLSCV


def rms(values):
    return np.sqrt(np.mean(abs(values) ** 2))


def test_it_stops_soon_after_the_best_score():
    for seed in range(40):
        rng, x = np.random.default_rng(seed), np.zeros(600)
        A = rng.standard_normal((300, 600)) * (rng.random((300, 600)) < 0.05) / 4
        x[:20] = rng.standard_normal(20) / 20**0.5
        b = A @ x + 0.006 * rng.standard_normal(300)
        found = ptls.cross_validate(scipy.sparse.csc_array(A), b)
        assert 1 <= np.sum(found.lams < found.lam) <= 15


def test_it_crosses_the_plateau_of_a_raw_polynomial_or_warns():
    for seed in range(5):
        t, noise = np.linspace(270, 330, 150), np.random.default_rng(seed).normal
        A, u = t[:, None] ** [1, 2, 3], (t - 300) / 30
        b = u**3 + u**2 + u + noise(0, 0.01, 150)
        model, said = heard(SparseTLSCV(noise_ratio=0).fit, A, b)
        assert rms(model.predict(A) - b) < 0.03 or "penalty_factor" in said


@pytest.mark.parametrize("shape", [(100, 2), (200, 6), (60, 120)])
@pytest.mark.parametrize("mean", [100, 300, 1000, 1e5])
def test_it_crosses_the_plateau_of_a_large_mean_or_warns(shape, mean):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        A = mean + rng.standard_normal(shape)
        clean = 2 * A[:, 0] - A[:, 1]
        b = clean + 0.1 * rng.standard_normal(len(A))
        result, said = heard(ptls.solve, A, b, noise_ratio=seed % 2)
        if mean > 1000:
            assert "share a large mean" in said
        else:
            assert rms(A @ result.x - clean) < 0.1


@pytest.mark.parametrize("kind", ["means", "trend", "leverage"])
def test_a_bump_on_a_plateau_seldom_passes_for_the_turn(kind):
    M, N = (100, 40) if kind == "leverage" else (60, 100)
    x, wrong = np.r_[2, -1, 1.5, np.zeros(N - 3)], 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        A, levels = rng.standard_normal((M, N)), rng.uniform(50, 150, N)
        if kind == "leverage":
            A[:3] *= 300
        else:
            A += np.outer(np.linspace(0, 3, M), levels) if kind == "trend" else levels
        b = A @ x + 0.5 * rng.standard_normal(M)
        wrong += rms(ptls.solve(A, b, noise_ratio=0).x - x) > 0.3 * rms(x)
    # Held out, the three rows swamp the score. That misleads about 1 search in 50.
    assert wrong <= (2 if kind == "leverage" else 0)


def test_a_fine_grid_and_many_snapshots_cross_it_too():
    rng = np.random.default_rng(0)
    A, X = 300 + rng.standard_normal((200, 3)), np.array([[2, 1], [-1, -2], [0, 0]])
    B = A @ X + 0.1 * rng.standard_normal((200, 2))
    assert rms(ptls.cross_validate(A, B[:, 0], n_lams=100).result.x - X[:, 0]) < 0.05
    assert rms(ptls.solve_joint(A, B, noise_ratio=0).x - X) < 0.05


@pytest.mark.parametrize("seed", range(4))
def test_the_guard_holds_down_to_an_exact_fit(seed):
    A, b, x = blur(np.random.default_rng(seed))
    found = ptls.cross_validate(A, b, lams=np.geomspace(1, 1e-7, 15))
    assert not found.eligible[-5:].any() and rms(found.result.x - x) < rms(x)


def test_noisy_data_in_mixed_units_are_not_called_exact():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((300, 8)) * np.geomspace(1, 1e6, 8)
    b = 28 * A[:, 0] - A[:, 3] + 0.1 * rng.standard_normal(300)
    result, said = heard(ptls.solve, A, b, noise_ratio=0)
    assert "free of noise" not in said
    assert abs(result.x[0] - 28) < 1 or "penalty_factor" in said


@pytest.mark.parametrize("noise_ratio", [0, 1])
def test_folds_cannot_judge_an_identity(noise_ratio):
    b = 0.3 * np.random.default_rng(1).standard_normal(100)
    b[:3] += 5
    with pytest.warns(ptls.ConvergenceWarning, match="ptls.recover"):
        ptls.solve(np.eye(100), b, noise_ratio=noise_ratio)
    assert np.flatnonzero(abs(ptls.recover(np.eye(100), b).x) > 1).tolist() == [0, 1, 2]


@pytest.mark.parametrize("seed", range(10))
def test_a_path_starts_at_zero_beside_an_unpenalised_noisy_column(seed):
    rng = np.random.default_rng(seed)
    clean = rng.standard_normal((150, 5)) + rng.standard_normal((150, 1))
    b = clean[:, 0] - clean[:, 1] / 2 + 0.7 * rng.standard_normal(150)
    A, factors = clean + 0.7 * rng.standard_normal(clean.shape), [0, 1, 1, 1, 1]
    path = ptls.solve_path(A, b, penalty_factor=factors)
    assert abs(path.x[1:, 0]).max() < 1e-6
    assert ptls.solve(A, b, 0.98 * path.lam[0], penalty_factor=factors).x[1:].any()


def test_a_needless_unpenalised_column_does_not_lower_the_grid():
    """Alone, its entry of least quotient is huge, and so is the denominator."""
    rng, x = np.random.default_rng(0), np.r_[0, 1, 2, 3, np.zeros(96)]
    A = rng.standard_normal((60, 100))
    b, factors = A @ x + rng.standard_normal(60), np.arange(100) > 0
    path = ptls.solve_path(A, b, penalty_factor=factors)
    assert not path.x[1:, 0].any()
    assert path.lam[0] > ptls.solve_path(A, b).lam[0] / 2


def test_a_path_starts_at_zero_even_with_no_tolerance():
    for seed in range(20):
        A = np.random.default_rng(seed).standard_normal((50, 20))
        path = ptls.solve_path(A, A[:, :3] @ [1, 2, 3], n_lams=2, tol=0)
        assert not path.x[:, 0].any()


@pytest.mark.parametrize("M", [100, 400])
def test_a_baseline_that_is_taken_for_noise_is_named(M):
    t = np.linspace(-1, 1, M)
    baseline, x = np.c_[0.3 + 0 * t, 0.5 * t], np.r_[0.3, 0.3, np.zeros(8), 1, -1]
    for seed in range(10):
        noise = np.random.default_rng(seed).normal
        signals = noise(size=(M, 10))
        b = np.c_[signals, baseline] @ x + noise(0, 0.5, M)
        A = np.c_[signals + noise(0, 0.5, signals.shape), baseline]
        result, said = heard(ptls.solve, A, b)
        mended = ptls.solve(A, b, noise_ratio=[1] * 10 + [0, 0])
        assert rms(mended.x - x) < rms(result.x - x) / 2
        assert "noise_ratio is probably too large" in said


@pytest.mark.parametrize(("gap", "noise"), [(0.01, 0.3), (0.3, 1)])
def test_exact_lookalikes_seldom_give_a_long_x_in_silence(gap, noise):
    long = []
    for seed in range(40):
        rng, x = np.random.default_rng(seed), np.zeros(10)
        A = rng.standard_normal((100, 10))
        A[:, 1] = A[:, 0] + gap * A[:, 1]
        x[[0, 3, 5]] = rng.uniform(0.3, 1, 3)
        result, said = heard(ptls.solve, A, A @ x + rng.normal(0, noise, len(A)))
        if rms(result.x) > 1.7 * rms(x):
            long.append("noise_ratio is probably too large" in said)
    assert len(long) >= 3
    assert np.mean(long) > 0.5


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_snapshots_in_any_units(unit):
    rng, X = np.random.default_rng(2), np.zeros((40, 6))
    A, X[:2] = rng.standard_normal((20, 40)), rng.standard_normal((2, 6))
    B = A @ X + 0.1 * rng.standard_normal((20, 6))
    assert rms(ptls.solve_joint(A, unit * B).x / unit - X) < 0.2 * rms(X)


def test_snapshots_beyond_double_precision_are_refused():
    rng = np.random.default_rng(2)
    A = rng.standard_normal((20, 40))
    B = A[:, :2] @ rng.standard_normal((2, 6)) + 0.1 * rng.standard_normal((20, 6))
    with pytest.raises(ValueError, match="too large"):
        ptls.solve_joint(A, 1e12 * B)
