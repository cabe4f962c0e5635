"""Delimited text. Each guess is either safe, reported in `notes`, or refused."""

import cmath
import codecs
import contextlib
import csv
import re
from collections import Counter
from pathlib import Path

import numpy as np

from ptls._core.check import Array
from ptls.files import _checks
from ptls.files._checks import Unreadable

Line = tuple[int, str]  # With its number, from 1.

_REAL = r"(?:\d+\.?\d*|\.\d+)(?:[ed][+-]?\d+)?"
_NUMBER = re.compile(rf"[+-]?{_REAL}", re.I)
_COMPLEX = re.compile(rf"(?:[+-]?{_REAL} *(?=[+-]))?[+-]? *{_REAL}[ij]", re.I)
_EXCEL_ERROR = r"#(?:N/A|NV\b|[A-Z/0]+[!?]|#+[,;\t])"
_MISSING = re.compile(
    rf"\W*|[+-]?(?:nan?|n/a|inf|infinity|null|none|missing|true|false)|<NA>"
    rf"|{_EXCEL_ERROR}",
    re.I,
)
# A number, or a slip of the hand away from one: 1.2x, $5, O.5. A date is neither.
_NUMERIC = re.compile(r"[\W_]*\d|[lIOo][.,]\d|[^\W\d]-?\d+[.,]\d+$")
_DATE = re.compile(r"\d{4}[-/]\d\d?[-/]\d|\d\d?[-/.]\d\d?[-/.]\d{4}|\d\d?:\d\d")
_COMMENT = re.compile(rf"\s*(?!{_EXCEL_ERROR})(?:[#%!]|//)|\"# ")
_REMARK = re.compile(
    rf"([-+.,;\d\s()eEdDij]+?)(?!{_EXCEL_ERROR})(?:#|(?:%|!|//) *[^\W\d])"
)
# Digits in threes. The field is for the mark that may stand between them.
_GROUPED = r"[+-]?[1-9]\d{{0,2}}(?:[{} '’]\d{{3}})+"


def lines(path: Path) -> list[str]:
    """The lines of a file, whatever its encoding and line ends."""
    if path.stat().st_size > _checks.MAX_TEXT_BYTES:
        raise Unreadable(
            f"it is past the limit of {_checks.MAX_TEXT_BYTES:,} bytes of text. "
            "Save it as .npy or .mat"
        )
    data = path.read_bytes()
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        text = data.decode("utf-32")
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16")
    elif 0 in data[:2]:
        text = data.decode("utf-16-le" if data[0] else "utf-16-be", "replace")
    else:
        try:
            text = data.decode()
        except UnicodeDecodeError:  # Code pages agree on all that numbers are made of.
            text = data.decode("cp1252", "replace")
    text = text.rstrip("\x1a")  # The end-of-file mark of DOS.
    if any(chr(code) in text for code in range(9)):
        raise Unreadable(
            "it is not text, nor a .npy, .npz or .mat file. Unpack it if it is "
            "compressed, or save it as CSV"
        )
    if "\xa0" in text or "\u202f" in text:  # No-break spaces that group thousands.
        text = re.sub(r"(?<=\d)[\xa0\u202f](?=\d{3}\b)", "'", text)
    for old, new in zip("−–\xa0\u202f\ufeff\u200b", [*"--  ", "", ""], strict=True):
        text = text.replace(old, new)
    return (
        text.replace("\r\r\n", "\n")
        .replace("\r\n", "\n")
        .replace("\r", "\n")
        .split("\n")
    )


def read(
    text: list[str], skiprows: int | None, decimal: str | None, notes: list[str]
) -> Array:
    """The table in `text`. What was skipped is appended to `notes`."""
    declared = re.fullmatch(r'"?sep=(.)"?[,;]*', text[0], re.I)
    rows = _content([""] + text[1:] if declared else text, notes)
    below = [row for row in rows if row[0] > (skiprows or 0)]
    if not below:
        raise Unreadable("it has no rows of numbers")
    sep = declared[1] if declared else _delimiter(below, decimal)
    top = len(rows) - len(below) if skiprows is not None else _top(rows, sep)
    above, rows = rows[:top], rows[top:]
    if not rows:
        raise Unreadable(
            f"it has no rows of numbers: line {above[-1][0]} is {above[-1][1][:60]!r}"
        )
    _note(notes, "a title or header", [n for n, _ in above])
    header = _split(above[-1], sep) if above else []
    if sep == "," and not declared and decimal is None:
        _check_commas(rows, above[-1][1] if above else "")
    grouped = _GROUPED.format(",") + r"[.,]\d+"
    if sep in ", " and not decimal and all(re.fullmatch(grouped, s) for _, s in rows):
        notes.append(
            f"read {rows[0][1]!r} on line {rows[0][0]} as several values. If it is "
            "one, remove the thousands separators"
        )
    rows, skipped = _columns(rows, sep, header, notes)
    mark = decimal or _decimal(rows, sep)
    table = []
    for n, cells in rows:
        if decimal:
            cells = _ungroup(n, cells, decimal)
        try:
            table.append(numbers(n, cells, mark, skipped))
        except Unreadable as error:
            hint = f". If the line is a header, pass skiprows={n}" if not table else ""
            raise Unreadable(f"{error}{hint}") from None
    return _checks.result(np.array(table))


