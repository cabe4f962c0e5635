"""A table's layout, from its first lines. Each guess is safe, noted, or refused."""

import cmath
import re
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from ptls.files._cells import LABEL, is_number, pieces, split, value
from ptls.files._checks import Unreadable
from ptls.files._text import BLOCK, Text

_SIDE = 40  # A row is judged by this many cells at each end.
_JOINED = re.compile(
    r"[-+.\deE]+[,;\s][-+.,;\s\deEdDij()]*|(.*\w( -|  +-?)|\d+ .* )\d+"
)
_SLIP = re.compile(r"\W*\d[\d.,]*\w?$|.*\d[.,]\d+$|[lIOo][.,]\d")  # 1.5x, about 1.5
_ONE_OR_TWO = re.compile(r"\s*[+-]?(?!0\.)\d+(\.\d{3})*(,\d+([eEdD][+-]?\d+)?)?\s*")
# 1,234.5 alone on a line, or 1,5 beside a label.
_PARTED = re.compile(
    r"[+-]?\d{1,3}((,\d{3})+\.|( \d{3})+[.,])\d+"
    r"|[^,]* -?\d+,\d[\de+-]* *| *-?\d+,\d[^\s,]* [^,]*"
)
_UNIT = re.compile(r"[-%°$(\[].*|.{1,4}/.{1,4}|[kcmµun]?([gmlLsVW]|Hz|Pa|mol)|min|h")
_CHOICE = "Pass skiprows={} to skip it, or skiprows={} to keep it"


class Layout(NamedTuple):
    sep: str
    width: int
    start: int  # The number of the first line of data.
    mark: str = "."
    names: tuple[str, ...] = ()


class _Row:
    def __init__(self, n: int, line: str, sep: str) -> None:
        self.n, self.line = n, line
        if len(line) < BLOCK or '"' in line:
            self.width = len(cells := split(line, sep))
        else:
            cells = split(line[:4000], sep) + split(line[-4000:], sep)
            self.width = line.count(sep) + 1
            if sep == " ":
                self.width = sum(len(split(part, sep)) for part in pieces(line, sep))
        self.cells = cells[:_SIDE] + cells[_SIDE:][-_SIDE:]


