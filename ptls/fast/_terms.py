"""What a solver is asked, and what it answers.

Throughout, r = b − Ax, c = Aᴴr, D = 1 + Σ wⱼ|xⱼ|² and f = ‖r‖²/D. With f and D held
fixed, the first-order conditions are a lasso's, with penalty τ = λD and ridge −f w.
A zero's pull, 2|cⱼ|/pⱼ, is the τ below which it would come into use.
"""

from typing import Any, NamedTuple

import numpy as np

from ptls._core.check import Array

# The stages. In the first the denominator is off. The second is the true cost, on
# trial: the solver gives it up if it proves flat. The third is that cost in earnest.
LASSO, TRIAL, FINAL, DONE = range(4)
# The columns of a path's table: the fields of a Report, and then those of a Progress.
COLUMNS = 7
F, _, COST, _, N_ITER, SOFTNESS, CREDIT = range(COLUMNS)


class Terms(NamedTuple):
    """What holds for every λ."""

    w: Array  # The noise ratios.
    p: Array  # The penalty factors.
    positive: bool
    max_iter: int
    reach: float  # The largest 2|cⱼ| at x = 0 if some pⱼ is below 1, and else infinite.


class Aim(NamedTuple):
    """The cost to minimise now, and the optimality that will do."""

    stage: int
    lam: float
    tol: float


class Report(NamedTuple):
    """How good an x is for an aim. f and D are the true ones, even for the lasso."""

    f: Any
    D: Any
    cost: Any
    optimality: Any


class Progress(NamedTuple):
    """What a solver has spent and learnt. Each step takes one, and returns the next."""

    n_iter: int = 0
    softness: float = 0.0  # The most that a step d has had of Σ wⱼ|dⱼ|² / ‖Ad‖².
    credit: float = 0.0  # The work of the sweeps since the last Newton step.


class Path(NamedTuple):
    """A row for each λ."""

    lams: Array
    X: Array
    lassos: Array  # Each x before any final stage. A path goes on from these.
    table: Array

    @classmethod
    def blank(cls, lams: Any, shape: tuple[int, ...], dtype: Any) -> "Path":
        X = np.zeros((len(lams), *shape), dtype)
        lassos = np.zeros(X.shape, dtype)
        return cls(np.array(lams, float), X, lassos, np.zeros((len(lams), COLUMNS)))

    def part(self, index: Any) -> "Path":
        return Path(*[values[index] for values in self])

    def end(self, before: "Path | None") -> "Path":
        """Its last two rows, enough to go on from. It began where `before` ends."""
        if len(self.lams) == 1 and before is not None:
            pairs = zip(before, self, strict=True)
            return Path(*[np.concatenate([old[-1:], new]) for old, new in pairs])
        return Path(*[values[-2:].copy() for values in self])

    @property
    def reports(self) -> Report:
        return Report(*self.table.T[:N_ITER])

    @property
    def progress(self) -> Any:
        return Progress(*self.table.T[N_ITER:])


def unpacked(row: Array) -> tuple[Report, Progress]:
    """From a row of a path's table."""
    *report, n_iter, softness, credit = row.tolist()
    return Report(*report), Progress(int(n_iter), softness, credit)
