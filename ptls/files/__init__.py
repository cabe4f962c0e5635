"""Reading a matrix or a vector from a file."""

import gzip
import io
import os
import re
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO

from ptls._core import check
from ptls._core.check import Matrix
from ptls.files import _arrays, _checks, _matlab, _table, _workbook
from ptls.files._checks import Unreadable
from ptls.files._table import Table
from ptls.files._text import Text

__all__ = ["LoadWarning", "load"]

_EMPTY = re.compile("blank rows|with nothing|is missing")


class LoadWarning(UserWarning):
    """`load` skipped part of a table, or kept a part that may not be data.

    Examples
    --------
    >>> import warnings, ptls
    >>> with warnings.catch_warnings():  # Refuse any file that is not clean.
    ...     warnings.simplefilter("error", ptls.LoadWarning)
    """


def load(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    skiprows: int | None = None,
    decimal: str | None = None,
) -> Matrix:
    """Read an array from delimited text, a workbook, or a NumPy or MATLAB file.

    Titles, headers, comments and columns of text are skipped, with a warning. The page
    "File formats" gives the rules and the limits.

    Parameters
    ----------
    path : str or path
        A text, Excel (with python-calamine), .npy, .npz, .mat (v7.3 with h5py) or .mtx
        file. It may be gzipped, or a pipe. Nothing is ever unpickled.
    variable : str, optional
        Which array of a .npz or .mat file, or which sheet, where there are several.
    skiprows : int, optional
        For text and workbooks, the number of lines above the data. Detected by default.
    decimal : {".", ","}, optional
        For text, and for numbers that a workbook holds as text, the decimal mark.
        Detected by default.

    Returns
    -------
    ndarray, or scipy.sparse.csc_array if the file stores a sparse matrix
        Of float64 or complex128. NumPy files keep their shape. The other formats have
        no vectors, so a single dense row or column comes back 1-D.

    Raises
    ------
    ValueError
        If the file is damaged, ambiguous or too large, if an option does not apply to
        its format, or if a table is ragged or has a missing, NaN or infinite value.

    Warns
    -----
    LoadWarning
        Once, naming the lines and columns that were skipped, or kept in doubt.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from ptls import load
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "A.csv")
    ...     _ = path.write_text("1,5;2\\n-3;4,25\\n")
    ...     load(path)
    array([[ 1.5 ,  2.  ],
           [-3.  ,  4.25]])
    """
    return read(path, variable, skiprows, decimal).values


def read(
    path: str | os.PathLike[str],
    variable: str | None = None,
    skiprows: int | None = None,
    decimal: str | None = None,
    tabulate: Callable[..., Table] = _table.read,
) -> Table:
    """`load`, with the columns' names. It is not public."""
    path = Path(path).expanduser()
    if skiprows is not None:
        skiprows = check.count("skiprows", skiprows, minimum=0)
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")
    notes: list[str] = []
    hints: list[str] = []  # For a message that speaks of empty cells.
    given = {"variable": variable, "skiprows": skiprows, "decimal": decimal}

    def takes(form: str, *options: str) -> None:
        for name, value in given.items():
            if value is not None and name not in options:
                raise Unreadable(f"{name} does not apply to {form}; leave it out")

    def said(text: str) -> str:
        return f"{path}: {text}" + "".join(hints if _EMPTY.search(text) else [])

    def by_format(file: IO[bytes], suffix: str) -> Table:
        start = file.read(128)
        file.seek(0)
        zipped = start.startswith(b"PK\x03\x04")
        if start.startswith(b"\xd0\xcf\x11\xe0") or (zipped and _is_workbook(file)):
            takes("a workbook", "variable", "skiprows", "decimal")
            text = _workbook.sheet(file, variable, decimal)
            hints.append(". In a workbook, an error such as #N/A reads as empty")
            return tabulate(text, skiprows, ".", notes)
        if zipped or suffix == ".npz":
            takes("a .npz file", "variable")
            return Table(_arrays.npz(file, variable))
        binary = 0 in start or start.startswith(b"MATLAB")  # save -ascii writes text.
        if start[124:] in _matlab.MARKS or (suffix == ".mat" and binary):
            takes("a .mat file", "variable")
            return Table(_matlab.read(file, start, variable))
        if start.startswith(b"\x93NUMPY") or suffix == ".npy":
            takes("a .npy file")
            return Table(_arrays.npy(file, _checks.length(file)))
        _checks.bytes_within_limit(_checks.length(file))
        text = Text(file)
        if text.data[:15].lower() == b"\n%%matrixmarket":
            takes("a Matrix Market file")
            return Table(_arrays.matrix_market(text))
        if suffix == ".mtx":
            raise Unreadable("line 1 must start with %%MatrixMarket")
        takes("text", "skiprows", "decimal")
        return tabulate(text, skiprows, decimal, notes)

    with path.open("rb") as file:
        try:
            suffix = Path(path.name.lower().removesuffix(".gz")).suffix
            table = by_format(_unpacked(file), suffix)
        except Unreadable as error:
            raise ValueError(said(str(error))) from None
        except (ImportError, MemoryError):
            raise
        except Exception as error:  # Libraries meet damage with errors of every type.
            raise ValueError(
                f"{path}: it is damaged, cut short or in another format ({error}). "
                "Save or copy it again"
            ) from error
    if notes:
        warnings.warn(said("; ".join(notes)), LoadWarning, stacklevel=3)
    return table


def _unpacked(file: IO[bytes]) -> IO[bytes]:
    """The file itself; or its bytes in memory, if it is a pipe or is gzipped."""

    def drain(stream: IO[bytes] | gzip.GzipFile) -> IO[bytes]:
        held = io.BytesIO()
        while held.write(stream.read(2**20)):
            _checks.bytes_within_limit(held.tell())
        held.seek(0)
        return held

    file = file if file.seekable() else drain(file)
    gzipped = file.read(3) == b"\x1f\x8b\x08"
    file.seek(0)
    return drain(gzip.GzipFile(fileobj=file)) if gzipped else file


def _is_workbook(file: IO[bytes]) -> bool:
    with zipfile.ZipFile(file) as archive:
        members = archive.infolist()
    file.seek(0)
    if not any(m.filename.startswith(("xl/", "content.xml")) for m in members):
        return False
    _checks.bytes_within_limit(sum(member.file_size for member in members))
    return True
