"""`recover` on nearly dependent columns: it is right, or says why it is not."""

import numpy as np
import pytest
import scipy.fft
import scipy.sparse
from numpy.random import default_rng
from numpy.testing import assert_allclose, assert_array_equal
from reference import heard
from scipy.optimize import nnls
from with_intercept import estimate

import ptls
from ptls.estimators import RecoveryRegressor
from ptls.posterior import _factor
from ptls.posterior._block import Block
from ptls.posterior._data import Data
from ptls.posterior._leads import Leads


def rms(values):
    return np.sqrt(np.mean(abs(values) ** 2))


def normal(rng, like, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j if np.iscomplexobj(like) else 0]


def ridge(A, b):
    """The fitted values at the ridge with the least leave-one-out error."""
    U, singular, _ = np.linalg.svd(A / np.linalg.norm(A, axis=0), full_matrices=False)
    kept = singular**2 / (singular**2 + np.logspace(-24, 2, 53)[:, None])
    fits, leverages = kept * (b @ U.conj()) @ U.T, kept @ abs(U.T) ** 2
    errors = (abs(b - fits) ** 2 / np.maximum(1 - leverages, 1e-7) ** 2).sum(axis=1)
    return fits[np.where(leverages.max(axis=1) < 1 - 1e-7, errors, np.inf).argmin()]


# Each design returns A, the true values of b, and the noise's deviation.


def powers(rng, degree=3, low=280, high=320):
    t = rng.uniform(low, high, 150)
    truth = np.polyval(rng.normal(size=degree + 1), (2 * t - low - high) / (high - low))
    return t[:, None] ** np.arange(degree + 1), truth, 0.01


def complex_powers(rng):
    z = normal(rng, 1j, 120)
    A = (3 + 2j + 0.2 * z[:, None]) ** np.arange(6)
    return A, np.polyval(normal(rng, 1j, 6), z), 1e-3


def spectra(rng, M=200, N=30, noise=1e-4):
    t, shares = np.linspace(0, 1, N), rng.normal(size=(M, 8))
    bands = np.exp(-(((t - rng.random((8, 1))) / rng.uniform(0.05, 0.3, (8, 1))) ** 2))
    A = 20 * rng.normal(size=(M, 1)) + shares @ bands + noise * rng.normal(size=(M, N))
    return A, shares[:, 0], 0.01


def wide_spectra(rng):
    return spectra(rng, 40, 80)


def decays(rng):
    A = np.exp(-np.linspace(0, 5, 200)[:, None] * np.geomspace(0.1, 30, 60))
    return A, A[:, rng.choice(60, 4)] @ rng.uniform(0.5, 1.5, 4), 1e-4


def pulses(rng):
    truth = np.zeros(300)
    for start, width in zip(rng.choice(290, 3), [1, 3, 7], strict=True):
        truth[start : start + width] += 12 / width**0.5
    return np.tri(300), truth, 1.0


def twins(rng, M=100, N=300, sign=1):
    A, difference = rng.normal(size=(M, N)), rng.normal(size=M)
    A[:, 7] = sign * A[:, N - 9] + 1e-3 * difference
    return A, difference + A[:, 3], 0.05


def dependent_four(rng):
    A, difference = rng.normal(size=(400, 120)), rng.normal(size=400)
    A[:, 5] = A[:, 70] + A[:, 110] - A[:, 33] + 1e-3 * difference
    return A, difference + A[:, 9], 0.1


def close_sources(rng):
    A = np.exp(1j * np.pi * np.arange(32)[:, None] * np.arange(-128, 128) / 128)
    j = rng.integers(250)
    return A, A[:, j] - A[:, j + 3] + 1j * A[:, rng.integers(256)], 1e-3


def background(rng, bright=1e7, noise=0.02):
    A = scipy.fft.idct(np.eye(128), axis=0, norm="ortho")[rng.permutation(128)[:64]]
    return A, bright * A[:, 0] + A[:, [5, 17, 40, 77, 99]] @ [1, -1, 1, 1, -1], noise


def observe(design, seed, *arguments, **options):
    rng = default_rng(seed)
    A, truth, deviation = design(rng, *arguments, **options)
    return A, truth + deviation * normal(rng, truth, len(truth)), truth


TALL = [powers, complex_powers, spectra, decays, dependent_four]
WIDE = [wide_spectra, pulses, twins, close_sources, background]


