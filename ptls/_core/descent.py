"""Table II's recursion for any smooth term and any proximal operator.

It needs no entries of A, so it serves operators and the costs in `alternatives`.
"""

from collections import deque
from collections.abc import Callable

import numpy as np

from ptls._core.calculus import step_size
from ptls._core.check import Array

_MEMORY = 10  # The line search compares with the highest of this many recent values.
_PATIENCE = 1000  # Steps without a new best, in cost or optimality, that mean a stall.


def shrink_all(z: Array, threshold: Array | float, positive: bool = False) -> Array:
    """The proximal operator of the ℓ1 norm, for real or complex arrays."""
    if positive:
        return np.maximum(z - threshold, 0)
    size = np.abs(z)
    return z * (np.maximum(size - threshold, 0) / np.where(size > 0, size, 1))


def descend(
    smooth: Callable[[Array], tuple[float, Array]],
    penalty: Callable[[Array], float],
    prox: Callable[[Array, float], Array],
    optimality: Callable[[Array, Array], float],
    x: Array,
    mu: float,
    tol: float,
    max_iter: int,
) -> tuple[Array, int]:
    """Minimise smooth + penalty from x, with a first step of at most mu.

    `smooth` returns its value and gradient, `prox(z, mu)` is the penalty's proximal
    operator, and `optimality(x, g)` is held against `tol`. Returns the last x and the
    number of steps; fewer than `max_iter` without reaching `tol` means that rounding
    error stopped it.

    Test (10) is relaxed as by Goldstein, Studer and Baraniuk (arXiv:1411.3406): the
    cost may rise for a few steps, which lets the adaptive step size do its work.
    """
    f, g = smooth(x)
    recent = deque([f], _MEMORY)
    lowest, best, last_gain = np.inf, np.inf, 0
    for n in range(max_iter):
        cost, current = f + penalty(x), optimality(x, g)
        if current < best or cost < lowest - 1e-12 * abs(cost):
            lowest, best, last_gain = min(lowest, cost), min(best, current), n
        if current <= tol or n - last_gain > _PATIENCE:
            return x, n
        ceiling = max(recent) + 1e-14 * abs(max(recent))
        while True:
            x_new = prox(x - mu * g, mu)
            d = x_new - x
            dd = np.vdot(d, d).real
            if not dd > 0 or mu == 0:
                return x, n
            f, g_new = smooth(x_new)
            if f <= ceiling + np.vdot(d, g).real + dd / (2 * mu):  # (10)
                break
            mu /= 2
        dg = g_new - g
        mu = step_size(dd, np.vdot(d, dg).real, np.vdot(dg, dg).real, mu)
        x, g = x_new, g_new
        recent.append(f)
    return x, max_iter
