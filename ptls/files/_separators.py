"""Which sign parts a table's cells, and which is the decimal mark inside them."""

import cmath
import re
from collections import Counter

from ptls.files._cells import SIDE, Row, is_number, split, value
from ptls.files._checks import Unreadable
from ptls.files._text import BLOCK, Text

# A cell that still holds two numbers, or a label and a number.
_JOINED = re.compile(
    r"[-+.\deE]+[,;\s][-+.,;\s\deEdDij()]*|(.*\w( -|  +-?)|\d+ .* )\d+"
)
# 1,5 alone on a line.
_ONE_OR_TWO = re.compile(r"\s*[+-]?(?!0\.)\d+(\.\d{3})*(,\d+([eEdD][+-]?\d+)?)?\s*")
# 1,234.5 alone on a line, or 1,5 beside a label.
_PARTED = re.compile(
    r"[+-]?\d{1,3}((,\d{3})+\.|( \d{3})+[.,])\d+"
    r"|[^,]* -?\d+,\d[\de+-]* *| *-?\d+,\d[^\s,]* [^,]*"
)


def between_cells(lines: list[str], mark: str | None) -> str:
    """The one that most lines favour: it cuts out numbers, and leaves none joined."""
    votes: Counter[str] = Counter()
    for line in lines:
        line = re.sub(r'"[^"]*"?', "0", line[:500].strip())
        faults = {sep: _faults(line, sep) for sep in _candidates(line) if sep != mark}
        if faults:
            best = min(faults, key=lambda sep: faults[sep])
            no_number, _ = faults[best]
            votes[best] += 0 if no_number else 1
    if votes.total():
        return votes.most_common(1)[0][0]
    return " " if mark == "," else "\t"


def _candidates(line: str) -> list[str]:
    """The separators that a line holds, in order of preference. A tab is a space."""
    one_number = line.count(",") < 2 and is_number(line[:-1])
    if not one_number:
        line = line.removesuffix(";")  # MATLAB ends a row so.
    line = line.replace("\t", "\t ")
    return [sep for sep in (";", "\t", ",", " ") if sep in line]


def _faults(line: str, sep: str) -> tuple[bool, int]:
    """Whether `sep` cuts out no number, and how many cells it leaves joined."""
    cells = split(line, sep)[:SIDE]
    rest = []
    for cell in cells:
        # Between commas, 1 234 is not a number.
        spaced = sep == "," and re.search(r"\d \d", cell)
        if spaced or not is_number(cell):
            rest.append(cell)
    joined = [cell for cell in rest if _JOINED.fullmatch(cell)]
    return len(rest) == len(cells), len(joined)


def check_commas(rows: list[Row], notes: list[str]) -> None:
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


def decimal_mark(text: Text, sep: str) -> str:
    """The mark that more cells need, unless it may separate thousands instead.

    It looks at the first lines, and then wherever a sign of doubt first comes.
    """
    # Between commas, only a quoted cell can hold one. Semicolons come from countries
    # where a point separates thousands.
    signs = {",": '"', ";": ",."}.get(sep, ",")
    places = [at for sign in signs if (at := text.data.find(sign.encode())) > 0]
    if not places:
        return "."
    doubt = ""
    for at in [0, *places]:
        points = commas = 0
        for n, line in text.sample(at=at)[:20]:
            for cell in _cells_with_a_mark(line, sep):
                as_point = cmath.isfinite(value(cell, "."))
                as_comma = cmath.isfinite(value(cell, ","))
                points, commas = points + as_point, commas + as_comma
                if as_point and as_comma and ("," in cell or sep == ";"):
                    doubt = doubt or f"line {n}: the mark in {cell!r}"
        if points != commas:
            return "." if points > commas else ","
    if doubt:
        raise Unreadable(
            f"{doubt} may be for decimals or for thousands. Pass the decimal mark, "
            "decimal='.' or decimal=','"
        )
    return "."


def _cells_with_a_mark(line: str, sep: str) -> list[str]:
    cells = split(line[:BLOCK], sep)
    if len(line) > BLOCK:
        cells = cells[:-1]  # The last was cut short.
    return [cell for cell in cells if "." in cell or "," in cell][:SIDE]