def numbers(n: int, cells: str, mark: str = ".", skipped: int = 0) -> Array:
    """The tab-separated values of line `n`, which follow `skipped` other columns."""
    plain = cells.replace(mark, ".").replace("i", "j")
    # Python is quick, but would also take 1_0, (1.5) and a lone j.
    if "_" not in plain and ("(" not in plain or plain.count("(") == plain.count("j)")):
        imaginary = "j" in plain and not re.search(r"j(?<!\dj)", plain)
        with contextlib.suppress(ValueError):
            values = list(map(complex if imaginary else float, plain.split("\t")))
            if cmath.isfinite(sum(values)):
                return np.array(values)
    fields = enumerate(cells.split("\t"), skipped + 1)
    return np.array([_number(n, column, field, mark) for column, field in fields])


def _number(n: int, column: int, field: str, mark: str) -> complex:
    bare = field[1:-1] if field[:1] + field[-2:] == "(j)" else field
    bare = bare.replace(mark, ".")
    # Fortran drops the letter from an exponent of three digits.
    bare = re.sub(r"(\.\d+)([+-]\d{3})$", r"\1e\2", bare) if "." in bare[:3] else bare
    bare = bare.lower().replace("d", "e").replace("+-", "-")
    value: complex = cmath.nan
    if _NUMBER.fullmatch(bare):
        value = float(bare)
    elif _COMPLEX.fullmatch(bare):
        value = complex(bare[:-1].replace(" ", "") + "j")
    if cmath.isfinite(value):
        return value
    cause = f"{field[:40]!r} is not a finite number" if field else "a value is missing"
    if re.fullmatch(r"[+-]?\d+(?:[., '’]\d{3})+(?:[.,]\d+)?", field):
        cause += " (for thousands separators, pass decimal='.' or ',')"
    raise Unreadable(f"line {n}, column {column}: {cause}. Correct or remove it")


def _note(notes: list[str], what: str, where: list[int]) -> None:
    if where:
        more = f" and {len(where) - 8} more" if len(where) > 8 else ""
        listed = ", ".join(map(str, where[:8]))
        notes.append(f"skipped {what} on line{'s' * (len(where) > 1)} {listed}{more}")


def _content(text: list[str], notes: list[str]) -> list[Line]:
    """The lines that are neither comments nor blank."""
    rows: list[Line] = []
    comments, blanks = [], []
    for n, line in enumerate(text, 1):
        if _COMMENT.match(line):
            if line.startswith("# type: ") and text[n - 2].startswith("# name: "):
                raise Unreadable("it is in Octave's text format. Save it with -v7")
            comments.append(n)
        elif not line.strip() or re.fullmatch(r'[\s"]*[,;\t][\s",;]*', line):
            blanks.append(n)
        elif any(c in line for c in "#%!/") and (remark := _REMARK.match(line)):
            comments.append(n)
            rows.append((n, remark[1]))
        else:
            rows.append((n, line))
    _note(notes, "comments", comments)
    inside = range(rows[0][0], rows[-1][0]) if rows else range(0)
    _note(
        notes, "blank rows", [n for n in blanks if n in inside or text[n - 1].strip()]
    )
    return rows


def _delimiter(rows: list[Line], decimal: str | None) -> str:
    """The delimiter of most of the last lines, since titles come first."""
    sample = [line[:2000].strip() for _, line in rows[-20:]]
    ending = [s for s in sample if re.search(r"""(^|[\s,;])[-+.("']*\d\S*$""", s)]
    bare = [s for s in ending if not re.search("[a-cf-hk-z]", s, re.I)]
    sample = bare if bare[-1:] == ending[-1:] else ending
    votes: Counter[str] = Counter()
    for line in sample:
        line = re.sub(r'"[^"]*"', "0", line)
        comma = "," in line and decimal != ","
        if ";" in line.rstrip(";") or re.fullmatch(r"[^,\s]*,?[^,\s]*;", line):
            votes[";"] += 1
        elif comma and re.search(r",\s", line) and not re.search(r"\d\t", line):
            votes[","] += 1
        elif "\t" in line and not re.search(r"\.\d+ +[+-]?\d", line):
            votes["\t"] += 1
        elif comma and not re.search(r"(^|\s)[-+.,\deE]*\d +[-+.,\deE]+(\s|$)", line):
            votes[","] += 1
        elif " " in line:
            votes[" "] += 1
    return max(votes, key=votes.__getitem__, default=" " if decimal == "," else "\t")


