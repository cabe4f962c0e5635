"""The forms in which the solver reads A, behind five operations.

A form also applies the rows' weights and, for an intercept, takes off the weighted mean
row, with no copy of A. Each keeps vectors such as b and r in coordinates of its own.
Its `squares` holds ‖aⱼ‖² for each column that has been loaded.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numba.extending import overload

from ptls._core.check import Array, Matrix
from ptls._core.kernels import FAST, axpy, inner_jit, leaf_jit, method, vdot
from ptls.fast._rows import Rows

Form: TypeAlias = Any


@method
def load(form: Form, chosen: Array) -> bool:
    """Make these columns ready for `product` and `subtract`, if there is room."""
    return True


@method
def product(form: Form, j: int, r: Array) -> Any:
    """aⱼᴴr"""


@method
def subtract(form: Form, j: int, step: Any, r: Array) -> None:
    """r −= step · aⱼ"""


@method
def inner(form: Form, u: Array, v: Array) -> float:
    """Re uᴴv"""
    return vdot(u, v).real


@method
def correlate(form: Form, r: Array, c: Array) -> None:
    """c = Aᴴr"""
    for j in range(len(c)):
        c[j] = product(form, j, r)


@inner_jit
def residual(form: Form, b: Array, x: Array) -> Array:
    r = b.copy()
    for j in range(len(x)):
        if x[j] != 0:
            subtract(form, j, x[j], r)
    return r


class Dense(NamedTuple):
    """An array. The columns in use are weighted, centred and kept in a small block."""

    data: Array  # A in C order, or else Aᵀ in C order if `transposed`.
    transposed: bool
    roots: Array  # The square roots of the weights; empty if there is nothing to apply.
    centred: bool
    block: Array  # Row slot[j] is column j, and row s is column tenant[s].
    slot: Array
    tenant: Array
    squares: Array

    @classmethod
    def of(cls, A: Array, rows: Rows, dtype: Any, room: int) -> "Dense":
        """With a block for at least `room` columns."""
        (M, N), transposed = A.shape, not A.flags.c_contiguous
        data = A.T if transposed else A.view()
        data.flags.writeable = False  # One compiled version, for read-only arrays too.
        plain = rows.weights is None and not rows.centred
        roots = np.empty(0) if plain else np.sqrt(rows.each(M))
        room = min(N, max(room, 32, 2**16 // M))
        block, seats = np.empty((room, M), dtype), np.empty(N + room, np.int64)
        seats.fill(-1)
        slots = seats[:N], seats[N:]
        return cls(data, transposed, roots, rows.centred, block, *slots, np.empty(N))

    def load(self, chosen: Array) -> bool:
        index, seats = np.empty(len(self.block), np.int64), np.empty_like(self.tenant)
        n, s = 0, 0
        for j in range(len(chosen)):
            if chosen[j] and self.slot[j] < 0:
                while s < len(seats) and self.tenant[s] >= 0 and chosen[self.tenant[s]]:
                    s += 1
                if s == len(seats):
                    return False
                index[n], seats[n] = j, s
                n, s = n + 1, s + 1
        _gather(self.data, self.transposed, index[:n], seats, self.block)
        for k in range(n):
            j, s = index[k], seats[k]
            if self.tenant[s] >= 0:
                self.slot[self.tenant[s]] = -1
            self.slot[j], self.tenant[s] = s, j
            weigh(self.block[s], self.roots, self.centred)
            self.squares[j] = vdot(self.block[s], self.block[s]).real
        return True

    def product(self, j: int, r: Array) -> Any:
        return vdot(self.block[self.slot[j]], r)

    def subtract(self, j: int, step: Any, r: Array) -> None:
        axpy(r, -step, self.block[self.slot[j]])

    def correlate(self, r: Array, c: Array) -> None:
        u = np.empty_like(r)
        for m in range(len(r)):
            u[m] = r[m].conjugate() * (self.roots[m] if len(self.roots) else 1.0)
        _times(self.data, self.transposed, u, c)
        for j in range(len(c)):
            c[j] = c[j].conjugate()
        if self.centred:  # A large mean costs digits, which the block has kept.
            for j in self.tenant:
                if j >= 0:
                    c[j] = product(self, j, r)


class Sparse(NamedTuple):
    """A CSC matrix. A vector has its plain entries, and then their weighted mean."""

    data: Array
    indices: Array
    indptr: Array
    weights: Array
    share: float  # 1 over the weights' sum for an intercept, and otherwise zero.
    means: Array
    squares: Array

    @classmethod
    def of(cls, A: Matrix, rows: Rows, dtype: Any) -> "Sparse":
        weights, N = rows.each(A.shape[0]), A.shape[1]
        # Unsigned, so that no index is tested for counting from the end.
        indices, indptr = (v.view(f"u{v.itemsize}") for v in (A.indices, A.indptr))
        share = 1 / float(weights.sum()) if rows.centred else 0.0
        means, squares = np.zeros(N, dtype), np.full(N, -1.0)
        return cls(A.data, indices, indptr, weights, share, means, squares)

    def load(self, chosen: Array) -> bool:
        for j in range(len(chosen)):
            if chosen[j] and self.squares[j] < 0:
                entries = range(self.indptr[j], self.indptr[j + 1])
                mean, square, mass = self.means.dtype.type(0), 0.0, 0.0
                for k in entries:
                    mean += self.share * self.weights[self.indices[k]] * self.data[k]
                for k in entries:
                    weight = self.weights[self.indices[k]]
                    square += weight * abs(self.data[k] - mean) ** 2
                    mass += weight
                if self.share:  # The zeros lie at a distance from the mean too.
                    square += max(1 / self.share - mass, 0.0) * abs(mean) ** 2
                    square *= square * self.share > 1e-14 * abs(mean) ** 2
                self.means[j], self.squares[j] = mean, square
        return True

    def product(self, j: int, r: Array) -> Any:
        total, mean = r.dtype.type(0), r[-1]
        for k in range(self.indptr[j], self.indptr[j + 1]):
            m = self.indices[k]
            total += self.data[k].conjugate() * self.weights[m] * (r[m] - mean)
        return total

    def subtract(self, j: int, step: Any, r: Array) -> None:
        for k in range(self.indptr[j], self.indptr[j + 1]):
            r[self.indices[k]] -= step * self.data[k]
        r[-1] -= step * self.means[j]

    def inner(self, u: Array, v: Array) -> float:
        total, u_mean, v_mean = 0.0, u[-1], v[-1]
        for m in range(len(self.weights)):
            term = (u[m] - u_mean).conjugate() * (v[m] - v_mean)
            total += self.weights[m] * term.real
        return total


class Gram(NamedTuple):
    """A tall matrix, through G = [A b]ᴴ[A b]. It keeps [A b]z as Gz, then z."""

    columns: Array  # Row j is column j of G.
    squares: Array

    def product(self, j: int, r: Array) -> Any:
        return r[j]

    def subtract(self, j: int, step: Any, r: Array) -> None:
        axpy(r[: len(self.columns)], -step, self.columns[j])
        r[len(self.columns) + j] -= step

    def inner(self, u: Array, v: Array) -> float:
        return vdot(u[len(self.columns) :], v[: len(self.columns)]).real


@leaf_jit
def weigh(column: Array, roots: Array, centred: bool) -> None:
    """Take off the weighted mean if `centred`, and scale by the weights' roots."""
    if centred:
        first, total, mass = 0, column.dtype.type(0), 0.0
        while roots[first] == 0:
            first += 1
        origin = column[first]  # So that a constant becomes exactly zero.
        for m in range(len(roots)):
            column[m] -= origin
        for m in range(len(roots)):
            total += roots[m] ** 2 * column[m]
            mass += roots[m] ** 2
        for m in range(len(roots)):
            column[m] -= total * (1 / mass)
    for m in range(len(roots)):
        column[m] *= roots[m]


