import numpy as np
import pytest
import reference
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import aslinearoperator

import ptls
from ptls.experiments import SCENARIOS

A, b, _ = reference.draw(0, 30, 50)
forms = pytest.mark.parametrize(
    "form", [np.asarray, scipy.sparse.coo_array, aslinearoperator]
)


@forms
@pytest.mark.parametrize("positive", [False, True])
def test_the_path_is_stationary_and_starts_where_x_leaves_zero(form, positive):
    path = ptls.solve_path(form(A), b, n_lams=9, positive=positive)
    assert len(path) == 9 and np.all(np.diff(path.lam) < 0)
    assert not path.x[:, 0].any()
    assert ptls.solve(A, b, 0.99 * path.lam[0], positive=positive).x.any()
    for r in path:
        assert reference.optimality(A, b, r.lam, r.x, positive=positive) < 1.01e-6
    tau = path.lam[-1] * (1 + path.x[:, -1] @ path.x[:, -1])
    assert tau / path.lam[0] == pytest.approx(0.01, rel=0.5)  # D is an estimate.


def test_the_path_is_warm_started_and_keeps_the_callers_order():
    lams = [0.05, 0.5, 0.05, 0.2]
    path = ptls.solve_path(A, b, lams=lams)
    assert path.lam.tolist() == lams and path.n_iter[2] == 0
    for result, lam in zip(path, lams, strict=True):
        assert_allclose(result.x, ptls.solve(A, b, lam).x, atol=1e-6)


@forms
@pytest.mark.filterwarnings("ignore:The best score is at the edge")
@pytest.mark.parametrize("complex_", [False, True])
def test_leave_one_out_scores(form, complex_):
    A, b, _ = reference.draw(3, 14, 8, 2, 0.05, complex_)
    lams, w = [1.0, 0.05, 1e-4], np.linspace(0, 2, 8)
    table = np.empty((14, 3))
    for i, k in np.ndindex(14, 3):
        x = ptls.solve(np.delete(A, i, 0), np.delete(b, i), lams[k], noise_ratio=w).x
        table[i, k] = np.sqrt(reference.quotient(A[[i]], b[[i]], x, w))
    found = ptls.cross_validate(
        form(A), b, lams=lams[::-1], folds=14, noise_ratio=w, tol=1e-9
    )
    assert_allclose(found.scores, table.mean(axis=0), rtol=1e-4)
    assert_allclose(found.standard_errors, table.std(0, ddof=1) / 14**0.5, rtol=1e-4)
    assert found.lam == lams[table.mean(axis=0).argmin()]
    assert reference.optimality(A, b, found.lam, found.result.x, w) < 1.01e-6


def test_rules_seeds_and_workers():
    least = ptls.cross_validate(A, b)
    best = least.scores.argmin()
    within = least.scores <= least.scores[best] + least.standard_errors[best]
    assert ptls.cross_validate(A, b, rule="1se").lam == least.lams[within].max()
    assert_array_equal(ptls.cross_validate(A, b, workers=1).scores, least.scores)
    assert ptls.cross_validate(A, b, seed=1).scores[5] != least.scores[5]
    automatic = ptls.solve(A, b)
    assert automatic.lam == least.lam
    assert_array_equal(automatic.x, ptls.solve(A, b, least.lam).x)


@pytest.mark.filterwarnings("ignore:The best score is at the top edge")
@pytest.mark.parametrize("unit", [1e-3, 1, 1e3])
@pytest.mark.parametrize(
    ("scenario", "trials", "limit"), [(1, 300, 1.2), (2, 150, 1.1)]
)
def test_the_choice_is_nearly_as_good_as_the_best_fixed_lam(
    scenario, trials, limit, unit
):
    lams = np.geomspace(0.005, 0.3, 15) * unit / (1 + unit**2)
    fixed, chosen = 0, 0
    for seed in range(trials):
        p = SCENARIOS[scenario].draw(seed=seed)
        X = ptls.solve_path(p.A, unit * p.b, lams=lams).x
        fixed += np.sum((X.T / unit - p.x_true) ** 2, axis=1)
        x = ptls.cross_validate(p.A, unit * p.b, workers=1).result.x
        chosen += np.sum((x / unit - p.x_true) ** 2)
    assert 0 < fixed.argmin() < 14
    assert chosen < limit * fixed.min()


@pytest.mark.parametrize("s", [1e-6, 1e6])
def test_the_choice_scales_with_the_data(s):
    plain, scaled = ptls.solve(A, b), ptls.solve(s * A, s * b)
    assert scaled.lam == pytest.approx(s**2 * plain.lam, rel=1e-5, abs=0)
    assert_allclose(scaled.x, plain.x, atol=1e-5)


def test_the_grid_grows_for_quiet_data():
    A, b, x = reference.draw(0, 30, 50, noise=1e-5)
    found = ptls.cross_validate(A, b)
    assert len(found.lams) > 21 and found.lams[-1] < found.lam < 1e-3
    assert_allclose(found.result.x, x, atol=1e-3)


def test_edges_warn():
    exact_A, exact_b, x = reference.draw(0, 30, 50, noise=0)
    with pytest.warns(ptls.ConvergenceWarning, match="free of noise"):
        assert_allclose(ptls.solve(exact_A, exact_b).x, x, atol=1e-5)
    for lams in ([1.0, 0.5], [1e-4, 1e-5]):
        with pytest.warns(ptls.ConvergenceWarning, match="edge of lams"):
            ptls.cross_validate(A, b, lams=lams)
    with pytest.warns(ptls.ConvergenceWarning, match="top edge"):
        assert not ptls.solve(np.eye(12), np.arange(12), noise_ratio=0).x.any()
    with pytest.warns(ptls.ConvergenceWarning) as caught:
        ptls.cross_validate(A, b, max_iter=2)
    assert "fits on the folds stopped short" in str(caught[0].message)


@pytest.mark.filterwarnings("ignore::ptls.ConvergenceWarning")
@forms
def test_awkward_data(form):
    assert not ptls.solve(form(A), 0 * b).x.any()
    lonely = A[:12, :6].copy()
    lonely[1:, 0] = 0  # This column is zero in all but one fold.
    for case in [(lonely, b[:12]), (lonely, np.ones(12)), (A[:3], b[:3])]:
        result = ptls.solve(form(case[0]), case[1])
        assert reference.optimality(*case, result.lam, result.x) < 1.01e-6


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"folds": 31}, "folds is 31, but there are only 30 rows"),
        ({"folds": 1}, "folds must be at least 2"),
        ({"rule": "max"}, "rule must be"),
        ({"lams": [0.1, 0]}, "lams must be finite and positive"),
        ({"lams": []}, "lams is empty"),
        ({"n_lams": 1}, "n_lams must be"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_bad_options_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        ptls.cross_validate(A, b, **change)


def test_one_row_cannot_choose():
    with pytest.raises(ValueError, match="lam must be given"):
        ptls.solve(A[:1], b[:1])
    with pytest.raises(ValueError, match="lam must be given"):
        ptls.solve(A, b, weights=np.arange(len(b)) == 0)
