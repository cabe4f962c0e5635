"""Minimise the cost over a working set, whose columns are the rows of `block`.

Throughout, r = b − Ax, D = 1 + Σ wⱼ|xⱼ|² and f = ‖r‖²/D. With f and D held fixed,
the first-order conditions are a lasso's, with penalty λD and a negative ridge f w.
"""

import numpy as np

from ptls._core.calculus import shrink, violation_of
from ptls._core.check import Array
from ptls._core.kernels import add_scaled, fast_jit, vdot
from ptls.fast._newton import newton_step

_EPS = np.finfo(np.float64).eps


@fast_jit
def refine(
    block: Array,
    norms: Array,
    b: Array,
    lam: float,
    w: Array,
    positive: bool,
    x: Array,
    r: Array,
    target: float,
    max_iter: int,
    max_work: float,
) -> tuple[int, float]:
    """Improve x and r in place until no violation is above `target`, or can be seen.

    Sweeps are cheap, and often enough. Once they have cost as much as a Newton step
    would, one is taken, and from then on they come sooner.

    Returns the steps taken and their work, in multiplications.
    """
    M, parts = len(b), x.itemsize // 8
    d, Ad = np.empty_like(x), np.empty_like(r)
    b_size = np.sqrt(vdot(b, b).real)
    work, credit, gram = 0.0, 0.0, np.empty((0, 0), x.dtype)
    for step in range(max_iter):
        D, energy, n = 1.0, 0.0, 0.0
        for j in range(len(x)):
            square = (x[j] * x[j].conjugate()).real
            D += w[j] * square
            energy += norms[j] ** 2 * square
            n += parts * (x[j] != 0)
        f = vdot(r, r).real / D

        price = n * n * (M / (16 if len(gram) else 4) + n / 6 + 30)
        if n and credit >= price:
            if not len(gram):
                gram = np.full((len(x), len(x)), np.nan, x.dtype)
            again = newton_step(block, gram, w, x, r, f, D, lam, d)
            worst, work = np.inf, work + price
            credit = price if again else 0.7 * n * n * (n / 6 + 30)
            Ad[:] = 0
            for j in range(len(x)):
                if d[j] != 0:
                    add_scaled(Ad, d[j], block[j])
        else:
            noise = 2 * _EPS * (b_size + np.sqrt(energy)) * 2 / D
            worst = _sweep(block, norms, w, positive, x, r, f, D, lam, noise, d, Ad)
            credit += len(x) * (M + 60.0)
            work += len(x) * (M + 60.0)
        if _line_search(w, x, r, f, D, lam, d, Ad) < 1 and worst == np.inf:
            credit = 0.0
        if worst <= target or work > max_work:
            return step + 1, work
    return max_iter, work


@fast_jit
def _sweep(
    block: Array,
    norms: Array,
    w: Array,
    positive: bool,
    x: Array,
    r: Array,
    f: float,
    D: float,
    lam: float,
    noise: float,
    d: Array,
    Ad: Array,
) -> float:
    """Propose d by coordinate descent. Return the worst violation met on the way.

    A violation below `noise` times its column's norm may be rounding error alone.
    """
    for m in range(len(r)):
        Ad[m] = r[m]  # The running residual, until the end.
    worst = 0.0
    for j in range(len(x)):
        push = vdot(block[j], Ad) + f * w[j] * x[j]
        violation = violation_of(x[j], -2 / D * push, lam, positive)
        if violation > noise * norms[j]:
            worst = max(worst, violation)
        d[j] = -x[j]
        # The column's own curvature, and a bound on what the denominator adds.
        square = norms[j] ** 2 + 4 * f * w[j] * (1 - 1 / D)
        if square > 0:
            d[j] += shrink(square * x[j] + push, lam * D / 2, positive) * (1 / square)
        if d[j] != 0:
            add_scaled(Ad, -d[j], block[j])
    for m in range(len(r)):
        Ad[m] = r[m] - Ad[m]
    return worst


@fast_jit
def _line_search(
    w: Array, x: Array, r: Array, f: float, D: float, lam: float, d: Array, Ad: Array
) -> float:
    """Take the step d, halved until the true cost does not rise. Return its length."""
    rAd, AdAd = vdot(r, Ad).real, vdot(Ad, Ad).real
    t = 1.0
    for _ in range(40):
        growth, rise, l1 = 0.0, 0.0, 0.0
        for j in range(len(x)):
            growth += w[j] * t * ((2 * x[j] + t * d[j]) * d[j].conjugate()).real
            rise += abs(x[j] + t * d[j]) - abs(x[j])
            l1 += abs(x[j])
        change = (t * t * AdAd - 2 * t * rAd - f * growth) / (D + growth) + lam * rise
        if change <= 8 * _EPS * (f + lam * l1):
            add_scaled(x, t, d)
            add_scaled(r, -t, Ad)
            return t
        t /= 2
    return 0.0
