"""One A and one b. The rounds here read A only to choose a block of its columns."""

from typing import Any

import numpy as np

from ptls._core.calculus import denominator
from ptls._core.check import Array, Matrix
from ptls._core.parallel import stop_if_asked
from ptls.fast._block import Block
from ptls.fast._forms import Store, whole_block
from ptls.fast._kernel import along, carry_on
from ptls.fast._rows import Rows, adjoint_times, times
from ptls.fast._rules import (
    NO_LOWS,
    ROUGH,
    UNTRIED,
    is_flat,
    is_met,
    is_over,
    lowered,
    next_aim,
    noted,
    resumed,
    tau_of,
)
from ptls.fast._terms import (
    DONE,
    FINAL,
    LASSO,
    TRIAL,
    Aim,
    Path,
    Progress,
    Report,
    Terms,
    unpacked,
)

# An A with so few entries goes to the kernel whole, even if that takes a copy.
SMALL, SMALL_FOR_A_PATH = 2**17, 2**19
_NEAR = 0.85  # A column joins a block when its pull is this share of τ.


class Problem:
    """`follow` and `minimise` serve every kind. A subclass may replace the rest."""

    def __init__(
        self, A: Matrix, rows: Rows, b: Array, terms: Terms, small: int
    ) -> None:
        """An array is copied whole only if it has at most `small` entries."""
        self.A, self.rows, self.terms = A, rows, terms
        self.b = np.array(rows.weigh(b), order="C")
        self.whole = whole_block(A, rows, b.dtype, small)
        self.small = self.whole is not None and len(self.whole.data) <= SMALL_FOR_A_PATH
        self.store: Any = None if self.whole else Store(A, rows, b.dtype)
        self.r = np.empty(len(b), b.dtype)
        self.c: Any = None  # At the last x that was looked at.

    def follow(self, path: Path, first: int, stage: int, tol: float) -> None:
        """Fill in the path from row `first`. Row 0 holds its own start."""
        i = first
        while i < len(path.lams):
            if i:
                self.start(path, i)
            if self.small:
                i = self.in_kernel(self.b[None], path, i, stage, tol)
                if i == len(path.lams):
                    return
            asked = aim = Aim(stage, float(path.lams[i]), tol)
            x, bracket = path.X[i], UNTRIED
            _, progress = unpacked(path.table[i])
            while aim.stage != DONE:
                cold = aim is asked and stage != FINAL
                report, progress = self.minimise(aim, x, progress, cold)
                if aim.stage != FINAL:
                    path.lassos[i] = x
                gave_up = self._gave_up(aim, report, progress)
                aim, bracket = next_aim(asked, aim, bracket, report, gave_up)
                progress = resumed(aim, progress)
            path.table[i] = *report, *progress
            i += 1

    def in_kernel(self, B: Array, path: Path, i: int, stage: int, tol: float) -> int:
        """Let the kernel go on from row i with all of A. Return where it stopped."""
        assert self.whole
        c = np.empty_like(path.X[i])
        block = Block(np.arange(len(c)), *self.whole[1:])
        return along(block, self.terms, B, path, i, stage, tol, True, self.r, c)

    def minimise(
        self, aim: Aim, x: Array, progress: Progress, cold: bool
    ) -> tuple[Report, Progress]:
        """Move x to a minimum over all the columns, in rounds as the kernel's are."""
        terms, lows = self.terms, NO_LOWS
        tau = np.inf if cold else 0.0  # Zero once it has come down.
        if self.c is None:
            self.c = self.correlate(self.residual(x))
        if not np.vdot(self.c, self.c).real < np.inf:  # A holds a NaN, or is too large.
            return Report(0.0, 1.0, np.inf, np.inf), progress
        D, pulls = self.denominator(x), self.pulls(aim, x)
        while True:
            stop_if_asked()
            index, now, tau = self._plan(aim, pulls, tau_of(aim, D), tau)
            del pulls  # For a sparse A, each vector of this length counts.
            report, progress = self.improve(index, now, x, progress)
            D, pulls = report.D, self.pulls(now, x)
            if tau > 0:
                if progress.n_iter >= terms.max_iter:
                    tau = 0.0
                continue
            outside = pulls > tau_of(aim, D)
            outside[index] = False
            misses = (pulls[outside] / tau_of(aim, D) - 1) * terms.p[outside]
            worst = float(misses.max(initial=report.optimality))
            report = report._replace(optimality=worst)
            lows = noted(lows, report)
            flat = aim.stage == TRIAL and is_flat(report.f, progress.softness)
            if flat or is_over(terms, aim, report, progress, lows):
                return report, progress

    def _plan(
        self, aim: Aim, pulls: Array, goal: float, tau: float
    ) -> tuple[Array, Aim, float]:
        """The next block's columns, the aim for it, and τ if that is still falling."""
        used, M = pulls == np.inf, len(self.b)
        nonzeros = int(np.count_nonzero(used))
        tau = lowered(tau, float(pulls.max(initial=0, where=~used)), nonzeros, M)
        near = np.flatnonzero(~used & (pulls > _NEAR * max(tau, goal)))
        pulls = pulls[near]
        if tau > goal:
            aim = Aim(LASSO, tau, ROUGH)
        else:
            tau = 0.0
            if np.count_nonzero(pulls > goal) > nonzeros:  # Precision would be wasted.
                miss = float(np.max((pulls / goal - 1) * self.terms.p[near]))
                aim = aim._replace(tol=max(aim.tol, ROUGH * min(1.0, miss)))
        room = max(24, M // 14, nonzeros)
        if len(near) > room:
            near = near[pulls >= np.partition(pulls, -room)[-room]]
        used[near] = True
        return np.flatnonzero(used), aim, tau

    def improve(
        self, index: Array, aim: Aim, x: Array, progress: Progress
    ) -> tuple[Report, Progress]:
        """Minimise over these columns, which the report covers. Then look at all."""
        if self.whole:
            block = self.whole._replace(columns=index)
        else:
            block = self.store.block(index)
        table = np.array([(*Report(0, 0, 0, 0), *progress)], float)
        row = Path(np.array([aim.lam]), x[None], x[None], table)
        first, whole = 0, False
        task = block, self.terms, self.b[None], row, first, aim.stage, aim.tol, whole
        while along(*task, self.r, self.c) == first:  # It only paused.
            stop_if_asked()
        report, after = unpacked(row.table[0])
        if after.n_iter == progress.n_iter and self._gave_up(aim, report, after):
            return report, after  # With no step taken, there is nothing new to see.
        exact = self.c[index]  # A large mean costs digits, which the block has kept.
        self.c = self.correlate(self.r)
        self.c[index] = exact
        return report, after

    def _gave_up(self, aim: Aim, report: Report, progress: Progress) -> bool:
        flat = aim.stage == TRIAL and is_flat(report.f, progress.softness)
        return flat and not is_met(self.terms, aim, report)

    def start(self, path: Path, i: int) -> None:
        carry_on(path, i)

    def residual(self, x: Array) -> Array:
        return self.b - self.rows.weigh(times(self.A, x)) if x.any() else self.b

    def correlate(self, r: Array) -> Array:
        return adjoint_times(self.A, self.rows.scale(r))

    def denominator(self, x: Array) -> float:
        return float(denominator(x, self.terms.w))

    def pulls(self, aim: Aim, x: Array) -> Array:
        """Each zero's pull, and infinity for the nonzeros and the unpenalised."""
        pulls = self.c.clip(0) if self.terms.positive else abs(self.c)
        pulls *= 2
        with np.errstate(divide="ignore", invalid="ignore"):
            pulls /= self.terms.p
        pulls[(x != 0) | (self.terms.p == 0)] = np.inf
        return pulls
