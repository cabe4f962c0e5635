"""What the solver is asked, and what it remembers.

Throughout, r = b − Ax, c = Aᴴr, D = 1 + Σ wⱼ|xⱼ|² and f = ‖r‖²/D. With f and D held
fixed, the first-order conditions are a lasso's, with penalty τ = λD and ridge −f w.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ptls._core.check import Array
from ptls._core.kernels import inner_jit
from ptls.result import Result, Results


class Options(NamedTuple):
    w: Array  # The noise ratios.
    p: Array  # The penalty factors.
    positive: bool
    tol: float
    max_iter: int
    rows: int  # M
    depth: float  # The multiplications in one column's product.


class Scratch(NamedTuple):
    """One entry for each column of A."""

    chosen: Array  # Whether it is in the working set, as every nonzero is.
    pull: Array  # The τ below which it would leave zero; infinite if it has.
    c: Array


class Run(NamedTuple):
    """The answers to some problems, a row of X and a report for each."""

    X: Array
    lassos: Array  # Each x before its final stage. A path goes on from there.
    reports: Array
    scratch: Scratch
    tol: float

    def result(self) -> Result:
        lam, cost, optimality, n_iter = self.reports.item(0)[:4]
        return Result(self.X[0], lam, cost, optimality, n_iter, optimality <= self.tol)

    def results(self) -> Results:
        lam, cost, optimality, n_iter = (self.reports[n].copy() for n, _ in _FIELDS[:4])
        return Results(self.X.T, lam, cost, optimality, n_iter, optimality <= self.tol)


class Part(NamedTuple):
    """The problem on the working set, for one round."""

    columns: Array  # In rising order.
    x: Array
    squares: Array  # ‖aⱼ‖²
    penalty: Array  # λpⱼ
    noise_ratio: Array
    w: Array  # The same, or zero while the denominator is off.
    lam: float
    positive: bool


# A problem's stages. In the first the denominator is off, and τ comes down to λD. The
# second is the true cost, on trial: it goes back to the first if the cost is too flat.
LASSO, SHORTCUT, FINAL = range(3)

_FLAT = 3  # The ridge rivals a curvature once it is this many times smaller.

Report: TypeAlias = Any  # One problem's record, of this type:
_FIELDS = [
    ("lam", float),
    # What the last look at A showed. The first four fields go into the answer.
    ("cost", float),
    ("optimality", float),
    ("n_iter", int),
    ("f", float),
    ("goal", float),  # λD
    ("lasso_optimality", float),  # At τ.
    # What the next round is to do.
    ("begun", bool),
    ("done", bool),
    ("stage", int),
    ("tau", float),
    ("low", float),  # τ is sought between these two.
    ("high", float),
    ("target", float),  # The optimality to reach on the working set; negative to skip.
    # What the rounds have met.
    ("tried", bool),  # The shortcut, which gets one try.
    ("idle", int),  # Rounds that found nothing to mend.
    ("softness", float),  # The most that a step d has had of Σ wⱼ|dⱼ|² / ‖Ad‖².
    ("reach", float),  # If not zero, the gradient's size at x = 0.
    ("credit", float),  # The work of the sweeps since the last Newton step.
]
REPORT = np.dtype((np.record, np.dtype(_FIELDS, align=True)))


@inner_jit
def is_flat(report: Report) -> bool:
    """Whether the negative ridge has rivalled A's own curvature along some step.

    If so the cost has many minima, and only the lasso can tell where x belongs.
    """
    return _FLAT * report.f * report.softness > 1
