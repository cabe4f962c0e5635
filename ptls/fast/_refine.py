"""Minimise the cost over a working set, by sweeps and Newton steps."""

from typing import NamedTuple

import numpy as np

from ptls._core.calculus import shrink, violation_of
from ptls._core.check import Array
from ptls._core.kernels import axpy, inner_jit, leaf_jit, method
from ptls.fast._forms import Form, inner, product, residual, subtract
from ptls.fast._newton import newton_step
from ptls.fast._state import LASSO, SHORTCUT, Options, Part, Report, is_flat

WORK = 2e9  # Multiplications between returns to Python, which sees Ctrl-C.
_EPS = np.finfo(np.float64).eps


class Known(NamedTuple):
    """The Gram matrix of the last Newton step's columns, for the next one to reuse."""

    columns: Array
    gram: Array


@method
def refine(
    form: Form,
    options: Options,
    chosen: Array,
    b: Array,
    x: Array,
    report: Report,
    known: Known,
) -> tuple[float, Known]:
    """Improve x until no violation is above the target, or can be seen.

    Sweeps are cheap, and often enough. A Newton step is taken once they have cost as
    much as it would, unless they are nearly there. Where the cost is flat the prices
    are the same for every form of A, so that all take one route, to one minimum.
    """
    part, r = _select(form, options, chosen, x, report), residual(form, b, x)
    d, Ad, misfit = np.empty_like(part.x), np.empty_like(r), inner(form, r, r)
    k, work, steps, last = len(d), 0.0, 0, np.inf
    # The work that sweeps still need. A last round opens with one, to see a stall.
    ahead = np.inf if is_flat(report) and report.target > 0.1 else 0.0
    M = min(
        options.rows, 2 * options.depth if report.stage == SHORTCUT else np.inf, 512
    )
    target, allowed = report.target * part.lam, max(WORK, 10 * options.depth * len(x))
    while report.n_iter < options.max_iter and work < allowed:
        D, energy, n = _measure(part)
        f, worst = misfit / D, np.inf
        algebra = n * n * (n / 6 + 30)
        price = algebra + n * M * max(n / 16, (n - len(known.columns)) / 4)
        fits = 0 < n * n <= max(2**23, k * options.depth)
        if fits and min(report.credit, 2 * ahead) >= price:
            known = _gram(form, part, known, Ad)
            again = newton_step(known.gram, _products(form, part, r), part, f, D, d)
            _image(form, part, d, Ad)
            report.credit = price if again else 0.7 * algebra
            work += price
        else:
            noise = 4 * _EPS * (np.sqrt(misfit) + np.sqrt(energy)) / D
            stretch = 1 + 0.6 * steps / (steps + 8)
            worst = _sweep(form, part, r, f, D, noise, stretch, d, Ad)
            left = np.log(worst / target) / max(np.log(last / worst), 1e-3)
            report.credit += k * (M + 60.0)
            ahead, last = np.inf if is_flat(report) else k * (M + 60.0) * left, worst
        work += k * (options.depth + 60.0) + 3 * len(r)

        rAd, AdAd = inner(form, r, Ad), inner(form, Ad, Ad)
        t, ridge = _line_search(part, f, D, d, rAd, AdAd)
        axpy(part.x, t, d)
        axpy(r, -t, Ad)
        misfit = max(misfit + t * (t * AdAd - 2 * rAd), 0.0)
        if t < 1 and worst == np.inf:
            report.credit = 0.0
        if worst > 0 and ridge > report.softness * AdAd:
            report.softness = ridge / max(AdAd, 1e-300)
        report.n_iter, steps = report.n_iter + 1, steps + 1
        if worst <= target or (report.stage == SHORTCUT and is_flat(report)):
            if steps == 1 and worst <= target and (worst == 0 or report.target < 0.1):
                report.idle += 1
            break
    for i in range(k):
        x[part.columns[i]] = part.x[i]
    return work, known


@inner_jit
def _select(
    form: Form, options: Options, chosen: Array, x: Array, report: Report
) -> Part:
    k = 0
    for j in range(len(x)):
        k += chosen[j]
    lasso = report.stage == LASSO
    vectors = np.empty(k), np.empty(k), np.empty(k), np.empty(k)
    lam = report.tau if lasso else report.lam
    index, values = np.empty(k, np.int64), np.empty(k, x.dtype)
    part, k = Part(index, values, *vectors, lam, options.positive), 0
    for j in range(len(x)):
        if chosen[j]:
            index[k], values[k], part.squares[k] = j, x[j], form.squares[j]
            part.penalty[k], part.noise_ratio[k] = lam * options.p[j], options.w[j]
            part.w[k] = 0.0 if lasso else options.w[j]
            k += 1
    return part


