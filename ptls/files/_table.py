"""A table of text or a sheet of a workbook: its numbers, and its columns' names."""

import csv
import difflib
import io
import re
from collections.abc import Sequence
from typing import IO, Any, NamedTuple

import numpy as np

from ptls._core.check import Matrix
from ptls._core.extras import require
from ptls.files import _checks
from ptls.files._checks import Unreadable
from ptls.files._layout import guess
from ptls.files._numbers import Numbers
from ptls.files._text import Text

_TOTAL = re.compile(r'(?i)^"?((?:grand )?(?:total|sum|mean|average)s?):?"?[,;\t ]')


class Table(NamedTuple):
    values: Matrix
    names: Sequence[str] = ()  # One a column, if there is a header or any was chosen.


class Columns(NamedTuple):
    """Columns chosen by name. Without a header, the names are "column 1" and so on."""

    needed: Sequence[str] = ()
    labels: Sequence[str] = ()  # Each distinct label is read as a number of its own.
    exclude: Sequence[str] = ()


def read(
    text: Text,
    sep: str,
    skiprows: int | None,
    mark: str | None,
    chosen: Columns,
    notes: list[str],
) -> Table:
    """The table in `text`. What was skipped, or kept in doubt, is added to `notes`."""
    if re.search(rb"\n# name: .*\n# type: ", text.data[:4096]):
        raise Unreadable("it is in Octave's text format. Save it with -v7")
    if declared := re.match(rb'(?i)\n"?sep=(.)"?[,;]*(?=\n)', text.data[:99]):
        sep = declared[1].decode()
        text.take(1)
    layout = guess(text, sep, skiprows, mark, notes)
    names = list(layout.names)
    if any(chosen) and not names:
        names = [f"column {j + 1}" for j in range(layout.width)]
    needed, labels, exclude = ([_position(n, names) for n in group] for group in chosen)
    codes: dict[str, int] = {}

    def code(cell: str) -> float:
        return codes.setdefault(cell.strip(), len(codes)) if cell.strip() else np.nan

    own: dict[int, Any] = dict.fromkeys(exclude, len) | dict.fromkeys(labels, code)
    last = text.data.rfind(b"\n", 0, -1) + 1
    total = "".join(_TOTAL.findall(text.data[last : last + 20].decode("latin-1")))
    numbers = Numbers(text, layout, own)
    aside = {j: what for j in sorted(numbers.faults) if (what := numbers.holds(j))}
    if len(names) > 1 and names[0] in ("", "Unnamed: 0") and names[1]:
        aside[0] = aside.get(0) or "row names or an index"
    aside = {j: aside[j] for j in aside if j not in needed + labels + exclude}
    if len(aside) + len(set(exclude)) == layout.width:
        raise Unreadable("it has no column of numbers")
    gone = {*aside, *exclude}
    values = numbers.without(list(gone))

    for what, lines in text.skipped.items():
        if lines:
            notes.append(f"skipped {what} on {_listed('line', lines)}")
    for what in dict.fromkeys(aside.values()):
        columns = [
            f"{j + 1} ({names[j]!r})" if layout.names and names[j] else j + 1
            for j in aside
            if aside[j] == what
        ]
        notes.append(f"skipped {_listed('column', columns)}, with {what}")
    if numbers.grouped and not mark:
        notes.append(f"took thousands to be separated, as in {numbers.grouped!r}")
    first = values[:, 0]
    counts = (
        first[0] in (0, 1) and len(first) > 1 + first[0].real and values.shape[1] > 1
    )
    if (
        counts
        and 0 not in {*gone, *needed, *labels}
        and (np.diff(first[:999]) == 1).all()
    ):
        notes.append(
            "kept column 1, which counts the rows. Remove it if it is an index"
        )
    if total and 0 in aside:
        notes.append(f"kept line {text.line - 1}, which is named {total!r}")
    kept = [name for j, name in enumerate(names) if j not in gone]
    return Table(_checks.result(values, flatten=not needed), kept)


def _position(name: str, names: list[str]) -> int:
    """Where the one column of this name stands."""
    if names.count(name) > 1:
        raise Unreadable(f"it has several columns named {name!r}. Rename them")
    if name not in names:
        close = difflib.get_close_matches(name, names[:5000], 8, 0)
        raise Unreadable(f"it has no column {name!r}. The nearest names are {close}")
    return names.index(name)


def _listed(noun: str, items: Sequence[object]) -> str:
    more = f" and {len(items) - 12} more" if len(items) > 12 else ""
    return f"{noun}{'s' * (len(items) > 1)} {', '.join(map(str, items[:12]))}{more}"


def sheet(file: IO[bytes], variable: str | None) -> Text:
    """A workbook's sheet as text, with a line for each row."""
    calamine = require("python_calamine", "python-calamine", "Reading a workbook")
    workbook = calamine.CalamineWorkbook.from_filelike(file)
    sheets = {name: workbook.get_sheet_by_name(name) for name in workbook.sheet_names}
    name = _checks.choose([name for name in sheets if sheets[name].height], variable)
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", quoting=csv.QUOTE_NONNUMERIC)
    for row in sheets[name].to_python(skip_empty_area=False):
        writer.writerow(map(_cell, row))
    return Text(io.BytesIO(text.getvalue().encode()))


def _cell(cell: Any) -> Any:
    if type(cell) in (float, int):
        return int(cell) if abs(cell) < 1e15 and cell == int(cell) else cell
    return " ".join(str(cell).split())
