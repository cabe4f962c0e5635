"""Which rows each fold holds out, from whatever the caller gave as `folds`."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ptls._core import check
from ptls._core.check import Array
from ptls.fast._model import Model
from ptls.fast._rows import times


class Split(NamedTuple):
    test: Array
    train: Array | None = None  # None stands for all the other rows.

    def counts(self, M: int) -> Array:
        """How often each row is trained on."""
        if self.train is None:
            return np.bincount(self.test, minlength=M) == 0
        return np.bincount(self.train, minlength=M)


def splits_of(
    folds: Any, groups: Any, seed: int, model: Model, b: Array
) -> list[Split]:
    """The folds that have weight to hold out. Rows of one group stay together."""
    M, weights = len(b), model.rows.each(len(b))
    rng = np.random.default_rng(check.count("seed", seed, minimum=0))
    if folds is None or np.isscalar(folds) or getattr(folds, "ndim", 1) == 0:
        live = np.flatnonzero(weights)
        if groups is None:
            return _deal(folds, live, _copies(model, b, live), "rows", rng)
        return _deal(folds, live, _codes("groups", groups, M)[live], "groups", rng)
    if hasattr(folds, "split"):
        folds = folds.split(np.zeros((M, 1)), b, groups)
    elif groups is not None:
        raise ValueError("groups needs folds to be a number or a splitter")
    if not isinstance(folds, Iterable):
        raise TypeError(
            "folds must be a number, a label for each row, a splitter or (train, test) "
            f"pairs, not {folds!r}"
        )
    if not (given := list(folds)):
        raise ValueError(
            "folds is empty. A generator is used up by one fit: pass list(folds), or "
            "the splitter itself"
        )
    if isinstance(given[0], tuple | list | np.ndarray):
        splits = [_pair(pair, f"folds[{k}]", M) for k, pair in enumerate(given)]
    else:
        labels = _codes("folds", given, M)
        splits = [Split(np.flatnonzero(labels == k)) for k in range(labels.max() + 1)]
    splits = [split for split in splits if weights[split.test].any()]
    if not splits or not all(weights @ split.counts(M) for split in splits):
        raise ValueError(
            "folds must leave rows with some weight to fit, and to hold out"
        )
    return splits


def distinct_rows(model: Model, b: Array) -> int:
    """How many rows have weight, with copies counted as the folds count them."""
    live = np.flatnonzero(model.rows.each(len(b)))
    return len(np.unique(_copies(model, b, live)))


def _deal(
    folds: Any, rows: Array, units: Array, what: str, rng: np.random.Generator
) -> list[Split]:
    """Deal rows out at random, keeping together those of one unit."""
    units = np.unique(units, return_inverse=True)[1]
    n = units.max() + 1
    if folds is None and n < 2:
        raise ValueError(
            f"lam must be given: of the {what}, only one is distinct and has weight, "
            "which is too few to choose it"
        )
    folds = min(10, n) if folds is None else folds
    if (folds := check.count("folds", folds, minimum=2)) > n:
        raise ValueError(
            f"folds is {folds}, but there are only {n} {what} to deal out, counting "
            "those that are distinct and have weight"
        )
    labels = (rng.permutation(n) % folds)[units]
    return [Split(rows[labels == k]) for k in range(folds)]


def _codes(name: str, labels: Any, M: int) -> Array:
    """0, 1, 2 … for labels of any kind."""
    labels = np.array(labels, object)
    if labels.shape != (M,):
        raise ValueError(
            f"{name} must have one label for each of the {M} rows, but its shape is "
            f"{labels.shape}"
        )
    codes: dict[Any, int] = {}
    for row, label in enumerate(labels):
        # NaN and NaT differ from themselves. pandas' NA gives neither True nor False.
        if label is None or str(label == label) != "True":
            raise ValueError(f"{name} has a missing label, first at [{row}]")
        codes.setdefault(label, len(codes))
    return np.array([codes[label] for label in labels])


def _pair(pair: Any, name: str, M: int) -> Split:
    try:
        train, test = (np.arange(M)[np.asarray(index)] for index in pair)
    except (IndexError, TypeError, ValueError) as error:
        raise ValueError(
            f"{name} must be (train, test) indices of rows: {error}"
        ) from None
    if train.ndim != 1 or test.ndim != 1 or np.isin(test, train).any():
        raise ValueError(f"{name} must be two lists of rows, with none in both")
    whole = np.all(np.bincount(np.r_[train, test], minlength=M) == 1)
    return Split(test, None if whole else train)


def _copies(model: Model, b: Array, live: Array) -> Array:
    """A number for each live row, shared by copies if a fit could learn them by heart.

    It could, with fewer distinct rows than columns. Those are then numbered by content,
    so that whole weights are dealt out as repeated rows would be, in any order.
    """
    (M, N), weights = model.A.shape, model.rows.each(len(b))[live]
    first = b.reshape(M, -1)[live, 0].real
    distinct = len(np.unique(first[: 4 * N]))
    if distinct >= N or (distinct == len(live) and not np.ptp(weights)):
        return live
    key = times(model.A, np.random.default_rng(0).standard_normal(N))[live].real
    order, units = np.lexsort((key, first)), np.zeros(len(live), int)
    steps = abs(np.diff(key[order])) > 1e-12 * abs(key).max()
    units[order[1:]] = np.cumsum(steps | (np.diff(first[order]) != 0))
    if not 2 < units.max() + 1 < N:
        return live
    if np.ptp(np.bincount(units, weights)):
        return units
    return np.unique(units, return_index=True)[1][units]  # In their order, as usual.
