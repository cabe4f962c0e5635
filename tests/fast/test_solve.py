import tracemalloc

import numpy as np
import pylops
import pytest
import reference
import scipy.fft
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import nnls
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from sklearn.linear_model import Lasso

import ptls
from ptls.experiments import SCENARIOS, Scenario, schedule
from ptls.fast import _operator
from ptls.fast._newton import newton_step
from ptls.fast._terms import FINAL, Aim, Terms

FORMS = [np.asarray, np.asfortranarray, scipy.sparse.csr_array, aslinearoperator]
forms = pytest.mark.parametrize("form", FORMS)


def peak_bytes(call):
    call()  # Compiling takes memory of its own.
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@forms
@pytest.mark.parametrize("kind", ["real", "positive", "complex", "complex b"])
def test_random_problems_end_stationary(form, kind):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        M, N = rng.integers(2, 50, 2)
        noise = rng.choice([0, 0.01, 0.2])
        A, b, _ = reference.draw(seed, M, N, min(N, 3), noise, "complex" in kind)
        A = A.real.copy() if kind == "complex b" else A
        if seed % 3 == 0:  # Rank-deficient, with a duplicate and a zero column.
            A[:, -1], A[:, N // 2] = A[:, 0], 0
        if seed % 4 == 0:
            A *= 10 ** rng.uniform(-1.5, 1.5, N)
        b *= 10 ** rng.uniform(-2, 2)
        w = [1.0, 0.0, 30.0, rng.choice([0, 0.5, 4], N)][rng.integers(4)]
        lam = (2 * np.abs(A.conj().T @ b).max() or 1) * 10 ** rng.uniform(-4, 0)
        positive = kind == "positive"

        result = ptls.solve(form(A), b, lam, noise_ratio=w, positive=positive)
        assert reference.optimality(A, b, lam, result.x, w, positive) < 1.01e-6, seed
        assert result.cost == pytest.approx(reference.cost(A, b, lam, result.x, w))
        assert result.cost <= np.vdot(b, b).real * (1 + 1e-12)
        assert result.converged and not (positive and result.x.min() < 0)


@forms
def test_known_answers(form):
    A, b, _ = reference.draw(0)
    expected = reference.scipy_minimum(A, b, 0.05)
    assert_allclose(ptls.solve(form(A), b, 0.05).x, expected, atol=1e-6)
    for positive in (False, True):
        lasso = Lasso(0.05 / 40, fit_intercept=False, positive=positive, tol=1e-12)
        x = ptls.solve(form(A), b, 0.05, noise_ratio=0, positive=positive).x
        assert_allclose(x, lasso.fit(A, b).coef_, atol=1e-6)
    x = ptls.solve(form(A[:, :9]), b, 1e-7, noise_ratio=0, positive=True).x
    assert_allclose(x, nnls(A[:, :9], b)[0], atol=1e-6)
    turned = ptls.solve(form(A), 1j * b, 0.05).x
    assert_allclose(turned, 1j * expected, atol=1e-6)


@forms
@pytest.mark.parametrize("s", [1e-6, 1e-3, 1e3, 1e6])
def test_scaling_leaves_x_alone(form, s):
    A, b, _ = reference.draw(1)
    scaled = ptls.solve(form(s * A), s * b, 0.02 * s**2)
    assert_allclose(scaled.x, ptls.solve(A, b, 0.02).x, atol=1e-6)


@pytest.mark.parametrize("scale", [30, 1e3, 1e6])
def test_a_long_x_takes_few_steps(scale):
    A, b, _ = reference.draw(0)
    for lam in np.array([1, 1e-2, 0.05 / scale**2]) * scale:
        result = ptls.solve(A, scale * b, lam, max_iter=400)
        assert reference.optimality(A, scale * b, lam, result.x) < 1.01e-6


@forms
@pytest.mark.parametrize("w", [0, 1])
@pytest.mark.parametrize("lam", [1e-2, 1e-4])
def test_near_duplicate_columns(form, w, lam):
    rng = np.random.default_rng(0)
    bands, centres = np.linspace(0, 1, 100)[:, None], np.linspace(0, 1, 600)
    A = np.exp(-(((bands - centres) / 0.07) ** 2)) / 3
    b = A[:, [90, 300, 350]] @ [0.5, 0.3, 0.6] + 0.003 * rng.standard_normal(100)
    result = ptls.solve(form(A), b, lam, noise_ratio=w)
    assert reference.optimality(A, b, lam, result.x, w) < 1.01e-6
    assert result.n_iter < (5000 if form in FORMS[2:] else 1500)


def test_near_duplicates_with_an_indefinite_hessian():
    bands, centres = np.linspace(0, 1, 200)[:, None], np.linspace(0, 1, 1000)
    A = np.exp(-(((bands - centres) / 0.07) ** 2)) / 4
    for seed in range(12):
        rng = np.random.default_rng(seed)
        b = A[:, rng.choice(1000, 5)] @ rng.uniform(0.2, 1, 5)
        b += 0.003 * rng.standard_normal(200)
        assert ptls.solve(A, b, 1e-4, max_iter=2000).converged  # Most go to the lasso.


def test_a_fine_complex_grid():
    A = np.exp(1j * np.pi * np.outer(np.arange(16), np.linspace(-0.9, 0.9, 900))) / 4
    b = A[:, [200, 500]] @ [1, 1j] + 0.02 * reference.draw(0, 16, complex_=True)[1]
    result = ptls.solve(A, b, 0.002)
    assert reference.optimality(A, b, 0.002, result.x) < 1.01e-6
    assert result.n_iter < 1000


@pytest.mark.parametrize("complex_", [False, True])
@pytest.mark.parametrize("scale", [1, 20])
def test_a_newton_step_squares_the_error(complex_, scale):
    A, b, _ = reference.draw(0, 30, 6, 6, 0.1, complex_)
    b, lam, w = scale * b, 0.02 / scale, np.linspace(0.5, 2, 6)
    best = ptls.solve(A, b, lam, noise_ratio=w, tol=1e-11).x
    x = best * (1 + 1e-5 * reference.draw(1, 3, 6, 6, complex_=complex_)[2])
    d = A.conj().T @ (b - A @ x)
    terms, aim = Terms(w, np.ones(6), False, 1, np.inf), Aim(FINAL, lam, 0.0)
    f, D = reference.quotient(A, b, x, w), 1 + w @ np.abs(x) ** 2
    gram = (A.conj().T @ A)[np.ix_(x != 0, x != 0)]
    newton_step(np.arange(6), gram, terms, aim, x, f, D, d)
    assert np.linalg.norm(x + d - best) < 1e-4 * np.linalg.norm(x - best)


def test_rarely_worse_than_table_2():
    no_worse = []
    for scenario, seed in np.ndindex(2, 40):
        p = SCENARIOS[scenario + 1].draw(seed=seed)
        for lam in (5e-4, 5e-3, 0.02, 0.2, 1):
            n = schedule(scenario + 1, lam)
            rival = ptls.proximal_gradient(p.A, p.b, lam, tol=0, max_iter=n).cost
            no_worse.append(ptls.solve(p.A, p.b, lam).cost <= rival * (1 + 1e-9))
    assert np.mean(no_worse) >= 0.98


@pytest.mark.parametrize("order", "CF")
def test_a_large_matrix_is_not_copied(order):
    p = Scenario(600, 4000, 60).draw()
    A = np.asarray(p.A, order=order)
    result, peak = peak_bytes(lambda: ptls.solve(A, p.b, 0.01))
    assert reference.optimality(A, p.b, 0.01, result.x) < 1.01e-6
    assert peak < 0.25 * A.nbytes


def test_a_working_set_that_outgrows_its_block():
    A, b, _ = reference.draw(0, 500, 700, 400, 0.001)
    assert reference.optimality(A, b, 1e-3, ptls.solve(A, b, 1e-3).x) < 1.01e-6


@pytest.mark.parametrize("name", ["csr", "csc", "coo", "lil", "dok", "bsr", "dia"])
@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
def test_every_sparse_format(name):
    A, b, _ = reference.draw(0)
    A[np.abs(A) < 0.1] = 0
    for kind in ("array", "matrix"):
        x = ptls.solve(getattr(scipy.sparse, f"{name}_{kind}")(A), b, 0.05).x
        assert_allclose(x, ptls.solve(A, b, 0.05).x, atol=1e-6)


def test_duplicate_sparse_entries_add_up_and_stay():
    A = scipy.sparse.csc_array(([1.0, 2.0, 1.0], [0, 0, 1], [0, 2, 3]), (2, 2))
    assert_allclose(ptls.solve(A, [3, 1], 1e-8).x, [1, 1], atol=1e-6)
    assert A.data.tolist() == [1, 2, 1]


def test_a_large_sparse_matrix_stays_sparse():
    rng = np.random.default_rng(0)
    M, N, n = 20_000, 50_000, 400_000
    where = rng.integers(M, size=n), rng.integers(N, size=n)
    A = scipy.sparse.csr_array((rng.standard_normal(n), where), (M, N))
    b = A @ (rng.standard_normal(N) * (rng.random(N) < 0.01)) / 20
    result, peak = peak_bytes(lambda: ptls.solve(A, b, 0.02))
    assert reference.optimality(A, b, 0.02, result.x) < 1.01e-6
    assert peak < 0.02 * 8 * M * N


@pytest.mark.parametrize("form", FORMS[2:])
@pytest.mark.parametrize("kind", ["real", "positive", "complex"])
def test_products_alone_are_enough(monkeypatch, form, kind):
    monkeypatch.setattr(_operator, "BUDGET", 0)
    A, b, _ = reference.draw(0, complex_=kind == "complex")
    A *= np.linspace(0.5, 2, 40)
    positive, w = kind == "positive", np.linspace(0, 2, 40)
    result = ptls.solve(
        form(A), b, 0.05, positive=positive, noise_ratio=w, max_iter=1000
    )
    assert reference.optimality(A, b, 0.05, result.x, w, positive) < 1.01e-6
    with pytest.warns(ptls.ConvergenceWarning, match="rounding error"):
        ptls.solve(form(A[:, :5]), b, 1e-18, positive=positive)


def test_a_subsampled_dct_in_linear_memory():
    rng, N = np.random.default_rng(0), 2**17
    A = pylops.Restriction(N, rng.permutation(N)[: N // 4]) @ cosine_transform(N)
    x = np.zeros(N)
    x[rng.choice(N, 500, replace=False)] = rng.choice([-0.05, 0.05], 500)
    result, peak = peak_bytes(lambda: ptls.solve(A, A @ x, 1e-4))
    assert result.converged and peak < 25 * 8 * N
    assert_allclose(result.x, x, atol=2e-3)


def cosine_transform(N):
    forward, back = scipy.fft.dct, scipy.fft.idct
    return pylops.FunctionOperator(
        lambda x: forward(x, norm="ortho"), lambda y: back(y, norm="ortho"), N, N
    )


def test_a_real_operator_keeps_imaginary_parts():
    A = pylops.FirstDerivative(12, dtype="float64")
    b = reference.draw(0, 12, complex_=True)[1]
    expected = ptls.solve(A.todense(), b, 0.1, noise_ratio=0)
    assert ptls.solve(A, b, 0.1, noise_ratio=0).cost == pytest.approx(expected.cost)
    assert expected.x.imag.any()


A, b, _ = reference.draw(0, 6, 9, 2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"noise_ratio": -1}, "noise_ratio must be"),
        ({"noise_ratio": -np.ones(9)}, "noise_ratio must be zero or positive"),
        ({"noise_ratio": [1, 2]}, "noise_ratio has 2 entries"),
        ({"noise_ratio": [[1], [1, 2]]}, "noise_ratio must be a rectangular"),
        ({"A": pylops.signalprocessing.FFT(10, real=True)}, "over the reals only"),
        ({"positive": "false"}, "positive must be True or False"),
        ({"positive": True, "b": 1j * b}, "positive=True needs real"),
        ({"positive": True, "x0": -np.ones(9)}, "x0 has negative"),
        ({"A": scipy.sparse.csr_array(A * np.nan)}, "A .* contains NaN"),
        ({"A": aslinearoperator(A * np.nan)}, "A's matvec gave NaN"),
        ({"A": LinearOperator((6, 9), A.dot)}, "A must provide rmatvec"),
        ({"A": LinearOperator((6, 9), A.dot, (-A.T).dot)}, "not the adjoint"),
        (
            {"A": LinearOperator((6, 9), (1j * A).dot, (1j * A.T).dot)},
            "not the adjoint",
        ),
    ],
)
def test_bad_options_are_named(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ptls.solve(**{"A": A, "b": b, "lam": 0.05} | change)


@forms
@pytest.mark.parametrize("complex_", [False, True])
def test_solve_many_is_solve_for_each_column(form, complex_):
    A = reference.draw(0)[0]
    L = 200 if form is np.asarray else 5
    B = np.transpose([reference.draw(k, complex_=complex_)[1] for k in range(L)])
    B[:, 1], lams = 0, np.linspace(0.05, 0.3, L)
    results = ptls.solve_many(form(A), B, lams, noise_ratio=0.5)
    assert results.x.shape == (40, L) and results.converged.all()
    for result, b, lam in zip(results, B.T, lams, strict=True):
        alone = ptls.solve(A, b, lam, noise_ratio=0.5)
        assert_allclose(result.x, alone.x, atol=1e-5)
        assert (result.lam, result.cost) == (lam, pytest.approx(alone.cost))
    serial = ptls.solve_many(form(A), B, lams, noise_ratio=0.5, workers=1)
    assert_array_equal(serial.x, results.x)


def test_solve_many_reports_trouble():
    with pytest.warns(ptls.ConvergenceWarning, match="1 of 2. Column 1"):
        ptls.solve_many(A, np.c_[0 * b, b], 0.01, max_iter=1)
    with pytest.raises(ValueError, match="B must be 2-D with A's 6 rows"):
        ptls.solve_many(A, np.ones((2, 6)), 0.1)
    with pytest.raises(ValueError, match="lam has 3 entries"):
        ptls.solve_many(A, np.ones((6, 2)), [1, 2, 3])
    with pytest.raises(ValueError, match="workers"):
        ptls.solve_many(A, np.ones((6, 2)), 1, workers=0)


def test_an_operator_that_drops_imaginary_parts_is_named():
    F = np.fft.fft(np.eye(16))[:6]
    products = (lambda x: F @ x.real), (lambda r: (F.conj().T @ r).real)
    with pytest.raises(ValueError, match="linear over the reals only"):
        ptls.solve(LinearOperator(F.shape, *products, dtype=complex), F[:, 3], 0.01)


def test_an_image_is_told_to_be_flattened():
    with pytest.raises(ValueError, match=r"b\.ravel\(\)"):
        ptls.solve(np.eye(12), np.ones((3, 4)), 0.1)


@pytest.mark.parametrize("order", "CF")
def test_a_large_single_precision_matrix_gives_its_doubles_answer(order):
    A, b, _ = reference.draw(0, 150, 1001, 10)
    A = np.array(A, np.float32, order=order)
    expected = ptls.solve(A.astype(float), b, 0.02, tol=1e-9)
    assert_allclose(ptls.solve(A, b, 0.02, tol=1e-9).x, expected.x, atol=1e-7)


def test_an_operator_is_written_out_where_table_2_is_slow(monkeypatch):
    monkeypatch.setattr(_operator, "_FEW", 0)
    A, b, _ = reference.blur(np.random.default_rng(0))
    found = ptls.solve(aslinearoperator(A), b, 0.01, noise_ratio=0)
    assert found.converged
    assert found.cost == pytest.approx(ptls.solve(A, b, 0.01, noise_ratio=0).cost)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize(("dtype", "order"), [("f8", "C"), ("f8", "F"), ("f4", "C")])
def test_a_bad_entry_of_a_large_matrix_is_named(bad, positive, dtype, order):
    large = np.random.default_rng(0).standard_normal((600, 900)).astype(dtype, order)
    b, large[5, 17] = large[:, 0] + 0.01, bad
    with pytest.raises(ValueError, match=r"A contains .*, first at \[5, 17\]"):
        ptls.solve(large, b, 1.0, positive=positive)
