"""A sheet of a workbook as text, so that one reader serves both."""

import csv
import io
from cmath import isfinite
from collections.abc import Sequence
from typing import IO, Any

from ptls._core.extras import require
from ptls.files._cells import LABEL, SWAP, value
from ptls.files._checks import Unreadable, choose
from ptls.files._text import Text


def sheet(file: IO[bytes], variable: str | None, mark: str | None) -> Text:
    """A line for each row, with tabs between the cells, and decimal points."""
    calamine = require("python_calamine", "python-calamine", "Reading a workbook")
    workbook = calamine.CalamineWorkbook.from_filelike(file)
    names, sheets = workbook.sheet_names, {}
    for name in [str(variable)] if variable in names else names:
        try:
            sheets[name] = workbook.get_sheet_by_name(name)
        except calamine.CalamineError as error:
            raise Unreadable(
                f"sheet {name!r} is damaged, or has a stray cell far from the rest "
                f"({error}). Mend it, or pass variable= another of {names}"
            ) from None
    chosen = sheets[choose([name for name in sheets if sheets[name].height], variable)]
    rows = chosen.to_python(skip_empty_area=False)
    for (top, j), (bottom, _) in chosen.merged_cell_ranges or ():
        # A tall cell counts for each of its rows that has something of its own.
        for row in rows[top + 1 : bottom + 1]:
            if any(cell != "" for cell in row):
                row[j : j + 1] = rows[top][j : j + 1]
    marks = [mark or _mark_of(column) for column in zip(*rows, strict=True)]
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows(map(_cell, row, marks) for row in rows)
    return Text(io.BytesIO(text.getvalue().encode()), "\t")


def _mark_of(column: Sequence[Any]) -> str:
    """The decimal mark of a column's text, where a cell such as 1,200 needs one."""
    texts = [" ".join(cell.split()) for cell in column if isinstance(cell, str)]
    doubtful = [
        text
        for text in texts
        if "," in text and isfinite(value(text)) and isfinite(value(text, ","))
    ]
    if not doubtful:
        return "."
    points = sum(isfinite(value(text)) for text in texts)
    commas = sum(isfinite(value(text, ",")) for text in texts)
    labels = sum(value(text) == LABEL for text in texts)
    mostly_words = 2 * labels > len(column) - texts.count("")
    if points == commas and not mostly_words:
        raise Unreadable(f"the text {doubtful[0]!r} needs decimal=',' or decimal='.'")
    return "," if commas > points else "."


def _cell(cell: Any, mark: str) -> Any:
    if type(cell) in (float, int):
        return int(cell) if abs(cell) < 1e15 and cell == int(cell) else cell
    cell = " ".join(str(cell).split())
    point, comma = isfinite(value(cell)), isfinite(value(cell, ","))
    return cell.translate(SWAP) if comma and (mark == "," or not point) else cell
