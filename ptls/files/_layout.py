"""A table's layout, from its first lines. Each guess is safe, noted, or refused."""

import re
from typing import NamedTuple

import numpy as np

from ptls._core.check import Array
from ptls.files import _header, _separators
from ptls.files._cells import LABEL, Row, is_number, split, value
from ptls.files._checks import Unreadable
from ptls.files._text import Text


class Layout(NamedTuple):
    sep: str
    width: int
    start: int  # The number of the first line of data.
    mark: str = "."
    names: tuple[str, ...] = ()


def guess(
    text: Text, skiprows: int | None, mark: str | None, notes: list[str], wanted: str
) -> Layout:
    """Remove the lines above the data. A line with the `wanted` name is the header."""
    if re.search(rb"\n# name: .*\n# type: ", text.data[:4096]):
        raise Unreadable("it is in Octave's text format. Save it with -v7")
    if stated := re.match(rb'(?i)\n"?sep=(.)"?[,;]*(?=\n)', text.data[:99]):  # Excel.
        text.sep = stated[1].decode()
        text.take(1)
    lines = text.sample((skiprows or 0) + 1)
    if not lines:
        raise Unreadable("it has no rows of numbers")
    sep = text.sep or _separators.between_cells([s for _, s in _late(lines)], mark)
    rows = [Row(n, line, sep) for n, line in lines]
    width = _width(rows)
    if skiprows is None:
        rows = _header.data_rows(rows, width, _text_columns(rows, width), sep, notes)
    if not rows:
        raise Unreadable(
            f"it has no rows of numbers, only lines like {lines[-1][1][:60]!r}"
        )

    start, first_line = rows[0].n, ""
    if start == text.line + 1:
        first_line = text.decode(1, text.data.find(b"\n", 1))
    above = text.skip_to(start)
    headers = [split(line, sep) for line in above[-3:]]
    names = _header.names(headers, rows, width, wanted)
    if not names and sep != " " and headers and (count := len(headers[-1])) > 1:
        notes.append(f"kept column 1, though {count} names stand over {width} columns")
    commas_part_names = len(names) > 1 and re.search(r",\S", above[-1])
    settled = mark or text.sep or commas_part_names
    if not settled and (sep in (",", " ") or width == 1):
        _separators.check_commas(rows, notes)
    if first_line and not above:  # A comment, as numpy.savetxt writes its header.
        cells = split(first_line.removeprefix("# "), sep)
        names = cells if len(cells) == width and all(cells) else []
    mark = mark or _separators.decimal_mark(text, sep)
    return Layout(sep, width, start, mark, tuple(names))


def _late(lines: list) -> list:
    """The last half of the lines, last first, and at most nine. Titles come earlier."""
    count = min((len(lines) + 1) // 2, 9)
    return lines[::-1][:count]


def _width(rows: list[Row]) -> int:
    """The commonest among the late rows that have numbers, and then among all."""
    numeric = [row for row in _late(rows) if any(map(is_number, row.cells))]
    late = [row.width for row in numeric or _late(rows)]
    every = [row.width for row in rows]
    return max(late, key=lambda width: (late.count(width), every.count(width)))


def _text_columns(rows: list[Row], width: int) -> Array:
    """Which columns are mostly labels or blanks, and stand beside numbers."""
    full = [row.cells for row in _late(rows) if row.width == width]
    is_text = [[not cell or value(cell) == LABEL for cell in cells] for cells in full]
    texts = np.mean(is_text, axis=0) > 0.5
    return np.zeros_like(texts) if texts.all() else texts