@leaf_jit
def _gather(
    data: Array, transposed: bool, index: Array, seats: Array, block: Array
) -> None:
    """Copy column index[k] of A into block[seats[k]]."""
    M = block.shape[1]
    tiled = 0 if transposed else M - M % 8
    for top in range(0, tiled, 8):  # Eight rows of A fill a cache line of block.
        tile = data[top : top + 8]
        for k in range(len(index)):
            line, j = block[seats[k], top : top + 8], index[k]
            for m in range(8):
                line[m] = tile[m, j]
    for k in range(len(index)):
        line = block[seats[k]]
        if transposed:
            source = data[index[k]]
            for m in range(M):
                line[m] = source[m]
        else:
            for m in range(tiled, M):
                line[m] = data[m, index[k]]


def _times(data: Array, transposed: bool, u: Array, c: Array) -> None:
    """c = Aᵀu, by BLAS."""
    if transposed:
        np.dot(data, u, c)
    else:
        np.dot(u, data, c)


def _times_mixed(data: Array, transposed: bool, u: Array, c: Array) -> None:
    """The same where BLAS would need A converted, to double precision or complex."""
    if transposed:
        for j in range(len(c)):
            column, total = data[j], c.dtype.type(0)
            for m in range(len(u)):
                total += column[m] * u[m]
            c[j] = total
    else:
        c[:] = 0
        for m in range(len(u)):
            row, scale = data[m], u[m]
            for j in range(len(c)):
                c[j] += scale * row[j]


@overload(_times, strict=False, jit_options=FAST)
def _choose_product(data: Any, transposed: Any, u: Any, c: Any) -> Any:
    return _times if data.dtype == c.dtype else _times_mixed
