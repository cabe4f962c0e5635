"""A table's numbers, read by NumPy a block at a time, and its columns judged."""

import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ptls._core.check import Array
from ptls.files._cells import EMPTY, GROUPED, LABEL, REAL, SWAP, pieces, split, value
from ptls.files._checks import Unreadable
from ptls.files._layout import Layout
from ptls.files._text import BLOCK, Text

_MISSING = "a value is missing"
_PLAIN = re.compile(rf"(?!.*[dD])[+-]?{REAL}|\(?[-+.\deE]+\dj\)?")


class Numbers:
    """Each cell's `value`, or what the function that `own` has for its column gives."""

    def __init__(
        self, text: Text, layout: Layout, own: dict[int, Callable[[str], Any]]
    ) -> None:
        self.text, self.layout, self.own, self.grouped = text, layout, own, ""
        self.faults: dict[int, tuple[int, str]] = {}  # Each column's first bad line.
        self._swap = SWAP if layout.mark == "," and layout.sep != "," else {}
        self._value = lru_cache(4096)(self._convert)
        if layout.mark == layout.sep:  # NumPy would take 1.234 for a fraction.
            self.own = dict.fromkeys(range(layout.width), self._value) | own
        # The second bound is for a ragged file, with one long line and many short ones.
        rows = min(text.data.count(b"\n"), 2 * len(text.data) // layout.width + 1)
        self.values, self._rows = np.empty((rows, layout.width)), 0
        while len(text.data) > 1:
            self._read(text)
        self.values = self.values[: self._rows]

    def _read(self, text: Text) -> None:
        first, block = text.line, text.take()
        odd = len(self.own) == self.layout.width or text.has_comment(block)
        lines = (block.translate(SWAP) if self._swap else block).split("\n")
        if self.layout.sep != ";" and ";" in block:
            lines = [line.rstrip("; ") for line in lines]
        numbers: Sequence[int] = range(first, first + len(lines))
        if odd or not self._parse(lines):
            numbers, lines = text.clean(first, lines)
            if lines and not self._parse(lines):
                self._by_cell(numbers, lines)
        found = self.values[self._rows : self._rows + len(lines)]
        self._rows += len(lines)
        bad = ~np.isfinite(found)
        if not bad.any():
            return
        for j in np.flatnonzero(bad.any(axis=0)).tolist():
            i = int(bad[:, j].argmax())
            self.faults.setdefault(j, (numbers[i], lines[i]))
            if j not in self.own:
                found[bad[:, j], j] = np.nan  # NumPy's own infinity is no label.

    def _parse(self, lines: list[str]) -> bool:
        """Store the lines' values, and say whether NumPy could read them."""
        (sep, width), flat = self.layout[:2], self.values[self._rows :].reshape(-1)
        options: Any = {"comments": None, "quotechar": '"', "encoding": None}
        options |= {"delimiter": sep.strip(" ") or None, "converters": self.own or None}
        long = len(lines) == 1 and not self.own and '"' not in lines[0]
        at = 0
        try:
            for part in ([p] for p in pieces(lines[0], sep)) if long else [lines]:
                if part[0].isspace() or not part[0]:
                    return False
                found = np.loadtxt(part, flat.dtype, ndmin=2, **options)
                flat[at : at + found.size], at = found.ravel(), at + found.size
        except (ValueError, TypeError):
            return False
        return len(found) == len(lines) and at == len(lines) * width

    def _by_cell(self, numbers: Sequence[int], lines: list[str]) -> None:
        """Read what NumPy could not. Hereafter it calls us for the columns at fault."""
        width, table = self.layout.width, []
        for n, line in zip(numbers, lines, strict=True):
            cells = split(line, self.layout.sep)
            if any(cells[width:]) or 2 * len(cells) < width:
                raise self.error(n, line.translate(self._swap), width)
            cells = cells[:width] + [""] * (width - len(cells))
            for j, cell in enumerate(cells):
                if j not in self.own and not _PLAIN.fullmatch(cell):
                    self.own[j] = self._value
            table.append([self.own.get(j, value)(c) for j, c in enumerate(cells)])
        found: Array = np.array(table)
        if np.iscomplexobj(found) and np.isrealobj(self.values):
            real, self.values = self.values, np.empty(self.values.shape, complex)
            self.values[: self._rows] = real[: self._rows]
        self.values[self._rows : self._rows + len(found)] = found

    def _convert(self, cell: str) -> complex:
        found = value(cell, "." if self._swap else self.layout.mark)
        if found != LABEL and not self.grouped and GROUPED.fullmatch(cell.strip()):
            self.grouped = cell.translate(self._swap)
        return found

    def error(self, n: int, line: str, j: int) -> Unreadable:
        sep, width, start, mark, names = self.layout
        cells = split(line, sep)
        hint = f". If the line is a header, pass skiprows={n}" if n == start else ""
        if j >= min(len(cells), width):
            return Unreadable(
                f"line {n}, {line[:40]!r}, has {len(cells)} column(s), but others have "
                f"{width}. Correct or remove it{hint}"
            )
        cell, name = cells[j], f" ({names[j]!r})" if names and names[j] else ""
        cause = f"{cell[:40]!r} is not a finite number" if cell else _MISSING
        if np.isfinite(value(cell, mark.translate(SWAP))):
            cause += f" with decimal={mark!r}"
        text = f"line {n}, column {j + 1}{name}: {cause}. Correct or remove it"
        return Unreadable(text if names else text + hint)

    def aside(self) -> dict[int, str]:
        """The columns that hold something other than data, and what that is."""
        found, names = {}, self.layout.names
        if len(names) > 1 and names[0] in ("", "Unnamed: 0") and names[1]:
            found[0] = "row names or an index"
        for j in sorted(self.faults):
            column = self.values[:, j].real
            labels, numbers = np.sum(column == LABEL), column[np.isfinite(column)]
            codes = labels > max(2, len(numbers) / 4) and not (numbers % 1).any()
            if labels > len(numbers) or codes:
                found[j] = "text"
            elif (column == EMPTY).all():
                found[j] = "nothing"
        return found

    def without(self, columns: Sequence[int]) -> Array:
        """The other columns, moved together in place. All must hold numbers alone."""
        if bad := [(n, j, s) for j, (n, s) in self.faults.items() if j not in columns]:
            n, j, line = min(bad)
            raise self.error(n, line.translate(self._swap), j)
        if not columns:
            return self.values
        flat, at, step = self.values.reshape(-1), 0, BLOCK // self.layout.width + 1
        for i in range(0, len(self.values), step):
            part = np.delete(self.values[i : i + step], columns, axis=1).ravel()
            flat[at : at + len(part)], at = part, at + len(part)
        return real_again(flat[:at].reshape(len(self.values), -1))


def real_again(kept: Array) -> Array:
    """A label such as 535i, now set aside, may be all that made a table complex."""
    return kept.real if np.iscomplexobj(kept) and not kept.imag.any() else kept