@pytest.mark.parametrize("design", TALL + WIDE)
def test_it_fits_about_as_well_as_ridge_or_better(design):
    converged = []
    for seed in range(5):
        A, b, truth = observe(design, seed)
        found, _ = heard(ptls.recover, A, b, seed=seed)
        assert rms(A @ found.x - truth) < 2 * rms(ridge(A, b) - truth)
        assert rms(A @ found.x - b) < 1.01 * found.noise_variance**0.5
        converged.append(found.converged)
    assert np.mean(converged) > 0.5


@pytest.mark.parametrize("design", [powers, pulses, twins, background])
def test_so_it_does_with_weights_a_sparse_matrix_and_an_intercept(design):
    rng = default_rng(0)
    A, truth, deviation = design(rng)
    w = rng.uniform(0.2, 5, len(A))
    b = truth + deviation * rng.normal(size=len(A)) / w**0.5
    model = RecoveryRegressor(noise_ratio=0).fit(scipy.sparse.csr_array(A), b + 7, w)
    assert rms(model.predict(A) - 7 - truth) < 0.4 * deviation


@pytest.mark.parametrize(("N", "sign"), [(100, 1), (100, -1), (1800, 1)])
def test_two_columns_that_matter_only_together(N, sign):
    A, b, _ = observe(twins, 0, 150, N, sign)
    assert ptls.recover(A, b, positive=sign < 0).support.tolist() == [3, 7, N - 9]


@pytest.mark.parametrize("size", [{"variance": 0.09}, {"noise_ratio": 900}])
def test_a_noisy_column_is_corrected_beside_raw_powers(size):
    rng = default_rng(0)
    A, truth, _ = powers(rng)
    z, ((name, value),) = rng.normal(size=150), size.items()
    noisy = np.c_[A, z + 0.3 * rng.normal(size=150)]
    b = truth + z + 0.01 * rng.normal(size=150)
    found = ptls.recover(noisy, b, **{name: [0, 0, 0, 0, value]})
    assert found.x[4] == pytest.approx(1, abs=0.05)
    assert rms(A @ found.x[:4] - truth) < 0.1


@pytest.mark.parametrize("options", [{}, {"intercept": True}, {"positive": True}])
@pytest.mark.parametrize("digits", [np.float32, np.float64])
def test_exact_mixtures_are_fitted_for_every_seed(digits, options):
    rng, t = default_rng(0), np.linspace(0, 1, 150)
    pure = 0.2 + np.exp(-(((t - rng.random((3, 1))) / 0.15) ** 2))
    A = (rng.random((40, 3)) @ pure).astype(digits)
    b = A[:, [20, 130]] @ [1.0, 2.0]
    for seed in range(9):
        (found, level), _ = heard(estimate, A, b, seed=seed, **options)
        assert rms(A @ found.x + level - b) < 1e-5 * b.std()


def test_predictions_from_spectra_hardly_change_with_the_seed():
    A, b, truth = observe(spectra, 0, 160, 100, 0.01)
    errors = []
    for seed in range(4):
        model, _ = heard(RecoveryRegressor(seed=seed).fit, A[:40], b[:40])
        errors.append(rms(model.predict(A[40:]) - truth[40:]))
    assert max(errors) < 1.1 * min(errors)


@pytest.mark.parametrize("bright", [1e3, 1e6, 1e9])
def test_the_noise_is_measured_however_bright_the_background(bright):
    found = ptls.recover(*observe(background, 0, bright)[:2])
    assert found.support.tolist() == [0, 5, 17, 40, 77, 99]
    assert found.noise_variance == pytest.approx(0.02**2, rel=0.4)
    assert found.standard_error[0] == pytest.approx(0.02 * 2**0.5, rel=0.3)


@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array])
@pytest.mark.parametrize("size", [{}, {"variance": 0.01}])
def test_rows_of_zeros_are_no_measurements(size, form):
    rng = default_rng(0)
    A, kept = rng.normal(size=(200, 10)), rng.random(200) < 0.25
    b = A[:, 0] + 0.3 * rng.normal(size=200)
    masked = ptls.recover(form(A * kept[:, None]), b * kept, **size)
    dropped = ptls.recover(A[kept], b[kept], **size)
    assert_allclose(masked.interval(), dropped.interval(), atol=1e-9)
    assert masked.noise_variance == pytest.approx(dropped.noise_variance)


