"""Which of a table's first lines are not data, and what they call the columns."""

import re

import numpy as np

from ptls._core.check import Array
from ptls.files._cells import LABEL, SIDE, Row, is_number, value
from ptls.files._checks import Unreadable

_ENOUGH = 20  # Rows to compare a header with.
_SLIP = re.compile(r"\W*\d[\d.,]*\w?$|.*\d[.,]\d+$|[lIOo][.,]\d")  # 1.5x, about 1.5
_UNIT = re.compile(r"[-%°$(\[].*|.{1,4}/.{1,4}|[kcmµun]?([gmlLsVW]|Hz|Pa|mol)|min|h")


def data_rows(
    rows: list[Row], width: int, texts: Array, sep: str, notes: list[str]
) -> list[Row]:
    """The rows below any title and header. `texts` marks the columns of text.

    A doubtful row counts as data, and fails there.
    """
    top, headed = 0, False
    text_columns = set(np.flatnonzero(texts))
    for k, row in enumerate(rows):
        filled = [cell for cell in row.cells if cell]
        # What stands where numbers are due.
        due = [c for j, c in enumerate(row.cells) if c and j not in text_columns]
        labels = [cell for cell in due if value(cell) == LABEL]
        dashes = headed and width > 1 and set(due) == {"-"}  # As units.
        lone_title = not due and not headed and len(filled) == 1
        if not (labels or dashes or lone_title):
            break
        shaped_as_data = row.width == width or value(row.cells[0]) != LABEL
        slip = len(labels) == len(due) == 1 and _SLIP.match(labels[0])
        mostly_numbers = 0 < len(labels) <= sum(map(is_number, due))
        doubtful = shaped_as_data and (slip or mostly_numbers)
        if not doubtful:
            top, headed = k + 1, len(filled) == len(row.cells) and row.width == width
        elif sep != " " and width > 1:  # Else "Run 3" is a title if a header follows.
            break
    rows = rows[top:]
    if len(rows) > 1 and not headed and _is_numeric_header(rows, texts, notes):
        return rows[1:]
    return rows


def _is_numeric_header(rows: list[Row], texts: Array, notes: list[str]) -> bool:
    """Whether the first row names the columns by numbers, such as wavelengths."""
    first, second = rows[:2]
    choice = f"Pass skiprows={first.n} to skip it, or skiprows={first.n - 1} to keep it"
    if first.width != second.width:  # R and pandas give the index no cell.
        return first.width == second.width - 1 and bool(re.match('"| +0', first.line))
    if first.cells[:SIDE] == [str(k) for k in range(min(first.width, SIDE))]:
        raise Unreadable(
            f"line {first.n}, {first.line[:40]!r}, may be data or the column numbers "
            f"that pandas writes. {choice}"
        )

    all_quoted = first.line.count('"') == 2 * first.width and any(first.cells)
    then_only_text = second.line.count('"') <= 2 * texts.sum() < 2 * first.width
    if all_quoted and then_only_text:
        return True
    across, down = first.cells[1:3], [row.cells[0] for row in rows[1:3]]
    counted = any(edge in (["0"], ["0", "1"]) for edge in (across, down))
    empty_corner = not first.cells[0] and second.cells[0]
    if empty_corner and (texts[0] or counted):
        return True

    cells = [row.cells for row in rows[:_ENOUGH] if row.width == first.width]
    table = np.array([[value(c.replace(",", ".")).real for c in row] for row in cells])
    ordered, axis, apart = _oddities(table, bool(texts.any()))
    named = (np.isinf(table[0]) & np.isfinite(table[1])).any()  # glucose,900,902
    if (named and ordered and (axis or apart)) or (texts.any() and axis and apart):
        return True
    if axis or apart:
        notes.append(f"kept line {first.n}, which may be a header of numbers. {choice}")
    return False


def _oddities(table: Array, labelled: bool) -> tuple[bool, bool, bool]:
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


def names(
    lines: list[list[str]], rows: list[Row], width: int, wanted: str
) -> list[str]:
    """The last of the fullest lines above the data, unless that gives their units."""

    def rank(cells: list[str]) -> tuple[bool, int, bool]:
        units = 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in cells) >= len(cells)
        filled = sum(map(bool, cells[1:] or cells))
        return bool(wanted) and wanted in cells, filled, not units

    fitting = [c[:width] for c in lines if len(c) >= width - 1 and not any(c[width:])]
    found: list[str] = max(reversed(fitting), key=rank, default=[])
    if found and len(found) == width - 1:
        rows = rows[:_ENOUGH]
        if not any(row.cells[-1] for row in rows):  # Each row ends in a separator.
            found = [*found, ""]
        elif found[0] in ("V1", "0") or _have_names(rows, width):
            found = ["", *found]
    return [" ".join(name.split()) for name in found] if len(found) == width else []


def _have_names(rows: list[Row], width: int) -> bool:
    """Whether the rows begin with their names, to which R gives no heading."""
    firsts, lasts = [row.cells[0] for row in rows], [row.cells[-1] for row in rows]
    labels = all(value(cell) == LABEL for cell in firsts)
    quoted = all(re.match(r'"\d+".*[^";\s][;\s]*$', row.line) for row in rows)
    distinct = width > 2 and len(set(firsts)) == len(rows)
    counts = all(map(str.isdigit, firsts)) and not all(map(str.isdigit, lasts))
    return labels or quoted or (distinct and counts)
