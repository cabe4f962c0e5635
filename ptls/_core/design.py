"""The design matrix: A with its rows weighted and its columns centred, never formed.

Row weights and an intercept turn the residual ‖Ax − b‖ into

    min over x₀ of ‖S (Ax + x₀1 − b)‖ = ‖Ãx − b̃‖,

    Ã = S (A − 1mᵀ),    b̃ = S (b − mean(b) 1),    S = diag(√weights),

where m holds the weighted means of A's columns. So every method in the package can
ignore both options, and work with Ã and b̃. Forming Ã would copy a large array, fill in
a sparse matrix, and be impossible for an operator. `DesignMatrix` applies S and the
centring to each product instead. A fold of a cross-validation is the same A with zero
weights on its held-out rows.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.sparse

from ptls._core.check import Array, Matrix
from ptls._core.products import adjoint_times, chunks, columns_of, times

# Random vectors behind an estimate of the column norms. Each norm is then off by about
# 1/√(2 · 24), or 15%.
_NORM_PROBES = 24
_SPARSE_PROBES = 4  # How many of them multiply a large sparse A at a time.
# Values that differ by less than this, relative to the largest, are equal but for
# rounding error. BLAS does not round every row of a product in the same way.
_DUPLICATE_TOL = 1e-13
# A vector counts as already centred if |Σvᵢ| is at most this times Σ|vᵢ|. That allows
# for data that were centred in single precision.
CENTRED_TOL = 1e-5


@dataclass(frozen=True, eq=False)
class DesignMatrix:
    """The matrix Ã above.

    Attributes
    ----------
    A
        As `check.matrix` returns it: an array, a CSC matrix or an operator, M×N.
    weights
        One for each row, or None for all ones.
    centred
        Whether an intercept is fitted.
    shift
        What `precentred` has already subtracted from each column of the user's A.
    """

    A: Matrix
    weights: Array | None = None
    centred: bool = False
    shift: Array | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.A.shape

    @property
    def is_dense(self) -> bool:
        return isinstance(self.A, np.ndarray)

    @property
    def is_sparse(self) -> bool:
        return not self.is_dense and scipy.sparse.issparse(self.A)

    @property
    def row_weights(self) -> Array:
        """`weights`, with ones in place of None."""
        return np.ones(self.shape[0]) if self.weights is None else self.weights

    # Operations on the rows. `values` is a vector or a matrix with M rows.

    def mean(self, values: Array) -> Array:
        """The weighted mean over the rows."""
        # Measured from a row with weight, so that a constant is exactly its own mean.
        origin = values[0 if self.weights is None else np.argmax(self.weights > 0)]
        return origin + np.average(values - origin, 0, self.row_weights)

    def scale(self, values: Array) -> Array:
        """S · values."""
        return values if self.weights is None else (values.T * self._root_weights).T

    def transform(self, values: Array) -> Array:
        """Centre and scale the values as A's columns are. This takes b to b̃."""
        return self.scale(values - self.mean(values) if self.centred else values)

    # Products and columns.

    def matvec(self, x: Array) -> Array:
        """Ãx, for a vector or a matrix x."""
        return self.transform(times(self.A, x))

    def rmatvec(self, r: Array) -> Array:
        """Ãᴴr, for a vector or a matrix r."""
        r = self.scale(r)
        if self.centred:  # The adjoint of subtracting the weighted mean.
            r = r - np.multiply.outer(self._shares, r.sum(axis=0))
        return adjoint_times(self.A, r)

    def residual(self, b: Array, x: Array) -> Array:
        """b̃ − Ãx, given b as the user gave it."""
        return self.transform(b - times(self.A, x) if x.any() else b)

    def columns(self, index: Array) -> Array:
        """Ã[:, index], as a dense array in double precision."""
        columns = columns_of(self.A, index)
        columns = columns.astype(np.result_type(columns, float), copy=False)
        if self.centred or self.weights is None or isinstance(index, slice):
            return self.transform(columns)
        # Indexing by an array has made a copy. Scaling in place saves another.
        columns *= self._root_weights[:, None]
        return columns

    def on_columns(self, index: Array) -> Self:
        """The design matrix of a copy of these columns. Not for an operator."""
        A = self.A[:, index]
        shift = None if self.shift is None else self.shift[index]
        return replace(
            self, A=np.asfortranarray(A) if self.is_dense else A, shift=shift
        )

    def submatrix(self, rows: slice, index: Array) -> Array:
        """Ã[rows, index], as a dense array. Not for an operator."""
        part = self.A[rows, index]
        part = part.toarray() if self.is_sparse else part
        return (part - self.column_means[index]) * self._root_weights[rows, None]

    def rows_times(self, rows: Array | slice, X: Array) -> Array:
        """Ã[rows] @ X. A sparse A should be in CSR form. Not for an operator."""
        every_row = isinstance(rows, slice) and rows == slice(None)
        product = (self.A if every_row else self.A[rows]) @ X - self.column_means @ X
        return (product.T * self._root_weights[rows]).T

    def gram(self, left: Array, right: Array | None = None) -> Array:
        """(ÃᴴÃ)[left, right], or the whole rows `left`. Not for an operator."""
        if self.is_dense:
            first = self.columns(left)
            if right is None:
                return self.rmatvec(first).conj().T
            return first.conj().T @ (first if right is left else self.columns(right))
        index = slice(None) if right is None else right
        first = self.A[:, left]  # This is a copy, so it can be weighted in place.
        first.data = first.data.conj() * self.row_weights[first.indices]
        gram = (first.T @ (self.A if right is None else self.A[:, right])).toarray()
        if self.centred:
            means = self.row_weights.sum() ** 0.5 * self.column_means
            gram -= np.outer(means[left].conj(), means[index])
        return gram

    # Statistics of the columns.

    @cached_property
    def column_means(self) -> Array:
        """m, or zeros if there is no intercept. It does not include `shift`."""
        if not self.centred:
            return np.zeros(self.shape[1])
        # With complex shares, a complex A goes to BLAS and needs no compiled loop.
        shares = self._shares.astype(np.result_type(self.A.dtype, float), copy=False)
        return adjoint_times(self.A, shares).conj()

    def column_norms(self) -> Array:
        """The norm of each column of Ã. Not for an operator."""
        M, N = self.shape
        if self.is_sparse:
            squares = (
                abs(self.A).astype(float, copy=False).power(2).T @ self.row_weights
            )
            squares -= self.row_weights.sum() * abs(self.column_means) ** 2
            return np.sqrt(squares.clip(0))
        pieces = (self.submatrix(rows, slice(None)) for rows in chunks(M, N))  # type: ignore[arg-type]
        return np.sqrt(sum((abs(piece) ** 2).sum(axis=0) for piece in pieces))

    @cached_property
    def estimated_column_norms(self) -> Array:
        """`column_norms` to about 15%, from products alone, so for any form of A.

        If z has independent entries of mean 0 and variance 1, E|ãⱼᴴz|² = ‖ãⱼ‖².
        """
        (M, N), squares = self.shape, np.zeros(self.shape[1])
        uniform = np.random.default_rng(0).random((M, _NORM_PROBES))
        probes = (uniform - 0.5) * np.sqrt(12)
        # All the products at once could take many times the memory of a sparse A.
        at_once = _SPARSE_PROBES if self.is_sparse else _NORM_PROBES
        for some in chunks(_NORM_PROBES, N, least=at_once):
            products = self.rmatvec(probes[:, some])
            squares += np.einsum("jk,jk->j", products, products.conj()).real
        return np.sqrt(squares / _NORM_PROBES)

    def row_norms(self) -> Array:
        """The norm of each row of A, centred but not weighted.

        For an operator, they are estimated as in `estimated_column_norms`.
        """
        A, (M, N) = self.A, self.shape
        if self.is_dense:
            pieces = (
                A[rows] - self.column_means if self.centred else A[rows]
                for rows in chunks(M, N)
            )
            squares = [
                np.einsum("ij,ij->i", piece, piece.conj()).real for piece in pieces
            ]
            return np.sqrt(np.concatenate(squares))
        if self.is_sparse:  # Its columns with a large mean have been centred already.
            total = np.zeros(M)
            for part in chunks(A.nnz, 1):
                total += np.bincount(A.indices[part], abs(A.data[part]) ** 2, M)
            return np.sqrt(total)
        probes = np.random.default_rng(0).standard_normal((N, _NORM_PROBES))
        products = replace(self, weights=None).matvec(probes)
        return np.sqrt(np.mean(abs(products) ** 2, axis=1))

    def is_centred_with(self, b: Array) -> bool:
        """Whether b and every column of A already have a weighted mean of zero."""
        weights = self.row_weights
        if np.any(abs(weights @ b) > CENTRED_TOL * (weights @ abs(b))):
            return False
        # Sums with random signs show how large the plain sums would be by chance.
        signs = np.random.default_rng(0).choice([-1.0, 1.0], len(b))
        sums, by_chance = (adjoint_times(self.A, v) for v in (weights, signs * weights))
        limit = CENTRED_TOL * np.sqrt(len(b)) * np.linalg.norm(by_chance)
        return bool(np.linalg.norm(sums) <= limit)

    def intercept(self, b: Array, x: Array) -> Any:
        """The best intercept for x, or for each column of x. Zero if none is fitted."""
        if not self.centred:
            return np.zeros(x.shape[1:])[()]
        intercept = self.mean((b.T - times(self.A, x).T).T)
        return intercept if self.shift is None else intercept - self.shift @ x

    def precentred(self) -> Self:
        """The same Ã, with the means subtracted from a copy of A where that is cheap.

        Subtracting a mean from each product loses digits if it is far larger than the
        column's spread. Only a column that is mostly nonzero can have such a mean, and
        centring that column adds few stored entries. So this centres every column of an
        array, and the columns of a sparse matrix that are over half full, by weight.
        """
        if (
            not self.centred
            or self.shift is not None
            or not (self.is_dense or self.is_sparse)
        ):
            return self
        if self.is_dense:
            return replace(self, A=self.A - self.column_means, shift=self.column_means)
        full = (self.A != 0).T @ self._shares > 0.5
        if not full.any():
            return self
        shift, sparse = np.where(full, self.column_means, 0), scipy.sparse.csc_array
        A = sparse(self.A) - sparse(np.ones((self.shape[0], 1))) @ sparse(shift[None])
        A.sum_duplicates()  # This also sorts each column's entries by row.
        return replace(self, A=A, shift=shift)

    # Duplicate rows.

    def label_rows(
        self, b: Array | None = None, column_scales: Array | float = 1.0
    ) -> Array:
        """An integer label for each row of nonzero weight. Duplicates share a label.

        Duplicates agree in A, and also in the vector b if it is given. The labels
        depend on the rows' contents and not on their order. Rows of A are compared by
        one random projection, which `column_scales` can make independent of units.
        """
        rows = np.flatnonzero(self.row_weights)
        direction = np.random.default_rng(0).standard_normal(self.shape[1])
        keys = [times(self.A, direction * column_scales)]
        labels = np.zeros(len(rows), int)
        for key in keys if b is None else [b, *keys]:  # In lexicographic order.
            for part in (key.real, key.imag) if np.iscomplexobj(key) else (key,):
                refined = labels * len(rows) + _ranks(part[rows], abs(key[rows]).max())
                labels = np.unique(refined, return_inverse=True)[1]
        return labels

    @cached_property
    def _root_weights(self) -> Array:
        return np.sqrt(self.row_weights)

    @cached_property
    def _shares(self) -> Array:
        """Each row's share in a weighted mean."""
        return self.row_weights / self.row_weights.sum()


def _ranks(values: Array, scale: float | np.floating) -> Array:
    """The rank of each value, shared by values that are equal but for rounding."""
    order, ranks = np.argsort(values), np.zeros(len(values), int)
    ranks[order[1:]] = np.cumsum(np.diff(values[order]) > _DUPLICATE_TOL * scale)
    return ranks
