"""Scoring values of λ on every fold, until the best one is known."""

from functools import partial
from typing import Any

import numpy as np

from ptls._core.check import Array
from ptls._core.parallel import in_order
from ptls._core.progress import progress
from ptls.selection._folds import Fold, Scores
from ptls.selection._grid import Grid

_PATIENCE = 3  # Seconds before a progress bar appears.
_NEARLY_EVERY = 0.85  # The share of the folds that must be flat to rule a λ out.
_OVERFITS = 1.1  # The lasso does, at so many times its least held-out residual.
_FOUND = 0.5  # A lasso that leaves more of b than this is too poor a guide for that.
_EXACT = 1e-6  # A held-out residual this far below b's own shows no noise.


def search(
    folds: list[Fold], grid: Any, workers: int, threads: int
) -> tuple[Array, Scores]:
    """The values of λ from a Grid or an array, and their scores with a row a fold."""
    trails: Any = [None] * len(folds)
    stretches, tables = [], []
    lams = grid.opening() if isinstance(grid, Grid) else grid
    with progress(0, "fold", delay=_PATIENCE, desc="Choosing λ") as bar:
        while True:
            pairs = zip(folds, trails, strict=True)
            tasks = [partial(fold.score, lams, trail) for fold, trail in pairs]
            bar.total += len(folds)
            done = in_order(tasks, workers, threads, bar.update)
            rows, trails = zip(*done, strict=True)
            stretches.append(lams)
            tables.append(np.stack(rows, axis=1))
            table = Scores(*np.concatenate(tables, axis=2))
            last = not isinstance(grid, Grid) or grid.exhausted
            if last or is_exact(table) or is_settled(table, grid):
                return np.concatenate(stretches), table
            past = table.quotient.shape[1] - 1 - best_of(table)[2]
            lams = grid.stretch(max(2 - past, past // 2, 1))


def best_of(table: Scores) -> tuple[Array, Array, int]:
    """The mean scores, which of them are eligible, and the position of the best.

    The quotient is flat along a direction that A nearly annihilates, and falls as x
    grows along it. The plain residual does not, so the lasso's best τ sets a floor
    wherever nearly every fold is flat. A fit that is all but exact hides its flatness,
    so the floor also holds further down, where a lasso that found the signal overfits.
    """
    scores, lasso = table.quotient.mean(axis=0), table.lasso.mean(axis=0)
    flat = table.flat.mean(axis=0) >= _NEARLY_EVERY
    if lasso.min() < _FOUND * lasso[0]:
        flat |= np.logical_or.accumulate(flat) & (lasso > _OVERFITS * lasso.min())
    eligible = (np.arange(len(scores)) <= lasso.argmin()) | ~flat
    return scores, eligible, int(np.where(eligible, scores, np.inf).argmin())


def is_exact(table: Scores) -> bool:
    lasso = table.lasso.mean(axis=0)
    return bool(lasso[-1] < _EXACT * lasso[0])


def is_settled(table: Scores, grid: Grid) -> bool:
    """Whether the score has turned or levelled, and no column could undo that."""
    scores, eligible, best = best_of(table)
    lasso = table.lasso.mean(axis=0)
    curve = scores if eligible[-1] else lasso
    clear = 1 + 1 / grid.rows  # A needless column changes a score by about 1/M.
    least = curve[best:].min()
    rising = best < len(curve) - 2 and curve[-1] >= curve[-3:].max()
    turned, outlook = rising and curve[-1] > clear * least, grid.outlook
    if turned and not outlook.is_too_high_to_overfit(grid.end):
        return bool(curve[-1] ** 2 * (1 - 2 * outlook.promise(grid.end)) > least**2)
    level = np.ptp(curve[-5:]) <= (clear - 1) / 3 * curve[-1]
    return bool(level) and not outlook.has_more_to_fit(grid.end)
