"""The quotient, its gradient, and the pieces of a proximal step, with no checks."""

import math
from typing import Any

import numpy as np

from ptls._core.check import Array, Matrix
from ptls._core.compiling import jit


def denominator(x: Array, w: Array | float = 1.0) -> Any:
    """1 + Σ wⱼ|xⱼ|², for a vector or for each column of a matrix."""
    return 1 + (w * np.abs(x.T) ** 2).sum(axis=-1)


def corrections(R: Array, X: Array, w: Array) -> Array:
    """R (I + XᴴWX)⁻¹: for many snapshots, what r over the denominator is for one."""
    Y = (np.sqrt(w)[:, None] * X)[X.any(axis=1)]
    if len(Y) < X.shape[1]:  # By Woodbury's identity, with the smaller inverse.
        return R - R @ Y.conj().T @ np.linalg.solve(np.eye(len(Y)) + Y @ Y.conj().T, Y)
    return R @ np.linalg.inv(np.eye(X.shape[1]) + Y.conj().T @ Y)


def adjoint(A: Matrix, r: Array) -> Array:
    """Aᴴr, with no copy of A."""
    return (A.T @ r.conj()).conj()


def quotient(
    A: Matrix, b: Array, x: Array, w: Array | float = 1.0, weights: Array | float = 1.0
) -> tuple[float, Array]:
    """The quotient f of equation (7), and its gradient g in the form of Table II."""
    r = A @ x - b
    y = 1 / denominator(x, w)
    f = y * np.vdot(r, weights * r).real
    return f, 2 * y * (adjoint(A, weights * r) - f * w * x)


@jit
def modulus(z: Any) -> float:
    """|z|, without the slow guard against overflow of a complex `abs`."""
    if isinstance(z, complex):
        return math.sqrt(z.real * z.real + z.imag * z.imag)
    return abs(z.real)


@jit
def sign(z: Any) -> Any:
    """z/|z|, for a z that is not zero."""
    return z * (1 / modulus(z)) if isinstance(z, complex) else math.copysign(1, z.real)


@jit
def shrink(z: Any, threshold: float, positive: bool) -> Any:
    """The proximal operator of threshold·|z|: move z towards 0, but not past it."""
    size = z.real if positive else modulus(z)
    if size <= threshold:
        return z - z
    return sign(z) * (size - threshold)


@jit
def violation_of(x: Any, g: Any, lam: float, positive: bool) -> float:
    """By how much one entry misses its first-order condition. Negative is slack."""
    if x != 0:
        return modulus(g + lam * sign(x))
    return (-g.real if positive else modulus(g)) - lam


@jit
def optimality_of(x: Array, g: Array, lam: float) -> float:
    """The largest violation over λ, and infinity if the arithmetic overflowed."""
    worst = 0.0
    for i in range(len(x)):
        violation = violation_of(x[i], g[i], lam, False)
        if np.isnan(violation):
            return np.inf
        worst = max(worst, violation)
    return worst / lam


@jit
def step_size(dx_dx: float, dx_dg: float, dg_dg: float, mu: float) -> float:
    """μₙ from μₙ₋₁ and the inner products of the last changes in x and in g."""
    if dx_dg == 0 or dg_dg == 0:
        return mu
    mu_s = dx_dx / dx_dg
    mu_m = dx_dg / dg_dg
    proposal = mu_m if mu_m / mu_s > 0.5 else mu_s - mu_m / 2
    return proposal if 0 < proposal < np.inf else mu
