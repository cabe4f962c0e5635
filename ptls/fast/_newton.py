"""Newton's method on the nonzero entries, for when sweeps are slow.

Away from zero the cost is smooth. Each nonzero gets a real variable along its own
sign or phase and, if it is complex, a second one across it.
"""

import math

import numpy as np

from ptls._core.calculus import sign
from ptls._core.check import Array
from ptls._core.compiling import jit
from ptls._core.kernels import add_scaled, dot
from ptls.fast._terms import LASSO, Aim, Terms

_DAMPING = 1e-13  # Of the diagonal. It lets dependent columns through the factoring.


@jit
def newton_step(
    chosen: Array,
    gram: Array,
    terms: Terms,
    aim: Aim,
    x: Array,
    f: float,
    D: float,
    d: Array,
) -> bool:
    """Turn d from Aᴴr into a step on which entries may reach zero, but not cross it.

    `gram` is AᴴA on the nonzeros. Returns whether another step should follow at once:
    this one had to do without the exact Hessian, but dropped entries that may have been
    the obstacle.
    """
    parts = 2 if np.iscomplexobj(x) else 1  # Variables for each entry.
    n = parts * len(gram)
    # Variable v moves d[entry[v]] in direction[v]. Slope and Hessian are times D/2.
    entry, direction = np.empty(n, np.int64), np.empty(n, x.dtype)
    size, slope = np.empty(n, np.float64), np.empty(n, np.float64)
    g = np.empty(n, np.float64)  # The quotient's gradient.
    w = np.empty(n, np.float64)
    rise = np.empty(n, np.float64)  # Half the gradient of D.
    bend = np.empty(n, np.float64)  # The penalty's curvature.
    v = 0
    for i in range(len(chosen)):
        j = chosen[i]
        if x[j] != 0:
            half = aim.lam * terms.p[j] * D / 2
            for across in range(parts):
                entry[v], direction[v] = i, sign(x[j])
                size[v], slope[v], bend[v] = abs(x[j]), half, 0.0
                if across:  # 1j itself would not compile for real data.
                    direction[v] *= np.sqrt(x.dtype.type(-1))
                    size[v], slope[v], bend[v] = 0.0, 0.0, half / abs(x[j])
                w[v] = 0.0 if aim.stage == LASSO else terms.w[j]
                rise[v] = w[v] * size[v]
                g[v] = -2 / D * ((direction[v].conjugate() * d[i]).real + f * rise[v])
                slope[v] += D / 2 * g[v]
                v += 1
        d[i] = 0

    R, exact, damping = np.empty((n, n), np.float64), True, _DAMPING
    while True:  # The Hessian; failing that, its convex part, ever more damped.
        for v in range(n):
            # The denominator adds terms of rank one, and the negative ridge.
            of_rise, of_g = (-g[v], -rise[v]) if exact else (4 * f / D * rise[v], 0.0)
            turn = direction[v].conjugate()
            for u in range(v, n):
                own = (turn * gram[v // parts, u // parts] * direction[u]).real
                R[v, u] = own + of_rise * rise[u] + of_g * g[u]
            R[v, v] += damping * gram[v // parts, v // parts].real + bend[v]
            R[v, v] -= f * w[v] if exact else 0.0
        if _cholesky(R):
            break
        if damping > 1:  # As for a column of zeros, which a sweep will deal with.
            return False
        if not exact:
            damping *= 1000
        exact = False

    z, dropped = _bounded_minimum(R, slope, size, parts), False
    for v in range(n):
        i, along = entry[v], v - v % parts
        d[i] += z[v] * direction[v]
        if z[along] == -size[along]:
            d[i], dropped = -x[chosen[i]], True
    return dropped and not exact


@jit
def _bounded_minimum(R: Array, slope: Array, size: Array, parts: int) -> Array:
    """Go from z = 0 towards the minimum of slopeᵀz + ‖Rz‖²/2.

    Each entry that hits zero on the way stays there.
    """
    n = len(slope)
    z, p = np.empty(n, np.float64), np.empty(n, np.float64)
    free = np.empty(n, np.int64)
    for i in range(n):
        z[i], free[i] = 0.0, i
    while n:
        for i in range(n):  # p = −(RᵀR)⁻¹ slope
            p[i] = -slope[free[i]]
        for i in range(n):
            p[i] /= R[i, i]
            add_scaled(p[i + 1 : n], -p[i], R[i, i + 1 : n])
        for i in range(n - 1, -1, -1):
            p[i] = (p[i] - dot(R[i, i + 1 : n], p[i + 1 : n])) / R[i, i]

        t, hit = 1.0, -1
        for i in range(n):
            room = max(size[free[i]] + z[free[i]], 0.0)
            if size[free[i]] > 0 and room + t * p[i] < 0:
                t, hit = room / -p[i], i
        for i in range(n):
            z[free[i]] += t * p[i]
            slope[free[i]] *= 1 - t
        if hit < 0:
            break
        z[free[hit]] = -size[free[hit]]
        for across in range(parts):
            if across:  # It goes back across its phase, and the slope follows.
                back = -z[free[hit]]
                for i in range(hit + 1):
                    for k in range(i, n):
                        slope[free[k]] += back * R[i, hit] * R[i, k]
            _delete(R, n, hit)
            n -= 1
            for i in range(hit, n):
                free[i] = free[i + 1]
    return z


@jit
def _cholesky(R: Array) -> bool:
    """Replace H's upper triangle by R with RᵀR = H, and say if that was possible."""
    for i in range(len(R)):
        row = R[i, i:]
        for k in range(0, i - i % 4, 4):  # Four rows at a time, as they are short.
            a, b, c, d = R[k, i:], R[k + 1, i:], R[k + 2, i:], R[k + 3, i:]
            sa, sb, sc, sd = a[0], b[0], c[0], d[0]
            for j in range(len(row)):
                row[j] -= (sa * a[j] + sb * b[j]) + (sc * c[j] + sd * d[j])
        for k in range(i - i % 4, i):
            add_scaled(row, -R[k, i], R[k, i:])
        if not row[0] > 0:
            return False
        scale = 1 / math.sqrt(row[0])
        for j in range(len(row)):
            row[j] *= scale
    return True


@jit
def _delete(R: Array, n: int, k: int) -> None:
    """Take variable k out of the n×n factor R, by Givens rotations."""
    for i in range(n):
        row = R[i, max(k, i - 1) : n]
        for j in range(len(row) - 1):
            row[j] = row[j + 1]
    for i in range(k, n - 1):
        upper, lower = R[i, i : n - 1], R[i + 1, i : n - 1]
        scale = 1 / math.sqrt(upper[0] * upper[0] + lower[0] * lower[0])
        c, s = upper[0] * scale, lower[0] * scale
        for j in range(len(upper)):
            above, below = upper[j], lower[j]
            upper[j] = c * above + s * below
            lower[j] = c * below - s * above
