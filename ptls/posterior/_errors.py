"""The errors in A, as the user states them and as the correction reads them."""

from typing import Any

import numpy as np
import scipy.sparse

from ptls._core import check
from ptls._core.check import Array, Matrix
from ptls.posterior._data import Data

_ROUNDING = 1e-6  # Of a correlation that was kept in single precision.


def _checked_covariance(value: Any, A: Matrix, N: int) -> Array:
    """A Hermitian matrix with no negative eigenvalue, in the order of A's columns."""
    C = check.array(
        "covariance", value.toarray() if scipy.sparse.issparse(value) else value
    )
    if C.shape != (N, N):
        raise ValueError(
            f"covariance must be {N}×{N}, with a row and a column for each column of "
            f"A, but its shape is {C.shape}. One value a column goes in variance"
        )
    check.finite("covariance", C)
    if hasattr(value, "columns") and hasattr(A, "columns"):
        rows = check.by_name("covariance", value.index, A.columns)
        C = C[np.ix_(rows, check.by_name("covariance", value.columns, A.columns))]
    # Correlations are judged, so that a column in small units counts like any other.
    deviations = np.sqrt(abs(C.diagonal()))
    deviations[deviations == 0] = _ROUNDING * deviations[deviations > 0].min(initial=1)
    correlations = C / deviations / deviations[:, None]
    gaps = abs(correlations - correlations.conj().T)
    if gaps.max() > _ROUNDING:
        j, k = np.unravel_index(gaps.argmax(), gaps.shape)
        kind = "Hermitian" if np.iscomplexobj(C) else "symmetric"
        raise ValueError(
            f"covariance must be {kind}, but it has {C[j, k]:.6g} at [{j}, {k}] and "
            f"{C[k, j]:.6g} at [{k}, {j}]"
        )
    values, vectors = np.linalg.eigh(correlations)
    if values[0] < -_ROUNDING * max(values[-1], 1):
        raise ValueError(
            "covariance must be positive semidefinite, but it gives a negative "
            "variance to a combination of columns, chiefly column "
            f"{abs(vectors[:, 0]).argmax()}"
        )
    return (C + C.conj().T) / 2


class Errors:
    """What the errors add to AᴴA, for the data's unit columns.

    `name` is the argument that gave them, or None. If they are `relative`, they are
    still to be multiplied by the share of b's energy that its own errors make up.
    """

    def __init__(
        self,
        data: Data,
        A: Matrix,
        variance: Any = None,
        noise_ratio: Any = None,
        covariance: Any = None,
    ) -> None:
        """Only A's column names are read, to meet those of a Series or a frame."""
        self.labels = tuple(" ".join(str(c).split()) for c in getattr(A, "columns", ()))
        names = "variance", "noise_ratio", "covariance"
        given = zip(names, (variance, noise_ratio, covariance), strict=True)
        stated = {name: value for name, value in given if value is not None}
        if len(stated) > 1:
            raise ValueError("give {} or {}, not both".format(*stated))
        self.name, N = next(iter(stated), None), len(data.norms)
        self.relative, self._covariance = self.name == "noise_ratio", None
        self._units = (data.b_norm if self.relative else data.weight**0.5) / data.norms
        if self.name == "covariance":
            C = _checked_covariance(covariance, A, N)
            if C.imag.any() and not np.iscomplexobj(data.A_mean):
                raise ValueError("covariance is complex, but A is real")
            # AᴴA conjugates the first factor, and a covariance the second.
            self._covariance = C.conj() if data.dtype is complex else C.real
            variances = C.diagonal().real
        elif self.name:
            variances = check.by_column(self.name, stated[self.name], A, N)
        else:
            variances = np.zeros(N)
        self.shares = variances * self._units**2  # Of each column's energy.

    def among(self, at: Array) -> Array:
        """The rows and columns `at`."""
        if self._covariance is None:
            return np.diag(self.shares[at])
        units = self._units[at]
        return self._covariance[np.ix_(at, at)] * np.outer(units, units)
