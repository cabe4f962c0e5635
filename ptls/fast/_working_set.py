"""The outer loop for a dense matrix: choose a few columns, refine, look again.

A round reads A once, for the correlations c = Aᴴ(b − Ax). `data` is A in C order, or
else Aᵀ in C order if `transposed`, so that neither order is copied.
"""

import numpy as np

from ptls._core.calculus import violation_of
from ptls._core.check import Array
from ptls._core.kernels import add_scaled, fast_jit, jit, vdot
from ptls.fast._refine import refine

# From zero, λ comes down by at most this factor a round; more gently once the
# nonzeros number an eighth of the rows, since overshooting then costs Newton steps.
_DESCENT, _GENTLE_DESCENT = 0.1, 0.5
_NEAR = 0.85  # A column joins when its gradient is this close to λ ...
_FAR = 0.7  # ... and an unused one leaves when it is this far off.
MARGIN = 0.3  # The last rounds aim at this share of tol, to save a further one.
IDLE_ROUNDS = 3  # Rounds that find nothing to mend, before giving up.
WORK = 2e9  # Multiplications between returns to Python, which sees Ctrl-C.

# The columns of `report`. LEVEL is the λ being worked at on the way down.
COST, OPTIMALITY, N_ITER, LEVEL = range(4)


@fast_jit
def plan(
    x: Array,
    c: Array,
    r: Array,
    lam: float,
    w: Array,
    positive: bool,
    tol: float,
    report: Array,
    chosen: Array,
) -> float:
    """Judge x, and plan a round. Returns the violation that the round should reach.

    `chosen` marks the working set, and is updated in place. So is `report`.
    """
    N = len(x)
    D, l1, support = 1.0, 0.0, 0
    for j in range(N):
        D += w[j] * (x[j] * x[j].conjugate()).real
        l1 += abs(x[j])
        support += x[j] != 0
    f = vdot(r, r).real / D
    pull = np.empty(N)  # |g|, for the entries that are zero
    worst, largest = 0.0, 0.0
    for j in range(N):
        violation = violation_of(x[j], -2 / D * (c[j] + f * w[j] * x[j]), lam, positive)
        worst = max(worst, violation)
        pull[j] = violation + lam if x[j] == 0 else 0.0
    report[COST], report[OPTIMALITY] = f + lam * l1, worst / lam
    if worst <= tol * lam:
        return 0.0

    descent = _DESCENT if 8 * support < len(r) else _GENTLE_DESCENT
    level = max(lam, descent * min(report[LEVEL], lam + worst))
    report[LEVEL] = level
    outside = 0
    for j in range(N):
        chosen[j] = (x[j] != 0) | (chosen[j] & (pull[j] > _FAR * level))
        pull[j] = 0.0 if chosen[j] else pull[j]
        largest = max(largest, pull[j])
        outside += pull[j] > level

    # Bisect for a bar that at most `room` newcomers clear.
    room = max(24, len(r) // 14, support)
    low, high, bar = _NEAR * level, largest, _NEAR * level
    for _ in range(30):
        above = 0
        for j in range(N):
            above += pull[j] > bar
        if above > room:
            low = bar
        elif above < 0.8 * room and bar > low:
            high = bar
        else:
            low = bar
            break
        bar = np.sqrt(low) * np.sqrt(high)
    for j in range(N):
        if pull[j] > low and (room > 0 or pull[j] == largest):
            chosen[j] = True
            room -= 1

    # While many columns still ask to come in, precision would be wasted.
    if level > lam or outside > support // 4:
        return max(MARGIN * tol * lam, 0.2 * level)
    return MARGIN * tol * lam


@jit
def _gather(data: Array, transposed: bool, index: Array, block: Array) -> None:
    """Copy column index[k] of A into block[k]."""
    M = block.shape[1]
    tiled = 0 if transposed else M - M % 8
    for top in range(0, tiled, 8):  # Eight rows of A fill a cache line of block.
        tile = data[top : top + 8]
        for k in range(len(index)):
            line, j = block[k, top : top + 8], index[k]
            for m in range(8):
                line[m] = tile[m, j]
    for k in range(len(index)):
        if transposed:
            source, line = data[index[k]], block[k]
            for m in range(M):
                line[m] = source[m]
        else:
            for m in range(tiled, M):
                block[k, m] = data[m, index[k]]


@fast_jit
def _correlate(data: Array, transposed: bool, r: Array, c: Array) -> None:
    """c = Aᴴr"""
    conjugate = np.empty_like(r)
    for m in range(len(r)):
        conjugate[m] = r[m].conjugate()
    if transposed:
        np.dot(data, conjugate, c)
    else:
        np.dot(conjugate, data, c)
    for j in range(len(c)):
        c[j] = c[j].conjugate()


@fast_jit
def advance(
    data: Array,
    transposed: bool,
    B: Array,
    lams: Array,
    w: Array,
    positive: bool,
    X: Array,
    C: Array,
    reports: Array,
    chained: bool,
    tol: float,
    max_iter: int,
    first: int,
) -> int:
    """Solve problems `first` onwards for a while. Returns the next unfinished one.

    Problem i is row i of B, lams, X, C and reports; C holds its correlations. If
    `chained`, each problem starts from the answer before it.
    """
    M, N = B.shape[1], X.shape[1]
    block = np.empty((min(N, max(256, N // 6)), M), X.dtype)
    index, norms = np.empty(N, np.int64), np.empty(N)
    chosen, held = np.zeros(N, np.bool_), np.zeros(N, np.bool_)
    x_held, w_held, r = np.empty(N, X.dtype), np.empty(N), np.empty(M, X.dtype)
    size, total, allowance = 0, 0.0, max(WORK, 10.0 * M * N)

    for i in range(first, len(lams)):
        b, x, c, report = B[i], X[i], C[i], reports[i]
        moved = False  # Whether x has moved since c was computed.
        if chained and i > 0 and report[N_ITER] == 0:
            for j in range(N):
                x[j], c[j] = X[i - 1, j], C[i - 1, j]
            # Between changes of support, the path is nearly straight. Follow it.
            if i > 1 and 0 < lams[i - 1] - lams[i] < 1.5 * (lams[i - 2] - lams[i - 1]):
                t, moved = (lams[i - 1] - lams[i]) / (lams[i - 2] - lams[i - 1]), True
                for j in range(N):
                    ahead = x[j] + t * (x[j] - X[i - 2, j])
                    x[j] = ahead if (ahead * x[j].conjugate()).real > 0 else 0
        for j in range(N):
            chosen[j] = x[j] != 0
        target, idle, work = -1.0, 0, 0.0  # The first round only loads the start.
        while True:
            # Bring the block into line with `chosen`.
            k = 0
            while k < size:
                if chosen[index[k]] and (chained or target >= 0):
                    k += 1
                    continue
                size -= 1
                held[index[k]] = False
                index[k], norms[k] = index[size], norms[size]
                for m in range(M):
                    block[k, m] = block[size, m]
            kept = size
            for j in range(N):
                if chosen[j] and not held[j]:
                    index[size], held[j] = j, True
                    size += 1
            if size > len(block):
                block, kept = np.empty((min(N, size + size // 2), M), X.dtype), 0
            _gather(data, transposed, index[kept:size], block[kept:size])
            for k in range(kept, size):
                norms[k] = np.sqrt(vdot(block[k], block[k]).real)

            if target >= 0:
                for k in range(size):
                    x_held[k], w_held[k] = x[index[k]], w[index[k]]
                steps, spent = refine(
                    block[:size],
                    norms[:size],
                    b,
                    report[LEVEL],
                    w_held[:size],
                    positive,
                    x_held[:size],
                    r,
                    target,
                    max_iter - int(report[N_ITER]),
                    allowance,
                )
                for k in range(size):
                    x[index[k]] = x_held[k]
                report[N_ITER] += steps
                work += spent + M * N
                idle += steps == 1 and target <= MARGIN * tol * lams[i]

            for m in range(M):  # Afresh, so that no drift reaches the certificate.
                r[m] = b[m]
            for k in range(size):
                if x[index[k]] != 0:
                    add_scaled(r, -x[index[k]], block[k])
            if target >= 0 or moved:
                _correlate(data, transposed, r, c)
            target = plan(x, c, r, lams[i], w, positive, tol, report, chosen)
            if (
                not report[OPTIMALITY] > tol
                or report[N_ITER] >= max_iter
                or idle >= IDLE_ROUNDS
            ):
                break
            if work > allowance:
                return i
        total += work + 10.0 * N
        if total > allowance:
            return i + 1
    return len(lams)