@leaf_jit
def _measure(part: Part) -> tuple[float, float, float]:
    """D, Σ ‖aⱼxⱼ‖², and the number of real variables in use."""
    D, energy, n = 1.0, 0.0, 0.0
    for i, value in enumerate(part.x):
        square = (value * value.conjugate()).real
        D += part.w[i] * square
        energy += part.squares[i] * square
        n += part.x.itemsize // 8 * (value != 0)
    return D, energy, n


@leaf_jit
def _sweep(
    form: Form,
    part: Part,
    r: Array,
    f: float,
    D: float,
    noise: float,
    stretch: float,
    d: Array,
    Ad: Array,
) -> float:
    """Propose d by coordinate descent. Return the worst violation met on the way.

    Each move is longer by the factor `stretch`, which speeds up a slow approach. A
    violation below `noise` times its column's norm may be rounding error alone.
    """
    for m in range(len(r)):
        Ad[m] = r[m]  # The running residual, until the end.
    worst = 0.0
    for i, j in enumerate(part.columns):
        x, w, penalty = part.x[i], part.w[i], part.penalty[i]
        push = product(form, j, Ad) + f * w * x
        violation = violation_of(x, -2 / D * push, penalty, part.positive)
        if violation > worst and (violation / noise) ** 2 > part.squares[i]:
            worst = violation
        d[i] = -x
        # The column's own curvature, and a bound on what the denominator adds.
        square = (part.squares[i] + 4 * f * w * (1 - 1 / D)) / stretch
        if square > 0:
            shrunk = shrink(square * x + push, penalty * D / 2, part.positive)
            d[i] += shrunk * (1 / square)
        if d[i] != 0:
            subtract(form, j, d[i], Ad)
    for m in range(len(r)):
        Ad[m] = r[m] - Ad[m]
    return worst


@leaf_jit
def _line_search(
    part: Part, f: float, D: float, d: Array, rAd: float, AdAd: float
) -> tuple[float, float]:
    """The first t of 1, ½, ¼ … at which the cost does not rise; and Σ wⱼ|dⱼ|²."""
    t, ridge = 1.0, 0.0
    for _ in range(40):
        growth, rise, l1, ridge = 0.0, 0.0, 0.0, 0.0
        for i, x in enumerate(part.x):
            growth += part.w[i] * t * ((2 * x + t * d[i]) * d[i].conjugate()).real
            rise += part.penalty[i] * (abs(x + t * d[i]) - abs(x))
            l1 += part.penalty[i] * abs(x)
            ridge += part.noise_ratio[i] * (d[i] * d[i].conjugate()).real
        change = (t * t * AdAd - 2 * t * rAd - f * growth) / (D + growth) + rise
        if change <= 8 * _EPS * (f + l1):
            return t, ridge
        t /= 2
    return 0.0, ridge


@inner_jit
def _gram(form: Form, part: Part, known: Known, spare: Array) -> Known:
    """AᴴA on the nonzeros."""
    index, before = np.empty(len(part.x), np.int64), np.empty(len(part.x), np.int64)
    n, old = 0, 0
    for i, j in enumerate(part.columns):
        while old < len(known.columns) and known.columns[old] < j:
            old += 1
        if part.x[i] != 0:
            found = old < len(known.columns) and known.columns[old] == j
            index[n], before[n] = j, old if found else -1
            n += 1
    gram = np.empty((n, n), spare.dtype)
    for v in range(n):
        if before[v] >= 0:
            for u in range(n):
                if before[u] >= 0:
                    gram[v, u] = known.gram[before[v], before[u]]
            continue
        spare[:] = 0
        subtract(form, index[v], spare.dtype.type(-1), spare)  # The column itself.
        for u in range(n):
            if u <= v or before[u] >= 0:
                entry = product(form, index[u], spare)
                gram[u, v], gram[v, u] = entry, entry.conjugate()
    return Known(index[:n], gram)


@inner_jit
def _products(form: Form, part: Part, r: Array) -> Array:
    c = np.empty_like(part.x)
    for i, j in enumerate(part.columns):
        c[i] = product(form, j, r) if part.x[i] != 0 else 0
    return c


@leaf_jit
def _image(form: Form, part: Part, d: Array, Ad: Array) -> None:
    Ad[:] = 0
    for i, j in enumerate(part.columns):
        if d[i] != 0:
            subtract(form, j, -d[i], Ad)
