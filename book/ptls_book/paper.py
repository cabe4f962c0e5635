"""The time and the work of one iteration, for the paper's Fig. 6."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from ptls._core.parallel import one_thread
from ptls.experiments._scenarios import SCENARIOS, schedule
from ptls.paper._driver import Advance
from ptls.paper.ad_cd import prepare as prepare_i
from ptls.paper.proximal_gradient import prepare as prepare_ii

_PREPARE: dict[str, Callable[..., Advance]] = {
    "as printed": partial(prepare_i, as_printed=True),
    "AD-CD": partial(prepare_i, as_printed=False),
    "Table II": prepare_ii,
}


def seconds_per_iteration(
    seed: int, scenario: int, lam: float, xi: float
) -> dict[str, float]:
    """The compiled loops alone, the better of two runs that take turns.

    A run of over a fifth of a second averages out its own noise, and is not repeated.
    An algorithm that can no longer move stops, and is charged for what it ran.
    """
    problem, n = SCENARIOS[scenario].draw(xi, seed=seed), schedule(scenario, lam)
    N = problem.A.shape[1]
    times, record = dict.fromkeys(_PREPARE, 0.0), np.empty((0, N))
    with one_thread():
        for prepare in _PREPARE.values():  # Compile them.
            prepare(problem.A, problem.b, lam, np.zeros(N))(1, 0.0, record)
        for name in 2 * list(_PREPARE):
            if times[name] * n > 0.2:
                continue
            advance = _PREPARE[name](problem.A, problem.b, lam, np.zeros(N))
            began = time.perf_counter()
            taken, _ = advance(n, 0.0, record)
            each = (time.perf_counter() - began) / taken
            times[name] = min(times[name] or each, each)
    return times


def multiplications(
    seed: int, scenario: int, lam: float, xi: float
) -> dict[str, float]:
    """Per iteration, at the sparsity of Table II's last iterate."""
    problem, n = SCENARIOS[scenario].draw(xi, seed=seed), schedule(scenario, lam)
    M, N = problem.A.shape
    x = np.zeros(N)
    advance = prepare_ii(problem.A, problem.b, lam, x)
    taken, _ = advance(n, 0.0, np.empty((0, N)))
    tries = advance.args[-1][1] / taken  # type: ignore[attr-defined]
    k = np.count_nonzero(x)
    return {
        "as printed": N * M * (k + 2) + k * M,
        "AD-CD": N * M + 5 * k * M,
        "Table II": k * (N + M) + 7 * N + tries * (k * M + 5 * N),
    }
