"""Between rounds: how good x is, which cost to work on next, and with which columns."""

import numpy as np

from ptls._core.calculus import violation_of
from ptls._core.check import Array
from ptls._core.kernels import fast_jit, inner_jit, leaf_jit
from ptls.fast._state import FINAL, LASSO, SHORTCUT, Options, Report, Scratch, is_flat

# τ comes down by at most this factor a round; more gently once the nonzeros number an
# eighth of the rows, since overshooting then costs Newton steps.
_DESCENT, _GENTLE_DESCENT = 0.1, 0.5
_MATCH = 1.1  # The lasso's τ is near enough to λD within this factor ...
_SETTLED = 1e-4  # ... and its answer at this optimality.
_NEAR = 0.85  # A column joins when its pull is this close to τ ...
_FAR = 0.7  # ... and an unused one leaves when it is this far off.
MARGIN = 0.3  # The last rounds aim at this share of tol, to save a further one.
_IDLE_ROUNDS = 3  # Rounds that find nothing to mend, before giving up.


@fast_jit
def judge(
    options: Options, scratch: Scratch, x: Array, misfit: float, report: Report
) -> None:
    """Fill in the report and the pulls, given ‖r‖² and the correlations."""
    w, p, c, positive = options.w, options.p, scratch.c, options.positive
    D, l1, size = 1.0, 0.0, 0.0
    for j in range(len(x)):
        D += w[j] * (x[j] * x[j].conjugate()).real
        size += (c[j] * c[j].conjugate()).real
        push = max(c[j].real, 0.0) if positive else abs(c[j])
        scratch.pull[j] = 2 * push / p[j] if (x[j] == 0) & (p[j] > 0) else np.inf
    f, goal, tau = misfit / D, report.lam * D, report.tau
    worst, lasso_worst, least = 0.0, 0.0, min(goal, tau)
    for j in range(len(x)):
        if scratch.pull[j] > least:
            l1 += p[j] * abs(x[j])
            g = -2 * (c[j] + f * w[j] * x[j])  # The gradient, times D.
            worst = max(worst, violation_of(x[j], g, goal * p[j], positive))
            g = -2 * c[j]
            lasso_worst = max(lasso_worst, violation_of(x[j], g, tau * p[j], positive))
    report.f, report.goal, report.lasso_optimality = f, goal, lasso_worst / tau
    report.cost = f + report.lam * l1 if size + D < np.inf else np.inf
    report.optimality = worst / goal


@fast_jit
def plan(options: Options, scratch: Scratch, report: Report) -> None:
    """Stop, or set the next round's stage, τ, working set and target."""
    if report.idle >= _IDLE_ROUNDS and report.stage == LASSO:
        report.stage, report.idle = FINAL, 0
    # An unpenalised entry must be fitted, even if λ dwarfs every gradient.
    tol = options.tol * min(1.0, report.reach / report.goal or 1.0)
    report.done = (
        not (report.optimality > tol and report.cost < np.inf)
        or report.n_iter >= options.max_iter
        or report.idle >= _IDLE_ROUNDS
    )
    if report.done:
        return
    support, largest = 0, 0.0
    for pull in scratch.pull:
        support += pull == np.inf
        largest = max(largest, pull if pull < np.inf else 0.0)
    descent = _DESCENT if 8 * support < options.rows else _GENTLE_DESCENT
    settled = max(options.tol, _SETTLED)
    _set_stage(report, largest, descent, settled)
    level = report.tau if report.stage == LASSO else report.goal
    room = max(24, options.rows // 14, support)
    outside = _choose(scratch.pull, level, room, scratch.chosen)

    report.target = MARGIN * (settled if report.stage == LASSO else tol)
    # While τ is still falling, or many columns ask to come in, precision is wasted.
    falling = level > _MATCH * report.goal and report.high > _MATCH * report.low
    if falling or outside > support // 4:
        report.target = max(report.target, 0.2)


@leaf_jit
def _set_stage(report: Report, largest: float, descent: float, settled: float) -> None:
    """Seek the τ whose lasso has τ = λD, and then turn the denominator on.

    λD falls as τ rises, so the two always lie on either side of the τ that is sought.
    """
    tau, goal, flat = report.tau, report.goal, is_flat(report)
    if report.stage == SHORTCUT and flat:
        report.stage, report.tried = LASSO, True
    elif report.stage == LASSO:
        lowest = descent * min(tau, largest if tau == np.inf else tau)
        unsure = report.high > _MATCH * report.low
        if not (flat or report.tried) and lowest <= goal and tau < np.inf:
            report.stage = SHORTCUT
        elif unsure and tau > _MATCH * goal:
            report.high, report.idle = min(tau, max(goal, lowest / descent)), 0
            halfway = np.sqrt(report.high) * np.sqrt(report.low)
            report.tau = max(goal, lowest, halfway)
        elif unsure and goal > _MATCH * tau:
            if report.lasso_optimality <= max(settled, 0.01):  # A rough x is too long.
                report.low, report.idle = tau, 0
                report.tau = np.sqrt(tau) * np.sqrt(min(goal, report.high))
        elif report.lasso_optimality <= settled:
            report.stage = FINAL
    if report.stage == SHORTCUT:
        report.tau = goal


@inner_jit
def _choose(pull: Array, tau: float, room: int, chosen: Array) -> int:
    """Admit up to `room` new columns, strongest first. Returns how many had to come."""
    asking, n, outside, largest = np.empty(len(pull), np.int64), 0, 0, 0.0
    for j in range(len(pull)):
        chosen[j] = (pull[j] == np.inf) | (chosen[j] & (pull[j] > _FAR * tau))
        if pull[j] > _NEAR * tau and not chosen[j]:
            asking[n], largest = j, max(largest, pull[j])
            n += 1
            outside += pull[j] > tau

    low, high = _NEAR * tau, largest  # Bisect for a bar that about `room` clear.
    for _ in range(30 * (n > room)):
        bar, above = np.sqrt(low) * np.sqrt(high), 0
        for k in range(n):
            above += pull[asking[k]] > bar
        low, high = (bar, high) if above >= 0.8 * room else (low, bar)
        if 0.8 * room <= above <= room:
            break
    for k in range(n):
        j = asking[k]
        if pull[j] == largest or (pull[j] > low and room > 0):
            chosen[j] = True
            room -= 1
    return outside
