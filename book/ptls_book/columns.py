"""A table's columns as the report needs them: by name, with gaps and categories."""

import copy
import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from ptls.files._cells import LABEL, split, value
from ptls.files._checks import Unreadable
from ptls.files._layout import Layout, guess
from ptls.files._numbers import Numbers, real_again
from ptls.files._table import Table, remarks
from ptls.files._text import Text

_NO_LEVEL = {"", "na", "n/a", "#n/a", "nan", "null", "?"}  # "None" is often a level.
_A_VALUE = re.compile(r"(?i)^(?!#|<NA>).*(\d|[<>]|inf)")
_MOST_LEVELS = 500


class Dummy(NamedTuple):
    """A column of A that is 1 where `column` is `level`, and else 0."""

    column: str
    level: str
    reference: str | None  # The level that has no dummy, if there is one.


@dataclass
class Columns:
    """Reads a frame, with NaN for gaps. Without a header, names are "column 1" etc."""

    needed: Sequence[str] = ()
    labels: Sequence[str] = ()  # Kept as text, whatever they hold.
    exclude: Sequence[str] = ()
    categories: Sequence[str] = ()  # Or ["all"].
    # What the reading found: columns of text that could serve, and that could not.
    unused: list[str] = field(default_factory=list)
    identifiers: list[str] = field(default_factory=list)

    @property
    def any_chosen(self) -> bool:
        return bool(self.needed or self.labels or self.exclude or self.categories)

    def __call__(
        self, text: Text, skiprows: int | None, mark: str | None, notes: list[str]
    ) -> Table:
        layout = guess(text, skiprows, mark, notes, "".join(self.needed[:1]))
        names = list(layout.names) or [f"column {j + 1}" for j in range(layout.width)]
        every = list(self.categories) == ["all"]
        groups = (
            self.needed,
            self.labels,
            self.exclude,
            () if every else self.categories,
        )
        needed, labels, exclude, categories = (
            [position(name, names) for name in group] for group in groups
        )
        known, unread = needed + labels + exclude + categories, copy.deepcopy(text)
        numbers = Numbers(
            text, layout, dict.fromkeys(labels + exclude + categories, len)
        )
        aside = {j: what for j, what in numbers.aside().items() if j not in known}
        cells, lines = _cells(unread, layout, [*numbers.faults, *labels, *categories])

        for j in [j for j in aside if aside[j] == "text" and names[j]]:
            levels = _levels(cells[j])
            if levels.nunique() > min(levels.count() / 2, _MOST_LEVELS):
                self.identifiers.append(names[j])
            elif every:
                categories.append(j)
                del aside[j]
            elif levels.nunique() > 1:
                self.unused.append(names[j])
        kept = [j for j in range(layout.width) if j not in aside and j not in exclude]
        if not kept:
            raise Unreadable("it has no column of numbers")

        values = numbers.values[:, kept]
        values = real_again(values) if aside else values
        frame = pd.DataFrame(values, lines.index if len(lines) else None, kept)
        for j in set(kept) & set(cells.columns):
            if j in labels:
                frame[j] = cells[j].mask(cells[j] == "")
            elif j in categories:
                frame[j] = _levels(cells[j])
            else:
                bad = ~np.isfinite(frame[j])
                if wrong := [
                    n for n, cell in cells[j][bad].items() if not _is_gap(cell)
                ]:
                    raise numbers.error(wrong[0], lines[wrong[0]], j)
                frame[j] = frame[j].mask(bad)
        notes += remarks(numbers, aside, mark, known)
        frame = frame.set_axis([names[j] for j in kept], axis=1)
        return Table(frame, list(frame) if layout.names or self.any_chosen else ())


def position(name: str, names: Sequence[str]) -> int:
    """Where the one column of this name stands."""
    if names.count(name) > 1:
        raise Unreadable(f"it has several columns named {name!r}. Rename them")
    if name not in names:
        close = difflib.get_close_matches(name, names[:5000], 8, 0)
        raise Unreadable(f"it has no column {name!r}. The nearest names are {close}")
    return names.index(name)


def with_dummies(
    frame: pd.DataFrame, intercept: bool
) -> tuple[pd.DataFrame, dict[int, Dummy]]:
    """The frame with dummies for its text, and those by their positions.

    A column's commonest level is the reference, and gets none. But with no intercept,
    the first such column keeps all its levels, to stand in for one.
    """
    if all(map(pd.api.types.is_numeric_dtype, frame.dtypes)):
        return frame, {}
    pieces, dummies = [], {}
    for name, column in frame.items():
        if pd.api.types.is_numeric_dtype(column):
            pieces.append(column)
            continue
        counts, reference = column.value_counts().sort_index(), None
        if intercept or dummies:
            falses = [
                level for level in counts.index if level.lower() in ("false", "no")
            ]
            reference = falses[0] if falses else counts.idxmax()
        for level in counts.index.drop(reference, errors="ignore"):
            dummies[len(pieces)] = Dummy(name, level, reference)
            pieces.append((column == level).astype(float).rename(f"{name}={level}"))
    return pd.concat(pieces, axis=1) if pieces else frame.iloc[:, :0], dummies


def _cells(
    text: Text, layout: Layout, wanted: list[int]
) -> tuple[pd.DataFrame, pd.Series]:
    """The wanted columns as text, and the lines themselves, both by line number."""
    wanted, lines, rows = sorted(set(wanted)), {}, []
    while wanted and len(text.data) > 1:
        first = text.line
        lines |= zip(*text.clean(first, text.take().split("\n")), strict=True)
    for line in lines.values():
        cells = split(line, layout.sep)
        rows.append([cells[j] if j < len(cells) else "" for j in wanted])
    return pd.DataFrame(rows, list(lines), wanted, object), pd.Series(
        lines, dtype=object
    )


def _levels(cells: pd.Series) -> pd.Series:
    return cells.mask(cells.str.lower().isin(_NO_LEVEL))


def _is_gap(cell: str) -> bool:
    """Not a word or a bound such as <0.5: to drop those rows would bias the fit."""
    return value(cell) != LABEL and not _A_VALUE.search(cell)
