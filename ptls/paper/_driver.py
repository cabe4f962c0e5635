"""Starting, stopping and record-keeping, shared by Table I and Table II."""

import time
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ptls._core import check
from ptls._core.calculus import optimality_of, quotient
from ptls._core.check import Array
from ptls.result import Result, warn_if_short

# advance(steps, tol, record) takes from 1 to `steps` iterations in compiled code,
# updating x in place and writing each iterate to `record` if that has any rows. It
# returns how many it took, and whether x was still moving.
Advance = Callable[[int, float, Array], tuple[int, bool]]


def drive(
    name: str,
    prepare: Callable[[Array, Array, float, Array], Advance],
    A: ArrayLike,
    b: ArrayLike,
    lam: float,
    x0: ArrayLike | None,
    tol: float,
    max_iter: int,
    keep_iterates: bool,
) -> Result:
    """Check the arguments, then run the algorithm that `prepare` sets up."""
    A, b = check.dense_problem(A, b)
    lam = check.number("lam", lam)
    x = check.start(x0, A.shape[1], real=True)
    tol, max_iter = check.stopping(tol, max_iter)
    keep_iterates = check.flag("keep_iterates", keep_iterates)

    advance = prepare(A, b.copy(), lam, x)
    records = [x[None].copy()]
    n, steps, moving = 0, max(1, min(1000, 10**8 // (A.size * len(x)))), True
    while True:
        with np.errstate(over="ignore", invalid="ignore"):
            f, g = quotient(A, b, x)
        optimality = optimality_of(x, g, lam)
        if not (np.isfinite(f) and np.isfinite(g).all()):
            raise ValueError(f"A and b are too large: {name} overflowed. Rescale them")
        if n == max_iter or not moving or (tol > 0 and optimality <= tol):
            break
        # Compiled code does not see Ctrl-C, so it runs in short stretches.
        steps = min(steps, max_iter - n)
        record = np.empty((steps if keep_iterates else 0, len(x)))
        began = time.perf_counter()
        taken, moving = advance(steps, tol, record)
        steps = 2 * steps if time.perf_counter() - began < 0.1 else steps // 2 + 1
        steps = min(steps, 10**5)
        records.append(record[:taken])
        n += taken

    if tol == 0:  # An iterate that can no longer move is repeated.
        if keep_iterates:
            records.append(np.tile(x, (max_iter - n, 1)))
        n = max_iter
    cost = float(f + lam * np.abs(x).sum())
    iterates = np.vstack(records) if keep_iterates else None
    result = Result(x, lam, cost, optimality, n, optimality <= tol, iterates=iterates)
    return warn_if_short(result, name, tol, max_iter)
