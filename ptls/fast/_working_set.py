"""The outer loop: choose a few columns, refine on them, and look at A again."""

import numpy as np

from ptls._core.check import Array
from ptls._core.kernels import fast_jit, inner_jit, leaf_jit, method
from ptls.fast._forms import Form, correlate, inner, load, residual
from ptls.fast._plan import MARGIN, judge, plan
from ptls.fast._refine import WORK, Known, refine
from ptls.fast._state import FINAL, SHORTCUT, Options, Report, Run, Scratch


@fast_jit
def advance(form: Form, options: Options, B: Array, run: Run) -> bool:
    """Work on the problems for a while, and say whether all are done.

    Problem i is row i of the run's arrays and of B. If B has one row, they are a path.
    It returns early so that Python can see Ctrl-C, or make room for more columns.
    """
    X, reports, scratch, chosen = run.X, run.reports, run.scratch, run.scratch.chosen
    known = nothing = Known(np.empty(0, np.int64), np.empty((0, 0), X.dtype))
    one_pass, work = options.depth * X.shape[1], 0.0
    for i in range(len(reports)):
        b, x, report = B[i % len(B)], X[i], reports[i]
        if not report.begun:
            begin(options, run, i, i >= len(B))
            if i < len(B):  # Its route must not depend on the problem before.
                known = nothing
        while not report.done:
            if work > max(WORK, 10 * one_pass) or not load(form, chosen):
                return False
            if report.target >= 0:
                spent, known = refine(form, options, chosen, b, x, report, known)
                work += spent
            look(form, options, scratch, b, x, report)
            if report.stage != FINAL:
                _copy(x, run.lassos[i])
            plan(options, scratch, report)
            work += one_pass + 1e4
    return True


@method
def look(
    form: Form, options: Options, scratch: Scratch, b: Array, x: Array, report: Report
) -> None:
    """Read A once, and judge x. The residual is fresh, so it carries no drift."""
    r = residual(form, b, x)
    correlate(form, r, scratch.c)
    judge(options, scratch, x, inner(form, r, r), report)


@inner_jit
def begin(options: Options, run: Run, i: int, follow: bool) -> None:
    """Set problem i going: from its row of X, or to `follow` the one before it."""
    X, reports, scratch = run.X, run.reports, run.scratch
    x, report, before = X[i], reports[i], reports[i - 1]
    report.begun, report.target, report.high, report.tau = True, -1.0, np.inf, np.inf
    if follow:
        _copy(run.lassos[i - 1], x)
        _copy(x, run.lassos[i])
        report.tau, report.softness = before.tau, before.softness
        report.credit = before.credit
    _choose_nonzeros(x, scratch.chosen)
    if follow and before.stage != FINAL:  # Then the last look at A still holds.
        judge(options, scratch, x, before.f * before.goal / before.lam, report)
        plan(options, scratch, report)
        if i > 1 and report.stage == SHORTCUT and not report.done:
            earlier = reports[i - 2].lam - before.lam
            if 0 < before.lam - report.lam < 1.5 * earlier:
                _extrapolate(x, X[i - 2], (before.lam - report.lam) / earlier)
            report.target = min(report.target, MARGIN * options.tol)


@leaf_jit
def _extrapolate(x: Array, earlier: Array, t: float) -> None:
    """Between changes of support, the path is nearly straight. Follow it."""
    for j in range(len(x)):
        ahead = x[j] + t * (x[j] - earlier[j])
        x[j] = ahead if (ahead * x[j].conjugate()).real > 0 else 0


@leaf_jit
def _copy(source: Array, x: Array) -> None:
    for j in range(len(x)):
        x[j] = source[j]


@leaf_jit
def _choose_nonzeros(x: Array, chosen: Array) -> None:
    for j in range(len(x)):
        chosen[j] = x[j] != 0
