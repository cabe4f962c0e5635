"""The Cholesky factor of a support's Gram matrix, kept up as columns come and go.

Entering and leaving are both backward stable, so nearly dependent columns cost no more
digits than the Gram matrix has already lost. Updating an inverse would cost far more.
"""

import math
from collections import namedtuple
from typing import Any

import numpy as np

from ptls._core.check import Array
from ptls._core.compiling import fast_jit, jit
from ptls._core.kernels import square

# A Gram matrix of unit columns is good to about 1e-15. A combination of columns with
# less energy than this, for each unit of its coefficients', is mostly rounding error.
RESOLUTION = 1e-13
SAFE = 100 * RESOLUTION  # With this much, it keeps some four digits.

# The support is `members[: size[0]]`, and `place` is each column's position in it, or
# −1. Give each column a row of its own, holding √ridge, and let the support's be QR.
# Then `rows` is Qᴴ[A b], which holds R in the support's columns. Of the part of each
# column that Q leaves, `energy` is the squared norm, and `gradient` the product with b.
Factor = namedtuple("Factor", "rows members place size energy gradient ridge")


@fast_jit
def blank(like: Array, N: int, most: int, ridge: float) -> Factor:
    """Room for `most` of N columns. The caller fills in `energy` and `gradient`."""
    members, place = np.empty(N, np.intp), np.empty(N, np.intp)
    size = np.empty(1, np.intp)
    size[0] = 0
    for k in range(N):
        place[k] = -1
    rows, gradient = np.empty((most, N + 1), like.dtype), np.empty(N, like.dtype)
    return Factor(rows, members, place, size, np.empty(N), gradient, ridge)


@fast_jit
def regress(f: Factor, column: int, out: Array) -> None:
    """The members' coefficients in the ridge fit to a column, or to b for −1."""
    for i in range(f.size[0]):
        out[i] = f.rows[i, column]
    back_substitute(f, out)


@fast_jit
def back_substitute(f: Factor, v: Array) -> None:
    """Replace v by R⁻¹v."""
    for i in range(f.size[0] - 1, -1, -1):
        total = v[i]
        for p in range(i + 1, f.size[0]):
            total -= f.rows[i, f.members[p]] * v[p]
        v[i] = total * (1 / f.rows[i, f.members[i]].real)


@fast_jit
def conditional(f: Factor, j: int, work: Array) -> tuple[Any, float]:
    """The mean of a nonzero entry j, and the noise's variance over its own."""
    if f.place[j] < 0:
        precision = max(f.energy[j], f.ridge)
        return f.gradient[j] * (1 / precision), precision
    # Entry j is its row of R⁻¹, which `work` takes, times Qᴴb.
    for p in range(f.place[j], f.size[0]):
        work[p] = 1 if p == f.place[j] else 0
    mean, variance = 0 * work[f.place[j]], 0.0
    for i in range(f.place[j], f.size[0]):
        entry = work[i] * (1 / f.rows[i, f.members[i]].real)
        for p in range(i + 1, f.size[0]):
            work[p] -= entry * f.rows[i, f.members[p]]
        mean += entry * f.rows[i, -1]
        variance += square(entry)
    return mean, 1 / variance


@fast_jit
def resolves(f: Factor, j: int, work: Array) -> bool:
    """Whether more than rounding error sets column j apart from the support."""
    if f.ridge >= RESOLUTION:
        return True
    regress(f, j, work)
    length = 1.0
    for i in range(f.size[0]):
        length += square(work[i])
    return f.energy[j] > RESOLUTION * length


@jit
def enter(f: Factor, gram: Array, j: Any) -> None:
    """Add column j to the support."""
    rows, last, N = f.rows, f.size[0], len(gram)
    for k in range(N):
        rows[last, k] = gram[j, k]
    for i in range(last):
        overlap = np.conj(rows[i, j])
        for k in range(N):
            rows[last, k] -= overlap * rows[i, k]
    for i in range(last):
        rows[last, f.members[i]] = 0
    energy = max(f.energy[j], f.ridge)
    rows[last, j], rows[last, N] = energy, f.gradient[j]
    scale = 1 / math.sqrt(energy)
    for k in range(N + 1):
        rows[last, k] *= scale
    _count_row(f, last, -1.0)
    f.members[last], f.place[j], f.size[0] = j, last, last + 1
    f.energy[j], f.gradient[j] = 0, 0


@jit
def leave(f: Factor, j: Any) -> None:
    """Take column j out. Givens rotations bring the later members forward."""
    rows, last = f.rows, f.size[0] - 1
    for i in range(f.place[j], last):
        later = f.members[i + 1]
        above, below = rows[i, later], rows[i + 1, later].real
        scale = 1 / math.sqrt(square(above) + below * below)
        cosine, sine = above * scale, below * scale
        for k in range(rows.shape[1]):
            upper, lower = rows[i, k], rows[i + 1, k]
            rows[i, k] = np.conj(cosine) * upper + sine * lower
            rows[i + 1, k] = cosine * lower - sine * upper
        rows[i + 1, later] = 0
        f.members[i], f.place[later] = later, i
    _count_row(f, last, 1.0)
    f.place[j], f.size[0] = -1, last


@fast_jit
def _count_row(f: Factor, i: int, sign: float) -> None:
    """Add row i to what Q leaves of each column, or with a sign of −1 take it off."""
    of_b = sign * f.rows[i, -1]
    for k in range(len(f.energy)):
        f.energy[k] += sign * square(f.rows[i, k])
        f.gradient[k] += np.conj(f.rows[i, k]) * of_b
