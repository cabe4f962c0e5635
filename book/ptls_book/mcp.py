"""Zhang's minimax concave penalty, without skglm's long compilation in each worker."""

from typing import NamedTuple

import numpy as np

import ptls
from ptls._core.check import Array
from ptls._core.kernels import jit

_GAMMA = 3.0


class Answer(NamedTuple):
    x: Array
    converged: bool


def mcp(A: Array, b: Array, tau: float) -> Answer:
    """Coordinate descent from the lasso's answer, on ‖Ax − b‖² and a penalty.

    The penalty's slope is τ at zero, as the lasso's is, and falls steadily to nothing
    at |xⱼ| = γτ / 2‖aⱼ‖². For columns of equal norm, that is skglm's MCP with γ = 3.
    """
    x = ptls.solve(A, b, tau, noise_ratio=0).x.copy()
    return Answer(x, _descend(A.T @ A, A.T @ (b - A @ x), x, tau / 2))


@jit
def _descend(gram: Array, correlation: Array, x: Array, threshold: float) -> bool:
    """Update x in place, and with it each column's correlation with the residual."""
    for _ in range(10_000):
        moved = 0.0
        for j in range(len(x)):
            z = correlation[j] + gram[j, j] * x[j]
            size = min(max(abs(z) - threshold, 0.0) / (1 - 1 / _GAMMA), abs(z))
            new = np.sign(z) * size / gram[j, j]
            step, x[j] = new - x[j], new
            if step != 0:
                for i in range(len(x)):
                    correlation[i] -= step * gram[j, i]
                moved = max(moved, abs(step) * gram[j, j])
        if moved <= 1e-5 * threshold:
            return True
    return False
