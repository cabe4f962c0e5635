"""A table of text: its numbers, its columns' names, and what was left out."""

from collections.abc import Sequence
from typing import NamedTuple

from ptls._core.check import Matrix
from ptls.files import _checks
from ptls.files._layout import guess
from ptls.files._numbers import Numbers
from ptls.files._text import Text


class Table(NamedTuple):
    values: Matrix
    names: Sequence[str] = ()  # One a column, if there is a header.


def read(text: Text, skiprows: int | None, mark: str | None, notes: list[str]) -> Table:
    """The table in `text`. What was skipped, or kept in doubt, is added to `notes`."""
    numbers = Numbers(text, guess(text, skiprows, mark, notes, ""), {})
    aside = numbers.aside()
    if len(aside) == numbers.layout.width:
        raise _checks.Unreadable("it has no column of numbers")
    notes += remarks(numbers, aside, mark, [])
    names = [name for j, name in enumerate(numbers.layout.names) if j not in aside]
    return Table(_checks.result(numbers.without(list(aside))), names)


def remarks(
    numbers: Numbers, aside: dict[int, str], mark: str | None, known: list[int]
) -> list[str]:
    """What a user should be told. The `known` columns need no word."""
    text, names, notes = numbers.text, numbers.layout.names, []
    for what, lines in text.skipped.items():
        if lines:
            notes.append(f"skipped {what} on {_listed('line', lines)}")
    titles = {j: f"{j + 1} ({name!r})" for j, name in enumerate(names) if name}
    for what in dict.fromkeys(aside.values()):
        columns = [titles.get(j, j + 1) for j in aside if aside[j] == what]
        notes.append(f"skipped {_listed('column', columns)}, with {what}")
    if numbers.grouped and not mark:
        notes.append(f"took thousands to be separated, as in {numbers.grouped!r}")
    first, others = numbers.values[:999, 0], numbers.layout.width - len(aside) - 1
    if others and 0 not in {*aside, *known} and _counts(first.tolist()):
        notes.append("kept column 1, which counts the rows and may be an index")
    if text.footers:
        lines = list(range(text.line - len(text.footers), text.line))
        notes.append(f"kept {_listed('line', lines)}, named {', '.join(text.footers)}")
    return notes


def _counts(values: list[float]) -> bool:
    n = len(values)
    return n > 1 + abs(values[0]) and values in ([*range(n)], [*range(1, n + 1)])


def _listed(noun: str, items: Sequence[object]) -> str:
    more = f" and {len(items) - 12} more" if len(items) > 12 else ""
    noun += "s" if len(items) > 1 else ""
    return f"{noun} {', '.join(map(str, items[:12]))}{more}"