def guess(
    text: Text, skiprows: int | None, mark: str | None, notes: list[str], wanted: str
) -> Layout:
    """Remove the lines above the data. A line with the `wanted` name is the header."""
    if re.search(rb"\n# name: .*\n# type: ", text.data[:4096]):
        raise Unreadable("it is in Octave's text format. Save it with -v7")
    if stated := re.match(rb'(?i)\n"?sep=(.)"?[,;]*(?=\n)', text.data[:99]):
        text.sep = stated[1].decode()
        text.take(1)
    lines = text.sample((skiprows or 0) + 1)
    if not lines:
        raise Unreadable("it has no rows of numbers")
    last = slice(-1, -2 - min((len(lines) - 1) // 2, 8), -1)  # Titles come first.
    sep = text.sep or _separator([s[:500] for _, s in lines[last]], mark)
    rows = [_Row(n, line, sep) for n, line in lines]
    numeric = [row for row in rows[last] if any(map(is_number, row.cells))]
    late, overall = ([r.width for r in part] for part in (numeric or rows[last], rows))
    width = max(late, key=lambda width: (late.count(width), overall.count(width)))
    fitting = [row.cells for row in rows[last] if row.width == width]
    texts = np.mean([[not c or value(c) == LABEL for c in r] for r in fitting], 0) > 0.5
    if texts.all():  # The columns of text are those that stand beside numbers.
        texts[:] = False
    if skiprows is None:
        top, headed = _top(rows, width, texts, sep)
        rows = rows[top:]
        if len(rows) > 1 and not headed and _numeric_header(rows[:20], texts, notes):
            rows = rows[1:]
    if not rows:
        raise Unreadable(
            f"it has no rows of numbers, only lines like {lines[-1][1][:60]!r}"
        )

    start = rows[0].n
    heading = text.decode(1, text.data.find(b"\n", 1)) if start == text.line + 1 else ""
    above = text.skip_to(start)
    headers = [split(line, sep) for line in above[-3:]]
    names = _names(headers, rows[:20], width, wanted)
    if not names and sep != " " and headers and (count := len(headers[-1])) > 1:
        notes.append(f"kept column 1, though {count} names stand over {width} columns")
    settled = mark or text.sep or (names[1:] and re.search(r",\S", above[-1]))
    if not settled and (sep in (",", " ") or width == 1):
        _check_commas(rows, notes)
    if heading and not above:  # A comment, as numpy.savetxt writes its header.
        cells = split(heading.removeprefix("# "), sep)
        names = cells if len(cells) == width and all(cells) else []
    return Layout(sep, width, start, mark or _decimal(text, sep), tuple(names))


def _separator(lines: list[str], mark: str | None) -> str:
    """The one that most lines favour: it cuts out numbers, and leaves none joined."""

    def faults(line: str, sep: str) -> tuple[bool, int]:
        cells = split(line, sep)[:_SIDE]
        two = r"\d \d" if sep == "," else "$^"  # Between commas, 1 234 is not a number.
        rest = [c for c in cells if not is_number(c) or re.search(two, c)]
        return len(rest) == len(cells), sum(bool(_JOINED.fullmatch(c)) for c in rest)

    votes: Counter[str] = Counter()
    for line in lines:
        line = re.sub(r'"[^"]*"?', "0", line.strip())
        alone = line.count(",") < 2 and is_number(line[:-1])
        inner = line if alone else line.removesuffix(";")  # MATLAB ends a row so.
        present = [s for s in ";\t, " if s in inner.replace("\t", "\t ") and s != mark]
        if ranks := {sep: faults(line, sep) for sep in present}:
            best = min(ranks, key=ranks.__getitem__)
            votes[best] += not ranks[best][0]
    return max(+votes, key=votes.__getitem__, default=" " if mark == "," else "\t")


def _top(rows: list[_Row], width: int, texts: np.ndarray, sep: str) -> tuple[int, bool]:
    """How many rows are above the data, and whether the last of them is a header.

    A doubtful row counts as data, and fails there.
    """
    top, headed = 0, False
    for k, row in enumerate(rows):
        filled = [cell for cell in row.cells if cell]
        own = [c for j, c in enumerate(row.cells) if c and not texts[j : j + 1].any()]
        labels = [cell for cell in own if value(cell) == LABEL]
        dashes = headed and width > 1 and set(own) == {"-"}  # As units.
        if not (labels or dashes) and (own or headed or len(filled) != 1):
            break
        full = row.width == width or value(row.cells[0]) != LABEL
        slip = len(labels) == len(own) == 1 and _SLIP.match(labels[0])
        if full and (slip or 0 < len(labels) <= sum(map(is_number, own))):
            if sep != " " and width > 1:
                break
        else:  # "Run 3" is a title only if a header follows.
            top, headed = k + 1, len(filled) == len(row.cells) and row.width == width
    return top, headed


def _numeric_header(rows: list[_Row], texts: np.ndarray, notes: list[str]) -> bool:
    """Whether the first row names the columns by numbers, such as wavelengths."""
    first, second = rows[:2]
    choice = _CHOICE.format(first.n, first.n - 1)
    if first.width != second.width:  # R and pandas give the index no cell.
        return first.width == second.width - 1 and bool(re.match('"| +0', first.line))
    if first.cells[:_SIDE] == [str(k) for k in range(min(first.width, _SIDE))]:
        raise Unreadable(
            f"line {first.n}, {first.line[:40]!r}, may be data or the column numbers "
            f"that pandas writes. {choice}"
        )
    quotes = [row.line.count('"') / 2 for row in (first, second)]
    if quotes[0] == first.width > texts.sum() >= quotes[1] and any(first.cells):
        return True
    edges = first.cells[1:3], [row.cells[0] for row in rows[1:3]]
    indexed = texts[0] or any(edge in (["0"], ["0", "1"]) for edge in edges)
    if indexed and second.cells[0] and not first.cells[0]:
        return True
    cells = [row.cells for row in rows if row.width == first.width]
    table = np.array([[value(c.replace(",", ".")).real for c in row] for row in cells])
    ordered, axis, apart = _oddities(table, bool(texts.any()))
    named = (np.isinf(table[0]) & np.isfinite(table[1])).any()  # glucose,900,902
    if (named and ordered and (axis or apart)) or (texts.any() and axis and apart):
        return True
    if axis or apart:
        notes.append(f"kept line {first.n}, which may be a header of numbers. {choice}")
    return False


def _oddities(table: np.ndarray, labelled: bool) -> tuple[bool, bool, bool]:
    """Whether row 0 is in order; is like an axis, unlike the rest; is far from them."""
    numbers = table[:, np.isfinite(table).all(axis=0)].clip(-1e300, 1e300)
    first, rest = numbers[0], numbers[1:]
    if len(first) < 2:
        return False, False, False
    centre = np.median(rest, axis=0)
    reach = 3 * (np.ptp(rest, axis=0) + abs(centre) / len(rest))
    apart = all(abs(first - centre) > reach) and all(first > 0)

    ordered = abs(np.sign(np.diff(numbers)).sum(axis=1)) == len(first) - 1
    whole = (numbers % 1 == 0).all(axis=1)
    years = whole & ordered & (abs(numbers - 2000) < 200).all(axis=1)
    alone_whole = whole[0] and not whole[1:].any() and (len(rest) > 1 or labelled)
    alone_years = years[0] and not years[1:].all()
    alone_ordered = len(first) > 6 and not ordered[1:].all()  # Too long for chance.
    axis = ordered[0] and (alone_whole or alone_years or alone_ordered)
    return ordered[0], axis, apart


def _names(lines: list[Any], rows: list[_Row], width: int, wanted: str) -> list[str]:
    """The last of the fullest lines above the data, unless that gives their units."""

    def rank(cells: list[str]) -> tuple[bool, int, bool]:
        units = 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in cells) >= len(cells)
        filled = sum(map(bool, cells[1:] or cells))
        return bool(wanted) and wanted in cells, filled, not units

    fitting = [c[:width] for c in lines if len(c) >= width - 1 and not any(c[width:])]
    names: list[str] = max(reversed(fitting), key=rank, default=[])
    if len(names) == width - 1 > 0 and not any(row.cells[-1] for row in rows):
        names = [*names, ""]
    if len(names) == width - 1 > 0:  # R gives its row names no heading.
        whole = [all(row.cells[j].isdigit() for row in rows) for j in (0, -1)]
        distinct = len({row.cells[0] for row in rows}) == len(rows) and width > 2
        quoted = all(re.match(r'"\d+".*[^";\s][;\s]*$', row.line) for row in rows)
        named = all(value(row.cells[0]) == LABEL for row in rows)
        if named or quoted or names[0] in ("V1", "0") or (distinct and whole == [1, 0]):
            names = ["", *names]
    return [" ".join(name.split()) for name in names] if len(names) == width else []


def _check_commas(rows: list[_Row], notes: list[str]) -> None:
    """Refuse commas that may be inside numbers instead of between them."""
    commas = [row for row in rows if "," in row.line and '"' not in row.line]
    if commas and all(_ONE_OR_TWO.fullmatch(row.line) for row in rows):
        raise Unreadable(
            f"line {commas[0].n}, {commas[0].line!r}, may be one number or two. Pass "
            "decimal=',' for one column, or decimal='.' for two"
        )
    for row in commas:
        found = re.search(r"\d,0\d\d\b", row.line[:999])
        if found and "," not in "".join(row.cells):
            raise Unreadable(
                f"line {row.n}: {found[0]!r} looks like part of a number. Remove "
                "thousands separators, or pass decimal='.' if each comma parts columns"
            )
    if all(row.width > 1 and _PARTED.fullmatch(row.line[:200]) for row in rows):
        notes.append(
            f"read {rows[0].line[:40]!r} as {rows[0].cells[:4]}. If that parts a "
            "number, remove the thousands separators or pass decimal"
        )


def _decimal(text: Text, sep: str) -> str:
    """The decimal mark, unless what looks like one may separate thousands."""
    # Semicolons come from countries where a point separates thousands.
    signs, doubt = {",": '"', ";": ",."}.get(sep, ","), ""
    places = [text.data.find(sign.encode()) for sign in signs]
    for at in [0, *places] if max(places) > 0 else []:
        lead = 0  # Of the cells that need a point, over those that need a comma.
        for n, line in text.sample(at=at)[:20] if at >= 0 else []:
            cells = split(line[:BLOCK], sep)[: -1 if len(line) > BLOCK else None]
            for cell in [cell for cell in cells if "." in cell or "," in cell][:_SIDE]:
                point, comma = (cmath.isfinite(value(cell, mark)) for mark in ".,")
                lead += point - comma
                if point and comma and ("," in cell or sep == ";"):
                    doubt = doubt or f"line {n}: the mark in {cell!r}"
        if lead:
            return "." if lead > 0 else ","
    if doubt:
        raise Unreadable(
            f"{doubt} may be for decimals or for thousands. Pass the decimal mark, "
            "decimal='.' or decimal=','"
        )
    return "."
