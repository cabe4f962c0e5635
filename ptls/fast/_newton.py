"""Newton's method on the nonzero entries, for when sweeps are slow.

Away from zero the cost is smooth. Each nonzero gets a real variable along its own
sign or phase and, if it is complex, a second one across it.
"""

import numpy as np

from ptls._core.check import Array
from ptls._core.kernels import axpy, inner_jit, leaf_jit, vdot
from ptls.fast._state import Part

_DAMPING = 1e-13  # Of the diagonal. It lets dependent columns through the factoring.


@inner_jit
def newton_step(
    gram: Array, c: Array, part: Part, f: float, D: float, d: Array
) -> bool:
    """Write into d a Newton step on which entries may reach zero, but not cross it.

    `gram` is AᴴA on the nonzeros, and c is Aᴴr.

    Returns whether another should follow at once: this one had to do without the
    exact Hessian, but dropped entries that may have been the obstacle.
    """
    x, parts = part.x, part.x.itemsize // 8
    turns = np.zeros(parts, x.dtype)  # [1], or [1, i]
    for k in range(parts):
        turns.view(np.float64)[k * (parts + 1)] = 1

    # Variable v moves entry[v] in direction[v]. Slope and Hessian are times D/2.
    n, v = parts * len(gram), 0
    entry, direction = np.empty(n, np.int64), np.empty(n, x.dtype)
    size, g, slope, bend = np.zeros(n), np.empty(n), np.empty(n), np.zeros(n)
    pull = np.zeros(n)  # Half the gradient of D.
    for j in range(len(x)):
        d[j] = 0
        for k in range(parts * (x[j] != 0)):
            entry[v], direction[v] = j, turns[k] * x[j] / abs(x[j])
            if k == 0:
                size[v], pull[v] = abs(x[j]), part.w[j] * abs(x[j])
            else:  # The modulus curves this way.
                bend[v] = part.penalty[j] * D / (2 * abs(x[j]))
            along = (direction[v].conjugate() * c[j]).real
            g[v] = -2 / D * (along + f * pull[v])
            slope[v] = D / 2 * (g[v] + part.penalty[j] * (k == 0))
            v += 1

    R = np.empty((n, n))
    for exact in (True, False):  # Failing the Hessian itself, its convex part.
        for v in range(n):
            row, turn = gram[v >> parts - 1], direction[v]
            for u in range(v, n):
                R[v, u] = (turn.conjugate() * row[u >> parts - 1] * direction[u]).real
            R[v, v] = R[v, v] * (1 + _DAMPING) + bend[v] - exact * f * part.w[entry[v]]
            axpy(R[v, v:], -g[v] if exact else 4 * f / D * pull[v], pull[v:])
            axpy(R[v, v:], -pull[v] * exact, g[v:])
        if _cholesky(R):
            break
    z = _bounded_minimum(R, slope, size, parts)
    for v in range(n):
        d[entry[v]] += z[v] * direction[v]
    dropped = False
    for v in range(0, n, parts):
        if z[v] == -size[v]:
            d[entry[v]], dropped = -x[entry[v]], True
    return dropped and not exact


@inner_jit
def _bounded_minimum(R: Array, slope: Array, size: Array, parts: int) -> Array:
    """Go from z = 0 towards the minimum of slopeᵀz + ‖Rz‖²/2.

    Each entry that hits zero on the way stays there.
    """
    n = len(slope)
    z, p = np.zeros(n), np.empty(n)
    free = np.empty(n, np.int64)
    for i in range(n):
        free[i] = i
    while n:
        for i in range(n):  # p = −(RᵀR)⁻¹ slope
            p[i] = -slope[free[i]]
        for i in range(n):
            p[i] /= R[i, i]
            axpy(p[i + 1 : n], -p[i], R[i, i + 1 : n])
        for i in range(n - 1, -1, -1):
            p[i] = (p[i] - vdot(R[i, i + 1 : n], p[i + 1 : n])) / R[i, i]

        t, hit = 1.0, -1
        for i in range(0, n, parts):
            room = max(size[free[i]] + z[free[i]], 0.0)
            if room + t * p[i] < 0:
                t, hit = room / -p[i], i
        for i in range(n):
            z[free[i]] += t * p[i]
            slope[free[i]] *= 1 - t
        if hit < 0:
            break
        for _ in range(parts):
            v = free[hit]
            for i in range(hit + 1):  # The slope follows as z[v] moves to its bound.
                for k in range(i, n * (parts > 1)):
                    slope[free[k]] -= (size[v] + z[v]) * R[i, hit] * R[i, k]
            z[v] = -size[v]
            _delete(R, n, hit)
            n -= 1
            for i in range(hit, n):
                free[i] = free[i + 1]
    return z


@leaf_jit
def _cholesky(R: Array) -> bool:
    """Replace H's upper triangle by R with RᵀR = H, and say if that was possible.

    If not, the first bad pivot is made tiny and the later ones huge. A step solved
    with that R runs along the dependent columns until one of them drops out.
    """
    n = len(R)
    for i in range(n):
        row, diagonal = R[i, i:], R[i, i]
        for k in range(0, i - i % 4, 4):  # Four rows at a time, as they are short.
            a, b, c, d = R[k, i:], R[k + 1, i:], R[k + 2, i:], R[k + 3, i:]
            sa, sb, sc, sd = a[0], b[0], c[0], d[0]
            for j in range(len(row)):
                row[j] -= sa * a[j] + sb * b[j] + sc * c[j] + sd * d[j]
        for k in range(i - i % 4, i):
            axpy(row, -R[k, i], R[k, i:])
        if not R[i, i] > 0:
            tiny = np.sqrt(_DAMPING * (abs(diagonal) + abs(R[i, i]))) + 1e-100
            for j in range(i, n):
                for k in range(j, n):
                    R[j, k] = 0
                R[j, j] = tiny if j == i else 1e30 * tiny
            return False
        scale = 1 / np.sqrt(R[i, i])
        for j in range(len(row)):
            row[j] *= scale
    return True


@leaf_jit
def _delete(R: Array, n: int, k: int) -> None:
    """Take variable k out of the n×n factor R, by Givens rotations."""
    for i in range(n):
        row = R[i, max(k, i - 1) : n]
        for j in range(len(row) - 1):
            row[j] = row[j + 1]
    for i in range(k, n - 1):
        upper, lower = R[i, i : n - 1], R[i + 1, i : n - 1]
        scale = 1 / np.sqrt(upper[0] ** 2 + lower[0] ** 2)
        c, s = upper[0] * scale, lower[0] * scale
        for j in range(len(upper)):
            upper[j], lower[j] = (
                c * upper[j] + s * lower[j],
                c * lower[j] - s * upper[j],
            )
