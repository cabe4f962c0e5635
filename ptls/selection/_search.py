"""Scoring values of λ on every fold, until the best one is known."""

import time
from functools import partial
from typing import Any

import numpy as np

from ptls._core.check import Array
from ptls._core.parallel import in_order
from ptls._core.progress import progress
from ptls.selection._folds import Fold, Scores
from ptls.selection._grid import Grid

_QUICK = 0.004  # Seconds. Threads slow down a task that is shorter.
_PATIENCE = 3  # Seconds before a progress bar appears.


def search(
    folds: list[Fold], grid: Any, workers: int, light: bool
) -> tuple[Array, Scores]:
    """The values of λ from a Grid or an array, and their scores with a row a fold."""
    starts: tuple[Array | None, ...] = (None,) * len(folds)
    stretches, tables = [], []
    with progress(0, "fold", delay=_PATIENCE, desc="Choosing λ") as bar:
        while True:
            began = time.perf_counter()
            stretches.append(lams := grid.more() if isinstance(grid, Grid) else grid)
            # Finding them takes about as long as one fold will.
            quick = isinstance(grid, Grid) and time.perf_counter() - began < _QUICK
            tasks = [
                partial(f.score, lams, x) for f, x in zip(folds, starts, strict=True)
            ]
            bar.total += len(folds)
            done = in_order(tasks, workers, light=light or quick, finished=bar.update)
            rows, starts = zip(*done, strict=True)
            tables.append(np.stack(rows, axis=1))
            table = Scores(*np.concatenate(tables, axis=2))
            b = folds[0].b
            if not (isinstance(grid, Grid) and grid.should_go_on(_settled(table, b))):
                return np.concatenate(stretches), table


def best_of(table: Scores) -> tuple[Array, Array, int]:
    """The mean scores, which of them are eligible, and the position of the best.

    The quotient is flat along a direction that A nearly annihilates, and falls as x
    grows along it. The plain residual does not, so the lasso's best τ sets a floor
    wherever nearly every fold is flat.
    """
    scores, floor = table.quotient.mean(axis=0), table.lasso.mean(axis=0).argmin()
    eligible = (np.arange(len(scores)) <= floor) | (table.flat.mean(axis=0) < 0.85)
    return scores, eligible, int(np.where(eligible, scores, np.inf).argmin())


def _settled(table: Scores, b: Array) -> bool:
    """Whether the deciding curve has clearly risen, or has stopped changing.

    With many rows, a needless column changes the score by only about 1/M.
    """
    (scores, eligible, best), M = best_of(table), len(b)
    lasso, clear = table.lasso.mean(axis=0), 1 + min(0.01, 10 / M)
    curve = scores if eligible[-1] else lasso
    risen = curve[-1] > clear * curve[best:].min() and best < len(curve) - 2
    flat = np.ptp(curve[-5:]) <= min(1e-3, 1 / M) * curve[-1]
    # A long x can hide from the quotient what the lasso is still finding. A joint
    # fit's quotient turns long before its lasso's residual, and is slow beyond that.
    return (risen or flat) and (b.ndim > 1 or lasso[-3:].max() < 1.03 * lasso[-1])