@pytest.mark.parametrize("digits", [np.float32, np.float64])
def test_data_that_come_centred_are_fitted_as_with_an_intercept(digits):
    A, b, _ = observe(spectra, 0, 30, 100, 0.1)
    expected = heard(estimate, A, b, intercept=True)[0][0]
    centred = (
        each - each.mean(axis=0) for each in (A.astype(digits), b.astype(digits))
    )
    found, _ = heard(ptls.recover, *centred)
    assert found.noise_variance == pytest.approx(expected.noise_variance, rel=0.3)


def test_a_positive_fit_on_no_columns_is_empty():
    data = Data(np.eye(3), [1, 2, 3], positive=True)
    assert Block(data, data.usable[:0]).fit().shape == (0,)


# Each warning, and its advice.


def test_powers_beyond_the_digits_are_to_be_centred():
    for seed in range(5):
        A, b, truth = observe(powers, seed, 4, 2000, 2020)
        found, said = heard(ptls.recover, A, b)
        assert "Centre a variable" in said and not found.converged
        centred = (A[:, 1:2] - 2010) ** np.arange(5)
        assert rms(centred @ ptls.recover(centred, b).x - truth) < 0.005


def test_a_long_polynomial_is_seldom_far_off_in_silence():
    silent = 0
    for seed in range(100):
        A, b, truth = observe(powers, seed, 9, 0, 1)
        found, _ = heard(ptls.recover, A, b, seed=seed)
        far = rms(A @ found.x - truth) > 2 * rms(ridge(A, b) - truth)
        silent += far and found.converged
    assert silent <= 5


def test_detail_too_faint_for_the_prior_is_found_by_a_second_call():
    A, b, _ = observe(background, 0, noise=0.07)
    first, said = heard(ptls.recover, A, b)
    assert "again on b - A @ x" in said and not first.converged
    second = ptls.recover(A, b - A @ first.x)
    assert {*first.support, *second.support} == {0, 5, 17, 40, 77, 99}


@pytest.mark.parametrize("positive", [False, True])
def test_a_dense_x_is_left_to_a_dense_method(positive):
    rng = default_rng(0)
    A = rng.normal(size=(300, 60))
    truth = A @ np.r_[1e4, np.full(59, 0.15)]
    b = truth + rng.normal(size=300)
    found, said = heard(ptls.recover, A, b, positive=positive)
    assert ("nnls" if positive else "ridge") in said and not found.converged
    advised = A @ nnls(A, b)[0] if positive else ridge(A, b)
    assert rms(advised - truth) < 0.6 * rms(A @ found.x - truth)


@pytest.mark.parametrize("kind", [1.0, 1j])
@pytest.mark.parametrize("design", [wide_spectra, decays, pulses, twins])
def test_noise_alone_seldom_offers_a_lead(design, kind):
    rng = default_rng(0)
    A, leads = design(rng)[0], 0
    data = Data(A, normal(rng, kind, len(A)))
    tests = Leads(data)
    for _ in range(300):
        data.y = normal(rng, kind, len(A))
        leads += bool(tests.find(np.zeros(A.shape[1]), [], data.rows))
    assert leads <= 3


@pytest.mark.parametrize("kind", [1.0, 1j])
def test_the_factor_keeps_its_digits_as_columns_come_and_go(kind):
    rng, N, ridge_ = default_rng(0), 12, 1e-12
    A = normal(rng, kind, 30, 4) @ normal(rng, kind, 4, N) / 10
    gram, c = A.conj().T @ A, A.conj().T @ normal(rng, kind, 30)
    f = _factor.Factor(
        rows=np.zeros((N, N + 1), c.dtype),
        members=np.zeros(N, np.intp),
        place=np.full(N, -1, np.intp),
        size=np.zeros(1, np.intp),
        energy=gram.diagonal().real + ridge_,
        gradient=c.copy(),
        ridge=ridge_,
    )
    for j in rng.integers(N, size=100):
        if f.place[j] < 0:
            _factor.enter(f, gram, j)
        else:
            _factor.leave(f, j)
    members = f.members[: f.size[0]]
    R = f.rows[: len(members), members]
    assert_array_equal(R, np.triu(R))
    expected = (gram + ridge_ * np.eye(N))[np.ix_(members, members)]
    assert_allclose(R.conj().T @ R, expected, atol=1e-13)