def _split(row: Line, sep: str) -> list[str]:
    """The fields of a line, without the empty ones at its end."""
    n, line = row
    if sep != ";":
        line = line.rstrip("; ")  # MATLAB ends a row so.
    if sep == " ":
        line = line.strip()
        if "i" in line or "j" in line:  # MATLAB displays 1 + 2i.
            line = re.sub(r"(?<=\d) +([+-]) +(?=\S+[ij])", r"\1", line)
    if '"' in line:
        line = line if sep == "\t" else line.replace("\t", " ")
        try:
            fields = next(
                csv.reader([line + "\n"], delimiter=sep, skipinitialspace=True)
            )
        except csv.Error as error:
            raise Unreadable(f"line {n}: {error}. Check its quotes") from None
    else:
        fields = line.split(None if sep == " " else sep)
    if '"' in line or " " in line or (sep != "\t" and "\t" in line):
        fields = [field.strip().replace("\t", " ") for field in fields]
    while len(fields) > 1 and not fields[-1]:
        fields.pop()
    return fields or [""]


def _is_name(field: str) -> bool:
    if _NUMERIC.match(field):
        return bool(_DATE.match(field))
    return not _MISSING.fullmatch(field)


def _counts(fields: list[str], first: int, prefix: str = "") -> bool:
    return all(field == f"{prefix}{k}" for k, field in enumerate(fields, first))


def _top(rows: list[Line], sep: str) -> int:
    """The number of rows above the data. A doubtful row counts as data, and fails."""
    last = _split(rows[-1], sep)
    named = len(last) > 1 and _is_name(last[0])
    top, headed = 0, False
    for k, row in enumerate(rows):
        fields = _split(row, sep)
        names = [_is_name(field) for field in fields]
        full = len(fields) == len(last)
        if not any(names):
            return top + _numbered_header(rows[k:], sep) if top == k else top
        if any(_NUMERIC.match(f) and not _DATE.match(f) for f in fields):
            if named and (full or not any(names[1:])):
                break
            if full or not names[0]:
                if sep != " ":
                    break
                continue  # "Run 3" is a title only if a header follows.
        elif len(last) == 1 and re.search(r"\s-?\d+[.,]\d+$", fields[0]):
            continue  # "about 1.5"
        elif named and not any(names[1:]) and (headed or len(fields) > 1):
            break  # A name, then missing values.
        if top < k and not full:
            break
        top, headed = k + 1, full and sep != " "
    return top


def _numbered_header(rows: list[Line], sep: str) -> bool:
    """Whether the first row is the 0, 1, 2 that pandas writes for unnamed columns."""
    if len(rows) < 2:
        return False
    (n, line), fields, second = rows[0], _split(rows[0], sep), _split(rows[1], sep)
    if len(fields) > 1 and not fields[0] and second[0]:
        return _counts(fields[1:], 0)
    if not _counts(fields, 0) or len(second) not in (len(fields), len(fields) + 1):
        return False
    if len(second) > len(fields):
        return sep == line[0] == " " and (second[0] == "0" or _is_name(second[0]))
    raise Unreadable(
        f"line {n}, {line[:40]!r}, may be data or the column numbers that pandas "
        f"writes. Pass skiprows={n} to skip it, or skiprows={n - 1} to keep it"
    )


def _check_commas(rows: list[Line], header: str) -> None:
    """Refuse commas that may be inside numbers instead of between them."""
    if not re.fullmatch(r"[^,;]*,[^,; ][^,;]*", header) and all(
        re.fullmatch(r"\s*[+-]?[\d.]+(,\d+([eEdD][+-]?\d+)?)?\s*", line)
        and not re.search(r"\.(?!\d{3}\b)|^\W*0\.", line)
        for _, line in rows
    ):
        n, line = next((row for row in rows if "," in row[1]), rows[0])
        raise Unreadable(
            f"line {n}, {line!r}, may be one number or two. Pass decimal=',' for one "
            "column, or decimal='.' for two"
        )
    for n, line in rows:
        if '"' not in line and (found := re.search(r",0\d\d\b", line)):
            raise Unreadable(
                f"line {n}: {found[0]!r} looks like part of a number. Remove thousands "
                "separators, or pass decimal='.' if each comma starts a column"
            )


