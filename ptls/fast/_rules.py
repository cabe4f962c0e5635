"""What to aim at next, and when to stop. For the kernel and for Python alike."""

import math
from typing import NamedTuple

from numba.extending import register_jitable

from ptls.fast._terms import DONE, FINAL, LASSO, TRIAL, Aim, Progress, Report, Terms

ROUGH = 0.2  # The optimality that is enough while τ or the working set is far off.
_FLAT = 3  # The ridge rivals a curvature once it is this many times smaller.
_IDLE = 3  # Rounds with no new low, in cost or in optimality, that mean a stall.
_MATCH = 1.1  # The lasso's τ is the first of λ, 1.1λ, 1.1²λ … that reaches λD.
_LEAP = 24  # The most powers of that for τ to fall by at once: a decade.
_SETTLED = 1e-4  # The optimality at which that lasso has its answer.


class Bracket(NamedTuple):
    """Powers of `_MATCH`: the one being tried, one too low, and one high enough."""

    k: int
    low: int
    high: int


class Lows(NamedTuple):
    """The least so far, and the number of rounds since either fell."""

    cost: float
    optimality: float
    idle: int


UNTRIED, NO_LOWS = Bracket(-1, -1, 10**6), Lows(math.inf, math.inf, 0)


@register_jitable
def is_flat(f: float, softness: float) -> bool:
    """Whether the negative ridge has rivalled A's own curvature along some step."""
    return _FLAT * f * softness > 1


@register_jitable
def is_met(terms: Terms, aim: Aim, report: Report) -> bool:
    return report.optimality <= enough(aim, report.D, terms.reach)


@register_jitable
def next_aim(
    asked: Aim, last: Aim, bracket: Bracket, report: Report, gave_up: bool
) -> tuple[Aim, Bracket]:
    """The next stage on the way to what was asked, given how the last one ended.

    A flat cost has many minima, and only the lasso with τ = λD can say where x belongs.
    D falls as τ rises, so each τ that is tried bounds that one from both sides.
    """
    k, low, high = bracket
    matching = gave_up or k >= 0
    if asked.stage != TRIAL or last.stage == FINAL or not matching:
        return Aim(DONE, asked.lam, asked.tol), bracket
    needed = math.ceil(math.log(report.D) / math.log(_MATCH))
    if k < 0:
        k = needed
    else:
        if needed <= k:
            low, high = max(low, needed - 1), k
        else:
            low, high = k, min(high, needed)
        if high <= low or k == high == low + 1:
            return Aim(FINAL, asked.lam, asked.tol), bracket
        k = max((low + high + 1) // 2, k - _LEAP)
    tau = asked.lam * math.exp(k * math.log(_MATCH))
    return Aim(LASSO, tau, max(asked.tol, _SETTLED)), Bracket(k, low, high)


@register_jitable
def resumed(aim: Aim, progress: Progress) -> Progress:
    """The final stage picks the minimum, so it must not depend on the route to it."""
    credit = 0.0 if aim.stage == FINAL else progress.credit
    return Progress(progress.n_iter, progress.softness, credit)


@register_jitable
def tau_of(aim: Aim, D: float) -> float:
    return aim.lam if aim.stage == LASSO else aim.lam * D


@register_jitable
def lowered(tau: float, strongest: float, nonzeros: int, rows: int) -> float:
    """The next τ on the way down from a distant start, given the strongest pull.

    It falls more gently once the nonzeros number an eighth of the rows, since
    overshooting then costs Newton steps.
    """
    return min(tau, strongest) * (0.1 if 8 * nonzeros < rows else 0.5)


@register_jitable
def enough(aim: Aim, D: float, reach: float) -> float:
    """The optimality to stop at. Unpenalised entries are fitted, however large λ is."""
    return aim.tol * min(1.0, reach / tau_of(aim, D))


@register_jitable
def noted(lows: Lows, report: Report) -> Lows:
    fell = report.cost < lows.cost or report.optimality < lows.optimality
    cost = min(lows.cost, report.cost)
    optimality = min(lows.optimality, report.optimality)
    return Lows(cost, optimality, 0 if fell else lows.idle + 1)


@register_jitable
def is_over(
    terms: Terms, aim: Aim, report: Report, progress: Progress, lows: Lows
) -> bool:
    """Whether the aim is met, or is out of reach."""
    return (
        is_met(terms, aim, report)
        or progress.n_iter >= terms.max_iter
        or lows.idle >= _IDLE
        or not report.cost < math.inf
    )
