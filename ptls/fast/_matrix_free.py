"""The same rounds for a sparse matrix or an operator, which offer only products.

A round starts with Table II on the working set. If that takes more steps than it
would take products to write the set's columns out, and they fit in a fixed budget,
they are written out and refined as a dense matrix's would be.
"""

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from ptls._core.calculus import adjoint, denominator, optimality_of, quotient
from ptls._core.check import Array, Matrix
from ptls._core.descent import descend, shrink_all
from ptls.fast._refine import refine
from ptls.fast._working_set import (
    IDLE_ROUNDS,
    LEVEL,
    MARGIN,
    N_ITER,
    OPTIMALITY,
    WORK,
    plan,
)

_BUDGET = 2**23  # Entries of A that may be written out: 64 MB if real.


def solve_by_products(
    A: Matrix,
    b: Array,
    lam: float,
    w: Array,
    positive: bool,
    x: Array,
    report: Array,
    tol: float,
    max_iter: int,
) -> None:
    """Improve x in place, and fill in its report."""
    chosen, idle = x != 0, 0
    written: dict[int, Array] = {}
    while True:
        r = b - A @ x
        target = plan(x, adjoint(A, r), r, lam, w, positive, tol, report, chosen)
        left = max_iter - int(report[N_ITER])
        if not report[OPTIMALITY] > tol or left <= 0 or idle >= IDLE_ROUNDS:
            return
        index = np.flatnonzero(chosen)
        if not len(index):  # Only λ came down in this round.
            continue
        part, level = _columns(A, index), report[LEVEL]
        written = {j: written[j] for j in written if chosen[j]}
        fits = len(index) * len(b) <= _BUDGET
        patience = len(index) - len(written)
        if scipy.sparse.issparse(A):
            patience = min(patience, 100)
        patience = min(patience, left) if fits else left

        z, steps = x[index], 0
        if patience:
            z, steps = _table_ii(
                part, b, level, w[index], positive, z, target, patience
            )
        idle += steps < patience and target <= MARGIN * tol * lam and not written
        if fits and steps == patience < left:
            for k, j in enumerate(index.tolist()):
                if j not in written:
                    written[j] = part @ np.eye(1, len(index), k, x.dtype)[0]
            block = np.array([written[j] for j in index.tolist()])
            norms, r = np.linalg.norm(block, axis=1), b - z @ block
            more, _ = refine(
                block,
                norms,
                b,
                level,
                w[index],
                positive,
                z,
                r,
                target,
                left - steps,
                WORK,
            )
            steps += more
            idle += more == 1 and target <= MARGIN * tol * lam
        x[index] = z
        report[N_ITER] += max(steps, 1)


def _columns(A: Matrix, index: Array) -> Matrix:
    """A[:, index]"""
    if scipy.sparse.issparse(A):
        return A[:, index]

    def matvec(z: Array) -> Array:
        x = np.zeros(A.shape[1], z.dtype)
        x[index] = z
        return A @ x

    shape = A.shape[0], len(index)
    return LinearOperator(shape, matvec, lambda r: A.rmatvec(r)[index], dtype=A.dtype)


def _table_ii(
    A: Matrix,
    b: Array,
    lam: float,
    w: Array,
    positive: bool,
    x: Array,
    target: float,
    max_iter: int,
) -> tuple[Array, int]:
    """Table II, in units that even out the columns' norms, where those are known."""
    units = np.ones(len(x))
    if scipy.sparse.issparse(A):
        units = scipy.sparse.linalg.norm(A, axis=0)
        units[units == 0] = units.max() or 1.0

    def smooth(z: Array) -> tuple[float, Array]:
        f, g = quotient(A, b, z / units, w)
        return f, g / units

    probe = np.random.default_rng(0).standard_normal(len(x))
    curvature = 2 * (np.linalg.norm(A @ (probe / units)) / np.linalg.norm(probe)) ** 2
    z, steps = descend(
        smooth,
        lambda z: lam * np.abs(z / units).sum(),
        lambda z, mu: shrink_all(z, mu * lam / units, positive),
        lambda z, g: lam * optimality_of(z, g * units, lam, positive),
        x * units,
        denominator(x, w) / (curvature or lam),
        target,
        max_iter,
    )
    return z / units, steps
