"""What a line or a cell of text holds."""

import cmath
import csv
import re
from collections.abc import Iterator

from ptls.files._checks import Unreadable

LABEL, EMPTY = cmath.inf, -cmath.inf  # The `value` of cells that hold no number.
SIDE = 40  # A row is judged by this many cells at each end.
_LONG = 2**16  # A line of so many characters is not split all at once.
EXCEL_ERROR = r"#(?:N/A|NV\b|[A-Z/0]+[!?]|##+(?=[,;\t]))"
GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:[, '’]\d{3})+(?:\.\d+)?")
REAL = r"(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d+)?"
_NUMBER = re.compile(rf"[+-]?{REAL}(?:(?: *(?:\+-?|-) *{REAL})?[ij])?")
_FORTRAN = re.compile(r"([+-]?\d?\.\d+)([+-]\d{3})")  # A long exponent has no letter.
SWAP = str.maketrans(".,", ",.")
_MISSING = {"na", "nan", "n/a", "nd", "inf", "infinity", "null", "none", "missing"}
# A sign for a missing value, or a number in a form that cannot be used: <0.5, 5%, $5.
_UNUSABLE = re.compile(
    rf"(?i)[-?.*#]+|{EXCEL_ERROR}|[+-](?:nan|inf|infinity)|<NA>|[<>] ?LO[DQ]|"
    r"[-+<>≤≥~$€£( ]*+"
    r"(?:\d++(?:[., '’]\d{3}\b)*+[.,]?|[.,]\d)\d*+(?:[ed][+-]?\d+)?[ %*)€]*+"
)


def value(cell: str, mark: str = ".") -> complex:
    """A finite number, LABEL or EMPTY; or NaN for what fails to be a number."""
    cell = cell.strip(' \t"')
    if cell[:1].isalpha():
        return cmath.nan if cell.lower().replace(".", "") in _MISSING else LABEL
    cell = cell.translate(SWAP) if mark == "," else cell
    cell = cell[1:-1] if cell.endswith("j)") and cell[0] == "(" else cell
    found: complex
    if _NUMBER.fullmatch(cell):
        cell = cell.lower().replace("d", "e")
        if cell.endswith(("i", "j")):
            found = complex(cell[:-1].replace(" ", "").replace("+-", "-") + "j")
        else:
            found = float(cell)
    elif parts := _FORTRAN.fullmatch(cell):
        found = float("e".join(parts.groups()))
    elif not _UNUSABLE.fullmatch(cell):
        return LABEL if cell else EMPTY
    else:
        found = float(re.sub("[, '’]", "", cell) if GROUPED.fullmatch(cell) else "nan")
    return found if cmath.isfinite(found) else cmath.nan


def is_number(cell: str) -> bool:
    """Whether it is one with either decimal mark."""
    return cmath.isfinite(value(cell)) or cmath.isfinite(value(cell, ","))


def split(line: str, sep: str) -> list[str]:
    """The cells of a line."""
    if sep != ";":
        line = line.rstrip("; ")  # MATLAB ends a row so.
    if sep == " " and ("i" in line or "j" in line):  # MATLAB displays 1 + 2i.
        line = re.sub(r"(?<=\d) +([+-]) +(?=\S+[ij])", r"\1", line)
    if '"' not in line:
        return line.split() if sep == " " else [c.strip() for c in line.split(sep)]
    line = line.replace("\t", " ").strip() if sep == " " else line
    try:
        cells = next(csv.reader([line], delimiter=sep, skipinitialspace=True))
    except csv.Error as error:
        raise Unreadable(f"check the quotes in {line[:40]!r}: {error}") from None
    return [cell.strip() for cell in cells]


def pieces(line: str, sep: str) -> Iterator[str]:
    """A long line without quotes, cut between cells, so that little is held at once."""
    start = 0
    while (end := line.find(sep, start + _LONG, -1)) > 0:
        yield line[start:end]
        start = end + 1
    yield line[start:]


class Row:
    """Line `n`, the number of its cells, and those at its two ends."""

    def __init__(self, n: int, line: str, sep: str) -> None:
        self.n, self.line = n, line
        if len(line) < _LONG or '"' in line:
            cells = split(line, sep)
            self.width = len(cells)
        else:
            cells = split(line[:4000], sep) + split(line[-4000:], sep)
            self.width = line.count(sep) + 1
            if sep == " ":
                self.width = sum(len(split(part, sep)) for part in pieces(line, sep))
        self.cells = cells[:SIDE] + cells[SIDE:][-SIDE:]
