"""The global minimum of (6), by bisection on the level with branch and bound.

The outline is that of Zhu, Leus and Giannakis, "Sparsity-cognizant total least-squares
for perturbed compressive sampling" (2011). The relaxation here is a tighter one.

The quotient f is below a level a exactly where g = ‖Ax − b‖² − a(1 + ‖x‖²) is negative.
Write z = (x₊, x₋, slack) ≥ 0, so that the ball becomes Σz = δ and ‖x‖² a sum of zⱼ². On
a box, zⱼ² is at most its chord (lowⱼ + highⱼ)zⱼ − lowⱼhighⱼ, which puts a convex
quadratic below g. A box is stored as three rows: low, high, and a z to start from.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ptls._core import check
from ptls._core.check import Array
from ptls._core.compiling import jit
from ptls._core.kernels import dot
from ptls.result import Estimate, warn

_MAX_COLUMNS = 50
_MAX_OPEN = 100_000  # Boxes in memory at once: 240 MB at the largest N.
_BATCH = 64  # Boxes between returns to Python, where Ctrl-C is heard.


@dataclass(frozen=True, eq=False, repr=False)
class Bounds(Estimate):
    """A point in the ℓ1 ball, and an interval that holds the minimum of (6).

    It certifies (6), not the penalised problem (5).

    Attributes
    ----------
    x : ndarray of shape (N,)
        The best point found, with ``‖x‖₁ ≤ delta``.
    lower_bound : float
        No point in the ball has a smaller quotient, converged or not.
    upper_bound : float
        The quotient at `x`.
    n_nodes : int
        The number of boxes examined.
    converged : bool
        Whether the bounds are within the `tol` that was asked for.
    support : ndarray of int
        The indices of the nonzero entries of `x`.

    Examples
    --------
    >>> from ptls.alternatives import global_stls
    >>> bounds = global_stls([[1, 2]], [3], 1.0)
    >>> bounds.support, bounds.lower_bound <= 0.5 <= bounds.upper_bound
    (array([1]), True)
    """

    x: Array
    lower_bound: float
    upper_bound: float
    n_nodes: int
    converged: bool


def global_stls(
    A: ArrayLike,
    b: ArrayLike,
    delta: float,
    *,
    tol: float = 1e-4,
    max_nodes: int = 1_000_000,
) -> Bounds:
    """Minimise ``‖Ax − b‖² / (‖x‖² + 1)`` over ``‖x‖₁ ≤ delta``, with a certificate.

    This certifies (6), not (5). A global minimiser of (5) solves (6) with `delta` its
    own ℓ1 norm, so a better point here proves that an answer to (5) is only local.
    The converse can fail: (5) may do better at another norm.

    Parameters
    ----------
    A : real array of shape (M, N)
        The work can grow exponentially with N, and N above 50 is refused. Noisy
        problems are the slow ones.
    b : real array of shape (M,)
    delta : float
        The radius δ ≥ 0 of the ℓ1 ball.
    tol : float
        The gap to leave between the bounds. It is absolute, in the units of b².
    max_nodes : int
        The most boxes to examine.

    Returns
    -------
    Bounds

    Warns
    -----
    ConvergenceWarning
        If the gap is still open after `max_nodes` boxes, or with 100,000 waiting, or
        if `tol` is finer than rounding error allows. The bounds hold all the same.

    Examples
    --------
    >>> from ptls.alternatives import global_stls
    >>> bounds = global_stls([[1, 0, 0.6], [0, 1, 0.8]], [0.6, 0.8], 0.5)
    >>> bounds.x.round(6), round(bounds.upper_bound, 6), bounds.converged
    (array([0. , 0. , 0.5]), 0.2, True)
    """
    A, b = check.dense_problem(A, b)
    delta, tol = check.number("delta", delta, zero=True), check.number("tol", tol)
    max_nodes = check.count("max_nodes", max_nodes)
    M, N = A.shape
    if N > _MAX_COLUMNS:
        raise ValueError(
            f"A has {N} columns, but global_stls takes at most {_MAX_COLUMNS}: its "
            "work can grow exponentially. ptls.solve finds a stationary point of (5)"
        )
    if delta > 1e100:
        raise ValueError(f"delta must be at most 1e100, not {delta}")

    # A power of two rescales without rounding, and keeps products from overflowing.
    data = np.column_stack([A, b])
    unit = math.ldexp(0.5, math.frexp(np.abs(data).max())[1])
    data /= unit
    R = np.zeros((N + 1, N + 1))  # The same quotient, whatever M is.
    R[: min(M, N + 1)] = np.linalg.qr(data, mode="r")
    x, lower, n_nodes, remedy = _search(R, delta, tol / unit / unit, max_nodes)

    x[np.abs(x) < 1e-15 * np.abs(x).max()] = 0  # Rounding error is no support.
    while (norm := np.abs(x).sum()) > delta:
        x = np.nextafter(x * (delta / norm), 0)
    upper = quotient(data, x) * unit * unit
    lower = min(lower * unit * unit, upper) if delta else upper
    converged = upper - lower <= tol
    if not converged:
        warn(
            f"global_stls stopped at a gap of {upper - lower:.2g}, short of "
            f"tol={tol:g}: {remedy}."
        )
    return Bounds(x, lower, upper, n_nodes, converged)


def quotient(data: Array, x: Array) -> float:
    r = data[:, :-1] @ x - data[:, -1]
    return float(r @ r / (1 + x @ x))


def _search(
    R: Array, delta: float, tol: float, max_nodes: int
) -> tuple[Array, float, int, str]:
    """For [A b] = R: the best x, a lower bound, the nodes used, and why it stopped."""
    N = len(R) - 1
    lift = np.hstack([np.eye(N), -np.eye(N), np.zeros((N, 1))])  # x = lift @ z.
    B, b = R[:, :N] @ lift, R[:, N]
    gram, identity, linear = B.T @ B, lift.T @ lift, -2 * b @ B
    norms, b_norm = np.linalg.norm(B, axis=0), float(np.linalg.norm(b))
    eps = 8 * (N + 1) * math.ulp(1.0)
    _, sigma, Vt = np.linalg.svd(R)
    # Up to σmin(A)² of the term −a‖x‖² leaves g convex, and so needs no chords.
    convex = max(np.linalg.svd(R[:, :N])[1][-1] - eps * sigma[0], 0) ** 2
    root = np.zeros((3, 2 * N + 1))
    root[1] = delta

    def descend(x: Array) -> tuple[float, Array]:
        """Replace the concave part of g by its tangent at x, minimise, and repeat."""
        f, box = quotient(R, x), root.copy()
        box[2, :-1] = np.maximum(x @ lift[:, :-1], 0)
        for _ in range(200):
            shift = min(f, convex)
            tangent = linear - 2 * (f - shift) * x @ lift
            _minimise(gram - shift * identity, tangent, box, delta, np.empty(2 * N + 1))
            new = lift @ box[2]
            if not (value := quotient(R, new)) < f * (1 - eps):
                break
            f, x = value, new
        return f, x

    # Classical TLS gives the first lower bound and, drawn into the ball, a start.
    floor = max(sigma[-1] - eps * sigma[0], 0) ** 2
    upper, x = descend(np.zeros(N))
    if delta > 0 and upper - floor > tol:
        v = Vt[-1]
        size = math.copysign(max(abs(v[N]), math.fsum(abs(v[:N])) / delta), -v[N])
        upper, x = min((upper, x), descend(v[:N] / size), key=lambda pair: pair[0])

    boxes, bounds = np.empty((_MAX_OPEN, *root.shape)), np.full(_MAX_OPEN, np.inf)
    boxes[0], bounds[0] = root, floor  # An infinite bound marks a free slot.
    used, n_nodes, level, closed = 1, 0, -np.inf, np.inf
    while True:
        noise = eps * (upper + (b_norm + norms[:N] @ np.abs(x)) ** 2 / (1 + x @ x))
        goal = max(tol - noise, 16 * noise)
        live = bounds[:used]
        done = live >= upper - goal
        closed = min(closed, live.min(where=done, initial=np.inf))
        live[done] = np.inf
        least = live.min()
        lower = float(min(least, closed, upper - noise if upper > noise else 0))
        if least == np.inf:
            return x, lower, n_nodes, "rounding error hides the rest. Raise tol"
        if n_nodes >= max_nodes:
            remedy = f"it reached max_nodes={max_nodes}. Raise max_nodes or tol"
            return x, lower, n_nodes, remedy
        if not least <= level < upper:  # This level is decided, so bisect again.
            level = (least + upper) / 2
        chosen = np.flatnonzero(live <= level)[: min(_BATCH, max_nodes - n_nodes)]
        free = np.flatnonzero(bounds[: used + len(chosen)] == np.inf)[: len(chosen)]
        if len(free) < len(chosen):
            remedy = f"{_MAX_OPEN} boxes are open. Raise tol, or use fewer columns"
            return x, lower, n_nodes, remedy
        used, n_nodes = max(used, free[-1] + 1), n_nodes + len(chosen)

        shift = min(upper, convex)
        g = (gram - shift * identity, linear, b_norm**2 - upper, upper - shift)
        points = np.zeros((len(chosen), N))
        rounding = (eps, norms, b_norm)
        _branch(g, upper, delta, rounding, boxes, bounds, chosen, free, points)
        residuals = points @ R[:, :N].T - b
        values = (residuals**2).sum(axis=1) / (1 + (points**2).sum(axis=1))
        if values.min() < upper - noise:
            upper, x = descend(points[values.argmin()])


@jit
def _branch(
    g: tuple[Array, Array, float, float],
    upper: float,
    delta: float,
    rounding: tuple[float, Array, float],
    boxes: Array,
    bounds: Array,
    chosen: Array,
    free: Array,
    points: Array,
) -> None:
    """Bound, shrink and split each chosen box, and put its best x in `points`.

    At the level `upper`, g is zᵀHz + linearᵀz + constant − concave·‖x‖².
    """
    H, linear, constant, concave = g
    eps, norms, b_norm = rounding
    n, N = len(H), len(H) // 2
    c, slope = np.zeros(n), np.zeros(n)
    for k in range(len(chosen)):
        box, other = boxes[chosen[k]], boxes[free[k]]
        low, high, z = box[0], box[1], box[2]
        spare, value, reach, widest = delta, constant, b_norm, 0.0
        for j in range(2 * N):
            spare -= low[j]
        for j in range(2 * N):
            twin = (j + N) % (2 * N)  # At most one of x₊ and x₋ is nonzero.
            top = 0.0 if low[twin] > 0 else low[j] + spare
            high[j] = max(min(high[j], top), low[j])
            c[j] = linear[j] - concave * (low[j] + high[j])
            value += concave * low[j] * high[j]
            reach += norms[j] * low[j]
            widest += norms[j] * (high[j] - low[j])
        _minimise(H, c, box, delta, slope)
        for j in range(N):
            points[k, j] = z[j] - z[j + N]

        # The tangent plane at any z lies below a convex function, and any multiplier
        # of Σz = δ bounds that plane on the box: neither has to be optimal.
        value += (dot(c, z) - dot(slope, z)) / 2  # The plane's height at zero.
        least, price = -np.inf, 0.0
        for mu in slope:
            dual = value + mu * delta
            for j in range(n):
                dual += (slope[j] - mu) * (low[j] if slope[j] > mu else high[j])
            if dual > least:
                least, price = dual, mu
        # Allow for rounding, by the size of the terms that cancelled.
        reach += min(widest, spare * norms.max())
        extent = 1 + dot(high[:-1], high[:-1])
        least -= eps * (reach**2 + upper * extent + abs(price) * delta)
        if least >= 0:
            bounds[chosen[k]] = np.inf
            continue

        # Cut away the parts where the plane is positive: none can beat `upper`.
        for j in range(2 * N):
            if slope[j] > price:
                high[j] = min(high[j], low[j] - least / (slope[j] - price))
            elif slope[j] < price:
                low[j] = max(low[j], high[j] + least / (price - slope[j]))
        bound = max(bounds[chosen[k]], upper + least / (1 + dot(low, low)))

        # Split where the chords overstate ‖x‖² most, or else the longest edge.
        split, worst = 0, -1.0
        for j in range(2 * N):
            z[j] = min(max(z[j], low[j]), high[j])
            twin, width = (j + N) % (2 * N), high[j] - low[j]
            if low[j] > 0 and low[twin] > 0:
                bound = np.inf
            error = (z[j] - low[j]) * (high[j] - z[j]) + min(z[j], width) * z[twin]
            error += 1e-3 * width * width
            if error > worst:
                split, worst = j, error
        for row in range(3):
            for j in range(n):
                other[row, j] = box[row, j]
        high[split] = other[0, split] = (low[split] + high[split] + 2 * z[split]) / 4
        bounds[chosen[k]] = bound
        fits = other[0].sum() <= delta * (1 + eps)
        bounds[free[k]] = bound if fits else np.inf


@jit
def _minimise(H: Array, c: Array, box: Array, delta: float, slope: Array) -> None:
    """Move the box's z to minimise zᵀHz + cᵀz with Σz = δ; leave its gradient in slope.

    An active-set method: Newton steps on the entries strictly inside the box, and,
    when those have settled, a trade between the two entries that gain most from it.
    """
    low, high, z = box[0], box[1], box[2]
    n = len(z)
    spare = delta
    for j in range(n - 1):
        z[j] = min(max(z[j], low[j]), high[j])
        spare -= z[j]
    for j in range(n - 1):
        cut = min(max(-spare, 0.0), z[j] - low[j])
        z[j] = max(z[j] - cut, low[j])
        spare += cut
    z[-1] = max(spare, 0.0)

    moving, d, K = np.empty(n, np.int64), np.zeros(n), np.empty((n, n))
    settled = False
    for remaining in range(6 * n, -1, -1):
        m, up, down, size = 0, -1, -1, 0.0
        for j in range(n):
            slope[j] = 2 * dot(H[j], z) + c[j]
            size = max(size, abs(c[j]))
            if z[j] < high[j] and (up < 0 or slope[j] < slope[up]):
                up = j
            if z[j] > low[j] and (down < 0 or slope[j] > slope[down]):
                down = j
            if low[j] < z[j] < high[j]:
                moving[m] = j
                m += 1
        if not remaining or min(up, down) < 0:
            return
        if slope[down] - slope[up] <= 1e-14 * size:
            return
        trade = settled or m < 2
        if trade:
            m, moving[0], moving[1] = 2, up, down

        # The last moving entry pays for the others. Solve for those by elimination.
        m -= 1
        p = moving[m]
        for i in range(m):
            u = moving[i]
            d[i] = (slope[p] - slope[u]) / 2
            for j in range(i, m):
                K[i, j] = H[u, moving[j]] - H[u, p] - H[p, moving[j]] + H[p, p]
        for i in range(m):  # A flat direction gets a long step, which the box stops.
            flat = 1e-14 * (H[moving[i], moving[i]] + H[p, p] + size / delta)
            K[i, i] = max(K[i, i], flat, 1e-300)
            for j in range(i + 1, m):
                ratio = K[i, j] / K[i, i]
                d[j] -= ratio * d[i]
                for k in range(j, m):
                    K[j, k] -= ratio * K[i, k]
        d[m] = 0.0
        for i in range(m - 1, -1, -1):
            for j in range(i + 1, m):
                d[i] -= K[i, j] * d[j]
            d[i] /= K[i, i]
            d[m] -= d[i]
        if not math.isfinite(d[m]):
            return

        step, blocked = 1.0, -1
        for i in range(m + 1):
            j = moving[i]
            if d[i] != 0:
                room = ((high[j] if d[i] > 0 else low[j]) - z[j]) / d[i]
                if room < step:
                    step, blocked = room, i
        for i in range(m + 1):
            j = moving[i]
            z[j] = min(max(z[j] + step * d[i], low[j]), high[j])
            if i == blocked:
                z[j] = high[j] if d[i] > 0 else low[j]
        settled = blocked < 0 and not trade
