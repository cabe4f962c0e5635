"""Batch screening: fit the folds on a few of a large matrix's columns, then check.

A fold's path spends most of its time on the products Aᴴr of its KKT checks. Each reads
all of A, although few columns ever come near the support. So, for each batch of λ:

1. Keep the columns that are in the support of a solution on all the rows.
2. Solve each fold's path on its kept columns alone, in one call to compiled code.
3. Check the other columns' KKT conditions, for every fold and λ, by one matrix product.
4. Where any is violated, keep the columns that violate them or nearly do. Go on from
   the solutions so far, and check again. One repeat is usual, and a second is rare.

So the scores are those that the whole matrix would give. A zero entry meets its KKT
condition if its *entry threshold*, 2|aⱼᴴr|/pⱼ, is at most the effective penalty τ = λD.
The method is the batch screening iterative lasso (BASIL) of Qian and others, 2020.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ptls._core.check import Array
from ptls._core.design import DesignMatrix
from ptls._core.parallel import on_threads
from ptls.fast import SolutionPath, SparseTLSProblem
from ptls.selection._curve import Scores
from ptls.selection._folds import (
    Folds,
    Runner,
    WeightedFold,
    points_to_score,
    scores_of,
)
from ptls.selection._splits import Split

# All of these are empirical.
# Screening pays if A has more stored entries than this in all, and in an average row.
# With shorter rows, the residuals of step 3 would take far more memory than A.
_FEWEST_ENTRIES, _SHORTEST_ROWS = 2**19, 50
_NEAR = 0.8  # Step 4 keeps a column if its threshold exceeds this share of τ.
_MOST_KEPT = 1 / 4  # Screening ends once the folds start a batch with this share kept.
# It also ends once n²/(MN) exceeds this, for n nonzeros and an M × N matrix. Solving on
# the support, which step 4 repeats, then takes longer than the products Aᴴr.
_LARGEST_GRAM = 1 / 12
_LONGEST_BATCH = 24  # Values of λ that are solved before a check. It limits the memory.
_PIECE_ENTRIES = 2**19  # Step 3 takes A, and gives its product, in pieces of this size.


def is_worth_screening(problem: SparseTLSProblem) -> bool:
    design = problem.design
    if problem.is_joint or not (design.is_dense or design.is_sparse):
        return False
    return design.A.size > max(_FEWEST_ENTRIES, _SHORTEST_ROWS * design.shape[0])


class _Fit(NamedTuple):
    """One fold's solutions on its kept columns, and what is needed to check them.

    A *point* is a solution, or the matching lasso from which a solution started.
    """

    path: SolutionPath
    rows: Array  # For each point that is still to be checked, its row in the path.
    # A row for each such point. Its product with column j of A has the magnitude
    # 2|aⱼᴴr|/τ.
    scaled_residuals: Array


class _ScreenedFold(NamedTuple):
    """A fold whose paths use only these columns of its problem."""

    fold: WeightedFold
    columns: Array

    def start(self, lams: Array, after: SolutionPath | None) -> _Fit:
        training = self._training_problem()
        return self._fit(training, training.solve_path(lams, after), 0)

    def resume(self, path: SolutionPath, first: int) -> _Fit:
        training = self._training_problem()
        return self._fit(training, training.resume_path(path, first), first)

    def scores(self, path: SolutionPath) -> Scores:
        problem = self.fold.problem
        path = path.widened(self.columns, len(problem.p))
        residuals = self.fold.held_out_residuals(points_to_score(path))
        return scores_of(problem, path, residuals)

    def _training_problem(self) -> SparseTLSProblem:
        problem, columns = self.fold.weighted_problem(), self.columns
        if problem.design.is_sparse:
            return problem.on_columns(columns)
        # The copy is weighted and centred, so that the kernel can read it in place.
        A, b = problem.design.columns(columns), problem.design.transform(problem.b)
        design = DesignMatrix(np.asfortranarray(A, problem.dtype))
        w, p = problem.w[columns], problem.p[columns]
        return replace(problem, design=design, b=b, w=w, p=p)

    def _fit(self, training: SparseTLSProblem, path: SolutionPath, first: int) -> _Fit:
        """For a path whose rows from `first` on are still to be checked."""
        rows, taus = np.arange(len(path.lams)), path.lams * path.records["D"]
        if (from_lasso := path.from_lasso).any():
            rows = np.append(rows, rows[from_lasso])
            taus = np.append(taus, path.lasso_penalties[from_lasso])
        new = rows >= first
        R = (training.b - points_to_score(path)[new] @ training.design.A.T).T
        # Ãᴴr = Aᴴ(Sr) for a centred residual r, in the terms of `DesignMatrix`.
        R = self.fold.weighted_problem().design.scale(training.design.transform(R))
        return _Fit(path, rows[new], R.T.conj() * (2 / taus[new, None]))


class ScreenedFolds(Folds):
    """`Folds` that are solved by the method above, for as long as that pays.

    Attributes
    ----------
    kept
        A mask of the kept columns, with a row for each fold. It only ever grows.
    columns
        For each fold, the indices of the columns to which its path and tail refer.
    """

    def __init__(
        self, problem: SparseTLSProblem, splits: list[Split], threads: int
    ) -> None:
        super().__init__([WeightedFold(problem, split) for split in splits])
        self._problem, self._splits, self._threads = problem, splits, threads
        self.kept = np.zeros((len(splits), len(problem.p)), bool)
        self.columns = [np.empty(0, int)] * len(splits)

    def score(self, lams: Array, guide: Array | None, run: Runner) -> list[Scores]:
        if self.kept.all():
            return super().score(lams, guide, run)
        if len(lams) > _LONGEST_BATCH:
            first = self.score(lams[:_LONGEST_BATCH], None, run)
            rest = self.score(lams[_LONGEST_BATCH:], guide, run)
            return [Scores(*np.hstack(pair)) for pair in zip(first, rest, strict=True)]

        x = self._problem.solve_path(lams[-1:]).X[0] if guide is None else guide
        self.kept |= (x != 0) | (self._problem.p == 0)
        self.kept[:, 0] = True  # A problem needs at least one column.
        gram_share = np.count_nonzero(x) ** 2 / math.prod(self._problem.design.shape)
        if self.kept.mean() > _MOST_KEPT or gram_share > _LARGEST_GRAM:
            self.kept[:] = True
        for k in range(len(self.folds)):
            self._widen(k)
        if self.kept.all():
            return super().score(lams, guide, run)

        return self._solve_and_check(lams, run)

    def _solve_and_check(self, lams: Array, run: Runner) -> list[Scores]:
        """Steps 2 to 4."""
        folds = self._folds_on_a_copy()
        tasks = [
            partial(fold.start, lams, self.tails[k]) for k, fold in enumerate(folds)
        ]
        paths: dict[int, SolutionPath] = {}
        unchecked = list(range(len(folds)))
        while True:
            fits = dict(zip(unchecked, run(tasks), strict=True))
            paths |= {k: fit.path for k, fit in fits.items()}
            del tasks
            if not (first_wrong := self._check(fits)):
                break
            del folds, fits  # Free the old copy and residuals before new ones are made.
            unchecked = list(first_wrong)
            for k in unchecked:
                paths[k] = paths[k].widened(self._widen(k), len(self.columns[k]))
            folds = self._folds_on_a_copy()
            tasks = [
                partial(folds[k].resume, paths[k], first_wrong[k]) for k in unchecked
            ]
        self.tails = [path.tail(self.tails[k]) for k, path in paths.items()]
        return [folds[k].scores(path) for k, path in paths.items()]

    def _check(self, fits: dict[int, _Fit]) -> dict[int, int]:
        """For each of these folds that has a violation, the first row that has one.

        It also adds to `kept` the columns that violate their conditions, or nearly do.
        """
        fold_of = np.concatenate([[k] * len(fit.rows) for k, fit in fits.items()])
        row_of = np.concatenate([fit.rows for fit in fits.values()])
        residuals = np.vstack([fit.scaled_residuals for fit in fits.values()])
        points, columns, ratios = self._nearly_violated(residuals)

        folds, rows = fold_of[points], row_of[points]
        violated = (ratios > 1) & ~self.kept[folds, columns]
        self.kept[folds, columns] = True
        wrong = np.unique(folds[violated]).tolist()
        return {k: int(rows[violated & (folds == k)].min()) for k in wrong}

    def _nearly_violated(self, residuals: Array) -> list[Array]:
        """The point, the column and the threshold over τ, wherever that is near 1."""
        problem, A = self._problem, self._problem.design.A
        N = A.shape[1]
        width = max(_PIECE_ENTRIES // max(A.size // N, len(residuals)), 1)

        def search(first: int) -> tuple[Array, Array, Array]:
            piece = slice(first, first + width)
            sizes, p = problem.magnitudes(residuals @ A[:, piece]), problem.p[piece]
            is_near = sizes > np.where(p > 0, _NEAR * p, np.inf)
            points, columns = np.divmod(np.flatnonzero(is_near), len(p))
            return points, first + columns, sizes[points, columns] / p[columns]

        tasks = [partial(search, first) for first in range(0, N, width)]
        found = on_threads(tasks, self._threads)
        return [np.concatenate(parts) for parts in zip(*found, strict=True)]

    def _widen(self, k: int) -> Array:
        """Update fold k's columns and tail. Return the old columns' positions."""
        columns = np.flatnonzero(self.kept[k])
        positions = np.searchsorted(columns, self.columns[k])
        self.columns[k], tail = columns, self.tails[k]
        self.tails[k] = tail and tail.widened(positions, len(columns))
        return positions

    def _folds_on_a_copy(self) -> list[_ScreenedFold]:
        """The folds, on one copy of all the columns that any of them keeps.

        Gathering columns from an array in C order is slow, so it is done only once.
        """
        copied = np.flatnonzero(np.logical_or.reduce(self.kept))
        problem = self._problem.on_columns(copied)
        return [
            _ScreenedFold(
                WeightedFold(problem, split), np.searchsorted(copied, columns)
            )
            for split, columns in zip(self._splits, self.columns, strict=True)
        ]
