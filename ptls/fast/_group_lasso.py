"""The group lasso on a working set, by sweeps over the rows and by Newton steps.

The misfit's gradient is −2 push, and its Hessian in column k is 2 metric[k] · gram.
"""

import numpy as np
import scipy

from ptls._core.check import Array
from ptls._core.compiling import fast_jit
from ptls._core.kernels import vdot


def norms(X: Array) -> Array:
    return np.sqrt(np.einsum("jk,jk->j", X, X.conj()).real)


def descend_rows(
    gram: Array,
    metric: Array,
    push: Array,
    X: Array,
    lam: float,
    target: float,
    most: int,
) -> tuple[Array, int]:
    """Sweep towards the target. If `most` sweeps fall short, end with a Newton step."""
    push = np.ascontiguousarray(push.T)
    steps = _sweeps(gram.conj(), metric, push, X, lam, target, most)
    if steps == most and len(used := np.flatnonzero(X.any(axis=1))):
        gram = gram[np.ix_(used, used)]
        X[used] = _newton(gram, metric, push[:, used], X[used], lam)
    return X, steps


def _newton(gram: Array, metric: Array, push: Array, X: Array, lam: float) -> Array:
    """Given the rows' norms, the rest is linear. So this steps in the norms alone."""
    # A rounded metric serves as well, and columns that share one share an inverse.
    levels, level = np.unique(np.round(5 * np.log(metric)), return_inverse=True)
    G, metric = np.exp(levels / 5)[:, None, None] * gram, np.exp(levels / 5)[level]
    q, sizes = push + metric[:, None] * (X.T @ gram.T), norms(X)

    def at(sizes: Array) -> tuple[Array, Array]:
        """The push at the best X for these norms, and the inverses that give it."""
        inverse = np.linalg.inv(np.eye(len(X)) + G * (2 / lam * sizes))
        return (inverse @ q.T)[level, :, range(len(q))], inverse

    v, inverse = at(sizes)
    outers = [v[level == k].conj().T @ v[level == k] for k in range(len(G))]
    hessian = 4 / lam * np.sum(inverse @ G * outers, axis=0).real
    values, vectors = np.linalg.eigh(hessian)
    roots = np.sqrt(values.clip(1e-12 * values[-1] + 1e-300))
    slope = vectors.T @ (lam**2 / 4 - norms(v.T) ** 2) / roots
    root = roots[:, None] * vectors.T
    best = scipy.optimize.nnls(root, root @ sizes - slope, maxiter=30 * len(X))[0]
    for t in 1, 0.3, 0.1, 0:
        trial = sizes + t * (best - sizes)
        step = (2 / lam * trial * at(trial)[0]).T - X
        change = np.vdot(step, gram @ step * metric - 2 * push.T).real
        if change + lam * np.sum(norms(X + step) - sizes) <= 1e-14 * lam * sizes.sum():
            return np.where(trial[:, None] > 0, X + step, 0)
    return X


@fast_jit
def violation(X: Array, push: Array, lam: float) -> float:
    """By how much the worst row misses its first-order condition."""
    worst = 0.0
    for j in range(len(X)):
        size, square = np.sqrt(vdot(X[j], X[j]).real), 0.0
        for k in range(X.shape[1]):
            miss = 2 * push[j, k] - (lam / size if size else 0.0) * X[j, k]
            square += (miss * miss.conjugate()).real
        worst = max(worst, np.sqrt(square) - (0.0 if size else lam))
    return worst


@fast_jit
def _sweeps(
    columns: Array,
    metric: Array,
    push: Array,
    X: Array,
    lam: float,
    target: float,
    most: int,
) -> int:
    """Here push is transposed, and columns[j] is column j of the Gram matrix."""
    q = np.empty_like(X[0])
    for sweep in range(1, most + 1):
        stretch = 1 + 0.6 * sweep / (sweep + 8)
        for j in range(len(X)):
            square = columns[j, j].real / stretch
            for k in range(len(q)):
                q[k] = push[k, j] + square * metric[k] * X[j, k]
            size = _row_size(q, square, metric, lam / 2) if square else 0.0
            for k in range(len(q)):
                new = q[k] * (size / (square * metric[k] * size + lam / 2))
                change, X[j, k] = (X[j, k] - new) * metric[k], new
                if change != 0:
                    for i in range(len(X)):
                        push[k, i] += change * columns[j, i]
        if sweep % 2 == 0 and violation(X, push.T, lam) <= target:
            return sweep
    return most


@fast_jit
def _row_size(q: Array, square: float, metric: Array, half: float) -> float:
    """The t > 0 at which Σ |qₖ|² / (square · metricₖ · t + half)² = 1, or else zero."""
    t = (np.sqrt(vdot(q, q).real) - half) / (square * metric[0])  # The largest metric.
    if not t > 0:
        return 0.0
    for _ in range(50):  # Newton's method, which climbs to it.
        value, slope = 0.0, 0.0
        for k in range(len(q)):
            inverse = 1 / (square * metric[k] * t + half)
            term = (q[k] * q[k].conjugate()).real * inverse**2
            value, slope = value + term, slope + term * inverse * square * metric[k]
        step = value * (np.sqrt(value) - 1) / slope
        t += step
        if step < 1e-5 * t:  # The next would be about its square.
            break
    return max(t, 0.0)
