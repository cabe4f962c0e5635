"""The form of an operator, which offers only products. It runs in Python.

The columns in use are written out, and refined as an array's are. If that would take
many products, Table II is tried first; if they would not fit, it is all there is.
"""

from dataclasses import dataclass, field

import numpy as np

from ptls._core.calculus import adjoint, denominator, optimality_of
from ptls._core.check import Array, Matrix
from ptls._core.descent import descend, shrink_all
from ptls._core.kernels import fast_jit
from ptls.fast._forms import Dense
from ptls.fast._plan import judge
from ptls.fast._refine import WORK, Known, refine
from ptls.fast._rows import Rows
from ptls.fast._state import LASSO, Options, Report, Scratch, is_flat

BUDGET = 2**23  # Entries of A that may be written out: 64 MB if real.
_FEW = 200  # Columns that are written out without more ado.
_refine_block = fast_jit(vars(refine)["default"])


@dataclass
class Products:
    A: Matrix
    rows: Rows
    written: dict[int, Array] = field(default_factory=dict)

    def load(self, chosen: Array) -> bool:
        self.written = {j: a for j, a in self.written.items() if chosen[j]}
        return True

    def look(
        self, options: Options, scratch: Scratch, b: Array, x: Array, report: Report
    ) -> None:
        r = b - self.rows.weigh(self.A @ x)
        scratch.c[:] = adjoint(self.A, self.rows.scale(r))
        judge(options, scratch, x, np.vdot(r, r).real, report)

    def refine(
        self,
        options: Options,
        chosen: Array,
        b: Array,
        x: Array,
        report: Report,
        known: Known,
    ) -> tuple[float, Known]:
        index, left = np.flatnonzero(chosen), options.max_iter - report.n_iter
        missing, fits = len(index) - len(self.written), len(index) * len(b) <= BUDGET
        if len(index) and not (fits and (missing <= _FEW or is_flat(report))):
            patience = min(missing, left) if fits else left
            steps = self._table_ii(options, index, b, x, report, patience)
            report.n_iter += max(steps, 1)
            if steps < patience or not fits:
                report.idle += report.target < 0.1
                return WORK, known
        for j in set(index.tolist()) - self.written.keys():
            self.written[j] = self.rows.weigh(self.A @ np.eye(1, len(x), j, x.dtype)[0])
        block = np.array([self.written[j] for j in index.tolist()], x.dtype).reshape(
            -1, len(b)
        )
        slot, squares = np.empty(len(x), np.int64), np.empty(len(x))
        slot[index], squares[index] = range(len(index)), np.sum(abs(block) ** 2, axis=1)
        form = Dense(block, True, np.empty(0), False, block, slot, index, squares)
        return _refine_block(form, options, chosen, b, x, report, known)

    def _table_ii(
        self,
        options: Options,
        index: Array,
        b: Array,
        x: Array,
        report: Report,
        max_iter: int,
    ) -> int:
        on, positive = report.stage != LASSO, options.positive
        lam, ratio = report.lam if on else report.tau, options.w[index]
        w, penalty = on * ratio, lam * options.p[index]
        last: list[Array] = []

        def image(z: Array) -> Array:
            x[index] = z
            return self.rows.weigh(self.A @ x)

        def smooth(z: Array) -> tuple[float, Array]:
            r, D = image(z) - b, denominator(z, w)
            if last and (curvature := np.linalg.norm(r - last[1]) ** 2):
                ridge = ratio @ np.abs(z - last[0]) ** 2
                report.softness = max(report.softness, ridge / curvature)
            last[:], f = (z, r), np.vdot(r, r).real / D
            return f, 2 / D * (adjoint(self.A, self.rows.scale(r))[index] - f * w * z)

        start, probe = x[index], np.random.default_rng(0).standard_normal(len(index))
        curvature = 2 * np.linalg.norm(image(probe)) ** 2 / (probe @ probe)
        x[index], steps = descend(
            smooth,
            lambda z: penalty @ np.abs(z),
            lambda z, mu: shrink_all(z, mu * penalty, positive),
            lambda z, g: optimality_of(z, g, lam, positive, options.p[index]),
            start,
            denominator(start, w) / (curvature or lam),
            report.target,
            max_iter,
        )
        return steps