def _columns(
    rows: list[Line], sep: str, header: list[str], notes: list[str]
) -> tuple[list[Line], int]:
    """Each row's data, joined by tabs, and the number of columns skipped before it."""
    cells = [(row[0], "\t".join(_split(row, sep))) for row in rows]
    widths = [line.count("\t") + 1 for _, line in cells]
    width = max(Counter(widths).items(), key=lambda item: item[::-1])[0]
    for (n, line), found in zip(cells, widths, strict=True):
        if found != width:
            hint = f", or pass skiprows={n} if it is a title" * (n == cells[0][0])
            raise Unreadable(
                f"line {n}, {line[:40].expandtabs(1)!r}, has {found} column(s), but "
                f"line {cells[widths.index(width)][0]} has {width}. Fill in what is "
                f"missing or remove the line{hint}"
            )
    if sep != " " and all(line.rstrip(" ").endswith(sep) for _, line in rows):
        if len(header) > width:
            raise Unreadable(
                f"line {rows[0][0]} and below: the values of column {width + 1}, "
                f"{header[width]!r}, are missing. Fill in or remove the column"
            )
        notes.append(f"skipped column {width + 1}, which is empty")
    elif sep != " " and len(header) > width > 1:
        notes.append(f"the header names {len(header)} columns, but there are {width}")
    if width == 1:
        return cells, 0

    first = [line[: line.index("\t")] for _, line in cells]
    if len(header) == width - 1:  # R leaves the index out of the header.
        quoted = all(line[0] == '"' != line.rstrip()[-1] for _, line in rows)
        marked = quoted or _counts(header, 1, "V") or _counts(header, 0)
    else:
        marked = len(header) == width and header[0] in ("", "Unnamed: 0")
        marked = marked and all(header[1:])
    if marked or not any(first) or all(map(_is_name, first)):
        what = "row names or an index" if any(first) else "nothing"
        notes.append(f"skipped column 1, which holds {what}")
        if re.fullmatch(r"(grand )?(total|sum|mean|average)s?:?", first[-1], re.I):
            notes.append(f"kept line {rows[-1][0]}, which is named {first[-1]!r}")
        return [(n, line[line.index("\t") + 1 :]) for n, line in cells], 1
    if (_counts(first, 0) and len(first) > 1) or (_counts(first, 1) and len(first) > 2):
        notes.append(
            f"kept column 1, which counts from {first[0]} to {first[-1]}. If it is an "
            "index, delete it or take [:, 1:]"
        )
    elif sep != " " and len(header) == width - 1 > 1:
        notes.append("kept column 1, though the header is one name short")
    return cells, 0


def _decimal(rows: list[Line], sep: str) -> str:
    """The decimal mark, unless what looks like one may separate thousands."""
    commas = [row for row in rows if "," in row[1]]
    points = [row for row in rows if "." in row[1]]
    if commas and points:
        raise Unreadable(
            f"line {commas[0][0]} has a comma in a value, and line {points[0][0]} a "
            "point. Correct one, or pass decimal='.' or ',' if the other separates "
            "thousands"
        )
    mark, marked = (",", commas) if commas else (".", points)
    # Semicolons come from countries where a point separates thousands.
    if marked and (commas or sep == ";"):
        grouped = re.compile(_GROUPED.format(mark))
        fields = (f for _, line in marked for f in line.split("\t") if mark in f)
        if all(map(grouped.fullmatch, fields)):
            n, line = marked[0]
            field = next(f for f in line.split("\t") if mark in f)
            raise Unreadable(
                f"line {n}: the {mark!r} in {field!r} may mark decimals or thousands. "
                "Pass the decimal mark, decimal='.' or decimal=','"
            )
    return mark


def _ungroup(n: int, cells: str, decimal: str) -> str:
    """`cells` without thousands separators, which must stand before three digits."""
    other = "." if decimal == "," else ","
    pattern = rf"(?<![^\t]){_GROUPED.format(other)}(?![^\t{decimal}])"
    if any(c in cells for c in other + " '’"):
        cells = re.sub(pattern, lambda m: re.sub(r"[^\d+-]", "", m[0]), cells)
    if other in cells:
        field = next(f for f in cells.split("\t") if other in f)
        raise Unreadable(
            f"line {n}: {field[:40]!r} is not a number with decimal={decimal!r}. "
            "Correct one or the other"
        )
    return cells
