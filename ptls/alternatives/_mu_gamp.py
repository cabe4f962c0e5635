"""Message passing under matrix uncertainty, in expectation-propagation form.

The model is that of Parker, Cevher and Schniter, "Compressive sensing under matrix
uncertainties: an approximate message passing approach", 2011.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack
from scipy.special import expit, logit

from ptls._core import check
from ptls._core.check import Array
from ptls.posterior._data import Data
from ptls.posterior._leads import Leads
from ptls.result import Estimate, warn


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Estimate):
    """What `mu_gamp` believes about x.

    Attributes
    ----------
    x : ndarray of shape (N,)
        The posterior mean. Entries off the support are small, not zero.
    probability : ndarray of shape (N,)
        The probability that each entry is nonzero; for a zero column, the prior's.
    noise_variance : float
        The learnt variance of the errors in b. If no `variance` was given, it also
        holds what the errors in A add to each measurement.
    n_iter : int
        The number of iterations.
    converged : bool
        Whether the iteration settled to within `tol`, and left a residual like noise.
    support : ndarray of int
        The indices whose `probability` is above 1/2.

    Examples
    --------
    >>> from ptls.alternatives import mu_gamp
    >>> posterior = mu_gamp([[1, 0, 1], [0, 1, 1], [1, 1, 0], [1, 2, 3]], [0, 2, 2, 4])
    >>> posterior.support, posterior.x.round(3) + 0
    (array([1]), array([0., 2., 0.]))
    """

    x: Array
    probability: Array
    noise_variance: float
    n_iter: int
    converged: bool


def mu_gamp(
    A: ArrayLike,
    b: ArrayLike,
    *,
    variance: ArrayLike | None = None,
    tol: float = 1e-2,
    max_iter: int = 500,
) -> Posterior:
    """The posterior of a sparse x, by MU-GAMP in expectation-propagation (EP) form.

    Each xⱼ is zero or, with probability ρ, drawn from one Gaussian. Measurement i has
    noise of variance ``σ² + Σⱼ Vᵢⱼ E[xⱼ²]``, where V comes from `variance`. The prior
    and σ² are learnt from the data. EP replaces each entry's prior by a Gaussian site,
    and adjusts the sites until the Gaussian posterior has the moments that the true
    prior would give. That takes a Cholesky factor an iteration, where GAMP takes only
    products, but it copes with small matrices, correlated columns and nonzero means.

    Parameters
    ----------
    A : real array of shape (M, N)
        One prior serves every entry of x, so the columns should share their units.
    b : real array of shape (M,)
    variance : float or array that broadcasts to (M, N), optional
        The variance of the errors in A: shape (N,) gives one a column, and (M, 1) one
        a row. The errors are taken to be independent of the true matrix, so doubtful
        entries are shrunk towards zero. By default they count as more noise in b.
    tol : float
        Stop, from iteration 15 on, when the Gaussian posterior's mean is within this
        many standard deviations of x and the noise changes by less than this fraction.
        Zero runs `max_iter` iterations, with no warning.
    max_iter : int
        Reaching it gives a `ConvergenceWarning`, and an average of the late iterates.

    Returns
    -------
    Posterior

    Examples
    --------
    >>> from ptls.alternatives import mu_gamp
    >>> from ptls.experiments import SCENARIOS
    >>> problem = SCENARIOS[1].draw(xi=1e-4, seed=1)
    >>> posterior = mu_gamp(problem.A, problem.b)
    >>> posterior.support.tolist() == problem.x_true.nonzero()[0].tolist()
    True
    """
    variance = check.aligned(variance, A)
    A, b = check.dense_problem(A, b)
    V = check.by_entry("variance", 0.0 if variance is None else variance, A.shape)
    tol, max_iter = check.stopping(tol, max_iter)
    # A row of zeros, as a mask leaves, holds for any x: nothing was measured.
    measured = A.any(axis=1) | (b != 0)
    if measured.any():
        A, b, V = A[measured], b[measured], V[measured]
    M, N = A.shape
    rho = usual = min(M / N / 4, 0.5)
    if not (A.any() and b.any()):  # A zero b rules entries out; a zero A says nothing.
        probability = np.full(N, rho if b.any() else 0.0)
        return Posterior(np.zeros(N), probability, float(b @ b / M), 0, True)
    unit_A, unit_b = np.abs(A).max(), np.abs(b).max()
    A, V = _true_matrix(A / unit_A, V / unit_A / unit_A)
    b = b / unit_b

    power = _power(A, b)  # E[xⱼ²]. It is held fixed, since EM can let it run away.
    total = b @ b / M
    floor = 1e-10 * max(total, power * np.sum(A * A) / M)  # For the Cholesky factor.

    noise = total / 3  # A high start keeps the first iterations from overfitting.
    site_mean, site_var = np.zeros(N), np.full(N, power)
    square, average = site_var, np.array([site_mean, np.full(N, rho)])
    n_iter, converged = 0, False
    while n_iter < max_iter and not converged:
        d = noise + V @ square
        try:
            q, u, kept, misfit = _gaussian(A, b - A @ site_mean, site_var, d)
        except np.linalg.LinAlgError:
            break
        n_iter += 1
        mean, var = site_mean + site_var * u, site_var * kept
        # Without its own site, xⱼ has the likelihood exp(h xⱼ − t xⱼ² / 2).
        t, h = q / kept, (site_mean * q + u) / kept
        slab = power / rho
        w = 1 / (t + 1 / slab)  # If xⱼ is nonzero, it has variance w and mean wh.
        p = expit(logit(rho) + (np.log(w / slab) + w * h * h) / 2)
        x, v = p * w * h, p * w * (1 + (1 - p) * w * h * h)
        gap = np.max(np.abs(x - mean) / np.sqrt(w))

        # Shrinking steps calm the few problems that swing between supports.
        step = min(0.5, 20 / n_iter)
        mean, var = mean + step * (x - mean), var + step * (v - var)
        site_var = 1 / np.maximum(1 / np.maximum(var, 1e-30 * slab) - t, 1 / slab)
        site_mean = mean + site_var * (t * mean - h)
        square = mean**2 + var
        rho += step * ((p.sum() + 3) / (N + 3 / usual) - rho)  # EM, with a weak prior.
        # The likeliest noise is too low, since undecided entries fit some of it, and
        # that would make p too sure. The size of this allowance is empirical.
        misfit *= 1 + (1 + 2 * p @ (1 - p)) / M
        # The noise must not fall faster than the sites can follow, and at first it is
        # held down, or "b is all noise" would trap some problems that can be solved.
        early, before = n_iter < 15, noise
        noise *= max(misfit, 0.25) ** step
        noise = max(min(noise, total / 8) if early else noise, floor)

        converged = bool(not early and max(gap, abs(noise - before) / d.min()) < tol)
        share = 1.0 if converged else min(4 / n_iter, 1.0)
        average = (1 - share) * average + share * np.array([x, p])

    if not converged and (tol > 0 or n_iter < max_iter):
        warn(
            f"mu_gamp had not settled to tol={tol:g} after {n_iter} iterations, so x "
            "averages the late ones. The data may fit several supports: raise "
            "max_iter or tol, or compare with ptls.solve."
        )
    x, p = average
    if converged and (share := _missed(A, b, x, p, 1 / d)):
        converged = False
        warn(
            f"mu_gamp left out columns that would remove {min(share, 0.99):.0%} of its "
            "residual. That happens if x is dense, its entries differ by orders of "
            "magnitude, or columns are nearly dependent. Try ptls.recover."
        )
    return Posterior(
        x * (unit_b / unit_A), p, float(noise * unit_b**2), n_iter, converged
    )


def _missed(A: Array, b: Array, x: Array, p: Array, precision: Array) -> float:
    """The share of the residual that A could still fit, if chance cannot explain it."""
    root = np.sqrt(precision)
    data = Data(A * root[:, None], b * root)
    x = x * np.where(np.isinf(data.norms), 0, data.norms) / data.b_norm
    lead = Leads(data).find(x, np.flatnonzero(p > 0.5), data.rows)
    return lead.share if lead else 0.0


def _true_matrix(A: Array, V: Array) -> tuple[Array, Array]:
    """The mean and variance of each true entry, given its noisy copy."""
    if not V.any():
        return A, V
    power = np.mean(A * A)
    least = power / A.size
    for _ in range(5):  # The true entries' mean square, trusting the cleaner ones.
        power = max(np.average(A * A - V, weights=(V + power) ** -2), least)
    # A row or column that is stronger by three standard errors keeps its own power.
    for axis, size in enumerate(A.shape):
        own = np.mean(A * A - 2 * V, axis=axis, keepdims=True)
        power = np.maximum(power, own / (1 + 3 * np.sqrt(2 / size)))
    trust = power / (power + V)
    return trust * A, trust * V


def _power(A: Array, b: Array) -> float:
    """The mean square of x that would account for b.

    Strong directions of A are discounted, or a nonzero mean would decide it alone.
    """
    U, singular, _ = np.linalg.svd(A, full_matrices=False)
    gain = singular**2
    weight = 1 / (gain + gain[1:].sum() / len(gain) + 1e-8 * gain[0])
    power = weight @ (b @ U) ** 2 / (weight @ gain)
    return max(power, 1e-12 * (b @ b) / gain.sum())


def _gaussian(
    A: Array, r: Array, g: Array, d: Array
) -> tuple[Array, Array, Array, float]:
    """Condition sites of variance g on a residual r whose noise has variance d.

    With C = A diag(g) Aᵀ + diag(d), this gives q = diag(AᵀC⁻¹A), u = AᵀC⁻¹r, the part
    1 − gq of each variance that is kept, and ‖C⁻¹r‖² / tr C⁻¹, which is 1 when the
    noise level is the likeliest. It factors an M×M or N×N matrix, whichever is smaller.
    """
    M, N = A.shape
    B = A * np.sqrt(g) / np.sqrt(d)[:, None]
    r = r / np.sqrt(d)
    gram = B @ B.T if M <= N else B.T @ B
    root = lapack.dtrtri(np.linalg.cholesky(gram + np.eye(len(gram))), lower=1)[0]
    if M <= N:
        W, e = root @ B, root.T @ (root @ r)
        used, u, free = np.einsum("ij,ij->j", W, W), e @ B, np.sum(root**2, axis=0)
        kept = 1 - used
    else:
        W, inverse = root @ B.T, root.T @ root
        u = root.T @ (W @ r)
        e, free = r - B @ u, 1 - np.einsum("ij,ij->j", W, W)
        used, kept = np.sum(gram * inverse, axis=0), inverse.diagonal()
    misfit = np.sum(e * e / d) / np.sum(np.maximum(free, 1e-15) / d)
    return used.clip(0) / g, u / np.sqrt(g), np.maximum(kept, 1e-15), misfit
