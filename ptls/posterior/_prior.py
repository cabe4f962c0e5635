"""The model that is sampled, and the moves that change its scales.

It is b = Ax + noise, where b and A's columns have about unit norm. An entry of x is
zero, or else normal with the slab's variance (half-normal if x is positive). The slab's
variance is inverse gamma with shape 1/2 and scale `_SLAB`, and the noise's variance v
has a density proportional to v^(−3/4)/(1 + Mv), for M rows. There are K nonzeros with
a chance proportional to 1/(K + 1), up to M. Were every K as likely, pure noise would
pass for a dense x whenever A is wide.
"""

import math
from collections import namedtuple
from typing import Any

import numpy as np

from ptls._core.check import Array
from ptls._core.compiling import fast_jit, inlined, jit
from ptls._core.kernels import axpy, square
from ptls.posterior._factor import SAFE, blank, enter

_SLAB = 0.1  # Keeps the slab from narrowing until it passes for the spike.
# The least variance of the noise, over the slab's. A residual is good to some 1e-15 of
# the entries that made it, so at a hundred times that, rounding cannot pass for signal.
QUIETEST = 1e-26

# `columns` holds those of A and then b, one a row; `gram` is AᴴA and `c` is Aᴴb. `N`
# counts any columns that are left out here too. The noise is taken to be `inflation`
# times what it seems. `imaginary` is 1j if x is complex, and otherwise 0.0; `half` is
# then 1, or else 1/2. Each round tries so many `leaps`.
Model = namedtuple(
    "Model", "columns gram c rows N inflation positive imaginary half leaps"
)


@fast_jit
def _counted(model: Model, K: int) -> float:
    """The rows that count: those that K entries use up, and a part of the rest."""
    return K + (model.rows - K) / model.inflation


@fast_jit
def residual(model: Model, x: Array) -> Array:
    """b − Ax."""
    r = model.columns[-1].copy()
    for j in range(len(x)):
        if x[j] != 0:
            axpy(r, -x[j], model.columns[j])
    return r


@fast_jit
def variances(model: Model, x: Array, noise: float, rng: Any) -> tuple[float, float]:
    """Given x, draw the noise's variance, and the ridge: that over the slab's."""
    count, energy, misfit, half = 0, 0.0, 0.0, model.half
    for value in x:
        count += value != 0
        energy += square(value)
    for value in residual(model, x):
        misfit += square(value)
    rows = _counted(model, count)
    slab = (_SLAB + half * energy) / rng.standard_gamma(0.5 + half * count)
    prior = rng.standard_exponential() / (1 / noise + model.rows)  # For 1/(1 + Mv).
    noise = (prior + half * misfit) / rng.standard_gamma(0.75 + half * rows)
    noise = max(noise, QUIETEST * slab)
    return noise, noise / slab


@fast_jit
def _log_prior(model: Model, K: int, noise: float, ridge: float) -> float:
    """Of K of the sampled columns, and of the two variances' logarithms."""
    n, slab = len(model.c), noise / ridge
    total = -math.log(K + 1) - 0.5 * math.log(slab) - _SLAB / slab
    total += 0.25 * math.log(noise) - math.log(1 + model.rows * noise)
    return total + math.lgamma(model.N - K + 1) - math.lgamma(n - K + 1)


@jit
def _likelihood(
    model: Model, support: Array, ridge: float, rows: float
) -> tuple[float, float]:
    """A support's log likelihood, over all x and noise, and its least misfit."""
    K = len(support)
    gram, f = np.empty((K, K), model.c.dtype), blank(model.c, K, K, ridge)
    for i in range(K):
        for k in range(K):
            gram[i, k] = model.gram[support[i], support[k]]
        f.energy[i], f.gradient[i] = gram[i, i].real + ridge, model.c[support[i]]
    fee, misfit = 0.0, 0.0
    for value in model.columns[-1]:
        misfit += square(value)
    for i in range(K):
        fee += math.log(f.energy[i] / ridge)
        enter(f, gram, i)
        misfit -= square(f.rows[i, -1])
    return -model.half * (fee + rows * math.log(misfit)), misfit


@inlined
def leap(
    model: Model, order: Array, K: int, noise: float, ridge: float, rng: Any
) -> tuple[int, float, float]:
    """Metropolis steps on K and the variances, for the support `order[:K]`.

    Among lookalikes, a few large entries fit as well as many small ones. One entry at a
    time, a chain would take hundreds of sweeps to go from one to the other. A leap adds
    or drops many at random, and scales the slab to match.
    """
    if not model.leaps or ridge < SAFE:
        return K, noise, ridge
    for i in range(len(order)):  # Shuffle the support, and the rest.
        other = i + int(rng.random() * ((K if i < K else len(order)) - i))
        order[i], order[other] = order[other], order[i]
    rows = _counted(model, K)
    score = _likelihood(model, order[:K], ridge, rows)[0]
    score += _log_prior(model, K, noise, ridge)
    for _ in range(model.leaps):
        # K + 10 is up to halved or doubled, so that a leap can start from nothing.
        reach = rng.random()
        stretch = 2 ** (reach * (2 * rng.random() - 1))
        new_K = math.floor((K + 10 + rng.random()) * stretch) - 10
        new_ridge = (
            ridge * (new_K + 1) / (K + 1) * math.exp(reach * rng.standard_normal())
        )
        if not 0 <= new_K <= min(len(order), model.rows) or new_ridge < SAFE:
            continue
        new_score, misfit = _likelihood(model, order[:new_K], new_ridge, rows)
        new_noise = model.half * misfit / rng.standard_gamma(model.half * rows)
        new_score += _log_prior(model, new_K, new_noise, new_ridge)
        if rng.random() < stretch * math.exp(min(new_score - score, 1.0)):
            K, noise, ridge, score = new_K, new_noise, new_ridge, new_score
    return K, noise, ridge
