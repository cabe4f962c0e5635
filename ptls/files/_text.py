"""Bytes as numbered lines, whatever the encoding, without comments and blank rows."""

import codecs
import re
from collections import defaultdict
from typing import IO

from ptls.files._cells import EXCEL_ERROR
from ptls.files._checks import Unreadable, length

BLOCK = 2**16
_LOOKALIKES = {"[−–]": "-", "[\xa0\u202f]": " ", "[\ufeff\u200b]": ""}
_COMMENT = re.compile(rf'\s*(?!{EXCEL_ERROR})(?:[#%!]|//)|"# ')
_BLANK = re.compile(r'\s*+|[ "]*+[,;\t][\s",;]*+')
# After numbers, but neither 5% ethanol nor a label that more numbers follow.
_REMARK = re.compile(
    rf"(?=[-+.( \t]*\d)[-+.,;\d \t()eEdDij]++(?!{EXCEL_ERROR})(?=(?<= )# "
    r"|(?!.*[,;\t] ?[-+]?\d)(?:#|(?<=[ \t;])(?:%|!|//) *[^\W\d]))"
)
# A record in which a quoted cell runs over the end of a line.
_BROKEN = re.compile(
    rb'\n((?![#%!])(?:[^"\n]*+"[^"\n]*+")*+[^"\n]*+(?<![^,;\t \n])"(?:[^"]|"")*+"'
    rb'(?=[,;\t \n])(?:[^"\n]|"[^"\n]*"|(?<=[,;\t ])"[^"]*")*+)'
)
_SUMMARY = re.compile(
    rb'(?i)\n[,;\t"]*((?:grand )?(?:total|sum|mean|average|avg|median|min|max|count|'
    rb'sd|sem?|std?\.? ?dev|std|standard \w+|variance)(?:s|imum)?)[:."]*[,;\t ]'
)


class Text:
    """`data` has a line feed before and after each line that is yet to be read."""

    def __init__(self, file: IO[bytes], sep: str = "") -> None:
        self.sep = sep  # The separator, if it is known.
        with file:
            file.readinto(data := bytearray(length(file)))  # type: ignore[attr-defined]
        if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
            data[:] = data.decode("utf-32").encode()
        elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            data[:] = data.decode("utf-16").encode()
        elif 0 in data[:2]:
            order = "le" if data[0] else "be"
            data[:] = data.decode(f"utf-16-{order}", "replace").encode()
        if any(code in data for code in range(9)):
            raise Unreadable(
                "it is not text, nor a workbook or a .npy, .npz or .mat file. Unpack "
                "it if it is compressed, or save it as CSV"
            )
        if b"\r" in data:
            data = data.replace(b"\r\r\n", b"\n")
            data = data.replace(b"\r\n", b"\n")
            data = data.replace(b"\r", b"\n")
        mark = len(codecs.BOM_UTF8) if data.startswith(codecs.BOM_UTF8) else 0
        data[:mark] = b"\n"
        while len(data) > 1 and data[-1] in b"\n\x1a":  # The end-of-file mark of DOS.
            data.pop()
        data += b"\n"
        if b'"' in data and _BROKEN.search(data):
            data = bytearray(_BROKEN.sub(_joined, data))
        self.data, self.line, self.footers = data, 1, _footers(data)
        self.skipped: dict[str, list[int]] = defaultdict(list)

    def decode(self, start: int, end: int) -> str:
        with memoryview(self.data)[start:end] as part:
            try:
                text = str(part, "utf-8")
            except UnicodeDecodeError:  # Code pages agree on what numbers are made of.
                text = str(part, "cp1252", "replace")
        if not text.isascii():
            text = re.sub(r"[\xa0\u202f](?<=\d.)(?=\d{3}\b)", "'", text)  # Thousands.
            for old, new in _LOOKALIKES.items():
                text = re.sub(old, new, text)
        return text

    def sample(self, first: int = 1, at: int = 0) -> list[tuple[int, str]]:
        """Some lines that hold something, from line `first` and byte `at` on."""
        start = max(self.data.rfind(b"\n", 0, at), 0)
        n, size = self.line + self.data.count(b"\n", 0, start), 0
        lines: list[tuple[int, str]] = []
        while (end := self.data.find(b"\n", start + 1)) > 0 and len(lines) < 500:
            if n >= first and (line := _content(self.decode(start + 1, end))[0]):
                lines.append((n, line))
                if (size := size + len(line)) > BLOCK and len(lines) > 3:
                    break
            start, n = end, n + 1
        return lines

    def take(self, size: int = BLOCK) -> str:
        """Remove whole lines of about `size` bytes, and return them."""
        end = self.data.find(b"\n", min(size, len(self.data) - 1))
        block = self.decode(1, end)
        self.line += self.data.count(b"\n", 0, end)
        del self.data[:end]
        return block

    def skip_to(self, start: int) -> list[str]:
        """Remove the lines above `start`, and return those that hold something."""
        first, lines = self.line, [self.take(1) for _ in range(self.line, start)]
        self.skipped["a title or header"], above = self.clean(first, lines)
        self.skipped.pop("blank rows", None)
        return above

    def clean(self, first: int, lines: list[str]) -> tuple[list[int], list[str]]:
        """The numbers and the content of those lines that have any."""
        kept = {}
        for n, line in enumerate(lines, first):
            content, skipped = _content(line)
            if skipped:
                self.skipped[skipped].append(n)
            if content:
                kept[n] = content
        return list(kept), list(kept.values())

    @staticmethod
    def has_comment(text: str) -> bool:
        return any(sign in text for sign in "#%!") or ("/" in text and "//" in text)


def _footers(data: bytearray) -> list[str]:
    """The labels of the last lines, for as long as they name a summary of the rest."""
    labels: list[str] = []
    end = len(data) - 1
    while end:
        end = data.rfind(b"\n", 0, end)
        if not (found := _SUMMARY.match(data, end)):
            break
        labels.insert(0, repr(found[1].decode()))
    return labels


def _joined(record: re.Match[bytes]) -> bytes:
    """One line. Lines of a vertical tab, which pass unremarked, keep the numbering."""
    return b"\n" + record[1].replace(b"\n", b" ") + b"\n\v" * record[1].count(b"\n")


def _content(line: str) -> tuple[str, str]:
    """What is left of a line, and what was taken from it."""
    if _COMMENT.match(line):
        return "", "comments"
    if _BLANK.fullmatch(line):
        return "", "" if line == "\v" else "blank rows"
    remark = Text.has_comment(line) and _REMARK.match(line)
    return (remark[0], "comments") if remark else (line, "")
